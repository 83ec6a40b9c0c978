"""Reading a claim in any form as statements, with its definitions, conditions and variables."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from qsym.algebra.conditions import relations
from qsym.algebra.exact import exact, spell
from qsym.algebra.names import template_of
from qsym.algebra.unknowns import moment_of, unknown_distribution_of
from qsym.checking.expressions import replaced
from qsym.checking.glossary import MAX_UNROLLED, Glossary
from qsym.checking.sources import general_inputs
from qsym.errors import ModelError
from qsym.formula import Formula, conditions_of, value_of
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
