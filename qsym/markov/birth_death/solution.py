"""From the balance equations to the stationary law: the first steps of every derivation."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from copy import copy
from dataclasses import replace
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from qsym.algebra.names import function, name
from qsym.algebra.rational import cancel
from qsym.algebra.region import points, sign
from qsym.algebra.sums import Addition, add_up, aligned, gathered, product, size
from qsym.algebra.sums.average import Window
from qsym.algebra.sums.terms import at, unused_names
from qsym.algebra.text import text
from qsym.algebra.tidy import factored
from qsym.formula import LEFT, RIGHT, Derivation, Step
from qsym.formula.summation import Adds
from qsym.markov.birth_death.obligations import Accumulates, Balances, Iterates
from qsym.markov.birth_death.process import Process, Span

p, births, deaths = function("p_{#}"), function("lambda_{#}"), function("mu_{#}")
_SHORT, _LONG = 8, 20
"""Sizes up to which any result, and p₀, is written out where it is used."""


class Solution(Derivation):
    """A derivation that has reached p₀, and can take sums over the stationary law from there."""

    def __init__(self, process: Process) -> None:
        super().__init__("", process.conditions)
        self.process, self.n = process, process.n
        self.region = list(process.region)
        self.p0 = name(next(unused_names(f"p_{{{text(process.first)}}} pi_0", process.symbols)))
        self.p0 = name(self.p0.name.replace("{0}", "0"), positive=True)
        self.known: dict[sympy.Expr, sympy.Expr] = {}
        """The results that go by their names."""
        self.pending: dict[sympy.Sum, tuple[Addition, ...]] = {}
        self.sample: dict[sympy.Symbol, sympy.Expr] = {}
        cut = self._balance()
        self._solve(cut)
        self._normalise()

    def _balance(self) -> Step:
        process, n, first = self.process, self.n, self.process.first
        accepted = process.birth
        if process.blocks:
            accepted = _cases([(process.birth, n < process.last)], sympy.S.Zero)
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

    def _solve(self, cut: Step) -> None:
        process, n, k = self.process, self.n, self.process.index("k j i")
        anchor = p(process.first), self.p0
        general = self.p0 * sympy.Product(births(k) / deaths(k + 1), (k, process.first, n - 1))
        reason = "Apply the cut equation again and again."
        self.derive(p(n), general, reason, Iterates(n, cut.lhs, cut.rhs, anchor))
        self.terms: list[sympy.Expr] = []
        self.loads: dict[sympy.Expr, sympy.Expr] = {}
        start = sympy.S.One
        for piece, ratio in zip(process.pieces, process.ratios, strict=True):
            scale = self._load(ratio.scale, ratio.is_constant, piece.high is sympy.oo)
            self.terms.append(start * product(replace(ratio, scale=scale), piece.low, n))
            if piece is not process.pieces[-1]:
                start = at(self.terms[-1], n, piece.high + 1)
        cases = [(sympy.S.Zero, n < process.first)] * (process.first != 0)
        for piece, term in zip(process.pieces, self.terms, strict=True):
            inner = piece is not process.pieces[-1]
            cases.append((self.p0 * term, n < piece.high + 1 if inner else n <= piece.high))
        ends = [(s.low, s.high - 1) for s in process.pieces]
        ends += [(s.high, s.high) for s in process.pieces[:-1]]
        check = Balances(n, cut.lhs, cut.rhs, tuple(ends), anchor)
        self.law = _cases(cases, sympy.S.Zero)
        self.derive(p(n), self.law, "Put in the rates and multiply out.", check)

    def _load(self, scale: sympy.Expr, geometric: bool, endless: bool) -> sympy.Expr:
        """ρ or a, for the factor of a ratio that does not depend on the state."""
        process = self.process
        if scale.is_Symbol or scale == 1 or scale.is_Pow or sign(scale, self.region) != 1:
            return scale
        for load, meaning in self.loads.items():
            share = cancel(scale / meaning)
            if share == 1 or not geometric and all(x.is_integer for x in share.free_symbols):
                return load * share
        taken = sympy.Tuple(process.symbols, *self.loads)
        label = next(unused_names("rho" if geometric else "a b", taken))
        reason = "An abbreviation."
        if process.has_equal_servers and process.poisson_rate is None and not geometric:
            per_source = -process.birth.diff(self.n) / process.service_rate
            reason = "The load of one source." if cancel(scale - per_source) == 0 else reason
        if process.poisson_rate is not None and process.has_equal_servers:
            servers = cancel(process.poisson_rate / process.service_rate / scale)
            if servers == 1:
                reason = "The load." if geometric else "The offered load."
            elif servers == process.servers:
                reason = "The load of each server."
        load = self.define(label, factored(scale, self.region), reason, positive=True)
        self.loads[load] = scale
        if endless and sign(1 - scale, self.region) == 1:
            self.region.append(load < 1)
        return load

    def _normalise(self) -> None:
        process, n, k = self.process, self.n, self.process.index("k j i")
        pieces = list(zip(process.pieces, self.terms, strict=True))
        whole, parts = self._parts(Span(sympy.S.One))
        sums = (
            at(term, n, s.low) if s.low == s.high else sympy.Sum(at(term, n, k), (k, s.low, s.high))
            for s, term in pieces
        )
        untouched = tuple(Addition(n, s.low, s.high, sympy.nan, self.p0 * t) for s, t in pieces)
        check = Adds(LEFT, RIGHT, ((whole, untouched),))
        self.derive(whole, self.p0 * sympy.Add(*sums), "Add up the probabilities.", check)
        totals = [sympy.expand_mul(part.value / self.p0, deep=False) for part in parts]
        self._choose_sample(sympy.Add(*totals))
        for i, (part, ratio) in enumerate(zip(parts, process.ratios, strict=True)):
            totals[i] = self.neat(totals[i]) if part.name or ratio.is_constant else totals[i]
        self._critical_case(whole, parts, totals)
        self.normaliser = sympy.Add(*totals)
        self.p0_value = self.neat(1 / self.normaliser) if len(parts) == 1 else 1 / self.normaliser
        self.is_abbreviated = len(parts) > 1 or size(self.p0_value) > _LONG
        needs = [text(c.relation) for c in process.ergodicity if not c.relation.has(sympy.oo)]
        proviso = f", which converges if {' and '.join(needs)}" if needs else ""
        names = _series_names(parts)
        lead = "The total is 1;" if self.steps[-1].when is sympy.true else "Otherwise"
        self.derive(
            self.p0,
            self.p0_value,
            f"{lead} sum the {names}{proviso}." if names else f"The total is 1{proviso}.",
            Adds(whole, 1, ((whole, parts),)),
            abbreviation=self.is_abbreviated,
        )

    def _choose_sample(self, normaliser: sympy.Expr) -> None:
        """A point at which to see which way round a factor is positive."""
        if not normaliser.has(AppliedUndef, sympy.oo):
            self.sample = next(points(self.process.symbols, self.process.region), {})
            self.sample |= {x: sympy.Rational(1, i) for i, x in enumerate(self.loads, 2)}
            self.sample[self.p0] = 1 / normaliser.xreplace(self.sample)

    def _critical_case(
        self, whole: sympy.Sum, parts: tuple[Addition, ...], totals: list[sympy.Expr]
    ) -> None:
        """The closed form of a finite geometric series is 0/0 at ρ = 1."""
        last, load = parts[-1], next(reversed(self.loads), None)
        if last.name != "geometric" or last.high is sympy.oo or load is None:
            return
        if self.loads[load] == self.process.ratios[-1].scale and self.loads[load].free_symbols:
            level = add_up(self.p0 * at(self.terms[-1], load, 1), self.n, last.low, last.high)
            value = 1 / sympy.Add(*totals[:-1], self.neat(level.value / self.p0))
            reason = (
                f"The total is 1; for ${load} = 1$ the geometric terms are equal, and the formulas "
                "below mean their limits."
            )
            check = Adds(whole, 1, ((whole, (*parts[:-1], level)),))
            self.derive(self.p0, value, reason, check, when=sympy.Eq(load, 1))

    def _parts(self, span: Span) -> tuple[sympy.Sum, tuple[Addition, ...]]:
        windows, conditions = self.process.windows(span)
        self.assume(conditions)
        low = self.process.first if span.low is None else span.low
        high = self.process.last if span.high is None else span.high
        return self.over_windows(span.weight, windows, (low, high))

    def over_windows(
        self, weight: sympy.Expr, windows: list[Window], ends: tuple[Any, Any] | None = None
    ) -> tuple[sympy.Sum, tuple[Addition, ...]]:
        """A sum as it is written down, and its evaluation window by window."""
        process, n = self.process, self.n
        low, high = ends or (windows[0][1].low, windows[-1][1].high)
        parts, reached = [], low
        for i, w in windows:
            if w.low != reached:
                parts.append(add_up(sympy.S.Zero, n, reached, w.low - 1))
            parts.append(add_up(w.expr * self.p0 * self.terms[i], n, w.low, w.high))
            reached = w.high + 1
        if reached != high + 1:
            parts.append(add_up(sympy.S.Zero, n, reached, high))
        if (
            process.death.has_free(n)
            and process.death != n
            and not process.death.is_Mul
            or process.death.has(sympy.Min)
        ):
            weight = weight.xreplace({process.death: deaths(n)})
        return sympy.Sum(weight * p(n), (n, low, high)), tuple(parts)

    def continued(self, title: str) -> Solution:
        page = copy(self)
        page.title, page.steps = title, list(self.steps)
        page.known, page.pending = dict(self.known), {}
        return page

    def over(self, span: Span) -> sympy.Expr:
        """Σ weight(n) p(n), to be written into a step that `evaluate` then carries out."""
        whole, parts = self._parts(span)
        _, low, high = whole.limits[0]
        if low == high:
            return self.process.on(span.weight, low) * p(low)
        self.pending[whole] = parts
        return whole

    def evaluate(
        self, stated: Step, abbreviation: bool = False, apart: sympy.Expr = sympy.S.Zero
    ) -> sympy.Expr:
        """The step that carries out the sums of a stated one. It returns what to call the result.

        With `abbreviation`, a long result goes by its name. The term `apart` is left as it is.
        """
        domain = _near_origin(stated.lhs, self.process)
        self.region = [*self.region, domain]
        sums = tuple((s, parts) for s, parts in self.pending.items() if stated.rhs.has(s))
        expr = (stated.rhs - apart).xreplace({s: sum(x.value for x in parts) for s, parts in sums})
        expr = expr.xreplace({call: self.probability(call.args[0]) for call in expr.atoms(p)})
        value = apart + self.shortest(expr)
        if self.is_abbreviated and len(sums) == 1 and len(sums[0][1]) > 1:
            value = min(value, self.piece_by_piece(stated.rhs, *sums[0]), key=size)
        if apart != 0:
            joined = value if self.known else self.shortest(value)
            value = joined if size(joined) <= size(value) + _SHORT else value
        names = _series_names(part for _, parts in sums for part in parts)
        reason = f"Put in $p_{self.n}$" + (f" and sum the {names}." if names else ".")
        abbreviation = abbreviation and size(value) > _SHORT
        check = Adds(stated.rhs, RIGHT, sums, domain)
        self.derive(stated.lhs, value, reason, check, abbreviation=abbreviation)
        if abbreviation:
            self.known[stated.lhs] = expr
        return stated.lhs if abbreviation else value

    def piece_by_piece(
        self, expr: sympy.Expr, whole: sympy.Sum, parts: tuple[Addition, ...]
    ) -> sympy.Expr:
        expr = expr.xreplace({whole: self.p0 * sum(self.neat(x.value / self.p0) for x in parts)})
        return expr.xreplace({call: self.probability(call.args[0]) for call in expr.atoms(p)})

    def probability(self, state: sympy.Expr) -> sympy.Expr:
        windows = self.process.windows(Span(sympy.S.One, state, state))[0]
        return self.p0 * at(self.terms[windows[-1][0]], self.n, state) if windows else sympy.S.Zero

    def neat(self, expr: sympy.Expr) -> sympy.Expr:
        """Factored, with a product such as (λ/θ) θ cancelled."""
        expr = gathered(expr, self.region, self.sample)
        for load, meaning in self.loads.items():
            terms = (term for total in expr.atoms(sympy.Add) for term in total.args)
            plain = {x: x * meaning / load for x in terms if load in x.args and x.is_Mul}
            expr = expr.xreplace({x: y for x, y in plain.items() if y.is_Symbol})
        return expr

    def shortest(self, expr: sympy.Expr) -> sympy.Expr:
        """In terms of p₀, of an earlier result, or of neither, whichever is shortest."""
        expr = aligned(aligned(expr, expr), self.normaliser)
        direct = self.unmixed(self.neat(expr.xreplace({self.p0: self.p0_value})))
        if not self.is_abbreviated:
            return direct
        options = [direct] if size(direct) <= _SHORT else []
        options += map(self.neat, [expr, *_eliminations(expr, self.normaliser, 1 / self.p0)])
        for called, value in self.known.items():
            options += [self.by_parts(x, called) for x in _eliminations(expr, value, called)]
            if self.process.has_geometric_tail and not value.has(sympy.Sum):
                options.append(called * self.neat(expr / value))
        if self.process.has_geometric_tail and self.known:
            options = [x for x in options if not x.has(self.p0)] or options
        return min(map(self.unmixed, options), key=size)

    def unmixed(self, expr: sympy.Expr) -> sympy.Expr:
        """What has both a load and the rates in it, without the load, if that is shorter."""
        rates = {x for meaning in self.loads.values() for x in meaning.free_symbols}
        powers = (power for power in expr.atoms(sympy.Pow) if not power.exp.is_Integer)
        if any(x in expr.free_symbols and not x.is_integer for x in rates) and not any(powers):
            return min(expr, self.neat(expr.xreplace(self.loads)), key=size)
        return expr

    def by_parts(self, expr: sympy.Expr, called: sympy.Expr) -> sympy.Expr:
        """What is linear in a name, as its multiple and the rest."""
        rest = expr.xreplace({called: sympy.S.Zero})
        if rest.has(sympy.nan, sympy.zoo) or (slope := cancel((expr - rest) / called)).has(called):
            return self.neat(expr)
        return called * self.neat(slope) + self.neat(rest)


def _near_origin(label: sympy.Expr, process: Process) -> sympy.Basic:
    """A transform is summed where its series converges, and is continued from there."""
    variables = label.free_symbols - process.symbols.free_symbols if label.args else ()
    return sympy.And(*(sympy.And(x > 0, x < 1) for x in variables if not x.is_real))


def _eliminations(expr: sympy.Expr, known: sympy.Expr, called: sympy.Expr) -> Iterator[sympy.Expr]:
    """The expression with a sum or a special function eliminated by ``known = called``."""
    for part in sympy.ordered(known.atoms(sympy.Sum, sympy.lowergamma) & expr.atoms(sympy.Basic)):
        rest = known.xreplace({part: sympy.S.Zero})
        if not rest.has(sympy.nan, sympy.zoo):
            weight = cancel((known - rest) / part)
            if not weight.has(sympy.Sum, sympy.lowergamma):
                yield expr.xreplace({part: (called - rest) / weight})


def _cases(cases: list[tuple[sympy.Expr, sympy.Basic]], otherwise: sympy.Expr) -> sympy.Expr:
    return sympy.Piecewise(*cases, (otherwise, True))


def _series_names(parts: Iterable[Addition]) -> str:
    names = " and ".join(dict.fromkeys(part.name for part in parts if part.name))
    return f"{names} series" if names else ""
