"""The distribution of the number at a station, and the probability of a whole state."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any

import sympy

from qsym.algebra.conditions import Condition, merge, relations, require, whole
from qsym.algebra.exact import exact
from qsym.algebra.names import function, name
from qsym.distributions import Distribution
from qsym.distributions.derived import Derived
from qsym.errors import ModelError
from qsym.formula import RIGHT, Derivation, Equal, Formula, deferred, value_of
from qsym.formula.render.page import literal
from qsym.networks import convolution, isolated, jackson
from qsym.networks.analysis import Analysis
from qsym.networks.measures import Measures
from qsym.networks.notation import Names, presented, state, write_demands
from qsym.networks.recursions import Constant, Marginal
from qsym.networks.recursions.layout import speed_product
from qsym.networks.speeds import expansion

_WRITTEN_OUT = 30
_TEMPLATES = {"pmf": "P({} = #)", "cdf": "P({} <= #)", "sf": "P({} > #)", "pgf": "G_{{{}}}(#)"}


def number(analysis: Analysis, i: int) -> Distribution:
    model = analysis.model
    if i not in analysis.reduction.shared and model.load(i) != 0:
        law: Law = OpenLaw(analysis, i)
    else:
        law = MixedLaw(analysis, i) if model.load(i) != 0 else ClosedLaw(analysis, i)
    sources: dict[str, Any] = {role: partial(law.result, role) for role in law.roles}
    subject = f"the number at {model.names[i]}"
    return Derived(law.label, subject, law.conditions, discrete=True, moment=law.moment, **sources)


class Law:
    roles: tuple[str, ...] = tuple(_TEMPLATES)

    def __init__(self, analysis: Analysis, i: int) -> None:
        self.analysis, self.model, self.i = analysis, analysis.model, i
        self.label = Names(self.model).of("N", i).name
        self.conditions = analysis.reduction.conditions
        self.title = f"The number at {literal(self.model.names[i])}"

    def called(self, role: str, x: Any) -> sympy.Expr:
        if role == "moment":
            return name(f"E[{self.label}^{{{x}}}]")
        return function(_TEMPLATES[role].format(self.label))(x)

    def moment(self, order: int) -> Formula | None:
        if order == 1:
            return Measures(self.analysis, self.i, None).mean_number()
        return self.result("moment", order)

    def result(self, role: str, x: Any) -> Formula | None:
        raise NotImplementedError


class OpenLaw(Law):
    """That of the station by itself."""

    @cached_property
    def alone(self) -> Distribution:
        return isolated.queue(self.model, self.i).number()

    def result(self, role: str, x: Any) -> Formula:
        page = Derivation(self.title, self.conditions)
        write_demands(page, self.model, self.model.open, [self.i])
        jackson.cite_product_form(page, self.model)
        reason = "The law of that queue, whose load is the arrival rate times the demand."
        isolated.recall(page, getattr(self.alone, role)(x), reason, self.called(role, x))
        return page.result()


class ClosedLaw(Law):
    """From the normalising constants with and without the station."""

    @cached_property
    def total(self) -> sympy.Expr:
        return sympy.Add(*self.analysis.jobs)

    def chance(self, k: Any, side: int = 0) -> sympy.Expr:
        if self.i not in self.analysis.reduction.shared:
            return sympy.KroneckerDelta(k, 0) if side == 0 else sympy.Integer(int(side < 0))
        return Marginal(*self.analysis.problem[:2], "convolution", self.i, side, k)

    def summed(self, term: Callable[[Any], sympy.Expr], *mentioned: Any) -> sympy.Expr:
        """Over the numbers of closed jobs that the station can hold."""
        if self.total.is_Integer and self.total <= _WRITTEN_OUT:
            return sympy.Add(*(term(sympy.Integer(k)) for k in range(self.total + 1)))
        k = self.index(*mentioned)
        return sympy.Sum(term(k), (k, 0, self.total))

    def index(self, *mentioned: Any) -> sympy.Symbol:
        taken = {x.name for c in self.conditions for x in c.relation.free_symbols}
        letter = next(x for x in ("k", "m", "l", "k'") if x not in {*taken, *map(str, mentioned)})
        return sympy.Symbol(letter, integer=True, nonnegative=True)

    def value(self, role: str, x: Any) -> sympy.Expr:
        if role in ("pgf", "moment"):
            return self.summed(lambda k: (x**k if role == "pgf" else k**x) * self.chance(k), x)
        return self.chance(x, {"pmf": 0, "cdf": -1, "sf": 1}[role])

    def result(self, role: str, x: Any) -> Formula:
        value, called = self.value(role, x), self.called(role, x)

        def derive() -> Derivation:
            page = Derivation(self.title, self.conditions)
            k = x if role == "pmf" else self.index(x)
            self.conclude(page, role, x, called, value, self.write_closed_law(page, k))
            return page

        return deferred(called, value, self.title, self.conditions, derive)

    def write_closed_law(self, page: Derivation, k: sympy.Symbol) -> Any:
        """The probabilities of k closed jobs, as a function; their sum and mean are checked."""
        analysis, mixed = self.analysis, self.model.load(self.i) != 0
        convolution.write_closed_demands(page, analysis)
        convolution.explain_constant(page, analysis)
        page.premise(
            "P_i(k | n)",
            name("F_i(k)") * name("G^{(i)}(n - k)") / name("G(n)"),
            "Sum the product form over the states of the other stations, whose normalising constant "
            "is $G^{(i)}$" + (", and over the classes' shares." if len(analysis.jobs) > 1 else "."),
        )
        p = function("p(#)" if mixed else _TEMPLATES["pmf"].format(self.label))
        by_means = Analysis(analysis.reduction, "mva")
        mean = sympy.Add(*(by_means.number(self.i, chain) for chain in self.model.closed))
        checks = Equal(self.summed(p), 1), Equal(self.summed(lambda j: j * p(j)), mean)
        (shown,) = presented([self.chance(k)], relations(self.conditions))
        page.derive(
            p(k), shown, "Put in the constants" + ", for the closed jobs" * mixed + ".", *checks
        )
        return p

    def conclude(
        self, page: Derivation, role: str, x: Any, called: Any, value: Any, p: Any
    ) -> None:
        weights: dict[str, Callable[[Any], Any]] = {
            "cdf": lambda k: sympy.Piecewise((1, k <= x), (0, True)),
            "sf": lambda k: sympy.Piecewise((1, k > x), (0, True)),
            "pgf": lambda k: x**k,
            "moment": lambda k: k**x,
        }
        if role in weights:
            total = self.summed(lambda k: weights[role](k) * p(k), x)
            state(page, {called: value}, "Sum over the probabilities.", Equal(RIGHT, total))


class MixedLaw(ClosedLaw):
    """With k closed jobs present, the open ones follow the terms of the series E(k)."""

    roles = ("pmf", "pgf")

    def moment(self, order: int) -> Formula | None:
        return super().moment(order) if order == 1 else None

    def given(self, role: str, x: Any, k: Any) -> sympy.Expr:
        speed, load, called = (
            self.model.speeds[self.i],
            self.model.load(self.i),
            self.model.names[self.i],
        )
        if role == "pgf":
            part = x**k * expansion(speed, load * x, k, called)
        else:
            part = sympy.binomial(x, k) * load ** (x - k) / speed_product(speed, x)
        return part / expansion(speed, load, k, called)

    def value(self, role: str, x: Any) -> sympy.Expr:
        return self.summed(lambda k: self.chance(k) * self.given(role, x, k), x)

    def conclude(
        self, page: Derivation, role: str, x: Any, called: Any, value: Any, p: Any
    ) -> None:
        page.premise(
            called,
            self.summed(lambda k: p(k) * self.given(role, x, k), x),
            "Beside $k$ closed jobs, the product form gives the open jobs' distribution; average over $k$.",
        )
        page.derive(called, value, "Put in the probabilities.")


def joint_probability(analysis: Analysis, given: Any) -> Formula:
    model, found = analysis.model, list[Condition]()
    counts = _counts(analysis, given, found)
    product = sympy.S.One
    for i, (own, speed) in enumerate(zip(counts, model.speeds, strict=True)):
        loads = [_load(analysis, i, job_class) for job_class in own]
        product *= convolution.weight(loads, list(own.values()), speed) * _empty(analysis, i)
    for chain in model.closed:
        present = sympy.Add(
            *(k for own in counts for c, k in own.items() if c in (None, *chain.classes))
        )
        if (present - chain.size).is_zero is False:
            product = sympy.S.Zero
        else:
            found += require(present, "==", chain.size, "for the state to hold the population")
    value = product / Constant(*analysis.problem[:2], "convolution") if model.closed else product
    totals = [sympy.Add(*own.values()) for own in counts]
    called = function(f"P({', '.join('#' * len(totals))})")(*totals)
    title, conditions = "The probability of a state", merge(analysis.reduction.conditions, found)

    def derive() -> Derivation:
        page = Derivation(title, conditions)
        stated = product
        if model.closed:
            constant = convolution.normalizing_constant(analysis)
            page.steps += constant.steps
            stated = product / page.steps[-1].lhs
        else:
            write_demands(page, model, model.open, range(len(model.names)))
            jackson.cite_product_form(page, model)
        shown = name("P(state)")
        page.premise(shown, stated, "Multiply the stations' factors for this state.")
        state(page, {shown: value}, "Put in the values.", Equal(RIGHT, stated))
        return page

    return deferred(called, value, title, conditions, derive)


def _load(analysis: Analysis, i: int, job_class: Any) -> sympy.Expr:
    """A class's demand at a station, times the arrival rate if it is open."""
    own = Measures(analysis, i, job_class)
    return sympy.Add(
        *(own.demand(i, c) * (c.size if c.is_open else 1) for c in analysis.model.chains)
    )


