"""Approximate mean-value analysis: Schweitzer's method and Linearizer.

Both estimate the queues with one job fewer from those with all jobs, which turns the recursion of
MVA into a fixed point. The numbers come from `recursions.approximations`.
"""

import sympy

from qsym.algebra.names import name
from qsym.formula import RIGHT, Derivation, Equal
from qsym.networks.analysis import Analysis, Needs
from qsym.networks.model import RoutingChain
from qsym.networks.mva import cite_little, cite_single_server
from qsym.networks.notation import one_or_all, subscripts, write_values
from qsym.networks.recursions import NetworkLayout, rechecked


def explain(d: Derivation, analysis: Analysis, needs: Needs) -> None:
    several = len(analysis.jobs) > 1
    at, r, fewer = subscripts(several)
    found, whole, own, jobs = (
        name(x) for x in (f"E[N_i]({fewer})", "E[N_i](n)", f"E[N_{{{at}}}](n)", f"n{r}")
    )
    cite_single_server(d, analysis.layout, several)
    if analysis.layout.varying:
        _seidmann(d, analysis.layout)
    if analysis.method == "schweitzer":
        reason = (
            "Schweitzer's approximation: removing a job shortens all queues of its class in the "
            "same proportion."
        )
        d.premise(found, whole - own / jobs, reason, relation="~")
    else:
        d.premise(
            found,
            whole - own / jobs + name(f"delta_{{{at}}}"),
            "Linearizer corrects Schweitzer's approximation by the change in each class's share "
            "of a queue when a job is removed. It estimates that change by also solving with one "
            "job fewer.",
            relation="~",
        )
    cite_little(d, several)
    values = needs.values(analysis)
    check = Equal(RIGHT, one_or_all(_one_more_round(analysis, needs)))
    write_values(d, values, "Iterate these equations to their fixed point.", check, relation="~")


def _seidmann(d: Derivation, layout: NetworkLayout) -> None:
    demand, servers, first = name("D_i"), name("c_i"), name("s_i(1)")
    delay = demand * (servers - 1) / servers
    reason = (
        "Seidmann's approximation: replace $c$ servers by one server that is $c$ times as fast, "
        "followed by a delay."
    )
    if any(isinstance(speed, sympy.Tuple) for speed in layout.speeds):
        delay = demand * (1 / first - 1 / servers)
        reason = (
            "As in Seidmann's approximation, replace a station by one server of its top speed "
            "$c$, followed by a delay that keeps the residence time of a lone job exact."
        )
    d.premise("R_i(1)", sympy.Add(demand / servers, delay, evaluate=False), reason)


def _one_more_round(analysis: Analysis, needs: Needs) -> list[sympy.Expr]:
    """The values after one more iteration, which must leave a fixed point unchanged."""
    model, layout = analysis.model, analysis.layout

    def time(i: int, chain: RoutingChain) -> sympy.Expr:
        plain = analysis.method == "schweitzer" and layout.speeds[i] == 1 and chain.demands[i] != 0
        if not plain or chain.size == 0:
            return rechecked(analysis.residence(i, chain))
        found = sympy.Add(*(analysis.number(i, other) for other in model.closed))
        found -= 0 if chain.is_open else analysis.number(i, chain) / chain.size
        return chain.demands[i] * analysis.reduction.scale(i) * (1 + found)

    stations = analysis.reduction.shared
    rates = {c: c.size / sympy.Add(*(time(i, c) for i in stations)) for c in model.closed}
    return [
        *(rates[chain] for chain in needs.rates),
        *(time(*key) for key in needs.residences),
        *(rates.get(chain, chain.size) * time(i, chain) for i, chain in needs.numbers),
    ]
