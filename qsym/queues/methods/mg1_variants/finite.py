"""M/G/1/K: below the capacity, the embedded chain has the balance equations of M/G/1.

Its probabilities are therefore proportional to the coefficients of the same generating function, at
any load. Little's law for the server then gives the probability that the system is full.
"""

from collections.abc import Callable
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from qsym.algebra.conditions import merge
from qsym.algebra.distribution_names import moment_name
from qsym.algebra.inversion import Coefficient
from qsym.algebra.names import function
from qsym.algebra.rational import is_rational_in
from qsym.algebra.roots.binding import bind
from qsym.algebra.series import taylor
from qsym.algebra.special import Special
from qsym.distributions import Derived, Distribution, exponential_rate, lst_at
from qsym.errors import NoClosedForm
from qsym.formula import Formula, display_as_if
from qsym.markov import little
from qsym.queues import measures
from qsym.queues.methods.mg1.embedded import solve_balance
from qsym.queues.methods.mg1.mean_values import conclude_by_terms
from qsym.queues.methods.mg1.notation import MG1Symbols, finite_mean
from qsym.queues.methods.mg1.transforms import pgf_of
from qsym.queues.model import QueueModel
from qsym.queues.solver import Rank, Solver

MAX_EXACT_CAPACITY = 100
"""Up to this capacity, numbers and a rational transform give an exact fraction."""
MAX_SPECIAL_CAPACITY = 100
"""The limit for a transform with special functions, whose series is slow to compute."""
_WRITTEN_TERMS = 12


class _Weights:
    """Derives the weights u_n of the states, their sum `total`, and the probability `block`.

    Below the capacity, P(N = n) is `scale` times u_n. `rate` is that of the accepted arrivals.
    """

    def __init__(self, title: str, model: QueueModel) -> None:
        conditions = merge(model.conditions, finite_mean(model.service, "a service"))
        _need_tractable(model)
        self.mg1 = mg1 = MG1Symbols.begin(title, model, conditions, stable=False)
        self.d = d = mg1.d
        self.capacity, self.block = model.capacity, d.symbol(measures.PROB_BLOCK.symbol)
        self.z = z = d.symbol("z")
        self.series = pgf_of("u")(z)
        reason = "The generating function of the Poisson arrivals $A$ during a service."
        gain = d.premise(pgf_of("A")(z), mg1.service(mg1.lam * (1 - z)), reason).lhs
        reason = (
            "Below $K - 1$, the number left by a departure obeys $N' = (N - 1)^+ + A$, so its "
            "probabilities are proportional to the terms $u_n$ of this series, with $u_0 = 1$."
        )
        solve_balance(d, self.series, sympy.S.One, gain, gain, reason)
        d.recall_distributions(self.series)
        self.total = self.summed("C", 1, "The sum of the weights $u_0$ to $u_{K-1}$.")
        self.rate = little.accepted_rate(mg1.lam, self.block)
        self.scale = (1 - self.block) / self.total
        flow = d.premise(
            little.utilization(self.rate, mg1.service.mean, 1),
            1 - self.scale,
            "Little's law for the server, where by PASTA an accepted arrival finds $n$ with "
            "probability $u_n/C$.",
        )
        d.solve(self.block, using=flow, reason="Solve for the blocking probability.")

    def coefficient(self, times: int, n: sympy.Expr) -> sympy.Expr:
        """Term n of the weights, after taking partial sums this many times."""
        d, z = self.d, self.z
        series = d.tidy(d.resolve(self.series / (1 - z) ** times))
        plain = series.free_symbols == {z} and is_rational_in(series, z)
        if plain and n.is_Integer and n < MAX_EXACT_CAPACITY:
            return taylor(series, z, 0, int(n))[-1]
        scale = sympy.S.One
        if _needs_contour(series, z):
            reason = "A scale that keeps the terms below 1: $u_n$ grows by at most $1/P(A = 0)$."
            scale = d.abbreviate("c", d.resolve(self.mg1.service(self.mg1.lam)) / 3, reason)
        return Coefficient(bind(z, series.subs(z, scale * z)), n) / scale**n

    def summed(self, label: str, times: int, reason: str) -> sympy.Expr:
        total = self.d.abbreviate(label, self.coefficient(times, self.capacity - 1), reason)
        display_as_if(self.d, total >= 1)
        return total

    def mean_number(self) -> sympy.Expr:
        free = self.scale * self.summed("F", 2, "The sum of $(K - n) u_n$.")
        reason = "The mean number is the capacity minus the mean number of free places."
        return self.d.premise(measures.MEAN_NUMBER.symbol, self.capacity - free, reason).lhs

    def result(self) -> Formula:
        return conclude_by_terms(self.d, "Substitute the blocking probability.")


def _need_tractable(model: QueueModel) -> None:
    transform = lst_at(model.service, sympy.Dummy())
    small = model.capacity.is_Integer and model.capacity <= MAX_SPECIAL_CAPACITY
    if transform.has(sympy.Integral, sympy.Sum) or transform.has(Special) and not small:
        raise NoClosedForm(
            "M/G/1/K needs a service distribution whose transform has a closed form. It must be "
            f"elementary unless K is a number up to {MAX_SPECIAL_CAPACITY}. Try the "
            "distribution's fit_phase_type()."
        )


