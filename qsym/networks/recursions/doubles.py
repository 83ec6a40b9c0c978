"""The recursions in double precision, compiled by Numba, at the points of a compiled function.

Normalising constants leave the range of doubles within a few hundred jobs. So convolution runs on
`wide_floats`, each stored as a complex number whose imaginary part is the exponent.
"""

from collections.abc import Callable, Iterator
from functools import cache, lru_cache
from typing import Any

import numpy as np
import sympy
from numba.extending import overload, register_jitable

from qsym.algebra.progress import tracked
from qsym.algebra.special import UNIT, Array, Floats
from qsym.jit import jit
from qsym.markov.wide_floats import normalised, plus, to_double
from qsym.networks.recursions.approximations import APPROXIMATIONS, fixed_point
from qsym.networks.recursions.convolution import (
    BuzenConvolution,
    convolve,
    delay_constants,
    join,
    marginal_weights,
    plus_product,
    product,
    shift,
)
from qsym.networks.recursions.inputs import Inputs, NumberType, bad_speed
from qsym.networks.recursions.layout import (
    MAX_POPULATIONS,
    CycleRate,
    NetworkLayout,
    Speed,
    check_size,
    end_speeds,
    populations_below,
    work,
)
from qsym.networks.recursions.mva import Means, MeanValues, mean_values
from qsym.numeric.arrays import Arrays

_compiled = jit(nogil=True, error_model="numpy")
_vectorised = jit(nogil=True, error_model="numpy", fastmath={"reassoc", "contract"})
_mean_values = _vectorised(mean_values)
_COMPILED: dict[Any, Any] = {
    **{f: _compiled(f) for f in (delay_constants, convolve, shift, marginal_weights)},
    mean_values: _mean_values,
    fixed_point: _vectorised(fixed_point),
}
_REMEMBERED_WORK = 5_000_000
"""A solution of more work than this is kept, for the other measures of the same network."""
_LAST: list[tuple[Any, Any]] = [(None, None)]


@overload(product)
def _product(a: Any, b: Any) -> Any:
    def wide(a: Any, b: Any) -> Any:
        m, e = normalised(a.real * b.real, a.imag + b.imag)
        return complex(m, e)

    return wide


@overload(plus_product)
def _plus_product(total: Any, a: Any, b: Any) -> Any:
    def wide(total: Any, a: Any, b: Any) -> Any:
        m, e = normalised(*plus(total.real, total.imag, a.real * b.real, a.imag + b.imag))
        return complex(m, e)

    return wide


@_compiled
def widen(values: Any) -> Any:
    """Convert nonnegative doubles to wide floats."""
    wide = np.empty(values.size, np.complex128)
    for k, x in enumerate(values.ravel()):
        m, e = normalised(x, 0.0)
        wide[k] = complex(m, e)
    return wide.reshape(values.shape)


@_compiled
def ratios(above: Any, below: Any) -> Any:
    """Quotients of wide floats, as doubles. `below` may be a single number."""
    narrow = np.empty(len(above))
    for k in range(len(above)):
        a, b = above[k], below[k % len(below)]
        narrow[k] = to_double(a.real / b.real, a.imag - b.imag)
    return narrow


register_jitable(join)


@_compiled
def sweep(
    demands: Any, think: Any, lattices: Any, lengths: Any, throughputs: Any, found: Any
) -> None:
    """`mean_values` at many points, each with its own demands and one population."""
    sizes, strides, order, wanted = lattices
    for p in range(len(demands)):
        lattice = sizes[p], strides[p], order[p], wanted[p]
        _mean_values(demands[p], think[p], *lattice, lengths, throughputs[p], found[p])


class CompiledDoubles(NumberType):
    widen = staticmethod(widen)
    ratios = staticmethod(ratios)

    def run(self, recursion: Any, *arguments: Any) -> Any:
        return _COMPILED[recursion](*arguments)

    def zeros(self, *shape: int) -> Array:
        return np.zeros(shape)

    def reciprocals(self, count: int) -> Array:
        return 1 / np.arange(1.0, count + 1)


DOUBLES = CompiledDoubles(1.0, 4e-15)


