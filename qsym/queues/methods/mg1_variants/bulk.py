"""M/M^k/1: the server takes up to k customers at once, and an arrival joins a group that has room.

The number falls by up to k at a time, but rises by one, so its law is geometric.
"""

import sympy

from qsym.algebra.conditions import Conditions, merge, relations, stable
from qsym.algebra.memo import cached_property
from qsym.algebra.names import function
from qsym.algebra.roots import root_between
from qsym.distributions import Derived, Distribution, exponential_rate, lst_at
from qsym.formula import RIGHT, Equal, Formula, Holds, Solves, at_argument
from qsym.queues.geometric import COUNT, Letters, mass, mean_of, total
from qsym.queues.methods.mg1.sheet import Sheet, pgf_of, transform_of
from qsym.queues.methods.mg1.station import is_poisson_single, laws_of
from qsym.queues.model import QueueModel
from qsym.queues.solver import MEAN_NUMBER, MEAN_WAIT, PROB_WAIT, UTILIZATION, Lossless

_MASS = function("p_{#}")
_WRITTEN_TERMS = 6


class BulkService(Lossless):
    extras = ("bulk",)

    @classmethod
    def accepts(cls, model: QueueModel) -> bool:
        exponential = exponential_rate(model.service) is not None
        return model.bulk is not None and exponential and is_poisson_single(model)

    @property
    def conditions(self) -> Conditions:
        return merge(self.model.conditions, stable(self.load / self.model.bulk, "lambda < k mu"))

    def _geometric(self, title: str) -> tuple[Sheet, sympy.Expr]:
        """The steps to the geometric law, and its ratio."""
        page = Sheet(title, self.conditions, laws_of(self.model))
        k, lam, mu = sympy.S(self.model.bulk), self.rate, 1 / self.mean_service
        n, j = (page.symbol(x, integer=True, nonnegative=True) for x in "nj")
        p, r = _MASS, page.symbol("r", positive=True)
        few = k.is_Integer and k <= _WRITTEN_TERMS
        above = sympy.Sum(p(n + j), (j, 1, k))
        cut = page.premise(
            lam * p(n),
            mu * (above.doit() if few else above),
            "Flow balances across the cut above $n$: a service crosses it from $k$ states.",
        )
        powers = sympy.Sum(r**j, (j, 1, k)).doit() if few else (r - r ** (k + 1)) / (1 - r)
        powers = r / (1 - r) if k is sympy.oo else powers
        ratio = root_between(mu * powers - lam, r, 0, 1, r.name)
        if k in (1, 2, sympy.oo) and (plain := ratio.explicit(relations(self.conditions))):
            reason = "The root in (0, 1) of the equation for a geometric ratio."
            ratio = page.abbreviate("r", page.neat(plain), reason)
        page.below_one.append(ratio)
        p0 = page.symbol("p_0")
        checks = Solves(cut), Equal(p(0), p0), Holds(ratio, "<", 1)
        page.derive(p(n), p0 * ratio**n, "A geometric law solves this, if its ratio fits.", *checks)
        shown = Letters(ratio, mu)
        page.derive(p0, shown(mass(0)), "The probabilities sum to 1.", Equal(p0 / (1 - ratio), 1))
        page.derive(p(n), shown(mass(n)), "Put in the constant.")
        return page, ratio

    def _waits(self, title: str) -> tuple[Sheet, sympy.Expr]:
        """The steps to the chance of waiting for one more service, and its name."""
        page, r = self._geometric(title)
        again, k = page.symbol("q"), self.model.bulk
        if k is sympy.oo:
            page.premise(again, 0, "An arrival never finds a full group.")
            return page, again
        page.derive(
            again,
            Letters(r, 1 / self.mean_service)(total(mass(COUNT), k)),
            "By PASTA an arrival waits for one service for each full group that it finds, and "
            "there is always one more with probability $q = P(N >= k)$.",
            Equal(RIGHT, _MASS(k) + r * RIGHT),
        )
        return page, again

    def mean_wait(self) -> Formula:
        page, again = self._waits("Mean wait")
        services, shown = page.symbol("J"), Letters(again, 1 / self.mean_service)
        check = Equal(RIGHT, again * (1 + RIGHT))
        page.derive(
            services, shown(mean_of(COUNT)), "The mean number of services to wait for.", check
        )
        page.premise(
            MEAN_WAIT, services * self.mean_service, "Each is whole, as service is memoryless."
        )
        return page.put_in("Put in $q$.")

    def mean_number(self) -> Formula:
        page, r = self._geometric("Mean number in the system")
        check = Equal(RIGHT, r * (1 + RIGHT))
        page.derive(
            MEAN_NUMBER,
            Letters(r, 1 / self.mean_service)(mean_of(COUNT)),
            "Past each state the geometric law starts anew.",
            check,
        )
        return page.result()

    def prob_wait(self) -> Formula:
        page, again = self._waits("Probability of waiting")
        page.premise(PROB_WAIT, again, "It waits if it finds a full group.")
        return page.put_in("Put in $q$.")

    def prob_empty(self) -> Formula:
        page, _ = self._geometric("Probability of an empty system")
        del page.steps[-1]
        return page.result()

    def utilization(self) -> Formula:
        page, _ = self._geometric("Utilization")
        page.premise(UTILIZATION, 1 - _MASS(0), "The server is busy when anyone is present.")
        return page.put_in("Put it in.")

    def number(self) -> Distribution:
        return self._number

    number_at_arrivals = number

    @cached_property
    def _number(self) -> Distribution:
        def pmf(n: sympy.Symbol) -> Formula:
            page, _ = self._geometric("Probabilities of the number in the system")
            return at_argument(page.result(), page.steps[-1].lhs.args[0], n)

        def pgf(z: sympy.Symbol) -> Formula:
            page, _ = self._geometric("Generating function of the number in the system")
            first, ratio = page.neat(_MASS(0)), page.neat(z * _MASS(1) / _MASS(0))
            check = Equal(RIGHT, _MASS(0) + RIGHT * z * _MASS(1) / _MASS(0))
            page.derive(pgf_of("N")(z), first / (1 - ratio), "Sum the geometric series.", check)
            return page.result()

        return Derived("N", "the number in the system", self.conditions, pmf=pmf, pgf=pgf)

    def wait(self) -> Distribution:
        return self._time("W", "the waiting time", 0)

    def sojourn(self) -> Distribution:
        return self._time("T", "the sojourn time", 1)

    def _time(self, label: str, subject: str, own: int) -> Distribution:
        def lst(s: sympy.Symbol) -> Formula:
            page, again = self._waits(f"Transform of {subject}")
            x, name = sympy.Dummy(positive=True), transform_of(label)(s)
            service = lst_at(self.model.service, s)
            value = Letters(again, 1 / self.mean_service)(mean_of(x**COUNT) * x**own)
            reason = "So it waits for a geometric number of services" + ", and has its own" * own
            check = Equal(RIGHT, (1 - again) * service**own + again * service * RIGHT)
            page.derive(name, value.xreplace({x: service}), f"{reason}.", check)
            page.derive(name, page.resolve(page.neat(name, again)), "Simplify.")
            return page.result()

        return Derived(label, subject, self.conditions, lst=lst)
