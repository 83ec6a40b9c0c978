"""Exact linear systems, solved on FLINT's integers and polynomials."""

from qsym.algebra.linear.elimination import BUDGET, Singular
from qsym.algebra.linear.systems import NullVector, solve, solve_sparse

__all__ = ["BUDGET", "NullVector", "Singular", "solve", "solve_sparse"]
