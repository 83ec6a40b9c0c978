"""A result of every derivation. Each module has `RESULTS`: a label, and a function that derives it.

The tests that all derivations must pass run over this catalogue.
"""

import importlib
import pkgutil
from pathlib import Path

import pytest

ALL = {
    f"{module.name}: {label}": derive
    for module in pkgutil.iter_modules(__path__)
    for label, derive in importlib.import_module(f"{__name__}.{module.name}").RESULTS.items()
}

_lines = Path(__file__).with_name("agrees.txt").read_text("utf-8").splitlines()
STATUSES = dict.fromkeys(ALL, "proved") | {x: "agrees" for x in _lines if not x.startswith("#")}
"""For each result, the status that the check of its steps must give."""

each_result = pytest.mark.parametrize("derive", ALL.values(), ids=list(ALL))
