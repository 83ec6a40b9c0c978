"""A result of every derivation. Each module has `RESULTS`: a label, and a function that derives it.

The tests that all derivations must pass run over this catalogue.
"""

import importlib
import pkgutil

import pytest

ALL = {
    f"{module.name}: {label}": derive
    for module in pkgutil.iter_modules(__path__)
    for label, derive in importlib.import_module(f"{__name__}.{module.name}").RESULTS.items()
}

each_result = pytest.mark.parametrize("derive", ALL.values(), ids=list(ALL))
