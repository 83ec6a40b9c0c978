"""Steady states of Markov chains with infinitely many states.

A state is a named tuple whose field `present` is its level. If the levels repeat, those above
some level are eliminated by logarithmic reduction (Latouche and Ramaswami), which works at any
load below 1. Otherwise the chain is cut off where its tail is negligible.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from qsym.reference.linear import explore, stationary
from qsym.reference.value import NoReference, Value

Rule = Callable[[Any], Iterable[tuple[Any, float]]]
Reward = Callable[[Any], float]

MAX_STATES = 12_000
MAX_BLOCK = 400  # The most states in a block of repeating levels.
NEGLIGIBLE = 1e-20  # The probability of the tail that is cut off, as a share of the upper levels.
TOLERABLE = 1e-7  # The same, where the chain would otherwise be too large.
UNDERFLOW = 1e-280


class Level(NamedTuple):
    """A state that is nothing but its level."""

    present: int


@dataclass(frozen=True)
class SteadyState:
    """The share of the time that a chain spends in each state.

    Attributes:
        relative: A bound on the relative error of the shares.
        misplaced: A bound on the probability that is missing, or is given to the wrong states.
        endings: How often, per unit of time, a time that is not phase-type ends in each state.
    """

    shares: dict[Any, float]
    method: str
    relative: float = 0.0
    misplaced: float = UNDERFLOW
    endings: dict[Any, float] = field(default_factory=dict)

    @property
    def origin(self) -> tuple[str, float]:
        """The method and the error of a distribution that is found from these shares."""
        return self.method, self.misplaced + (self.relative if self.relative > 1e-9 else 0)

    def mean(self, reward: Reward) -> Value:
        rewards = np.array([reward(state) for state in self.shares], dtype=float)
        number = float(rewards @ list(self.shares.values()))
        error = self.relative * number + self.misplaced * float(rewards.max())
        return Value(number, error, self.method)

    def share(self, holds: Callable[[Any], bool]) -> float:
        return sum(share for state, share in self.shares.items() if holds(state))


def below(cut: float, rule: Rule) -> Rule:
    """The rule without the events that lead upwards from the level `cut` and higher ones."""
    return lambda state: (
        (after, rate)
        for after, rate in rule(state)
        if state.present < cut or after.present <= state.present
    )


def cut_off(solve: Callable[[int], SteadyState], upper: int, limit: int) -> SteadyState:
    """Solve with ever higher cuts, until the states at the cut are negligible.

    They are compared with all states from the level `upper` on, which may be rare themselves.
    No chain is built that is forecast to have more than `limit` states.
    """
    height = 24
    while True:
        steady = solve(upper + height)
        levels = np.array([state.present for state in steady.shares])
        shares = np.array([*steady.shares.values()])
        edge = float(shares[levels >= upper + height].sum())
        tail = edge / (shares[levels >= upper].sum() + UNDERFLOW)
        # A rare event that floods the queue shows as probability that piles up at the cut.
        quarters = np.bincount(np.clip((levels - upper) * 4 // height, 0, 3), shares, 4)
        falling = quarters[3] <= quarters[2] / 4
        if falling and tail < 1000 * NEGLIGIBLE:
            break
        growth = min(math.log(NEGLIGIBLE) / math.log(min(tail, 0.5)), 3) if falling else 3
        # The states of a level may grow in number with the level.
        sizes = np.bincount(levels)
        widening = sizes.max() / sizes[: upper + height // 2].max()
        more = (upper + height * growth) / (upper + height)
        if len(levels) * more * widening ** math.log2(more) > limit:
            break
        height = math.ceil(height * growth)
    if tail > TOLERABLE or not falling:
        raise NoReference("The queue is unstable, or too long for a Markov chain.")
    return replace(steady, misplaced=steady.misplaced + 10 * (upper + height) * edge)


class RepeatingChain:
    """A chain whose rule is the same at all levels from `first` on.

    No event changes the level by more than `width`. So with that many levels to a block, the
    chain moves only between neighbouring blocks. If the rule itself is cut off or rounded, `doubt`
    bounds the probability that an event is missing or wrong.
    """

    def __init__(self, start: Any, rule: Rule, first: int, width: int, doubt: float = 0) -> None:
        if width > MAX_BLOCK or first > MAX_STATES:
            raise NoReference("The Markov chain has too many states.")
        self._width, self._doubt, end = width, doubt, first + width
        found, rates = explore(
            start, lambda state: rule(state) if state.present < end + width else (), MAX_STATES
        )
        lower = [i for i, state in enumerate(found) if state.present < first]
        block = [i for i, state in enumerate(found) if first <= state.present < end]
        self._block = [found[i] for i in block]
        up, local, down = self._rates_of_a_block(rule)
        returns = _returns_from_above(up, local, down)
        # The time in each state of the next block, per unit of time in a state of this one.
        self._next = up @ _occupation(local + returns, down.sum(axis=1))

        kept = lower + block
        returns = sparse.block_diag([sparse.csr_array((len(lower),) * 2), returns], format="csr")
        returns = returns - sparse.diags_array(returns.diagonal())
        shares = stationary(rates[kept][:, kept] + returns)
        self._lower = dict(zip((found[i] for i in kept), shares.tolist(), strict=True))
        self._last = shares[len(lower) :]
        self._all_blocks = np.linalg.inv(np.eye(len(block)) - self._next)

    @cached_property
    def folded(self) -> SteadyState:
        """The steady state, with all higher copies of a state merged into one at their mean level.

        This keeps the mean of every reward that is linear in the level.
        """
        higher = self._last @ self._next @ self._all_blocks
        heights = np.maximum(higher @ self._all_blocks / np.maximum(higher, UNDERFLOW), 1)
        rounding = 2e-14 * (len(higher) + 2) * float(heights.max(initial=1))
        if not (rounding < 0.01 and np.all(higher >= -UNDERFLOW)):
            raise NoReference("The load is too near to 1 for floating point.")
        merged = zip(map(self._raised, self._block, heights.tolist()), higher.tolist(), strict=True)
        method = "a Markov chain whose levels repeat"
        shares = _normalized([*self._lower.items(), *merged])
        misplaced = UNDERFLOW + 100 * self._doubt * self._width * float(heights.max(initial=1))
        return SteadyState(shares, method, rounding, misplaced)

    @cached_property
    def unfolded(self) -> SteadyState:
        """The steady state block by block, as far as the tail is not negligible."""
        rounding = self.folded.relative
        tail = self._next @ self._all_blocks.sum(axis=1)
        blocks = [self._last, self._last @ self._next]
        while blocks[-1] @ tail > NEGLIGIBLE * self._last.sum():
            blocks.append(blocks[-1] @ self._next)
            if len(blocks) * len(tail) > MAX_STATES:
                raise NoReference("The queue is too long for a Markov chain.")
        shares = [*self._lower.items()]
        for height, block in enumerate(blocks[1:], 1):
            shares += zip(
                (self._raised(s, height) for s in self._block), block.tolist(), strict=True
            )
        # A tail that is thin but long weighs more in a moment.
        beyond = len(blocks) * tail + self._all_blocks @ tail
        misplaced = self.folded.misplaced + 10 * float(blocks[-1] @ beyond)
        method = f"a Markov chain of {len(shares):,} states"
        return SteadyState(_normalized(shares), method, rounding, misplaced)

    def _raised(self, state: Any, blocks: float) -> Any:
        return state._replace(present=state.present + blocks * self._width)

    def _rates_of_a_block(self, rule: Rule) -> np.ndarray:
        """The rates to the block above, within the block, and to the block below."""
        size = len(self._block)
        if size > MAX_BLOCK:
            raise NoReference("A level of the Markov chain has too many states.")
        place = {
            self._raised(state, height): (2 - height, j)
            for height in range(3)
            for j, state in enumerate(self._block)
        }
        rates = np.zeros((size, 3, size))
        for i, state in enumerate(self._block):
            for after, rate in rule(self._raised(state, 1)):
                if after in place:
                    rates[i][place[after]] += rate
                elif rate:
                    raise NoReference("The levels of the Markov chain do not repeat.")
        return np.ascontiguousarray(rates.swapaxes(0, 1))


def _returns_from_above(up: np.ndarray, local: np.ndarray, down: np.ndarray) -> np.ndarray:
    """The rates at which the chain leaves a block upwards, by the state in which it comes back.

    Each round eliminates every other block. `rise` and `fall` hold the probabilities of the next
    of the remaining blocks, and `away` the rates of the excursions that have reached one of them.
    """
    stay = _occupation(local, (up + down).sum(axis=1))
    rise, fall = stay @ up, stay @ down
    returns, away = up @ fall, up @ rise
    for _ in range(50):
        if np.all(away.sum(axis=1) <= NEGLIGIBLE**1.5 * up.sum(axis=1)):
            return returns
        if not fall.any():
            break
        higher, lower = rise @ rise, fall @ fall
        stay = _occupation(rise @ fall + fall @ rise, (higher + lower).sum(axis=1))
        rise, fall = stay @ higher, stay @ lower
        returns, away = returns + away @ fall, away @ rise
    raise NoReference("The queue is unstable.")


def _occupation(rates: np.ndarray, exits: np.ndarray) -> np.ndarray:
    """The mean time in each state of a block from each start, until the block is left."""
    rates = rates - np.diag(rates.diagonal())
    try:  # The transpose needs no pivoting, so small entries keep their relative accuracy.
        times = np.linalg.inv((np.diag(rates.sum(axis=1) + exits) - rates).T).T
    except np.linalg.LinAlgError:
        raise NoReference("The Markov chain can stay in one level for ever.") from None
    if not np.all(abs(times @ exits - 1) < 1e-14 * (len(exits) + 2)):
        raise NoReference("The equations of the Markov chain are ill-conditioned.")
    return times


def _normalized(weights: list[tuple[Any, float]]) -> dict[Any, float]:
    total = sum(weight for _, weight in weights)
    return {state: weight / total for state, weight in weights if weight > 0}
