"""The exact law of a discrete chain after a given number of steps."""

from functools import reduce
from typing import Any

import sympy
from flint import fmpq, fmpq_mat

from qsym.algebra.rational import Ring, as_fmpq, as_rational, over_one_denominator
from qsym.errors import TooLarge
from qsym.markov.values.base import remembered
from qsym.markov.values.packing import Packed, unpack

_MAX_WORK = 3e7
_MAX_BITS = 1e6
_MAX_TERMS = 5000


def after_steps(matrix: Packed, start: Packed, reward: Packed, steps: int) -> sympy.Expr:
    """start·matrix^steps·reward."""
    ring, law, scale = remembered(
        ("steps", matrix, start, steps), lambda: _law(matrix, start, steps)
    )

    def written(x: Any) -> sympy.Expr:
        if not ring.generators:
            return as_rational(x)
        content, parts = x.factor() if len(x) < 200 else (fmpq(1), [(x, 1)])
        return sympy.Mul(as_rational(content), *(ring.expr(f) ** int(k) for f, k in parts))

    groups: dict[sympy.Expr, Any] = {}
    for i, weight in unpack(reward).items():
        if i in law:
            groups[weight] = groups.get(weight, 0) + law[i]
    return sympy.Add(*(weight * written(x) for weight, x in groups.items())) / written(scale)


def _law(matrix: Packed, start: Packed, steps: int) -> tuple[Ring, dict[int, Any], Any]:
    """The law as numerators over one denominator."""
    weights, first, size = unpack(matrix), unpack(start), matrix[0].size
    ring = Ring({*weights.values(), *first.values()})
    (entries, scale), (law, initial) = _cleared(ring, weights), _cleared(ring, first)
    if not ring.generators:
        bits = (
            steps * (reduce(lambda a, b: a.lcm(b.q), entries.values(), fmpq(1).q) - 1).bit_length()
        )
        by_steps = steps * len(entries) * (20 + bits / 50)
        by_squares = size**3 * (steps.bit_length() + bits / 20) / 5
        if bits > _MAX_BITS or min(by_steps, by_squares) > 10 * _MAX_WORK:
            raise TooLarge
        if by_squares < by_steps:
            return ring, _by_squaring(entries, law, steps, size), initial
    elif steps * len(entries) > _MAX_WORK / 30:
        raise TooLarge
    work = 0
    for done in range(steps):
        after: dict[int, Any] = {}
        for (i, j), weight in entries.items():
            if i in law:
                after[j] = after.get(j, 0) + law[i] * weight
        law = after
        if ring.generators:
            longest = max(map(len, law.values()))
            work += longest * len(entries)
            if longest > _MAX_TERMS or work + longest * len(entries) * (steps - done) > _MAX_WORK:
                raise TooLarge
    return ring, law, initial * scale**steps


def _cleared(ring: Ring, weights: dict[Any, sympy.Expr]) -> tuple[dict[Any, Any], Any]:
    if not ring.generators:
        return {key: as_fmpq(x) for key, x in weights.items()}, fmpq(1)
    return over_one_denominator({key: ring.quotient(x) for key, x in weights.items()})


def _by_squaring(entries: dict[Any, fmpq], law: dict[int, fmpq], steps: int, size: int) -> Any:
    power = fmpq_mat(size, size)
    for place, weight in entries.items():
        power[place] = weight
    row = fmpq_mat([[law.get(i, 0) for i in range(size)]])
    while steps:
        steps, odd = divmod(steps, 2)
        row, power = row * power if odd else row, power * power if steps else power
    return dict(enumerate(row.entries()))
