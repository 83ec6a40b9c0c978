"""Which model a result came from, and what else that model can be asked for."""

from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import product
from operator import attrgetter
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

import qsym
from qsym.algebra.unknowns import UnknownDistribution
from qsym.checking.expressions import at
from qsym.distributions import Distribution, formula_for, is_count, unknown_of, variable_of
from qsym.errors import NoClosedForm
from qsym.formula import Formula, owner_of, parts_of
from qsym.formula.calls import Call, Tabulated
from qsym.markov import CTMC, DTMC, BirthDeath
from qsym.networks import Network
from qsym.queues import PriorityQueue, Queue, class_labels, measures

_SYNONYMS = {
    measures.MEAN_WAIT: "W_q W_Q",
    measures.MEAN_SOJOURN: "",
    measures.MEAN_NUMBER: "L E[L]",
    measures.MEAN_QUEUE_LENGTH: "L_q L_Q N_q N_Q E[L_q] E[L^q] E[N_Q] bar{N}_q",
    measures.PROB_WAIT: "",
    measures.PROB_BLOCK: "",
}
USUAL_NAMES = {
    **{measure.name: (measure.symbol, *more.split()) for measure, more in _SYNONYMS.items()},
    measures.THROUGHPUT.name: ("lambda_eff",),
    measures.UTILIZATION.name: (),
}
"""What books call the measures. qsym's own X and U are left free, since they have other uses."""

QueueLike = Queue | PriorityQueue | BirthDeath | Network
"""The models that have the measures of a queue."""
_MAX_PLACES = 8

LazyDistribution = Callable[[], Distribution]
"""A distribution that is derived only when a claim uses it."""
OtherResults = Iterator[tuple[str, Callable[[], Formula]]]
"""Results that are not yet derived, each with the call that gives it."""


def lineage(formula: Formula) -> list[Formula]:
    """The formula, the one that it is a special case of, and so on."""
    origin = parts_of(formula).origin
    return [formula, *(lineage(origin[0]) if origin else ())]


def owners(thing: Any) -> list[Any]:
    """The distribution that a result is a measure of, and the model that it came from."""
    sources = lineage(thing) if isinstance(thing, Formula) else [thing]
    owner = _rebuilt(next((x for x in map(owner_of, sources) if x is not None), None))
    return [] if owner is None or owner is thing else [owner, *owners(owner)]


def _rebuilt(thing: Any) -> Any:
    """Repeat the calls that built a model, which are all that a pickled result has of it."""
    if isinstance(thing, Call):
        home = qsym if thing.target is None else _rebuilt(thing.target)
        return attrgetter(thing.name)(home)(*_rebuilt(thing.arguments), **_rebuilt(thing.keywords))
    if isinstance(thing, Tabulated):
        return thing.elsewhere or thing.values.__getitem__
    if isinstance(thing, dict):
        return {key: _rebuilt(value) for key, value in thing.items()}
    return type(thing)(map(_rebuilt, thing)) if isinstance(thing, list | tuple) else thing


def general_inputs(formula: Formula) -> Iterator[UnknownDistribution]:
    """The general inputs of the queue that a result came from, with means such as 1/μ."""
    for owner in owners(formula) if parts_of(formula).origin is None else ():
        if isinstance(owner, Queue):
            yield from filter(None, map(unknown_of, (owner.service, owner.arrivals)))


def places(model: Any) -> list[Any]:
    """The stations of a network or the classes of a priority queue: each has its own L and W."""
    if isinstance(model, Network):
        return [station.name for station in model.stations]
    return list(class_labels(model)) if isinstance(model, PriorityQueue) else []


def variables_of(formula: Formula) -> list[sympy.Symbol]:
    """The variables of a result, such as the t of P(W > t) or the n of p_n."""
    name = parts_of(formula).name
    named = name.args if isinstance(name, AppliedUndef) else ()
    return list(dict.fromkeys(x for x in (*named, *parts_of(formula).aliases) if x.is_Symbol))


def measure_of(model: Any, measure: str, *place: Any) -> Any:
    try:
        return getattr(model, measure)(*place)
    except (AttributeError, TypeError):
        raise NoClosedForm(f"This model has no {measure}() without arguments.") from None


def function_of(dist: LazyDistribution, role: str) -> Callable[[sympy.Expr], Formula]:
    """A distribution's cdf, transform or the like, as a function of any expression."""

    def value(argument: sympy.Expr) -> Formula:
        if role == "moment" or argument.is_number:
            return getattr(dist(), role)(argument)
        if role in ("cdf", "sf") and is_count(dist()) and not argument.is_integer:
            argument = sympy.floor(argument)
        return at(formula_for(dist(), role), [variable_of(dist(), role)], [argument])

    return value


def other_results(formula: Formula, variable: sympy.Symbol | None = None) -> OtherResults:
    """The measures that the result may have been mistaken for."""
    x = variable or next(iter(variables_of(lineage(formula)[-1])), None)
    for owner in owners(formula):
        if isinstance(owner, Distribution):
            yield from _of_distribution(owner, x)
        elif isinstance(owner, QueueLike):
            yield from _of_queue(owner, x)
        elif isinstance(owner, DTMC | CTMC) and x is None:
            yield from _of_chain(owner)


def _of_chain(chain: Any) -> OtherResults:
    states = list(chain.states)[:_MAX_PLACES]
    dist = cache(chain.stationary)
    for state in states:
        yield f"stationary()[{state!r}]", partial(lambda i: dist()[i], state)
    for m in ("mean_hitting_time", "hitting_probability"):
        for i, j in product(states, repeat=2):
            yield f"{m}({i!r}, {j!r})", partial(measure_of, chain, m, i, j)


def _of_queue(queue: Any, x: sympy.Symbol | None) -> OtherResults:
    if x is None:
        for place in (*((name,) for name in places(queue)[:_MAX_PLACES]), ()):
            typed = "".join(map(repr, place))
            for m in USUAL_NAMES:
                yield f"{m}({typed})", partial(measure_of, queue, m, *place)
    else:
        for m in ("number",) if x.is_integer else ("wait", "sojourn"):
            yield from _functions(partial(measure_of, queue, m), x, f"{m}().")


def _of_distribution(dist: Distribution, x: sympy.Symbol | None) -> OtherResults:
    if x is None:
        yield from (("mean()", dist.mean), ("variance()", dist.variance))
        yield "moment(2)", partial(dist.moment, 2)
    else:
        yield from _functions(lambda: dist, x)


def _functions(dist: LazyDistribution, x: sympy.Symbol, prefix: str = "") -> OtherResults:
    for role in ("cdf", "sf", "pmf" if x.is_integer else "pdf") if x.is_real else ("lst",):
        yield f"{prefix}{role}({x.name})", partial(function_of(dist, role), x)
