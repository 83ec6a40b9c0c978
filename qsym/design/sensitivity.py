"""How much a formula moves with one of its symbols."""

from typing import Any

import sympy

from qsym.algebra.names import name
from qsym.algebra.special import Special
from qsym.algebra.text import text
from qsym.algebra.tidy import tidy
from qsym.design import obligations
from qsym.design.derivatives import away_from_kinks, differentiated
from qsym.design.question import Question, is_workable, named
from qsym.errors import ModelError
from qsym.formula.derivation import Derivation
from qsym.formula.formula import Formula, textbook_form
from qsym.formula.obligations import Obligation
from qsym.formula.steps import Step

MAX_ORDER = 10
_INLINE = 6
"""The slope of an abbreviation gets a step of its own if it has more operations than this."""


def derivative(formula: Formula, symbol: Any, order: int = 1) -> Formula:
    if type(order) is not int or not 1 <= order <= MAX_ORDER:
        raise ModelError(f"order must be a whole number from 1 to {MAX_ORDER}, not {order!r}.")
    question = _continuous(formula, symbol)
    derivation = question.derivation(
        f"Derivative of {question.subject} with respect to {question.letter}"
    )
    derivation.assume(away_from_kinks(question, order))
    for k in range(1, order + 1):
        write_slope(question, derivation, k)
    return question.answer(
        derivation, _short(differentiated(question.value, question.x, order), question)
    )


def elasticity(formula: Formula, symbol: Any) -> Formula:
    question = _continuous(formula, symbol)
    x, f = question.x, question.value
    if f == 0:
        raise ModelError("The formula is 0, so it has no relative change. Use derivative.")
    derivation = question.derivation(
        f"Elasticity of {question.subject} with respect to {question.letter}"
    )
    derivation.assume(away_from_kinks(question, 1))
    slope = write_slope(question, derivation)
    label = question.fresh(f"epsilon_{{{x.name}}}")
    derivation.premise(
        label,
        sympy.Mul(x / question.name, slope.lhs),
        f"The elasticity is the relative change of {question.subject} "
        f"over that of {question.letter}.",
    )
    ratio = _short(x * differentiated(f, x) / f, question)
    shown = sympy.Mul(x, slope.rhs, 1 / textbook_form(question.formula)[0])
    derivation.derive(
        label,
        derivation.tidy(shown) if _is_involved(f) and is_workable(shown) else ratio,
        "Substitute the formula and its derivative.",
        obligations.Derivative(f, x, 1, x / f, question.region),
        relation=question.relation,
    )
    return question.answer(derivation, ratio)


def write_slope(
    question: Question, derivation: Derivation, order: int = 1, signed: str = ""
) -> Step:
    """Add the step that differentiates the formula. `signed` claims that it is ">" or "<" 0."""
    if order == 1 and not signed and (step := _by_abbreviations(question, derivation)):
        return step
    x, f = question.x, question.closed if signed else question.value
    reason = f"Differentiate with respect to {question.letter}"
    reason = reason if order == 1 else "Differentiate again"
    reason += {">": "; the result is positive.", "<": "; the result is negative.", "": "."}[signed]
    slope = _short(differentiated(f, x, order), question)
    duties: list[Obligation] = [obligations.Derivative(f, x, order, region=question.region)]
    duties += [obligations.Signed(signed, question.region)] * bool(signed)
    lhs = _slope_name(question, order)
    return derivation.derive(lhs, slope, reason, *duties, relation=question.relation)


def _slope_name(question: Question, order: int = 1) -> sympy.Expr:
    """A name such as ∂E[W]/∂λ. A `Derivative` would be carried out when names are resolved."""
    label, fillers = question.name_with_holes
    power = "" if order == 1 else f"^{order}"
    return named(f"∂{power}{label}/∂{question.x.name}{power}", fillers)


def _by_abbreviations(question: Question, derivation: Derivation) -> Step | None:
    """The chain rule through the formula's own abbreviations, where it is not elementary."""
    x, (shown, abbreviations) = question.x, textbook_form(question.formula)
    plain = all(step.lhs.is_Symbol for step in abbreviations)
    if not (abbreviations and plain and _is_involved(question.value)):
        return None
    slopes: dict[sympy.Expr, sympy.Expr] = {x: sympy.S.One}

    def total(expr: sympy.Expr) -> sympy.Expr:
        partial = ((differentiated(expr, y), slope) for y, slope in slopes.items() if expr.has(y))
        return sympy.Add(*(derivation.tidy(part) * slope for part, slope in partial))

    def write(
        lhs: sympy.Expr, slope: sympy.Expr, of: sympy.Expr, reason: str, **details: Any
    ) -> Step:
        check = obligations.Derivative(derivation.resolve(of), x, region=question.region)
        return derivation.derive(lhs, slope, reason, check, **details)

    for symbol, meaning in ((step.lhs, step.rhs) for step in abbreviations):
        inverse = meaning.is_Pow and meaning.exp == -1
        slope = -(symbol**2) * total(meaning.base) if inverse else total(meaning)
        if sympy.count_ops(slope) > _INLINE:
            reason = f"Differentiate ${symbol.name}$ with respect to {question.letter}."
            slope = write(name(f"{symbol.name}'"), slope, symbol, reason, abbreviation=True).lhs
        if slope != 0:
            slopes[symbol] = slope
    reason = f"Differentiate with respect to {question.letter}, by the chain rule."
    return write(_slope_name(question), total(shown), shown, reason, relation=question.relation)


def _is_involved(expr: sympy.Expr) -> bool:
    return expr.has(Special, sympy.LambertW)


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
