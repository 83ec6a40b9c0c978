import pickle

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.linalg import expm

import qsym as q
from qsym.queues.methods.wiener_hopf.by_arrivals import RationalArrivals
from qsym.queues.methods.wiener_hopf.by_service import RationalService
from tests.peers import each_case, expected, law

lam, mu, s, t, a, b = q.symbols("lambda mu s t a b")
n = q.symbols("n", integer=True)
H2 = q.HyperExponential([0.4, 0.6], [0.8, 3])


@each_case("phph1")
def test_peers(case):
    queue = q.Queue(law(case["input"]["arrival"]), law(case["input"]["service"]))
    wanted = dict(case["expect"])
    cdf = [float(queue.wait().cdf(x)) for x in case["input"]["t"]]
    assert cdf == expected(case, wanted.pop("wait_cdf"))
    for measure, value in wanted.items():
        assert float(getattr(queue, measure)()) == expected(case, value), measure


@pytest.mark.parametrize(
    ("phases", "rate", "service", "wait"),
    [
        (20, 19.8, q.Erlang(20, 20), 4.815408124231),
        (5, 4.995, q.HyperExponential([0.5, 0.5], [0.625, 2.5]), 958.75462614961),
    ],
)
def test_where_other_tools_fail(phases, rate, service, wait):
    wait = pytest.approx(wait, rel=1e-12)
    assert float(q.Queue(q.Erlang(phases, rate), service).mean_wait()) == wait
    assert q.Queue(q.Erlang(phases, a), service).mean_wait().compile(a)(rate) == wait


def test_erlang_2_on_both_sides_is_in_radicals():
    wait = q.kendall("E2/E2/1").mean_wait()
    root = sympy.sqrt(lam**2 + 6 * lam * mu + mu**2)
    assert wait == 1 / (2 * (mu - lam)) + 1 / (mu - lam + root) - 1 / mu
    assert wait.conditions == (lam < mu,)
    assert wait.verify().status == "proved" and 5 <= len(wait.steps) <= 15


def test_a_cubic_stays_a_root_object_that_substitutes_and_compiles():
    wait = q.kendall("H2/H2/1").mean_wait()
    assert "roots of" in str(wait) and "Re(s) < 0" in str(wait)
    poisson = wait.subs(q=0.5, p=0.2, lam=0.7, mu=1)
    pollaczek_khinchine = 0.7 * (1 / 0.4 + 1 / 1.6) / (2 * 0.3)
    assert float(poisson) == pytest.approx(pollaczek_khinchine, rel=1e-14)
    compiled = wait.compile("q", "p", lam, mu)
    assert compiled(0.5, [0.2, 0.5], 0.7, 1) == pytest.approx([pollaczek_khinchine, 0.7 / 0.3])


@pytest.mark.parametrize("notation", ["E3/E2/1", "D/E3/1", "E3/D/1"])
def test_roots_are_sorted_in_light_and_heavy_traffic(notation):
    queue = q.kendall(notation)
    wait, spread = queue.mean_wait(), queue.arrivals.variance() + queue.service.variance()
    heavy = {lam: 0.999999, mu: 1}
    assert float(wait.subs(heavy)) == pytest.approx(float(spread.subs(heavy)) / 2e-6, rel=1e-5)
    assert 0 <= float(wait.subs(lam=0.001, mu=1)) < 1e-7
    loads = [0.001, 0.3, 0.9, 0.999999]
    exact = [float(wait.subs(lam=load, mu=1)) for load in loads]
    assert wait.compile(lam, mu)(loads, 1) == pytest.approx(exact, rel=1e-10, abs=0)


def test_poisson_arrivals_give_pollaczek_khinchine():
    service = q.General("S", mean=1 / mu)
    method = RationalArrivals(q.Queue(q.Exponential(lam), service)._model)
    assert method.wait().lst(s) == (1 - lam / mu) * s / (s - lam + lam * service.lst(s))
    assert method.mean_wait() == lam * service.moment(2) / (2 * (1 - lam / mu))
    by_poles = RationalService(q.Queue(q.Exponential(lam), q.Erlang(2, 2 * mu))._model)
    assert by_poles.mean_wait() == 3 * lam / (4 * mu * (mu - lam))


