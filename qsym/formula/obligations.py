"""What must be true for a computed step to stand. Each is checked by another route than the
one that found the step, and each reads the step itself, so that a changed step fails.

The expressions in an obligation may use the derivation's names, the step's own name included,
and `LEFT` and `RIGHT` for the step's two sides.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, ClassVar

import sympy
from sympy.core.function import AppliedUndef

from qsym.algebra.arithmetic import Real
from qsym.algebra.identity import compare, order, proves
from qsym.algebra.precise import value_at
from qsym.algebra.progress import tracked
from qsym.algebra.region import Region, Values, points
from qsym.algebra.special import Special
from qsym.algebra.substitution import substitute
from qsym.algebra.unknowns import instantiate
from qsym.errors import QsymError
from qsym.formula.kinds import SIGNS, Kind
from qsym.formula.render.plain import sentence_text
from qsym.formula.scope import Scope
from qsym.formula.slack import DIRECTIONS, Slack, rests_on_a_bound
from qsym.formula.steps import Step, scalar_pairs
from qsym.formula.verdict import Verdict, verdict_of, weakest

LEFT = sympy.Symbol("left side")
RIGHT = sympy.Symbol("right side")
_SLOW = (Special, sympy.Integral, sympy.Sum)
_DIGITS = 12


class Obligation:
    """Base class. A subclass is picklable data."""

    checks_relation: ClassVar[bool] = False
    """Whether it derives the direction of an inequality, and so fails if that is reversed."""

    def discharge(self, step: Step, before: Scope) -> Verdict:
        raise NotImplementedError

    def values_given(self) -> Values:
        """The values that the step substitutes for symbols, if that is what it does."""
        return {}


def judge(left: Any, right: Any, region: Iterable[sympy.Basic], relation: str = "=") -> Verdict:
    """Compare two expressions, tuples or matrices in the model's own parameters."""
    pairs = scalar_pairs(left, right)
    return weakest(verdict_of(compare(a, b, tuple(region), relation)) for a, b in pairs)


def spot_check(
    claimed: sympy.Expr, other: sympy.Expr, region: Region, digits: int, given: Values | None = None
) -> Verdict:
    """A guard on a proof that shares code with the step: both sides are evaluated as they stand,
    at one point. It can refute the step, and otherwise leaves the proof's verdict alone.

    `given` has values for symbols of `other`, in terms of those of `claimed`.
    """
    from qsym.numeric import quick_value

    both = sympy.Tuple(claimed, other, *region)
    claimed, other, *inside = instantiate(both, 0) if both.has(AppliedUndef) else both
    given = given or {}
    symbols = sympy.Tuple(claimed, *given.values()).free_symbols | other.free_symbols - set(given)
    for point in islice(points(symbols, inside), 1):
        with suppress(QsymError):
            there = point | {x: value.xreplace(point) for x, value in given.items()}
            found, quick = value_at(claimed, point, digits), quick_value(other, there)
            wanted = value_at(other, there, digits) if quick is None else Real(quick)
            if order(found, wanted, digits) != 0:
                return Verdict("refuted", point, values=(found, wanted))
    return Verdict("proved")


def meaning(expr: Any, step: Step, before: Scope) -> Any:
    """An obligation's expression in the model's own parameters, with the step taken as right."""
    expr = sympy.Tuple(*expr) if isinstance(expr, tuple | list) else sympy.S(expr)
    sides = {LEFT: step.lhs, RIGHT: step.rhs}
    return before.after(step, within=True).resolve(expr.xreplace(sides))


@dataclass(frozen=True)
class Same(Obligation):
    """The step only rearranges: by the earlier steps, its two sides are equal (or so ordered)."""

    checks_relation = True

    def discharge(self, step: Step, before: Scope) -> Verdict:
        bounded = step.relation == "=" and rests_on_a_bound(step.lhs, before)
        if bounded or step.relation in DIRECTIONS:
            return Follows(sharp=False).discharge(step, before)
        region = before.after(step, within=True).region
        return judge(before.resolve(step.lhs), before.resolve(step.rhs), region)


