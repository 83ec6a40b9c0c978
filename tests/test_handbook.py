import runpy
from pathlib import Path

from tests.tex import complaints, needs_tex

HANDBOOK = Path(__file__).parent.parent / "derivations" / "handbook.py"


@needs_tex
def test_the_handbook_compiles_with_no_error_and_no_overfull_line(tmp_path):
    pdf = runpy.run_path(str(HANDBOOK))["build"](tmp_path)
    assert complaints(pdf.with_suffix(".log")) == []
    assert "Errata" in pdf.with_suffix(".toc").read_text("utf-8").title()
