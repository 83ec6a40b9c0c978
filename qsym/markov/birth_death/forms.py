"""Which of several equal forms a step shows. Nothing here changes a value.

A textbook writes a result in terms of the load, of p₀ or of an earlier result, whichever is
shortest. No rule says which that will be, so each is tried and measured.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import sympy
from sympy.core.function import AppliedUndef

from qsym.algebra.conditions import relations
from qsym.algebra.letters import free_name
from qsym.algebra.rational import cancel, generators
from qsym.algebra.region import points, sign
from qsym.algebra.sums import Ratio, aligned, gathered, size
from qsym.algebra.tidy import factored
from qsym.formula import Derivation
from qsym.markov.birth_death.process import Process

SHORT, _LONG = 8, 20
"""Sizes up to which any result, and p₀, is written out where it is used."""


@dataclass
class Forms:
    """The names that one derivation has for its loads and its results."""

    process: Process
    p0: sympy.Symbol
    region: tuple[sympy.Basic, ...]
    loads: dict[sympy.Expr, sympy.Expr] = field(default_factory=dict)
    known: dict[sympy.Expr, sympy.Expr] = field(default_factory=dict)
    """The results that go by their names."""
    sample: dict[sympy.Symbol, sympy.Expr] = field(default_factory=dict)
    """A point at which to see which way round a factor is positive."""
    normaliser: sympy.Expr = sympy.S.One
    p0_value: sympy.Expr = sympy.S.One
    keeps_p0: bool = False
    """Whether p₀ is too long to be written out in later results."""

    def with_load(self, page: Derivation, ratio: Ratio, endless: bool) -> Ratio:
        """The ratio with ρ or a for its factor that does not depend on the state."""
        scale, geometric = ratio.scale, ratio.is_constant
        if scale.is_Symbol or scale == 1 or scale.is_Pow or sign(scale, self.region) != 1:
            return ratio
        for load, meaning in self.loads.items():
            share = cancel(scale / meaning)
            if share == 1 or not geometric and all(x.is_integer for x in share.free_symbols):
                return replace(ratio, scale=load * share)
        letters = ["rho"] if geometric else ["a", "b"]
        letters += [f"{letters[0]}_{i + 1}" for i in range(len(self.loads) + 1)]
        label = free_name(letters, self.process.symbols, self.loads)
        reason = _what_load(self.process, ratio)
        load = page.define(label, factored(scale, self.region), reason, positive=True)
        self.loads[load] = scale
        if endless and sign(1 - scale, self.region) == 1:
            self.region += (load < 1,)
        return replace(ratio, scale=load)

    def choose_sample(self, normaliser: sympy.Expr) -> None:
        if not normaliser.has(AppliedUndef, sympy.oo):
            self.sample = next(points(self.process.symbols, self.process.region), {})
            self.sample |= {x: sympy.Rational(1, i) for i, x in enumerate(self.loads, 2)}
            self.sample[self.p0] = 1 / normaliser.xreplace(self.sample)

    def normalise(self, totals: list[sympy.Expr]) -> None:
        """1/p₀ is the sum of these, one for each piece."""
        self.normaliser = sympy.Add(*totals)
        self.p0_value = self.neat(1 / self.normaliser) if len(totals) == 1 else 1 / self.normaliser
        self.keeps_p0 = len(totals) > 1 or size(self.p0_value) > _LONG

    def neat(self, expr: sympy.Expr) -> sympy.Expr:
        """Factored, with a product such as (λ/θ) θ cancelled."""
        expr = gathered(expr, self.region, self.sample)
        for load, meaning in self.loads.items():
            terms = (term for total in expr.atoms(sympy.Add) for term in total.args)
            plain = {x: x * meaning / load for x in terms if load in x.args and x.is_Mul}
            expr = expr.xreplace({x: y for x, y in plain.items() if y.is_Symbol})
        return expr

    def without_p0(self, expr: sympy.Expr) -> sympy.Expr:
        return self.neat(expr.xreplace({self.p0: self.p0_value}))

    def shortest(self, expr: sympy.Expr) -> sympy.Expr:
        """In terms of p₀, of an earlier result, or of neither."""
        expr = aligned(aligned(expr, expr), self.normaliser)
        direct = self.unmixed(self.without_p0(expr))
        if not self.keeps_p0:
            return direct
        options = [direct] if size(direct) <= SHORT else []
        options += map(self.neat, [expr, *_eliminations(expr, self.normaliser, 1 / self.p0)])
        for called, value in self.known.items():
            options += [self._linear_in(called, x) for x in _eliminations(expr, value, called)]
            if self.process.has_geometric_tail and not value.has(sympy.Sum):
                options.append(called * self.neat(expr / value))
        if self.process.has_geometric_tail and self.known:
            options = [x for x in options if not x.has(self.p0)] or options
        return min(map(self.unmixed, options), key=size)

    def joined(self, total: sympy.Expr) -> sympy.Expr:
        """A sum as one fraction, unless that hides a named result or is much longer."""
        whole = total if self.known else self.shortest(total)
        return whole if size(whole) <= size(total) + SHORT else total

    def unmixed(self, expr: sympy.Expr) -> sympy.Expr:
        """What has both a load and the rates in it, without the load, if that is shorter."""
        rates = {x for meaning in self.loads.values() for x in meaning.free_symbols}
        powers = (power for power in expr.atoms(sympy.Pow) if not power.exp.is_Integer)
        if any(x in expr.free_symbols and not x.is_integer for x in rates) and not any(powers):
            return min(expr, self.neat(expr.xreplace(self.loads)), key=size)
        return expr

    def _linear_in(self, called: sympy.Expr, expr: sympy.Expr) -> sympy.Expr:
        """What is linear in a name, as its multiple and the rest."""
        rest = expr.xreplace({called: sympy.S.Zero})
        if rest.has(sympy.nan, sympy.zoo) or (slope := cancel((expr - rest) / called)).has(called):
            return self.neat(expr)
        return called * self.neat(slope) + self.neat(rest)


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


def in_abbreviations(page: Derivation, expr: sympy.Expr) -> sympy.Expr:
    """With every name on the page put in, except for its abbreviations."""
    return page.resolve(expr, [step.lhs for step in page.steps if step.abbreviation])


def put_together(page: Derivation, expr: sympy.Expr) -> sympy.Expr:
    """Earlier results put in, term by term; with the loads or without, whichever is shortest."""
    loads = {step.lhs: step.rhs for step in page.steps if step.role == "definition"}
    region = [*relations(page.conditions), *(x < 1 for x in loads if x.name == "rho")]
    terms = []
    for term in sympy.Add.make_args(in_abbreviations(page, expr)):
        scaled = (gathered(term * load / meaning, region) for load, meaning in loads.items())
        forms = [term, *(x for x in scaled if len(x.free_symbols) < len(term.free_symbols))]
        forms += [term * meaning / load for load, meaning in loads.items()]
        if all(g.is_Symbol for g in generators([term])):
            forms.append(term.xreplace(loads))
        terms.append(min((gathered(form, region) for form in forms), key=size))
    total = sympy.Add(*terms)
    whole = gathered(total, region)
    return whole if 2 * size(whole) < size(total) + 4 else total
