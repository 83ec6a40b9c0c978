"""A station of an open network by itself: by Jackson's theorem, a queue with Poisson arrivals.

Time is counted in service times, so that the arrival rate is the station's load.
"""

from typing import Any

import sympy

from qsym.distributions import Exponential
from qsym.formula import Formula, formula_of
from qsym.networks.model import Model
from qsym.networks.recursions.layout import speed_at


def queue(model: Model, i: int) -> Any:
    from qsym.markov import BirthDeath
    from qsym.queues import Queue

    speed, load = model.speeds[i], model.load(i)
    if isinstance(speed, sympy.Tuple | sympy.Lambda):
        return BirthDeath(lambda n: load, lambda n: speed_at(speed, n))
    return Queue(Exponential(load), Exponential(1), servers=speed)


def stretch(model: Model, i: int) -> Formula:
    """The sojourn time over the service time."""
    if model.load(i) == 0:
        return formula_of(1 / speed_at(model.speeds[i], 1))
    return queue(model, i).mean_sojourn()
