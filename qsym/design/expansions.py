"""Light and heavy traffic: the first terms of a formula at the two ends of its load."""

from typing import Any

import sympy

from qsym.algebra.conditions import relations
from qsym.algebra.rational import cancel
from qsym.algebra.series import NotAnalytic, Series, series
from qsym.algebra.text import text
from qsym.algebra.tidy import tidy
from qsym.design.checks import Expands
from qsym.design.implicit import with_roots_expanded
from qsym.design.question import Question
from qsym.design.ranges import range_of
from qsym.errors import ModelError, NoClosedForm
from qsym.formula.derivation import Derivation
from qsym.formula.formula import Formula

MAX_TERMS = 12
_ORDERS = (0, 2, 6, 14, 30)
"""How far past the number of terms the series is taken, in turn, to find terms that are not 0."""


def light_traffic(formula: Formula, symbol: Any, terms: int = 2) -> Formula:
    question, h = _question(formula, symbol, terms), sympy.Dummy("h", positive=True)
    x, span = question.x, range_of(question.x, question.conditions)
    if span.low.value != 0:
        raise ModelError(
            f"{text(x)} cannot go to 0: it must be above {text(span.low.value)}. "
            "Light traffic is an expansion in the arrival rate or the load."
        )
    page = question.page(f"{question.subject} in light traffic")
    reason = f"Expand in powers of {question.letter}, as it goes to 0"
    return _expanded(question, page, sympy.Lambda(h, h), x, terms, reason)


def heavy_traffic(formula: Formula, symbol: Any, terms: int = 1) -> Formula:
    question, h = _question(formula, symbol, terms), sympy.Dummy("h", positive=True)
    x, span = question.x, range_of(question.x, question.conditions)
    page = question.page(f"{question.subject} in heavy traffic")
    low, high = span.low.value, span.high.value
    if high is sympy.oo and low == 0:
        reason = f"No value of {question.letter} is too large, so expand in powers of its inverse"
        return _expanded(question, page, sympy.Lambda(h, 1 / h), 1 / x, terms, reason)
    if high.has(sympy.Min) or high is sympy.oo and low.has(sympy.Max):
        raise NoClosedForm(
            f"Which part saturates first as {text(x)} changes depends on the other symbols. "
            "Give them values with subs."
        )
    rising = high is not sympy.oo and not (span.low.stability and not span.high.stability)
    load, place = (x / high, high * (1 - h)) if rising else (low / x, low / (1 - h))
    rho = _load(question, page, tidy(load, question.region))
    reason = "Expand in powers of the spare capacity, as the load goes to 1"
    return _expanded(question, page, sympy.Lambda(h, place), 1 - rho, terms, reason)


def _load(question: Question, page: Derivation, load: sympy.Expr) -> sympy.Expr:
    """The formula's own name for the load, or a new one."""
    named = [step.lhs for step in page.steps if step.abbreviation and step.lhs.is_Symbol]
    for symbol in named:
        if cancel(page.resolve(symbol) - load) == 0:
            return symbol
    if load.is_Symbol:
        return load
    label = question.fresh("u" if any(x.name == "rho" for x in named) else "rho", positive=True)
    return page.define(label, load, "The load, as a share of the most that can be carried.")


def _expanded(
    question: Question, page: Derivation, place: sympy.Lambda, small: Any, terms: int, reason: str
) -> Formula:
    """With x = place(h), expand in h, and show `small` for h."""
    found = _first_terms(question, place, terms)
    region = relations(range_of(question.x, question.conditions).conditions)
    total = sympy.Add(*(_term(tidy(c, region), small, k) for k, c in found.items()))
    check = Expands(question.value, question.x, place, max(found, default=0))
    kept = "the leading term" if terms == 1 else f"{terms} terms"
    page.derive(question.name, total, f"{reason}, and keep {kept}.", check, relation="~")
    return question.answer(page)


def _term(coefficient: sympy.Expr, small: sympy.Expr, power: int) -> sympy.Expr:
    """SymPy would multiply a number into 1 − ρ."""
    if power == 1 and coefficient.is_Number and small.is_Add and coefficient != 1:
        return sympy.Mul(coefficient, small, evaluate=False)
    return coefficient * small**power


def _first_terms(question: Question, place: sympy.Lambda, terms: int) -> dict[int, sympy.Expr]:
    """Powers and their coefficients."""
    (h,), x = place.variables, question.x
    region = relations(range_of(x, question.conditions).conditions)
    f = question.closed.xreplace({x: place.expr})
    found: dict[int, sympy.Expr] = {}
    for more in _ORDERS:
        try:
            opened = with_roots_expanded(f, h, terms + more + 3, region)
            expansion: Series = series(opened, h, 0, terms - 1 + more, region)
        except NotAnalytic as error:
            if found:
                break
            raise NoClosedForm(
                f"No expansion in whole powers was found as {text(x)} nears "
                f"{text(place.expr.xreplace({h: 0}) if place.expr != 1 / h else sympy.oo)}. "
                "Give any counts values with subs, or evaluate the formula near that end."
            ) from error
        before = len(found)
        found = {k: expansion[k] for k in range(expansion.start, terms + more) if expansion[k] != 0}
        if len(found) >= terms or len(found) == before > 0 and more >= 6:
            break
    if not found and f != 0:
        raise NoClosedForm(f"The formula vanishes faster than the power {terms + more - 1} there.")
    return dict(list(found.items())[:terms])


def _question(formula: Formula, symbol: Any, terms: int) -> Question:
    if type(terms) is not int or not 1 <= terms <= MAX_TERMS:
        raise ModelError(f"terms must be a whole number from 1 to {MAX_TERMS}, not {terms!r}.")
    question = Question(formula, symbol)
    if question.x.is_integer:
        raise ModelError(f"{text(question.x)} is a whole number. Expand in a rate instead.")
    return question
