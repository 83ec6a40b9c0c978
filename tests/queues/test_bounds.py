import math
import random

import numpy as np
import pytest
import sympy
from scipy import stats

import qsym as q

lam, mu, t, x, n = q.symbols("lambda mu t x n")
E, D, U = q.Exponential, q.Deterministic, q.Uniform
MM1 = q.kendall("M/M/1")


def random_phase_type(rng):
    size = rng.randint(1, 3)
    rates = [[rng.choice([0, 0, 1, 2, 7]) for _ in range(size)] for _ in range(size)]
    for i, row in enumerate(rates):
        row[i] = 0
        row[i] = -sum(row) - rng.randint(1, 4)
    weights = [rng.randint(1, 4) for _ in range(size)]
    return q.PhaseType([sympy.Rational(w, sum(weights)) for w in weights], rates)


def bounds(queue):
    return [float(queue.mean_wait_bound(m)) for m in ("increment", "jensen", "kingman")]


def simulated_wait(interarrivals, services):
    """Lindley's recursion, as the walk above its running minimum."""
    walk = np.cumsum(services - interarrivals)
    return (walk - np.minimum(np.minimum.accumulate(walk), 0)).mean()


@pytest.mark.parametrize(
    ("seed", "load"), list(enumerate(["0.001", "0.3", "0.6", "0.8", "0.95", "0.9999"]))
)
def test_bounds_enclose_the_exact_wait_of_random_phase_type_pairs(seed, load):
    rng = random.Random(seed)
    arrivals, service = random_phase_type(rng), random_phase_type(rng)
    queue = q.Queue(
        arrivals, service * (arrivals.mean().expr * sympy.Rational(load) / service.mean().expr)
    )
    first, second, upper = bounds(queue)
    assert 0 < min(first, second) <= max(first, second) <= float(queue.mean_wait()) <= upper


def test_bounds_and_fits_against_a_simulation():
    rng, size = np.random.default_rng(0), 1_000_000
    wait = simulated_wait(rng.uniform(1, 3, size), rng.gamma(2.5, 0.6, size))
    queue = q.Queue(U(1, 3), q.Gamma(2.5, sympy.Rational(5, 3)))
    first, second, upper = bounds(queue)
    assert max(first, second) < wait < upper
    for method in ("phase-type", "lattice"):
        guess = queue.mean_wait_approximation(method)
        assert guess.kind == "approximation" and float(guess) == pytest.approx(wait, rel=0.03)


def test_the_textbook_forms_for_m_m_1():
    rho = lam / mu
    assert MM1.mean_wait_bound("kingman") == (lam**-2 + mu**-2) * lam / (2 * (1 - rho))
    assert MM1.mean_wait_bound("jensen").subs(lam=1, mu=2) == -sympy.log(sympy.Rational(3, 4))
    assert MM1.mean_wait_bound("increment").subs(lam=0.5, mu=1).expr == sympy.Rational(1, 3)
    kinds = [MM1.mean_wait_bound(m).kind for m in ("Kingman", "increment", "jensen")]
    assert kinds == ["upper bound", "lower bound", "lower bound"]


def test_the_identity_gives_the_exact_wait_from_the_idle_time():
    idle = (1 - lam / mu) * 2 / lam**2
    assert q.kendall("M/G/1").mean_wait_identity().subs({"E[Y^2]": idle}) == (
        q.kendall("M/G/1").mean_wait()
    )


def test_nobody_waits_if_no_service_outlasts_a_gap():
    assert bounds(q.Queue(D(2), D(1))) == [0, 0, 0]
    assert bounds(q.Queue(U(2, 3), U(0, 2)))[:2] == [0, 0]
    fixed_point = q.kendall("D/U/1").mean_wait_bound("jensen").compile(lam, mu)
    assert fixed_point([0.4, 0.75], 1) == pytest.approx([0, 4 / 3 - 2 / math.sqrt(3)], rel=1e-10)


def test_several_servers():
    queue = q.Queue(E(2.7), E(1), servers=3)
    assert queue.mean_wait_approximation("Allen Cunneen") == queue.mean_wait()
    assert float(queue.mean_wait()) < float(queue.mean_wait_bound())
    busy = q.Queue(E(2.9997), E(1), servers=3)
    guess = busy.mean_wait_approximation("heavy traffic")
    assert float(guess) == pytest.approx(float(busy.mean_wait()), rel=1e-3)


def test_allen_cunneen_is_exact_for_m_g_1():
    queue = q.kendall("M/G/1")
    assert queue.mean_wait_approximation("allen-cunneen") == queue.mean_wait()


