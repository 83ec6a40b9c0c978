"""What follows from a Wiener–Hopf factorisation, for continuous times and on a lattice alike."""

from dataclasses import dataclass
from typing import NoReturn

import sympy

from qsym.algebra.distribution_names import moment_name, quantity_function
from qsym.algebra.linear import solve
from qsym.algebra.memo import cached_property
from qsym.algebra.moments import series_weights
from qsym.algebra.names import function
from qsym.algebra.region import sign
from qsym.algebra.roots import Listed, Roots
from qsym.algebra.roots.binding import bind
from qsym.algebra.roots.explicit import rationalised
from qsym.algebra.roots.polynomials import coefficients, is_polynomial
from qsym.algebra.special import Special
from qsym.algebra.tidy import factored
from qsym.distributions import Distribution, finite_moment, moment_of
from qsym.errors import NoClosedForm, TooLarge
from qsym.formula import RIGHT, Derivation, Equal, Formula, Holds, Solves, Step
from qsym.formula.derivation import kept_names
from qsym.queues.checks import HasMoment
from qsym.queues.measures import PROB_WAIT
from qsym.queues.methods.lindley import GG1Solver
from qsym.queues.solver import Rank, moment_title

PLUS, MINUS = function("Psi^+(#)"), function("Psi^-(#)")
WAIT, SOJOURN, IDLE = function("W^*(#)"), function("T^*(#)"), function("I^*(#)")
MAX_MOMENT = 20
Zeros = Roots | Listed


class NamedRoots(Listed):
    """Roots that appear in formulas by their names, and are not written out."""


def is_plain(zeros: Zeros) -> bool:
    """Whether the zeros are rational in the parameters, so that results can be factored."""
    return type(zeros) is Listed


def in_powers(d: Derivation, expr: sympy.Expr, x: sympy.Symbol) -> sympy.Expr:
    """Factored, with each factor ordered by the powers of the variable."""

    def ordered(factor: sympy.Expr) -> sympy.Expr:
        base, power = factor.as_base_exp()
        if not (base.is_Add and base.has(x) and is_polynomial(base, x)):
            return factor
        terms = coefficients(base, x)
        return sympy.Add(*(d.tidy(c) * x**k for k, c in enumerate(terms))) ** power

    return sympy.Mul(*map(ordered, sympy.Mul.make_args(d.tidy(expr))))


@dataclass(frozen=True)
class Factors:
    """A derivation that has reached Ψ⁺, Ψ⁻ and the constant, and the names that it introduced."""

    derivation: Derivation
    zeros: Zeros
    kernel: sympy.Expr
    constant: sympy.Expr


