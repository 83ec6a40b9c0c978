"""The equations of a process, written out with its own rates."""

from collections.abc import Callable, Iterator
from typing import Any

import sympy

from qsym.algebra.letters import free_symbol
from qsym.algebra.names import function
from qsym.algebra.sums import split
from qsym.algebra.sums.terms import at
from qsym.formula import Step, Steps
from qsym.markov.birth_death.process import Process
from qsym.markov.birth_death.sums import p

_WRITTEN_OUT = 5
Rates = tuple[sympy.Expr, sympy.Expr, sympy.Expr, sympy.Expr]
"""Up from the state below, up and down from this one, and down from the state above."""


def kolmogorov(process: Process) -> Steps:
    t = free_symbol("t x", process.symbols, process.n)
    now, slope = function("p_{#}(#)"), function("p'_{#}(#)")

    def equation(n: sympy.Expr, rates: Rates) -> tuple[Any, Any]:
        below, up, down, above = rates
        return slope(n, t), below * now(n - 1, t) - (up + down) * now(n, t) + above * now(n + 1, t)

    reason = "The probability changes by the flow in, less the flow out."
    return _by_state(process, equation, reason)


def balance(process: Process) -> Steps:
    def equation(n: sympy.Expr, rates: Rates) -> tuple[Any, Any]:
        below, up, down, above = rates
        return (up + down) * p(n), below * p(n - 1) + above * p(n + 1)

    return _by_state(process, equation, "The flow out equals the flow in.")


def cuts(process: Process) -> Steps:
    n = process.n
    rates = sympy.Tuple(process.birth, at(process.death, n, n + 1))
    reason = "The flow up across the cut equals the flow down."
    return Steps(
        _step(process, (up * p(state), down * p(state + 1)), reason, when)
        for state, (up, down), when in _cases(process, rates, sympy.S.Zero, process.last - 1)
    )


def _by_state(
    process: Process, equation: Callable[[sympy.Expr, Rates], tuple[Any, Any]], reason: str
) -> Steps:
    n, last, zero = process.n, process.last, sympy.S.Zero
    birth, death = process.birth, process.death
    inner = sympy.Tuple(at(birth, n, n - 1), birth, death, at(death, n, n + 1))
    rows = [(zero, (zero, process.on(birth, zero), zero, process.on(death, zero + 1)), sympy.true)]
    rows += _cases(process, inner, sympy.S.One, last - 1)
    if last is not sympy.oo:
        full = process.on(birth, last - 1), zero, process.on(death, last), zero
        rows.append((last, full, sympy.true))
    return Steps(
        _step(process, equation(state, rates), reason, when) for state, rates, when in rows
    )


def _cases(
    process: Process, rates: sympy.Tuple, low: sympy.Expr, high: sympy.Expr
) -> Iterator[tuple[sympy.Expr, Any, sympy.Basic]]:
    """A state, its rates and the range that it stands for; a short chain goes state by state."""
    n = process.n
    if high.is_Integer and high < _WRITTEN_OUT:
        for i in map(sympy.Integer, range(low, high + 1)):
            yield i, [process.on(rate, i) for rate in rates], sympy.true
        return
    stretches = split(rates, n, low, high, process.given_conditions)[0]
    if len(stretches) == 1:
        rates = stretches[0].expr
    bounds = [sympy.Ge(n, low, evaluate=False), *([] if high is sympy.oo else [n <= high])]
    yield n, rates, sympy.And(*bounds)


def _step(process: Process, sides: tuple[Any, Any], reason: str, when: sympy.Basic) -> Step:
    lhs, rhs, when = (part.xreplace(process.sizes) for part in (*sides, when))
    return Step(lhs, rhs, reason, when=when)
