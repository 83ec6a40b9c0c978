"""Where a result came from, and what else its model can be asked for.

Models are told apart by what they offer, so that checking an identity loads none of them.
"""

import importlib
from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import product
from operator import attrgetter
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from qsym.algebra.unknowns import UnknownLaw
from qsym.checking.expressions import at
from qsym.distributions import Distribution, General
from qsym.errors import NoClosedForm
from qsym.formula import Formula
from qsym.formula.calls import Call, Tabulated

MEASURES = {
    "mean_wait": ("E[W]", "W_q", "W_Q"),
    "mean_sojourn": ("E[T]",),
    "mean_number": ("E[N]", "L", "E[L]"),
    "mean_queue_length": (
        "E[N_q]",
        "L_q",
        "L_Q",
        "N_q",
        "N_Q",
        "E[L_q]",
        "E[L^q]",
        "E[N_Q]",
        "bar{N}_q",
    ),
    "prob_wait": ("P_wait",),
    "prob_block": ("P_block",),
    "throughput": ("lambda_eff",),
    "utilization": (),
}
_MAX_PLACES = 8

Law = Callable[[], Distribution]
"""A law that is derived only when a claim uses it."""
Others = Iterator[tuple[str, Callable[[], Formula]]]
"""Results that are not yet derived, each with the call that gives it."""


def lineage(formula: Formula) -> list[Formula]:
    """The formula, the one that it is a special case of, and so on."""
    origin = formula._parts.origin
    return [formula, *(lineage(origin[0]) if origin else ())]


def owners(thing: Any) -> list[Any]:
    """The law that a result is a measure of, and the model that it came from."""
    sources = lineage(thing) if isinstance(thing, Formula) else [thing]
    owner = next((x._owner for x in sources if getattr(x, "_owner", None) is not None), None)
    owner = _rebuilt(owner)
    return [] if owner is None or owner is thing else [owner, *owners(owner)]


def _rebuilt(thing: Any) -> Any:
    """A pickled result has only the calls that built its model. They are carried out again."""
    if isinstance(thing, Call):
        home = importlib.import_module("qsym") if thing.target is None else _rebuilt(thing.target)
        return attrgetter(thing.name)(home)(*_rebuilt(thing.arguments), **_rebuilt(thing.keywords))
    if isinstance(thing, Tabulated):
        return thing.values.__getitem__
    if isinstance(thing, dict):
        return {key: _rebuilt(value) for key, value in thing.items()}
    return type(thing)(map(_rebuilt, thing)) if isinstance(thing, list | tuple) else thing


def general_laws(formula: Formula) -> Iterator[UnknownLaw]:
    """Those of the queue that a result came from. They know their means, such as 1/μ."""
    if formula._parts.origin is None:
        for model in (vars(owner).get("_model") for owner in owners(formula)):
            laws = (getattr(model, role, None) for role in ("service", "arrivals"))
            yield from (law._unknown for law in laws if isinstance(law, General))


def is_chain(model: Any) -> bool:
    return hasattr(type(model), "stationary") and hasattr(model, "states")


def is_priority_queue(model: Any) -> bool:
    return hasattr(type(model), "conservation_law")


def places(model: Any) -> list[Any]:
    """The stations of a network or the classes of a priority queue: each has its own L and W."""
    if hasattr(type(model), "stations"):
        return [station.name for station in model.stations]
    if is_priority_queue(model):
        return list(getattr(model._classes, "labels", (0,)))
    return []


def variables_of(formula: Formula) -> list[sympy.Symbol]:
    """The t of a distribution function, the n of a probability."""
    name = formula._parts.name
    named = name.args if isinstance(name, AppliedUndef) else ()
    return list(dict.fromkeys(x for x in (*named, *formula._parts.aliases) if x.is_Symbol))


def measure_of(model: Any, measure: str, *place: Any) -> Any:
    try:
        return getattr(model, measure)(*place)
    except (AttributeError, TypeError):
        raise NoClosedForm(f"This model has no {measure}() without arguments.") from None


def function_of(law: Law, role: str) -> Callable[[sympy.Expr], Formula]:
    """A law's cdf, transform or the like, to be taken at any expression."""

    def value(argument: sympy.Expr) -> Formula:
        if role == "moment" or argument.is_number:
            return getattr(law(), role)(argument)
        if role in ("cdf", "sf") and law()._is_count and not argument.is_integer:
            argument = sympy.floor(argument)
        return at(law()._form(role), [law()._variable(role)], [argument])

    return value


def other_results(formula: Formula, variable: sympy.Symbol | None = None) -> Others:
    """The measures that the result may have been mistaken for."""
    x = variable or next(iter(variables_of(lineage(formula)[-1])), None)
    for owner in owners(formula):
        if isinstance(owner, Distribution):
            yield from _of_law(owner, x)
        elif hasattr(owner, "mean_wait"):
            yield from _of_queue(owner, x)
        elif is_chain(owner) and x is None:
            yield from _of_chain(owner)


def _of_chain(chain: Any) -> Others:
    states = list(chain.states)[:_MAX_PLACES]
    law = cache(chain.stationary)
    for state in states:
        yield f"stationary()[{state!r}]", partial(lambda i: law()[i], state)
    for m in ("mean_hitting_time", "hitting_probability"):
        for i, j in product(states, repeat=2):
            yield f"{m}({i!r}, {j!r})", partial(measure_of, chain, m, i, j)


def _of_queue(queue: Any, x: sympy.Symbol | None) -> Others:
    if x is None:
        for place in (*((name,) for name in places(queue)[:_MAX_PLACES]), ()):
            typed = "".join(map(repr, place))
            yield from ((f"{m}({typed})", partial(measure_of, queue, m, *place)) for m in MEASURES)
    else:
        for m in ("number",) if x.is_integer else ("wait", "sojourn"):
            yield from _functions(partial(measure_of, queue, m), x, f"{m}().")


def _of_law(law: Distribution, x: sympy.Symbol | None) -> Others:
    if x is None:
        yield from (("mean()", law.mean), ("variance()", law.variance))
        yield "moment(2)", partial(law.moment, 2)
    else:
        yield from _functions(lambda: law, x)


def _functions(law: Law, x: sympy.Symbol, prefix: str = "") -> Others:
    for role in ("cdf", "sf", "pmf" if x.is_integer else "pdf") if x.is_real else ("lst",):
        yield f"{prefix}{role}({x.name})", partial(function_of(law, role), x)
