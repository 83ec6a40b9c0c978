"""The formulas and figures of five texts as printed, each with what qsym checks it against.

printed.json holds them, with the credit below. Its labels ("holds", "misprint", "unclear"), its
corrections and its descriptions of the errata are model-labelled, and play no part in a verdict.
The texts were read from scans, so a misprint may be the scan's and not the author's.

The module for a text has `CHECKS`: for each basis, the numbers of the claims and a function from
the printed claim to a verdict. `UNCHECKED` gives the reason for each of the other claims.
"""

import importlib
import json
import re
from dataclasses import dataclass
from pathlib import Path

import qsym as q

TEXTS = {
    "grill": "K. Berger, P. Christodoulides, K. Grill: Warteschlangentheorie (TU Wien, 1999)",
    "markov": "Lecture slides: Kapitel 3b, Warteschlangen",
    "networks": "Lecture slides: Q7, Warteschlangennetze",
    "product-form": "Lecture slides: Effiziente Analyse von Produktformwarteschlangennetzen",
    "malinkovsky": "Yu. V. Malinkovsky: On the constructive description of the service time "
    "and the input stream (in Russian, 2022)",
}
SHORT = {
    "grill": "Berger et al.",
    "markov": "Warteschlangen",
    "networks": "Netze",
    "product-form": "Produktform",
    "malinkovsky": "Malinkovsky",
}
OWN_DEFINITIONS = "the text's own definitions"
"""The basis of a claim that is judged by algebra alone, with no derivation of qsym's."""


@dataclass(frozen=True)
class Finding:
    claim: dict
    basis: str
    """What the claim was checked against; or, with no verdict, why it was not."""
    verdict: q.Verdict | None = None
    corrected: q.Verdict | None = None
    """The verdict on the correction, if the claim is refuted."""


def claims(text):
    listed = json.loads((Path(__file__).parent / "printed.json").read_text("utf-8"))
    return [claim for claim in listed if claim["text"] == text]


def findings(text):
    module = importlib.import_module(f"{__name__}.{text.replace('-', '_')}")
    checks = {
        number: (basis, judge)
        for basis, group in module.CHECKS.items()
        for numbers, judge in group.items()
        for number in (numbers if isinstance(numbers, tuple) else [numbers])
    }
    for claim in claims(text):
        if claim["number"] in module.UNCHECKED:
            yield Finding(claim, module.UNCHECKED[claim["number"]])
            continue
        basis, judge = checks[claim["number"]]
        verdict = judge(claim["printed"])
        mended = verdict.status == "refuted" and "correction" in claim
        yield Finding(claim, basis, verdict, judge(claim["correction"]) if mended else None)


def figures(printed, results):
    """The weakest verdict on a row of printed numbers; of equal ones, the one with a slip."""
    pairs = zip(printed, results, strict=True)
    verdicts = [q.check(figure, result) for figure, result in pairs]
    ranks = ("refuted", "undecided", "agrees", "proved")
    return min(verdicts, key=lambda v: (ranks.index(v.status), "last digit" not in (v.hint or "")))


def against(result, **options):
    """The check against a result, which is derived only when it is needed."""
    return lambda printed: q.check(printed, result(), **options)


def right_side(printed):
    return re.split(r" = | \\approx ", printed)[-1]
