"""Renew the README's picture of a typeset derivation. It needs pdflatex, pdftoppm and Pillow."""

import subprocess
import tempfile
from pathlib import Path

from PIL import Image, ImageOps

import qsym as q

wait = q.Queue(q.Exponential(1), q.Erlang(2, 5)).mean_wait()
document = (
    r"\documentclass{article}\usepackage{amsmath}\pagestyle{empty}\begin{document}"
    + q.to_latex(wait.steps.brief())
    + r"\end{document}"
)
with tempfile.TemporaryDirectory() as folder:
    Path(folder, "page.tex").write_text(document, encoding="utf-8")
    latex = "pdflatex -interaction=batchmode -halt-on-error -no-shell-escape page.tex"
    for command in (latex, latex, "pdftoppm -gray -r 125 -singlefile page.pdf page"):
        subprocess.run(command.split(), cwd=folder, check=True, stdout=subprocess.DEVNULL)
    page = Image.open(Path(folder, "page.pgm"))
    text = page.crop(ImageOps.invert(page).getbbox())
    ImageOps.expand(text, 20, "white").save(
        Path(__file__).with_name("derivation.png"), optimize=True
    )
