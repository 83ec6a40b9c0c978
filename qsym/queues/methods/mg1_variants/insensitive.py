"""M/G/∞, M/G/c/c and Engset's model: where nobody waits, only the mean service time matters."""

from typing import Any

import sympy

from qsym.algebra.conditions import Conditions, merge
from qsym.algebra.names import function, name
from qsym.distributions import (
    Deterministic,
    Distribution,
    Poisson,
    exponential_rate,
    moment_of,
    pgf_at,
    symbols_used,
)
from qsym.errors import NoClosedForm
from qsym.formula import Derivation, Formula, Step, display_as_if, reserve
from qsym.queues.measures import MEAN_WAIT, PROB_WAIT, Trait, having
from qsym.queues.methods.mg1.equivalent_queues import carried_over, exponential_equivalent
from qsym.queues.methods.mg1.notation import finite_mean
from qsym.queues.methods.mg1.transforms import pgf_of
from qsym.queues.model import QueueModel
from qsym.queues.solver import Lossless, Rank, Solver

_OWN_SERVER = "Every arrival has a server of its own."
_WHY = Step(
    name("P(N = n)"),
    name("P_exponential (N = n)"),
    "If nobody waits, the number depends on the service distribution only through its mean "
    "(Sevastyanov's insensitivity theorem), so service may be taken to be exponential.",
)


def nobody_waits(model: QueueModel) -> bool:
    limits = (model.capacity, model.population)
    return model.servers is sympy.oo or any((model.servers - n).is_nonnegative for n in limits)


class NoWaiting(Solver):
    """Poisson arrivals that never wait. The results are those for exponential service."""

    rank = Rank.POISSON_ARRIVALS
    offers = (*having(Trait.OF_NUMBER), "prob_wait", "wait", "sojourn", "busy_period")

    @classmethod
    def accepts(cls, model: QueueModel) -> bool:
        poisson = exponential_rate(model.arrivals) is not None
        return poisson and exponential_rate(model.service) is None and nobody_waits(model)

    def answer(self, measure: str, *arguments: Any) -> Any:
        if measure in ("number", "sojourn", "busy_period"):
            return super().answer(measure)
        return self._as_if_exponential(measure)

    def sojourn(self) -> Distribution:
        return self.model.service

    def busy_period(self) -> Distribution:
        if self.model.capacity == 1 or self.model.population == 1:
            return self.model.service
        raise NoClosedForm("busy_period depends on more than the mean service time here.")

    def _as_if_exponential(self, measure: str, **own: Any) -> Any:
        result = self.ask(exponential_equivalent(self.model), measure)
        return carried_over(result, _WHY, self.model.conditions, **own)

    def number(self) -> Distribution:
        unlimited = self.model.servers is sympy.oo and self.model.is_open_ended
        return self._as_if_exponential("number", **({"pgf": self._thinned} if unlimited else {}))

    def _thinned(self, z: sympy.Symbol) -> Formula:
        """Derive M/G/∞ directly: the customers present are a thinned Poisson process."""
        model, number = self.model, pgf_of("N")(z)
        d = Derivation("Generating function of the number in the system", model.conditions)
        reserve(d, symbols_used(*model.distributions))
        display_as_if(d, z < 1)
        x, rate = d.symbol("x", positive=True), exponential_rate(model.arrivals)
        present, stays = d.symbol("a", positive=True), function("P(S > #)")(x)
        reason = (
            "A customer who arrived $x$ ago is still present if its service is longer than $x$."
        )
        d.premise(present, rate * sympy.Integral(stays, (x, 0, sympy.oo)), reason)
        reason = "A thinned Poisson process is Poisson, so the number is Poisson with that mean."
        d.premise(number, pgf_at(Poisson(present), z), reason)
        reason = "The integral of the tail is the mean, so only the mean service time matters."
        d.premise(present, rate * moment_of(model.service), reason)
        d.derive(number, d.tidy(number), "Substitute it.")
        return d.result()


class OwnServers(Lossless):
    """G/G/∞, with or without batches: the wait and the sojourn, and the means by Little's law."""

    rank = Rank.POISSON_ARRIVALS
    offers = (*Lossless.offers, "prob_wait", "wait", "sojourn")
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
        return self.evident(MEAN_WAIT, 0, _OWN_SERVER)

    def prob_wait(self) -> Formula:
        return self.evident(PROB_WAIT, 0, _OWN_SERVER)

    def wait(self) -> Distribution:
        return Deterministic(0)

    def sojourn(self) -> Distribution:
        return self.model.service
