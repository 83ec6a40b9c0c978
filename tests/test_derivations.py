import pytest

from tests.catalogue import ALL
from tests.derivation_checks import assert_sound
from tests.record import FOLDER, appearance, path_of


@pytest.mark.parametrize("label", ALL)
def test_is_as_recorded_and_any_changed_step_is_refuted(label):
    formula = ALL[label]()
    assert formula.verify(), formula.verify()
    assert appearance(formula) == path_of(label).read_text("utf-8")
    assert_sound(formula)


def test_the_record_has_one_file_for_each_result():
    assert sorted(FOLDER.glob("*/*")) == sorted(map(path_of, ALL))
