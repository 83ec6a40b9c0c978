"""M/G/∞, M/G/c/c and Engset's model: where nobody waits, only the mean service time matters."""

from typing import Any

import sympy

from qsym.algebra.conditions import Conditions, merge
from qsym.algebra.memo import cached_property
from qsym.algebra.names import function, name
from qsym.distributions import (
    Deterministic,
    Distribution,
    Poisson,
    exponential_rate,
    moment_of,
    pgf_at,
)
from qsym.errors import NoClosedForm
from qsym.formula import Derivation, Formula, Step
from qsym.queues.dispatch import ask
from qsym.queues.methods.mg1.passing import COUNTS, exponential_twin, passed_on
from qsym.queues.methods.mg1.sheet import Sheet, pgf_of
from qsym.queues.methods.mg1.station import finite_mean, laws_of
from qsym.queues.model import QueueModel
from qsym.queues.solver import MEAN_WAIT, PROB_WAIT, Lossless, Solver

_WHY = Step(
    name("P(N = n)"),
    name("P_exponential (N = n)"),
    "Where nobody waits, the law of the number depends on the service law only through its mean "
    "(Sevastyanov's insensitivity theorem), so service may be taken to be exponential.",
)


def nobody_waits(model: QueueModel) -> bool:
    limits = (model.capacity, model.population)
    return model.servers is sympy.oo or any((model.servers - n).is_nonnegative for n in limits)


class NoWaiting(Solver):
    @classmethod
    def accepts(cls, model: QueueModel) -> bool:
        poisson = exponential_rate(model.arrivals) is not None
        return poisson and exponential_rate(model.service) is None and nobody_waits(model)

    def __getattr__(self, measure: str) -> Any:
        if measure not in (*COUNTS, "prob_wait", "wait"):
            raise AttributeError(measure)
        return lambda: self._of_twin(measure)

    def _of_twin(self, measure: str, **own: Any) -> Any:
        return passed_on(
            ask(exponential_twin(self.model), measure), _WHY, self.model.conditions, **own
        )

    def number(self) -> Distribution:
        return self._number

    def sojourn(self) -> Distribution:
        return self.model.service

    def busy_period(self) -> Distribution:
        if self.model.capacity == 1 or self.model.population == 1:
            return self.model.service
        raise NoClosedForm("Unlike the number, busy_period depends on the whole service law here.")

    @cached_property
    def _number(self) -> Distribution:
        unlimited = self.model.servers is sympy.oo and self.model.is_open_ended
        return self._of_twin("number", **({"pgf": self._thinned} if unlimited else {}))

    def _thinned(self, z: sympy.Symbol) -> Formula:
        """M/G/∞ needs no insensitivity: those who are present are a thinned Poisson stream."""
        model, number = self.model, pgf_of("N")(z)
        page = Sheet(
            "Generating function of the number in the system", model.conditions, laws_of(model)
        )
        page.below_one.append(z)
        x, rate = page.symbol("x", positive=True), exponential_rate(model.arrivals)
        present, stays = page.symbol("a", positive=True), function("P(S > #)")(x)
        reason = (
            "Of the Poisson arrivals, one that came $x$ ago is present if its service is longer."
        )
        page.premise(present, rate * sympy.Integral(stays, (x, 0, sympy.oo)), reason)
        reason = (
            "By the thinning theorem for Poisson streams, the number is Poisson with that mean."
        )
        page.premise(number, pgf_at(Poisson(present), z), reason)
        reason = "The integral of a tail is the mean, and nothing else of the law is left."
        page.premise(present, rate * moment_of(model.service), reason)
        page.derive(number, page.neat(number), "Put it in.")
        return page.result()


class OwnServers(Lossless):
    """G/G/∞, with or without batches: the times, and by Little's law the means."""

    extras = ("batch",)

    @classmethod
    def accepts(cls, model: QueueModel) -> bool:
        return model.servers is sympy.oo and model.is_open_ended

    @property
    def load(self) -> sympy.Expr:
        return sympy.S.Zero

    @property
    def conditions(self) -> Conditions:
        return merge(self.model.conditions, finite_mean(self.model.service, "a service"))

    def mean_wait(self) -> Formula:
        return self._zero("Mean wait", MEAN_WAIT)

    def prob_wait(self) -> Formula:
        return self._zero("Probability of waiting", PROB_WAIT)

    def wait(self) -> Distribution:
        return Deterministic(0)

    def sojourn(self) -> Distribution:
        return self.model.service

    def _zero(self, title: str, label: str) -> Formula:
        page = Derivation(title, self.conditions)
        page.premise(label, 0, "Every arrival has a server of its own.")
        return page.result()
