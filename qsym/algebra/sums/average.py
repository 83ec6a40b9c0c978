"""The quotient of two weighted sums of the same terms, as one special object.

With 100,000 terms such as aⁿ/n!, each sum alone overflows, and the closed form of a geometric sum
is 0/0 where its ratio is 1. Computing the two sums together avoids both problems.

With Arb, a short sum is added exactly, term by term. A long one uses its closed form if it is
geometric. If it has one peak, it is added outwards from there, so 10⁶ terms cost a few thousand.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import lru_cache

import sympy
from flint import acb, arb, ctx, fmpq

from qsym.algebra.arithmetic import MAX_TERMS, Imprecise, Number, bounded, check_terms
from qsym.algebra.precise import Point
from qsym.algebra.rational import as_rational
from qsym.algebra.search import first_true
from qsym.algebra.special import Array, Floats, Special
from qsym.algebra.sums.addition import add_up
from qsym.algebra.sums.ranges import Stretch
from qsym.algebra.sums.runs import INDEX, Layout, Window
from qsym.algebra.sums.terms import Ratio, coefficients, index_for, product, ratio_of
from qsym.algebra.sums.terms import at as at_index
from qsym.algebra.tidy import tidy
from qsym.errors import NoConvergence

MAX_WRITTEN_OUT = 200
"""At most this many symbolic terms are written out. A longer sum stays a `Sum`."""
MAX_EXACT = 5_000
"""With more terms than this, exact fractions are too long to be useful, so the object is kept."""
_MAX_SHOWN = 3
Function = Callable[[int], Number]
_SHORT = 300
_MAX_SERIES = MAX_TERMS // 10


class Average(Special):
    """Σ f(n) w(n) / Σ g(n) w(n), where the terms w are given by the ratio w(n + 1)/w(n).

    The ratio is given on consecutive pieces; f and g are given on windows, and are 0 elsewhere.
    """

    @classmethod
    def of(
        cls,
        n: sympy.Symbol,
        pieces: Sequence[Stretch],
        top: Iterable[Window],
        bottom: Iterable[Window],
    ) -> sympy.Expr:
        def row(stretch: Stretch) -> tuple[sympy.Basic, ...]:
            return stretch.low, stretch.high, sympy.Lambda(INDEX, at_index(stretch.expr, n, INDEX))

        above, below = ([(i, *row(s)) for i, s in side if s.expr != 0] for side in (top, bottom))
        if not above or above == below:
            return sympy.S.One if above else sympy.S.Zero
        return cls([row(piece) for piece in pieces], above, below)

    @property
    def layout(self) -> Layout:
        return _layout(self)

    def eval_arb(self, at: Point) -> Number:
        return _average(self.layout, at)

    def eval_float(self, at: Floats) -> tuple[Array, Array] | None:
        from qsym.algebra.sums.floats import average

        return average(self.layout, at)

    def costly(self, at: Point) -> bool:
        return False

    @property
    def lengthy(self) -> bool:
        """Whether more than a few terms have symbolic weights that keep them from combining."""
        windows = (w for _, w in self.layout.top if w.expr.free_symbols - {INDEX})
        counts = (w.high - w.low for w in windows if w.expr.has(Special, sympy.Sum))
        return any(count.is_Integer and count > _MAX_SHOWN for count in counts)

    def closed_form(self) -> sympy.Expr | None:
        return _closed_form(self)

    def expansion(self) -> sympy.Expr:
        closed = self.closed_form()
        if closed is not None:
            return closed
        layout = self.layout
        k = index_for(self)
        i = index_for(self, k, wanted="i j l")

        def terms(piece: Stretch, end: sympy.Expr) -> sympy.Expr:
            return sympy.Product(at_index(piece.expr, INDEX, i), (i, piece.low, end - 1))

        def total(windows: tuple[Window, ...]) -> sympy.Expr:
            return sympy.Add(
                *(
                    sympy.Mul(*(terms(piece, piece.high + 1) for piece in layout.pieces[:j]))
                    * sympy.Sum(
                        at_index(w.expr, INDEX, k) * terms(layout.pieces[j], k), (k, w.low, w.high)
                    )
                    for j, w in windows
                )
            )

        return total(layout.top) / total(layout.bottom)

    def notation(self) -> sympy.Expr:
        """Large counts are shown as they were given, and 100000! is not multiplied out."""
        ends = {x for row in self.args[0] for x in row[:2] if x.is_Integer and x > MAX_EXACT}
        if self.lengthy and not ends:
            return _closed_form(self, _MAX_SHOWN)
        digits = {
            x: sympy.Symbol(str(x), integer=True, positive=True) for x in ends if x + 1 not in ends
        }
        names = {x + i: name + i for i in (1, -1, 0) for x, name in digits.items()}
        rows = (
            [[*row[:-3], *(names.get(x, x) for x in row[-3:-1]), row[-1]] for row in arg]
            for arg in self.args
        )
        return tidy(Average(*rows).expansion())

    def _eval_is_extended_real(self) -> bool | None:
        return True if all(x.is_extended_real for x in self.free_symbols) else None

    def _eval_derivative(self, x: sympy.Symbol) -> sympy.Expr | None:
        """If x only scales the ratios, w′/w is linear in n and the derivative is an average."""
        layout = self.layout
        ratios = [layout.ratio(i) for i in range(len(layout.pieces))]
        ends = sympy.Tuple(*(end for s in layout.stretches for end in (s.low, s.high)))
        if ends.has(x) or any(r.shape.has(x) for r in ratios):
            return self.expansion().diff(x)
        scores, before = [], sympy.S.Zero
        for piece, ratio in zip(layout.pieces, ratios, strict=True):
            slope = ratio.scale.diff(x) / ratio.scale if ratio.scale.has(x) else 0
            scores.append(before + slope * (INDEX - piece.low))
            before = at_index(scores[-1], INDEX, piece.high + 1)

        def changed(windows: tuple[Window, ...]) -> sympy.Expr:
            weights = [
                (i, Stretch(w.low, w.high, w.expr.diff(x) + w.expr * scores[i])) for i, w in windows
            ]
            return Average.of(INDEX, layout.pieces, weights, layout.bottom)

        return changed(layout.top) - self * changed(layout.bottom)


@lru_cache(maxsize=1024)
def _layout(average: Average) -> Layout:
    def stretch(low: sympy.Expr, high: sympy.Expr, function: sympy.Lambda) -> Stretch:
        return Stretch(low, high, function(INDEX))

    pieces, *sides = average.args
    top, bottom = (tuple((int(i), stretch(*row)) for i, *row in side) for side in sides)
    return Layout(tuple(stretch(*row) for row in pieces), top, bottom)


@lru_cache(maxsize=256)
def _closed_form(average: Average, shown: int = MAX_WRITTEN_OUT) -> sympy.Expr | None:
    """The closed form, with at most `shown` terms of the numerator written out."""
    layout = average.layout
    large = any(x.is_Integer and x > MAX_EXACT for s in layout.stretches for x in (s.low, s.high))
    geometric = len(layout.pieces) == 1 and layout.ratio(0).is_constant
    if large and not (geometric and layout.pieces[0].expr.free_symbols):
        return None
    if not average.free_symbols and (number := _exact_average(layout)) is not None:
        return number
    terms, first = [], sympy.S.One
    for i, piece in enumerate(layout.pieces):
        if i:
            first *= product(layout.ratio(i - 1), layout.pieces[i - 1].low, piece.low)
        terms.append(first * product(layout.ratio(i), piece.low, INDEX))

    def total(windows: tuple[Window, ...], cap: int = MAX_WRITTEN_OUT) -> sympy.Expr:
        limits = [min(12, cap) if layout.ratio(i).is_constant else cap for i, _ in windows]
        pairs = zip(windows, limits, strict=True)
        return sympy.Add(
            *(
                add_up(w.expr * terms[i], INDEX, w.low, w.high, most + 1).value
                for (i, w), most in pairs
            )
        )

    closed = total(layout.top, shown) / total(layout.bottom)
    taken = {x.name for x in average.free_symbols}
    clashes = {k for s in closed.atoms(sympy.Sum) for k in s.variables if k.name in taken}
    spare = index_for(average, wanted="l r")
    return closed.xreplace(dict.fromkeys(clashes - average.free_symbols, spare))


def _average(layout: Layout, at: Point) -> Number:
    firsts = at.shared((layout.pieces, "first terms"), lambda: _first_terms(layout, at))

    def total(windows: tuple[Window, ...]) -> Number:
        found = fmpq(0)
        for i, window in windows:
            found = bounded(found + firsts[i] * _sum(at, layout.ratio(i), layout.pieces[i], window))
        return found

    return total(layout.top) / at.shared(
        (layout.pieces, layout.bottom), lambda: total(layout.bottom)
    )


def _exact_average(layout: Layout) -> sympy.Expr | None:
    """The value as a fraction, if the sums are finite and all their terms are rational."""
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
    """The product of the ratio over n = low, ..., end − 1."""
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
    """The weighted sum over a window, with the first term of its piece taken as 1."""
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
    """Sum outwards from the largest term. Only a multiple of √n terms around it matter."""
    step, weight = _function(at, piece.expr), _function(at, window.expr)
    last = 2**62 if high is None else high
    peak = first_true(lambda n: n == last or not acb(step(n)).real > 1, low, last)
    assert peak is not None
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
    """The expression as a fast Python function of the index."""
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
