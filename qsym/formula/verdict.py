"""The answer to "is this right?"."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import sympy

from qsym.algebra.identity import Comparison, Status
from qsym.algebra.text import text
from qsym.formula.render.page import Displayed, Equation, Items, Page, Paragraph, literal

_STRENGTH: tuple[Status, ...] = ("refuted", "undecided", "agrees", "proved")
_MEANING = {
    "proved": "Proved.",
    "agrees": "Agrees to many digits at every point tried, without a proof.",
    "refuted": "Refuted.",
    "undecided": "Undecided.",
}


class Hint(str):
    """The text of a hint, with the `paragraph` in which its formulas can be typeset."""

    paragraph: Paragraph


def phrase(template: str, *parts: Any) -> Hint:
    """Fill each {} with an expression, a text or another phrase."""
    pieces = list(map(_as_paragraph, parts))
    sentence = template.format(*(piece.sentence for piece in pieces))
    hint = Hint(template.format(*(x if isinstance(x, str) else text(x) for x in parts)))
    hint.paragraph = Paragraph(sentence, tuple(x for piece in pieces for x in piece.parts))
    return hint


def joined(phrases: Iterable[str | None], separator: str = " ") -> Hint:
    """Those of the phrases that are not empty, in a row."""
    parts = list(filter(None, phrases))
    return phrase(separator.join(["{}"] * len(parts)), *parts)


def with_remark(sentence: str, remark: str) -> Hint:
    """The sentence, with the remark in brackets before its full stop."""
    hint, old = Hint(f"{sentence[:-1]} ({remark})."), _as_paragraph(sentence)
    hint.paragraph = Paragraph(f"{old.sentence[:-1]} ({literal(remark)}).", old.parts)
    return hint


def _as_paragraph(part: Any) -> Paragraph:
    if isinstance(part, Hint):
        return part.paragraph
    return Paragraph(literal(part)) if isinstance(part, str) else Paragraph("$#$", (part,))


@dataclass(frozen=True, repr=False)
class Verdict(Displayed):
    """A judgement on a derivation or a claim. It is true when "proved" or "agrees".

    Attributes:
        status: "proved", "agrees" (at many digits and points), "refuted" or "undecided".
        witness: For a refutation, the counterexample: a value for each symbol.
        hint: What went wrong, or the likely slip.
        values: For a refutation, the two sides' values at the witness.
        reading: How a claim was read, as a SymPy object.
        premises: For a derivation, what it takes as given.
        model_check: How the result was compared with its model, or None if it was not.
    """

    status: Status
    witness: Mapping[Any, Any] | None = None
    hint: str | None = None
    values: tuple[Any, Any] | None = None
    reading: Any = None
    premises: tuple[str, ...] = ()
    model_check: str | None = None

    def __bool__(self) -> bool:
        return self.status in ("proved", "agrees")

    def _page(self) -> Page:
        page: Page = [joined([_MEANING[self.status], self.hint]).paragraph]
        if self.reading is not None:
            parts = self.reading if isinstance(self.reading, sympy.Tuple) else [self.reading]
            page += [Paragraph("Read as:"), *(Equation((part,)) for part in parts)]
        if self.values is not None:
            pairs = [part for pair in (self.witness or {}).items() for part in pair]
            at = "At " + ", ".join(["$# = #$"] * (len(pairs) // 2)) + " the" if pairs else "The"
            shown = " and ".join(map(_figure, self.values))
            page.append(Paragraph(f"{at} two sides are {shown}.", tuple(pairs)))
        if self.model_check:
            page.append(Paragraph(literal(self.model_check)))
        if self.premises:
            page += [Paragraph("Taken as given:"), Items([[Paragraph(p)] for p in self.premises])]
        return page


def verdict_of(comparison: Comparison) -> Verdict:
    return Verdict(comparison.status, comparison.point, values=comparison.values)


def weakest(verdicts: Iterable[Verdict]) -> Verdict:
    """The verdict on several claims together. It stops at the first refutation."""
    worst = Verdict("proved")
    for verdict in verdicts:
        if verdict.status == worst.status and verdict.model_check and not worst.model_check:
            worst = replace(worst, model_check=verdict.model_check)
        if _STRENGTH.index(verdict.status) < _STRENGTH.index(worst.status):
            worst = verdict
        if worst.status == "refuted":
            break
    return worst


def _figure(value: Any) -> str:
    return f"{complex(value):.10g}".removesuffix("+0j").replace("inf", "∞")
