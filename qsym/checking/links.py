"""The verdict on one link of a statement, ``left sign right``, in the claim's own notation."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import mpmath
import sympy

from qsym.algebra.region import decide
from qsym.algebra.substitution import substitute
from qsym.checking import hints
from qsym.checking.assumptions import left_out, support, with_constant
from qsym.checking.clock import Clock
from qsym.checking.expressions import replaced, said, shown
from qsym.checking.glossary import Glossary, NeedsNumbers
from qsym.checking.judging import FAILURES, Proposition, judge, judge_decimal
from qsym.checking.sanity import failed_sanity
from qsym.checking.sources import OtherResults, other_results, variables_of
from qsym.errors import NoClosedForm, NoConvergence, TooLarge
from qsym.formula import Formula, Verdict, parameters_of
from qsym.formula.verdict import joined, weakest, with_remark
from qsym.reading import Statement

MAX_INDEX = 60
_SAMPLED_INDICES = 5
_SHARE_OF_A_HINT = 0.2
_CASES = (sympy.Piecewise, sympy.Min, sympy.Max, sympy.floor)
_BOUNDS = {"upper bound": ("<=", "<"), "lower bound": (">=", ">")}
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}


@dataclass(frozen=True)
class Link:
    left: Any
    sign: str
    right: Any
    conditions: tuple[sympy.Basic, ...] = ()
    last_places: tuple[Any, ...] = (None, None)
    result: Formula | None = None
    """The result that the right side stands for, if it does."""
    fixed: tuple[tuple[sympy.Symbol, sympy.Expr], ...] = ()
    """The indices that were given numbers."""
    is_converse: bool = False
    """Whether it is the line before a ⇔, which must follow from the line after it."""

    def mirrored(self) -> "Link":
        sign, places = _MIRRORED.get(self.sign, self.sign), self.last_places[::-1]
        return replace(self, left=self.right, sign=sign, right=self.left, last_places=places)

    def at(self, index: sympy.Symbol, number: int) -> "Link":
        parts = sympy.Tuple(self.left, self.right, *self.conditions)
        left, right, *conditions = replaced(parts, {index: sympy.Integer(number)})
        fixed = (*self.fixed, (index, sympy.Integer(number)))
        return replace(self, left=left, right=right, conditions=tuple(conditions), fixed=fixed)


def links_of(
    line: Statement, conditions: tuple[sympy.Basic, ...], label: Any, result: Formula | None
) -> Iterator[Link]:
    """The links of a chain. The side that is the result's `label` is put on the right."""
    for i, sign in enumerate(line.signs):
        link = Link(line.sides[i], sign, line.sides[i + 1], conditions, line.last_places[i : i + 2])
        link = link.mirrored() if link.left == label else link
        yield replace(link, result=result) if link.right == label else link


def with_hint(verdict: Verdict, *sentences: str | None) -> Verdict:
    return replace(verdict, hint=joined((*sentences, verdict.hint)) or None)


def overall(verdicts: Iterable[Verdict]) -> Verdict:
    """The weakest verdict, with the remarks of those that pass, or a doubt before a refutation."""
    seen: list[Verdict] = []
    for verdict in verdicts:
        if verdict.status == "refuted":
            doubt = next((earlier.hint for earlier in seen if not earlier), None)
            return with_hint(replace(verdict, hint=doubt), verdict.hint)
        seen.append(verdict)
    worst = weakest(seen)
    remarks = dict.fromkeys(verdict.hint for verdict in seen)
    return with_hint(Verdict(worst.status), *remarks) if worst else worst


def _gives_a_value(condition: Any) -> bool:
    return isinstance(condition, sympy.Eq) and condition.lhs.is_Symbol and condition.rhs.is_number


