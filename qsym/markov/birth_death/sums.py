"""A derivation that can write down sums over the stationary law, and carry them out."""

from __future__ import annotations

from collections.abc import Iterable
from copy import copy
from dataclasses import replace
from typing import Self

import sympy

from qsym.algebra.letters import free_symbol
from qsym.algebra.names import function
from qsym.algebra.sums import Addition, add_up, size
from qsym.algebra.sums.average import Window
from qsym.algebra.sums.terms import at
from qsym.algebra.text import text
from qsym.formula import RIGHT, Derivation, Step
from qsym.formula.summation import Adds
from qsym.markov.birth_death.forms import SHORT, Forms
from qsym.markov.birth_death.process import Process, Span

p, births, deaths = function("p_{#}"), function("lambda_{#}"), function("mu_{#}")
Parts = tuple[Addition, ...]


class Sums(Derivation):
    """A subclass finds the `terms`: p(n)/p₀ on each of the process's pieces."""

    def __init__(self, process: Process) -> None:
        super().__init__("", process.conditions)
        self.process, self.n = process, process.n
        wanted = "p_0" if process.first == 0 else f"p_{{{text(process.first)}}}"
        self.p0 = free_symbol([wanted, "pi_0"], process.symbols, positive=True)
        self.forms = Forms(process, self.p0, process.region)
        self.terms: list[sympy.Expr] = []
        self._pending: dict[sympy.Sum, Parts] = {}

    def continued(self, title: str) -> Self:
        page = copy(self)
        page.title, page.steps, page._pending = title, list(self.steps), {}
        page.forms = replace(self.forms, known=dict(self.forms.known))
        return page

    def over(self, span: Span) -> sympy.Expr:
        """Σ weight(n) p(n), to be written into a step that `evaluate` then carries out."""
        whole, parts = self.added(span)
        _, low, high = whole.limits[0]
        if low == high:
            return self.process.on(span.weight, low) * p(low)
        self._pending[whole] = parts
        return whole

    def evaluate(
        self, stated: Step, abbreviation: bool = False, apart: sympy.Expr = sympy.S.Zero
    ) -> sympy.Expr:
        """The step that carries out the sums of a stated one. It returns what to call the result.

        With `abbreviation`, a long result goes by its name. The term `apart` is left as it is.
        """
        forms, domain = self.forms, _near_origin(stated.lhs, self.process)
        forms.region += (domain,)
        sums = {whole: parts for whole, parts in self._pending.items() if stated.rhs.has(whole)}
        totals = {whole: sum(x.value for x in parts) for whole, parts in sums.items()}
        expr = self._with_law((stated.rhs - apart).xreplace(totals))
        value = apart + forms.shortest(expr)
        if forms.keeps_p0 and len(sums) == 1:
            ((whole, parts),) = sums.items()
            if len(parts) > 1:
                by_piece = self.p0 * sum(forms.neat(x.value / self.p0) for x in parts)
                value = min(value, self._with_law(stated.rhs.xreplace({whole: by_piece})), key=size)
        if apart != 0:
            value = forms.joined(value)
        names = series_names(part for parts in sums.values() for part in parts)
        reason = f"Put in $p_{self.n}$" + (f" and sum the {names}." if names else ".")
        abbreviation = abbreviation and size(value) > SHORT
        check = Adds(stated.rhs, RIGHT, tuple(sums.items()), domain)
        self.derive(stated.lhs, value, reason, check, abbreviation=abbreviation)
        if abbreviation:
            forms.known[stated.lhs] = expr
        return stated.lhs if abbreviation else value

    def added(self, span: Span) -> tuple[sympy.Sum, Parts]:
        """A sum as it is written down, and its evaluation part by part."""
        windows, conditions = self.process.windows(span)
        self.assume(conditions)
        low = self.process.first if span.low is None else span.low
        high = self.process.last if span.high is None else span.high
        return self.added_on(windows, span.weight, low, high)

    def added_on(
        self, windows: list[Window], weight: sympy.Expr, low: sympy.Expr, high: sympy.Expr
    ) -> tuple[sympy.Sum, Parts]:
        """The same, for a weight that is 0 between `low` and `high` except on these windows."""
        n, death = self.n, self.process.death
        parts, reached = [], low
        for i, w in windows:
            if w.low != reached:
                parts.append(add_up(sympy.S.Zero, n, reached, w.low - 1))
            parts.append(add_up(w.expr * self.p0 * self.terms[i], n, w.low, w.high))
            reached = w.high + 1
        if reached != high + 1:
            parts.append(add_up(sympy.S.Zero, n, reached, high))
        plain = not death.has_free(n) or death == n or death.is_Mul
        if not plain or death.has(sympy.Min):
            weight = weight.xreplace({death: deaths(n)})
        return sympy.Sum(weight * p(n), (n, low, high)), tuple(parts)

    def _with_law(self, expr: sympy.Expr) -> sympy.Expr:
        """With the probabilities of single states put in."""

        def probability(state: sympy.Expr) -> sympy.Expr:
            windows = self.process.windows(Span(sympy.S.One, state, state))[0]
            term = self.terms[windows[-1][0]] if windows else sympy.S.Zero
            return self.p0 * at(term, self.n, state)

        return expr.xreplace({call: probability(call.args[0]) for call in expr.atoms(p)})


def _near_origin(label: sympy.Expr, process: Process) -> sympy.Basic:
    """A transform is summed where its series converges, and is continued from there."""
    variables = label.free_symbols - process.symbols.free_symbols if label.args else ()
    return sympy.And(*(sympy.And(x > 0, x < 1) for x in variables if not x.is_real))


def series_names(parts: Iterable[Addition]) -> str:
    names = " and ".join(dict.fromkeys(part.name for part in parts if part.name))
    return f"{names} series" if names else ""
