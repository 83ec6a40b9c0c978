"""Schweitzer's fixed point at any precision, by Newton's method.

With the throughputs X and the queues Q as unknowns, class r has w(own + Q + shift) jobs at a
station, where w = XD/(1 + XD/N) and `own` = 1 is the job itself. These must add up to the queues
and to the populations. A large `own` leaves little to queueing, so the solution is plain there,
and is followed down to 1. Residuals have the full precision; steps are solved for in doubles.
"""

from __future__ import annotations

import numpy as np

from qsym.networks.recursions.solutions import Arithmetic, Array

_MAX_STEPS = 400
_SHORT_OF_THE_EDGE = 0.9


class Newton:
    """For one population. Each solution starts from the one before."""

    def __init__(self, demands: Array, think: Array, jobs: Array, numbers: Arithmetic) -> None:
        self.numbers, self.shape, self.active = numbers, demands.shape, jobs > 0
        self.demands, self.think = demands[self.active], think[self.active]
        self.jobs = jobs[self.active].astype(object) * numbers.one
        self.rates: Array = None

    def lengths(self, shift: Array) -> Array | None:
        """The jobs by class and station; None if the steps do not settle."""
        lengths = self.last = self.numbers.zeros(*self.shape)
        if not self.demands.size:
            return lengths
        if self.rates is None:
            self._follow()
        for _ in range(_MAX_STEPS):
            if self._step(self.numbers.one, shift[self.active]) <= self.numbers.tolerance:
                lengths[self.active] = self.held
                return lengths
        return None

    def _follow(self) -> None:
        own = 2 * self.jobs.sum()
        self.rates = self.jobs / (self.think + self.demands.sum(axis=1) * own)
        self.queues = self.rates @ self.demands * own
        for _ in range(_MAX_STEPS):
            if self._step(own, 0, inside=True) < 0.2:
                if own == 1:
                    return
                own = max(own / 4, self.numbers.one)

    def _step(self, own: Array, shift: Array, inside: bool = False) -> Array:
        """One step, and its relative size. It keeps throughputs positive, and if `inside`, also
        the `slack` that they leave of each server."""
        loads = self.demands * self.rates[:, None]
        damping = 1 + loads / self.jobs[:, None]
        weights = loads / damping
        self.held = weights * (shift + (self.queues + own))
        thinking = self.rates * self.think
        extra = self.held.sum(axis=0) - self.queues
        missing = self.jobs - thinking - self.held.sum(axis=1)
        scale = max(*map(abs, extra), *map(abs, missing))
        if scale == 0:
            return scale
        slack, w = _doubles(1 - weights.sum(axis=0)), _doubles(weights)
        slopes, extra = _doubles(self.held / damping), _doubles(extra / scale)
        matrix = np.diag(slopes.sum(axis=1) + _doubles(thinking)) + w / slack @ slopes.T
        growth = np.linalg.lstsq(matrix, _doubles(missing / scale) - w @ (extra / slack), 0)[0]
        longer = (extra + growth @ slopes) / slack
        relative = longer / abs(_doubles(self.queues + own))
        edges = [-growth, -relative]
        if inside:
            edges.append(growth @ (w / _doubles(damping)) / slack)
        nearest = float(np.concatenate(edges).max())
        taken = scale if scale * nearest < _SHORT_OF_THE_EDGE else _SHORT_OF_THE_EDGE / nearest
        taken = taken * self.numbers.one
        self.rates = self.rates * (1 + growth.astype(object) * taken)
        self.queues = self.queues + longer.astype(object) * taken
        return scale * float(abs(np.concatenate([*edges, growth])).max())


def _doubles(values: Array) -> Array:
    return values.astype(float)