def _needs_contour(series: sympy.Expr, z: sympy.Symbol) -> bool:
    """Whether `Coefficient` may use Cauchy's formula, which needs terms of at most 1."""
    calls = (call for call in series.atoms(sympy.Function, Special) if call.has(z))
    return any(
        not isinstance(call, sympy.exp | sympy.log | sympy.Piecewise | AppliedUndef)
        for call in calls
    )


class FiniteRoom(Solver):
    rank = Rank.POISSON_ARRIVALS
    offers = tuple(m for m in measures.STANDARD if m not in ("wait", "sojourn"))

    @classmethod
    def accepts(cls, model: QueueModel) -> bool:
        limited = model.capacity is not sympy.oo and model.population is sympy.oo
        return limited and model.servers == 1 and exponential_rate(model.arrivals) is not None

    def prob_block(self) -> Formula:
        return _Weights(measures.PROB_BLOCK.title, self.model).d.substitute_distributions()

    def prob_empty(self) -> Formula:
        u = _Weights(measures.PROB_EMPTY.title, self.model)
        u.d.premise("P(N = 0)", u.scale, "The empty state has the weight 1.")
        return u.result()

    def prob_wait(self) -> Formula:
        u = _Weights(measures.PROB_WAIT.title, self.model)
        reason = "An accepted arrival waits unless it finds the system empty."
        u.d.premise(measures.PROB_WAIT.symbol, 1 - 1 / u.total, reason)
        return u.result()

    def throughput(self) -> Formula:
        u = _Weights(measures.THROUGHPUT.title, self.model)
        little.accepted_rate.state(u.d, measures.THROUGHPUT.symbol, u.mg1.lam, u.block)
        return u.result()

    def utilization(self) -> Formula:
        u = _Weights(measures.UTILIZATION.title, self.model)
        little.utilization.state(u.d, measures.UTILIZATION.symbol, u.rate, u.mg1.service.mean, 1)
        return u.result()

    def mean_number(self) -> Formula:
        u = _Weights(measures.MEAN_NUMBER.title, self.model)
        u.mean_number()
        return u.result()

    def mean_queue_length(self) -> Formula:
        return self._from_number(measures.MEAN_QUEUE_LENGTH, little.queue_from_number)

    def mean_wait(self) -> Formula:
        return self._from_number(measures.MEAN_WAIT, little.wait_from_number)

    def mean_sojourn(self) -> Formula:
        u = _Weights(measures.MEAN_SOJOURN.title, self.model)
        value = little.sojourn(u.mean_number(), u.rate)
        u.d.premise(measures.MEAN_SOJOURN.symbol, value, "Little's law, for the accepted arrivals.")
        return u.result()

    def _from_number(
        self, measure: measures.QueueMeasure, relation: little.MeanRelation
    ) -> Formula:
        u = _Weights(measure.title, self.model)
        relation.state(u.d, measure.symbol, u.mean_number(), u.rate, u.mg1.service.mean)
        return u.result()

    def number(self) -> Distribution:
        def cases(title: str, template: str, times: int, n: sympy.Symbol) -> Formula:
            u = _Weights(f"{title} of {measures.NUMBER.title}", self.model)
            below = u.d.tidy(u.scale) * u.coefficient(times, n)
            full = [(u.block, sympy.Eq(n, u.capacity))] * (not times)
            value = sympy.Piecewise((below, n < u.capacity), *full, (times, True))
            reason = "Below $K$, it is proportional to the weights."
            u.d.premise(function(template)(n), value, reason)
            return u.result()

        def averaged(title: str, label: sympy.Expr, of: Callable[[Any], Any]) -> Formula:
            u = _Weights(f"{title} of {measures.NUMBER.title}", self.model)
            n, last = u.d.symbol("n", integer=True, nonnegative=True), u.capacity - 1
            if last.is_Integer and last < _WRITTEN_TERMS:
                total = sympy.Add(*(of(k) * u.coefficient(0, sympy.S(k)) for k in range(last + 1)))
            else:
                total = sympy.Sum(of(n) * u.coefficient(0, n), (n, 0, last))
            value = u.scale * total + of(u.capacity) * u.block
            u.d.premise(label, value, "Average over the states.")
            return u.result()

        def moment(k: int) -> Formula:
            if k == 1:
                return self.mean_number()
            return averaged(f"Moment of order {k}", moment_name("N", k), lambda n: n**k)

        return Derived(
            measures.NUMBER.symbol,
            measures.NUMBER.title,
            self.model.conditions,
            pmf=lambda n: cases("Probabilities", "P(N = #)", 0, n),
            cdf=lambda n: cases("Distribution function", "P(N <= #)", 1, n),
            pgf=lambda z: averaged("Generating function", pgf_of("N")(z), lambda n: z**n),
            moment=moment,
        )

    number_at_arrivals = number
