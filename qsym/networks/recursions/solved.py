"""What all results of a recursion share: the way to each kind of number, and the error bound."""

from __future__ import annotations

from typing import Any

import sympy
from sympy.core.symbol import Str

from qsym.algebra.memo import cached_property
from qsym.algebra.precise import Number, Point
from qsym.algebra.special import UNIT, Array, Floats, Special
from qsym.errors import ModelError
from qsym.networks.recursions import poles
from qsym.networks.recursions.layout import Layout
from qsym.networks.recursions.sizes import terms, work
from qsym.numeric import quick_value

APPROXIMATE = ("schweitzer", "linearizer")
TEXTBOOK = "textbook"
"""As a method: mean-value analysis, or no solution at all where that would be slow."""
_COSTLY_WORK = 10_000
_QUICK_BITS = 36
_READABLE_TERMS = 200


class Solved(Special):
    """A quantity of a closed network. Its arguments are a `Layout`, the population by class, the
    method, and then what it is about.

    Every method but the approximations gives the same value. On doubles and balls, "mva" with
    load-dependent stations runs as convolution, which never subtracts.
    """

    is_nonnegative = is_finite = True
    opaque = True

    def __new__(cls, layout: Layout, population: Any, method: Any, *about: Any) -> Any:
        method = Str(method) if isinstance(method, str) else method
        return super().__new__(cls, layout, population, method, *about)

    @property
    def layout(self) -> Layout:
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
        """Whether it is known to be too long to read when written out. Numbers among the
        demands, and factorials, give each term a few digits for each job."""
        jobs = [int(n) for n in self.population if n.is_Integer]
        known = len(jobs) == len(self.population) and bool(self.layout.free_symbols)
        bare = all(x == 1 for x in self.layout.speeds) and all(
            d.as_coeff_Mul()[0] in (0, 1) for row in self.layout.demands for d in row
        )
        return known and terms(self.layout, jobs) * (1 if bare else 2 * sum(jobs)) > _READABLE_TERMS

    def _eval_is_extended_positive(self) -> bool | None:
        """SymPy's own answer would be to compute the value."""
        return None

    def _eval_evalf(self, prec: int) -> sympy.Expr | None:
        quick = quick_value(self, {}) if prec <= _QUICK_BITS and not self._symbols else None
        return super()._eval_evalf(prec) if quick is None else sympy.Float(quick, precision=prec)

    def read(self, solution: Any) -> Array:
        """Its values in a solution."""
        raise NotImplementedError

    def sensitivity(self, value: Array, jobs: Array) -> Array:
        """How many times a relative error in the demands can show in the value."""
        return jobs

    def by_poles(self) -> sympy.Expr:
        """Its value for one class and any population, if the stations are single servers."""
        raise NotImplementedError

    def costly(self, at: Point) -> bool:
        jobs = [at.integer(n) for n in self.population]
        return self.method in APPROXIMATE or work(self.layout, jobs) > _COSTLY_WORK

    def ball(self, at: Point) -> Number:
        solution, ball = self._solved_at(at)
        return ball(self.read(solution)[0])

    def _solved_at(self, at: Point) -> tuple[Any, Any]:
        from qsym.networks.recursions.balls import solved_at

        return solved_at(at, self.layout, tuple(map(at.integer, self.population)), self.method)

    def kernel(self, at: Floats) -> tuple[Array, Array]:
        points = self._points(at)
        value = points.collect(self.read)
        return value, self._error(points, value)

    def _points(self, at: Floats) -> Any:
        from qsym.networks.recursions.doubles import Points

        return at.shared(
            self.args[:3], lambda: Points(at, self.layout, self.population, self.method)
        )

    def _error(self, points: Any, value: Array) -> Array:
        """The inputs' error as the network magnifies it, and roundings that add up at random."""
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
        from qsym.networks.recursions.exactly import solved_exactly

        try:
            solved = solved_exactly(self.layout, jobs, self.method)
            return solved and solved[1](self.read(solved[0])[0])
        except ZeroDivisionError:
            raise ModelError(
                "With these values some jobs need no service at any station, so they would circle "
                "infinitely fast."
            ) from None

    def _sympystr(self, printer: Any) -> str:
        parts = map(printer._print, (*self.args[3:], *self.population))
        return f"{type(self).__name__}({', '.join(parts)})"
