"""Sliders over a formula's parameters."""

from collections.abc import Mapping
from typing import Any

import sympy

from qsym.algebra.conditions import relations
from qsym.algebra.exact import exact, find_symbol
from qsym.algebra.region import points
from qsym.algebra.text import RELATIONS, text
from qsym.errors import ModelError, QsymError
from qsym.formula import Formula, conditions_of, formula_of, parts_of, symbols_of
from qsym.formula.kinds import SIGNS
from qsym.plots.canvas import extra


def sliders(
    formula: Formula, ranges: Mapping[Any, tuple[Any, Any]] | None = None, **named: Any
) -> Any:
    """A notebook widget: a slider for each symbol, and the value or the condition that fails.

    ``sliders(wait, lam=(0, 10), c=(1, 20))`` sets ranges; other symbols get a default range.
    """
    widgets = extra("ipywidgets")
    formula = formula_of(formula)
    symbols = sorted(symbols_of(formula), key=str)
    if not symbols:
        raise ModelError("Sliders need a formula with symbols, and this one is a number.")
    given = {**(ranges or {}), **named}
    spans = {find_symbol(key, symbols): _checked(key, span) for key, span in given.items()}
    region = relations(conditions_of(formula))
    within = [c for x, (a, b) in spans.items() for c in (x >= a, x <= b)]
    start = next(points(symbols, [*region, *within], style="simple"), {})
    controls = [_slider(widgets, x, spans.get(x), start.get(x)) for x in symbols]
    function = formula.compile(*symbols)
    readout = widgets.Label()
    named_as = "value" if parts_of(formula).name is None else text(parts_of(formula).name)
    sign = RELATIONS[SIGNS[formula.kind]]

    def update(_: Any = None) -> None:
        try:
            readout.value = f"{named_as} {sign} {function(*(c.value for c in controls)):.6g}"
        except QsymError as error:
            readout.value = str(error)

    for control in controls:
        control.observe(update, "value")
    update()
    return widgets.VBox([*controls, readout])


def _checked(key: Any, span: Any) -> tuple[sympy.Expr, sympy.Expr]:
    if isinstance(span, tuple | list) and len(span) == 2:
        low, high = (exact(end, "an end of a range") for end in span)
        if all(end.is_number and end.is_real for end in (low, high)) and low < high:
            return low, high
    raise ModelError(f"The range of {key} must be two increasing numbers, not {span!r}.")


def _slider(widgets: Any, x: sympy.Symbol, span: tuple[Any, Any] | None, start: Any) -> Any:
    usual = 1 if start is None else float(start)
    least, reach = (1, 10) if x.is_integer else (0, 4)
    low, high = map(float, span or (least, reach * (usual or 1)))
    if x.is_integer:
        return widgets.IntSlider(int(usual), min=int(low), max=int(high), description=text(x))
    step = (high - low) / 200
    return widgets.FloatSlider(
        usual, min=low, max=high, step=step, description=text(x), readout_format=".4g"
    )
