"""G/M/1, by the Markov chain of the numbers that arrivals find.

The chain rises by at most one at a time, so its stationary distribution is geometric. The ratio is
the root σ in (0, 1) of σ = A*(μ(1 − σ)), and every measure is a sum over that distribution.
"""

import sympy

from qsym.algebra.distribution_names import moment_name, quantity_function
from qsym.algebra.inversion import invert_laplace
from qsym.algebra.linear import solve
from qsym.algebra.memo import cached_property
from qsym.algebra.names import function, name
from qsym.algebra.rational import fraction, is_rational_in
from qsym.algebra.region import Region
from qsym.algebra.roots import Root, explicit_roots, root_between, roots_of
from qsym.algebra.roots.binding import bind, call
from qsym.algebra.roots.lambert import lambert_form
from qsym.algebra.series import taylor
from qsym.algebra.tidy import factored, tidy
from qsym.distributions import Distribution, Poisson, constant_value, exponential_rate, value_at
from qsym.formula import RIGHT, Derivation, Equal, Formula, Holds, Solves
from qsym.queues.checks import HasMoment, Termwise
from qsym.queues.geometric import COUNT, RATE, RATIO, Letters, mass, mean_of, total
from qsym.queues.measures import PROB_WAIT
from qsym.queues.methods.lindley import SUBJECTS, GG1Solver, is_bare
from qsym.queues.model import QueueModel
from qsym.queues.ratios import transform
from qsym.queues.solver import Rank, moment_title

FOUND, SERVED = function("p_{#}"), function("Q(#)")
_TIMES = {"W": "wait", "T": "sojourn time"}


