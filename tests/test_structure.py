"""The rules of docs/architecture.md that the layers of the import contract do not cover."""

import pytest

from tests import structure


@pytest.mark.parametrize(
    "faults",
    [
        structure.import_cycles,
        structure.repeated_class_names,
        structure.private_names_across_layers,
    ],
)
def test_the_source_has_no(faults):
    assert list(faults()) == []