class Examiner:
    """Judges links with one glossary and one time limit."""

    def __init__(self, glossary: Glossary, clock: Clock) -> None:
        self.glossary, self.clock = glossary, clock
        self.ranges: list[sympy.Basic] = []
        """The ranges that were assumed because a result is 0 outside them."""

    def verdict(self, link: Link) -> Verdict:
        if isinstance(link.left, sympy.MatrixBase) or isinstance(link.right, sympy.MatrixBase):
            return self._matrices(link)
        unknown = self.glossary.unknown(sympy.Tuple(link.left, link.right, *link.conditions))
        try:
            proposition = self.clock.within(0.6, lambda: self._proposition(link))
        except NeedsNumbers as need:
            if unknown:
                return self._asked(link, None, unknown)
            return self._case_by_case(link, need.call)
        except (NoClosedForm, NoConvergence, TooLarge) as error:
            return Verdict("undecided", hint=str(error))
        if proposition is None:
            return Verdict("undecided", hint="The results that it names take too long to derive.")
        if sympy.false in proposition.region:
            hint = "Its conditions and the model's cannot all hold."
            return Verdict("proved") if link.fixed else Verdict("undecided", hint=hint)
        if unknown:
            return self._asked(link, proposition, unknown)
        known = len(proposition.region)
        verdict = self._judged(link, proposition)
        if not link.fixed:
            self.glossary.region += proposition.region[known:]
        if verdict and (skipped := left_out(link.conditions, proposition.region)):
            where = f"{shown(skipped[0])} = {skipped[1]}"
            hint = f"It holds except at {where}, where a result that it names is not defined."
            return Verdict("undecided", hint=hint)
        sides = sympy.Tuple(link.left, link.right)
        if sides.has(sympy.Derivative) and (
            doubt := self._quietly(hints.ignored_jumps, self.glossary, sides)
        ):
            return with_hint(verdict or Verdict("undecided"), doubt)
        return (
            self._explained(verdict, link, proposition) if verdict.status == "refuted" else verdict
        )

    def _explained(self, refuted: Verdict, link: Link, proposition: Proposition) -> Verdict:
        """Add the likely slip; or give "undecided" if the claim may mean something else by ρ."""
        sides = sympy.Tuple(link.left, link.right)
        diagnosis = list(self._diagnosis(link, proposition))
        if hints.OFFERED_LOAD in diagnosis and sides.has(*self.glossary.presumed):
            return Verdict("undecided", hint=hints.OFFERED_LOAD)
        witness = {**dict(link.fixed), **(refuted.witness or {})}
        return with_hint(replace(refuted, witness=witness), *diagnosis)

    def _proposition(self, link: Link) -> Proposition:
        fixed = dict(link.fixed)
        region: list[Any] = []
        stated: set[sympy.Symbol] = set()
        for condition in sorted(link.conditions, key=lambda c: len(c.free_symbols)):
            condition, more = self.glossary.resolve(condition)
            region += [condition.xreplace(fixed), *more]
            stated |= condition.free_symbols
            if decide(condition.xreplace(fixed)) is False:
                return Proposition(sympy.S.Zero, "=", sympy.S.Zero, (sympy.false,))
        sides, more = self.glossary.resolve(sympy.Tuple(link.left, link.right))
        shared = self.glossary.resolve(sympy.Tuple(*self.glossary.region))[0]
        region += [c.xreplace(fixed) for c in (*more, *shared)]
        (left, right), region = with_constant(sides.xreplace(fixed), region)
        if not sympy.Tuple(link.left, link.right).has(*_CASES):
            narrower = [c for c in support(sympy.Tuple(left, right), region) if not c.has(*stated)]
            region += narrower
            self.ranges += narrower
        values = {c.lhs: c.rhs for c in region if _gives_a_value(c)}
        if values:
            region = [c.xreplace(values) for c in region]
            if sympy.false not in region:
                left, right = substitute(left, values), substitute(right, values)
        sign = "=" if link.sign == "~" else link.sign
        return Proposition(left, sign, right, tuple(region), self.glossary.generals)

    def _matrices(self, link: Link) -> Verdict:
        left, right = (
            side if isinstance(side, sympy.MatrixBase) else self.glossary.resolve(side)[0]
            for side in (link.left, link.right)
        )
        if unknown := self.glossary.unknown(sympy.Tuple(left, right)):
            return Verdict("undecided", hint=hints.about_unknown(self.glossary, unknown))
        shapes = [" × ".join(map(str, getattr(side, "shape", (1, 1)))) for side in (left, right)]
        if shapes[0] != shapes[1] or type(left) is not type(right):
            return Verdict("refuted", {}, f"The sides have the shapes {' and '.join(shapes)}.")

        def entry(row: int, column: int) -> Verdict:
            found = self.verdict(replace(link, left=left[row, column], right=right[row, column]))
            return found if found else with_hint(found, f"Row {row + 1}, column {column + 1}.")

        return overall(entry(i, j) for i in range(left.rows) for j in range(left.cols))

    def _case_by_case(self, link: Link, call: sympy.Expr) -> Verdict:
        """Judge a claim about a table at each index, or at the first few if they are unbounded."""
        whole = sympy.Tuple(link.left, link.right, *link.conditions)
        ranges = {
            x: self._range(link, x) for x in sympy.ordered(whole.free_symbols) if x.is_integer
        }
        ended = [x for x, values in ranges.items() if MAX_INDEX not in values]
        index = next(iter([*ended, *(x for x in ranges if call.has(x)), *ranges]), None)
        if index is None:
            return Verdict("undecided", hint=said("{} has values only for whole numbers.", call))
        values = ranges[index] if ended else ranges[index][:_SAMPLED_INDICES]
        verdict = overall(self.verdict(link.at(index, number)) for number in values)
        if not values and not link.fixed:
            return Verdict("undecided", hint=f"No {index} up to {MAX_INDEX} meets the conditions.")
        return replace(verdict, status="agrees") if verdict and not ended else verdict

    def _range(self, link: Link, index: sympy.Symbol) -> list[int]:
        bounds = []
        for condition in (c for c in (*link.conditions, *self.glossary.region) if c.has(index)):
            try:
                bounds.append(self.glossary.resolve(condition)[0])
            except NeedsNumbers:
                continue
        own = [c for c in bounds if c.free_symbols == {index}]
        numbers = range(int(bool(index.is_positive)), MAX_INDEX + 1)
        return [k for k in numbers if all(c.xreplace({index: sympy.Integer(k)}) for c in own)]

    def _asked(self, link: Link, proposition: Proposition | None, unknown: set[Any]) -> Verdict:
        """Ask what the unknown names mean, unless the claim holds whatever they mean."""
        if proposition is not None and self.clock.within(0.3, proposition.is_proved):
            return Verdict("proved")
        guess = None
        if proposition is not None and proposition.sign == "=":
            region = [c for c in proposition.region if not self.glossary.unknown(c)]
            probe = self._quietly(hints.Probe, self.glossary, sympy.S.One, region)
            guess = probe and self._quietly(
                hints.likely_meaning, probe, link.left, link.right, unknown
            )
        asked = hints.about_unknown(self.glossary, unknown)
        return with_hint(Verdict("undecided"), asked, guess)

    def _judged(self, link: Link, proposition: Proposition) -> Verdict:
        for side, unit in zip(proposition.whole, link.last_places, strict=True):
            if unit is not None and proposition.sign == "=" and proposition.is_numeric:
                return judge_decimal(side, unit, proposition, self.clock)
        kind = link.result.kind if link.result else "exact"
        if kind != "exact" and link.sign not in ("=", "~"):
            same_way = link.mirrored().sign in _BOUNDS.get(kind, ())
            return self._against_bound(same_way, kind, proposition)
        verdict = judge(proposition, self.clock)
        if verdict.status == "refuted" and kind != "exact":
            return with_hint(verdict, f"It differs from qsym's {kind}.")
        if verdict and kind in _BOUNDS:
            return with_hint(verdict, f"This is qsym's {kind}, and not the value itself.")
        if verdict.status == "refuted" and link.sign == "~":
            assert verdict.values is not None
            values = " and ".join(mpmath.nstr(v, 6) for v in verdict.values)
            witness = (verdict.witness or {}).items()
            point = ", ".join(f"{shown(x)} = {shown(v)}" for x, v in witness)
            example = f"at {point} the sides are {values}" if point else f"the sides are {values}"
            hint = f"An approximation is not refuted by an error: {example}."
            return Verdict("undecided", hint=hint)
        return verdict

    def _against_bound(self, same_way: bool, kind: str, proposition: Proposition) -> Verdict:
        """A claimed bound passes if it is qsym's or weaker. Any other is undecided."""
        if same_way:
            is_strict = proposition.sign in "<>"
            if not is_strict and (same := judge(replace(proposition, sign="="), self.clock, False)):
                return same
            if weaker := judge(replace(proposition), self.clock, simplest=False):
                return with_hint(weaker, f"It is weaker than qsym's {kind}, and follows from it.")
        return Verdict("undecided", hint=f"It does not follow from qsym's {kind}, but it may hold.")

    def _diagnosis(self, link: Link, proposition: Proposition) -> Iterator[str | None]:
        if proposition.sign != "=" or link.fixed and proposition.is_numeric:
            return
        probe = self._quietly(hints.Probe, self.glossary, proposition.whole, proposition.region)
        if probe is None:
            return
        failures = (
            None if proposition.is_costly else self._quietly(probe.failures, link.left, link.right)
        )
        if failures == 0:
            yield "The sides agree at most points, or to many digits, but they are not equal."
            return
        if failures is not None and failures < len(probe.spots) - 1:
            yield "It holds in a part of the range. If only that part is meant, say so with given."
        if not proposition.is_costly:
            yield self._quietly(hints.only_exponential, proposition)
        claim, truth = (link.left, link.right) if link.result else (link.right, link.left)
        if link.result is None and proposition.right.free_symbols < proposition.left.free_symbols:
            claim, truth = truth, claim
        found = self._quietly(hints.other_load, probe, claim, truth)
        if link.result is not None and not found:
            found = self._quietly(hints.other_measure, probe, claim, self._others(link))
        yield found
        yield self._quietly(hints.other_time, probe, claim, truth)
        if not found or link.result is not None and found != hints.OFFERED_LOAD:
            slip = self._quietly(hints.slip, probe, proposition, claim, truth)
            if not slip and link.result is None:
                claim, truth = truth, claim
                slip = self._quietly(hints.slip, probe, proposition, claim, truth)
            side = "right" if claim is link.right else "left"
            yield slip if not slip or link.result is not None else with_remark(slip, f"{side} side")
        if link.result is not None:
            yield self._quietly(failed_sanity, link.result, proposition, self.clock)
        if not found:
            yield self._quietly(hints.conventions, self.glossary, sympy.Tuple(claim, truth))

    def _others(self, link: Link) -> OtherResults:
        """The model's other measures, in the claim's letter for the variable."""
        assert link.result is not None
        own = variables_of(link.result)
        theirs = [x for x in link.right.args if x.is_Symbol and x not in parameters_of(link.result)]
        return other_results(link.result, theirs[-1] if own and theirs else None)

    def _quietly(self, task: Callable[..., Any], *arguments: Any) -> Any:
        """Compute a hint, or None if that fails or takes too long."""
        try:
            return self.clock.within(_SHARE_OF_A_HINT, lambda: task(*arguments))
        except (*FAILURES, NeedsNumbers):
            return None
