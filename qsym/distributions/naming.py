"""Moved."""

from qsym.distributions.base import TITLES  # noqa: F401  # moved