def test_exponential_service_gives_the_geometric_solution():
    queue = q.kendall("E2/M/1")
    assert RationalService(queue._model).wait().lst(s) == queue.wait().lst(s)
    queue = q.Queue(q.Uniform(1, 2), q.Exponential(1))
    interarrival = RationalService(queue._model).prob_wait() - queue.prob_wait()
    assert abs(interarrival.evalf(30)) < 1e-30


def test_the_factorisation_of_mm1_is_the_textbook_s():
    split = q.WienerHopf(q.Exponential(lam), q.Exponential(mu))
    assert split.plus(s) == s * (mu - lam + s) / (s + mu)
    assert split.minus(s) == lam - s
    assert split.kernel(s) == split.plus(s) / split.minus(s)
    assert split.constant() == 1 - lam / mu
    assert split.verify().status == "proved"
    assert split.zeros({lam: 1, mu: 3}) == [-2, 0] and split.poles({lam: 1, mu: 3}) == [-3, 1]
    assert str(pickle.loads(pickle.dumps(split))) == str(split)
    with pytest.raises(q.ModelError, match="values for lambda, mu"):
        split.zeros()
    with pytest.raises(q.UnstableError):
        split.zeros({lam: 3, mu: 1})


def test_zeros_of_a_kernel_that_is_not_rational():
    split = q.Queue(q.Deterministic(2), q.Erlang(3, 3)).factorization()
    zeros = np.array(split.zeros())
    assert len(zeros) == 4 and split.poles() == [-3] * 3
    assert np.exp(2 * zeros) * (3 / (3 + zeros)) ** 3 == pytest.approx(1)


def test_cancelling_factors_and_repeated_roots():
    same = q.HyperExponential([0.3, 0.7], [a, b])
    tail = q.Queue(q.Erlang(3, 2), same).wait().sf(1)
    plain = q.Queue(q.Erlang(3, 2), q.Exponential(1)).wait().sf(1)
    assert float(tail.subs(a=1, b=1)) == pytest.approx(float(plain), rel=1e-14)
    tail = q.Queue(q.Deterministic(1.5), same).wait().sf(1)
    plain = q.Queue(q.Deterministic(1.5), q.Exponential(1)).wait().sf(1)
    assert float(tail.subs(a=1, b=1)) == pytest.approx(float(plain), rel=1e-14)
    rates = q.symbols("a b c")
    triple = q.Queue(q.Erlang(2, 1), q.HyperExponential([0.2, 0.3, 0.5], rates)).wait().sf(1)
    plain = q.Queue(q.Erlang(2, 1), q.Exponential(1)).wait().sf(1)
    assert triple.compile(*rates)(1, 1, 1) == pytest.approx(float(plain), rel=1e-10)


@st.composite
def phase_types(draw):
    """An initial law and a generator with cycles, so that poles may be complex."""
    size = draw(st.integers(2, 3))
    rates = np.array(draw(st.lists(st.integers(0, 4), min_size=size**2, max_size=size**2)))
    rates = rates.reshape(size, size) + np.eye(size, dtype=int)
    generator = rates - np.diag(rates.sum(axis=1) + rates.diagonal())
    return [1] + [0] * (size - 1), generator


