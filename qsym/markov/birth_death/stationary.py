"""From the balance equations to the stationary distribution: the first steps of every result."""

from dataclasses import dataclass

import sympy

from qsym.algebra.region import sign
from qsym.algebra.sums import Addition, add_up, product
from qsym.algebra.sums.average import MAX_EXACT, MAX_WRITTEN_OUT
from qsym.algebra.sums.terms import at
from qsym.algebra.text import text
from qsym.distributions.obligations import Satisfies
from qsym.errors import TooLarge
from qsym.formula import (
    LEFT,
    RIGHT,
    Derivation,
    Formula,
    Obligation,
    Scope,
    Step,
    Verdict,
    conditions_of,
    include,
)
from qsym.formula.obligations import judge, meaning
from qsym.formula.summation import Adds, judge_between
from qsym.formula.verdict import weakest
from qsym.markov.birth_death.process import Process, Span
from qsym.markov.birth_death.rates import ListedRate
from qsym.markov.birth_death.sums import Parts, Sums, births, deaths, p, series_names


def stationary(d: Derivation, process: Process) -> Sums:
    """Write the steps up to p₀, and return the sums over the distribution that continue them."""
    if is_too_large(process):
        raise TooLarge(
            f"Steps are written for at most {MAX_EXACT:,} states, and {MAX_WRITTEN_OUT} "
            "listed rates. Derive the result with a symbol for the size, and substitute "
            "the number with subs."
        )
    empty, sums = process.memo("stationary", lambda: _solve(process))
    d.assume(conditions_of(empty))
    include(d, empty)
    return sums.continued(d)


def _solve(process: Process) -> tuple[Formula, Sums]:
    d = Derivation("", process.conditions)
    sums = Sums(d, process)
    cut = _cut_equation(d, process)
    _product_form(d, sums, cut)
    _normalise(d, sums)
    return d.result(), sums


def _cut_equation(d: Derivation, process: Process) -> Step:
    """The balance equations of the states up to n add up to λ(n) p(n) = μ(n + 1) p(n + 1)."""
    n, first = process.n, process.first
    accepted = process.birth
    if process.blocks:
        accepted = sympy.Piecewise((process.birth, n < process.last), (0, True))
    d.premise(
        (births(n), deaths(n)), (accepted, process.death), process.origin.replace("#", n.name)
    )
    out = births(first) * p(first), (births(n) + deaths(n)) * p(n)
    into = deaths(first + 1) * p(first + 1), births(n - 1) * p(n - 1) + deaths(n + 1) * p(n + 1)
    start = "" if first == 0 else f"States below ${text(first)}$ are transient. "
    d.premise(
        out,
        into,
        f"{start}Balance: the flow out of state ${text(first)}$, and out of each later state "
        f"${n}$, equals the flow into it.",
    )
    return d.derive(
        births(n) * p(n),
        deaths(n + 1) * p(n + 1),
        f"Add the equations up to ${n}$: the flows between ${n}$ and ${n} + 1$ are equal.",
        _Accumulates(n, first, out[0] - into[0], out[1] - into[1]),
    )


def _product_form(d: Derivation, sums: Sums, cut: Step) -> None:
    """p(n) is p₀ times a product of the ratios of the rates, multiplied out piece by piece."""
    process, n = sums.process, sums.process.n
    k = d.symbol("k j i", n, integer=True, nonnegative=True)
    anchor = p(process.first), sums.p0
    general = sums.p0 * sympy.Product(births(k) / deaths(k + 1), (k, process.first, n - 1))
    reason = "Apply this cut equation repeatedly."
    solves = Satisfies(sympy.Tuple(cut.lhs, anchor[0]), sympy.Tuple(cut.rhs, anchor[1]))
    d.derive(p(n), general, reason, solves)

    cases = [(sympy.S.Zero, n < process.first)] * (process.first != 0)
    for piece, ratio in zip(process.pieces, process.ratios, strict=True):
        start = at(sums.terms[-1], n, piece.low) if sums.terms else 1
        ratio = sums.with_load(ratio, endless=piece.high is sympy.oo)
        sums.terms.append(start * product(ratio, piece.low, n))
        inside = n <= piece.high if piece is process.pieces[-1] else n < piece.high + 1
        cases.append((sums.p0 * sums.terms[-1], inside))
    ends = [(s.low, s.high - 1) for s in process.pieces]
    ends += [(s.high, s.high) for s in process.pieces[:-1]]
    check = _Balances(n, cut.lhs, cut.rhs, tuple(ends), anchor)
    sums.pmf = sympy.Piecewise(*cases, (0, True))
    d.derive(p(n), sums.pmf, "Substitute the rates and multiply out.", check)


