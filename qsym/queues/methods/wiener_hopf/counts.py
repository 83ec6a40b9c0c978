"""The number in the system, from the sojourn time: the distributional form of Little's law.

In order of arrival, more than n are present if the customer n + 1 places back still is.
"""

from typing import Any

import sympy
from sympy.functions.combinatorial.numbers import stirling

from qsym.algebra.distribution_names import law_function, moment_name
from qsym.algebra.names import function
from qsym.algebra.roots.binding import bind
from qsym.algebra.tidy import factored
from qsym.distributions import Distribution
from qsym.formula import RIGHT, Derivation, Equal, Formula, Obligation, value_of
from qsym.queues.checks import Termwise
from qsym.queues.methods.lindley import COUNTS
from qsym.queues.methods.wiener_hopf.spectral import Spectral
from qsym.queues.solver import moment_title


def power_weights(k: int) -> sympy.Lambda:
    """Σ ((n + 1)^k − n^k)·a^n, as a function of a: what a tail a^n adds to a moment of order k."""
    a = sympy.Dummy("a")
    weights = (stirling(k, j + 1) * sympy.factorial(j + 1) for j in range(k))
    return bind(a, factored(sum(w * a**j / (1 - a) ** (j + 1) for j, w in enumerate(weights))))


class Counting(Spectral):
    def outlasts(self, page: Derivation, first: sympy.Expr) -> tuple[sympy.Expr, Obligation]:
        """The chance that a sojourn outlasts a time with the transform `first` and n more gaps."""
        raise NotImplementedError

    def count_sum(self, page: Derivation, first: sympy.Expr, image: sympy.Lambda) -> Any:
        """That chance with each geometric sequence a^n replaced by image(a), if it has the form."""
        return None

    def count_moment_sum(
        self, page: Derivation, label: str, image: sympy.Lambda
    ) -> tuple[sympy.Expr, Obligation]:
        """`count_sum` for an image with its only pole at 1, and how to check it."""
        check = Termwise(law_function("sf", label)(self.n), self.n, image, RIGHT)
        return self.count_sum(page, self.latest_gap(label), image), check

    def number(self) -> Distribution:
        return self.count_law("N")

    def number_at_arrivals(self) -> Distribution:
        return self.count_law("N_a")

    def count_law(self, label: str) -> Distribution:
        return self.law(
            label,
            COUNTS[label],
            moment=lambda k: self.count_moment(label, k),
            sf=lambda: self.count_tail(label).result(),
            pmf=lambda: self.count_masses(label),
            pgf=lambda: self.count_pgf(label),
        )

    def latest_gap(self, label: str) -> sympy.Expr:
        """The transform of the time since the last arrival."""
        return self.gap if label == "N_a" else self.rate * (1 - self.gap) / self.s

    def count_tail(self, label: str) -> Derivation:
        page, n = self.page(f"Tail of {COUNTS[label]}"), self.n
        value, check = self.outlasts(page, self.latest_gap(label))
        tail = law_function("sf", label)
        since = "a whole gap" if label == "N_a" else "the age of the current gap"
        page.premise(
            tail(n),
            function("P(T > A_0 + ... + A_{#})")(n),
            f"More than ${n}$ are present if the arrival ${n} + 1$ places back still is; "
            f"$A_0$ is {since}.",
        )
        busy = value_of(self.prob_wait()) if label == "N_a" else self.load
        checks = [Equal(tail(sympy.S.Zero), busy), check]
        reason = "Average over the gaps, which multiplies each residue by their transforms."
        page.derive(tail(n), value, reason, *checks)
        return page

    def count_masses(self, label: str) -> Formula:
        page, n = self.count_tail(label).continued(f"Probabilities of {COUNTS[label]}"), self.n
        tail, mass = law_function("sf", label), law_function("pmf", label)(n)
        steps = sympy.Piecewise((1 - tail(0), sympy.Eq(n, 0)), (tail(n - 1) - tail(n), True))
        page.premise(mass, steps, "Each probability is the difference of two tails.")
        a = sympy.Dummy("a")
        rest = self.count_sum(page, self.latest_gap(label), bind(a, (1 - a) * a ** (n - 1)))
        if rest is not None:
            found = self.as_recalled(page, self.factors.constant)
            empty = page.tidy(1 - self.load) if label == "N" else found
            page.derive(mass, sympy.Piecewise((empty, sympy.Eq(n, 0)), (rest, True)), "Subtract.")
        return page.result()

    def count_pgf(self, label: str) -> Formula | None:
        page = self.count_tail(label).continued(f"Generating function of {COUNTS[label]}")
        z = self.z
        a = sympy.Dummy("a")
        image = bind(a, 1 / (1 - z * a))
        total = self.count_sum(page, self.latest_gap(label), image)
        if total is None:
            return None
        page.derive(
            law_function("pgf", label)(z),
            1 - (1 - z) * total,
            f"The tails have the generating function $(1 - G({z}))/(1 - {z})$: geometric series.",
            Termwise(law_function("sf", label)(self.n), self.n, image, (1 - RIGHT) / (1 - z)),
        )
        return page.result()

    def count_moment(self, label: str, k: int) -> Formula:
        if (label, k) == ("N", 1):
            return self.mean_number()
        page = self.count_tail(label).continued(moment_title(k, COUNTS[label]))
        image = power_weights(k)
        total, check = self.count_moment_sum(page, label, image)
        reason = "Sum the tails, each weighted with the step that the power makes there."
        page.derive(moment_name(label, k), total, reason, check)
        return page.result()
