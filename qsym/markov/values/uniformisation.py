"""The distribution at a given time in doubles, by uniformisation (Jensen's method).

A continuous chain is the discrete chain P = I + Q/speed, whose steps form a Poisson process. All
terms are positive, so nothing cancels.
"""

import math

import numpy as np

from qsym.algebra.special import UNIT, Array
from qsym.jit import jit
from qsym.markov.values.base import remembered
from qsym.markov.values.packing import FloatWeights

MAX_WORK = 2e10
_MAX_STEPS = 2e7
_CHUNK = 2_000_000
_NEGLIGIBLE = 1e-300
_TRUSTED = 1e-280


def evolved_doubles(
    rates: FloatWeights,
    start: FloatWeights,
    reward: FloatWeights,
    time: Array,
    slip: Array,
    discrete: bool,
) -> tuple[Array, Array]:
    """The mean reward at each point, and an estimate of its relative error."""
    times = np.atleast_1d(time).astype(float)
    count = max(len(times), len(rates.bases), len(start.bases), len(reward.bases))
    size, edges = rates.layout.size, np.ascontiguousarray(rates.keys.T)
    same_chain = not (rates.varies or start.varies or reward.varies)
    as_dear_as_balls = (20.0 * size**3 + 2e4) * (count if same_chain else 1)
    limit = min(_MAX_STEPS, MAX_WORK / (len(rates.keys) + 3 * size), as_dear_as_balls)

    def dense(weights: FloatWeights, points: slice) -> Array:
        rows = weights.rows(points)
        full = np.zeros((len(rows), size))
        full[:, weights.keys] = rows
        return full

    def run(points: slice, when: Array) -> tuple[Array, Array]:
        return _vectors(*edges, rates.rows(points), dense(start, points), when, discrete, limit)

    values, spreads, steps = np.empty(count), np.empty(count), np.empty(count)
    if count > 1 and same_chain:
        model = *edges, rates.rows(slice(1))[0], dense(start, slice(1))[0]
        values, spreads, steps = _over_time(
            *model, dense(reward, slice(1))[0], times, discrete, limit
        )
    else:
        chunk = max(1, _CHUNK // (size + len(rates.keys)))
        for points in (slice(first, first + chunk) for first in range(0, count, chunk)):
            if count == 1:
                models = ((x.layout, x.bases.tobytes()) for x in (rates, start))
                vectors, taken = remembered(
                    (*models, times[0], discrete), lambda: run(slice(1), times)
                )
            else:
                vectors, taken = run(points, times[points] if len(times) > 1 else times)
            terms = vectors[:, reward.keys] * reward.rows(points)
            values[points], spreads[points], steps[points] = terms.sum(1), abs(terms).sum(1), taken
    growth = 16 + 4 * np.sqrt(steps) + 2 * abs(np.log(spreads + _TRUSTED))
    error = growth * (UNIT + rates.error + slip) + start.error + reward.error
    error = np.where(spreads > _TRUSTED, error * spreads / abs(values), np.inf)
    error = np.where(spreads == 0, UNIT, error)
    scalar = np.ndim(time) == 0 and same_chain
    return (values[0], error[0]) if scalar else (values, error)


@jit(error_model="numpy")
def _uniformised(
    sources: Array, weights: Array, size: int, discrete: bool
) -> tuple[Array, Array, float]:
    """The entries of P, what is to be added on its diagonal, and the speed."""
    stay = np.zeros(size)
    if discrete:
        return weights, stay, 1.0
    for e in range(len(sources)):
        stay[sources[e]] += weights[e]
    speed = 1.25 * stay.max() + _NEGLIGIBLE
    return weights / speed, 1 - stay / speed, speed


@jit(error_model="numpy")
def _step(
    sources: Array, targets: Array, weights: Array, stay: Array, vector: Array, after: Array
) -> None:
    """One step, in place. The vector is normalised again, so that rounding cannot build up."""
    for i in range(len(vector)):
        after[i] = vector[i] * stay[i]
    for e in range(len(sources)):
        after[np.uint64(targets[e])] += vector[np.uint64(sources[e])] * weights[e]
    scale = 1 / after.sum()
    for i in range(len(vector)):
        vector[i] = 0.0 if after[i] < _NEGLIGIBLE else after[i] * scale


@jit()
def _last_step(mean: float, discrete: bool) -> float:
    return mean if discrete else mean + 38 * math.sqrt(mean) + 170


@jit(error_model="numpy")
def _poisson_weights(mean: float, discrete: bool, poisson: Array) -> tuple[int, int]:
    """Fill in the distribution of the number of steps; return the range where it is not 0."""
    low = high = int(mean)
    poisson[low] = total = 1.0
    while not discrete and low > 0 and poisson[low] > _NEGLIGIBLE:
        poisson[low - 1] = poisson[low] * low / mean
        low -= 1
        total += poisson[low]
    while not discrete and high + 1 < len(poisson) and poisson[high] > _NEGLIGIBLE:
        high += 1
        poisson[high] = poisson[high - 1] * mean / high
        total += poisson[high]
    for k in range(low, high + 1):
        poisson[k] /= total
    return low, high + 1


@jit()
def _vectors(
    sources: Array,
    targets: Array,
    rates: Array,
    starts: Array,
    times: Array,
    discrete: bool,
    limit: float,
) -> tuple[Array, Array]:
    """The distribution at each point. An argument has a row for each point, or one for all."""
    count, size = max(len(rates), len(starts), len(times)), starts.shape[1]
    vectors, steps, spare = np.zeros((count, size)), np.zeros(count), np.empty(size)
    for p in range(count):
        weights, stay, speed = _uniformised(sources, rates[p % len(rates)], size, discrete)
        steps[p] = mean = speed * times[p % len(times)]
        if not (mean >= 0 and _last_step(mean, discrete) <= limit):
            vectors[p, :] = math.nan
            continue
        poisson = np.empty(int(_last_step(mean, discrete)) + 1)
        low, high = _poisson_weights(mean, discrete, poisson)
        vector = starts[p % len(starts)].copy()
        for k in range(high):
            for i in range(size if k >= low else 0):
                vectors[p, i] += poisson[k] * vector[i]
            _step(sources, targets, weights, stay, vector, spare)
    return vectors, steps


@jit()
def _over_time(
    sources: Array,
    targets: Array,
    rates: Array,
    vector: Array,
    reward: Array,
    times: Array,
    discrete: bool,
    limit: float,
) -> tuple[Array, Array, Array]:
    """One chain at many times: the steps are taken once."""
    weights, stay, speed = _uniformised(sources, rates, len(vector), discrete)
    means, needed = speed * times, 0.0
    for mean in means:
        if needed < _last_step(mean, discrete) <= limit:
            needed = _last_step(mean, discrete)
    gains, sizes = np.zeros(int(needed) + 1), np.zeros(int(needed) + 1)
    spare = np.empty(len(vector))
    for k in range(len(gains)):
        for i in range(len(vector)):
            gains[k] += vector[i] * reward[i]
            sizes[k] += vector[i] * abs(reward[i])
        _step(sources, targets, weights, stay, vector, spare)
    values, spreads, poisson = np.zeros(len(times)), np.zeros(len(times)), np.empty(len(gains))
    for p in range(len(times)):
        if not (means[p] >= 0 and _last_step(means[p], discrete) <= limit):
            values[p] = spreads[p] = math.nan
            continue
        low, high = _poisson_weights(means[p], discrete, poisson)
        for k in range(low, high):
            values[p] += poisson[k] * gains[k]
            spreads[p] += poisson[k] * sizes[k]
    return values, spreads, means
