"""Buzen's convolution: the normalising constant G of a closed network, and the means from it.

This module writes the derivation. The numbers come from `recursions.convolution`, and the closed
form for a symbolic population comes from `recursions.poles`.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import combinations_with_replacement, product
from typing import Any

import sympy

from qsym.algebra.letters import free_symbol
from qsym.algebra.names import function, name
from qsym.algebra.special import close
from qsym.formula import RIGHT, Derivation, Equal, Formula, deferred
from qsym.formula.render.page import literal
from qsym.networks.analysis import Analysis, Needs
from qsym.networks.mixed import write_closed_network
from qsym.networks.notation import (
    is_short,
    one_or_all,
    populations_shown,
    sides,
    subscripts,
    write_table,
    write_values,
)
from qsym.networks.recursions import poles
from qsym.networks.recursions.layout import NetworkLayout, speed_product
from qsym.networks.recursions.quantities import OUTSIDER, Constant, StretchFactor, rechecked

_MAX_COLUMNS = 6
_MAX_STATES = 60
G = function("G(#)")


def explain_constant(d: Derivation, analysis: Analysis) -> None:
    """Cite the product form, and derive its normalising constant."""
    layout = analysis.layout.taking(analysis.reduction.shared)
    _cite_product_form(d, layout, len(analysis.jobs))
    if by_poles(analysis):
        _partial_fractions(d, layout)
    else:
        _buzen(d, layout, populations_shown(analysis.layout, analysis.jobs))


def _cite_product_form(d: Derivation, layout: NetworkLayout, classes: int) -> None:
    i, k = name("i"), name("k")
    if classes == 1:
        factor, whose = name("D_i") ** k, "The theorem of Gordon and Newell"
    else:
        r, own = name("r"), name("k_r")
        each = sympy.Product(name("D_{i,r}") ** own / sympy.factorial(own), (r, 1, name("C")))
        factor, whose = sympy.factorial(name("|k|")) * each, "The BCMP theorem"
    reason = (
        f"{whose}: with population $n$, the steady-state probability is a product over the stations"
    )
    if layout.varying or layout.delays:
        factor /= sympy.Product(name("s_i(j)"), (name("j"), 1, k if classes == 1 else name("|k|")))
        reason += (
            ". With $j$ jobs a station works at speed $s_i(j)$, which is $min(j, c)$ for $c$ "
            "servers"
        )
    states = sympy.Product(name("F_i(k_i)"), (i, 1, name("M"))) / name("G(n)")
    d.premise(*sides(("P(k_1, ..., k_M)", states), ("F_i(k)", factor)), reason + ".")


def _buzen(d: Derivation, layout: NetworkLayout, rows: list[tuple[int, ...]]) -> None:
    """State Buzen's recursion, and tabulate it for these populations."""
    k, count = name("k"), len(layout.names)
    d.premise(
        "G_m(n)",
        sympy.Sum(name("F_m(k)") * name("G_{m-1}(n - k)"), (k, 0, name("n"))),
        "Buzen's convolution: split the sum over the states of the first $m$ stations by the "
        "number $k$ at station $m$. The normalising constant is $G = G_M$.",
    )
    if len(rows) > 1:
        sizes = range(1, count + 1) if count <= _MAX_COLUMNS else (1, 2, 3, count - 1, count)
        parts = [layout.taking(range(m)) for m in sizes]
        cells = [[Constant(part, n, "convolution") for part in parts] for n in rows]
        again = sympy.ImmutableMatrix([[_by_another_route(x, n) for x in parts] for n in rows])
        order = ", ".join(literal(x) for x in layout.names[:_MAX_COLUMNS])
        order += ", and so on" * (count > _MAX_COLUMNS)
        reason = f"Fill in the table column by column, with the stations in the order {order}."
        columns = [name(f"G_{{{m}}}(n)") for m in sizes]
        write_table(d, rows, columns, cells, reason, Equal(RIGHT, again))


def _partial_fractions(d: Derivation, layout: NetworkLayout) -> None:
    """Derive G(n) for every n from its generating function."""
    z, n = d.symbol("z", layout), free_symbol("n", layout, integer=True, nonnegative=True)
    demands = tuple(row[0] for row in layout.demands)
    below = sympy.Mul(*((1 - pole * z) ** m for pole, m in poles.multiplicities(demands).items()))
    series = name(f"g({z})")
    reason = "Take the generating function of $G(n)$. Each station contributes a geometric series."
    d.premise(series, 1 / below, reason)
    fractions = poles.partial_fractions(demands)
    terms = (sympy.Mul(top, (1 - pole * z) ** -k) for pole, k, top in fractions)
    d.derive(series, sympy.Add(*terms), "Split into partial fractions.")
    weights = sympy.Poly(below, z).all_coeffs()
    first = [sympy.Integer(k) for k in range(len(weights) - 1)]
    d.derive(
        G(n),
        poles.coefficient(fractions, n),
        f"Read off the coefficient of ${z}^n$ from each geometric (or binomial) series.",
        Equal(sympy.Add(*(weight * G(n + k) for k, weight in enumerate(weights))), 0),
        Equal([G(k) for k in first], [close(Constant(layout, [k], "convolution")) for k in first]),
    )


