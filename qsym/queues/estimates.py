"""What a simulation hands to users: numbers with confidence intervals, and tables of them."""

from __future__ import annotations

import math
import sys
import traceback
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from itertools import takewhile
from typing import Any

from qsym.algebra.exact import exact
from qsym.errors import ModelError, NoConvergence
from qsym.formula import Table
from qsym.formula.render.page import Displayed, Grid, Page, Paragraph, literal
from qsym.reference.value import NoReference, Value


@dataclass(frozen=True, repr=False)
class Estimate(Displayed):
    """A simulated value, given by `float()`, and its 95% confidence interval.

    Attributes:
        low: The lower end of the interval.
        high: The upper end.
        warning: Why the interval is not to be trusted, or an empty string.
    """

    _number: float
    low: float
    high: float
    warning: str = ""

    def __float__(self) -> float:
        return self._number

    def __contains__(self, value: Any) -> bool:
        return self.low <= float(value) <= self.high

    def __format__(self, spec: str) -> str:
        return format(self._number, spec) if spec else str(self)

    def _page(self) -> Page:
        """Two digits of the half-width are shown, and the value to the same place."""
        number, error = self._number, max(self.high - self._number, self._number - self.low)
        shown = f"{number:g}"
        if error > 0:
            leading = math.floor(math.log10(max(number, error)))
            power = 0 if -4 <= leading < 7 else leading
            places = max(0, 1 + power - math.floor(math.log10(error)))
            shown = " ± ".join(f"{x / 10.0**power:.{places}f}" for x in (number, error))
            shown = f"({shown})e{power}" if power else shown
        return [Paragraph(shown + " (unreliable)" * bool(self.warning))]


def estimate(measure: Callable[..., Value], *arguments: Any, at_most: float = math.inf) -> Estimate:
    """Ask the simulator, and warn if the interval is unsound."""
    found = answer(_quiet_estimate, measure, arguments, at_most)
    if found.warning:
        warn(f"The confidence interval is not to be trusted. {found.warning}")
    return found


def cell(measure: Callable[..., Value], *arguments: Any, at_most: float = math.inf) -> Any:
    """An estimate for a table, which shows the warnings itself."""
    try:
        return _quiet_estimate(measure, arguments, at_most)
    except NoReference:
        return "not observed"


def answer(question: Callable[..., Any], *arguments: Any) -> Any:
    """What the simulator returns, with its refusal as one of qsym's errors."""
    try:
        return question(*arguments)
    except NoReference as reason:
        raise NoConvergence(f"The simulation has no estimate. {reason}") from None


def _quiet_estimate(measure: Callable[..., Value], arguments: Any, at_most: float) -> Estimate:
    from qsym.reference.simulation.estimates import despite_doubt  # It loads NumPy.

    value, doubt = despite_doubt(measure, *arguments)
    number = min(value.number, at_most)
    low, high = max(number - value.error, 0.0), min(number + value.error, at_most)
    return Estimate(number, low, high, doubt)


def warn(message: str) -> None:
    """Warn at the user's own line."""
    modules = (
        frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(sys._getframe())
    )
    depth = sum(1 for _ in takewhile(lambda name: name.startswith("qsym."), modules))
    warnings.warn(message, RuntimeWarning, stacklevel=depth + 1)


def finite_number(value: Any, what: str) -> float:
    number = exact(value, what)
    if not (number.is_number and number.is_finite):
        raise ModelError(f"In a simulation, {what} must be a finite number, not {value}.")
    return float(number)


class Estimates(Table):
    """A table of estimates. Below it are the reasons to distrust any of them."""

    def _page(self) -> Page:
        found = [x for row in self.rows for x in row if isinstance(x, Estimate)]
        notes = dict.fromkeys(f"Unreliable: {x.warning}" for x in found if x.warning)
        grid = Grid(self.header, [[literal(x) for x in row] for row in self.rows])
        return [Paragraph(literal(self.title)), grid, *map(Paragraph, notes)]


class SimulatedDistribution(Displayed):
    """The distribution of a time or a number in a simulation. Each measure is an estimate."""

    def __init__(self, observed: Any, title: str) -> None:
        self._observed, self._title = observed, title

    def mean(self) -> Estimate:
        """E[X]."""
        return estimate(self._observed.mean)

    def moment(self, k: Any) -> Estimate:
        """E[X^k]."""
        if (order := finite_number(k, "the order of a moment")) < 0:
            raise ModelError(f"The order of a moment must not be negative, but is {k}.")
        return estimate(self._observed.moment, order)

    def variance(self) -> Estimate:
        """E[X²] − E[X]²."""
        return estimate(self._observed.variance)

    def cdf(self, t: Any) -> Estimate:
        """P(X ≤ t)."""
        return estimate(self._observed.cdf, finite_number(t, "the argument"), at_most=1.0)

    def sf(self, t: Any) -> Estimate:
        """P(X > t)."""
        return estimate(self._observed.sf, finite_number(t, "the argument"), at_most=1.0)

    def pmf(self, n: Any) -> Estimate:
        """P(X = n)."""
        return estimate(self._observed.pmf, finite_number(n, "the argument"), at_most=1.0)

    def quantile(self, p: Any) -> Estimate:
        """The least t with P(X ≤ t) ≥ p."""
        if not 0 < (level := finite_number(p, "the level of a quantile")) < 1:
            raise ModelError(f"The level of a quantile must lie between 0 and 1, not at {p}.")
        return estimate(self._observed.quantile, level)

    def summary(self) -> Table:
        """The mean, the variance and some quantiles."""
        rows = [(m, cell(getattr(self._observed, m))) for m in ("mean", "variance")]
        for p in (0.5, 0.9, 0.99):
            rows.append((f"quantile({p})", cell(self._observed.quantile, p)))
        return Estimates(("Measure", "Value"), rows, self._title)

    def _page(self) -> Page:
        return self.summary()._page()
