from tests.catalogue import each_result
from tests.derivation_checks import assert_sound


@each_result
def test_verifies_and_any_changed_step_is_refuted(derive):
    assert_sound(derive())
