"""The steps that take the open classes out of a network, and leave the closed ones on their own."""

import sympy

from qsym.algebra.names import name
from qsym.formula import RIGHT, Derivation, Equal, Solves
from qsym.networks import isolated
from qsym.networks.analysis import Reduction
from qsym.networks.effective import Shared
from qsym.networks.jackson import list_loads
from qsym.networks.notation import Names, one_or_all, sides, state, write_demands

_MAX_SPEEDS = 4
"""A station's effective speeds are listed if they are no more."""


def write_closed_network(
    page: Derivation, reduction: Reduction, means: bool = False, of_open: bool = False
) -> None:
    """The demands, and what the open classes leave of the stations.

    For `means` at single servers the arrival theorem is enough; all else needs the product form.
    With `of_open`, the steps also give the time of an open job.
    """
    model, slowed = reduction.model, reduction.slowed
    write_demands(page, model, model.chains, range(len(model.names)))
    loads = list_loads(page, model, slowed) if slowed else {}
    constant = [i for i in reduction.shared if reduction.scale(i) != 1]
    if slowed and means and all(model.speeds[i] == 1 for i in slowed):
        _by_arrival_theorem(page, reduction, loads)
        constant = [i for i in constant if i not in slowed]
    elif slowed:
        _by_product_form(page, reduction)
    if constant:
        lines = _demands(reduction, {i: reduction.scale(i) for i in constant})
        page.premise(*sides(*lines), "A speed that is constant divides the demand $D$.")
    if of_open and any(model.speeds[i] != 1 for i in slowed):
        j = name("j")
        found = sympy.Sum(j * name("P_i(j - 1 | n)") / name("s_i(j)"), (j, 1, name("|n|") + 1))
        page.premise(
            "R_{i,open}",
            name("D_{i,open}") * found,
            "The arrival theorem for an open job, which finds the whole closed population $n$.",
        )


def _demands(reduction: Reduction, scales: dict[int, sympy.Expr]) -> list[tuple[sympy.Expr, ...]]:
    names = Names(reduction.model)
    pairs = ((i, c) for i in scales for c in reduction.model.closed if c.demands[i] != 0)
    return [(names.of("D'", i, c), names.of("D", i, c) * scales[i]) for i, c in pairs]


def _by_arrival_theorem(
    page: Derivation, reduction: Reduction, loads: dict[int, sympy.Expr]
) -> None:
    time, demand, load = name("R_{i,r}"), name("D_{i,r}"), name("rho_i")
    closed, open_ = name("E[N_{i,closed}]"), name("E[N_{i,open}]")
    system = page.premise(
        *sides((time, demand * (1 + closed + open_)), (open_, load * (1 + closed + open_))),
        "The arrival theorem: a job of any class takes its demand for itself and for each job that "
        "it finds; Little's law turns that time into the number of open jobs.",
    )
    stretch = isolated.stretch_of_one(load, closed)
    solution = (time, demand * stretch), (open_, load * stretch)
    page.derive(*sides(*solution), "Solve for the open jobs.", Solves(system))
    larger = _demands(reduction, {i: isolated.stretch_of_one(x) for i, x in loads.items()})
    summed = _demands(reduction, {i: reduction.scale(i) for i in loads})
    page.derive(
        *sides(*larger),
        "So the closed classes form a network of their own, with these demands in place of $D$.",
        Equal(RIGHT, one_or_all([value for _, value in summed])),
    )


def _by_product_form(page: Derivation, reduction: Reduction) -> None:
    model, m, j = reduction.model, name("m"), name("j")
    term = sympy.binomial(j + m, m) * name("a_i") ** m / name("A_i(j + m)")
    page.premise(
        *sides(
            ("s_i(j)", name("E_i(j - 1)") / name("E_i(j)")),
            ("E_i(j)", sympy.Sum(term, (m, 0, sympy.oo))),
        ),
        "Sum the product form over the $m$ open jobs at a station with the load $a_i$, whose first "
        "$k$ speeds have the product $A_i(k)$: the closed jobs see this effective speed.",
    )
    speeds: dict[sympy.Symbol, sympy.Expr] = {}
    balanced = []
    for i in reduction.slowed:
        station = Shared(model, i)
        if station.settled <= _MAX_SPEEDS:
            called = Names(model).of("s", i).name
            speeds |= {name(f"{called}({k})"): x for k, x in enumerate(station.speeds(), 1)}
            balanced += station.speeds_by_balance()
    if speeds:
        reason = "Sum the series; a station's last speed holds for any more jobs."
        state(page, speeds, reason, Equal(RIGHT, one_or_all(balanced)))
