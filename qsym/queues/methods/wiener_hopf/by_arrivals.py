"""Arrivals with a rational transform: the kernel has one zero fewer on the right than it has poles.

With Poisson arrivals it has none, and the result is the Pollaczek–Khinchine formula.
"""

from dataclasses import dataclass
from itertools import islice
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from qsym.algebra.arithmetic import Real
from qsym.algebra.distribution_names import quantity_function
from qsym.algebra.integrals import exponential_terms
from qsym.algebra.inversion import invert_laplace
from qsym.algebra.memo import cached_property
from qsym.algebra.moments import series_from_moments
from qsym.algebra.precise import value_at
from qsym.algebra.region import Values, points
from qsym.algebra.roots import roots_of
from qsym.algebra.roots.polynomials import leading
from qsym.algebra.series import taylor
from qsym.algebra.special import Special
from qsym.algebra.substitution import substitute
from qsym.algebra.unknowns import instantiate
from qsym.distributions import (
    Atoms,
    Distribution,
    all_atoms,
    atoms,
    convolved,
    is_discrete,
    moment_of,
)
from qsym.errors import NoClosedForm
from qsym.formula import Derivation, Equal, Formula, Obligation, Scope, Step, Verdict
from qsym.formula.derivation import kept_names
from qsym.formula.obligations import meaning
from qsym.queues.methods.lindley import SUBJECTS
from qsym.queues.methods.wiener_hopf.factors import MINUS, PLUS, SOJOURN, Zeros, is_plain
from qsym.queues.methods.wiener_hopf.spectral import Spectral
from qsym.queues.model import QueueModel
from qsym.queues.ratios import RationalTransform, as_ratio, ratio_of, transform

_MAX_TAILS = 200
_SMALL_ARGUMENT, _FIRST_TAILS = sympy.Rational(1, 100), 7


