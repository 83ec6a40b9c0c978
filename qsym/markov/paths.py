"""Single paths and single stays."""

from collections.abc import Sequence
from itertools import pairwise

import sympy

from qsym.algebra.conditions import merge
from qsym.algebra.names import function, name
from qsym.distributions import Derived, Distribution
from qsym.errors import ModelError
from qsym.formula import Derivation, Formula
from qsym.markov.hitting import Start
from qsym.markov.model import ChainModel

ZERO = sympy.S.Zero


def path_probability(model: ChainModel, path: Sequence[int], start: Start | None) -> Formula:
    page = Derivation("Probability of a path", merge(model.conditions(), start[1] if start else ()))
    model.write_matrix(page)
    known = {}
    if start:
        known[name(f"q_{{{model.tags[path[0]]}}}(0)")] = start[0].get(path[0], ZERO)
    product = sympy.Mul(*known)
    for i, j in pairwise(path):
        step = name(f"p_{{{model.tags[i]},{model.tags[j]}}}")
        known[step] = model.rows[i].get(j, ZERO)
        product *= step
    if known:
        page.premise(list(known), list(known.values()), "The probabilities along the path.")
    label = 'P("path")'
    page.premise(
        label, product, "By the Markov property, each step depends only on the one before."
    )
    page.derive(label, page.tidy(label), "Multiply.")
    return page.result()


def holding_time(model: ChainModel, i: int) -> Distribution:
    if not model.moves[i]:
        raise ModelError(
            f"The state {model.states[i]!r} is absorbing: the chain stays there for ever."
        )
    conditions = model.conditions() if set(model.sure_rows[i]) - {i} else model.conditions(False)
    stay, leave = model.rows[i].get(i, ZERO), model.leaving(i)

    def stated(template: str, x: sympy.Symbol, value: sympy.Expr, reason: str) -> Formula:
        page = Derivation(f"Holding time in ${model.tags[i]}$", conditions)
        model.write_matrix(page)
        page.premise(function(template)(x), value, reason)
        return page.result()

    if not model.discrete:
        race = "The first of the exponential clocks to ring ends the stay, and their rates add."
        return Derived(
            "V",
            "the holding time",
            conditions,
            sf=lambda t: stated("P(V > #)", t, sympy.exp(-leave * t), race),
            lst=lambda s: stated("V^*(#)", s, leave / (leave + s), race),
        )

    def pmf(n: sympy.Symbol) -> Formula:
        value = sympy.Piecewise((0, sympy.Eq(n, 0)), (stay ** (n - 1) * (1 - stay), True))
        return stated("P(V = #)", n, value, "The chain stays in all steps but the last.")

    first = "The chain leaves in the first step, or the stay begins anew."
    return Derived(
        "V",
        "the holding time",
        conditions,
        pmf=pmf,
        sf=lambda n: stated("P(V > #)", n, stay**n, "The chain stays in each of the steps."),
        pgf=lambda z: stated("G_{V}(#)", z, (1 - stay) * z / (1 - stay * z), first),
    )
