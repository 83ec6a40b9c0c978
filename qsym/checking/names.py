"""The names that a claim may use: those of a result, of its model and of random variables."""

import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache, partial
from itertools import islice
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from qsym.algebra.conditions import relations, stable
from qsym.algebra.names import quote, template_of
from qsym.algebra.unknowns import moment_of, unknown_distribution_of
from qsym.checking.expressions import at
from qsym.checking.glossary import Glossary, Meaning, Origin
from qsym.checking.printed_forms import add_printed_forms
from qsym.checking.sources import (
    USUAL_NAMES,
    LazyDistribution,
    QueueLike,
    function_of,
    lineage,
    measure_of,
    owners,
    places,
)
from qsym.distributions import (
    Distribution,
    General,
    atoms,
    conditions_on,
    exponential_rate,
    is_count,
    is_discrete,
    label_of,
    symbols_used,
    unknown_of,
)
from qsym.errors import NoClosedForm, QsymError
from qsym.formula import (
    Formula,
    Scope,
    conditions_of,
    formula_of,
    parameters_of,
    parts_of,
    value_of,
    written_steps,
)
from qsym.markov import CTMC, DTMC, chain_region
from qsym.queues import PriorityQueue, Queue, model_of
from qsym.queues.measures import MEAN_NUMBER, NUMBER, SOJOURN, WAIT
from qsym.queues.model import QueueModel
from qsym.reading import Vocabulary

_FIRST_LOAD = re.compile(r"(rho|ρ|sigma|σ)(_?\{?0|₀)")


def add_result(glossary: Glossary, formula: Formula, claim: Any) -> None:
    """Add a result's parameters, abbreviations and model, in their order of precedence."""
    family = lineage(formula)
    glossary.admit(sympy.Tuple(value_of(formula), *parameters_of(formula)))
    glossary.settings += [origin[1] for case in family[::-1] if (origin := parts_of(case).origin)]
    for values in glossary.settings:
        for x, value in values.items():
            glossary.abbreviate(x.name, value)
    steps = _steps_at_hand(family[-1])
    add_printed_forms(glossary, formula, steps[:-1], claim if isinstance(claim, str) else "")
    _add_own_name(glossary, family[-1])
    from_zero = any(_FIRST_LOAD.match(getattr(step.lhs, "name", "")) for step in steps)
    if from_zero or any(isinstance(x, PriorityQueue) for x in owners(formula)):
        _add_loads(glossary, claim if isinstance(claim, str) else str(claim))
    _add_steps(glossary, steps, abbreviations=True)
    for owner in owners(formula):
        if not places(owner):
            add_model(glossary, owner, alone=False)
    if value_of(formula).has(sympy.besseli):
        glossary.define("I_{#}(#)", Meaning(sympy.besseli))
    _add_steps(glossary, steps, abbreviations=False)


def _add_own_name(glossary: Glossary, formula: Formula) -> None:
    name = parts_of(formula).name
    if isinstance(name, sympy.Symbol):
        glossary.constant(name.name, lambda: formula, "result")
    elif isinstance(name, AppliedUndef) and all(x.is_Symbol for x in name.args):
        whole = tuple(bool(x.is_integer) for x in name.args)
        meaning = Meaning(
            lambda *arguments: at(formula, name.args, arguments), whole, origin="result"
        )
        is_pmf = whole == (True,) and template_of(name).endswith(("= #)", "_{#}"))
        for template in (template_of(name), *STATE_PROBABILITIES * is_pmf):
            glossary.define(template, meaning)


def _add_loads(glossary: Glossary, claim: str) -> None:
    """Define ρ₁ as the load of λ₁ with μ₁ or S₁, unless only the claim counts classes from 0."""
    if "lambda_0" not in glossary.parameters and _FIRST_LOAD.search(claim):
        return
    for name, rate in list(glossary.parameters.items()):
        if index := re.fullmatch(r"lambda_?\{?(\d+)\}?", name):
            speed, mean = (glossary.named(x.format(index[1])) for x in ("mu_{}", "E[S_{}]"))
            if (speed is None) != (mean is None):
                load = rate * mean if speed is None else rate / speed
                glossary.abbreviate(f"rho_{index[1]}", load)


def _steps_at_hand(formula: Formula) -> tuple[Any, ...]:
    """The steps, unless they are written only on demand, which may take long."""
    parts = parts_of(formula)
    return written_steps(formula) if parts.shown_by_steps or not callable(parts.steps) else ()