def explain(d: Derivation, analysis: Analysis, needs: Needs) -> None:
    """Derive throughputs, mean numbers and residence times as ratios of constants."""
    several, layout = len(analysis.jobs) > 1, analysis.layout
    explain_constant(d, analysis)
    at, r, fewer = subscripts(several)
    rate, whole = name(f"X{r}(n)"), name("G(n)")
    d.premise(
        rate,
        name(f"G({fewer})") / whole,
        "Sum the completion rate over all states. What remains is the constant for one job fewer.",
    )
    k, mean = name("k"), name(f"E[N_{{{at}}}](n)")
    kinds = {layout.speeds[i] for i in needs.stations}
    if kinds == {1} and not several:
        tail = name("D_i") ** k * name("G(n - k)") / whole
        reason = (
            "The mean is the sum of the tail probabilities $P(N_i >= k)$, which have this form "
            "at a single server."
        )
        d.premise(mean, sympy.Sum(tail, (k, 1, name("n"))), reason)
    elif kinds == {sympy.oo}:
        d.premise(mean, rate * name(f"D_{{{at}}}"), "Apply Little's law to a delay station.")
    elif kinds:
        marginal = name("F_i(k)") * name("G^{(i)}(n - k)") / whole
        reason = (
            "Sum over the states of the other stations, whose normalising constant is $G^{(i)}$."
        )
        d.premise(mean, sympy.Sum(name(f"k{r}") * marginal, (k, 0, name("n"))), reason)
    if needs.residences:
        d.premise(f"R_{{{at}}}(n)", mean / rate, "Little's law gives the residence time.")
    checks = analysis.checks(needs.side)
    if by_poles(analysis) and not analysis.model.open:
        checks = (Equal(RIGHT, _by_arrival_theorem(analysis, needs)),)
    write_values(d, needs.values(analysis), "Substitute the normalising constants.", *checks)


def normalizing_constant(analysis: Analysis) -> Formula:
    layout, jobs, _ = analysis.problem
    value = Constant(layout, jobs, "convolution")
    called = function(f"G({', '.join('#' * len(jobs))})")(*jobs)
    title, conditions = "The normalising constant", analysis.reduction.conditions

    def derive() -> Derivation:
        d = Derivation(title, conditions)
        write_closed_network(d, analysis.reduction)
        explain_constant(d, analysis)
        check = Equal(RIGHT, called if by_poles(analysis) else _by_another_route(layout, jobs))
        shown = name(f"G({', '.join(map(str, jobs))})")
        write_values(d, {shown: value}, "Evaluate at the given population.", check)
        return d

    return deferred(called, value, title, conditions, derive)


def _by_arrival_theorem(analysis: Analysis, needs: Needs) -> Any:
    """The same means by a second route: mean numbers from the constants with a station doubled, and
    throughputs from the residence times."""
    (chain,), stations = analysis.model.closed, analysis.reduction.shared
    cycle = sympy.Add(*(analysis.residence(i, chain) for i in stations))
    numbers = {i: StretchFactor(*analysis.problem, i, OUTSIDER) - 1 for i in needs.stations}
    return one_or_all(
        [
            *(analysis.jobs[0] / cycle for _ in needs.rates),
            *(numbers[i] / analysis.rate(chain) for i, _ in needs.residences),
            *(numbers[i] for i, _ in needs.numbers),
        ]
    )


def by_poles(analysis: Analysis) -> bool:
    """Whether the constant is best found from its generating function."""
    layout = analysis.layout
    return (
        not analysis.jobs[0].is_Integer
        and poles.has_poles_only(layout)
        and not layout.delays
        and is_short(Constant(layout, analysis.jobs, "convolution"))
    )


def weight(demands: Sequence[sympy.Expr], counts: list[sympy.Expr], speed: object) -> sympy.Expr:
    """A station's factor F(k) in the product form, for these numbers of jobs of each class."""
    total = sympy.Add(*counts)
    orders = sympy.factorial(total) / sympy.Mul(*map(sympy.factorial, counts))
    powers = (demand**k for demand, k in zip(demands, counts, strict=True))
    return orders * sympy.Mul(*powers) / speed_product(speed, total)


def placements(jobs: int, stations: int) -> Iterator[tuple[int, ...]]:
    """All ways to distribute the jobs over the stations."""
    for chosen in map(Counter, combinations_with_replacement(range(stations), jobs)):
        yield tuple(chosen[i] for i in range(stations))


def _by_another_route(layout: NetworkLayout, jobs: tuple[int, ...] | sympy.Tuple) -> sympy.Expr:
    """G without convolution: the sum over all states if they are few, and else by MVA."""
    count = len(layout.names)
    known = all(sympy.S(n).is_Integer for n in jobs)
    if not known or math.prod(math.comb(n + count - 1, n) for n in jobs) > _MAX_STATES:
        if any(
            n != 0 and not any(row[r] != 0 for row in layout.demands) for r, n in enumerate(jobs)
        ):
            return sympy.S.Zero
        return rechecked(Constant(layout, jobs, "convolution"))
    states = product(*(placements(int(n), count) for n in jobs))
    stations = list(enumerate(zip(layout.demands, layout.speeds, strict=True)))
    terms = (
        sympy.Mul(*(weight(row, [k[i] for k in state], speed) for i, (row, speed) in stations))
        for state in states
    )
    return sympy.Add(*terms)