@settings(max_examples=4, derandomize=True, deadline=None, database=None)
@given(phase_types(), phase_types(), st.sampled_from([0.2, 0.6, 0.95]))
def test_the_wait_solves_lindley_s_equation(interarrival, job, load):
    interarrivals, jobs = (
        q.PhaseType(start, generator.tolist()) for start, generator in (interarrival, job)
    )
    scale = (jobs.mean() / interarrivals.mean() / load).expr
    queue = q.Queue(
        q.PhaseType(interarrival[0], (sympy.Matrix(interarrival[1]) / scale).tolist()), jobs
    )
    first, second = interarrival[1] / float(scale), job[1]
    meeting = np.linalg.inv(
        -np.kron(first, np.eye(len(second))) - np.kron(np.eye(len(first)), second)
    )
    both = (np.kron(interarrival[0], job[0]) @ meeting).reshape(len(first), len(second))
    up, down = -first.sum(axis=1) @ both, both @ -second.sum(axis=1)

    def density(u):
        start, generator = (up, second) if u > 0 else (down, first)
        return start @ expm(generator * abs(u)) @ -generator.sum(axis=1)

    cdf, x = queue.wait().cdf(t).compile(t), 0.7
    parts = (quad(lambda u: cdf(x - u) * density(u), *ends)[0] for ends in ((-np.inf, 0), (0, x)))
    assert sum(parts) == pytest.approx(cdf(x), rel=1e-7)
    drift = float(queue.arrivals.mean() - jobs.mean())
    lower = quad(lambda u: u * u * density(u), 0, np.inf)[0] / (2 * drift)
    upper = float(queue.arrivals.variance() + jobs.variance()) / (2 * drift)
    assert lower <= float(queue.mean_wait()) <= upper


def simulated(interarrivals, jobs):
    """Waits, idle periods, the numbers that arrivals find, and the numbers at random instants."""
    arrivals = np.cumsum(interarrivals)
    walk = np.r_[0, np.cumsum(jobs[:-1] - interarrivals[1:])]
    waits = walk - np.minimum.accumulate(walk)
    leaving = arrivals + waits + jobs
    idle = arrivals[1:] - leaving[:-1]
    found = np.arange(len(interarrivals)) - np.searchsorted(leaving, arrivals + 1e-7)
    instants = np.sort(np.random.default_rng(2).uniform(0, arrivals[-1], len(interarrivals)))
    present = np.searchsorted(arrivals, instants) - np.searchsorted(leaving, instants)
    return waits, idle[idle > 1e-7], found, present


SIZE = 400_000
DRAWS = {
    q.Deterministic(1): lambda rng: np.ones(SIZE),
    q.Deterministic(3): lambda rng: np.full(SIZE, 3.0),
    q.Erlang(3, 2): lambda rng: rng.gamma(3, 1 / 2, SIZE),
    q.Erlang(3, 4): lambda rng: rng.gamma(3, 1 / 4, SIZE),
    q.Uniform(0, 3): lambda rng: rng.uniform(0, 3, SIZE),
    H2: lambda rng: rng.exponential(1, SIZE) / rng.choice([0.8, 3], SIZE, p=[0.4, 0.6]),
    q.Geometric(0.5): lambda rng: rng.geometric(0.5, SIZE),
    q.Geometric(0.25): lambda rng: rng.geometric(0.25, SIZE),
    q.Discrete({0.5: 0.7, 5: 0.3}): lambda rng: rng.choice([0.5, 5], SIZE, p=[0.7, 0.3]),
}


@pytest.mark.parametrize(
    ("arrivals", "service"),
    [
        (q.Deterministic(1), q.Erlang(3, 4)),
        (q.Erlang(3, 2), q.Deterministic(1)),
        (q.Erlang(3, 2), H2),
        (q.Uniform(0, 3), H2),
        (q.Geometric(0.25), q.Geometric(0.5)),
        (q.Deterministic(3), q.Discrete({0.5: 0.7, 5: 0.3})),
    ],
    ids=str,
)
def test_every_law_agrees_with_a_simulation(arrivals, service):
    rng = np.random.default_rng(1)
    interarrivals, jobs = DRAWS[arrivals](rng), DRAWS[service](rng)
    waits, idle, found, present = simulated(interarrivals, jobs)
    queue = q.Queue(arrivals, service)
    pairs = {
        "mean wait": (queue.mean_wait(), waits.mean()),
        "second moment": (queue.wait().moment(2), (waits**2).mean()),
        "waiting": (queue.prob_wait(), (waits > 1e-7).mean()),
        "tail": (queue.wait().sf(1.1), (waits > 1.1).mean()),
        "sojourn": (queue.sojourn().cdf(1.6), (waits + jobs <= 1.6).mean()),
        "idle": (queue.idle_period().mean(), idle.mean()),
        "idle transform": (queue.idle_period().lst(1), np.exp(-idle).mean()),
        "found": (queue.number_at_arrivals().mean(), found.mean()),
        "found one": (queue.number_at_arrivals().pmf(1), (found == 1).mean()),
        "present": (queue.number().pmf(2), (present == 2).mean()),
        "present, squared": (queue.number().moment(2), (present**2).mean()),
    }
    for what, (formula, observed) in pairs.items():
        assert float(formula) == pytest.approx(observed, rel=0.06), what


