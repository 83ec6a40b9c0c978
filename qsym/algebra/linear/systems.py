"""Linear systems of SymPy expressions: into a ring once, and back only what is asked for."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import sympy
from flint import fmpq, fmpz

from qsym.algebra.linear.elimination import BUDGET, Row, Singular, null_vector
from qsym.algebra.linear.homogeneous import polynomial_null_vector
from qsym.algebra.proof import is_zero
from qsym.algebra.rational import Polynomial, Ring, as_rational, generators, over_one_denominator
from qsym.errors import NoClosedForm, TooLarge

Weights = Mapping[int, sympy.Expr]

MAX_TERMS = 50_000
"""A longer polynomial is not written out."""

_FACTORED_SIZE = 1200
"""Terms times degree. A larger polynomial is split only by its repeated factors."""


class NullVector:
    """The solution, but for scale, of equations Σ row[j]·x[j] = 0 that have rank size − 1.

    Parts such as exp(−λ) or √2 count as independent symbols. Raises `Singular` for another
    rank, and `TooLarge` when the work would pass the `budget`.
    """

    def __init__(self, rows: Sequence[Weights], size: int, budget: float = BUDGET) -> None:
        self.ring = Ring({x for row in rows for x in row.values()})
        self.rows = [self._cleared(row) for row in rows]
        if self.ring.generators:
            self.entries = polynomial_null_vector(self.rows, size, self.ring.context, budget)
        else:
            self.entries = null_vector(self.rows, size, fmpz(1), budget)
        self._whole: Any = sum(self.entries)
        self._longest: Any = None

    def _cleared(self, row: Weights) -> Row:
        if self.ring.generators:
            parts = {j: self.ring.quotient(x) for j, x in row.items()}
        else:
            parts = {j: (fmpz(int(x.p)), fmpz(int(x.q))) for j, x in row.items()}
        return {j: x for j, x in over_one_denominator(parts)[0].items() if x}

    def satisfies_equations(self) -> bool:
        """Put the solution back in."""
        return any(self.entries) and not any(
            sum(x * self.entries[j] for j, x in row.items()) for row in self.rows
        )

    def ratio(self, above: Weights, below: Weights | None = None) -> sympy.Expr:
        """Σ above[j]·x[j] over Σ below[j]·x[j] (by default Σ x[j]), in lowest terms."""
        weights = {*above.values(), *(below or {}).values()}
        ring = self.ring
        if not set(generators(weights)) <= set(ring.generators):
            ring = Ring([*ring.generators, *weights])
        (a, b), (c, d) = self._total(above, ring), self._total(below, ring)
        if not c:
            raise Singular
        if not ring.generators:
            return as_rational(fmpq(a * d, b * c))
        top, bottom = a * d, b * c
        common = top.gcd(bottom)
        (x, upper), (y, lower) = (self._factors(part / common, ring) for part in (top, bottom))
        below_line = (sympy.Pow(f, -k) for f, k in lower)
        return sympy.Mul(as_rational(x / y), *(f**k for f, k in upper), *below_line)

    def _total(self, weights: Weights | None, ring: Ring) -> tuple[Any, Any]:
        """Σ weights[j]·x[j], as a numerator and a denominator."""
        if weights is None:
            groups = {sympy.S.One: self._whole}
        else:
            groups = {}
            for j, weight in weights.items():
                groups[weight] = groups.get(weight, 0) + self.entries[j]
        one = ring.one if ring.generators else fmpz(1)
        top, bottom = 0 * one, one
        for weight, entry in groups.items():
            if ring is not self.ring and self.ring.generators:
                images = (ring.quotient(g)[0] for g in self.ring.generators)
                entry = entry.compose(*images, ctx=ring.context)
            a, b = ring.quotient(weight) if ring.generators else (int(weight.p), int(weight.q))
            common = bottom.gcd(b * one)
            top, bottom = top * (b / common) + a * entry * (bottom / common), bottom * (b / common)
        return top, bottom

    def _factors(self, polynomial: Polynomial, ring: Ring) -> tuple[fmpq, list[tuple[Any, int]]]:
        """A number and powers of expressions. Those of the longest, a denominator, are kept."""
        if len(polynomial) > MAX_TERMS:
            raise TooLarge(
                f"The result has {len(polynomial):,} terms, past the limit of {MAX_TERMS:,}. "
                "Put in numbers for some of the symbols."
            )
        if not polynomial:
            return fmpq(0), []
        last = self._longest
        if last and last[0] is ring and last[1] == polynomial:
            return last[2]
        if len(polynomial) * polynomial.total_degree() <= _FACTORED_SIZE:
            content, parts = polynomial.factor()
        else:
            content, parts = polynomial.factor_squarefree()
        found = content, [(ring.expr(f), int(k)) for f, k in parts]
        if not last or len(polynomial) >= len(last[1]):
            self._longest = ring, polynomial, found
        return found


def solve_sparse(
    rows: Sequence[Weights], right: Sequence[sympy.Expr], budget: float = BUDGET
) -> list[sympy.Expr]:
    """The x with Σ rows[i][j]·x[j] = right[i], for as many unknowns as rows."""
    size = len(rows)
    whole = [{**row, size: -sympy.S(b)} for row, b in zip(rows, right, strict=True)]
    return _dehomogenised(whole, size, budget)


def solve(equations: Iterable[Any], unknowns: Sequence[sympy.Expr]) -> dict[sympy.Expr, sympy.Expr]:
    """The one solution of linear equations, factored and in lowest terms.

    An equation is an `Eq`, a pair of sides, or an expression that is 0. Some may be redundant. An
    unknown is a symbol or a call such as p(0). Raises `Singular` if there is none or more than one.

    >>> x, y, a = sympy.symbols("x y a")
    >>> solve([(x + y, 1), a * x - y], [x, y])
    {x: 1/(a + 1), y: a/(a + 1)}
    """
    places = {x: j for j, x in enumerate(unknowns)}
    rows = [_coefficients(_gap(equation), places) for equation in equations]
    return dict(zip(unknowns, _dehomogenised(rows, len(places), BUDGET), strict=True))


def _dehomogenised(rows: Sequence[Weights], size: int, budget: float) -> list[sympy.Expr]:
    vector = NullVector(rows, size + 1, budget)
    one = sympy.S.One
    if not vector.entries[size]:
        raise Singular
    values = [vector.ratio({j: one}, {size: one}) for j in range(size)]
    if not all(g.is_Symbol for g in vector.ring.generators):
        bottoms = {x.as_numer_denom()[1] for x in values}
        if any(x.has(sympy.zoo, sympy.nan) for x in values) or any(map(is_zero, bottoms)):
            raise Singular
    return values


def _gap(equation: Any) -> sympy.Expr:
    if isinstance(equation, sympy.Eq):
        return equation.lhs - equation.rhs
    if isinstance(equation, tuple | list | sympy.Tuple):
        return sympy.S(equation[0] - equation[1])
    if equation is sympy.true or equation is sympy.false:
        return sympy.Integer(int(not equation))
    return sympy.S(equation)


def _coefficients(expr: sympy.Expr, places: Mapping[sympy.Expr, int]) -> dict[int, sympy.Expr]:
    """The coefficient of each unknown by its place, and the constant term after the last place."""
    if expr in places:
        return {places[expr]: sympy.S.One}
    if not expr.has_xfree(set(places)):
        return {len(places): expr}
    if expr.is_Add:
        row: dict[int, sympy.Expr] = {}
        for term in expr.args:
            for j, x in _coefficients(term, places).items():
                row[j] = row.get(j, 0) + x
        return row
    varying = [f for f in expr.args if f.has_xfree(set(places))]
    if not expr.is_Mul or len(varying) > 1:
        raise NoClosedForm(f"{expr} is not linear in the unknowns.")
    factor = sympy.Mul(*(f for f in expr.args if f is not varying[0]))
    return {j: factor * x for j, x in _coefficients(varying[0], places).items()}
