"""The normalising constant of single servers for any population, by partial fractions.

Its generating function is Π 1/(1 − D z)^m, over the distinct demands D, each of m stations.
The poles are known, so they are expanded directly: the general `partial_fractions` would multiply
the product out to factor it again, which takes several times as long.
"""

from collections import Counter
from collections.abc import Iterable
from functools import lru_cache

import sympy

from qsym.algebra.letters import free_symbol
from qsym.algebra.proof import is_zero
from qsym.algebra.rational import factors
from qsym.algebra.tidy import factored
from qsym.networks.recursions.layout import NetworkLayout

MAX_STATIONS = 12
"""With symbolic demands."""
MAX_NUMERIC_STATIONS = 60
_ONE_FRACTION = 3
Fractions = tuple[tuple[sympy.Expr, int, sympy.Expr], ...]
"""The terms A/(1 − D z)^k, as (D, k, A)."""


def has_poles_only(layout: NetworkLayout) -> bool:
    """Whether the network has one class, and only delays and not too many single servers."""
    limit = MAX_STATIONS if layout.free_symbols else MAX_NUMERIC_STATIONS
    one_class = all(len(row) == 1 for row in layout.demands)
    return one_class and not layout.varying and len(layout.queues) <= limit


def multiplicities(demands: Iterable[sympy.Expr]) -> Counter[sympy.Expr]:
    found: Counter[sympy.Expr] = Counter()
    for demand in demands:
        equal = (d for d in found if not (d - demand).is_Rational and is_zero(d - demand))
        found[next(equal, demand)] += 1
    found.pop(sympy.S.Zero, None)
    return found


@lru_cache(maxsize=64)
def partial_fractions(demands: tuple[sympy.Expr, ...]) -> Fractions:
    """Expand about each pole. With u = 1 − D z, the factor of another demand E is D/(D − E) over 1
    + uE/(D − E). The first m coefficients of their product, a series in u, are the numerators."""
    poles, terms = multiplicities(demands), []
    for pole, order in poles.items():
        others = [other for other in poles.elements() if other != pole]
        series = [sympy.S.One] + [sympy.S.Zero] * (order - 1)
        for other in others:
            for k in range(1, order):
                series[k] = factored(series[k] - series[k - 1] * other / (pole - other))
        scale = sympy.Mul(*(pole / (pole - other) for other in others))
        terms += [(pole, order - k, scale * c) for k, c in enumerate(series) if c != 0]
    return tuple(terms)


def coefficient(fractions: Fractions, n: sympy.Expr) -> sympy.Expr:
    """The coefficient of z^n, to which 1/(1 − D z)^k contributes C(n + k − 1, k − 1)·D^n."""
    if not fractions:
        return sympy.KroneckerDelta(n, 0)
    weights: dict[sympy.Expr, sympy.Expr] = {}
    for pole, order, numerator in fractions:
        ways = sympy.Mul(*(n + k for k in range(1, order))) / sympy.factorial(order - 1)
        weights[pole] = weights.get(pole, 0) + numerator * ways
    weights = {pole: factored(weight) for pole, weight in weights.items()}
    below = _common_denominator(weights.values()) if len(weights) <= _ONE_FRACTION else 1
    return (
        sympy.Add(*(_term(d, factored(weight * below), n) for d, weight in weights.items())) / below
    )


def _common_denominator(weights: Iterable[sympy.Expr]) -> sympy.Expr:
    """The product of differences between demands, which cancels from a ratio of constants."""
    powers: dict[sympy.Expr, int] = {}
    for weight in weights:
        for factor, exponent in factors(weight)[1]:
            if exponent < 0 and factor.is_Add:
                powers[factor] = max(powers.get(factor, 0), -exponent)
    return sympy.Mul(*(factor**exponent for factor, exponent in powers.items()))


def _term(pole: sympy.Expr, weight: sympy.Expr, n: sympy.Expr) -> sympy.Expr:
    """weight·pole^n, with the weight's own power of the pole moved into the exponent."""
    own = weight.as_powers_dict().get(pole, 0) if pole.is_Symbol else 0
    return weight / pole**own * pole ** (n + own)


def ratio(above: sympy.Expr, below: sympy.Expr) -> sympy.Expr:
    """The quotient of two constants. If there is only one pole, its powers cancel."""
    return sympy.powsimp(above / below, combine="exp", deep=False)


def constant(layout: NetworkLayout, n: sympy.Expr) -> sympy.Expr:
    """G(n). Delays stay as a sum over the number of jobs that are in them."""
    fractions = partial_fractions(tuple(layout.demands[i][0] for i in layout.queues))
    think = sympy.Add(*(layout.demands[i][0] for i in layout.delays))
    if think == 0:
        return coefficient(fractions, n)
    if not fractions:
        return think**n / sympy.factorial(n)
    j = free_symbol("j k m", layout, n, integer=True, nonnegative=True)
    return sympy.Sum(think**j / sympy.factorial(j) * coefficient(fractions, n - j), (j, 0, n))