@dataclass(frozen=True)
class Follows(Obligation):
    """The step's relation holds however much slack the earlier inequalities have.

    `quantity` is what the left side stands for, if no earlier step says so. A `sharp` bound is
    also attained when the earlier ones are. An upper bound may be the minimum of several, and a
    lower bound their maximum.
    """

    quantity: Any = LEFT
    sharp: bool = True
    checks_relation = True

    def discharge(self, step: Step, before: Scope) -> Verdict:
        region = before.after(step, within=True).region
        relation = "=" if step.relation == "~" else step.relation
        best = sympy.Min if DIRECTIONS.get(relation) == -1 else sympy.Max
        plain, relative = Slack(before), Slack(before, relative=True)

        def attempts(quantity: sympy.Expr, bound: sympy.Expr) -> Iterator[Verdict]:
            """Plain slack lets a quantity be negative, so it may prove but never refute."""
            for slack in (plain, relative):
                value = slack.resolve(bound)
                for form in slack.forms(quantity):
                    if _proves_order(form, value, region, relation):
                        verdict = Verdict("proved")
                    elif slack is relative:
                        verdict = judge(form, value, region, relation)
                    else:
                        continue
                    if verdict and self.sharp:
                        verdict = weakest([verdict, judge(slack.attained(form), value, region)])
                    yield verdict

        verdicts = []
        for left, right in step.pairs():
            quantity = sympy.S(self.quantity).xreplace({LEFT: left})
            several = relation != "=" and isinstance(right, best) and quantity == left
            parts = right.args if several else [right]
            verdicts += [_any_of(attempts(quantity, part)) for part in parts]
        return weakest(verdicts)


def _proves_order(
    left: sympy.Expr, right: sympy.Expr, region: tuple[sympy.Basic, ...], relation: str
) -> bool:
    """Each positive integer n is written as m + 1, so that sums with n − 1 show their signs."""
    both = sympy.Tuple(left, right)
    free = both.free_symbols - sympy.Tuple(*region).free_symbols
    counts = sympy.ordered(n for n in free if n.is_integer and n.is_positive)
    shift = {n: sympy.Dummy(n.name, integer=True, nonnegative=True) + 1 for n in counts}
    left, right = both.xreplace(shift)
    return proves(left, right, region, relation)


def _any_of(verdicts: Iterable[Verdict]) -> Verdict:
    """The verdict on several attempts, of which one must succeed."""
    failed = []
    for verdict in verdicts:
        if verdict:
            return verdict
        failed.append(verdict)
    return next((verdict for verdict in failed if verdict.status == "undecided"), failed[0])


@dataclass(frozen=True)
class Isolates(Obligation):
    """The step solves the latest inequality for its own left side: that inequality holds with
    equality at the bound, and fails beyond it. A quantity that is never negative is at least 0.
    """

    never_negative: bool = False
    checks_relation = True

    def discharge(self, step: Step, before: Scope) -> Verdict:
        known = next(s for s in reversed(before.steps) if s.relation in DIRECTIONS)
        x = sympy.Dummy("x", **{"positive" if self.never_negative else "real": True})
        margin = DIRECTIONS[known.relation] * (known.lhs - known.rhs)
        margin = before.resolve(margin.xreplace({step.lhs: x}))
        bound, side, region = before.resolve(step.rhs), DIRECTIONS.get(step.relation), before.region
        if side is None:
            return Verdict("refuted")
        delta, floored = sympy.Dummy("delta", positive=True), self.never_negative and side == 1
        weight = bound if floored else sympy.S.One
        tight = judge(weight * substitute(margin, {x: bound}), sympy.S.Zero, region)
        if not tight or weight == 0 or proves(side * margin.diff(x), sympy.S.Zero, region, ">"):
            return tight
        beyond = substitute(margin, {x: bound / (1 + delta) if floored else bound - side * delta})
        if weight.has(sympy.Piecewise, sympy.Max):  # Where the bound is 0, nothing lies beyond it.
            beyond = sympy.Piecewise((beyond, weight > 0), (-1, True))
        return weakest([tight, judge(beyond, sympy.S.Zero, region, "<")])


@dataclass(frozen=True)
class Restates(Obligation):
    """The step gives the value of an earlier result, and claims no more than its `relation`."""

    value: Any
    relation: str
    checks_relation = True

    def discharge(self, step: Step, before: Scope) -> Verdict:
        if step.relation not in (self.relation, "~"):
            return Verdict("refuted")
        return Equal(RIGHT, self.value).discharge(step, before)


