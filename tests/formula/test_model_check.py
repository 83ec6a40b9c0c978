"""verify() compares a result with a reference solution of the model as it was given."""

import pickle
from fractions import Fraction

import numpy as np
import pytest
import sympy

import qsym as q
from qsym.formula import Derivation, conditions_of, value_of
from qsym.formula.calls import marked

lam, mu, t = q.symbols("lambda mu t")
c = q.symbols("c", integer=True)


def misstated(formula, factor, relation="="):
    """The answer to the same call, derived without a slip from a premise that is wrong."""
    wrong = Derivation(conditions=conditions_of(formula))
    wrong.premise("x", value_of(formula) * sympy.Rational(factor), "Wrong.", relation=relation)
    return marked(wrong.result(), formula._call)


def repair_shop():
    return q.CTMC({("up", "down"): lam, ("down", "up"): mu, ("down", "scrap"): lam})


def closed():
    return q.Network([q.Station("a", 1 / mu), q.Station("b", 1 / lam, servers=2)], population=3)


EXACT = {
    "queue": lambda: q.kendall("M/M/c/K").prob_block(),
    "general service": lambda: q.kendall("M/G/1").wait().moment(2),
    "derived from a general distribution": lambda: q.Queue(
        q.Exponential(lam), q.General("S") / 2, vacation=q.General("V")
    ).mean_wait(),
    "general batches": lambda: q.kendall("M^X/M/1").mean_wait(),
    "numbers first": lambda: q.Queue(q.Exponential("1/2"), q.Erlang(2, 3.5)).wait().sf(1),
    "after subs": lambda: q.kendall("M/M/c").mean_wait().subs(c=3, mu=2),
    "nanoseconds": lambda: q.Queue(q.Exponential(1e9), q.Erlang(2, 4e9)).sojourn().sf(t),
    "a cell of a summary": lambda: q.kendall("M/M/2").summary()["mean_wait", "Value"],
    "priorities": lambda: q.PriorityQueue(
        {"high": (lam, q.Exponential(mu)), "low": (lam, q.Erlang(2, 3 * mu))}
    ).mean_wait("low"),
    "birth-death": lambda: q.BirthDeath(lambda n: lam / (n + 1), mu).number().pmf(2),
    "chain": lambda: repair_shop().transient(t, "up").probability(lambda x: x != "scrap"),
    "chain after subs": lambda: repair_shop().subs(mu=2).mean_absorption_time("up"),
    "explored chain": lambda: q.DTMC.explore(
        0, lambda i: [((i + 1) % 3, 0.25), (0, 0.75)]
    ).stationary()[1],
    "array": lambda: q.DTMC(np.array([[0.9, 0.1], [0.3, 0.7]], "float32")).stationary()[0],
    "network": lambda: closed().mean_number("b"),
    "distribution": lambda: (q.Erlang(2, mu) + q.Exponential(lam)).residual().cdf(t),
    "density": lambda: q.Distribution.from_pdf(lambda x: 2 * x / mu**2, high=mu).variance(),
    "arithmetic": lambda: c + 3 * q.kendall("M/M/c").mean_wait() / q.kendall("M/M/1").prob_wait(),
    "derivative": lambda: q.kendall("M/M/2").mean_wait().derivative(mu),
    "largest rate": lambda: q.kendall("M/E2/1").mean_wait().largest(lam, at_most=2),
    "cheapest speed": lambda: (mu + q.kendall("M/M/1").mean_number()).minimize(mu),
    "a result as a distribution": lambda: q.Queue(
        q.Exponential(0.25), q.Queue(q.Exponential(1), q.Exponential(2)).sojourn()
    ).mean_wait(),
}


@pytest.mark.parametrize("label", EXACT)
def test_a_right_result_is_confirmed_and_a_wrong_premise_is_refuted(label):
    result = EXACT[label]()
    verdict = result.verify()
    assert verdict and verdict.model_check.startswith("The result agrees with a reference")
    assert verdict.model_check in " ".join(str(verdict).split())
    wrong = misstated(result, "102/100")
    assert wrong.verify(model=False).status == "proved"
    refuted = wrong.verify()
    assert refuted.status == "refuted" and "contradicts" in refuted.model_check
    assert refuted.values[0] == pytest.approx(1.02 * refuted.values[1], rel=0.02)


