"""Repeat recorded calls on the reference solution, with numbers in place of the symbols."""

import math
import numbers
import operator
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from decimal import Decimal
from fractions import Fraction
from functools import cache
from itertools import product
from typing import Any

import sympy

from qsym.algebra.precise import value_at
from qsym.algebra.unknowns import UnknownDistribution
from qsym.errors import QsymError
from qsym.formula import Formula, symbols_of, value_of
from qsym.formula.calls import Call, Recordable, Tabulated, call_of
from qsym.reference import counterpart, design
from qsym.reference.value import NoReference, Value

ARITHMETIC = {"add", "sub", "mul", "truediv", "pow", "abs"}
_WITH_LABELS = {"CTMC", "DTMC", "TimeDependentDTMC", "Network", "Station", "PriorityQueue"}
"""In the arguments of these and their methods, a text such as "1" may be a name."""

Point = Mapping[Any, sympy.Expr]
"""Exact numbers for symbols, filed under `key`."""


def key(symbol: sympy.Symbol) -> Any:
    """Symbols that differ only in their assumptions are one to a user."""
    return symbol if symbol.is_Dummy else symbol.name


def reference_of(thing: Recordable) -> Any:
    """The reference solution of a model or a distribution that has numbers for all parameters."""
    if (call := call_of(thing)) is None:
        raise NoReference("It was not built from plain numbers and distributions.")
    return Replay().run(call)


@dataclass(frozen=True)
class Replay:
    """Runs calls at a point.

    Attributes:
        point: The values of the symbols.
        special: Handlers, by name, for calls that have no counterpart of their own.
    """

    point: Point = field(default_factory=dict)
    special: Mapping[str, Callable[["Replay", Call], Any]] = field(default_factory=dict)

    def at(self, values: Mapping[sympy.Symbol, sympy.Expr]) -> "Replay":
        """The same with other values for some symbols."""
        new = {key(x): self.substituted(value) for x, value in values.items()}
        return replace(self, point={**self.point, **new})

    def substituted(self, expr: sympy.Basic) -> sympy.Basic:
        known = (x for x in expr.free_symbols if key(x) in self.point)
        return expr.xreplace({x: self.point[key(x)] for x in known})

    def run(self, call: Call) -> Any:
        if call.name in self.special:
            return self.special[call.name](self, call)
        if call.target is None and call.name in ARITHMETIC:
            return _combined(getattr(operator, call.name), [*map(self.value, call.arguments)])
        if call.target is None:
            function = counterpart(call.name)
        elif call.name == "subs":
            return self.at(call.arguments[0]).run(call.target)
        elif (function := getattr(self.run(call.target), call.name, None)) is None:
            raise NoReference(f"There is no reference solution for {call.name}.")
        numerals = _root(call).name not in _WITH_LABELS
        keywords = {name: self.plain(x, numerals) for name, x in call.keywords.items()}
        return function(*self.plain(call.arguments, numerals), **keywords)

    def value(self, formula: Any) -> Value:
        """The reference value of a Formula. One that was typed in is its own reference."""
        call = call_of(formula)
        return Value(self.plain(formula), 0, "") if call is None else self.run(call)

    def plain(self, thing: Any, numerals: bool = True) -> Any:
        """An argument as the reference solution takes it."""
        if isinstance(thing, Call):
            return self.run(thing)
        if isinstance(thing, Tabulated):
            elsewhere = self.plain(thing.elsewhere) or _not_recorded
            return lambda x: self.plain(thing.values[x]) if x in thing.values else elsewhere(x)
        if isinstance(thing, sympy.Lambda):
            return _Function(thing.signature, self.substituted(thing).expr)
        if isinstance(thing, Formula):
            return self._number(value_of(thing))
        if isinstance(thing, sympy.logic.boolalg.Boolean) and not thing.is_Symbol:
            return None if thing.free_symbols else bool(thing)
        if isinstance(thing, sympy.Basic):
            return self._number(thing)
        if isinstance(thing, dict):
            return self._mapping(thing, numerals)
        if isinstance(thing, list | tuple | frozenset):
            return type(thing)(self.plain(x, numerals) for x in thing)
        if isinstance(thing, str) and numerals and thing.strip()[:1] in set("+-.0123456789"):
            return self.plain(Fraction(thing))
        if isinstance(thing, numbers.Real | Decimal) and not isinstance(thing, bool):
            number = float(thing)
            return thing if type(thing) is int else int(number) if number.is_integer() else number
        return thing

    def _mapping(self, given: dict[Any, Any], numerals: bool) -> dict[Any, Any]:
        found = {self.plain(x, numerals): self.plain(y, numerals) for x, y in given.items()}
        if len(found) < len(given):
            raise NoReference("Two keys of a mapping are equal at this point.")
        return found

    def _number(self, expr: sympy.Basic) -> int | float:
        value = self.substituted(expr)
        if value.free_symbols:
            names = ", ".join(sorted(map(str, value.free_symbols)))
            raise NoReference(f"It needs numbers for {names}.")
        return _real(value)


