"""Laplace transforms with delay factors exp(−ds).

Their inverses have kinks, at which numerical inversion loses its accuracy. So the transform is
first split by delay. Only the finitely many delays up to t affect the value at t.
"""

import heapq
import math
from functools import lru_cache
from typing import Any

import sympy
from flint import acb, arb, arb_poly, arb_series, ctx, fmpq

from qsym.algebra.arithmetic import as_fraction, working_bits
from qsym.algebra.incomplete import GammaTail
from qsym.algebra.piecewise import in_order
from qsym.algebra.precise import Point
from qsym.algebra.rational import Ring, cancel, generators
from qsym.algebra.region import Region
from qsym.algebra.series import limit
from qsym.algebra.series.balls import series_length
from qsym.errors import NoClosedForm

MAX_LENGTH = 5_000
MAX_WORK = 150_000
"""The limit of `stepwise` on the number of delays times the length of a series."""

Delayed = dict[sympy.Expr, sympy.Expr]
"""Maps each delay d to the coefficient of exp(−ds)."""


@lru_cache(maxsize=64)
def quotient_of_delays(transform: sympy.Expr, s: sympy.Symbol) -> tuple[Delayed, Delayed]:
    """The numerator and the denominator, each collected by delays."""
    tails = (g for g in transform.atoms(GammaTail) if s in g.args[1].free_symbols)
    transform = transform.xreplace({tail: tail.with_exponential() for tail in tails})
    marks: dict[sympy.Expr, sympy.Expr] = {}
    delays: dict[sympy.Expr, sympy.Expr] = {}
    for part in generators([transform]):
        if isinstance(part, sympy.exp) and part.has(s) and not part.args[0].diff(s).has(s):
            mark = sympy.Dummy("delay")
            marks[part], delays[mark] = mark * part.subs(s, 0), -part.args[0].diff(s)
        else:  # A delay inside another function, as in exp(exp(−s)), is not a factor.
            marks[part] = part
    if not delays:
        return {sympy.S.Zero: transform}, {sympy.S.Zero: sympy.S.One}
    marked = transform.xreplace(marks)
    ring = Ring([marked])
    lengths = [delays.get(part, 0) for part in ring.generators]

    def collected(polynomial: Any) -> Delayed:
        groups: dict[sympy.Expr, Any] = {}
        for powers, c in polynomial.terms():
            delay = sympy.Add(*(d * int(k) for d, k in zip(lengths, powers, strict=True))).expand()
            rest = tuple(0 if d != 0 else k for d, k in zip(lengths, powers, strict=True))
            groups[delay] = groups.get(delay, 0) + ring.context.from_dict({rest: c})
        return {delay: ring.expr(part) for delay, part in groups.items() if part != 0}

    top, bottom = map(collected, ring.quotient(marked))
    return top, bottom


def split_delays(transform: sympy.Expr, s: sympy.Symbol) -> Delayed | None:
    """The transform as a finite sum over delays; None if its denominator holds some."""
    top, bottom = quotient_of_delays(transform, s)
    if len(bottom) > 1:
        return None
    ((shift, below),) = bottom.items()
    return {(delay - shift).expand(): part / below for delay, part in top.items()}


def impulses(transform: sympy.Expr, s: sympy.Symbol, region: Region = ()) -> Delayed:
    """The positions and weights of the impulses: the limit of each delay's term for large s."""
    top, bottom = quotient_of_delays(transform, s)
    first = (in_order(bottom, region) or [sympy.S.Zero])[0]

    def remains(part: sympy.Expr) -> sympy.Expr:
        return cancel(limit(part / bottom[first], s, sympy.oo, region))

    if first not in bottom or any(remains(bottom[d]) != 0 for d in bottom.keys() - {first}):
        raise NoClosedForm("The distribution has infinitely many atoms, which cannot be listed.")
    weights = {(delay - first).expand(): remains(part) for delay, part in top.items()}
    return {delay: weight for delay, weight in weights.items() if weight != 0}


