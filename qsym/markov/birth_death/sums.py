"""Sums over the stationary distribution, and the form in which a step shows them.

A textbook writes a result in terms of the load, of p₀ or of an earlier result, whichever is
shortest. No rule says which that will be, so each form is tried and measured.
"""

from collections.abc import Iterable, Iterator
from copy import copy
from dataclasses import replace
from typing import Self

import sympy
from sympy.core.function import AppliedUndef

from qsym.algebra.conditions import relations
from qsym.algebra.names import function
from qsym.algebra.rational import cancel, generators
from qsym.algebra.region import points, sign
from qsym.algebra.sums import Addition, Ratio, add_up, aligned, gathered, size
from qsym.algebra.sums.runs import Window
from qsym.algebra.sums.terms import at
from qsym.algebra.text import text
from qsym.algebra.tidy import factored
from qsym.formula import RIGHT, Derivation, kept_names
from qsym.formula.summation import Adds
from qsym.markov.birth_death.process import Process, Span

p, births, deaths = function("p_{#}"), function("lambda_{#}"), function("mu_{#}")
Parts = tuple[Addition, ...]
_SHORT, _LONG = 8, 20
"""Sizes up to which any result, and p₀, is written out where it is used."""


class Sums:
    """Writes sums over the stationary distribution into a derivation, and carries them out."""

    def __init__(self, derivation: Derivation, process: Process) -> None:
        self.derivation, self.process = derivation, process
        wanted = "p_0" if process.first == 0 else f"p_{{{text(process.first)}}}"
        self.p0 = derivation.symbol([wanted, "pi_0"], positive=True)
        self.terms: list[sympy.Expr] = []
        """p(n)/p₀ on each piece of the process."""
        self.pmf = self.normaliser = self.p0_value = sympy.S.One
        """p(n) in terms of p₀, the sum 1/p₀, and p₀, once the balance equations are solved."""
        self.keeps_p0 = False
        """Whether p₀ is too long to be written out in later results."""
        self.loads: dict[sympy.Expr, sympy.Expr] = {}
        self.known: dict[sympy.Expr, sympy.Expr] = {}
        """The long results that later steps refer to by name."""
        self.region = process.region
        self.sample: dict[sympy.Symbol, sympy.Expr] = {}
        """A point of the region, at which the sign of a factor is read."""
        self._pending: dict[sympy.Sum, Parts] = {}

    def continued(self, derivation: Derivation) -> Self:
        """The same sums, for another derivation that begins with the same steps."""
        sums = copy(self)
        sums.derivation, sums.known, sums._pending = derivation, {}, {}
        return sums

    def over(self, span: Span) -> sympy.Expr:
        """Σ weight(n) p(n), to be written into a step that `evaluate` then carries out."""
        whole, parts = self.added(span)
        _, low, high = whole.limits[0]
        if low == high:
            return self.process.on(span.weight, low) * p(low)
        self._pending[whole] = parts
        return whole

    def evaluate(
        self,
        label: sympy.Expr | str,
        summed: sympy.Expr,
        reason: str,
        abbreviation: bool = False,
        apart: sympy.Expr = sympy.S.Zero,
    ) -> sympy.Expr:
        """State that `label` is an expression in sums `over` the states, and carry those out.

        It returns the result or, with `abbreviation`, the name of a long one. The term `apart`
        is left as it is.
        """
        stated = self.derivation.premise(label, summed, reason)
        domain = _near_origin(stated.lhs, self.process)
        self.region += (domain,)
        sums = {whole: parts for whole, parts in self._pending.items() if stated.rhs.has(whole)}
        totals = {whole: sum(x.value for x in parts) for whole, parts in sums.items()}
        expr = self._with_probabilities((stated.rhs - apart).xreplace(totals))
        value = apart + self.shortest(expr)
        if self.keeps_p0 and len(sums) == 1:
            ((whole, parts),) = sums.items()
            if len(parts) > 1:
                by_piece = self.p0 * sum(self.factorised(x.value / self.p0) for x in parts)
                by_piece = self._with_probabilities(stated.rhs.xreplace({whole: by_piece}))
                value = min(value, by_piece, key=size)
        if apart != 0:
            value = self._joined(value)
        names = series_names(part for parts in sums.values() for part in parts)
        reason = f"Substitute $p_{self.process.n}$" + (f" and sum the {names}." if names else ".")
        abbreviation = abbreviation and size(value) > _SHORT
        check = Adds(stated.rhs, RIGHT, tuple(sums.items()), domain)
        self.derivation.derive(stated.lhs, value, reason, check, abbreviation=abbreviation)
        if abbreviation:
            self.known[stated.lhs] = expr
        return stated.lhs if abbreviation else value

    def added(self, span: Span) -> tuple[sympy.Sum, Parts]:
        """The sum over a span as a step shows it, and its value on each part of the range."""
        windows, conditions = self.process.windows(span)
        self.derivation.assume(conditions)
        low = self.process.first if span.low is None else span.low
        high = self.process.last if span.high is None else span.high
        return self.added_on(windows, span.weight, low, high)

    def added_on(
        self, windows: list[Window], weight: sympy.Expr, low: sympy.Expr, high: sympy.Expr
    ) -> tuple[sympy.Sum, Parts]:
        """The same, for a weight that is 0 between `low` and `high` except on these windows."""
        n, death = self.process.n, self.process.death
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

    def _with_probabilities(self, expr: sympy.Expr) -> sympy.Expr:
        """Substitute the probabilities of single states."""

        def probability(state: sympy.Expr) -> sympy.Expr:
            windows = self.process.windows(Span(sympy.S.One, state, state))[0]
            term = self.terms[windows[-1][0]] if windows else sympy.S.Zero
            return self.p0 * at(term, self.process.n, state)

        return expr.xreplace({call: probability(call.args[0]) for call in expr.atoms(p)})

    def with_load(self, ratio: Ratio, endless: bool) -> Ratio:
        """Define a load, ρ or a, for the constant factor of a ratio, and substitute it."""
        scale, geometric = ratio.scale, ratio.is_constant
        if scale.is_Symbol or scale == 1 or scale.is_Pow or sign(scale, self.region) != 1:
            return ratio
        for load, meaning in self.loads.items():
            share = cancel(scale / meaning)
            if share == 1 or not geometric and all(x.is_integer for x in share.free_symbols):
                return replace(ratio, scale=load * share)
        letters = ["rho"] if geometric else ["a", "b"]
        letters += [f"{letters[0]}_{i + 1}" for i in range(len(self.loads) + 1)]
        d = self.derivation
        letter = d.symbol(letters, self.loads, positive=True)
        load = d.define(letter, factored(scale, self.region), _what_load(self.process, ratio))
        self.loads[load] = scale
        if endless and sign(1 - scale, self.region) == 1:
            self.region += (load < 1,)
        return replace(ratio, scale=load)

    def normalise(self, parts: Parts) -> list[sympy.Expr]:
        """Find p₀ from the sum of the probabilities on each piece, and return these over p₀."""
        totals = [sympy.expand_mul(part.value / self.p0, deep=False) for part in parts]
        if not (whole := sympy.Add(*totals)).has(AppliedUndef, sympy.oo):
            self.sample = next(points(self.process.symbols, self.process.region), {})
            self.sample |= {x: sympy.Rational(1, i) for i, x in enumerate(self.loads, 2)}
            self.sample[self.p0] = 1 / whole.xreplace(self.sample)
        for i, (part, ratio) in enumerate(zip(parts, self.process.ratios, strict=True)):
            totals[i] = self.factorised(totals[i]) if part.name or ratio.is_constant else totals[i]
        self.normaliser = whole = sympy.Add(*totals)
        self.p0_value = self.factorised(1 / whole) if len(totals) == 1 else 1 / whole
        self.keeps_p0 = len(totals) > 1 or size(self.p0_value) > _LONG
        return totals

    def factorised(self, expr: sympy.Expr) -> sympy.Expr:
        """The expression in factors, with a product such as (λ/θ)·θ cancelled."""
        expr = gathered(expr, self.region, self.sample)
        for load, meaning in self.loads.items():
            terms = (term for total in expr.atoms(sympy.Add) for term in total.args)
            plain = {x: x * meaning / load for x in terms if load in x.args and x.is_Mul}
            expr = expr.xreplace({x: y for x, y in plain.items() if y.is_Symbol})
        return expr

    def without_p0(self, expr: sympy.Expr) -> sympy.Expr:
        return self.factorised(expr.xreplace({self.p0: self.p0_value}))

    def shortest(self, expr: sympy.Expr) -> sympy.Expr:
        """The shortest form: in terms of p₀, of an earlier result, or of neither."""
        expr = aligned(aligned(expr, expr), self.normaliser)
        direct = self.unmixed(self.without_p0(expr))
        if not self.keeps_p0:
            return direct
        options = [direct] if size(direct) <= _SHORT else []
        options += map(self.factorised, [expr, *_eliminations(expr, self.normaliser, 1 / self.p0)])
        for called, value in self.known.items():
            options += [self._linear_in(called, x) for x in _eliminations(expr, value, called)]
            if self.process.has_geometric_tail and not value.has(sympy.Sum):
                options.append(called * self.factorised(expr / value))
        if self.process.has_geometric_tail and self.known:
            options = [x for x in options if not x.has(self.p0)] or options
        return min(map(self.unmixed, options), key=size)

    def _joined(self, total: sympy.Expr) -> sympy.Expr:
        """A sum as one fraction, unless that hides a named result or is much longer."""
        whole = total if self.known else self.shortest(total)
        return whole if size(whole) <= size(total) + _SHORT else total

    def unmixed(self, expr: sympy.Expr) -> sympy.Expr:
        """Where a load and its rates both occur, eliminate the load if that is shorter."""
        rates = {x for meaning in self.loads.values() for x in meaning.free_symbols}
        powers = (power for power in expr.atoms(sympy.Pow) if not power.exp.is_Integer)
        if any(x in expr.free_symbols and not x.is_integer for x in rates) and not any(powers):
            return min(expr, self.factorised(expr.xreplace(self.loads)), key=size)
        return expr

    def _linear_in(self, called: sympy.Expr, expr: sympy.Expr) -> sympy.Expr:
        """Write an expression that is linear in a name as a multiple of it plus the rest."""
        rest = expr.xreplace({called: sympy.S.Zero})
        if rest.has(sympy.nan, sympy.zoo) or (slope := cancel((expr - rest) / called)).has(called):
            return self.factorised(expr)
        return called * self.factorised(slope) + self.factorised(rest)


