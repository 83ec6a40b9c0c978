"""Mean-value analysis (MVA), after Reiser and Lavenberg.

The arrival theorem gives the residence times with n jobs from the queues with one job fewer, and
Little's law gives the queues with n jobs. The numbers come from `recursions.mva`.
"""

import sympy

from qsym.algebra.names import name
from qsym.formula import Derivation
from qsym.networks.analysis import Analysis, Needs
from qsym.networks.notation import populations_shown, sides, subscripts, write_table, write_values
from qsym.networks.recursions import NetworkLayout

_MAX_COLUMNS = 9
_STATIONS, _CLASSES = (name("i"), 1, name("M")), (name("r"), 1, name("C"))


def explain(d: Derivation, analysis: Analysis, needs: Needs) -> None:
    """State the recursion, tabulate it, and read off the quantities that are needed."""
    _arrival_theorem(d, analysis)
    cite_little(d, len(analysis.jobs) > 1)
    rows = [n for n in populations_shown(analysis.layout, analysis.jobs) if any(n)]
    if rows:
        columns = _columns(analysis, needs)

        def table(by: Analysis) -> sympy.ImmutableMatrix:
            return sympy.ImmutableMatrix([list(columns.values(by.at(n)).values()) for n in rows])

        heads, reason = (
            list(columns.values(analysis)),
            "Iterate over the population, starting from an empty network.",
        )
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
        cite_single_server(d, layout, several)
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


def cite_single_server(d: Derivation, layout: NetworkLayout, several: bool) -> None:
    at, _, fewer = subscripts(several)
    d.premise(
        f"R_{{{at}}}(n)",
        name(f"D_{{{at}}}") * (1 + name(f"E[N_i]({fewer})")),
        "By the arrival theorem, a job that arrives at a single server finds the mean number of "
        "the network with one job fewer"
        + (". At a delay station, $R = D$." if layout.delays else "."),
    )


def cite_little(d: Derivation, several: bool) -> None:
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
