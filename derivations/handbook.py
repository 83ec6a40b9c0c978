"""Build the handbook: run every script in this folder, check its results and typeset them.

python derivations/handbook.py [FOLDER]      writes handbook.tex, and handbook.pdf if TeX is there
"""

import importlib
import shutil
import subprocess
import sys
from pathlib import Path

import qsym as q

HERE = Path(__file__).parent
FIRST = (
    "distributions",
    "chains",
    "birth_death",
    "mg1",
    "wiener_hopf",
    "bounds",
    "scheduling",
    "networks",
)
PREFACE = (
    "qsym derived every result in this handbook from its model, and checked each computed step by "
    "a second route. A step that states the model or cites a theorem is taken as given."
)


def scripts():
    """In the order of a course, with the audit last."""
    found = [path for path in HERE.glob("*.py") if path.stem != "handbook"]
    places = {stem: place for place, stem in enumerate(FIRST)} | {"audit": 100}
    return sorted(found, key=lambda path: (places.get(path.stem, 50), path.stem))


def chapter(path):
    """A script's `results()` yields what displays itself, or a pair of a title and that."""
    script = importlib.import_module(f"derivations.{path.stem}")
    content = []
    for item in script.results():
        title, result = item if type(item) is tuple else (None, item)
        if isinstance(result, q.Formula) and not result.verify():
            raise SystemExit(f"{path.name}: {result}\n{result.verify()}")
        content.append({title: result} if title else result)
    return script.TITLE, content


def build(folder):
    """Write the handbook into a folder, and return the path of its PDF or else of its source."""
    chapters = dict(map(chapter, scripts()))
    source = Path(folder) / "handbook.tex"
    source.parent.mkdir(parents=True, exist_ok=True)
    title = "A handbook of queueing formulas"
    latex = q.to_latex([PREFACE, chapters], steps=True, standalone=True, title=title)
    source.write_text(latex, encoding="utf-8")
    if not shutil.which("pdflatex"):
        return source
    command = ["pdflatex", "-interaction=batchmode", "-halt-on-error", "-no-shell-escape"]
    for _ in range(3):  # the contents take two runs, and then move the pages
        subprocess.run([*command, source.name], cwd=folder, check=True, stdout=subprocess.DEVNULL)
    return source.with_suffix(".pdf")


if __name__ == "__main__":
    sys.path.append(str(HERE.parent))
    print(build(sys.argv[1] if len(sys.argv) > 1 else "build"))