class Factorising(GG1Solver):
    """The steps and measures that are the same for continuous times and on a lattice."""

    rank = Rank.FACTORIZATION
    offers = (*GG1Solver.offers, "busy_period", "idle_period", "factorization")

    @cached_property
    def factors(self) -> Factors:
        raise NotImplementedError

    @property
    def wait_transform(self) -> Derivation:
        """The derivation of the transform of the wait."""
        raise NotImplementedError

    def cumulant(self, k: int) -> sympy.Expr:
        """The cumulant of order k of the wait."""
        raise NotImplementedError

    def moment_check(self, k: int, moment: sympy.Expr) -> HasMoment:
        return HasMoment(WAIT(self.s), self.s, k, moment)

    def short(self, d: Derivation, expr: sympy.Expr) -> sympy.Expr:
        """Tidy it if the zeros are plain expressions. With root objects it is already short."""
        return d.tidy(expr) if is_plain(self.factors.zeros) else expr

    def as_recalled(self, d: Derivation, expr: sympy.Expr) -> sympy.Expr:
        """Resolve the names of the factorisation, except those that `d` has recalled."""
        return self.factors.derivation.resolve(expr, keep=kept_names(d))

    def radicals(self, d: Derivation, expr: sympy.Expr) -> sympy.Expr | None:
        """The expression with the zeros substituted, if they share one square root."""
        value = d.resolve(expr)
        return None if value.has(Special) else rationalised(value, self.region)

    def factorization(self) -> "Factorising":
        """The solver itself, which the public `WienerHopf` presents."""
        return self

    def prob_wait(self) -> Formula:
        d = self.wait_transform.continued(PROB_WAIT.title)
        constant = self.factors.constant
        reason = f"The constant ${constant}$ is the transform's atom, $P(W = 0)$."
        stated = d.premise(PROB_WAIT.symbol, 1 - constant, reason)
        value = self.radicals(d, stated.rhs) or self.short(d, 1 - self.meaning(constant))
        return d.conclude(f"Substitute ${constant}$.", value)

    def written_out(self, d: Derivation, roots: Roots, letter: str, where: str) -> Zeros:
        """Write each root in radicals, if all are real and distinct. Else keep the root set."""
        found = roots.explicit(self.region) if roots.size != 0 else []
        if found is None or len(set(found)) < len(found) or any(r.has(sympy.I) for r in found):
            return NamedRoots([roots.sum(self.s, self.s)]) if roots.size == 1 else roots
        if not any(_has_radical(root) for root in found):
            return Listed(found)
        zone = roots.zone
        members: list[sympy.Expr] = []
        assert zone is not None
        for place, root in enumerate(found, 1):
            facts = {"real" if zone.circle else "negative" if zone.side < 0 else "positive": True}
            label = d.symbol(f"{letter}_{place}" if len(found) > 1 else letter, **facts)
            size = RIGHT**2 - 1 if zone.circle else RIGHT
            reason = (
                f"By Rouché's theorem there are {len(found)} zeros {where}. This is one of them."
            )
            if len(found) == 1:
                reason = f"By Rouché's theorem there is one zero {where}."
            d.derive(
                label,
                root,
                "This is another." if members else reason,
                Equal(roots.equation(RIGHT), 0),
                Holds(zone.side * size, ">", 0),
                abbreviation=True,
            )
            members.append(label)
        return NamedRoots(members)

    def liouville(
        self, d: Derivation, product: str, transform: sympy.Expr, shape: sympy.Expr
    ) -> sympy.Expr:
        """State that the transform is a constant times `shape`, and return the constant's name."""
        constant = d.symbol("K", positive=True)
        d.premise(
            transform,
            constant * shape,
            f"${product}$ is bounded and has no pole on either side, so by "
            "Liouville's theorem it is a constant.",
        )
        return constant

    def write_idle(
        self, d: Derivation, role: str, idle: sympy.Expr, wait: sympy.Expr, probability: sympy.Expr
    ) -> Step:
        """Derive `idle`, the idle period's transform or generating function, in terms of Ψ⁻.

        `wait` is that of the wait at the opposite argument (−s or 1/z), and `probability` is the
        probability that an arrival ends an idle period.
        """
        (x,) = idle.args
        y, before_arrival = x if role == "pgf" else -x, quantity_function(role, "Y")(x)
        cut = d.premise(
            before_arrival,
            1 + wait * PLUS(y) / MINUS(y),
            "The idle time $Y$ before an arrival and its wait $W'$ satisfy $W' - Y = W + U$, and "
            "one of them is 0. Take transforms; the kernel is $Psi^+/Psi^-$.",
        )
        reason = "An arrival ends an idle period $I$ if $Y > 0$, and then $Y$ is that period."
        mixture = d.premise(1 - probability + probability * idle, before_arrival, reason)
        stated = next(s for s in self.factors.derivation.steps if s.lhs.func == wait.func)
        found = cut.rhs.xreplace({wait: stated.rhs.subs(stated.lhs.args[0], wait.args[0])})
        (excess,) = solve([(mixture.lhs.xreplace({idle: 1 + idle}), found)], [idle]).values()
        reason = "Substitute the transform of the wait, and solve."
        return d.derive(idle, 1 + sympy.factor(excess), reason, Solves(mixture))

    def busy_period(self) -> Distribution:
        return self.distribution("B", moment=self.busy_moment, lst=self.busy_transform)

    def busy_transform(self) -> NoReturn:
        raise NoClosedForm(
            "For the busy period of G/G/1, qsym derives only the mean. Its distribution is known "
            "with Poisson arrivals or exponential service."
        )

    def busy_moment(self, k: int) -> Formula:
        if k > 1:
            self.busy_transform()
        d = Derivation("Mean busy period", self.conditions)
        idle = d.recall(self.idle_period().mean())
        d.premise(
            "E[B]",
            idle * self.load / (1 - self.load),
            "Busy and idle periods alternate, and the load is the fraction of time that is busy.",
        )
        weight = d.tidy(self.load / (1 - self.load))
        return d.conclude("Substitute $E[I]$.", self.short(d, weight * d.steps[-2].rhs))

    def idle_period(self) -> Distribution:
        raise NotImplementedError

    def slowest(self, d: Derivation, zeros: Zeros, rate: sympy.Expr, x: sympy.Symbol) -> sympy.Expr:
        """The least value of `rate` over the zeros, explicitly if the conditions decide it."""
        if isinstance(zeros, Listed):
            rates = [rate.xreplace({x: zero}) for zero in zeros.members]
            for own in rates:
                margins = (d.resolve(other - own) for other in rates if other != own)
                if all(sign(margin, self.region) == 1 for margin in margins):
                    return self.short(d, own)
        return zeros.least(rate, x)

    def meaning(self, label: sympy.Expr) -> sympy.Expr:
        return next(step.rhs for step in self.factors.derivation.steps if step.lhs == label)

    def wait_moment(self, k: int) -> Formula:
        if k > MAX_MOMENT:
            raise TooLarge(f"A moment of order {k:,} is past the limit of {MAX_MOMENT}.")
        d = self.wait_transform.continued(moment_title(k, "the wait"))
        label = moment_name("W", k)
        if moment_of(self.model.service, k + 1) is sympy.oo:
            d.premise(label, sympy.oo, f"It is finite only if $E[S^{{{k + 1}}}]$ is.")
            return d.result()
        d.assume(finite_moment(self.model.service, k + 1, "for this moment of the wait"))
        if k == 1:
            reason = (
                "The mean follows from the derivative of the transform's logarithm, which has a "
                "term for each factor."
            )
            d.derive(label, self.short(d, self.cumulant(1)), reason, self.moment_check(1, RIGHT))
            if (written := self.radicals(d, label)) is not None:
                d.derive(label, written, "Substitute the zeros.")
            return d.result()
        cumulants: list[sympy.Expr] = []
        moments = [sympy.S.One]
        for j in range(1, k + 1):
            cumulants.append(d.symbol(f"kappa_{{{j}}}"))
            terms = (sympy.binomial(j - 1, i) * cumulants[i] * moments[j - 1 - i] for i in range(j))
            moments.append(sympy.expand(sum(terms)))
            reason = (
                "The cumulants follow from the derivatives of the transform's logarithm, which "
                "has a term for each factor."
            )
            d.derive(
                cumulants[-1],
                self.short(d, self.cumulant(j)),
                reason if j == 1 else "Differentiate once more.",
                self.moment_check(j, moments[j]),
                abbreviation=True,
            )
        reason = "Convert the cumulants into the moment."
        d.derive(label, moments[k], reason, self.moment_check(k, RIGHT))
        return d.result()


def _has_radical(expr: sympy.Expr) -> bool:
    return any(not power.exp.is_integer for power in expr.atoms(sympy.Pow))


def power_weights(k: int) -> sympy.Lambda:
    """Σ ((n + 1)^k − n^k)·a^n, as a function of a: what a tail a^n adds to a moment of order k."""
    a = sympy.Dummy("a")
    weights = series_weights(k, counts=True)[1:]
    return bind(a, factored(sum(w * a**j / (1 - a) ** (j + 1) for j, w in enumerate(weights))))