def _add_steps(glossary: Glossary, steps: tuple[Any, ...], abbreviations: bool) -> None:
    scope = cache(lambda: Scope((), steps[:-1]))
    origin: Origin = "abbreviation" if abbreviations else "model"
    for step in reversed(steps[:-1]):
        name = step.lhs
        if bool(step.abbreviation) != abbreviations or step.relation != "=":
            continue
        if isinstance(name, sympy.Symbol) and (abbreviations or len(name.name) > 1):
            glossary.constant(name.name, partial(lambda x: scope().resolve(x), name), origin)
        elif isinstance(name, AppliedUndef) and abbreviations:
            whole = tuple(bool(x.is_integer) for x in name.args)
            value = partial(lambda f, *xs: scope().resolve(f(*xs)), name.func)
            glossary.define(template_of(name), Meaning(value, whole, origin=origin))


_VARIABLES = {NUMBER: (), WAIT: ("T_Q", "T_q"), SOJOURN: ()}
"""The random variables of a queue, with their other names."""
STATE_PROBABILITIES = ("p_{#}", "pi_{#}", "P_{#}")


def add_model(glossary: Glossary, model: Any, alone: bool = True) -> None:
    """Add the usual names of the measures of a distribution, a queue or a chain.

    If a queue is `alone`, with no result that states conditions, it is taken to be stable.
    """
    if isinstance(model, Distribution):
        glossary.admit(sympy.Tuple(*symbols_used(model)))
        glossary.region += relations(conditions_on(model))
        add_random_variable(glossary, label_of(model), model)
        if is_count(model):
            _add_state_probabilities(glossary, lambda: model)
    elif isinstance(model, Mapping):
        for entry in islice(model.values(), 1):
            glossary.admit(sympy.Tuple(*parameters_of(formula_of(entry))))
        _add_states(glossary, list(model), lambda: model)
    elif isinstance(model, DTMC | CTMC):
        glossary.admit(sympy.Tuple(*model.transitions.values()))
        glossary.region += chain_region(model)
        _add_states(glossary, list(model.states), cache(model.stationary))
    elif isinstance(model, QueueLike):
        _add_queue(glossary, model, alone)


def _add_queue(glossary: Glossary, queue: Any, alone: bool) -> None:
    model = model_of(queue) if isinstance(queue, Queue) else None
    conditions = model.conditions if model else ()
    if alone and not conditions:
        with suppress(QsymError):
            conditions = conditions_of(measure_of(queue, MEAN_NUMBER.name))
    glossary.admit(sympy.Tuple(*(c.relation for c in conditions)))
    glossary.region += relations(conditions)
    if model:
        _add_inputs(glossary, model)
        _add_parameters(glossary, model, alone)
    for measure, names in USUAL_NAMES.items():
        result = cache(partial(measure_of, queue, measure))
        for name in names:
            glossary.constant(name, result)
    for variable, synonyms in _VARIABLES.items():
        dist = cache(partial(measure_of, queue, variable.name))
        for label in (variable.symbol, *synonyms):
            add_random_variable(glossary, label, dist)
    # Without Poisson arrivals, many books keep π for the number that an arrival finds.
    renewal = model is not None and exponential_rate(model.arrivals) is None
    _add_state_probabilities(glossary, glossary.variables["N"], but="pi_{#}" * renewal)


def _add_inputs(glossary: Glossary, model: QueueModel) -> None:
    inputs = {"S": model.service, "A": model.arrivals, "X": model.batch, "V": model.vacation}
    present = {label: dist for label, dist in inputs.items() if dist is not None}
    for dist in present.values():
        if general := unknown_of(dist):
            glossary.admit_general(general)
            add_random_variable(glossary, label_of(dist), dist)
    for label, dist in present.items():
        add_random_variable(glossary, label, dist)
    for label, letter in (("S", "s"), ("A", "a")):
        for name in (f"C_{letter}^2", f"c_{letter}^2"):
            glossary.constant(name, present[label].scv)
            glossary.constant(name.removesuffix("^2"), partial(_square_root, present[label].scv))


def _add_parameters(glossary: Glossary, model: QueueModel, alone: bool) -> None:
    """λ, μ, ρ, c, K and σ, whatever the model's own symbols are called."""

    def rate(dist: Distribution) -> sympy.Expr:
        return 1 / value_of(dist.mean())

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
    exponential = [exponential_rate(dist) is not None for dist in (model.arrivals, model.service)]
    if exponential == [False, True] and model.is_single_line and not model.extras:
        glossary.constant("sigma", lambda: glossary.named("P_wait"), "abbreviation")
    if model.capacity.is_finite:
        glossary.abbreviate("K", model.capacity)


def _add_states(glossary: Glossary, states: list[Any], dist: Callable[[], Any]) -> None:
    for state in states[:100]:
        for letter in ("pi", "p"):
            value = partial(lambda s: dist()[s], state)
            glossary.constant(f"{letter}_{{{quote(state)}}}", value)
    if all(type(state) is int for state in states):
        glossary.define("pi_{#}", Meaning(lambda k: dist()[int(k)], (True,), tabulated=True))


def _add_state_probabilities(glossary: Glossary, dist: Callable[[], Any], but: str = "") -> None:
    for template in (name for name in STATE_PROBABILITIES if name != but):
        glossary.define(template, Meaning(function_of(dist, "pmf"), (True,)))


