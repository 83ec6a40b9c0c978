"""The roots of an equation that is no polynomial."""

from typing import Any

from qsym.errors import NoClosedForm


def tracked(roots: Any, at: Any) -> Any:
    raise NoClosedForm("Only the roots of a polynomial can be evaluated.")
