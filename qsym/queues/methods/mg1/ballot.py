"""The law of a busy period, by Takács' ballot theorem.

It needs the law of the sum of n service times, which is simple for exponential or constant service.
"""

from collections.abc import Callable
from dataclasses import dataclass

import sympy

from qsym.algebra.conditions import Conditions
from qsym.algebra.distribution_names import law_function
from qsym.algebra.names import function
from qsym.algebra.sums import add_up
from qsym.distributions import Erlang, Poisson, constant_value, exponential_rate
from qsym.errors import NoClosedForm
from qsym.formula import Formula
from qsym.queues.methods.mg1.station import Station
from qsym.queues.model import QueueModel

_ARRIVALS, _SERVICES, _SERVED = function("a_{#}(#)"), function("g_{#}(#)"), function("b_{#}")
_THEOREM = (
    "By Takács' ballot theorem, the period ends with service $n$ in one of $n$ cases in which "
    "$n - 1$ arrive during the first $n$ services."
)


@dataclass
class Ballot:
    model: QueueModel
    conditions: Conditions
    label: str
    subject: str

    def sources(self) -> dict[str, Callable[[sympy.Symbol], Formula]]:
        if exponential_rate(self.model.service) is not None:
            return {"pdf": self.bessel_density}
        if constant_value(self.model.service) not in (None, 0):
            return {"cdf": self.borel_cdf, "pmf": self.borel_pmf, "pdf": self.no_density}
        return {}

    def bessel_density(self, t: sympy.Symbol) -> Formula:
        page, n = self._begin("Density", t)
        page.forget(page.rho)
        mu = page.abbreviate("mu", exponential_rate(self.model.service), "The service rate.")
        reason = "The sum of $n$ service times has an Erlang density."
        page.premise(_SERVICES(n, t), Erlang(n, mu)._value("pdf", t), reason)
        density = law_function("pdf", self.label)(t)
        term = _ARRIVALS(n - 1, t) / n * _SERVICES(n, t)
        page.premise(density, sympy.Sum(term, (n, 1, sympy.oo)), _THEOREM)
        term = _gathered(page.resolve(term, keep=[page.lam, mu]), n)
        page.derive(density, sympy.Sum(term, (n, 1, sympy.oo)), "Put both in.")
        positive = {x: sympy.Dummy(positive=True) for x in (page.lam, mu, t)}
        total = add_up(term.xreplace(positive), n, sympy.S.One, sympy.oo)
        value = sympy.powsimp(total.value.xreplace({y: x for x, y in positive.items()}))
        page.derive(
            density, value, f"The ratio of successive terms is that of a {total.name} series."
        )
        return page.conclude()

    def borel_cdf(self, t: sympy.Symbol) -> Formula:
        page, n, length = self._borel("Distribution function", t)
        total = sympy.Sum(_SERVED(n), (n, 1, sympy.floor(t / length)))
        reason = "Add up the numbers of services that fit into the time."
        page.premise(law_function("cdf", self.label)(t), total, reason)
        return page.conclude()

    def borel_pmf(self, t: sympy.Symbol) -> Formula:
        page, _, length = self._borel("Probabilities", t)
        fits = sympy.Eq(sympy.floor(t / length), t / length) & (t > 0)
        value = sympy.Piecewise((_SERVED(t / length), fits), (0, True))
        reason = "It lasts a whole number of services."
        page.premise(law_function("pmf", self.label)(t), value, reason)
        return page.result()

    def no_density(self, t: sympy.Symbol) -> Formula:
        raise NoClosedForm(f"With constant service, {self.subject} has no density. Use pmf or cdf.")

    def _begin(self, what: str, t: sympy.Symbol) -> tuple[Station, sympy.Symbol]:
        page = Station(f"{what} of {self.subject}", self.model, self.conditions)
        k, mean = page.symbol("k", integer=True, nonnegative=True), sympy.Symbol("m", positive=True)
        chance = Poisson(mean)._value("pmf", k).xreplace({mean: page.lam * t})
        page.premise(
            _ARRIVALS(k, t), chance, f"The chance of ${k}$ Poisson arrivals in a time ${t}$."
        )
        return page, page.symbol("n", integer=True, positive=True)

    def _borel(self, what: str, t: sympy.Symbol) -> tuple[Station, sympy.Symbol, sympy.Expr]:
        """The steps to the chance that the period has n services, and the length of one."""
        page, n = self._begin(what, t)
        page.premise(_SERVED(n), _ARRIVALS(n - 1, n * page.service.mean) / n, _THEOREM)
        value = _gathered(page.resolve(_SERVED(n), keep=[page.lam, page.rho]), n)
        page.derive(_SERVED(n), value, "This is Borel's law.")
        return page, n, sympy.S(constant_value(self.model.service))


def _gathered(term: sympy.Expr, n: sympy.Symbol) -> sympy.Expr:
    """With n·(n − 1)! as n!."""
    return term * n * sympy.factorial(n - 1) / sympy.factorial(n)
