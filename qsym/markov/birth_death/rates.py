"""The rates that users give: a function, a constant or a list becomes an expression in the state.

A Python function is traced: it is called with a placeholder for the state that records its
arithmetic. Where the function tests a comparison, as ``if``, ``min`` and ``max`` do, it is called
once for each answer, and the outcomes become the cases of a `Piecewise`.
"""

from __future__ import annotations

import inspect
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence, Set
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import Any

import sympy

from qsym.algebra.arithmetic import Number
from qsym.algebra.conditions import Conditions
from qsym.algebra.exact import exact
from qsym.algebra.precise import Point, value_at
from qsym.algebra.region import decide
from qsym.algebra.special import Array, Floats, Special
from qsym.algebra.sums.terms import at
from qsym.errors import ModelError, QsymError, TooLarge
from qsym.formula import inherited_from

MAX_LISTED = 5_000
_AS_CASES = 8
_MAX_CASES = 64
_UFUNCS: dict[str, Callable[..., Any]] = {
    **{name: getattr(sympy, name) for name in ("exp", "log", "sqrt", "floor", "tanh")},
    **{"minimum": sympy.Min, "maximum": sympy.Max, "ceil": sympy.ceiling, "power": operator.pow},
    **{"add": operator.add, "subtract": operator.sub, "multiply": operator.mul},
    **{"divide": operator.truediv, "less": sympy.Lt, "less_equal": sympy.Le},
    **{"greater": sympy.Gt, "greater_equal": sympy.Ge, "equal": sympy.Eq, "not_equal": sympy.Ne},
}
"""NumPy's functions, which its scalars also use for their operators."""


class ListedRate(Special):
    """The entry of a list at a place, counted from 0. Outside the list it is 0."""

    def __new__(cls, values: Any, place: sympy.Expr) -> Any:
        if place.is_Integer:
            return values[place] if 0 <= place < len(values) else sympy.S.Zero
        return super().__new__(cls, values, place)

    def eval_arb(self, at: Point) -> Number:
        values, place = self.args
        return at(ListedRate(values, sympy.Integer(at.integer(place))))

    def eval_float(self, at: Floats) -> tuple[Array, Array] | None:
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
        return ListedRate(values, n - first)
    return sympy.Piecewise(*((values[i], n <= i + first) for i in ends), (0, True))


def rate_expression(
    rate: Any, n: sympy.Symbol, first: int, capacity: sympy.Expr, what: str
) -> sympy.Expr:
    """The rate as an expression in n, which must agree with a given function in many states."""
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
    readers: list[Callable[[], Any]] = [partial(_traced, rate, n, kind) for kind in _PLACEHOLDERS]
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


def _item(value: Any) -> Any:
    return value.item() if hasattr(value, "item") else value


class _Trace:
    """One call of the function: the answers to give, and the comparisons that it asked about."""

    def __init__(self, answers: list[bool]) -> None:
        self.answers = answers
        self.asked: list[sympy.Basic] = []

    def knows(self, question: sympy.Basic) -> bool | None:
        so_far = [q if yes else ~q for q, yes in zip(self.asked, self.answers, strict=False)]
        return decide(question, so_far)

    def answer(self, question: sympy.Basic) -> bool:
        known = self.knows(question)
        if known is not None:
            return known
        if len(self.asked) > _MAX_CASES:
            raise TypeError("it loops over the state")
        self.asked.append(question)
        if len(self.answers) < len(self.asked):
            self.answers.append(True)
        return self.answers[len(self.asked) - 1]


def _lifted(operation: Callable[[Any, Any], Any], swap: bool = False) -> Any:
    def method(self: _Placeholder, other: Any) -> _Placeholder:
        sides = self.number(), other.number() if isinstance(other, _Placeholder) else exact(other)
        return type(self)(operation(*(sides[::-1] if swap else sides)), self.run)

    return method


