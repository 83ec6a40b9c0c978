"""A claim in any form as a statement in the names of a glossary."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from qsym.algebra.conditions import relations
from qsym.algebra.exact import exact, spell
from qsym.algebra.names import function, template_of
from qsym.algebra.unknowns import law_of, moment_of
from qsym.checking.glossary import MAX_UNROLLED, Glossary, Meaning, at, replaced
from qsym.checking.model_names import add_law, general_laws, is_name_of, variables_of
from qsym.distributions import General
from qsym.errors import ModelError
from qsym.formula import Formula, conditions_of, value_of
from qsym.reading import Statement, read
from qsym.reading.building import last_place

_INDICES = set("ijklmn")
_VARIABLES = {*"stuxyz", "theta", "tau"}


def is_claim(thing: Any) -> bool:
    kinds = str | sympy.Basic | sympy.MatrixBase | Formula
    return isinstance(thing, kinds) or hasattr(thing, "__float__")


def statements(claim: Any, glossary: Glossary, given: Any = ()) -> list[Statement]:
    """The lines of a claim, each with its own conditions and the `given` ones."""
    if isinstance(claim, str):
        lines = read(claim, glossary.names, lenient=True)
    else:
        lines = [_from_object(claim, glossary)]
    extra = conditions(given, glossary)
    lines = [replace(line, conditions=(*line.conditions, *extra)) for line in lines]
    return [_with_members(line, glossary) for line in lines]


def _with_members(line: Statement, glossary: Glossary) -> Statement:
    """Σ λ_k from 1 to 2 is written out, if λ₁ and λ₂ are known and λ_k is not."""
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


def conditions(given: Any, glossary: Glossary) -> tuple[sympy.Basic, ...]:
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
        # Its general laws stay general, whatever the other side calls S.
        own = {x for x in whole.free_symbols if moment_of(x)}
        own |= {call for call in whole.atoms(AppliedUndef) if law_of(call)}
        for law in general_laws(claim):
            glossary.laws.setdefault(law.label, law)
            glossary.admit(law.moment(1))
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
    """A float counts as printed, with no more digits than a computation in doubles keeps."""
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

    return replace(line, sides=put(line.sides), conditions=put(line.conditions))


def everything(line: Statement) -> sympy.Tuple:
    return sympy.Tuple(*line.sides, *line.conditions)


def with_definitions(line: Statement, glossary: Glossary) -> None:
    """A condition such as "where ρ = λ/μ" says what a name means."""
    for condition in line.conditions:
        if is_definition(condition, glossary):
            meaning = Meaning(partial(sympy.S, condition.rhs), origin="user")
            glossary.meanings[condition.lhs] = meaning


def is_definition(condition: Any, glossary: Glossary) -> bool:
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


def counts_in(expr: sympy.Basic) -> set[sympy.Symbol]:
    """The symbols that stand where only a whole number can."""
    places = [end for s in expr.atoms(sympy.Sum, sympy.Product) for x in s.limits for end in x[1:]]
    places += [x for f in expr.atoms(sympy.factorial, sympy.binomial) for x in f.args]
    places += [p.exp for p in expr.atoms(sympy.Pow) if p.base.is_number and p.base.is_negative]
    return set().union(*(place.free_symbols for place in places)) & expr.free_symbols


def with_free_symbols(line: Statement, glossary: Glossary) -> Statement:
    """Without a model, every name is a parameter. Those that count become whole numbers."""
    whole = everything(line)
    unknown = glossary.unknown(whole)
    counts = {
        x: sympy.Symbol(x.name, **{**x.assumptions0, "integer": True})
        for x in counts_in(whole) & unknown
        if x.is_integer is None
    }
    line = substituted(line, counts)
    glossary.admit(everything(line))
    return line


def add_general_laws(glossary: Glossary, expr: sympy.Basic) -> None:
    """With E[S²] or S*(s) come Var[S] and the other names of that law."""
    labels = {law.label for law in map(law_of, expr.atoms(AppliedUndef)) if law}
    labels |= {found[0].label for x in expr.free_symbols if (found := moment_of(x))}
    labels |= {x.name[4:-1] for x in expr.free_symbols if x.name.startswith("Var[")}
    for label in sorted(label for label in labels - glossary.variables.keys() if label.isalnum()):
        law = General(label, mean=getattr(glossary.laws.get(label), "mean", None))
        glossary.laws.setdefault(label, law._unknown)
        glossary.admit(law._unknown.moment(1))
        add_law(glossary, label, partial(lambda x: x, law))


def with_variables(line: Statement, glossary: Glossary, within: sympy.Basic) -> Statement:
    """The n of p_n, the s of W*(s) and each symbol that a condition is about are variables.

    Only the calls and sums `within` a part of the line count for this.
    """
    whole = everything(line)
    unknown = {x for x in glossary.unknown(whole) if x.is_Symbol}
    bounded = unknown & sympy.Tuple(*line.conditions).free_symbols
    counts = bounded & (counts_in(whole) | {x for x in bounded if x.name in _INDICES})
    reals = set(bounded)
    for call in whole.atoms(AppliedUndef) - glossary.unknown(whole):
        meaning = glossary.meaning_of(call)
        wholes = (*(meaning.whole if meaning else ()), *[False] * len(call.args))
        for argument, is_whole in zip(call.args, wholes, strict=False):
            letters = _INDICES | {x.name for x in bounded} if is_whole else _VARIABLES
            found = {x for x in argument.free_symbols & unknown if x.name in letters}
            (counts if is_whole else reals).update(found & (bounded | within.free_symbols))
    counts |= {x for x in counts_in(within) & unknown if x.name in _INDICES}
    variables = {x: sympy.Symbol(x.name, integer=True, nonnegative=True) for x in counts}
    glossary.admit(sympy.Tuple(*variables.values(), *(reals - counts)))
    return substituted(line, variables)


def with_label(line: Statement, formula: Formula, glossary: Glossary) -> tuple[Statement, Any]:
    """A name alone on one side stands for the result, as W in W = …, or π_k in π_k = …."""
    first = line.sides[0]
    law = law_of(first) if line.signs and isinstance(first, AppliedUndef) else None
    if law and law.label in glossary.renamed and not sympy.Tuple(*line.sides[1:]).has(first.func):
        # A book that calls the service time B has S*(s) free for the result.
        free = function(template_of(first), serial=len(glossary.meanings))  # type: ignore[arg-type]
        if not _mentions(sympy.Tuple(*line.sides[1:]), formula, glossary):
            line = replace(line, sides=(free(*first.args), *line.sides[1:]))
    for side in (line.sides[0], line.sides[-1]) if line.signs else ():
        if not isinstance(side, sympy.Symbol | AppliedUndef):
            continue
        meaning, variables = glossary.meaning_of(side), variables_of(formula)
        if meaning is None and side not in glossary.unknown(side):
            continue
        if meaning is not None and meaning.origin == "result":
            return line, side
        if meaning is not None and (meaning.origin != "model" or side is not line.sides[0]):
            continue
        slots = [
            i
            for i, x in enumerate(side.args)
            if x in variables or x.is_Symbol and glossary.unknown(x)
        ]
        if meaning is not None and variables and not slots:
            continue
        others = sympy.Tuple(*(other for other in line.sides if other is not side))
        if meaning is not None and _mentions(others, formula, glossary):
            continue
        if len(variables) == 1 and len(side.args) == 1 and not side.args[0].is_Symbol:
            slots = [0] * (not others.has(*variables))
        if len(variables) != 1 or not slots or others.has(*variables) and not side.has(*variables):
            _name_the_result(side, formula, glossary)
            return line, side
        slot, variable = slots[-1], variables[0]
        whole = tuple(i == slot and bool(variable.is_integer) for i in range(len(side.args)))
        value = partial(lambda i, x, *arguments: at(formula, [x], [arguments[i]]), slot, variable)
        glossary.meanings[side.func] = Meaning(value, whole, origin="result")
        own = side.args[slot]
        if own.is_Symbol and own != variable:
            renamed = {own: sympy.Symbol(own.name, **variable.assumptions0)}
            glossary.admit(renamed[own])
            return substituted(line, renamed), replaced(side, renamed)
        return line, side
    return line, None


def _mentions(expr: sympy.Basic, formula: Formula, glossary: Glossary) -> bool:
    """Whether the result occurs under a name of its own, as it does in L_q = λ W_q."""
    meanings = {x: glossary.meaning_of(x) for x in expr.free_symbols | expr.atoms(AppliedUndef)}
    return any(
        m.origin == "result" or m.origin == "model" and is_name_of(x, formula)
        for x, m in meanings.items()
        if m is not None
    )


def _name_the_result(label: Any, formula: Formula, glossary: Glossary) -> None:
    """With parameters for arguments, as in B(c, a), it may also be used at other values of them."""
    glossary.meanings[label] = Meaning(lambda: formula, origin="result")
    parameters = set(glossary.parameters.values())
    if (
        label.args
        and glossary.meaning_of(label.func(*map(sympy.Dummy, "x" * len(label.args)))) is None
    ):
        slots = [i for i, x in enumerate(label.args) if x in parameters]
        fixed = {i: x for i, x in enumerate(label.args) if i not in slots}

        def value(*arguments: sympy.Expr) -> Formula:
            if any(arguments[i] != glossary.resolve(x)[0] for i, x in fixed.items()):
                raise ModelError("The claim uses its left side with other arguments. Define it.")
            return at(formula, [label.args[i] for i in slots], [arguments[i] for i in slots])

        if slots:
            glossary.meanings[label.func] = Meaning(value, origin="result")