class Prepared:
    """What is the same in every call. `open` indexes the demands that are not rational."""

    def __init__(self, layout: NetworkLayout) -> None:
        flat = [d for row in layout.demands for d in row]
        self.open = np.array([k for k, d in enumerate(flat) if not d.is_Rational], dtype=int)
        self.open_demands = tuple(flat[k] for k in self.open)
        self.demands = np.array([float(d) if d.is_Rational else 0.0 for d in flat])
        speeds = (layout.speeds[i] for i in layout.varying)
        self.speed_symbols = tuple(set().union(*(speed.free_symbols for speed in speeds)))


prepared = lru_cache(maxsize=64)(Prepared)


class NetworkPoints:
    """One closed network at all points of a call. `error` bounds the inputs' relative error."""

    def __init__(
        self, at: Floats, layout: NetworkLayout, population: sympy.Tuple, method: str
    ) -> None:
        self.layout, self.method, known = layout, method, prepared(layout)
        demands, self.error = known.demands, UNIT
        if known.open_demands:
            values, error = at.stack(known.open_demands)
            demands = np.empty((*values.shape[:-1], len(demands)))
            demands[...] = known.demands
            demands[..., known.open] = values
            self.error = np.maximum(error, UNIT)
        counts = [at(n) for n in population]
        self.speed_values = {x: (at(x), at.error(x)) for x in known.speed_symbols}
        shapes = [demands.shape[:-1], *(np.shape(x) for x, _ in self.speed_values.values())]
        self.sweep = any(shapes)
        self.shape: tuple[int, ...] = ()
        if self.sweep or any(type(n) is np.ndarray for n in counts):
            self.shape = np.broadcast_shapes(*shapes, *map(np.shape, counts))
            stacked = np.stack([self._flat(n) for n in counts], axis=1)
            self.populations = np.rint(np.minimum(stacked, 2.0**53)).astype(np.int64)
            self.jobs = stacked.sum(axis=1).reshape(self.shape)
        else:
            self.populations = np.array([[round(min(n, 2.0**53)) for n in counts]])
            self.jobs = sum(counts)
        if self.sweep:
            demands = np.broadcast_to(demands, (*self.shape, demands.shape[-1]))
        self.demands = demands.reshape(-1, len(layout.names), len(population))
        self._list = cache(at.stack)
        self._kept: list[tuple[Any, Any]] | None = None

    def _flat(self, values: Array) -> Array:
        return np.broadcast_to(values, self.shape).reshape(-1)

    def collect(self, read: Callable[[Any], Array]) -> Array:
        """A measure at every point."""
        if not self.shape:
            self._kept = self._kept or [(0, self._solved(0, self.populations))]
            return read(self._kept[0][1])[0]
        values = np.empty(len(self.populations))
        for places, solution in self.solutions():
            values[places] = read(solution)
        return values.reshape(self.shape)

    def solutions(self) -> Iterator[tuple[Any, Any]]:
        """Yield each solution with the indices of its points. At most one table of G is kept."""
        if self._kept is not None:
            yield from self._kept
            return
        kept = []
        for places, solution in self._solve():
            if isinstance(solution, Means) or places == slice(None):
                kept.append((places, solution))
            yield places, solution
        self._kept = kept or None

    def _solve(self) -> Iterator[tuple[Any, Any]]:
        if not len(self.populations):
            return
        if not self.sweep and self._fit_together():
            yield slice(None), self._solved(0, self.populations)
        elif self.method == "mva" and not self.layout.varying:
            yield slice(None), MeanValueSweep(self.layout, self.demands, self.populations)
        else:
            for p in tracked(range(len(self.populations)), "solving the network"):
                yield slice(p, p + 1), self._solved(p, self.populations[p : p + 1])

    def _fit_together(self) -> bool:
        """Whether one pass up to the largest population costs less than a pass for each."""
        box = populations_below(self.populations.max(axis=0).tolist())
        apart = (self.populations + 1.0).prod(axis=1).sum()
        return self.method in APPROXIMATIONS or box <= min(apart, MAX_POPULATIONS)

    def _solved(self, p: int, populations: Array) -> Any:
        layout, demands = self.layout, self.demands[p if self.sweep else 0]
        jobs = (populations[0] if len(populations) == 1 else populations.max(axis=0)).tolist()
        if self.method in APPROXIMATIONS:
            ends = {
                i: self._slowness(p, i, end_speeds(layout.speeds[i]), 1) for i in layout.varying
            }
            return APPROXIMATIONS[self.method](Inputs(layout, DOUBLES, demands, ends), populations)
        check_size(layout, jobs)
        count = sum(jobs) + (0 in jobs)
        slowness = {i: self._slowness(p, i, layout.speeds[i], count) for i in layout.varying}
        solver = MeanValues if self.method == "mva" and not slowness else BuzenConvolution
        inputs = Inputs(layout, DOUBLES, demands, slowness)
        if len(populations) > 1 or work(layout, jobs) < _REMEMBERED_WORK:
            return solver(inputs, populations)
        key = (layout, solver, jobs, demands.tobytes(), [x.tobytes() for x in slowness.values()])
        last = _LAST[0]
        if last[0] != key:
            last = _LAST[0] = key, solver(inputs, populations)
        return last[1]

    def _at(self, p: int) -> Arrays:
        """The values at point p of the symbols that the speeds depend on."""
        values = {}
        for x, pair in self.speed_values.items():
            value, error = (self._flat(part)[p] for part in pair)
            values[x] = value, error * abs(value)
        return Arrays(values)

    def _slowness(self, p: int, i: int, speed: Speed, count: int) -> Array:
        if isinstance(speed, sympy.Tuple):
            speeds, error = self._list(speed.args[: count + 1])  # At all points in one go.
            if speeds.ndim > 1:
                place = np.unravel_index(p, self.shape)
                speeds = np.broadcast_to(speeds, (*self.shape, speeds.shape[-1]))[place]
                error = np.broadcast_to(error, self.shape)[place]
        else:
            speeds, error = _speeds(self._at(p), speed, count)
        self.error = np.maximum(self.error, error)
        if not (speeds > 0).all() and error < 1:
            raise bad_speed(self.layout, i, int(np.argmin(speeds > 0)) + 1)
        return 1 / speeds


