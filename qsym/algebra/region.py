"""Reasoning inside a region given by inequalities: signs, implications and sample points.

SymPy cannot use λ < μ. So the region is parametrised by positive symbols (μ = λ + d), after which
the sign of a polynomial can be read off its coefficients.
"""

import random
from collections.abc import Iterable, Iterator
from functools import lru_cache

import sympy

from qsym.algebra.precise import SIGNS, holds_at, value_at
from qsym.algebra.rational import Ring, factors, fraction, is_rational_in
from qsym.errors import QsymError

Region = Iterable[sympy.Basic]
"""Inequalities and equations that all hold."""

Values = dict[sympy.Symbol, sympy.Expr]
_ANY = frozenset({-1, 0, 1})


def flatten(region: Region) -> tuple[sympy.Basic, ...]:
    parts = (part for condition in region for part in sympy.And.make_args(condition))
    return tuple(dict.fromkeys(part for part in parts if part is not sympy.true))


def sign(expr: sympy.Expr, region: Region = ()) -> int | None:
    """1, 0 or -1 if the expression has that sign all over the region; None if that is not shown."""
    signs = possible_signs(expr, region)
    return next(iter(signs)) if len(signs) == 1 else None


def decide(condition: sympy.Basic, region: Region = ()) -> bool | None:
    """True or False if the region settles the condition; None if that is not shown."""
    region = flatten(region)
    if condition in region or condition is sympy.true:
        return True
    if isinstance(condition, sympy.And | sympy.Or):
        answers = {decide(part, region) for part in condition.args}
        decisive = isinstance(condition, sympy.Or)
        return decisive if decisive in answers else None if None in answers else not decisive
    if not condition.is_Relational:
        return False if condition is sympy.false else None
    signs, allowed = possible_signs(condition.lhs - condition.rhs, region), SIGNS[condition.rel_op]
    return True if signs <= allowed else None if signs & allowed else False


def possible_signs(expr: sympy.Expr, region: Region = ()) -> frozenset[int]:
    return _signs_in(expr, flatten(region))


@lru_cache(maxsize=4096)
def _signs_in(expr: sympy.Expr, region: tuple[sympy.Basic, ...]) -> frozenset[int]:
    signs = _signs(expr)
    for known in region if len(signs) > 1 else ():
        if known.is_Relational and not (difference := known.lhs - known.rhs).has(sympy.oo):
            for direction in (1, -1):
                if expr.primitive()[1] == direction * difference.primitive()[1]:
                    signs &= {direction * s for s in SIGNS[known.rel_op]}
    if len(signs) > 1 and region:
        signs &= _signs(expr.xreplace(parametrise(region)))
    return signs or _ANY


def _signs(expr: sympy.Expr) -> frozenset[int]:
    """The signs that the expression can have, given only the assumptions of its symbols."""
    try:
        if not expr.free_symbols and not expr.is_Rational:
            value = value_at(expr, digits=5)
            return _ANY if value.imag else frozenset({int(value > 0) - int(value < 0)})
        signs = _evident_signs(expr)
        if len(signs) == 1 or Ring([expr]).generators == [expr]:
            return signs
        content, parts = Ring([expr], max_terms=5000).factors(expr)
    except (QsymError, ZeroDivisionError):
        return _ANY
    product = _evident_signs(content)
    for part, exponent in parts:
        own = _factor_signs(part) - ({0} if exponent < 0 else set())
        product = frozenset(a * b ** abs(exponent) for a in product for b in own)
    return signs & product


