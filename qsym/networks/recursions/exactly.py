"""The recursions on rational functions, on rationals, and at any precision."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import sympy
from flint import acb, arb, arf, ctx, fmpq

from qsym.algebra.precise import Imprecise, Number, Point, working_bits
from qsym.algebra.rational import Ring
from qsym.algebra.special import close
from qsym.errors import TooLarge
from qsym.networks.recursions.approximations import APPROXIMATIONS
from qsym.networks.recursions.layout import Layout, Speed, end_speeds, speed_at
from qsym.networks.recursions.quotients import MAX_TERMS, Quotient, too_long
from qsym.networks.recursions.sizes import check_precise_size, terms, work
from qsym.networks.recursions.solutions import (
    Arithmetic,
    Convolution,
    Inputs,
    MeanValues,
    TextbookMeanValues,
    bad_speed,
)

Jobs = tuple[int, ...]
MAX_EXACT_WORK = 1_000_000
"""Multiplications of short fractions; one of long fractions counts as several."""
_MAX_SYMBOLIC_WORK = 60_000
_MAX_TERM_WORK = 4_000_000
_MAX_IRRATIONAL_WORK = 150
_MAX_RECHECK_WORK = 1_500_000
_GUARD_BITS = 32
TEXTBOOK = "textbook"
"""As a method: mean-value analysis, or no solution at all where that would be slow."""


def _relevant(speed: Speed, jobs: Jobs) -> int:
    """How many of a station's speeds matter."""
    count = sum(jobs) + (0 in jobs or not isinstance(speed, sympy.Lambda))
    known = len(speed) if isinstance(speed, sympy.Tuple) else speed
    return min(count, int(known)) if sympy.S(known).is_Integer else count


def _inputs(layout: Layout, speeds: dict[int, list[Any]], number: Any, kind: Arithmetic) -> Inputs:
    demands = np.array([[number(d) for d in row] for row in layout.demands], dtype=object)
    slowness = {i: np.array([1 / x for x in xs], dtype=object) for i, xs in speeds.items()}
    return Inputs(layout, kind, demands, slowness)


@lru_cache(maxsize=32)
def solved_exactly(
    layout: Layout, jobs: Jobs, method: str
) -> tuple[Any, Callable[[Any], Any]] | None:
    """The solution and the way from its numbers to SymPy's; None for overlong fractions.

    Raises `TooLarge` for overlong formulas.
    """
    steps: float = work(layout, jobs)
    if layout.free_symbols and _is_too_long(layout, jobs):
        raise too_long()
    if steps > MAX_EXACT_WORK:
        return None
    speeds: dict[int, list[Any]] = {}
    for i in layout.varying:
        counts = range(_relevant(layout.speeds[i], jobs), 0, -1)
        speeds[i] = [close(speed_at(layout.speeds[i], j)) for j in counts][::-1]
        for j, speed in enumerate(speeds[i], 1):
            if speed.is_number and not speed.is_positive:
                raise bad_speed(layout, i, j)
    entries = [x for row in (*layout.demands, *speeds.values()) for x in row]
    ring = Ring(entries)
    if ring.generators:
        if not layout.free_symbols and steps > _MAX_IRRATIONAL_WORK:
            return None
        number, back = (lambda x: Quotient(*ring.quotient(x))), (lambda x: x.expr(ring))
        by_means = steps < 1000 and terms(layout, jobs) < 500
    else:
        number, back = (lambda x: fmpq(x.p, x.q)), _rational
        steps *= 1 + (_bits(layout, speeds, jobs) / 1500) ** 1.5
        by_means = steps < MAX_EXACT_WORK / 20
    if steps > (_MAX_SYMBOLIC_WORK if ring.generators else MAX_EXACT_WORK):
        return None
    speeds = {i: [number(x) for x in xs] for i, xs in speeds.items()}
    inputs = _inputs(layout, speeds, number, Arithmetic(number(sympy.S.One)))
    if method == TEXTBOOK:
        return (TextbookMeanValues(inputs, np.array([jobs])), back) if by_means else None
    means = TextbookMeanValues if speeds else MeanValues
    solver = means if method == "mva" and by_means else Convolution
    return solver(inputs, np.array([jobs])), back