def test_interarrivals_and_services_that_may_be_0():
    rng, never = np.random.default_rng(1), q.Deterministic(0)
    interarrivals = rng.exponential(2, SIZE) * (rng.random(SIZE) < 0.7)
    waits, idle, _, _ = simulated(interarrivals, rng.gamma(2, 0.5, SIZE) * (rng.random(SIZE) < 0.8))
    arrivals = q.Mixture([0.3, 0.7], [never, q.Exponential(0.5)])
    queue = q.Queue(arrivals, q.Mixture([0.2, 0.8], [never, q.Erlang(2, 2)]))
    assert float(queue.prob_wait()) == pytest.approx((waits > 1e-7).mean(), rel=0.01)
    assert float(queue.idle_period().mean()) == pytest.approx(idle.mean(), rel=0.02)
    assert RationalArrivals(queue._model).mean_wait() == queue.mean_wait()


def test_constant_service_with_erlang_interarrivals_is_the_wait_of_md2():
    """Every second arrival of M/D/2 goes to the same server. The mean is Crommelin's series."""
    from scipy.stats import poisson

    rate = 1.5
    series = sum(
        poisson.sf(2 * j - 1, j * rate) - 2 / rate * poisson.sf(2 * j, j * rate)
        for j in range(1, 900)
    )
    wait = q.Queue(q.Erlang(2, rate), q.Deterministic(1)).mean_wait()
    assert float(wait) == pytest.approx(series, rel=1e-10)


@pytest.mark.parametrize(
    "queue",
    [
        q.Queue(q.Erlang(2, 1), q.Erlang(2, 2)),
        q.Queue(q.Deterministic(1), q.Erlang(3, 4)),
        q.Queue(q.Deterministic(3), q.Discrete({1: 0.5, 2: 0.2, 6: 0.3})),
    ],
)
def test_the_tail_decays_at_the_decay_rate(queue):
    tail = queue.wait().sf
    assert np.log(float(tail(80) / tail(81))) == pytest.approx(float(queue.decay_rate()))


def test_two_points_on_a_lattice():
    queue = q.Queue(q.Discrete({1: a, 2: 1 - a}), q.Discrete({1: b, 2: 1 - b}))
    ratio = a * (1 - b) / (b * (1 - a))
    assert queue.wait().pmf(n) == (b - a) / (b * (1 - a)) * ratio**n
    assert queue.mean_wait() == ratio / (1 - ratio)
    assert queue.factorization().on_lattice
    with pytest.raises(q.UnstableError):
        queue.mean_wait().subs(a=0.5, b=0.5)


def test_a_lattice_agrees_with_iterating_the_recursion():
    steps, masses = {-2: 0.5, -1: 0.2, 3: 0.3}, np.eye(400)[0]
    for _ in range(4000):
        moved = np.convolve(masses, [steps.get(j, 0) for j in range(-2, 4)])
        masses = np.r_[moved[:3].sum(), moved[3:402]]
    wait = q.Queue(q.Deterministic(3), q.Discrete({3 + j: p for j, p in steps.items()})).wait()
    assert wait.pmf(n).compile(n)(np.arange(6)) == pytest.approx(masses[:6], rel=1e-9)
    assert float(wait.moment(3)) == pytest.approx(masses @ np.arange(400) ** 3, rel=1e-7)


