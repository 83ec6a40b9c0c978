"""The step U = S − A of the walk, where it lies on a lattice."""

import math
from dataclasses import dataclass

import sympy

from qsym.algebra.rational import cancel
from qsym.algebra.roots.isolation import MAX_DEGREE
from qsym.algebra.tidy import tidy
from qsym.distributions import Distribution, finite_values, is_count, is_unknown, pgf_at
from qsym.distributions.sums import Scaled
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
    """The law of U/unit, if it has finitely many values."""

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
    gaps, jobs = finite_values(model.arrivals), finite_values(model.service)
    if gaps and jobs:
        return _finite(gaps, jobs, x)
    laws = model.arrivals, model.service
    if any(is_unknown(law) or not (as_count(law) or finite_values(law)) for law in laws):
        return None
    counts = [count[0] for law in laws if not finite_values(law) and (count := as_count(law))]
    shares = [cancel(value / counts[0]) for value in (*counts, *(gaps or ()), *(jobs or ()))]
    if not all(share.is_Rational for share in shares):
        return None
    unit = counts[0] * _divisor(shares)
    gap, job = in_steps(model.arrivals, x, unit), in_steps(model.service, 1 / x, unit)
    own, other = as_ratio(job, x), as_ratio(gap, x)
    if own is None:
        return None
    top, outer = (other.top, other.bottom) if other else (gap, sympy.S.One)
    shared = min(_order(top, x), _order(own.bottom, x))
    above, inner = own.top * top / x**shared, own.bottom / x**shared
    return Increment(unit, gap * job, above, inner, outer, own.degree - shared, {})


def as_count(law: Distribution) -> tuple[sympy.Expr, Distribution] | None:
    """The step and the count, if the time is a multiple of a count."""
    if isinstance(law, Scaled) and (inner := as_count(law._parts[0])):
        return law._factor * inner[0], inner[1]
    return (sympy.S.One, law) if is_count(law) else None


def in_steps(law: Distribution, x: sympy.Expr, unit: sympy.Expr) -> sympy.Expr:
    """The generating function of a time that is counted in units."""
    values = finite_values(law)
    if values is None:
        step, count = as_count(law) or (sympy.S.One, law)
        return pgf_at(count, x ** cancel(step / unit))
    return sympy.Add(*(p * x ** cancel(value / unit) for value, p in values.items()))


def _divisor(numbers: list[sympy.Expr]) -> sympy.Expr:
    """The greatest positive fraction of which all these fractions are whole multiples."""
    return sympy.Rational(math.gcd(*(x.p for x in numbers)), math.lcm(*(x.q for x in numbers)))


def _order(product: sympy.Expr, x: sympy.Symbol) -> sympy.Expr:
    return sympy.S(product.as_powers_dict().get(x, 0))


def _finite(gaps: dict, jobs: dict, x: sympy.Symbol) -> Increment | None:
    pairs = [(job - gap, p * q) for job, p in jobs.items() for gap, q in gaps.items()]
    first = max((u for u, _ in pairs), key=lambda u: (u != 0, bool(u.is_positive)))
    shares = [cancel(u / first) for u, _ in pairs] if first.is_positive else [sympy.nan]
    if not all(share.is_Rational for share in shares):
        return None
    grain = _divisor(shares)
    grouped: dict[int, sympy.Expr] = {}
    for share, (_, p) in zip(shares, pairs, strict=True):
        grouped[int(share / grain)] = grouped.get(int(share / grain), 0) + p
    masses, top = dict(sorted(grouped.items())), max(grouped)
    unit, (origin, *_) = tidy(first * grain), gaps
    services = sympy.Add(*(p * x ** cancel((origin - v) / unit) for v, p in jobs.items()))
    transform = services * sympy.Add(
        *(p * x ** cancel((v - origin) / unit) for v, p in gaps.items())
    )
    above = sympy.Add(*(p * x ** (top - j) for j, p in masses.items()))
    return Increment(unit, transform, above, x**top, sympy.S.One, sympy.S(top), masses)
