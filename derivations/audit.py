"""The formulas and figures of five texts, as printed, against qsym's own derivations.

python derivations/audit.py          the errata
python derivations/audit.py --all    and the verdict on every claim
"""

import sys
from collections import Counter
from functools import cache
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent))

import sympy
from audits import OWN_DEFINITIONS, SHORT, TEXTS, findings

from qsym.formula import Table
from qsym.formula.render.page import Displayed, Equation, Heading, Items, Paragraph, literal

TITLE = "Errata of five texts"
STATUSES = ("proved", "agrees", "refuted", "undecided")


@cache
def everything():
    return {text: list(findings(text)) for text in TEXTS}


def tally():
    rows = []
    for text, found in [*everything().items(), ("all", sum(everything().values(), []))]:
        counts = Counter(f.verdict.status if f.verdict is not None else "unchecked" for f in found)
        numbers = (counts[status] for status in (*STATUSES, "unchecked"))
        rows.append([SHORT.get(text, "All"), len(found), *numbers])
    header = ("Text", "Claims", *(status.capitalize() for status in STATUSES), "Not checked")
    return Table(header, rows, "The verdicts of qsym.check")


def place(finding):
    claim = finding.claim
    return f"No. {claim['number']}, section {literal(claim['section'])}. {claim.get('about', '')}"


def typeset(printed, verdict):
    """A figure as printed; a formula as it was read, without the ranges of its indices."""
    if printed[0].isdigit() and "=" not in printed:
        return [Paragraph(printed)]
    parts = verdict.reading if isinstance(verdict.reading, sympy.Tuple) else [verdict.reading]
    return [Equation((part,)) for part in parts if part == parts[0] or part.is_Equality]


def erratum(finding):
    claim, verdict = finding.claim, finding.verdict
    remarks = [block for block in verdict._page() if isinstance(block, Paragraph)]
    page = [Paragraph(place(finding) + " As it was read:"), *typeset(claim["printed"], verdict)]
    outcome = f"Checked against {finding.basis}. {remarks[0].sentence}"
    page += [Paragraph(outcome, remarks[0].parts), *remarks[2:]]
    if finding.corrected is not None:
        page += [Paragraph(f"Correction (verdict: {finding.corrected.status}):")]
        page += typeset(claim["correction"], finding.corrected)
    return page


class Errata(Displayed):
    """What was refuted in one text, the slips in a last digit, and what was not checked."""

    def __init__(self, text):
        self.text = text

    def _page(self):
        found = everything()[self.text]
        judged = [f for f in found if f.verdict is not None]
        digits = [f for f in judged if f.verdict and "last digit" in (f.verdict.hint or "")]
        lists = {
            "Refuted:": [erratum(f) for f in judged if f.verdict.status == "refuted"],
            "Off in a last digit:": [[Paragraph(f"{place(f)} {f.verdict.hint}")] for f in digits],
            "Not checked:": [[Paragraph(unchecked(f))] for f in found if f.verdict is None],
        }
        page = [Heading(TEXTS[self.text])]
        for title, items in lists.items():
            page += [Paragraph(title), Items(items)] if items else []
        return page if len(page) > 1 else [*page, Paragraph(f"All {len(found)} claims pass.")]


def unchecked(finding):
    label = finding.claim["label"].replace("holds", "right")
    return f"{place(finding)} {finding.basis} (Model-labelled: {label}.)"


def results():
    own = sum(f.basis == OWN_DEFINITIONS for found in everything().values() for f in found)
    yield (
        "The texts were read from scans, so a misprint may be the scan's. The descriptions and the "
        "corrections are model-labelled; every verdict is that of qsym.check. It judges each claim "
        f"against a result that qsym derives, except {own}, which it judges by the text's own "
        "definitions. A general claim that passes on an example is shown for that example only."
    )
    yield tally()
    yield from map(Errata, TEXTS)


def verdicts():
    rows = [
        (
            SHORT[text],
            f.claim["number"],
            "not checked" if f.verdict is None else f.verdict.status,
            f.basis,
        )
        for text, found in everything().items()
        for f in found
    ]
    return Table(("Text", "No.", "Verdict", "Against, or why not"), rows)


if __name__ == "__main__":
    for result in [verdicts()] * ("--all" in sys.argv) + list(results()):
        print(result, end="\n\n")
