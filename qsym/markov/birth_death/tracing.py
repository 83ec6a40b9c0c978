"""A plain Python function of the state, ``if``, ``min`` and ``max`` included, as an expression.

The function is called with a stand-in for the state that records its arithmetic. Where Python asks
whether a comparison is true, the call is made once for each answer, and the outcomes become cases.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

import sympy

from qsym.algebra.exact import exact
from qsym.algebra.region import decide

MAX_CASES = 64
_UFUNCS: dict[str, Callable[..., Any]] = {
    **{name: getattr(sympy, name) for name in ("exp", "log", "sqrt", "floor", "tanh")},
    **{"minimum": sympy.Min, "maximum": sympy.Max, "ceil": sympy.ceiling, "power": operator.pow},
    **{"add": operator.add, "subtract": operator.sub, "multiply": operator.mul},
    **{"divide": operator.truediv, "less": sympy.Lt, "less_equal": sympy.Le},
    **{"greater": sympy.Gt, "greater_equal": sympy.Ge, "equal": sympy.Eq, "not_equal": sympy.Ne},
}
"""NumPy's functions, which its scalars also use for their operators."""


def _item(value: Any) -> Any:
    return value.item() if hasattr(value, "item") else value


class _Run:
    """One call: the answers to give, and the questions that were asked."""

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
        if len(self.asked) > MAX_CASES:
            raise TypeError("it loops over the state")
        self.asked.append(question)
        if len(self.answers) < len(self.asked):
            self.answers.append(True)
        return self.answers[len(self.asked) - 1]


def _lifted(operation: Callable[[Any, Any], Any], swap: bool = False) -> Any:
    def method(self: _State, other: Any) -> _State:
        sides = self.number(), other.number() if isinstance(other, _State) else exact(other)
        return type(self)(operation(*(sides[::-1] if swap else sides)), self.run)

    return method


def _logical(operation: Callable[[Any, Any], Any]) -> Any:
    return lambda self, other: operation(bool(self), bool(other))


class _State:
    """An expression in the state, or a comparison of two."""

    def __init__(self, expr: sympy.Basic, run: _Run) -> None:
        self.expr, self.run = expr, run

    def number(self) -> sympy.Expr:
        return self.expr if isinstance(self.expr, sympy.Expr) else sympy.Integer(bool(self))

    def __bool__(self) -> bool:
        is_number = isinstance(self.expr, sympy.Expr)
        return self.run.answer(sympy.Ne(self.expr, 0) if is_number else self.expr)

    def __index__(self) -> int:
        """As an index into a list, it takes each of its values in turn, if they are few."""
        number = self.number()
        lowest = next((i for i in (0, -1, -MAX_CASES) if self.run.knows(number >= i)), None)
        if lowest is None or not (number.is_integer and self.run.knows(number < MAX_CASES)):
            raise TypeError("an index into a list has no bound; write min(n, ...)")
        values = range(lowest, MAX_CASES)
        return next(
            i for i in values if self.run.knows(number < i + 1) or self.run.answer(number <= i)
        )

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or options or ufunc.__name__ not in _UFUNCS:
            return NotImplemented
        sides = (x.number() if isinstance(x, _State) else exact(_item(x)) for x in inputs)
        return type(self)(_UFUNCS[ufunc.__name__](*sides), self.run)

    def __neg__(self) -> _State:
        return type(self)(-self.number(), self.run)

    def __abs__(self) -> _State:
        return type(self)(abs(self.number()), self.run)

    def __floor__(self) -> _State:
        return type(self)(sympy.floor(self.number()), self.run)

    def __ceil__(self) -> _State:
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


class _OpenState(_State):
    """One that SymPy's functions accept, and that is an ordinary expression from there on."""

    def _sympy_(self) -> sympy.Basic:
        return self.expr


STAND_INS = (_State, _OpenState)


def traced(function: Callable[[Any], Any], n: sympy.Symbol, kind: type[_State]) -> sympy.Expr:
    """It raises whatever the function raises on such a stand-in."""
    cases: list[tuple[sympy.Expr, sympy.Basic]] = []
    answers: list[bool] = []
    while len(cases) < MAX_CASES:
        run = _Run(answers)
        value = function(kind(n, run))
        value = value.number() if isinstance(value, _State) else exact(value, "a rate")
        cases.append(
            (value, sympy.And(*(q for q, yes in zip(run.asked, answers, strict=True) if yes)))
        )
        while answers and not answers[-1]:
            answers.pop()
        if not answers:
            return sympy.Piecewise(*cases)
        answers[-1] = False
    raise TypeError(f"it has more than {MAX_CASES} cases")
