"""G/M/1: the wait and the sojourn, as one exponential service for each customer found."""

import sympy

from qsym.algebra.distribution_names import law_function, moment_name
from qsym.algebra.inversion import invert_laplace
from qsym.algebra.names import function, name
from qsym.algebra.roots.binding import bind
from qsym.algebra.series import taylor
from qsym.algebra.tidy import tidy
from qsym.distributions import Distribution
from qsym.formula import RIGHT, Derivation, Equal, Formula
from qsym.queues.checks import HasMoment, Termwise
from qsym.queues.geometric import COUNT, RATE, mass, mean_of
from qsym.queues.methods.gm1.chain import FOUND, ArrivalChain
from qsym.queues.methods.lindley import TIMES
from qsym.queues.solver import PROB_WAIT, moment_title

_TIMES = {"W": "wait", "T": "sojourn time"}


class Times(ArrivalChain):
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
            law_function("lst", label)(s),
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
            law_function("sf", label)(t),
            self.shown(self.beyond(label)),
            "Invert it: the law is exponential" + ", with an atom at 0" * (label == "W") + ".",
            Termwise(RIGHT, t, bind(x, 1 / (s - x)), (1 - law_function("lst", label)(s)) / s),
        )
        return page

    def density(self, label: str) -> Formula:
        page, t = self.tail(label).continued(f"Density of the {_TIMES[label]}"), self.t
        tail = page.steps[-1]
        slope = Equal(RIGHT, -sympy.Derivative(tail.lhs, t))
        page.derive(
            law_function("pdf", label)(t),
            self.shown(-self.beyond(label).diff(t)),
            "Differentiate.",
            slope,
        )
        return page.result()

    def moment(self, label: str, k: int) -> Formula:
        page = self.time_transform(label).continued(moment_title(k, f"the {_TIMES[label]}"))
        term = taylor(self.stages(label), self.s, sympy.S.Zero, k)[k]
        page.derive(
            moment_name(label, k),
            self.shown((-1) ** k * sympy.factorial(k) * term),
            "Differentiate the transform at 0.",
            HasMoment(law_function("lst", label)(self.s), self.s, k, RIGHT),
        )
        return page.result()

    def time(self, label: str) -> Distribution:
        return self.law(
            label,
            TIMES[label],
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
        page, t = self.tail("W").continued("Decay rate of the tail of the wait"), self.t
        tail = function("P(W > #)")
        check = Equal(tail(t), tail(sympy.S.Zero) * sympy.exp(-RIGHT * t))
        exponent = self.shown(-self.beyond("W").diff(t) / self.beyond("W"))
        page.derive(self.letter("theta"), exponent, "Read off the exponent.", check)
        return page.result()