def _evident_signs(expr: sympy.Expr) -> frozenset[int]:
    """The signs that the form of the expression allows. SymPy's queries on a sum can be slow."""
    if expr.is_Add:
        constant, rest = expr.as_coeff_Add()
        whole = rest.is_Symbol and rest.is_integer and rest.is_positive
        if whole and constant == -1 or _is_principal(rest) and constant == 1:
            return frozenset({0, 1})
        if rest.is_Mul and rest.args[0] == -1 and constant == 1 and (-rest).is_Symbol:
            return frozenset(-s for s in _evident_signs(-expr))
        terms = [_evident_signs(term) for term in expr.args]
        for side in (1, -1):
            if all(term <= {0, side} for term in terms):
                return frozenset({side} if {side} in terms else {0, side})
        return _ANY
    if expr.is_Mul:
        product = frozenset({1})
        for factor in expr.args:
            product = frozenset(a * b for a in product for b in _evident_signs(factor))
        return product
    if expr.is_Pow:
        base = _evident_signs(expr.base) if expr.exp.is_Integer else _signs(expr.base)
        if expr.exp.is_Integer:
            return frozenset(s ** abs(int(expr.exp)) for s in base if s or expr.exp > 0)
        return base | {1} if base <= {0, 1} else _ANY
    if isinstance(expr, sympy.exp) and not expr.has(sympy.I):
        return frozenset({1})
    if _is_principal(expr):
        return _signs(expr.args[0])
    ruled_out = {1: expr.is_extended_nonpositive, -1: expr.is_extended_nonnegative}
    ruled_out[0] = expr.is_zero is False
    return frozenset(s for s in _ANY if not ruled_out[s])


def _is_principal(expr: sympy.Expr) -> bool:
    """Whether it is Lambert's W on the branch where, if it is real, it is at least −1."""
    return isinstance(expr, sympy.LambertW) and len(expr.args) == 1


def _factor_signs(factor: sympy.Expr) -> frozenset[int]:
    """The possible signs of a polynomial. For a + b√r, they follow from comparing a² with b²r."""
    signs = _evident_signs(factor)
    roots = [p for p in factor.atoms(sympy.Pow) if p.exp == sympy.S.Half]
    if len(signs) == 1 or len(roots) != 1:
        return signs
    plain = factor.xreplace({roots[0]: sympy.S.Zero})
    weight = factor.xreplace({roots[0]: sympy.S.One}) - plain
    if sympy.expand(plain + weight * roots[0] - factor) != 0:
        return signs
    first, second = _signs(plain), _signs(weight)
    larger = _signs(sympy.expand(plain**2 - weight**2 * roots[0].base))
    if larger == {1} or (first == second and len(first) == 1):
        return first
    return second if larger == {-1} else signs


@lru_cache(maxsize=1024)
def parametrise(region: tuple[sympy.Basic, ...]) -> Values:
    """Express the symbols in new positive symbols, so that every point of the region is covered.

    A condition that is not linear in any symbol is ignored, so points outside may be covered too.
    """
    mapping: Values = {}
    relations = [c for c in region if c.is_Relational and c.rel_op != "!="]
    for condition in sorted(relations, key=lambda c: (c.rel_op != "==", len(c.free_symbols))):
        equation = condition.rel_op == "=="
        difference = condition.lhs - condition.rhs if equation else condition.gts - condition.lts
        try:
            solved = _solve(difference.xreplace(mapping), condition.rel_op)
        except (QsymError, ZeroDivisionError):
            continue
        mapping = {x: value.xreplace(solved) for x, value in mapping.items()} | solved
    return mapping


def _solve(difference: sympy.Expr, relation: str) -> Values:
    """Parametrise the points at which the difference is 0 (for "==") or else is above 0."""
    allowed = {0} if relation == "==" else {1} if relation in "<>" else {0, 1}
    if difference.has(sympy.oo, -sympy.oo) or _signs(difference) <= allowed:
        return {}
    if relation == "==":
        top = fraction(difference)[0]
    else:
        unknown = [
            f for f, k in factors(difference)[1] if k % 2 and len(_factor_signs(f) - {0}) > 1
        ]
        rest = _signs(difference / unknown[0]) if len(unknown) == 1 else _ANY
        # Where the other factors vanish, a weak inequality holds whatever the sign of this one.
        sides = rest if 0 in allowed else rest - {0}
        if sides not in ({1}, {-1}):
            return {}
        top = unknown[0] * min(sides)
    options = []
    for x in sorted(top.free_symbols, key=lambda x: (bool(x.is_integer), x.name)):
        linear = is_rational_in(top, x) and not (slope := top.diff(x)).has(x)
        if linear and _signs(slope) in ({1}, {-1}):
            options.append(_solve_linear(x, slope, top.xreplace({x: sympy.S.Zero}), relation))
    return min(options, key=lambda option: option[0])[1] if options else {}