_ROLES = {
    "lst": ("E[e^{{-# {}}}]",),
    "pgf": ("G_{{{}}}(#)",),
    "pdf": ("f_{{{}}}(#)",),
    "cdf": ("F_{{{}}}(#)", "P({} <= #)"),
    "sf": ("P({} > #)", "bar{{F}}_{{{}}}(#)"),
    "pmf": ("P({} = #)",),
    "moment": ("E[{}^#]",),
}
_TRANSFORMS = ("{}^*(#)", "tilde{{{}}}(#)", "hat{{{}}}(#)")
_CONSTANTS = {
    "mean": ("E[{}]",),
    "variance": ("Var[{}]", "sigma_{{{}}}^2"),
    "scv": ("C_{{{}}}^2", "c_{{{}}}^2"),
}


def add_random_variable(
    glossary: Glossary,
    label: str,
    given: Distribution | LazyDistribution,
    into: Vocabulary | None = None,
) -> None:
    """Add the names of a random variable X: E[X], Var[X], X^*(s), P(X > t) and the like.

    They go `into` that vocabulary if it is given, and otherwise into the model's.
    """
    dist = (lambda: given) if isinstance(given, Distribution) else given
    if into is None:
        glossary.variables.setdefault(label, dist)
    origin: Origin = "model" if into is None else "user"
    for role, templates in _CONSTANTS.items():
        value: Callable[..., Any] = cache(partial(lambda role: getattr(dist(), role)(), role))
        for template in templates:
            glossary.define(template.format(label), Meaning(value, origin=origin), into)
            if template.endswith("^2"):
                root = Meaning(partial(_square_root, value), origin=origin)
                glossary.define(template.format(label).removesuffix("^2"), root, into)
    for role, templates in _ROLES.items():
        counted = role in ("pmf", "moment") or label == "N" and role in ("cdf", "sf")
        meaning = Meaning(function_of(dist, role), (counted,), role == "moment", origin)
        meaning.has_jumps = partial(_has_atoms, dist) if role in ("cdf", "sf") else None
        for template in templates:
            glossary.define(template.format(label), meaning, into)
    power = Meaning(partial(_mean_power, dist), origin=origin)
    glossary.define(f"E[#^{{{label}}}]", power, into)
    for template in _TRANSFORMS:
        value = partial(_transform, dist, template.startswith("hat"))
        glossary.define(template.format(label), Meaning(value, origin=origin), into)
    for sign, role in (("<", "cdf"), (">=", "sf")):
        meaning = Meaning(partial(_with_atom, dist, role), (label == "N",), origin=origin)
        glossary.define(f"P({label} {sign} #)", meaning, into)


def _transform(dist: LazyDistribution, has_hat: bool, argument: sympy.Expr) -> Formula:
    """The transform; or the generating function of a count, if the letter or a hat suggests it."""
    letters = {x.name for x in argument.free_symbols}
    is_pgf = is_count(dist()) and "s" not in letters and ("z" in letters or has_hat)
    return function_of(dist, "pgf" if is_pgf else "lst")(argument)


def _mean_power(dist: LazyDistribution, base: sympy.Expr) -> Formula:
    if not is_count(dist()):
        raise NoClosedForm("E[z^X] is known for a count X. For a time, write its transform.")
    return function_of(dist, "pgf")(base)


def _square_root(square: Callable[[], Formula]) -> Formula:
    return Formula(sympy.sqrt(value_of(square())), square().conditions)


def _has_atoms(dist: LazyDistribution) -> bool:
    return is_discrete(dist()) or bool(atoms(dist()))


def _with_atom(dist: LazyDistribution, role: str, x: sympy.Expr) -> Formula:
    """P(X < x) from the cdf, or P(X ≥ x) from the tail."""
    closed = function_of(dist, role)(x)
    if not _has_atoms(dist):
        return closed
    atom = function_of(dist, "pmf")(x)
    value = value_of(closed) + (value_of(atom) if role == "sf" else -value_of(atom))
    return Formula(value, closed.conditions)


def add_general_variables(glossary: Glossary, expr: sympy.Basic) -> None:
    """Add all the names of each general variable that occurs, as S does in E[S²] or S*(s)."""
    labels = {dist.label for dist in map(unknown_distribution_of, expr.atoms(AppliedUndef)) if dist}
    labels |= {found[0].label for x in expr.free_symbols if (found := moment_of(x))}
    labels |= {x.name[4:-1] for x in expr.free_symbols if x.name.startswith("Var[")}
    for label in sorted(label for label in labels - glossary.variables.keys() if label.isalnum()):
        dist = General(label, mean=getattr(glossary.generals.get(label), "mean", None))
        general = unknown_of(dist)
        assert general is not None
        glossary.admit_general(general)
        add_random_variable(glossary, label, dist)
