"""How the steps of a user's derivation are checked. None of them takes the step itself as given."""

from dataclasses import dataclass, replace
from typing import Any

import sympy

from qsym.algebra.conditions import relations
from qsym.algebra.identity import compare
from qsym.algebra.inversion import laplace
from qsym.algebra.names import function
from qsym.algebra.rational import fraction
from qsym.algebra.region import decide
from qsym.algebra.series import NotAnalytic, limit, series
from qsym.algebra.text import text
from qsym.algebra.unknowns import carry_out, derivative_at, unknown_distribution_of
from qsym.checking import check
from qsym.errors import QsymError
from qsym.formula import Formula, Obligation, Scope, Step, Verdict
from qsym.formula.obligations import judge
from qsym.formula.verdict import verdict_of, weakest
from qsym.worksheet.system import (
    MAX_UNKNOWNS,
    Contradiction,
    Solution,
    System,
    abbreviations_in,
    equations_of,
)
from qsym.worksheet.unknowns import Unknowns, index_range, listed, with_argument

_OFFSETS = (0, 1, 2, 3, 4, 5, 8, 13)
"""Where in its range a claim about a sequence is tried, if it has no proof."""
_FAR = sympy.Integer(10**9)


@dataclass(frozen=True)
class Stated(Obligation):
    """Base of the checks that know a derivation's unknowns."""

    unknowns: Unknowns
    checks_relation = True

    def judge(self, left: Any, right: Any, region: Any, relation: str = "=") -> Verdict:
        """Compare two sides, in which what is still unknown may have any value."""
        whole = sympy.Tuple(left, right, *region, *self.unknowns.region)
        free = {x: sympy.Symbol(text(x), real=True) for x in self.unknowns.within(whole) if x.args}
        left, right, *region = whole.xreplace(free)
        verdict = judge(left, right, region, relation)
        if verdict.status == "refuted":
            small = verdict_of(compare(left, right, region, relation, ("simple",) * 3))
            return small if small.status == "refuted" else verdict
        # Sample points are moderate and positive, but an inequality tends to fail far from them.
        is_sampled = verdict.status == "agrees" and relation != "="
        for x in sympy.ordered((left - right).free_symbols) if is_sampled else ():
            for far in (-_FAR, 1 / _FAR, _FAR) if not x.is_integer else (sympy.S(100),):
                if sympy.check_assumptions(far, x) is False:
                    continue
                a, b, *inside = sympy.Tuple(left, right, *region).xreplace({x: far})
                if all(decide(c) is not False for c in inside):
                    there = judge(a, b, inside, relation)
                    if there.status == "refuted":
                        return replace(there, witness={x: far, **(there.witness or {})})
        return verdict


def given(steps: Any, claims: bool = True) -> list[tuple[int, Step]]:
    """The numbered steps that a solution starts from: all but the solutions themselves."""
    skipped = (SolvesAll, Restated) if claims else (SolvesAll, Restated, Implied)
    return [
        (i, s)
        for i, s in enumerate(steps, 1)
        if not any(isinstance(x, skipped) for x in s.obligations)
    ]


