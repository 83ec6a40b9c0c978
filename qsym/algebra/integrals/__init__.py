"""Integrals of the functions that laws are made of, with no search that could hang."""

from qsym.algebra.integrals.antiderivatives import antiderivative, exponential_terms
from qsym.algebra.integrals.definite import integrate, tail_integral

__all__ = ["antiderivative", "exponential_terms", "integrate", "tail_integral"]
