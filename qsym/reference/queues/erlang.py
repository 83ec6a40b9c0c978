"""Erlang's two formulas.

For a whole number of servers they are measures of a queue. For any other, they are defined by the
integrals of Jagerman, and of Jagers and van Doorn.
"""

import math
from collections.abc import Callable

from scipy.integrate import quad

from qsym.reference.distributions import Exponential
from qsym.reference.queues.chain import QueueChain
from qsym.reference.queues.model import Model
from qsym.reference.value import NoReference, Value

MAX_CHAIN = 2000


def erlang_b(servers: float, load: float) -> Value:
    if servers == int(servers) <= MAX_CHAIN:
        c = int(servers)
        return QueueChain(Model(Exponential(load), Exponential(1), c, c)).prob_block()
    return _reciprocal(servers, load, lambda _: 1)


def erlang_c(servers: float, load: float) -> Value:
    if load >= servers:
        raise NoReference("The queue is unstable.")
    if servers == int(servers) <= MAX_CHAIN:
        return QueueChain(Model(Exponential(load), Exponential(1), int(servers))).prob_wait()
    return _reciprocal(servers, load, lambda t: t / (load + t))


def _reciprocal(c: float, a: float, weight: Callable[[float], float]) -> Value:
    """One over the integral of weight(t)·exp(−t)·(1 + t/a)^c over t > 0."""

    def exponent(t: float) -> float:
        return c * math.log1p(t / a) - t

    peak, width = max(c - a, 0), 1 + math.sqrt(c)
    low, high = max(peak - 60 * width, 0), peak + 60 * width
    marks = [peak + sign * width / 4**k for k in range(-2, 16) for sign in (-1, 1)]
    marks += [4.0**-k for k in range(1, 16)]
    total, error, *_ = quad(
        lambda t: weight(t) * math.exp(exponent(t) - exponent(peak)),
        low,
        high,
        points=[t for t in marks if low < t < high],
        epsabs=0,
        epsrel=1e-10,
        limit=300,
        full_output=True,
    )
    number = math.exp(-exponent(peak)) / total
    rounding = 1e-14 * (peak + exponent(peak))
    return Value(
        number, (100 * error / total + rounding) * number + 1e-300, "numerical integration"
    )
