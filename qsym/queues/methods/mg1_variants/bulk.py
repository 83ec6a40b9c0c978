"""M/M^k/1: the server takes up to k customers at once, and an arrival joins a group with room.

The number falls by up to k at a time but rises only by one, so its distribution is geometric.
"""

import sympy

from qsym.algebra.conditions import Conditions, merge, relations, stable
from qsym.algebra.names import function
from qsym.algebra.roots import root_between
from qsym.distributions import Derived, Distribution, exponential_rate, lst_at, symbols_used
from qsym.formula import (
    RIGHT,
    Derivation,
    Equal,
    Formula,
    Holds,
    Solves,
    at_argument,
    display_as_if,
    reserve,
)
from qsym.queues import measures
from qsym.queues.geometric import COUNT, Letters, mass, mean_of, total
from qsym.queues.methods.mg1.mean_values import conclude_by_terms
from qsym.queues.methods.mg1.notation import is_poisson_single
from qsym.queues.methods.mg1.transforms import pgf_of, transform_of
from qsym.queues.model import QueueModel
from qsym.queues.solver import Lossless, Rank

_MASS = function("p_{#}")
_WRITTEN_TERMS = 6


class BulkService(Lossless):
    rank = Rank.POISSON_ARRIVALS
    offers = measures.STANDARD
    extras = ("bulk",)

    @classmethod
    def accepts(cls, model: QueueModel) -> bool:
        exponential = exponential_rate(model.service) is not None
        return model.bulk is not None and exponential and is_poisson_single(model)

    @property
    def conditions(self) -> Conditions:
        return merge(self.model.conditions, stable(self.load / self.model.bulk, "lambda < k mu"))

    def _geometric(self, title: str) -> tuple[Derivation, sympy.Expr]:
        """Derive the geometric distribution of the number. Also return its ratio."""
        d = Derivation(title, self.conditions)
        reserve(d, symbols_used(*self.model.distributions))
        k, lam, mu = sympy.S(self.model.bulk), self.rate, 1 / self.mean_service
        n, j = (d.symbol(x, integer=True, nonnegative=True) for x in "nj")
        p, r = _MASS, d.symbol("r", positive=True)
        few = k.is_Integer and k <= _WRITTEN_TERMS
        above = sympy.Sum(p(n + j), (j, 1, k))
        cut = d.premise(
            lam * p(n),
            mu * (above.doit() if few else above),
            "The flows across the cut above $n$ balance; a service can cross it from $k$ states.",
        )
        powers = sympy.Sum(r**j, (j, 1, k)).doit() if few else (r - r ** (k + 1)) / (1 - r)
        powers = r / (1 - r) if k is sympy.oo else powers
        ratio = root_between(mu * powers - lam, r, 0, 1, r.name)
        if k in (1, 2, sympy.oo) and (plain := ratio.explicit(relations(self.conditions))):
            reason = "The root in (0, 1) of the equation for the ratio of a geometric solution."
            ratio = d.abbreviate("r", d.tidy(plain), reason)
        display_as_if(d, ratio < 1)
        p0 = d.symbol("p_0")
        checks = Solves(cut), Equal(p(0), p0), Holds(ratio, "<", 1)
        reason = "A geometric sequence with this ratio is a solution."
        d.derive(p(n), p0 * ratio**n, reason, *checks)
        shown = Letters(ratio)
        d.derive(p0, shown(mass(0)), "The probabilities sum to 1.", Equal(p0 / (1 - ratio), 1))
        d.derive(p(n), shown(mass(n)), "Substitute the constant.")
        return d, ratio

    def _waits(self, title: str) -> tuple[Derivation, sympy.Expr]:
        """Derive the probability q of waiting for one more service. Also return its name."""
        d, r = self._geometric(title)
        again, k = d.symbol("q"), self.model.bulk
        if k is sympy.oo:
            d.premise(again, 0, "An arrival never finds a full group.")
            return d, again
        d.derive(
            again,
            Letters(r)(total(mass(COUNT), k)),
            "An arrival waits for one service for each full group that it finds. By PASTA, each "
            "further full group is present with probability $q = P(N >= k)$.",
            Equal(RIGHT, _MASS(k) + r * RIGHT),
        )
        return d, again

    def mean_wait(self) -> Formula:
        d, again = self._waits(measures.MEAN_WAIT.title)
        services, shown = d.symbol("J"), Letters(again)
        check = Equal(RIGHT, again * (1 + RIGHT))
        d.derive(services, shown(mean_of(COUNT)), "The mean number of services to wait for.", check)
        reason = "Service is memoryless, so each of them takes a full service time."
        d.premise(measures.MEAN_WAIT.symbol, services * self.mean_service, reason)
        return conclude_by_terms(d, "Substitute $q$.")

    def mean_number(self) -> Formula:
        d, r = self._geometric(measures.MEAN_NUMBER.title)
        mean = Letters(r)(mean_of(COUNT))
        reason = "The geometric distribution is memoryless."
        d.derive(measures.MEAN_NUMBER.symbol, mean, reason, Equal(RIGHT, r * (1 + RIGHT)))
        return d.result()

    def prob_wait(self) -> Formula:
        d, again = self._waits(measures.PROB_WAIT.title)
        d.premise(measures.PROB_WAIT.symbol, again, "An arrival waits if it finds a full group.")
        return conclude_by_terms(d, "Substitute $q$.")

    def prob_empty(self) -> Formula:
        d, _ = self._geometric(measures.PROB_EMPTY.title)
        return d.continued(upto=d.steps[-2]).result()

    def utilization(self) -> Formula:
        d, _ = self._geometric(measures.UTILIZATION.title)
        reason = "The server is busy when anyone is present."
        d.premise(measures.UTILIZATION.symbol, 1 - _MASS(0), reason)
        return conclude_by_terms(d, "Substitute it.")

    def number(self) -> Distribution:
        def pmf(n: sympy.Symbol) -> Formula:
            d, _ = self._geometric("Probabilities of the number in the system")
            return at_argument(d.result(), d.steps[-1].lhs.args[0], n)

        def pgf(z: sympy.Symbol) -> Formula:
            d, _ = self._geometric("Generating function of the number in the system")
            first, ratio = d.tidy(_MASS(0)), d.tidy(z * _MASS(1) / _MASS(0))
            check = Equal(RIGHT, _MASS(0) + RIGHT * z * _MASS(1) / _MASS(0))
            d.derive(pgf_of("N")(z), first / (1 - ratio), "Sum the geometric series.", check)
            return d.result()

        return Derived("N", "the number in the system", self.conditions, pmf=pmf, pgf=pgf)

    number_at_arrivals = number

    def wait(self) -> Distribution:
        return self._time(measures.WAIT.symbol, measures.WAIT.title, 0)

    def sojourn(self) -> Distribution:
        return self._time(measures.SOJOURN.symbol, measures.SOJOURN.title, 1)

    def _time(self, label: str, subject: str, own: int) -> Distribution:
        """The time of a geometric number of services, and of `own` more."""

        def lst(s: sympy.Symbol) -> Formula:
            d, again = self._waits(f"Transform of {subject}")
            x, name = sympy.Dummy(positive=True), transform_of(label)(s)
            service = lst_at(self.model.service, s)
            value = Letters(again)(mean_of(x**COUNT) * x**own)
            reason = (
                "So an arrival waits for a geometric number of services"
                + ", and then has its own" * own
            )
            check = Equal(RIGHT, (1 - again) * service**own + again * service * RIGHT)
            d.derive(name, value.xreplace({x: service}), f"{reason}.", check)
            d.derive(name, d.resolve(d.tidy(name, again)), "Simplify.")
            return d.result()

        return Derived(label, subject, self.conditions, lst=lst)