@dataclass(frozen=True)
class Implied(Stated):
    """The step holds for every solution of the equations before it."""

    def discharge(self, step: Step, before: Scope) -> Verdict:
        verdict, n = self._verdict(step, before), self.unknowns.index(step.lhs, step.rhs)
        if verdict or n is None:
            return verdict
        low, high = index_range(step.when, n)
        if not (low.is_Integer and (high.is_Integer or high is sympy.oo)):
            return Verdict("undecided", hint=f"The range of {n} must be given in numbers.")
        ends = (end for s in (*before.steps, step) for end in index_range(s.when, n))
        near = {
            end + k for end in ends if end.is_Integer and end < MAX_UNKNOWNS // 4 for k in (0, 1)
        }
        tried = sorted(k for k in near | {low + k for k in _OFFSETS} if low <= k <= high)
        verdicts = [Verdict("proved" if len(tried) == high - low + 1 else "agrees")]
        for k in tried:
            left, right = (self.unknowns.at_index(side, n, k) for side in (step.lhs, step.rhs))
            one = self._verdict(replace(step, lhs=left, rhs=right, when=sympy.true), before)
            if one.status == "refuted":
                witness = {n: sympy.S(k), **(one.witness or {})}
                return replace(one, witness=witness, hint=f"It fails for {n} = {k}. {one.hint}")
            verdicts.append(one)
        return weakest(verdicts)

    def _verdict(self, step: Step, before: Scope) -> Verdict:
        try:
            system = System(given(before.steps), self.unknowns, before.region, (step.lhs, step.rhs))
        except Contradiction as error:
            return Verdict("undecided", hint=str(error))
        found = system.solution
        left, right = found(step.lhs), found(step.rhs)
        valid = (s for s in system.inequalities if s.when in (step.when, sympy.true))
        stated = (sympy.Rel(found(s.lhs), found(s.rhs), s.relation) for s in valid)
        region = (*before.region, *(x for x in stated if self.unknowns.within(x)), step.when)
        verdict = self.judge(left, right, region, step.relation)
        if verdict and (doubt := _doubt(system, step, before)):
            return Verdict("undecided", hint=f"{doubt} State a condition with assume.")
        if verdict.status != "refuted":
            return verdict
        free = self.unknowns.within(left - right)
        bounded = any(self.unknowns.varying(s.lhs - s.rhs) for s in system.inequalities)
        if free and (bounded or not system.is_complete):
            return Verdict("undecided", hint=f"The equations were not solved for {listed(free)}.")
        if free:
            return replace(verdict, hint=f"The equations before it leave {listed(free)} free.")
        return replace(
            verdict, hint=_slip(step, left, found, before) if step.relation == "=" else ""
        )


def _doubt(system: System, step: Step, before: Scope) -> str:
    """What the solution took for granted, and no earlier step has said."""
    if system.solution.by_sign and not any(map(chose_by_sign, before.steps)):
        return "The equations also have a negative root."
    needs = relations(system.provisos(step.lhs - step.rhs))
    missing = [c for c in needs if c not in before.region and not decide(c, before.region)]
    return f"It needs {listed(missing)}." if missing else ""


def chose_by_sign(step: Step) -> bool:
    return any(isinstance(x, SolvesAll) and x.solution.by_sign for x in step.obligations)


def _slip(step: Step, truth: sympy.Expr, found: Solution, before: Scope) -> str:
    """The likely slip in a right side, and what the left side really is."""
    claim = step.rhs.xreplace({x: found(x) for x in found.unknowns.within(step.rhs)})
    try:
        notation = {x.name: meaning for x, meaning in found.abbreviations.items() if claim.has(x)}
        hint = check(claim, Formula(truth, before.region), notation=notation).hint or ""
    except QsymError:
        hint = ""
    hint = "" if "notation=" in hint else hint.replace("with given", "with assume")
    value = f"The equations give {text(step.lhs)} = {text(found.shortest(truth))}."
    return " ".join(filter(None, [hint, value if found.unknowns.within(step.lhs) else ""]))


@dataclass(frozen=True)
class SolvesAll(Stated):
    """A solution satisfies every earlier equation when it is substituted, and gives the step."""

    solution: Solution

    def discharge(self, step: Step, before: Scope) -> Verdict:
        found = self.solution
        pairs = [(found(step.lhs), found(step.rhs))]
        open_ = self.unknowns.within(sympy.Tuple(*found.unsolved))
        for expr, _ in equations_of(given(before.steps, claims=False), found, (step.lhs,)):
            if not self.unknowns.within(residual := found(expr)) & open_:
                pairs.append((residual, 0))
        for part in found.values:
            if point := found.in_closed_form(part):
                slope = point.body.xreplace(found.values).diff(point.x, point.order)
                try:
                    pairs.append((found(part), limit(slope, point.x, point.at, before.region)))
                except NotAnalytic as error:
                    return Verdict("undecided", hint=str(error))
        return weakest(self.judge(left, right, before.region) for left, right in pairs)


@dataclass(frozen=True)
class Restated(Implied):
    """The step shows an equation that the elimination passes through, and adds nothing to it."""


