"""From the balance equations to the stationary law: the first steps of every derivation."""

from __future__ import annotations

import sympy

from qsym.algebra.region import sign
from qsym.algebra.sums import Addition, add_up, product
from qsym.algebra.sums.terms import at
from qsym.algebra.text import text
from qsym.formula import LEFT, RIGHT, Step
from qsym.formula.summation import Adds
from qsym.markov.birth_death.obligations import Accumulates, Balances, Iterates
from qsym.markov.birth_death.process import Process, Span
from qsym.markov.birth_death.sums import Parts, Sums, births, deaths, p, series_names


class Solution(Sums):
    """A derivation that has reached p₀. `law` is p(n), in terms of p₀."""

    def __init__(self, process: Process) -> None:
        super().__init__(process)
        cut = self._balance()
        self.law = self._solve(cut)
        self._normalise()

    def _balance(self) -> Step:
        process, n, first = self.process, self.n, self.process.first
        accepted = process.birth
        if process.blocks:
            accepted = sympy.Piecewise((process.birth, n < process.last), (0, True))
        self.premise(
            (births(n), deaths(n)), (accepted, process.death), process.origin.replace("#", n.name)
        )
        out = births(first) * p(first), (births(n) + deaths(n)) * p(n)
        into = deaths(first + 1) * p(first + 1), births(n - 1) * p(n - 1) + deaths(n + 1) * p(n + 1)
        start = "" if first == 0 else f"States below ${text(first)}$ are left for good. "
        self.premise(
            out,
            into,
            f"{start}Balance: the flow out of state ${text(first)}$, and out of each later state "
            f"${n}$, equals the flow into it.",
        )
        return self.derive(
            births(n) * p(n),
            deaths(n + 1) * p(n + 1),
            f"Add the equations up to ${n}$: the flows between ${n}$ and ${n} + 1$ are equal.",
            Accumulates(n, first, out[0] - into[0], out[1] - into[1]),
        )

    def _solve(self, cut: Step) -> sympy.Expr:
        process, n, k = self.process, self.n, self.process.index("k j i")
        anchor = p(process.first), self.p0
        general = self.p0 * sympy.Product(births(k) / deaths(k + 1), (k, process.first, n - 1))
        reason = "Apply the cut equation again and again."
        self.derive(p(n), general, reason, Iterates(n, cut.lhs, cut.rhs, anchor))

        cases = [(sympy.S.Zero, n < process.first)] * (process.first != 0)
        for piece, ratio in zip(process.pieces, process.ratios, strict=True):
            start = at(self.terms[-1], n, piece.low) if self.terms else 1
            ratio = self.forms.with_load(self, ratio, endless=piece.high is sympy.oo)
            self.terms.append(start * product(ratio, piece.low, n))
            inside = n <= piece.high if piece is process.pieces[-1] else n < piece.high + 1
            cases.append((self.p0 * self.terms[-1], inside))
        ends = [(s.low, s.high - 1) for s in process.pieces]
        ends += [(s.high, s.high) for s in process.pieces[:-1]]
        check = Balances(n, cut.lhs, cut.rhs, tuple(ends), anchor)
        law = sympy.Piecewise(*cases, (0, True))
        return self.derive(p(n), law, "Put in the rates and multiply out.", check).rhs

    def _normalise(self) -> None:
        process, forms, n, k = self.process, self.forms, self.n, self.process.index("k j i")
        pieces = list(zip(process.pieces, self.terms, strict=True))
        whole, parts = self.added(Span(sympy.S.One))
        sums = (
            at(term, n, s.low) if s.low == s.high else sympy.Sum(at(term, n, k), (k, s.low, s.high))
            for s, term in pieces
        )
        untouched = tuple(Addition(n, s.low, s.high, sympy.nan, self.p0 * t) for s, t in pieces)
        check = Adds(LEFT, RIGHT, ((whole, untouched),))
        self.derive(whole, self.p0 * sympy.Add(*sums), "Add up the probabilities.", check)

        totals = [sympy.expand_mul(part.value / self.p0, deep=False) for part in parts]
        forms.choose_sample(sympy.Add(*totals))
        for i, (part, ratio) in enumerate(zip(parts, process.ratios, strict=True)):
            totals[i] = forms.neat(totals[i]) if part.name or ratio.is_constant else totals[i]
        forms.normalise(totals)
        lead = "Otherwise" if self._at_load_one(whole, parts, totals) else "The total is 1;"
        needs = [text(c.relation) for c in process.ergodicity if not c.relation.has(sympy.oo)]
        proviso = f", which converges if {' and '.join(needs)}" if needs else ""
        names = series_names(parts)
        reason = f"{lead} sum the {names}{proviso}." if names else f"The total is 1{proviso}."
        check = Adds(whole, 1, ((whole, parts),))
        self.derive(self.p0, forms.p0_value, reason, check, abbreviation=forms.keeps_p0)

    def _at_load_one(self, whole: sympy.Sum, parts: Parts, totals: list[sympy.Expr]) -> Step | None:
        """The step for ρ = 1, if that can be: there a finite geometric series is 0/0."""
        process, last, scale = self.process, parts[-1], self.process.ratios[-1].scale
        load = next((x for x, meaning in self.forms.loads.items() if meaning == scale), None)
        if last.name != "geometric" or last.high is sympy.oo or load is None:
            return None
        if sign(scale.xreplace(process.sizes) - 1, process.region):
            return None
        level = add_up(self.p0 * at(self.terms[-1], load, 1), self.n, last.low, last.high)
        value = 1 / sympy.Add(*totals[:-1], self.forms.neat(level.value / self.p0))
        reason = (
            f"The total is 1; for ${load} = 1$ the geometric terms are equal, and the formulas "
            "below mean their limits."
        )
        check = Adds(whole, 1, ((whole, (*parts[:-1], level)),))
        return self.derive(self.p0, value, reason, check, when=sympy.Eq(load, 1))
