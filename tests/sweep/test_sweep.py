"""The short sweep. `python -m tests.sweep` runs the long one."""

from tests.sweep.routes import outcome_of

SLOW = {4, 22, 24, 36}
"""These take seconds each, and are left to the long sweep. A change to `Draw` changes them."""
SEEDS = [seed for seed in range(44) if seed not in SLOW]


def test_all_routes_agree_with_each_other_and_with_the_reference():
    outcomes = [outcome_of(seed) for seed in SEEDS]
    faulty = [str(outcome) for outcome in outcomes if outcome.faults]
    assert not faulty, "\n".join(faulty)
    assert sum(bool(outcome.reference) for outcome in outcomes) >= 0.75 * len(SEEDS)
