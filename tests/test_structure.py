"""The rules of docs/architecture.md that the import contract does not cover."""

from tests import structure


def test_no_private_name_crosses_a_layer():
    assert list(structure.private_names_across_layers()) == []


def test_each_class_name_has_one_meaning():
    assert structure.repeated_class_names() == []
