"""Compiling LaTeX in a test."""

import re
import shutil
import subprocess

import pytest

needs_tex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")


def complaints(log):
    """The errors and overfull lines in a TeX log."""
    return re.findall(r"^(?:!|Overfull|Missing character).*", log.read_text("latin-1"), re.M)


def compile_document(latex, folder):
    """Run pdflatex, and return what it complains of."""
    (folder / "page.tex").write_text(latex, encoding="utf-8")
    command = ["pdflatex", "-interaction=batchmode", "-no-shell-escape", "page.tex"]
    subprocess.run(command, cwd=folder, check=False, capture_output=True, timeout=120)
    return complaints(folder / "page.log")


def article(body, packages="amsmath"):
    """A plain document, as a user would paste into."""
    return (
        f"\\documentclass{{article}}\\usepackage{{{packages}}}"
        f"\\begin{{document}}\n{body}\n\\end{{document}}"
    )
