"""Obligations that tie the transform of a distribution to its tail and to its moments."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import sympy

from qsym.algebra.roots import RootResidues
from qsym.algebra.roots.binding import call
from qsym.algebra.series import NotAnalytic, taylor
from qsym.formula import Obligation, Scope, Step, Verdict
from qsym.formula.obligations import judge, meaning


@dataclass(frozen=True)
class Termwise(Obligation):
    """Replacing each exponential of `source` by `image` of its rate gives `target`.

    The exponentials are e^(rt), or r^n if the variable is a whole number. With the image
    1/(s − r), this takes a tail back to its transform.
    """

    source: Any
    variable: sympy.Symbol
    image: sympy.Lambda
    target: Any

    def discharge(self, step: Step, before: Scope) -> Verdict:
        source, image, target = (
            meaning(x, step, before) for x in (self.source, self.image, self.target)
        )
        mapped = termwise(source, self.variable, lambda rate: call(image, rate))
        return judge(mapped, target, before.after(step, within=True).region)


def termwise(
    expr: sympy.Expr, t: sympy.Symbol, image: Callable[[sympy.Expr], sympy.Expr]
) -> sympy.Expr:
    if expr == 0:
        return expr
    if expr.is_Add and t in expr.free_symbols:
        return sympy.Add(*(termwise(term, t, image) for term in expr.args))
    weight, varying = expr.as_independent(t, as_Add=False)
    if varying.is_Add:
        return weight * termwise(varying, t, image)
    if isinstance(varying, RootResidues):
        x = sympy.Dummy("x")
        return weight * varying.roots.residues(termwise(call(varying.body, x), t, image), x)
    powers = [factor.as_base_exp() for factor in sympy.Mul.make_args(varying)]
    if t.is_integer:
        rate = sympy.Mul(*(base ** exponent.diff(t) for base, exponent in powers))
    else:
        rate = sympy.Add(*(exponent.diff(t) * sympy.log(base) for base, exponent in powers))
    return expr.xreplace({t: sympy.S.Zero}) * image(rate)


@dataclass(frozen=True)
class HasMoment(Obligation):
    """The power series of a transform has this moment of this order."""

    transform: Any
    variable: sympy.Symbol
    order: int
    moment: Any

    def discharge(self, step: Step, before: Scope) -> Verdict:
        transform, moment = (meaning(x, step, before) for x in (self.transform, self.moment))
        try:
            term = taylor(transform, self.variable, 0, self.order, before.region)[-1]
        except NotAnalytic:
            return Verdict("undecided")
        return judge(moment, (-1) ** self.order * sympy.factorial(self.order) * term, before.region)
