"""Saturation: the stability conditions, the bottleneck and the largest stable arrival rate."""

from collections.abc import Container, Mapping
from typing import Any

import sympy

from qsym.algebra.conditions import Condition, Conditions, merge, relations, stable
from qsym.algebra.rational import fraction
from qsym.algebra.region import possible_signs, sign
from qsym.algebra.series import NotAnalytic, limit
from qsym.algebra.text import number_text
from qsym.algebra.tidy import tidy
from qsym.errors import NoClosedForm, UnstableError
from qsym.formula import RIGHT, Derivation, Equal, Formula
from qsym.formula.render.page import literal
from qsym.networks.model import Model, RoutingChain
from qsym.networks.recursions.layout import speed_at
from qsym.networks.recursions.quantities import Throughput
from qsym.networks.traffic import write_demands


def utilizations(model: Model, rates: Mapping[RoutingChain, sympy.Expr]) -> dict[int, sympy.Expr]:
    """For each station that these chains can saturate, their load at these rates divided by the
    capacity that the other open chains leave."""
    found = {}
    for i in range(len(model.names)):
        work = sympy.Add(*(rate * chain.demands[i] for chain, rate in rates.items()))
        if work != 0 and (top := _top_speed(model, i)) is not sympy.oo:
            left = top - _other_load(model, i, rates)
            found[i] = sympy.oo if left.is_nonpositive else work / left
    return found


def _other_load(model: Model, i: int, chains: Container[RoutingChain]) -> sympy.Expr:
    """The load of all other open chains."""
    return sympy.Add(*(c.size * c.demands[i] for c in model.open if c not in chains))


def open_loads(model: Model) -> dict[int, sympy.Expr]:
    """The share of each station's capacity that the open classes use."""
    return utilizations(model, {chain: chain.size for chain in model.open})


def capacity(model: Model, i: int) -> sympy.Expr:
    """The limit of a station's speed as its queue grows."""
    speed = model.speeds[i]
    if not isinstance(speed, sympy.Lambda):
        return speed[-1] if isinstance(speed, sympy.Tuple) else speed
    if speed.has(Throughput):
        raise NoClosedForm(
            "The top speed of a flow-equivalent server is that of its own bottleneck. Give a "
            "population, or ask the network that it was made from."
        )
    try:
        return limit(speed.expr, speed.variables[0], sympy.oo)
    except NotAnalytic:
        raise NotAnalytic(
            f"No limit was found for the speed of station {model.names[i]!r} as its queue grows. "
            "Give the speed as a list, whose last entry holds for ever."
        ) from None


def _top_speed(model: Model, i: int) -> sympy.Expr:
    """The capacity, or the value of a speed function at the whole population."""
    speed, most = model.speeds[i], model.most_jobs(i)
    return speed_at(speed, most) if most and isinstance(speed, sympy.Lambda) else capacity(model, i)


def largest(values: dict[int, sympy.Expr], region: Any = ()) -> dict[int, sympy.Expr]:
    """The candidates for the maximum of nonnegative values. Of equal values, the first is kept.

    Multiples of one expression, which may itself be negative, are compared by their coefficients.
    """
    groups: dict[sympy.Expr, tuple[sympy.Expr, int]] = {}
    for i, value in values.items():
        size, kind = (value, sympy.S.One) if value.is_number else value.as_coeff_Mul()
        kind = -kind if size.is_negative else kind
        if kind not in groups or abs(size) > groups[kind][0]:
            groups[kind] = abs(size), i
    kept = {i: values[i] for i in sorted(i for _, i in groups.values())}
    for i in reversed(list(kept)) if len(kept) <= 12 else ():
        if any(possible_signs(kept[j] - kept[i], region) <= {0, 1} for j in kept if j != i):
            del kept[i]
    return kept


def greatest(values: dict[int, sympy.Expr], region: Any = ()) -> sympy.Expr:
    """The maximum. SymPy's own search for redundant arguments takes minutes for fifty values."""
    kept = list(dict.fromkeys(largest(values, region).values())) or [sympy.S.Zero]
    return sympy.Max(*kept, evaluate=len(kept) <= 4)


