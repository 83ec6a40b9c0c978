"""An `Average` at any precision.

Short sums are added term by term, exactly. A long one goes by its closed form if it is geometric,
and outwards from its largest term if it has one peak, so that 10⁶ terms cost some thousands.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import sympy
from flint import acb, arb, ctx, fmpq

from qsym.algebra.precise import MAX_TERMS, Imprecise, Number, Point, bounded, check_terms
from qsym.algebra.rational import as_rational
from qsym.algebra.sums.addition import add_up
from qsym.algebra.sums.average import INDEX, Layout, Window
from qsym.algebra.sums.ranges import Stretch
from qsym.algebra.sums.terms import Ratio, coefficients, product, ratio_of
from qsym.errors import NoConvergence

Function = Callable[[int], Number]
_SHORT = 300
_MAX_SERIES = MAX_TERMS // 10


def average(layout: Layout, at: Point) -> Number:
    firsts = at.shared((layout.pieces, "first terms"), lambda: _first_terms(layout, at))

    def total(windows: tuple[Window, ...]) -> Number:
        found = fmpq(0)
        for i, window in windows:
            found = bounded(found + firsts[i] * _sum(at, layout.ratio(i), layout.pieces[i], window))
        return found

    return total(layout.top) / at.shared(
        (layout.pieces, layout.bottom), lambda: total(layout.bottom)
    )


def exact_average(layout: Layout) -> sympy.Expr | None:
    """As a fraction, if the sums are finite and all their terms rational."""
    if layout.pieces[-1].high is sympy.oo:
        return None
    if any(s.expr.atoms(sympy.Function) for s in layout.stretches):
        return None
    at, terms, term = Point({}), {}, fmpq(1)
    for piece in layout.pieces:
        ratio = _function(at, piece.expr)
        for n in range(piece.low, piece.high + 1):
            terms[n] = term
            term = term * ratio(n) if n < layout.pieces[-1].high else term
    totals = []
    for windows in (layout.top, layout.bottom):
        weights = ((_function(at, w.expr), range(w.low, w.high + 1)) for _, w in windows)
        totals.append(sum((f(n) * terms[n] for f, states in weights for n in states), fmpq(0)))
    if not all(isinstance(total, fmpq) for total in totals) or totals[1] == 0:
        return None
    return as_rational(totals[0] / totals[1])


def _first_terms(layout: Layout, at: Point) -> list[Number]:
    firsts = [fmpq(1)]
    for i, piece in enumerate(layout.pieces[:-1]):
        span = at.integer(piece.low), at.integer(piece.high) + 1
        firsts.append(bounded(firsts[-1] * _product(at, layout.ratio(i), piece, *span)))
    return firsts


def _product(at: Point, ratio: Ratio, piece: Stretch, low: int, end: int) -> Number:
    """Of the ratio over n = low, ..., end − 1."""
    if end - low > _SHORT and ratio.rest == 1:
        value = acb(at(ratio.scale)) ** (end - low)
        lines = [(at(a) + low, p) for a, p in ratio.rising]
        lines += [(at(b) - end + 1, p) for b, p in ratio.falling]
        for start, power in lines:
            value *= acb(start).rising(end - low) ** acb(at(power))
        return value
    check_terms(end - low)
    step, value = _function(at, piece.expr), fmpq(1)
    for n in range(low, end):
        value = bounded(value * step(n))
    return value


def _sum(at: Point, ratio: Ratio, piece: Stretch, window: Stretch) -> Number:
    """Over a window, with the piece's first term taken as 1."""
    start, low = at.integer(piece.low), at.integer(window.low)
    high = None if window.high is sympy.oo else at.integer(window.high)
    if high is not None and high < low:
        return fmpq(0)
    if high is None or high - low > _SHORT:
        if ratio.is_hypergeometric and ratio.degree == 0 and (high is None or ratio.is_constant):
            combined = Ratio.of(ratio.scale * ratio_of(_other_factors(window.expr), INDEX), INDEX)
            if combined.is_hypergeometric:
                if at(combined.scale) == 1:  # where the general closed form would be 0/0
                    ratio = replace(ratio, scale=ratio.scale / combined.scale)
                return at(_closed(ratio, piece.low, window))
        if _is_log_concave(at, ratio, low) and coefficients(window.expr, INDEX):
            return _around_peak(at, ratio, piece, window, low, high)
    step, weight = _function(at, piece.expr), _function(at, window.expr)
    term, total = _product(at, ratio, piece, start, low), fmpq(0)
    if high is None:
        return _series(step, weight, low, acb(term))
    check_terms(high - low)
    for n in range(low, high):
        total, term = bounded(total + weight(n) * term), bounded(term * step(n))
    return total + weight(high) * term


