"""How the steps that expand, integrate, sum, solve and invert are checked."""

from dataclasses import dataclass
from itertools import count
from typing import Any

import sympy

from qsym.algebra.integrals import antiderivative, integrate
from qsym.algebra.inversion import Coefficient, laplace
from qsym.algebra.inversion.sequences import first_order
from qsym.algebra.piecewise import pieces
from qsym.algebra.proof import is_zero
from qsym.algebra.rational import fraction, is_rational_in
from qsym.algebra.roots.binding import bind
from qsym.algebra.roots.polynomials import coefficients
from qsym.algebra.series import taylor
from qsym.algebra.special import Special
from qsym.algebra.unknowns import derivative_at
from qsym.errors import NoClosedForm
from qsym.formula import Obligation, Scope, Step, Verdict
from qsym.formula.obligations import judge, spot_check
from qsym.formula.verdict import weakest

_QUADRATURE_DIGITS = 8


@dataclass(frozen=True)
class Begins(Obligation):
    """The step's polynomial is the start of the power series of its left side.

    With the denominator cleared, the difference and its first derivatives vanish at 0.
    """

    variable: sympy.Symbol
    order: int

    def discharge(self, step: Step, before: Scope) -> Verdict:
        x, whole, start = self.variable, before.resolve(step.lhs), before.resolve(step.rhs)
        claimed = [start.diff(x, k).subs(x, 0) / sympy.factorial(k) for k in range(self.order + 1)]
        if whole.has(Special, sympy.Piecewise, sympy.Sum, sympy.Integral):
            found = taylor(whole, x, 0, self.order, before.region)
            return judge(sympy.Tuple(*claimed), sympy.Tuple(*found), before.region)
        top, bottom = whole.as_numer_denom()
        below: list[sympy.Expr] = []
        for k in count():
            below.append(derivative_at(bottom, x, k, 0) / sympy.factorial(k))
            if len(below) == 1 and is_zero(below[0], before.region):
                below.clear()
            if len(below) > self.order:
                break
        powers = range(k - self.order, k + 1)
        above = [derivative_at(top, x, j, 0) / sympy.factorial(j) for j in powers]
        product = [sum(claimed[i] * below[j - i] for i in range(j + 1)) for j in range(len(above))]
        return judge(sympy.Tuple(*product), sympy.Tuple(*above), before.region)


@dataclass(frozen=True)
class Integrates(Obligation):
    """The step carries out the integrals that its left side stands for.

    Each antiderivative is differentiated back, and the values at the ends are compared. A closed
    form is also compared with numerical quadrature at one point.
    """

    when: sympy.Basic = sympy.true

    def discharge(self, step: Step, before: Scope) -> Verdict:
        region, left = (*before.region, self.when), before.resolve(step.lhs)
        verdicts, values, y = [], {}, sympy.Dummy("y", positive=True)
        for integral in left.atoms(sympy.Integral):
            ((x, low, high),) = integral.limits
            values[integral] = integrate(integral.function, x, low, high, region)
            try:
                parts = pieces(integral.function, x, low, high, region)
            except NoClosedForm:
                continue
            for body in (part.body.xreplace({x: y}) for part in parts):
                if (found := antiderivative(body, y, region)) is not None:
                    verdicts.append(judge(found.diff(y), body, region))
        right = before.resolve(step.rhs)
        verdicts.append(judge(right, left.xreplace(values), region))
        if not right.has(sympy.Integral, sympy.oo) and not left.has(Special):
            verdicts.append(spot_check(right, left, region, _QUADRATURE_DIGITS))
        return weakest(verdicts)


@dataclass(frozen=True)
class Satisfies(Obligation):
    """The step's function makes the two sides equal, whatever the other names stand for."""

    left: sympy.Basic
    right: sympy.Basic

    def discharge(self, step: Step, before: Scope) -> Verdict:
        alone = Scope((), [step])
        return judge(alone.resolve(self.left), alone.resolve(self.right), ())


@dataclass(frozen=True)
class Slopes(Obligation):
    """The step's function is the derivative of another, or minus that, between the jumps."""

    function: sympy.Expr
    direction: int

    def discharge(self, step: Step, before: Scope) -> Verdict:
        (t,), whole = self.function.args, before.resolve(self.function)
        held = {f: sympy.Dummy(integer=True) for f in whole.atoms(sympy.floor) if f.has(t)}
        slope = whole.xreplace(held).diff(t).xreplace({k: f for f, k in held.items()})
        return judge(before.resolve(step.rhs), self.direction * slope, (*before.region, t > 0))


@dataclass(frozen=True)
class Transforms(Obligation):
    """The step's function of `t`, transformed forwards again, gives the transform."""

    transform: sympy.Expr
    t: sympy.Symbol
    s: sympy.Symbol

    def discharge(self, step: Step, before: Scope) -> Verdict:
        again = laplace(before.resolve(step.rhs), self.t, self.s, before.region)
        return judge(again, before.resolve(self.transform), (*before.region, self.s > 0))


@dataclass(frozen=True)
class Generates(Obligation):
    """A sequence in `n` has this generating function.

    Its first terms are the coefficients, and it obeys the recurrence that the function implies.
    """

    sequence: sympy.Expr
    function: sympy.Expr
    n: sympy.Symbol
    z: sympy.Symbol

    def discharge(self, step: Step, before: Scope) -> Verdict:
        after, z, n = before.after(step), self.z, self.n
        sequence, function = after.resolve(self.sequence), after.resolve(self.function)
        if sequence.has(Coefficient):
            return judge(sequence, Coefficient(bind(z, function), n), before.region)

        def term(index: Any) -> sympy.Expr:
            return sequence.subs(n, index)

        if is_rational_in(function, z):
            top, bottom = (coefficients(part, z) for part in fraction(function))
            start = max(len(top), len(bottom) - 1)
            lagged = [(b * term(n + start - j)) for j, b in enumerate(bottom)]
            recurrence = (
                (lagged[0], -sympy.Add(*lagged[1:])) if lagged[1:] else (term(n + start), 0)
            )
        elif ratio := first_order(function, z, before.region):
            start, recurrence = 1, ((n + 1) * term(n + 1), (ratio[0] + ratio[1] * n) * term(n))
        else:
            start, recurrence = 8, (0, 0)
        first = sympy.Tuple(*taylor(function, z, 0, start - 1, before.region), recurrence[1])
        return judge(sympy.Tuple(*map(term, range(start)), recurrence[0]), first, before.region)
