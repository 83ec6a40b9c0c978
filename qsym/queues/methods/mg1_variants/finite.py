"""M/G/1/K: below the limit, the chain at departures balances as if there were none.

So its probabilities are proportional to the coefficients of the same generating function, whatever
the load. The flow through the server then gives the time spent in the full state.
"""

from collections.abc import Callable
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from qsym.algebra.conditions import merge
from qsym.algebra.distribution_names import moment_name
from qsym.algebra.inversion import Coefficient
from qsym.algebra.memo import cached_property
from qsym.algebra.names import function
from qsym.algebra.rational import is_rational_in
from qsym.algebra.roots.binding import bind
from qsym.algebra.series import taylor
from qsym.algebra.special import Special
from qsym.distributions import Derived, Distribution, exponential_rate, lst_at
from qsym.errors import NoClosedForm
from qsym.formula import Formula
from qsym.queues.methods.mg1.embedded import solve_balance
from qsym.queues.methods.mg1.sheet import pgf_of
from qsym.queues.methods.mg1.station import Station, finite_mean
from qsym.queues.model import QueueModel
from qsym.queues.solver import (
    MEAN_NUMBER,
    MEAN_QUEUE_LENGTH,
    MEAN_SOJOURN,
    MEAN_WAIT,
    PROB_BLOCK,
    PROB_WAIT,
    THROUGHPUT,
    UTILIZATION,
    Solver,
)

MAX_EXACT_CAPACITY = 100
"""Up to here, numbers and a rational transform give an exact fraction."""
MAX_SPECIAL_CAPACITY = 100
"""For a transform with special functions, whose series is slow to find."""
_WRITTEN_TERMS = 12


class _Page(Station):
    """The steps to the blocking probability."""

    def __init__(self, title: str, model: QueueModel) -> None:
        conditions = merge(model.conditions, finite_mean(model.service, "a service"))
        _need_tractable(model)
        super().__init__(title, model, conditions)
        self.below_one.remove(self.rho)
        self.capacity, self.block = model.capacity, self.symbol(PROB_BLOCK)
        self.z = z = self.symbol("z")
        self.weights = pgf_of("u")(z)
        reason = "The Poisson arrivals $A$ during a service."
        gain = self.premise(pgf_of("A")(z), self.service(self.lam * (1 - z)), reason).lhs
        reason = (
            "Below $K - 1$, the number left by a departure obeys $N' = (N - 1)^+ + A$, so its "
            "probabilities are proportional to the terms $u_n$ of this series, with $u_0 = 1$."
        )
        solve_balance(self, self.weights, sympy.S.One, gain, gain, reason)
        self.recall_laws(self.weights)
        self.total = self.summed("C", 1, "The sum of $u_0$ to $u_{K-1}$.")
        self.accepted = 1 - self.block
        flow = self.premise(
            self.rho * self.accepted,
            1 - self.accepted / self.total,
            "Little's law for the server, where by PASTA an accepted arrival finds $n$ with "
            "probability $u_n/C$.",
        )
        self.solve(flow, self.block, "Solve for the blocking probability.")

    def coefficient(self, times: int, n: sympy.Expr) -> sympy.Expr:
        """Of the weights, summed up that many times."""
        series = self.neat(self.resolve(self.weights / (1 - self.z) ** times))
        plain = series.free_symbols == {self.z} and is_rational_in(series, self.z)
        if plain and n.is_Integer and n < MAX_EXACT_CAPACITY:
            return taylor(series, self.z, 0, int(n))[-1]
        scale = sympy.S.One
        if _needs_contour(series, self.z):
            reason = "A scale that keeps the terms below 1: $u_n$ grows by at most $1/P(A = 0)$."
            scale = self.abbreviate("c", self.resolve(self.service(self.lam)) / 3, reason)
        return Coefficient(bind(self.z, series.subs(self.z, scale * self.z)), n) / scale**n

    def summed(self, label: str, times: int, reason: str) -> sympy.Expr:
        return self.abbreviate(label, self.coefficient(times, self.capacity - 1), reason)

    def mean_number(self) -> sympy.Expr:
        room = self.summed("F", 2, "The sum of $(K - n) u_n$.")
        reason = "The mean number is the capacity less the mean of the free places."
        return self.premise(
            MEAN_NUMBER, self.capacity - self.accepted * room / self.total, reason
        ).lhs

    def ends(self, label: sympy.Expr | str, value: sympy.Expr, reason: str) -> Formula:
        self.premise(label, value, reason)
        return self.put_in("Put in the blocking probability.")


