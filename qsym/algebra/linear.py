"""Exact linear systems, by sparse fraction-free elimination on FLINT's integers and polynomials.

Pivots are chosen to cause the least fill (Markowitz's rule), and each row is divided by the
greatest common divisor of its entries. The solutions of balance equations cancel a lot, so this
keeps the entries far smaller than the minors of Bareiss's algorithm, which `DomainMatrix` computes.
With integers, the dense block that is left at the end goes to FLINT's p-adic solver (Dixon's).
"""

import heapq
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import sympy
from flint import fmpq, fmpq_mat, fmpq_mpoly, fmpq_mpoly_ctx, fmpq_poly, fmpz, fmpz_mat

from qsym.algebra.proof import is_zero
from qsym.algebra.rational import Polynomial, Ring, as_rational, generators, over_one_denominator
from qsym.errors import ModelError, NoClosedForm, TooLarge

Weights = Mapping[int, sympy.Expr]

MAX_TERMS = 50_000
"""A longer polynomial is not written out."""

_FACTORED_SIZE = 1200
"""A polynomial whose terms times degree exceed this gets only a square-free factorisation."""
Row = dict[int, Any]

BUDGET = 3e8
"""The limit on work, in products of two terms. Ten products of machine words count as one."""

_DENSE_FILL = 150
"""With integers, sparse elimination stops when the best pivot would change this many entries."""

_SMALL = 64
_WORD_WORK = 400


