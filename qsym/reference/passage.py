"""The time until something happens in a Markov chain, such as the end of a wait."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from qsym.reference.distributions import Discrete, PhaseType
from qsym.reference.levels import MAX_STATES, Rule, SteadyState
from qsym.reference.linear import explore
from qsym.reference.value import NoReference

_START, END = "start", "end"


def time_until(
    over: Callable[[Any], bool],
    entries: Iterable[tuple[Any, float]],
    rule: Rule,
    steady: SteadyState,
    counted: Callable[[Any], bool] | None = None,
) -> Any:
    """The distribution of the time until the chain is in a state that is `over`, or is `END`.

    Args:
        entries: The first states, each with how often it is the first.
        steady: The steady state from which the entries were found.
        counted: The states whose time counts. By default, all.
    """

    def absorbing(state: Any) -> list[tuple[Any, float]]:
        events = entries if state is _START else () if state is END else rule(state)
        return [(END if after is END or over(after) else after, rate) for after, rate in events]

    states, rates = explore(_START, absorbing, 2 * MAX_STATES)
    if END not in states:
        raise NoReference("This time never begins, or never ends.")
    end = states.index(END)
    inner = [i for i, s in enumerate(states) if i not in (0, end) and (not counted or counted(s))]
    rates = _censored(rates, [0, *inner, end])
    if not inner:
        return Discrete({0: 1.0}).found_by(*steady.origin)
    generator = (rates - sparse.diags_array(rates.sum(axis=1)))[1:-1, 1:-1]
    initial = rates[[0]].toarray()[0, 1:-1] / rates[[0]].sum()
    return PhaseType(initial, generator).found_by(*steady.origin)


def _censored(rates: sparse.csr_array, kept: list[int]) -> sparse.csr_array:
    """The rates between the kept states, if the chain passes through the others in no time."""
    others = np.setdiff1d(range(rates.shape[0]), kept)
    direct = rates[kept][:, kept]
    if not others.size:
        return direct
    within = sparse.diags_array(rates[others].sum(axis=1)) - rates[others][:, others]
    times = splu(sparse.csc_array(within)).solve(np.eye(others.size))
    total = direct + rates[kept][:, others] @ sparse.csr_array(times) @ rates[others][:, kept]
    return total - sparse.diags_array(total.diagonal())
