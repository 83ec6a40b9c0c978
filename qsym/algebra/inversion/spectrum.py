"""How far along the Bromwich line a Laplace transform has to be summed.

A sum of K terms captures the frequencies up to Kπ/t. Sums of different lengths can agree and still
be wrong, if all of them stop short of a ripple's frequency. So the rest of the line is examined
first. If Chebyshev interpolation resolves the transform on a wide interval, no singularity is near,
and that interval contributes nothing at the time t. Any other interval is bisected. One that is
still unresolved at the smallest width is a resonance, which the sums must include.

Frequencies are measured in terms of the sum, so the unit of time makes no difference.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import sympy

from qsym.algebra.special import Array, Special

MAX_SKIPPED = 20_000
"""The most terms that are summed to get past the last resonance."""

_HIGHEST = 2.0**23
_ALWAYS_SEEN = 2.0**13
"""Below this frequency, an interval on which the transform has no value counts as a resonance."""
_NODES, _BATCH = 32, 2
_BUDGET_DOWN, _BUDGET_UP = 8_192, 2_048
_RESOLVED, _TOO_NOISY = 1e-13, 1e-8
_DAMPED = 12
"""A delay factor that is removed is replaced by a constant near e^−_DAMPED."""

Sample = Callable[[sympy.Expr, Array, Array], tuple[Array, Array]]
"""``sample(expr, rows, places)`` gives the values and absolute errors of the expression.

