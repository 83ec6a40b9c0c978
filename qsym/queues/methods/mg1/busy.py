"""The busy period: its equation, and the transform and the moments that follow from it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import sympy

from qsym.algebra.conditions import Conditions, labels_taken
from qsym.algebra.letters import free_name
from qsym.algebra.special import close
from qsym.distributions import Derived, Distribution
from qsym.formula import Formula, Obligation, Scope, Step, Verdict
from qsym.formula.obligations import judge
from qsym.queues.methods.mg1.atoms import Atoms, need_no_atoms
from qsym.queues.methods.mg1.ballot import Ballot
from qsym.queues.methods.mg1.fixed_point import BusyRoot
from qsym.queues.methods.mg1.moments import write_moment
from qsym.queues.methods.mg1.sheet import Sheet, X, transform_of
from qsym.queues.methods.mg1.station import Station, laws_of
from qsym.queues.model import QueueModel
from qsym.queues.solver import moment_title

_Y, _S = sympy.Symbol(" y"), sympy.Symbol(" s")
_OWN_STORY = (
    "A busy period is the work of its first arrival, and a busy period for everyone who arrives "
    "during that work."
)


class BusyEquation:
    """B*(s) = H*(s + λ − λB*(s)), written on a sheet, for arrivals that bring work H."""

    def __init__(
        self,
        page: Sheet,
        rate: sympy.Expr,
        work: Callable[[Any], sympy.Expr],
        s: sympy.Symbol,
        reason: str = _OWN_STORY,
    ) -> None:
        letter = page.label("B", "Theta")
        self.page, self.name, self.rate = page, transform_of(letter)(s), rate
        self.stretched = s + rate - rate * self.name
        self.curve = ((s, X - rate + rate * work(X)), (self.name, work(X)))
        self.step = page.premise(self.name, work(self.stretched), reason)

    def solve(self) -> None:
        """Name the root, so that what was written in terms of B*(s) has a value."""
        (s,) = self.name.args
        image = self.page.resolve(self.step.rhs, keep=[self.rate]).xreplace({self.name: _Y, s: _S})
        root = BusyRoot(sympy.Lambda((_Y, _S), image), s)
        reason = "A transform lies in the unit disc, and only one root of the equation does."
        self.page.derive(self.name, root, reason, IsRoot(self.step.rhs, root))


@dataclass(frozen=True)
class IsRoot(Obligation):
    """The step's value solves the equation for its left side, as this root does by definition."""

    equation: sympy.Expr
    root: sympy.Expr

    def discharge(self, step: Step, before: Scope) -> Verdict:
        if step.rhs == self.root:
            image = self.root.args[0](step.lhs, self.root.args[1])
            return judge(before.resolve(image), before.resolve(self.equation), before.region)
        after = before.after(step)
        return judge(after.resolve(step.lhs), after.resolve(self.equation), before.region)


def written_out(page: Sheet) -> Formula:
    """The sheet's result, with the root of a busy period in closed form if it has one."""
    result = page.conclude()
    last = page.steps[-1]
    if last.rhs.has(BusyRoot) and not close(last.rhs).has(BusyRoot):
        page.derive(last.lhs, close(last.rhs), "For this law the equation can be solved.")
        return page.result()
    return result


@lru_cache(maxsize=32)
def busy_period(
    model: QueueModel, conditions: Conditions, label: str = "B", subject: str = "the busy period"
) -> Distribution:
    """Another `label` is for a time that is distributed as the busy period."""
    label = free_name(["B", "Theta"] if label == "B" else [label], labels_taken(conditions))

    def begin(title: str, s: sympy.Symbol | None = None) -> tuple[Station, BusyEquation]:
        page = Station(title, model, conditions)
        return page, BusyEquation(page, page.lam, page.work, s or page.symbol("s"))

    def asked(page: Station, equation: BusyEquation) -> sympy.Expr:
        own, value = transform_of(label)(*equation.name.args), equation.name
        if (empty := page.empty) != 0:
            own, value = transform_of(label + "'")(*own.args), (value - empty) / (1 - empty)
            page.premise(own, value, "An empty batch starts no busy period.")
        elif own != value:
            page.premise(own, value, "All who arrive later leave first, as in a busy period.")
        return own

    def lst(s: sympy.Symbol) -> Formula:
        page, equation = begin(f"Transform of {subject}", s)
        equation.solve()
        asked(page, equation)
        return written_out(page)

    def moment(k: int) -> Formula:
        page, equation = begin(moment_title(k, subject))
        write_moment(page, label, asked(page, equation), k, equation.curve)
        return page.conclude()

    def points() -> Atoms:
        need_no_atoms(model.service, subject)
        return {}

    sources: dict[str, Any] = {"lst": lst, "moment": moment}
    if not model.batch:
        sources |= Ballot(model, conditions, label, subject).sources()
    symbols = set().union(*(law._symbols for law in laws_of(model)))
    law = Derived(label, subject, conditions, atoms=points, symbols=symbols, **sources)
    law._is_count = False  # Its pmf, if it has one, gives the atoms of a time.
    return law
