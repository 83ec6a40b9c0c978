"""The distribution of the number in the system: over time, and as arrivals find it."""

from collections.abc import Callable
from functools import partialmethod

import sympy

from qsym.algebra.sums import Average, Stretch
from qsym.formula import RIGHT, Equal, Formula, at_argument
from qsym.formula.summation import Adds
from qsym.markov.birth_death import measures
from qsym.markov.birth_death.process import Process, Span
from qsym.markov.birth_death.results import RandomVariable
from qsym.markov.birth_death.sums import Sums, p

ONE, ZERO = sympy.S.One, sympy.S.Zero


class NumberPresent(RandomVariable):
    label, noun = "N", "number in the system"
    rate: sympy.Expr = ONE
    """Each state counts in proportion to this."""
    lead = ""

    def mean_of(self, role: str, x: object, weight: sympy.Expr, reason: str) -> Formula:
        return self.quantity(role, x).expectation(Span(weight), reason)

    def moment(self, k: int) -> Formula:
        if k == 1 and self.rate == 1:
            return measures.mean_number(self.process)
        return self.mean_of("moment", k, self.n**k, "The definition of a moment.")

    def pgf(self, z: sympy.Symbol) -> Formula:
        return self.mean_of("pgf", z, z**self.n, "The definition of the generating function.")

    def pmf(self, x: sympy.Symbol) -> Formula:
        process, n = self.process, self.n
        everywhere = process.windows(Span(self.rate))[0]
        cases = [(ZERO, n < process.first)]
        for i, w in everywhere:
            one = Average.of(n, process.pieces, [(i, Stretch(n, n, w.expr))], everywhere)
            cases += [(ZERO, n < w.low)] * (w.low not in (0, *(v.high + 1 for _, v in everywhere)))
            cases.append((process.best(one), n <= w.high))
        value = sympy.Piecewise(*cases, (0, True))
        return at_argument(self.quantity("pmf", n).summed(value, self.write_pmf), n, x)

    def write_pmf(self, sums: Sums) -> None:
        label, pmf = self.quantity("pmf", self.n).name, sums.pmf
        if not sums.keeps_p0:
            pmf = _each_case(pmf, sums.without_p0)
        reason = "This is the stationary distribution." if sums.keeps_p0 else "Substitute $p_0$."
        sums.derivation.derive(label, pmf, self.lead + reason, Equal(RIGHT, p(self.n)))

    def cumulative(self, role: str, x: sympy.Symbol) -> Formula:
        """The distribution function or the tail, with a case for each window of states."""
        process, n, m = self.process, self.n, self.process.index("m j i")
        asked = self.quantity(role, m)
        windows = process.windows(Span(self.rate))[0]
        last = windows[-1][1]
        stretches = [w for _, w in windows[: len(windows) - (last.low == last.high)]]
        below, beyond = (ZERO, ONE) if role == "cdf" else (ONE, ZERO)

        def counted(j: int) -> list[tuple[int, Stretch]]:
            i, w = windows[j]
            if w.low == w.high:
                return windows[: j + 1] if role == "cdf" else windows[j + 1 :]
            if role == "cdf":
                return [*windows[:j], (i, Stretch(w.low, m, w.expr))]
            return [(i, Stretch(m + 1, w.high, w.expr)), *windows[j + 1 :]]

        def by_case(values: list[sympy.Expr]) -> sympy.Expr:
            ends = [m < w.high if w is last else m <= w.high for w in stretches]
            return sympy.Piecewise(
                (below, m < process.first), *zip(values, ends, strict=True), (beyond, True)
            )

        if not stretches:
            return at_argument(asked.stated(by_case([]), "Only one state is ever found."), m, x)

        def write(sums: Sums) -> None:
            total, values, checks = self.total(sums), [], []
            for j, w in enumerate(stretches):
                own = counted(j)
                whole, parts = sums.added_on(own, self.rate, own[0][1].low, own[-1][1].high)
                values.append(sums.shortest(sympy.Add(*(part.value for part in parts)) / total))
                inside = sympy.And(m >= w.low, m < w.high if w is last else m <= w.high)
                checks.append(Adds(whole / total, RIGHT, ((whole, parts),), inside))
            side = "up to" if role == "cdf" else "beyond"
            reason = f"{self.lead}Add the probabilities {side} ${m}$."
            sums.derivation.derive(asked.name, by_case(values), reason, *checks)

        shares = [Average.of(n, process.pieces, counted(j), windows) for j in range(len(stretches))]
        value = by_case([process.best(share) for share in shares])
        return at_argument(asked.summed(value, write), m, x)

    cdf, sf = partialmethod(cumulative, "cdf"), partialmethod(cumulative, "sf")

    def total(self, sums: Sums) -> sympy.Expr:
        """The sum of the weights of all states."""
        return ONE


class NumberFound(NumberPresent):
    label, noun = "N_a", "number that an arrival finds"

    def __init__(self, process: Process) -> None:
        super().__init__(process)
        self.rate = measures.offered(process)
        process.check_finite(Span(self.rate))
        self.lead = "" if self.rate != 1 else "Poisson arrivals see the time averages (PASTA). "

    def total(self, sums: Sums) -> sympy.Expr:
        if self.rate == 1:
            return ONE
        reason = f"{measures.how_seen(self.process)}; the sum is the total arrival rate."
        return sums.evaluate("Lambda", sums.over(Span(self.rate)), reason, abbreviation=True)

    def mean_of(self, role: str, x: object, weight: sympy.Expr, reason: str) -> Formula:
        if self.rate == 1:
            return super().mean_of(role, x, weight, self.lead.strip())
        process, asked, span = self.process, self.quantity(role, x), Span(weight * self.rate)
        finite = process.finiteness(span)
        if finite is None:
            return asked.expectation(span, reason)

        def write(sums: Sums) -> None:
            total = self.total(sums)
            sums.evaluate(asked.name, sums.over(span) / total, reason)

        return asked.summed(process.average(span, Span(self.rate)), write, finite)

    def write_pmf(self, sums: Sums) -> None:
        if self.rate == 1:
            super().write_pmf(sums)
            return
        label, total = self.quantity("pmf", self.n).name, self.total(sums)
        reason = f"The share of the arrivals that find state ${self.n}$."
        sums.derivation.premise(label, self.rate * p(self.n) / total, reason)
        pmf = _each_case(sums.pmf, lambda value: sums.shortest(value * self.rate / total))
        sums.derivation.derive(label, pmf, f"Substitute $p_{self.n}$.")


def _each_case(pmf: sympy.Expr, change: Callable[[sympy.Expr], sympy.Expr]) -> sympy.Expr:
    if isinstance(pmf, sympy.Piecewise):
        return sympy.Piecewise(*((change(value), when) for value, when in pmf.args))
    return change(pmf)
