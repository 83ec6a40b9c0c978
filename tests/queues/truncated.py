"""The stationary law of a chain that is given by its moves, in doubles and without qsym."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve


def stationary(start, moves):
    """`moves(state)` yields (next state, rate). Returns a function that averages over the law."""
    place, entries, states = {start: 0}, [], [start]
    for state in states:
        for following, rate in moves(state):
            if following not in place:
                place[following] = len(states)
                states.append(following)
            entries += [(place[following], place[state], rate), (place[state], place[state], -rate)]
    rows, columns, rates = zip(*entries, strict=True)
    flow = sparse.csc_matrix((rates, (rows, columns)))
    weights = np.append(1, spsolve(flow[1:, 1:], -flow[1:, 0].toarray().ravel()))
    weights /= weights.sum()
    return lambda f: float(sum(w * f(state) for w, state in zip(weights, states, strict=True)))
