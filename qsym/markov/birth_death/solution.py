"""From the balance equations to the stationary law: the first steps of every derivation."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from copy import copy
from dataclasses import replace
from typing import Any

import sympy

from qsym.algebra.conditions import Condition, merge, relations
from qsym.algebra.names import function, name
from qsym.algebra.rational import cancel
from qsym.algebra.region import sign
from qsym.algebra.special import close
from qsym.algebra.sums import Addition, add_up, gathered, product
from qsym.algebra.sums.average import MAX_EXACT, MAX_WRITTEN_OUT, Window
from qsym.algebra.sums.terms import at, unused_names
from qsym.algebra.text import text
from qsym.algebra.tidy import factored, tidy
from qsym.errors import TooLarge
from qsym.formula import LEFT, RIGHT, Derivation, Formula, Step, deferred
from qsym.formula.summation import Adds
from qsym.markov.birth_death.obligations import Accumulates, Balances, Iterates
from qsym.markov.birth_death.process import Process, Span
from qsym.markov.birth_death.rates import Listed

p, births, deaths = function("p_{#}"), function("lambda_{#}"), function("mu_{#}")


class Solution(Derivation):
    """A derivation that has reached p₀, and can take sums over the stationary law from there."""

    def __init__(self, process: Process) -> None:
        super().__init__("", process.conditions)
        _check_size(process)
        self.process, self.n = process, process.n
        self.region = list(process.region)
        self.p0 = name(next(unused_names(f"p_{{{text(process.first)}}} pi_0", process.symbols)))
        self.p0 = name(self.p0.name.replace("{0}", "0"), positive=True)
        self.known: dict[sympy.Expr, sympy.Expr] = {}
        """Abbreviated results, each as a multiple of p₀."""
        cut = self._balance()
        self._solve(cut)
        self._normalise()

    def _balance(self) -> Step:
        process, n, first = self.process, self.n, self.process.first
        accepted = process.birth
        if process.blocks:
            accepted = _cases([(process.birth, n < process.last)], sympy.S.Zero)
        self.premise((births(n), deaths(n)), (accepted, process.death), process.origin.replace("#", n.name))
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
            f"Add the equations up to state ${n}$: as much crosses the cut after it upwards as down.",
            Accumulates(n, first, out[0] - into[0], out[1] - into[1]),
        )

    def _solve(self, cut: Step) -> None:
        process, n, k = self.process, self.n, self.process.index("k j i")
        anchor = p(process.first), self.p0
        general = self.p0 * sympy.Product(births(k) / deaths(k + 1), (k, process.first, n - 1))
        check = Iterates(n, cut.lhs, cut.rhs, anchor)
        self.derive(p(n), general, "Apply the cut equation again and again.", check)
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
        if scale.is_Symbol or scale == 1 or sign(scale, self.region) != 1:
            return scale
        for load, meaning in self.loads.items():
            share = cancel(scale / meaning)
            if share == 1 or not geometric and all(x.is_integer for x in share.free_symbols):
                return load * share
        taken = sympy.Tuple(process.symbols, *self.loads)
        label = next(unused_names("rho" if geometric else "a b", taken))
        if process.has_equal_servers and scale == process.birth / process.service_rate:
            reason = "The load." if geometric else "The offered load."
        elif geometric and process.has_equal_servers and not process.birth.has_free(self.n):
            reason = "The load of one server."
        else:
            reason = "An abbreviation."
        load = self.define(label, factored(scale, self.region), reason, positive=True)
        self.loads[load] = scale
        if endless and sign(1 - scale, self.region) == 1:
            self.region.append(load < 1)
        return load

    def _normalise(self) -> None:
        process, n = self.process, self.n
        whole, parts = self._parts(Span(sympy.S.One))
        k = process.index("k j i")
        open_sums = [
            sympy.Sum(at(term, n, k), (k, s.low, s.high)) if s.low != s.high else at(term, n, s.low)
            for s, term in zip(process.pieces, self.terms, strict=True)
        ]
        values = [self.neat(part.value / self.p0) if part.name else part.value / self.p0 for part in parts]
        self.normaliser = sympy.Add(*(sympy.expand_mul(v, deep=False) if not part.name else v for v, part in zip(values, parts, strict=True)))
        untouched = tuple(
            Addition(n, s.low, s.high, sympy.S.Zero, self.p0 * term)
            for s, term in zip(process.pieces, self.terms, strict=True)
        )
        self.derive(
            whole,
            self.p0 * sympy.Add(*open_sums),
            "Add up the probabilities.",
            Adds(LEFT, RIGHT, ((whole, untouched),)),
        )
        needs = " and ".join(text(c.relation) for c in process.ergodicity if not c.relation.has(sympy.oo))
        proviso = f", which converges if {needs}" if needs else ""
        names = _series_names(parts)
        value = self.neat(1 / self.normaliser) if len(parts) == 1 else 1 / self.normaliser
        self.is_abbreviated = len(parts) > 1 or _is_long(value)
        self.derive(
            self.p0,
            value,
            f"The total is 1; sum the {names}{proviso}." if names else "The total is 1.",
            Adds(whole, 1, ((whole, parts),)),
            abbreviation=self.is_abbreviated,
        )
        self.p0_value = value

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
        if process.death.has_free(n) and process.death != n and not process.death.is_Mul or process.death.has(sympy.Min):
            weight = weight.xreplace({process.death: deaths(n)})
        return sympy.Sum(weight * p(n), (n, low, high)), tuple(parts)

    def continued(self, title: str) -> Solution:
        page = copy(self)
        page.title, page.steps, page.known = title, list(self.steps), dict(self.known)
        return page

    def over(self, span: Span) -> sympy.Expr:
        """Σ weight(n) p(n), to be written into a step and then evaluated by `evaluate`."""
        whole, parts = self._parts(span)
        _, low, high = whole.limits[0]
        if low == high:
            return self.process.on(span.weight, low) * p(low)
        self.pending = {**getattr(self, "pending", {}), whole: parts}
        return whole

    def evaluate(self, stated: Step, abbreviation: bool = False, apart: sympy.Expr = sympy.S.Zero) -> sympy.Expr:
        """The step that carries out the sums of a stated one. It returns what to call the result."""
        sums = tuple((s, parts) for s, parts in getattr(self, "pending", {}).items() if stated.rhs.has(s))
        values = {s: sympy.Add(*(part.value for part in parts)) for s, parts in sums}
        expr = (stated.rhs - apart).xreplace(values)
        expr = expr.xreplace({call: self.probability(call.args[0]) for call in expr.atoms(p)})
        value = apart + self.shortest(expr)
        if apart != 0 and not _is_long(self.neat(value), _size(value)):
            value = self.neat(value)
        names = _series_names([part for _, parts in sums for part in parts])
        default = f"Put in $p_{self.n}$" + (f" and sum the {names}." if names else ".")
        abbreviation = abbreviation and _is_long(value, 8)
        check = Adds(stated.rhs, RIGHT, sums)
        self.derive(stated.lhs, value, default, check, abbreviation=abbreviation)
        if abbreviation:
            self.known[stated.lhs] = expr
        return stated.lhs if abbreviation else value

    def probability(self, state: sympy.Expr) -> sympy.Expr:
        windows = self.process.windows(Span(sympy.S.One, state, state))[0]
        return self.p0 * at(self.terms[windows[-1][0]], self.n, state) if windows else sympy.S.Zero

    def neat(self, expr: sympy.Expr) -> sympy.Expr:
        return gathered(expr, self.region)

    def shortest(self, expr: sympy.Expr) -> sympy.Expr:
        """In terms of p₀, of an earlier result, or of neither, whichever is shortest."""
        explicit = expr.xreplace({self.p0: self.p0_value})
        if not self.is_abbreviated:
            return self.neat(explicit)
        options = [self.neat(expr)]
        for total in self.normaliser.atoms(sympy.Sum) & expr.atoms(sympy.Sum):
            rest = self.normaliser.xreplace({total: 0})
            weight = cancel((self.normaliser - rest) / total)
            if not weight.has(sympy.Sum):
                without = expr.xreplace({total: (1 / self.p0 - rest) / weight})
                options.append(self.neat(without))
        options += [called * self.neat(expr / value) for called, value in self.known.items()]
        direct = self.neat(explicit)
        if not _is_long(direct, 8):
            options.insert(0, direct)
        return min(options, key=_size)


def result(
    process: Process,
    label: Any,
    title: str,
    value: sympy.Expr,
    write: Callable[[Any], Any],
    conditions: Iterable[Condition] = (),
    solved: bool = True,
) -> Formula:
    """A measure whose steps `write` adds on demand: to the `Solution`, or else to a blank page.

    `value` is in the form that is best evaluated; `verify` confirms that the steps reach it.
    """
    label, title = name(label) if isinstance(label, str) else label, f"{title} of {process.subject}"
    conditions = merge(process.conditions, conditions)

    def steps() -> Derivation:
        if solved:
            page: Derivation = process.once("solution", lambda: Solution(process)).continued(title)
        else:
            page = Derivation(title)
        page.assume(conditions)
        write(page)
        if not process.symbols and page.steps[-1].rhs.free_symbols - label.free_symbols:
            number = tidy(close(value), relations(conditions))
            page.derive(label, number, "Put in the numbers.")
        return page

    showable = bool(process.symbols) and not _too_large(process)
    return deferred(label, value, title, conditions, steps, shown_by_steps=showable)


def _too_large(process: Process) -> bool:
    ends = (end for piece in process.pieces for end in (piece.low, piece.high) if end.is_Integer)
    has_list = any(piece.expr.has(Listed) for piece in process.pieces)
    return max(ends, default=0) > (MAX_WRITTEN_OUT if has_list else MAX_EXACT)


def _check_size(process: Process) -> None:
    if _too_large(process):
        raise TooLarge(
            f"Steps are written for at most {MAX_EXACT:,} states, and {MAX_WRITTEN_OUT} listed "
            "rates. Derive the result with a symbol for the size, and put the number in with subs."
        )


def _cases(cases: list[tuple[sympy.Expr, sympy.Basic]], otherwise: sympy.Expr) -> sympy.Expr:
    return sympy.Piecewise(*cases, (otherwise, True))


def _series_names(parts: Iterable[Addition]) -> str:
    names = " and ".join(dict.fromkeys(part.name for part in parts if part.name))
    return f"{names} series" if names else ""


def _size(expr: sympy.Expr) -> int:
    return sum(1 + 10 * isinstance(node, sympy.Sum) for node in sympy.preorder_traversal(expr))


def _is_long(expr: sympy.Expr, limit: int = 20) -> bool:
    return _size(expr) > limit
