"""Asymptotic and balanced-job bounds on a closed class's throughput and response time."""

from typing import Any, NamedTuple

import sympy

from qsym.algebra.conditions import merge, relations, require
from qsym.algebra.names import name
from qsym.algebra.special import close
from qsym.errors import ModelError, NoClosedForm, suggestion
from qsym.formula import Derivation, Follows, Formula, Isolates, Table
from qsym.formula.render.page import Displayed, Page
from qsym.networks.mixed import Reduction
from qsym.networks.model import RoutingChain
from qsym.networks.recursions.layout import NetworkLayout, Speed, speed_at
from qsym.networks.saturation import greatest

METHODS = ("asymptotic", "balanced")
_RESPONSE = name("E[R]", nonnegative=True)
_MAX_LISTED = 100
_AS_A_LIST = f"Give it as a list, or a population of at most {_MAX_LISTED}."


class _Pair(NamedTuple):
    lower: Formula
    upper: Formula


class Bounds(Displayed, _Pair):
    """The two Formulas, `lower` and `upper`, between which a measure lies."""

    def _page(self) -> Page:
        return Table(("bound", "value"), list(zip(self._fields, self, strict=True)))._page()


class BoundAnalysis:
    """The bounds for one chain, all of which begin with the same definitions.

    A cycle takes the think time Z plus the response time R, so a bound on R gives one on X.
    """

    def __init__(self, reduction: Reduction, chain: RoutingChain, method: Any) -> None:
        method = str(method)
        if method not in METHODS:
            raise ModelError(
                f"There are no {method!r} bounds.{suggestion(method, METHODS)} "
                f"The methods are: {', '.join(METHODS)}."
            )
        self.balanced, self.jobs = method == "balanced", chain.size
        self.everyone = sympy.Add(*reduction.population)
        layout, r = reduction.layout, reduction.model.closed.index(chain)
        speeds = self._speeds(layout, method)
        if self.balanced and len(reduction.population) > 1:
            raise NoClosedForm(
                'The balanced-job bounds are for one closed class. Try method="asymptotic".'
            )
        demands = {i: layout.demands[i][r] for i in layout.queues if layout.demands[i][r] != 0}
        conditions = merge(reduction.conditions, require(self.jobs, ">", 0, "for these bounds"))
        self.region = relations(conditions)
        self.common = Derivation("", conditions)
        self.rate = self.common.symbol("X", positive=True)
        think = sympy.Add(*(layout.demands[i][r] for i in layout.delays))
        self.think = self._define("Z", think, "The demand at the delay stations.")
        unit_times = {i: self._unit_times(speeds[i]) for i in demands}
        fastest, slowest, top = (
            {i: demands[i] * unit_times[i][k] for i in demands} for k in range(3)
        )
        if fastest == slowest:
            reason = "The total demand at the queueing stations."
            self.total = self.slowest = self._define("D", sympy.Add(*fastest.values()), reason)
        else:
            reason = "The total demand at the queueing stations, each at its {}."
            self.total = self._define(
                "D", sympy.Add(*fastest.values()), reason.format("highest speed per job")
            )
            self.slowest = self._define(
                "D_slow", sympy.Add(*slowest.values()), reason.format("lowest speed")
            )
        reason = "The largest demand per server."
        self.most = self._define("D_max", greatest(top, self.region), reason)
        self.count = len(demands)

    def _speeds(self, layout: NetworkLayout, method: str) -> list[Speed]:
        """The stations' speeds, with each function tabulated as a list."""
        speeds = list(layout.speeds)
        for i in layout.varying:
            if isinstance(speeds[i], sympy.Lambda) and self.everyone in range(1, _MAX_LISTED + 1):
                jobs = range(1, self.everyone + 1)
                speeds[i] = sympy.Tuple(*(close(speed_at(speeds[i], n)) for n in jobs))
            if self.balanced or isinstance(speeds[i], sympy.Lambda):
                advice = 'Try method="asymptotic".' if self.balanced else _AS_A_LIST
                raise NoClosedForm(
                    f"The {method} bounds do not hold for the speed of station "
                    f"{layout.names[i]!r}, which varies with its queue. {advice}"
                )
        return speeds

    def _unit_times(self, speed: Speed) -> tuple[sympy.Expr, ...]:
        """For one unit of demand: the least time that a job takes, and the longest and the shortest
        time between the station's completions."""
        if not isinstance(speed, sympy.Tuple):
            return sympy.S.One, sympy.S.One, 1 / speed
        rates = dict(enumerate(speed, 1))
        each = {j: rate / j for j, rate in rates.items() if not (j - self.everyone).is_positive}
        return (
            1 / greatest(each, self.region),
            greatest({j: 1 / rate for j, rate in rates.items()}, self.region),
            1 / greatest(rates, self.region),
        )

    def _define(self, label: str, value: sympy.Expr, reason: str) -> sympy.Expr:
        return value if value == 0 else self.common.abbreviate(label, value, reason)

    def _response(self, d: Derivation, longest: bool) -> sympy.Expr:
        """State the bound on the response time."""
        n, total, think = self.jobs, self.total, self.think
        if total == 0 or not self.balanced:
            time = self.everyone * self.slowest if longest else total
            reason = (
                "At worst, a job waits for all other jobs at every station."
                if longest
                else "At best, a job never waits."
            )
        elif longest:
            time = total + (n - 1) * self.most / (1 + think / (n * total))
            reason = (
                "The balanced-job bound: at worst, all other jobs that are not at a delay "
                "station queue at the bottleneck."
            )
        else:
            time = total + (n - 1) * total / self.count / (1 + think / total)
            reason = "The balanced-job bound: a job waits least when the demands are spread evenly."
        d.premise(_RESPONSE, time, reason, relation="<=" if longest else ">=")
        return time

    def throughput(self, upper: bool) -> Formula:
        d = self.common.continued(f"{'An upper' if upper else 'A lower'} bound on the throughput")
        rate, sign = self.rate, "<=" if upper else ">="
        time = self._response(d, longest=not upper)
        reason = "Apply Little's law to the whole cycle."
        little = d.premise(rate, self.jobs / (self.think + _RESPONSE), reason)
        bound = little.rhs.xreplace({_RESPONSE: time})
        d.derive(rate, bound, "Substitute the bound.", Follows(), relation=sign)
        if upper and self.most != 0:
            both = sympy.Min(bound, self._bottleneck(d), evaluate=False)
            d.derive(rate, both, "Take the smaller of the two bounds.", Follows(), relation=sign)
        return d.result()

    def _bottleneck(self, d: Derivation) -> sympy.Expr:
        """Derive the throughput that saturates the bottleneck, which bounds the throughput."""
        reason = (
            "By the utilization law, this is the bottleneck's utilization, which cannot exceed 1."
        )
        d.premise(self.rate * self.most, 1, reason, relation="<=")
        reason = "Solve for the throughput."
        return d.derive(self.rate, 1 / self.most, reason, Isolates(), relation="<=").rhs

    def response_time(self, upper: bool) -> Formula:
        d = self.common.continued(
            f"{'An upper' if upper else 'A lower'} bound on the response time"
        )
        time = self._response(d, longest=upper)
        if not upper and self.most != 0:
            law = d.premise(_RESPONSE, self.jobs / self.rate - self.think, "The response time law.")
            saturated = law.rhs.xreplace({self.rate: self._bottleneck(d)})
            both = sympy.Max(time, saturated, evaluate=False)
            reason = "Substitute that, and take the larger of the two bounds."
            d.derive(_RESPONSE, both, reason, Follows(), relation=">=")
        return d.result()
