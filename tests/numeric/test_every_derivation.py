"""Every derivation's compiled function against its 50-digit value.

Set QSYM_POINTS for a longer run.
"""

import os

import pytest
from sympy.core.function import AppliedUndef

import qsym as q
from qsym.formula import value_of
from tests.catalogue import each_result
from tests.numeric.accuracy import assert_right, hard_points

POINTS = int(os.environ.get("QSYM_POINTS", "4"))


@each_result
def test_compiled_function_has_ten_digits(derive):
    formula = derive()
    if value_of(formula).has(AppliedUndef):
        with pytest.raises(q.NoClosedForm, match="no numerical value"):
            formula.compile()
    else:
        symbols, points = hard_points(formula, POINTS)
        assert points
        assert_right(formula, symbols, points)