A row is one time with one set of parameters, and `places` has values of s·t for each row.
"""


@dataclass(frozen=True)
class Spectrum:
    """The transform along the line Re s = 1/t, for several rows at once."""

    transform: sympy.Lambda
    sample: Sample
    start: float
    """The frequency that the sums reach in any case."""
    decay: float
    """A component that has decayed by the factor e^−decay at the time t is negligible."""

    def reach(self, harmonic: Array) -> tuple[Array, Array]:
        """The terms to add before the sums are compared, and the least length of the last sum.

        If the resonances end, the sums run past all of them. Those caused by delays never end. Then
        the sums must pass the first one, after which they agree only if the later ones are
        negligible. `harmonic` is the frequency of the delays' lattice, or 0 if there are no delays.
        """
        import numpy as np

        rows = np.arange(len(harmonic))
        last = self._resonance(delays_of(self.transform)[1], rows, _HIGHEST + 0 * rows, True)
        endless = last > MAX_SKIPPED
        top = np.where(endless, _HIGHEST, np.minimum(harmonic, _HIGHEST))
        first = self._resonance(self.transform.expr, rows[top > self.start], top, False)
        return np.where(endless, 0.0, last), np.minimum(1.5 * first, top)

    def _resonance(self, body: sympy.Expr, rows: Array, top: Array, highest: bool) -> Array:
        """For each row, the upper end of its highest or lowest resonance; 0 if none is found."""
        import numpy as np

        found, spent = np.zeros(len(top)), np.zeros(len(top))
        if not rows.size:
            return found
        scale = np.ones(len(top))
        scale[rows] = abs(self.sample(body, rows, np.full((rows.size, 1), 1 / math.e))[0][:, 0])
        lows = self.start * 3.0 ** np.arange(max(1, math.log(_HIGHEST / self.start, 3)))
        row, low = np.repeat(rows, lows.size), np.tile(lows, rows.size)
        row, low = row[low < top[row]], low[low < top[row]]
        high, batch = 3 * low, lows.size if highest else 1
        while row.size:
            order = np.lexsort((-low if highest else low, row))
            row, low, high = row[order], low[order], high[order]
            now = np.arange(row.size) - np.searchsorted(row, row) < batch
            r, a, b, batch = row[now], low[now], high[now], _BATCH
            rough, unknown = self._examine(body, r, a, b, scale[r])
            np.add.at(spent, r, _NODES)
            stop = math.pi * (b - a) / 4 < self.decay
            if highest:  # Summing through an interval can be cheaper than examining it.
                stop |= (spent[r] > np.minimum(2 * b + 512, _BUDGET_DOWN)) | (b > _HIGHEST)
            hit = rough & stop | unknown & (a < _ALWAYS_SEEN)
            ordered = np.flatnonzero(hit)[::-1]  # The first of a row is written last.
            found[r[ordered]] = b[ordered]
            split, middle = rough & ~stop, (a + b) / 2
            row = np.concatenate([row[~now], r[split], r[split]])
            low = np.concatenate([low[~now], a[split], middle[split]])
            high = np.concatenate([high[~now], middle[split], b[split]])
            keep = high > found[row] if highest else (found[row] == 0) & (spent[row] < _BUDGET_UP)
            row, low, high = row[keep], low[keep], high[keep]
        return found

    def _examine(
        self, body: sympy.Expr, rows: Array, low: Array, high: Array, scale: Array
    ) -> tuple[Array, Array]:
        """The intervals that are not resolved, and those on which the values are not known."""
        import numpy as np

        angles = np.pi * (np.arange(_NODES) + 0.5) / _NODES
        half = (high - low) / 2
        places = 1 + 1j * np.pi * ((low + half)[:, None] + half[:, None] * np.cos(angles))
        values, errors = self.sample(body, rows, places)
        last = np.cos(np.outer(angles, np.arange(_NODES - 3, _NODES))) * (2 / _NODES)
        size, noise = np.fmax(abs(values).max(axis=1), scale / (np.pi * half)), errors.max(axis=1)
        unknown = ~(noise <= _TOO_NOISY * size) | ~np.isfinite(size)
        rough = abs(values @ last).max(axis=1) > _RESOLVED * size + 2 * noise
        for exponent in _exponents(body, self.transform.variables[0]):
            heights = self.sample(exponent, rows, places)[0].real
            steps = np.diff(heights, axis=1)
            peaked = ((steps[:, :-1] > 0) & (steps[:, 1:] < 0)).any(axis=1)
            rough |= peaked & (abs(steps).max(axis=1) > 8) & (np.pi * half / 2 >= self.decay)
        return rough & ~unknown, unknown


@lru_cache(maxsize=64)
def _exponents(body: sympy.Expr, s: sympy.Symbol) -> list[sympy.Expr]:
    """The logarithms of the steep factors of compound distributions, such as exp(1000·(B(s) − 1)).

    A peak of such a factor has no flanks that would show from afar, but its logarithm has.
    """
    found = {x.args[0]: x.args[0] for x in body.atoms(sympy.exp)}
    for power in body.atoms(sympy.Pow):
        if power.base.is_Add and not (power.exp.is_Rational and power.exp <= 8):
            found[power.base] = power.exp * sympy.log(power.base, evaluate=False)
    return [
        found[x]
        for x in sympy.ordered(found)
        if s in x.free_symbols and x.free_symbols <= body.free_symbols and not x.is_polynomial(s)
    ]


@lru_cache(maxsize=64)
def delays_of(transform: sympy.Lambda) -> tuple[tuple[sympy.Expr, ...], sympy.Expr]:
    """The d of each factor exp(−ds), at any depth, and the transform with constants for them.

    A special object that consists of a `Lambda` and an argument, like the transform of a busy
    period, is assumed to bind the last variable of the `Lambda` to that argument.
    """
    delays: dict[sympy.Expr, None] = {}

    def visit(node: sympy.Expr, s: sympy.Symbol, factor: sympy.Expr) -> sympy.Expr:
        if not node.args or s not in node.free_symbols:
            return node
        args = [visit(arg, s, factor) for arg in node.args]
        if isinstance(node, sympy.exp) and (slope := _slope(args[0], s)) != 0:
            if (delay := -slope * factor).free_symbols <= transform.free_symbols:
                delays[delay] = None
                return sympy.exp(args[0] - slope * s - _DAMPED - sympy.Rational(1, len(delays)))
        elif isinstance(node, Special) and _is_function_and_argument(args):
            variables, inner = args[0].variables, factor * _slope(args[1], s)
            args[0] = sympy.Lambda(variables, visit(args[0].expr, variables[-1], inner))
        return node if tuple(args) == node.args else node.func(*args)

    undelayed = visit(transform.expr, transform.variables[0], sympy.S.One)
    return tuple(d for d in delays if d != 0), undelayed


def _is_function_and_argument(args: list[sympy.Basic]) -> bool:
    return len(args) == 2 and isinstance(args[0], sympy.Lambda) and isinstance(args[1], sympy.Expr)


def _slope(expr: sympy.Expr, s: sympy.Symbol) -> sympy.Expr:
    """The coefficient of s, beside terms that are not polynomials; 0 if s has a higher power."""
    terms = sympy.Add.make_args(sympy.expand_mul(expr, deep=False))
    slope = sympy.Add(*(term for term in terms if term.is_polynomial(s))).diff(s)
    return sympy.S.Zero if slope.has(s) else slope


def lattice_step(delays: list[Array]) -> Array:
    """The greatest common divisor of the delays, by Euclid's algorithm, to seven digits."""
    import numpy as np

    step = longest = np.max(delays, axis=0)
    for rest in delays:
        while np.any(more := rest > 1e-7 * longest):
            divisor = np.where(more, rest, step)
            step, rest = divisor, np.where(more, abs(step - divisor * np.rint(step / divisor)), 0.0)
    return longest / np.rint(longest / step)
