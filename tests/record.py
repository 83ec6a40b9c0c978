"""What each result of the catalogue shows a user: its verdict, its text, its steps and its LaTeX.

The tests hold today's output to the record in tests/data/catalogue/, so that no result changes or
slips from "proved" to "agrees" unseen. After an intended change, read the difference and run
`python -m tests.record [WORD ...]`, which rewrites the results with those words in their
labels, or all of them.
"""

import re
import sys
from pathlib import Path

FOLDER = Path(__file__).parent / "data" / "catalogue"


def path_of(label):
    topic, name = label.split(": ", 1)
    name = re.sub(r"[^a-z0-9]+", "-", name.lower().replace("∞", "inf")).strip("-")
    return FOLDER / topic / f"{name}.txt"


def appearance(formula):
    verdict = formula.verify()
    compared = "compared with the model" if verdict.model_check else "no reference solution"
    parts = (f"{verdict.status}, {compared}", formula, formula.steps, formula.latex(steps=True))
    return "\n\n".join(map(str, parts)) + "\n"


if __name__ == "__main__":
    from tests.catalogue import ALL

    for label, derive in ALL.items():
        if any(word in label for word in sys.argv[1:] or [""]):
            path_of(label).parent.mkdir(parents=True, exist_ok=True)
            path_of(label).write_text(appearance(derive()), "utf-8")
