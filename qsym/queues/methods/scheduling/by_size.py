"""Measures by the size of a job. They all follow from its mean response time T(u).

The solvers here are for queues whose overall means determine T(u).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import sympy

from qsym.algebra.conditions import relations
from qsym.algebra.exact import exact
from qsym.algebra.integrals import antiderivative, integrate
from qsym.algebra.names import function, name
from qsym.algebra.piecewise import Piece, in_order, joined, larger, pieces, smaller
from qsym.algebra.region import decide, sign
from qsym.algebra.series import NotAnalytic, limit
from qsym.algebra.tidy import tidy
from qsym.distributions import (
    Distribution,
    atoms,
    finite_values,
    is_count,
    is_unknown,
    moment_of,
    value_at,
)
from qsym.errors import ModelError, NoClosedForm
from qsym.formula import (
    RIGHT,
    Derivation,
    Equal,
    Formula,
    Obligation,
    Scope,
    Step,
    Tends,
    Verdict,
    at_argument,
    reserve,
    value_of,
)
from qsym.formula.obligations import judge
from qsym.queues.measures import Trait, having
from qsym.queues.methods.mg1.mean_values import conclude_by_terms
from qsym.queues.methods.mg1.notation import is_poisson_single
from qsym.queues.methods.mg1.transforms import TransformDerivation
from qsym.queues.methods.mg1_variants.insensitive import nobody_waits
from qsym.queues.methods.scheduling.invariance import BY_SIZE, SHARING, is_symmetric
from qsym.queues.model import EXTRAS, IN_ORDER, QueueModel
from qsym.queues.solver import Rank, Solver

OfSize = Callable[[Any], sympy.Expr]
RESPONSE, TAIL, DENSITY = function("T(#)"), function("P(S > #)"), function("n(#)")
MEAN_SLOWDOWN = "E[T/S]"
DENSITY_TITLE = "Density of the attained service"


class Sizes:
    """Expectations over the job size S, whose distribution may have a density, atoms, or both.

    A `General` distribution is taken to have a density. Bound variables are free in `d`.
    """

    def __init__(self, distribution: Distribution, d: Derivation) -> None:
        self.distribution, self.region = distribution, relations(d.conditions)
        is_listed = finite_values(distribution) is not None
        self.is_infinite_count = is_count(distribution) and not is_listed
        self.has_density = not is_count(distribution) and not is_listed
        self.atoms = atoms(distribution)
        self.is_smooth = self.has_density and not self.atoms
        self._names = [d.symbol(x).name for x in "xvwq"]

    def variable(self, depth: int, whole: bool = False) -> sympy.Symbol:
        """A bound variable for this depth of nesting."""
        facts = {"integer": True, "nonnegative": True} if whole else {"positive": True}
        return sympy.Symbol(self._names[depth], **facts)

    def density(self, x: sympy.Expr) -> sympy.Expr:
        return value_at(self.distribution, "pdf", x)

    def mass(self, n: sympy.Expr | int) -> sympy.Expr:
        return value_at(self.distribution, "pmf", n)

    def tail(self, u: sympy.Expr) -> sympy.Expr:
        """P(S > u)."""
        if self.has_density or self.is_infinite_count:
            return value_at(
                self.distribution, "sf", sympy.floor(u) if self.is_infinite_count else u
            )
        return sympy.Add(*(self._when(p, v > u) for v, p in self.atoms.items()))

    def off_atoms(self, u: sympy.Expr) -> sympy.Basic:
        """The condition that u is not an atom, so that T(u) is differentiable."""
        places = [sympy.floor(u)] if self.is_infinite_count else self.atoms
        return sympy.And(*(sympy.Ne(u, place) for place in places))

    def below(self, f: OfSize, u: sympy.Expr, strict: bool = False, depth: int = 0) -> sympy.Expr:
        """E[f(S); S ≤ u], or with `strict` E[f(S); S < u]."""
        if self.is_infinite_count:
            n, last = self.variable(depth, True), sympy.ceiling(u) - 1 if strict else sympy.floor(u)
            return sympy.Sum(f(n) * self.mass(n), (n, 0, last))
        terms = (self._when(p * f(v), v < u if strict else v <= u) for v, p in self.atoms.items())
        return sympy.Add(*terms) + self._integral(f, 0, u, depth)

    def above(self, f: OfSize, u: sympy.Expr, depth: int = 0) -> sympy.Expr:
        """E[f(S); S > u]."""
        if self.is_infinite_count:
            n = self.variable(depth, True)
            return sympy.Sum(f(n) * self.mass(n), (n, sympy.floor(u) + 1, sympy.oo))
        terms = (self._when(p * f(v), v > u) for v, p in self.atoms.items())
        return sympy.Add(*terms) + self._integral(f, u, sympy.oo, depth)

    def cut(self, k: int, u: sympy.Expr, depth: int = 0) -> sympy.Expr:
        """E[min(S, u)^k]."""
        if self.is_infinite_count:
            return self.below(lambda x: x**k, u, depth=depth) + u**k * self.tail(u)
        if not self.has_density:
            return sympy.Add(*(p * sympy.Min(v, u) ** k for v, p in self.atoms.items()))
        x = self.variable(depth)
        return integrate(k * x ** (k - 1) * self.tail(x), x, 0, u, self.region)

    def average(self, f: OfSize, x: sympy.Symbol) -> sympy.Expr:
        """E[f(S)], with its integral over x left unevaluated."""
        if self.is_infinite_count:
            n = self.variable(0, True)
            first = int(self.mass(0) == 0)
            return sympy.Sum(f(n) * self.mass(n), (n, first, sympy.oo))
        total = sympy.Add(*(p * f(v) for v, p in self.atoms.items()))
        return total + (self.over(f(x), self.density(x), x) if self.has_density else 0)

    def over(self, f: sympy.Expr, weight: sympy.Expr, x: sympy.Symbol) -> sympy.Expr:
        """The integral of f·weight, over the intervals where the weight is not 0."""
        try:
            parts = pieces(weight, x, sympy.S.Zero, sympy.oo, self.region)
        except NoClosedForm:
            return sympy.Integral(f * weight, (x, 0, sympy.oo))
        return sympy.Add(*(sympy.Integral(f * p.body, (x, p.low, p.high)) for p in parts))

    def up_to(self, f: sympy.Expr, x: sympy.Symbol, u: sympy.Expr) -> sympy.Expr:
        """The integral of f from 0 to u, piece by piece, since SymPy is slow to print a kink."""
        try:
            parts = pieces(f, x, sympy.S.Zero, sympy.oo, self.region)
        except NoClosedForm:
            parts = []
        if len(parts) < 2 or in_order((p.low for p in parts), self.region) is None:
            return sympy.Integral(f, (x, 0, u))
        found = []
        for low, high, body in parts:
            found.append(Piece(low, high, integrate(body, x, low, u, (*self.region, u > low))))
            if high is not sympy.oo:
                found.append(Piece(high, sympy.oo, integrate(body, x, low, high, self.region)))
        return joined(found, u, sympy.S.Zero, self.region)

    def by_cases(self, value: sympy.Expr, u: sympy.Symbol) -> sympy.Expr:
        """Replace each Min and Max of u and a breakpoint of the density by one list of cases."""
        extremes = [m for m in value.atoms(sympy.Min, sympy.Max) if m.has(u)]
        ends = {a for m in extremes for a in m.args if not a.has(u)}
        ordered = in_order(ends, self.region) if self.has_density and ends else None
        if ordered is None or value.has(sympy.Integral):
            return value
        cases = []
        for low, high in zip([0, *ordered], [*ordered, sympy.oo], strict=True):
            inside = (*self.region, *(c for c in (u > low, u < high) if c.is_Relational))
            case = value.replace(
                lambda e: isinstance(e, sympy.Min | sympy.Max),
                lambda e, inside=inside: reduce(
                    partial(smaller if e.func is sympy.Min else larger, region=inside), e.args
                ),
            )
            cases.append((tidy(case, self.region), True if high is sympy.oo else u < high))
        return sympy.Piecewise(*cases)

    def need_no_zero(self) -> None:
        if (self.mass(0) if self.is_infinite_count else self.atoms.get(0, 0)) != 0:
            raise ModelError(
                "A job of size 0 has no slowdown, and this service distribution has such jobs."
            )

    def mean_reciprocal(self) -> sympy.Expr:
        """E[1/S], which is infinite unless the density vanishes at 0."""
        x = self.variable(0)
        if self.has_density and not is_unknown(self.distribution):
            try:
                start = limit(self.density(x), x, 0, self.region)
            except NotAnalytic:
                start = sympy.S.Zero
            if start.is_infinite or sign(start, self.region) == 1:
                return sympy.oo
        return self.above(lambda v: 1 / v, sympy.S.Zero)

    def _integral(self, f: OfSize, low: Any, high: Any, depth: int) -> sympy.Expr:
        if not self.has_density:
            return sympy.S.Zero
        x = self.variable(depth)
        found = integrate(f(x) * self.density(x), x, low, high, self.region)
        return found.replace(sympy.Integral, _over_x)

    def _when(self, value: sympy.Expr, condition: sympy.Basic) -> sympy.Expr:
        known = decide(sympy.S(condition), self.region)
        return sympy.Piecewise((value, condition if known is None else known), (0, True))


def _over_x(body: sympy.Expr, *limits: Any) -> sympy.Expr:
    """Evaluate the tail integrals that a factor 1/x leaves: c·e^(−ax)/x^p, and rational ones."""
    x, low, high = limits[0]
    if len(limits) > 1 or high is not sympy.oo or low == 0:
        return sympy.Integral(body, *limits)
    if body.free_symbols == {x} and body.is_rational_function(x):
        found = antiderivative(sympy.apart(body, x), x)
        if found is not None:
            return limit(found, x, sympy.oo) - found.subs(x, low)
    total = sympy.S.Zero
    for term in sympy.Add.make_args(sympy.expand(body, power_exp=False)):
        weight, shape = term.as_independent(x, as_Add=False)
        order = -sympy.powsimp(shape).as_powers_dict()[x]
        top = sympy.powsimp(shape * x**order)
        if isinstance(top, sympy.exp) and not (rate := -top.args[0].diff(x)).has(x) and order != 0:
            total += weight * top.subs(x, 0) * low ** (1 - order) * sympy.expint(order, rate * low)
        else:
            total += integrate(term, x, low, high)
    return sympy.Integral(body, *limits) if total.has(sympy.Integral, sympy.oo) else total


@dataclass(frozen=True)
class IsIntegral(Obligation):
    """The step's value is an integral from 0 to the variable: it starts at 0, with this slope."""

    variable: sympy.Symbol
    slope: sympy.Expr

    def discharge(self, step: Step, before: Scope) -> Verdict:
        value, u = before.resolve(step.rhs), self.variable
        start = value.subs(u, 0).replace(sympy.Integral, _unless_empty)
        if start.has(sympy.nan, sympy.zoo):
            start = limit(value, u, 0, before.region)
        x = sympy.Dummy(u.name, positive=True)
        found = sympy.Tuple(value.subs(u, x).diff(x), start)
        wanted = sympy.Tuple(before.resolve(self.slope).subs(u, x), 0)
        return judge(found, wanted, before.region)


