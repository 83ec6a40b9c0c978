"""When one routine is made wrong, the check of the steps notices: it takes another route."""

import itertools
import time

import pytest
import sympy

import qsym as q
from qsym.algebra import moments
from qsym.algebra.identity import compare
from qsym.algebra.linear import NullVector
from qsym.distributions import obligations
from qsym.formula import formula
from qsym.formula import obligations as general_obligations
from qsym.markov.values import base
from qsym.networks import jackson, states
from qsym.queues.methods.bounds import inequalities
from qsym.queues.methods.wiener_hopf import by_arrivals

n = q.symbols("n", integer=True)
z = q.symbols("z")


@pytest.fixture
def rates(request):
    """Symbols of this test's own, so that no cache mixes its wrong results with right ones."""
    return [sympy.Symbol(f"{x}_{request.node.name}", positive=True) for x in "ab"]


def spoil(monkeypatch, owner, routine, change):
    right = getattr(owner, routine)
    monkeypatch.setattr(owner, routine, lambda *args: change(right(*args)))


def is_refuted(result):
    return result.verify(model=False).status == "refuted"


@pytest.mark.parametrize(("owner", "routine"), [(base, "_upright"), (NullVector, "ratio")])
def test_the_closed_form_of_a_chain(monkeypatch, rates, owner, routine):
    spoil(monkeypatch, owner, routine, lambda value: 2 * value)
    a, b = rates
    chain = q.CTMC.explore(0, lambda i: {(i + 1) % 12: a, max(i - 2, 0) if i else 5: b})
    assert is_refuted(chain.stationary()[1])


def test_a_moment_read_from_a_series(monkeypatch, rates):
    spoil(monkeypatch, moments, "stirling", lambda number: number + 1)
    assert is_refuted(q.Binomial(n, rates[0] / (1 + rates[0])).moment(2))


def constant_service(rates):
    return q.Queue(q.Erlang(2, rates[0]), q.Deterministic(rates[1]))


def test_a_tail_by_residues_beyond_its_first_value(monkeypatch, rates):
    def wrong(found):
        tail, check = found
        (k,) = (x for x in tail.free_symbols if x.is_integer)
        return tail / (1 + k), check

    spoil(monkeypatch, by_arrivals.RationalArrivals, "outlasts", wrong)
    assert is_refuted(constant_service(rates).number().sf(n))


def test_a_generating_function_by_residues_away_from_zero(monkeypatch, rates):
    roots_of = by_arrivals.roots_of

    def misplaced(equation, *args, **options):
        counts = {x: x / 2 for x in equation.free_symbols if x.name == "z"}
        return roots_of(equation.xreplace(counts), *args, **options)

    monkeypatch.setattr(by_arrivals, "roots_of", misplaced)
    assert is_refuted(constant_service(rates).number().pgf(z))


def open_network(rates):
    return q.Network([q.Station("cpu", rates[1], servers=2), q.Station("disk", 1)], rates[0])


def test_the_probability_of_a_state_of_an_open_network(monkeypatch, rates):
    spoil(monkeypatch, states, "_empty", lambda chance: chance / 2)
    assert is_refuted(open_network(rates).joint_probability([1, 2]))


@pytest.mark.parametrize("role", ["pmf", "sf"])
def test_the_number_at_a_station_of_an_open_network(monkeypatch, rates, role):
    def faster(model, i):
        return q.Queue(q.Exponential(model.load(i)), q.Exponential(2), servers=2)

    monkeypatch.setattr(jackson, "isolated_queue", faster)
    assert is_refuted(getattr(open_network(rates).number("cpu"), role)(n))


def test_a_verdict_does_not_depend_on_the_clock(monkeypatch):
    hours = itertools.count(step=3600)
    monkeypatch.setattr(time, "monotonic", lambda: next(hours))
    assert compare(sympy.sin(2 * z), 2 * sympy.sin(z) * sympy.cos(z)).status == "agrees"


def test_an_integral(monkeypatch, rates):
    for module in (inequalities, obligations):
        spoil(monkeypatch, module, "integrate", lambda value: value * sympy.Rational(101, 100))
    a, b = rates
    assert is_refuted(q.Queue(q.Uniform(0, a), q.Uniform(0, b)).mean_wait_bound("increment"))


def test_a_substitution(monkeypatch, rates):
    a, b = rates
    wait = q.Queue(q.Exponential(a), q.Deterministic(b)).mean_wait()
    for module in (formula, general_obligations):
        spoil(monkeypatch, module, "substitute", lambda x: x if x.has(a) else 2 * x)
    assert is_refuted(wait.subs({a: 1 / (2 * b)}))
