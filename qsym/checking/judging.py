"""The verdict on one relation between two expressions in the model's parameters.

`algebra.identity.compare` checks qsym's own steps, which are expected to hold. A claim may be wrong
in one corner only, so the search here is wider, and it looks for a simple counterexample.
"""

import re
import time
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import mpmath
import sympy
from sympy.core.function import AppliedUndef

from qsym.algebra.identity import order, proves
from qsym.algebra.precise import SIGNS
from qsym.algebra.region import flatten
from qsym.algebra.special import Special
from qsym.algebra.text import text
from qsym.algebra.unknowns import UnknownDistribution
from qsym.checking.clock import Clock
from qsym.checking.sums import convergence, summed
from qsym.checking.trials import (
    CONSTANT,
    ERRATIC,
    TrialPoint,
    boundaries,
    corners,
    trials,
    turning_points,
)
from qsym.errors import ModelError, QsymError
from qsym.formula import Verdict

DIGITS, DIGITS_OF_INTEGRALS = 40, 20
MIN_POINTS = 8
_LARGE = 40
_SECONDS_FOR_MORE_POINTS = 1.0
FAILURES = (QsymError, ArithmeticError, TypeError, ValueError, RecursionError, NotImplementedError)
"""What SymPy and the evaluator raise for an expression that has no value at a point."""

