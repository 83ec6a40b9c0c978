"""Finite Markov chains, in discrete and in continuous time."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from qsym.reference import linear
from qsym.reference.distributions import DiscretePhaseType, PhaseType
from qsym.reference.distributions.phases import poisson_pmf
from qsym.reference.value import NoReference, Value

UNDERFLOW = 1e-150  # Smaller probabilities may be lost.
TERMS = 100  # A Poisson count with a mean of at most 1 exceeds this less often than UNDERFLOW.
SQUARED = 200  # The most states for which powers of a dense matrix are taken.
WORK = 1e8  # The most operations for stepping through time.


class States:
    """The labels of a chain, and the ways in which a user refers to them."""

    def __init__(self, labels: Iterable[Hashable]) -> None:
        self.labels = tuple(labels)
        self.index = {label: i for i, label in enumerate(self.labels)}
        self.method = f"a Markov chain of {len(self.labels):,} states"

    def __contains__(self, label: Any) -> bool:
        try:
            return label in self.index
        except TypeError:
            return False

    def place(self, label: Any) -> int:
        if label not in self:
            raise NoReference(f"There is no state {label!r}.")
        return self.index[label]

    def weights(self, given: Any) -> np.ndarray:
        """A number for each state: from a function, a mapping (0 where it is silent) or a list."""
        if callable(given):
            given = [given(label) for label in self.labels]
        if not isinstance(given, Mapping):
            return np.array(given, dtype=float).reshape(len(self.labels))
        weights = np.zeros(len(self.labels))
        weights[[self.place(label) for label in given]] = list(given.values())
        return weights

    def start(self, given: Any) -> np.ndarray:
        """An initial distribution: one state, or weights."""
        initial = self.weights({given: 1} if given in self else given)
        _check_probabilities(initial, initial.sum())
        return initial

    def chosen(self, given: Any) -> np.ndarray:
        """A mask of one state, of a collection, or of those for which a function is true."""
        if given in self:
            given = [given]
        return self.weights(given if callable(given) else dict.fromkeys(given, 1)) != 0


class StateDistribution:
    """A probability for each state."""

    def __init__(self, states: States, probabilities: np.ndarray) -> None:
        self._states, self._probabilities = states, probabilities

    def __getitem__(self, state: Hashable) -> Value:
        return self.expectation({state: 1})

    def probability(self, states: Any) -> Value:
        return self.expectation(self._states.chosen(states))

    def expectation(self, reward: Any) -> Value:
        rewards = self._states.weights(reward)
        terms = rewards * self._probabilities
        cancelled = abs(terms).sum() - abs(terms.sum())
        error = 1e-8 * cancelled + UNDERFLOW * abs(rewards).sum()
        return Value(float(terms.sum()), float(error), self._states.method)


class _Chain:
    """`_steps` has the probability or rate of each transition, and `_moves` those that change the
    state. With the latter, one set of equations serves both kinds of time."""

    _discrete: ClassVar[bool]

    def __init__(self, given: Any, states: Any) -> None:
        self._states, matrix = _read(given, states)
        self._moves = linear.without_diagonal(matrix)
        self._steps = matrix if self._discrete else self._moves
        if self._discrete:
            _check_probabilities(matrix.data, matrix.sum(axis=1))
        elif not np.all(np.isfinite(self._moves.data) & (self._moves.data > 0)):
            raise NoReference("A rate is negative or not finite.")
        self._closed = linear.closed_classes(self._moves)
        self._recurrent = np.isin(range(matrix.shape[0]), np.concatenate(self._closed))

    @property
    def states(self) -> tuple[Hashable, ...]:
        return self._states.labels

    def stationary(self) -> StateDistribution:
        return StateDistribution(self._states, linear.stationary(self._moves))

    def stationary_laws(self) -> tuple[StateDistribution, ...]:
        return tuple(self.limiting(self.states[members[0]]) for members in self._few_classes())

    def limiting(self, start: Any = None) -> StateDistribution:
        """The long-run shares of time, which are the limit wherever there is one."""
        if start is None:
            return self.stationary()
        shares, ends = np.zeros(len(self.states)), self._ends(start)
        for members in self._few_classes():
            if probability := ends[members].sum():
                shares[members] = probability * linear.stationary(self._moves[members][:, members])
        return StateDistribution(self._states, shares)

    def long_run_reward(self, reward: Any, start: Any = None) -> Value:
        return self.limiting(start).expectation(reward)

    def transient(self, time: float, start: Any) -> StateDistribution:
        if time == math.inf:
            return self.limiting(start)
        if time < 0 or self._discrete and time != int(time):
            raise NoReference(f"The chain has no time {time}.")
        initial = self._states.start(start)
        if self._discrete:
            return StateDistribution(self._states, _after_steps(initial, self._steps, int(time)))
        return StateDistribution(self._states, _after_time(initial, self._moves, time))

    def hitting_probability(self, i: Any, j: Any) -> Value:
        return self._value(self._passage(i, j).probability())

    def mean_hitting_time(self, i: Any, j: Any) -> Value:
        passage = self._passage(i, j)
        return self._value(math.inf if passage.may_miss else passage.times.sum())

    def hitting_time(self, i: Any, j: Any, conditional: bool = False) -> Any:
        passage = self._passage(i, j)
        if passage.may_miss and not conditional:
            raise NoReference("The hitting time may be infinite.")
        return passage.duration(self._discrete).found_by(self._states.method, 0.0)

    def holding_time(self, state: Hashable) -> Any:
        return self.hitting_time(state, lambda other: other != state)

    def mean_occupation_time(self, i: Any, j: Any) -> Value:
        counted = self._states.chosen(j)
        ahead = linear.reachable(self._moves, self._states.start(i))
        if np.any(ahead & counted & self._recurrent):
            return self._value(math.inf)
        return self._value(self._times_until_absorbed(i)[counted].sum())

    def mean_absorption_time(self, start: Any) -> Value:
        return self._value(self._times_until_absorbed(start).sum())

    def absorption_probabilities(self, start: Any) -> dict[Hashable, Value]:
        ends, found = self._ends(start), dict[Hashable, Value]()
        for members in self._closed:
            labels = tuple(self.states[i] for i in members)
            found[labels if len(labels) > 1 else labels[0]] = self._value(ends[members].sum())
        return found

    def jump_chain(self) -> DTMC:
        leaving = self._moves.sum(axis=1)
        absorbing = leaving == 0
        jumps = sparse.diags_array(1 / (leaving + absorbing)) @ self._moves
        return DTMC(jumps + sparse.diags_array(absorbing.astype(float)), self.states)

    def _value(self, number: float) -> Value:
        return Value(float(number), UNDERFLOW, self._states.method)

    def _few_classes(self) -> list[np.ndarray]:
        if len(self._closed) > 100:
            raise NoReference("The chain has too many closed classes to solve each.")
        return self._closed

    def _passage(self, i: Any, j: Any) -> _Passage:
        return _Passage(self._steps, self._states.start(i), self._states.chosen(j))

    def _times_until_absorbed(self, start: Any) -> np.ndarray:
        """The mean time in each state before the chain is in a closed class."""
        initial = self._states.start(start) * ~self._recurrent
        return _Passage(self._steps, initial, self._recurrent).times

    def _ends(self, start: Any) -> np.ndarray:
        """The distribution of the first state that belongs to a closed class."""
        inflow = self._times_until_absorbed(start) @ self._moves
        return np.where(self._recurrent, self._states.start(start) + inflow, 0.0)


class CTMC(_Chain):
    """A Markov chain in continuous time. The diagonal of `Q` is not read."""

    _discrete = False

    def __init__(self, Q: Any, states: Any = None, *, conditions: Any = ()) -> None:
        super().__init__(Q, states)


class DTMC(_Chain):
    """A Markov chain in discrete time."""

    _discrete = True

    def __init__(self, P: Any, states: Any = None, *, conditions: Any = ()) -> None:
        super().__init__(P, states)

    def path_probability(self, path: Iterable[Hashable], start: Any = None) -> Value:
        places = [self._states.place(state) for state in path]
        first = 1.0 if start is None else self._states.start(start)[places[0]]
        return self._value(first * math.prod(self._steps[i, j] for i, j in pairwise(places)))


class TimeDependentDTMC:
    """A chain with a transition matrix of its own for each step."""

    def __init__(self, P: Any, states: Any = None, *, conditions: Any = ()) -> None:
        self._matrix = P if callable(P) else P.__getitem__
        self._states = _read(self._matrix(0), states)[0]
        self.states = self._states.labels

    def transient(self, time: int, start: Any, since: int = 0) -> StateDistribution:
        return StateDistribution(self._states, self._moved(self._states.start(start), since, time))

    def between(self, k: int, n: int) -> DTMC:
        if len(self.states) > SQUARED:
            raise NoReference("The chain has too many states to multiply its matrices.")
        return DTMC(self._moved(np.eye(len(self.states)), k, n), self.states)

    def _moved(self, rows: np.ndarray, since: int, until: int) -> np.ndarray:
        _check_work(until - since, 10**5 + 100 * rows.size)
        for n in range(int(since), int(until)):
            matrix = _read(self._matrix(n), self.states)[1]
            _check_probabilities(matrix.data, matrix.sum(axis=1))
            rows = rows @ matrix
        return rows


class _Passage:
    """The way from an initial distribution to the first transition into a target.

    So a start in the target has to return to it, unless it has no transition at all.
    """

    def __init__(self, steps: sparse.csr_array, initial: np.ndarray, target: np.ndarray) -> None:
        resting = target & (steps.sum(axis=1) == 0)
        self.at_once = initial[resting].sum()
        arriving = steps @ target.astype(float)
        onward = sparse.csr_array(steps @ sparse.diags_array(1.0 - target))
        ahead = linear.reachable(onward, initial * ~resting)
        hopeful = linear.reachable(onward.T, arriving)
        self.may_miss = bool(np.any(ahead & ~hopeful))

        way = np.flatnonzero(ahead & hopeful)
        self.initial, self.arriving, self.steps = initial[way], arriving[way], onward[way][:, way]
        self.moves = linear.without_diagonal(self.steps)
        self.exits = self.arriving + (onward @ (1.0 - hopeful))[way]
        self.times = np.zeros(len(initial))
        self.times[way] = self.times_on_way = linear.occupation_times(
            self.moves, self.exits, self.initial
        )

    def probability(self) -> float:
        return float(self.at_once + self.times_on_way @ self.arriving)

    def duration(self, discrete: bool) -> Any:
        """Given that the chain arrives: by Bayes' rule, a step is weighted by the probability of
        arriving after it, over that of arriving before it."""
        chances = linear.exit_probabilities(self.moves, self.exits, self.arriving)
        if len(chances) == 0 or chances.min() < UNDERFLOW:
            raise NoReference("The chain is not on its way to the target.")
        initial = self.initial * chances / self.probability()
        steps = sparse.diags_array(1 / chances) @ self.steps @ sparse.diags_array(chances)
        leaving = np.ones(len(chances)) if discrete else self.moves.sum(axis=1) + self.exits
        check_exits(self.times_on_way * chances / self.probability() @ leaving)
        if np.any((self.arriving > 0) & (self.arriving < 1e-7 * chances * leaving)):
            raise NoReference("A transition into the target would be lost in rounding errors.")
        if discrete:
            return DiscretePhaseType(initial, sparse.csr_array(steps))
        return PhaseType(initial, sparse.csr_array(steps - sparse.diags_array(leaving)))


def check_exits(transitions: float) -> None:
    """A phase-type distribution finds its exits as what its rows lack. Their rounding errors add
    up over the mean number of `transitions`."""
    if transitions > 1e6:
        raise NoReference("The chain makes too many transitions before it ends.")


def _read(given: Any, labels: Sequence[Hashable] | None) -> tuple[States, sparse.csr_array]:
    """A matrix, ``{(source, target): x}`` or ``{source: {target: x}}``."""
    if not isinstance(given, Mapping):
        matrix = sparse.csr_array(given, dtype=float)
        states = States(range(matrix.shape[0]) if labels is None else labels)
    else:
        if all(isinstance(row, Mapping) for row in given.values()):
            sources = list(given)
            given = {(i, j): x for i, row in given.items() for j, x in row.items()}
        else:
            sources = [i for i, _ in given]
        mentioned = dict.fromkeys([*sources, *(j for _, j in given)])
        states = States(mentioned if labels is None else labels)
        places = [[states.place(pair[end]) for pair in given] for end in (0, 1)]
        shape = (len(states.labels),) * 2
        matrix = sparse.csr_array((list(given.values()), places), shape=shape, dtype=float)
    matrix.eliminate_zeros()
    return states, matrix


def _check_probabilities(entries: np.ndarray, totals: Any) -> None:
    residue = (entries > 0) & (entries < 2.0**-50) & (entries % 2.0**-58 == 0)
    if np.any(residue):
        raise NoReference("A probability may be what rounding has left of 0, as in 1 - 0.7 - 0.3.")
    if np.any(entries < 0) or not np.all(abs(totals - 1) < 1e-11):
        raise NoReference("Some probabilities are negative, or do not sum to 1.")


def _check_work(steps: float, each: float) -> None:
    if steps * (each + 3000) > WORK:
        raise NoReference("It would take too long to follow the chain for that time.")


def _after_steps(initial: np.ndarray, matrix: Any, steps: int) -> np.ndarray:
    """By repeated squaring, or step by step if the matrix is large."""
    if len(initial) > SQUARED:
        _check_work(steps, matrix.nnz)
        forward = sparse.csr_array(matrix.T)
        for _ in range(steps):
            initial = forward @ initial
        return initial
    power = sparse.csr_array(matrix).toarray()
    _check_work(steps.bit_length(), power.size * 20)
    while steps:
        power /= power.sum(axis=1, keepdims=True)
        steps, odd = divmod(steps, 2)
        initial = initial @ power if odd else initial
        power = power @ power
    return initial


def _after_time(initial: np.ndarray, rates: sparse.csr_array, time: float) -> np.ndarray:
    """By uniformization: a Poisson clock ticks, and at each tick the chain moves or stays."""
    leaving = rates.sum(axis=1)
    clock = 1.25 * leaving.max()
    ticks = clock * time
    if ticks == 0:
        return initial
    tick = rates / clock + sparse.diags_array(1 - leaving / clock)
    if len(initial) > SQUARED:
        return _after_poisson_steps(initial, tick, ticks)
    parts = math.ceil(ticks)
    part = _after_poisson_steps(np.eye(len(initial)), tick, ticks / parts).T
    return _after_steps(initial, part, parts)


def _after_poisson_steps(columns: np.ndarray, matrix: sparse.csr_array, mean: float) -> np.ndarray:
    """Distributions, as columns, after a Poisson number of steps."""
    count = int(mean + 30 * math.sqrt(mean)) + TERMS
    _check_work(count, matrix.nnz + 2 * columns.size)
    weights = poisson_pmf(np.arange(count), mean)
    forward, total = sparse.csr_array(matrix.T), np.zeros(columns.shape)
    for weight in weights / weights.sum():
        total += weight * columns
        columns = forward @ columns
    return total