def stepwise(top: Any, bottom: Any, at: Point, t: Any) -> acb | None:
    """The inverse of a quotient of polynomials in s and exp(−ds), as a ball.

    Each side maps delays to coefficients. The quotient is Σ exp(−ds)·F_d(s), and each F_d is a
    power series in 1/s, which is inverted term by term. None if that is too much work.
    """
    bits = ctx.prec
    above, below = (_numbers(side, at) for side in (top, bottom))
    first = min(below)
    degree = len(below[first]) - 1
    if any(len(terms) > degree + 1 for terms in (*above.values(), *below.values())):
        return None
    reach = _radius(below, first, degree) * float(arb(t).upper())
    length = int(4 * reach + bits / 2 + degree + 10)
    most = MAX_WORK // length if length <= MAX_LENGTH else 0
    delays = reachable([d - first for d in above], [d - first for d in below], t, most)
    if delays is None:
        return None
    with working_bits(bits + int(4 * reach) + 4 * len(delays) + 30):
        numerator, denominator = (
            {d - first: _in_reciprocal(terms, degree) for d, terms in _numbers(side, at).items()}
            for side in (top, bottom)
        )
        with series_length(length):
            inverse = arb_poly((1 / arb_series(denominator.pop(fmpq(0)).coeffs())).coeffs())
        found: dict[fmpq, arb_poly] = {}
        total = arb(0)
        for delay in delays:
            earlier = (c * found[delay - d] for d, c in denominator.items() if delay - d in found)
            own = numerator.get(delay, arb_poly([])) - sum(earlier, arb_poly([]))
            found[delay] = arb_poly((own * inverse).coeffs()[:length])
            total += _termwise(found[delay].coeffs(), arb(t - delay), length)
    return acb(total)


def _numbers(side: Any, at: Point) -> dict[fmpq, list[arb]]:
    """Evaluate one side at the point. Equal delays are merged, and irrational ones are rounded."""
    merged: dict[fmpq, arb_poly] = {}
    for delay, terms in side:
        key = as_fraction(at(delay))
        fresh = Point(at.values)
        merged[key] = merged.get(key, 0) + arb_poly([fresh.ball(c).real for c in terms])
    return {delay: terms.coeffs() for delay, terms in merged.items() if terms.degree() >= 0}


def _radius(below: dict[fmpq, list[arb]], first: fmpq, degree: int) -> float:
    """A bound on the roots of the denominator that holds while each |exp(−ds)| is at most 1."""
    lead = abs(float(below[first][-1]))
    sizes = (sum(abs(float(c[k])) for c in below.values() if k < len(c)) for k in range(degree))
    return max(((size / lead) ** (1 / (degree - k)) for k, size in enumerate(sizes)), default=0) * 2


def reachable(starts: list[fmpq], steps: list[fmpq], t: fmpq, most: int) -> list[fmpq] | None:
    """All sums of one start and any steps, up to t; None if there are more than `most`."""
    todo = sorted(starts)
    found: list[fmpq] = []
    while todo and todo[0] <= t:
        delay = heapq.heappop(todo)
        if found and delay == found[-1]:
            continue
        found.append(delay)
        if len(found) > most:
            return None
        for step in filter(None, steps):
            heapq.heappush(todo, delay + step)
    return found


def _in_reciprocal(terms: list[arb], degree: int) -> arb_poly:
    return arb_poly([0] * (degree + 1 - len(terms)) + terms[::-1])


def _termwise(terms: list[arb], t: arb, length: int) -> arb:
    """Σ terms[k + 1]·t^k/k!. The size of the last few terms estimates the truncation error."""
    total, weight, last = arb(0), arb(1), arb(0)
    for k, term in enumerate(terms[1:], 1):
        total += term * weight
        if k >= length - 8:
            last += abs(term * weight)
        weight = weight * t / k
    return total + arb(0, last.upper() if last.is_finite() else math.inf)
