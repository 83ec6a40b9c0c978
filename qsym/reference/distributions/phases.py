"""The time, or the number of steps, until a Markov chain leaves its phases."""

import math
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse, special
from scipy.sparse.linalg import splu

from qsym.reference.distributions.base import (
    FOREVER,
    Array,
    Atoms,
    Distribution,
    Phases,
    gathered,
    widened,
)
from qsym.reference.distributions.quadrature import NEGLIGIBLE, spend
from qsym.reference.linear import reachable
from qsym.reference.value import NoReference

_ROUNDING = 1e-14  # A sum that is this small beside its terms is 0.
_MAX_JUMPS = 1e8  # Each jump of the chain adds a rounding error.
_MAX_DENSE = 200


class _Absorption(Distribution):
    """A chain with a sub-generator, of which only the phases on a path to an exit are kept.

    If the chain can reach others, it may never leave: the distribution has an atom at infinity.
    `rates` has, for each phase, the size of the terms that make up its row of the generator.
    """

    def __init__(self, initial: Any, generator: sparse.csr_array, rates: Array) -> None:
        initial = np.asarray(initial, dtype=float).ravel()
        exits, moves = exit_rates(generator, rates), generator > 0
        reached = reachable(moves, initial > 0)
        kept = reached & reachable(moves.T, exits > 0)
        trapped = reached & ~kept
        if trapped.any():
            self._tail_index = 0
            within = generator[trapped][:, trapped]
            if within.nnz and abs(within.data).max() > 1e12 * abs(within.data).min():
                raise NoReference("The rates differ too much to tell whether the chain can leave.")
        self._initial, self._generator = initial[kept], generator[kept][:, kept]
        self._exits, self._rates = exits[kept], rates[kept]
        self._traps = generator[kept] @ trapped.astype(float)
        self._starts_trapped = initial[trapped].sum()
        self._at_zero = 1 - initial.sum() if 1 - initial.sum() > _ROUNDING else 0.0
        if initial.sum() != 1 and self._at_zero < 1e-7:
            self._misplaced = _ROUNDING

    @cached_property
    def _solve(self) -> Any:
        """The function b ↦ x with −generator·x = b: the reward until absorption, at the rates b."""
        return _solver(-self._generator, self._rates)

    @cached_property
    def _leaves(self) -> Array:
        """For each phase, the probability that the chain leaves in the end."""
        return self._solve(self._exits) if self._traps.any() else np.ones(len(self._exits))

    @cached_property
    def _never(self) -> float:
        later = self._initial @ self._solve(self._traps) if self._traps.any() else 0.0
        return self._starts_trapped + later

    @property
    def _scale(self) -> float:
        """The mean time in the phases, among the runs that spend any."""
        times = self._solve(np.ones(len(self._initial)))
        return self._initial @ times / self._initial.sum() if len(times) else 1.0

    @property
    def _reach(self) -> float:
        times = self._solve(np.ones(len(self._initial)))
        if not len(times):
            return 1.0
        decay_time = self._initial @ self._solve(times) / (self._initial @ times)
        return times.max() + decay_time * abs(math.log(self._misplaced or 1))

    def _transform(self, matrix: sparse.csr_array, exits: Array, convergent: bool) -> float:
        """The atom at 0, plus initial·matrix⁻¹·exits."""
        if convergent:
            return self._at_zero + self._initial @ _solver(matrix, self._rates)(exits)
        if not 0 < len(exits) <= _MAX_DENSE or np.linalg.cond(matrix.toarray()) > 1e5:
            raise NoReference("The transform may be too close to a pole.")
        terms = np.append(self._initial * np.linalg.solve(matrix.toarray(), exits), self._at_zero)
        if abs(terms.sum()) < 1e-3 * abs(terms).sum():
            raise NoReference("The terms of the transform cancel.")
        return terms.sum()

    @cached_property
    def _step(self) -> sparse.csr_array:
        """The transition matrix of the uniformised chain."""
        return sparse.eye_array(len(self._rates), format="csr") + self._generator / self._frequency

    @property
    def _frequency(self) -> float:
        return self._rates.max() if len(self._rates) else 1.0

    def _walk(self, count: float) -> Array:
        """After 0, 1, ... steps: the rate of leaving, and the probability of leaving later.

        The rows go past `count` steps, or end with a row of zeros once the rest is negligible.
        """
        readings = np.column_stack([self._exits, self._leaves])
        block, leap, walked = self._progress
        if not len(walked):
            walked = block @ readings
        rows, length = [walked], len(walked)
        while length <= count and rows[-1][-1, 1] >= NEGLIGIBLE:
            spend(120 + leap.size / (50 if len(block) == 1 else 10) + len(block))
            block = (leap @ block.T).T
            rows.append(block @ readings)
            length += len(block)
        walked = np.vstack(rows)
        self._progress = block, leap, walked
        return np.vstack([walked, [0, 0]]) if walked[-1, 1] < NEGLIGIBLE else walked

    @cached_property
    def _progress(self) -> tuple[Array, Any, Array]:
        """The latest state vectors of `_walk`, the matrix that advances them, and its rows so far.

        A small chain takes 256 steps at a time.
        """
        block, leap = self._initial[None], self._step
        if len(self._initial) <= _MAX_DENSE:
            leap = leap.toarray()
            for _ in range(8):
                block, leap = np.vstack([block, block @ leap]), leap @ leap
        return block, leap.T, np.empty((0, 2))

    def sample(self, rng: np.random.Generator, size: int) -> Array:
        """Follow the chain from jump to jump, unless a table of the cdf is quicker."""
        rates = -self._generator.diagonal()
        counts = self._solve(rates)
        if self._initial @ counts > 12:
            with suppress(NoReference):
                return super().sample(rng, size)
        if self._initial @ counts > 1_000 or counts.max(initial=0) > 20_000:
            raise NoReference("The chain makes too many jumps to draw from.")
        return self._run(rng, size, rates)

    def _run(self, rng: np.random.Generator, size: int, rates: Array) -> Array:
        n = len(rates)
        moves = self._generator + sparse.diags_array(rates)
        jumps = sparse.hstack([moves, self._exits[:, None], self._traps[:, None]], format="csr")
        jumps.eliminate_zeros()
        # Row i of the jump probabilities covers the interval from i to i + 1.
        ends = np.cumsum(jumps.data / np.repeat(jumps.sum(axis=1), np.diff(jumps.indptr)))
        start = np.maximum(np.append(self._initial, [self._at_zero, self._starts_trapped]), 0)
        phase = rng.choice(n + 2, size, p=start / start.sum())
        total, running = np.zeros(size), np.arange(size)
        while len(running):
            total[running[phase == n + 1]] = math.inf
            running, phase = running[phase < n], phase[phase < n]
            spend(min(300 + len(phase), 1e6))
            if self._is_count:
                total[running] += rng.geometric(np.minimum(rates[phase], 1))
            else:
                total[running] += rng.standard_exponential(len(phase)) / rates[phase]
            chosen = np.searchsorted(ends, phase + rng.random(len(phase)))
            phase = jumps.indices[np.clip(chosen, jumps.indptr[phase], jumps.indptr[phase + 1] - 1)]
        return total


