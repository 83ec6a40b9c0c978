import math

import pytest
import sympy
from scipy.integrate import quad

import qsym as q
from qsym.queues.methods.mg1_variants.finite import FiniteRoom
from tests.queues.truncated import stationary

lam, mu, z = q.symbols("lambda mu z")
SIZES = {0: 0.25, 1: 0.25, 3: 0.5}


@pytest.mark.parametrize("extras", ["batch", "vacation", "setup", "batch vacation setup"])
def test_variants_against_the_chain(extras):
    """Two phases of service; vacations of rate 1/2, setups of rate 3/2."""
    sizes = SIZES if "batch" in extras else {1: 1}
    rest, start = "away" if "vacation" in extras else "off", "setup" if "setup" in extras else 1

    def moves(state):
        n, doing = state
        for size, p in sizes.items():
            if size and n < 150:
                yield (n + size, start if doing == "off" else doing), 0.3 * p
        if doing == 2:
            yield (n - 1, 1 if n > 1 else rest), 2
        elif n:
            following, rate = {1: (2, 2), "away": (start, 0.5), "setup": (1, 1.5)}[doing]
            yield (n, following), rate

    average = stationary((0, rest), moves)
    laws = {"batch": q.Discrete(SIZES), "vacation": q.Exponential(0.5), "setup": q.Exponential(1.5)}
    queue = q.Queue(q.Exponential(0.3), q.Erlang(2, 2), **{x: laws[x] for x in extras.split()})
    rate = 0.3 * sum(size * p for size, p in sizes.items())
    assert float(queue.mean_number()) == pytest.approx(average(lambda x: x[0]))
    assert float(queue.mean_wait()) == pytest.approx(average(lambda x: x[0]) / rate - 1)
    assert float(queue.prob_empty()) == pytest.approx(average(lambda x: x[0] == 0))
    assert float(queue.number().pgf(0.5)) == pytest.approx(average(lambda x: 0.5 ** x[0]))


def test_the_wait_of_batches_against_ciw():
    import ciw

    ciw.seed(1)
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(0.2)],
        service_distributions=[ciw.dists.Deterministic(1)],
        batching_distributions=[ciw.dists.Pmf([1, 3], [0.5, 0.5])],
        number_of_servers=[1],
    )
    run = ciw.Simulation(network)
    run.simulate_until_max_customers(8000)
    waits = [round(record.waiting_time, 9) for record in run.get_all_records()]
    queue = q.Queue(q.Exponential(0.2), q.Deterministic(1), batch=q.Discrete({1: 0.5, 3: 0.5}))
    assert float(queue.wait().pmf(2)) == pytest.approx(waits.count(2) / len(waits), abs=0.01)
    assert float(queue.prob_wait()) == pytest.approx(1 - waits.count(0) / len(waits), abs=0.015)
    transform = sum(math.exp(-w) for w in waits) / len(waits)
    assert float(queue.wait().lst(1)) == pytest.approx(transform, abs=0.015)


def test_vacations_add_their_residual():
    service, away = q.General("S"), q.General("V")
    plain = q.Queue(q.Exponential(lam), service).mean_wait()
    waits = q.Queue(q.Exponential(lam), service, vacation=away).mean_wait()
    assert waits == plain + away.moment(2) / (2 * away.mean())


@pytest.mark.parametrize("pause", ["vacation", "setup"])
def test_a_pause_with_an_infinite_mean_leaves_no_steady_state(pause):
    def empty(shape):
        pareto = q.Distribution.from_pdf(shape / (1 + z) ** (shape + 1), z)
        return q.Queue(q.Exponential(1), q.Exponential(2), **{pause: pareto}).prob_empty()

    with pytest.raises(q.UnstableError, match=f"a {pause} has an infinite mean"):
        empty(1)
    if pause == "setup":
        with pytest.raises(q.UnstableError, match="a setup has a finite mean"):
            empty(mu).subs(mu=0.5)
        assert empty(mu).subs(mu=2).expr == sympy.Rational(1, 4)


@pytest.mark.parametrize("k", [2, 9])
def test_bulk_service_against_the_chain(k):
    rate = 0.5 * k
    average = stationary(0, lambda n: [(min(n + 1, 400), rate), (max(n - k, 0), 1)])
    for queue, given in ((f"M/M^{k}/1", {}), ("M/M^k/1", {"k": k})):
        queue, given = q.kendall(queue), {lam: rate, mu: 1, **given}
        for measure, of in {
            "mean_number": lambda n: n,
            "mean_queue_length": lambda n: max(n - k, 0),
            "prob_wait": lambda n: n >= k,
            "utilization": lambda n: n > 0,
        }.items():
            assert float(getattr(queue, measure)().subs(given)) == pytest.approx(average(of))


def test_bulk_service_is_unstable_past_k_mu():
    with pytest.raises(q.UnstableError):
        q.Queue(q.Exponential(3), q.Exponential(1), bulk=3).mean_wait()


