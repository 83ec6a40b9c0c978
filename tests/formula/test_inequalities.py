"""The direction of an inequality is derived, and a result's kind agrees with its steps."""

from dataclasses import replace

import pytest

import qsym as q
from qsym.algebra.names import name
from qsym.formula import RIGHT, Derivation, Equal, Isolates, revised
from tests.derivation_checks import REVERSED, assert_sound

a, b, lam, mu = q.symbols("a b lambda mu")
X, Y = name("X", positive=True), name("Y")


def status(formula):
    return formula.verify(model=False).status


def kingman():
    return q.kendall("G/G/1").mean_wait_bound()


def network_bounds():
    stations = [q.Station("users", 5, servers=q.oo), q.Station("cpu", a), q.Station("disk", b)]
    network = q.Network(stations, population=4)
    return [*network.throughput_bounds("balanced"), *network.response_time_bounds()]


@pytest.mark.parametrize(
    ("law", "bound", "relation"),
    [(2 * X + b, 2 * a + b, "<="), (b - X, b - a, ">="), (b / X, b / a, ">="), (X**2, a**2, "<=")],
)
def test_a_step_has_only_the_direction_that_the_earlier_ones_give(law, bound, relation):
    for claimed in ("<=", ">=", "="):
        page = Derivation("", ())
        page.premise(X, a, "Given.", relation="<=")
        page.premise(Y, law, "Given.")
        page.derive(Y, bound, "Substitute.", relation=claimed)
        assert status(page.result()) == ("proved" if claimed == relation else "refuted")


@pytest.mark.parametrize("relation", ["<=", ">="])
def test_a_check_of_the_value_alone_does_not_carry_an_inequality(relation):
    page = Derivation("", ())
    page.premise(X, a, "Given.", relation="<=")
    page.premise(Y, (X - b) ** 2, "This is not monotone.")
    page.derive(Y, (a - b) ** 2, "Substitute.", Equal(RIGHT, (a - b) ** 2), relation=relation)
    assert status(page.result()) == "refuted"


def test_an_approximation_gives_no_bound():
    page = Derivation("", ())
    page.premise(X, a, "Given.", relation="~")
    page.derive(X, a, "Restate.", relation="<=")
    assert status(page.result()) == "refuted"


def test_an_equation_in_a_bounded_name_is_not_exact():
    page = Derivation("", ())
    page.premise(X, a, "Given.", relation="<=")
    page.derive(X, a, "Restate.", relation="<=")
    page.premise(Y, X + b, "Given.")
    assert status(page.result()) == "refuted"


@pytest.mark.parametrize(("factor", "relation"), [(b, "<="), (-b, ">=")])
def test_dividing_by_a_negative_factor_reverses_an_inequality(factor, relation):
    for claimed in REVERSED:
        page = Derivation("", ())
        page.premise(factor * Y, a, "Given.", relation="<=")
        page.derive(Y, a / factor, "Solve.", Isolates(), relation=claimed)
        assert status(page.result()) == ("proved" if claimed == relation else "refuted")


def test_a_bound_is_refuted_once_any_of_its_premises_is_reversed():
    queue = q.kendall("M/D/1")
    bounds = [kingman(), *map(queue.mean_wait_bound, ("increment", "jensen")), *network_bounds()]
    tried = 0
    for bound in bounds:
        assert status(bound) == "proved"
        for k, step in enumerate(bound.steps[:-1]):
            if step.role == "premise" and step.relation in REVERSED:
                steps = list(bound.steps)
                steps[k] = replace(step, relation=REVERSED[step.relation])
                assert status(revised(bound, steps=tuple(steps))) == "refuted", step
                tried += 1
    assert tried == 8


def test_a_bound_with_every_computed_inequality_reversed_is_refuted():
    steps = tuple(
        replace(step, relation=">=") if step.role == "computed" and step.relation == "<=" else step
        for step in kingman().steps
    )
    assert status(revised(kingman(), kind="lower bound", steps=steps)) == "refuted"


@pytest.mark.parametrize("kind", ["exact", "lower bound", "approximation"])
def test_the_kind_must_agree_with_the_last_step(kind):
    at_numbers = q.kendall("M/D/1").mean_wait_bound().subs(lam=1, mu=2)
    for bound in (kingman(), at_numbers, lam * kingman()):
        assert status(bound) == "proved"
        verdict = revised(bound, kind=kind).verify(model=False)
        assert verdict.status == "refuted" and kind in verdict.hint


def test_an_approximation_cannot_pass_for_exact():
    guess = q.kendall("M/D/1").mean_wait_approximation("heavy-traffic")
    assert status(guess) == "proved" and status(revised(guess, kind="exact")) == "refuted"


def test_arithmetic_on_bounds_derives_its_direction():
    queue = q.kendall("M/M/1")
    upper, lower = queue.mean_wait_bound(), queue.mean_wait_bound("jensen")
    for formula in (1 / upper, 3 - upper, upper - lower, upper.subs(lam=1, mu=2)):
        assert formula.kind.endswith("bound")
        assert_sound(formula)


def test_kingmans_bound_rests_on_the_variance_of_the_increment():
    bound = kingman()
    steps = tuple(
        replace(step, rhs=2 * step.rhs) if step.lhs == name("E[U^2]") else step
        for step in bound.steps
    )
    assert status(revised(bound, steps=steps)) == "refuted"


def test_the_answer_to_a_question_about_a_bound_derives_its_direction():
    queue = q.kendall("M/M/1")
    upper, lower = queue.mean_wait_bound(), queue.mean_wait_bound("increment")
    answers = [
        (upper.subs(lam=1).smallest(mu, at_most=3), "upper bound"),
        (lower.subs(mu=1).largest(lam, at_most=3), "upper bound"),
        (lower.subs(mu=1).smallest(lam, at_least=3), "upper bound"),
        (upper.subs(lam=1).largest(mu, at_least=3), "upper bound"),
        (lower.subs(lam=1).smallest(mu, at_most=3), "lower bound"),
    ]
    for answer, kind in answers:
        assert answer.kind == kind
        assert_sound(answer)


def test_an_inequality_for_a_new_name_needs_a_reason():
    page = Derivation("", ())
    page.derive(Y, a, "Out of nowhere.", Equal(RIGHT, a), relation="<=")
    assert status(page.result()) == "refuted"
