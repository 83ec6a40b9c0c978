"""The quotient of two weighted sums of the same terms, as one object.

With 100,000 terms such as aⁿ/n!, each of the two sums overflows, and where its ratio is 1 the
closed form of a geometric sum is 0/0. Added up together, they do neither.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING

import sympy

from qsym.algebra.special import Array, Floats, Special
from qsym.algebra.sums.addition import add_up
from qsym.algebra.sums.ranges import Stretch
from qsym.algebra.sums.terms import Ratio, at, index_for, product
from qsym.algebra.tidy import tidy

if TYPE_CHECKING:
    from qsym.algebra.precise import Number, Point

INDEX = sympy.Symbol("term index", integer=True, nonnegative=True)
MAX_WRITTEN_OUT = 200
"""Up to this many terms with symbols in them are written out; more stay a `Sum`."""
MAX_EXACT = 5_000
"""With more terms than this, the exact numbers are too long to be of use, and the object stays."""
_MAX_SHOWN = 3

Window = tuple[int, Stretch]
"""The number of a piece, and a stretch within it that holds a weight."""


@dataclass(frozen=True, eq=False)
class Layout:
    """The arguments of an `Average`, in terms of `INDEX`."""

    pieces: tuple[Stretch, ...]
    top: tuple[Window, ...]
    bottom: tuple[Window, ...]

    def ratio(self, piece: int) -> Ratio:
        return Ratio.of(self.pieces[piece].expr, INDEX, self.pieces[piece].low)

    @property
    def stretches(self) -> list[Stretch]:
        """The pieces and all the windows."""
        return [*self.pieces, *(window for _, window in self.top + self.bottom)]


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
            return stretch.low, stretch.high, sympy.Lambda(INDEX, at(stretch.expr, n, INDEX))

        above, below = ([(i, *row(s)) for i, s in side if s.expr != 0] for side in (top, bottom))
        if not above or above == below:
            return sympy.S.One if above else sympy.S.Zero
        return cls([row(piece) for piece in pieces], above, below)

    @property
    def layout(self) -> Layout:
        return _layout(self)

    def ball(self, at: Point) -> Number:
        from qsym.algebra.sums.balls import average

        return average(self.layout, at)

    def kernel(self, at: Floats) -> tuple[Array, Array] | None:
        from qsym.algebra.sums.floats import average

        return average(self.layout, at)

    def costly(self, at: Point) -> bool:
        return False

    @property
    def lengthy(self) -> bool:
        """With a variable in the weights, the terms of a sum do not add up to one number."""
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
            return sympy.Product(at(piece.expr, INDEX, i), (i, piece.low, end - 1))

        def total(windows: tuple[Window, ...]) -> sympy.Expr:
            return sympy.Add(
                *(
                    sympy.Mul(*(terms(piece, piece.high + 1) for piece in layout.pieces[:j]))
                    * sympy.Sum(
                        at(w.expr, INDEX, k) * terms(layout.pieces[j], k), (k, w.low, w.high)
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
        """Where x only scales the ratios, w′/w is linear in n, and the derivative is an average."""
        layout = self.layout
        ratios = [layout.ratio(i) for i in range(len(layout.pieces))]
        ends = sympy.Tuple(*(end for s in layout.stretches for end in (s.low, s.high)))
        if ends.has(x) or any(r.shape.has(x) for r in ratios):
            return self.expansion().diff(x)
        scores, before = [], sympy.S.Zero
        for piece, ratio in zip(layout.pieces, ratios, strict=True):
            slope = ratio.scale.diff(x) / ratio.scale if ratio.scale.has(x) else 0
            scores.append(before + slope * (INDEX - piece.low))
            before = at(scores[-1], INDEX, piece.high + 1)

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
    """Up to `shown` terms of the numerator are written out."""
    layout = average.layout
    large = any(x.is_Integer and x > MAX_EXACT for s in layout.stretches for x in (s.low, s.high))
    geometric = len(layout.pieces) == 1 and layout.ratio(0).is_constant
    if large and not (geometric and layout.pieces[0].expr.free_symbols):
        return None
    if not average.free_symbols:
        from qsym.algebra.sums.balls import exact_average

        if (number := exact_average(layout)) is not None:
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
