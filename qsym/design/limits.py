"""The limit of a formula as one symbol tends to a value, and the conditions that it needs."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import sympy

from qsym.algebra.conditions import Condition, Conditions, declared, merge, parameters, relations
from qsym.algebra.expressions import COSTLY, is_short
from qsym.algebra.precise import SIGNS as ALLOWED_SIGNS
from qsym.algebra.precise import value_at
from qsym.algebra.proof import is_zero
from qsym.algebra.rational import cancel
from qsym.algebra.region import Values, flatten, is_inside
from qsym.algebra.series import NotAnalytic
from qsym.algebra.special import Special
from qsym.algebra.substitution import replaced
from qsym.algebra.sums.average import Average
from qsym.algebra.sums.ranges import Stretch
from qsym.algebra.sums.terms import ratio_of
from qsym.algebra.text import text
from qsym.algebra.tidy import tidy
from qsym.design.dominance import Dominance, H, UnknownSign
from qsym.design.obligations import by_trial
from qsym.design.question import Question, named
from qsym.errors import ModelError, NoClosedForm, NoConvergence, TooLarge
from qsym.formula.formula import Formula, parameters_of
from qsym.formula.kinds import SIGNS
from qsym.formula.obligations import Obligation
from qsym.formula.render.page import literal
from qsym.formula.scope import Scope
from qsym.formula.steps import Step
from qsym.formula.verdict import Verdict, weakest
from qsym.numeric.structure import wholeness_of

_MAX_NODES = 5000
_INFINITE = (sympy.oo, -sympy.oo)


def limit(formula: Formula, symbol: Any, value: Any) -> Formula:
    question = Question(formula, symbol)
    x, point = question.x, question.given(value)
    arrow = f"{text(x)} → {text(point)}"
    if point.has(x) or point not in _INFINITE and point.is_real is False:
        raise ModelError(f"{arrow} is no limit: the value must be real, and free of {text(x)}.")
    if x.is_integer and point not in _INFINITE:
        raise ModelError(f"{text(x)} is a whole number, so it can only tend to ∞. Use subs.")
    others = [c for c in question.conditions if x not in c.free_symbols]
    symbols = (parameters_of(question.formula) | point.free_symbols) - {x}
    dominance, theorems = Dominance(relations(others), symbols), list[str]()
    try:
        places = _approaches(question, point, dominance, arrow)
        found = [_along(question, place, dominance, theorems) for place in places]
    except UnknownSign as error:
        raise NoClosedForm(
            f"The limit as {arrow} was not found. {error} Give values with subs, or state the "
            "case, as in qsym.Formula(result, [a < b])."
        ) from None
    except (NotAnalytic, TooLarge, ZeroDivisionError):
        raise NoClosedForm(
            f"The limit as {arrow} was not found, and there may be none. Give the other symbols "
            "values with subs, evaluate the formula near the limit, or build the limiting model."
        ) from None
    first, last = (tidy(side, dominance.region) for side in (found[0], found[-1]))
    if first != last and (first in _INFINITE or not is_zero(first - last, dominance.region)):
        raise NoClosedForm(
            f"As {arrow}, the formula tends to {text(first)} from above and to {text(last)} from "
            f"below. Choose a side, as in qsym.Formula(result, [{x} > {point}])."
        )

    purpose, stability = f"in the limit {arrow}", question.value.has(Average)
    assumed = [Condition(r, purpose, stability and r.rel_op == "<") for r in dominance.assumed]
    conditions = merge(others, assumed, parameters(point))
    derivation = question.derivation(f"{question.subject} as {literal(arrow)}", conditions)
    reason = f"Let ${x.name}$ → {literal(text(point))}"
    if assumed:
        reason += ", with " + " and ".join(literal(text(r)) for r in dominance.assumed)
    reason += ". " + (" ".join(dict.fromkeys(theorems)) or "Only the dominant terms remain.")
    label, fillers = question.name_with_holes
    name = named(f"lim_{{{x.name}->#}} {label}", (point, *fillers))
    relation = SIGNS[question.formula.kind]
    check = Approaches(question.value, x, tuple(places), question.region, relation)
    derivation.derive(name, first, reason, check, relation=relation)
    sums = {total: _as_average(total) for total in first.atoms(sympy.Sum)}
    return question.answer(derivation, first.xreplace(sums))


def _as_average(total: sympy.Sum) -> sympy.Expr:
    """A finite sum such as Σ aᵏ/k! as a special object, which numbers turn into a fraction."""
    k, low, high = total.limits[-1]
    head, ratio = total.function.xreplace({k: sympy.S.Zero}), ratio_of(total.function, k)
    plain = len(total.limits) == 1 and low in (0, 1) and high.is_finite and high.is_nonnegative
    if not (plain and head.is_positive and not cancel(ratio * (k + 1)).has(k)):
        return total
    zero, one = sympy.S.Zero, sympy.S.One
    top, bottom = [(0, Stretch(zero, high, one))], [(0, Stretch(zero, zero, one))]
    return head * (Average.of(k, [Stretch(zero, high, ratio)], top, bottom) - low)


def _approaches(
    question: Question, point: sympy.Expr, dominance: Dominance, arrow: str
) -> list[sympy.Expr]:
    """x in terms of h, for each side from which the conditions let it approach the point.

    A condition that holds near the point only for some values of the other symbols is assumed.
    """
    x, places, broken = question.x, [], []
    stated: Conditions = merge(declared([x]), question.conditions)
    own = [r for r in flatten(relations(stated)) if r.has(x) and wholeness_of(r) is None]
    if not all(r.is_Relational for r in own):
        raise NotAnalytic
    for place in [sympy.sign(point) / H] if point in _INFINITE else [point + H, point - H]:
        margins = []
        for r in own:
            difference = replaced(_opened(r.lhs - r.rhs, x), {x: place})
            margin = difference if difference in _INFINITE else dominance.leading(difference)[0]
            side = dominance.sign(margin)
            if r.rel_op == "==" and side != 0 or side not in (None, *ALLOWED_SIGNS[r.rel_op]):
                broken.append(r)
                break
            if side is None:
                margins.append((-margin if "<" in r.rel_op else margin, r.rel_op))
        else:
            for margin, relation in margins:
                dominance.assume(margin, "!=" if relation == "!=" else ">")
            places.append(place)
    if not places:
        raise ModelError(f"The limit {arrow} is outside the conditions: {text(broken[0])} fails.")
    return places


def _along(
    question: Question, place: sympy.Expr, dominance: Dominance, theorems: list[str]
) -> sympy.Expr:
    """The limit from one side. A special object's own limit theorem is tried first."""
    x, value = question.x, question.value
    specials = sympy.ordered(value.atoms(Special)) if place == 1 / H else ()
    cited = {s: final for s in specials if (final := s.final_value(x, dominance.region))}
    if cited:
        settled = value.xreplace({s: dominance.near(final) for s, (final, _) in cited.items()})
        try:
            found = dominance.limit(replaced(_opened(settled, x), {x: place}))
        except NoClosedForm:
            pass
        else:
            theorems += [theorem for _, theorem in cited.values()]
            return found
    return dominance.limit(replaced(_opened(value, x), {x: place}))


