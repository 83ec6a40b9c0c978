"""A station of an open network by itself: by Jackson's theorem, a queue with Poisson arrivals.

Time is counted in service times, so that the arrival rate is the station's load.
"""

from functools import cache

import sympy

from qsym.algebra.linear import solve
from qsym.algebra.tidy import tidy
from qsym.distributions import Exponential
from qsym.formula import Formula, formula_of, value_of
from qsym.markov import BirthDeath
from qsym.networks.model import Model
from qsym.networks.recursions.layout import speed_at
from qsym.queues import Queue

_LOAD = sympy.Symbol("a", positive=True)
_CLOSED = sympy.Symbol("n", positive=True)
_SERVERS = sympy.Symbol("c", positive=True, integer=True)


def queue(model: Model, i: int) -> BirthDeath | Queue:
    speed, load = model.speeds[i], model.load(i)
    if isinstance(speed, sympy.Tuple | sympy.Lambda):
        return BirthDeath(lambda n: load, lambda n: speed_at(speed, n))
    return Queue(Exponential(load), Exponential(1), servers=speed)


def stretch(model: Model, i: int) -> Formula:
    """The sojourn time over the service time."""
    if model.load(i) == 0:
        return formula_of(1 / speed_at(model.speeds[i], 1))
    return queue(model, i).mean_sojourn()


def stretch_of_servers(load: sympy.Expr, servers: sympy.Expr) -> sympy.Expr:
    """The value of `stretch` for an M/M/c queue, which is derived once for all stations."""
    if servers == 1:
        return stretch_of_one(load)
    return _any_servers().xreplace({_LOAD: load, _SERVERS: servers})


def stretch_of_one(load: sympy.Expr, closed: sympy.Expr = sympy.S.Zero) -> sympy.Expr:
    """At a single server, where a job finds so many closed jobs beside the open ones."""
    return _one_server().xreplace({_LOAD: load, _CLOSED: closed})


@cache
def _any_servers() -> sympy.Expr:
    return value_of(Queue(Exponential(_LOAD), Exponential(1), servers=_SERVERS).mean_sojourn())


@cache
def _one_server() -> sympy.Expr:
    """By the arrival theorem, the stretch counts a job itself and those that it finds. By Little's
    law, the open ones among them are the load times the stretch."""
    stretch = sympy.Symbol("sigma")
    return tidy(solve([(stretch, 1 + _CLOSED + _LOAD * stretch)], [stretch])[stretch], [_LOAD < 1])
