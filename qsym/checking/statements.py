"""Reading a claim in any form as statements, with its label, definitions and variables."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from qsym.algebra.conditions import relations
from qsym.algebra.exact import exact, spell
from qsym.algebra.names import template_of
from qsym.algebra.region import Values
from qsym.algebra.unknowns import moment_of, unknown_distribution_of
from qsym.checking.expressions import at, replaced, spelling_of
from qsym.checking.glossary import MAX_UNROLLED, Glossary, Meaning
from qsym.checking.sources import USUAL_NAMES, general_inputs, lineage, variables_of
from qsym.errors import ModelError
from qsym.formula import Formula, conditions_of, parts_of, value_of
from qsym.reading import Statement, read
from qsym.reading.building import last_place
from qsym.reading.spelling import INDICES


def is_claim(thing: Any) -> bool:
    kinds = str | sympy.Basic | sympy.MatrixBase | Formula
    return isinstance(thing, kinds) or hasattr(thing, "__float__")


def statements(claim: Any, glossary: Glossary, given: Any = ()) -> list[Statement]:
    """The lines of a claim, each with its own conditions and the `given` ones."""
    if isinstance(claim, str):
        lines = read(claim, glossary.names, lenient=True)
    else:
        lines = [_from_object(claim, glossary)]
    extra = _conditions(given, glossary)
    lines = [_with_claims_beside(line, glossary) for line in lines]
    lines = [replace(line, conditions=(*line.conditions, *extra)) for line in lines]
    return [_with_members(line, glossary) for line in lines]


def _with_claims_beside(line: Statement, glossary: Glossary) -> Statement:
    """Keep a further equation about a measure, as in "L = …, L_q = …", as a second claim."""

    def is_a_claim(equation: Statement) -> bool:
        if glossary.is_numeric and equation.sides[-1].is_number:
            return equation.sides[0] in glossary.meanings or is_about_a_measure(equation)
        return is_about_a_measure(equation) and not is_supposition(equation, glossary)

    def is_about_a_measure(equation: Statement) -> bool:
        return bool(glossary.measures_in(everything(equation)))

    claims = tuple(filter(is_a_claim, line.beside))
    claimed = {relation for claim in claims for relation in claim.relations()}
    conditions = tuple(c for c in line.conditions if c not in claimed)
    return replace(line, conditions=conditions, beside=claims)


def is_supposition(line: Statement, glossary: Glossary) -> bool:
    """Whether it is a condition on a model's symbols, as p_0 = 1/2, L > 1 and 2λ < μ are."""
    if glossary.is_numeric or len(line.sides) != 2:
        return False
    name, value = line.sides
    if isinstance(name, sympy.Symbol | AppliedUndef) and value.is_number:
        return True
    return line.signs != ("=",) and not glossary.measures_in(sympy.Tuple(name, value))


def _with_members(line: Statement, glossary: Glossary) -> Statement:
    """Write out Σ λ_k from 1 to 2, if λ₁ and λ₂ are known and λ_k is not."""
    for total in sympy.ordered(everything(line).atoms(sympy.Sum, sympy.Product)):
        k, low, high = total.limits[0]
        calls = [c for c in glossary.unknown(total.function) if c.args and c.free_symbols == {k}]
        short = low.is_Integer and high.is_Integer and 0 <= high - low < MAX_UNROLLED
        if not calls or not short or len(total.limits) > 1:
            continue
        members = [
            {k: sympy.Integer(i), **{c: _member(c, k, i, glossary) for c in calls}}
            for i in range(low, high + 1)
        ]
        if all(x is not None for member in members for x in member.values()):
            join = sympy.Add if isinstance(total, sympy.Sum) else sympy.Mul
            line = substituted(line, {total: join(*(replaced(total.function, m) for m in members))})
    return line


def _member(call: sympy.Expr, index: sympy.Symbol, number: int, glossary: Glossary) -> Any:
    name = template_of(call)
    for argument in call.args:
        name = name.replace("#", str(argument.subs(index, number)), 1)
    return glossary.named(name)


def _conditions(given: Any, glossary: Glossary) -> tuple[sympy.Basic, ...]:
    found: list[sympy.Basic] = []
    for item in given if isinstance(given, Iterable) and not isinstance(given, str) else [given]:
        if isinstance(item, str):
            lines = read(item, glossary.names, lenient=True)
            if not all(line.signs and "~" not in line.signs for line in lines):
                raise ModelError(f'given takes conditions such as "n >= 1", not {item!r}.')
            found += [c for line in lines for c in (*line.relations(), *line.conditions)]
        elif isinstance(item, sympy.logic.boolalg.BooleanFunction | sympy.Rel):
            found += sympy.And.make_args(_by_name(item, glossary))
        elif item is not None and item not in (True, sympy.true):
            raise ModelError(f'given takes conditions such as "n >= 1", not {item!r}.')
    return tuple(found)


