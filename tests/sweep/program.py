"""A call to qsym as data, so that it can be run with numbers or with symbols, and printed."""

from dataclasses import dataclass

import sympy

import qsym


@dataclass(frozen=True, eq=False)
class Parameter:
    """A number for which a symbol may stand."""

    value: float

    def __repr__(self):
        return repr(self.value)


class Program:
    """``q.Exponential(Parameter(2)).mean()`` is written down, and `run` carries it out."""

    def __init__(self, text, action=None, parts=()):
        self._text, self._action, self._parts = text, action, parts

    def __getattr__(self, name):
        if name.startswith("_"):
            raise AttributeError(name)
        return Program(f"{{}}.{name}", lambda x: getattr(x, name), (self,))

    def __call__(self, *arguments, **keywords):
        holes = ["{}"] * len(arguments) + [f"{name}={{}}" for name in keywords]

        def call(function, *values):
            named = dict(zip(keywords, values[len(arguments) :], strict=True))
            return function(*values[: len(arguments)], **named)

        return Program(f"{{}}({', '.join(holes)})", call, (self, *arguments, *keywords.values()))

    def __getitem__(self, place):
        return Program("{}[{}]", lambda x, i: x[i], (self, place))

    def __add__(self, other):
        return Program("({} + {})", lambda a, b: a + b, (self, other))

    def __mul__(self, other):
        return Program("({} * {})", lambda a, b: a * b, (self, other))

    def __truediv__(self, other):
        return Program("({} / {})", lambda a, b: a / b, (self, other))

    __iter__ = None

    def __repr__(self):
        return self._text.format(*map(repr, self._parts))


q = Program("q", lambda: qsym)


def function(rule, *given):
    """A user's function of one variable, x ↦ rule(x, *given)."""
    body = rule(sympy.Symbol("x"), *(sympy.Symbol(repr(parameter)) for parameter in given))
    return Program(f"lambda x: {body}", lambda *values: lambda x: rule(x, *values), given)


def run(thing, symbols=None):
    """The result, with `symbols` for some of the parameters."""
    if isinstance(thing, Program):
        return thing._action(*(run(part, symbols) for part in thing._parts))
    if isinstance(thing, Parameter):
        return (symbols or {}).get(thing, thing.value)
    if isinstance(thing, dict):
        return dict(run(list(thing.items()), symbols))
    if isinstance(thing, list | tuple):
        return type(thing)(run(part, symbols) for part in thing)
    return thing


def parameters(thing):
    """Each once, in the order of their appearance."""
    if isinstance(thing, Parameter):
        return [thing]
    parts = thing._parts if isinstance(thing, Program) else thing
    parts = list(parts.items()) if isinstance(parts, dict) else parts
    nested = map(parameters, parts) if isinstance(parts, list | tuple) else ()
    return list(dict.fromkeys(x for found in nested for x in found))
