import os
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

ROOT = Path(__file__).parent.parent


def kinds_of_output(notebook):
    """For each cell, the formats of what it shows; a progress line is no part of that."""
    cells = (cell.outputs for cell in notebook.cells if cell.cell_type == "code")
    return [{kind for output in outputs for kind in output.get("data", ())} for outputs in cells]


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_runs_and_is_stored_with_its_outputs(path, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(ROOT), prepend=os.pathsep)
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(path, as_version=4)
    stored = kinds_of_output(notebook)
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    assert kinds_of_output(notebook) == stored
    assert {"text/markdown", "text/plain"} <= set().union(*stored)
