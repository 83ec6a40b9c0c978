"""The number in the system on a lattice. One who leaves as another arrives is gone by then."""

import sympy

from qsym.algebra.distribution_names import law_function, moment_name
from qsym.algebra.names import function
from qsym.algebra.roots.binding import bind, call
from qsym.distributions import Distribution
from qsym.errors import NoClosedForm
from qsym.formula import RIGHT, Derivation, Formula
from qsym.queues.checks import Termwise, termwise
from qsym.queues.methods.lindley import COUNTS
from qsym.queues.methods.wiener_hopf.counts import power_weights
from qsym.queues.methods.wiener_hopf.increments import in_steps
from qsym.queues.methods.wiener_hopf.lattice import Lattice
from qsym.queues.solver import moment_title


class CountedLattice(Lattice):
    def number(self) -> Distribution:
        return self.count_law("N")

    def number_at_arrivals(self) -> Distribution:
        return self.count_law("N_a")

    @property
    def gap_pgf(self) -> sympy.Expr:
        return in_steps(self.model.arrivals, self.x, self.walk.unit)

    def count_law(self, label: str) -> Distribution:
        if any(not p.exp.is_integer for p in self.gap_pgf.atoms(sympy.Pow) if p.base == self.x):
            raise NoClosedForm("The law of the number needs the gaps to lie on the wait's lattice.")
        return self.law(
            label,
            COUNTS[label],
            discrete=True,
            moment=lambda k: self.count_moment(label, k),
            sf=lambda: self.count_tail(label),
        )

    def averaged(
        self, page: Derivation, lhs: sympy.Expr, weight: sympy.Expr, reason: str
    ) -> sympy.Expr:
        """A step that replaces each power x^n in the tail of the wait by a weight."""
        wait = page.recall(self.inverse(tail=True))
        value = termwise(page.steps[-1].rhs, self.n, lambda root: weight.subs(self.x, root))
        page.derive(lhs, value, reason, Termwise(wait, self.n, bind(self.x, weight), RIGHT))
        return lhs

    def lead(self, label: str) -> sympy.Expr:
        """The time since the last arrival over a whole gap, in generating functions."""
        age = self.rate * self.walk.unit * (1 - self.gap_pgf) / (1 - self.x)
        return sympy.S.One if label == "N_a" else age / self.gap_pgf

    def count_tail(self, label: str) -> Formula:
        page, n = self.page(f"Tail of {COUNTS[label]}"), self.n
        since = "a whole gap" if label == "N_a" else "the age of the current gap"
        behind = self.averaged(
            page,
            function("P(W > A_1 + ... + A_{#})")(n),
            self.lead(label) * self.gap_pgf**n,
            f"Average the tail of the wait over ${n}$ gaps, of which $A_1$ is {since}.",
        )
        cases = [(self.load, sympy.Eq(n, 0))] * (label == "N")
        page.premise(
            law_function("sf", label)(n),
            sympy.Piecewise(*cases, (behind, True)),
            f"More than ${n}$ are present if the arrival ${n}$ places back is still waiting.",
        )
        return page.result()

    def count_moment(self, label: str, k: int) -> Formula:
        if (label, k) == ("N", 1):
            return self.mean_number()
        page, timed = (
            self.page(moment_title(k, COUNTS[label])),
            int(label == "N"),
        )
        total = self.averaged(
            page,
            self.letter("m") if timed else moment_name(label, k),
            self.lead(label) * (call(power_weights(k), self.gap_pgf) - timed),
            "Sum the tails, each weighted with the step that the power makes there.",
        )
        if timed:
            page.premise(moment_name(label, k), self.load + total, "The first tail is the load.")
        return page.result()