def _is_too_long(layout: Layout, jobs: Jobs) -> bool:
    """A step on polynomials costs their terms, times the length of their coefficients."""
    steps, count = work(layout, jobs), terms(layout, jobs)
    if steps > _MAX_SYMBOLIC_WORK or count > MAX_TERMS:
        return True
    for speed in (layout.speeds[i] for i in layout.varying):
        if speed.free_symbols:
            degrees = min(_relevant(speed, jobs) ** len(speed.free_symbols), 1000)
            count = max(count, 3 * sum(jobs)) * degrees
    return steps * count * (1 + sum(jobs) / 50) > _MAX_TERM_WORK


def _rational(x: fmpq) -> sympy.Rational:
    return sympy.Rational.from_coprime_ints(int(x.p), int(x.q))


def _bits(layout: Layout, speeds: dict[int, list[Any]], jobs: Jobs) -> float:
    """About the length of the normalising constant."""
    demands = [d for row in layout.demands for d in row]
    scale = math.lcm(*(d.q for d in demands), *(xs[-1].p for xs in speeds.values()))
    each: float = int(scale * (max(demands) + 1)).bit_length()
    each += math.log2(sum(jobs) + 1) * bool(layout.delays)
    return sum(jobs) * each + sum(x.p.bit_length() for xs in speeds.values() for x in xs)


def solved_at(
    at: Point, layout: Layout, jobs: Jobs, method: str
) -> tuple[Any, Callable[[Any], Number]]:
    """The solution at the working precision, and the way from its numbers to balls.

    The last few are kept, as a sum over a station's states asks for one again and again.
    """
    values = tuple((x, _Exact(at(x))) for x in sorted(layout.free_symbols, key=str))
    return _solved_at(layout, values, jobs, method, ctx.prec)


def rechecked_at(at: Point, layout: Layout, jobs: Jobs, read: Callable[[Any], Any]) -> Number:
    """A value by the textbook's mean-value analysis. Its subtractions cost an unknown number of
    digits, so the precision is doubled until two runs agree."""
    bits, before, tolerance = 128, None, arb(2) ** (8 - ctx.prec)
    while work(layout, jobs) * (1 + (bits / 1500) ** 1.5) <= _MAX_RECHECK_WORK:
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
def _solved_at(layout: Layout, values: Any, jobs: Jobs, method: str, bits: int) -> tuple[Any, Any]:
    """Convolution runs on balls. The radii of mean values would double with each job, so those
    run on plain numbers of a higher precision, and enter with an estimated radius."""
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
            return Convolution(
                _inputs(layout, speeds, real, Arithmetic(arb(1))), np.array([jobs])
            ), acb
        balls = [real(d) for row in layout.demands for d in row if d != 0]
        if not all(ball.is_finite() for ball in balls):
            raise Imprecise
        error = max((x.rad() / abs(x.mid()) for x in balls if x.mid() != 0), default=0)
        radius = arb(0, (2 * sum(jobs) * error + arb(2) ** -bits).upper())
        speeds = {i: [_midpoint(x) for x in xs] for i, xs in speeds.items()}
        kind = Arithmetic(arf(1), arf((1, -bits - _GUARD_BITS // 2)))
        inputs = _inputs(layout, speeds, lambda d: _midpoint(real(d)), kind)
        solver = {**APPROXIMATIONS, "mva": MeanValues, TEXTBOOK: TextbookMeanValues}[method]
        solution = solver(inputs, np.array([jobs]))
    return solution, lambda x: acb(arb(x) * (1 + radius))


def _midpoint(ball: arb) -> arf:
    return arf(tuple(map(int, ball.mid().man_exp())))


def _speeds(at: Point, layout: Layout, i: int, jobs: Jobs) -> list[arb]:
    speed = layout.speeds[i]
    count = _relevant(speed, jobs)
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
    """The values from 1 on; those of a flow-equivalent server from one pass over its stations."""
    from qsym.networks.recursions.specials import Throughput

    (n,), shared = speed.variables, {}
    for rate in speed.expr.atoms(Throughput):
        exact = rate.method not in APPROXIMATIONS and n not in rate.layout.free_symbols
        if exact and rate.population == (n,):
            table = solved_at(at, rate.layout, (count,), "convolution")[0].table
            shared[rate] = table[:-1] / table[1:]
    return [
        at.bind({n: j} | {rate: acb(values[j - 1]) for rate, values in shared.items()})(speed.expr)
        for j in range(1, count + 1)
    ]
