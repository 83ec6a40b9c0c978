"""Compile loops with Numba. Only modules that are loaded on demand import this, as it is slow."""

from collections.abc import Callable
from typing import Any

import numba


def jit(**options: Any) -> Callable[[Any], Any]:
    """`numba.njit` with a cache on disk, or without one if there is nowhere to write it."""

    def compiled(function: Any) -> Any:
        try:
            return numba.njit(cache=True, **options)(function)
        except RuntimeError:
            return numba.njit(**options)(function)

    return compiled