def _empty(analysis: Analysis, i: int) -> sympy.Expr:
    """The chance that the open classes by themselves leave the station empty."""
    model = analysis.model
    speed, load = model.speeds[i], model.load(i)
    if load == 0:
        return sympy.S.One
    if speed == 1 or i in analysis.reduction.shared:
        return 1 / expansion(speed, load, 0, model.names[i])
    return value_of(isolated.queue(model, i).number().pmf(0))


def _counts(analysis: Analysis, given: Any, found: list[Condition]) -> list[dict[Any, sympy.Expr]]:
    """For each station, the jobs by class; by None, if the classes are not told apart."""
    model = analysis.model
    if isinstance(given, Mapping):
        named = {model.place(station): jobs for station, jobs in given.items()}
        given = [named.get(i, {}) for i in range(len(model.names))]
    if not isinstance(given, list | tuple) or len(given) != len(model.names):
        raise ModelError(
            f"A state is a dict of the jobs by station, or a list of {len(model.names)} counts, not {given!r}."
        )
    counts = []
    for label, jobs in zip(model.names, given, strict=True):
        if isinstance(jobs, Mapping):
            jobs = {model.class_called(job_class): k for job_class, k in jobs.items()}
        elif model.closed and len(model.chains) > 1 and jobs != 0:
            raise ModelError(
                f"With several classes, give the jobs at station {label!r} as a dict by class."
            )
        else:
            jobs = {None: jobs}
        what = f"the number of jobs at station {label!r}"
        counts.append({job_class: exact(k, what) for job_class, k in jobs.items()})
        found += merge(*(whole(k, what, least=0) for k in counts[-1].values()))
    return counts
