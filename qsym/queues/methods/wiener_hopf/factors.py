"""What follows from a factorisation, on the line and on a lattice alike."""

from dataclasses import dataclass
from typing import NoReturn

import sympy

from qsym.algebra.distribution_names import law_function, moment_name
from qsym.algebra.linear import solve
from qsym.algebra.memo import cached_property
from qsym.algebra.names import function
from qsym.algebra.region import sign
from qsym.algebra.roots import Listed
from qsym.algebra.roots.explicit import rationalised
from qsym.algebra.special import Special
from qsym.distributions import Distribution, finite_moment, moment_of
from qsym.errors import NoClosedForm, TooLarge
from qsym.formula import RIGHT, Derivation, Formula, Solves, Step
from qsym.queues.checks import HasMoment
from qsym.queues.methods.lindley import SingleLine, Zeros, is_plain
from qsym.queues.solver import PROB_WAIT, Rank, moment_title

PLUS, MINUS = function("Psi^+(#)"), function("Psi^-(#)")
WAIT, SOJOURN, IDLE = function("W^*(#)"), function("T^*(#)"), function("I^*(#)")
MAX_MOMENT = 20


@dataclass(frozen=True)
class Factors:
    """A derivation that has reached Ψ⁺, Ψ⁻ and the constant, and the names that it introduced."""

    page: Derivation
    zeros: Zeros
    kernel: sympy.Expr
    constant: sympy.Expr

    @property
    def names(self) -> list[sympy.Expr]:
        return [step.lhs for step in self.page.steps if step.abbreviation]


