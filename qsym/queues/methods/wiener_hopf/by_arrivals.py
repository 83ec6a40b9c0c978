"""Arrivals with a rational transform: the kernel has one zero fewer on the right than it has poles.

With Poisson arrivals it has none, and the result is the Pollaczek–Khinchine formula.
"""

import sympy

from qsym.algebra.distribution_names import quantity_function
from qsym.algebra.memo import cached_property
from qsym.algebra.moments import series_from_moments
from qsym.algebra.roots import roots_of
from qsym.algebra.roots.polynomials import leading
from qsym.algebra.series import taylor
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
from qsym.formula import Derivation, Equal, Formula, Obligation
from qsym.formula.derivation import kept_names
from qsym.queues.methods.lindley import SUBJECTS
from qsym.queues.methods.wiener_hopf.checks import GeneratesTails, Outlasts, SumsTails
from qsym.queues.methods.wiener_hopf.factors import MINUS, PLUS, SOJOURN, Zeros, is_plain
from qsym.queues.methods.wiener_hopf.spectral import Spectral
from qsym.queues.model import QueueModel
from qsym.queues.ratios import RationalTransform, as_ratio, ratio_of, transform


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
