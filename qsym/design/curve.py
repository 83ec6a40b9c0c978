"""A formula in one variable, with numbers for all else, tabulated over the variable's range.

The table starts as a grid on a logarithmic scale from each end, which reaches well past the numbers
in the formula. A search widens it towards an end and refines it between two places. Values come
from doubles with an error bound, and from ball arithmetic where that bound is too large.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import sympy
from flint import fmpq

from qsym.algebra.memo import cached_property
from qsym.algebra.precise import value_at
from qsym.algebra.quadrature import kinks
from qsym.algebra.rational import as_fmpq, as_rational
from qsym.algebra.region import Values
from qsym.algebra.roots.interval import between
from qsym.algebra.special import UNIT
from qsym.errors import ModelError, NoConvergence, QsymError, TooLarge
from qsym.numeric.arrays import Arrays
from qsym.numeric.bounded import rational
from qsym.numeric.structure import is_costly, parts

REACH = 2**20
"""A whole number is sought this far above its lowest value, if the formula is costly."""
NOISE = 1e-12
"""Values that differ by less than this share count as equal until they are compared exactly."""

_CHEAP_REACH = 2**50
_FARTHEST_OCTAVE = 300
_COSTLY_COUNTS = (340, 20_000)
"""The least and the most that the first grid of a costly formula reaches."""
_PARTS = 16
_ALL_COUNTS = 64
_MOST_STEPS = 64


class Sample(NamedTuple):
    place: fmpq
    value: float
    noise: float
    """A bound on the absolute error of the value."""

    def ties(self, other: "Sample") -> bool:
        return abs(self.value - other.value) <= self.noise + other.noise


@dataclass(frozen=True)
class Interval:
    """A range in numbers. An infinite end is None."""

    low: fmpq | None
    high: fmpq | None
    low_is_closed: bool
    high_is_closed: bool

    def end(self, toward: int) -> fmpq | None:
        return self.high if toward > 0 else self.low

    def is_closed(self, toward: int) -> bool:
        closed = self.high_is_closed if toward > 0 else self.low_is_closed
        return closed and self.end(toward) is not None

    def __contains__(self, x: fmpq) -> bool:
        return all(
            end is None or side * x < side * end or x == end and self.is_closed(side)
            for side, end in ((-1, self.low), (1, self.high))
        )


def scale_of(numbers: Iterable[float]) -> float:
    """The ratio of the largest to the smallest among the sizes of these numbers and 1."""
    sizes = [1.0, *(min(max(abs(n), 1e-100), 1e100) for n in numbers if n)]
    return max(sizes) / min(sizes)


@lru_cache(maxsize=256)
def numbers_in(expr: sympy.Basic) -> tuple[float, ...]:
    return tuple(float(part) for part in parts([expr]) if part.is_Rational)


def count_offsets(scale: float, costly: bool) -> list[int]:
    """Distances from an end, for a whole number: all the small ones, then geometric steps."""
    least, most = _COSTLY_COUNTS
    reach = min(max(8 * scale, least), most) if costly else min(max(8 * scale, REACH), _CHEAP_REACH)
    offsets, ratio = list(range(48 if costly else 256)), 1.15 if costly else 1.05
    while offsets[-1] < reach:
        offsets.append(round(offsets[-1] * ratio))
    return offsets


def growth_factors(scale: float, costly: bool) -> list[float]:
    """Places on the logarithmic scale of a range, as `between` takes them."""
    octaves = min(max(math.ceil(math.log2(scale)) + 3, 10 if costly else 20), 40 if costly else 100)
    density = 2 if costly else 8
    return [2.0**k * (1 + j / density) for k in range(-octaves, octaves) for j in range(density)]


class Curve:
    """The table of a formula's values, sorted by the variable.

    Undefined values are left out. With a `level`, a value need only be accurate enough to tell
    whether it is above or below that level.
    """

    def __init__(
        self,
        function: sympy.Lambda,
        values: Values,
        interval: Interval,
        scale: float,
        level: float | None = None,
    ) -> None:
        (self.x,), self.expr = function.variables, function.expr
        self.values, self.interval, self.level = values, interval, level
        self.whole, self.costly = bool(self.x.is_integer), is_costly(self.expr)
        self.samples: list[Sample] = []
        self.cut_short: set[int] = set()
        """The directions in which the formula could not be evaluated all the way."""
        self._tried: set[fmpq] = set()
        self._failure: QsymError = ModelError("The formula has no real value in the range.")
        self._deferred: dict[int, list[fmpq]] = {}
        self._start([*self._grid(scale), *self._breaks(interval.low, interval.high)])
        if not self.samples:
            raise self._failure

    def _start(self, grid: list[fmpq]) -> None:
        """Build the first grid.

        Places where a costly formula overflows doubles are put off until a search needs them.
        """
        places = sorted(x for x in set(grid) if x in self.interval)
        found = self._in_doubles(places)
        good = [i for i, sample in enumerate(found) if sample]
        if self.costly and not self.whole and 2 * len(good) > len(places):
            for way, outer in ((-1, places[: good[0]][::-1]), (1, places[good[-1] + 1 :])):
                if not self.interval.end(way) and not self.interval.is_closed(way):
                    self._deferred[way] = outer
        later = {x for outer in self._deferred.values() for x in outer}
        rows = [(x, sample) for x, sample in zip(places, found, strict=True) if x not in later]
        self._tried.update(x for x, _ in rows)
        self.samples = [s for x, sample in rows if (s := sample or self._precisely(x))]

    def exactly(self, expr: sympy.Expr, place: fmpq, digits: int = 5) -> Any:
        """Evaluate another expression in the same variable, in ball arithmetic."""
        return value_at(expr, {**self.values, self.x: as_rational(place)}, digits).real

    def outermost(self, toward: int) -> Sample:
        return self.samples[-1 if toward > 0 else 0]

    def has_end(self, toward: int) -> bool:
        """Whether the end of the range is itself in the table."""
        return self.outermost(toward).place == self.interval.end(toward)

    def add(self, places: Iterable[fmpq]) -> bool:
        """Tabulate these places too, and say whether any of them is new and has a value."""
        new = [x for x in dict.fromkeys(places) if x in self.interval and x not in self._tried]
        self._tried.update(new)
        found = self.evaluated(new) if new else []
        self.samples = sorted(self.samples + found, key=lambda sample: sample.place)
        return bool(found)

    def widen(self, toward: int) -> bool:
        """Go further towards an end, and say whether that was possible."""
        places = [] if toward in self.cut_short else self._beyond(toward)
        if waiting := self._deferred.get(toward):
            places, self._deferred[toward] = waiting[:2][-1:], waiting[2:]
        elif places and toward in self._deferred:
            places = [sample.place for sample in self._in_doubles(places) if sample]
            self.cut_short.update(() if places else [toward])
        if places and not self.add(places):
            self.cut_short.add(toward)
        return bool(places) and toward not in self.cut_short

    def refine(self, a: fmpq, b: fmpq) -> bool:
        """Add places between two others, and say whether there were any to add."""
        if self.whole:
            count = int((b - a).p) if b - a <= _ALL_COUNTS else _PARTS
            return self.add(fmpq((a + (b - a) * k / count).floor()) for k in range(1, count))
        even = (a + (b - a) * k / _PARTS for k in range(1, _PARTS))
        return self.add([*(self.geometric(a, b) or even), *self._breaks(a, b)])

    def surround(self, place: fmpq) -> bool:
        """Add the neighbours of a place: a formula with roundings has many valleys side by side."""
        steps = [step for _, step in self._lines if step is not None]
        near = [x for step in steps for x in self._breaks(place - step * _MOST_STEPS / 2, None)]
        if self.whole:
            reach = 4 if self.costly else 256
            near += [place + k for k in range(-reach, reach + 1)]
        return self.add(near)

    def geometric(self, a: fmpq, b: fmpq) -> list[fmpq]:
        """Geometrically spaced places between two that differ by orders of magnitude."""
        for anchor in (self.interval.low, self.interval.high, fmpq(0)):
            if anchor is not None and (a - anchor) * (b - anchor) > 0:
                near, far = sorted(_octave(x - anchor) for x in (a, b))
                if far - near > 2:
                    side, stride = 1 if a > anchor else -1, -((near - far) // _PARTS)
                    return [anchor + side * fmpq(2) ** k for k in range(near + 1, far, stride)]
        return []

    def _grid(self, scale: float) -> Iterator[fmpq]:
        low, high = self.interval.low, self.interval.high
        across = (low is None or low < 0) and (high is None or high > 0)
        yield from (end for end in (low, high, fmpq(0)) if end is not None)
        for a, b in [(low, fmpq(0)), (fmpq(0), high)] if across else [(low, high)]:
            if self.whole:
                offsets = count_offsets(scale, self.costly)
                for side, end in ((1, a), (-1, b)):
                    yield from () if end is None else (end + side * k for k in offsets)
            else:
                unit = abs(a) if a and b is None else 1
                factors = (fmpq(*g.as_integer_ratio()) for g in growth_factors(scale, self.costly))
                yield from (between(a, b, unit * g) for g in factors)
            if a is not None and b is not None:
                count = 2 * _PARTS if self.costly else 16 * _PARTS
                even = (a + (b - a) * k / count for k in range(1, count))
                yield from (fmpq(x.floor()) if self.whole else x for x in even)

    def _beyond(self, toward: int) -> list[fmpq]:
        end, last = self.interval.end(toward), self.outermost(toward).place
        start = self.interval.end(-toward) or fmpq(0)
        if self.whole:
            far = abs(last - start)
            if end is not None or far >= (REACH if self.costly else _CHEAP_REACH):
                return []
            return [last + toward * ((far * k / 2).floor() + 1) for k in (1, 2)]
        if last == end:
            return []
        outward = 1 if end is None else -1
        distance = abs(last - (start if end is None else end))
        octave = outward * _octave(distance) if distance else 0
        if octave >= _FARTHEST_OCTAVE:
            return []
        factors = (fmpq(2) ** (k * max(1, octave // 6)) for k in (1, 2, 3))
        if end is None:
            return [start + toward * (distance or 1) * g for g in factors]
        return [end - toward * distance / g for g in factors]

    @cached_property
    def _lines(self) -> list[tuple[fmpq, fmpq | None]]:
        """The places where the formula changes its case, with the period of each that repeats."""
        lines = [(place, sympy.S.Zero) for place in kinks(self.expr, self.x)]
        for rounded in self.expr.atoms(sympy.floor, sympy.ceiling):
            inner = rounded.args[0]
            if not is_costly(inner) and (slope := inner.diff(self.x)) != 0:
                lines.append((-inner.xreplace({self.x: sympy.S.Zero}) / slope, 1 / slope))
        known = (sympy.Tuple(*line).xreplace(self.values) for line in lines)
        exact = sorted((a, abs(b)) for a, b in known if a.is_Rational and b.is_Rational)
        return [(as_fmpq(place), as_fmpq(step) or None) for place, step in exact]

    def _breaks(self, a: fmpq | None, b: fmpq | None) -> Iterator[fmpq]:
        """The first places from `a` on at which the formula may jump, and their neighbours."""
        for start, step in self._lines:
            places = [start]
            if step is not None:
                first = (((a or 0) - start) / step).ceil()
                places = [start + (first + k) * step for k in range(_MOST_STEPS)]
            for x in (x for x in places if (a is None or a <= x) and (b is None or x <= b)):
                if self.whole:
                    yield from (fmpq(x.floor() + k) for k in (-1, 0, 1))
                else:
                    yield from (x + k * (abs(x) or fmpq(1)) / 2**30 for k in (-1, 0, 1))

    def evaluated(self, places: list[fmpq]) -> list[Sample]:
        """Samples at those of the places where the formula has a value."""
        pairs = zip(places, self._in_doubles(places), strict=True)
        return [sample for x, quick in pairs if (sample := quick or self._precisely(x))]

    def _in_doubles(self, places: list[fmpq]) -> list[Sample | None]:
        doubles = np.array([int(x.p) / int(x.q) for x in places])
        exact = [y.as_integer_ratio() == (x.p, x.q) for x, y in zip(places, doubles, strict=True)]
        given = {x: rational(value) for x, value in self.values.items()}
        given[self.x] = doubles, np.where(exact, 0.0, UNIT * abs(doubles))
        with np.errstate(all="ignore"):
            try:
                found = Arrays(given).bounded(self.expr)
            except QsymError:
                found = math.nan, math.nan
            value, error = (np.broadcast_to(part, doubles.shape) for part in found)
            room = 1e-7 * abs(value)
            if self.level is not None:
                room = np.maximum(1e-9 * abs(value), 1e-3 * abs(value - self.level))
            good = np.isfinite(value) & (value.imag == 0) & (error <= room + 1e-300)
        rows = zip(places, good, value.real.tolist(), error.tolist(), strict=True)
        return [_sample(x, y, e) if fine else None for x, fine, y, e in rows]

    def _precisely(self, place: fmpq) -> Sample | None:
        try:
            value = value_at(self.expr, {**self.values, self.x: as_rational(place)}, 13)
        except (ModelError, NoConvergence, TooLarge) as failure:
            self._failure = failure
            return None
        return None if value.imag else _sample(place, float(min(max(value, -1e300), 1e300)), 1e-300)


def _sample(place: fmpq, value: float, error: float) -> Sample:
    return Sample(place, value, 2 * error + NOISE * abs(value))


def _octave(x: fmpq) -> int:
    return int(x.p.bit_length()) - int(x.q.bit_length())


def simplest_between(a: fmpq, b: fmpq) -> fmpq:
    """The fraction with the least denominator in [a, b], by continued fractions."""
    whole = fmpq(a.ceil())
    if whole <= b:
        return fmpq(0) if a <= 0 <= b else whole
    return whole - 1 + 1 / simplest_between(1 / (b - whole + 1), 1 / (a - whole + 1))