def _unless_empty(body: sympy.Expr, *limits: Any) -> sympy.Expr:
    return sympy.S.Zero if limits[-1][1] == limits[-1][2] else sympy.Integral(body, *limits)


class ResponseTime:
    """The mean response time T(u) of a job of size `u`, as the derivation `d` has found it."""

    value: sympy.Expr
    finite: sympy.Basic = sympy.true
    """The condition under which T(u) is finite."""

    def __init__(self, d: TransformDerivation, u: sympy.Symbol, service: Distribution) -> None:
        reserve(d, u)
        self.d, self.u, self.sizes = d, u, Sizes(service, d)

    def slope(self) -> sympy.Expr:
        """The derivative of T(u)."""
        return self.value.diff(self.u)

    def near(self, point: sympy.Expr) -> sympy.Expr:
        """T(u) without the terms that are negligible beside u, as u tends to 0 or to infinity."""
        return self.value

    def result(self, termwise: bool = False) -> Formula:
        return self.d.substitute_distributions(termwise)

    def or_infinite(self, result: Formula) -> Formula:
        """Extend the derivation's result by the case in which T(u) is infinite."""
        if self.finite is sympy.true:
            return result
        last = self.d.steps[-1]
        reason = "If a moment of the model is infinite, so is every job's mean wait."
        self.d.premise(last.lhs, sympy.Piecewise((last.rhs, self.finite), (sympy.oo, True)), reason)
        return self.d.result()


