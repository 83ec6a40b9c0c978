"""`check` and `check_steps`, and the `Checker` that carries out one check."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from qsym.algebra.conditions import relations
from qsym.checking import assumptions, hints
from qsym.checking.assumptions import add_run_in_subscripts, assume_load, usual_ranges
from qsym.checking.clock import Clock
from qsym.checking.expressions import displayed, names_of, said, shown
from qsym.checking.glossary import Glossary
from qsym.checking.judging import FAILURES, Proposition, unless_rounded
from qsym.checking.links import Examiner, Link, links_of, overall, with_hint
from qsym.checking.names import add_general_variables, add_model, add_result
from qsym.checking.notation import add_notation
from qsym.checking.sanity import KINDS, declared_variable, sanity
from qsym.checking.statements import (
    add_definitions,
    everything,
    idle_definitions,
    is_claim,
    is_supposition,
    names_another,
    restrictions,
    sides_beside,
    statements,
    substituted,
    with_free_symbols,
    with_label,
    with_variables,
)
from qsym.errors import ModelError, suggestion
from qsym.formula import Formula, Parts, Verdict, conditions_of, formula_from, parts_of, value_of
from qsym.formula.render.page import Displayed
from qsym.formula.verdict import joined
from qsym.reading import Statement
from qsym.reading.building import relation

SECONDS = 8.0
"""The processor time after which a check ends undecided."""

_TOO_SLOW = Verdict("undecided", hint=f"It could not be set up within {SECONDS:g} seconds.")


def check(
    claim: Any,
    against: Any = None,
    *,
    notation: Mapping[Any, Any] | None = None,
    functions: Iterable[Any] = (),
    given: Any = (),
    must_be: str | None = None,
) -> Verdict:
    r"""Judge a formula, an equation, an inequality or a printed decimal.

    Args:
        claim: LaTeX, plain text, a SymPy expression or relation, a number or a `Formula`.
        against: The right result, in any of those forms; or a model, for an equation between its
            measures; or nothing, for an identity.
        notation: What the claim's own names mean, as in ``{"u": "rho", "x": "S"}``.
        functions: Names that a bracket after them calls, as in ``["mu"]`` for μ(n + 1).
        given: Conditions under which the claim is made, as in ``"n >= 1"``.
        must_be: "pdf", "cdf", "pmf", "lst" or "pgf", to test without a reference that it is one.

    >>> check(r"\frac{a^2 - b^2}{a - b}", "a + b").status
    'proved'
    """
    if must_be is not None and must_be not in KINDS:
        advice = suggestion(str(must_be), KINDS)
        raise ModelError(f"must_be is one of {', '.join(KINDS)}, not {must_be!r}.{advice}")
    checker = Checker(claim, against, Clock(SECONDS), notation, functions, given)
    lines = checker.clock.within(0.6, checker.read)
    if lines is None:
        return _TOO_SLOW
    if must_be is not None:
        return checker.finish(checker.sanity(lines, must_be), lines)
    if not lines[0].signs and checker.truth is None:
        raise ModelError("An expression alone claims nothing. Give a result to check it against.")
    return checker.finish(checker.below_zero(checker.steps(lines)), lines)


def check_steps(
    steps: str,
    against: Any = None,
    *,
    notation: Mapping[Any, Any] | None = None,
    functions: Iterable[Any] = (),
    given: Any = (),
) -> Verdict:
    """Judge ``a = b = c`` or an ``aligned`` block, and name the first step that does not follow.

    A line ``name = …`` defines a name that has no meaning yet. The other arguments are those of
    `check`.

    >>> check_steps("(a + b)^2 = a^2 + 2ab + b^2 = a^2 + b^2").hint[:22]
    'Step 2 does not follow'
    """
    checker = Checker(steps, against, Clock(SECONDS), notation, functions, given)
    lines = checker.clock.within(0.6, checker.read)
    if lines is None:
        return _TOO_SLOW
    if not all(line.signs for line in lines):
        raise ModelError("check_steps needs a chain of relations, such as a = b = c.")
    return checker.finish(checker.below_zero(checker.steps(lines, numbered=True)), lines)


_UNRELATED = "The equation was judged by itself, since it does not name the result."


class Checker:
    """One check: it sets up the names, reads the claim, and judges it link by link."""

    def __init__(self, claim: Any, against: Any, clock: Clock, *options: Any) -> None:
        """`options` are the notation, the functions and the given conditions."""
        if not is_claim(claim):
            raise ModelError(f"A claim is a text, an expression or a Formula, not {claim!r}.")
        self.has_model = isinstance(against, Displayed | Mapping)
        """Whether it is checked against a model, or against a result that has one."""
        known = self.has_model or against is None or is_claim(against)
        if not known or isinstance(against, Verdict):
            raise ModelError(f"A claim is checked against a result or a model, not {against!r}.")
        self.claim, self.against, self.clock, self.options = claim, against, clock, options
        self.glossary = Glossary()
        self.examiner = Examiner(self.glossary, clock)
        self.result: Formula | None = None
        self.truth: Any = None
        """What a bare expression is compared with. `truth_place` is the unit of its last digit."""
        self.truth_place: sympy.Rational | None = None
        self.notes: list[str | None] = []

    def read(self) -> list[Statement]:
        """Set up the names, and read the claim in them."""
        against, glossary, (notation, functions, given) = self.against, self.glossary, self.options
        if isinstance(against, Formula):
            self.result = against
            add_result(glossary, against, self.claim)
            glossary.region += relations(conditions_of(against))
            add_general_variables(glossary, value_of(against))
            self.truth = glossary.constant("the result", lambda: against, "result")
        elif self.has_model:
            add_model(glossary, against)
        add_notation(glossary, notation, functions)
        if isinstance(self.claim, str):
            add_run_in_subscripts(glossary, self.claim)
        if not self.has_model:
            for side in (self.claim,) if against is None else (self.claim, against):
                for line in statements(side, glossary, given):
                    add_general_variables(glossary, everything(line))
                    assumptions.admit_negative(glossary, line.conditions)
            if against is not None:
                self._take_reference()
        return statements(self.claim, glossary, given)

    def below_zero(self, verdict: Verdict) -> Verdict:
        """Try a claim that holds for positive values at 0 or below, if it suggests such values."""
        if not verdict or self.has_model or not isinstance(self.claim, str):
            return verdict
        for x in assumptions.signed_twins(self.glossary):
            other = Checker(self.claim, self.against, self.clock, *self.options)
            other.glossary.admit(x)
            lines = self.clock.within(0.3, other.read) or []
            whole = sympy.Tuple(*map(everything, lines), 0 if other.truth is None else other.truth)
            stated = assumptions.stated_case(x, [c for line in lines for c in line.conditions])
            if stated is None and not assumptions.is_questioned(x, whole):
                continue
            case = x < 0 if stated is None else stated
            with suppress(ModelError):
                found = other.steps([replace(y, conditions=(*y.conditions, case)) for y in lines])
                if found.status == "refuted":
                    return assumptions.only_if_positive(x, found) if stated is None else found
        return verdict

    def _take_reference(self) -> None:
        """Read the right result, where it was given as a text or an expression."""
        line, *more = statements(self.against, self.glossary)
        if more or set(line.signs) - {"="}:
            raise ModelError(
                "What a claim is checked against must be a formula, or name = formula."
            )
        add_definitions(line, self.glossary)
        named = len(line.sides) > 1 and isinstance(line.sides[0], sympy.Symbol | AppliedUndef)
        label = line.sides[0] if named else None
        line = with_free_symbols(replace(line, sides=line.sides[-1:]), self.glossary)
        self.glossary.region += restrictions(line, self.glossary)
        self.truth, self.truth_place = line.sides[0], line.last_places[-1]
        if not isinstance(self.truth, sympy.MatrixBase):
            self.result = formula_from(Parts(self.truth, label))

    def steps(self, lines: list[Statement], numbered: bool = False) -> Verdict:
        """The verdict on all the links, which is that of the first refuted one if there is one."""
        numbered |= sum(len(x.signs) for line in lines for x in (line, *line.beside)) > 1

        def verdicts() -> Iterator[Verdict]:
            verdict = None
            for number, link in self._links(lines):
                verdict = self._verdict(link)
                yield _numbered(verdict, number, link) if numbered else verdict
            if verdict is None:
                yield Verdict("undecided", hint="It only defines names, and so claims nothing.")

        verdict = overall(verdicts())
        if verdict and len(lines) == 1 and lines[0].signs and self._is_unrelated(lines[0]):
            self.notes.append(_UNRELATED)
        if verdict:
            self.notes += map(_as_defined, idle_definitions(lines, self.glossary))
        return verdict

    def _links(self, lines: list[Statement]) -> Iterator[tuple[int, Link]]:
        """The links with their numbers, without those that are definitions or premises."""
        premises: list[sympy.Basic] = []
        number, previous = 0, lines[0]
        has_several = len(lines) > 1 or len(lines[0].signs) > 1 or bool(lines[0].beside)
        for line, following in zip(lines, [*lines[1:], None], strict=True):
            self.notes += map(_as_defined, add_definitions(line, self.glossary))
            line, label = self._labelled(line, is_last=following is None)
            defines = label is None and has_several and self._defines(line)
            if defines := defines and not (following and following.reversible):
                self.glossary.give_value(*line.sides[:2])
            line, label = self._with_symbols(line, label)
            stated = restrictions(line, self.glossary)
            links = self._links_of(line, (*stated, *premises), label)
            is_premise = following and following.implied and not line.implied and not defines
            if is_premise and (not self.has_model or is_supposition(line, self.glossary)):
                premises += line.relations()
            else:
                yield from list(enumerate(links, number + 1))[defines:]
            number += len(links)
            if line.reversible and premises:
                for link in self._links_of(previous, (*stated, *line.relations()), None):
                    yield number, replace(link, is_converse=True)
            previous = line

    def _links_of(self, line: Statement, conditions: tuple[Any, ...], label: Any) -> list[Link]:
        links = list(links_of(line, conditions, label, self.result))
        if not line.signs:
            places = (line.last_places[0], self.truth_place)
            links = [Link(line.sides[0], "=", self.truth, conditions, places, self.result)]
        return links + [x for claim in line.beside for x in links_of(claim, conditions, None, None)]

    def _labelled(self, line: Statement, is_last: bool) -> tuple[Statement, Any]:
        """The line, and its side that stands for the result, if it has one."""
        if self.result is not None and (is_last or not self._defines(line)):
            usual = self.glossary.meaning_of(line.sides[0])
            line, label = with_label(line, self.result, self.glossary)
            if label == line.sides[0] and usual and names_another(label, self.result):
                self.notes.append(said("{} was taken to name the result.", label))
            return line, label
        if isinstance(self.truth, sympy.MatrixBase) and line.sides[0].is_Symbol:
            self.glossary.give_value(line.sides[0], self.truth)
        return line, None

    def _defines(self, line: Statement) -> bool:
        name = line.sides[0]
        fresh = line.signs[:1] == ("=",) and name.is_Symbol and not line.sides[1].has(name)
        return bool(fresh and not line.implied and self.glossary.unknown(name))

    def _with_symbols(self, line: Statement, label: Any) -> tuple[Statement, Any]:
        """Declare the line's new symbols: any without a model, but only variables with one."""
        place = None if label is None else line.sides.index(label)
        if self.against is None or isinstance(self.truth, sympy.Basic) and self.truth.is_number:
            self.notes.append(assume_load(self.glossary, everything(line)))
            line = with_free_symbols(line, self.glossary)
        else:
            if not self.has_model:
                self.notes.append(assume_load(self.glossary, sympy.Tuple(*line.sides, self.truth)))
            sides = sympy.Tuple(*line.sides) if line.signs else sympy.Tuple()
            within = sympy.Tuple(sides if label is None else label, *sides_beside(line))
            line = with_variables(line, self.glossary, within)
        return line, None if place is None else line.sides[place]

    def _verdict(self, link: Link) -> Verdict:
        verdict = self.examiner.verdict(link)
        may_be_rounded = link.sign == "=" or not verdict.witness
        if may_be_rounded and not any(link.last_places) and isinstance(self.claim, str):
            verdict = unless_rounded(verdict, self.claim)
        if verdict.status == "refuted" and self.against is None:
            doubt = hints.unrelated_sides(self.glossary, link.left, link.right, link.conditions)
            return Verdict("undecided", hint=doubt) if doubt else verdict
        return verdict

    def _is_unrelated(self, line: Statement) -> bool:
        """Whether neither the result nor any other measure occurs in the line."""
        whole = sympy.Tuple(*line.sides)
        if not isinstance(self.against, Formula):
            return False
        meanings = map(self.glossary.meaning_of, names_of(whole))
        plain = all(m is None or m.origin == "abbreviation" for m in meanings)
        return plain and not whole.has(value_of(self.against))

    def sanity(self, lines: list[Statement], kind: str) -> Verdict:
        """Whether the formula is a proper density, transform or the like."""
        line = lines[0]
        if len(lines) > 1 or set(line.signs) - {"="}:
            raise ModelError("must_be takes one formula, or name = formula.")
        add_definitions(line, self.glossary)
        printed, x = declared_variable(line, kind)
        line = substituted(replace(line, sides=line.sides[-1:]), {printed: x})
        self.glossary.parameters[x.name] = x
        self.notes.append(assume_load(self.glossary, everything(line)))
        line = with_free_symbols(line, self.glossary)
        try:
            whole = sympy.Tuple(*line.sides, *restrictions(line, self.glossary))
            (value, *stated), more = self.glossary.resolve(whole)
            region = (*stated, *more, *self.glossary.region)
            if not region:
                region, note = usual_ranges(value)
                self.notes.append(note)
            proposition = Proposition(value, "=", sympy.S.One, region, self.glossary.generals)
            return sanity(kind, proposition, x, self.clock)
        except ModelError:
            raise
        except FAILURES as error:
            return Verdict("undecided", hint=str(error))

    def finish(self, verdict: Verdict, lines: list[Statement]) -> Verdict:
        """Add the reading to the verdict, and notes on all that was assumed."""
        claims = (claim for line in lines for claim in (line, *line.beside))
        parts = [p for x in claims for p in (*(x.relations() or x.sides), *x.conditions)]
        parts = [displayed(part) for part in dict.fromkeys(parts)]
        reading = parts[0] if len(parts) == 1 else sympy.Tuple(*parts)
        aliases = parts_of(self.result).aliases if self.result is not None else {}
        witness = verdict.witness and {aliases.get(x, x): v for x, v in verdict.witness.items()}
        ranges = " and ".join(dict.fromkeys(map(shown, self.examiner.ranges)))
        notes = [*self.notes, ranges and f"It was judged for {ranges}; elsewhere the result is 0."]
        if (
            verdict
            and not self.has_model
            and assumptions.relies_on_signs(reading, self.claim, self.against)
        ):
            notes.append("All symbols were taken to be positive.")
        if verdict and not self.has_model and assumptions.has_one_sided_limit(reading):
            notes.append("The limit was taken from above.")
        hint = joined(dict.fromkeys((verdict.hint, *notes))) or None
        return replace(verdict, reading=reading, witness=witness, hint=hint)


def _as_defined(name: sympy.Symbol) -> str:
    return said("The equation for {} was taken as its definition, and not judged.", name)


def _numbered(verdict: Verdict, number: int, link: Link) -> Verdict:
    if verdict:
        return verdict
    link = link.mirrored() if link.result is not None else link
    outcome = "does not follow" if verdict.status == "refuted" else "was not decided"
    step = relation(link.left, link.sign, link.right)
    which = f"The converse of step {number}" if link.is_converse else f"Step {number}"
    return with_hint(verdict, said("{} {}: {}.", which, outcome, step))
