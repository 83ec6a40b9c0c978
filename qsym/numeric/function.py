"""The function that `compile` returns.

It tries the fastest evaluator first: `scalar` for one point, and `sweep` for many. The points at
which these may be inaccurate go to `guard`.
"""

import inspect
import keyword
import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import sympy

from qsym.algebra.exact import spell
from qsym.numeric.arguments import Arguments
from qsym.numeric.guard import Guard, Task
from qsym.numeric.scalar import scalar_function
from qsym.numeric.sweep import Sweep, Unsuitable

_BATCH = 16_000


class CompiledFunction:
    """A fast function of numbers or arrays.

    `layout` says how results are returned: None for a single one, `tuple`, or the keys of a dict.
    """

    def __init__(self, task: Task, layout: Any, name: str, summary: str) -> None:
        self._task, self._layout, self._summary = task, layout, summary
        self._names = identifiers(task.symbols)
        self._scalar: Callable[..., Any] | None = None
        self._sweeps: dict[frozenset[sympy.Symbol], Sweep | None] = {}
        kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
        self.__signature__ = inspect.Signature([inspect.Parameter(n, kind) for n in self._names])
        self.__name__ = self.__qualname__ = name
        self.__doc__ = _docstring(summary, task, self._names)

    def __call__(self, /, *arguments: Any, **named: Any) -> Any:
        if named or len(arguments) != len(self._names):
            arguments = self._bound(arguments, named)
        results = None
        if self._scalar or np.ndarray not in map(type, arguments):
            if self._scalar is None:
                self._scalar = scalar_function(self._task)
            results = self._scalar(*arguments)
        results = results or self._on_arrays(arguments)
        if self._layout is None:
            return results[0]
        return results if self._layout is tuple else dict(zip(self._layout, results, strict=True))

    def _bound(self, arguments: tuple[Any, ...], named: dict[str, Any]) -> tuple[Any, ...]:
        """Put the arguments in order. A keyword may be a symbol's name: ``f(**{"lambda": 1})``."""
        rest = self._names[len(arguments) :]
        if len(arguments) + len(named) == len(self._names) and all(n in named for n in rest):
            return (*arguments, *map(named.get, rest))
        own = {spell(x.name): n for x, n in zip(self._task.symbols, self._names, strict=True)}
        renamed = {own.get(spell(key), key): value for key, value in named.items()}
        try:
            if len(renamed) < len(named):
                raise TypeError("an argument is given under two names")
            return self.__signature__.bind(*arguments, **renamed).args
        except TypeError as error:
            raise TypeError(f"{self.__name__}{self.__signature__}: {error}.") from None

    def _on_arrays(self, arguments: tuple[Any, ...]) -> tuple[Any, ...]:
        points = Arguments(self._names, arguments)
        outputs = [np.empty(points.size) for _ in self._task.exprs]
        with np.errstate(all="ignore"):
            guard = Guard(self._task, points)
            sweep = self._sweep(guard) if points.size > 1 else None
            left = sweep.run(guard, outputs) if sweep else None
            for start in range(0, points.size if left is None else left.size, _BATCH):
                stop = min(start + _BATCH, points.size)
                guard.fill(np.arange(start, stop) if left is None else left[start:stop], outputs)
        return tuple(map(points.shaped, outputs))

    def _sweep(self, guard: Guard) -> Sweep | None:
        if guard.scalars not in self._sweeps:
            try:
                self._sweeps[guard.scalars] = Sweep(self._task, guard.scalars)
            except Unsuitable:
                self._sweeps[guard.scalars] = None
        varying = (self._task.symbols[i] not in guard.scalars for i in guard.points.originals)
        return None if any(varying) else self._sweeps[guard.scalars]

    def source(self, language: str = "python", name: str | None = None) -> str:
        """The closed form as a standalone function in "python" or "c".

        It checks the conditions but lacks the guard: it may lose digits where this one does not.
        """
        from qsym.numeric.export import source

        return source(self._task, self._names, self._layout, language, name or self.__name__)

    def __repr__(self) -> str:
        return f"<compiled function {self.__name__}{self.__signature__}>"

    def __reduce__(self) -> tuple[Any, ...]:
        task = replace(self._task, constants={})
        return CompiledFunction, (task, self._layout, self.__name__, self._summary)


def identifier(text: str) -> str:
    """A Python and C name: ``lam`` for λ, ``E_S2`` for E[S²]."""
    name = re.sub(r"^lambda(?=$|_|\d)", "lam", spell(text).replace("^", ""))
    name = re.sub(r"[\W_]+", "_", name, flags=re.ASCII).strip("_")
    name = name if name[:1].isalpha() else f"x{name}"
    return name + "_" * keyword.iskeyword(name)


def identifiers(symbols: Sequence[sympy.Symbol]) -> list[str]:
    """Distinct identifiers for the symbols. A name that is a valid identifier is kept."""
    taken = {x.name for x in symbols if identifier(x.name) == x.name}
    names = []
    for symbol in symbols:
        name = identifier(symbol.name)
        while name != symbol.name and name in taken:
            name += "_"
        taken.add(name)
        names.append(name)
    return names


def _docstring(summary: str, task: Task, names: Sequence[str]) -> str:
    lines = [summary, ""] + ["Arguments, which broadcast:"] * bool(names)
    for name, x in zip(names, task.symbols, strict=True):
        size = "positive " if x.is_positive else "non-negative " if x.is_nonnegative else ""
        own = "" if name == x.name else f"{x.name}, "
        lines.append(f"    {name}: {own}a {size}{'whole ' if x.is_integer else ''}number")
    outside = "it raises an error" if task.strict else "the result is NaN"
    lines += ["", f"Outside the conditions {outside}. The relative error is at most 1e-10."]
    return "\n".join(lines)