class NullVector:
    """The solution, up to a factor, of equations Σ row[j]·x[j] = 0 that have rank size − 1.

    Parts such as exp(−λ) or √2 count as independent symbols. It raises `Singular` for any other
    rank, and `TooLarge` if the work would exceed the `budget`.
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
        """Substitute the solution back into the equations."""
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
        """A constant and the factors. The result for the longest polynomial so far is cached."""
        if len(polynomial) > MAX_TERMS:
            raise TooLarge(
                f"The result has {len(polynomial):,} terms, past the limit of {MAX_TERMS:,}. "
                "Substitute numbers for some of the symbols."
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


def solve_sparse(rows: Sequence[Weights], right: Sequence[sympy.Expr]) -> list[sympy.Expr]:
    """The x with Σ rows[i][j]·x[j] = right[i], for as many unknowns as rows."""
    size = len(rows)
    whole = [{**row, size: -sympy.S(b)} for row, b in zip(rows, right, strict=True)]
    return _dehomogenised(whole, size)


def solve(equations: Iterable[Any], unknowns: Sequence[sympy.Expr]) -> dict[sympy.Expr, sympy.Expr]:
    """The one solution of linear equations, factored and in lowest terms.

    An equation is an `Eq`, a pair of sides, or an expression that is 0. Some may be redundant. An
    unknown is a symbol or a call such as p(0). Raises `Singular` if there is none or more than one.

    >>> x, y, a = sympy.symbols("x y a")
    >>> solve([(x + y, 1), a * x - y], [x, y])
    {x: 1/(a + 1), y: a/(a + 1)}
    """
    places = {x: j for j, x in enumerate(unknowns)}
    rows = [_coefficients(_difference(equation), places) for equation in equations]
    return dict(zip(unknowns, _dehomogenised(rows, len(places)), strict=True))


def _dehomogenised(rows: Sequence[Weights], size: int) -> list[sympy.Expr]:
    vector = NullVector(rows, size + 1)
    one = sympy.S.One
    if not vector.entries[size]:
        raise Singular
    values = [vector.ratio({j: one}, {size: one}) for j in range(size)]
    if not all(g.is_Symbol for g in vector.ring.generators):
        bottoms = {x.as_numer_denom()[1] for x in values}
        if any(x.has(sympy.zoo, sympy.nan) for x in values) or any(map(is_zero, bottoms)):
            raise Singular
    return values


def _difference(equation: Any) -> sympy.Expr:
    if isinstance(equation, sympy.Eq):
        return equation.lhs - equation.rhs
    if isinstance(equation, tuple | list | sympy.Tuple):
        return sympy.S(equation[0] - equation[1])
    if equation is sympy.true or equation is sympy.false:
        return sympy.Integer(int(not equation))
    return sympy.S(equation)


def _coefficients(expr: sympy.Expr, places: Mapping[sympy.Expr, int]) -> dict[int, sympy.Expr]:
    """The coefficient of each unknown, by its column. The constant term takes one more column."""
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


def polynomial_null_vector(rows: list[Row], size: int, context: Any, budget: float) -> list[Any]:
    """`null_vector` for polynomial entries, with one variable fewer if they are homogeneous.

    Rates have a unit, so the solution of a chain depends only on their ratios. One variable is set
    to 1 and restored afterwards. If just one remains, FLINT's univariate polynomials are used.
    """
    count = context.nvars()
    scaled = count > 1 and _same_units(rows)
    if count > 1 and not scaled:
        # A time has the unit of 1 over a rate: the last column, the constants, is one degree short.
        rate, last = context.gens()[-1], size - 1
        lifted = [row | {last: row[last] * rate} if last in row else row for row in rows]
        if _same_units(lifted):
            *others, constant = polynomial_null_vector(lifted, size, context, budget)
            return [*others, constant * rate]
    left = count - scaled
    budget /= max(1, left / 4) ** 2  # With many variables, few products share a term.
    if left > 1 and not scaled:
        return null_vector(rows, size, context.constant(1), budget)
    smaller = fmpq_mpoly_ctx.get(("x", left), "lex")

    def lowered(x: Any) -> Any:
        terms = {powers[:left]: c for powers, c in x.terms()}
        if left > 1:
            return smaller.from_dict(terms)
        return fmpq_poly([terms.get((k,), 0) for k in range(x.degrees()[0] + 1)])

    table = [{j: lowered(x) for j, x in row.items()} for row in rows]
    found = null_vector(table, size, lowered(context.constant(1)), budget)
    terms: list[dict[Any, Any]]
    if left == 1:
        terms = [{(k,): c for k, c in enumerate(x.coeffs()) if c} for x in found]
    else:
        terms = [x.to_dict() for x in found]
    if scaled:
        degree = max(sum(powers) for x in terms for powers in x)
        terms = [{(*powers, degree - sum(powers)): c for powers, c in x.items()} for x in terms]
    return list(map(context.from_dict, terms))


def _same_units(rows: list[Row]) -> bool:
    degrees = ({sum(powers) for x in row.values() for powers in x.monoms()} for row in rows)
    return all(len(found) <= 1 for found in degrees)


class Singular(ModelError):
    """The equations have no solution, or more than one."""

    def __init__(self, message: str = "The equations have no unique solution.") -> None:
        super().__init__(message)


def null_vector(rows: list[Row], size: int, one: Any, budget: float = BUDGET) -> list[Any]:
    """The x ≠ 0 with Σ row[j]·x[j] = 0, for rows of rank size − 1. It is unique up to a factor."""
    return _Elimination(rows, size, one, budget).run()


class _Elimination:
    def __init__(self, rows: list[Row], size: int, one: Any, budget: float) -> None:
        self.integers = isinstance(one, fmpz)
        self.one, self.size = one, size
        self.budget = 10 * budget if self.integers else budget
        self.rows = {i: self.primitive(row) for i, row in enumerate(rows) if row}
        self.holders: list[set[int]] = [set() for _ in range(size)]
        for i, row in self.rows.items():
            for j in row:
                self.holders[j].add(i)
        self.pivots: list[tuple[int, Row]] = []

    def run(self) -> list[Any]:
        queue = [(self.best(i)[0], i) for i in self.rows]
        heapq.heapify(queue)
        while self.rows:
            promised, i = heapq.heappop(queue)
            if i not in self.rows:
                continue
            cost, j = self.best(i)
            if cost > promised:
                heapq.heappush(queue, (cost, i))
            elif self.integers and cost > _DENSE_FILL and len(self.rows) > 10:
                return self.substitute(self.dense_core())
            else:
                for changed in self.eliminate(i, j):
                    heapq.heappush(queue, (self.best(changed)[0], changed))
        free = self.free_columns()
        if len(free) != 1:
            raise Singular
        return self.substitute({free[0]: self.one})

    def free_columns(self) -> list[int]:
        return sorted(set(range(self.size)) - {j for j, _ in self.pivots})

    def length(self, entry: Any) -> int:
        return entry.bit_length() // 64 + 1 if self.integers else len(entry)

    def best(self, i: int) -> tuple[float, int]:
        """The cost of the row's cheapest pivot, and its column."""
        row = self.rows[i]
        if self.integers:
            return min((len(row) * (len(self.holders[j]) - 1), j) for j in row)
        terms = sum(map(len, row.values()))
        return min(
            (terms * sum(len(self.rows[k][j]) for k in self.holders[j] - {i}), j) for j in row
        )

    def eliminate(self, i: int, j: int) -> list[int]:
        """Use row i to clear column j, and return the rows that changed."""
        top = self.rows.pop(i)
        for column in top:
            self.holders[column].discard(i)
        self.pivots.append((j, top))
        others = sorted(self.holders[j])
        own = sum(map(self.length, top.values()))
        work = sum(
            own * self.length(self.rows[k][j])
            + self.length(top[j]) * sum(map(self.length, self.rows[k].values()))
            for k in others
        )
        front = min(len(self.rows), len(top) * len(others))
        growth = 1 if self.integers or self.size <= _SMALL else max(1, front**1.5 / 64)
        self.spend(work, ahead=len(self.rows) / (8 if self.size <= _SMALL else 2) * growth)
        for k in others:
            old = self.rows.pop(k)
            common = top[j].gcd(old[j])
            keep, take = top[j] / common, old[j] / common
            new = {c: keep * x for c, x in old.items() if c != j}
            for c, x in top.items():
                if c != j:
                    new[c] = new[c] - take * x if c in new else -take * x
            new = {c: x for c, x in new.items() if x}
            for c in old.keys() - new.keys():
                self.holders[c].discard(k)
            for c in new:
                self.holders[c].add(k)
            if new:
                self.rows[k] = self.primitive(new)
        return [k for k in others if k in self.rows]

    def spend(self, work: float, ahead: float = 0) -> None:
        """Charge work to the budget, and refuse if `ahead` more steps of this cost would exceed it.

        Later pivots cost at least as much, so the refusal comes early.
        """
        self.budget -= work
        if work * ahead > self.budget:
            raise TooLarge(
                f"The exact solution of these {self.size - 1:,} equations is too long to compute. "
                "Substitute numbers for some of the symbols."
            )

    def primitive(self, row: Row) -> Row:
        entries = sorted(row.values(), key=self.length)
        common = entries[0]
        for entry in entries[1:]:
            if common == 1:
                break
            common = common.gcd(entry)
        if not self.integers:
            common = common * (entries[0].leading_coefficient() / common.leading_coefficient())
        return row if common == 1 else {j: x / common for j, x in row.items()}

    def dense_core(self) -> Row:
        """Solve the remaining block, if possible as a square system with the last unknown 1."""
        columns, rows = self.free_columns(), list(self.rows.values())
        words = sum(max(map(self.length, row.values())) for row in rows)
        self.spend(len(rows) * words**2 / 4 + len(rows) ** 3 / 4)
        table = [[row.get(j, 0) for j in columns] for row in rows]
        if len(rows) == len(columns) - 1:
            square, right = fmpq_mat([r[:-1] for r in table]), fmpq_mat([[-r[-1]] for r in table])
            with suppress(ZeroDivisionError):
                numerators, denominator = square.solve(right, "dixon").numer_denom()
                return dict(zip(columns, [*numerators.entries(), denominator], strict=True))
        basis, nullity = fmpz_mat(table).nullspace()
        if nullity != 1:
            raise Singular
        return {j: basis[place, 0] for place, j in enumerate(columns)}

    def substitute(self, known: Row) -> list[Any]:
        """Back-substitute without fractions.

        If a division would not be exact, all known entries must be scaled up. The scaling is
        applied to an entry only when that entry is next needed.
        """
        scales: list[Any] = []
        products, applied = [self.one], dict.fromkeys(known, 0)
        for j, row in reversed(self.pivots):
            total = 0 * self.one
            for c in row.keys() - {j}:
                if applied[c] < len(scales):
                    known[c] = self.times(known[c], products[-1] / products[applied[c]])
                    applied[c] = len(scales)
                total -= self.times(row[c], known[c])
            common = total.gcd(row[j])
            known[j], scale = total / common, row[j] / common
            if not self.integers and scale.is_constant():
                known[j] /= scale
            elif scale != 1:
                scales.append(scale)
                products.append(self.times(products[-1], scale))
            applied[j] = len(scales)
        owed = self.one
        for done, j in enumerate(sorted(known, key=lambda j: -applied[j])):
            while len(scales) > applied[j]:
                owed = self.times(owed, scales.pop())
            known[j] = self.times(known[j], owed)
            self.spend(self.bulk(known[j]), ahead=self.size - done)
        return [known[j] for j in range(self.size)]

    def times(self, a: Any, b: Any) -> Any:
        self.spend(self.length(a) * self.length(b))
        return a * b

    def bulk(self, entry: Any) -> int:
        """The cost of copying an entry, which matters with several variables and long numbers."""
        if not isinstance(entry, fmpq_mpoly) or not entry:
            return 0
        middle = entry.coefficient(len(entry) // 2)
        return _WORD_WORK * len(entry) * max(0, int(middle.height_bits()) // 64 - 4)