@pytest.mark.parametrize("rate", [1, 3])
def test_finite_room_against_the_chain(rate):
    def moves(left):
        return [(left + 2, rate)] * (left <= 8) + [(left - 1, 2)] * (left > 0)

    average = stationary(0, moves)
    queue = q.Queue(q.Exponential(rate), q.Erlang(2, 2), capacity=5)
    full, mean = average(lambda k: k > 8), average(lambda k: math.ceil(k / 2))
    assert queue.prob_block().expr.is_Rational
    assert float(queue.prob_block()) == pytest.approx(full)
    assert float(queue.mean_wait()) == pytest.approx(mean / rate / (1 - full) - 1)
    assert float(queue.number().moment(2)) == pytest.approx(average(lambda k: ((k + 1) // 2) ** 2))
    assert float(queue.number().pmf(2)) == pytest.approx(average(lambda k: k in (3, 4)))


def test_finite_room_has_the_conventions_of_the_markovian_queue():
    queue = q.Queue(q.Exponential(2), q.Exponential(3), capacity=4)
    general = FiniteRoom(queue._model)
    for measure in ["prob_wait", "prob_empty", "throughput", "utilization", "mean_queue_length"]:
        assert getattr(general, measure)().expr == getattr(queue, measure)().expr, measure


def test_large_finite_room():
    blocked = q.kendall("M/D/1/K").prob_block()
    assert float(blocked.subs({lam: 2, mu: 1, "K": 500})) == pytest.approx(0.5)
    ratio = blocked.subs({lam: 0.5, mu: 1, "K": 101}) / blocked.subs({lam: 0.5, mu: 1, "K": 100})
    root = 1 / float(ratio)
    assert math.exp(0.5 * (root - 1)) == pytest.approx(root)


def test_an_overloaded_room_with_special_functions():
    """A long room is nearly full, so the mean of the free places does not depend on its size."""
    half_normal = q.Distribution.from_lst(sympy.exp(z**2 / 4) * sympy.erfc(z / 2), z)
    free = [
        k - float(q.Queue(q.Exponential(4), half_normal, capacity=k).mean_number())
        for k in (30, 60)
    ]
    assert free[0] == pytest.approx(free[1])
    pareto = q.Distribution.from_pdf(2 / (1 + z) ** 3, z)
    none_arrive = quad(lambda x: 2 * math.exp(-3 * x) / (1 + x) ** 3, 0, math.inf)[0]
    blocked = q.Queue(q.Exponential(3), pareto, capacity=2).prob_block()
    assert float(blocked) == pytest.approx(1 - 1 / (none_arrive + 3))


def test_only_the_mean_matters_where_nobody_waits():
    erlang_b = q.Queue(q.Exponential(2), q.Uniform(0, 2), servers=3, capacity=3).prob_block()
    assert erlang_b.expr == sympy.Rational(4, 19)
    assert "insensitivity" in erlang_b.verify().premises[0]
    number = q.kendall("M/G/inf").number()
    assert number.pgf(z) == sympy.exp(lam / mu * (z - 1))
    assert number.variance() == lam / mu
    spare = q.Queue(q.Exponential(1), q.Uniform(0, 2), servers=5, population=3)
    assert spare.mean_number().expr == sympy.Rational(3, 2)
    assert q.kendall("D/G/inf").mean_number() == lam / mu


def test_loss_system_against_the_chain():
    def moves(x):
        a, b = x
        found = [((a + 1, b), 2)] * (a + b < 3)
        return found + [((a - 1, b + 1), 2 * a)] * (a > 0) + [((a, b - 1), 2 * b)] * (b > 0)

    queue = q.Queue(q.Exponential(2), q.Erlang(2, 2), servers=3, capacity=3)
    assert float(queue.mean_number()) == pytest.approx(stationary((0, 0), moves)(sum))


def test_a_recursion_of_the_users_own():
    gains, restarts = {0: 0.6, 1: 0.1, 2: 0.3}, {0: 0.5, 4: 0.5}

    def moves(n):
        return [(min(max(n - 1, 0) + a, 200), p) for a, p in (gains if n else restarts).items()]

    average = stationary(0, moves)
    chain = q.EmbeddedChain(q.Discrete(gains), after_empty=lambda z: (1 + z**4) / 2)
    assert float(chain.prob_empty()) == pytest.approx(average(lambda n: n == 0))
    assert float(chain.number().moment(2)) == pytest.approx(average(lambda n: n * n))
    assert float(chain.number().pmf(5)) == pytest.approx(average(lambda n: n == 5))


def test_the_recursion_gives_md1():
    chain = q.EmbeddedChain(q.Poisson(lam))
    assert chain.mean_number() == lam + lam**2 / (2 * (1 - lam))


@pytest.mark.parametrize(
    ("arrivals", "error", "words"),
    [
        (q.Poisson(1), q.UnstableError, "E.A. < 1"),
        (q.Exponential(2), q.ModelError, "poisson_arrivals"),
        (lambda z: (1 + z) / 3, q.ModelError, "is 2/3"),
        (lambda z: (3 - z) / 2, q.ModelError, "probability −1/2"),
        (0.5, q.ModelError, "generating function"),
    ],
)
def test_bad_recursions(arrivals, error, words):
    with pytest.raises(error, match=words):
        q.EmbeddedChain(arrivals)


def test_a_batch_may_have_more_atoms_than_a_sum_of_laws():
    service = q.Discrete(dict.fromkeys(range(1, 61), sympy.Rational(1, 60)))
    queue = q.Queue(q.Exponential(0.001), service, batch=q.Deterministic(4))
    first_into_an_empty_system = (1 - sympy.Rational(4 * 61, 2 * 1000)) / 4
    assert queue.wait().pmf(0).expr == first_into_an_empty_system
