"""What any density, transform or distribution function must satisfy, whatever the model."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import mpmath
import sympy
from sympy.core.function import AppliedUndef

from qsym.algebra.letters import free_symbol
from qsym.algebra.names import template_of
from qsym.algebra.rational import cancel
from qsym.algebra.series import limit
from qsym.algebra.special import close
from qsym.algebra.tidy import tidy
from qsym.checking.assumptions import stated_case
from qsym.checking.clock import Clock
from qsym.checking.expressions import said
from qsym.checking.judging import FAILURES, Proposition, judge
from qsym.checking.sums import summed
from qsym.errors import ModelError
from qsym.formula import Formula, Verdict, parameters_of, parts_of
from qsym.formula.verdict import weakest
from qsym.reading import Statement

KINDS = {"pdf": "txuy", "cdf": "txuy", "pmf": "nkjim", "lst": "stz", "pgf": "zs"}
"""What a formula can be required to be, and the letters that its variable usually has."""

_CALLED = {"pdf": "density", "cdf": "distribution function", "pmf": "distribution",
           "lst": "transform", "pgf": "generating function"}  # fmt: skip
Requirement = tuple[str, sympy.Expr, Any]


def declared_variable(line: Statement, kind: str) -> tuple[sympy.Symbol, sympy.Symbol]:
    """The formula's variable as it was read, and as that kind of function needs it."""
    own = [x for x in line.sides[0].args if x.is_Symbol] if line.signs else []
    named = {x.name: x for x in line.sides[-1].free_symbols}
    x = next(iter(own[-1:] + [named[letter] for letter in KINDS[kind] if letter in named]), None)
    if x is None:
        raise ModelError(f"Name the variable, as in f({KINDS[kind][0]}) = …, on the left side.")
    facts = {"integer": True, "nonnegative": True} if kind == "pmf" else {"positive": True}
    if kind in ("pdf", "cdf") and isinstance(stated_case(x, line.conditions), sympy.Lt):
        facts = {"real": True}
    return x, sympy.Symbol(x.name, **facts)


def _requirement(kind: str, expr: sympy.Expr, x: sympy.Symbol, region: Any) -> Requirement:
    """The quantity that must be 1, in words and as an expression, and the region without x."""
    own = [c for c in region if c.has(x)]
    rest = tuple(c for c in region if c not in own)
    if kind in ("pdf", "pmf"):
        y = sympy.Dummy(x.name, **{"real" if kind == "pdf" else "integer": True})
        low, high = _ends(x, own, step=int(kind == "pmf"))
        if high is not sympy.oo and (high - low).free_symbols:
            rest += (sympy.Rel(low, high, "<=" if kind == "pmf" else "<", evaluate=False),)
        total = (sympy.Integral if kind == "pdf" else sympy.Sum)(expr.subs(x, y), (y, low, high))
        return f"{'integrates' if kind == 'pdf' else 'sums'} to", total, rest
    place = {"lst": sympy.S.Zero, "pgf": sympy.S.One, "cdf": _ends(x, own, 0)[1]}[kind]
    y = sympy.Dummy(x.name, positive=True)
    value = limit(close(expr).subs(x, y), y, place, rest)
    return said("has at {} = {} the value", x, place), value, rest


def _ends(x: sympy.Symbol, conditions: list[Any], step: int) -> tuple[Any, Any]:
    low, high = sympy.S.Zero, sympy.oo
    for c in (c for c in conditions if c.is_Relational and c.rel_op not in ("==", "!=")):
        strict = step * (c.rel_op in "<>")
        low = c.lts + strict if c.gts == x else low
        high = c.gts - strict if c.lts == x else high
    return low, high


def _value_text(total: sympy.Expr, region: Any, verdict: Verdict) -> str:
    try:
        value = summed(total, region)
        value = value if value.is_infinite else tidy(cancel(value), region)
        if sympy.count_ops(value) < 10 and not value.has(sympy.Sum, sympy.Integral):
            return said("{}", value)
    except FAILURES:
        pass
    return (
        f"{mpmath.nstr(verdict.values[0], 6)} at one point" if verdict.values else "another value"
    )


