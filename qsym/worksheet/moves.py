"""The moves of the transform method: into a transform, its constants, and back out of it.

The methods of `Derivation` with the same names document them.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import sympy

from qsym.algebra.conditions import Conditions, merge, parameters
from qsym.algebra.inversion import invert_laplace, invert_pgf
from qsym.algebra.names import GREEK, function, template_of
from qsym.algebra.rational import fraction, is_rational_in
from qsym.algebra.region import sign
from qsym.algebra.roots import explicit_roots
from qsym.algebra.series import limit, series
from qsym.algebra.text import text
from qsym.algebra.tidy import tidy
from qsym.distributions import Derived, Distribution
from qsym.distributions.obligations import Generates, Transforms
from qsym.errors import ModelError, NoClosedForm
from qsym.formula import RIGHT, Equal, Obligation, Step, at_argument, name_of, value_of
from qsym.formula.namesakes import in_a_sentence, primed_while, spelling
from qsym.formula.obligations import judge
from qsym.worksheet.forms import collected
from qsym.worksheet.obligations import SolvesAll, SumsEquations, TransformsEquation, Vanishes, given
from qsym.worksheet.system import Contradiction, stability
from qsym.worksheet.transforms import generating_sum, laplace_integral
from qsym.worksheet.unknowns import Transform, index_range, with_argument
from qsym.worksheet.worksheet import Worksheet, one_or_all


def generating_function(sheet: Worksheet, sequences: Iterable[Any], called: Any) -> Any:
    made = _define_transforms(sheet, sequences, called, "z")
    z, unknowns = made[0].new, sheet.unknowns
    for number, step, n in _equations_over(sheet, made):
        low, high = index_range(step.when, n)
        if high.is_Integer:
            continue  # These are boundary equations.
        if not low.is_Integer or high is not sympy.oo:
            raise NoClosedForm(f"The range of {n} in step {number} must be given in numbers.")
        left, right = (generating_sum(side, n, low, z, unknowns) for side in (step.lhs, step.rhs))
        reason = f"Multiply step {number} by ${z}^{n}$ and sum over ${n} >= {low}$."
        sheet.compute(
            left, right, reason, SumsEquations(unknowns, step.lhs - step.rhs, n, int(low), z)
        )
    return one_or_all([t.image.func for t in made])


def laplace_transform(sheet: Worksheet, functions: Iterable[Any], called: Any) -> Any:
    made = _define_transforms(sheet, functions, called, "s")
    s, unknowns = made[0].new, sheet.unknowns
    for number, step, t in _equations_over(sheet, made):
        left, right = (
            laplace_integral(x, t, s, unknowns, sheet.region) for x in (step.lhs, step.rhs)
        )
        check = TransformsEquation(unknowns, step.lhs - step.rhs, t, s)
        sheet.compute(
            left, right, f"Take the Laplace transform of step {number}.", check, when=step.when
        )
    return one_or_all([t.image.func for t in made])


def _equations_over(sheet: Worksheet, made: list[Transform]) -> Iterable[tuple[int, Step, Any]]:
    """The numbered equations that run over the variable to be transformed, and that variable."""
    unknowns, places = sheet.unknowns, {t.original.func: t.place for t in made}
    for number, step in given(sheet.steps, claims=False):
        inverts = any(isinstance(x, Generates | Transforms) for x in step.obligations)
        if step.relation == "=" and not inverts and not unknowns.defines_transform(step):
            expr = step.lhs - step.rhs
            arguments = (x.args[places[x.func]] for x in unknowns.calls(expr) if x.func in places)
            if running := unknowns.varying(expr) & sympy.Tuple(*arguments).free_symbols:
                yield number, step, min(running, key=str)


def _define_transforms(
    sheet: Worksheet, originals: Iterable[Any], called: Any, letter: str
) -> list[Transform]:
    unknowns, discrete = sheet.unknowns, letter == "z"
    kind, example = ("generating function", "p_n") if discrete else ("Laplace transform", "p(t)")
    # Of p(n, t) and P(z, t), only the one that is not transformed yet is taken by default.
    same = [t for t in unknowns.transforms if t.is_discrete == discrete]
    done = {t.original for t in unknowns.transforms if t not in same} | {t.image for t in same}
    places = {
        f: place
        for f in unknowns.functions.values()
        for place, x in reversed(list(enumerate(f.args)))
        if x.is_real and bool(x.is_integer) == discrete
    }
    calls = sheet.notation.expressions(originals) or [f for f in places if f not in done]
    if not calls or not set(calls) <= places.keys():
        raise ModelError(
            f'A {kind} needs an unknown such as "{example}". Declare it with unknowns.'
        )
    known = {t.original: t.image for t in same}
    names = [known.get(f) for f in calls] if called is None else sheet.notation.names(called)
    if len(names) != len(calls):
        raise ModelError(f"called must have {len(calls)} names, one for each {kind}.")
    made: list[Transform] = []
    for f, name in zip(calls, names, strict=True):
        t = Transform(name or _usual_name(sheet, f, places[f], letter), f, places[f])
        fits = len(t.image.args) == len(f.args) and t.of(f, t.new) == t.image
        if not fits or t.new in f.args or t.new.is_integer or made and t.new != made[0].new:
            raise ModelError(f"The {kind} of {text(f)} must have {letter} in place of {t.old}.")
        made.append(t)
        sheet.notation.declare(t.image)
        transforms = (*(x for x in sheet.unknowns.transforms if x != t), t)
        sheet.notation.unknowns = replace(sheet.unknowns, transforms=transforms)
        loop, weight = (
            (sympy.Sum, t.new**t.old) if discrete else (sympy.Integral, sympy.exp(-t.new * t.old))
        )
        meaning, reason = (
            loop(weight * f, (t.old, 0, sympy.oo)),
            f"The {kind} of {in_a_sentence(f)}.",
        )
        sheet.state(Step(t.image, meaning, reason, "definition"), by_user=False)
    return made


def _usual_name(sheet: Worksheet, call: sympy.Expr, place: int, letter: str) -> sympy.Expr:
    """p(n) has the generating function P(z), and p(t) has the transform p*(s)."""
    head = template_of(call).partition("(")[0]
    if letter == "s":
        head += "^*"
    else:
        head = head.replace("_{#}", "").replace(",#", "").replace("#,", "")
        base, capital = head.partition("_")[0], head[0].upper() + head[1:]
        has_capital = base.islower() and (len(base) == 1 or base.capitalize() in GREEK)
        head = capital if has_capital else f"G_{{{head}}}"
    holes = ", ".join("#" * (len(call.args) - head.count("#")))
    arguments = with_argument(call, place, sheet.notation.variable(letter)).args
    taken = {call.func, *(t.image.func for t in sheet.unknowns.transforms)}
    return primed_while(function(f"{head}({holes})")(*arguments), lambda x: x.func in taken)


def _transforms(sheet: Worksheet, things: Iterable[Any]) -> list[sympy.Expr]:
    """Those given, or else all that the derivation has made."""
    found = sheet.notation.expressions(things) or [t.image for t in sheet.unknowns.transforms]
    if not found:
        raise ModelError("There is no transform yet. Name one, or use generating_function.")
    return found


def _variable(sheet: Worksheet, expr: sympy.Expr) -> tuple[sympy.Symbol, bool]:
    """The variable of a transform, and whether that is a generating function."""
    kinds = {x: x.name == "z" for x in sheet.unknowns.variables if not x.is_real}
    kinds |= {t.new: t.is_discrete for t in sheet.unknowns.transforms}
    if not (found := kinds.keys() & expr.free_symbols):
        raise ModelError(f"{text(expr)} is not a generating function in z or a transform in s.")
    x = max(sympy.ordered(found), key=kinds.__getitem__)
    return x, kinds[x]


def cancel_poles(sheet: Worksheet, things: Iterable[Any]) -> Any:
    functions = _transforms(sheet, things)
    for y in functions:
        x, discrete = _variable(sheet, y)
        zone = "the unit disc" if discrete else "the right half-plane"
        value = sheet.value(y, sheet.system([y])).xreplace(sheet.meanings)
        bottom = fraction(value)[1]
        zeros = explicit_roots(bottom, x, "inside" if discrete else "right", given=sheet.region)
        if zeros is None:
            raise NoClosedForm(
                f"qsym cannot tell which zeros of {text(sheet.shortest(bottom))} lie in {zone}. "
                "Its factors must have degree 1 or 2, and the conditions must include stability."
            )
        for zero in dict.fromkeys([*zeros, *[sympy.S.One] * discrete]):
            # In a multiple zero, each derivative of the numerator vanishes too.
            for order in range(zeros.count(zero) or -series(value, x, zero, 0, sheet.region).start):
                top = collected(fraction(value)[0].diff(x, order).subs(x, zero), sheet.unknowns)
                reason = (
                    f"{in_a_sentence(y)} is finite in {zone}, so its numerator vanishes at the "
                    f"zero {text(x)} = {text(sheet.shortest(zero))} of its denominator."
                )
                check = Vanishes(sheet.unknowns, value, x, zero, order, discrete)
                sheet.compute(top, sympy.S.Zero, reason, check)
    return sheet.solve(functions, "Substitute.")


def normalize(sheet: Worksheet, things: Iterable[Any]) -> Any:
    functions = _transforms(sheet, things)
    total, unknowns = sympy.Add(*functions), sheet.unknowns
    x, discrete = _variable(sheet, total)
    if any(not t.is_discrete and total.has(t.image) for t in unknowns.transforms):
        raise ModelError("A transform over time is fixed by initial values, such as p(0) = 1.")
    constants = list(sympy.ordered(unknowns.within(sheet.system(functions).solution(total))))
    if constants and not any(
        step.lhs in functions for step in sheet.steps if step.role != "definition"
    ):
        sheet.solve(functions)
    premise = Step(total.subs(x, int(discrete)), sympy.S.One, "The probabilities sum to 1.")
    sheet.state(premise, by_user=False)
    try:
        system = sheet.system([*functions, *constants])
    except Contradiction:
        raise ModelError(
            "The equations contradict a total probability of 1. Either there is no steady state, "
            "or a balance equation is wrong: look at the boundary equations and the ranges."
        ) from None
    for constant in constants:
        value = sheet.value(constant, system)
        needs: Conditions = ()
        if unknowns.subscripts(constant) and value != 0:
            needs = stability(value.xreplace(sheet.meanings), sheet.region)
        reason = f"Let ${x}$ tend to {int(discrete)}, and solve for the constant."
        sheet.compute(constant, value, reason, SolvesAll(unknowns, system.solution), needs=needs)
    return sheet.solve(functions, "Substitute.")


def invert(sheet: Worksheet, transform: Any) -> sympy.Expr:
    y, made = sheet.notation.expression(transform), sheet.unknowns.transforms
    t = next((t for t in made if t.image == y), None) or next(
        (t for t in made if t.original == y), None
    )
    x, discrete = (t.new, t.is_discrete) if t else _variable(sheet, y)
    y = t.image if t else y
    value = sheet.settled(y)
    if t is None:
        usual = sheet.notation.names("P(N = n)" if discrete else "f(t)")[0]
        t = Transform(y, _new_name(sheet, usual, y), 0)
    check: Obligation
    if discrete:
        inverse, check = (
            invert_pgf(value, x, t.old, sheet.region),
            Generates(t.original, value, t.old, x),
        )
        reason = f"Read off the coefficient of ${x}^{t.old}$ in {in_a_sentence(y)}."
    else:
        inverse, check = invert_laplace(value, x, t.old, sheet.region), Transforms(value, t.old, x)
        reason = f"Invert the transform {in_a_sentence(y)}."
    sheet.compute(t.original, inverse := sheet.shortest(inverse), reason, check)
    return inverse


def distribution(sheet: Worksheet, transform: Any, called: Any, title: str) -> Distribution:
    y = sympy.Add(*_transforms(sheet, [] if transform is None else [transform]))
    x, discrete = _variable(sheet, y)
    value = sheet.settled(y, "Add them up." if y.is_Add else None)
    if not judge(total := limit(value, x, int(discrete), sheet.region), sympy.S.One, sheet.region):
        raise ModelError(
            f"{text(y)} is not the transform of a distribution: at {x} = {int(discrete)} it is "
            f"{text(sheet.shortest(total))}, not 1."
        )
    name = sheet.notation.names(called or ("N" if discrete else "X"))[0]
    if not name.is_Symbol:
        raise ModelError(f"A random variable is called by a letter such as N, not {called!r}.")
    formula, symbols = sheet.result(title), value.free_symbols - {x}
    conditions = merge(sheet.conditions, parameters(*symbols))
    if discrete and not sheet.unknowns.variables & symbols:
        first = sheet.shortest(limit(value, x, 0, sheet.region)).xreplace(sheet.meanings)
        if first != 0:
            conditions = merge(conditions, stability(first, sheet.region))
    if is_rational_in(value, x) and not sheet.unknowns.variables & symbols:
        mean = limit(value.diff(x) * (1 if discrete else -1), x, int(discrete), sheet.region)
        if sign(mean, sheet.region) == -1:
            raise ModelError(f"{text(y)} is not the transform of a distribution: its mean is < 0.")
        if not discrete:
            conditions = merge(conditions, stability(tidy(mean, sheet.region), sheet.region))
    source: Any = {"pgf" if discrete else "lst": lambda own: at_argument(formula, x, own)}
    return Derived(name.name, f"${name.name}$", conditions, symbols=symbols, **source)


def moment(sheet: Worksheet, transform: Any, order: Any, called: Any, title: str) -> sympy.Expr:
    earlier = distribution(sheet, transform, called, title).moment(order)
    value = sheet.shortest(sheet.notation.expression(earlier))
    y = sheet.steps[sheet.cursor].lhs
    name = _new_name(sheet, name_of(earlier), y)
    reason = f"Expand {in_a_sentence(y)} in a power series, and read off the moment."
    sheet.compute(name, value, reason, Equal(RIGHT, value_of(earlier)))
    return value


def _new_name(sheet: Worksheet, name: sympy.Expr, transform: sympy.Expr) -> sympy.Expr:
    """Declare the name, with a prime if it stands for the same thing of another transform."""
    name = primed_while(
        name, lambda x: sheet.sources.setdefault(spelling(x), transform) != transform
    )
    return sheet.notation.named(name)
