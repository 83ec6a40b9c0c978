"""The distribution of a busy period, by Takács' ballot theorem.

It needs the distribution of a sum of n service times, which is simple for exponential and for
constant service.
"""

from collections.abc import Callable
from dataclasses import dataclass

import sympy

from qsym.algebra.conditions import Conditions
from qsym.algebra.distribution_names import law_function
from qsym.algebra.names import function
from qsym.algebra.sums import add_up
from qsym.distributions import Erlang, Poisson, constant_value, exponential_rate, value_at
from qsym.errors import NoClosedForm
from qsym.formula import Formula, drop_unused
from qsym.queues.methods.mg1.notation import MG1Symbols, begin
from qsym.queues.methods.mg1.transforms import TransformDerivation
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
        d, mg1, n = self._begin("Density", t)
        drop_unused(d, mg1.rho)
        mu = d.abbreviate("mu", exponential_rate(self.model.service), "The service rate.")
        reason = "The sum of $n$ service times has an Erlang density."
        d.premise(_SERVICES(n, t), value_at(Erlang(n, mu), "pdf", t), reason)
        density = law_function("pdf", self.label)(t)
        term = _ARRIVALS(n - 1, t) / n * _SERVICES(n, t)
        d.premise(density, sympy.Sum(term, (n, 1, sympy.oo)), _THEOREM)
        term = _with_factorial(d.resolve(term, keep=[mg1.lam, mu]), n)
        d.derive(density, sympy.Sum(term, (n, 1, sympy.oo)), "Put both in.")
        positive = {x: sympy.Dummy(positive=True) for x in (mg1.lam, mu, t)}
        total = add_up(term.xreplace(positive), n, sympy.S.One, sympy.oo)
        value = sympy.powsimp(total.value.xreplace({y: x for x, y in positive.items()}))
        d.derive(density, value, f"The ratio of successive terms is that of a {total.name} series.")
        return d.substitute_distributions()

    def borel_cdf(self, t: sympy.Symbol) -> Formula:
        d, n, length = self._borel("Distribution function", t)
        total = sympy.Sum(_SERVED(n), (n, 1, sympy.floor(t / length)))
        reason = "Add up the numbers of services that fit into the time."
        d.premise(law_function("cdf", self.label)(t), total, reason)
        return d.substitute_distributions()

    def borel_pmf(self, t: sympy.Symbol) -> Formula:
        d, _, length = self._borel("Probabilities", t)
        fits = sympy.Eq(sympy.floor(t / length), t / length) & (t > 0)
        value = sympy.Piecewise((_SERVED(t / length), fits), (0, True))
        reason = "It lasts a whole number of services."
        d.premise(law_function("pmf", self.label)(t), value, reason)
        return d.result()

    def no_density(self, t: sympy.Symbol) -> Formula:
        raise NoClosedForm(f"With constant service, {self.subject} has no density. Use pmf or cdf.")

    def _begin(
        self, what: str, t: sympy.Symbol
    ) -> tuple[TransformDerivation, MG1Symbols, sympy.Symbol]:
        d, mg1 = begin(f"{what} of {self.subject}", self.model, self.conditions)
        k, mean = d.symbol("k", integer=True, nonnegative=True), sympy.Symbol("m", positive=True)
        probability = value_at(Poisson(mean), "pmf", k).xreplace({mean: mg1.lam * t})
        d.premise(
            _ARRIVALS(k, t), probability, f"The chance of ${k}$ Poisson arrivals in a time ${t}$."
        )
        return d, mg1, d.symbol("n", integer=True, positive=True)

    def _borel(
        self, what: str, t: sympy.Symbol
    ) -> tuple[TransformDerivation, sympy.Symbol, sympy.Expr]:
        """Derive the probability of n services in the period. Also return n and their length."""
        d, mg1, n = self._begin(what, t)
        d.premise(_SERVED(n), _ARRIVALS(n - 1, n * mg1.service.mean) / n, _THEOREM)
        value = _with_factorial(d.resolve(_SERVED(n), keep=[mg1.lam, mg1.rho]), n)
        d.derive(_SERVED(n), value, "This is Borel's law.")
        return d, n, sympy.S(constant_value(self.model.service))


def _with_factorial(term: sympy.Expr, n: sympy.Symbol) -> sympy.Expr:
    """The term with n·(n − 1)! written as n!."""
    return term * n * sympy.factorial(n - 1) / sympy.factorial(n)
