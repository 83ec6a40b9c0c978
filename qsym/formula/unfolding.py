"""Longer and shorter versions of a derivation, for reading. Verdicts rest on the original."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import sympy

from qsym.algebra.names import function, template_of
from qsym.errors import QsymError
from qsym.formula.namesakes import around_label, in_a_sentence, primed_while, with_expressions
from qsym.formula.scope import Sources, key_of, names_used, values_given

if TYPE_CHECKING:
    from qsym.formula.steps import Step

_FEW = 3
"""A derivation of so many steps is short."""
_HIGHER_MOMENT = re.compile(r"E\[.*\^.*\]|Var\[.*\]")


def unfolded(steps: Sequence[Step]) -> list[Step]:
    """The steps, with the derivation of every earlier result in its place."""
    return _spliced(steps, lambda step: unfolded(_derivation(step)))


def with_substance(steps: Sequence[Step], moments: bool = True) -> list[Step]:
    """The steps as they are displayed, with two kinds of earlier result worked out.

    These are higher `moments` with short derivations, and the main result of a derivation that
    does no more than substitute it.
    """
    own = [step for step in steps if step.role in ("premise", "computed")]
    computed = [step.reason.startswith("Substitute") for step in own if step.role == "computed"]
    main = None
    if len(own) <= _FEW and computed and all(computed):
        longest = max(steps, key=lambda step: len(_derivation(step)))
        main = longest.source if len(_derivation(longest)) > _FEW else None

    def inner(step: Step) -> Sequence[Step]:
        if step.source is main:
            return with_substance(_derivation(step), moments)
        moment = _derivation(step) if moments and _HIGHER_MOMENT.fullmatch(str(step.lhs)) else ()
        return moment if len(moment) <= _FEW else ()

    return _spliced(steps, inner)


def brief(steps: Sequence[Step]) -> list[Step]:
    """The general formula, cited; what its names stand for; and the substitution of values."""
    kept: dict[int, Step] = {}

    def keep(place: int, reader: Sources) -> None:
        """Keep a step, and the definitions that its names have for a `reader` further down."""
        if place in kept:
            return
        step, before = steps[place], Sources(steps[:place])
        kept[place], target = step, before.target(step)
        if target is not None and (
            values_given(step) or _gives_values(step, steps[target], before)
        ):
            keep(target, before)
        elif step.role == "computed" and not step.labels:
            subject = f" for {in_a_sentence(step.lhs)}" * (key_of(step.lhs) is not None)
            reason = f"The {'result' if step.rhs.is_number else 'general formula'}{subject}."
            kept[place] = replace(step, reason=reason, role="earlier result")
        for other in reader.defining(step.rhs):
            keep(other, reader)

    if steps:
        keep(len(steps) - 1, Sources(steps[:-1]))
    return [kept[place] for place in sorted(kept)]


def _gives_values(step: Step, target: Step, before: Sources) -> bool:
    """Whether the step gives the names in a formula their values in this model."""
    used = [before.steps[place] for place in before.substituted(step, target)]
    given = any(x.role == "earlier result" or x.rhs.is_number for x in used)
    return step.role == "computed" and given


def _derivation(step: Step) -> tuple[Step, ...]:
    """The steps of the result that this step recalls, if there is one and they can be written."""
    with suppress(QsymError):
        if step.source is not None:
            return tuple(step.source.steps)
    return ()


def _spliced(steps: Sequence[Step], derivation: Callable[[Step], Sequence[Step]]) -> list[Step]:
    """The steps, with the `derivation` of each recalled result before it, and none twice."""
    done: list[Step] = []
    added: dict[int, bool] = {}
    for place, step in enumerate(steps):
        if step.source is not None and id(step.source) not in added:
            recall = [x for x in steps if x.source is step.source][-1]
            outer = [*done, *(x for x in steps[place:] if x.source is not step.source)]
            inner = derivation(recall)
            added[id(step.source)] = bool(inner)
            inner = inner and _apart(_relabelled(inner, recall.lhs), outer, recall.lhs)
            done += [x for x in inner if not _is_among(x, done)]
        if not added.get(id(step.source)):
            done.append(step)
        elif not _is_among(step, done):
            cites = step.reason.startswith(("Derived before", "As derived before"))
            reason = "By the steps above." if cites else step.reason
            done.append(replace(step, reason=reason, source=None))
    return done


def _is_among(step: Step, others: Sequence[Step]) -> bool:
    return any((x.lhs, x.rhs, x.when) == (step.lhs, step.rhs, step.when) for x in others)


def _written(name: Any) -> str:
    return str(name.name if name.is_Symbol else template_of(name))


def _variable(name: Any) -> str | None:
    """The random variable that a name is about: X for E[X²], f_X(t) and X*(s)."""
    start, label, end = around_label(_written(name))
    return label if start or end.startswith("^*") else None


def _names(steps: Sequence[Step]) -> set[Any]:
    return {x for step in steps for side in (step.lhs, step.rhs) for x in names_used(side)}


def _relabelled(steps: Sequence[Step], called: Any) -> Sequence[Step]:
    """The steps about the random variable of `called`: E[X²], recalled as E[S²], is about S."""
    if key_of(called) is None or key_of(steps[-1].lhs) is None:
        return steps
    own = steps[-1].lhs
    start, old, end = around_label(_written(own))
    pattern = re.escape(start) + "(.+?)" + re.escape(end).replace("{", "{?").replace("}", "}?")
    match = re.fullmatch(pattern, _written(called))
    if not (match and start) or any(
        around_label(_written(x))[1] == match[1] for x in _names(steps)
    ):
        return steps

    def relabel(written: str) -> str:
        start, label, end = around_label(written)
        return start + match[1] + end if label == old and end[:1] not in ("_", "'") else written

    same = {own: called} if own.is_Symbol and called.is_Symbol else {}
    return _renamed(with_expressions(list(steps), lambda x: x.xreplace(same)), relabel)


def _apart(inner: Sequence[Step], outer: Sequence[Step], result: Any) -> Sequence[Step]:
    """The inner steps, with primes on the names that the outer ones define in another way."""
    ours, theirs = Sources(inner), Sources(outer)
    names = sorted((x for x in _names(inner) if theirs.of(x) and x != result), key=str)
    meanings = {x: [inner[place] for place in ours.of(x)] for x in names}
    clashing = {
        x
        for x, defining in meanings.items()
        if (defining or x.is_Symbol)
        and not any(_is_among(step, outer) for step in defining)
        and not any(_is_among(outer[place], inner) for place in theirs.of(x))
    }
    for _ in names:  # A name that is defined by a clashing one clashes too.
        clashing |= {x for x in names if any(clashing & names_used(s.rhs) for s in meanings[x])}
    labels = {_variable(x) for x in clashing} - {None}
    clashing |= {x for x in _names(inner) if _variable(x) in labels and ours.of(x) and x != result}
    taken = set(map(_written, _names([*inner, *outer])))
    new = {_written(x): _written(primed_while(x, lambda y: _written(y) in taken)) for x in clashing}
    return _renamed(inner, lambda written: new.get(written, written)) if new else inner


def _renamed(steps: Sequence[Step], rename: Callable[[str], str]) -> list[Step]:
    changed = {x: new for x in _names(steps) if (new := rename(_written(x))) != _written(x)}
    symbols = {x: sympy.Symbol(new, **x.assumptions0) for x, new in changed.items() if x.is_Symbol}
    functions = {x.func: function(new) for x, new in changed.items() if not x.is_Symbol}

    def in_expression(expr: Any) -> Any:
        for old, new in functions.items():
            expr = expr.replace(old, new)
        return expr.xreplace(symbols)

    return [
        replace(step, reason=re.sub(r"\$([^$]+)\$", lambda m: f"${rename(m[1])}$", step.reason))
        for step in with_expressions(list(steps), in_expression)
    ]
