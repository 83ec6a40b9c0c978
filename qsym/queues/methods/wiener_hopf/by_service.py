"""Service with a rational transform: the kernel has as many zeros on the left as S*(s) has poles.

The wait is then a mixture of exponentials, one for each zero, whatever the arrivals are.
"""

from dataclasses import dataclass
from typing import Any

import sympy

from qsym.algebra.memo import cached_property
from qsym.algebra.names import function
from qsym.algebra.rational import is_rational_in
from qsym.algebra.roots import RootProduct, Roots, roots_of
from qsym.algebra.roots.binding import bind, call
from qsym.algebra.roots.polynomials import coefficients
from qsym.algebra.tidy import tidy
from qsym.distributions import Distribution, finite_values
from qsym.formula import (
    RIGHT,
    Derivation,
    Equal,
    Formula,
    Obligation,
    Scope,
    Step,
    Tends,
    Verdict,
    value_of,
)
from qsym.formula.obligations import judge, meaning
from qsym.queues.checks import Termwise
from qsym.queues.methods.wiener_hopf.factors import MINUS, PLUS, SOJOURN, WAIT, Zeros, is_plain
from qsym.queues.methods.wiener_hopf.spectral import Spectral
from qsym.queues.model import QueueModel
from qsym.queues.ratios import RationalTransform, ratio_of, transform