def test_the_witness_is_a_point_that_the_user_can_try():
    wait = q.kendall("M/M/1").mean_wait()
    verdict = misstated(wait, "1001/1000").verify()
    rate, speed = verdict.witness[lam], verdict.witness[mu]
    assert verdict.values[1] == pytest.approx(float(rate / speed / (speed - rate)))


def test_without_the_model_only_the_steps_are_checked():
    verdict = q.kendall("M/M/1").mean_wait().verify(model=False)
    assert (verdict.status, verdict.model_check) == ("proved", None)


def test_a_contradiction_by_simulation_says_so():
    sojourn = q.Queue(q.Exponential(0.5), q.Uniform(0, 2), discipline="SRPT").mean_sojourn()
    assert "simulation" in sojourn.verify().model_check
    assert sojourn.verify().model_check == sojourn.verify().model_check
    verdict = misstated(sojourn, "105/100").verify()
    assert verdict.status == "refuted" and "far beyond chance" in verdict.model_check


def test_a_doubtful_simulation_is_repeated():
    sojourn = q.Queue(q.Exponential(0.5), q.Uniform(0, 2), discipline="SRPT").mean_sojourn(size=1)
    verdict = misstated(sojourn, "10055/10000").verify()
    assert verdict.status == "refuted" and "repeated 4 times" in verdict.model_check


def test_a_bound_must_lie_on_its_side():
    bound = q.kendall("E2/E2/1").mean_wait_bound()
    assert "is not below" in bound.verify().model_check
    assert misstated(bound, 2, "<=").verify()
    assert misstated(bound, "1/10", "<=").verify().status == "refuted"
    assert misstated(bound, 1, ">=").verify().status == "refuted"
    lower = closed().throughput_bounds().lower
    assert "is not above" in lower.verify().model_check


def test_a_wrong_expr_is_refuted_although_float_is_right():
    wait = q.kendall("M/M/2").mean_wait()
    vars(wait)["expr"] = 2 * wait.expr
    assert "expr" in wait.verify().model_check and not wait.verify()


@pytest.mark.parametrize(
    "result",
    [
        lambda: q.kendall("G/G/1").mean_wait_approximation(),
        lambda: q.kendall("G/G/1").mean_wait_identity(),
        lambda: q.PriorityQueue(c).mean_wait(0),
    ],
)
def test_where_there_is_no_reference_the_verdict_says_nothing_of_one(result):
    verdict = result().verify()
    assert verdict and verdict.model_check is None


def test_given_moments_are_checked_through_the_general_formula():
    wait = q.Queue(q.Exponential(lam), q.General("S")).mean_wait()
    special = wait.subs({"E[S]": Fraction(1, 2), "E[S^2]": 7})
    assert special.verify().model_check.startswith("The formula that the result was derived from")


def test_a_later_change_to_an_argument_does_not_reach_the_check():
    rates, speed = {(0, 1): 1, (1, 0): 2}, 3
    share = q.CTMC(rates).stationary()[0]
    number = q.BirthDeath(1, lambda n: speed).mean_number()
    rates[0, 1], speed = 5, 7
    assert share.verify().model_check and share.verify()
    assert number.verify().model_check and number.verify()


def test_a_pickled_result_gets_the_same_verdicts():
    for result in (q.kendall("M/M/1").mean_wait(), q.kendall("M/M/1").wait().mean()):
        again = pickle.loads(pickle.dumps(result))
        assert again.verify() == result.verify() and again.verify().model_check
        assert q.check("E[T] - 1/mu", again).status == "proved"


def test_a_measure_that_a_subclass_overrides_is_compared_too():
    variance = q.BirthDeath([1, 2], [3, 4]).number().variance()
    assert "agrees with" in variance.verify().model_check
    assert misstated(variance, "1.01").verify().status == "refuted"


def test_a_fit_is_compared_as_the_distribution_that_it_is():
    for fit in (q.Uniform(0, 1).fit_phase_type(), q.Uniform(0, 1).fit_lattice(0.25)):
        for result in (fit.moment(3), q.Queue(q.Exponential(1), fit / 2).wait().moment(2)):
            assert "agrees with" in result.verify().model_check
            assert misstated(result, "1.2").verify().status == "refuted"
        assert fit.mean()._call.target.target.name == "Uniform"
