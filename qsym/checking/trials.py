"""The points at which a claim is tried: values for symbols, and concrete distributions."""

import random
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import islice
from typing import Any

import sympy
from sympy.core.function import AppliedUndef
from sympy.core.relational import Relational

from qsym.algebra.expressions import LOOPS, is_short
from qsym.algebra.memo import cached_property
from qsym.algebra.names import template_of
from qsym.algebra.precise import holds_at, value_at
from qsym.algebra.rational import factors
from qsym.algebra.region import Region, Values, admits, points
from qsym.algebra.substitution import substitute
from qsym.algebra.unknowns import (
    UnknownDistribution,
    erlang_mixture,
    instantiate,
    moment_of,
    substitute_function,
    unknown_distribution_of,
)
from qsym.errors import QsymError

_FAR = sympy.Integer(10) ** 15
_MAX_NODES = 200
_HALF = sympy.S.Half
_SIMPLE_MIXTURES = (
    ((1, 1, 1),),
    ((1, 2, 1),),
    ((sympy.Rational(9, 10), 1, sympy.Rational(1, 9)), (sympy.Rational(1, 10), 1, 9)),
    ((_HALF, 8, _HALF), (_HALF, 8, 3 * _HALF)),
    ((1, 12, 1),),
)
"""Mixtures of Erlang distributions. A branch has a probability, phases and a relative mean."""
CONSTANT, ERRATIC = -1, -2
"""The variants with no variance, and with a million times that of an exponential time."""
_RARE = sympy.Rational(1, 4 * 10**6)
_ERRATIC = ((1 - _RARE, 1, _HALF / (1 - _RARE)), (_RARE, 1, _HALF / _RARE))


@dataclass(frozen=True)
class TrialPoint:
    """Values for the symbols. `variant` chooses the concrete distributions and functions."""

    point: Values
    variant: int = 0
    generals: Mapping[str, UnknownDistribution] = field(default_factory=dict)

    def value(self, expr: sympy.Expr, digits: int) -> Any:
        return value_at(concrete(expr, self.variant, self.generals), self.point, digits)

    def exact(self, expr: sympy.Expr) -> sympy.Expr:
        return substitute(concrete(expr, self.variant, self.generals), self.point)

    @cached_property
    def size(self) -> int:
        return sum(abs(v.p) + 2 * v.q if v.is_Rational else 1000 for v in self.point.values())

    def witness(self, whole: sympy.Basic) -> dict[Any, sympy.Expr]:
        """The point, with the moments and functions that were used there."""
        found: dict[Any, sympy.Expr] = dict(self.point)
        names = [x for x in whole.free_symbols if x not in found and moment_of(x)]
        calls = whole.atoms(AppliedUndef)
        binders = (sympy.Derivative, *LOOPS, sympy.Lambda)
        pointwise = not whole.has(*binders)
        values = {call for call in calls if pointwise and not unknown_distribution_of(call)}
        for call in sorted(values, key=str):
            value = concrete(call, self.variant, self.generals)
            found[call.xreplace(self.point)] = value.xreplace(self.point)
        for call in {c.func: c for c in calls - values}.values():
            names.append(call.func(*map(sympy.Dummy, "xyzuvw"[: len(call.args)])))
        for name in sorted(names, key=str):
            value = concrete(sympy.Tuple(name, whole), self.variant, self.generals)[0]
            plain = {x: sympy.Symbol(x.name) for x in name.args}
            found[name.xreplace(plain)] = value.xreplace(self.point).xreplace(plain)
        return found


def concrete(expr: Any, variant: int, known: Mapping[str, UnknownDistribution]) -> Any:
    """The expression with concrete functions and moments for the undefined ones."""
    calls = expr.atoms(AppliedUndef)
    moments = {x: found for x in expr.free_symbols if (found := moment_of(x))}
    if not calls and not moments:
        return expr
    generals = {dist.label: known.get(dist.label, dist) for dist, _ in moments.values()}
    generals |= {dist.label: dist for dist in map(unknown_distribution_of, calls) if dist}
    counts = {c.func.label for c in calls if getattr(c.func, "role", "") in ("pgf", "pmf")}
    for place, label in enumerate(sorted(generals.keys() - counts)):
        choice = variant + variant // len(_SIMPLE_MIXTURES) * (place + sum(map(ord, label)))
        branches = (
            _ERRATIC if variant == ERRATIC else _SIMPLE_MIXTURES[choice % len(_SIMPLE_MIXTURES)]
        )
        forms, moment = _mixture(branches, generals[label].moment(1))
        if variant == CONSTANT and all(
            c.func.role == "lst" for c in calls if unknown_distribution_of(c)
        ):
            forms, moment = _constant(generals[label].moment(1))
        for call in calls:
            if unknown_distribution_of(call) == generals[label] and call.func.role in forms:
                expr = substitute_function(expr, call.func, forms[call.func.role])
        expr = expr.xreplace(
            {x: moment(k) for x, (dist, k) in moments.items() if dist.label == label}
        )
    for call in calls if variant == 0 else ():
        if not unknown_distribution_of(call):
            expr = substitute_function(expr, call.func, _linear(call))
    return instantiate(expr, abs(variant)) if expr.has(AppliedUndef) else expr


