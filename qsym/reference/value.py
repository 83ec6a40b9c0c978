"""What a reference solution returns."""

from contextvars import ContextVar
from dataclasses import dataclass, replace

SEED = ContextVar("seed", default=0)
"""The seed of each simulation that is not given one. A doubtful outcome is tried with others."""


class NoReference(Exception):  # noqa: N818 - it reports an absence, not a fault
    """The reference solution cannot answer this, or not quickly. The message says why."""


@dataclass(frozen=True)
class Value:
    """A number, how far it may be from the truth, and how it was found.

    Attributes:
        number: The value. It may be infinite.
        error: A generous bound on the absolute error from truncation or discretisation. Rounding
            errors of up to 1e-8 of the value need not be counted. For a simulation, it is the
            half-width of a 95% confidence interval.
        method: A noun phrase for the user, such as "a Markov chain of 412 states".
        simulated: Whether the error is statistical.
    """

    number: float
    error: float
    method: str
    simulated: bool = False

    def plus(self, number: float) -> "Value":
        return replace(self, number=self.number + number)


def combined(number: float, error: float, *sources: Value) -> Value:
    """A value that is computed from others. It names the method of the least exact kind."""
    source = max(sources, key=lambda value: (value.simulated, value.error > 0))
    return replace(source, number=number, error=error)


def quotient(above: Value, below: Value) -> Value:
    """The ratio of two values that are not negative."""
    if not below.number > 2 * below.error:
        raise NoReference("A rate is too small to divide by.")
    number = above.number / below.number
    error = (above.error + number * below.error) / (below.number - below.error)
    return combined(number, error, above, below)
