"""Light and heavy traffic: the first terms of a formula at the two ends of its load.

A root that runs into an end of its interval, as σ does in heavy traffic, is expanded first.
"""

from typing import Any

import sympy

from qsym.algebra.conditions import relations
from qsym.algebra.precise import value_at
from qsym.algebra.rational import cancel, fraction
from qsym.algebra.region import Region, sign
from qsym.algebra.roots import Root, explicit_roots, root_between
from qsym.algebra.roots.binding import call
from qsym.algebra.series import NotAnalytic, Series, series
from qsym.algebra.special import Special
from qsym.algebra.text import text
from qsym.algebra.tidy import tidy
from qsym.design.obligations import Expands
from qsym.design.question import Question, trials
from qsym.design.ranges import range_of
from qsym.errors import ModelError, NoClosedForm, QsymError
from qsym.formula import revised
from qsym.formula.derivation import Derivation
from qsym.formula.formula import Formula

MAX_TERMS = 12
_ORDERS = (0, 2, 6, 14, 30)
"""How far past the number of terms the series is taken, in turn, to find terms that are not 0."""
_SMALL = sympy.Rational(1, 10**9)
_TRIALS = 3


def light_traffic(formula: Formula, symbol: Any, terms: int = 2) -> Formula:
    question, h = _question(formula, symbol, terms), sympy.Dummy("h", positive=True)
    x, span = question.x, range_of(question.x, question.conditions)
    if span.low.value != 0:
        raise ModelError(
            f"{text(x)} cannot go to 0: it must be above {text(span.low.value)}. "
            "Light traffic is an expansion in the arrival rate or the load."
        )
    derivation = question.derivation(f"{question.subject} in light traffic")
    reason = f"Expand in powers of {question.letter}, as it goes to 0"
    return _expanded(question, derivation, sympy.Lambda(h, h), x, terms, reason)


def heavy_traffic(formula: Formula, symbol: Any, terms: int = 1) -> Formula:
    question, h = _question(formula, symbol, terms), sympy.Dummy("h", positive=True)
    x, span = question.x, range_of(question.x, question.conditions)
    derivation = question.derivation(f"{question.subject} in heavy traffic")
    low, high = span.low.value, span.high.value
    if high is sympy.oo and low == 0:
        reason = f"No value of {question.letter} is too large, so expand in powers of its inverse"
        return _expanded(question, derivation, sympy.Lambda(h, 1 / h), 1 / x, terms, reason)
    if high.has(sympy.Min) or high is sympy.oo and low.has(sympy.Max):
        raise NoClosedForm(
            f"Which part saturates first as {text(x)} changes depends on the other symbols. "
            "Give them values with subs."
        )
    rising = high is not sympy.oo and not (span.low.stability and not span.high.stability)
    load, place = (x / high, high * (1 - h)) if rising else (low / x, low / (1 - h))
    rho = _load(question, derivation, tidy(load, question.region))
    reason = "Expand in powers of the spare capacity, as the load goes to 1"
    return _expanded(question, derivation, sympy.Lambda(h, place), 1 - rho, terms, reason)


def _load(question: Question, derivation: Derivation, load: sympy.Expr) -> sympy.Expr:
    """The formula's own name for the load, or a new one."""
    named = [step.lhs for step in derivation.steps if step.abbreviation and step.lhs.is_Symbol]
    for symbol in named:
        if cancel(derivation.resolve(symbol) - load) == 0:
            return symbol
    if load.is_Symbol:
        return load
    label = question.fresh("u" if any(x.name == "rho" for x in named) else "rho", positive=True)
    return derivation.define(label, load, "The load, as a share of the most that can be carried.")


def _expanded(
    question: Question,
    derivation: Derivation,
    place: sympy.Lambda,
    small: Any,
    terms: int,
    reason: str,
) -> Formula:
    """Substitute x = place(h), expand in h, and display h as `small`."""
    found = _first_terms(question, place, terms)
    region = relations(range_of(question.x, question.conditions).conditions)
    total = sympy.Add(*(_term(tidy(c, region), small, k) for k, c in found.items()))
    check = Expands(question.value, question.x, place, max(found, default=0))
    kept = "the leading term" if terms == 1 else f"{terms} terms"
    derivation.derive(question.name, total, f"{reason}, and keep {kept}.", check, relation="~")
    return revised(question.answer(derivation), budget=0)  # The terms stay apart.