class RationalService(Spectral):
    by_service = True

    @classmethod
    def accepts(cls, model: QueueModel) -> bool:
        s = sympy.Dummy("s")
        if not model.is_single_line or not ratio_of(model.service, s):
            return False
        if interarrival := ratio_of(model.arrivals, s):
            return not interarrival.is_exponential
        return transform(model.arrivals, s) is not None

    @cached_property
    def rational(self) -> RationalTransform:
        """S*(s)."""
        assert self.service_ratio
        return self.service_ratio

    @cached_property
    def poles(self) -> sympy.Expr:
        """The product of the negated poles of S*(s)."""
        return tidy(self.rational.at(0)[1], self.region)

    def split(self, d: Derivation, kernel: sympy.Expr) -> tuple[Zeros, sympy.Expr]:
        s, x = self.s, sympy.Dummy("x")
        left = self.written_out(d, self.zeros("left"), "r", "in the left half-plane")
        plus = s * left.product(s - x, x) / self.rational.bottom
        minus, sides = plus / kernel, (PLUS(s), kernel * MINUS(s))
        multiplies: Obligation = Equal(*sides)
        if self.arrival_ratio:
            right = self.written_out(d, self.zeros("right"), "q", "in the right half-plane")
            minus = self.arrival_ratio.at(-s)[1] / ((1 - self.tie) * right.product(x - s, x))
            if isinstance(left, Roots) and isinstance(right, Roots):
                multiplies = Splits(*sides, s, (left, right))
        d.derive(
            [PLUS(s), MINUS(s)],
            [d.tidy(plus) if is_plain(left) else plus, minus],
            "Write the kernel as $Psi^+/Psi^-$: the zero at 0 and the zeros and poles on the left "
            "go to $Psi^+$, and the rest to $Psi^-$.",
            multiplies,
            Tends(PLUS(s) / s / left.product(s - x, x), s, 0, 1 / self.poles),
        )
        return left, left.product(-x, x) / self.poles

    def over_zeros(self, above: sympy.Expr) -> sympy.Expr:
        x = sympy.Dummy("x")
        return above / self.poles * self.factors.zeros.product(x / (x - self.s), x)

    def solution(self) -> sympy.Expr:
        return self.over_zeros(self.rational.bottom)

    def sojourn_value(self) -> sympy.Expr:
        return self.over_zeros(self.rational.top)

    def cumulant(self, k: int) -> sympy.Expr:
        x = sympy.Dummy("x")
        zeros = sympy.factorial(k - 1) * self.factors.zeros.sum((-1 / x) ** k, x)
        return zeros + self.log_terms(self.rational.bottom, k)

    def wait(self) -> Distribution:
        return self.distribution(
            "W",
            moment=self.wait_moment,
            atoms=self.atom,
            lst=self.wait_transform.result,
            sf=lambda: self.inverse("W", density=False),
            pdf=lambda: self.inverse("W", density=True),
        )

    def sojourn(self) -> Distribution:
        return self.distribution(
            "T",
            moment=self.sojourn_moment,
            atoms=lambda: self.atom(self.rational.at_infinity),
            lst=self.sojourn_transform,
            sf=lambda: self.inverse("T", density=False),
            pdf=lambda: self.inverse("T", density=True),
        )

    def residues(self, d: Derivation, body: sympy.Expr) -> sympy.Expr:
        """The sum of the residues of K·body/∏(s − r)."""
        terms = sympy.Add.make_args(self.factors.zeros.residues(body, self.s))
        return sympy.Add(*(self.short(d, self.factors.constant * term) for term in terms))

    def inverse(self, label: str, density: bool) -> Formula:
        """The tail or the density of the wait or the sojourn."""
        s, t, waiting = self.s, self.t, label == "W"
        what = f"{'Density' if density else 'Tail'} of the {'wait' if waiting else 'sojourn time'}"
        d = self.wait_transform.continued(what)
        whole, above = (
            (WAIT(s), self.rational.bottom) if waiting else (SOJOURN(s), self.rational.top)
        )
        if not waiting:
            d.premise(whole, WAIT(s) * self.service, "The wait and the service are independent.")
        atom = self.factors.constant * (1 if waiting else self.rational.at_infinity)
        x = sympy.Dummy("x")
        d.derive(
            function(f"f_{{{label}}}(#)" if density else f"P({label} > #)")(t),
            self.residues(d, above * sympy.exp(s * t) * (1 if density else -1 / s)),
            f"Invert ${label}^*({s})$, without its atom, by its residues at the zeros."
            if density
            else f"Invert $(1 - {label}^*({s}))/{s}$ by its residues at the zeros.",
            Termwise(RIGHT, t, bind(x, 1 / (s - x)), whole - atom if density else (1 - whole) / s),
        )
        return d.result()

    def outlasts(self, d: Derivation, first: sympy.Expr) -> tuple[sympy.Expr, Termwise]:
        s, x = self.s, sympy.Dummy("x")
        tail = d.recall(self.inverse("T", density=False))
        delay = first.subs(s, -s) * self.interarrival_at(-s) ** self.n
        check = Termwise(tail, self.t, bind(x, delay.subs(s, x)), RIGHT)
        return self.recalled_residues(d, -self.rational.top / s * delay), check

    def recalled_residues(self, d: Derivation, body: sympy.Expr) -> sympy.Expr:
        """`residues`, in the names that `d` has recalled."""
        return self.as_recalled(d, self.residues(self.factors.derivation, body))

    def count_sum(self, d: Derivation, label: str, image: sympy.Lambda) -> sympy.Expr:
        s, first = self.s, self.since_arrival(label)
        body = -self.rational.top / s * first.subs(s, -s) * image(self.interarrival_at(-s))
        return self.recalled_residues(d, body)

    def idle_tail(self) -> Formula | None:
        if values := finite_values(self.model.arrivals):
            return None if self.rational.at_infinity != 0 else self.idle_after_sojourn(values)
        s, t, x = self.s, self.t, sympy.Dummy("x")
        transform = self.idle_transform()
        if not (self.arrival_ratio and value_of(transform).has(RootProduct)):
            return None
        d = Derivation("Tail of the idle period", self.conditions)
        whole = d.recall(transform)
        poles = roots_of(self.arrival_ratio.bottom, s, letter="p")
        d.derive(
            function("P(I > #)")(t),
            poles.residues(self.zeros("right").product(x + s, x) * sympy.exp(s * t), s),
            f"Invert $(1 - I^*({s}))/{s}$ by its residues at the poles of $A^*$.",
            Termwise(RIGHT, t, bind(x, 1 / (s - x)), (1 - whole) / s),
        )
        return d.result()

    def idle_after_sojourn(self, interarrivals: dict[sympy.Expr, sympy.Expr]) -> Formula:
        d, t = Derivation("Tail of the idle period", self.conditions), self.t
        tail = d.recall(self.inverse("T", density=False)).func
        free = 1 - d.recall(self.prob_wait())
        cases = (
            p * sympy.Piecewise(((1 - tail(v - t)) / free, t < v), (0, True))
            for v, p in interarrivals.items()
            if v != 0
        )
        reason = (
            "An idle period is the excess of an interarrival time over the sojourn time, given "
            "that it is positive."
        )
        d.premise(function("P(I > #)")(t), sympy.Add(*cases), reason)
        return d.result()


@dataclass(frozen=True)
class Splits(Obligation):
    """``left = right``, given that a polynomial is the product of the factors of all its roots.

    These are 0 and the two sets, if their numbers add up to its degree.
    """

    left: Any
    right: Any
    variable: sympy.Symbol
    sets: tuple[Roots, Roots]

    def discharge(self, step: Step, before: Scope) -> Verdict:
        s, x, (one, other) = self.variable, sympy.Dummy("x"), self.sets
        left, right = (meaning(side, step, before) for side in (self.left, self.right))
        equation = call(one.equation, s)
        if one.equation == other.equation and is_rational_in(equation, s):
            terms = coefficients(equation, s)
            if terms[0] == 0 and one.size + other.size + 2 == len(terms):
                rest = (-1) ** other.size * equation / (terms[-1] * s * one.product(s - x, x))
                left, right = (
                    side.xreplace({other.product(x - s, x): rest}) for side in (left, right)
                )
        return judge(left, right, before.region)
