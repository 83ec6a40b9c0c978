"""The distribution of a chain at a given time: in closed form, exactly, and in Arb's balls."""

import math
from functools import reduce
from itertools import permutations
from typing import Any

import sympy
from flint import acb, arb, arb_mat, ctx, fmpq, fmpq_mat

from qsym.algebra.inversion import invert_laplace, invert_pgf
from qsym.algebra.linear import NullVector
from qsym.algebra.precise import Point
from qsym.algebra.progress import tracked
from qsym.algebra.rational import Ring, as_fmpq, as_rational, generators, over_one_denominator
from qsym.algebra.region import sign
from qsym.algebra.series import taylor
from qsym.algebra.special import Array, Floats, Special
from qsym.algebra.substitution import substitute
from qsym.errors import NoClosedForm, TooLarge
from qsym.markov.values.base import WAY_OUT, ChainValue, ball_key, remembered, written
from qsym.markov.values.packing import FloatWeights, Packed, balls, base_values, unpack

MAX_INVERTED_STATES = 64
_TRANSFORM_BUDGET = 3e6
_MAX_TRANSFORM_TERMS = 3000
_ELEMENTARY_STATES, _MANY_POINTS, _KEPT_ERROR = 4, 2000, 1e-13
_MAX_BALL_WORK = 4e7
_MATRIX_SPEED = 15
"""How many products of balls FLINT does inside a matrix product, for one done from Python."""
_MAX_WORK = 3e7
_MAX_BITS = 1e6
_MAX_TERMS = 5000


class Evolved(ChainValue):
    """``Evolved(name, rates, start, reward, time, discrete, constraints)`` is a mean reward.

    It is evaluated numerically and has no closed form, so it can serve to check one.
    """

    @property
    def discrete(self) -> bool:
        return bool(self.args[5])

    def eval_arb(self, at: Point) -> acb:
        rates, start, reward, time = self.args[1:5]
        bases = base_values(rates, at), base_values(start, at)
        when = at.integer(time) if self.discrete else at.ball(time).real
        values = ball_key([*bases[0], *bases[1], arb(when)])
        key = "evolved", rates[0], start[0], self.discrete, values
        evolve = _discrete_balls if self.discrete else _continuous_balls
        vector = remembered(
            key, lambda: evolve(balls(rates, bases[0]), balls(start, bases[1]), when, self.size)
        )
        weights = balls(reward, base_values(reward, at))
        return acb(sum((x * vector[i] for i, x in weights.items()), arb(0)))

    def eval_float(self, at: Floats) -> tuple[Array, Array] | None:
        from qsym.markov.values.uniformisation import evolved_doubles

        rates, start, reward = (FloatWeights(packed, at) for packed in self.args[1:4])
        time = self.args[4]
        return evolved_doubles(rates, start, reward, at(time), at.error(time), self.discrete)

    def costly(self, at: Point) -> bool:
        return self.size > 40