def _from_object(claim: Any, glossary: Glossary) -> Statement:
    if isinstance(claim, Formula):
        whole = sympy.Tuple(value_of(claim), *relations(conditions_of(claim)))
        # Its general distributions stay general, whatever the other side calls S.
        own = {x for x in whole.free_symbols if moment_of(x)}
        own |= {call for call in whole.atoms(AppliedUndef) if unknown_distribution_of(call)}
        for dist in general_inputs(claim):
            glossary.admit_general(glossary.generals.get(dist.label, dist))
        glossary.admit(sympy.Tuple(*own))
        value, *stated = _by_name(whole, glossary, own)
        return Statement((value,), (), tuple(stated), (None,))
    if isinstance(claim, sympy.Tuple) and claim and all(part.is_Relational for part in claim):
        first, *rest = (_from_object(part, glossary) for part in claim)
        for link in rest:
            if link.sides[0] != first.sides[-1]:
                first = replace(first, conditions=(*first.conditions, *link.relations()))
            else:
                places = (*first.last_places, link.last_places[1])
                first = Statement(
                    (*first.sides, link.sides[1]), first.signs + link.signs, (), places
                )
        return first
    if isinstance(claim, sympy.MatrixBase):
        matrix = claim.applyfunc(lambda x: _by_name(exact(x), glossary))
        return Statement((sympy.ImmutableMatrix(matrix),), last_places=(None,))
    if claim is True or claim is False or isinstance(claim, sympy.logic.boolalg.BooleanAtom):
        raise ModelError(
            f"The claim is just {claim}. Write it as text, or as Eq(a, b, evaluate=False)."
        )
    sides = claim.args if isinstance(claim, sympy.Rel) else (claim,)
    return Statement(
        tuple(_by_name(exact(side, "the claim"), glossary) for side in sides),
        (claim.rel_op.replace("==", "="),) if len(sides) == 2 else (),
        last_places=tuple(map(_last_place, sides)),
    )


def _last_place(number: Any) -> Any:
    """The unit of a float's last printed digit, counting at most 13 significant digits."""
    if not isinstance(number, float | sympy.Float) or not exact(number).is_Rational:
        return None
    digits, _, power = repr(abs(float(number))).partition("e")
    unit = last_place(digits if "." in digits else digits + ".0") * sympy.S(10) ** int(power or 0)
    while unit < abs(float(number)) * 1e-13:
        unit *= 10
    return unit


def _by_name(expr: Any, glossary: Glossary, but: Collection[Any] = ()) -> Any:
    """Symbols are matched by name, whatever their assumptions."""
    symbols = (x for x in expr.free_symbols if not x.is_Dummy and x not in but)
    names = {x: glossary.named(spell(x.name)) for x in symbols}
    kept = {call.func for call in but}
    expr = replaced(expr, {x: y for x, y in names.items() if y is not None})
    used = (call for call in expr.atoms(AppliedUndef) if call.func not in kept)
    calls = {c: glossary.named(template_of(c), c.args) for c in used}
    return replaced(expr, {c: y for c, y in calls.items() if y is not None})


def substituted(line: Statement, values: Mapping[Any, Any]) -> Statement:
    def put(parts: tuple[Any, ...]) -> tuple[Any, ...]:
        return tuple(replaced(part, dict(values)) for part in parts)

    beside = tuple(substituted(claim, values) for claim in line.beside)
    return replace(line, sides=put(line.sides), conditions=put(line.conditions), beside=beside)


def everything(line: Statement) -> sympy.Tuple:
    return sympy.Tuple(*line.sides, *sides_beside(line), *line.conditions)


def sides_beside(line: Statement) -> list[sympy.Expr]:
    return [side for claim in line.beside for side in claim.sides]


def add_definitions(line: Statement, glossary: Glossary) -> list[sympy.Symbol]:
    """Register conditions such as "where ρ = λ/μ", and return the measures that they hide."""
    hidden = []
    for condition in line.conditions:
        if _is_definition(condition, glossary):
            hidden += glossary.measures_in(condition.lhs)
            glossary.give_value(condition.lhs, condition.rhs)
    return hidden


def idle_definitions(lines: list[Statement], glossary: Glossary) -> list[sympy.Symbol]:
    """The new names that are defined but never used. Their equations may be meant as claims."""
    parts = [part for line in lines for part in everything(line)]
    defined = {c: c.lhs for line in lines for c in line.conditions if _is_definition(c, glossary)}
    used = sympy.Tuple(*(part.rhs if part in defined else part for part in parts))
    new = (c.lhs for c in defined if not c.lhs.is_Dummy and not c.rhs.is_number)
    return [name for name in new if not used.has(name)]


