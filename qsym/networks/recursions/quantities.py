"""The quantities of a closed network as SymPy objects, which run a recursion when evaluated."""

from __future__ import annotations

from typing import Any

import sympy
from flint import fmpq
from sympy.core.symbol import Str

from qsym.algebra.arithmetic import Number
from qsym.algebra.memo import cached_property
from qsym.algebra.names import quote
from qsym.algebra.precise import Point
from qsym.algebra.special import UNIT, Array, Floats, Special
from qsym.errors import ModelError
from qsym.networks.recursions import poles
from qsym.networks.recursions.layout import (
    APPROXIMATE,
    TEXTBOOK,
    CycleRate,
    NetworkLayout,
    speed_product,
    terms,
    work,
)
from qsym.numeric import quick_value

_COSTLY_WORK = 10_000
_QUICK_BITS = 36
_READABLE_TERMS = 200
OUTSIDER = -1
"""In place of a class: a job that does not belong to the closed population."""
_CONSTANT_LEGEND = ("$G(n)$ is the normalising constant for the population $n$.",)
_SOURCES = {
    "mva": "mean-value analysis",
    "schweitzer": "Schweitzer's approximation",
    "linearizer": "the Linearizer approximation",
}


class ClosedQuantity(Special):
    """A quantity of a closed network. Its arguments are a `NetworkLayout`, the population by
    class, the method, and then the station or class that it is about.

    Every method but the approximations gives the same value. On doubles and balls, "mva" with
    load-dependent stations runs as convolution, which never subtracts.
    """

    is_nonnegative = is_finite = True
    opaque = True

    def __new__(cls, layout: NetworkLayout, population: Any, method: Any, *about: Any) -> Any:
        method = Str(method) if isinstance(method, str) else method
        return super().__new__(cls, layout, population, method, *about)

    @property
    def layout(self) -> NetworkLayout:
        return self.args[0]

    @property
    def population(self) -> sympy.Tuple:
        return self.args[1]

    @property
    def method(self) -> str:
        return self.args[2].name

    @cached_property
    def _symbols(self) -> frozenset[sympy.Symbol]:
        return frozenset().union(*(arg.free_symbols for arg in self.args))

    @property
    def free_symbols(self) -> set[sympy.Symbol]:
        return set(self._symbols)

    @property
    def lengthy(self) -> bool:
        """Whether it is known to be too long to read when written out. Numerical demands and
        factorials add a few digits to each term for each job."""
        jobs = [int(n) for n in self.population if n.is_Integer]
        known = len(jobs) == len(self.population) and bool(self.layout.free_symbols)
        bare = all(x == 1 for x in self.layout.speeds) and all(
            d.as_coeff_Mul()[0] in (0, 1) for row in self.layout.demands for d in row
        )
        return known and terms(self.layout, jobs) * (1 if bare else 2 * sum(jobs)) > _READABLE_TERMS

    def _eval_is_extended_positive(self) -> bool | None:
        """Unknown. SymPy's default would compute the value to find out."""
        return None

    def _eval_evalf(self, prec: int) -> sympy.Expr | None:
        quick = quick_value(self, {}) if prec <= _QUICK_BITS and not self._symbols else None
        return super()._eval_evalf(prec) if quick is None else sympy.Float(quick, precision=prec)

    def read(self, solution: Any) -> Array:
        """Its values in a solution."""
        raise NotImplementedError

    def sensitivity(self, value: Array, jobs: Array) -> Array:
        """The factor by which a relative error in the demands can be magnified in the value."""
        return jobs

    def by_poles(self) -> sympy.Expr:
        """Its value for one class and any population, if the stations are single servers."""
        raise NotImplementedError

    def costly(self, at: Point) -> bool:
        jobs = [at.integer(n) for n in self.population]
        return self.method in APPROXIMATE or work(self.layout, jobs) > _COSTLY_WORK

    def eval_arb(self, at: Point) -> Number:
        solution, ball = self._solved_at(at)
        return ball(self.read(solution)[0])

    def _solved_at(self, at: Point) -> tuple[Any, Any]:
        from qsym.networks.recursions.balls import solved_at

        return solved_at(at, self.layout, tuple(map(at.integer, self.population)), self.method)

    def eval_float(self, at: Floats) -> tuple[Array, Array]:
        points = self._points(at)
        value = points.collect(self.read)
        return value, self._error(points, value)

    def _points(self, at: Floats) -> Any:
        from qsym.networks.recursions.doubles import NetworkPoints

        return at.shared(
            self.args[:3], lambda: NetworkPoints(at, self.layout, self.population, self.method)
        )

    def _error(self, points: Any, value: Array) -> Array:
        """A bound on the relative error: that of the inputs, magnified, plus random rounding."""
        if self.method in APPROXIMATE:
            errors = points.collect(lambda solution: solution.errors)
            return errors * (1 + points.error / (16 * UNIT)) + (points.jobs * UNIT >= 1)
        rounding = UNIT * (4 * points.jobs**0.5 + len(self.layout.names) + 8)
        return (points.error + UNIT) * self.sensitivity(value, points.jobs) + rounding

    def closed_form(self) -> sympy.Expr | None:
        if self.method in APPROXIMATE:
            return None
        if not all(n.is_Integer for n in self.population):
            return self.by_poles() if poles.has_poles_only(self.layout) else None
        return self._written_out(tuple(map(int, self.population)))

    def _written_out(self, jobs: tuple[int, ...]) -> sympy.Expr | None:
        from qsym.networks.recursions.rationals import solved_exactly

        try:
            solved = solved_exactly(self.layout, jobs, self.method)
            return solved and solved[1](self.read(solved[0])[0])
        except ZeroDivisionError:
            raise ModelError(
                "With these values some jobs need no service at any station, so they would "
                "circulate infinitely fast."
            ) from None

    def _sympystr(self, printer: Any) -> str:
        parts = printer.stringify((*self.args[3:], *self.population), ", ")
        return f"{type(self).__name__}({parts})"