class Transient(Evolved):
    """The same, with the closed form that the resolvent gives."""

    def unsolved(self) -> Evolved:
        return Evolved(*self.args)

    def eval_float(self, at: Any) -> tuple[Array, Array] | None:
        """For many points of a small chain, the closed form wherever it keeps its digits."""
        import numpy as np

        shape = at.shape()
        many = self.size <= _ELEMENTARY_STATES and len(shape) == 1 and shape[0] >= _MANY_POINTS
        closed = written(self) if many else self
        if closed.has(Special):
            return super().eval_float(at)
        values, errors = (np.broadcast_to(x, shape).copy() for x in (at(closed), at.error(closed)))
        (poor,) = np.nonzero(~(errors < _KEPT_ERROR))
        if len(poor):
            again = super().eval_float(at.taken(shape, poor))
            values[poor], errors[poor] = again or (np.nan, np.nan)
        return values, errors

    def transform(self, x: sympy.Symbol) -> sympy.Expr:
        """Its Laplace transform in time, or its generating function in the number of steps."""
        rates, start, reward = self.args[1:4]

        def resolvent() -> NullVector:
            if self.size > MAX_INVERTED_STATES:
                raise TooLarge
            first = unpack(start)
            rows = [
                {j: sympy.S.One if self.discrete else x, self.size: -first.get(j, sympy.S.Zero)}
                for j in range(self.size)
            ]
            for (i, j), weight in unpack(rates).items():
                rows[j][i] = rows[j].get(i, 0) - (x * weight if self.discrete else weight)
                if not self.discrete:
                    rows[i][i] += weight
            vector = NullVector(rows, self.size + 1, _TRANSFORM_BUDGET)
            if len(vector.entries[-1]) > _MAX_TRANSFORM_TERMS:
                raise TooLarge
            return vector

        vector = remembered(("resolvent", rates, start, self.discrete, x), resolvent)
        converging = [x < 1] if self.discrete and x.is_positive else []
        return self.shortest(vector.ratio(unpack(reward), {self.size: sympy.S.One}), *converging)

    def final_value(self, x: sympy.Symbol, region: Any) -> tuple[sympy.Expr, str] | None:
        """A finite chain in continuous time has a limit. It may jump where a rate becomes 0."""
        if self.discrete or self.args[4] != x or any(arg.has(x) for arg in self.args[1:4]):
            return None
        if not all(sign(rate, region) for rate in unpack(self.args[1]).values()):
            return None
        s = sympy.Dummy("s", positive=True)
        theorem = "By the final value theorem, take $s$ times the Laplace transform at $s$ = 0."
        return taylor(s * self.transform(s), s, 0, 0, region)[0], theorem

    def closed_form(self) -> sympy.Expr:
        try:
            return remembered(("closed", self), self._solved)
        except (TooLarge, NoClosedForm):
            raise TooLarge(
                f"The distribution at this time has no closed form of a usable size for this chain "
                f"of {self.size:,} states. " + WAY_OUT
            ) from None

    def _solved(self) -> sympy.Expr:
        rates, start, reward, time = self.args[1:5]
        if self.discrete and time.is_Integer:
            return self.shortest(_after_steps(rates, start, reward, int(time)))
        x = sympy.Dummy("x", dummy_index=-1)
        t = time if time.is_Symbol and not rates.has(time) else _clock(self.discrete)
        masks = _masks(rates.args[1:])
        masked = self.func(self.args[0], rates.xreplace(masks), *self.args[2:])
        region = [base >= 0 for base in masked.args[1].args[1:] if base.free_symbols]
        region += [sympy.Eq(constraint, 0) for constraint in self.args[-1]]
        invert = invert_pgf if self.discrete else invert_laplace
        found = invert(masked.transform(x), x, t, tuple(region))
        return substitute(found, {t: time} | {mask: part for part, mask in masks.items()})

    def _eval_derivative(self, x: sympy.Symbol) -> sympy.Expr | None:
        try:
            return self.closed_form().diff(x)
        except TooLarge:
            return None


def _masks(bases: Any) -> dict[sympy.Expr, sympy.Dummy]:
    """A symbol for each exp(−λ), since its square exp(−2λ) would count as a new generator."""
    parts = [g for g in generators(bases) if isinstance(g, sympy.exp)]
    if any(a.free_symbols <= b.free_symbols for a, b in permutations(parts, 2)):
        return {}
    return {part: sympy.Dummy("part", positive=True) for part in parts}


def _clock(discrete: bool) -> sympy.Symbol:
    return sympy.Dummy("t", nonnegative=True, integer=discrete or None)


def _refuse_above(work: float, size: int) -> None:
    if work > _MAX_BALL_WORK:
        raise TooLarge(
            f"The distribution of this chain of {size:,} states at so late a time takes too much "
            "work, at least for more digits than a double has. Use float(), an earlier time, or "
            "stationary()."
        )


def _step(weights: dict[Any, arb], vector: list[arb]) -> list[arb]:
    after = [arb(0)] * len(vector)
    for (i, j), weight in weights.items():
        after[j] = after[j] + vector[i] * weight
    return after


def _matrix(kind: Any, weights: dict[Any, Any], size: int) -> Any:
    matrix = kind(size, size)
    for place, weight in weights.items():
        matrix[place] = weight
    return matrix


def _by_squaring(kind: Any, weights: dict[Any, Any], start: list[Any], steps: int) -> Any:
    """start·matrix^steps, in FLINT's matrices of this `kind`."""
    row, power = kind([start]), _matrix(kind, weights, len(start))
    while steps:
        steps, odd = divmod(steps, 2)
        row, power = row * power if odd else row, power * power if steps else power
    return row.entries()


def _discrete_balls(weights: dict[Any, arb], start: dict[int, arb], steps: int, size: int) -> Any:
    vector = [start.get(i, arb(0)) for i in range(size)]
    by_steps, by_squares = steps * len(weights), size**3 * steps.bit_length() / _MATRIX_SPEED
    _refuse_above(min(by_steps, by_squares), size)
    if by_squares < by_steps:
        return _by_squaring(arb_mat, weights, vector, steps)
    for _ in tracked(range(steps), "taking steps"):
        vector = _step(weights, vector)
    return vector


