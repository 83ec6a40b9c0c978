"""The recursions at any precision, in Arb's ball arithmetic."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import sympy
from flint import acb, arb, arf, ctx

from qsym.algebra.arithmetic import Imprecise, Number, working_bits
from qsym.algebra.precise import Point
from qsym.errors import TooLarge
from qsym.networks.recursions.approximations import APPROXIMATIONS
from qsym.networks.recursions.convolution import BuzenConvolution
from qsym.networks.recursions.inputs import Inputs, NumberType, bad_speed
from qsym.networks.recursions.layout import (
    TEXTBOOK,
    CycleRate,
    Jobs,
    NetworkLayout,
    check_precise_size,
    cost,
    end_speeds,
    speeds_needed,
    work,
)
from qsym.networks.recursions.mva import MeanValues, TextbookMeanValues

_MAX_RECHECK_WORK = 1_500_000
_GUARD_BITS = 32


def solved_at(
    at: Point, layout: NetworkLayout, jobs: Jobs, method: str
) -> tuple[Any, Callable[[Any], Number]]:
    """The solution at the working precision, and a function that converts its numbers to balls.

    The last few are cached, because a sum over a station's states asks for the same one repeatedly.
    """
    values = tuple((x, _Exact(at(x))) for x in sorted(layout.free_symbols, key=str))
    return _solved_at(layout, values, jobs, method, ctx.prec)


def rechecked_at(
    at: Point, layout: NetworkLayout, jobs: Jobs, read: Callable[[Any], Any]
) -> Number:
    """A value by the textbook's mean-value analysis. Its subtractions cost an unknown number of
    digits, so the precision is doubled until two runs agree."""
    bits, before, tolerance = 128, None, arb(2) ** (8 - ctx.prec)
    while work(layout, jobs) * cost(bits) <= _MAX_RECHECK_WORK:
        with working_bits(bits):
            solution, ball = solved_at(at, layout, jobs, TEXTBOOK)
        value = ball(read(solution)[0])
        close_by = before is not None and abs((value - before).mid()) <= abs(value) * tolerance
        if bits >= ctx.prec and (close_by or not layout.varying):
            return value
        bits, before = 2 * bits, value
    raise TooLarge("Mean-value analysis would take too long to check this result.")


class _Exact:
    """A number or a ball as the key of a cache."""

    def __init__(self, value: Number) -> None:
        self.value = value
        parts = (value.real.mid(), value.real.rad()) if isinstance(value, acb) else ()
        self.key = tuple(part.man_exp() for part in parts) or value

    def __hash__(self) -> int:
        return hash(self.key)

    def __eq__(self, other: Any) -> bool:
        return type(self.key) is type(other.key) and self.key == other.key


@lru_cache(maxsize=16)
def _solved_at(
    layout: NetworkLayout, values: Any, jobs: Jobs, method: str, bits: int
) -> tuple[Any, Any]:
    """Convolution runs on balls. In MVA the radii would double with each job, so it runs on floats
    of a higher precision, and its results get an estimated radius."""
    at = Point({x: held.value for x, held in values})

    def real(expr: sympy.Expr) -> arb:
        return acb(at(expr)).real

    lost = sum(jobs).bit_length() * (method in APPROXIMATIONS)
    with working_bits(bits + _GUARD_BITS + 3 * lost):
        if method in APPROXIMATIONS:
            speeds = {i: list(map(real, end_speeds(layout.speeds[i]))) for i in layout.varying}
        else:
            check_precise_size(layout, jobs)
            speeds = {i: _speeds(at, layout, i, jobs) for i in layout.varying}
        if method == "convolution" or method == "mva" and speeds:
            inputs = Inputs.of(layout, speeds, real, NumberType(arb(1)))
            return BuzenConvolution(inputs, np.array([jobs])), acb
        balls = [real(d) for row in layout.demands for d in row if d != 0]
        if not all(ball.is_finite() for ball in balls):
            raise Imprecise
        error = max((x.rad() / abs(x.mid()) for x in balls if x.mid() != 0), default=0)
        radius = arb(0, (2 * sum(jobs) * error + arb(2) ** -bits).upper())
        speeds = {i: [_midpoint(x) for x in xs] for i, xs in speeds.items()}
        kind = NumberType(arf(1), arf((1, -bits - _GUARD_BITS // 2)))
        inputs = Inputs.of(layout, speeds, lambda d: _midpoint(real(d)), kind)
        solver = {**APPROXIMATIONS, "mva": MeanValues, TEXTBOOK: TextbookMeanValues}[method]
        solution = solver(inputs, np.array([jobs]))
    return solution, lambda x: acb(arb(x) * (1 + radius))


def _midpoint(ball: arb) -> arf:
    return arf(tuple(map(int, ball.mid().man_exp())))


def _speeds(at: Point, layout: NetworkLayout, i: int, jobs: Jobs) -> list[arb]:
    speed = layout.speeds[i]
    count = speeds_needed(speed, jobs)
    if isinstance(speed, sympy.Lambda):
        values = _function_values(at, speed, count)
    elif isinstance(speed, sympy.Tuple):
        values = [at(x) for x in speed.args[:count]]
    else:
        values = list(range(1, min(at.integer(speed), count) + 1))
    speeds = [acb(x).real for x in values]
    for j, value in enumerate(speeds, 1):
        if value <= 0:
            raise bad_speed(layout, i, j)
    return speeds


def _function_values(at: Point, speed: sympy.Lambda, count: int) -> list[Number]:
    """The speeds for 1 to `count` jobs. One convolution gives all of a flow-equivalent server's."""
    (n,), shared = speed.variables, {}
    for rate in speed.expr.atoms(CycleRate):
        exact = rate.method not in APPROXIMATIONS and n not in rate.layout.free_symbols
        if exact and rate.population == (n,):
            table = solved_at(at, rate.layout, (count,), "convolution")[0].table
            shared[rate] = table[:-1] / table[1:]
    return [
        at.bind({n: j} | {rate: acb(values[j - 1]) for rate, values in shared.items()})(speed.expr)
        for j in range(1, count + 1)
    ]