class RatioOfConstants(ClosedQuantity):
    """A quantity that, by an exact method, is a product of powers of normalising constants."""

    def as_constants(self) -> list[tuple[NetworkLayout, Any, int]] | None:
        """The layouts and populations of those constants, with their powers."""
        raise NotImplementedError

    def _eval_derivative(self, x: sympy.Symbol) -> sympy.Expr | None:
        """Only derivatives with respect to the demands are known."""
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


class Constant(RatioOfConstants):
    """The normalising constant G(n). Its method is "convolution"."""

    def read(self, solution: Any) -> Array:
        return solution.constant()

    def as_constants(self) -> list[tuple[NetworkLayout, Any, int]]:
        return [(self.layout, self.population, 1)]

    def by_poles(self) -> sympy.Expr:
        return poles.constant(self.layout, self.population[0])

    def notation(self) -> tuple[Any, ...]:
        return self._called("G")

    def legend(self) -> tuple[Any, ...]:
        return _CONSTANT_LEGEND


class Throughput(RatioOfConstants, CycleRate):
    """The cycles per unit of time of one class, which is the last argument."""

    def _eval_is_extended_positive(self) -> bool | None:
        return self.population[self.args[3]].is_positive

    def read(self, solution: Any) -> Array:
        return solution.throughput(int(self.args[3]))

    def sensitivity(self, value: Array, jobs: Array) -> Array:
        plain = len(self.population) == 1 and not self.layout.varying
        return 2 + 2 * jobs**0.5 * (not plain)

    def as_constants(self) -> list[tuple[NetworkLayout, Any, int]]:
        return [(self.layout, self._fewer(self.args[3]), 1), (self.layout, self.population, -1)]

    def by_poles(self) -> sympy.Expr:
        (n,) = self.population
        value = poles.ratio(poles.constant(self.layout, n - 1), poles.constant(self.layout, n))
        return value if n.is_positive else sympy.Piecewise((value, n > 0), (0, True))

    def final_value(self, x: sympy.Symbol, region: Any) -> tuple[sympy.Expr, str] | None:
        layout = self.layout
        if self.population != (x,) or layout.has(x) or self.method in APPROXIMATE:
            return None
        stations = [(layout.demands[i][0], layout.speeds[i]) for i in layout.queues]
        if not stations or any(isinstance(c, sympy.Tuple | sympy.Lambda) for _, c in stations):
            return None
        theorem = "The bottleneck, which has the largest demand per server, becomes saturated."
        return 1 / sympy.Max(*(demand / servers for demand, servers in stations)), theorem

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


class StretchFactor(RatioOfConstants):
    """The sojourn time over the service time. The last arguments are a queue and a class."""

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

    def as_constants(self) -> list[tuple[NetworkLayout, Any, int]] | None:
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


class Excess(StretchFactor):
    """The exact stretch factor less 1 at a station with servers, computed without subtracting."""

    is_positive = None  # type: ignore[assignment]

    @property
    def _stretch(self) -> StretchFactor:
        return StretchFactor(*self.args)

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


def _log_slope(layout: NetworkLayout, population: Any, x: sympy.Symbol) -> sympy.Expr:
    """The derivative of ln G. By a demand, it is the mean number there over that demand."""
    method, terms = "convolution" if layout.varying else "mva", []
    for i, row in enumerate(layout.demands):
        for r, demand in enumerate(row):
            if demand.has(x):
                stretch = (
                    1 if i in layout.delays else StretchFactor(layout, population, method, i, r)
                )
                terms.append(demand.diff(x) * stretch * Throughput(layout, population, method, r))
    return sympy.Add(*terms)


