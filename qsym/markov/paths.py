"""Single paths and single stays."""

from collections.abc import Sequence
from itertools import pairwise

import sympy

from qsym.algebra.conditions import merge
from qsym.algebra.names import function, name
from qsym.distributions import Derived, Distribution
from qsym.errors import ModelError
from qsym.formula import Derivation, Formula
from qsym.markov.model import ChainModel, Start
from qsym.markov.passage import Passage

ZERO = sympy.S.Zero


def path_probability(model: ChainModel, path: Sequence[int], start: Start | None) -> Formula:
    page = Derivation(
        "Probability of a path", merge(model.conditions(), start.conditions if start else ())
    )
    model.write_matrix(page)
    known = {}
    if start:
        known[name(f"q_{{{model.tags[path[0]]}}}(0)")] = start.law.get(path[0], ZERO)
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
    words = "V", "the holding time"
    passage = Passage(model, {i: sympy.S.One}, frozenset(model.moves[i]), (), *words)
    conditions, stay = passage.conditions, model.rows[i].get(i, ZERO)

    def stated(template: str, x: sympy.Symbol, value: sympy.Expr, reason: str) -> Formula:
        page = Derivation(f"Holding time in ${model.tags[i]}$", conditions)
        model.write_matrix(page)
        page.premise(function(template)(x), value, reason)
        return page.result()

    def sf(t: sympy.Symbol) -> Formula:
        if model.discrete:
            return stated("P(V > #)", t, stay**t, "The chain stays in each of the steps.")
        race = "The first of the exponential clocks to ring ends the stay, and their rates add."
        return stated("P(V > #)", t, sympy.exp(-model.leaving(i) * t), race)

    def pmf(n: sympy.Symbol) -> Formula:
        value = sympy.Piecewise((0, sympy.Eq(n, 0)), (stay ** (n - 1) * (1 - stay), True))
        return stated("P(V = #)", n, value, "The chain stays in all steps but the last.")

    if model.discrete:
        return Derived(*words, conditions, sf=sf, pmf=pmf, pgf=passage.transform)
    return Derived(*words, conditions, sf=sf, lst=passage.transform)
