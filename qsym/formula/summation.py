"""The obligation of a step that evaluates sums: each is checked from its certificate."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import sympy
from sympy.core.relational import Relational

from qsym.algebra.proof import is_zero
from qsym.algebra.region import decide, possible_signs, sign
from qsym.algebra.sums import Addition, Ratio, ratio_of
from qsym.algebra.sums.addition import ARGUMENT, NamedSeries
from qsym.algebra.sums.terms import at, coefficients, index_for
from qsym.formula.obligations import LEFT, Obligation, judge, meaning
from qsym.formula.scope import Scope
from qsym.formula.steps import Step
from qsym.formula.verdict import Verdict, weakest

Region = tuple[sympy.Basic, ...]


@dataclass(frozen=True)
class Adds(Obligation):
    """``left = right``, once each `Sum` in `sums` is evaluated from the `Addition`s of its parts.

    The parts must tile the sum's range. On each, the term must be the difference of a function
    that vanishes at infinity, plus a remainder; and a remainder's series must solve the
    differential equation that the ratio of its terms gives. No part's own `value` is trusted.
    """

    left: Any
    right: Any
    sums: tuple[tuple[sympy.Sum, tuple[Addition, ...]], ...]
    when: sympy.Basic = sympy.true

    def discharge(self, step: Step, before: Scope) -> Verdict:
        region = (*before.after(step, within=True).region, self.when)

        def resolved(expr: Any) -> Any:
            return meaning(expr, step, before)

        verdicts, totals = [], {}
        for whole, parts in self.sums:
            n, low, high = whole.limits[0]
            term, totals[whole] = resolved(whole.function), sympy.S.Zero
            starts = [*(part.low for part in parts), high + 1]
            ends = [low, *(part.high + 1 for part in parts)]
            verdicts.append(judge(sympy.Tuple(*starts), sympy.Tuple(*ends), region))
            for part in parts:
                checked = _Part(part, resolved, region)
                verdicts += checked.verdicts(at(term, n, part.n))
                totals[whole] += checked.total()
        sides = (sympy.S(side).xreplace({LEFT: step.lhs}) for side in (self.left, self.right))
        left, right = (resolved(side.xreplace(totals)) for side in sides)
        return weakest([*verdicts, judge(left, right, region)])


class _Part:
    def __init__(self, part: Addition, resolved: Any, region: Region) -> None:
        self.n, self.low, self.high, self.series = part.n, part.low, part.high, part.series
        self.resolved, self.region = resolved, region
        self.core, self.remainder = resolved(part.core), resolved(part.remainder)
        self.antidifference = resolved(part.antidifference)

    def total(self) -> sympy.Expr:
        n, low, high = self.n, self.low, self.high
        end = 0 if high is sympy.oo else at(self.antidifference, n, high + 1)
        total = end - at(self.antidifference, n, low)
        if self.series:
            weighted = self.series.weighted(at(self.remainder, n, n + low), n)
            return total + at(self.core, n, low) * at(weighted, ARGUMENT, self.series.x)
        if (high - low).is_Integer and high - low < 6:
            rest = self.remainder * self.core
            return total + sum(at(rest, n, low + i) for i in range(high - low + 1))
        k = index_for(self.core, self.remainder, low, high)
        weights = enumerate(coefficients(self.remainder, n) or ())
        constant, core = self.core.as_independent(n, as_Add=False)
        sums = (w * sympy.Sum(k**i * at(core, n, k), (k, low, high)) for i, w in weights if w != 0)
        return total + constant * sum(sums)

    def verdicts(self, term: sympy.Expr) -> Iterator[Verdict]:
        n, core = self.n, self.core
        claim = at(self.antidifference, n, n + 1) - self.antidifference + self.remainder * core
        yield judge_between(term, claim, n, self.low, self.high, self.region)
        if self.high is sympy.oo and self.antidifference != 0:
            yield self.vanishes()
        if self.series:
            yield from self.is_series(self.series)

    def vanishes(self) -> Verdict:
        """Whether the antidifference tends to 0, by a ratio below 1, or as a power of n."""
        ratio = Ratio.of(ratio_of(self.core, self.n), self.n)
        regions = self.region[:-1], self.region
        if ratio.degree < 0 or any(sign(1 - ratio.scale, region) == 1 for region in regions):
            return Verdict("proved")
        degree = len(coefficients(self.antidifference / self.core, self.n) or ()) - 1
        power = degree + sum(a * p for a, p in ratio.rising)
        falls = -1 not in possible_signs(1 - ratio.scale, self.region)
        return Verdict("proved" if falls and sign(power, self.region) == -1 else "undecided")

    def is_series(self, series: NamedSeries) -> Iterator[Verdict]:
        n, y, function = self.n, ARGUMENT, self.resolved(series.function)
        x, above, below = (self.resolved(part) for part in (series.x, series.above, series.below))
        k = n - self.low
        up, down = (sympy.Mul(*(k + p for p in side)) for side in (above, below))
        yield judge(down * at(self.core, n, n + 1), x * up * self.core, (*self.region, k >= 0))
        if self.high is not sympy.oo:
            yield judge(at(up, n, self.high), sympy.S.Zero, self.region)
        equation = series.weighted(sympy.Mul(*(n + b - 1 for b in series.below)), n)
        equation -= y * series.weighted(sympy.Mul(*(n + a for a in series.above)), n)
        equation = self.resolved(equation) - sympy.Mul(*(b - 1 for b in below))
        if len(below) == 1 and is_zero(equation, (*self.region, y < 1)):
            start = at(sympy.powsimp(sympy.expand(y ** (below[0] - 1) * (function - 1))), y, 0)
            if start == 0:
                return
        yield judge(at(function, y, x), sympy.hyper([*above, 1], below, x), self.region)


def judge_between(
    left: sympy.Expr,
    right: sympy.Expr,
    n: sympy.Symbol,
    low: sympy.Expr,
    high: sympy.Expr,
    region: Region,
) -> Verdict:
    """Whether two expressions are equal for all n from `low` to `high`."""
    if (high - low).is_Integer and high - low < 6:
        states = (low + i for i in range(high - low + 1))
        return weakest(judge(at(left, n, i), at(right, n, i), region) for i in states)
    sides = sympy.Tuple(left, right).replace(
        lambda part: isinstance(part, sympy.Min | sympy.Max) and part.has_free(n),
        lambda part: part.rewrite(sympy.Piecewise, deep=False),
    )
    tests = {test: _throughout(test, n, low, high, region) for test in sides.atoms(Relational)}
    left, right = sides.xreplace(
        {t: sympy.S(truth) for t, truth in tests.items() if truth is not None}
    )
    bounds = [sympy.Ge(n, low), *([] if high is sympy.oo else [sympy.Le(n, high)])]
    return judge(left, right, (*region, *bounds))


def _throughout(
    test: Relational, n: sympy.Symbol, low: sympy.Expr, high: sympy.Expr, region: Region
) -> bool | None:
    """A linear inequality holds between two ends if it holds at both."""
    line = coefficients(test.lhs - test.rhs, n)
    if not line or len(line) != 2 or test.rel_op in ("==", "!="):
        return None
    far = low + sympy.Dummy(integer=True, nonnegative=True) if high is sympy.oo else high
    ends = {decide(at(test, n, end), region) for end in (low, far)}
    return ends.pop() if len(ends) == 1 else None