class Factorising(SingleLine):
    """The steps and measures that a line and a lattice have in common."""

    rank = Rank.FACTORIZATION
    offers = (*SingleLine.offers, "busy_period", "idle_period", "factorization")

    @cached_property
    def factors(self) -> Factors:
        raise NotImplementedError

    @property
    def wait_transform(self) -> Derivation:
        """The steps up to the transform of the wait."""
        raise NotImplementedError

    def cumulant(self, k: int) -> sympy.Expr:
        raise NotImplementedError

    def moment_check(self, k: int, moment: sympy.Expr) -> HasMoment:
        return HasMoment(WAIT(self.s), self.s, k, moment)

    def short(self, page: Derivation, expr: sympy.Expr) -> sympy.Expr:
        """Factored if the zeros are plain expressions; with root objects it is short as it is."""
        return page.tidy(expr) if is_plain(self.factors.zeros) else expr

    def as_recalled(self, page: Derivation, expr: sympy.Expr) -> sympy.Expr:
        """For a page that knows only those names of the factorisation which it has recalled."""
        known = [step.lhs for step in page.steps if step.abbreviation]
        return self.factors.page.resolve(expr, keep=known)

    def radicals(self, page: Derivation, expr: sympy.Expr) -> sympy.Expr | None:
        """The expression with the zeros put in, if they share one square root."""
        value = page.resolve(expr)
        return None if value.has(Special) else rationalised(value, self.region)

    def factorization(self) -> "Factorising":
        """The solver itself, which the public `WienerHopf` presents."""
        return self

    def prob_wait(self) -> Formula:
        page = self.wait_transform.continued("Probability of waiting")
        constant = self.factors.constant
        law = page.premise(
            PROB_WAIT,
            1 - constant,
            f"The constant ${constant}$ is the transform's atom, $P(W = 0)$.",
        )
        value = self.radicals(page, law.rhs) or self.short(page, 1 - self.meaning(constant))
        page.derive(law.lhs, value, f"Put in ${constant}$.")
        return page.result()

    def liouville(
        self, page: Derivation, product: str, transform: sympy.Expr, shape: sympy.Expr
    ) -> sympy.Expr:
        """State that the transform is a constant times `shape`, and return the constant's name."""
        constant = self.letter("K", positive=True)
        page.premise(
            transform,
            constant * shape,
            f"${product}$ is bounded and has no pole on either side, so by "
            "Liouville's theorem it is a constant.",
        )
        return constant

    def write_idle(
        self, page: Derivation, role: str, idle: sympy.Expr, wait: sympy.Expr, chance: sympy.Expr
    ) -> Step:
        """Derive `idle`, the idle period's transform or generating function, in terms of Ψ⁻.

        `wait` is that of the wait at the opposite argument (−s or 1/z), and `chance` is the
        probability that an arrival ends an idle period.
        """
        (x,) = idle.args
        y, before_arrival = x if role == "pgf" else -x, law_function(role, "Y")(x)
        cut = page.premise(
            before_arrival,
            1 + wait * PLUS(y) / MINUS(y),
            "The idle time $Y$ before an arrival and its wait $W'$ satisfy $W' - Y = W + U$, and "
            "one of them is 0. Transform that; the kernel is $Psi^+/Psi^-$.",
        )
        mixture = page.premise(
            1 - chance + chance * idle,
            before_arrival,
            "An arrival ends an idle period $I$ if $Y > 0$, and then $Y$ is that period.",
        )
        stated = next(s for s in self.factors.page.steps if s.lhs.func == wait.func)
        found = cut.rhs.xreplace({wait: stated.rhs.subs(stated.lhs.args[0], wait.args[0])})
        (excess,) = solve([(mixture.lhs.xreplace({idle: 1 + idle}), found)], [idle]).values()
        reason = "Substitute the transform of the wait, and solve."
        return page.derive(idle, 1 + sympy.factor(excess), reason, Solves(mixture))

    def busy_period(self) -> Distribution:
        return self.law("B", "the busy period", moment=self.busy_moment, lst=self.busy_transform)

    def busy_transform(self) -> NoReturn:
        raise NoClosedForm(
            "Of the busy period of G/G/1, qsym derives only the mean. Its law is known with "
            "Poisson arrivals or exponential service."
        )

    def busy_moment(self, k: int) -> Formula:
        if k > 1:
            self.busy_transform()
        page = self.page("Mean busy period")
        idle = page.recall(self.idle_period().mean())
        law = page.premise(
            "E[B]",
            idle * self.load / (1 - self.load),
            "Busy and idle periods alternate, and share the time as the load says.",
        )
        weight = page.tidy(self.load / (1 - self.load))
        page.derive(law.lhs, self.short(page, weight * page.steps[-2].rhs), "Put in $E[I]$.")
        return page.result()

    def idle_period(self) -> Distribution:
        raise NotImplementedError

    def slowest(
        self, page: Derivation, zeros: Zeros, rate: sympy.Expr, x: sympy.Symbol
    ) -> sympy.Expr:
        """The least `rate` at a zero, picked out if the conditions settle which that is."""
        if isinstance(zeros, Listed):
            rates = [rate.xreplace({x: zero}) for zero in zeros.members]
            for own in rates:
                gaps = (page.resolve(other - own) for other in rates if other != own)
                if all(sign(gap, self.region) == 1 for gap in gaps):
                    return self.short(page, own)
        return zeros.least(rate, x)

    def meaning(self, label: sympy.Expr) -> sympy.Expr:
        return next(step.rhs for step in self.factors.page.steps if step.lhs == label)

    def wait_moment(self, k: int) -> Formula:
        if k > MAX_MOMENT:
            raise TooLarge(f"A moment of order {k:,} is past the limit of {MAX_MOMENT}.")
        page, label = (
            self.wait_transform.continued(moment_title(k, "the wait")),
            moment_name("W", k),
        )
        if moment_of(self.model.service, k + 1) is sympy.oo:
            page.premise(label, sympy.oo, f"It is finite only if $E[S^{{{k + 1}}}]$ is.")
            return page.result()
        page.assume(finite_moment(self.model.service, k + 1, "for this moment of the wait"))
        if k == 1:
            reason = "The mean is the slope of the transform's logarithm: a term for each factor."
            page.derive(
                label, self.short(page, self.cumulant(1)), reason, self.moment_check(1, RIGHT)
            )
            if (written := self.radicals(page, label)) is not None:
                page.derive(label, written, "Put in the zeros.")
            return page.result()
        cumulants: list[sympy.Expr] = []
        moments = [sympy.S.One]
        for j in range(1, k + 1):
            cumulants.append(self.letter(f"kappa_{{{j}}}"))
            terms = (sympy.binomial(j - 1, i) * cumulants[i] * moments[j - 1 - i] for i in range(j))
            moments.append(sympy.expand(sum(terms)))
            reason = "The cumulants come from the transform's logarithm: a term for each factor."
            page.derive(
                cumulants[-1],
                self.short(page, self.cumulant(j)),
                reason if j == 1 else "Differentiate once more.",
                self.moment_check(j, moments[j]),
                abbreviation=True,
            )
        page.derive(label, moments[k], "Moments from cumulants.", self.moment_check(k, RIGHT))
        return page.result()
