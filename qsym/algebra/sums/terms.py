"""From a term to the ratio of successive terms, and from a ratio back to the term."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from functools import lru_cache

import sympy

from qsym.algebra.expressions import gamma_arguments
from qsym.algebra.letters import free_symbol
from qsym.algebra.rational import cancel, factors
from qsym.algebra.region import possible_signs, sign

_WRITTEN_OUT, _ADDED_UP = 12, 200
Powers = tuple[tuple[sympy.Expr, sympy.Expr], ...]


def index_for(*exprs: sympy.Basic, wanted: str = "k j i l") -> sympy.Symbol:
    """A summation index whose name the expressions do not use."""
    return free_symbol(wanted, *exprs, integer=True, nonnegative=True)


def at(expr: sympy.Expr, n: sympy.Symbol, value: sympy.Expr | int) -> sympy.Expr:
    """Substitute a value for n, and write out the sums and products that become short."""
    expr = expr.xreplace({n: sympy.S(value)})
    short = {}
    for node in expr.atoms(sympy.Product, sympy.Sum):
        i, low, high = node.limits[0]
        adding = isinstance(node, sympy.Sum)
        most = _ADDED_UP if adding and not node.free_symbols else _WRITTEN_OUT
        if len(node.limits) == 1 and (high - low).is_Integer and -1 <= high - low < most:
            terms = (at(node.function, i, low + j) for j in range(high - low + 1))
            short[node] = sympy.Add(*terms) if adding else sympy.Mul(*terms)
    return expr.xreplace(short)


def coefficients(expr: sympy.Expr, n: sympy.Symbol) -> list[sympy.Expr] | None:
    """The coefficients of a polynomial in n, constant first; None if it is not a polynomial."""
    if not expr.has_free(n):
        return [expr]
    if expr == n:
        return [sympy.S.Zero, sympy.S.One]
    power = expr.is_Pow and expr.exp.is_Integer and 0 < expr.exp <= 100
    if not (power or expr.is_Add or expr.is_Mul):
        return None
    total = [sympy.S.Zero if expr.is_Add else sympy.S.One]
    for arg in [expr.base] * int(expr.exp) if power else expr.args:
        part = coefficients(arg, n)
        if part is None:
            return None
        if expr.is_Add:
            total = [a + b for a, b in itertools.zip_longest(total, part, fillvalue=0)]
        else:
            total = [
                sympy.Add(*(a * part[i - j] for j, a in enumerate(total) if 0 <= i - j < len(part)))
                for i in range(len(total) + len(part) - 1)
            ]
    while len(total) > 1 and cancel(total[-1]) == 0:
        total.pop()
    return total


@dataclass(frozen=True)
class Ratio:
    """A function of n in factors: scale · Π (n + a)^power · Π (b − n)^power · rest."""

    n: sympy.Symbol
    scale: sympy.Expr
    rising: Powers
    falling: Powers
    rest: sympy.Expr

    @staticmethod
    @lru_cache(maxsize=2048)
    def of(expr: sympy.Expr, n: sympy.Symbol, low: sympy.Expr = sympy.S.Zero) -> Ratio:
        """Factor the expression, with signs that make the linear factors positive at n = `low`."""
        if not expr.has_free(n):
            return Ratio(n, expr, (), (), sympy.S.One)
        scale, parts = factors(expr)
        shifts, rest = [], sympy.S.One
        for factor, multiplicity in parts:
            base, exponent = factor.as_base_exp()
            line = None if exponent.has_free(n) else coefficients(base, n)
            if not factor.has_free(n):
                scale *= factor**multiplicity
            elif line and len(line) == 2 and (exponent == 1 or sign(line[1]) == 1):
                scale *= line[1] ** (exponent * multiplicity)
                shifts.append((sympy.expand(line[0] / line[1]), exponent * multiplicity))
            else:
                rest *= factor**multiplicity
        rising, falling = [], []
        for shift, power in sorted(shifts, key=lambda pair: len(possible_signs(low + pair[0]))):
            signs = possible_signs(low + shift)
            negative = sign(scale) == -1 or not sign(scale) and scale.could_extract_minus_sign()
            turn = 1 not in signs and -1 in signs or len(signs) == 3 and negative
            if turn and power.is_Integer:
                scale *= (-1) ** power
                falling.append((-shift, power))
            else:
                rising.append((shift, power))
        return Ratio(n, scale, tuple(rising), tuple(falling), rest)

    @property
    def shape(self) -> sympy.Expr:
        """The product of all factors except the scale."""
        rising = ((self.n + a) ** power for a, power in self.rising)
        falling = ((b - self.n) ** power for b, power in self.falling)
        return sympy.Mul(*rising, *falling, self.rest)

    @property
    def is_constant(self) -> bool:
        return not self.rising and not self.falling and self.rest == 1

    @property
    def is_hypergeometric(self) -> bool:
        """Whether it is a quotient of linear factors."""
        return self.rest == 1 and all(power.is_Integer for _, power in self.rising)

    @property
    def degree(self) -> sympy.Expr:
        return sympy.Add(*(power for _, power in self.rising + self.falling))

    def parameters(self, low: sympy.Expr) -> tuple[sympy.Expr, list[sympy.Expr], list[sympy.Expr]]:
        """x and the lists of a and b in the form x · Π (k + a) / Π (k + b), with k = n − `low`."""
        shifts = [*self.rising, *((-b, power) for b, power in self.falling)]
        x = self.scale * (-1) ** sum(power for _, power in self.falling)
        above = [a + low for a, power in shifts for _ in range(max(power, 0))]
        below = [a + low for a, power in shifts for _ in range(max(-power, 0))]
        return x, above, below


def product(ratio: Ratio, low: sympy.Expr, end: sympy.Expr) -> sympy.Expr:
    """The product of the ratio over n = `low`, ..., `end` − 1, for `end` ≥ `low`."""
    count = end - low
    rising = dict(ratio.rising)
    parts = [ratio.scale**count, _other_product(ratio.rest, ratio.n, low, end)]
    for b, power in ratio.falling:
        if power == 1 and rising.get(1 - low) == -1:
            del rising[1 - low]
            parts.append(sympy.binomial(b - low, count))
        else:
            parts.append(sympy.ff(b - low, count) ** power)
    for a, power in list(rising.items()):
        near = (b for b in rising if rising[b] == -power and (b - a).is_Integer and 0 < b - a < 5)
        if a in rising and (b := next(near, None)) is not None:
            del rising[a], rising[b]
            parts += [((low + a + i) / (end + a + i)) ** power for i in range(b - a)]
    for a, power in rising.items():
        if a.is_integer and (low + a).is_positive and not (a.is_Integer and a > 20):
            parts.append((sympy.factorial(end + a - 1) / sympy.factorial(low + a - 1)) ** power)
        else:
            parts.append(sympy.rf(low + a, count) ** power)
    return sympy.Mul(*parts)


def _other_product(
    rest: sympy.Expr, n: sympy.Symbol, low: sympy.Expr, end: sympy.Expr
) -> sympy.Expr:
    """The product of the nonlinear factors. Only powers with linear exponents get a closed form."""
    closed, left = [], sympy.S.One
    for factor in sympy.Mul.make_args(rest):
        base, exponent = factor.as_base_exp()
        line = None if base.has_free(n) else coefficients(exponent, n)
        if line and len(line) == 2:
            closed.append(base ** ((end - low) * (line[0] + line[1] * (low + end - 1) / 2)))
        else:
            left *= factor
    if left != 1:
        i = index_for(left, low, end, wanted="i j l")
        closed.append(at(sympy.Product(at(left, n, i), (i, low, n - 1)), n, end))
    return sympy.Mul(*closed)


def ratio_of(term: sympy.Expr, n: sympy.Symbol) -> sympy.Expr:
    """The term at n + 1 over the term at n, with powers, factorials and products cancelled."""
    if not term.has_free(n):
        return sympy.S.One
    if term.is_Mul:
        return sympy.Mul(*(ratio_of(factor, n) for factor in term.args))
    base, exponent = term.as_base_exp()
    if not base.has_free(n):
        return base ** sympy.expand(at(exponent, n, n + 1) - exponent)
    if exponent != 1 and not exponent.has_free(n):
        return ratio_of(base, n) ** exponent
    if isinstance(term, sympy.Product) and len(term.limits) == 1:
        i, low, high = term.limits[0]
        if not sympy.Tuple(term.function, low, high - n).has_free(n):
            return at(term.function, i, high + 1)
    above, below = gamma_arguments(term)
    steps = [sympy.expand(at(x, n, n + 1) - x) for x in (*above, *below)]
    if steps and all(step.is_Integer for step in steps):
        rises = [sympy.rf(x, step) for x, step in zip((*above, *below), steps, strict=True)]
        return sympy.Mul(*rises[: len(above)]) / sympy.Mul(*rises[len(above) :])
    return at(term, n, n + 1) / term
