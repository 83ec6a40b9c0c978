"""The names that a result brings along: its parameters, its abbreviations, its model's measures."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import cache, partial
from itertools import islice
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from qsym.algebra.conditions import relations, stable
from qsym.algebra.names import quote, template_of
from qsym.algebra.unknowns import UnknownLaw
from qsym.checking.glossary import Glossary, Meaning, at
from qsym.checking.printed_forms import add_printed_forms
from qsym.distributions import Distribution, General, exponential_rate
from qsym.errors import NoClosedForm, QsymError
from qsym.formula import Formula, Scope, conditions_of, formula_of, value_of
from qsym.reading import Vocabulary

MEASURES = {
    "mean_wait": ("E[W]", "W_q", "W_Q"),
    "mean_sojourn": ("E[T]",),
    "mean_number": ("E[N]", "L", "E[L]"),
    "mean_queue_length": ("E[N_q]", "L_q", "L_Q", "N_q", "N_Q", "E[L_q]", "E[L^q]"),
    "prob_wait": ("P_wait",),
    "prob_block": ("P_block",),
    "throughput": ("lambda_eff",),
    "utilization": (),
}
LAWS = {"number": "N", "wait": "W", "sojourn": "T"}
STATE_PROBABILITIES = ("p_{#}", "pi_{#}", "P_{#}")
_MAX_PLACES = 8
_FIRST_LOAD = re.compile(r"(rho|ρ|sigma|σ)(_?\{?0|₀)")
_ROLES = {
    "lst": ("{}^*(#)", "tilde{{{}}}(#)", "hat{{{}}}(#)"),
    "pgf": ("G_{{{}}}(#)",),
    "pdf": ("f_{{{}}}(#)",),
    "cdf": ("F_{{{}}}(#)", "P({} <= #)"),
    "sf": ("P({} > #)",),
    "pmf": ("P({} = #)",),
    "moment": ("E[{}^#]",),
}
_CONSTANTS = {
    "mean": ("E[{}]",),
    "variance": ("Var[{}]", "sigma_{{{}}}^2"),
    "scv": ("C_{{{}}}^2", "c_{{{}}}^2"),
}


def lineage(formula: Formula) -> list[Formula]:
    """The formula, the one that it is a special case of, and so on."""
    origin = formula._parts.origin
    return [formula, *(lineage(origin[0]) if origin else ())]


def owners(thing: Any) -> list[Any]:
    """The law that a result is a measure of, and the model that it came from."""
    sources = lineage(thing) if isinstance(thing, Formula) else [thing]
    owner = next((x._owner for x in sources if getattr(x, "_owner", None) is not None), None)
    return [] if owner is None or owner is thing else [owner, *owners(owner)]


def general_laws(formula: Formula) -> Iterator[UnknownLaw]:
    """Those of the queue that a result came from. They know their means, such as 1/μ."""
    if formula._parts.origin is None:
        for model in (vars(owner).get("_model") for owner in owners(formula)):
            laws = (getattr(model, role, None) for role in ("service", "arrivals"))
            yield from (law._unknown for law in laws if isinstance(law, General))


def _places(model: Any) -> list[Any]:
    """The stations of a network or the classes of a priority queue: each has its own L and W."""
    if hasattr(type(model), "stations"):
        return [station.name for station in model.stations]
    if hasattr(type(model), "conservation_law"):
        return list(getattr(model._classes, "labels", (0,)))
    return []


def is_name_of(symbol: sympy.Basic, formula: Formula) -> bool:
    """Whether this is one of the usual names of the result, as W_q is of E[W]."""
    names = {getattr(x, "name", None) for x in (symbol, lineage(formula)[-1]._parts.name)}
    return any(names <= set(usual) for usual in MEASURES.values())


def names_another(label: Any, formula: Formula) -> bool:
    """Whether a name is known to belong to another measure than the result."""
    own = lineage(formula)[-1]._parts.name
    if isinstance(label, AppliedUndef) and isinstance(own, AppliedUndef):
        return template_of(label).startswith("P(") and template_of(label) != template_of(own)
    usual = {name for names in MEASURES.values() for name in names}
    named = {getattr(x, "name", None) for x in (label, own)}
    return named <= usual and not is_name_of(label, formula)


def variables_of(formula: Formula) -> list[sympy.Symbol]:
    """The t of a distribution function, the n of a probability."""
    name = formula._parts.name
    named = name.args if isinstance(name, AppliedUndef) else ()
    return list(dict.fromkeys(x for x in (*named, *formula._parts.aliases) if x.is_Symbol))


def add_result(glossary: Glossary, formula: Formula, claim: Any) -> None:
    """The names of a result, in the order in which they take precedence."""
    family = lineage(formula)
    glossary.admit(sympy.Tuple(value_of(formula), *formula._parameters))
    for case in reversed(family[:-1]):
        assert case._parts.origin is not None
        glossary.settings.append(case._parts.origin[1])
    for values in glossary.settings:
        for x, value in values.items():
            glossary.constant(x.name, partial(sympy.S, value), "abbreviation")
    steps = _steps_at_hand(family[-1])
    add_printed_forms(glossary, formula, steps[:-1], claim if isinstance(claim, str) else "")
    _add_own_name(glossary, family[-1])
    from_zero = any(_FIRST_LOAD.match(getattr(step.lhs, "name", "")) for step in steps)
    if from_zero or any(hasattr(type(owner), "conservation_law") for owner in owners(formula)):
        _add_loads(glossary, claim if isinstance(claim, str) else str(claim))
    _add_steps(glossary, steps, abbreviations=True)
    for owner in owners(formula):
        if not _places(owner):
            add_model(glossary, owner, alone=False)
    if value_of(formula).has(sympy.besseli):
        glossary.define("I_{#}(#)", Meaning(sympy.besseli))
    _add_steps(glossary, steps, abbreviations=False)


def _add_own_name(glossary: Glossary, formula: Formula) -> None:
    name = formula._parts.name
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
    """With λ₁ and μ₁ (or S₁), ρ₁ is their load. qsym numbers classes from 0, and so may a claim."""
    if "lambda_0" not in glossary.parameters and _FIRST_LOAD.search(claim):
        return
    for name, rate in list(glossary.parameters.items()):
        if index := re.fullmatch(r"lambda_?\{?(\d+)\}?", name):
            speed, mean = (glossary.named(x.format(index[1])) for x in ("mu_{}", "E[S_{}]"))
            if (speed is None) != (mean is None):
                load = rate * mean if speed is None else rate / speed
                glossary.constant(f"rho_{index[1]}", partial(sympy.S, load), "abbreviation")


def _steps_at_hand(formula: Formula) -> tuple[Any, ...]:
    """Steps that are written only on demand may take long, and are left alone."""
    parts = formula._parts
    return tuple(formula.steps if parts.shown_by_steps or not callable(parts.steps) else ())


def _add_steps(glossary: Glossary, steps: tuple[Any, ...], abbreviations: bool) -> None:
    scope = cache(lambda: Scope((), steps[:-1]))
    for step in reversed(steps[:-1]):
        name, origin = step.lhs, "abbreviation" if abbreviations else "model"
        if bool(step.abbreviation) != abbreviations or step.relation != "=":
            continue
        if isinstance(name, sympy.Symbol) and (abbreviations or len(name.name) > 1):
            glossary.constant(name.name, partial(lambda x: scope().resolve(x), name), origin)
        elif isinstance(name, AppliedUndef) and abbreviations:
            whole = tuple(bool(x.is_integer) for x in name.args)
            value = partial(lambda f, *xs: scope().resolve(f(*xs)), name.func)
            glossary.define(template_of(name), Meaning(value, whole, origin=origin))


def add_model(glossary: Glossary, model: Any, alone: bool = True) -> None:
    """The usual names of the measures of a law, a queue or a chain.

    `alone`, with no result to say where it holds, a queue is taken to be in its steady state.
    """
    if isinstance(model, Distribution):
        glossary.admit(sympy.Tuple(*model._symbols))
        glossary.region += model._region
        add_law(glossary, model._label, lambda: model)
        if model._is_count:
            _add_state_probabilities(glossary, lambda: model)
    elif isinstance(model, Mapping):
        for entry in islice(model.values(), 1):
            glossary.admit(sympy.Tuple(*formula_of(entry)._parameters))
        _add_states(glossary, list(model), lambda: model)
    elif hasattr(type(model), "stationary") and hasattr(model, "states"):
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
        _add_input(glossary, model, alone)
    for measure, names in MEASURES.items():
        result = cache(partial(measure_of, queue, measure))
        for name in names:
            glossary.constant(name, result)
    for measure, label in LAWS.items():
        add_law(glossary, label, cache(partial(measure_of, queue, measure)))
    # Without Poisson arrivals, many books keep π for the number that an arrival finds.
    renewal = hasattr(model, "arrivals") and exponential_rate(model.arrivals) is None
    _add_state_probabilities(glossary, glossary.variables["N"], but="pi_{#}" * renewal)


def measure_of(model: Any, measure: str, *place: Any) -> Any:
    try:
        return getattr(model, measure)(*place)
    except (AttributeError, TypeError):
        raise NoClosedForm(f"This model has no {measure}() without arguments.") from None


def _add_input(glossary: Glossary, model: Any, alone: bool) -> None:
    laws = {"S": model.service, "A": model.arrivals, "X": model.batch, "V": model.vacation}
    for law in laws.values():
        if isinstance(law, General):
            glossary.laws[law._label] = law._unknown
            glossary.admit(law._unknown.moment(1))
            add_law(glossary, law._label, partial(lambda x: x, law))
    for label, law in laws.items():
        if law is not None:
            add_law(glossary, label, partial(lambda x: x, law))
    for label, letter in (("S", "s"), ("A", "a")):
        for name in (f"C_{letter}^2", f"c_{letter}^2"):
            glossary.constant(name, laws[label].scv)
            glossary.constant(name.removesuffix("^2"), partial(_root, laws[label].scv))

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
        glossary.constant("c", lambda: model.servers, "abbreviation")
    exponential = [exponential_rate(laws[label]) is not None for label in "AS"]
    if (
        exponential == [False, True]
        and model.servers == 1
        and model.is_open_ended
        and not model.extras
    ):
        glossary.constant("sigma", lambda: glossary.named("P_wait"), "abbreviation")
    if model.capacity.is_finite:
        glossary.constant("K", lambda: model.capacity, "abbreviation")


def _add_states(glossary: Glossary, states: list[Any], law: Callable[[], Any]) -> None:
    for state in states[:100]:
        for letter in ("pi", "p"):
            value = partial(lambda s: law()[s], state)
            glossary.constant(f"{letter}_{{{quote(state)}}}", value)
    if all(type(state) is int for state in states):
        glossary.define("pi_{#}", Meaning(lambda k: law()[int(k)], (True,), tabulated=True))


def _add_state_probabilities(glossary: Glossary, law: Callable[[], Any], but: str = "") -> None:
    for template in (name for name in STATE_PROBABILITIES if name != but):
        glossary.define(template, Meaning(_method(law, "pmf"), (True,)))


def add_law(
    glossary: Glossary, label: str, law: Callable[[], Any], into: Vocabulary | None = None
) -> None:
    """E[X], E[X^k], Var[X], X^*(s), P(X > t) and the like. The law is derived when one is used."""
    if into is None:
        glossary.variables.setdefault(label, law)
    origin = "model" if into is None else "user"
    for role, templates in _CONSTANTS.items():
        value = cache(partial(lambda role: getattr(law(), role)(), role))
        for template in templates:
            glossary.define(template.format(label), Meaning(value, origin=origin), into)
            if template.endswith("^2"):
                root = Meaning(partial(_root, value), origin=origin)
                glossary.define(template.format(label).removesuffix("^2"), root, into)
    for role, templates in _ROLES.items():
        counted = role in ("pmf", "moment") or label == "N" and role in ("cdf", "sf")
        meaning = Meaning(_method(law, role), (counted,), role == "moment", origin)
        for template in templates:
            glossary.define(template.format(label), meaning, into)
    for sign, role in (("<", "cdf"), (">=", "sf")):
        value = partial(_with_atom, law, role)  # type: ignore[assignment]
        meaning = Meaning(value, (label == "N",), origin=origin)
        glossary.define(f"P({label} {sign} #)", meaning, into)


def _root(square: Callable[[], Formula]) -> Formula:
    return Formula(sympy.sqrt(value_of(square())), square().conditions)


def _with_atom(law: Callable[[], Any], role: str, x: sympy.Expr) -> Formula:
    """P(X < x) from the cdf, or P(X ≥ x) from the tail."""
    closed = _method(law, role)(x)
    if not law()._is_count and not law()._atoms():
        return closed
    atom = _method(law, "pmf")(x)
    value = value_of(closed) + (value_of(atom) if role == "sf" else -value_of(atom))
    return Formula(value, closed.conditions)


def _method(law: Callable[[], Any], role: str) -> Callable[[sympy.Expr], Formula]:
    def value(argument: sympy.Expr) -> Formula:
        if role == "moment" or argument.is_number:
            return getattr(law(), role)(argument)
        return at(law()._form(role), [law()._variable(role)], [argument])

    return value


def other_results(
    formula: Formula, variable: sympy.Symbol | None = None
) -> Iterator[tuple[str, Callable[[], Formula]]]:
    """The measures that the result may have been mistaken for, by the calls that give them."""
    variables = [variable] if variable else variables_of(lineage(formula)[-1])
    for owner in owners(formula):
        laws = {"": lambda owner=owner: owner} if isinstance(owner, Distribution) else {}
        if hasattr(owner, "mean_wait") and not variables:
            for place in (*((x,) for x in _places(owner)[:_MAX_PLACES]), ()):
                typed = "".join(map(repr, place))
                for m in MEASURES:
                    yield f"{m}({typed})", partial(measure_of, owner, m, *place)
        elif hasattr(owner, "mean_wait"):
            measures = ("number",) if variables[0].is_integer else ("wait", "sojourn")
            laws = {f"{m}().": partial(measure_of, owner, m) for m in measures}
        for prefix, law in laws.items():
            if not variables:
                yield f"{prefix}mean()", lambda law=law: law().mean()  # type: ignore[misc]
                yield f"{prefix}variance()", lambda law=law: law().variance()  # type: ignore[misc]
                yield f"{prefix}moment(2)", lambda law=law: law().moment(2)  # type: ignore[misc]
            for x in variables[:1]:
                pointwise = ("cdf", "sf", "pmf" if x.is_integer else "pdf")
                for role in pointwise if x.is_real else ("lst",):
                    yield f"{prefix}{role}({x.name})", partial(_method(law, role), x)
