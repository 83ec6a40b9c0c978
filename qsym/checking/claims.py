"""`check` and `check_steps`: read a claim, judge it link by link, and say how it was read."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from qsym.algebra.conditions import relations
from qsym.algebra.exact import suggestion
from qsym.algebra.unknowns import moment_of
from qsym.checking import setting
from qsym.checking.clock import Clock
from qsym.checking.glossary import Glossary, Meaning, displayed
from qsym.checking.judging import FAILURES, Question, unless_rounded
from qsym.checking.links import Examiner, Link, overall, with_hint
from qsym.checking.model_names import add_model, add_result, names_another
from qsym.checking.notation import add_notation
from qsym.checking.sanity import KINDS, sanity
from qsym.checking.slips import shown
from qsym.errors import ModelError
from qsym.formula import Formula, Verdict, conditions_of, value_of
from qsym.formula.render.page import Displayed
from qsym.reading import Statement
from qsym.reading.building import relation

SECONDS = 8.0
"""The processor time after which a check ends undecided."""

_ASSUMED_LOAD = "ρ was taken to be λ/μ."
_SIGNED = re.compile(r"sqrt|√|\||vert|[aA]bs|[mM](ax|in)(?!us)|wedge|vee|[_^]\{?\+")
"""What makes an identity true for positive values that fails for others, as √(x²) = x does."""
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
    session = _Session(against, notation, functions, given)
    lines = session.clock.within(0.6, lambda: session.begin(claim))
    if lines is None:
        return _TOO_SLOW
    if must_be is not None:
        return session.finish(session.sanity(lines, must_be), lines)
    if not lines[0].signs and session.truth is None:
        raise ModelError("An expression alone claims nothing. Give a result to check it against.")
    return session.finish(overall(session.steps(lines, numbered=False)), lines)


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
    session = _Session(against, notation, functions, given)
    lines = session.clock.within(0.6, lambda: session.begin(steps))
    if lines is None:
        return _TOO_SLOW
    if not all(line.signs for line in lines):
        raise ModelError("check_steps needs a chain of relations, such as a = b = c.")
    return session.finish(overall(session.steps(lines, numbered=True)), lines)


class _Session:
    def __init__(self, against: Any, notation: Any, functions: Any, given: Any) -> None:
        self.against, self.notation, self.functions = against, notation, functions
        self.given = given
        self.clock, self.glossary = Clock(SECONDS), Glossary()
        self.examiner = Examiner(self.glossary, self.clock)
        self.result: Formula | None = None
        self.truth: Any = None
        self.truth_place: Any = None
        self.notes: list[str] = []
        self.text, self.depends_on_signs = "", False
        self.has_model = isinstance(against, Displayed | Mapping)

    def begin(self, claim: Any) -> list[Statement]:
        """Set up the names, and read the claim."""
        against, glossary = self.against, self.glossary
        if not setting.is_claim(claim):
            raise ModelError(f"A claim is a text, an expression or a Formula, not {claim!r}.")
        if isinstance(against, Formula):
            self.result = against
            add_result(glossary, against, claim)
            glossary.region += relations(conditions_of(against))
            setting.add_general_laws(glossary, value_of(against))
            self.truth = glossary.constant("the result", lambda: against, "result")
        elif isinstance(against, Displayed | Mapping) and not isinstance(against, Verdict):
            add_model(glossary, against)
        elif against is not None and not setting.is_claim(against):
            raise ModelError(f"A claim is checked against a result or a model, not {against!r}.")
        add_notation(glossary, self.notation, self.functions)
        if not self.has_model:
            for side in (claim, against) if against is not None else (claim,):
                for line in setting.statements(side, glossary):
                    setting.add_general_laws(glossary, setting.everything(line))
        self.text = claim if isinstance(claim, str) else ""
        self.depends_on_signs = not self.has_model and any(
            isinstance(side, str) and _SIGNED.search(side) for side in (claim, against)
        )
        if self.result is None and setting.is_claim(against):
            self._take_reference(against)
        return setting.statements(claim, glossary, self.given)

    def _take_reference(self, against: Any) -> None:
        line, *more = setting.statements(against, self.glossary)
        if more or set(line.signs) - {"="}:
            raise ModelError(
                "What a claim is checked against must be a formula, or name = formula."
            )
        setting.with_definitions(line, self.glossary)
        named = len(line.sides) > 1 and isinstance(line.sides[0], sympy.Symbol | AppliedUndef)
        label = line.sides[0] if named else None
        line = setting.with_free_symbols(replace(line, sides=line.sides[-1:]), self.glossary)
        self.glossary.region += self._stated(line)
        self.truth, self.truth_place = line.sides[0], line.last_places[-1]
        if not isinstance(self.truth, sympy.MatrixBase):
            self.result = Formula._made(self.truth, label)

    def _stated(self, line: Statement) -> tuple[sympy.Basic, ...]:
        return tuple(c for c in line.conditions if not setting.is_definition(c, self.glossary))

    def steps(self, lines: list[Statement], numbered: bool) -> Iterator[Verdict]:
        numbered |= sum(len(line.signs) for line in lines) > 1
        number, premises, verdict = 0, [], None
        for place, line in enumerate(lines):
            setting.with_definitions(line, self.glossary)
            label = None
            if self.result is not None and (place == len(lines) - 1 or not self._defines(line)):
                usual = self.glossary.meaning_of(line.sides[0])
                line, label = setting.with_label(line, self.result, self.glossary)
                if label == line.sides[0] and usual and names_another(label, self.result):
                    self.notes.append(f"{shown(label)} was taken to name the result.")
            elif isinstance(self.truth, sympy.MatrixBase) and line.sides[0].is_Symbol:
                self.glossary.meanings[line.sides[0]] = Meaning(lambda: self.truth)
            assumed = not self.has_model and place + 1 < len(lines) and lines[place + 1].implied
            defines = label is None and self._defines(line) and len(lines) + len(line.signs) > 2
            if defines:
                self.glossary.meanings[line.sides[0]] = Meaning(
                    lambda value=line.sides[1]: value, origin="user"
                )
            places = [i for i, side in enumerate(line.sides) if side == label]
            line = self._with_symbols(line, label)
            label = line.sides[places[0]] if places else None
            if assumed and not line.implied and not defines:
                premises += line.relations()
                number += len(line.signs)
                continue
            for link in self._links(line, label, tuple(premises))[defines:]:
                number += 1
                verdict = self._verdict(link)
                yield _numbered(verdict, number + defines, link) if numbered else verdict
            number += defines
            if (
                self.truth is not None
                and line.signs
                and label is None
                and len(lines) == 1
                and verdict
            ):
                self._note_if_unrelated(line)

    def _defines(self, line: Statement) -> bool:
        name = line.sides[0]
        fresh = line.signs[:1] == ("=",) and name.is_Symbol and not line.sides[1].has(name)
        return bool(fresh and not line.implied and self.glossary.unknown(name))

    def _with_symbols(self, line: Statement, label: Any) -> Statement:
        """Without a model, a claim may use what symbols it likes."""
        if self.against is None or isinstance(self.truth, sympy.Basic) and self.truth.is_number:
            self._assume_load(setting.everything(line))
            return setting.with_free_symbols(line, self.glossary)
        if not self.has_model:
            self._assume_load(sympy.Tuple(*line.sides, self.truth))
        calls = sympy.Tuple(*line.sides * bool(line.signs)) if label is None else label
        return setting.with_variables(line, self.glossary, calls)

    def _assume_load(self, whole: sympy.Basic) -> None:
        named = {x.name: x for x in (*self.glossary.parameters.values(), *whole.free_symbols)}
        rho, servers = named.get("rho"), {"c", "m"} & named.keys()
        if rho is not None and {"lambda", "mu"} <= named.keys() and not servers:
            rates = sympy.Tuple(named["lambda"], named["mu"])
            if rho not in self.glossary.meanings:
                self.glossary.admit(rates)
                self.glossary.meanings[rho] = Meaning(lambda: rates[0] / rates[1], origin="user")
                self.notes.append(_ASSUMED_LOAD)

    def _links(self, line: Statement, label: Any, premises: tuple[Any, ...]) -> list[Link]:
        conditions = (*self._stated(line), *premises)
        if not line.signs:
            places = (line.last_places[0], self.truth_place)
            return [Link(line.sides[0], "=", self.truth, conditions, places, self.result)]
        links = []
        for i, sign in enumerate(line.signs):
            link = Link(
                line.sides[i], sign, line.sides[i + 1], conditions, line.last_places[i : i + 2]
            )
            link = link.mirrored() if link.left == label else link
            links.append(replace(link, result=self.result) if link.right == label else link)
        return links

    def _verdict(self, link: Link) -> Verdict:
        verdict = self.examiner.verdict(link)
        if verdict.status == "refuted" and not verdict.witness and not any(link.last_places):
            verdict = unless_rounded(verdict, self.text)
        if verdict.status != "refuted" or self.against is not None:
            return verdict
        left, right, stated = (
            {
                sympy.Symbol(m[0].label) if (m := moment_of(x)) else x
                for x in self.glossary.resolve(part)[0].free_symbols
            }
            for part in (link.left, link.right, sympy.Tuple(*link.conditions))
        )
        old, new = (
            ", ".join(sorted(map(shown, only - stated))) for only in (left - right, right - left)
        )
        series = sympy.Tuple(link.left, link.right).atoms(sympy.Sum)
        if any(s.has(sympy.oo) and s.has(AppliedUndef) for s in series) and (old or new):
            hint = f"Only one side has {old or new}. Give the model, or its meaning with notation."
            return Verdict("undecided", hint=hint)
        if old and new:
            hint = f"One side has {old}, the other {new}. If they are related, say how with given."
            return Verdict("undecided", hint=hint)
        return verdict

    def _note_if_unrelated(self, line: Statement) -> None:
        whole = sympy.Tuple(*line.sides)
        meanings = map(self.glossary.meaning_of, whole.free_symbols | whole.atoms(AppliedUndef))
        if (
            self.has_model
            and self.result is not None
            and not whole.has(value_of(self.result))
            and all(m is None or m.origin == "abbreviation" for m in meanings)
        ):
            self.notes.append(
                "The equation was judged by itself, since it does not name the result."
            )

    def sanity(self, lines: list[Statement], kind: str) -> Verdict:
        line = lines[0]
        if len(lines) > 1 or set(line.signs) - {"="}:
            raise ModelError("must_be takes one formula, or name = formula.")
        setting.with_definitions(line, self.glossary)
        expr = line.sides[-1]
        own = [x for x in line.sides[0].args if x.is_Symbol] if line.signs else []
        named = {x.name: x for x in expr.free_symbols}
        x = next(
            iter(own[-1:] + [named[letter] for letter in KINDS[kind] if letter in named]), None
        )
        if x is None:
            raise ModelError(f"Name the variable, as in f({KINDS[kind][0]}) = …, on the left side.")
        facts = {"integer": True, "nonnegative": True} if kind == "pmf" else {"positive": True}
        variable = sympy.Symbol(x.name, **facts)
        line = setting.substituted(replace(line, sides=(expr,)), {x: variable})
        self.glossary.parameters[x.name] = variable
        self._assume_load(setting.everything(line))
        line = setting.with_free_symbols(line, self.glossary)
        try:
            (value, *stated), more = self.glossary.resolve(
                sympy.Tuple(*line.sides, *self._stated(line))
            )
            region = (*stated, *more, *self.glossary.region)
            if not region:
                region = self._assume_stability(value)
            question = Question(value, "=", sympy.S.One, region, self.glossary.laws)
            return sanity(kind, question, variable, self.clock)
        except ModelError:
            raise
        except FAILURES as error:
            return Verdict("undecided", hint=str(error))

    def _assume_stability(self, value: sympy.Expr) -> tuple[sympy.Basic, ...]:
        named = {x.name: x for x in value.free_symbols}
        region = [sympy.Lt(named[load], 1) for load in ("rho", "sigma") if load in named]
        if {"lambda", "mu"} <= named.keys() and not {"c", "m"} & named.keys():
            region.append(sympy.Lt(named["lambda"], named["mu"]))
        if region:
            self.notes.append(f"It was taken that {' and '.join(map(shown, region))}.")
        return tuple(region)

    def finish(self, verdict: Verdict, lines: list[Statement]) -> Verdict:
        parts = [p for line in lines for p in (*(line.relations() or line.sides), *line.conditions)]
        parts = [displayed(part) for part in dict.fromkeys(parts)]
        reading = parts[0] if len(parts) == 1 else sympy.Tuple(*parts)
        aliases = self.result._parts.aliases if self.result is not None else {}
        witness = verdict.witness and {aliases.get(x, x): v for x, v in verdict.witness.items()}
        ranges = " and ".join(dict.fromkeys(map(shown, self.examiner.ranges)))
        notes = [*self.notes, ranges and f"It was judged for {ranges}; elsewhere the result is 0."]
        if verdict and self.depends_on_signs and reading.free_symbols:
            notes.append("All symbols were taken to be positive.")
        hint = " ".join(filter(None, (verdict.hint, *notes))) or None
        return replace(verdict, reading=reading, witness=witness, hint=hint)


def _numbered(verdict: Verdict, number: int, link: Link) -> Verdict:
    if verdict:
        return verdict
    link = link.mirrored() if link.result is not None else link
    outcome = "does not follow" if verdict.status == "refuted" else "was not decided"
    step = shown(relation(link.left, link.sign, link.right))
    return with_hint(verdict, f"Step {number} {outcome}: {step}.")