def restrictions(line: Statement, glossary: Glossary) -> tuple[sympy.Basic, ...]:
    """The line's conditions, other than its definitions."""
    return tuple(c for c in line.conditions if not _is_definition(c, glossary))


def _is_definition(condition: Any, glossary: Glossary) -> bool:
    if not isinstance(condition, sympy.Eq) or not condition.lhs.is_Symbol:
        return False
    name, meaning = condition.lhs, glossary.meanings.get(condition.lhs)
    if condition.rhs.has(name) or name in glossary.parameters.values():
        return False
    return (
        meaning is None
        or not condition.rhs.is_number
        or meaning.origin == "user"
        and meaning.value() == condition.rhs
    )


_VARIABLES = {*"stuxyz", "theta", "tau"}


def _counts_in(expr: sympy.Basic) -> set[sympy.Symbol]:
    """The symbols that stand where only a whole number can, and the n of ⌊n/2⌋."""
    places = [end for s in expr.atoms(sympy.Sum, sympy.Product) for x in s.limits for end in x[1:]]
    places += [x for f in expr.atoms(sympy.factorial, sympy.binomial) for x in f.args]
    places += [p.exp for p in expr.atoms(sympy.Pow) if p.base.is_number and p.base.is_negative]
    counts = set().union(*(place.free_symbols for place in places))
    periodic = expr.atoms(sympy.floor, sympy.ceiling, sympy.sin, sympy.cos)
    counts |= {x for f in periodic for x in f.free_symbols if x.name in INDICES}
    return counts & expr.free_symbols


def with_free_symbols(line: Statement, glossary: Glossary) -> Statement:
    """Make every unknown name a parameter, as is done without a model. Counts become integers."""
    whole = everything(line)
    unknown = glossary.unknown(whole)
    counts = {
        x: sympy.Symbol(x.name, **{**x.assumptions0, "integer": True})
        for x in _counts_in(whole) & unknown
        if x.is_integer is None
    }
    line = substituted(line, counts)
    glossary.admit(everything(line))
    return line


def with_variables(line: Statement, glossary: Glossary, within: sympy.Basic) -> Statement:
    """Declare the variables: the n of p_n, the s of W*(s), and any symbol with a condition.

    Only the calls and sums in `within`, which is a part of the line, are considered.
    """
    whole = everything(line)
    unknown = {x for x in glossary.unknown(whole) if x.is_Symbol}
    bounded = unknown & sympy.Tuple(*line.conditions).free_symbols
    counts = bounded & (_counts_in(whole) | {x for x in bounded if x.name in INDICES})
    reals = set(bounded)
    for call in whole.atoms(AppliedUndef) - glossary.unknown(whole):
        meaning = glossary.meaning_of(call)
        wholes = (*(meaning.whole if meaning else ()), *[False] * len(call.args))
        for argument, is_whole in zip(call.args, wholes, strict=False):
            letters = INDICES | {x.name for x in bounded} if is_whole else _VARIABLES
            found = {x for x in argument.free_symbols & unknown if x.name in letters}
            (counts if is_whole else reals).update(found & (bounded | within.free_symbols))
            indices = {x for x in argument.free_symbols & unknown if x.name in INDICES}
            counts |= indices & within.free_symbols
    counts |= {x for x in _counts_in(within) & unknown if x.name in INDICES}
    variables = {x: sympy.Symbol(x.name, integer=True, nonnegative=True) for x in counts}
    glossary.admit(sympy.Tuple(*variables.values(), *(reals - counts)))
    return substituted(line, variables)


def with_label(line: Statement, formula: Formula, glossary: Glossary) -> tuple[Statement, Any]:
    """The line, and its side that now stands for the result, as the W of W = …; else None.

    Books use the same letters for different measures, so a name alone on one side stands for the
    result whatever it usually means, unless the claim names the result elsewhere.
    """
    if not line.signs:
        return line, None
    line = _with_first_side_free(line, formula, glossary)
    variables = variables_of(formula)
    for side in (line.sides[0], line.sides[-1]):
        if not isinstance(side, sympy.Symbol | AppliedUndef):
            continue
        meaning = glossary.meaning_of(side)
        if meaning is not None and meaning.origin == "result":
            return line, side
        others = sympy.Tuple(
            *(other for other in line.sides if other is not side), *sides_beside(line)
        )
        slots = [
            i
            for i, x in enumerate(side.args)
            if x in variables or x.is_Symbol and glossary.unknown(x)
        ]
        if meaning is None:
            is_free = side in glossary.unknown(side) and not _is_one_value(side, others, variables)
            is_free &= not _mentions(sympy.Tuple(*sides_beside(line)), formula, glossary)
        else:
            is_free = meaning.origin == "model" and side is line.sides[0]
            is_free &= bool(slots or not variables) and not _mentions(others, formula, glossary)
        if not is_free or _is_another_event(side, formula):
            continue
        if len(variables) == 1 and len(side.args) == 1 and not side.args[0].is_Symbol:
            slots = [] if others.has(*variables) and not side.has(*variables) else [0]
        if len(variables) != 1 or not slots or others.has(*variables) and not side.has(*variables):
            _name_the_result(side, formula, glossary)
            return line, side
        renamed = _name_the_function(side, slots[-1], formula, glossary)
        return substituted(line, renamed), replaced(side, renamed)
    return line, None


