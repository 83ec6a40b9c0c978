"""The sum of a polynomial times a hypergeometric term.

If t(n + 1)/t(n) = A(n)/B(n), then for any polynomial q the term

    (A(n) q(n + 1) − B(n − 1) q(n)) t(n)

is the difference of G(n) = B(n − 1) q(n) t(n), and telescopes. Taking such polynomials away from
the given one leaves a remainder of low degree: none for a geometric series, and a constant for
the Erlang sums. Over a whole support, what remains is a series with a name.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import lru_cache

import sympy

from qsym.algebra.rational import cancel
from qsym.algebra.region import sign
from qsym.algebra.substitution import replaced
from qsym.algebra.sums.terms import Ratio, at, coefficients, index_for, ratio_of

ARGUMENT = sympy.Symbol("series argument", positive=True)


@dataclass(frozen=True)
class Addition:
    """A sum over n from `low` to `high`, and the certificate of its value.

    Its term is the difference of `antidifference`, plus `remainder` times `core`.
    """

    n: sympy.Symbol
    low: sympy.Expr
    high: sympy.Expr
    value: sympy.Expr
    core: sympy.Expr
    remainder: sympy.Expr = sympy.S.One
    antidifference: sympy.Expr = sympy.S.Zero
    series: NamedSeries | None = None
    name: str = ""
    """The kind of series that was summed, such as "geometric"; empty if there was none."""


@lru_cache(maxsize=1024)
def add_up(
    term: sympy.Expr, n: sympy.Symbol, low: sympy.Expr, high: sympy.Expr, written_out: int = 5
) -> Addition:
    """Sum over n = `low`, ..., `high`, for `high` ≥ `low` − 1. A part with no closed form stays.

    The term must have no breakpoints (see `split`), and an infinite sum must converge (see
    `convergence`). A sum of at most `written_out` terms is simply written out.
    """
    low, high = sympy.S(low), sympy.S(high)
    if term == 0 or (high - low).is_Integer and high - low < written_out:
        terms = (at(term, n, low + i) for i in range(high - low + 1)) if term != 0 else ()
        return Addition(n, low, high, sympy.Add(*terms), term)
    constant, polynomial, core = _parts(term, n)

    def left_as_it_is() -> Addition:
        value = constant * _unevaluated(polynomial * core, n, low, high)
        return Addition(n, low, high, value, term)

    ratio = Ratio.of(ratio_of(core, n), n, low)
    if not ratio.is_hypergeometric or _starts_late(core, ratio, low):
        return left_as_it_is()
    x, above, below = ratio.parameters(sympy.S.Zero)
    top = x * sympy.Mul(*(n + a for a in above))
    bottom = sympy.Mul(*(n - 1 + b for b in below))
    q, remainder = _reduced(polynomial, top, bottom, n)
    to_the_end = low.is_Integer and low <= 1 and (high, 1) in ratio.falling
    if ratio.falling and remainder != 0 and q != 0 and not to_the_end:
        # A part of a binomial sum: the terms at its ends are longer than the sum itself.
        return left_as_it_is()
    antidifference = constant * q * bottom * core
    if high is sympy.oo:
        end = sympy.S.Zero
    elif (high + 1).as_coeff_Add()[0] == 0:
        end = at(antidifference, n, high + 1)
    else:
        end = constant * at(q, n, high + 1) * at(top * core, n, high)
    value = end - at(antidifference, n, low)
    name = "geometric" if ratio.is_constant and x != 1 else ""
    found = Addition(n, low, high, value, core, constant * remainder, antidifference, None, name)
    return found if remainder == 0 else _with_remainder(found, ratio)


def _starts_late(core: sympy.Expr, ratio: Ratio, low: sympy.Expr) -> bool:
    """Whether the first term is 0 but later ones may not be, as in C(n, 2)."""
    poles = [-a for a, p in ratio.rising if p < 0] + [b for b, p in ratio.falling if p < 0]
    return at(core, ratio.n, low) == 0 and any(sign(pole - low) != -1 for pole in poles)


def _with_remainder(found: Addition, ratio: Ratio) -> Addition:
    n, low, high = found.n, found.low, found.high
    if high is sympy.oo or (high, 1) in ratio.falling:
        known = _series(*ratio.parameters(low))
        if high is sympy.oo or known.name == "binomial":
            weighted = known.weighted(at(found.remainder, n, n + low), n)
            total = at(found.core, n, low) * replaced(weighted, {ARGUMENT: known.x})
            return replace(found, value=found.value + total, series=known, name=known.name)
    weights = enumerate(coefficients(found.remainder, n) or ())
    left = (w * _unevaluated(n**i * found.core, n, low, high) for i, w in weights if w != 0)
    return replace(found, value=found.value + sympy.Add(*left))


def _unevaluated(term: sympy.Expr, n: sympy.Symbol, low: sympy.Expr, high: sympy.Expr) -> sympy.Sum:
    inner = (k for node in term.atoms(sympy.Sum, sympy.Product) for k in node.variables)
    k = index_for(term, low, high, *inner, wanted="k j l")
    return sympy.Sum(at(term, n, k), (k, low, high))


def _parts(term: sympy.Expr, n: sympy.Symbol) -> tuple[sympy.Expr, sympy.Expr, sympy.Expr]:
    """Split a term into its constant factors, its polynomial factors in n, and the rest."""
    constant = polynomial = core = sympy.S.One
    for factor in sympy.Mul.make_args(term):
        if not factor.has_free(n):
            constant *= factor
        elif coefficients(factor, n):
            polynomial *= factor
        else:
            core *= factor
    for choice in sympy.Mul.make_args(core):
        # (N − n) C(N, n) is N C(N − 1, n): an arrival sees the system with one source fewer.
        if isinstance(choice, sympy.binomial | sympy.ff) and not choice.args[0].has_free(n):
            size, k = choice.args
            if not (share := cancel(polynomial / (size - k))).has_free(n):
                return (
                    constant * share * size,
                    sympy.S.One,
                    core / choice * choice.func(size - 1, k),
                )
    return constant, polynomial, core


def _reduced(
    polynomial: sympy.Expr, top: sympy.Expr, bottom: sympy.Expr, n: sympy.Symbol
) -> tuple[sympy.Expr, sympy.Expr]:
    """q and r such that the polynomial is top(n) q(n + 1) − bottom(n) q(n) + r(n)."""
    left = coefficients(polynomial, n) or []
    images = [
        coefficients(top * (n + 1) ** j - bottom * n**j, n) or [] for j in range(len(left) + 1)
    ]
    rise = max(len(image) - j for j, image in enumerate(images) if image != [0])
    q = sympy.S.Zero
    for j in reversed(range(len(images))):
        image = images[j]
        if len(image) - j == rise and len(image) <= len(left) and image != [0]:
            share = cancel(left[len(image) - 1] / image[-1])
            q += share * n**j
            for i, coefficient in enumerate(image):
                left[i] = cancel(left[i] - share * coefficient)
    return q, sympy.Add(*(coefficient * n**i for i, coefficient in enumerate(left)))


@dataclass(frozen=True)
class NamedSeries:
    """A hypergeometric series: `function` is Σ y^k Π (a)_k / Π (b)_k, with `ARGUMENT` for y."""

    above: tuple[sympy.Expr, ...]
    below: tuple[sympy.Expr, ...]
    x: sympy.Expr
    function: sympy.Expr
    name: str

    def weighted(self, polynomial: sympy.Expr, k: sympy.Symbol) -> sympy.Expr:
        """The sum with its k-th term multiplied by a polynomial in k, by applying y·d/dy."""
        total, derivative = sympy.S.Zero, self.function
        for i, weight in enumerate(coefficients(polynomial, k) or ()):
            derivative = ARGUMENT * derivative.diff(ARGUMENT) if i else derivative
            total += weight * derivative
        return total


def _series(x: sympy.Expr, above: list[sympy.Expr], below: list[sympy.Expr]) -> NamedSeries:
    """The series whose terms have the ratio x · Π (k + a) / Π (k + b), and start with 1."""
    return NamedSeries(tuple(above), tuple(below), x, *_named_function(x, above, below))


def _named_function(
    x: sympy.Expr, above: list[sympy.Expr], below: list[sympy.Expr]
) -> tuple[sympy.Expr, str]:
    y, k = ARGUMENT, sympy.Dummy("k")
    if x == 1 and len(above) == len(below):
        return sympy.hyper([1, *above], below, y), "hypergeometric"
    late = min((b for b in below if b.is_Integer and b > 0), default=0)
    if 1 < late <= 6 and not any(a.is_Integer and a < late for a in above):
        above, below = [a - late + 1 for a in above], [b - late + 1 for b in below]
        whole, name = _named_function(x, above, below)
        term = y**k * sympy.Mul(*(sympy.rf(a, k) for a in above))
        term /= sympy.Mul(*(sympy.rf(b, k) for b in below))
        if not whole.has(sympy.hyper) and all(sign(p) for p in above + below):
            head = sum(at(term, k, i) for i in range(late - 1))
            return (whole - head) / at(term, k, late - 1), name
        above, below = [a + late - 1 for a in above], [b + late - 1 for b in below]
    others = list(below)
    if 1 in below:
        others.remove(1)
        if not others and not above:
            return sympy.exp(y), "exponential"
        if not others and len(above) == 1:
            return (1 - y) ** -above[0], "binomial"
        if len(others) == 1 and not above and sign(x) == 1:
            b = others[0]
            bessel = sympy.besseli(b - 1, 2 * sympy.sqrt(y))
            return sympy.gamma(b) * y ** ((1 - b) / 2) * bessel, "Bessel"
    elif above == [1] and below == [2]:
        return -sympy.log(1 - y) / y, "logarithmic"
    elif not above and len(below) == 1 and sign(x) == sign(below[0] - 1) == 1:
        b = below[0] - 1
        return b * sympy.exp(y) * y**-b * sympy.lowergamma(b, y), "incomplete gamma"
    elif not above and len(below) == 1 and sign(x) == sign(below[0]) == 1:
        b = below[0]
        return 1 + sympy.exp(y) * y ** (1 - b) * sympy.lowergamma(b, y), "incomplete gamma"
    return sympy.hyper(above if 1 in below else [1, *above], others, y), "hypergeometric"