def _real(value: sympy.Basic) -> int | float:
    if value.is_Integer:
        return int(value)
    number = complex(value if value.is_Number else value_at(value))
    if number.imag or math.isnan(number.real):
        raise NoReference("An argument is not a real number.")
    return number.real


class _Function(sympy.Lambda):
    """A function that returns a plain number when it is called with one."""

    def __call__(self, x: Any) -> Any:
        if isinstance(x, int | float):
            return _real(self.expr.xreplace({self.variables[0]: sympy.Rational(x)}))
        return super().__call__(x)


def _not_recorded(x: Any) -> Any:
    raise NoReference(f"The given function was not recorded at {x!r}.")


def _root(call: Call) -> Call:
    return call if call.target is None else _root(call.target)


def _combined(operation: Callable[..., float], operands: list[Value]) -> Value:
    """Arithmetic on values. The error is the largest change within the operands' errors."""
    number = operation(*(x.number for x in operands))
    corners = product(*((x.number - x.error, x.number + x.error) for x in operands))
    change = max(abs(operation(*corner) - number) for corner in corners)
    rounding = 1e-8 * sum(abs(x.number) for x in operands) * (operation in _CANCELLING)
    if isinstance(number, complex) or not math.isfinite(change):
        raise NoReference("The arithmetic has no finite real value at this point.")
    leading = max(operands, key=lambda x: (x.simulated, bool(x.method)))
    return Value(number, change + rounding, leading.method, leading.simulated)


_CANCELLING = (operator.add, operator.sub)


def ingredients(thing: Any, stop: Callable[[Call], bool] = lambda _: False) -> Iterator[Any]:
    """A call, the calls that it builds on, and all their single arguments, up to each `stop`."""
    todo, seen = [thing], set()
    while todo:
        thing = todo.pop()
        if isinstance(thing, Call):
            if id(thing) not in seen:
                seen.add(id(thing))
                todo += [] if stop(thing) else [thing.keywords, thing.arguments, thing.target]
                yield thing
        elif isinstance(thing, Tabulated):
            todo += [thing.elsewhere, thing.values]
        elif isinstance(thing, dict):
            todo += thing.items()
        elif isinstance(thing, list | tuple | frozenset):
            todo += reversed(list(thing))
        else:
            yield thing
            todo += [call] if (call := call_of(thing)) else []


def symbols_in_call(thing: Any) -> dict[Any, sympy.Symbol]:
    """The symbols that a call needs values for, filed under `key`."""
    found: dict[Any, sympy.Symbol] = {}
    for part in ingredients(thing, stop=lambda call: call.name in ("subs", *design.ELIMINATING)):
        if isinstance(part, Call) and part.name == "subs":
            bound = set(map(key, part.arguments[0]))
            found |= {k: x for k, x in symbols_in_call(part.target).items() if k not in bound}
            found |= symbols_in_call(list(part.arguments[0].values()))
        elif isinstance(part, Call) and part.name in design.ELIMINATING:
            inside = symbols_in_call([part.arguments, part.keywords])
            found |= {k: x for k, x in inside.items() if k != key(part.arguments[1])}
        elif isinstance(part, Call) and part.name == "General":
            found |= symbols_in_call(general_of(part)[0].moment(1))
        elif isinstance(part, sympy.Basic | Formula):
            symbols = part.free_symbols if isinstance(part, sympy.Basic) else ()
            if isinstance(part, Formula) and call_of(part) is None:
                symbols = symbols_of(part)
            found |= {key(x): x for x in sorted(symbols, key=str)}
    return found


def design_answer(replay: Replay, call: Call, claimed: float | None) -> Value:
    """Put a design question to the reference solution. Its search starts at `claimed`."""
    formula, x, *rest = call.arguments

    @cache
    def curve(place: float) -> Value:
        moved = replay.at({x: sympy.Rational(place)})
        own = {y: moved.point[key(y)] for y in symbols_of(formula) if key(y) in moved.point}
        try:
            formula.subs(own)
        except QsymError as error:
            raise NoReference("The place is outside the formula's conditions.") from error
        return moved.value(formula)

    start = claimed if call.name in design.ELIMINATING else replay.plain(x)
    if start is None:
        raise NoReference("The answer to a design question is checked only on its own.")
    named = {name: replay.plain(value) for name, value in call.keywords.items()}
    question = design.Curve(curve, whole=bool(x.is_integer))
    return getattr(question, call.name)(start, *replay.plain(rest), **named)


def general_of(call: Call) -> tuple[UnknownDistribution, bool]:
    """The distribution that a call of `General` declares, and whether it is a count."""
    name, mean, is_count = call.arguments
    return UnknownDistribution.called(name, mean), is_count
