"""The results of the recursions as SymPy objects: G(n), throughputs and stretches."""

from __future__ import annotations

from typing import Any

import sympy

from qsym.algebra.names import quote
from qsym.algebra.special import Array
from qsym.networks.recursions import poles
from qsym.networks.recursions.layout import Layout
from qsym.networks.recursions.solved import APPROXIMATE, Solved

OUTSIDER = -1
"""In place of a class: a job that does not belong to the closed population."""
_CONSTANT_LEGEND = ("$G(n)$ is the normalising constant for the population $n$.",)
_SOURCES = {
    "mva": "mean-value analysis",
    "schweitzer": "Schweitzer's approximation",
    "linearizer": "the Linearizer approximation",
}


class Ratio(Solved):
    """A quantity that, by an exact method, is a product of powers of normalising constants."""

    def as_constants(self) -> list[tuple[Layout, Any, int]] | None:
        """The layouts and populations of those constants, with their powers."""
        raise NotImplementedError

    def _eval_derivative(self, x: sympy.Symbol) -> sympy.Expr | None:
        """By demands only."""
        others = sympy.Tuple(self.population, *self.layout.speeds)
        if self.method in APPROXIMATE or x in others.free_symbols:
            return None
        ratio = self.as_constants()
        return ratio and self * sympy.Add(*(k * _log_slope(part, n, x) for part, n, k in ratio))

    def _fewer(self, r: Any) -> list[sympy.Expr]:
        return [sympy.Max(n - 1, 0) if s == r else n for s, n in enumerate(self.population)]

    def _called(self, letter: str) -> tuple[Any, ...]:
        return (f"{letter}({', '.join('#' * len(self.population))})", *self.population)

    def _source(self) -> str:
        return _SOURCES.get(self.method, self.method)


class Constant(Ratio):
    """The normalising constant G(n). Its method is "convolution"."""

    def read(self, solution: Any) -> Array:
        return solution.constant()

    def as_constants(self) -> list[tuple[Layout, Any, int]]:
        return [(self.layout, self.population, 1)]

    def by_poles(self) -> sympy.Expr:
        return poles.constant(self.layout, self.population[0])

    def notation(self) -> tuple[Any, ...]:
        return self._called("G")

    def legend(self) -> tuple[Any, ...]:
        return _CONSTANT_LEGEND


class Throughput(Ratio):
    """About a class: its cycles per unit of time."""

    def _eval_is_extended_positive(self) -> bool | None:
        return self.population[self.args[3]].is_positive

    def read(self, solution: Any) -> Array:
        return solution.throughput(int(self.args[3]))

    def sensitivity(self, value: Array, jobs: Array) -> Array:
        plain = len(self.population) == 1 and not self.layout.varying
        return 2 + 2 * jobs**0.5 * (not plain)

    def as_constants(self) -> list[tuple[Layout, Any, int]]:
        return [(self.layout, self._fewer(self.args[3]), 1), (self.layout, self.population, -1)]

    def by_poles(self) -> sympy.Expr:
        (n,) = self.population
        value = poles.ratio(poles.constant(self.layout, n - 1), poles.constant(self.layout, n))
        return value if n.is_positive else sympy.Piecewise((value, n > 0), (0, True))

    def notation(self) -> tuple[Any, ...] | sympy.Expr:
        if self.method in APPROXIMATE:
            return self._called("X" if len(self.population) == 1 else f"X_{{{self.args[3] + 1}}}")
        fewer = [n - int(r == self.args[3]) for r, n in enumerate(self.population)]
        return Constant(self.layout, fewer, "") / Constant(self.layout, self.population, "")

    def legend(self) -> tuple[Any, ...]:
        if self.method not in APPROXIMATE:
            return _CONSTANT_LEGEND
        if len(self.population) == 1:
            return (f"$X(n)$ is the throughput with $n$ jobs, by {self._source()}.",)
        return (f"$X_r(n)$ is the throughput of the $r$-th closed class, by {self._source()}.",)


class Stretch(Ratio):
    """About a station that is no delay, and a class: the sojourn time over the service time."""

    is_positive = True

    def read(self, solution: Any) -> Array:
        return solution.stretch(int(self.args[3]), int(self.args[4]) % (len(self.population) + 1))

    def sensitivity(self, value: Array, jobs: Array) -> Array:
        """The variance of the number at the station, over its mean."""
        import numpy as np

        speed = self.layout.speeds[self.args[3]]
        if isinstance(speed, sympy.Integer):
            alone = not self.layout.varying and len(self.population) == 1
            spread = np.minimum(value, jobs + 1 - value) if alone else value * int(speed)
            return 2 + np.minimum(jobs / 3, 2 * spread)
        return 2 + jobs / 3

    def as_constants(self) -> list[tuple[Layout, Any, int]] | None:
        """At a single server, 1 + N_i(n) is G(n) with the station twice, over G(n)."""
        layout, i, found = self.layout, int(self.args[3]), self._fewer(self.args[4])
        doubled = layout.taking([*range(len(layout.names)), i])
        return None if i in layout.varying else [(doubled, found, 1), (layout, found, -1)]

    def by_poles(self) -> sympy.Expr:
        return poles.ratio(
            *(poles.constant(part, n) for part, (n,), _ in self.as_constants() or ())
        )

    def notation(self) -> tuple[Any, ...]:
        i, r = self.args[3:]
        suffix = ",open" if r == OUTSIDER else f",{r + 1}" if len(self.population) > 1 else ""
        return self._called(f"sigma_{{{quote(self.layout.names[i])}{suffix}}}")

    def legend(self) -> tuple[Any, ...]:
        return (
            "$sigma_i(n)$ is the sojourn time at station $i$ over the service time, with the "
            f"population $n$, by {self._source()}.",
        )


class Excess(Stretch):
    """The exact stretch less 1 at a number of servers, evaluated without that subtraction."""

    is_positive = None  # type: ignore[assignment]

    @property
    def _stretch(self) -> Stretch:
        return Stretch(*self.args)

    def read(self, solution: Any) -> Array:
        return solution.excess(int(self.args[3]), int(self.args[4]) % (len(self.population) + 1))

    def sensitivity(self, value: Array, jobs: Array) -> Array:
        speed = self.layout.speeds[self.args[3]]
        return super().sensitivity(1 + value, jobs) + (int(speed) if speed.is_Integer else jobs)

    def closed_form(self) -> sympy.Expr | None:
        form = self._stretch.closed_form()
        return None if form is None else form - 1

    def _eval_derivative(self, x: sympy.Symbol) -> sympy.Expr | None:
        return self._stretch._eval_derivative(x)

    def notation(self) -> Any:
        return self._stretch - 1


def _log_slope(layout: Layout, population: Any, x: sympy.Symbol) -> sympy.Expr:
    """The derivative of ln G. By a demand, it is the mean number there over that demand."""
    method, terms = "convolution" if layout.varying else "mva", []
    for i, row in enumerate(layout.demands):
        for r, demand in enumerate(row):
            if demand.has(x):
                stretch = 1 if i in layout.delays else Stretch(layout, population, method, i, r)
                terms.append(demand.diff(x) * stretch * Throughput(layout, population, method, r))
    return sympy.Add(*terms)
