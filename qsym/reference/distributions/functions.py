"""A function that the user gave, as a `sympy.Lambda`, evaluated in doubles or with many digits."""

from collections.abc import Callable
from typing import Any

import mpmath
import numpy as np
import sympy

from qsym.reference.value import NoReference

_FAILURES = (ArithmeticError, AttributeError, NameError, NotImplementedError, TypeError, ValueError)


class UserFunction:
    """Its decimals are read as exact, so that terms which should cancel do."""

    def __init__(self, function: sympy.Lambda) -> None:
        (self.variable,) = function.variables
        decimals = function.expr.atoms(sympy.Float)
        self.expr = function.expr.xreplace({x: sympy.Rational(repr(float(x))) for x in decimals})
        if self.expr.has(sympy.Integral, sympy.Sum, sympy.DiracDelta):
            raise NoReference("The given function is not written in closed form.")
        # A context of its own leaves the precision of other threads alone.
        self.context = mpmath.MPContext()
        self.context.dps = 60
        names = {
            name: getattr(self.context, name) for name in dir(mpmath) if name in dir(self.context)
        }
        self._precise = _guarded(sympy.lambdify, self.variable, self.expr, [names, "mpmath"])
        self._double = _guarded(sympy.lambdify, self.variable, self.expr, ["scipy", "numpy"])

    def __call__(self, x: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return _guarded(lambda: np.broadcast_to(self._double(x), x.shape).astype(x.dtype))

    def precisely(self, x: Any) -> Any:
        """The value at the precision of `context`."""
        return _guarded(lambda: self.context.convert(self._precise(self.context.convert(x))))


def _guarded(function: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return function(*arguments)
    except (*_FAILURES, mpmath.libmp.NoConvergence) as error:
        raise NoReference("The given function cannot be evaluated numerically.") from error
