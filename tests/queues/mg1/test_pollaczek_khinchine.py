import math

import mpmath
import numpy as np
import pytest
import sympy

import qsym as q
from tests.peers import each_case, expected, law
from tests.queues.truncated import stationary

lam, mu, s, t, z = q.symbols("lambda mu s t z")
GENERAL = q.Queue(q.Exponential(lam), q.General("S"))
m1, m2, m3 = (q.General("S").moment(k).expr for k in (1, 2, 3))


def test_the_first_example():
    w = q.kendall("M/E2/1").mean_wait()
    assert w.expr == 3 * lam / (4 * mu * (mu - lam))
    assert w.conditions == (lam < mu,)
    assert 5 <= len(w.steps) <= 15 and w.verify().status == "proved"
    assert float(w.subs({"lambda": 1, mu: 2})) == 0.375
    assert w.compile(lam, mu)(1, np.array([2.0]))[0] == pytest.approx(0.375)


@each_case("mg1")
def test_peer_values(case):
    queue = q.Queue(q.Exponential(case["input"]["lam"]), law(case["input"]["service"]))
    for measure, value in case["expect"].items():
        name, _, second = measure.partition("_moment")
        got = getattr(queue, name)()
        assert float(got.moment(2) if second else got) == expected(case, value), measure


def test_general_moments_obey_takacs_recurrence():
    first = lam * m2 / (2 * (1 - lam * m1))
    assert GENERAL.mean_wait() == first
    assert GENERAL.wait().moment(2) == 2 * first**2 + lam * m3 / (3 * (1 - lam * m1))


def test_number_against_the_chain_of_phases():
    def moves(left):
        yield from [(left + 2, 0.6)] * (left < 300) + [(left - 1, 2)] * (left > 0)

    average = stationary(0, moves)
    number = q.Queue(q.Exponential(0.6), q.Erlang(2, 2)).number()
    assert float(number.moment(3)) == pytest.approx(average(lambda k: math.ceil(k / 2) ** 3))
    assert float(number.pmf(3)) == pytest.approx(average(lambda k: k in (5, 6)))


def test_erlang_3_cdf():
    wait = q.Queue(q.Exponential(0.5), q.Erlang(3, 3)).wait()
    assert float(wait.cdf(1)) == pytest.approx(0.751585295573979, rel=1e-13)
    assert wait.cdf(t).compile(t)(1.0) == pytest.approx(0.751585295573979, rel=1e-11)


def test_constant_service_at_the_kink_and_in_the_tail():
    wait = q.kendall("M/D/1").wait()
    assert wait.cdf(1).subs({lam: 0.5, mu: 1}).expr == sympy.sqrt(sympy.E) / 2
    tail = pytest.approx(0.000235244063150905, rel=1e-12)
    assert float(wait.sf(40).subs({lam: 0.9, mu: 1})) == tail
    assert wait.sf(t).compile(lam, mu, t)(0.9, 1, 40) == tail


def test_constant_service_kernel_needs_no_extra_precision():
    from qsym.queues.methods.mg1.erlang_floats import wait_tails

    tail = q.kendall("M/D/1").wait().sf(t)
    for load in (1e-6, 0.05, 0.299, 0.3, 0.9, 0.9999):
        for x in (0, 0.5, 1, 7.25, 35.9, 36, 120.5, 170, 5000):
            exact = float(tail.subs({lam: load, mu: 1, t: x}).evalf(20))
            got = wait_tails(np.array([load]), np.array([float(x)]))[0]
            assert got == pytest.approx(exact, rel=1e-11, abs=1e-290), (load, x)


def test_the_poles_and_the_sum_agree():
    tail = q.Queue(q.Exponential(0.7), q.Deterministic(1)).wait().sf(160.5)
    assert abs(tail.evalf(25) / tail.evalf(600) - 1) < 1e-23


