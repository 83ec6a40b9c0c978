"""Queues in which no service outlasts an interarrival time, such as D/D/1.

Nobody ever waits in them, and they are stable even at full load.
"""

from dataclasses import replace
from itertools import product
from typing import NoReturn

import sympy

from qsym.algebra.conditions import Condition, Conditions, merge, relations, require
from qsym.algebra.distribution_names import moment_name
from qsym.algebra.letters import free_symbol
from qsym.algebra.names import function
from qsym.algebra.region import decide
from qsym.distributions import (
    Bernoulli,
    Deterministic,
    Discrete,
    Distribution,
    Geometric,
    Uniform,
    arguments_of,
    constant_value,
    finite_values,
    gathered,
    lst_at,
    relabelled,
)
from qsym.errors import NoClosedForm
from qsym.formula import RIGHT, Equal, Formula, Holds
from qsym.queues.measures import PROB_WAIT
from qsym.queues.methods.lindley import GG1Solver
from qsym.queues.model import QueueModel
from qsym.queues.solver import Rank, moment_title


def _ends(time: Distribution) -> tuple[sympy.Expr, sympy.Expr] | None:
    """The least and the greatest value, if it is uniform or has finitely many values."""
    values = arguments_of(time) if isinstance(time, Uniform) else finite_values(time)
    return (sympy.Min(*values), sympy.Max(*values)) if values else None


class NoWaitQueue(GG1Solver):
    rank = Rank.FACTORIZATION
    offers = (*GG1Solver.offers, "busy_period", "idle_period", "factorization")

    @classmethod
    def accepts(cls, model: QueueModel) -> bool:
        interarrivals, services = map(_ends, model.times)
        if not (model.is_single_line and interarrivals and services):
            return False
        fits = sympy.Le(services[1], interarrivals[0], evaluate=False)
        return cls._is_regular(model) or decide(fits, relations(model.conditions)) is True

    @staticmethod
    def _is_regular(model: QueueModel) -> bool:
        return None not in map(constant_value, model.times)

    @property
    def conditions(self) -> Conditions:
        top, bottom = self.load.as_numer_denom()
        fits = Condition(sympy.Le(top, bottom, evaluate=False), stability=True)
        verdict = decide(fits.relation) if self._is_regular(self.model) else True
        if verdict is False:
            raise replace(fits, wording="λ ≤ μ").violation()
        return merge(self.model.conditions, () if verdict else (fits,))

    def stated(
        self, title: str, label: sympy.Expr | str, value: sympy.Expr | int, reason: str
    ) -> Formula:
        """Show that nobody waits, and state a result that follows."""
        d = self.lindley(title)
        interarrivals, services = map(_ends, self.model.times)
        assert interarrivals and services
        step = services[1] - interarrivals[0]
        fits = "The longest service time is at most the shortest interarrival time."
        d.derive("U_max", d.tidy(step), fits, Equal(RIGHT, step), Holds(RIGHT, "<=", 0))
        d.premise(label, value, reason)
        return d.result()

    def zero(self, title: str, label: sympy.Expr | str, value: int = 0) -> Formula:
        return self.stated(title, label, value, "So from an empty start, nobody ever waits.")

    def wait_moment(self, k: int) -> Formula:
        return self.zero(moment_title(k, "the wait"), moment_name("W", k))

    def prob_wait(self) -> Formula:
        return self.zero(PROB_WAIT.title, PROB_WAIT.symbol)

    def decay_rate(self) -> Formula:
        theta = free_symbol("theta", self.parameters)
        return self.stated("Decay rate", theta, sympy.oo, "The wait has no tail.")

    def factorization(self) -> NoReturn:
        raise NoClosedForm(
            "No service outlasts an interarrival time, so nobody waits and there is nothing to "
            "factorise."
        )

    def wait(self) -> Distribution:
        return self.distribution(
            "W",
            moment=self.wait_moment,
            lst=lambda: self.zero("Transform of the wait", function("W^*(#)")(self.s), 1),
            sf=lambda: self.zero("Tail of the wait", function("P(W > #)")(self.t)),
        )

    def sojourn(self) -> Distribution:
        return self.restated("T", self.model.service)

    def busy_period(self) -> Distribution:
        """One service, after a run of those that end just as the next customer arrives."""
        interarrivals, services = map(finite_values, self.model.times)
        if not (interarrivals and services):
            return self.restated("B", self.model.service)
        shortest = sympy.Min(*interarrivals)
        tie = interarrivals.get(shortest, 0) * services.get(shortest, 0)
        if tie == 1:
            raise NoClosedForm("At full load the busy period does not end.")
        if tie == 0:
            top, bottom = (sympy.Max(*services) / shortest).as_numer_denom()
            ends = require(top, "<", bottom, "for a busy period to be one service")
            return self.restated("B", self.model.service, ends)
        last = {v: (p - tie if v == shortest else p) / (1 - tie) for v, p in services.items()}
        run = shortest * Geometric(1 - tie, start=0)
        return self.restated("B", run + Discrete(last))

    def restated(
        self, label: str, distribution: Distribution, more: Conditions = ()
    ) -> Distribution:
        return relabelled(distribution, label, self.conditions, more)

    def count(self, label: str) -> Distribution:
        return self.restated(label, Bernoulli(self.load) if label == "N" else Deterministic(0))

    def idle_period(self) -> Distribution:
        interarrivals, services = map(finite_values, self.model.times)
        if interarrivals and services:
            pairs = product(interarrivals.items(), services.items())
            masses = gathered(
                (interarrival - service, p * q)
                for (interarrival, p), (service, q) in pairs
                if interarrival != service
            )
            if not masses:
                raise NoClosedForm("At full load the server is never idle.")
            total = sum(masses.values())
            return self.restated("I", Discrete({v: p / total for v, p in masses.items()}))
        value = lst_at(self.model.arrivals, self.s) * lst_at(self.model.service, -self.s)
        reason = "So each interarrival time consists of a service time and an idle period."
        label = function("I^*(#)")(self.s)
        return self.distribution(
            "I", lst=lambda: self.stated("Transform of the idle period", label, value, reason)
        )
