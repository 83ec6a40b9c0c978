"""The names that a result brings along: its parameters, its abbreviations, its model's measures."""

import re
from functools import cache, partial
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from qsym.algebra.names import template_of
from qsym.checking.expressions import at
from qsym.checking.glossary import Glossary, Meaning, Origin
from qsym.checking.model_names import (
    STATE_PROBABILITIES,
    add_model,
)
from qsym.checking.printed_forms import add_printed_forms
from qsym.checking.sources import is_priority_queue, lineage, owners, places
from qsym.formula import Formula, Scope, value_of

_FIRST_LOAD = re.compile(r"(rho|ρ|sigma|σ)(_?\{?0|₀)")


def add_result(glossary: Glossary, formula: Formula, claim: Any) -> None:
    """The names of a result, in the order in which they take precedence."""
    family = lineage(formula)
    glossary.admit(sympy.Tuple(value_of(formula), *formula._parameters))
    for case in reversed(family[:-1]):
        assert case._parts.origin is not None
        glossary.settings.append(case._parts.origin[1])
    for values in glossary.settings:
        for x, value in values.items():
            glossary.abbreviate(x.name, value)
    steps = _steps_at_hand(family[-1])
    add_printed_forms(glossary, formula, steps[:-1], claim if isinstance(claim, str) else "")
    _add_own_name(glossary, family[-1])
    from_zero = any(_FIRST_LOAD.match(getattr(step.lhs, "name", "")) for step in steps)
    if from_zero or any(map(is_priority_queue, owners(formula))):
        _add_loads(glossary, claim if isinstance(claim, str) else str(claim))
    _add_steps(glossary, steps, abbreviations=True)
    for owner in owners(formula):
        if not places(owner):
            add_model(glossary, owner, alone=False)
    if value_of(formula).has(sympy.besseli):
        glossary.define("I_{#}(#)", Meaning(sympy.besseli))
    _add_steps(glossary, steps, abbreviations=False)


def _add_own_name(glossary: Glossary, formula: Formula) -> None:
    name = formula._parts.name
    if isinstance(name, sympy.Symbol):
        glossary.constant(name.name, lambda: formula, "result")
    elif isinstance(name, AppliedUndef) and all(x.is_Symbol for x in name.args):
        whole = tuple(bool(x.is_integer) for x in name.args)
        meaning = Meaning(
            lambda *arguments: at(formula, name.args, arguments), whole, origin="result"
        )
        is_pmf = whole == (True,) and template_of(name).endswith(("= #)", "_{#}"))
        for template in (template_of(name), *STATE_PROBABILITIES * is_pmf):
            glossary.define(template, meaning)


def _add_loads(glossary: Glossary, claim: str) -> None:
    """With λ₁ and μ₁ (or S₁), ρ₁ is their load. qsym numbers classes from 0, and so may a claim."""
    if "lambda_0" not in glossary.parameters and _FIRST_LOAD.search(claim):
        return
    for name, rate in list(glossary.parameters.items()):
        if index := re.fullmatch(r"lambda_?\{?(\d+)\}?", name):
            speed, mean = (glossary.named(x.format(index[1])) for x in ("mu_{}", "E[S_{}]"))
            if (speed is None) != (mean is None):
                load = rate * mean if speed is None else rate / speed
                glossary.abbreviate(f"rho_{index[1]}", load)


def _steps_at_hand(formula: Formula) -> tuple[Any, ...]:
    """Steps that are written only on demand may take long, and are left alone."""
    parts = formula._parts
    return tuple(formula.steps if parts.shown_by_steps or not callable(parts.steps) else ())


def _add_steps(glossary: Glossary, steps: tuple[Any, ...], abbreviations: bool) -> None:
    scope = cache(lambda: Scope((), steps[:-1]))
    origin: Origin = "abbreviation" if abbreviations else "model"
    for step in reversed(steps[:-1]):
        name = step.lhs
        if bool(step.abbreviation) != abbreviations or step.relation != "=":
            continue
        if isinstance(name, sympy.Symbol) and (abbreviations or len(name.name) > 1):
            glossary.constant(name.name, partial(lambda x: scope().resolve(x), name), origin)
        elif isinstance(name, AppliedUndef) and abbreviations:
            whole = tuple(bool(x.is_integer) for x in name.args)
            value = partial(lambda f, *xs: scope().resolve(f(*xs)), name.func)
            glossary.define(template_of(name), Meaning(value, whole, origin=origin))
