"""What a reader needs beside a step: which equations it uses, and the arithmetic behind a number.

Both are read off the names in the steps, so no method has to write them.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import sympy
from flint import fmpq
from sympy.core.function import AppliedUndef

from qsym.algebra.expressions import LOOPS, is_short
from qsym.algebra.layout import Figure
from qsym.algebra.precise import number_at
from qsym.algebra.special import Special
from qsym.algebra.text import text
from qsym.errors import QsymError
from qsym.formula.namesakes import in_a_sentence
from qsym.formula.render.blocks import Citation, Equation, Paragraph
from qsym.formula.scope import Sources, key_of, values_given

if TYPE_CHECKING:
    from qsym.formula.steps import Step

_SUBSTITUTE = re.compile(r"Substitute\b(.*?)((?: into | and (?!the |its |\$)|[,;:]|\.$).*)")
"""What is substituted, and the rest of the sentence."""
_VAGUE = re.compile(r"|it|this|that|them|both|these|the(se)? (results|values|numbers)( above)?")
_MAX_CITED, _MAX_NODES, _MAX_TERMS, _DIGITS = 6, 60, 200, 6


def reason_with_references(step: Step, before: Sources) -> Paragraph:
    """The reason, citing the step that it works on and those that it substitutes."""
    target = before.target(step) if step.role == "computed" else None
    if target is None or "#" in step.reason:
        return Paragraph(step.reason)
    used = before.substituted(step, before.steps[target])
    listed = _listed(used, before) if 0 < len(used) <= _MAX_CITED else ""
    into, reason = _listed([target], before), step.reason
    if reason == "Solve for it." and key_of(step.lhs) is not None:
        using = f", using {listed}" * bool(listed)
        reason = f"Solve {into} for {in_a_sentence(step.lhs)}{using}."
    elif values_given(step):
        reason = re.sub(r"^(Substitute .*)\.$", rf"\1 into {into}.", reason)
    elif match := _SUBSTITUTE.fullmatch(reason):
        what, rest = match[1].strip(), match[2]
        direct = [i for i in used if i in before.defining(before.steps[target].rhs)]
        if listed and _VAGUE.fullmatch(what):
            what = listed
        elif listed and direct:
            what += f" from {_listed(direct, before)}"
            if further := [i for i in used if i not in direct]:
                rest = f"{rest.removesuffix('.')}, using {_listed(further, before)}."
        if what and not rest.startswith(" into "):
            rest = f" into {into}{rest}"
        reason = f"Substitute {what}{rest}" if what else reason
    elif listed and reason.endswith("."):
        reason = f"{reason[:-1]}, using {_listed(sorted([target, *used]), before)}."
    cited = tuple(Citation(int(number)) for number in re.findall(r"\$#(\d+)\$", reason))
    return Paragraph(re.sub(r"\$#\d+\$", "$#$", reason), cited)


def _listed(places: list[int], before: Sources) -> str:
    """Such as "$#4$, $#6$ and step 7": a table has no equation number."""
    *others, last = (f"step {i + 1}" if before.steps[i].labels else f"$#{i + 1}$" for i in places)
    return f"{', '.join(others)} and {last}" if others else last


def worked(step: Step, before: Sources, is_final: bool) -> list[Equation]:
    """The step's equation with the values substituted before the result, or nothing.

    After `subs`, the abbreviations are worked out first. A formula whose names all have values is
    evaluated if it `is_final`, that is, if no later step gives its name another form.
    """
    if not isinstance(step.rhs, sympy.Expr) or step.rhs.is_Matrix or step.when is not sympy.true:
        return []
    values = _Values(before, values_given(step))
    if not step.rhs.is_number:
        return values.chain(step.lhs, step.relation, step.rhs, again=True) if is_final else []
    target = before.target(step) if step.role == "computed" else None
    if target is None or before.steps[target].lhs != step.lhs:
        return []
    last = values.chain(step.lhs, step.relation, before.steps[target].rhs, step.rhs)
    lines: list[Equation] = []
    for name, meaning in values.meanings.items() if last and values_given(step) else ():
        plain = [Equation((name, *_equals(values.known[name])))]
        lines += [] if meaning.is_number else values.chain(name, "=", meaning) or plain
    return lines + last


class _Values:
    """The numbers that names stand for, as fractions. An irrational one has 17 digits."""

    def __init__(self, before: Sources, given: Mapping[Any, Any]) -> None:
        self.before = before
        self.known = {x: _number(value) for x, value in given.items() if value.is_number}
        self.meanings: dict[Any, Any] = {}
        """The definitions that were needed, each after those that it uses."""

    def of(self, expr: Any) -> Any:
        if not isinstance(expr, sympy.Expr) or expr.is_Matrix or expr.has(AppliedUndef):
            return None
        for name in sorted(expr.free_symbols, key=str):
            if name not in self.known:
                self.known[name] = None  # This ends a circular definition.
                self.meanings[name] = meaning = self.before.meaning(name)
                self.known[name] = self.of(meaning)
                self.meanings[name] = self.meanings.pop(name)
            if self.known[name] is None:
                return None
        return _number(expr, frozenset((x, self.known[x]) for x in expr.free_symbols))

    def chain(
        self, name: Any, relation: str, formula: Any, result: Any = None, again: bool = False
    ) -> list[Equation]:
        """The name, the formula (`again`, if wanted), the same with figures, and the result.

        It gives nothing unless the figures do give that result.
        """
        plain = isinstance(formula, sympy.Expr) and not formula.has(Special, sympy.Piecewise)
        if not plain or formula.is_Atom or formula.is_number or not is_short(formula, _MAX_NODES):
            return []
        value = self.of(formula)
        if value is None or result is not None and not _is_near(value, _number(result), 12):
            return []
        figures = {x: _equals(self.known[x])[1] for x in formula.free_symbols}
        rounded = frozenset((x, sympy.Rational(figure)) for x, figure in figures.items())
        if not _is_near(value, _number(formula, rounded), _DIGITS - 2):
            return []
        sign = "~" if any(figure.is_Float for figure in figures.values()) else "="
        filled = formula.xreplace({x: Figure(x, figure) for x, figure in figures.items()})
        last, shown = _equals(value) if result is None else ("=", result)
        parts = [name, relation]
        if again or sign != "=" and relation != "=":
            parts += [formula, sign]
        elif relation == "=":
            parts[-1] = sign
        if text(filled) != text(shown):
            parts += [filled, last if sign == "=" else sign]
        return [Equation((*parts, shown))]


@lru_cache(maxsize=1024)
def _number(expr: sympy.Expr, values: frozenset[tuple[Any, Any]] = frozenset()) -> Any:
    """The value as a fraction, or None if it is not real, is only a limit, or is costly."""
    if expr.is_Rational:
        return expr
    limits = [end for loop in expr.atoms(*LOOPS) for limit in loop.limits for end in limit[1:]]
    if expr.has(sympy.Integral) or any(
        not abs(end.xreplace(dict(values))).is_Integer or end.xreplace(dict(values)) > _MAX_TERMS
        for end in limits
    ):
        return None
    poles = [x.base for x in expr.atoms(sympy.Pow) if x.exp.could_extract_minus_sign()]
    poles += [x.args[0] for x in expr.atoms(sympy.log)]
    if any(x.free_symbols <= expr.free_symbols and _number(x, values) == 0 for x in poles):
        return None
    try:
        value = number_at(expr, dict(values), 17)
        exact = isinstance(value, fmpq)
        return sympy.Rational(str(value) if exact else repr(float(value)))
    except (QsymError, TypeError, ValueError):
        return None


def _equals(value: sympy.Rational) -> tuple[str, sympy.Expr]:
    """A short fraction as it is, and any other number as a decimal; each after its sign."""
    if max(abs(value.p), value.q) < 10**_DIGITS:
        return "=", value
    return "~", sympy.Float(str(value.evalf(_DIGITS)), 15)


def _is_near(value: Any, other: Any, digits: int) -> bool:
    return other is not None and bool(abs(value - other) * 10**digits <= abs(value))
