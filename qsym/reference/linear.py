"""The linear algebra of finite Markov chains.

A chain is a sparse matrix of the rates between different states. Its equations are solved by
Gaussian elimination without pivoting, in which only the diagonal suffers cancellation. Small
systems avoid even that by the GTH algorithm (Grassmann, Taksar and Heyman), and large ones are
checked for it. So small probabilities keep their relative accuracy, in any unit of time.
"""

from collections.abc import Callable, Hashable, Iterable
from typing import Any, TypeVar

import numpy as np
from scipy import sparse
from scipy.linalg import lu_solve
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from qsym.reference.value import NoReference

State = TypeVar("State", bound=Hashable)

SMALL = 100  # Up to this many states, the GTH algorithm is the first choice.
DENSE = 2000  # Up to this many, it takes over where sparse elimination has lost digits.
WORK = 3e9  # The most operations that an elimination within the band may be forecast to take.


def explore(
    start: State, rule: Callable[[State], Iterable[tuple[State, float]]], limit: int
) -> tuple[list[State], sparse.csr_array]:
    """The states that can be reached from `start`, which is the first, and the rates between them.

    `rule(state)` yields pairs of a next state and a rate. Rates to the same state add up, and
    those that are 0 or lead back to the state itself are left out.
    """
    states, index = [start], {start: 0}
    sources, targets, rates = [], [], []
    for source, state in enumerate(states):
        for following, rate in rule(state):
            if rate == 0 or following == state:
                continue
            target = index.setdefault(following, len(states))
            if target == len(states):
                states.append(following)
            sources.append(source)
            targets.append(target)
            rates.append(rate)
        if len(states) > limit:
            raise NoReference(f"The Markov chain has more than {limit} states.")
    matrix = sparse.csr_array((rates, (sources, targets)), shape=(len(states),) * 2, dtype=float)
    if not np.all(np.isfinite(matrix.data) & (matrix.data > 0)):
        raise NoReference("A rate of the Markov chain is negative or not finite.")
    return states, matrix


def changed(counts: tuple[int, ...], place: int, by: int) -> tuple[int, ...]:
    """A state that is a tuple of counts, after one of them has changed."""
    return (*counts[:place], counts[place] + by, *counts[place + 1 :])


def closed_classes(rates: sparse.csr_array) -> list[np.ndarray]:
    """The communicating classes that cannot be left, in the order of their first states."""
    count, labels = csgraph.connected_components(rates, connection="strong")
    sources, targets = rates.nonzero()
    left = labels[sources[labels[sources] != labels[targets]]]
    classes = [np.flatnonzero(labels == label) for label in np.setdiff1d(range(count), left)]
    return sorted(classes, key=lambda members: members[0])


def stationary(rates: sparse.csr_array) -> np.ndarray:
    """The stationary distribution of a chain that has only one."""
    rates = sparse.csr_array(rates)
    members, *others = closed_classes(rates)
    if others:
        raise NoReference("The Markov chain has several stationary distributions.")
    inner = rates[members][:, members]
    try:
        times = _times_between_visits(inner, 0)
    except IllConditioned:
        times = _times_between_visits(inner, _frequent_state(inner))
    probabilities = np.zeros(rates.shape[0])
    probabilities[members] = times / times.sum()
    return probabilities


def occupation_times(rates: sparse.csr_array, exits: np.ndarray, initial: np.ndarray) -> np.ndarray:
    """The mean time in each state until the chain leaves them all, which it does at `exits`.

    The chain must be able to get to an exit from every state.
    """
    return _solve(rates, exits, initial, transposed=True)


def exit_probabilities(rates: sparse.csr_array, exits: np.ndarray, part: np.ndarray) -> np.ndarray:
    """From each state, the probability that the chain leaves by the given `part` of the `exits`."""
    return _solve(rates, exits, part, transposed=False)


def reachable(rates: sparse.csr_array, starts: np.ndarray) -> np.ndarray:
    """A mask of the states on the paths from those where `starts` is not 0."""
    first = np.flatnonzero(starts)
    return np.isfinite(csgraph.dijkstra(rates != 0, indices=first, min_only=True))


