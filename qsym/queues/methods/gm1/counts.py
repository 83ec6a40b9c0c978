"""G/M/1: the number that an arrival finds, and by level crossing the number over time."""

import sympy

from qsym.algebra.distribution_names import law_function
from qsym.algebra.roots.binding import bind
from qsym.distributions import Distribution
from qsym.formula import RIGHT, Derivation, Equal, Formula
from qsym.queues.checks import Termwise
from qsym.queues.geometric import COUNT, mass, total
from qsym.queues.methods.gm1.chain import FOUND, ArrivalChain
from qsym.queues.methods.lindley import (
    COUNTS,
)


class Counts(ArrivalChain):
    def number_at_arrivals(self) -> Distribution:
        return self.count("N_a")

    def number(self) -> Distribution:
        return self.count("N")

    def named_load(self, page: Derivation) -> sympy.Expr:
        if not self.load.free_symbols:
            return self.load
        return page.define("rho", self.load, "The load.", positive=True)

    def masses(self, label: str) -> Derivation:
        page, n = self.chain[0].continued(f"Probabilities of ${label}$"), self.n
        law = law_function("pmf", label)(n)
        if label == "N_a":
            reason = "This is what an arrival finds."
            page.derive(law, self.shown(mass(n)), reason, Equal(RIGHT, FOUND(n)))
            return page
        rho = self.named_load(page)
        cases = page.premise(
            law,
            sympy.Piecewise((1 - rho, sympy.Eq(n, 0)), (rho * FOUND(n - 1), True)),
            f"The number rises from ${n} - 1$ as often as it falls from ${n}$.",
        ).rhs
        found = {FOUND(n - 1): self.shown(mass(n - 1))}
        page.derive(law, cases.xreplace(found), "Put in what arrivals find.")
        return page

    def count(self, label: str) -> Distribution:
        """Beyond 0, both counts are geometric: `upper` is the probability of `COUNT` + 1."""
        n, z, x, load = self.n, self.z, sympy.Dummy("x"), sympy.Dummy("rho", positive=True)
        law = law_function("pmf", label)
        upper = mass(COUNT + 1) if label == "N_a" else load * mass(COUNT)

        def summed(
            title: str, lhs: sympy.Expr, value: sympy.Expr, image: sympy.Expr, at_zero: int
        ) -> Formula:
            page = self.masses(label).continued(f"{title} of {COUNTS[label]}")
            m = sympy.Dummy("m", integer=True, nonnegative=True)
            check = Termwise(law(m + 1), m, bind(x, image), RIGHT - at_zero * law(sympy.S.Zero))
            value = self.shown(value)
            if value.has(load):
                value = value.xreplace({load: self.named_load(page)})
            page.derive(lhs, value, "Sum the geometric series.", check)
            return page.result()

        return self.law(
            label,
            COUNTS[label],
            pmf=lambda: self.masses(label).result(),
            sf=lambda: summed(
                "Tail", law_function("sf", label)(n), total(upper, n), x**n / (1 - x), 0
            ),
            pgf=lambda: summed(
                "Generating function",
                law_function("pgf", label)(z),
                1 - total(upper) + total(upper * z ** (COUNT + 1)),
                z / (1 - x * z),
                1,
            ),
        )
