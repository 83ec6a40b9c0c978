"""The names that come with a random variable X: E[X], Var[X], X^*(s), P(X > t) and the like."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from qsym.algebra.unknowns import law_of, moment_of
from qsym.checking.glossary import Glossary, Meaning, Origin
from qsym.checking.sources import Law, function_of
from qsym.distributions import Distribution, General
from qsym.errors import NoClosedForm
from qsym.formula import Formula, value_of
from qsym.reading import Vocabulary

_ROLES = {
    "lst": ("E[e^{{-# {}}}]",),
    "pgf": ("G_{{{}}}(#)",),
    "pdf": ("f_{{{}}}(#)",),
    "cdf": ("F_{{{}}}(#)", "P({} <= #)"),
    "sf": ("P({} > #)", "bar{{F}}_{{{}}}(#)"),
    "pmf": ("P({} = #)",),
    "moment": ("E[{}^#]",),
}
_TRANSFORMS = ("{}^*(#)", "tilde{{{}}}(#)", "hat{{{}}}(#)")
_CONSTANTS = {
    "mean": ("E[{}]",),
    "variance": ("Var[{}]", "sigma_{{{}}}^2"),
    "scv": ("C_{{{}}}^2", "c_{{{}}}^2"),
}


def add_law(
    glossary: Glossary, label: str, given: Distribution | Law, into: Vocabulary | None = None
) -> None:
    """The names of one random variable. `into` takes them in place of the model's vocabulary."""
    law = (lambda: given) if isinstance(given, Distribution) else given
    if into is None:
        glossary.variables.setdefault(label, law)
    origin: Origin = "model" if into is None else "user"
    for role, templates in _CONSTANTS.items():
        value: Callable[..., Any] = cache(partial(lambda role: getattr(law(), role)(), role))
        for template in templates:
            glossary.define(template.format(label), Meaning(value, origin=origin), into)
            if template.endswith("^2"):
                root = Meaning(partial(root_of, value), origin=origin)
                glossary.define(template.format(label).removesuffix("^2"), root, into)
    for role, templates in _ROLES.items():
        counted = role in ("pmf", "moment") or label == "N" and role in ("cdf", "sf")
        meaning = Meaning(function_of(law, role), (counted,), role == "moment", origin)
        meaning.has_jumps = partial(_has_atoms, law) if role in ("cdf", "sf") else None
        for template in templates:
            glossary.define(template.format(label), meaning, into)
    power = Meaning(partial(_mean_power, law), origin=origin)
    glossary.define(f"E[#^{{{label}}}]", power, into)
    for template in _TRANSFORMS:
        value = partial(_transform, law, template.startswith("hat"))
        glossary.define(template.format(label), Meaning(value, origin=origin), into)
    for sign, role in (("<", "cdf"), (">=", "sf")):
        meaning = Meaning(partial(_with_atom, law, role), (label == "N",), origin=origin)
        glossary.define(f"P({label} {sign} #)", meaning, into)


def _transform(law: Law, has_hat: bool, argument: sympy.Expr) -> Formula:
    """For a count, books use these marks for the generating function too. The letter tells."""
    letters = {x.name for x in argument.free_symbols}
    is_pgf = law()._is_count and "s" not in letters and ("z" in letters or has_hat)
    return function_of(law, "pgf" if is_pgf else "lst")(argument)


def _mean_power(law: Law, base: sympy.Expr) -> Formula:
    if not law()._is_count:
        raise NoClosedForm("E[z^X] is known for a count X. For a time, write its transform.")
    return function_of(law, "pgf")(base)


def root_of(square: Callable[[], Formula]) -> Formula:
    return Formula(sympy.sqrt(value_of(square())), square().conditions)


def _has_atoms(law: Law) -> bool:
    return law()._is_discrete or bool(law()._atoms())


def _with_atom(law: Law, role: str, x: sympy.Expr) -> Formula:
    """P(X < x) from the cdf, or P(X ≥ x) from the tail."""
    closed = function_of(law, role)(x)
    if not _has_atoms(law):
        return closed
    atom = function_of(law, "pmf")(x)
    value = value_of(closed) + (value_of(atom) if role == "sf" else -value_of(atom))
    return Formula(value, closed.conditions)


def add_general_laws(glossary: Glossary, expr: sympy.Basic) -> None:
    """With E[S²] or S*(s) come Var[S] and the other names of that law."""
    labels = {law.label for law in map(law_of, expr.atoms(AppliedUndef)) if law}
    labels |= {found[0].label for x in expr.free_symbols if (found := moment_of(x))}
    labels |= {x.name[4:-1] for x in expr.free_symbols if x.name.startswith("Var[")}
    for label in sorted(label for label in labels - glossary.variables.keys() if label.isalnum()):
        law = General(label, mean=getattr(glossary.laws.get(label), "mean", None))
        glossary.admit_law(law._unknown)
        add_law(glossary, label, law)