class BySize(Solver):
    """A subclass derives the `response` time, and the measures by size follow from it."""

    rank = Rank.DISCIPLINE
    offers = having(Trait.OF_SIZE)

    def response(self, title: str, size: Any = None) -> ResponseTime:
        raise NotImplementedError

    def served(self, d: Derivation, u: sympy.Symbol) -> sympy.Expr:
        """The mean service that a job of size u receives."""
        return u

    def entering(self, d: Derivation) -> sympy.Expr:
        """The rate at which jobs start their service."""
        return d.recall(self.ask(self.model, "throughput"))

    def mean_sojourn_of_size(self, size: Any) -> Formula:
        job = self.response("Mean sojourn time of a job of known size", finite_size(size))
        return at_argument(job.result(), job.u, size)

    def mean_wait_of_size(self, size: Any) -> Formula:
        job = self.response("Mean wait of a job of known size", finite_size(size))
        d, u = job.d, job.u
        reason = "The wait is the response time minus the job's own service."
        d.premise(function("E[W | S = #]")(u), RESPONSE(u) - self.served(d, u), reason)
        return at_argument(job.result(), u, size)

    def mean_slowdown_of_size(self, size: Any) -> Formula:
        if (point := exact(size, "the size")) in (0, sympy.oo):
            return self._slowdown_limit(point)
        job = self.response("Mean slowdown of a job of known size", size)
        d, u, reason = job.d, job.u, "The slowdown is the response time divided by the size."
        value = sympy.Add(*(d.tidy(term / u) for term in sympy.Add.make_args(job.value)))
        d.derive(function("T(#)/#")(u, u), value, reason, Equal(RIGHT, RESPONSE(u) / u))
        return at_argument(job.result(), u, size)

    def attained_service_density(self, size: Any) -> Formula:
        job = self.response(DENSITY_TITLE, finite_size(size))
        d, u, rate = job.d, job.u, self.entering(job.d)
        d.define(TAIL(u), job.sizes.tail(u), "The fraction of jobs that attain this service.")
        reason = (
            "Little's law for a thin slice of attained service: the rate at which jobs enter it, "
            "times the time that they need to cross it."
        )
        if self.model.discipline in (*IN_ORDER, "SPT"):
            d.premise(DENSITY(u), rate * TAIL(u), reason)
        else:
            stated = d.premise(
                DENSITY(u), rate * TAIL(u) * sympy.Derivative(RESPONSE(u), u), reason
            )
            slope = sympy.Add(*map(d.tidy, sympy.Add.make_args(job.slope())))
            check = Equal(RIGHT, stated.rhs, job.sizes.off_atoms(u))
            d.derive(DENSITY(u), rate * TAIL(u) * slope, "Differentiate.", check)
        return at_argument(job.result(), u, size)

    def _slowdown_limit(self, point: sympy.Expr) -> Formula:
        job = self.response(f"Slowdown of very {'large' if point else 'small'} jobs")
        d, u = job.d, job.u
        label = name(f"lim_{{{u} -> {'oo' if point else 0}}} T({u})/{u}")
        if job.finite is sympy.false:
            d.premise(label, sympy.oo, "Every job waits infinitely long on average.")
            return d.result()
        near = job.near(point)
        value = limit(d.resolve(near) / u, u, point, relations(d.conditions))
        if value.is_infinite:
            d.premise(label, sympy.oo, "The wait does not vanish with the size.")
            return job.result()
        shown = d.tidy(limit(near / u, u, point)) if point else value
        reason = "Divide by the size, and take the limit."
        d.derive(label, shown, reason, Tends(near / u, u, point, RIGHT))
        return job.or_infinite(job.result())


