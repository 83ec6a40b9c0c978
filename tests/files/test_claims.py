from pathlib import Path

import pytest

import qsym as q
from qsym.cli import main
from qsym.files.claims import read_claims

SAMPLE = Path(__file__).parents[1] / "data" / "claims.toml"
WAIT = "[[claim]]\nmodel = 'M/M/1'\nmeasure = 'mean_wait'\n"


@pytest.fixture
def written(tmp_path):
    def write(body, encoding="utf-8"):
        path = tmp_path / "claims.toml"
        path.write_text("format = 1\n" + body, encoding)
        return path

    return write


def test_the_report_has_a_verdict_for_each_claim():
    report = read_claims(SAMPLE)
    assert [claim.verdict.status for claim in report.claims] == ["proved"] * 3 + ["refuted"]
    assert report.status == "refuted" and not report
    assert "A factor 1/μ is missing" in str(report) and "refuted: 1" in report._repr_markdown_()


@pytest.mark.parametrize(
    ("formula", "code"), [("ρ/(μ−λ)", 0), ("1/(mu-lambda)", 1), ("1/(mu-", 2), ("u", 3)]
)
def test_exit_status(written, formula, code):
    assert main(["check", str(written(f"{WAIT}formula = '{formula}'", "utf-16"))]) == code


def test_a_number_keeps_its_printed_digits(written):
    body = f"set = {{ lambda = 1, mu = 3, c = 2 }}\n{WAIT}formula = 0.17\n{WAIT}formula = 0.170"
    statuses = [claim.verdict.status for claim in read_claims(written(body)).claims]
    assert statuses == ["agrees", "refuted"]


def test_a_name_may_stand_for_a_measure_of_a_model_beside_the_file(written):
    path = written(
        "model = 'link.csv'\n[[claim]]\nformula = 'h u = 1'\n"
        "notation.h = { measure = 'mean_hitting_time(0, 0)' }\n"
        "notation.u = { measure = 'stationary[0]' }"
    )
    (path.parent / "link.csv").write_text("0.8,0.2\n0.1,0.9\n")
    assert read_claims(path).status == "proved"


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("", "has no claims"),
        (WAIT, "claim 1: It has no formula"),
        (WAIT + "formla = '1'", "Did you mean 'formula'"),
        (WAIT + 'formula = "\\lambda"', "single quotes"),
        (WAIT + 'formula = "\\rho"', "single quotes"),
        (WAIT + "formula = true", "a text or a number"),
        (WAIT + "formula = '1'\nset = { nu = 1 }", "no symbol 'nu'"),
        ("[[claim]]\nmeasure = 'mean_wait'\nformula = '1'", "needs a model"),
        (f"{WAIT}formula = '('\n{WAIT}name = 'b'\nformula = ')'", r"(?s)claim 1: .*claim 2 \(b\)"),
    ],
)
def test_a_bad_file_names_the_claim_and_the_cause(written, body, message):
    with pytest.raises(q.ParseError, match=message):
        read_claims(written(body))