def _linear(call: sympy.Expr) -> sympy.Lambda:
    """A function whose values a person can check, different for different names."""
    rng = random.Random(template_of(call))
    xs = sympy.symbols(f"x:{len(call.args)}", cls=sympy.Dummy)
    return sympy.Lambda(xs, rng.randint(1, 5) + sum(rng.randint(1, 3) * x for x in xs))


def _constant(value: sympy.Expr) -> tuple[Any, Any]:
    x = sympy.Dummy("x")
    return {"lst": sympy.Lambda(x, sympy.exp(-value * x))}, lambda order: value**order


@lru_cache(maxsize=256)
def _mixture(branches: tuple[tuple[Any, int, Any], ...], mean: sympy.Expr) -> tuple[Any, Any]:
    erlangs = [(p, k, k / (mean * scale)) for p, k, scale in branches]
    return (
        erlang_mixture(erlangs),
        lambda order: sum(p * sympy.rf(k, order) / rate**order for p, k, rate in erlangs),
    )


def trials(
    whole: sympy.Basic,
    region: Sequence[sympy.Basic],
    generals: Mapping[str, UnknownDistribution],
    plan: Sequence[tuple[str, int]],
    seed: int = 0,
) -> Iterator[TrialPoint]:
    """One trial for each style of point (see `region.points`) and variant in the plan."""
    for place, (style, variant) in enumerate(plan):
        try:
            body, *inside = concrete(sympy.Tuple(whole, *region), variant, generals)
            found = list(islice(points(body.free_symbols, inside, seed + place, style), 1))
        except (QsymError, ZeroDivisionError):
            continue
        if not found and place == 0 and style != "simple":
            return
        yield from (TrialPoint(point, variant, generals) for point in found)


def boundaries(whole: sympy.Basic) -> list[sympy.Basic]:
    """Conditions on and beside each boundary between cases, and each count at its least value."""
    differences = {test.lhs - test.rhs for test in whole.atoms(Relational)}
    differences |= {a - f.args[0] for f in whole.atoms(sympy.Min, sympy.Max) for a in f.args[1:]}
    differences |= {f.args[0] for f in whole.atoms(sympy.Abs, sympy.Heaviside)}
    free = whole.free_symbols
    usable = sympy.ordered(
        difference
        for difference in differences
        if difference.free_symbols and difference.free_symbols <= free
    )
    cases = [
        sympy.Rel(difference, 0, sign, evaluate=False)
        for difference in islice(usable, 6)
        for sign in ("==", ">", "<")
    ]
    counts = sorted((x for x in free if x.is_integer and x.is_nonnegative), key=str)
    return cases + [sympy.Eq(x, int(bool(x.is_positive)), evaluate=False) for x in counts]


def turning_points(
    difference: sympy.Expr, region: Region, trial: TrialPoint
) -> Iterator[TrialPoint]:
    """The trial with one symbol moved to an extreme of the difference of the two sides.

    An inequality that is nearly true, such as ρ(1 − ρ) ≤ 0.249, fails only around such a point. The
    extremes are the real roots of the polynomial factors of the derivative.
    """
    difference, *inside = concrete(sympy.Tuple(difference, *region), trial.variant, trial.generals)
    for x in sympy.ordered(difference.free_symbols) if is_short(difference, _MAX_NODES) else ():
        others = {y: value for y, value in trial.point.items() if y != x}
        try:
            parts = factors(substitute(difference, others).diff(x))[1]
        except (QsymError, ZeroDivisionError):
            continue
        polynomials = (f.as_poly(x) for f, k in parts if k > 0)
        for root in (
            r for p in polynomials if p and p.domain in (sympy.ZZ, sympy.QQ) for r in _real_roots(p)
        ):
            for value in {root.floor(), root.ceiling()} if x.is_integer else {root}:
                point = others | {x: value}
                if admits(x, value) and all(holds_at(c, point) for c in inside):
                    yield replace(trial, point=point)


def _real_roots(irreducible: sympy.Poly) -> list[sympy.Rational]:
    """Exact if the root is rational, and otherwise to ten decimals."""
    if irreducible.degree() == 1:
        return [-irreducible.nth(0) / irreducible.nth(1)]
    return [ends[0] for ends, _ in irreducible.intervals(eps=sympy.Rational(1, 10**10))]


def corners(whole: sympy.Basic, region: Sequence[sympy.Basic]) -> list[sympy.Basic]:
    """Conditions that make each inequality nearly tight or very slack, and symbols tiny or huge."""
    bounds = [c for c in region if hasattr(c, "lts")]
    bounds = [c for c in bounds if not all(x.is_integer for x in c.free_symbols)][:3]
    edges = [(c.lts, c.gts) for c in bounds if c.lts != 0]
    pairs = [pair for a, b in edges for pair in ((b - a, b / _FAR), (a, b / _FAR))]
    bounded = sympy.Tuple(*(x for edge in edges for x in edge)).free_symbols
    others = [x for x in sympy.ordered(whole.free_symbols - bounded) if not x.is_integer]
    others = [x for x in others if not moment_of(x)][:2]
    sizes = [pair for x in others for pair in ((x, 1 / _FAR), (_FAR, x))]
    near, scaled = ([sympy.Lt(*p, evaluate=False) for p in group] for group in (pairs, sizes))
    return [*near, *scaled, *(sympy.And(a, b) for a in near for b in scaled)]
