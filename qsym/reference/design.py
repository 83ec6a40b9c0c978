"""Design questions on a reference solution, answered by differences and by searching.

A search starts at the answer that is to be checked. So it finds a better answer nearby, but it does
not prove that there is none far away.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from qsym.reference.value import NoReference, Value

ELIMINATING = ("solve", "largest", "smallest", "minimize", "maximize")
"""The questions whose answer is a value of the variable."""
QUESTIONS = ("derivative", "elasticity", *ELIMINATING)
_STEP = 1e-3
"""The relative step of a real variable."""
_REACH = 12
"""How many whole numbers on each side of an optimum are tried."""


@dataclass(frozen=True)
class Curve:
    """A measure as a function of one parameter, which is `whole` if it is a count."""

    function: Callable[[float], Value]
    whole: bool

    def __call__(self, x: float) -> Value:
        value = self.function(x)
        if value.simulated:
            raise NoReference("A simulation is too coarse for a design question.")
        return replace(value, error=value.error + 1e-10 * abs(value.number))

    def derivative(self, x: float, order: int = 1) -> Value:
        """A central difference. Its error is the change when the step is doubled or one-sided."""
        if order not in (1, 2) or x == 0:
            raise NoReference("Differences give only the first two derivatives, away from 0.")
        h = abs(x) * _STEP * order**3
        values = [self(x + k * h) for k in range(-2, 3)]
        y = [value.number for value in values]
        for _ in range(order):
            y = [(b - a) / h for a, b in zip(y, y[1:], strict=False)]
        middle = y[1:-1]
        noise = 2**order * max(value.error for value in values) / h**order
        return Value(sum(middle) / len(middle), max(y) - min(y) + noise, values[2].method)

    def elasticity(self, x: float) -> Value:
        slope, value = self.derivative(x), self(x)
        scale = x / value.number
        error = abs(scale) * (slope.error + abs(slope.number * value.error / value.number))
        return Value(slope.number * scale, error, slope.method)

    def solve(self, start: float, target: float) -> Value:
        """A place near the start where the curve crosses the target."""
        if self.whole:
            raise NoReference("A count seldom meets a target exactly.")
        for width in (1e-5, _STEP, 0.03, 0.2, 0.6):
            low, high = self(start * (1 - width)), self(start * (1 + width))
            if _side(low, target) * _side(high, target) < 0:
                return self._bisected(start * (1 - width), start * (1 + width), low, target)
        raise NoReference("The curve does not cross the target near the answer.")

    def _bisected(self, low: float, high: float, at_low: Value, target: float) -> Value:
        while abs(high - low) > 3e-5 * abs(high):
            middle = (low + high) / 2
            if not (side := _side(self(middle), target)):
                break
            low, high = (middle, high) if side == _side(at_low, target) else (low, middle)
        return Value((low + high) / 2, abs(high - low) / 2, at_low.method)

    def largest(self, start: float, **target: float | None) -> Value:
        return self._last_to_meet(start, 1, **target)

    def smallest(self, start: float, **target: float | None) -> Value:
        return self._last_to_meet(start, -1, **target)

    def _last_to_meet(
        self, start: float, way: int, at_most: float | None = None, at_least: float | None = None
    ) -> Value:
        """The last value that meets the target, going up (`way` 1) or down (−1)."""
        target, failing = (at_least, -1) if at_most is None else (at_most, 1)
        assert target is not None
        if not self.whole:
            return self.solve(start, target)
        n = round(start)
        for _ in range(_REACH):
            if _side(self(n), target) == failing:
                n -= way
            elif self._exists(n + way) and _side(self(n + way), target) == -failing:
                n += way
            else:
                return Value(n, 0, self(n).method)
        raise NoReference("The target is not met near the answer.")

    def minimize(self, start: float) -> Value:
        return self._best(start, 1)

    def maximize(self, start: float) -> Value:
        return self._best(start, -1)

    def _best(self, start: float, sign: int) -> Value:
        """The start, unless a place near it is clearly better."""
        factors = (0.5, 0.8, 0.95, 1 - 5 * _STEP, 1 + 5 * _STEP, 1.05, 1.25, 2)
        nearby = [start * factor for factor in factors]
        if self.whole:
            nearby = [round(start) + k for k in range(-_REACH, _REACH + 1) if k]
        place, best = start, self(start)
        for x in filter(self._exists, nearby):
            value = self(x)
            if sign * (best.number - value.number) > best.error + value.error:
                place, best = x, value
        return Value(place, 0, best.method)

    def _exists(self, x: float) -> bool:
        try:
            return math.isfinite(self(x).number)
        except NoReference:
            return False


def _side(value: Value, target: float) -> int:
    """1 above the target, −1 below it, and 0 if the error leaves that open."""
    return (value.number - value.error > target) - (value.number + value.error < target)
