"""How a formula moves as one symbol runs over its range: by a proof, or else on a grid."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby, islice
from typing import Any

import sympy

from qsym.algebra.conditions import relations
from qsym.algebra.exact import exact
from qsym.algebra.precise import value_at
from qsym.algebra.region import Values, sign
from qsym.algebra.size import is_short
from qsym.algebra.special import Special
from qsym.algebra.tidy import tidy
from qsym.errors import QsymError
from qsym.formula.design.question import Question, is_workable, trials
from qsym.formula.design.ranges import Range

_NOISE = 3e-10
_TRIALS = 4
_SHOWN_PARTS = 80
_COUNTS = [*range(24), *(round(24 * 1.3**k) for k in range(41))]
_POWERS = sorted({*(k / 2 for k in range(-20, 21)), *range(-40, 41)})
"""Places on the logarithmic scale of a range, to the base 2."""
_LEAST_COUNT, _MOST_COSTLY_COUNT, _LEAST_POWER = 340, 20_000, 10


@dataclass(frozen=True)
class Scan:
    """Values on a grid over the range."""

    places: list[float]
    values: list[float]

    @property
    def moves(self) -> tuple[int, ...]:
        """1 for each rise and -1 for each fall, in order: (-1, 1) is a single valley."""
        pairs = zip(self.values, self.values[1:], strict=False)
        signs = (1 if b > a else -1 for a, b in pairs if not math.isclose(a, b, rel_tol=_NOISE))
        return tuple(side for side, _ in groupby(signs))


def proved_slope(question: Question) -> sympy.Expr | None:
    """The derivative, if it has one sign all over the range."""
    f = question.closed
    rough = (Special, sympy.Piecewise, sympy.Min, sympy.Max, sympy.floor, sympy.ceiling)
    if question.x.is_integer or f.has(*rough) or not is_workable(f):
        return None
    slope = tidy(f.diff(question.x), question.region)
    return slope if is_short(slope, _SHOWN_PARTS) and sign(slope, question.region) else None


def scans(question: Question, span: Range) -> Iterator[Scan]:
    """A scan for each of a few choices of the other symbols."""
    x, exprs = question.x, (question.value, span.low.value, span.high.value)
    choices = trials(exprs, relations(span.conditions), but=x)
    for (f, *ends), point in islice(choices, _TRIALS):
        low, high = (float(value_at(end, point).real) for end in ends)
        yield _scan(f, x, point, _grid(x, low, high, _reach(question)))


def _reach(question: Question) -> float:
    """How far the grid goes, as a factor or a count.

    Special objects are costly far out. A model's own measure is followed a short way, and a sum
    of them, such as a profit, until well past the numbers in it, which is where it may turn.
    """
    f = question.value
    if not (f.has(Special) or question.x.is_integer and f.has(sympy.Sum, sympy.Product)):
        return math.inf
    numbers = () if question.is_named else f.atoms(sympy.Rational) - {sympy.S.Zero}
    reach = 8 * float(max((max(abs(n), 1 / abs(n)) for n in numbers), default=1))
    return min(reach, _MOST_COSTLY_COUNT) if question.x.is_integer else reach


def _grid(x: sympy.Symbol, low: float, high: float, reach: float) -> list[float]:
    if x.is_integer:
        inside = [low + k for k in _COUNTS if k <= max(reach, _LEAST_COUNT) and low + k < high]
        return inside + [high] * (high < low + max(reach, 10**4))
    grown = [2.0**u for u in _POWERS if abs(u) <= max(math.log2(reach), _LEAST_POWER)]
    if low == -math.inf:
        return [(g if high == math.inf else high) - 1 / g for g in grown]
    if high == math.inf:
        return [low + (abs(low) or 1) * g for g in grown]
    return [(low + high * g) / (1 + g) for g in grown]


def _scan(f: sympy.Expr, x: sympy.Symbol, point: Values, places: list[float]) -> Scan:
    from qsym.numeric.function import CompiledFunction
    from qsym.numeric.guard import Task

    function = CompiledFunction(Task((x, *point), (f,), (), False), None, "scan", "")
    try:
        values = list(function(places, *point.values()))
    except QsymError:
        values = [_or_nan(function, place, *point.values()) for place in places]
    kept = [(p, float(v)) for p, v in zip(places, values, strict=True) if math.isfinite(v)]
    return Scan([p for p, _ in kept], [v for _, v in kept])


def _or_nan(function: Any, *arguments: Any) -> float:
    try:
        return function(*arguments)
    except QsymError:
        return math.nan


def around(scan: Scan, first: int, last: int, span: Range) -> Range:
    """The part of the range between two places of the grid; past the grid, to its own end."""
    return span.between(
        *(exact(scan.places[i]) if 0 <= i < len(scan.places) else None for i in (first, last))
    )