class PhaseType(_Absorption):
    """The generator may be sparse. What `initial` lacks of 1 is an atom at 0."""

    def __init__(self, initial: Any, generator: Any) -> None:
        generator = sparse.csr_array(generator, dtype=float)
        super().__init__(initial, generator, -generator.diagonal())

    def _phases(self) -> Phases | None:
        proper = self._tail_index and len(self._initial)
        return (self._initial, self._generator) if proper else None

    @cached_property
    def _atoms(self) -> Atoms:
        return gathered(np.array([0, math.inf]), np.array([self._at_zero, self._never]))

    @cached_property
    def _landmarks(self) -> Array:  # type: ignore[override]
        """The mean, and points at most a factor of 100 apart from the fastest phase to the end."""
        if not len(self._initial):
            return np.empty(0)
        first, last = 1 / self._frequency, self._solve(np.ones(len(self._initial))).max()
        between = np.geomspace(first, last, 2 + int(math.log(last / first, 100)))
        between = between[abs(np.log(between / self._scale)) > 2]
        return np.unique([0, *between, self._scale, math.inf])

    def _density(self, t: Array) -> Array:
        return np.where(t < 0, 0, self._state(t)[:, 0])

    def _above(self, t: Array) -> Array:
        return self._state(t)[:, 1]

    def _below(self, t: Array) -> Array:
        return self._state(t)[:, 2]

    def _state(self, t: Array) -> Array:
        """At each time: the rate of leaving, and the probabilities of leaving later and earlier.

        Both methods are uniformisation, which adds only positive terms and so keeps small tails.
        """
        n = len(self._initial)
        state = np.tile([0, 0, self._initial @ self._leaves], (len(t), 1))
        # By Markov's inequality, each span of e times the longest mean divides the tail by e.
        running = t < 300 * self._solve(np.ones(n)).max(initial=0)
        if n and running.any():
            method = self._by_steps if n > _MAX_DENSE else self._by_squaring
            state[running] = method(self._frequency * np.maximum(t[running], 0))
        return state

    def _by_steps(self, ticks: Array) -> Array:
        """The number of steps by each time is a Poisson count."""
        walk = self._walk(poisson_limit(ticks.max()))
        earlier = np.append(0, np.cumsum(walk[:-1, 0])) / self._frequency
        walk, state = np.column_stack([walk, earlier]), np.empty((len(ticks), 3))
        for i, mean in enumerate(ticks):
            last = poisson_limit(mean)
            first = max(0, int(2 * mean) - last)
            if first >= len(walk):
                state[i] = walk[-1]
                continue
            spend(200 + (last - first) / 2)
            steps = np.arange(first, last + 1)
            state[i] = poisson_pmf(steps, mean) @ walk[np.minimum(steps, len(walk) - 1)]
        return state

    @cached_property
    def _tick(self) -> tuple[Array, list[Array]]:
        """The terms of the series for the state after one tick, and the matrices for 2^j ticks."""
        n = len(self._initial)
        step = np.eye(n + 1)  # The last state is the exit.
        step[:n] = np.column_stack([self._step.toarray(), self._exits / self._frequency])
        terms = [np.eye(n + 1) / math.e]
        for k in range(1, 36):
            terms.append(terms[-1] @ step / k)
        tick = np.sum(terms, axis=0)
        tick[n, n] = 1
        return np.append(self._initial, 0) @ np.array(terms), [tick]

    def _by_squaring(self, ticks: Array) -> Array:
        """Advance by the fraction of a tick, and then by 1, 2, 4, ... whole ticks."""
        n, (terms, leaps) = len(self._initial), self._tick
        whole, fraction = np.divmod(ticks, 1)
        bits = int(whole.max()).bit_length()
        spend(len(ticks) * (3 + (10 + n + n * n / 100) * (1 + bits) / 50))
        state = np.vander(fraction, len(terms), increasing=True) @ terms
        state *= np.exp(1 - fraction)[:, None]
        while len(leaps) < bits:
            leaps.append(leaps[-1] @ leaps[-1])
        for leap in leaps[:bits]:
            whole, odd = np.divmod(whole, 2)
            state[odd == 1] = state[odd == 1] @ leap
        later = state[:, :n] @ self._leaves
        if ticks.max() > 1e13 or (later[ticks > _MAX_JUMPS] > NEGLIGIBLE).any():
            raise NoReference("The rates differ too much for uniformisation.")
        return np.column_stack([state[:, :n] @ self._exits, later, state[:, n]])

    def _moment(self, k: float) -> float:
        """While the chain runs, the k-th power of the time to go falls at k times the one below."""
        if k % 1 or k == 0:
            return super()._moment(k) if k else 1.0
        moments = np.ones(len(self._initial))
        for order in range(1, int(k) + 1):
            moments = self._solve(order * moments)
        return self._initial @ moments

    def _lst(self, s: float) -> float:
        """The probability of leaving before an exponential clock of rate s rings."""
        clock = s * sparse.eye_array(len(self._initial))
        return self._transform(clock - self._generator, self._exits, s >= 0)


