"""Choose points, evaluate a result and its reference solution there, and word the outcome."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from itertools import islice
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from qsym.algebra.conditions import merge, relations
from qsym.algebra.memo import cached_property
from qsym.algebra.precise import holds_at, value_at
from qsym.algebra.region import Values, points
from qsym.algebra.special import Special
from qsym.algebra.unknowns import UnknownLaw
from qsym.errors import QsymError
from qsym.formula.calls import Call
from qsym.formula.formula import Formula, conditions_of, value_of
from qsym.formula.verdict import Verdict
from qsym.model_check.replay import Replay, ingredients, key
from qsym.model_check.stand_ins import StandIn
from qsym.reference import design
from qsym.reference.value import NoReference, Value

POINTS = 3
"""How many points are compared with an exact reference. A simulation runs at one."""
TOLERANCE = 1e-6
"""The relative difference that is always allowed, for rounding in the reference solution."""
HALF_WIDTHS = 3
"""A simulation contradicts a result only beyond this many 95% half-widths: 6 standard errors."""
_USEFUL = 0.1
"""A reference whose error is a larger share of its value confirms nothing."""
_ORDINARY_LOAD = 0.6
_CANDIDATES = 12
_TIME_POWERS = {"cdf": 1, "sf": 1, "pdf": 1, "lst": -1}
"""The dimension of a measure's argument, as a power of time."""

_REFERENCE_FAULTS = (NoReference, ArithmeticError, LookupError, TypeError, ValueError)
"""The reference takes only the usual forms of input. If it fails, the result is not at fault."""


@dataclass(frozen=True)
class Trial:
    """A result and its reference at one point. `side` says how the result was evaluated."""

    point: Values
    found: float
    reference: Value
    kind: str
    side: str = "The result"

    @property
    def allowance(self) -> float:
        error = self.reference.error * (HALF_WIDTHS if self.reference.simulated else 1)
        return error + TOLERANCE * abs(self.reference.number)

    @property
    def contradicts(self) -> bool:
        truth = self.reference.number
        excess = 0 if self.found == truth else self.found - truth
        allowance = self.allowance if math.isfinite(truth) else 0
        too_high = excess > allowance and self.kind != "upper bound"
        return too_high or -excess > allowance and self.kind != "lower bound"

    @property
    def is_useful(self) -> bool:
        number, error = abs(self.reference.number), self.reference.error
        return error <= _USEFUL * number or number == 0 == self.found and error < 1e-9


def with_model_check(formula: Formula, steps: Verdict) -> Verdict:
    """The verdict on the steps, refuted or annotated by the comparison with the model."""
    subject = "The result"
    for candidate in _with_sources(formula):
        comparison = Comparison(candidate)
        trials = comparison.trials()
        if trials and trials[-1].contradicts:
            return _refutation(trials[-1], comparison, subject, steps)
        if trials:
            return replace(steps, model_check=_confirmation(trials, comparison, subject))
        subject = "The formula that the result was derived from"
    return steps


def _with_sources(formula: Formula) -> Iterator[Formula]:
    """The formula; then, for want of a reference, the one it specialises or asks a question of."""
    call = formula._call
    if call is not None and formula.kind != "approximation":
        yield formula
    if formula._parts.origin:
        yield from _with_sources(formula._parts.origin[0])
    elif call is not None and call.name in design.QUESTIONS:
        yield from _with_sources(call.arguments[0])


