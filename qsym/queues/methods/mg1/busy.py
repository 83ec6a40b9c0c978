"""The busy period of M/G/1: its functional equation, transform, moments and distribution."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import sympy
from flint import acb, arb, ctx, fmpq

from qsym.algebra.arithmetic import Imprecise, Number
from qsym.algebra.conditions import Conditions, labels_taken
from qsym.algebra.distribution_names import quantity_function
from qsym.algebra.letters import free_name
from qsym.algebra.names import function
from qsym.algebra.precise import Point
from qsym.algebra.rational import fraction
from qsym.algebra.roots.lambert import lambert_form
from qsym.algebra.special import Array, Floats, Special, close
from qsym.algebra.sums import add_up
from qsym.algebra.tidy import tidy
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
from qsym.errors import ModelError, NoClosedForm, NoConvergence
from qsym.formula import Formula, Obligation, Scope, Step, Verdict, drop_unused
from qsym.formula.obligations import judge
from qsym.queues.methods.mg1.atoms import need_no_atoms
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
_MAX_STEPS = 400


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
            reason = "For this distribution, the root has a closed form."
            d.derive(last.lhs, close(last.rhs), reason)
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
            reason = "All later arrivals leave first, so this is a busy period."
            d.premise(name, equation.name, reason)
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


class BusyRoot(Special):
    """``BusyRoot(Lambda((y, s), g), s)`` is the root in the unit disc of y = g(y, s).

    Here g(1, 0) = 1. The root is found by a safeguarded Newton iteration. For Re s ≥ 0 the map g is
    a contraction of the disc, so a Newton step is taken only if it stays in the disc and lowers the
    residual, and a fixed-point step otherwise.

    `roots_of` is not used here. Its homotopy is about five times slower in compiled functions, and
    it cannot follow the root onto the unit circle at s = 0, or beyond it for s < 0.
    """

    __slots__ = ()

    def __new__(cls, equation: sympy.Lambda, s: sympy.Expr) -> Any:
        return sympy.S.One if s == 0 else super().__new__(cls, equation, s)

    def eval_arb(self, at: Point) -> Number:
        equation, s = self.args[0], at(self.args[1])
        if isinstance(s, fmpq) and s == 0:
            return fmpq(1)
        continued = bool(acb(s).real < 0)
        if continued and not acb(s).imag.contains(0):
            raise ModelError("The transform of a busy period needs an argument with Re s ≥ 0.")

        def residual_at(y: acb) -> tuple[acb, Point]:
            """The residual g(y) − y, and the point, whose cached values the slope reuses."""
            there = at.bind(dict(zip(equation.variables, (y, s), strict=True)))
            return there.ball(equation.expr) - y, there

        y, derivative = acb(int(continued)), _slope(equation).expr
        residual, there = residual_at(y)
        for _ in range(_MAX_STEPS):
            slope = there.ball(derivative) - 1
            if not (residual.is_finite() and slope.is_finite()) or slope.contains(0):
                raise Imprecise
            if continued and not slope.real < 0:
                raise ModelError("The transform of the busy period diverges at this argument.")
            step = residual / slope
            if residual.contains(0) or abs(step) < abs(y) * arb(2) ** (8 - ctx.prec):
                error = arb(0, 4 * step.abs_upper())
                return y + acb(error, 0 if y.imag.is_zero() else error)
            trial = (y - step).mid()
            found = residual_at(trial) if continued or abs(trial) < 1 else None
            if found is None or not (continued or abs(found[0].mid()) < abs(residual.mid())):
                trial = (y + residual).mid()
                found = residual_at(trial)
            y, (residual, there) = trial, found
        raise NoConvergence("The equation of the busy period could not be solved at this point.")

    def eval_float(self, at: Floats) -> tuple[Array, Array] | None:
        import numpy

        equation, s = self.args[0], at(self.args[1])
        (unknown, variable), y = equation.variables, 0 * s
        for _ in range(60):
            here = at.bind({unknown: y, variable: s})
            value, slope = here(equation.expr), here(_slope(equation).expr) - 1
            step = (value - y) / slope
            y = numpy.where(abs(y - step) <= 1, y - step, value)[()]
            if not numpy.any(abs(step) > 1e-14 * abs(y)):
                break
        noise = here.error(equation.expr) + at.error(self.args[1]) * (1 + abs(numpy.log(y)))
        error = abs(step / y) + noise / abs(slope)
        return numpy.where(s == 0, 1, y), numpy.where(numpy.real(s) < 0, numpy.inf, error)

    def closed_form(self) -> sympy.Expr | None:
        """The smaller root of a quadratic, or the principal branch of Lambert's function."""
        (y, s), g = self.args[0].variables, self.args[0].expr
        if g.is_rational_function(y):
            top, bottom = fraction(g)
            if top.has(y) or bottom.diff(y).has(y):
                return None
            a, b = -bottom.diff(y), bottom.subs(y, 0)
            side = -1 if b.could_extract_minus_sign() else 1
            root = (side * b - sympy.sqrt(b**2 - tidy(4 * a * top))) / (2 * side * a)
        elif form := lambert_form(g, y):
            root = form.root
        else:
            return None
        return root.subs(s, self.args[1])

    def notation(self) -> tuple[Any, ...]:
        return "beta(#)", self.args[1]

    def legend(self) -> tuple[Any, ...]:
        y = sympy.Symbol(self.args[0].variables[0].name.strip())
        sentence = "$#$ is the root $#$ in the unit disc of $# = #$."
        return sentence, self, y, y, tidy(self.args[0](y, self.args[1]))

    def _eval_derivative(self, x: sympy.Symbol) -> sympy.Expr:
        equation, argument = self.args
        (y, s), g = equation.variables, equation.expr
        drift = (g.diff(s) * argument.diff(x) + g.diff(x)) / (1 - g.diff(y))
        return drift.subs({y: self, s: argument}, simultaneous=True)


@lru_cache(maxsize=64)
def _slope(equation: sympy.Lambda) -> sympy.Lambda:
    return sympy.Lambda(equation.variables, equation.expr.diff(equation.variables[0]))
