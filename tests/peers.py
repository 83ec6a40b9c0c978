"""The reference values that other tools computed."""

import json
from pathlib import Path

import pytest

import qsym as q

_CASES = json.loads((Path(__file__).parent / "data" / "peer-values.json").read_text("utf-8"))


def each_case(*kinds):
    """Run a test once for each reference case of these kinds, given to it as `case`."""
    cases = [case for case in _CASES if case["kind"] in kinds]
    return pytest.mark.parametrize("case", cases, ids=lambda case: case["id"])


def expected(case, value):
    """The value, with the case's tolerance."""
    return pytest.approx(value, rel=case["rtol"], abs=case["atol"])


def law(spec):
    """The distribution that a case describes."""
    make = {
        "exp": lambda: q.Exponential(spec["rate"]),
        "erlang": lambda: q.Erlang(spec["k"], spec["rate"]),
        "hyperexp": lambda: q.HyperExponential(spec["p"], spec["rates"]),
        "deterministic": lambda: q.Deterministic(spec["value"]),
        "uniform": lambda: q.Uniform(spec["low"], spec["high"]),
    }
    return make[spec["type"]]()
