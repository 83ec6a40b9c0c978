"""Quantiles."""

from __future__ import annotations

from typing import TYPE_CHECKING

import sympy

from qsym.errors import NoClosedForm
from qsym.formula import Formula

if TYPE_CHECKING:
    from qsym.distributions.base import Distribution


def quantile(law: Distribution, p: sympy.Symbol) -> Formula:
    raise NoClosedForm(f"No quantiles of {law._subject} are known.")