def test_constant_service_laws_fit_together():
    queue = q.Queue(q.Exponential(0.25), q.Deterministic(2))
    assert float(queue.number().pmf(1)) == pytest.approx(0.5 * math.expm1(0.5))
    assert [float(queue.sojourn().cdf(x)) for x in (1.9, 2)] == [0, 0.5]
    assert float(queue.sojourn().pmf(2)) == 0.5
    slope = (queue.wait().cdf(3.0001) - queue.wait().cdf(2.9999)) / 0.0002
    assert float(queue.wait().pdf(3)) == pytest.approx(float(slope))


def test_busy_period_moments():
    busy, idle = GENERAL.busy_period(), 1 - lam * m1
    assert busy.mean() == m1 / idle
    assert busy.moment(3) == m3 / idle**4 + 3 * lam * m2**2 / idle**5


def test_a_high_moment_of_the_busy_period():
    busy = q.Queue(q.Exponential(1), q.Exponential(4)).busy_period()
    assert busy.moment(6).expr == busy.lst(s).expr.diff(s, 6).subs(s, 0)


def test_busy_period_transform_against_the_chain():
    """From two phases of work, each event is discounted until none is left."""
    size, rate, x = 200, 0.6, 0.3
    matrix = np.eye(size) * (rate + 2 + x) - rate * np.eye(size, k=2) - 2 * np.eye(size, k=-1)
    exact = np.linalg.solve(matrix, 2 * np.eye(size)[0])[1]
    transform = q.Queue(q.Exponential(rate), q.Erlang(2, 2)).busy_period().lst(s)
    assert float(transform.subs(s, x)) == pytest.approx(exact)
    assert transform.compile(s)(np.array([0, x])) == pytest.approx([1, exact])


def test_busy_period_density_of_mm1_has_the_transform():
    busy = q.Queue(q.Exponential(1), q.Exponential(2)).busy_period()
    density = busy.pdf(t).compile(t)
    total = mpmath.quad(lambda x: density(float(x)) * mpmath.exp(-x), [0, 2, 40])
    assert float(total) == pytest.approx(float(busy.lst(1)))
    assert float(busy.pdf(0)) == pytest.approx(2)


def test_busy_period_of_constant_service_is_borel():
    busy = q.Queue(q.Exponential(0.25), q.Deterministic(2)).busy_period()
    assert float(busy.cdf(5)) == pytest.approx(math.exp(-0.5) + math.exp(-1) / 2)
    assert float(busy.pmf(4)) == pytest.approx(math.exp(-1) / 2)


def test_parameters_may_have_the_names_of_the_derivation():
    rho, p0 = q.symbols("rho p_0")
    queue = q.Queue(q.Exponential(rho), q.Discrete({z: p0, s: 1 - p0}))
    first, second = (p0 * z**k + (1 - p0) * s**k for k in (1, 2))
    assert queue.mean_wait() == rho * second / (2 * (1 - rho * first))
    assert queue.mean_wait().verify()


def test_unstable_and_too_large():
    with pytest.raises(q.UnstableError, match="λ < μ"):
        q.Queue(q.Exponential(1), q.Deterministic(1)).mean_wait()
    with pytest.raises(q.TooLarge, match="limit of 18"):
        GENERAL.wait().moment(19)


def test_a_high_moment():
    """With service 1 a busy period is Borel, and lasts as long as it has customers."""
    borel = lambda n: mpmath.exp(-n / 10) * (n / 10) ** (n - 1) / mpmath.factorial(n)  # noqa: E731
    busy = q.Queue(q.Exponential(0.1), q.Deterministic(1)).busy_period()
    direct = sum(n**30 * borel(n) for n in range(1, 200))
    assert float(busy.moment(30)) == pytest.approx(float(direct))


def test_a_value_for_mu_reaches_the_mean_of_a_general_service():
    transform = q.kendall("M/G/1").wait().lst(q.symbols("s")).subs(mu=4)
    assert transform.subs(s=0).expr == 1
