"""The tail of the M/D/1 wait in doubles, with no subtraction. The service time is 1.

A wait exceeds x if the queue that is found, plus the arrivals in the next ⌊x⌋ + 1 − x, exceeds ⌊x⌋
(G. J. Franx, "A simple solution for the M/D/c waiting time distribution"). The tails of the queue
length obey a renewal equation with positive terms. Far out, one pole of the transform suffices.
"""

import math
from typing import Any

import numpy

from qsym.jit import jit

_PLACES = 480
"""For a load below `_BUSY`, the tail underflows beyond this many service times."""
_BUSY, _FAR = 0.3, 36.0
"""From this load and this time on, the other poles add less than 1e-18."""


@jit()
def _decay(load: float) -> float:
    """The positive root of (e^θ − 1 − θ)/θ = (1 − ρ)/ρ, by Newton's method from above."""
    target = (1 - load) / load
    theta = min(2 * target, 2.5)
    for _ in range(50):
        term, value, slope = 0.5, 0.0, 0.0
        for k in range(1, 32):
            value += term * theta
            slope += term * k
            term *= theta / (k + 2)
        step = (value - target) / slope
        theta -= step
        if abs(step) < 1e-10 * theta:
            break
    return theta


@jit()
def _queue_tails(load: float, count: int, more: Any, beyond: Any, tails: Any) -> None:
    """Fill tails[m] = P(queue > m) for m < count. With A Poisson, more[j] is P(A > j)."""
    top = count + 24
    more[0] = math.exp(-load) * load
    for j in range(1, top):
        more[j] = more[j - 1] * load / (j + 1)
    beyond[top - 1] = 0.0
    for j in range(top - 2, -1, -1):
        more[j] += more[j + 1]
        beyond[j] = beyond[j + 1] + more[j + 1]
    scale = math.exp(load)
    for m in range(count):
        total = beyond[m]
        for j in range(1, m + 1):
            total += more[j] * tails[m - j]
        tails[m] = total * scale


@jit()
def wait_tails(loads: Any, times: Any) -> Any:
    """P(W > x) for each load and time; NaN where the load is not in (0, 1)."""
    result = numpy.full(loads.size, numpy.nan)
    more, beyond, tails = numpy.empty(_PLACES + 24), numpy.empty(_PLACES + 24), numpy.empty(_PLACES)
    tabled, filled, solved, theta = -1.0, 0, -1.0, 0.0
    for i in range(loads.size):
        load, x = loads[i], times[i]
        if not (0 < load < 1 and x == x):
            continue
        if x < 0:
            result[i] = 1.0
        elif load >= _BUSY and x >= _FAR:
            if load != solved:
                solved, theta = load, _decay(load)
            result[i] = (1 - load) / (theta - (1 - load)) * math.exp(-theta * x)
        elif x >= _PLACES:
            result[i] = 0.0
        else:
            whole = int(x)
            if load != tabled or whole >= filled:
                filled = min(2 * whole + 1, _PLACES) if load == tabled else whole + 1
                tabled = load
                _queue_tails(load, filled, more, beyond, tails)
            mean = load * (whole + 1 - x)
            weight, total = math.exp(-mean), 0.0
            for j in range(whole + 22):
                total += weight * (tails[whole - j] if j <= whole else 1.0)
                weight *= mean / (j + 1)
            result[i] = total
    return result