def stability(model: Model) -> Conditions:
    """The conditions under which no station is saturated by the open classes."""
    if not model.open:
        return ()
    region, found = relations(model.conditions), []
    total = sympy.Add(*(chain.size for chain in model.open))
    for i, load in largest(open_loads(model), region).items():
        rate = tidy(total / load, region)
        edge = number_text(rate) + (
            f" ({float(rate):.6g})" if rate.is_number and "/" in number_text(rate) else ""
        )
        kind = (
            "total arrival rate in this mix of classes" if len(model.open) > 1 else "arrival rate"
        )
        if load.is_number and load >= 1:
            raise UnstableError(
                f"There is no steady state: station {model.names[i]!r} is saturated, with a "
                f"utilization of {float(load):.6g}. The largest stable {kind} is just below "
                f"{edge}, and here it is {number_text(total)}. Lower the load or add capacity."
            )
        purpose = f"at station {model.names[i]!r} (the largest stable {kind} for it is {edge})"
        found.append(_below_one(load, purpose, region))
    return merge(*found)


def _below_one(load: sympy.Expr, purpose: str, region: Any) -> Conditions:
    """As `stable`, but a denominator such as 1 − p, which the region makes positive, is cleared."""
    top, bottom = fraction(load) if not load.has(sympy.oo) else (load, sympy.S.One)
    if sign(bottom) is None and (side := sign(bottom, region)):
        return (Condition(sympy.Lt(side * top, side * bottom, evaluate=False), purpose, True),)
    return stable(load, "", purpose)


def bottleneck(model: Model, rates: Mapping[RoutingChain, sympy.Expr]) -> Any:
    """The name of the station that saturates first as these chains grow in these proportions."""
    region, loads = [*relations(model.conditions)], utilizations(model, rates)
    for i in loads:
        if (others := _other_load(model, i, rates)).free_symbols:
            region.append(sympy.Lt(others, _top_speed(model, i), evaluate=False))
    candidates = largest(loads, region)
    if not candidates:
        raise NoClosedForm("The network has no bottleneck: none of its stations can saturate.")
    if len(candidates) > 1:
        listed = ", ".join(f"{model.names[i]} ({number_text(x)})" for i, x in candidates.items())
        raise NoClosedForm(
            f"The bottleneck depends on the values of the symbols: it is the largest of {listed}."
        )
    return model.names[next(iter(candidates))]


def max_arrival_rate(model: Model, varied: list[RoutingChain]) -> Formula:
    """The total rate of these chains, in a fixed mix, at which the first station saturates."""
    d = Derivation("The largest stable arrival rate", model.conditions)
    region, stations = relations(model.conditions), range(len(model.names))
    total = sympy.Add(*(chain.size for chain in varied))
    shares = {chain: chain.size / total if len(varied) > 1 else sympy.S.One for chain in varied}
    write_demands(d, model, model.open, stations)
    unit, fixed = {}, {}
    for i in stations:
        demand = sympy.Add(*(share * chain.demands[i] for chain, share in shares.items()))
        others = _other_load(model, i, varied)
        rate = capacity(model, i) if demand + others != 0 else sympy.oo
        if rate == 0:
            reason = f"The speed of {literal(model.names[i])} falls to 0, so no rate is stable."
            d.premise("lambda_max", 0, reason)
            return d.result()
        if rate is not sympy.oo:
            d.assume(
                stable(others / rate, "", f"at station {model.names[i]!r}") if others != 0 else ()
            )
            if demand != 0:
                unit[i], fixed[i] = demand / rate, others / rate
    if not unit:
        d.premise("lambda_max", sympy.oo, "No station can saturate, so every rate is stable.")
        return d.result()
    rate = sympy.Symbol("lambda'")
    d.premise(
        [model.symbol("U", i) for i in unit],
        [fixed[i] + rate * unit[i] for i in unit],
        "By the utilization law, an arrival rate $lambda'$ gives these utilizations.",
    )
    peak = greatest({i: tidy(unit[i] / (1 - fixed[i]), region) for i in unit}, region)
    busiest = sympy.Max(*(fixed[i] + RIGHT * unit[i] for i in unit), evaluate=False)
    reason = "The network is stable until the first of them reaches 1."
    d.derive("lambda_max", 1 / peak, reason, Equal(busiest, 1))
    return d.result()
