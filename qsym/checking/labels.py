"""The name that a claim gives to the result, as the W of W = ….

Books use the same letters for different measures, so a name alone on one side stands for the
result whatever it usually means, unless the claim names the result elsewhere.
"""

import re
from dataclasses import replace
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from qsym.algebra.names import template_of
from qsym.algebra.region import Values
from qsym.algebra.unknowns import unknown_distribution_of
from qsym.checking.expressions import at, replaced, spelling_of
from qsym.checking.glossary import Glossary, Meaning
from qsym.checking.sources import USUAL_NAMES, lineage, variables_of
from qsym.checking.statements import sides_beside, substituted
from qsym.errors import ModelError
from qsym.formula import Formula, parts_of
from qsym.reading import Statement

_EVENT = re.compile(r"P\(\w+ ([<=>])=? #\)")


def with_label(line: Statement, formula: Formula, glossary: Glossary) -> tuple[Statement, Any]:
    """The line, and its side that now stands for the result; None if neither does."""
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