@dataclass(frozen=True)
class Equal(Obligation):
    """Two expressions are equal, as when a solution is substituted back into its equation."""

    left: Any
    right: Any = 0
    when: sympy.Basic = sympy.true

    def discharge(self, step: Step, before: Scope) -> Verdict:
        left, right, when = (meaning(x, step, before) for x in (self.left, self.right, self.when))
        return judge(left, right, (*before.after(step, within=True).region, when))


@dataclass(frozen=True)
class Holds(Obligation):
    """An inequality holds, as when a root must lie in (0, 1): ``Holds(sigma, "<", 1)``."""

    left: Any
    relation: str
    right: Any

    def discharge(self, step: Step, before: Scope) -> Verdict:
        left, right = (meaning(x, step, before) for x in (self.left, self.right))
        return judge(left, right, before.after(step, within=True).region, self.relation)


def Solves(equation: Step) -> Obligation:  # noqa: N802 - reads as one of the classes
    """The step's result satisfies an earlier equation."""
    return Equal(equation.lhs, equation.rhs, equation.when)


@dataclass(frozen=True)
class Tends(Obligation):
    """An expression has this limit at a finite point, as a pgf has 1 at z = 1."""

    expr: Any
    variable: sympy.Symbol
    point: Any
    limit: Any

    def discharge(self, step: Step, before: Scope) -> Verdict:
        from qsym.algebra.series import limit

        expr, point, value = (meaning(x, step, before) for x in (self.expr, self.point, self.limit))
        return judge(
            limit(expr, self.variable, point), value, before.after(step, within=True).region
        )


@dataclass(frozen=True)
class Specialises(Obligation):
    """The step's value is that of a general formula at a point, with the same relation.

    An elementary value is also compared with the general formula evaluated there, since that
    route substitutes nothing.
    """

    general: sympy.Expr
    values: Values
    relation: str
    checks_relation = True

    def values_given(self) -> Values:
        return self.values

    def discharge(self, step: Step, before: Scope) -> Verdict:
        if step.relation not in (self.relation, "~"):
            return Verdict("refuted")
        claimed, region = before.resolve(step.rhs), before.region
        verdict = judge(claimed, substitute(self.general, self.values), region)
        if not verdict or claimed.has(*_SLOW) or self.general.has(AppliedUndef):
            return verdict
        return weakest([verdict, spot_check(claimed, self.general, region, _DIGITS, self.values)])


def verify_steps(steps: Sequence[Step], region: Iterable[sympy.Basic]) -> Verdict:
    """Discharge every obligation, those of the earlier results that the steps use included."""
    premises: list[str] = []

    def verdicts() -> Iterator[Verdict]:
        scope = Scope(region)
        for number, step in enumerate(tracked(steps, "checking steps"), 1):
            if step.role == "premise":
                premises.append(step.reason)
            if step.source is not None:
                earlier = step.source._verdict
                premises.extend(earlier.premises)
                yield earlier
            verdict = check_step(step, scope)
            if not verdict:
                outcome = "does not follow" if verdict.status == "refuted" else "was not confirmed"
                hint = f"Step {number} {outcome}: {sentence_text(step.reason)} {verdict.hint or ''}"
                verdict = replace(verdict, hint=hint.strip())
            yield verdict
            scope = scope.after(step)

    return replace(weakest(verdicts()), premises=tuple(dict.fromkeys(premises)))


def check_step(step: Step, before: Scope) -> Verdict:
    """Discharge the step's obligations. If its relation needs a reason and none of them gives
    one, it must also follow from the earlier inequalities.
    """
    duties = step.obligations
    if duties and not any(duty.checks_relation for duty in duties):
        equates_a_bound = step.relation == "=" and rests_on_a_bound(step.lhs, before)
        if step.relation in DIRECTIONS or equates_a_bound:
            duties += (Follows(sharp=False),)
    return weakest(duty.discharge(step, before) for duty in duties)


def supports_kind(steps: Sequence[Step], kind: Kind, derived_as: Kind) -> bool:
    """Whether the last step has the relation of a result's kind, or of the kind that it had before
    it inherited being approximate. An equation may also give an approximation.
    """
    last = steps[-1]
    if last.relation != "=":
        return last.relation in (SIGNS[kind], SIGNS[derived_as])
    if kind == "exact":
        return not rests_on_a_bound(last.rhs, Scope((), steps[:-1]))
    return kind == "approximation"
