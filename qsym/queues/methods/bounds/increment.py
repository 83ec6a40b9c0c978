"""The increment U of Lindley's recursion, and the moments of the two laws that make it."""

from dataclasses import dataclass

import sympy

from qsym.algebra.conditions import Conditions, labels_taken, merge, relations, require, stable
from qsym.algebra.letters import free_name, free_symbol
from qsym.algebra.memo import cached_property
from qsym.algebra.names import name
from qsym.algebra.tidy import tidy
from qsym.distributions import Distribution, finite_moment, is_unknown, moment_of
from qsym.errors import ModelError
from qsym.formula import RIGHT, Derivation, Equal, Follows, Formula, Step, value_of
from qsym.queues.model import QueueModel
from qsym.queues.solver import Ask

U = name("U", real=True)
MEAN_U, SQUARE_U = name("E[U]"), name("E[U^2]")


@dataclass(frozen=True)
class Streams:
    """The arrivals and the services of a queue, as far as their first two moments go."""

    model: QueueModel
    ask: Ask

    @property
    def laws(self) -> dict[str, Distribution]:
        """By their letters, which get a prime if a different `General` distribution has them."""
        taken = labels_taken(self.model.conditions)
        return {
            x if law._unknown and law._label == x else free_name(x, taken): law
            for x, law in (("A", self.model.arrivals), ("S", self.model.service))
        }

    def finite(self, order: int) -> Conditions:
        """The model's conditions, and those for finite moments up to this order."""
        needed = (finite_moment(law, order, "for this result") for law in self.laws.values())
        return merge(self.model.conditions, *needed)

    @cached_property
    def means(self) -> tuple[sympy.Expr, sympy.Expr]:
        region = relations(self.finite(1))
        gap, service = (tidy(value_of(law.mean()), region) for law in self.laws.values())
        return gap, service

    @property
    def load(self) -> sympy.Expr:
        gap, service = self.means
        return service / (gap * self.model.servers)

    def page(self, title: str, order: int = 2, steady: bool = True) -> Derivation:
        wording = "lambda < mu" if self.model.servers == 1 else "rho < 1"
        stability = stable(self.load, wording) if steady else ()
        return Derivation(title, merge(self.finite(order), stability))

    def cite_means(self, page: Derivation) -> tuple[sympy.Expr, sympy.Expr]:
        gap, service = (_cite(page, law.mean(), f"E[{x}]") for x, law in self.laws.items())
        return gap, service

    def cite_variances(self, page: Derivation) -> tuple[sympy.Expr, sympy.Expr]:
        gap, service = (
            cite(page, law, law.variance(), f"Var[{x}]", f"The variance of ${x}$.")
            for x, law in self.laws.items()
        )
        return gap, service

    def conclude(self, page: Derivation, step: Step) -> Formula:
        """Put the model into a result that is stated in its moments."""
        value = page.tidy(step.rhs)
        if value != step.rhs:
            check = Equal(RIGHT, step.rhs) if step.relation == "~" else Follows()
            page.derive(step.lhs, value, "Put in the moments.", check, relation=step.relation)
        return page.result()


def letter(page: Derivation, wanted: str, *beside: sympy.Expr, **facts: bool) -> sympy.Symbol:
    """The first of the wanted letters that no parameter on the page has."""
    return free_symbol(wanted, page.conditions, *beside, **facts)


def some_randomness(variance: sympy.Expr) -> Conditions:
    if variance == 0:
        raise ModelError(
            "Neither the gaps nor the services vary, so there is no noise. Use fluid()."
        )
    return require(variance, ">", 0, "for the gaps or the services to vary")


def cite(page: Derivation, law: Distribution, moment: Formula, label: str, what: str) -> sympy.Expr:
    """A measure of a law under a name. That of an unknown law keeps its name in the result."""
    if is_unknown(law) and not value_of(moment).is_Atom:
        purpose = "since it is the second moment, and not the variance"
        page.assume(require(moment_of(law, 2), ">=", moment_of(law) ** 2, purpose))
        return page.define(label, value_of(moment).expand(), what)
    return _cite(page, moment, label)


def _cite(page: Derivation, moment: Formula, label: str) -> sympy.Expr:
    value = value_of(moment)
    return value if value.is_Symbol and value.name == label else page.recall(moment, called=label)
