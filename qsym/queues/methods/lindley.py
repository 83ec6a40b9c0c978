"""What all methods for G/G/1 share: Lindley's recursion, and what follows from the wait."""

from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

import sympy
from sympy.core.function import AppliedUndef

from qsym.algebra.conditions import relations
from qsym.algebra.distribution_names import moment_name, quantity_function
from qsym.algebra.letters import free_symbol
from qsym.algebra.memo import cached_property
from qsym.algebra.names import function
from qsym.algebra.special import close
from qsym.distributions import Atoms, Derived, Distribution, lst_at, moment_of, symbols_used
from qsym.formula import (
    RIGHT,
    Derivation,
    Equal,
    Formula,
    Holds,
    at_argument,
    textbook_form,
    title_of,
)
from qsym.queues.measures import (
    BUSY_PERIOD,
    IDLE_PERIOD,
    NUMBER,
    NUMBER_AT_ARRIVALS,
    PROB_EMPTY,
    SOJOURN,
    STANDARD,
    WAIT,
)
from qsym.queues.solver import Lossless, moment_title

SUBJECTS = {
    x.symbol: x.title for x in (NUMBER, NUMBER_AT_ARRIVALS, WAIT, SOJOURN, BUSY_PERIOD, IDLE_PERIOD)
}
"""What each random variable is called, by its letter."""


def is_bare(transform: sympy.Expr) -> bool:
    """Whether it is only a name, as the transform of a `General` distribution is."""
    return isinstance(transform, AppliedUndef)


class GG1Solver(Lossless):
    """One server, first come first served, with independent interarrival and service times.

    All results of a solver are written in the same variables: `s` for transforms, `z` for
    generating functions, `t` for times and `n` for counts.
    """

    offers: ClassVar[tuple[str, ...]] = (*STANDARD, "decay_rate")

    s = cached_property(lambda self: free_symbol("s", self.parameters))
    z = cached_property(lambda self: free_symbol("z", self.parameters))
    t = cached_property(lambda self: free_symbol("t", self.parameters, nonnegative=True))
    n = cached_property(
        lambda self: free_symbol("n", self.parameters, nonnegative=True, integer=True)
    )

    @cached_property
    def parameters(self) -> sympy.Tuple:
        return sympy.Tuple(*sympy.ordered(symbols_used(*self.model.times)))

    @cached_property
    def region(self) -> tuple[sympy.Basic, ...]:
        return relations(self.conditions)

    @cached_property
    def interarrival(self) -> sympy.Expr:
        """A*(s)."""
        return close(lst_at(self.model.arrivals, self.s))

    def distribution(
        self,
        label: str,
        subject: str = "",
        *,
        moment: Callable[[int], Formula | None] | None = None,
        atoms: Callable[[], Atoms] | None = None,
        discrete: bool = False,
        **sources: Callable[[], Formula | None],
    ) -> Distribution:
        """A distribution whose `sources` give its results in this solver's variables."""
        discrete = discrete or "pgf" in sources or "pmf" in sources
        variables = {"lst": self.s, "pgf": self.z}

        def source(role: str, x: sympy.Symbol) -> Formula | None:
            found, own = sources[role](), variables.get(role, self.n if discrete else self.t)
            return found if found is None or own == x else at_argument(found, own, x)

        if "sf" in sources:
            sources["cdf"] = lambda: _complement(sources["sf"](), label)
        given: dict[str, Any] = {role: partial(source, role) for role in sources}
        return Derived(
            label,
            subject or SUBJECTS[label],
            self.conditions,
            atoms=atoms,
            discrete=discrete,
            symbols=self.parameters,
            moment=moment,
            **given,
        )

    def lindley(self, title: str) -> Derivation:
        """A derivation that starts with Lindley's recursion."""
        d, n, wait = Derivation(title, self.conditions), self.n, function("W_{#}")
        d.premise(
            wait(n + 1),
            sympy.Max(0, wait(n) + function("U_{#}")(n), evaluate=False),
            "Lindley's recursion, in which $U = S - A$ is a service time minus the next "
            "interarrival time.",
        )
        return d

    def drift(self, d: Derivation) -> None:
        """Write the stability condition: the random walk behind the waits drifts down."""
        drift = self.mean_service - moment_of(self.model.arrivals)
        d.derive(
            "E[U]",
            d.tidy(drift),
            "The waits have a steady state if the random walk drifts down. This is the stability "
            "condition.",
            Equal(RIGHT, drift),
            Holds(RIGHT, "<", 0),
        )

    def number(self) -> Distribution:
        return self.count("N")

    def number_at_arrivals(self) -> Distribution:
        return self.count("N_a")

    def count(self, label: str) -> Distribution:
        """The distribution of the number in the system: "N" over time, or "N_a" at arrivals."""
        raise NotImplementedError

    def wait_moment(self, k: int) -> Formula:
        raise NotImplementedError

    def mean_wait(self) -> Formula:
        return self.wait_moment(1)

    def sojourn_moment(self, k: int) -> Formula:
        if k == 1:
            return self.mean_sojourn()
        d = Derivation(moment_title(k, "the sojourn time"), self.conditions)
        waits = [1, *(d.recall(self.wait_moment(j)) for j in range(1, k + 1))]
        services = [1, *(moment_of(self.model.service, j) for j in range(1, k + 1))]
        total = sum(sympy.binomial(k, j) * waits[j] * services[k - j] for j in range(k + 1))
        reason = "The wait and the service are independent: expand the power of their sum."
        d.premise(moment_name("T", k), total, reason)
        return d.result()

    def prob_empty(self) -> Formula:
        reason = "By Little's law, the load is the probability that the server is busy."
        return self.evident(PROB_EMPTY, 1 - self.load, reason, tidy=True)


def _complement(tail: Formula | None, label: str) -> Formula | None:
    """The distribution function, in the names that the tail is written in."""
    if tail is None or textbook_form(tail)[0].has(sympy.Piecewise):
        return None
    d = Derivation(title_of(tail).replace("Tail", "Distribution function"), ())
    known = d.recall(tail)
    below = quantity_function("cdf", label)(*known.args)
    d.premise(below, 1 - known, "The two events are complementary.")
    return d.conclude("Substitute.", 1 - d.steps[-2].rhs)
