"""The door for rates: a function, a constant or a list becomes an expression in the state."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence, Set
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import Any

import sympy

from qsym.algebra.conditions import Conditions
from qsym.algebra.exact import exact
from qsym.algebra.precise import Number, Point, value_at
from qsym.algebra.special import Array, Floats, Special
from qsym.algebra.sums.terms import at
from qsym.errors import ModelError, QsymError, TooLarge
from qsym.formula import inherited_from
from qsym.markov.birth_death.tracing import STAND_INS, traced

MAX_LISTED = 5_000
_AS_CASES = 8


class Listed(Special):
    """The entry of a list at a place, counted from 0. Outside the list it is 0."""

    def __new__(cls, values: Any, place: sympy.Expr) -> Any:
        if place.is_Integer:
            return values[place] if 0 <= place < len(values) else sympy.S.Zero
        return super().__new__(cls, values, place)

    def ball(self, at: Point) -> Number:
        values, place = self.args
        return at(Listed(values, sympy.Integer(at.integer(place))))

    def kernel(self, at: Floats) -> tuple[Array, Array] | None:
        import numpy as np

        values, error = at.stack([*self.args[0], sympy.S.Zero])
        place = np.asarray(at(self.args[1]), dtype=int)
        place = np.where((place >= 0) & (place < len(self.args[0])), place, -1)
        return values[place] if values.ndim == 1 else values[np.arange(len(values)), place], error

    def notation(self) -> tuple[Any, ...]:
        values, place = self.args
        return "(#, #, #, ..., #)_{#}", *values[:3], values[-1], place


def is_list(rates: Any) -> bool:
    array = getattr(rates, "ndim", 0) == 1
    return array or isinstance(rates, Sequence | sympy.Tuple) and not isinstance(rates, str)


def listed(rates: Sequence[Any], n: sympy.Symbol, first: int, what: str) -> sympy.Expr:
    """The rates of the states `first`, `first` + 1, ...; in any other state the rate is 0."""
    if len(rates) > MAX_LISTED:
        raise TooLarge(
            f"{len(rates):,} {what} rates are past the limit of {MAX_LISTED:,} in a list."
        )
    values = [exact(rate, f"the {what} rate in state {i}") for i, rate in enumerate(rates, first)]
    ends = [i for i, value in enumerate(values) if values[i + 1 : i + 2] != [value]]
    if len(ends) > _AS_CASES:
        return Listed(values, n - first)
    return sympy.Piecewise(*((values[i], n <= i + first) for i in ends), (0, True))


def rate_expression(
    rate: Any, n: sympy.Symbol, first: int, capacity: sympy.Expr, what: str
) -> sympy.Expr:
    """A function's expression is accepted only if it agrees with the function in many states."""
    if isinstance(rate, Mapping):
        raise ModelError(f"Give the {what} rates as a function of the state or as a list.")
    if not callable(rate) or isinstance(rate, sympy.Expr) and not isinstance(rate, sympy.Lambda):
        constant = exact(rate, f"the {what} rate")
        if any(x.name == "n" for x in constant.free_symbols):
            raise ModelError(
                f"The {what} rate {constant} has a symbol n, which is not the state. "
                "Give a function, as in lambda n: lam / (n + 1)."
            )
        return constant
    states = [i for i in _trial_states(rate) if i >= first and (i > capacity) is not sympy.true]
    trouble = "it gives other values for a symbol than for numbers"
    readers: list[Callable[[], Any]] = [partial(traced, rate, n, kind) for kind in STAND_INS]
    for read in (*readers, lambda: exact(rate(n), f"the {what} rate")):
        try:
            expr = read()
        except Exception as error:
            trouble = str(error).splitlines()[0].rstrip(".") if str(error) else repr(error)
        else:
            if all(_agrees(rate, expr, n, state) for state in states):
                return expr
    if capacity.is_Integer and capacity <= MAX_LISTED:
        return listed(list(_tabulated(rate, first, int(capacity), what)), n, first, what)
    raise ModelError(
        f"The {what} rate cannot be read as a formula in the state ({trouble}). Write it with "
        "arithmetic, min, max, if and SymPy's functions (sympy.exp, not math.exp), or give a "
        f"capacity of at most {MAX_LISTED:,}, up to which it is then tabulated."
    )


def inherited(rate: Any) -> Conditions:
    """The conditions of the Formulas that a rate is made of."""
    values = list(rate) if is_list(rate) else [rate]
    if callable(rate):
        for state in _trial_states(rate):
            with suppress(Exception):
                values.append(rate(state))
    return inherited_from(*values)


def _trial_states(function: Any) -> list[int]:
    """The first states, some far ones, and those near any whole number that the function uses."""
    constants: list[Any] = []
    if inspect.isfunction(function):
        outer = inspect.getclosurevars(function)
        constants += [*function.__code__.co_consts, *(function.__defaults__ or ())]
        constants += [*outer.nonlocals.values(), *outer.globals.values()]
    groups = (c if isinstance(c, tuple | Set | Mapping) else (c,) for c in constants)
    flat = (x for group in groups for x in islice(group, 50))
    near = {x + i for x in flat if type(x) is int and abs(x) <= 10**5 for i in (-1, 0, 1)}
    return sorted({*range(13), 20, 50, 100, *near})


def _agrees(function: Callable[[Any], Any], expr: sympy.Expr, n: sympy.Symbol, state: int) -> bool:
    try:
        given = exact(function(sympy.Integer(state)))
    except TypeError:
        return True
    except (ArithmeticError, LookupError, ValueError):
        return False
    read = at(expr, n, state)
    if given == read:
        return True
    symbols = sorted(given.free_symbols | read.free_symbols, key=str)
    point = {x: sympy.Integer(sympy.prime(i + 3)) for i, x in enumerate(symbols)}
    with suppress(QsymError):
        a, b = value_at(given, point), value_at(read, point)
        return bool(abs(a - b) <= 1e-12 * (abs(a) + abs(b) + 1e-3))
    return True


def _tabulated(function: Callable[[Any], Any], first: int, last: int, what: str) -> Iterator[Any]:
    for state in range(first, last + 1):
        try:
            yield function(state)
        except Exception as error:
            if state < last or first:
                raise ModelError(f"The {what} rate fails in state {state}: {error!r}.") from error
