"""Mean-value analysis (MVA), after Reiser and Lavenberg, and its approximations.

The arrival theorem gives the residence times with n jobs from the queues with one job fewer, and
Little's law gives the queues with n jobs. Schweitzer's method and Linearizer estimate the former
queues from the latter, which turns the recursion into a fixed point. The numbers come from
`recursions.mva` and `recursions.approximations`.
"""

import sympy

from qsym.algebra.names import name
from qsym.formula import RIGHT, Derivation, Equal
from qsym.networks.analysis import Analysis, Needs
from qsym.networks.model import RoutingChain
from qsym.networks.notation import (
    one_or_all,
    populations_shown,
    sides,
    subscripts,
    write_table,
    write_values,
)
from qsym.networks.recursions.layout import NetworkLayout
from qsym.networks.recursions.quantities import rechecked

_MAX_COLUMNS = 9
_STATIONS, _CLASSES = (name("i"), 1, name("M")), (name("r"), 1, name("C"))


def explain(d: Derivation, analysis: Analysis, needs: Needs) -> None:
    """State the recursion, tabulate it, and read off the quantities that are needed."""
    _arrival_theorem(d, analysis)
    _cite_little(d, len(analysis.jobs) > 1)
    rows = [n for n in populations_shown(analysis.layout, analysis.jobs) if any(n)]
    if rows:
        columns = _columns(analysis, needs)

        def table(by: Analysis) -> sympy.ImmutableMatrix:
            return sympy.ImmutableMatrix([list(columns.values(by.at(n)).values()) for n in rows])

        heads = list(columns.values(analysis))
        reason = "Iterate over the population, starting from an empty network."
        write_table(d, rows, heads, table(analysis).tolist(), reason, *analysis.checks(table))
    reached = rows and rows[-1] == tuple(analysis.jobs)
    reason = "Read off the last row." if reached else "Continue up to the full population."
    if reached and needs.has_open:
        reason = "Substitute the mean numbers of closed jobs from the last row."
    write_values(d, needs.values(analysis), reason, *analysis.checks(needs.side))


def _arrival_theorem(d: Derivation, analysis: Analysis) -> None:
    layout, several = analysis.layout, len(analysis.jobs) > 1
    at, r, fewer = subscripts(several)
    time, demand = name(f"R_{{{at}}}(n)"), name(f"D_{{{at}}}")
    if len(layout.varying) < len(layout.queues):
        _cite_single_server(d, layout, several)
    if layout.varying:
        j, speed = name("j"), name("s_i(j)")
        before = name(f"P_i(j - 1 | {fewer})")
        d.premise(
            time,
            demand * sympy.Sum(j * before / speed, (j, 1, name("|n|" if several else "n"))),
            "Apply the arrival theorem to a load-dependent station. With $j$ jobs it works at "
            "speed $s_i(j)$, which is $min(j, c)$ for $c$ servers"
            + (". At a delay station, $R = D$." if layout.delays else "."),
        )
        flow = name(f"X{r}(n)") * demand * before / speed
        d.premise(
            "P_i(j | n)",
            sympy.Sum(flow, _CLASSES) if several else flow,
            "The flows between $j - 1$ and $j$ jobs balance, and normalisation gives $P_i(0 | n)$.",
        )


def _cite_single_server(d: Derivation, layout: NetworkLayout, several: bool) -> None:
    at, _, fewer = subscripts(several)
    d.premise(
        f"R_{{{at}}}(n)",
        name(f"D_{{{at}}}") * (1 + name(f"E[N_i]({fewer})")),
        "By the arrival theorem, a job that arrives at a single server finds the mean number of "
        "the network with one job fewer"
        + (". At a delay station, $R = D$." if layout.delays else "."),
    )


def _cite_little(d: Derivation, several: bool) -> None:
    at, r, _ = subscripts(several)
    rate, time = name(f"X{r}(n)"), name(f"R_{{{at}}}(n)")
    total = sympy.Sum(rate * time, _CLASSES) if several else rate * time
    lines = (rate, name(f"n{r}") / sympy.Sum(time, _STATIONS)), ("E[N_i](n)", total)
    d.premise(*sides(*lines), "Apply Little's law to the whole cycle and to each station.")


def _columns(analysis: Analysis, needs: Needs) -> Needs:
    """Choose the table's columns: throughputs, and the times and numbers at all stations if they
    fit, or else at one station."""
    closed, columns = analysis.model.closed, Needs(needs.model)
    stations = analysis.reduction.shared
    numeric = not analysis.layout.free_symbols
    if len(closed) * (2 * len(stations) + 1) > (_MAX_COLUMNS if numeric else 5):
        stations = needs.stations[:1] or stations[:1]
    for chain in closed:
        columns.rate(chain)
        for i in stations:
            columns.number(i, chain)
            if numeric and len(closed) < 4:
                columns.residence(i, chain)
    return columns


def explain_approximation(d: Derivation, analysis: Analysis, needs: Needs) -> None:
    several = len(analysis.jobs) > 1
    at, r, fewer = subscripts(several)
    found, whole, own, jobs = (
        name(x) for x in (f"E[N_i]({fewer})", "E[N_i](n)", f"E[N_{{{at}}}](n)", f"n{r}")
    )
    _cite_single_server(d, analysis.layout, several)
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
    _cite_little(d, several)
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