class GM1(GG1Solver):
    """One server with exponential service, and any interarrival time whose transform is known."""

    rank = Rank.EXPONENTIAL_SERVICE
    offers = (*GG1Solver.offers, "busy_period")

    @classmethod
    def accepts(cls, model: QueueModel) -> bool:
        if not model.is_single_line or exponential_rate(model.service) is None:
            return False
        return transform(model.arrivals, sympy.Dummy("s")) is not None

    @cached_property
    def mu(self) -> sympy.Expr:
        return exponential_rate(self.model.service)

    @cached_property
    def chain(self) -> tuple[Derivation, sympy.Expr]:
        """The derivation of the distribution that arrivals find, and the expression for σ."""
        d, n = Derivation("The number that an arrival finds", self.conditions), self.n
        sigma, x = d.symbol("sigma", positive=True), sympy.Dummy("x")
        j = d.symbol("j")
        self.balance(
            d,
            f"An arrival finds ${n}$ customers if the one before found ${j}$, and ${j} + 1 - {n}$ "
            "were served in between; $q_i$ is the probability of $i$ services in an interarrival "
            "time.",
        )
        image, region = self.in_load(d, self.interarrival.subs(self.s, self.mu * (1 - sigma)))
        self.services_between_arrivals(d, discount=0)
        d.premise(
            FOUND(n),
            d.symbol("C") * sigma**n,
            "A solution that is shifted by one state is again a solution. The solution is unique "
            "up to a factor, so it is geometric.",
        )
        self.fixed_point(d, sigma, image)
        root = _solve_for_sigma(d, sigma, image, region)
        defining = call(root.equation, x) if isinstance(root, Root) else x - SERVED(x)
        d.derive(
            FOUND(n),
            Letters(root, self.mu)(mass(n)),
            "The probabilities sum to 1.",
            Termwise(RIGHT, n, bind(x, 1 / (1 - x)), 1),
            Equal(FOUND(n + 1), root * FOUND(n)),
            Equal(defining, x - SERVED(x)),
        )
        return d, root

    def balance(self, d: Derivation, reason: str) -> None:
        n, j, q = self.n, d.symbol("j", integer=True), function("q_{#}")
        inflow = sympy.Sum(FOUND(j) * q(j + 1 - n), (j, n - 1, sympy.oo))
        d.premise(FOUND(n), inflow, reason, when=n >= 1)

    def services_between_arrivals(self, d: Derivation, discount: sympy.Expr | int) -> None:
        """Write Q(z), the generating function of the services in an interarrival time."""
        interarrival, s, z = self.interarrival, self.s, self.z
        if not is_bare(interarrival):
            reason = "The transform of an interarrival time."
            interarrival = d.premise(function("A^*(#)")(s), interarrival, reason).lhs
        d.premise(
            SERVED(z),
            interarrival.subs(s, discount + self.mu * (1 - z)),
            "While the server is busy, services end as a Poisson process. This gives the "
            f"generating function $Q({z}) = Sum q_i {z}^i$.",
        )

    def fixed_point(self, d: Derivation, ratio: sympy.Symbol, image: sympy.Expr) -> None:
        j = d.symbol("j", integer=True)
        d.derive(
            ratio,
            image,
            f"Substitute this into the balance equation, which becomes ${ratio} = Q({ratio})$.",
            Equal(FOUND(self.n + j) / FOUND(self.n), ratio**j),
            Equal(RIGHT, SERVED(ratio)),
        )

    def in_load(self, d: Derivation, expr: sympy.Expr) -> tuple[sympy.Expr, Region]:
        """Rewrite in terms of the load ρ if that removes a parameter. Also give the region."""
        rho = d.symbol("rho", positive=True)
        for x in sympy.ordered(self.load.free_symbols):
            scale, power = self.load.as_independent(x)
            if power in (x, 1 / x) and not x.is_integer:
                meaning = {x: rho / scale if power == x else scale / rho}
                shorter = tidy(expr.xreplace(meaning))
                if len(shorter.free_symbols) < len(expr.free_symbols) and not is_bare(expr):
                    d.define(rho, self.load, "The load.")
                    return shorter, (rho < 1, *(c for c in self.region if not c.has(x)))
        return expr, self.region

    @property
    def substituted(self) -> Letters:
        """Substitutes this queue's σ and μ into a sum over the geometric distribution."""
        return Letters(self.chain[1], self.mu)

    # The wait and the sojourn take one exponential service for each customer found.

    def summed(
        self,
        title: str,
        label: sympy.Expr | str,
        value: sympy.Expr,
        reason: str,
        weight: sympy.Lambda,
    ) -> Derivation:
        """Sum over the number that an arrival finds. `weight(x)` is that sum if p_n = x^n."""
        d = self.chain[0].continued(title)
        d.derive(label, value, reason, Termwise(FOUND(self.n), self.n, weight, RIGHT))
        return d

    def prob_wait(self) -> Formula:
        d = self.chain[0].continued(PROB_WAIT.title)
        reason = "An arrival waits unless it finds the system empty."
        d.premise(PROB_WAIT.symbol, 1 - FOUND(0), reason)
        return d.conclude("Substitute $p_0$.", self.substituted(1 - mass(0)))

    def mean_wait(self) -> Formula:
        x, found = sympy.Dummy("x"), self.substituted(mean_of(COUNT))
        reason = "The mean of a geometric distribution."
        d = self.summed("Mean wait", "E[N_a]", found, reason, bind(x, x / (1 - x) ** 2))
        reason = "Each customer found needs a whole service time, since service is memoryless."
        d.premise(moment_name("W", 1), name("E[N_a]") / self.mu, reason)
        return d.conclude("Substitute $E[N_a]$.", found / self.mu)

    def mean_sojourn(self) -> Formula:
        return self.moment("T", 1)

    def wait_moment(self, k: int) -> Formula:
        return self.mean_wait() if k == 1 else self.moment("W", k)

    def time_transform(self, label: str) -> Derivation:
        s, x = self.s, sympy.Dummy("x")
        stage, own = self.mu / (self.mu + s), label == "T"
        return self.summed(
            f"Transform of the {_TIMES[label]}",
            quantity_function("lst", label)(s),
            self.substituted(self.stages(label)),
            f"An arrival who finds ${self.n}$ customers {'stays' if own else 'waits'} for "
            f"${self.n}{' + 1' * own}$ exponential services. Sum the geometric series.",
            bind(x, stage ** int(own) / (1 - x * stage)),
        )

    def stages(self, label: str) -> sympy.Expr:
        """The transform of one service for each customer found, and one more in a sojourn."""
        return mean_of((RATE / (RATE + self.s)) ** (COUNT + int(label == "T")))

    def inverted_tail(self, label: str) -> sympy.Expr:
        return invert_laplace(tidy((1 - self.stages(label)) / self.s), self.s, self.t)

    def tail(self, label: str) -> Derivation:
        d = self.time_transform(label).continued(f"Tail of the {_TIMES[label]}")
        s, t, x = self.s, self.t, sympy.Dummy("x")
        d.derive(
            quantity_function("sf", label)(t),
            self.substituted(self.inverted_tail(label)),
            "Invert the transform: the distribution is exponential"
            + ", with an atom at 0" * (label == "W")
            + ".",
            Termwise(RIGHT, t, bind(x, 1 / (s - x)), (1 - quantity_function("lst", label)(s)) / s),
        )
        return d

    def density(self, label: str) -> Formula:
        d, t = self.tail(label).continued(f"Density of the {_TIMES[label]}"), self.t
        tail = d.steps[-1]
        slope = Equal(RIGHT, -sympy.Derivative(tail.lhs, t))
        d.derive(
            quantity_function("pdf", label)(t),
            self.substituted(-self.inverted_tail(label).diff(t)),
            "Differentiate.",
            slope,
        )
        return d.result()

    def moment(self, label: str, k: int) -> Formula:
        d = self.time_transform(label).continued(moment_title(k, f"the {_TIMES[label]}"))
        term = taylor(self.stages(label), self.s, sympy.S.Zero, k)[k]
        d.derive(
            moment_name(label, k),
            self.substituted((-1) ** k * sympy.factorial(k) * term),
            "Differentiate the transform at 0.",
            HasMoment(quantity_function("lst", label)(self.s), self.s, k, RIGHT),
        )
        return d.result()

    def time(self, label: str) -> Distribution:
        return self.distribution(
            label,
            moment=self.wait_moment if label == "W" else lambda k: self.moment("T", k),
            lst=lambda: self.time_transform(label).result(),
            sf=lambda: self.tail(label).result(),
            pdf=lambda: self.density(label),
        )

    def wait(self) -> Distribution:
        return self.time("W")

    def sojourn(self) -> Distribution:
        return self.time("T")

    def decay_rate(self) -> Formula:
        d, t = self.tail("W").continued("Decay rate of the tail of the wait"), self.t
        tail = function("P(W > #)")
        check = Equal(tail(t), tail(sympy.S.Zero) * sympy.exp(-RIGHT * t))
        exponent = self.substituted(-self.inverted_tail("W").diff(t) / self.inverted_tail("W"))
        d.derive(d.symbol("theta"), exponent, "Read off the exponent.", check)
        return d.result()

    # The number over time follows from the number at arrivals by level crossing.

    def named_load(self, d: Derivation) -> sympy.Expr:
        if not self.load.free_symbols:
            return self.load
        return d.define("rho", self.load, "The load.", positive=True)

    def masses(self, label: str) -> Derivation:
        d, n = self.chain[0].continued(f"Probabilities of ${label}$"), self.n
        pmf = quantity_function("pmf", label)(n)
        if label == "N_a":
            reason = "This is the stationary distribution of the chain at arrivals."
            d.derive(pmf, self.substituted(mass(n)), reason, Equal(RIGHT, FOUND(n)))
            return d
        rho = self.named_load(d)
        cases = d.premise(
            pmf,
            sympy.Piecewise((1 - rho, sympy.Eq(n, 0)), (rho * FOUND(n - 1), True)),
            f"By level crossing, the number rises from ${n} - 1$ as often as it falls from ${n}$.",
        ).rhs
        found = {FOUND(n - 1): self.substituted(mass(n - 1))}
        d.derive(pmf, cases.xreplace(found), "Substitute the distribution that arrivals find.")
        return d

    def count(self, label: str) -> Distribution:
        """Beyond 0, both counts are geometric: `upper` is the probability of `COUNT` + 1."""
        n, z, x, load = self.n, self.z, sympy.Dummy("x"), sympy.Dummy("rho", positive=True)
        pmf = quantity_function("pmf", label)
        upper = mass(COUNT + 1) if label == "N_a" else load * mass(COUNT)

        def summed(
            title: str, lhs: sympy.Expr, value: sympy.Expr, image: sympy.Expr, at_zero: int
        ) -> Formula:
            d = self.masses(label).continued(f"{title} of {SUBJECTS[label]}")
            m = sympy.Dummy("m", integer=True, nonnegative=True)
            check = Termwise(pmf(m + 1), m, bind(x, image), RIGHT - at_zero * pmf(sympy.S.Zero))
            value = self.substituted(value)
            if value.has(load):
                value = value.xreplace({load: self.named_load(d)})
            d.derive(lhs, value, "Sum the geometric series.", check)
            return d.result()

        return self.distribution(
            label,
            pmf=lambda: self.masses(label).result(),
            sf=lambda: summed(
                "Tail", quantity_function("sf", label)(n), total(upper, n), x**n / (1 - x), 0
            ),
            pgf=lambda: summed(
                "Generating function",
                quantity_function("pgf", label)(z),
                1 - total(upper) + total(upper * z ** (COUNT + 1)),
                z / (1 - x * z),
                1,
            ),
        )

    # The busy period comes from the same chain, with each arrival discounted by its time.

    def busy_period(self) -> Distribution:
        return self.distribution(
            "B", moment=self.busy_mean, lst=self.busy_transform, sf=self.busy_tail
        )

    def busy_mean(self, k: int) -> Formula | None:
        if k > 1:
            return None
        d = self.chain[0].continued("Mean busy period")
        reason = (
            "A fraction $p_0$ of the arrivals starts a busy period, so one serves $1/p_0$ "
            "customers on average."
        )
        d.premise("E[B]", 1 / (self.mu * FOUND(0)), reason)
        return d.conclude("Substitute $p_0$.", self.substituted(1 / (RATE * mass(0))))

    def busy_transform(self) -> Formula:
        d = Derivation("Transform of the busy period", self.conditions)
        s, n, mu = self.s, self.n, self.mu
        xi, x = d.symbol("xi"), d.symbol("x")
        self.balance(
            d,
            f"Let $p_{{{n}}}$ count the arrivals in a busy period who find ${n}$ customers, and "
            "let $q_i$ be the probability of $i$ services in an interarrival time, both "
            f"discounted at rate ${s}$.",
        )
        self.services_between_arrivals(d, discount=s)
        reason = (
            "Only the first arrival finds the system empty, and the bounded solution is geometric."
        )
        d.premise(FOUND(n), xi**n, reason)
        image = self.interarrival.subs(s, s + mu * (1 - xi))
        self.fixed_point(d, xi, image)
        root = roots_of(x - image.subs(xi, x), x, "inside", 1, xi.name, x).sum(x, x)
        reason = "By Rouché's theorem, just one fixed point lies inside the unit circle."
        d.premise(FOUND(n), root**n, reason)
        served, stage, busy = function("D(#)")(s), RATE / (RATE + s), function("B^*(#)")(s)
        weight = bind(x, (stage / (1 - x * stage)).subs(RATE, mu))
        departures = total(RATIO**COUNT * stage ** (COUNT + 1))
        d.derive(
            served,
            Letters(root, mu)(departures),
            f"Count the departures in the same way: an arrival who finds ${n}$ customers leaves "
            f"${n} + 1$ services later.",
            Termwise(FOUND(n), n, weight, RIGHT),
        )
        reason = "Departures come at the service rate for as long as the busy period lasts."
        flow = RATE * (1 - busy) / s
        rate = d.premise(flow.subs(RATE, mu), served, reason)
        value = solve([(flow, departures)], [busy])[busy]
        d.derive(busy, Letters(root, mu)(value), f"Solve for $B^*({s})$.", Solves(rate))
        return d.result()

    def busy_tail(self) -> Formula | None:
        """For constant interarrival times. The tail has kinks, which make inversion slow."""
        interarrival, t = constant_value(self.model.arrivals), self.t
        if interarrival is None:
            return None
        d = Derivation("Tail of the busy period", self.conditions)
        m = d.symbol("m", integer=True, nonnegative=True)
        ended, lasts = function("P(M = #)"), function("P(B > # | M = #)")
        d.premise(
            ended(m),
            value_at(Poisson(RATE), "pmf", m).subs(RATE, self.mu * t),
            "A server that is never idle completes a Poisson number $M$ of services by time "
            f"${t}$.",
        )
        share = d.premise(
            lasts(t, m),
            1 - m * interarrival / t,
            "By Takács's ballot theorem, this is the probability that those services never catch "
            "up with the arrivals.",
            when=m * interarrival <= t,
        ).rhs
        terms = sympy.Sum(share * ended(m), (m, 1, sympy.floor(t / interarrival)))
        reason = "Condition on $M$; with more services than that, the busy period has ended."
        step = d.premise(function("P(B > #)")(t), share.subs(m, 0) * ended(0) + terms, reason)
        return d.conclude("Substitute the probabilities.", d.resolve(step.rhs))