class Comparison:
    """A formula, with concrete distributions for general ones, against its reference solution."""

    def __init__(self, formula: Formula) -> None:
        assert formula._call is not None
        self.formula, self.call = formula, formula._call
        self.stand_ins: dict[str, StandIn] = {}
        for part in ingredients(self.call):
            if isinstance(part, Call) and part.name == "General":
                unknown, is_count = _general(part)
                variant = len(self.stand_ins)
                self.stand_ins.setdefault(unknown.label, StandIn(unknown, is_count, variant))

    def trials(self) -> list[Trial]:
        """The useful comparisons, which end with a contradiction if there is one."""
        found: list[Trial] = []
        simulations = 0
        for point in self._points():
            try:
                point = self._in_scale(point)
                trial = self.trial(point)
            except (QsymError, *_REFERENCE_FAULTS):
                continue
            if trial.contradicts:
                return [*found, trial]
            found += [trial] if trial.is_useful else []
            simulations += trial.reference.simulated
            if simulations >= (1 if found else 2):
                break
        return found

    def trial(self, point: Values) -> Trial:
        """The comparison of `float()` at a point, or that of `expr` if only that one fails."""
        found = _evaluated(self._concrete, point)
        trial = Trial(point, found, self.reference(point, found), self.formula.kind)
        if not trial.contradicts:
            with suppress(QsymError):
                if self._written is not None:
                    written = _evaluated(self._written, point)
                    other = replace(trial, found=written, side="The expr")
                    return other if other.contradicts else trial
        return trial

    def reference(self, point: Values, claimed: float) -> Value:
        """`claimed` only tells a design question where to start its search."""

        def question(replay: Replay, call: Call) -> Value:
            return _design_answer(replay, call, claimed if call is _last(self.call) else None)

        special = dict.fromkeys(design.QUESTIONS, question) | {"General": self._stand_in}
        value = self._replay(point, special).run(self.call)
        if not isinstance(value, Value) or math.isnan(value.number + value.error):
            raise NoReference("The reference solution has no number for this.")
        return value

    def _replay(self, point: Values, special: Any) -> Replay:
        return Replay({key(x): value for x, value in point.items()}, special)

    def _stand_in(self, replay: Replay, call: Call) -> Any:
        unknown = _general(call)[0]
        return self.stand_ins[unknown.label].reference(replay.plain(unknown.moment(1)))

    def _substituted(self, expr: sympy.Basic) -> sympy.Basic:
        for stand_in in self.stand_ins.values():
            expr = stand_in.substituted_into(expr)
        return expr

    @cached_property
    def _concrete(self) -> Formula:
        return self._with_value(value_of(self.formula)) if self.stand_ins else self.formula

    @cached_property
    def _written(self) -> Formula | None:
        """`expr` as a formula, unless it is the very expression that `float()` evaluates."""
        value = value_of(self.formula)
        if any(node.lengthy for node in value.atoms(Special)):
            return None
        inner = {user: own for own, user in self.formula._parts.aliases.items()}
        written = self.formula.expr.xreplace(inner)
        return None if written == value else self._with_value(written)

    def _with_value(self, value: sympy.Expr) -> Formula:
        conditions = (
            replace(c, relation=self._substituted(c.relation))
            for c in conditions_of(self.formula)
            if not c.vacuous
        )
        return Formula._made(self._substituted(value), conditions=merge(conditions))

    def _symbols(self) -> list[sympy.Symbol]:
        """Those of the formula, and those that only its model has."""
        given = _free_symbols(self.call)
        own = {key(x): x for x in self._concrete._parameters}
        if {key(x) for x in self._concrete._symbols} - given.keys():
            raise NoReference("The result has a symbol that the model does not determine.")
        if self.stand_ins and self._concrete._value.has(AppliedUndef):
            raise NoReference("The result has a function that the model does not determine.")
        return [own.get(name, x) for name, x in given.items()]

    def _points(self) -> list[Values]:
        """Two generic points of moderate load, and a simple one, where rates are often equal."""
        try:
            self._check_moments_are_free()
            symbols = self._symbols()
        except (QsymError, NoReference):
            return []
        if not symbols:
            return [{}]
        region = relations(conditions_of(self._concrete))
        generic = [_rounded(p, region) for p in islice(points(symbols, region), _CANDIDATES)]
        chosen = sorted(generic, key=self._oddness)[: POINTS - 1]
        return [*chosen, *islice(points(symbols, region, 1, "simple"), 1)]

    def _check_moments_are_free(self) -> None:
        for part in ingredients(self.call):
            if isinstance(part, Call) and part.name == "subs":
                fixed = sympy.Tuple(*part.arguments[0])
                if any(stand_in.higher_moments(fixed) for stand_in in self.stand_ins.values()):
                    raise NoReference("The stand-ins cannot take given higher moments.")

    def _oddness(self, point: Values) -> float:
        """How far a point is from an ordinary one: a moderate load, and no count that is 1."""
        loads = []
        for condition in conditions_of(self._concrete):
            if condition.stability and isinstance(condition.relation, sympy.Lt | sympy.Le):
                with suppress(QsymError, TypeError):
                    loads.append(float(value_at(sympy.Mul(*_ratio(condition.relation)), point, 5)))
        trivial = sum(bool(x.is_integer and value <= 1) for x, value in point.items())
        return abs(max(loads, default=_ORDINARY_LOAD) - _ORDINARY_LOAD) + trivial / 5

    def _in_scale(self, point: Values) -> Values:
        """With the t of a distribution function near the mean, whatever the unit of time."""
        call = self.call
        x = call.arguments[0] if call.name in _TIME_POWERS and call.arguments else None
        if not isinstance(x, sympy.Symbol) or x.is_integer or key(x) in _free_symbols(call.target):
            return point
        assert call.target is not None
        try:
            distribution = self._replay(point, {"General": self._stand_in}).run(call.target)
            mean = distribution.mean().number
        except NoReference:
            return point
        if not 0 < mean < math.inf or 0.3 < mean < 3:
            return point
        scale = sympy.Rational(f"{mean:.0e}") ** _TIME_POWERS[call.name]
        return {y: value * scale if key(y) == key(x) else value for y, value in point.items()}


def _ratio(relation: sympy.Basic) -> tuple[sympy.Expr, sympy.Expr]:
    return relation.lhs, 1 / relation.rhs


