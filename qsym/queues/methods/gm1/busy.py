"""G/M/1: the busy period.

Its transform comes from the chain at arrivals too, once each arrival is discounted by its time.
"""

import sympy

from qsym.algebra.linear import solve
from qsym.algebra.names import function
from qsym.algebra.roots import roots_of
from qsym.algebra.roots.binding import bind
from qsym.distributions import Distribution, Poisson, constant_value
from qsym.formula import RIGHT, Formula, Solves
from qsym.queues.checks import Termwise
from qsym.queues.geometric import COUNT, RATE, RATIO, Letters, mass, total
from qsym.queues.methods.gm1.chain import FOUND, ArrivalChain


class BusyPeriod(ArrivalChain):
    def busy_period(self) -> Distribution:
        return self.law(
            "B",
            "the busy period",
            moment=self.busy_mean,
            lst=self.busy_transform,
            sf=self.busy_tail,
        )

    def busy_mean(self, k: int) -> Formula | None:
        if k > 1:
            return None
        page = self.chain[0].continued("Mean busy period")
        reason = (
            "A busy period serves $1/p_0$ customers on average, since one in so many starts it."
        )
        law = page.premise("E[B]", 1 / (self.mu * FOUND(0)), reason)
        page.derive(law.lhs, self.shown(1 / (RATE * mass(0))), "Put in $p_0$.")
        return page.result()

    def busy_transform(self) -> Formula:
        page, s, n, mu = self.page("Transform of the busy period"), self.s, self.n, self.mu
        xi, x = self.letter("xi"), self.letter("x")
        self.balance(
            page,
            f"Let $p_{{{n}}}$ count the arrivals of a busy period who find ${n}$, and $q_i$ be the "
            f"chance of $i$ services in a gap, both discounted at rate ${s}$.",
        )
        self.services_in_a_gap(page, discount=s)
        reason = "Only the first arrival finds 0, and the bounded solution is geometric."
        page.premise(FOUND(n), xi**n, reason)
        image = self.gap.subs(s, s + mu * (1 - xi))
        self.fixed_point(page, xi, image)
        root = roots_of(x - image.subs(xi, x), x, "inside", 1, xi.name, x).sum(x, x)
        reason = "By Rouché's theorem, just one fixed point lies inside the unit circle."
        page.premise(FOUND(n), root**n, reason)
        served, stage, busy = function("D(#)")(s), RATE / (RATE + s), function("B^*(#)")(s)
        weight = bind(x, (stage / (1 - x * stage)).subs(RATE, mu))
        departures = total(RATIO**COUNT * stage ** (COUNT + 1))
        page.derive(
            served,
            Letters(root, mu)(departures),
            f"Count the departures likewise: one who finds ${n}$ leaves ${n} + 1$ services later.",
            Termwise(FOUND(n), n, weight, RIGHT),
        )
        reason = "Departures come at the service rate for as long as the busy period lasts."
        flow = RATE * (1 - busy) / s
        rate = page.premise(flow.subs(RATE, mu), served, reason)
        value = solve([(flow, departures)], [busy])[busy]
        page.derive(busy, Letters(root, mu)(value), f"Solve for $B^*({s})$.", Solves(rate))
        return page.result()

    def busy_tail(self) -> Formula | None:
        """With constant gaps the transform hides kinks, at which inversion would be slow."""
        gap, t = constant_value(self.model.arrivals), self.t
        if gap is None:
            return None
        page, m = (
            self.page("Tail of the busy period"),
            self.letter("m", integer=True, nonnegative=True),
        )
        ended, lasts = function("P(M = #)"), function("P(B > # | M = #)")
        page.premise(
            ended(m),
            Poisson(RATE)._value("pmf", m).subs(RATE, self.mu * t),
            f"A server who never rests ends a Poisson number $M$ of services by time ${t}$.",
        )
        share = page.premise(
            lasts(t, m),
            1 - m * gap / t,
            "By Takács's ballot theorem, this share of such runs never overtakes the arrivals.",
            when=m * gap <= t,
        ).rhs
        terms = sympy.Sum(share * ended(m), (m, 1, sympy.floor(t / gap)))
        reason = "Condition on $M$; with more services than that, the busy period has ended."
        step = page.premise(function("P(B > #)")(t), share.subs(m, 0) * ended(0) + terms, reason)
        page.derive(step.lhs, page.resolve(step.rhs), "Put in the probabilities.")
        return page.result()
