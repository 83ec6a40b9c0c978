"""The busy period of M/G/1: its functional equation, transform, moments and distribution."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import sympy

from qsym.algebra.conditions import Conditions, labels_taken
from qsym.algebra.distribution_names import quantity_function
from qsym.algebra.letters import free_name
from qsym.algebra.names import function
from qsym.algebra.special import close
from qsym.algebra.sums import add_up
from qsym.distributions import (
    Atoms,
    Derived,
    Distribution,
    Erlang,
    Poisson,
    constant_value,
    exponential_rate,
    symbols_used,
    value_at,
)
from qsym.errors import NoClosedForm
from qsym.formula import Formula, Obligation, Scope, Step, Verdict, drop_unused
from qsym.formula.obligations import judge
from qsym.queues.methods.mg1.atoms import need_no_atoms
from qsym.queues.methods.mg1.fixed_point import BusyRoot
from qsym.queues.methods.mg1.moments import Pairs, X, write_moment
from qsym.queues.methods.mg1.notation import MG1Symbols
from qsym.queues.methods.mg1.transforms import TransformDerivation, transform_of
from qsym.queues.model import QueueModel
from qsym.queues.solver import moment_title

_Y, _S = sympy.Symbol(" y"), sympy.Symbol(" s")
_BRANCHING = (
    "A busy period consists of the work of its first arrival, plus one busy period for each "
    "arrival during that work."
)
_ARRIVALS, _SERVICES, _SERVED = function("a_{#}(#)"), function("g_{#}(#)"), function("b_{#}")
_THEOREM = (
    "By Takács' ballot theorem, if $n - 1$ customers arrive during the first $n$ services, the "
    "busy period ends with service $n$ with probability $1/n$."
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
        reason = "The transform is the only root of this equation in the unit disc."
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
            d.derive(
                last.lhs, close(last.rhs), "For this distribution, the root has a closed form."
            )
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
            name = transform_of(label + "'")(s)
            value = (equation.name - mg1.empty) / (1 - mg1.empty)
            d.premise(name, value, "An empty batch starts no busy period.")
        elif name != equation.name:
            d.premise(
                name, equation.name, "All later arrivals leave first, so this is a busy period."
            )
        return name, equation.curve

    def atoms() -> Atoms:
        need_no_atoms(model.service, subject)
        return {}

    closed = {} if model.batch else Ballot(model, conditions, label, subject).sources()
    given = model.distributions
    return delay_distribution(label, subject, conditions, given, write, atoms=atoms, **closed)


@dataclass
class Ballot:
    """The distribution of a busy period, by Takács' ballot theorem.

    It needs that of a sum of n service times, which is simple for exponential or constant service.
    """

    model: QueueModel
    conditions: Conditions
    label: str
    subject: str

    def sources(self) -> dict[str, Any]:
        if exponential_rate(self.model.service) is not None:
            return {"pdf": self.bessel_density}
        if constant_value(self.model.service) not in (None, 0):
            return {"cdf": self.borel_cdf, "pmf": self.borel_pmf, "pdf": self.no_density}
        return {}

    def bessel_density(self, t: sympy.Symbol) -> Formula:
        mg1, n = self._begin("Density", t)
        d = mg1.d
        drop_unused(d, mg1.rho)
        mu = d.abbreviate("mu", exponential_rate(self.model.service), "The service rate.")
        reason = "The sum of $n$ service times has an Erlang density."
        d.premise(_SERVICES(n, t), value_at(Erlang(n, mu), "pdf", t), reason)
        density = quantity_function("pdf", self.label)(t)
        term = _ARRIVALS(n - 1, t) / n * _SERVICES(n, t)
        d.premise(density, sympy.Sum(term, (n, 1, sympy.oo)), _THEOREM)
        term = _with_factorial(d.resolve(term, keep=[mg1.lam, mu]), n)
        d.derive(density, sympy.Sum(term, (n, 1, sympy.oo)), "Substitute both.")
        positive = {x: sympy.Dummy(positive=True) for x in (mg1.lam, mu, t)}
        total = add_up(term.xreplace(positive), n, sympy.S.One, sympy.oo)
        value = sympy.powsimp(total.value.xreplace({y: x for x, y in positive.items()}))
        d.derive(density, value, f"The ratio of successive terms is that of a {total.name} series.")
        return d.substitute_distributions()

    def borel_cdf(self, t: sympy.Symbol) -> Formula:
        d, n = self._borel("Distribution function", t)
        total = sympy.Sum(_SERVED(n), (n, 1, sympy.floor(t / constant_value(self.model.service))))
        reason = "Sum over the numbers of services that fit into this time."
        d.premise(quantity_function("cdf", self.label)(t), total, reason)
        return d.substitute_distributions()

    def borel_pmf(self, t: sympy.Symbol) -> Formula:
        d, _ = self._borel("Probabilities", t)
        n = t / constant_value(self.model.service)
        value = sympy.Piecewise((_SERVED(n), sympy.Eq(sympy.floor(n), n) & (t > 0)), (0, True))
        reason = "A busy period lasts a whole number of services."
        d.premise(quantity_function("pmf", self.label)(t), value, reason)
        return d.result()

    def no_density(self, t: sympy.Symbol) -> Formula:
        raise NoClosedForm(f"With constant service, {self.subject} has no density. Use pmf or cdf.")

    def _begin(self, what: str, t: sympy.Symbol) -> tuple[MG1Symbols, sympy.Symbol]:
        """State the Poisson probabilities. Also return the index n of the last service."""
        mg1 = MG1Symbols.begin(f"{what} of {self.subject}", self.model, self.conditions)
        k, m = mg1.d.symbol("k", integer=True, nonnegative=True), sympy.Symbol("m", positive=True)
        reason = f"The probability of ${k}$ Poisson arrivals in a time ${t}$."
        poisson = value_at(Poisson(m), "pmf", k).xreplace({m: mg1.lam * t})
        mg1.d.premise(_ARRIVALS(k, t), poisson, reason)
        return mg1, mg1.d.symbol("n", integer=True, positive=True)

    def _borel(self, what: str, t: sympy.Symbol) -> tuple[TransformDerivation, sympy.Symbol]:
        """Derive the probability that the period has n services."""
        mg1, n = self._begin(what, t)
        mg1.d.premise(_SERVED(n), _ARRIVALS(n - 1, n * mg1.service.mean) / n, _THEOREM)
        value = _with_factorial(mg1.d.resolve(_SERVED(n), keep=[mg1.lam, mg1.rho]), n)
        mg1.d.derive(_SERVED(n), value, "This is the Borel distribution.")
        return mg1.d, n


def _with_factorial(term: sympy.Expr, n: sympy.Symbol) -> sympy.Expr:
    """The term with n·(n − 1)! written as n!."""
    return term * n * sympy.factorial(n - 1) / sympy.factorial(n)
