"""The Markov chain N′ = (N − 1)⁺ + A."""

from functools import cached_property
from typing import Any

import numpy as np
import sympy

from qsym.reference.distributions import Discrete
from qsym.reference.levels import Level, RepeatingChain
from qsym.reference.queues.model import counts_of
from qsym.reference.value import NoReference, Value


class EmbeddedChain:
    def __init__(self, arrivals: Any, after_empty: Any = None) -> None:
        self._given = arrivals, arrivals if after_empty is None else after_empty

    def mean_number(self) -> Value:
        return self._chain.folded.mean(lambda state: state.present)

    def prob_empty(self) -> Value:
        return self._chain.folded.mean(lambda state: state.present == 0)

    def number(self) -> Any:
        steady = self._chain.unfolded
        shares = {state.present: share for state, share in steady.shares.items()}
        return Discrete(shares).found_by(*steady.origin)

    @cached_property
    def _chain(self) -> RepeatingChain:
        (gains, error), (restarts, other) = map(_probabilities, self._given)

        def rule(state: Level) -> list[tuple[Level, float]]:
            if state.present == 0:
                return [(Level(n), p) for n, p in restarts.items()]
            return [(Level(state.present - 1 + n), p) for n, p in gains.items()]

        width = max(1, *gains)
        return RepeatingChain(Level(0), rule, max(1, *restarts), width, error + other)


def _probabilities(given: Any) -> tuple[dict[int, float], float]:
    """Those of a count or of a generating function, and how much of them may be misplaced."""
    if not isinstance(given, sympy.Lambda):
        return counts_of(given), 0 if given.atoms() else 1e-13
    # Cauchy's integral by the trapezoidal rule, at points of the unit circle other than 1.
    size = 1024
    turns = np.exp(1j * np.pi * np.arange(2 * size) / size)
    try:
        with np.errstate(all="ignore"):
            values = sympy.lambdify(given.variables, given.expr, "scipy")(turns[1::2])
        found = np.fft.fft(values * np.ones(size)) / size / turns[:size]
    except (TypeError, NameError, ValueError, NotImplementedError):
        raise NoReference("The generating function cannot be evaluated on a circle.") from None
    noise = 4 * max(abs(found.imag).max(), abs(found[size // 2 :]).max(), 1e-16)
    kept = {n: p for n, p in enumerate(found.real.tolist()) if p > noise}
    if not (noise < 1e-13 and abs(sum(kept.values()) - 1) < 1e-11):
        raise NoReference("The probabilities cannot be read off the generating function.")
    return kept, 10 * noise * (max(kept) + 1)
