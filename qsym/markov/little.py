"""Little's law, E[N] = λE[T], and the relations between means that follow from it.

The law holds for any part of a system: the whole, the queue, or a server. Each `rate` below is that
of the customers who enter that part. With losses it is the `accepted_rate`, and the mean times are
those of accepted customers.
"""

from collections.abc import Callable
from dataclasses import dataclass

import sympy
from sympy import Expr

from qsym.formula import Derivation, Step


@dataclass(frozen=True)
class MeanRelation:
    """One mean as a function of others, with the reason that a derivation gives for it."""

    value: Callable[..., Expr]
    reason: str

    def __call__(self, *means: Expr | int) -> Expr:
        return self.value(*map(sympy.S, means))

    def state(self, derivation: Derivation, label: Expr | str, *means: Expr | int) -> Step:
        """Write the relation as a premise that defines `label`."""
        return derivation.premise(label, self(*means), self.reason)


def _because(reason: str) -> Callable[[Callable[..., Expr]], MeanRelation]:
    return lambda value: MeanRelation(value, reason)


@_because("All who are accepted are served.")
def accepted_rate(offered: Expr, blocked: Expr) -> Expr:
    return offered * (1 - blocked)


@_because("Little's law, for the system.")
def number(rate: Expr, sojourn: Expr) -> Expr:
    return rate * sojourn


@_because("Little's law, for the system.")
def sojourn(number: Expr, rate: Expr) -> Expr:
    return number / rate


queue_length = MeanRelation(number.value, "Little's law, for the queue.")
"""Takes the rate and the mean wait."""
wait = MeanRelation(sojourn.value, queue_length.reason)
"""Takes the mean queue length and the rate."""


@_because("Little's law, for a server.")
def utilization(rate: Expr, service: Expr, servers: Expr) -> Expr:
    return number(rate, service) / servers


@_because("A sojourn is a wait and a service.")
def sojourn_from_wait(wait: Expr, service: Expr) -> Expr:
    return wait + service


@_because("Little's law gives the sojourn; take away the service.")
def wait_from_number(number: Expr, rate: Expr, service: Expr) -> Expr:
    return sojourn(number, rate) - service


@_because("Those who wait, and by Little's law those who are being served.")
def number_from_queue(waiting: Expr, rate: Expr, service: Expr) -> Expr:
    return waiting + number(rate, service)


@_because("All wait who are not in service.")
def queue_from_number(present: Expr, rate: Expr, service: Expr) -> Expr:
    return present - number(rate, service)