def _is_one(
    kind: str, proposition: Proposition, x: sympy.Symbol, target: Any, clock: Clock
) -> Verdict:
    found = clock.within(0.3, lambda: _requirement(kind, proposition.left, x, proposition.region))
    if found is None:
        return Verdict("undecided", hint="The limit was not found in time.")
    words, total, region = found
    closed = clock.within(0.3, lambda: summed(total, region))
    if closed is not None and not closed.has(sympy.Piecewise):
        total = sympy.oo if closed is sympy.zoo else closed
    verdict = judge(Proposition(total, "=", target, region, proposition.generals), clock)
    if verdict.status != "refuted":
        return verdict
    value = clock.within(0.3, lambda: _value_text(total, region, verdict)) or "another value"
    return replace(
        verdict, hint=said("As a {} it {} {}, not {}.", _CALLED[kind], words, value, target)
    )


def sanity(kind: str, proposition: Proposition, x: sympy.Symbol, clock: Clock) -> Verdict:
    """Whether the proposition's left side passes the tests for its kind."""

    def verdicts() -> Iterator[Verdict]:
        yield _is_one(kind, proposition, x, sympy.S.One, clock)
        for low, high, more, fault in _orderings(kind, proposition, x):
            region = (*proposition.region, *more)
            verdict = judge(Proposition(high, ">=", low, region, proposition.generals), clock)
            hint = f"It {fault}, which a {_CALLED[kind]} cannot."
            yield replace(verdict, hint=hint) if verdict.status == "refuted" else verdict

    return weakest(verdicts())


def _orderings(
    kind: str, proposition: Proposition, x: sympy.Symbol
) -> Iterator[tuple[sympy.Expr, sympy.Expr, list[Any], str]]:
    """The inequalities low ≤ high that must hold, each with its conditions and its fault."""
    expr, inside = proposition.left, [sympy.Lt(x, 1)] if kind == "pgf" else []
    yield sympy.S.Zero, expr, inside, "becomes negative"
    if kind in ("cdf", "lst", "pgf"):
        yield expr, sympy.S.One, inside, "exceeds 1"
    if kind == "cdf" and expr.has(sympy.Piecewise, sympy.floor, sympy.ceiling):
        later = {x: x + free_symbol("h", expr, *proposition.region, positive=True)}
        still = [c.xreplace(later) for c in proposition.region if c.has(x)]
        yield expr, expr.xreplace(later), still, "decreases"
    elif kind == "cdf":
        yield sympy.S.Zero, expr.diff(x), [], "decreases"


def _kind_of(result: Formula) -> str | None:
    name = parts_of(result).name
    template = template_of(name) if isinstance(name, AppliedUndef) else ""
    ends = {"^*(#)": "lst", "<= #)": "cdf", " = #)": "pmf", "p_{#}": "pmf"}
    starts = {"f_": "pdf", "G_{": "pgf"}
    kinds = [kind for end, kind in ends.items() if template.endswith(end)]
    kinds += [kind for start, kind in starts.items() if template.startswith(start)]
    return kinds[0] if kinds else None


def failed_sanity(result: Formula, proposition: Proposition, clock: Clock) -> str | None:
    """A hint on a test that a wrong claim fails and the result passes.

    The total is compared with the result's own, since a density leaves out the atoms.
    """
    kind, name = _kind_of(result), parts_of(result).name
    if kind is None or name is None or not name.args[0].is_Symbol:
        return None
    added = proposition.right.free_symbols - parameters_of(result)
    x = next(iter(added)) if len(added) == 1 else name.args[0]
    target = sympy.S.One
    if kind in ("pdf", "pmf"):
        _, total, region = _requirement(kind, close(proposition.right), x, proposition.region)
        target = tidy(cancel(summed(total, region)), region)
        if sympy.count_ops(target) > 5:
            return None
    verdict = _is_one(kind, proposition, x, target, clock)
    return verdict.hint if verdict.status == "refuted" else None