class RationalArrivals(Spectral):
    by_service = False

    @classmethod
    def accepts(cls, model: QueueModel) -> bool:
        s = sympy.Dummy("s")
        interarrival = ratio_of(model.arrivals, s) if model.is_single_line else None
        if not interarrival or transform(model.service, s) is None:
            return False
        return interarrival.is_exponential or not ratio_of(model.service, s)

    @cached_property
    def arrivals(self) -> RationalTransform:
        assert self.arrival_ratio
        return self.arrival_ratio

    def cleared(self, service: sympy.Expr) -> sympy.Expr:
        """The kernel times the denominator of A*(−s)."""
        top, bottom = self.arrivals.at(-self.s)
        return top * service - bottom

    def split(self, d: Derivation, kernel: sympy.Expr) -> tuple[Zeros, sympy.Expr]:
        s, x = self.s, sympy.Dummy("x")
        right = self.written_out(d, self.zeros("right"), "q", "in the right half-plane")
        product = (1 - self.tie) * right.product(x - s, x)
        plus = self.cleared(self.service) / product
        d.derive(
            [PLUS(s), MINUS(s)],
            [d.tidy(plus) if is_plain(right) else plus, self.arrivals.at(-s)[1] / product],
            "Write the kernel as $Psi^+/Psi^-$: the zeros and poles on the right go to $Psi^-$, "
            "and the rest to $Psi^+$.",
            Equal(PLUS(s), kernel * MINUS(s)),
            Equal(MINUS(s) * product, self.arrivals.at(-s)[1]),
        )
        slack = moment_of(self.model.arrivals) - self.mean_service
        slope = d.tidy(slack * self.arrivals.at(0)[1] / (1 - self.tie))
        return right, slope / right.product(x, x)

    def solution(self) -> sympy.Expr:
        s, x = self.s, sympy.Dummy("x")
        above = self.factors.constant * (1 - self.tie) * s * self.factors.zeros.product(x - s, x)
        return above / self.cleared(self.service)

    def cumulant(self, k: int) -> sympy.Expr:
        s, x = self.s, sympy.Dummy("x")
        moments = [sympy.S.One, *(moment_of(self.model.service, j) for j in range(1, k + 2))]
        start = series_from_moments(moments, s, counts=False)
        terms = taylor(self.cleared(start), s, 0, k + 1)[1:]
        below = sympy.Add(*(c * s**j for j, c in enumerate(terms)))
        zeros = -sympy.factorial(k - 1) * self.factors.zeros.sum((-1 / x) ** k, x)
        return zeros - self.log_terms(below, k)

    def wait(self) -> Distribution:
        return self.distribution(
            "W", moment=self.wait_moment, atoms=self.wait_atoms, lst=self.wait_transform.result
        )

    def wait_atoms(self) -> Atoms:
        """The atom at 0. Simultaneous arrivals can add an atom at every sum of services."""
        service, together = self.model.service, self.arrivals.at_infinity != 0
        if together and (is_discrete(service) or any(value != 0 for value in atoms(service))):
            raise NoClosedForm(
                "If an interarrival time can be 0, this time has infinitely many atoms, which "
                "cannot be listed. Its cdf, transform and moments are available."
            )
        return self.atom()

    def sojourn(self) -> Distribution:
        return self.distribution(
            "T",
            moment=self.sojourn_moment,
            atoms=lambda: convolved(self.wait_atoms(), all_atoms(self.model.service)),
            lst=self.sojourn_transform,
        )

    def outlasts(self, d: Derivation, first: sympy.Expr) -> tuple[sympy.Expr, Obligation]:
        """Close the inversion integral to the right, around the poles of A*(−s)."""
        s, n = self.s, self.n
        if self.arrivals.at_infinity != 0:
            raise NoClosedForm(
                "The distribution of the number needs interarrival times that are never 0, or a "
                "service time with a rational transform."
            )
        whole = d.recall(self.sojourn_transform())
        top, bottom = self.arrivals.at(-s)
        sign = leading(bottom, s)
        poles = roots_of(
            (bottom / sign) ** (n + 1), s, count=self.arrivals.degree * (n + 1), letter="p"
        )
        ahead = d.tidy(first.subs(s, -s) * bottom / sign)
        tail = 1 + poles.residues(whole / s * ahead * (top / sign) ** n, s)
        return tail, Outlasts(whole, first, self.interarrival, s)

    def count_pgf(self, label: str) -> Formula:
        """Summed under the integral, the tails have their poles where zA*(−s) is 1."""
        d = self.count_tail(label).continued(f"Generating function of {SUBJECTS[label]}")
        s, z, pgf = self.s, self.z, quantity_function("pgf", label)
        top, bottom = self.arrivals.at(-s)
        ahead = d.tidy(self.since_arrival(label).subs(s, -s) * bottom / leading(bottom, s))
        body = d.resolve(SOJOURN(s), kept_names(self.factors.derivation)) / s * ahead
        value = (z - 1) * roots_of(bottom - z * top, s, letter="p").residues(body, s)
        cases = sympy.Piecewise((1, sympy.Eq(z, 1)), (value, True))
        tail = quantity_function("sf", label)
        start = Equal(pgf(sympy.S.Zero), 1 - tail(sympy.S.Zero))
        reason = "Sum the geometric series under the integral, and take the residues again."
        d.derive(pgf(z), cases, reason, start, GeneratesTails(tail, z))
        return d.result()

    def count_moment_sum(
        self, d: Derivation, label: str, image: sympy.Lambda
    ) -> tuple[sympy.Expr, Obligation]:
        """Summed under the integral, the tails have their poles where A*(−s) is 1."""
        s = self.s
        weight = as_ratio(
            self.since_arrival(label).subs(s, -s) * image(self.interarrival_at(-s)) / s, s
        )
        assert weight
        order = int(weight.bottom.as_powers_dict()[s])
        others = weight.bottom / s**order
        moments = [1, *(d.recall(self.sojourn_moment(j)) for j in range(1, order))]
        near = taylor(weight.top / others, s, 0, order - 1)[::-1]
        total = sum((-1) ** j * m / sympy.factorial(j) * near[j] for j, m in enumerate(moments))
        if others != 1:
            whole = SOJOURN(s) * weight.top / s**order
            total += roots_of(others, s, letter="p").residues(
                d.resolve(whole, kept_names(self.factors.derivation)), s
            )
        return total, SumsTails(quantity_function("sf", label), order - 1)