def where_finite(value: sympy.Expr) -> sympy.Basic:
    """The condition under which all the moments in a mean are finite."""
    if value is sympy.oo:
        return sympy.false
    cases = (case.args for case in value.atoms(sympy.Piecewise))
    return sympy.And(*(case[0].cond for case in cases if case[-1].expr is sympy.oo))


def finite_size(size: Any) -> Any:
    if exact(size, "the size") is sympy.oo:
        raise ModelError("The size must be finite. For the limit, use mean_slowdown(size=qsym.oo).")
    return size


def _begin(title: str, model: QueueModel) -> ResponseTime:
    d = TransformDerivation(title, model.conditions, model.distributions)
    return ResponseTime(d, d.symbol("u", nonnegative=True), model.service)


def _state(job: ResponseTime, value: sympy.Expr, reason: str) -> ResponseTime:
    """State T(u) in terms of the overall means, and substitute them."""
    job.d.premise(RESPONSE(job.u), value, reason)
    job.finite = where_finite(value_of(conclude_by_terms(job.d, "Substitute it.")))
    job.value = job.d.steps[-1].rhs
    return job


class BlindToSize(BySize):
    """Any queue whose order of service neither preempts nor looks at sizes."""

    disciplines = (*IN_ORDER, *SHARING, *BY_SIZE)
    extras = EXTRAS

    @classmethod
    def accepts(cls, model: QueueModel) -> bool:
        return model.discipline in IN_ORDER or nobody_waits(model)

    def response(self, title: str, size: Any = None) -> ResponseTime:
        job = _begin(title, self.model)
        wait = job.d.recall(self.ask(self.model, "mean_wait"))
        reason = "The wait does not depend on the job's own size."
        if self.model.patience:
            reason += " Only those who do not abandon are served."
        return _state(job, wait + self.served(job.d, job.u), reason)

    def served(self, d: Derivation, u: sympy.Symbol) -> sympy.Expr:
        if self.model.patience is None:
            return u
        stay, wait = (d.recall(self.ask(self.model, m)) for m in ("mean_sojourn", "mean_wait"))
        return u * (stay - wait) / moment_of(self.model.service)

    def attained_service_density(self, size: Any) -> Formula:
        if self.model.patience:
            raise NoClosedForm("qsym has no method for attained_service_density with patience.")
        return super().attained_service_density(size)

    def mean_slowdown(self) -> Formula:
        job = self.response("Mean slowdown")
        job.sizes.need_no_zero()
        wait, reciprocal = job.value.subs(job.u, 0), job.sizes.mean_reciprocal()
        reason = "The mean of the reciprocal size."
        if reciprocal is sympy.oo:
            reason = "The density does not vanish at 0, so the mean reciprocal size is infinite."
        inverse = job.d.premise(job.d.symbol("E[1/S]"), reciprocal, reason).lhs
        value = job.value.diff(job.u) + wait * inverse
        job.d.premise(MEAN_SLOWDOWN, value, "Divide by the size, and average.")
        return conclude_by_terms(job.d, "Substitute it.")


class Proportional(BySize):
    """A symmetric queue with several servers or with limits."""

    disciplines = ("PS", "LCFS-PR")

    @classmethod
    def accepts(cls, model: QueueModel) -> bool:
        return is_symmetric(model) and not is_poisson_single(model)

    def response(self, title: str, size: Any = None) -> ResponseTime:
        job = _begin(title, self.model)
        stay = job.d.recall(self.ask(self.model, "mean_sojourn"))
        reason = (
            "By Kelly's theorem on symmetric queues, the response time is proportional to size."
        )
        return _state(job, job.u * stay / moment_of(self.model.service), reason)

    def mean_slowdown(self) -> Formula:
        job = self.response("Mean slowdown")
        job.d.premise(MEAN_SLOWDOWN, RESPONSE(1), "The slowdown is the same for every size.")
        return conclude_by_terms(job.d, "Substitute it.")
