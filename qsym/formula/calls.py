"""A record of how a model was built and how a result was asked for.

The record holds the user's own arguments, before any method has touched them. `Formula.verify`
repeats the same calls on the reference solution.
"""

import copy
import inspect
import numbers
import pickle
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Set
from contextlib import suppress
from dataclasses import dataclass, field
from functools import wraps
from typing import Any, TypeVar

import sympy

MAX_ENTRIES = 20_000
"""An argument with more entries is not recorded, so its results have no reference solution."""
_OPERATORS = ("__getitem__", "__add__", "__radd__", "__mul__", "__rmul__", "__truediv__")

_Thing = TypeVar("_Thing")


@dataclass(frozen=True, eq=False)
class Call:
    """``target.name(*arguments, **keywords)``; with no target, a public class or function."""

    target: "Call | None"
    name: str
    arguments: tuple[Any, ...] = ()
    keywords: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Tabulated:
    """The values that a user's function had when it was given, and a formula for any others."""

    values: Mapping[Any, Any]
    elsewhere: sympy.Lambda | None = None


class Recordable:
    """A model or a result that can carry the call that gave it."""

    _call: Call | None = None
    _matched: Collection[str] = ()
    """Of a fit, the measures that it shares with its original.

    Only these are recorded as measures of the fit. Otherwise it is the distribution that it is.
    """
    _fit_call: Call | None = None

    def __init_subclass__(cls) -> None:
        """A method that overrides a recorded one is recorded too."""
        super().__init_subclass__()
        for name, member in list(vars(cls).items()):
            if inspect.isfunction(member) and _is_recorded(getattr(super(cls, cls), name, None)):
                setattr(cls, name, _recorded_method(name, member))

    def _plain_arguments(self, given: dict[str, Any]) -> dict[str, Any]:
        """Replacements, by name, for those arguments of the constructor that are not plain data."""
        return {}

    def _tabulated(self, function: Callable[..., Any]) -> Any:
        """A replacement for a function that was passed to a method."""
        return function


class _NotPlain(Exception):  # noqa: N818 - it never leaves this module
    pass


def tabulated(
    function: Callable[[Any], Any], arguments: Collection[Any], elsewhere: Any = None
) -> Any:
    """A user's function by its values, so that a later change to its variables does not count."""
    if len(arguments) > MAX_ENTRIES:
        return function
    values = {}
    for x in arguments:
        with suppress(Exception):  # The function need not be defined where the model never asks.
            values[x] = function(x)
    return Tabulated(values, elsewhere)


def call_of(thing: Any) -> Call | None:
    """The call that gave a thing. A call stands for its own result."""
    if isinstance(thing, Call):
        return thing
    return thing._call if isinstance(thing, Recordable) else None


def is_function(thing: Any) -> bool:
    """Whether it is a Python function or the like, as opposed to a SymPy object."""
    return callable(thing) and not isinstance(thing, sympy.Basic)


def _is_picklable(thing: Any) -> bool:
    """A label of the user's must not keep a result from being pickled."""
    try:
        pickle.dumps(thing)
    except (pickle.PicklingError, AttributeError, TypeError):
        return False
    return True


def is_plain(argument: Any) -> bool:
    """Whether it can be recorded as it is."""
    return recording(None, "", argument) is not None


def recording(target: Call | None, name: str, /, *arguments: Any, **keywords: Any) -> Call | None:
    """The call with copies of its arguments, or None if one of them is not plain data."""
    try:
        return Call(target, name, _frozen(arguments), _frozen(keywords))
    except _NotPlain:
        return None


def _frozen(thing: Any) -> Any:
    if isinstance(thing, Recordable):
        if hasattr(thing, "_sympy_"):
            return thing
        if thing._call is None:
            raise _NotPlain
        return thing._call
    if isinstance(thing, Tabulated):
        return Tabulated(_frozen(thing.values), thing.elsewhere)
    if isinstance(thing, sympy.MatrixBase):
        return _frozen(thing.tolist())
    if isinstance(thing, numbers.Real) and not isinstance(thing, numbers.Rational | sympy.Basic):
        return float(str(thing))  # A float32 means the decimal that it prints as.
    if isinstance(thing, str | int | sympy.Basic | None) and not isinstance(thing, sympy.Tuple):
        return thing
    if isinstance(thing, Iterable):
        return _frozen_collection(thing)
    if callable(thing) or not isinstance(thing, Hashable) or not _is_picklable(thing):
        raise _NotPlain
    return thing


