"""The function that `compile` returns."""

import inspect
import keyword
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy

from qsym.algebra.conditions import Conditions
from qsym.algebra.exact import spell
from qsym.numeric.guard import Guard
from qsym.numeric.points import Points

BLOCK = 16_384


class CompiledFunction:
    """A fast function of numbers or arrays."""

    def __init__(
        self,
        symbols: Sequence[sympy.Symbol],
        exprs: Sequence[sympy.Expr],
        conditions: Conditions,
        strict: bool,
    ) -> None:
        self._made_of = (symbols, exprs, conditions, strict)
        self._names = identifiers(symbols)
        self._guard = Guard(symbols, exprs, conditions, strict)
        kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
        self.__signature__ = inspect.Signature([inspect.Parameter(n, kind) for n in self._names])

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        if named or len(arguments) != len(self._names):
            arguments = self.__signature__.bind(*arguments, **named).args
        points = Points(self._names, arguments)
        outputs = [np.empty(points.size) for _ in self._guard.exprs]
        with np.errstate(all="ignore"):
            for start in range(0, points.size, BLOCK):
                self._guard.fill(points, np.arange(start, min(start + BLOCK, points.size)), outputs)
        return outputs[0].reshape(points.shape) if points.shape else float(outputs[0][0])

    def __reduce__(self) -> tuple[Any, ...]:
        return CompiledFunction, self._made_of


def identifiers(symbols: Sequence[sympy.Symbol]) -> list[str]:
    """A Python name for each symbol: ``lam`` for λ, ``E_S2`` for E[S²]."""
    names: list[str] = []
    for symbol in symbols:
        name = re.sub(r"^lambda(?=$|_|\d)", "lam", spell(symbol.name).replace("^", ""))
        name = re.sub(r"\W+", "_", name, flags=re.ASCII).strip("_")
        name = name if name[:1].isalpha() else f"x{name}"
        while keyword.iskeyword(name) or name in names:
            name += "_"
        names.append(name)
    return names
