"""The busy period of M/G/1: its functional equation, its transform and its moments."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import sympy

from qsym.algebra.conditions import Conditions, labels_taken
from qsym.algebra.letters import free_name
from qsym.algebra.special import close
from qsym.distributions import Atoms, Derived, Distribution, symbols_used
from qsym.formula import Formula, Obligation, Scope, Step, Verdict
from qsym.formula.obligations import judge
from qsym.queues.methods.mg1.atoms import need_no_atoms
from qsym.queues.methods.mg1.ballot import Ballot
from qsym.queues.methods.mg1.fixed_point import BusyRoot
from qsym.queues.methods.mg1.moments import Pairs, X, write_moment
from qsym.queues.methods.mg1.notation import MG1Symbols, distributions_of
from qsym.queues.methods.mg1.transforms import TransformDerivation, transform_of
from qsym.queues.model import QueueModel
from qsym.queues.solver import moment_title

_Y, _S = sympy.Symbol(" y"), sympy.Symbol(" s")
_BRANCHING = (
    "A busy period is the work of its first arrival, and a busy period for everyone who arrives "
    "during that work."
)


class BusyEquation:
    """States B*(s) = H*(s + λ − λB*(s)) in a derivation, for arrivals that bring the work H.

    `stretched` is the argument of H*. As it runs through `X`, the `curve` gives s and B*(s).
    """

    def __init__(
        self,
        d: TransformDerivation,
        rate: sympy.Expr,
        work: Callable[[Any], sympy.Expr],
        s: sympy.Symbol,
        reason: str = _BRANCHING,
    ) -> None:
        letter = d.label("B", "Theta")
        self.d, self.name, self.rate = d, transform_of(letter)(s), rate
        self.stretched = s + rate - rate * self.name
        self.curve = ((s, X - rate + rate * work(X)), (self.name, work(X)))
        self.step = d.premise(self.name, work(self.stretched), reason)

    def solve(self) -> None:
        """Add the step that names the root, which gives a value to all that is written in B*(s)."""
        (s,) = self.name.args
        image = self.d.resolve(self.step.rhs, keep=[self.rate]).xreplace({self.name: _Y, s: _S})
        root = BusyRoot(sympy.Lambda((_Y, _S), image), s)
        reason = "A transform lies in the unit disc, and only one root of the equation does."
        self.d.derive(self.name, root, reason, IsRoot(self.step.rhs, root))


@dataclass(frozen=True)
class IsRoot(Obligation):
    """The step's right side solves the equation, as its `BusyRoot` does by definition."""

    equation: sympy.Expr
    root: sympy.Expr

    def discharge(self, step: Step, before: Scope) -> Verdict:
        if step.rhs == self.root:
            image = self.root.args[0](step.lhs, self.root.args[1])
            return judge(before.resolve(image), before.resolve(self.equation), before.region)
        after = before.after(step)
        return judge(after.resolve(step.lhs), after.resolve(self.equation), before.region)


def delay_distribution(
    label: str,
    subject: str,
    conditions: Conditions,
    given: Sequence[Distribution],
    write: Callable[[TransformDerivation, sympy.Symbol, bool], tuple[sympy.Expr, Pairs]],
    closed_form: bool = True,
    **sources: Any,
) -> Distribution:
    """A time whose transform involves that of a busy period, in a model with `given` distributions.

    ``write(d, s, solved)`` derives the transform, and returns its name and the curve of its
    `BusyEquation`. The equation is to be `solved` for the transform, but not for a moment.
    """

    def lst(s: sympy.Symbol) -> Formula:
        d = TransformDerivation(f"Transform of {subject}", conditions, given)
        write(d, s, True)
        result, last = d.substitute_distributions(), d.steps[-1]
        if closed_form and last.rhs.has(BusyRoot) and not close(last.rhs).has(BusyRoot):
            d.derive(last.lhs, close(last.rhs), "For this law the equation can be solved.")
            return d.result()
        return result

    def moment(k: int) -> Formula:
        d = TransformDerivation(moment_title(k, subject), conditions, given)
        transform, curve = write(d, d.symbol("s"), False)
        write_moment(d, label, transform, k, curve)
        return d.substitute_distributions()

    sources |= {"lst": lst, "moment": moment, "symbols": symbols_used(*given)}
    return Derived(label, subject, conditions, discrete=False, **sources)


@lru_cache(maxsize=32)
def busy_period(
    model: QueueModel, conditions: Conditions, label: str = "B", subject: str = "the busy period"
) -> Distribution:
    """The busy period, or with another `label` a time that has the same distribution."""
    label = free_name(["B", "Theta"] if label == "B" else [label], labels_taken(conditions))

    def write(d: TransformDerivation, s: sympy.Symbol, solved: bool) -> tuple[sympy.Expr, Pairs]:
        mg1 = MG1Symbols(d, model)
        equation, name = BusyEquation(d, mg1.lam, mg1.work, s), transform_of(label)(s)
        if solved:
            equation.solve()
        if mg1.empty != 0:
            name, value = (
                transform_of(label + "'")(s),
                (equation.name - mg1.empty) / (1 - mg1.empty),
            )
            d.premise(name, value, "An empty batch starts no busy period.")
        elif name != equation.name:
            d.premise(name, equation.name, "All who arrive later leave first, as in a busy period.")
        return name, equation.curve

    def atoms() -> Atoms:
        need_no_atoms(model.service, subject)
        return {}

    closed: dict[str, Any] = (
        {} if model.batch else Ballot(model, conditions, label, subject).sources()
    )
    given = distributions_of(model)
    return delay_distribution(label, subject, conditions, given, write, atoms=atoms, **closed)
