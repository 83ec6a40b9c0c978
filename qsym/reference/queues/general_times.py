"""The steady state of a chain in which one time that is not phase-type may be running.

The chain is watched at the moments when such a time starts, and at every event while none runs.
During the time, the other events are thinned from the ticks of one Poisson stream
(uniformization), so all that matters of the time is how many ticks fall into it.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import sparse

from qsym.reference.levels import Rule, SteadyState
from qsym.reference.linear import explore, stationary
from qsym.reference.queues.events import QueueEvents
from qsym.reference.value import NoReference

MAX_EMBEDDED, MAX_TICKS = 2000, 400


def solve_with_general_times(events: QueueEvents) -> SteadyState:
    rule, ends = events.rule, events.general_ends
    states, _ = explore(events.start, lambda state: [*rule(state), *ends(state)], MAX_EMBEDDED)
    rates, endings = _matrix(states, rule), _matrix(states, ends)
    times, leaving = [events.general_time(state) for state in states], rates.sum(axis=1)

    # By the state that is watched: the mean time in each state until the next, and the last state.
    waits = np.array([time is None for time in times])
    occupied = _rows(waits / np.where(waits, leaving, 1))
    last, error = _rows(0.0 * waits), 0.0
    for time in {id(time): time for time in times if time is not None}.values():
        runs = np.array([other is time for other in times])
        pace = max(leaving[runs].max(), 1 / time.mean().number)
        tick = _rows(runs / pace) @ rates + _rows(runs * (1 - leaving / pace))
        ticks, missing = _ticks(time, pace)
        error += missing
        after = _rows(1.0 * runs)
        for count, probability in enumerate(ticks):
            last += probability * after
            occupied += ticks[count + 1 :].sum() / pace * after
            after = after @ tick
            if after.nnz * len(ticks) > 2e7:
                raise NoReference("The Markov chain would take too long to build.")

    steps = last @ endings + _rows(1.0 * waits) @ occupied @ rates
    visits = stationary(steps - _rows(steps.diagonal()))
    visits /= (visits @ occupied).sum()
    shares = dict(zip(states, (visits @ occupied).tolist(), strict=True))
    spread = 1 + sum(share * state.present for state, share in shares.items())
    return SteadyState(
        shares,
        f"an embedded Markov chain of {len(states):,} states",
        misplaced=100 * error * spread**2,
        endings=dict(zip(states, (visits @ last).tolist(), strict=True)),
    )


def _ticks(time: Any, pace: float) -> tuple[np.ndarray, float]:
    """The probabilities of 0, 1, 2, ... ticks during the time, and a bound on their total error."""
    mean = pace * time.mean().number
    if mean < MAX_TICKS:
        ticks = time.poisson_arrivals(pace).probabilities()
        defect = abs(ticks.sum() - 1) + abs(ticks @ np.arange(len(ticks)) / mean - 1)
        if len(ticks) <= MAX_TICKS and defect < 1e-10:
            return ticks, 10 * defect + 1e-15
    raise NoReference("A time is too long or too variable for an embedded Markov chain.")


def _matrix(states: list[Any], rule: Rule) -> sparse.csr_array:
    index = {state: i for i, state in enumerate(states)}
    entries = [(rate, i, index[after]) for s, i in index.items() for after, rate in rule(s) if rate]
    rates, rows, columns = zip(*entries, strict=True) if entries else ((), (), ())
    return sparse.csr_array((rates, (rows, columns)), shape=(len(states),) * 2, dtype=float)


def _rows(factors: Iterable[float]) -> sparse.csr_array:
    """The matrix that multiplies each row by its factor."""
    return sparse.diags_array(factors, format="csr")
