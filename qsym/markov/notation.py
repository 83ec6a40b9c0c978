"""The notation for the equation of a general state, where a chain is too large to spell out."""

import sympy

from qsym.algebra.names import function, name
from qsym.markov.model import ChainModel

ANY, OTHER = name("{i}"), name("{j}")


def of_state(letter: str, state: sympy.Expr = ANY) -> sympy.Expr:
    return function(letter + "_{#}")(state)


def transition(model: ChainModel, source: sympy.Expr, target: sympy.Expr) -> sympy.Expr:
    return function("p_{#,#}" if model.discrete else "q_{#,#}")(source, target)


def outflow(model: ChainModel, state: sympy.Expr) -> sympy.Expr:
    return sympy.S.One if model.discrete else of_state("nu", state)


def summed(states: sympy.Expr, term: sympy.Expr) -> sympy.Expr:
    return function("Sum_{#} #")(states, term)


def stationary_sum(weight: sympy.Expr = sympy.S.One, where: str = "") -> sympy.Expr:
    """Σ weight·π_i, over all states or over those `where` something holds."""
    return summed(name(where) if where else ANY, weight * of_state("pi"))
