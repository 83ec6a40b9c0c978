"""Kinds of fault that the sweep has found, each against a value from another route."""

import math

import pytest
import sympy
from scipy import stats

import qsym as q
from qsym.model_check.replay import reference_of
from qsym.reference import distributions as plain
from qsym.reference.simulation.estimates import Unreliable
from qsym.reference.simulation.queues import SimulatedPriorityQueue, SimulatedQueue

M = q.Exponential


def test_an_exponent_may_have_many_decimals():
    a, b, s = q.symbols("a b s")
    shape, expected = 2.745712345, (2 / 3) ** 2.745712345
    for transform in (q.Gamma(shape, 12).lst(6), q.Gamma(a, b).lst(s).subs(a=shape, b=12, s=6)):
        assert float(transform) == pytest.approx(expected, rel=1e-12)
        assert len(str(transform.expr)) < 100
    density = stats.gamma(shape, scale=1 / 12).pdf(0.18)
    assert float(q.Gamma(shape, 12).pdf(0.18)) == pytest.approx(density, rel=1e-12)


def test_impatience_at_a_rate_with_many_decimals():
    queue = q.Queue(M(0.2475), M(0.25), patience=M(0.6667))
    expected = reference_of(queue).mean_number().number
    assert float(queue.mean_number().expr) == pytest.approx(expected, rel=1e-9)


def test_a_delay_inside_an_exponential_is_inverted():
    """Before the first service can end, only the first of a batch may have started."""
    rate, extra = 0.25, 0.8
    batch = q.Distribution.from_pgf(lambda z: z * sympy.exp(extra * (z - 1)))
    wait = q.Queue(M(rate), q.Deterministic(1), batch=batch).wait()
    expected = (1 - rate * (1 + extra)) / (1 + extra) * math.exp(rate * 0.5)
    assert float(wait.cdf(0.5)) == pytest.approx(expected, rel=1e-9)


def test_a_transform_with_a_sum_over_roots_is_inverted():
    queue = q.Queue(q.Coxian([0.5], [4, 2]), M(4))
    expected = reference_of(queue).busy_period().sf(1).number
    assert float(queue.busy_period().sf(1)) == pytest.approx(expected, rel=1e-6)


def test_a_simulation_doubts_a_run_that_misses_a_rare_class_of_long_jobs():
    frequent, rare = [(plain.Exponential(x), plain.Exponential(4 * x)) for x in (1, 1e-7)]
    simulation = SimulatedPriorityQueue([frequent, rare], customers=50_000)
    for measure in (simulation.mean_wait, simulation.residual_work):
        with pytest.raises(Unreliable, match="rare large values"):
            measure()


@pytest.mark.parametrize("discipline", ["SPT", "SRPT"])
def test_a_simulated_size_ties_with_an_atom_that_rounding_has_moved(discipline):
    sizes = q.Discrete({1: 0.5, 3: 0.5}) * 0.1
    exact = float(q.Queue(M(2), sizes, discipline=discipline).mean_sojourn(size=0.3))
    run = SimulatedQueue(
        plain.Exponential(2), reference_of(sizes), discipline=discipline, customers=150_000
    )
    found = run.mean_sojourn(size=0.3)
    assert abs(found.number - exact) < 3 * found.error < 0.04 * exact


def test_no_simulated_job_passes_the_greatest_size():
    sizes = plain.Discrete({1: 0.5, 3: 0.5}) * 0.1
    run = SimulatedQueue(plain.Exponential(1), sizes, customers=20_000)
    assert run.attained_service_density(0.3).number == 0


def test_a_rate_function_may_be_the_identity():
    mean = q.BirthDeath(3, lambda n: n).mean_number()
    assert float(mean) == 3
    assert "agrees with" in mean.verify().model_check


def test_a_given_function_with_rounded_constants_is_rescaled():
    given = q.Distribution
    pareto = given.from_pdf(lambda t: 5 * 0.0015**5 / t**6, low=0.0015)
    assert pareto.cdf(0.001).expr == 0
    assert pareto.mean().expr == sympy.Rational("0.001875")
    assert given.from_lst(lambda s: 0.1**2 / (0.1 + s) ** 2).sf(0).expr == 1
    assert given.from_pgf(lambda z: 0.4**2 * z / (1 - 0.6 * z) ** 2).sf(0).expr == 1
    half_normal = given.from_pdf(lambda t: 2 / math.sqrt(math.pi) * sympy.exp(-(t**2)))
    assert half_normal.sf(0).expr == 1


def test_the_number_of_roots_may_be_the_floor_of_a_parameter():
    x = q.symbols("x")
    queue = q.Queue(q.Erlang(2, 1.5), M(1).truncated(1))
    cdf = queue.number_at_arrivals().cdf(x).compile(x)
    expected = reference_of(queue).number_at_arrivals().cdf(1).number
    assert cdf(1.5) == pytest.approx(expected, rel=1e-8)
    assert list(cdf([1.25, 1.5])) == pytest.approx([cdf(1.5)] * 2, rel=1e-10)


def test_a_transform_with_roots_is_inverted_at_arrays_of_parameters_and_times():
    b, t = q.symbols("b t")
    sojourn = q.Queue(q.Erlang(3, 1.5), q.Uniform(0.5, b)).sojourn()
    tail = sojourn.sf(t).compile(b, t)
    expected = [tail(1.5, 2.25), tail(1.25, 2.25)]
    assert list(tail([1.5, 1.25], [2.25, 2.25])) == pytest.approx(expected, rel=1e-9)
    assert list(tail(1.5, [2.25, 2.25])) == pytest.approx(expected[:1] * 2, rel=1e-9)
