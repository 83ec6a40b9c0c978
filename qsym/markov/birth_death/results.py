"""The kinds of result: one that is evident, a sum over the states, and one made of others."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import sympy

from qsym.algebra.conditions import Condition, merge, relations
from qsym.algebra.names import name
from qsym.algebra.rational import generators
from qsym.algebra.special import close
from qsym.algebra.sums import gathered, size
from qsym.algebra.sums.average import MAX_EXACT, MAX_WRITTEN_OUT
from qsym.algebra.tidy import tidy
from qsym.errors import NoClosedForm, TooLarge
from qsym.formula import Derivation, Formula, conditions_of, deferred, value_of
from qsym.markov.birth_death.process import Process, Span
from qsym.markov.birth_death.rates import Listed
from qsym.markov.birth_death.solution import Solution

DIVERGES = "The probabilities fall so slowly that the sum diverges, by Raabe's test."
_MOST_STEPS = 13
"""A result with more steps, not counting one that puts in numbers, is recalled instead."""
_TOO_LONG = 45
"""A result that would be longer than this is left in terms of the results before it."""


def result(
    process: Process,
    label: Any,
    title: str,
    value: sympy.Expr,
    write: Callable[[Any], Any],
    conditions: Iterable[Condition] = (),
    solved: bool = True,
) -> Formula:
    """A measure whose steps `write` adds on demand: to the `Solution`, or else to a blank page.

    `value` is in the form that is best evaluated; `verify` confirms that the steps reach it.
    """
    label, title = name(label) if isinstance(label, str) else label, f"{title} of {process.subject}"
    conditions = merge(process.conditions, conditions)

    def steps() -> Derivation:
        if solved:
            _check_size(process)
            page: Derivation = process.once("solution", lambda: Solution(process)).continued(title)
        else:
            page = Derivation(title)
        page.assume(conditions)
        write(page)
        if not process.symbols and page.steps[-1].rhs.free_symbols - label.free_symbols:
            number = tidy(close(value), relations(conditions))
            page.derive(label, number, "Put in the numbers.")
        return page

    showable = bool(process.symbols) and not _too_large(process)
    return deferred(label, value, title, conditions, steps, shown_by_steps=showable)


def _too_large(process: Process) -> bool:
    ends = (end for piece in process.pieces for end in (piece.low, piece.high) if end.is_Integer)
    has_list = any(piece.expr.has(Listed) for piece in process.pieces)
    return max(ends, default=0) > (MAX_WRITTEN_OUT if has_list else MAX_EXACT)


def _check_size(process: Process) -> None:
    if _too_large(process):
        raise TooLarge(
            f"Steps are written for at most {MAX_EXACT:,} states, and {MAX_WRITTEN_OUT} listed "
            "rates. Derive the result with a symbol for the size, and put the number in with subs."
        )


def evident(
    process: Process, label: str | sympy.Expr, title: str, value: sympy.Expr, reason: str
) -> Formula:
    """A result that the model states outright."""
    return result(
        process, label, title, value, lambda page: page.premise(label, value, reason), solved=False
    )


def expectation(
    process: Process, label: str | sympy.Expr, title: str, span: Span, reason: str
) -> Formula:
    """The mean of a function of the state."""
    finite = process.finiteness(span)
    if finite is None:
        return evident(process, label, title, sympy.oo, DIVERGES)

    def write(page: Solution) -> None:
        page.evaluate(page.premise(label, page.over(span), reason))

    conditions = (*process.windows(span)[1], *finite)
    return result(process, label, title, process.average(span), write, conditions)


def combined(
    process: Process,
    label: str,
    title: str,
    parts: list[Formula],
    combine: Callable[..., sympy.Expr],
    reason: str,
    value: sympy.Expr | None = None,
) -> Formula:
    """A measure that a law gives in terms of others.

    The steps go on from those of the first; the others are recalled, unless they are plain.
    """
    value = combine(*map(value_of, parts)) if value is None else value
    if any(value_of(part) is sympy.oo for part in parts):
        if value_of(parts[-1]) is sympy.oo and len(parts) > 1:
            raise NoClosedForm(f"{title}: it would be a quotient or a sum of infinite means.")
        return evident(process, label, title, sympy.oo, DIVERGES)

    def write(page: Derivation) -> None:
        names = []
        for part in parts:
            if all(step.role == "premise" for step in part.steps):
                names.append(value_of(part))
            elif not page.steps and len(part.steps) <= _MOST_STEPS + (not process.symbols):
                page.steps = list(part.steps)
                names.append(page.steps[-1].lhs)
            else:
                names.append(page.recall(part))
        stated = page.premise(label, combine(*names), reason)
        used = {step.lhs for step in page.steps[:-1] if stated.rhs.has(step.lhs)}
        if used:
            together = _put_together(page, stated.rhs)
            if size(together) <= _TOO_LONG:
                page.derive(label, together, "Put in the results above.")
            else:
                latest = {step.lhs: i for i, step in enumerate(page.steps) if step.lhs in used}
                for i in latest.values():
                    page.steps[i] = replace(page.steps[i], abbreviation=True)

    conditions = [c for part in parts for c in conditions_of(part)]
    return result(process, label, title, value, write, conditions, solved=False)


def _put_together(page: Derivation, expr: sympy.Expr) -> sympy.Expr:
    """Term by term; with the loads or without them, whichever is shortest."""
    steps = [step for step in page.steps if step.abbreviation]
    loads = {step.lhs: step.rhs for step in steps if step.role == "definition"}
    region = [*relations(page.conditions), *(x < 1 for x in loads if x.name == "rho")]
    terms = []
    for term in sympy.Add.make_args(page.resolve(expr, [step.lhs for step in steps])):
        scaled = (gathered(term * load / meaning, region) for load, meaning in loads.items())
        forms = [term, *(x for x in scaled if len(x.free_symbols) < len(term.free_symbols))]
        forms += [term * meaning / load for load, meaning in loads.items()]
        if all(g.is_Symbol for g in generators([term])):
            forms.append(term.xreplace(loads))
        terms.append(min((gathered(form, region) for form in forms), key=size))
    total = sympy.Add(*terms)
    return gathered(total, region) if 2 * size(gathered(total, region)) < size(total) + 4 else total