def _speeds(at: Arrays, speed: Speed, count: int) -> tuple[Array, float]:
    """The speeds of servers or of a function for up to `count` jobs, and their largest error.

    The speeds of a flow-equivalent server are ratios of constants, whose errors cancel in a
    product.
    """
    if isinstance(speed, sympy.Lambda):
        inner = at.bind({speed.variables[0]: np.arange(1.0, count + 1)})
        speeds, error = np.broadcast_to(inner(speed.expr), count), np.max(inner.error(speed.expr))
        return speeds, max(error / count, 2 * UNIT) if speed.has(CycleRate) else error
    return np.arange(1.0, min(round(at(speed)), count + 1) + 1), 0.0


class MeanValueSweep(Means):
    """Mean-value analysis at many points, each with demands of its own."""

    def __init__(self, layout: NetworkLayout, demands: Array, populations: Array) -> None:
        self.layout, sizes = layout, populations + 1
        check_size(layout, populations[(sizes * 1.0).prod(axis=1).argmax()].tolist())
        demands = np.broadcast_to(demands, (len(sizes), *demands.shape[1:]))
        order = sizes.argsort(axis=1, kind="stable")
        ordered, strides = np.take_along_axis(sizes, order, axis=1), np.empty_like(sizes)
        np.put_along_axis(strides, order, ordered.cumprod(axis=1) // ordered, axis=1)
        queues = np.ascontiguousarray(demands[:, layout.queues].transpose(0, 2, 1))
        think = np.ascontiguousarray(demands[:, layout.delays].sum(axis=1))
        (count, classes), stations = sizes.shape, len(layout.queues)
        results = np.zeros((count, 1, classes)), np.zeros((count, 1, classes + 1, stations))
        lattices = sizes, strides, order, sizes.prod(axis=1, keepdims=True) - 1
        sweep(queues, think, lattices, np.zeros((strides.max() + 1, stations)), *results)
        self.throughputs, self.found = results[0][:, 0], results[1][:, 0]