def _general(call: Call) -> tuple[UnknownLaw, bool]:
    name, mean, is_count = call.arguments
    return UnknownLaw.called(name, mean), is_count


def _last(call: Call) -> Call:
    """The call that gave a result, before any `subs`."""
    return _last(call.target) if call.name == "subs" and call.target else call


def _free_symbols(thing: Any) -> dict[Any, sympy.Symbol]:
    """The symbols that a call needs values for, filed under `key`."""
    found: dict[Any, sympy.Symbol] = {}
    for part in ingredients(thing, stop=lambda call: call.name in ("subs", *design.ELIMINATING)):
        if isinstance(part, Call) and part.name == "subs":
            bound = set(map(key, part.arguments[0]))
            found |= {k: x for k, x in _free_symbols(part.target).items() if k not in bound}
            found |= _free_symbols(list(part.arguments[0].values()))
        elif isinstance(part, Call) and part.name in design.ELIMINATING:
            inside = _free_symbols([part.arguments, part.keywords])
            found |= {k: x for k, x in inside.items() if k != key(part.arguments[1])}
        elif isinstance(part, Call) and part.name == "General":
            found |= _free_symbols(_general(part)[0].moment(1))
        elif isinstance(part, sympy.Basic | Formula):
            symbols = part.free_symbols if isinstance(part, sympy.Basic) else ()
            if isinstance(part, Formula) and part._call is None:
                symbols = part._symbols
            found |= {key(x): x for x in sorted(symbols, key=str)}
    return found


def _design_answer(replay: Replay, call: Call, claimed: float | None) -> Value:
    formula, x, *rest = call.arguments

    @cache
    def curve(place: float) -> Value:
        moved = replay.at({x: sympy.Rational(place)})
        own = {y: moved.point[key(y)] for y in formula._symbols if key(y) in moved.point}
        try:
            formula.subs(own)
        except QsymError as error:
            raise NoReference("The place is outside the formula's conditions.") from error
        return moved.value(formula)

    start = claimed if call.name in design.ELIMINATING else replay.plain(x)
    if start is None:
        raise NoReference("The answer to a design question is checked only on its own.")
    named = {name: replay.plain(value) for name, value in call.keywords.items()}
    question = design.Curve(curve, whole=bool(x.is_integer))
    return getattr(question, call.name)(start, *replay.plain(rest), **named)


def _rounded(point: Values, region: tuple[sympy.Basic, ...]) -> Values:
    """The point with three digits in each value, which a reader can try, if that is inside too."""
    short = {x: v if v.is_Integer else sympy.Rational(f"{float(v):.3g}") for x, v in point.items()}
    with suppress(QsymError, ZeroDivisionError):
        if all(holds_at(condition, short) for condition in region):
            return short
    return point


def _evaluated(formula: Formula, point: Values) -> float:
    """The number that a user gets."""
    values = {key(x): value for x, value in point.items()}
    own = {x: values[key(x)] for x in formula._symbols}
    return float(formula.subs(own) if own else formula)


def _setting(comparison: Comparison, reference: Value) -> str:
    labels = [s.unknown.label for s in comparison.stand_ins.values()]
    several = "concrete distributions" if len(labels) > 1 else "a concrete distribution"
    return reference.method + (f", with {several} for {' and '.join(labels)}" if labels else "")


def _confirmation(trials: list[Trial], comparison: Comparison, subject: str) -> str:
    first = trials[0]
    verb = {"upper bound": "is not below", "lower bound": "is not above"}.get(
        first.kind, "agrees with"
    )
    count = f"{len(trials)} point" + "s" * (len(trials) > 1)
    where = f" at {count}" if first.point else ""
    sentence = f"{subject} {verb} a reference solution of the model{where}"
    sentence += f" ({_setting(comparison, first.reference)})"
    if first.reference.simulated and first.reference.number:
        share = first.reference.error / abs(first.reference.number)
        return f"{sentence}, within the simulation's 95% interval of ±{share:.2%}."
    return f"{sentence}."


def _refutation(trial: Trial, comparison: Comparison, subject: str, steps: Verdict) -> Verdict:
    reference = trial.reference
    side = subject if trial.side == "The result" else f"{trial.side} of {subject.lower()}"
    fault = "contradicts" if trial.kind == "exact" else f"is no {trial.kind} on"
    sentence = (
        f"{side} {fault} a reference solution of the model ({_setting(comparison, reference)})."
    )
    if reference.simulated:
        sentence += (
            f" The simulation gives {reference.number:.6g} ± {reference.error:.2g} (95%), so the "
            "difference is far beyond chance, though a simulation is no proof."
        )
    return Verdict(
        "refuted",
        trial.point,
        "The result does not fit the model.",
        (trial.found, reference.number),
        premises=steps.premises,
        model_check=sentence,
    )
