"""A birth–death process with its rates checked and cut into pieces: the input of the method."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from qsym.algebra.conditions import Condition, Conditions, merge, parameters, relations, symbols_in
from qsym.algebra.letters import free_symbol
from qsym.algebra.memo import cached_property
from qsym.algebra.rational import cancel, generators
from qsym.algebra.region import decide
from qsym.algebra.sums import (
    Average,
    Ratio,
    Stretch,
    convergence,
    gathered,
    product,
    split,
)
from qsym.algebra.sums.average import Window
from qsym.algebra.sums.terms import at
from qsym.errors import NoClosedForm, UnstableError
from qsym.markov.birth_death.rates import MAX_LISTED
from qsym.markov.birth_death.states import recurrent_states

_SHORT = 12
"""With no more states than this in each piece, the closed form is as good as the kernel."""


@dataclass(frozen=True)
class Span:
    """A weight on the states from `low` to `high`; None is no bound."""

    weight: sympy.Expr
    low: sympy.Expr | None = None
    high: sympy.Expr | None = None


@dataclass(frozen=True, eq=False)
class Process:
    """Rates are expressions in the state `n`. `birth` is what is offered, also at the capacity."""

    n: sympy.Symbol
    birth: sympy.Expr
    death: sympy.Expr
    capacity: sympy.Expr = sympy.oo
    given_servers: sympy.Expr | None = None
    impatience: sympy.Expr = sympy.S.Zero
    """The rate at which each waiting customer leaves; `death` includes these."""
    given_conditions: Conditions = ()
    subject: str = "the birth–death process"
    origin: str = "The birth and death rates in state $#$."
    """The reason for the rates, with a hole for the state's name."""
    stability: str = "lim lambda_n/mu_{n+1} < 1"
    sizes: Mapping[sympy.Symbol, sympy.Expr] = field(default_factory=dict)
    """Large counts, for which symbols stand until the last step."""

    def __post_init__(self) -> None:
        self._states  # noqa: B018

    @cached_property
    def _states(self) -> tuple[sympy.Expr, sympy.Expr, Conditions]:
        rates = sympy.Lambda(self.n, self.birth), sympy.Lambda(self.n, self.death)
        given = merge(self.given_conditions, parameters(*rates, self.capacity))
        return recurrent_states(self.birth, self.death, self.n, self.capacity, given)

    @property
    def first(self) -> sympy.Expr:
        return self._states[0]

    @property
    def last(self) -> sympy.Expr:
        return self._states[1]

    @cached_property
    def _split(self) -> tuple[list[Stretch], Conditions]:
        n, (first, last, conditions) = self.n, self._states
        births, conditions = split(self.birth, n, first, last - 1, conditions)
        pieces = []
        for up in births:
            rates = sympy.Tuple(up.expr, at(self.death, n, n + 1))
            stretches, conditions = split(rates, n, up.low, up.high, conditions)
            pieces += [Stretch(s.low, s.high, s.expr[0] / s.expr[1]) for s in stretches]
        pieces[-1] = Stretch(pieces[-1].low, last, pieces[-1].expr)
        return pieces, conditions

    @property
    def pieces(self) -> list[Stretch]:
        """The states, and on each stretch of them the ratio p(n + 1)/p(n)."""
        return self._split[0]

    @cached_property
    def ratios(self) -> list[Ratio]:
        return [Ratio.of(piece.expr, self.n, piece.low) for piece in self.pieces]

    @cached_property
    def ergodicity(self) -> Conditions:
        """The products of the ratios have a finite sum."""
        tail, known = self.pieces[-1], self._split[1]
        if tail.high is not sympy.oo:
            return ()
        if any(call.has_free(self.n) for call in tail.expr.atoms(AppliedUndef)):
            terms = product(self.ratios[-1], tail.low, self.n)
            total = sympy.Sum(terms, (self.n, tail.low, sympy.oo))
            return (Condition(sympy.Lt(total, sympy.oo, evaluate=False), stability=True),)
        return convergence(tail.expr, self.n, relations(known), self.stability)

    @cached_property
    def conditions(self) -> Conditions:
        return merge(self._split[1], self.ergodicity)

    @property
    def region(self) -> tuple[sympy.Basic, ...]:
        return relations(self.conditions)

    @cached_property
    def symbols(self) -> sympy.Tuple:
        """The parameters."""
        return sympy.Tuple(*symbols_in(self._split[1]) - {self.n})

    def index(self, wanted: str) -> sympy.Symbol:
        return free_symbol(wanted, self.symbols, self.n, integer=True, nonnegative=True)

    def certainly(self, left: sympy.Expr, relation: str, right: sympy.Expr) -> bool:
        if sympy.oo in (left, right):
            return bool(sympy.Rel(int(left is sympy.oo), int(right is sympy.oo), relation))
        return decide(sympy.Rel(left, right, relation, evaluate=False), self.region) is True

    @cached_property
    def blocks(self) -> bool:
        """Whether some of the births that are offered are turned away."""
        return self.last == self.capacity != sympy.oo and self.on(self.birth, self.last) != 0

    @cached_property
    def poisson_rate(self) -> sympy.Expr | None:
        """The birth rate, if it is the same in all states."""
        stretches = split(self.birth, self.n, self.first, self.last, self.conditions)[0]
        rate = stretches[0].expr
        return rate if len(stretches) == 1 and not rate.has_free(self.n) else None

    @cached_property
    def servers(self) -> sympy.Expr:
        """As given; else the last state up to which the death rate is proportional to the state."""
        if self.given_servers is not None:
            return self.given_servers
        if self.service_rate == 0:
            return sympy.S.One
        for s in split(self.death, self.n, 1, self.last, self.conditions)[0]:
            gap, end = s.expr - self.n * self.service_rate, s.high + 1
            state = end if cancel(gap) == 0 else s.low
            while (
                state != end and state - s.low != MAX_LISTED and cancel(at(gap, self.n, state)) == 0
            ):
                state += 1
            if state != end:
                return state - 1
        return self.last

    @cached_property
    def service_rate(self) -> sympy.Expr:
        return self.on(self.death, sympy.S.One)

    @cached_property
    def has_equal_servers(self) -> bool:
        """Whether each busy server works at `service_rate`, whatever the state."""
        n = self.n
        equal = self.busy * self.service_rate + (n - self.busy) * self.impatience
        stretches = split(sympy.Tuple(self.death, equal), n, 1, self.last, self.conditions)[0]
        gaps = ((s, s.expr[0] - s.expr[1]) for s in stretches)
        return self.first == 0 and all(
            cancel(at(gap, n, s.low) if s.low == s.high else gap) == 0 for s, gap in gaps
        )

    @property
    def busy(self) -> sympy.Expr:
        """The number of busy servers."""
        return sympy.Min(self.n, self.servers) if self.has_queue else self.n

    @property
    def is_open_poisson(self) -> bool:
        """Whether births come at a constant rate, and none is turned away."""
        return self.last is sympy.oo and self.poisson_rate is not None

    @property
    def has_queue(self) -> bool:
        return not self.certainly(self.last, "<=", self.servers)

    @property
    def has_geometric_tail(self) -> bool:
        """Whether the probabilities fall by a constant factor once all servers are busy."""
        tail = self.pieces[-1]
        endless = tail.high is sympy.oo and self.ratios[-1].is_constant
        return endless and self.has_queue and self.certainly(tail.low, "<=", self.servers)

    def on(self, rate: sympy.Expr, state: sympy.Expr) -> sympy.Expr:
        """A rate in one state."""
        return at(split(rate, self.n, state, state, self._split[1])[0][0].expr, self.n, state)

    def windows(self, span: Span) -> tuple[list[Window], Conditions]:
        """The span, cut so that each part lies in one piece and has no breakpoint."""
        n, found, conditions = self.n, [], self.conditions
        bounds = [] if span.low is None else [n >= span.low]
        bounds += [] if span.high in (None, sympy.oo) else [n <= span.high]
        weight = sympy.Piecewise((span.weight, sympy.And(*bounds)), (0, True))
        for i, piece in enumerate(self.pieces):
            stretches, conditions = split(weight, n, piece.low, piece.high, conditions)
            found += [(i, stretch) for stretch in stretches if stretch.expr != 0]
        return found, conditions

    def finiteness(self, span: Span) -> Conditions | None:
        """What more a sum needs than ergodicity, where the tail is a power; None if it is ∞."""
        ratio, windows = self.ratios[-1], self.windows(span)[0]
        heavy = ratio.scale == 1 and ratio.degree == 0 and not ratio.is_constant and ratio.rest == 1
        if not heavy or not windows or windows[-1][1].high is not sympy.oo:
            return ()
        powers = Ratio.of(windows[-1][1].expr, self.n)
        if powers.rest != 1:
            return ()
        growth = ((self.n + 2) / (self.n + 1)) ** powers.degree
        try:
            found = convergence(self.pieces[-1].expr * growth, self.n, self.region, self.stability)
        except UnstableError:
            return None
        return tuple(
            Condition(c.relation, "for this mean to be finite")
            for c in found
            if c not in self.conditions
        )

    def check_finite(self, arrivals: Span) -> None:
        if self.finiteness(arrivals) != ():
            raise NoClosedForm(
                "The mean birth rate may be infinite, and then there is no typical arrival. "
                "Ask for a time average, such as number(), or give the process a capacity."
            )

    def average(self, top: Span, bottom: Span | None = None) -> sympy.Expr:
        """Σ top(n) p(n) / Σ bottom(n) p(n), in the form that is best evaluated."""
        if bottom is not None:
            self.check_finite(bottom)
        sides = (self.windows(span)[0] for span in (top, bottom or Span(sympy.S.One)))
        return self.best(Average.of(self.n, self.pieces, *sides))

    def best(self, average: sympy.Expr) -> sympy.Expr:
        """The closed form, where that is short and elementary."""
        counts = (piece.high - piece.low for piece in self.pieces)
        short = all(m is sympy.oo or m.is_Integer and m <= _SHORT for m in counts)
        if not isinstance(average, Average) or not short:
            return average
        closed = average.closed_form()
        if closed is None or closed.has(sympy.Sum):
            return average
        closed = gathered(closed, self.region)
        plain = all(g.is_Symbol or g.is_Pow or g.func == sympy.exp for g in generators([closed]))
        plain &= not any(total.has(sympy.exp) for total in closed.atoms(sympy.Add))
        return closed if plain or closed.has(AppliedUndef) else average

    @cached_property
    def _results(self) -> dict[Any, Any]:
        return {}

    def once(self, key: Any, compute: Callable[[], Any]) -> Any:
        if key not in self._results:
            self._results[key] = compute()
        return self._results[key]

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_results"}
