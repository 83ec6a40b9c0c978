"""The input of the method: the rates, the recurrent states, and the condition for stability.

The states are cut into pieces, on each of which one expression gives the ratio p(n + 1)/p(n).
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import sympy
from sympy.core.function import AppliedUndef

from qsym.algebra.conditions import (
    Condition,
    Conditions,
    merge,
    nonnegative,
    parameters,
    positive,
    relations,
    require,
    symbols_in,
)
from qsym.algebra.letters import free_symbol
from qsym.algebra.memo import Memo, cached_property
from qsym.algebra.rational import cancel, generators
from qsym.algebra.region import decide, sign
from qsym.algebra.search import first_true
from qsym.algebra.sums import Average, Ratio, Stretch, convergence, gathered, product, split
from qsym.algebra.sums.runs import Window
from qsym.algebra.sums.terms import at
from qsym.algebra.text import text
from qsym.errors import ModelError, NoClosedForm, UnstableError
from qsym.markov.birth_death.rates import MAX_LISTED, ListedRate

_SHORT = 12
"""With at most this many states in each piece, the closed form evaluates as well as the sum."""
_SCANNED = 64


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
    memo: Memo = field(default_factory=Memo, init=False, repr=False)

    def __post_init__(self) -> None:
        self._states  # noqa: B018

    @cached_property
    def _states(self) -> tuple[sympy.Expr, sympy.Expr, Conditions]:
        rates = sympy.Lambda(self.n, self.birth), sympy.Lambda(self.n, self.death)
        given = merge(self.given_conditions, parameters(*rates, self.capacity))
        return _recurrent_states(self.birth, self.death, self.n, self.capacity, given)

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
        """The conditions under which the products of the ratios have a finite sum."""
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
        """A summation index for a value and for its steps, which are written later."""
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
        """The given number, or else the last state up to which the death rate is n·μ."""
        if self.given_servers is not None:
            return self.given_servers
        if self.service_rate == 0:
            return sympy.S.One
        for s in split(self.death, self.n, 1, self.last, self.conditions)[0]:
            difference, end = s.expr - self.n * self.service_rate, s.high + 1
            state = end if cancel(difference) == 0 else s.low
            while (
                state != end
                and state - s.low != MAX_LISTED
                and cancel(at(difference, self.n, state)) == 0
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
        differences = ((s, s.expr[0] - s.expr[1]) for s in stretches)
        return self.first == 0 and all(
            cancel(at(difference, n, s.low) if s.low == s.high else difference) == 0
            for s, difference in differences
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
        """The further conditions for a sum over a power-law tail to converge; None if it cannot."""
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
        """The closed form of an average if it is short and elementary, else the average itself."""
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


def _recurrent_states(
    birth: sympy.Expr,
    death: sympy.Expr,
    n: sympy.Symbol,
    capacity: sympy.Expr,
    conditions: Conditions,
) -> tuple[sympy.Expr, sympy.Expr, Conditions]:
    """The last state without deaths, the first without births, and the conditions on the rates."""
    last = capacity
    births, conditions = split(birth, n, 0, capacity - 1, conditions)
    for stretch in births:
        if zeros := list(_zeros(stretch, n, conditions)):
            last = zeros[0]
            break
    if last == 0:
        raise ModelError(
            "The birth rate in state 0 is 0, so the process is absorbed there. "
            "Add immigration, as in lambda n: lam + n * theta."
        )
    first = sympy.S.Zero
    deaths, conditions = split(death, n, 1, last, conditions)
    for stretch in deaths:
        zeros = [stretch.high] if stretch.expr == 0 else list(_zeros(stretch, n, conditions))
        first = zeros[-1] if zeros else first
    if first is sympy.oo:
        raise UnstableError(
            "There is no steady state: the death rate is 0 from some state on, and births go on."
        )
    if first == last:
        raise ModelError(f"The death rate in state {text(last)} is 0, so that state absorbs.")
    for what, rate, low, high in (("birth", birth, 0, last - 1), ("death", death, first + 1, last)):
        stretches, conditions = split(rate, n, low, high, conditions)
        conditions = merge(conditions, *(_positive(s, n, what, conditions) for s in stretches))
    for stretch in split(death, n, 1, first, conditions)[0]:
        nonnegative(
            at(stretch.expr, n, stretch.low), f"the death rate in state {text(stretch.low)}"
        )
    return first, last, conditions


def _zeros(stretch: Stretch, n: sympy.Symbol, conditions: Conditions) -> Iterator[sympy.Expr]:
    """The states of a stretch in which the rate vanishes, in order."""
    if stretch.expr == 0:
        yield stretch.low
        return
    form, region = Ratio.of(stretch.expr, n, stretch.low), relations(conditions)
    if form.rest != 1:
        yield from (i for i in _scanned(stretch, form) if _in_state(stretch.expr, n, i) == 0)
        return
    roots = [-a for a, p in form.rising if p.is_positive] + [b for b, p in form.falling if p > 0]
    for root in sympy.ordered(root for root in roots if root.is_integer):
        reached = decide(sympy.Ge(root, stretch.low, evaluate=False), region)
        if reached and (stretch.high is sympy.oo or sign(stretch.high + 1 - root, region) == 1):
            yield root


def _scanned(stretch: Stretch, form: Ratio) -> list[sympy.Expr]:
    """The states in which to test a rate whose form does not settle its sign."""
    low, count = stretch.low, stretch.high - stretch.low + 1
    if not low.is_Integer or not count.is_number:
        return []
    whole = form.rest != 1 and count <= MAX_LISTED
    states = set(range(low, low + (count if whole else min(count, _SCANNED))))
    roots = [-a for a, _ in form.rising] + [b for b, _ in form.falling]
    states |= {int(root) + i for root in roots if root.is_Rational for i in (0, 1)}
    return [sympy.Integer(i) for i in sorted(states) if low <= i <= stretch.high]


def _positive(stretch: Stretch, n: sympy.Symbol, what: str, conditions: Conditions) -> Conditions:
    """The conditions for a rate to be positive on a stretch. An undefined function counts as so."""
    rate, region = stretch.expr, relations(conditions)
    if rate.has(AppliedUndef):
        return ()
    if not rate.has_free(n):
        return _added(conditions, positive(rate, f"the {what} rate"))
    later = stretch.low + sympy.Dummy(integer=True, nonnegative=True)
    form = Ratio.of(rate, n, stretch.low)
    if sign(at(rate, n, later), region) == 1 and not at(rate, n, stretch.low).has(sympy.zoo):
        return ()
    states = [stretch.low, *([] if stretch.high is sympy.oo else [stretch.high])]
    if form.rest != 1 or not form.shape.free_symbols - {n}:
        states = [*_scanned(stretch, form), *states]
    if stretch.high is sympy.oo and form.rest == 1:
        if any(p % 2 for _, p in form.falling) and sign(form.scale, region) == 1:
            if form.falling[0][0].free_symbols:
                raise ModelError(
                    f"The {what} rate {text(rate)} turns negative after n = "
                    f"{text(form.falling[0][0])}. Declare that a whole number, with "
                    "qsym.symbols(..., integer=True), or write max(..., 0)."
                )
        elif not form.falling:
            conditions = _added(conditions, positive(form.scale, f"the {what} rate"))
    if form.rest != 1 and not stretch.high.is_Integer:
        conditions = _added(conditions, _ends_in_time(stretch, n, what))
    values = {i: value for i in states if not (value := _in_state(rate, n, i)).is_positive}
    for state, value in values.items():
        conditions = _added(conditions, positive(value, f"the {what} rate in state {text(state)}"))
    return conditions


def _ends_in_time(stretch: Stretch, n: sympy.Symbol, what: str) -> Conditions:
    """A stretch with no numeric end must stop before its rate is first seen to be negative."""
    low = stretch.low
    if not low.is_Integer:
        return ()

    def negative(state: int) -> bool:
        return bool(at(stretch.expr, n, state).is_negative)

    grows = any(p.exp.has_free(n) for p in stretch.expr.atoms(sympy.Pow, sympy.exp))
    grows |= stretch.expr.has(sympy.factorial, sympy.gamma, sympy.binomial)
    bad = next(filter(negative, range(low, low + 32)), None)
    if bad is None:
        bad = first_true(negative, int(low) + 2, int(low) + 2 ** (11 if grows else 39))
    if bad is None:
        return ()
    if stretch.high is sympy.oo:
        raise ModelError(
            f"The {what} rate {text(stretch.expr)} is negative in state {bad}. "
            "Write max(..., 0), or give a capacity."
        )
    return require(stretch.high, "<", bad, f"for the {what} rate to be positive")


def _added(known: Conditions, more: Conditions) -> Conditions:
    return merge(known, (c for c in more if not decide(c.relation, relations(known))))


def _in_state(rate: sympy.Expr, n: sympy.Symbol, state: sympy.Expr) -> sympy.Expr:
    if isinstance(rate, ListedRate):
        return ListedRate(rate.args[0], at(rate.args[1], n, state))
    return at(rate, n, state)
