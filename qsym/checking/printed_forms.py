"""Reading qsym's own printed notation, such as its roots and inverse transforms, in a claim."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from qsym.algebra.expressions import LOOPS
from qsym.algebra.names import quote, template_of
from qsym.algebra.special import Special
from qsym.algebra.substitution import substitute
from qsym.algebra.text import text
from qsym.checking.glossary import Glossary, Meaning
from qsym.formula import Formula, Scope, Step, displayed_form, parts_of
from qsym.formula.render.math import math
from qsym.reading.vocabulary import declared

_READABLE = (
    sympy.exp,
    sympy.log,
    sympy.factorial,
    sympy.binomial,
    sympy.FallingFactorial,
    sympy.RisingFactorial,
    sympy.Piecewise,
    sympy.floor,
    sympy.ceiling,
    sympy.Abs,
)


def add_printed_forms(
    glossary: Glossary, formula: Formula, steps: Sequence[Step], claim: str
) -> None:
    """Add the special objects of a result under the notation in which they are printed.

    One that prints as an ordinary expression is recognised only if the claim quotes the whole
    result, since a part of another expression might look the same.
    """
    shown, scope = displayed_form(formula), cache(lambda: Scope((), steps))
    quoted = "\\" in claim and shown.has(Special) and math(shown) in claim

    def add(node: Any, bound: tuple[Any, ...], as_name: bool) -> None:
        indices = [x for x in dict.fromkeys(bound) if x in node.free_symbols]

        def value(*arguments: sympy.Expr) -> sympy.Expr:
            return substitute(scope().resolve(node), dict(zip(indices, arguments, strict=True)))

        pattern = declared(math(node), False) if as_name and not indices else None
        if pattern is not None:
            glossary.define(pattern, Meaning(value, origin="abbreviation"))
            return
        label = quote(text(node))
        holes, letters = (
            f"({', '.join(parts)})" * bool(indices)
            for parts in ("#" * len(indices), (x.name for x in indices))
        )
        glossary.define(label + holes, Meaning(value))
        glossary.vocabulary.phrases[math(node)] = "{" + label + letters + "}"

    def visit(node: Any, bound: tuple[Any, ...]) -> None:
        notation = node.notation() if isinstance(node, Special) else None
        if isinstance(notation, tuple):
            if notation[1:] != node.args or not declared(notation[0], True):
                return add(node, bound, as_name=True)
            glossary.define(notation[0], Meaning(node.func, origin="abbreviation"))
        elif notation is not None:
            is_name = isinstance(notation, sympy.Symbol | AppliedUndef)
            is_known = is_name or quoted and _has_parts_of_its_own(node)
            return add(node, bound, is_name) if is_known else None
        elif isinstance(node, AppliedUndef):
            if declared(template_of(node), True) is None:
                return add(node, bound, as_name=False)
        elif isinstance(node, sympy.Function) and not isinstance(node, _READABLE):
            return add(node, bound, as_name=False)
        for arg in node.args:
            visit(arg, (*bound, *node.variables) if isinstance(node, LOOPS) else bound)
        return None

    visit(shown, ())
    name = parts_of(formula).name
    starts_claim = name is not None and claim.startswith(math(name) + " = ")
    if starts_claim and declared(math(name), False) is None:
        label = quote(text(name))
        glossary.constant(label, lambda: formula, "result")
        glossary.vocabulary.phrases[math(name) + " = "] = label + " ="


def _has_parts_of_its_own(node: Special) -> bool:
    """Whether its notation has more than its arguments' names, such as the roots r_i."""
    notation = node.notation()
    assert isinstance(notation, sympy.Basic)
    new_calls = notation.atoms(AppliedUndef) - node.atoms(AppliedUndef)
    return bool(new_calls or notation.has(Special) or notation.free_symbols - node.free_symbols)