def without_diagonal(matrix: sparse.csr_array) -> sparse.csr_array:
    """The moves between different states."""
    return sparse.csr_array(sparse.triu(matrix, 1) + sparse.tril(matrix, -1))


class IllConditioned(NoReference):
    """Floating point cannot solve these equations accurately."""


def _times_between_visits(rates: sparse.csr_array, state: int) -> np.ndarray:
    """The mean time in each state, per unit of time in the given one."""
    others = np.delete(np.arange(rates.shape[0]), state)
    into, out_of = rates[:, [state]].toarray().ravel(), rates[[state]].toarray().ravel()
    times = occupation_times(rates[others][:, others], into[others], out_of[others])
    return np.insert(times, state, 1.0)


def _frequent_state(rates: sparse.csr_array) -> int:
    """The state that is visited most often in some 1e9 jumps from a random start."""
    jumps = sparse.diags_array(1 / rates.sum(axis=1)) @ rates
    factors = _factorize(jumps, np.full(rates.shape[0], 1e-9))
    return int(np.argmax(factors.solve(np.ones(rates.shape[0]), "T")))


def _factorize(rates: sparse.csr_array, exits: np.ndarray) -> Any:
    """The sparse LU factors of minus the generator, or a refusal if they would take too long."""
    matrix = sparse.csc_array(sparse.diags_array(rates.sum(axis=1) + exits) - rates)
    pattern = sparse.csr_array(abs(matrix) + abs(matrix.T))
    position = np.argsort(csgraph.reverse_cuthill_mckee(pattern, symmetric_mode=True))
    widths = position - np.minimum.reduceat(position[pattern.indices], pattern.indptr[:-1])
    if np.sum(widths.astype(float) ** 2) > WORK:
        raise NoReference("The equations of the Markov chain would take too long to solve.")
    return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})


def _solve(
    rates: sparse.csr_array, exits: np.ndarray, right: np.ndarray, transposed: bool
) -> np.ndarray:
    """Solve a system whose matrix is minus the generator, or the transpose of that."""
    size, solution = len(right), None
    if size == 0:
        return np.zeros(0)
    with np.errstate(all="ignore"):
        if size > SMALL and (factors := _checked_factors(rates, exits)):
            solution = factors.solve(right.astype(float), "T" if transposed else "N")
        elif size <= DENSE:
            factors = _gth_factors(rates, exits), np.arange(size)
            solution = lu_solve(factors, right, int(transposed), check_finite=False)
        if solution is None or not np.isfinite(solution.sum()):
            raise IllConditioned("The equations of the Markov chain are ill-conditioned.")
    return solution


def _checked_factors(rates: sparse.csr_array, exits: np.ndarray) -> Any:
    """The sparse factors, if they find that the chain leaves with probability 1; else None."""
    try:
        factors = _factorize(rates, exits)
    except RuntimeError:  # A pivot has cancelled to 0.
        return None
    return factors if np.all(abs(factors.solve(exits) - 1) < 1e-9) else None


def _gth_factors(rates: sparse.csr_array, exits: np.ndarray) -> np.ndarray:
    """Dense LU factors, with each pivot found as a sum of rates and not as a difference."""
    size = len(exits)
    matrix = -np.column_stack([rates.toarray(), exits])
    work = 0
    for k in range(size):
        rows = k + 1 + np.flatnonzero(matrix[k + 1 :, k])
        columns = k + 1 + np.flatnonzero(matrix[k, k + 1 :])
        work += len(rows) * len(columns)
        if work > WORK / 100:
            raise NoReference("The equations of the Markov chain would take too long to solve.")
        matrix[k, k] = -matrix[k, columns].sum()
        matrix[rows, k] /= matrix[k, k]
        matrix[np.ix_(rows, columns)] -= np.outer(matrix[rows, k], matrix[k, columns])
    return matrix[:, :size]
