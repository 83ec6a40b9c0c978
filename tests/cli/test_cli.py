import json
import os
import subprocess
import sys

import pytest

from qsym.cli import main
from tests.tex import compile_document, needs_tex


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "weather.csv").write_text(",sun,rain\nsun,1-a,a\nrain,1/2,1/2\n")

    def run(line, *more):
        status = main([*line.split(), *more])
        return status, "".join(capsys.readouterr())

    return run


def data(run, line):
    status, output = run(f"{line} --format json")
    assert status == 0, output
    return json.loads(output)


@pytest.mark.parametrize(
    ("line", "value"),
    [
        ("M/E2/1 mean_wait --set lambda=1 --set mu=2", 0.375),
        ("--set lambda=1 mu=2 M/E2/1 mean-wait", 0.375),
        ("M/M/c prob_wait --set λ=190,mu=1,c=200", 0.365263856562546),
        ("M/M/1 wait.cdf --set lambda=2 mu=3 t=0", 1 / 3),
        ("M/M/1 number().pmf(1) --set lambda=1/2 mu=1", 0.25),
        ("M/M/n number.pmf --set lambda=1 mu=1 n=2 j=0", 1 / 3),
        ("M/M/inf mean_sojourn --set lambda=1 mu=4", 0.25),
        ("weather.csv stationary[rain] --set a=0.25", 1 / 3),
        ("weather.csv mean_hitting_time(sun,rain) --set a=0.25", 4),
    ],
)
def test_values(run, line, value):
    result = data(run, f"derive {line}")
    assert result["value"] == pytest.approx(value, rel=1e-13)
    assert result["kind"] == "exact" and result["steps"]


def test_without_a_measure_there_is_a_table(run):
    rows = data(run, "derive M/M/1/K --set lambda=1 mu=1 K=10")["rows"]
    assert {row[0]: row[-1]["value"] for row in rows}["mean_number"] == 5


def test_values_reach_a_table_and_what_is_no_formula(run, tmp_path):
    rows = data(run, "derive M/M/1 --set rho=0.5 mu=4")["rows"]
    assert {row[0]: row[-1]["value"] for row in rows}["throughput"] == 2
    stations = (f'[[station]]\nname = "{x}"\nservice_time = "{x}"\n' for x in "ab")
    (tmp_path / "two.toml").write_text("format = 1\npopulation = 3\n" + "".join(stations))
    assert data(run, "derive two.toml bottleneck --set a=1 b=2") == "b"
    assert data(run, "derive two.toml throughput_bounds --set a=1 b=2")[1]["value"] == 0.5
    assert run("derive two.toml bottleneck --set x=1")[0] == 2


@pytest.mark.parametrize(
    ("form", "expected"),
    [
        ("text", "ρ/(1 − ρ)"),
        ("latex", r"\begin{enumerate}"),
        ("markdown", r"\frac{\rho}{1 - \rho}$$"),
    ],
)
def test_formats(run, form, expected):
    status, output = run(f"derive M/M/1 mean_number --format {form}")
    assert status == 0 and expected in output


@needs_tex
def test_a_standalone_document_compiles(run, tmp_path):
    assert (
        compile_document(run("derive M/M/c mean_wait --format latex --standalone")[1], tmp_path)
        == []
    )


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("derive M/Q/1", "not Kendall notation"),
        ("derive M/M/1 mean_wiat", "Did you mean 'mean_wait'"),
        ("derive M/M/1 _model", "Cannot read the measure"),
        ("derive M/M/1 mean_wait.expr.simplify", "Cannot read the measure"),
        ("derive M/M/1 wait.cdf(1,2)", "too many"),
        ("derive M/M/1 mean_wait --set lambda=5 mu=4", "λ < μ"),
        ("derive M/M/1 --set lambda=5 mu=4", "λ < μ"),
        ("derive M/M/1 --set lambda=-1", "-1"),
        ("derive M/M/1 --set mu=NaN", "mu must be a number"),
        ("derive M/M/1 --set mu=inf", "mu must be finite"),
        ("derive M/M/1 --set nu=1", "no symbol 'nu'"),
        ("derive M/M/1 --set lambda", "NAME=VALUE"),
        ("derive missing.toml", "missing.toml"),
        ("derive weather.csv stationary[snow]", "snow"),
        ("check M/M/1 mean_wait", "MODEL MEASURE FORMULA"),
        ("check M/M/1 mean_wait rho/(1-", "rho/(1-"),
    ],
)
def test_bad_input_is_explained(run, line, message):
    status, output = run(line)
    assert status == 2 and message in output


@pytest.mark.parametrize(
    ("claim", "status"),
    [
        (["rho/(1-rho)"], 0),
        (["-rho/(rho-1)"], 0),
        (["r/(1-r)", "--notation", "r=rho"], 0),
        (["1/(1-rho)"], 1),
    ],
)
def test_check_exits_with_its_verdict(run, claim, status):
    assert run("check M/M/1 mean_number", *claim)[0] == status


def test_runs_as_a_program_in_an_ascii_terminal():
    command = [sys.executable, "-X", "utf8=0", "-m", "qsym", "derive", "M/M/1", "mean_wait"]
    done = subprocess.run(
        command, capture_output=True, env={**os.environ, "PYTHONIOENCODING": "ascii"}
    )
    assert done.returncode == 0 and "λ < μ" in done.stdout.decode()


def test_help(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["derive", "--help"])
    assert "--set" in capsys.readouterr().out