@dataclass(frozen=True)
class SumsTails(Obligation):
    """The step gives the moment of this order of a count, as adding up its tails confirms.

    The sum is slow in heavy traffic, so it is taken at the lightest of a few points.
    """

    tail: Any
    order: int

    def discharge(self, step: Step, before: Scope) -> Verdict:
        n = sympy.Dummy("n", integer=True, nonnegative=True)
        tail, claimed = _concrete(before.resolve(self.tail(n)), before.resolve(step.rhs))
        tried = islice(points(claimed.free_symbols, before.region), 4)
        point = min(tried, key=lambda point: value_at(claimed, point, 5))
        total, wanted = Real(0), value_at(claimed, point)
        for j in range(_MAX_TAILS):
            term = ((j + 1) ** self.order - j**self.order) * value_at(
                tail, {**point, n: sympy.S(j)}
            )
            total += term
            if term < 1e-13 * total:
                close = abs(total - wanted) < 1e-10 * total
                return (
                    Verdict("agrees")
                    if close
                    else Verdict("refuted", point, values=(wanted, total))
                )
        return Verdict("undecided")


@dataclass(frozen=True)
class GeneratesTails(Obligation):
    """The step gives a count's generating function, as its first tails confirm at a small z."""

    tail: Any
    z: sympy.Symbol

    def discharge(self, step: Step, before: Scope) -> Verdict:
        n, z = sympy.Dummy("n", integer=True, nonnegative=True), _SMALL_ARGUMENT
        tail, pgf = _concrete(before.resolve(self.tail(n)), before.resolve(step.rhs))
        for point in islice(points(pgf.free_symbols - {self.z}, before.region), 1):
            point = {**point, self.z: z}
            tails = (value_at(tail, {**point, n: sympy.S(j)}) for j in range(_FIRST_TAILS))
            x, claimed = value_at(z), value_at(pgf, point)
            total = 1 - (1 - x) * sum(probability * x**j for j, probability in enumerate(tails))
            if abs(claimed - total) > 2 * x**_FIRST_TAILS:
                return Verdict("refuted", point, values=(claimed, total))
            return Verdict("agrees")
        return Verdict("undecided")


@dataclass(frozen=True)
class Outlasts(Obligation):
    """The step gives P(T > X + A₁ + ... + Aₙ), as a route without residues confirms for n = 1.

    The sum has a distribution function F made of terms tᵏe^(−pt), and E[F(T)] takes derivatives
    of T's transform. If the poles p or that transform have no closed form, it says nothing.
    """

    sojourn: Any
    first: Any
    interarrival: Any
    s: sympy.Symbol

    def discharge(self, step: Step, before: Scope) -> Verdict:
        s, t = self.s, sympy.Dummy("t", positive=True)
        claimed = meaning(step.lhs.func(1), step, before)
        exprs = _concrete(
            claimed, *map(before.resolve, (self.sojourn, self.first * self.interarrival / s))
        )
        for point in islice(points(exprs.free_symbols - {s}, before.region), 1):
            claimed, sojourn, transform = exprs
            cdf = invert_laplace(substitute(transform, point), s, t)
            terms = None if cdf.has(Special) else exponential_terms(cdf - 1, t)
            if terms is None or sojourn.has(sympy.Integral):
                return Verdict("agrees")
            parts = [
                value_at((-1) ** k * weight, {}, 30) * _derivative(sojourn, s, -rate, k, point)
                for weight, k, rate in terms
            ]
            mean, error = 1 + sum(parts), 1e-14 * (1 + sum(map(abs, parts)))
            found = value_at(claimed, point)
            if abs(found - mean) > error:
                return Verdict("refuted", point, values=(found, mean))
            return Verdict("agrees")
        return Verdict("undecided")


def _derivative(expr: sympy.Expr, s: sympy.Symbol, at: sympy.Expr, k: int, point: Values) -> Any:
    """The derivative of order k, to about 18 digits, as a difference quotient in high precision."""
    h = at / 10**20
    weights = ((-1) ** (k - j) * sympy.binomial(k, j) / h**k for j in range(k + 1))
    samples = (w * expr.xreplace({s: at + j * h}) for j, w in enumerate(weights))
    return value_at(sympy.Add(*samples), point, 20)


def _concrete(*exprs: sympy.Expr) -> sympy.Tuple:
    """The expressions with concrete distributions in place of general ones."""
    together = sympy.Tuple(*exprs)
    return instantiate(together, 0) if together.has(AppliedUndef) else together