def test_constant_times_are_stable_up_to_full_load():
    queue = q.kendall("D/D/1")
    assert queue.mean_wait().expr == 0 and queue.mean_number() == lam / mu
    assert float(queue.mean_sojourn().subs(lam=2, mu=2)) == 0.5
    assert float(queue.number().pmf(1).subs(lam=1, mu=4)) == 0.25
    assert float(queue.idle_period().mean().subs(lam=1, mu=4)) == 0.75
    with pytest.raises(q.UnstableError):
        queue.sojourn().mean().subs(lam=3, mu=2)
    with pytest.raises(q.UnstableError):
        q.Queue(q.Deterministic(1), q.Deterministic(2)).mean_wait()
    assert q.Queue(q.Deterministic(2), q.Uniform(0, 2)).prob_wait().expr == 0


def test_refusals():
    with pytest.raises(q.UnstableError):
        q.Queue(q.Erlang(2, 2), q.Erlang(2, 2)).mean_wait()
    with pytest.raises(q.NoClosedForm, match="rational transform"):
        q.WienerHopf(q.Uniform(0, 3), q.Uniform(0, 2))
    with pytest.raises(q.TooLarge, match="lattice"):
        q.Queue(q.Deterministic(2), q.Discrete({0.001: 0.5, 3: 0.5})).mean_wait()
    with pytest.raises(q.TooLarge, match="degree"):
        float(q.Queue(q.Erlang(300, 1), q.Erlang(300, 2)).mean_wait())


def test_the_idle_period_on_a_lattice_of_halves():
    idle = q.Queue(q.Deterministic(1.5), q.Discrete({0.5: 0.7, 3: 0.3})).idle_period()
    assert float(idle.sf(0.2)) == 1
    assert float(idle.sf(0.2) + idle.sf(0.7)) / 2 == pytest.approx(float(idle.mean()))


def test_transcendental_roots_that_coincide():
    service = q.HyperExponential([0.25, 0.25, 0.5], [a, b, mu])
    wait = q.Queue(q.Deterministic(2), service).mean_wait().subs(a=1, b=1, mu=1)
    plain = q.Queue(q.Deterministic(2), q.Exponential(1)).mean_wait()
    assert abs(wait.evalf(25) - plain.evalf(25)) < 1e-24


def test_a_busy_period_goes_on_when_a_service_ends_with_its_gap():
    queue = q.Queue(q.Discrete({1: 0.75, 5: 0.25}), q.Deterministic(1))
    assert queue.busy_period().mean().expr == queue.idle_period().mean().expr == 4
    with pytest.raises(q.ModelError):
        q.kendall("D/D/1").busy_period().mean().subs(lam=1, mu=1)


def test_a_wait_in_root_objects_is_proved():
    assert q.Queue(q.Erlang(3, 3), H2).wait().sf(t).verify().status == "proved"
    assert q.kendall("E3/M/1").prob_wait().verify().status == "proved"


def test_interarrivals_and_services_that_may_both_be_0():
    """Such arrivals form batches. A Poisson service above 12 is rarer than 1e-10."""
    batches, service = 3 * q.PhaseType([0.5], [[-1]]), q.Poisson(1)
    listed = q.Queue(batches, service.truncated(12)).prob_wait()
    assert float(q.Queue(batches, service).prob_wait()) == pytest.approx(float(listed))
    queue = q.Queue(batches, q.Deterministic(1))
    assert float(queue.sojourn().cdf(2.5)) == pytest.approx(float(queue.wait().cdf(1.5)))
    assert queue.wait().pmf(0) == sympy.Rational(1, 6)
    with pytest.raises(q.NoClosedForm, match="infinitely many atoms"):
        queue.wait().pmf(1)


def test_the_decay_rate_with_a_bounded_service_lies_past_the_pole_of_its_formula():
    service = q.Exponential(1).truncated(3, conditional=True)
    theta = float(q.Queue(q.Erlang(2, 1), service).decay_rate())
    growth = quad(lambda x: np.exp((theta - 1) * x), 0, 3)[0] / (1 - np.exp(-3))
    assert theta > 1 and growth == pytest.approx((1 + theta) ** 2)
