"""Which states a process keeps returning to, and whether its rates are positive there."""

from bisect import bisect_left
from collections.abc import Iterator

import sympy
from sympy.core.function import AppliedUndef

from qsym.algebra.conditions import Conditions, merge, nonnegative, positive, relations, require
from qsym.algebra.region import decide, sign
from qsym.algebra.sums import Ratio, Stretch, split
from qsym.algebra.sums.terms import at
from qsym.algebra.text import text
from qsym.errors import ModelError, UnstableError
from qsym.markov.birth_death.rates import MAX_LISTED, Listed

_SCANNED = 64


def recurrent_states(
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
            "The birth rate in state 0 is 0, so the process ends there for good. "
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
        raise ModelError(f"The death rate in state {text(last)} is 0, so the process ends there.")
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
    """The states in which a rate is looked at, where its form does not settle its sign."""
    low, count = stretch.low, stretch.high - stretch.low + 1
    if not low.is_Integer or not count.is_number:
        return []
    whole = form.rest != 1 and count <= MAX_LISTED
    states = set(range(low, low + (count if whole else min(count, _SCANNED))))
    roots = [-a for a, _ in form.rising] + [b for b, _ in form.falling]
    states |= {int(root) + i for root in roots if root.is_Rational for i in (0, 1)}
    return [sympy.Integer(i) for i in sorted(states) if low <= i <= stretch.high]


def _positive(stretch: Stretch, n: sympy.Symbol, what: str, conditions: Conditions) -> Conditions:
    """A rate that is an undefined function is taken to be positive."""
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
    far = (low + 2**i for i in range(5, 12 if grows else 40))
    good = low
    for bad in (*range(low, low + 32), *far):
        if negative(bad):
            break
        good = bad
    else:
        return ()
    bad = good + bisect_left(range(good, bad), True, key=negative)
    if stretch.high is sympy.oo:
        raise ModelError(
            f"The {what} rate {text(stretch.expr)} is negative in state {bad}. "
            "Write max(..., 0), or give a capacity."
        )
    return require(stretch.high, "<", bad, f"for the {what} rate to be positive")


def _added(known: Conditions, more: Conditions) -> Conditions:
    return merge(known, (c for c in more if not decide(c.relation, relations(known))))


def _in_state(rate: sympy.Expr, n: sympy.Symbol, state: sympy.Expr) -> sympy.Expr:
    if isinstance(rate, Listed):
        return Listed(rate.args[0], at(rate.args[1], n, state))
    return at(rate, n, state)
