import pytest

from tests.catalogue import ALL, STATUSES
from tests.derivation_checks import assert_sound


@pytest.mark.parametrize("label", ALL)
def test_verifies_as_recorded_and_any_changed_step_is_refuted(label):
    formula = ALL[label]()
    assert_sound(formula)
    status = formula.verify(model=False).status
    assert status == STATUSES[label], "The status differs from tests/catalogue/agrees.txt."


def test_the_record_names_only_results_of_the_catalogue():
    assert STATUSES.keys() == ALL.keys()