class HyperExponential(PhaseType):
    def __init__(self, probabilities: list[float], rates: list[float]) -> None:
        super().__init__(np.divide(probabilities, sum(probabilities)), -np.diag(rates))


class Coxian(PhaseType):
    def __init__(self, probabilities: list[float], rates: list[float]) -> None:
        onward = np.diag(np.multiply(probabilities, rates[:-1]), 1)
        super().__init__(np.eye(1, len(rates)), onward - np.diag(rates))


class DiscretePhaseType(_Absorption):
    """The number of steps until a chain leaves its phases. What `initial` lacks of 1 is P(0)."""

    _is_count, _misplaced = True, NEGLIGIBLE

    def __init__(self, initial: Any, transitions: Any) -> None:
        transitions = sparse.csr_array(transitions, dtype=float)
        n = transitions.shape[0]
        super().__init__(initial, transitions - sparse.eye_array(n, format="csr"), np.ones(n))

    @cached_property
    def _atoms(self) -> Atoms:
        masses = np.array([self._at_zero, *self._walk(math.inf)[:, 0], self._never])
        return gathered(np.append(np.arange(len(masses) - 1), math.inf), masses)

    def _at_steps(self, t: Array) -> Array:
        """P(N = n), P(N ≤ n) and P(N > n), at the whole number n that each t has reached."""
        walk = self._walk(t.max(initial=0) + 1)
        masses = np.append([0, self._at_zero], walk[:-1, 0])
        later = np.append(1, walk[:, 1] + self._never)
        where = np.clip(np.floor(widened(t)) + 1, 0, len(walk)).astype(int)
        beyond = t >= len(walk)
        return np.array(
            [np.where(beyond, 0, masses[where]), np.cumsum(masses)[where], later[where]]
        )

    def _pmf(self, t: Array) -> Array:
        return np.where(t % 1 == 0, self._at_steps(t)[0], 0)

    def _cdf(self, t: Array) -> Array:
        if (t > FOREVER / 2).all():
            return np.full(len(t), self._at_zero + self._initial @ self._leaves)
        return self._at_steps(t)[1]

    def _sf(self, t: Array) -> Array:
        return np.full(len(t), self._never) if (t > FOREVER / 2).all() else self._at_steps(t)[2]

    def _moment(self, k: float) -> float:
        """The count is 1 plus the count from the next phase: expand that power."""
        if k % 1 or k == 0:
            return super()._moment(k) if k else 1.0
        moments: dict[int, Array] = {}
        for order in range(1, int(k) + 1):
            lower = sum(math.comb(order, j) * (self._step @ moments[j]) for j in moments)
            moments[order] = self._solve(np.ones(len(self._initial)) + lower)
        return self._initial @ moments[int(k)]

    def _pgf(self, z: float) -> float:
        """Each step multiplies by z."""
        matrix = sparse.eye_array(len(self._initial)) - z * self._step
        return self._transform(matrix, z * self._exits, abs(z) <= 1)

    def _lst(self, s: float) -> float:
        return self._pgf(np.exp(-s))


def exit_rates(generator: Any, rates: Array) -> Array:
    """What each row lacks of a sum of 0, unless that is only a rounding error of its `rates`."""
    exits = -generator.sum(axis=1)
    return np.where(exits > _ROUNDING * rates, exits, 0.0)


def _solver(matrix: sparse.csr_array, rates: Array) -> Any:
    """Factorise with pivots on the diagonal, which keeps the small entries of a solution right."""
    if not matrix.shape[0]:
        return lambda right, *_: right
    try:
        solve = splu(sparse.csc_array(matrix), "MMD_AT_PLUS_A", diag_pivot_thresh=0).solve
    except RuntimeError as error:
        raise NoReference("The equations of the chain are singular in floating point.") from error
    if not abs(solve(rates)).max() < _MAX_JUMPS:
        raise NoReference("The chain makes too many jumps to be solved in floating point.")
    return solve


def poisson_pmf(n: Array, mean: Array | float) -> Array:
    return np.exp(special.xlogy(n, mean) - mean - special.gammaln(n + 1))


def poisson_limit(mean: float) -> int:
    """A Poisson count exceeds this with negligible probability."""
    return int(mean + 14 * math.sqrt(mean) + 62)