def test_heavy_traffic_tends_to_the_exact_law():
    queue = q.Queue(E(0.9999), q.Erlang(2, 2))
    guess = queue.wait_approximation()
    assert (
        guess.sf(t).kind == guess.quantile(0.5).kind == (2 * guess).mean().kind == "approximation"
    )
    assert float(guess.sf(10_000)) == pytest.approx(float(queue.wait().sf(10_000)), rel=1e-3)


def test_fluid():
    fluid = q.kendall("G/G/1").fluid()
    assert fluid.draining_time(n) == n / (mu - lam) and fluid.growth_rate() == lam - mu
    assert fluid.number(t, 6).compile(lam, mu, t)([1, 1, 5], 3, [2, 4, 1]).tolist() == [2, 0, 8]
    with pytest.raises(q.UnstableError):
        fluid.draining_time(5).subs(lam=2, mu=1)


def test_diffusion_is_the_reflected_normal_law():
    diffusion = q.Queue(E(1), D(0.8)).diffusion()
    assert (diffusion.drift().expr, diffusion.variance_rate().expr) == (-sympy.S(1) / 4, 1)
    grid = np.array([0.5, 2, 9])
    expected = stats.norm.cdf(grid, 2, 2) - np.exp(-grid / 2) * stats.norm.cdf(-grid, 2, 2)
    assert diffusion.number(4, start=3).cdf(x).compile()(grid) == pytest.approx(expected, rel=1e-10)
    assert float(diffusion.number(10**4).sf(3)) == pytest.approx(math.exp(-1.5), rel=1e-12)
    assert diffusion.number().mean().expr == 2 and diffusion.number(0, 3).mean().expr == 3


def test_diffusion_follows_an_overloaded_queue():
    law = q.Queue(E(2), E(1)).diffusion().number(400)
    assert float(law.mean()) == pytest.approx(401.5, rel=1e-9)
    free = stats.norm(400, math.sqrt(1200))
    far = free.sf(1200) + math.exp(800 + free.logcdf(-1200))
    assert float(law.sf(1200)) == pytest.approx(far, rel=1e-9, abs=0)


def test_with_no_exact_result_the_error_names_the_bounds():
    queue = q.Queue(U(1, 3), q.Gamma(2.5, 2))
    for measure in (queue.mean_wait, queue.mean_number, queue.wait):
        with pytest.raises(q.NoClosedForm, match="mean_wait_bound.*kingman"):
            measure()
    assert queue.utilization().expr == 1 - queue.prob_empty().expr == sympy.Rational(5, 8)


@pytest.mark.parametrize(
    ("ask", "error", "message"),
    [
        (lambda: MM1.mean_wait_bound("kingmann"), q.ModelError, "Did you mean 'kingman'"),
        (lambda: q.Queue(U(0, 1), D(1)).mean_wait_bound(), q.UnstableError, "steady state"),
        (lambda: q.kendall("G/G/2").mean_wait_bound("jensen"), q.NoClosedForm, "one server"),
        (lambda: q.Queue(D(2), D(1)).diffusion().number(), q.ModelError, "no noise"),
        (lambda: q.Queue(E(1), E(2)).fluid().growth_rate(), q.ModelError, "load is 0.5"),
        (lambda: MM1.diffusion().number(-1), q.ModelError, "time must be positive"),
        (lambda: MM1.fluid().number(1, start=-1), q.ModelError, "not negative"),
        (
            lambda: q.Queue(D(9), q.Distribution.from_pdf(2 / t**3, low=1)).mean_wait_bound(),
            q.ModelError,
            "Moment 2 .* is infinite",
        ),
        (
            lambda: q.kendall("D/G/1").mean_wait_bound().subs({lam: 0.5, mu: 1, "E[S^2]": 0.2}),
            q.ModelError,
            "not the variance",
        ),
    ],
)
def test_bad_input_names_its_cause(ask, error, message):
    with pytest.raises(error, match=message):
        ask()


@pytest.mark.parametrize("letter", ["T", "r", "sigma"])
def test_a_start_or_a_time_may_be_called_like_a_letter_of_the_derivation(letter):
    queue = q.Queue(E(1), E(3))
    for ask in (
        queue.fluid().draining_time,
        lambda start: queue.diffusion().number(1, start).cdf(1),
        lambda time: queue.diffusion().number(time, 2).cdf(1),
    ):
        assert float(ask(sympy.Symbol(letter)).subs({letter: 2})) == pytest.approx(float(ask(2)))
