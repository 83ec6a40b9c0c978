import math

import numpy as np
import pytest
import sympy

import qsym as q
from tests.peers import each_case, expected, law

lam, mu, s, t = q.symbols("lambda mu s t")
n = q.symbols("n", integer=True)


@each_case("gm1")
def test_peers(case):
    queue = q.Queue(law(case["input"]["arrival"]), q.Exponential(case["input"]["mu"]))
    for measure, value in case["expect"].items():
        assert float(getattr(queue, measure)()) == expected(case, value), measure


def test_the_root_is_not_the_one_at_1():
    sigma = pytest.approx(0.203187869979980, rel=1e-13)
    assert float(q.Queue(q.Deterministic(2), q.Exponential(1)).prob_wait()) == sigma
    assert q.kendall("D/M/1").prob_wait().compile(lam, mu)(0.5, 1) == sigma


def test_closed_forms():
    rho = lam / mu
    erlang = (1 + 4 * rho - sympy.sqrt(1 + 8 * rho)) / 2
    assert q.kendall("E2/M/1").prob_wait() == erlang
    assert q.kendall("D/M/1").prob_wait() == -rho * sympy.LambertW(-sympy.exp(-1 / rho) / rho)
    p, a, b = q.symbols("p a b")
    mixed = q.Queue(q.HyperExponential([p, 1 - p], [a, b]), q.Exponential(mu)).prob_wait()
    assert not mixed.expr.atoms(sympy.Lambda)
    assert float(mixed.subs(p=0.5, a=1, b=2, mu=2)) == pytest.approx(0.6909830056250524)


@pytest.mark.parametrize("notation", ["E2/M/1", "E3/M/1", "D/M/1", "U/M/1"])
def test_light_and_heavy_traffic(notation):
    queue = q.kendall(notation)
    loads = [0.01, 0.5, 0.999999]
    compiled = queue.prob_wait().compile(lam, mu)(np.array(loads), 1)
    for load, fast in zip(loads, compiled, strict=True):
        sigma = queue.prob_wait().subs(lam=load, mu=1).evalf(40)
        image = queue.arrivals.lst(s).expr.subs({lam: sympy.Rational(str(load)), s: 1 - sigma})
        assert abs(image.evalf(40) / sigma - 1) < 1e-30 and sigma < 1 - 1e-7
        assert fast == pytest.approx(float(sigma), rel=1e-10, abs=0)


def test_the_law_in_time_is_that_of_the_chain_with_phases():
    """E2/M/1, cut off at 60 customers: the state is the number and the phase of the arrival."""
    size, generator = 60, np.zeros((122, 122))
    for count, phase in np.ndindex(size + 1, 2):
        here = 2 * count + phase
        generator[here, here + 1 if here < 121 else here - 1] += 1.2
        if count:
            generator[here, here - 2] += 1
    generator -= np.diag(generator.sum(axis=1))
    generator[:, -1] = 1
    states = np.linalg.solve(generator.T, np.eye(122)[-1]).reshape(-1, 2)
    queue = q.Queue(q.Erlang(2, 1.2), q.Exponential(1))
    for k in range(4):
        assert float(queue.number().pmf(k)) == pytest.approx(states[k].sum())
        found = states[k, 1] / states[:, 1].sum()
        assert float(queue.number_at_arrivals().pmf(k)) == pytest.approx(found)
    assert float(queue.number().mean()) == pytest.approx(float(queue.mean_number()))


def test_wait_and_sojourn_are_exponential():
    queue = q.Queue(q.Deterministic(2), q.Exponential(1))
    sigma = float(queue.prob_wait())
    assert float(queue.wait().cdf(0)) == pytest.approx(1 - sigma)
    assert float(queue.sojourn().quantile(0.9)) == pytest.approx(math.log(10) / (1 - sigma))
    assert float(queue.decay_rate()) == pytest.approx(1 - sigma)


def test_the_busy_period_with_poisson_arrivals_is_that_of_mm1():
    from qsym.queues.methods.gm1 import GM1

    period = GM1(q.Queue(q.Exponential(1), q.Exponential(3))._model).busy_period()
    assert float(period.lst(2)) == pytest.approx((6 - math.sqrt(24)) / 2)
    assert float(period.moment(2)) == pytest.approx(2 * 3 / 2**3)


def test_general_arrivals_and_a_symbolic_number_of_phases():
    assert "A*" in str(q.kendall("G/M/1").mean_wait())
    wait = q.kendall("Ek/M/1").mean_wait()
    assert float(wait.subs(k=5, lam=0.9, mu=1)) == pytest.approx(5.142086695923917)
    with pytest.raises(q.UnstableError):
        wait.subs(k=5, lam=1, mu=1)


def test_the_busy_period_with_constant_interarrivals_against_simulation():
    work = np.random.default_rng(1).exponential(1, (100_000, 6)).cumsum(axis=1)
    ended = work < 2 * np.arange(1, 7)
    lengths = np.where(ended.any(axis=1), work[np.arange(len(work)), ended.argmax(axis=1)], np.inf)
    law = q.Queue(q.Deterministic(2), q.Exponential(1)).busy_period()
    for time in (1.5, 2, 4.7):
        assert float(law.sf(time)) == pytest.approx(np.mean(lengths > time), abs=0.004)


def test_a_general_gap_with_numeric_rates_is_shown_and_has_no_value():
    wait = q.kendall("G/M/1").mean_wait().subs({"lambda": 1, "mu": 4})
    assert "σ/(4(1 − σ))" in str(wait) and wait.verify().status == "proved"
    with pytest.raises(q.NoClosedForm, match=r"A\*\(·\) has no numerical value"):
        float(wait)