def _is_one_value(label: Any, others: sympy.Basic, variables: list[sympy.Symbol]) -> bool:
    """Whether a label such as the q_0 of q_0 = 1 − ρ may name one value of a distribution."""
    numbered = label.is_Symbol and re.search(r"\d\}?$", label.name)
    return bool(numbered and variables and not others.has(*variables))


_EVENT = re.compile(r"P\(\w+ ([<=>])=? #\)")


def _is_another_event(label: Any, formula: Formula) -> bool:
    """Whether the label names another event, as P(… > t) does for a cdf."""
    names = (label, parts_of(lineage(formula)[-1]).name)
    events = [_EVENT.fullmatch(spelling_of(x)) for x in names if isinstance(x, AppliedUndef)]
    return len({event[1] for event in events if event}) > 1


def _with_first_side_free(line: Statement, formula: Formula, glossary: Glossary) -> Statement:
    """Let S*(s) name the result, if the book has another letter for the service time."""
    first, rest = line.sides[0], sympy.Tuple(*line.sides[1:])
    dist = unknown_distribution_of(first)
    if not dist or dist.label not in glossary.renamed:
        return line
    if rest.has(first.func) or _mentions(rest, formula, glossary):
        return line
    return replace(line, sides=(glossary.placeholder(template_of(first))(*first.args), *rest))


def _name_the_function(label: Any, slot: int, formula: Formula, glossary: Glossary) -> Values:
    """Let the label name the result, with the result's variable in that slot.

    Returns the replacement that gives the claim's letter the assumptions of that variable.
    """
    (variable,) = variables_of(formula)
    whole = tuple(i == slot and bool(variable.is_integer) for i in range(len(label.args)))
    glossary.meanings[label.func] = Meaning(
        lambda *arguments: at(formula, [variable], [arguments[slot]]), whole, origin="result"
    )
    own = label.args[slot]
    if not own.is_Symbol or own == variable:
        return {}
    renamed = sympy.Symbol(own.name, **variable.assumptions0)
    glossary.admit(renamed)
    return {own: renamed}


def _mentions(expr: sympy.Basic, formula: Formula, glossary: Glossary) -> bool:
    """Whether the result occurs under a name of its own, as it does in L_q = λ W_q."""
    own = (x for x, meaning in glossary.meanings.items() if meaning.origin == "result")
    return expr.has(*own) or any(_is_name_of(x, formula) for x in glossary.measures_in(expr))


def _name_the_result(label: Any, formula: Formula, glossary: Glossary) -> None:
    """Let the label name the result. One like B(c, a) may also be used at other arguments."""
    glossary.meanings[label] = Meaning(lambda: formula, origin="result")
    parameters = set(glossary.parameters.values())
    dummies = [sympy.Dummy("x") for _ in label.args]
    if dummies and glossary.meaning_of(label.func(*dummies)) is None:
        slots = [i for i, x in enumerate(label.args) if x in parameters]
        fixed = {i: x for i, x in enumerate(label.args) if i not in slots}

        def value(*arguments: sympy.Expr) -> Formula:
            if any(arguments[i] != glossary.resolve(x)[0] for i, x in fixed.items()):
                raise ModelError("The claim uses its left side with other arguments. Define it.")
            return at(formula, [label.args[i] for i in slots], [arguments[i] for i in slots])

        if slots:
            glossary.meanings[label.func] = Meaning(value, origin="result")


def _is_name_of(symbol: sympy.Basic, formula: Formula) -> bool:
    """Whether this is one of the usual names of the result, as W_q is of E[W]."""
    names = {getattr(x, "name", None) for x in (symbol, parts_of(lineage(formula)[-1]).name)}
    return any(names <= set(usual) for usual in USUAL_NAMES.values())


def names_another(label: Any, formula: Formula) -> bool:
    """Whether a name is known to belong to another measure than the result."""
    own = parts_of(lineage(formula)[-1]).name
    if isinstance(label, AppliedUndef) and isinstance(own, AppliedUndef):
        return template_of(label).startswith("P(") and template_of(label) != template_of(own)
    usual = {name for names in USUAL_NAMES.values() for name in names}
    named = {getattr(x, "name", None) for x in (label, own)}
    states = all(str(name).startswith("pi_") for name in named) and len(named) > 1
    return states or named <= usual and not _is_name_of(label, formula)
