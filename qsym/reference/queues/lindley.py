"""One server with times on a lattice, where Lindley's recursion is a Markov chain.

A customer's wait is W′ = (W + S − A)⁺, for the wait W and the service S of the one before, and the
time A between them. One who leaves as another arrives is gone by then.
"""

import math
from collections import defaultdict
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from qsym.reference.distributions import Discrete
from qsym.reference.levels import Level, RepeatingChain
from qsym.reference.queues.model import Model, counts_of
from qsym.reference.value import NoReference, Value, quotient

MAX_STEPS = 200


class Lindley:
    def __init__(self, model: Model) -> None:
        if model != Model(model.arrivals, model.service):
            raise NoReference("Lindley's recursion is for a plain queue with one server.")
        self._step, (self._interarrivals, self._sizes) = _on_lattice(model.arrivals, model.service)
        self._gap, self._size = (
            self._step * sum(n * p for n, p in time.items())
            for time in (self._interarrivals, self._sizes)
        )
        self._changes: dict[int, float] = defaultdict(float)
        for interarrival, p in self._interarrivals.items():
            for size, q in self._sizes.items():
                self._changes[size - interarrival] += p * q
        if self._size >= self._gap and max(self._changes) > 0:
            raise NoReference("The queue is unstable.")

    def mean_wait(self, size: float | None = None) -> Value:
        return self._chain.folded.mean(lambda wait: self._step * wait.present)

    def mean_sojourn(self, size: float | None = None) -> Value:
        return self.mean_wait().plus(self._size if size is None else size)

    def prob_wait(self) -> Value:
        return self._chain.folded.mean(lambda wait: wait.present > 0)

    def prob_block(self) -> Value:
        return replace(self.throughput(), number=0.0)

    prob_abandon = prob_block

    def throughput(self) -> Value:
        return Value(1 / self._gap, 0, self._chain.folded.method)

    def mean_queue_length(self) -> Value:
        return self._per_time(self.mean_wait())

    def mean_number(self) -> Value:
        return self._per_time(self.mean_sojourn())

    def utilization(self) -> Value:
        return replace(self.throughput(), number=self._size / self._gap)

    def prob_empty(self) -> Value:
        changes = self._changes.items()
        idle = self._chain.folded.mean(
            lambda w: sum(p * max(-w.present - u, 0) for u, p in changes)
        )
        return quotient(idle, Value(self._gap / self._step, 0, ""))

    def wait(self) -> Any:
        return self._distribution(self._waits, self._step)

    def sojourn(self) -> Any:
        return self._distribution(self._sojourns, self._step)

    def idle_period(self) -> Any:
        lengths = np.zeros(max(self._interarrivals) + 1)
        for interarrival, p in self._interarrivals.items():
            shorter = self._sojourns[:interarrival]
            lengths[interarrival - np.arange(len(shorter))] += p * shorter
        if not lengths.any():
            raise NoReference("The server is never idle.")
        return self._distribution(lengths / lengths.sum(), self._step)

    def number_at_arrivals(self) -> Any:
        """As many arrivals find n present as customers leave n behind."""
        interarrivals = _vector(self._interarrivals)
        longer = np.cumsum(interarrivals[::-1])[::-1]  # P(A ≥ n steps).
        last = [left[: len(interarrivals)] @ longer[: len(left)] for left in self._times_left]
        return self._distribution(np.array(last), 1)

    def number(self) -> Any:
        """More than n are present while someone is present who has seen just n arrivals."""
        interarrivals, steps = self._interarrivals.items(), np.arange(len(self._sojourns))
        until_next = np.sum(
            [float(p) * np.minimum(steps, interarrival) for interarrival, p in interarrivals],
            axis=0,
        )
        until_next *= self._step / self._gap
        more = [1, *(left @ until_next[: len(left)] for left in self._times_left), 0]
        shares = np.maximum(-np.diff(more), 0)
        return self._distribution(shares, 1, rounding=1e-14)

    def decay_rate(self) -> Value:
        """The slope of log P(W > t), if it has settled far out in the tail."""
        tails = np.cumsum(self._waits[::-1])[::-1]
        period = math.gcd(*self._changes) or 1
        stride = np.count_nonzero(tails > 1e-12 * tails[1:2].sum()) // (4 * period) * period
        if stride and max(self._changes) > 0:
            near, far = -np.diff(np.log(tails[[2 * stride - 1, 3 * stride - 1, 4 * stride - 1]]))
            if abs(near - far) < 1e-7 * far:
                rate = float(far / (stride * self._step))
                return Value(rate, 1e-4 * rate, self._chain.unfolded.method)
        raise NoReference("The tail of the wait is not yet geometric where it can be computed.")

    @cached_property
    def _chain(self) -> RepeatingChain:
        """Its level is the work that an arrival finds, in steps of the lattice."""

        def rule(wait: Level) -> list[tuple[Level, float]]:
            return [(Level(max(wait.present + u, 0)), p) for u, p in self._changes.items()]

        width = max(1, *map(abs, self._changes))
        return RepeatingChain(Level(0), rule, width, width)

    @cached_property
    def _waits(self) -> np.ndarray:
        return _vector({wait.present: p for wait, p in self._chain.unfolded.shares.items()})

    @cached_property
    def _sojourns(self) -> np.ndarray:
        return np.convolve(self._waits, _vector(self._sizes))

    @cached_property
    def _times_left(self) -> list[np.ndarray]:
        """The rest of a sojourn after 0, 1, 2, ... later arrivals, if it has lasted until then."""
        found, interarrivals = [self._sojourns], _vector(self._interarrivals)
        while found[-1].sum() > 1e-40:
            if len(found) * len(interarrivals) * len(found[-1]) > 2e8 or len(found) > 5000:
                raise NoReference("The queue is too long for a Markov chain.")
            found.append(
                np.append(0, np.convolve(found[-1], interarrivals[::-1])[len(interarrivals) :])
            )
        return found

    def _per_time(self, per_customer: Value) -> Value:
        return quotient(per_customer, Value(self._gap, 0, ""))

    def _distribution(self, probabilities: np.ndarray, step: float, rounding: float = 0) -> Any:
        atoms = {n * step: p for n, p in enumerate(probabilities.tolist()) if p}
        method, error = self._chain.unfolded.origin
        return Discrete(atoms).found_by(method, error + rounding)


def _on_lattice(*times: Any) -> tuple[float, list[dict[int, float]]]:
    """The step of the coarsest lattice that holds these times, and their probabilities on it."""
    atoms = [time.atoms() or counts_of(time) for time in times]
    longest = max(value for found in atoms for value in found)
    ratios = [value / longest for found in atoms for value in found]
    steps = math.lcm(*(Fraction(x).limit_denominator(MAX_STEPS).denominator for x in ratios))
    if steps > MAX_STEPS or any(
        abs(x * steps - round(x * steps)) > 1e-15 * x * steps for x in ratios
    ):
        raise NoReference("The times are not on a coarse lattice.")
    step = longest / steps
    return step, [{round(value / step): p for value, p in found.items()} for found in atoms]


def _vector(probabilities: dict[int, float]) -> np.ndarray:
    vector = np.zeros(max(probabilities) + 1)
    vector[list(probabilities)] = list(probabilities.values())
    return vector