def _near_origin(label: sympy.Expr, process: Process) -> sympy.Basic:
    """A transform is summed where its series converges, and is continued from there."""
    variables = label.free_symbols - process.symbols.free_symbols if label.args else ()
    return sympy.And(*(sympy.And(x > 0, x < 1) for x in variables if not x.is_real))


def series_names(parts: Iterable[Addition]) -> str:
    names = " and ".join(dict.fromkeys(part.name for part in parts if part.name))
    return f"{names} series" if names else ""


def _what_load(process: Process, ratio: Ratio) -> str:
    if not process.has_equal_servers:
        return "An abbreviation."
    if process.poisson_rate is not None:
        servers = cancel(process.poisson_rate / process.service_rate / ratio.scale)
        if servers == 1:
            return "The load." if ratio.is_constant else "The offered load."
        if servers == process.servers:
            return "The load of each server."
    per_source = -process.birth.diff(process.n) / process.service_rate
    if not ratio.is_constant and cancel(ratio.scale - per_source) == 0:
        return "The load of one source."
    return "An abbreviation."


def _eliminations(expr: sympy.Expr, known: sympy.Expr, called: sympy.Expr) -> Iterator[sympy.Expr]:
    """The expression with a sum or a special function eliminated by ``known = called``."""
    for part in sympy.ordered(known.atoms(sympy.Sum, sympy.lowergamma) & expr.atoms(sympy.Basic)):
        rest = known.xreplace({part: sympy.S.Zero})
        if not rest.has(sympy.nan, sympy.zoo):
            weight = cancel((known - rest) / part)
            if not weight.has(sympy.Sum, sympy.lowergamma):
                yield expr.xreplace({part: (called - rest) / weight})


def substituted(d: Derivation, expr: sympy.Expr) -> sympy.Expr:
    """Substitute earlier results term by term, with or without the loads, whichever is shorter."""
    loads = {step.lhs: step.rhs for step in d.steps if step.role == "definition"}
    region = [*relations(d.conditions), *(x < 1 for x in loads if x.name == "rho")]
    terms = []
    for term in sympy.Add.make_args(d.resolve(expr, kept_names(d))):
        scaled = (gathered(term * load / meaning, region) for load, meaning in loads.items())
        forms = [term, *(x for x in scaled if len(x.free_symbols) < len(term.free_symbols))]
        forms += [term * meaning / load for load, meaning in loads.items()]
        if all(g.is_Symbol for g in generators([term])):
            forms.append(term.xreplace(loads))
        terms.append(min((gathered(form, region) for form in forms), key=size))
    total = sympy.Add(*terms)
    whole = gathered(total, region)
    return whole if 2 * size(whole) < size(total) + 4 else total
