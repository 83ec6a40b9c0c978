"""The zeros and poles of a Wiener–Hopf factorisation in the complex plane."""

from typing import Any


def draw(factorization: Any, ax: Any) -> Any:
    raise NotImplementedError