def _solve_linear(
    x: sympy.Symbol, slope: sympy.Expr, offset: sympy.Expr, relation: str
) -> tuple[int, Values]:
    """Solve slope·x + offset > 0 (or = 0) for x. The rank is 0 if x keeps its assumptions."""
    edge, rising, strict = -offset / slope, _signs(slope) == {1}, relation in "<>"
    side = _signs(edge)
    if relation == "==":
        weights = {y: sympy.Dummy("d", positive=True) for y in sorted(edge.free_symbols, key=str)}
        if x.is_positive and edge + sum(weights) == 1 and all(y.is_positive for y in weights):
            total = sympy.Add(1, *weights.values())
            return 0, {x: 1 / total} | {y: d / total for y, d in weights.items()}
        return (0 if side == {1} else 2) + bool(x.is_integer), {x: edge}
    if x.is_integer and edge.is_integer:
        d = sympy.Dummy("d", integer=True, nonnegative=True) + int(strict)
        return (0 if rising and side <= {0, 1} else 3), {x: edge + d if rising else edge - d}
    d = sympy.Dummy("d", positive=True) if strict else sympy.Dummy("d", nonnegative=True)
    penalty = 4 * bool(x.is_integer)
    if rising:
        return penalty + (1 if side <= {0, 1} else 3), {x: edge + d}
    if x.is_positive and side == {1}:
        return penalty, {x: edge / (1 + d)}
    return penalty + 3, {x: edge - d}


_SIMPLE = [sympy.Rational(x) for x in ("1", "2", "3", "1/2", "4", "1/3", "5", "1/4")]


def points(
    symbols: Iterable[sympy.Symbol], region: Region = (), seed: int = 0, style: str = "generic"
) -> Iterator[Values]:
    """Exact points of the region, the same ones for the same seed.

    `style` is "generic" (no special values), "simple" (small numbers, for a counterexample that a
    person can check) or "edge" (near the boundary, and over many orders of magnitude).
    """
    region = flatten(region)
    wanted = sorted(set(symbols).union(*(c.free_symbols for c in region)), key=str)
    rng = random.Random(seed)
    mapping = parametrise(region)
    misses = 0
    while misses < 300:
        direct = style == "simple" and misses < 100 or misses % 4 == 3
        forms = {x: x if direct else mapping.get(x, x) for x in wanted}
        free = dict.fromkeys(y for f in forms.values() for y in sympy.ordered(f.free_symbols))
        drawn = {y: _draw(y, rng, style, misses) for y in free}
        point = {x: form.xreplace(drawn) for x, form in forms.items()}
        if all(admits(x, v) for x, v in point.items()) and is_inside(point, region):
            misses = 0
            yield point
        else:
            misses += 1


def admits(symbol: sympy.Symbol, value: sympy.Expr) -> bool:
    """Whether a number meets the assumptions that the symbol was declared with."""
    if value.has(sympy.nan, sympy.zoo) or symbol.is_integer and not value.is_integer:
        return False
    if symbol.is_nonnegative:
        return _signs(value) <= ({1} if symbol.is_positive else {0, 1})
    return not symbol.is_negative or _signs(value) == {-1}


def is_inside(point: Values, region: Region) -> bool:
    """Whether every condition holds at the point. One that cannot be evaluated does not hold."""
    try:
        return all(holds_at(condition, point) for condition in region)
    except (QsymError, ZeroDivisionError):
        return False


def _draw(symbol: sympy.Symbol, rng: random.Random, style: str, misses: int) -> sympy.Expr:
    if symbol.is_integer:
        highest = {"simple": 3, "generic": 6, "edge": 20}[style] + misses // 10
        value = sympy.Integer(rng.randint(int(bool(symbol.is_positive)), highest))
    elif style == "simple":
        value = rng.choice(_SIMPLE[: 3 + misses // 3])
    else:
        spread = rng.randint(-4, 2) if style == "edge" else rng.randint(-2, 1) * (misses > 20)
        value = sympy.Rational(rng.randint(23, 257), 97) * sympy.Integer(10) ** spread
    return -value if symbol.is_negative else value
