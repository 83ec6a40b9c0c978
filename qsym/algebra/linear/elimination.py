"""The null vector of a sparse matrix of integers or polynomials, without fractions.

Pivots are taken where they cause the least fill (Markowitz's rule), and every row is kept free of
common factors. That keeps entries far smaller than the minors of Bareiss's method, as the
solutions of balance equations cancel a lot. For integers, the dense core that is left at the end
goes to FLINT's p-adic solver.
"""

import heapq
from contextlib import suppress
from typing import Any

from flint import fmpq_mat, fmpq_mpoly, fmpz, fmpz_mat

from qsym.errors import ModelError, TooLarge

Row = dict[int, Any]

BUDGET = 3e8
"""The most work to take on, in products of two terms; ten of machine words count as one."""

_DENSE_FILL = 150
"""With integers, sparse elimination stops when the best pivot would change this many entries."""

_SMALL = 64
_WORD_WORK = 400


class Singular(ModelError):
    """The equations have no solution, or more than one."""

    def __init__(self, message: str = "The equations have no unique solution.") -> None:
        super().__init__(message)


def null_vector(rows: list[Row], size: int, one: Any, budget: float = BUDGET) -> list[Any]:
    """The x ≠ 0 with Σ row[j]·x[j] = 0 for rows of rank size − 1; unique but for scale."""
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
        """Refuse as soon as `ahead` more like it are too much.

        Pivots only get dearer, and polynomials grow the faster the more entries a pivot changes.
        """
        self.budget -= work
        if work * ahead > self.budget:
            raise TooLarge(
                f"The exact solution of these {self.size - 1:,} equations is too long to work out. "
                "Put in numbers for some of the symbols."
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
        """Solve what is left, if possible as a square system with the last unknown set to 1."""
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
        """Back through the pivots. Where a division would not be exact, all is to be scaled up;
        an entry catches up on that only when it is needed.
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
        """The work of copying an entry, which counts with several variables and long numbers."""
        if not isinstance(entry, fmpq_mpoly) or not entry:
            return 0
        middle = entry.coefficient(len(entry) // 2)
        return _WORD_WORK * len(entry) * max(0, int(middle.height_bits()) // 64 - 4)