def _solve_for_sigma(
    d: Derivation, sigma: sympy.Symbol, image: sympy.Expr, region: Region
) -> sympy.Expr:
    """Solve σ = image in radicals or by Lambert's W, and return the symbol σ.

    If neither applies, no step is written and the result is a root object.
    """
    root = _radical(d, sigma, image, region) or _lambert(d, sigma, image)
    if root is None:
        return root_between(sigma - image, sigma, 0, 1, sigma.name)
    value, reason = root
    checks = Equal(sigma, image), Holds(RIGHT, ">", 0), Holds(RIGHT, "<", 1)
    d.derive(sigma, value, reason, *checks, abbreviation=True)
    return sigma


def _radical(
    d: Derivation, sigma: sympy.Symbol, image: sympy.Expr, region: Region
) -> tuple[sympy.Expr, str] | None:
    if not is_rational_in(image, sigma):
        return None
    x = sympy.Dummy("x")
    polynomial = fraction(sigma - image)[0].xreplace({sigma: x})
    found = explicit_roots(polynomial, x, "inside", 1, region)
    if not found:
        return None
    reason = "Factor the equation, of which 1 is always a root."
    d.derive(sigma - image, factored(sigma - image), reason)
    return found[0], "With a load under 1, exactly one root lies in $(0, 1)$."


def _lambert(
    d: Derivation, sigma: sympy.Symbol, image: sympy.Expr
) -> tuple[sympy.Expr, str] | None:
    if (form := lambert_form(image, sigma)) is None:
        return None
    slope, argument = form
    left = -slope * sigma * sympy.exp(-slope * sigma)
    d.derive(
        left,
        argument,
        "Bring the equation into the form $w e^w = c$.",
        Equal((left - RIGHT) * sympy.exp(slope * sigma), -slope * (sigma - image)),
    )
    reason = (
        "The principal branch of Lambert's function gives the root in $(0, 1)$; the other gives 1."
    )
    return form.root, reason


SOLVERS = (GM1,)