def _term(coefficient: sympy.Expr, small: sympy.Expr, power: int) -> sympy.Expr:
    """One term, built so that SymPy does not multiply its coefficient into 1 − ρ."""
    if power == 1 and coefficient.is_Number and small.is_Add and coefficient != 1:
        return sympy.Mul(coefficient, small, evaluate=False)
    return coefficient * small**power


def _first_terms(question: Question, place: sympy.Lambda, terms: int) -> dict[int, sympy.Expr]:
    """The coefficients of the first nonzero terms, by their powers."""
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


def with_roots_expanded(
    expr: sympy.Expr, h: sympy.Symbol, order: int, region: Region
) -> sympy.Expr:
    """The expression with a polynomial in h for each root that depends on h."""
    moving = {root: root for root in expr.atoms(Root) if h in root.free_symbols}
    for w in expr.atoms(sympy.LambertW):
        if len(w.args) == 1 and w.args[0].xreplace({h: sympy.S.Zero}) == -sympy.exp(-1):
            y = sympy.Dummy("y", real=True)
            rising = y * sympy.exp(y + 1) - sympy.powsimp(w.args[0] * sympy.E)
            moving[w] = root_between(rising, y, -1, sympy.oo)
    expr = expr.xreplace(
        {old: _root_series(root, h, order, region) for old, root in moving.items()}
    )
    for special in expr.atoms(Special):
        if h in special.free_symbols and special.expansion() is None:
            _confirm_regular(special, h, region)
    return expr


def _confirm_regular(special: Special, h: sympy.Symbol, region: Region) -> None:
    """Refuse a special object that has no value at the end, where Taylor's theorem fails."""
    for (concrete,), point in trials((special,), region, but=h, most=1):
        try:
            near, at = (value_at(concrete, {**point, h: v}, 8) for v in (_SMALL, sympy.S.Zero))
        except (QsymError, ZeroDivisionError) as error:
            raise NotAnalytic("A root has no value at the end.") from error
        if abs(near - at) > 1e-6 * (1 + abs(at)):
            raise NotAnalytic("A root is not smooth at the end.")


def _root_series(root: Root, h: sympy.Symbol, order: int, region: Region) -> sympy.Expr:
    """Expand a root by the method of undetermined coefficients."""
    known, y = _end(root, h, region), sympy.Dummy("y", real=True)
    lag = None
    for k in range(1, order + 1):
        equation = call(root.equation, known + y * h**k)
        left = series(equation, h, 0, 3 if lag is None else k + lag, region)
        if not left.terms:
            raise NotAnalytic("The root has no power series.")
        first = cancel(left.terms[0])
        if k == 1 and first.diff(y).has(y):
            first = y - _inward(first, y, 1 if known == root.low else -1, region)
        slope, lag = cancel(first.diff(y)), left.start - k
        if slope == 0 or slope.has(y):
            raise NotAnalytic("The root has no power series.")
        known += cancel(-first.xreplace({y: sympy.S.Zero}) / slope) * h**k
    return known


def _inward(equation: sympy.Expr, y: sympy.Symbol, side: int, region: Region) -> sympy.Expr:
    """Of two roots that meet at the end of the interval, choose the one that moves into it."""
    roots = explicit_roots(fraction(equation)[0], y, given=region) or ()
    inward = [root for root in roots if sign(root, region) == side]
    if len(inward) != 1:
        raise NotAnalytic("The root has no power series.")
    return inward[0]


def _end(root: Root, h: sympy.Symbol, region: Region) -> sympy.Expr:
    ends = [end for end in (root.low, root.high) if not (end.is_infinite or end.has(h))]
    seen = set()
    for (concrete, *places), point in trials((root, *ends), region, but=h, most=_TRIALS):
        value = value_at(concrete, {**point, h: _SMALL}, 8)
        pairs = zip(ends, places, strict=True)
        seen.add(next((e for e, x in pairs if abs(value - value_at(x, point)) < 1e-6), None))
    if len(seen) != 1 or None in seen:
        raise NotAnalytic("The root does not run into one end of its interval.")
    return seen.pop()