_FIRST = [("generic", 1), ("generic", 2)]
_MANY = [(("generic", "edge", "simple")[k % 3], k) for k in range(27)]
_SIMPLE = [("simple", k // 8) for k in range(24)]


@dataclass
class Proposition:
    """The statement that ``left sign right`` holds throughout the region, and the search so far."""

    left: sympy.Expr
    sign: str
    right: sympy.Expr
    region: tuple[sympy.Basic, ...] = ()
    generals: Mapping[str, UnknownDistribution] = field(default_factory=dict)
    agreed: int = 0
    obstacle: QsymError | None = None
    is_empty: bool = False
    """Whether a completed search found no point in the region."""

    def __post_init__(self) -> None:
        self.region = flatten(self.region)
        self.whole = sympy.Tuple(self.left, self.right)
        infinite = any(s.has(sympy.oo) for s in self.whole.atoms(sympy.Sum))
        self.is_costly = infinite or self.whole.has(sympy.Integral)
        self.digits = DIGITS_OF_INTEGRALS if self.is_costly else DIGITS

    @property
    def is_numeric(self) -> bool:
        return not self.whole.free_symbols and not self.whole.has(AppliedUndef)

    def trials(self, plan: Any, seed: int = 0, case: Any = sympy.true) -> Iterator[TrialPoint]:
        return trials(self.whole, (*self.region, case), self.generals, plan, seed)

    def counterexample(self, candidates: Iterable[TrialPoint]) -> Verdict | None:
        met = 0
        for trial in candidates:
            met += 1
            try:
                values = tuple(trial.value(side, self.digits) for side in self.whole)
            except FAILURES as error:
                self.obstacle = error if isinstance(error, QsymError) else self.obstacle
                continue
            found = order(values[0], values[1], self.digits)
            if found == 0 and self._is_elementary and (self.sign != "=" or not self.agreed):
                found = self._sign_of_difference(trial)
            elif found == 0 and self.sign in ("<", ">", "!=") and not self._is_tie(trial):
                continue
            if found not in SIGNS[self.sign] and (found, self.sign) != (None, "!="):
                return Verdict("refuted", trial.witness(self.whole), values=values)
            self.agreed += 1
        self.is_empty = not met
        return None

    @property
    def _is_elementary(self) -> bool:
        return not self.is_costly and not self.whole.has(Special, sympy.Derivative, sympy.oo)

    def _is_tie(self, trial: TrialPoint) -> bool:
        """Whether two sides that agree in all the digits compared are exactly equal."""
        try:
            return self.is_numeric or trial.exact(self.left - self.right) == 0
        except FAILURES:
            return False

    def _sign_of_difference(self, trial: TrialPoint) -> int:
        """The sign of left − right, which shows a difference beyond the digits compared."""
        try:
            return int(mpmath.sign(trial.value(self.left - self.right, 3).real))
        except FAILURES:
            return 0

    def is_proved(self) -> bool:
        """Whether there is a proof. A case such as ρ = 1 on one side is the other's limit."""
        region = self.region
        for side, other in (self.whole, self.whole[::-1]):
            points = (t for t in side.atoms(sympy.Eq, sympy.Ne) if not (t.lhs - t.rhs).is_integer)
            if not other.has(sympy.Piecewise):
                region += tuple(sympy.Ne(*test.args, evaluate=False) for test in points)
        try:
            if proves(self.left, self.right, region, self.sign):
                return True
            closed = summed(self.whole, region)
            return closed != self.whole and proves(closed[0], closed[1], region, self.sign)
        except FAILURES:
            return False

    def closed(self) -> "Proposition":
        try:
            left, right = summed(self.whole, self.region)
        except FAILURES:
            return self
        return Proposition(left, self.sign, right, self.region, self.generals)

    def everywhere(self) -> Iterator[TrialPoint]:
        enough = time.thread_time() + _SECONDS_FOR_MORE_POINTS
        yield from self.trials(_MANY[:MIN_POINTS], 100)
        yield from self.at_boundaries()
        yield from self._far_out()
        if self.sign != "=" and not self.is_costly:
            for trial in self.trials(_FIRST, 600):
                yield from turning_points(self.left - self.right, self.region, trial)
        for trial in self.trials(_MANY[MIN_POINTS:], 200):
            if self.agreed >= MIN_POINTS and time.thread_time() > enough:
                return
            yield trial

    def _far_out(self) -> Iterator[TrialPoint]:
        """Extreme distributions, large counts, and corners, where alone L < 10⁹ fails."""
        if self.is_costly:
            return
        if self.generals:
            yield from self.trials([("simple", CONSTANT), ("simple", ERRATIC)], 500)
        cases = [x > _LARGE for x in sympy.ordered(self.whole.free_symbols) if x.is_integer]
        if self.sign == "!=":
            cases.append(sympy.Eq(self.left, self.right, evaluate=False))
        elif self.sign != "=" or self.whole.has(sympy.floor, sympy.ceiling):
            cases += corners(self.whole, self.region)
        for case in cases:
            yield from self.trials(_FIRST[:1], 500, case)

    def at_boundaries(self) -> Iterator[TrialPoint]:
        for case in boundaries(self.whole):
            yield from self.trials([("generic", 1)], 300, case)


def judge(proposition: Proposition, clock: Clock, simplest: bool = True) -> Verdict:
    """Look briefly for a counterexample, then for a proof, and then try many points.

    The conditions under which a series or an integral converges are added to the region.
    """
    if needed := clock.within(0.2, lambda: convergence(proposition.whole, proposition.region)):
        proposition.region += needed
        verdict = judge(proposition, clock, simplest)
        what = "series" if proposition.whole.has(sympy.Sum) else "integral"
        hint = f"The {what} converges only for {' and '.join(map(text, needed))}."
        return replace(verdict, hint=hint) if verdict or proposition.is_empty else verdict
    has_equalities = proposition.whole.has(sympy.Eq, sympy.Ne)
    if proposition.is_costly and not has_equalities and clock.within(0.2, proposition.is_proved):
        return Verdict("proved")
    plan = _FIRST[: 1 if proposition.is_numeric else None]
    refuted = clock.within(0.4, lambda: proposition.counterexample(proposition.trials(plan)))
    if refuted is None and proposition.is_empty:
        return Verdict("undecided", hint="No values were found that meet all the conditions.")
    if refuted is None:
        proved = clock.within(0.4, proposition.is_proved)
        if proved and has_equalities:
            refuted = clock.within(
                0.5, lambda: proposition.counterexample(proposition.at_boundaries())
            )
        elif not proved and not proposition.is_numeric:
            refuted = clock.within(
                0.6, lambda: proposition.counterexample(proposition.everywhere())
            )
        has_values = proposition.agreed or not isinstance(proposition.obstacle, ModelError)
        if proved and refuted is None and has_values:
            return Verdict("proved")
    if refuted is not None:
        simple = clock.within(0.3, lambda: _simplest(proposition)) if simplest else None
        return refuted if simple is None else simple
    if proposition.agreed >= (1 if proposition.is_numeric else MIN_POINTS):
        return Verdict("agrees")
    closed = clock.within(0.5, proposition.closed)
    if closed is not None and closed.whole != proposition.whole:
        return judge(closed, clock, simplest)
    return Verdict("undecided", hint=_why_not(proposition))


def _simplest(proposition: Proposition) -> Verdict | None:
    if proposition.is_numeric:
        return None
    found = {(t.variant, *t.point.values()): t for t in proposition.trials(_SIMPLE, 400)}
    return proposition.counterexample(sorted(found.values(), key=lambda t: (t.variant, t.size)))


def _why_not(proposition: Proposition) -> str:
    if proposition.obstacle:
        return f"It could not be evaluated at enough points: {proposition.obstacle}"
    if proposition.agreed:
        count = proposition.agreed
        return f"It holds at the {count} points that there was time for, which is too few."
    return "There is no proof, and no point inside the conditions was evaluated in time."


def judge_decimal(
    printed: sympy.Rational, unit: sympy.Rational, exact: Proposition, clock: Clock
) -> Verdict:
    """Judge a printed decimal, which is right if it is the value rounded.

    `exact` states that the two are equal, and `unit` is that of the last digit. An error in that
    digit gets a hint of its own.
    """
    verdict = judge(exact, clock)
    if verdict.status != "refuted" or verdict.values is None or not exact.is_numeric:
        return verdict
    value = verdict.values[exact.left == printed]
    if not mpmath.isfinite(value) or value.imag:
        return verdict
    units = abs(verdict.values[0] - verdict.values[1]) * unit.q / unit.p
    units = round(float(units), 12) if units < 1e9 else 1e9
    digits = len(str(abs(int(printed / unit))))
    shown = f"The value is {mpmath.nstr(value, digits + 3)}"
    if units <= 0.5:
        return Verdict("agrees", hint=f"Right to the digits shown. {shown}.")
    cut_off = abs(value) > abs(float(printed))
    if units < 1 and digits >= 3 - cut_off:
        return Verdict("agrees", hint=f"Off by one in the last digit. {shown}.")
    tens = (round(abs(float(x)) / float(unit)) // 10 for x in (printed, value))
    only_last = units < 1.5 or units < 10 and len(set(tens)) == 1
    slip = "The last digit is wrong. " if digits > 1 and only_last else ""
    return replace(verdict, hint=f"{slip}{shown}.")


def unless_rounded(verdict: Verdict, claim: str) -> Verdict:
    """Turn a refutation into "undecided" if rounding, as in 0.333/2 for 1/6, explains it."""
    digits = (re.sub(r"\D", "", x).lstrip("0") for x in re.findall(r"\d*\.\d+", claim))
    slack = sum(0.5 / int(x) for x in digits if 3 <= len(x) <= 15)
    if not slack or verdict.status != "refuted" or verdict.values is None:
        return verdict
    left, right = verdict.values
    if not abs(left - right) <= slack * abs(right) < mpmath.inf:
        return verdict
    values = " and ".join(mpmath.nstr(v, 8) for v in verdict.values)
    return Verdict(
        "undecided", hint=f"The sides are {values}: the rounding of its decimals may explain that."
    )
