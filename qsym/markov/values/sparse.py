"""The GTH algorithm in doubles, for sparse chains: the elimination order, the fill-in, the loops.

Every number has a separate exponent (`wide_floats`), so that nothing underflows. Once the reduced
chain has become dense, the rest is eliminated by matrix products, if plain doubles can hold it.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_matrix, csgraph, csr_matrix, identity
from scipy.sparse.linalg import spilu

from qsym.algebra.progress import tracked
from qsym.algebra.special import Array
from qsym.errors import TooLarge
from qsym.jit import jit
from qsym.markov.wide_floats import BITS, normalised, plus, to_double

MAX_BYTES = 600e6
MAX_WORK = 3e10

_BLOCK = 96
_DENSE_SPEED = 20
_SMALLEST = 1e-140
_Arrays = tuple[Array, ...]
"""The transitions, and the lower and upper fill-in, each as row starts and column indices."""


class _FillIn(NamedTuple):
    """The states before `split` are eliminated sparsely, within these patterns of entries."""

    split: int
    lower: tuple[Array, Array]
    upper: tuple[Array, Array]


class Plan:
    """The symbolic analysis of a chain, which depends only on which transitions there are."""

    def __init__(self, edges: Array, size: int) -> None:
        edges = edges.reshape(-1, 2)
        links = csr_matrix((np.ones(len(edges)), edges.T), shape=(size, size))
        links = links + links.T
        self.size = size
        distances = csgraph.dijkstra(links, indices=0, unweighted=True)
        self.depth = int(np.nan_to_num(distances, posinf=0).max())
        self.places = _minimum_degree(links)
        order = np.argsort(self.places)
        self._links = links[order][:, order]
        sources, self._targets = self.places[edges.T]
        self._by_source = np.argsort(sources, kind="stable")
        self._targets = self._targets[self._by_source]
        self._first = np.searchsorted(sources[self._by_source], np.arange(size + 1))
        self._counts = _fill(*_pattern(self._links), size, np.empty(0, np.int32))[0]
        self.products = float((self._counts.astype(float) ** 2).sum())
        self._fill_in = self._prepare(dense=True)

    def _prepare(self, dense: bool) -> _FillIn:
        """Choose where the dense part begins, and lay out the fill before it."""
        sparse = np.cumsum([0, *self._counts.astype(float) ** 2])
        left = np.arange(self.size, -1.0, -1)
        work = sparse + left**3 / (3 * _DENSE_SPEED) + np.where(left, 1e7 if dense else np.inf, 0)
        split = int(work.argmin())
        entries = int(self._counts[:split].sum())
        if work.min() > MAX_WORK or 40 * entries + 8 * left[split] ** 2 > MAX_BYTES:
            raise TooLarge(
                f"This chain of {self.size:,} states is too entangled to solve in "
                f"{MAX_BYTES / 1e6:.0f} MB and a minute. Merge states that behave alike."
            )
        columns = np.empty(entries, np.int32)
        starts = _fill(*_pattern(self._links), split, columns)[1]
        rows = csr_matrix((np.ones(entries, bool), columns, starts), shape=(self.size, self.size))
        rows.sort_indices()
        return _FillIn(split, _pattern(rows), _pattern(rows.tocsc()))

    def solve(self, rates: Array) -> tuple[Array, Array]:
        """For each row of rates, the unnormalised stationary probabilities m·2^e, or NaN."""
        rates = np.ascontiguousarray(np.where(rates >= 0, rates, np.nan)[:, self._by_source])
        mantissas = np.zeros((len(rates), self.size))
        exponents = np.zeros(mantissas.shape, np.int32)
        split, lower, upper = self._fill_in  # It is read once, as another thread may replace it.
        layout = self._first, self._targets, *lower, *upper
        if split == self.size:
            _solve_all(layout, rates, mantissas, exponents)
        for point in range(len(rates) if split < self.size else 0):
            core = np.zeros((self.size - split,) * 2)
            shares = _reduce(layout, rates[point], split, core)
            if not _solve_dense(core, mantissas[point, split:]):
                self._fill_in = self._prepare(dense=False)
                return self.solve(rates[:, np.argsort(self._by_source)])
            _expand(layout, *shares, mantissas[point], exponents[point])
        mantissas, extra = np.frexp(mantissas[:, self.places])
        return mantissas, exponents[:, self.places] * BITS + extra


def _pattern(matrix: Array) -> tuple[Array, Array]:
    return matrix.indptr.astype(np.int64), matrix.indices.astype(np.uint32)


def _minimum_degree(links: Array) -> Array:
    """The minimum-degree ordering, which SuperLU gives only along with a factorisation."""
    dominant = csc_matrix(links + 4 * links.shape[0] * identity(links.shape[0]))
    options = {"SymmetricMode": True}
    crude = spilu(dominant, 1, 1, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)
    return crude.perm_c.astype(np.int64)


@jit()
def _fill(first: Array, neighbours: Array, split: int, columns: Array) -> tuple[Array, Array]:
    """Symbolic factorisation by the elimination tree: count each state's links to later states.

    Unless `columns` is empty, it receives each state's links to the states before `split`.
    """
    size = len(first) - 1
    parent, seen = np.full(size, -1), np.full(size, -1)
    counts, starts = np.zeros(size, np.int64), np.zeros(size + 1, np.int64)
    for i in range(size):
        found = starts[i]
        for p in range(first[i], first[i + 1]):
            k = np.int64(neighbours[p])
            while k < i and k < split and seen[k] != i:
                seen[k] = i
                counts[k] += 1
                if len(columns):
                    columns[found] = k
                found += 1
                if parent[k] < 0:
                    parent[k] = i
                k = parent[k]
        starts[i + 1] = found
    return counts, starts


@jit(error_model="numpy")
def _reduce(layout: _Arrays, rates: Array, split: int, core: Array) -> tuple[Array, Array]:
    """Remove the states before `split`, row by row, and leave the chain on the others in `core`.

    It returns each state's rate into each removed state, over that state's rate of leaving.
    """
    first, targets, lower_first, lower, upper_first, upper = layout
    size = len(first) - 1
    row, row_e = np.zeros(size), np.zeros(size, np.int32)
    leaving, leaving_e = np.zeros(size), np.zeros(size, np.int32)
    onward, onward_e = np.empty(len(upper)), np.empty(len(upper), np.int32)
    shares, shares_e = np.empty(len(lower)), np.empty(len(lower), np.int32)
    for i in range(size):
        for p in range(first[i], first[i + 1]):
            row[targets[p]], row_e[targets[p]] = normalised(rates[p], 0)
        for p in range(lower_first[i], lower_first[i + 1]):
            k = lower[p]
            m, e = normalised(row[k] / leaving[k], row_e[k] - leaving_e[k])
            shares[p], shares_e[p], row[k], row_e[k] = m, e, 0.0, 0
            if m != 0:
                for r in range(np.uint64(upper_first[k]), np.uint64(upper_first[k + 1])):
                    j = upper[r]
                    if row_e[j] == e + onward_e[r]:
                        row[j] += m * onward[r]
                    else:
                        row[j], row_e[j] = plus(row[j], row_e[j], m * onward[r], e + onward_e[r])
        row[i], row_e[i] = 0.0, 0
        m, e = 0.0, 0
        for r in range(upper_first[i], upper_first[i + 1]):
            j = upper[r]
            onward[r], onward_e[r] = normalised(row[j], row_e[j])
            m, e = plus(m, e, onward[r], onward_e[r])
            row[j], row_e[j] = 0.0, 0
        leaving[i], leaving_e[i] = normalised(m, e)
        for c in range(split, size if i >= split else split):
            m, e = normalised(row[c], row_e[c])
            core[i - split, c - split] = to_double(m, e) if m == 0 or abs(e) < 2 else math.nan
            row[c], row_e[c] = 0.0, 0
    return shares, shares_e


@jit()
def _expand(layout: _Arrays, shares: Array, shares_e: Array, pi: Array, pi_e: Array) -> None:
    """Back substitution: find the probabilities of the eliminated states, the last first."""
    _, _, lower_first, lower, _, _ = layout
    for i in range(len(pi) - 1, -1, -1):
        m, e = normalised(pi[i], pi_e[i])
        pi[i], pi_e[i] = m, e
        for p in range(lower_first[i], lower_first[i + 1]):
            k = lower[p]
            pi[k], pi_e[k] = plus(pi[k], pi_e[k], m * shares[p], e + shares_e[p])


@jit()
def _solve_all(layout: _Arrays, rates: Array, pis: Array, pis_e: Array) -> None:
    size, core = pis.shape[1], np.zeros((0, 0))
    for p in range(len(rates)):
        shares, shares_e = _reduce(layout, rates[p], size, core)
        pis[p, size - 1] = 1.0
        _expand(layout, shares, shares_e, pis[p], pis_e[p])


def _solve_dense(core: Array, pi: Array) -> bool:
    """Blocked GTH on a dense matrix. It returns False if a product might have underflowed."""
    size = len(core)
    for a in tracked(range(0, size - 1, _BLOCK), "removing blocks of states"):
        b = min(a + _BLOCK, size - 1)
        inflow = core[b:, a:b].T.copy()
        for k in range(a, b):
            core[k, k + 1 :] += core[k, a:k] @ core[a:k, k + 1 :]
            leaving = core[k, k + 1 :].sum()
            core[k + 1 : b, k] += core[k + 1 : b, a:k] @ core[a:k, k]
            core[k + 1 : b, k] /= leaving
            inflow[k - a] = (inflow[k - a] + core[a:k, k] @ inflow[: k - a]) / leaving
        core[b:, a:b] = inflow.T
        for c in range(b, size, 4 * _BLOCK):
            core[c : c + 4 * _BLOCK, b:] += core[c : c + 4 * _BLOCK, a:b] @ core[a:b, b:]
    pi[:] = 0
    pi[-1] = 1
    for i in range(size - 1, 0, -1):
        pi[:i] += pi[i] * core[i, :i]
    np.fill_diagonal(core, 0)
    return all(((x == 0) | (x > _SMALLEST) & (x < 1 / _SMALLEST)).all() for x in (pi, *core))