def _need_tractable(model: QueueModel) -> None:
    transform = lst_at(model.service, sympy.Dummy())
    small = model.capacity.is_Integer and model.capacity <= MAX_SPECIAL_CAPACITY
    if transform.has(sympy.Integral, sympy.Sum) or transform.has(Special) and not small:
        raise NoClosedForm(
            "M/G/1/K needs a service law whose transform has a closed form, and an elementary one "
            f"unless K is a number up to {MAX_SPECIAL_CAPACITY}. Try the law's fit_phase_type()."
        )


def _needs_contour(series: sympy.Expr, z: sympy.Symbol) -> bool:
    """Whether `Coefficient` may use Cauchy's formula, which needs terms of at most 1."""
    calls = (call for call in series.atoms(sympy.Function, Special) if call.has(z))
    return any(
        not isinstance(call, sympy.exp | sympy.log | sympy.Piecewise | AppliedUndef)
        for call in calls
    )


class FiniteRoom(Solver):
    @classmethod
    def accepts(cls, model: QueueModel) -> bool:
        limited = model.capacity is not sympy.oo and model.population is sympy.oo
        return limited and model.servers == 1 and exponential_rate(model.arrivals) is not None

    def prob_block(self) -> Formula:
        return _Page("Blocking probability", self.model).conclude()

    def prob_empty(self) -> Formula:
        page = _Page("Probability of an empty system", self.model)
        return page.ends("P(N = 0)", page.accepted / page.total, "The weight of 0 is 1.")

    def prob_wait(self) -> Formula:
        page = _Page("Probability of waiting", self.model)
        reason = "An accepted arrival waits unless it finds the system empty."
        return page.ends(PROB_WAIT, 1 - 1 / page.total, reason)

    def throughput(self) -> Formula:
        page = _Page("Throughput", self.model)
        return page.ends(THROUGHPUT, page.lam * page.accepted, "All who are accepted are served.")

    def utilization(self) -> Formula:
        page = _Page("Utilization", self.model)
        return page.ends(UTILIZATION, page.rho * page.accepted, "Little's law, for the server.")

    def mean_number(self) -> Formula:
        page = _Page("Mean number in the system", self.model)
        page.mean_number()
        return page.put_in("Put in the blocking probability.")

    def mean_queue_length(self) -> Formula:
        page = _Page("Mean queue length", self.model)
        value = page.mean_number() - page.rho * page.accepted
        return page.ends(MEAN_QUEUE_LENGTH, value, "All wait who are not in service.")

    def mean_sojourn(self) -> Formula:
        page = _Page("Mean sojourn time", self.model)
        value = page.mean_number() / (page.lam * page.accepted)
        return page.ends(MEAN_SOJOURN, value, "Little's law, for those who are accepted.")

    def mean_wait(self) -> Formula:
        page = _Page("Mean wait", self.model)
        value = page.mean_number() / (page.lam * page.accepted) - page.rho / page.lam
        return page.ends(MEAN_WAIT, value, "Little's law gives the sojourn; take away the service.")

    def number(self) -> Distribution:
        return self._number

    number_at_arrivals = number

    @cached_property
    def _number(self) -> Distribution:
        subject = "the number in the system"

        def cases(title: str, template: str, times: int, n: sympy.Symbol) -> Formula:
            page = _Page(f"{title} of {subject}", self.model)
            below = page.neat(page.accepted / page.total) * page.coefficient(times, n)
            full = [(page.block, sympy.Eq(n, page.capacity))] * (not times)
            value = sympy.Piecewise((below, n < page.capacity), *full, (times, True))
            return page.ends(function(template)(n), value, "Below $K$, the weights are scaled.")

        def averaged(title: str, label: sympy.Expr, of: Callable[[Any], Any]) -> Formula:
            page = _Page(f"{title} of {subject}", self.model)
            n, last = page.symbol("n", integer=True, nonnegative=True), page.capacity - 1
            if last.is_Integer and last < _WRITTEN_TERMS:
                total = sympy.Add(
                    *(of(k) * page.coefficient(0, sympy.S(k)) for k in range(last + 1))
                )
            else:
                total = sympy.Sum(of(n) * page.coefficient(0, n), (n, 0, last))
            value = page.accepted / page.total * total + of(page.capacity) * page.block
            return page.ends(label, value, "Average over the states.")

        def moment(k: int) -> Formula:
            if k == 1:
                return self.mean_number()
            return averaged(f"Moment of order {k}", moment_name("N", k), lambda n: n**k)

        return Derived(
            "N",
            subject,
            self.model.conditions,
            pmf=lambda n: cases("Probabilities", "P(N = #)", 0, n),
            cdf=lambda n: cases("Distribution function", "P(N <= #)", 1, n),
            pgf=lambda z: averaged("Generating function", pgf_of("N")(z), lambda n: z**n),
            moment=moment,
        )
