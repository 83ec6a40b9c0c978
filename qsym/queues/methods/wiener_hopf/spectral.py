"""The Wiener–Hopf argument, from Lindley's equation to the transform of the wait.

It is the same whichever transform is rational. A subclass says how the kernel splits.
"""

import sympy

from qsym.algebra.distribution_names import law_function
from qsym.algebra.memo import cached_property
from qsym.algebra.names import function, name
from qsym.algebra.roots import Roots, root_between, roots_of
from qsym.algebra.series import taylor
from qsym.algebra.tidy import tidy
from qsym.distributions import Distribution, atoms
from qsym.formula import RIGHT, Derivation, Equal, Formula, Holds, Step, Tends, value_of
from qsym.queues.checks import HasMoment
from qsym.queues.methods.lindley import Zeros, in_powers, is_bare, is_plain
from qsym.queues.methods.wiener_hopf.factors import IDLE, PLUS, SOJOURN, WAIT, Factorising, Factors
from qsym.queues.ratios import Ratio, abscissa, ratio_of, transform


class Spectral(Factorising):
    """Times on the line, with a rational transform on at least one side."""

    by_service: bool
    """Whether the wait is written with the zeros on the left, which the service's poles count."""

    @cached_property
    def job(self) -> sympy.Expr:
        """S*(s)."""
        return transform(self.model.service, self.s)

    @cached_property
    def gap_ratio(self) -> Ratio | None:
        return ratio_of(self.model.arrivals, self.s)

    @cached_property
    def job_ratio(self) -> Ratio | None:
        return ratio_of(self.model.service, self.s)

    def gap_at(self, argument: sympy.Expr) -> sympy.Expr:
        return self.gap.subs(self.s, argument)

    @cached_property
    def sides(self) -> tuple[sympy.Expr, sympy.Expr]:
        """Above and below the line in A*(−s)S*(s); only what is rational stands below."""
        gap = self.gap_ratio.at(-self.s) if self.gap_ratio else (self.gap_at(-self.s), 1)
        job = self.job_ratio.at(self.s) if self.job_ratio else (self.job, 1)
        return gap[0] * job[0], gap[1] * job[1]

    @cached_property
    def tie(self) -> sympy.Expr:
        """The probability that a service and a gap are both 0."""
        pairs = (self.job_ratio, self.model.service), (self.gap_ratio, self.model.arrivals)
        known = [ratio.at_infinity for ratio, _ in pairs if ratio]
        if 0 in known:
            return sympy.S.Zero
        return sympy.Mul(*known, *(_chance_of_zero(law) for ratio, law in pairs if not ratio))

    def zeros(self, side: str) -> Roots:
        """Rouché's theorem: as many as the poles on that side, less the one that has moved to 0."""
        above, below = self.sides
        if side == "left":
            assert self.job_ratio
            return roots_of(
                below - above, self.s, side, self.job_ratio.degree, self.letter("r").name, below
            )
        assert self.gap_ratio
        return roots_of(
            below - above, self.s, side, self.gap_ratio.degree - 1, self.letter("q").name, below
        )

    @property
    def denominator(self) -> sympy.Expr:
        return self.sides[1]

    def zero_sets(self) -> tuple[sympy.Expr, Roots]:
        """The kernel's numerator, and its zeros on the side where they are finitely many."""
        return self.sides[1] - self.sides[0], self.zeros("left" if self.job_ratio else "right")

    def split(self, page: Derivation, kernel: sympy.Expr) -> tuple[Zeros, sympy.Expr]:
        """Write Ψ⁺ and Ψ⁻. Return the zeros that they are made of, and Ψ⁺′(0)."""
        raise NotImplementedError

    def solution(self) -> sympy.Expr:
        """Ks/Ψ⁺(s), written out."""
        raise NotImplementedError

    @cached_property
    def factors(self) -> Factors:
        s, page = self.s, self.lindley("Wiener–Hopf factorisation")
        self.drift(page)
        x, u, cdf = self.letter("x"), self.letter("u"), function("F_{W}(#)")
        page.premise(
            cdf(x) + function("Y(#)")(x),
            sympy.Integral(cdf(x - u) * function("f_{U}(#)")(u), (u, -sympy.oo, sympy.oo)),
            f"Lindley's integral equation, in which $Y$ takes up the part where ${x} < 0$.",
        )
        kernel = self.state_transforms(page)
        ratio = function("Phi^-(#)")(s) / function("Phi(#)")(s)
        reason = (
            f"Transform it: $F_{{W}}$ becomes $Phi({s}) = W^*({s})/{s}$, and $Y$ becomes $Phi^-$."
        )
        page.premise(ratio, kernel, reason)
        above, below = self.sides
        value = (above - below) / below
        page.derive(
            kernel, in_powers(page, value, s) if self.is_small else value, "Put in the transforms."
        )
        zeros, slope = self.split(page, kernel)
        constant = self.liouville(page, "Phi Psi^+ = Phi^- Psi^-", WAIT(s), s / PLUS(s))
        page.derive(
            constant,
            page.tidy(slope) if is_plain(zeros) else slope,
            "The constant follows from $W^*(0) = 1$.",
            Tends(WAIT(s), s, 0, 1),
            abbreviation=not is_plain(zeros),
        )
        return Factors(page, zeros, kernel, constant)

    @property
    def is_small(self) -> bool:
        """Whether the kernel is worth multiplying out, because it has short factors."""
        both = self.gap_ratio and self.job_ratio
        return bool(both) and self.zeros("left").explicit(self.region) is not None

    def state_transforms(self, page: Derivation) -> sympy.Expr:
        """State A* and S*, and return the kernel in their names."""
        s, named = self.s, []
        stated: dict[sympy.Expr, sympy.Expr] = {}
        for label, value in (("A", self.gap), ("S", self.job)):
            own = law_function("lst", label)(s)
            named.append(value if is_bare(value) else own)
            stated |= {} if is_bare(value) else {own: value}
        page.premise(list(stated), list(stated.values()), "The model, by its transforms.")
        return named[0].subs(s, -s) * named[1] - 1

    @cached_property
    def wait_transform(self) -> Derivation:
        page = self.factors.page.continued("Transform of the wait")
        page.derive(
            WAIT(self.s), self.short(page, self.solution()), "Put in the constant and $Psi^+$."
        )
        return page

    def log_terms(self, polynomial: sympy.Expr, k: int) -> sympy.Expr:
        """What a factor of a transform adds to the cumulant of order k."""
        total = sympy.S.Zero
        for factor in sympy.Mul.make_args(polynomial):
            base, power = factor.as_base_exp()
            if base.has(self.s):
                rate = taylor(base.diff(self.s) / base, self.s, 0, k - 1)[-1]
                total += tidy(power * (-1) ** k * sympy.factorial(k - 1) * rate, self.region)
        return total

    def sojourn_transform(self) -> Formula:
        page, s = self.page("Transform of the sojourn time"), self.s
        wait = page.recall(self.wait_transform.result())
        law = page.premise(SOJOURN(s), wait * self.job, "The wait and the service are independent.")
        value = self.as_recalled(page, self.sojourn_value())
        page.derive(law.lhs, self.short(page, value), "Multiply.")
        return page.result()

    def sojourn_value(self) -> sympy.Expr:
        return self.solution() * self.job

    def idle_period(self) -> Distribution:
        return self.law(
            "I",
            "the idle period",
            moment=self.idle_moment,
            lst=self.idle_transform,
            sf=self.idle_tail,
        )

    def idle_steps(self, title: str) -> tuple[Derivation, Step]:
        """An arrival ends an idle period if it does not wait, unless U is exactly 0."""
        page, s = self.factors.page.continued(title), self.s
        chance = (1 - self.tie) * self.factors.constant
        return page, self.write_idle(page, "lst", IDLE(s), WAIT(-s), chance)

    def idle_transform(self) -> Formula:
        page, law = self.idle_steps("Transform of the idle period")
        value = page.resolve(law.rhs, keep=self.factors.names)
        page.derive(law.lhs, self.short(page, value), "Put in $Psi^-$.")
        return page.result()

    def idle_moment(self, k: int) -> Formula | None:
        if k > 1:
            return None
        page, law = self.idle_steps("Mean idle period")
        mean = -self.meaning(name("E[U]")) / ((1 - self.tie) * self.factors.constant)
        page.derive(
            "E[I]",
            self.short(page, mean),
            "The idle time per customer makes up for the drift; one who finds nobody ends it.",
            HasMoment(law.lhs, self.s, 1, RIGHT),
        )
        return page.result()

    def idle_tail(self) -> Formula | None:
        return None

    def decay_rate(self) -> Formula:
        page, s = self.factors.page.continued("Decay rate of the tail of the wait"), self.s
        if self.job_ratio is None:
            x = sympy.Dummy("x", positive=True)
            rising = self.gap_at(x) * self.job.subs(s, -x) - 1
            rate = root_between(rising, x, 0, abscissa(self.model.service, s), "x_0")
        else:
            own = self.factors.zeros
            left = own if self.by_service else self.zeros("left")
            rate = self.slowest(page, left, -s, s)
        page.derive(
            self.letter("theta"),
            rate,
            "The tail falls like $e^{-theta t}$, where $-theta$ is the transform's nearest pole.",
            Equal(self.factors.kernel.subs(s, -RIGHT), 0),
            Holds(RIGHT, ">", 0),
        )
        return page.result()

    def atom(self, weight: sympy.Expr = sympy.S.One) -> dict[sympy.Expr, sympy.Expr]:
        mass = self.factors.page.resolve(self.factors.constant) * weight
        return {sympy.S.Zero: mass} if mass != 0 else {}


def _chance_of_zero(law: Distribution) -> sympy.Expr:
    return value_of(law.cdf(0)) if law._is_endless else atoms(law).get(0, sympy.S.Zero)
