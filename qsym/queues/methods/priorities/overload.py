"""A result in Cobham's form that also accepts values that overload the lower classes.

Its `conditions` are those of its `expr`. Outside them, `subs` and `compile` use another formula,
and the display says so.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from qsym.algebra.conditions import Conditions
from qsym.algebra.region import Values
from qsym.errors import UnstableError
from qsym.formula import Formula, abbreviations_of, conditions_of, parameters_of, with_values
from qsym.formula.render.page import Page, Paragraph
from qsym.formula.substitution import read_values


def with_overload(formula: Formula, wider: Callable[[], Formula]) -> Formula:
    """`wider` derives the same measure without the condition that the total load is below 1."""
    if not any(condition.stability for condition in conditions_of(formula)):
        return formula
    result = _TwoForms.__new__(_TwoForms)
    vars(result).update(vars(formula), _wider=wider)
    return result


class _TwoForms(Formula):
    _wider: Callable[[], Formula]

    def subs(self, values: Any = None, value: Any = None, /, **named: Any) -> Formula:
        """Substitute values. If they overload the server, the result is derived for that case."""
        given = read_values(
            parameters_of(self), values, value, named, lambda: abbreviations_of(self)
        )
        wider = partial(_at, self._wider, *given)
        try:
            return with_overload(with_values(self, *given), wider)
        except UnstableError:
            return wider()

    def compile(self, *symbols_or_names: Any, invalid: str = "raise") -> Callable[..., Any]:
        """A fast function that holds wherever the class itself has a steady state."""
        return self._wider().compile(*symbols_or_names, invalid=invalid)

    def _widest(self) -> Formula:
        return self._wider()

    def _page(self) -> Page:
        beyond = "At a higher load, subs and compile use the formula of overload=True."
        return [*super()._page(), Paragraph(beyond)]

    def __copy__(self) -> Formula:
        return with_overload(super().__copy__(), self._wider)

    def __reduce__(self) -> tuple[Any, ...]:
        return with_overload, (super().__copy__(), self._wider)


def _at(wider: Callable[[], Formula], given: Values, inherited: Conditions) -> Formula:
    return with_values(wider(), given, inherited)