class MarginalProbability(ClosedQuantity):
    """P(N = k), P(N ≤ k) or P(N > k) for the number N at a station, always by convolution.

    The last arguments are the station, the relation (0, −1 or 1 in that order) and k.
    """

    def eval_arb(self, at: Point) -> Number:
        solution, ball = self._solved_at(at)
        return ball(
            fmpq(0) + self._part(solution.marginal(int(self.args[3]), 0), at.integer(self.args[5]))
        )

    def _part(self, pmf: Array, k: int) -> Any:
        start, end = {0: (k, k + 1), -1: (0, k + 1), 1: (k + 1, len(pmf))}[int(self.args[4])]
        return sum(pmf[max(start, 0) : max(end, 0)], pmf[0] * 0)

    def eval_float(self, at: Floats) -> tuple[Array, Array]:
        import numpy as np

        points, k, side = self._points(at), np.rint(at(self.args[5])), int(self.args[4])
        places = np.arange(len(points.populations)).reshape(points.shape)
        places, k = np.broadcast_arrays(places, k)
        value = np.empty(k.shape)
        for chosen, solution in points.solutions():
            for w, place in enumerate(range(len(points.populations))[chosen]):
                pmf = np.pad(solution.marginal(int(self.args[3]), w), 1)
                if side:
                    pmf = pmf.cumsum() if side < 0 else np.append(pmf[:0:-1].cumsum()[::-1], 0)
                here = places == place
                value[here] = pmf[np.clip(k[here] + 1, 0, len(pmf) - 1).astype(int)]
        value = np.minimum(value, 1)
        return value, self._error(points, value)

    def sensitivity(self, value: Array, jobs: Array) -> Array:
        return 2 + jobs / 2

    def _written_out(self, jobs: tuple[int, ...]) -> sympy.Expr | None:
        from qsym.networks.recursions.rationals import solved_exactly

        i, side, k = self.args[3:]
        solved = (k.is_Integer or sum(jobs) <= 12) and solved_exactly(
            self.layout, jobs, self.method
        )
        if not solved:
            return None
        pmf, back = solved[0].marginal(int(i), 0), solved[1]
        if k.is_Integer:
            return back(self._part(pmf, int(k)))
        cases = ((back(self._part(pmf, j)), sympy.Eq(k, j)) for j in range(len(pmf)))
        return sympy.Piecewise(*cases, (int(side == -1), True))

    def by_poles(self) -> sympy.Expr | None:
        """P(k) is F(k)·G(n − k)/G(n), where the upper G leaves out the station. At a single server,
        P(N > k) is D^(k + 1)·G(n − k − 1)/G(n)."""
        (n,), (i, side, k), layout = self.population, self.args[3:], self.layout
        demand, speed, whole = layout.demands[i][0], layout.speeds[i], poles.constant(layout, n)
        if side == 0:
            rest = poles.constant(layout.without(int(i)), n - k)
            return sympy.Piecewise(
                (poles.ratio(demand**k / speed_product(speed, k) * rest, whole), k <= n), (0, True)
            )
        if speed != 1:
            return None
        more = poles.ratio(demand ** (k + 1) * poles.constant(layout, n - k - 1), whole)
        tail = sympy.Piecewise((more, k < n), (0, True))
        return tail if side > 0 else 1 - tail

    def notation(self) -> tuple[Any, ...]:
        i, side, k = self.args[3:]
        relation = ("=", ">", "<=")[int(side)]
        holes = ", ".join("#" * len(self.population))
        name = f"P(N_{{{quote(self.layout.names[i])}}} {relation} # | {holes})"
        return (name, k, *self.population)

    def legend(self) -> tuple[Any, ...]:
        return (
            "$P(N_i = k | n)$ is the probability of $k$ jobs at station $i$ with the population "
            "$n$.",
        )


_KINDS = {kind.__name__: kind for kind in (Constant, StretchFactor, Throughput)}


class Rechecked(Special):
    """A quantity computed by a second route. The arguments are its class's name and its own.

    An exact value comes from the textbook's MVA and never from convolution; if that is too much
    work, it has no value. An approximation comes from one more iteration of its equations.
    """

    is_nonnegative = is_finite = True
    opaque = True

    @property
    def _original(self) -> ClosedQuantity:
        return _KINDS[self.args[0].name](*self.args[1:])

    def eval_arb(self, at: Point) -> Number:
        from qsym.networks.recursions.balls import rechecked_at

        own = self._original
        if own.method not in APPROXIMATE:
            return rechecked_at(at, own.layout, tuple(map(at.integer, own.population)), own.read)
        solution, ball = own._solved_at(at)
        return ball(own.read(solution.once_more())[0])

    def closed_form(self) -> sympy.Expr | None:
        own = self._original
        if own.method in APPROXIMATE or not all(n.is_Integer for n in own.population):
            return None
        return own.func(*own.args[:2], TEXTBOOK, *own.args[3:]).closed_form()


def rechecked(values: Any) -> Any:
    """The expression, tuple or matrix with each result of a recursion replaced by a `Rechecked`."""
    found = (x for x in values.atoms(ClosedQuantity) if type(x).__name__ in _KINDS)
    return values.xreplace({x: Rechecked(Str(type(x).__name__), *x.args) for x in found})
