"""G/M/1. An arrival finds a geometric number of customers, and all else follows from that."""

from functools import cached_property

import sympy

from qsym.algebra.inversion import invert_laplace
from qsym.algebra.names import function, name
from qsym.algebra.region import Region
from qsym.algebra.roots import Root, roots_of
from qsym.algebra.roots.binding import bind, call
from qsym.algebra.series import taylor
from qsym.algebra.tidy import tidy
from qsym.distributions import Deterministic, Distribution, exponential_rate, moment_of
from qsym.formula import RIGHT, Derivation, Equal, Formula
from qsym.queues.geometric import COUNT, RATE, Letters, mass, mean_of, total
from qsym.queues.gm1.sigma import solve
from qsym.queues.hopf.checks import HasMoment, Termwise
from qsym.queues.hopf.ratios import transform
from qsym.queues.hopf.spectral import is_bare
from qsym.queues.hopf.walk import SingleLine, is_single_line, moment_name, moment_title
from qsym.queues.model import QueueModel
from qsym.queues.solver import PROB_WAIT

FOUND = function("p_{#}")
_TIMES = {"W": "wait", "T": "sojourn time"}


class ExponentialService(SingleLine):
    @classmethod
    def accepts(cls, model: QueueModel) -> bool:
        if not is_single_line(model) or exponential_rate(model.service) is None:
            return False
        return transform(model.arrivals, sympy.Dummy("s")) is not None

    @cached_property
    def mu(self) -> sympy.Expr:
        return exponential_rate(self.model.service)

    @cached_property
    def chain(self) -> tuple[Derivation, sympy.Expr]:
        """The steps up to the law that arrivals find, and what stands for σ in them."""
        page, n, z, s, mu = (
            self.page("The number that an arrival finds"),
            self.n,
            self.z,
            self.s,
            self.mu,
        )
        j, q, served = self.letter("j", integer=True), function("q_{#}"), function("Q(#)")
        sigma, gap = self.letter("sigma", positive=True), self.gap
        page.premise(
            FOUND(n),
            sympy.Sum(FOUND(j) * q(j + 1 - n), (j, n - 1, sympy.oo)),
            f"An arrival finds ${n}$ if the one before found ${j}$, and ${j} + 1 - {n}$ were "
            "served in between; $q_i$ is the chance of $i$ services in a gap.",
            when=n >= 1,
        )
        image, region = self.in_load(page, self.gap.subs(s, mu * (1 - sigma)))
        if not is_bare(gap):
            gap = page.premise(function("A^*(#)")(s), gap, "The transform of a gap.").lhs
        page.premise(
            served(z),
            gap.subs(s, mu * (1 - z)),
            f"Services end as a Poisson stream, which gives $Q({z}) = Sum q_i {z}^i$.",
        )
        page.premise(
            FOUND(n),
            self.letter("C") * sigma**n,
            "A solution shifted by one place is a solution too, and there is only one: it is "
            "geometric.",
        )
        page.derive(
            sigma,
            image,
            f"Put this into the balance equation, which becomes ${sigma} = Q({sigma})$.",
            Equal(FOUND(n + j) / FOUND(n), sigma**j),
            Equal(RIGHT, served(sigma)),
        )
        root, x = solve(page, sigma, image, region), sympy.Dummy("x")
        defining = call(root.equation, x) if isinstance(root, Root) else x - served(x)
        page.derive(
            FOUND(n),
            Letters(root, mu)(mass(n)),
            "The probabilities sum to 1.",
            Termwise(RIGHT, n, bind(x, 1 / (1 - x)), 1),
            Equal(FOUND(n + 1), root * FOUND(n)),
            Equal(defining, x - served(x)),
        )
        return page, root

    def in_load(self, page: Derivation, expr: sympy.Expr) -> tuple[sympy.Expr, Region]:
        """The expression in the load ρ, where that rids it of a parameter; and its region."""
        rho = self.letter("rho", positive=True)
        for x in sympy.ordered(self.load.free_symbols):
            scale, power = self.load.as_independent(x)
            if power in (x, 1 / x) and not x.is_integer:
                meaning = {x: rho / scale if power == x else scale / rho}
                shorter = tidy(expr.xreplace(meaning))
                if len(shorter.free_symbols) < len(expr.free_symbols) and not is_bare(expr):
                    page.define(rho, self.load, "The load.")
                    return shorter, (rho < 1, *(c for c in self.region if not c.has(x)))
        return expr, self.region

    @property
    def shown(self) -> Letters:
        return Letters(self.chain[1], self.mu)

    def summed(
        self,
        title: str,
        label: sympy.Expr | str,
        value: sympy.Expr,
        reason: str,
        weight: sympy.Lambda,
    ) -> Derivation:
        """A sum over what an arrival finds. `weight` is that sum for the sequence x^n."""
        page = self.chain[0].continued(title)
        page.derive(label, value, reason, Termwise(FOUND(self.n), self.n, weight, RIGHT))
        return page

    def prob_wait(self) -> Formula:
        page = self.chain[0].continued("Probability of waiting")
        law = page.premise(PROB_WAIT, 1 - FOUND(0), "An arrival waits unless it finds nobody.")
        page.derive(law.lhs, self.shown(1 - mass(0)), "Put in $p_0$.")
        return page.result()

    def mean_wait(self) -> Formula:
        x, found = sympy.Dummy("x"), self.shown(mean_of(COUNT))
        reason = "The mean of a geometric law."
        page = self.summed("Mean wait", "E[N_a]", found, reason, bind(x, x / (1 - x) ** 2))
        reason = "Each customer found needs a whole service, since service is memoryless."
        law = page.premise(moment_name("W", 1), name("E[N_a]") / self.mu, reason)
        page.derive(law.lhs, found / self.mu, "Put in $E[N_a]$.")
        return page.result()

    def mean_sojourn(self) -> Formula:
        return self.moment("T", 1)

    def wait_moment(self, k: int) -> Formula:
        return self.mean_wait() if k == 1 else self.moment("W", k)

    def time_transform(self, label: str) -> Derivation:
        s, x = self.s, sympy.Dummy("x")
        stage, own = self.mu / (self.mu + s), label == "T"
        return self.summed(
            f"Transform of the {_TIMES[label]}",
            function(f"{label}^*(#)")(s),
            self.shown(self.stages(label)),
            f"One who finds ${self.n}$ {'stays' if own else 'waits'} for "
            f"${self.n}{' + 1' * own}$ exponential services: sum the geometric series.",
            bind(x, stage ** int(own) / (1 - x * stage)),
        )

    def stages(self, label: str) -> sympy.Expr:
        """The transform of a service for each customer found, and in a sojourn of one more."""
        return mean_of((RATE / (RATE + self.s)) ** (COUNT + int(label == "T")))

    def beyond(self, label: str) -> sympy.Expr:
        return invert_laplace(tidy((1 - self.stages(label)) / self.s), self.s, self.t)

    def tail(self, label: str) -> Derivation:
        page = self.time_transform(label).continued(f"Tail of the {_TIMES[label]}")
        s, t, x = self.s, self.t, sympy.Dummy("x")
        page.derive(
            function(f"P({label} > #)")(t),
            self.shown(self.beyond(label)),
            "Invert it: the law is exponential" + ", with an atom at 0" * (label == "W") + ".",
            Termwise(RIGHT, t, bind(x, 1 / (s - x)), (1 - function(f"{label}^*(#)")(s)) / s),
        )
        return page

    def density(self, label: str) -> Formula:
        page, t = self.tail(label).continued(f"Density of the {_TIMES[label]}"), self.t
        tail = page.steps[-1]
        slope = Equal(RIGHT, -sympy.Derivative(tail.lhs, t))
        page.derive(
            function(f"f_{{{label}}}(#)")(t),
            self.shown(-self.beyond(label).diff(t)),
            "Differentiate.",
            slope,
        )
        return page.result()

    def moment(self, label: str, k: int) -> Formula:
        page = self.time_transform(label).continued(moment_title(_TIMES[label], k))
        page.derive(
            moment_name(label, k),
            self.shown(
                (-1) ** k
                * sympy.factorial(k)
                * taylor(self.stages(label), self.s, sympy.S.Zero, k)[k]
            ),
            "Differentiate the transform at 0.",
            HasMoment(function(f"{label}^*(#)")(self.s), self.s, k, RIGHT),
        )
        return page.result()

    def time(self, label: str, subject: str) -> Distribution:
        return self.law(
            label,
            subject,
            moment=self.wait_moment if label == "W" else lambda k: self.moment("T", k),
            lst=lambda: self.time_transform(label).result(),
            sf=lambda: self.tail(label).result(),
            pdf=lambda: self.density(label),
        )

    def wait(self) -> Distribution:
        return self.time("W", "the waiting time")

    def sojourn(self) -> Distribution:
        return self.time("T", "the sojourn time")

    def decay_rate(self) -> Formula:
        page, t = self.tail("W").continued("Decay rate of the tail of the wait"), self.t
        tail = function("P(W > #)")
        check = Equal(tail(t), tail(sympy.S.Zero) * sympy.exp(-RIGHT * t))
        exponent = self.shown(-self.beyond("W").diff(t) / self.beyond("W"))
        page.derive(self.letter("theta"), exponent, "Read off the exponent.", check)
        return page.result()

    def number_at_arrivals(self) -> Distribution:
        return self.count("N_a", "the number that an arrival finds")

    def number(self) -> Distribution:
        return self.count("N", "the number in the system")

    def masses(self, label: str) -> Derivation:
        page, n = self.chain[0].continued(f"Probabilities of ${label}$"), self.n
        law = function(f"P({label} = #)")(n)
        if label == "N_a":
            reason = "This is what an arrival finds."
            page.derive(law, self.shown(mass(n)), reason, Equal(RIGHT, FOUND(n)))
            return page
        rho = (
            page.define("rho", self.load, "The load.", positive=True)
            if self.load.free_symbols
            else self.load
        )
        cases = page.premise(
            law,
            sympy.Piecewise((1 - rho, sympy.Eq(n, 0)), (rho * FOUND(n - 1), True)),
            f"The number rises from ${n} - 1$ as often as it falls from ${n}$.",
        ).rhs
        found = {FOUND(n - 1): self.shown(mass(n - 1))}
        page.derive(law, cases.xreplace(found), "Put in what arrivals find.")
        return page

    def count(self, label: str, subject: str) -> Distribution:
        """Beyond 0, both counts are geometric: `upper` is the probability of `COUNT` + 1."""
        n, z, x, load = self.n, self.z, sympy.Dummy("x"), sympy.Dummy("rho", positive=True)
        law = function(f"P({label} = #)")
        upper = mass(COUNT + 1) if label == "N_a" else load * mass(COUNT)

        def summed(
            title: str, lhs: sympy.Expr, value: sympy.Expr, image: sympy.Expr, at_zero: int
        ) -> Formula:
            page = self.masses(label).continued(f"{title} of {subject}")
            m = sympy.Dummy("m", integer=True, nonnegative=True)
            check = Termwise(law(m + 1), m, bind(x, image), RIGHT - at_zero * law(sympy.S.Zero))
            value = self.shown(value).xreplace({load: self.load})
            page.derive(lhs, value, "Sum the geometric series.", check)
            return page.result()

        return self.law(
            label,
            subject,
            pmf=lambda: self.masses(label).result(),
            sf=lambda: summed(
                "Tail", function(f"P({label} > #)")(n), total(upper, n), x**n / (1 - x), 0
            ),
            pgf=lambda: summed(
                "Generating function",
                function(f"G_{{{label}}}(#)")(z),
                1 - total(upper) + total(upper * z ** (COUNT + 1)),
                z / (1 - x * z),
                1,
            ),
        )

    def busy_period(self) -> Distribution:
        tail = {"sf": self.busy_tail} if isinstance(self.model.arrivals, Deterministic) else {}
        return self.law("B", "the busy period", self.busy_mean, lst=self.busy_transform, **tail)

    def busy_tail(self) -> Formula:
        """With constant gaps the transform hides kinks, at which inversion would be slow."""
        page, t, gap = self.page("Tail of the busy period"), self.t, moment_of(self.model.arrivals)
        m, ends = self.letter("m", integer=True, nonnegative=True), function("q_{#}")
        page.premise(
            ends(m),
            (self.mu * t) ** m * sympy.exp(-self.mu * t) / sympy.factorial(m),
            f"The chance that a server who never rests ends ${m}$ services by time ${t}$.",
        )
        ballots = sympy.Sum((1 - m * gap / t) * ends(m), (m, 1, sympy.floor(t / gap)))
        step = page.premise(
            function("P(B > #)")(t),
            ends(0) + ballots,
            "By Takács's ballot theorem, this share of such runs never overtakes the arrivals.",
        )
        page.derive(step.lhs, page.resolve(step.rhs), "Put in the probabilities.")
        return page.result()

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
        page, s, x = self.page("Transform of the busy period"), self.s, self.letter("x")
        equation = x - self.gap.subs(s, s + self.mu * (1 - x))
        root = roots_of(equation, x, "inside", 1, "xi", x).sum(x, x)
        page.premise(
            function("B^*(#)")(s),
            self.mu * (1 - root) / (s + self.mu * (1 - root)),
            f"Takács's theorem, in which the root is ${name('sigma')}$ with each gap discounted.",
        )
        return page.result()