def _other_factors(weight: sympy.Expr) -> sympy.Expr:
    return sympy.Mul(*(f for f in sympy.Mul.make_args(weight) if not coefficients(f, INDEX)))


@lru_cache(maxsize=256)
def _closed(ratio: Ratio, start: sympy.Expr, window: Stretch) -> sympy.Expr:
    term = sympy.powsimp(window.expr * product(ratio, start, INDEX), combine="base", force=True)
    return add_up(term, INDEX, window.low, window.high).value


def _is_log_concave(at: Point, ratio: Ratio, low: int) -> bool:
    """Whether the ratio is positive and falls, so that the terms have one peak."""
    if ratio.rest != 1 or ratio.is_constant or not ratio.is_hypergeometric:
        return False
    rising = all(p < 0 and acb(at(a)).real + low > 0 for a, p in ratio.rising)
    return rising and all(p > 0 for _, p in ratio.falling) and acb(at(ratio.scale)).real > 0


def _around_peak(
    at: Point, ratio: Ratio, piece: Stretch, window: Stretch, low: int, high: int | None
) -> acb:
    """Only the terms near the largest matter: some multiple of √n of them."""
    step, weight = _function(at, piece.expr), _function(at, window.expr)
    peak, above = low, 2**62 if high is None else high
    while peak < above:
        middle = (peak + above) // 2
        peak, above = (middle + 1, above) if acb(step(middle)).real > 1 else (peak, middle)
    total, small = acb(weight(peak)), arb(2) ** -(ctx.prec + 20)
    for direction, end in ((1, high), (-1, low)):
        n, term = peak, acb(1)
        while n != end:
            term = term * step(n) if direction == 1 else term / step(n - 1)
            n += direction
            part = term * weight(n)
            total += part
            if n % 16 == 0:
                check_terms(abs(n - peak))
                if not total.is_finite():
                    raise Imprecise
                if abs(term) < small and abs(part) <= small * total.abs_upper():
                    break
    rest = arb(0, total.abs_upper() * arb(2) ** -ctx.prec)
    return (total + rest) * _product(at, ratio, piece, at.integer(piece.low), peak)


def _series(step: Function, weight: Function, low: int, term: acb) -> acb:
    """Add terms until they are negligible, and the ratio is seen to stay below 1 from there on."""
    total, small = acb(0), arb(2) ** -ctx.prec
    for n in range(low, low + _MAX_SERIES):
        part = weight(n) * term
        total, term = total + part, term * step(n)
        if (n - low) % 16 == 15:
            if not total.is_finite():
                raise Imprecise
            if abs(part) <= small * total.abs_upper() and (n - low > 500 or not total.is_zero()):
                room = 1 - max(acb(step(n << i)).abs_upper() for i in range(12))
                if room > 0 and abs(part) <= small * room**2 * total.abs_upper():
                    return total + arb(0, small * total.abs_upper())
    raise NoConvergence(
        f"An infinite sum has not converged after {_MAX_SERIES:,} terms. Give a capacity."
    )


def _function(at: Point, expr: sympy.Expr) -> Function:
    """The expression as a quick function of the index."""
    lists = _rational_function(expr)
    if lists is None:
        return lambda n: at.bind({INDEX: n})(expr)
    top, bottom = ([at(c) for c in reversed(part)] for part in lists)

    def value(n: int) -> Number:
        above, below = top[0], bottom[0]
        for c in top[1:]:
            above = above * n + c
        for c in bottom[1:]:
            below = below * n + c
        return above / below

    return value


@lru_cache(maxsize=4096)
def _rational_function(expr: sympy.Expr) -> tuple[list[sympy.Expr], list[sympy.Expr]] | None:
    factors = sympy.Mul.make_args(expr)
    below = [f for f in factors if f.is_Pow and f.exp.is_negative and f.has_free(INDEX)]
    top = coefficients(sympy.Mul(*(f for f in factors if f not in below)), INDEX)
    bottom = coefficients(1 / sympy.Mul(*below), INDEX)
    return (top, bottom) if top and bottom else None