def _continuous_balls(rates: dict[Any, arb], start: dict[int, arb], time: arb, size: int) -> Any:
    """By the matrix exponential, or by uniformisation: Σ Poisson(k)·start·(I + Q/speed)^k."""
    vector = [start.get(i, arb(0)) for i in range(size)]
    leaving = [arb(0)] * size
    for (i, _), rate in rates.items():
        leaving[i] = leaving[i] + rate
    speed = max(x.upper() for x in leaving)
    if speed * time == 0:
        return vector
    mean = min(float(speed * time), 1e300)
    steps = int(mean + math.sqrt(2 * mean * ctx.prec)) + ctx.prec
    by_steps = steps * (len(rates) + 2 * size)
    by_squares = size**3 * (math.log2(2 + mean) + 2 * ctx.prec**0.5) / _MATRIX_SPEED
    _refuse_above(min(by_steps, by_squares), size)
    if by_squares < by_steps:
        generator = _matrix(arb_mat, rates | {(i, i): -x for i, x in enumerate(leaving)}, size)
        return (arb_mat([vector]) * (generator * time).exp()).entries()
    weights = {key: rate / speed for key, rate in rates.items()}
    weights |= {(i, i): 1 - x / speed for i, x in enumerate(leaving)}
    poisson, total = (-speed * time).exp(), [arb(0)] * size
    for k in tracked(range(1, steps + 1), "taking steps"):
        total = [x + poisson * y for x, y in zip(total, vector, strict=True)]
        vector, poisson = _step(weights, vector), poisson * speed * time / k
    tail = arb(0, (poisson / (1 - speed * time / steps)).upper())
    return [x + tail for x in total]


def _after_steps(matrix: Packed, start: Packed, reward: Packed, steps: int) -> sympy.Expr:
    """The exact value of start·matrix^steps·reward."""
    ring, vector, scale = remembered(
        ("steps", matrix, start, steps), lambda: _exact_vector(matrix, start, steps)
    )

    def factored(x: Any) -> sympy.Expr:
        if not ring.generators:
            return as_rational(x)
        content, parts = x.factor() if len(x) < 200 else (fmpq(1), [(x, 1)])
        return sympy.Mul(as_rational(content), *(ring.expr(f) ** int(k) for f, k in parts))

    groups: dict[sympy.Expr, Any] = {}
    for i, weight in unpack(reward).items():
        if i in vector:
            groups[weight] = groups.get(weight, 0) + vector[i]
    return sympy.Add(*(weight * factored(x) for weight, x in groups.items())) / factored(scale)


def _exact_vector(matrix: Packed, start: Packed, steps: int) -> tuple[Ring, dict[int, Any], Any]:
    """The distribution after these steps, as numerators over one denominator."""
    weights, first, size = unpack(matrix), unpack(start), matrix[0].size
    ring = Ring({*weights.values(), *first.values()})
    (entries, scale), (vector, initial) = _cleared(ring, weights), _cleared(ring, first)
    if not ring.generators:
        denominator = reduce(lambda a, b: a.lcm(b.q), entries.values(), fmpq(1).q)
        bits = steps * (denominator - 1).bit_length()
        by_steps = steps * len(entries) * (20 + bits / 50)
        by_squares = size**3 * (steps.bit_length() + bits / 20) / 5
        if bits > _MAX_BITS or min(by_steps, by_squares) > 10 * _MAX_WORK:
            raise TooLarge
        if by_squares < by_steps:
            row = [vector.get(i, 0) for i in range(size)]
            return ring, dict(enumerate(_by_squaring(fmpq_mat, entries, row, steps))), initial
    elif steps * len(entries) > _MAX_WORK / 30:
        raise TooLarge
    work = 0
    for done in range(steps):
        after: dict[int, Any] = {}
        for (i, j), weight in entries.items():
            if i in vector:
                after[j] = after.get(j, 0) + vector[i] * weight
        vector = after
        if ring.generators:
            longest = max(map(len, vector.values()))
            work += longest * len(entries)
            if longest > _MAX_TERMS or work + longest * len(entries) * (steps - done) > _MAX_WORK:
                raise TooLarge
    return ring, vector, initial * scale**steps


def _cleared(ring: Ring, weights: dict[Any, sympy.Expr]) -> tuple[dict[Any, Any], Any]:
    if not ring.generators:
        return {key: as_fmpq(x) for key, x in weights.items()}, fmpq(1)
    return over_one_denominator({key: ring.quotient(x) for key, x in weights.items()})
