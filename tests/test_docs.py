"""The manual's examples run, and print what the manual says."""

import doctest
import re
import runpy
import shlex
from pathlib import Path

import pytest

from qsym.cli import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "pycon")], ids=lambda p: p.name)
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = doctest.DocTestParser().get_doctest(
        "\n".join(blocks(page, "pycon")), {"__name__": "__main__"}, page.name, str(page), 0
    )
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    failed, attempted = runner.run(examples)
    assert attempted and not failed


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`]*`", "", page.read_text("utf-8"), flags=re.S)
    targets = re.findall(r"\]\((?!http|#)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize(
    "command", blocks(ROOT / "docs" / "command-line.md", "console")[0].splitlines()
)
def test_commands(command, capsys):
    assert main(shlex.split(command)[2:]) == 0
    assert capsys.readouterr().out


def test_generated_pages_are_current():
    script = runpy.run_path(str(ROOT / "docs" / "generate.py"))
    assert (ROOT / "docs" / "api.md").read_text("utf-8") == script["api_page"]()
    results = (ROOT / "docs" / "results.md").read_text("utf-8")
    assert all(script["results_row"](model) in results for model in ("M/M/1", "G/G/1"))


def test_the_readme_shows_what_its_first_command_prints(capsys):
    main(blocks(PAGES[0], "sh")[0].split("/qsym ")[-1].split())
    shown = blocks(PAGES[0], "text")[0]
    assert doctest.OutputChecker().check_output(shown, capsys.readouterr().out, doctest.ELLIPSIS)
