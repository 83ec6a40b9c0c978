"""What is taken for granted when no model says it. Each comes with the sentence that says so."""

import re

import sympy

from qsym.checking.expressions import shown
from qsym.checking.glossary import Glossary


def _rates(named: dict[str, sympy.Symbol]) -> tuple[sympy.Symbol, sympy.Symbol] | None:
    """λ and μ, if both occur and nothing suggests several servers."""
    single = {"lambda", "mu"} <= named.keys() and not {"c", "m"} & named.keys()
    return (named["lambda"], named["mu"]) if single else None


def assume_load(glossary: Glossary, whole: sympy.Basic) -> str | None:
    """ρ is λ/μ, if all three occur."""
    named = {x.name: x for x in (*glossary.parameters.values(), *whole.free_symbols)}
    rho, rates = named.get("rho"), _rates(named)
    if rho is None or rates is None or rho in glossary.meanings:
        return None
    glossary.admit(sympy.Tuple(*rates))
    glossary.give_value(rho, rates[0] / rates[1])
    return "ρ was taken to be λ/μ."


def add_run_in_subscripts(glossary: Glossary, claim: str) -> None:
    """Wq and Ls are typed for W_q and L_s, unless q or s is a symbol of its own."""
    for letter, below in re.findall(r"\b([LW])([qs])\b", claim):
        if below not in glossary.parameters and not re.search(rf"(?<![A-Za-z_]){below}\b", claim):
            glossary.vocabulary.words.add(f"{letter}_{below}")


def usual_ranges(expr: sympy.Expr) -> tuple[tuple[sympy.Basic, ...], str | None]:
    """A load or a probability is below 1."""
    named = {x.name: x for x in expr.free_symbols}
    region = [sympy.Lt(named[x], 1) for x in ("rho", "sigma", "p") if x in named]
    if rates := _rates(named):
        region.append(sympy.Lt(*rates))
    said = f"It was taken that {' and '.join(map(shown, region))}."
    return tuple(region), said if region else None
