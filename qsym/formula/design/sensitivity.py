"""How much a formula moves with one of its symbols."""

from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from qsym.algebra.names import function, name, template_of
from qsym.algebra.text import text
from qsym.algebra.tidy import tidy
from qsym.errors import ModelError
from qsym.formula.derivation import Derivation
from qsym.formula.design import checks
from qsym.formula.design.question import Question, is_workable
from qsym.formula.design.slopes import differentiated
from qsym.formula.formula import Formula
from qsym.formula.obligations import Obligation
from qsym.formula.steps import Step

MAX_ORDER = 10


def derivative(formula: Formula, symbol: Any, order: int = 1) -> Formula:
    if type(order) is not int or not 1 <= order <= MAX_ORDER:
        raise ModelError(f"order must be a whole number from 1 to {MAX_ORDER}, not {order!r}.")
    question = _continuous(formula, symbol)
    page = question.page(f"Derivative of {question.subject} with respect to {question.letter}")
    for k in range(1, order + 1):
        write_slope(question, page, k)
    return question.answer(page)


def elasticity(formula: Formula, symbol: Any) -> Formula:
    question = _continuous(formula, symbol)
    x, f = question.x, question.value
    if f == 0:
        raise ModelError("The formula is 0, so it has no relative change. Use derivative.")
    page = question.page(f"Elasticity of {question.subject} with respect to {question.letter}")
    slope = write_slope(question, page)
    label = question.fresh(f"epsilon_{{{x.name}}}")
    page.premise(
        label,
        sympy.Mul(x / question.name, slope.lhs),
        f"The elasticity is the relative change of {question.subject} "
        f"over that of {question.letter}.",
    )
    ratio = _short(x * slope.rhs / f, question)
    check = checks.Derivative(f, x, 1, x / f, question.region)
    page.derive(
        label, ratio, "Put in the formula and its derivative.", check, relation=question.relation
    )
    return question.answer(page)


def write_slope(question: Question, page: Derivation, order: int = 1, signed: str = "") -> Step:
    """Add the step that differentiates the formula. `signed` claims that it is ">" or "<" 0."""
    x, f = question.x, question.closed if signed else question.value
    reason = f"Differentiate with respect to {question.letter}"
    reason = reason if order == 1 else "Differentiate again"
    reason += {">": "; the result is positive.", "<": "; the result is negative.", "": "."}[signed]
    slope = _short(differentiated(f, x, order), question)
    duties: list[Obligation] = [checks.Derivative(f, x, order, region=question.region)]
    duties += [checks.Signed(signed, question.region)] * bool(signed)
    lhs = slope_name(question, order)
    return page.derive(lhs, slope, reason, *duties, relation=question.relation)


def slope_name(question: Question, order: int = 1) -> sympy.Expr:
    """A name such as ∂E[W]/∂λ. A `Derivative` would be carried out when names are resolved."""
    called, power = question.name, "" if order == 1 else f"^{order}"
    if called.is_Symbol or isinstance(called, AppliedUndef):
        inner = called.name if called.is_Symbol else template_of(called)
        label = f"∂{power}{inner}/∂{question.x.name}{power}"
        return function(label)(*called.args) if called.args else name(label)
    return name(f"∂{power}f/∂{question.x.name}{power}")


def _short(expr: sympy.Expr, question: Question) -> sympy.Expr:
    return tidy(expr, question.region) if is_workable(expr) else expr


def _continuous(formula: Formula, symbol: Any) -> Question:
    question = Question(formula, symbol)
    if question.x.is_integer:
        x = text(question.x)
        raise ModelError(
            f"{x} is a whole number, so there is no derivative with respect to it. "
            f"Take a difference: formula.subs({x}, {x} + 1) - formula."
        )
    return question
