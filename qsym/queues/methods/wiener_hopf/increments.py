"""The increment U = S − A of the random walk, if its values lie on a lattice."""

import math
from dataclasses import dataclass

import sympy

from qsym.algebra.rational import cancel
from qsym.algebra.roots.isolation import MAX_DEGREE
from qsym.algebra.tidy import tidy
from qsym.distributions import Distribution, as_count, finite_values, is_unknown, pgf_at
from qsym.errors import TooLarge
from qsym.queues.model import QueueModel
from qsym.queues.ratios import as_ratio


@dataclass(frozen=True)
class Increment:
    """E[x^(−U/unit)] = above/(inner·outer), with the poles of `inner` inside the unit circle."""

    unit: sympy.Expr
    transform: sympy.Expr
    above: sympy.Expr
    inner: sympy.Expr
    outer: sympy.Expr
    count: sympy.Expr
    masses: dict[int, sympy.Expr]
    """The distribution of U/unit, if it has finitely many values."""

    @property
    def equation(self) -> sympy.Expr:
        return self.inner * self.outer - self.above

    def check_size(self) -> None:
        span = sympy.S(max(self.masses) - min(self.masses)) if self.masses else self.count
        if span.is_number and span > MAX_DEGREE:
            raise TooLarge(
                f"These times span {span} steps of their lattice, past the limit of {MAX_DEGREE}. "
                "Round them to a coarser one."
            )


def increment(model: QueueModel, x: sympy.Symbol) -> Increment | None:
    interarrivals, jobs = map(finite_values, model.times)
    if interarrivals and jobs:
        return _finite(interarrivals, jobs, x)
    if any(is_unknown(time) or not (as_count(time) or finite_values(time)) for time in model.times):
        return None
    counts = [
        count[0] for time in model.times if not finite_values(time) and (count := as_count(time))
    ]
    shares = [
        cancel(value / counts[0]) for value in (*counts, *(interarrivals or ()), *(jobs or ()))
    ]
    if not all(share.is_Rational for share in shares):
        return None
    unit = counts[0] * _divisor(shares)
    interarrival, service = in_steps(model.arrivals, x, unit), in_steps(model.service, 1 / x, unit)
    own, other = as_ratio(service, x), as_ratio(interarrival, x)
    if own is None:
        return None
    top, outer = (other.top, other.bottom) if other else (interarrival, sympy.S.One)
    shared = min(_order(top, x), _order(own.bottom, x))
    above, inner = own.top * top / x**shared, own.bottom / x**shared
    return Increment(unit, interarrival * service, above, inner, outer, own.degree - shared, {})


def in_steps(time: Distribution, x: sympy.Expr, unit: sympy.Expr) -> sympy.Expr:
    """The generating function of a time that is counted in units."""
    values = finite_values(time)
    if values is None:
        step, count = as_count(time) or (sympy.S.One, time)
        return pgf_at(count, x ** cancel(step / unit))
    return sympy.Add(*(p * x ** cancel(value / unit) for value, p in values.items()))


def _divisor(numbers: list[sympy.Expr]) -> sympy.Expr:
    """The greatest positive fraction of which all these fractions are whole multiples."""
    return sympy.Rational(math.gcd(*(x.p for x in numbers)), math.lcm(*(x.q for x in numbers)))


def _order(product: sympy.Expr, x: sympy.Symbol) -> sympy.Expr:
    return sympy.S(product.as_powers_dict().get(x, 0))


def _finite(interarrivals: dict, jobs: dict, x: sympy.Symbol) -> Increment | None:
    pairs = [
        (service - interarrival, p * q)
        for service, p in jobs.items()
        for interarrival, q in interarrivals.items()
    ]
    first = max((u for u, _ in pairs), key=lambda u: (u != 0, bool(u.is_positive)))
    shares = [cancel(u / first) for u, _ in pairs] if first.is_positive else [sympy.nan]
    if not all(share.is_Rational for share in shares):
        return None
    grain = _divisor(shares)
    grouped: dict[int, sympy.Expr] = {}
    for share, (_, p) in zip(shares, pairs, strict=True):
        grouped[int(share / grain)] = grouped.get(int(share / grain), 0) + p
    masses, top = dict(sorted(grouped.items())), max(grouped)
    unit, (origin, *_) = tidy(first * grain), interarrivals
    services = sympy.Add(*(p * x ** cancel((origin - v) / unit) for v, p in jobs.items()))
    transform = services * sympy.Add(
        *(p * x ** cancel((v - origin) / unit) for v, p in interarrivals.items())
    )
    above = sympy.Add(*(p * x ** (top - j) for j, p in masses.items()))
    return Increment(unit, transform, above, x**top, sympy.S.One, sympy.S(top), masses)