def _normalise(d: Derivation, sums: Sums) -> None:
    """The probabilities sum to 1, which determines p₀."""
    process, n = sums.process, sums.process.n
    k = d.symbol("k j i", n, integer=True, nonnegative=True)
    pieces = list(zip(process.pieces, sums.terms, strict=True))
    whole, parts = sums.added(Span(sympy.S.One))
    series = (
        at(term, n, s.low) if s.low == s.high else sympy.Sum(at(term, n, k), (k, s.low, s.high))
        for s, term in pieces
    )
    untouched = tuple(Addition(n, s.low, s.high, sympy.nan, sums.p0 * t) for s, t in pieces)
    check = Adds(LEFT, RIGHT, ((whole, untouched),))
    d.derive(whole, sums.p0 * sympy.Add(*series), "Add up the probabilities.", check)

    totals = sums.normalise(parts)
    lead = "Otherwise" if _at_load_one(sums, whole, parts, totals) else "The total is 1;"
    needs = [text(c.relation) for c in process.ergodicity if not c.relation.has(sympy.oo)]
    proviso = f", which converges if {' and '.join(needs)}" if needs else ""
    names = series_names(parts)
    reason = f"{lead} sum the {names}{proviso}." if names else f"The total is 1{proviso}."
    check = Adds(whole, 1, ((whole, parts),))
    d.derive(sums.p0, sums.p0_value, reason, check, abbreviation=sums.keeps_p0)


def _at_load_one(
    sums: Sums, whole: sympy.Sum, parts: Parts, totals: list[sympy.Expr]
) -> Step | None:
    """Write the case ρ = 1 if it can occur, since a finite geometric series is 0/0 there."""
    process, last, scale = sums.process, parts[-1], sums.process.ratios[-1].scale
    load = next((x for x, meaning in sums.loads.items() if meaning == scale), None)
    if last.name != "geometric" or last.high is sympy.oo or load is None:
        return None
    if sign(scale.xreplace(process.sizes) - 1, process.region):
        return None
    level = add_up(sums.p0 * at(sums.terms[-1], load, 1), process.n, last.low, last.high)
    value = 1 / sympy.Add(*totals[:-1], sums.factorised(level.value / sums.p0))
    reason = (
        f"The total is 1; for ${load} = 1$ the geometric terms are equal, and the formulas "
        "below stand for their limits."
    )
    check = Adds(whole, 1, ((whole, (*parts[:-1], level)),))
    return sums.derivation.derive(sums.p0, value, reason, check, when=sympy.Eq(load, 1))


def is_too_large(process: Process) -> bool:
    """Whether it has too many states, or listed rates, for steps to be written."""
    ends = (end for piece in process.pieces for end in (piece.low, piece.high) if end.is_Integer)
    has_list = any(piece.expr.has(ListedRate) for piece in process.pieces)
    return max(ends, default=0) > (MAX_WRITTEN_OUT if has_list else MAX_EXACT)


@dataclass(frozen=True)
class _Accumulates(Obligation):
    """The step's equation for n is the sum of the equations of the states up to n, by induction."""

    n: sympy.Symbol
    first: sympy.Expr
    start: sympy.Expr
    """Left side minus right side of the first state's equation."""
    general: sympy.Expr

    def discharge(self, step: Step, before: Scope) -> Verdict:
        n, residual = self.n, step.lhs - step.rhs
        found = sympy.Tuple(at(residual, n, self.first), residual - at(residual, n, n - 1))
        return judge(found, sympy.Tuple(self.start, self.general), before.region)


@dataclass(frozen=True)
class _Balances(Obligation):
    """The step's probabilities satisfy the cut equation on each stretch of states."""

    n: sympy.Symbol
    up: sympy.Expr
    down: sympy.Expr
    stretches: tuple[tuple[sympy.Expr, sympy.Expr], ...]
    anchor: tuple[sympy.Expr, sympy.Expr]

    def discharge(self, step: Step, before: Scope) -> Verdict:
        up, down, *anchor = (meaning(x, step, before) for x in (self.up, self.down, *self.anchor))
        verdicts = [judge(anchor[0], anchor[1], before.region)]
        for low, high in self.stretches:
            verdicts.append(judge_between(up, down, self.n, low, high, before.region))
        return weakest(verdicts)