def _frozen_collection(thing: Any) -> Any:
    is_array = type(thing).__name__ == "ndarray" and thing.ndim > 0
    known = isinstance(thing, Mapping | Set | list | tuple | range | sympy.Tuple)
    if not (known or is_array) or (thing.size if is_array else len(thing)) > MAX_ENTRIES:
        raise _NotPlain
    if isinstance(thing, Mapping):
        if hasattr(thing, "shape"):  # A sparse matrix.
            raise _NotPlain
        return {_frozen(key): _frozen(value) for key, value in thing.items()}
    kind = frozenset if isinstance(thing, Set) else tuple if isinstance(thing, tuple) else list
    return kind(map(_frozen, thing))


def marked(result: Any, call: Call | None) -> Any:
    """A copy of a result that carries this call. The result itself may be shared by a cache."""
    if call is None:
        return result
    if isinstance(result, tuple) and result and all(isinstance(x, Recordable) for x in result):
        entries = [marked(x, Call(call, "__getitem__", (i,))) for i, x in enumerate(result)]
        return tuple.__new__(type(result), entries)
    if not isinstance(result, Recordable):
        return result
    if hasattr(result, "__copy__"):
        twin = copy.copy(result)
    else:
        twin = object.__new__(type(result))
        vars(twin).update(vars(result))
    vars(twin)["_fit_call" if result._matched else "_call"] = call
    return twin


def recorded(thing: _Thing) -> _Thing:
    """Decorate a public function, or a class whose public methods are to be recorded.

    A method named `subs` records itself, since only it knows which symbols its arguments mean.
    """
    if not isinstance(thing, type):
        return _recorded_function(thing)
    for name, member in list(vars(thing).items()):
        public = name in _OPERATORS or not name.startswith("_") and name != "subs"
        if public and inspect.isfunction(member):
            setattr(thing, name, _recorded_method(name, member))
    return thing


def constructed(kind: _Thing) -> _Thing:
    """Decorate a public class whose constructor has a counterpart in the reference solution."""
    original = vars(kind)["__init__"]
    signature = inspect.signature(original)

    @wraps(original)
    def construct(self: Recordable, /, *arguments: Any, **keywords: Any) -> None:
        original(self, *arguments, **keywords)
        given = signature.bind(self, *arguments, **keywords)
        given.arguments.update(self._plain_arguments(given.arguments))
        name = kind.__name__  # type: ignore[attr-defined]
        vars(self)["_call"] = recording(None, name, *given.args[1:], **given.kwargs)

    kind.__init__ = construct  # type: ignore[misc]
    return kind


def _recorded_function(function: Any) -> Any:
    @wraps(function)
    def record(*arguments: Any, **keywords: Any) -> Any:
        result = function(*arguments, **keywords)
        return marked(result, recording(None, function.__name__, *arguments, **keywords))

    return record


def _is_recorded(method: Any) -> bool:
    return getattr(method, "is_recorded", False) is True


def _recorded_method(name: str, method: Any) -> Any:
    if _is_recorded(method):
        return method

    @wraps(method)
    def record(self: Recordable, /, *arguments: Any, **keywords: Any) -> Any:
        result = method(self, *arguments, **keywords)
        target = self._fit_call if self._fit_call and name in self._matched else self._call
        if target is None or not isinstance(result, Recordable | tuple):
            return result

        def plain(argument: Any) -> Any:
            return self._tabulated(argument) if is_function(argument) else argument

        named = {key: plain(value) for key, value in keywords.items()}
        return marked(result, recording(target, name, *map(plain, arguments), **named))

    record.is_recorded = True  # type: ignore[attr-defined]
    return record


def substitution(target: Call | None, values: Mapping[Any, Any]) -> Call | None:
    """The call of `subs`, with exact values for symbols."""
    return target and Call(target, "subs", (dict(values),))