@dataclass(frozen=True)
class SumsEquations(Stated):
    """The coefficient of z^n in the step is the balance equation for n, or 0 outside its range.

    For rates that are polynomials in n, enough coefficients prove it for all.
    """

    equation: sympy.Expr
    n: sympy.Symbol
    start: int
    z: sympy.Symbol

    def discharge(self, step: Step, before: Scope) -> Verdict:
        unknowns, z = self.unknowns, self.z
        shifts = [
            abs(i - self.n) for i in unknowns.subscripts(self.equation) if (i - self.n).is_Integer
        ]
        degree = max(
            (x.derivative_count for x in (step.lhs - step.rhs).atoms(sympy.Derivative)), default=0
        )
        last = self.start + 2 * max(shifts, default=1) + degree + 1

        def polynomial(call: sympy.Expr) -> sympy.Expr:
            if general := unknown_distribution_of(call):
                return sympy.Add(*(general.function("pmf")(k) * z**k for k in range(2 * last)))
            t = next(t for t in unknowns.transforms if t.image.func == call.func)
            terms = (
                t.original.func(*with_argument(call, t.place, k).args) for k in range(2 * last)
            )
            return sympy.Add(*(term * z**k for k, term in enumerate(terms)))

        meanings = abbreviations_in(before.steps)
        claimed = (step.lhs - step.rhs).replace(
            lambda x: (
                x.is_Function
                and z in x.args
                and (x.func in unknowns.functions or unknown_distribution_of(x))
            ),
            polynomial,
        )
        wanted = sympy.Add(
            *(
                unknowns.at_index(self.equation, self.n, k) * z**k
                for k in range(self.start, last + 1)
            )
        )
        rest = carry_out(claimed - wanted).xreplace(meanings)
        terms = series(rest.xreplace({x: sympy.Dummy() for x in unknowns.within(rest)}), z, 0, last)
        verdict = weakest(
            self.judge(terms[k], 0, before.region) for k in range(min(terms.start, 0), last + 1)
        )
        plain = all(
            x.has(*unknowns.functions) and not x.has(sympy.Sum)
            for x in sympy.Add.make_args(self.equation.expand())
        )
        return verdict if plain else weakest([verdict, Verdict("agrees")])


@dataclass(frozen=True)
class TransformsEquation(Stated):
    """The step is the Laplace transform of a linear equation if that is so for each exponential."""

    equation: sympy.Expr
    t: sympy.Symbol
    s: sympy.Symbol

    def discharge(self, step: Step, before: Scope) -> Verdict:
        both = sympy.Tuple(self.equation, step.lhs - step.rhs).xreplace(
            abbreviations_in(before.steps)
        )
        decay = sympy.Dummy("a", positive=True)
        for i, x in enumerate(t for t in self.unknowns.transforms if t.new == self.s):
            size = function(f"c{i}(#)")(sympy.Add(*x.original.args) - x.old)
            both = both.replace(
                x.original.func, sympy.Lambda(x.original.args, size * sympy.exp(-decay * x.old))
            )
            both = both.replace(x.image.func, sympy.Lambda(x.image.args, size / (x.new + decay)))
        equation, claimed = carry_out(both)
        return self.judge(
            claimed, laplace(equation.expand(), self.t, self.s, before.region), before.region
        )


@dataclass(frozen=True)
class Vanishes(Stated):
    """The step says that a transform's numerator is 0 at a zero of its denominator, which lies
    in the closed unit disc (or in the right half-plane), where the transform is finite.
    """

    transform: sympy.Expr
    x: sympy.Symbol
    zero: sympy.Expr
    order: int
    in_disc: bool

    def discharge(self, step: Step, before: Scope) -> Verdict:
        x, zero, (top, bottom) = self.x, self.zero, self.transform.as_numer_denom()
        real, imaginary = zero.as_real_imag() if zero.has(sympy.I) else (zero, 0)
        margin = 1 - real**2 - imaginary**2 if self.in_disc else real
        claimed = (step.lhs - step.rhs).xreplace(abbreviations_in(before.steps))
        wanted = derivative_at(fraction(top / bottom)[0], x, self.order, zero)
        pairs = [(derivative_at(bottom, x, k, zero), 0) for k in range(self.order + 1)]
        verdicts = [self.judge(*pair, before.region) for pair in [*pairs, (claimed, wanted)]]
        return weakest([*verdicts, self.judge(margin, 0, before.region, ">=")])
