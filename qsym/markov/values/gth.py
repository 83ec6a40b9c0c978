"""Stationary distributions by the GTH algorithm, in Arb's balls and in doubles.

A state is eliminated by passing its inflow on to its successors. That only adds, multiplies and
divides positive numbers, so every probability keeps its relative accuracy, however small it is.
See Grassmann, Taksar and Heyman, "Regenerative analysis and steady state distributions for Markov
chains".
"""

import math
from collections.abc import Iterator
from typing import Any

from flint import arb

from qsym.algebra.arithmetic import Imprecise
from qsym.algebra.progress import tracked
from qsym.algebra.special import UNIT, Array, Floats
from qsym.errors import ModelError, TooLarge
from qsym.markov import graph
from qsym.markov.values.base import remembered
from qsym.markov.values.packing import FloatWeights

MAX_BALL_WORK = 4e7
_PLANNED_STATES = 300
_CHUNK = 2_000_000


def stationary_balls(rates: dict[tuple[int, int], arb], size: int) -> dict[int, arb]:
    """The stationary distribution on the one closed class, at the working precision."""
    out: list[dict[int, arb]] = [{} for _ in range(size)]
    for (i, j), rate in rates.items():
        out[i][j] = rate
    closed = graph.closed_classes(out)
    if len(closed) > 1:
        raise ModelError("At these values the chain falls apart. Use the chain's own subs.")
    into: dict[int, set[int]] = {i: set() for i in closed[0]}
    for i in into:
        for j in out[i]:
            into[j].add(i)
    removed = []
    for k in tracked(_order(out, into), "removing states", len(into)):
        sources, targets = into.pop(k), out[k]
        total = sum(targets.values(), arb(0))
        if total.contains(0):
            raise Imprecise
        shares = {i: out[i].pop(k) / total for i in sources}
        for i, share in shares.items():
            row = out[i]
            for j, rate in targets.items():
                row[j] = row[j] + share * rate if j in row else share * rate
            row.pop(i, None)
        for j in targets:
            into[j] |= sources
            into[j] -= {j, k}
        removed.append((k, shares))
        out[k] = {}
    pi = dict.fromkeys(into, arb(1))
    for k, shares in reversed(removed):
        pi[k] = sum((pi[i] * share for i, share in shares.items()), arb(0))
    whole = sum(pi.values(), arb(0))
    return {i: x / whole for i, x in pi.items()}


def _order(out: list[dict[int, arb]], into: dict[int, set[int]]) -> Iterator[int]:
    """The order of elimination, by Markowitz's rule or minimum degree. One state remains."""
    if len(into) <= _PLANNED_STATES:
        while len(into) > 1:
            yield min(into, key=lambda i: len(into[i]) * len(out[i]))
        return
    import numpy as np

    from qsym.markov.values.sparse import Plan

    plan = Plan(np.array([(i, j) for i in into for j in out[i]]), len(out))
    if plan.products > MAX_BALL_WORK:
        raise TooLarge(
            f"This chain of {len(out):,} states is too large for more digits than a double has. "
            "Use float() or compile()."
        )
    yield from sorted(into, key=plan.places.__getitem__)[:-1]


def stationary_doubles(
    rates: FloatWeights, points: slice = slice(None)
) -> tuple[Array, Array, int]:
    """Unnormalised probabilities m·2^e, in a row for each point; and the graph's depth."""
    from qsym.markov.values.sparse import Plan

    plan = remembered(("plan", rates.layout), lambda: Plan(rates.keys, rates.layout.size))
    if rates.varies:
        return *plan.solve(rates.rows(points)), plan.depth
    key = "doubles", rates.layout, rates.bases.tobytes()
    mantissas, exponents = remembered(key, lambda: plan.solve(rates.rows(points)))
    return mantissas, exponents, plan.depth


def average_doubles(
    rates: FloatWeights, above: FloatWeights | None, below: FloatWeights | None, at: Floats
) -> tuple[Array, Array]:
    """Σ above·π / Σ below·π, and an estimate of its relative error."""
    import numpy as np

    parts = [part for part in (rates, above, below) if part]
    count, size = max(len(part.bases) for part in parts), rates.layout.size
    step = max(1, _CHUNK // (size + len(rates.keys)))
    values, losses = np.empty(count), np.empty(count)
    for first in range(0, count, step):
        points = slice(first, first + step)
        if rates.varies and count <= step:
            solved = at.shared(
                (rates.layout, rates.bases.tobytes()), lambda: stationary_doubles(rates)
            )
        else:
            solved = stationary_doubles(rates, points)
        mantissas, exponents, depth = solved
        (a, e, x), (b, f, y) = (_sum(part, points, mantissas, exponents) for part in (above, below))
        values[points], losses[points] = np.ldexp(a / b, e - f), x + y
    growth = 16 + 2 * math.sqrt(size) + depth / 2
    error = losses * (growth * (UNIT + rates.error) + sum(part.error for part in parts[1:]))
    return (values, error) if any(part.varies for part in parts) else (values[0], error[0])


def _sum(weights: FloatWeights | None, points: slice, mantissas: Array, exponents: Array) -> Any:
    """The sum as a mantissa and an exponent, and how much cancellation magnifies errors in it."""
    import numpy as np

    if weights:
        mantissas, extra = np.frexp(mantissas[:, weights.keys] * weights.rows(points))
        exponents = exponents[:, weights.keys] + extra
    top = np.where(mantissas != 0, exponents, -(2**30)).max(axis=1, initial=-(2**30))
    terms = np.ldexp(mantissas, exponents - top[:, None])
    total, spread = terms.sum(axis=1), abs(terms).sum(axis=1)
    return total, top, np.where(spread == 0, 1, spread / abs(total))
