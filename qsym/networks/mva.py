"""The steps of mean-value analysis, exact and approximate."""

from __future__ import annotations

import sympy

from qsym.algebra.names import name
from qsym.formula import RIGHT, Derivation, Equal
from qsym.networks.analysis import Analysis, Needs
from qsym.networks.model import RoutingChain
from qsym.networks.notation import one_or_all, sides, state, subscripts
from qsym.networks.recursions import Layout, rechecked
from qsym.networks.tables import populations_shown, write_table

_MAX_COLUMNS = 9
_STATIONS, _CLASSES = (name("i"), 1, name("M")), (name("r"), 1, name("C"))


def explain(page: Derivation, analysis: Analysis, needs: Needs) -> None:
    _arrival_theorem(page, analysis)
    rows = [n for n in populations_shown(analysis) if any(n)]
    if rows:
        columns = _columns(analysis, needs)

        def table(by: Analysis) -> sympy.ImmutableMatrix:
            return sympy.ImmutableMatrix([list(columns.values(by.at(n)).values()) for n in rows])

        heads, reason = list(columns.values(analysis)), "Iterate, starting from empty stations."
        write_table(page, rows, heads, table(analysis).tolist(), reason, *analysis.checks(table))
    reached = rows and rows[-1] == tuple(analysis.jobs)
    reason = "Read off the last row." if reached else "Go on up to the whole population."
    if reached and needs.has_open:
        reason = "Put in the closed jobs of the last row."
    state(page, needs.values(analysis), reason, *analysis.checks(needs.side))


def _single_server(page: Derivation, layout: Layout, several: bool) -> None:
    at, _, fewer = subscripts(several)
    page.premise(
        f"R_{{{at}}}(n)",
        name(f"D_{{{at}}}") * (1 + name(f"E[N_i]({fewer})")),
        "The arrival theorem: a job that comes to a single server finds it as it is on average "
        "without that job" + ("; at a delay station, $R = D$." if layout.delays else "."),
    )


def _arrival_theorem(page: Derivation, analysis: Analysis) -> None:
    layout, several = analysis.layout, len(analysis.jobs) > 1
    at, r, fewer = subscripts(several)
    time, demand = name(f"R_{{{at}}}(n)"), name(f"D_{{{at}}}")
    if len(layout.varying) < len(layout.queues):
        _single_server(page, layout, several)
    if layout.varying:
        j, speed = name("j"), name("s_i(j)")
        before = name(f"P_i(j - 1 | {fewer})")
        page.premise(
            time,
            demand * sympy.Sum(j * before / speed, (j, 1, name("|n|" if several else "n"))),
            "The arrival theorem where $j$ jobs are served at the speed $s_i(j)$, which for $c$ "
            "servers is $min(j, c)$" + ("; at a delay station, $R = D$." if layout.delays else "."),
        )
        flow = name(f"X{r}(n)") * demand * before / speed
        page.premise(
            "P_i(j | n)",
            sympy.Sum(flow, _CLASSES) if several else flow,
            "The flows between $j - 1$ and $j$ jobs balance; $P_i(0 | n)$ is what is left of 1.",
        )
    _little(page, several)


def _little(page: Derivation, several: bool) -> None:
    at, r, _ = subscripts(several)
    rate, time = name(f"X{r}(n)"), name(f"R_{{{at}}}(n)")
    total = sympy.Sum(rate * time, _CLASSES) if several else rate * time
    lines = (rate, name(f"n{r}") / sympy.Sum(time, _STATIONS)), ("E[N_i](n)", total)
    page.premise(*sides(*lines), "Little's law, for the whole cycle and for each station.")


def _columns(analysis: Analysis, needs: Needs) -> Needs:
    """Throughputs, and the times and numbers at all stations if they fit, else at those asked."""
    closed, columns = analysis.model.closed, Needs(needs.names)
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


def explain_approximation(page: Derivation, analysis: Analysis, needs: Needs) -> None:
    several = len(analysis.jobs) > 1
    at, r, fewer = subscripts(several)
    found, whole, own, jobs = (
        name(x) for x in (f"E[N_i]({fewer})", "E[N_i](n)", f"E[N_{{{at}}}](n)", f"n{r}")
    )
    _single_server(page, analysis.layout, several)
    if analysis.layout.varying:
        demand, servers, first = name("D_i"), name("c_i"), name("s_i(1)")
        parts = demand / servers, demand * (servers - 1) / servers
        reason = "Seidmann's approximation: $c$ servers are taken as one fast server, and a delay."
        if any(isinstance(speed, sympy.Tuple) for speed in analysis.layout.speeds):
            parts = demand / servers, demand * (1 / first - 1 / servers)
            reason = (
                "As in Seidmann's approximation, a station is taken as one server of its top speed "
                "$c$, and a delay that makes up the time of a job that is alone."
            )
        page.premise("R_i(1)", sympy.Add(*parts, evaluate=False), reason)
    if analysis.method == "schweitzer":
        reason = "Schweitzer's approximation: with a job fewer, its class's queues shrink in step."
        page.premise(found, whole - own / jobs, reason, relation="~")
    else:
        page.premise(
            found,
            whole - own / jobs + name(f"delta_{{{at}}}"),
            "Linearizer: Schweitzer's proportional queues, corrected by how the shares of the "
            "queues change from $n$ to one job fewer, which is found by solving there too.",
            relation="~",
        )
    _little(page, several)
    values = needs.values(analysis)
    check = Equal(RIGHT, one_or_all(_one_more_round(analysis, needs)))
    state(page, values, "Iterate these equations to their fixed point.", check, relation="~")


def _one_more_round(analysis: Analysis, needs: Needs) -> list[sympy.Expr]:
    """The values that the equations give when the fixed point is put into them."""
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