def _opened(expr: sympy.Expr, x: sympy.Symbol) -> sympy.Expr:
    """Write out the special objects that depend on x. The others keep their stable form."""
    forms = {}
    for special in expr.atoms(Special):
        if x in special.free_symbols and (form := special.closed_form()) is not None:
            forms[special] = _opened(form, x) if form != special else form
    if not is_short(expr := expr.xreplace(forms), _MAX_NODES):
        raise TooLarge
    return expr


@dataclass(frozen=True)
class Approaches(Obligation):
    """The formula's values at x = place(h) close in on the step's value as h falls."""

    function: sympy.Expr
    x: sympy.Symbol
    places: tuple[sympy.Expr, ...]
    region: tuple[sympy.Basic, ...]
    """The formula's own conditions."""
    relation: str
    checks_relation = True

    def discharge(self, step: Step, before: Scope) -> Verdict:
        if step.relation != self.relation:
            return Verdict("refuted")
        exprs = (self.function, before.resolve(step.rhs), sympy.Tuple(*self.region))
        return weakest(by_trial(self._test, (*exprs, p), before.region, H) for p in self.places)

    def _test(self, point: Values, f: Any, claimed: Any, region: Any, place: Any) -> bool:
        if f.has(*COSTLY):
            steps = [sympy.Rational(1, 4**k) for k in range(2, 8)]
        else:
            size = max((max(abs(r.p), r.q) for r in f.atoms(sympy.Rational)), default=1)
            steps = [sympy.Rational(1, size * 10 ** (5 * k)) for k in range(1, 5)]
        along = ({**point, self.x: place.xreplace({**point, H: h})} for h in steps)
        values = [value_at(f, at, 15).real for at in along if is_inside(at, region)]
        claimed = claimed.xreplace(point)
        if len(values) >= 3:
            before, last = (b - a for a, b in pairwise(values[-3:]))
            settling = abs(last) <= abs(before) / 2 + abs(values[-1]) * 1e-13
            if claimed in _INFINITE:
                if settling or abs(last) > 0.9 * abs(before) and before * last > 0:
                    return not settling and (last > 0) == (claimed > 0)
            else:
                gap = abs(values[-1] - value_at(claimed, {}, 15).real)
                noise = max(map(abs, values)) * 1e-12
                if settling and not 2 * abs(last) + noise < gap < 20 * abs(last):
                    return bool(gap <= 2 * abs(last) + noise)
        raise NoConvergence("The values have not settled.")
