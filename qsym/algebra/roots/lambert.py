"""The equation y = e^(ay + b), solved by Lambert's W function.

Multiplying by −a·e^(−ay) gives the form w·e^w = c, with w = −ay and c = −a·e^b.
"""

from typing import NamedTuple

import sympy

from qsym.algebra.rational import cancel


class LambertForm(NamedTuple):
    """The `slope` a and the `argument` c."""

    slope: sympy.Expr
    argument: sympy.Expr

    @property
    def root(self) -> sympy.Expr:
        """The root on the principal branch. If there are two real roots, it is the smaller."""
        return -sympy.LambertW(self.argument) / self.slope


def lambert_form(image: sympy.Expr, y: sympy.Symbol) -> LambertForm | None:
    """The form of y = image, or None unless the image is the exponential of a line in y."""
    if not isinstance(image, sympy.exp) or (slope := cancel(image.args[0].diff(y))).has(y):
        return None
    return LambertForm(slope, -slope * image.subs(y, 0))