def _logical(operation: Callable[[Any, Any], Any]) -> Any:
    return lambda self, other: operation(bool(self), bool(other))


class _Placeholder:
    """An expression in the state, or a comparison of two."""

    def __init__(self, expr: sympy.Basic, run: _Trace) -> None:
        self.expr, self.run = expr, run

    def number(self) -> sympy.Expr:
        return self.expr if isinstance(self.expr, sympy.Expr) else sympy.Integer(bool(self))

    def __bool__(self) -> bool:
        is_number = isinstance(self.expr, sympy.Expr)
        return self.run.answer(sympy.Ne(self.expr, 0) if is_number else self.expr)

    def __index__(self) -> int:
        """As an index into a list, it takes each of its values in turn, if they are few."""
        number = self.number()
        lowest = next((i for i in (0, -1, -_MAX_CASES) if self.run.knows(number >= i)), None)
        if lowest is None or not (number.is_integer and self.run.knows(number < _MAX_CASES)):
            raise TypeError("an index into a list has no bound; write min(n, ...)")
        values = range(lowest, _MAX_CASES)
        return next(
            i for i in values if self.run.knows(number < i + 1) or self.run.answer(number <= i)
        )

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or options or ufunc.__name__ not in _UFUNCS:
            return NotImplemented
        sides = (x.number() if isinstance(x, _Placeholder) else exact(_item(x)) for x in inputs)
        return type(self)(_UFUNCS[ufunc.__name__](*sides), self.run)

    def __neg__(self) -> _Placeholder:
        return type(self)(-self.number(), self.run)

    def __abs__(self) -> _Placeholder:
        return type(self)(abs(self.number()), self.run)

    def __floor__(self) -> _Placeholder:
        return type(self)(sympy.floor(self.number()), self.run)

    def __ceil__(self) -> _Placeholder:
        return type(self)(sympy.ceiling(self.number()), self.run)

    __add__, __radd__ = _lifted(operator.add), _lifted(operator.add, swap=True)
    __sub__, __rsub__ = _lifted(operator.sub), _lifted(operator.sub, swap=True)
    __mul__, __rmul__ = _lifted(operator.mul), _lifted(operator.mul, swap=True)
    __truediv__, __rtruediv__ = _lifted(operator.truediv), _lifted(operator.truediv, swap=True)
    __pow__, __rpow__ = _lifted(operator.pow), _lifted(operator.pow, swap=True)
    __floordiv__, __mod__ = _lifted(operator.floordiv), _lifted(operator.mod)
    __lt__, __le__, __gt__, __ge__ = map(_lifted, (sympy.Lt, sympy.Le, sympy.Gt, sympy.Ge))
    __eq__, __ne__ = _lifted(sympy.Eq), _lifted(sympy.Ne)
    __and__, __or__ = _logical(operator.and_), _logical(operator.or_)


class _OpenPlaceholder(_Placeholder):
    """A placeholder that SymPy's functions accept; their result is an ordinary expression."""

    def _sympy_(self) -> sympy.Basic:
        return self.expr


_PLACEHOLDERS = (_Placeholder, _OpenPlaceholder)


def _traced(
    function: Callable[[Any], Any], n: sympy.Symbol, kind: type[_Placeholder]
) -> sympy.Expr:
    """The function as an expression. An error that it raises on the placeholder is passed on."""
    cases: list[tuple[sympy.Expr, sympy.Basic]] = []
    answers: list[bool] = []
    while len(cases) < _MAX_CASES:
        run = _Trace(answers)
        value = function(kind(n, run))
        value = value.number() if isinstance(value, _Placeholder) else exact(value, "a rate")
        cases.append(
            (value, sympy.And(*(q for q, yes in zip(run.asked, answers, strict=True) if yes)))
        )
        while answers and not answers[-1]:
            answers.pop()
        if not answers:
            return sympy.Piecewise(*cases)
        answers[-1] = False
    raise TypeError(f"it has more than {_MAX_CASES} cases")
