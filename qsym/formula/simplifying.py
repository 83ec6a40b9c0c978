"""The last step of a derivation, which brings the result into its shortest form."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import sympy

from qsym.algebra.expressions import is_short
from qsym.algebra.identity import proves
from qsym.algebra.region import Region, sign
from qsym.algebra.shortening import shortened
from qsym.errors import QsymError
from qsym.formula.obligations import Restates
from qsym.formula.scope import Scope
from qsym.formula.steps import Step


def shortest_form(expr: Any, steps: Sequence[Step], region: Region, budget: int) -> Any:
    """The best form that is proved to equal the expression, in the abbreviations of the steps."""
    if not isinstance(expr, sympy.Expr) or expr.is_Matrix or not expr.free_symbols:
        return expr
    scope, region = Scope((), steps), tuple(region)
    names = [step.lhs for step in steps if step.abbreviation and isinstance(step.lhs, sympy.Expr)]
    meanings = {x: scope.resolve(x, keep=set(names) - {x}) for x in names if not x.is_Matrix}
    meanings = {x: meaning for x, meaning in meanings.items() if not meaning.has(x)}
    try:
        plain = {x: scope.resolve(x) for x in meanings if expr.has(x) or x.is_Symbol}
        plain = {x: m for x, m in plain.items() if is_short(m, 40) and m.is_rational_function()}
        signs = [bound for x, meaning in plain.items() for bound in bounds(x, meaning, region)]
        for form in shortened(expr, meanings, (*region, *signs), budget):
            if proves(scope.resolve(form), scope.resolve(expr), region, "="):
                return form
    except QsymError:  # A form that is too large to handle is no candidate.
        pass
    return expr


def simplifying_step(last: Step, old: sympy.Expr, new: sympy.Expr) -> Step:
    """The step from one form of the last step's right side to another."""
    check = Restates(old, last.relation)
    return Step(last.lhs, new, "Simplify.", "computed", last.relation, last.when, (check,))


@lru_cache(maxsize=256)
def bounds(symbol: sympy.Symbol, meaning: sympy.Expr, region: Any) -> tuple[sympy.Basic, ...]:
    """Those of 0 < symbol and symbol < 1 that hold for its meaning."""
    margins = ((meaning, sympy.Gt(symbol, 0)), (1 - meaning, sympy.Lt(symbol, 1)))
    return tuple(bound for margin, bound in margins if sign(margin, region) == 1)
