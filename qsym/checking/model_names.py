"""The usual names of the parameters and the measures of a queue, a chain or a law."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache, partial
from itertools import islice
from typing import Any

import sympy

from qsym.algebra.conditions import relations, stable
from qsym.algebra.names import quote
from qsym.checking.glossary import Glossary, Meaning
from qsym.checking.law_names import add_law, root_of
from qsym.checking.sources import (
    MEASURES,
    function_of,
    is_chain,
    measure_of,
)
from qsym.distributions import Distribution, General, exponential_rate
from qsym.errors import QsymError
from qsym.formula import conditions_of, formula_of, value_of

_LAWS = {"number": ("N",), "wait": ("W", "T_Q", "T_q"), "sojourn": ("T",)}
STATE_PROBABILITIES = ("p_{#}", "pi_{#}", "P_{#}")


def add_model(glossary: Glossary, model: Any, alone: bool = True) -> None:
    """The usual names of the measures of a law, a queue or a chain.

    `alone`, with no result to say where it holds, a queue is taken to be in its steady state.
    """
    if isinstance(model, Distribution):
        glossary.admit(sympy.Tuple(*model._symbols))
        glossary.region += model._region
        add_law(glossary, model._label, model)
        if model._is_count:
            _add_state_probabilities(glossary, lambda: model)
    elif isinstance(model, Mapping):
        for entry in islice(model.values(), 1):
            glossary.admit(sympy.Tuple(*formula_of(entry)._parameters))
        _add_states(glossary, list(model), lambda: model)
    elif is_chain(model):
        glossary.admit(sympy.Tuple(*model.transitions.values()))
        glossary.region += model._model.region
        _add_states(glossary, list(model.states), cache(model.stationary))
    elif hasattr(model, "mean_wait"):
        _add_queue(glossary, model, alone)


def _add_queue(glossary: Glossary, queue: Any, alone: bool) -> None:
    model = vars(queue).get("_model")
    conditions = vars(queue).get("_conditions", ())
    if alone and not conditions:
        with suppress(QsymError):
            conditions = conditions_of(measure_of(queue, "mean_number"))
    glossary.admit(sympy.Tuple(*(c.relation for c in conditions)))
    glossary.region += relations(conditions)
    if hasattr(model, "arrivals"):
        _add_input_laws(glossary, model)
        _add_parameters(glossary, model, alone)
    for measure, names in MEASURES.items():
        result = cache(partial(measure_of, queue, measure))
        for name in names:
            glossary.constant(name, result)
    for measure, labels in _LAWS.items():
        law = cache(partial(measure_of, queue, measure))
        for label in labels:
            add_law(glossary, label, law)
    # Without Poisson arrivals, many books keep π for the number that an arrival finds.
    renewal = hasattr(model, "arrivals") and exponential_rate(model.arrivals) is None
    _add_state_probabilities(glossary, glossary.variables["N"], but="pi_{#}" * renewal)


def _add_input_laws(glossary: Glossary, model: Any) -> None:
    laws = {"S": model.service, "A": model.arrivals, "X": model.batch, "V": model.vacation}
    for law in laws.values():
        if isinstance(law, General):
            glossary.admit_law(law._unknown)
            add_law(glossary, law._label, law)
    for label, law in laws.items():
        if law is not None:
            add_law(glossary, label, law)
    for label, letter in (("S", "s"), ("A", "a")):
        for name in (f"C_{letter}^2", f"c_{letter}^2"):
            glossary.constant(name, laws[label].scv)
            glossary.constant(name.removesuffix("^2"), partial(root_of, laws[label].scv))


def _add_parameters(glossary: Glossary, model: Any, alone: bool) -> None:
    """λ, μ, ρ, c, K and σ, whatever the model's own symbols are called."""

    def rate(law: Distribution) -> sympy.Expr:
        return 1 / value_of(law.mean())

    def load() -> sympy.Expr:
        group = 1 if model.batch is None else value_of(model.batch.mean())
        servers = model.servers if model.servers.is_finite else 1
        return group * rate(model.arrivals) / (servers * (model.bulk or 1) * rate(model.service))

    glossary.constant("lambda", lambda: rate(model.arrivals), "abbreviation")
    glossary.constant("mu", lambda: rate(model.service), "abbreviation")
    glossary.presumed.add(glossary.constant("rho", load, "abbreviation"))
    if alone and model.is_open_ended and model.servers.is_finite and model.patience is None:
        with suppress(QsymError):
            glossary.region += relations(stable(load()))
    if model.servers.is_finite and model.servers != 1:
        glossary.abbreviate("c", model.servers)
    exponential = [exponential_rate(law) is not None for law in (model.arrivals, model.service)]
    if exponential == [False, True] and model.is_single_line and not model.extras:
        glossary.constant("sigma", lambda: glossary.named("P_wait"), "abbreviation")
    if model.capacity.is_finite:
        glossary.abbreviate("K", model.capacity)


def _add_states(glossary: Glossary, states: list[Any], law: Callable[[], Any]) -> None:
    for state in states[:100]:
        for letter in ("pi", "p"):
            value = partial(lambda s: law()[s], state)
            glossary.constant(f"{letter}_{{{quote(state)}}}", value)
    if all(type(state) is int for state in states):
        glossary.define("pi_{#}", Meaning(lambda k: law()[int(k)], (True,), tabulated=True))


def _add_state_probabilities(glossary: Glossary, law: Callable[[], Any], but: str = "") -> None:
    for template in (name for name in STATE_PROBABILITIES if name != but):
        glossary.define(template, Meaning(function_of(law, "pmf"), (True,)))
