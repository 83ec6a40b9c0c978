"""Chains that several tests, and the benchmark, use."""

import random

import numpy as np
import sympy

import qsym as q


def tandem(places, lam, mu1, mu2):
    """Two stations that hold `places` jobs each; the first stops while the second is full."""

    def rule(state):
        i, j = state
        if i < places:
            yield (i + 1, j), lam
        if i and j < places:
            yield (i - 1, j + 1), mu1
        if j:
            yield (i, j - 1), mu2

    return q.CTMC.explore((0, 0), rule)


def lru(frames, chances):
    def rule(cache):
        for page, chance in enumerate(chances, 1):
            yield (page, *(p for p in cache if p != page))[:frames], chance

    total = sympy.Eq(sum(chances), 1)
    return q.DTMC.explore(tuple(range(1, frames + 1)), rule, conditions=total)


def two_computers(a, b):
    return q.DTMC(
        [
            [1 - a, a, 0],
            [b * (1 - a), (1 - a) * (1 - b) + a * b, a * (1 - b)],
            [
                b**2 * (1 - a),
                b**2 * a + 2 * b * (1 - b) * (1 - a),
                (1 - b) ** 2 + 2 * b * (1 - b) * a,
            ],
        ]
    )


def line(size, up, down):
    pairs = range(size - 1)
    return q.CTMC({(i, i + 1): up for i in pairs} | {(i + 1, i): down for i in pairs})


def tangle(size, extra, seed=1):
    """A ring with random short cuts."""
    rng = random.Random(seed)
    targets = ([(i + 1) % size, *rng.sample(range(size), extra)] for i in range(size))
    return q.CTMC({(i, j): rng.randint(1, 9) for i, row in enumerate(targets) for j in row})


def generator(chain):
    """Q, or P − I, in doubles."""
    places = {state: k for k, state in enumerate(chain.states)}
    matrix = np.zeros((len(places),) * 2)
    for (i, j), weight in chain.transitions.items():
        matrix[places[i], places[j]] = float(weight) * (i != j)
    return matrix - np.diag(matrix.sum(axis=1))


def dense_stationary(chain):
    equations = generator(chain).T
    equations[0] = 1
    return np.linalg.solve(equations, np.eye(len(equations))[0])
