import pytest
import sympy

import qsym as q
from qsym.markov import little
from qsym.queues import dispatch
from qsym.queues.measures import MEASURES
from qsym.queues.solver import Rank, Solver

MODEL = q.Queue(q.Exponential(1), q.Exponential(3))._model


def answering(monkeypatch, *outcomes):
    """Put solvers in place that give, or raise, these outcomes in turn."""

    class Fixed(Solver):
        rank, offers = Rank.ANY_QUEUE, ("mean_wait",)

        def __init__(self, outcome):
            self.outcome = outcome

        def mean_wait(self):
            if isinstance(self.outcome, Exception):
                raise self.outcome
            return self.outcome

    monkeypatch.setattr(dispatch, "solvers", lambda model: tuple(map(Fixed, outcomes)))


def test_a_solver_that_is_too_large_hands_on_to_the_next(monkeypatch):
    answering(monkeypatch, q.TooLarge("too many states"), q.NoClosedForm("no form"), "third")
    assert dispatch.ask(MODEL, "mean_wait") == "third"


def test_a_size_limit_is_the_most_telling_refusal(monkeypatch):
    answering(monkeypatch, q.NoClosedForm("no form"), q.TooLarge("first"), q.TooLarge("second"))
    with pytest.raises(q.TooLarge, match="first"):
        dispatch.ask(MODEL, "mean_wait")


def test_an_error_in_the_model_ends_the_search(monkeypatch):
    answering(monkeypatch, q.TooLarge("too many states"), q.UnstableError("unstable"), "third")
    with pytest.raises(q.UnstableError):
        dispatch.ask(MODEL, "mean_wait")


def test_every_measure_is_a_method_of_the_queue():
    others = {"arrivals", "service", "summary", "simulate"}
    methods = {name for name in vars(q.Queue) if not name.startswith("_")} - others
    assert {name.removesuffix("_of_size") for name in MEASURES} == methods


def test_littles_law_with_losses_agrees_with_the_states_of_a_small_queue():
    """M/M/1/2 with arrival rate 1 and service rate 2 has the probabilities 4/7, 2/7 and 1/7."""
    p = [sympy.Rational(k, 7) for k in (4, 2, 1)]
    present, waiting, service = p[1] + 2 * p[2], p[2], sympy.S.Half
    wait = p[1] / (p[0] + p[1]) * service
    rate = little.accepted_rate(1, p[2])
    assert little.wait(waiting, rate) == little.wait_from_number(present, rate, service) == wait
    assert little.sojourn(present, rate) == little.sojourn_from_wait(wait, service)
    assert little.number(rate, wait + service) == present
    assert little.number_from_queue(waiting, rate, service) == present
    assert little.queue_length(rate, wait) == waiting
    assert little.queue_from_number(present, rate, service) == waiting
    assert little.utilization(rate, service, 1) == 1 - p[0]


@pytest.mark.parametrize("kind", dispatch.SOLVERS)
def test_a_solver_offers_just_the_measures_that_it_derives(kind):
    methods = {name for name in MEASURES if hasattr(kind, name)}
    assert methods <= set(kind.offers) <= set(MEASURES)
    assert methods == set(kind.offers) or kind.answer is not Solver.answer


def test_a_queue_past_a_size_limit_says_so_although_a_later_solver_refuses_too():
    queue = q.Queue(q.Discrete({1: 0.5, 2000: 0.5}), q.Deterministic(3))
    with pytest.raises(q.TooLarge, match="steps of their lattice.*mean_wait_bound"):
        queue.mean_wait()
