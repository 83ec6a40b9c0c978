"""`simulate()` as a user meets it."""

import pytest

import qsym as q

M, D = q.Exponential, q.Deterministic
lam = q.symbols("lambda")
MM1 = q.Queue(M(0.5), M(1))
SHOP = {"gold": (0.3, M(1)), "tin": (0.2, q.Erlang(2, 1))}
NO_MEAN = q.Distribution.from_pdf(lambda t: 1 / t**2, low=1)

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def agrees(estimate, formula):
    width = estimate.high - estimate.low
    assert estimate.low <= float(estimate) <= estimate.high
    assert abs(float(estimate) - float(formula)) <= width <= 0.3 * float(formula)


@pytest.mark.parametrize(
    "queue, measures",
    [
        (
            q.Queue(M(3), M(1), 2, 5, patience=M(0.5)),
            "prob_block prob_abandon prob_wait throughput",
        ),
        (q.Queue(M(0.5), M(1), 2, population=5), "mean_number mean_queue_length utilization"),
        (
            q.Queue(M(0.2), D(1), batch=q.Poisson(2), vacation=D(1), setup=D(1)),
            "mean_wait prob_empty",
        ),
        (q.Queue(M(2), M(1), bulk=q.oo), "mean_sojourn mean_number"),
        (q.Queue(q.Uniform(0, 1), D(2), q.oo), "mean_number"),
        (q.Queue(M(0.5), D(1), discipline="round robin"), "mean_slowdown"),
        (q.Queue(M(5e8), M(1e9), discipline="LCFS"), "mean_wait"),
        (q.Queue(M(0.5), q.Gamma(0.4, 1).fit_phase_type()), "mean_wait"),
        (q.Queue(M(0.5), q.Queue(M(0.3), M(2)).sojourn()), "mean_wait"),
    ],
)
def test_it_agrees_with_the_formulas(queue, measures):
    run = queue.simulate(60_000)
    for measure in measures.split():
        agrees(getattr(run, measure)(), getattr(queue, measure)())


def test_sizes_and_distributions():
    run = MM1.simulate(100_000)
    agrees(run.mean_sojourn(size=2), 3)
    agrees(run.wait().sf(2), MM1.wait().sf(2))
    agrees(run.sojourn().quantile(0.9), MM1.sojourn().quantile(0.9))
    agrees(run.number().pmf(1), 0.25)
    agrees(run.busy_period().mean(), 2)


@pytest.mark.parametrize("preemptive", [False, True])
def test_priorities_by_name_and_number(preemptive):
    shop = q.PriorityQueue(SHOP, preemptive)
    run = shop.simulate(100_000)
    agrees(run.mean_wait("gold"), shop.mean_wait("gold"))
    agrees(run.mean_number(), shop.mean_number())
    agrees(run.mean_sojourn("tin", size=2), shop.mean_sojourn("tin", size=2))
    assert run.mean_wait(1) == run.mean_wait("tin") == run.summary()["tin", "mean_wait"]
    with pytest.raises(q.ModelError, match="no class 'lead'"):
        run.mean_wait("lead")


def test_overload_is_simulated_only_on_request():
    classes = [(0.3, M(1)), (3, M(2))]
    with pytest.raises(q.UnstableError, match="overload=True"):
        q.PriorityQueue(classes).simulate()
    run = q.PriorityQueue(classes, overload=True).simulate(100_000)
    agrees(run.mean_wait(0), 13 / 14)
    assert run.summary()[1, "mean_wait"] == "unstable"
    with pytest.raises(q.UnstableError, match="class 1"):
        run.mean_wait(1)


def test_the_seed_decides_the_numbers():
    first, again, other = (MM1.simulate(10_000, seed).mean_wait() for seed in (1, 1, 2))
    assert first == again != other


def test_display():
    run = MM1.simulate(20_000)
    wait = run.mean_wait()
    shown, error = map(float, repr(wait).split(" ± "))
    assert (shown, error) == pytest.approx((float(wait), wait.high - float(wait)), abs=0.005)
    assert f"{wait:.1f}" == "1.0" and float(wait) in wait and 2 not in wait
    assert "M/M/1: 20,000 simulated customers" in repr(run) and repr(wait) in repr(run)
    assert "| throughput |" in run._repr_markdown_()
    assert "quantile(0.9)" in repr(run.wait())
    assert repr(q.Queue(M(5e8), M(1e9)).simulate(20_000).mean_sojourn()).endswith(")e-9")


def test_an_unsound_interval_warns_at_the_users_line():
    run = q.Queue(M(0.999), M(1)).simulate(50_000)
    with pytest.warns(RuntimeWarning, match="not to be trusted") as caught:
        wait = run.mean_wait()
    assert caught[0].filename == __file__
    assert "unreliable" in repr(wait) and wait.warning in repr(run)


def test_a_run_that_would_take_too_long_is_cut_short():
    with pytest.warns(RuntimeWarning, match="cut short"):
        assert q.Queue(M(0.5), M(1), vacation=M(1e3)).simulate(10_000).customers < 10_000


@pytest.mark.parametrize(
    "queue",
    [
        q.Queue(M(0.3), M(0.1), 3),
        q.Queue(D(1), q.Uniform(0, 2)),
        q.Queue(D(1), D(1.01)),
        q.Queue(M(0.5), M(1), batch=D(2)),
        q.Queue(M(2), M(1), bulk=2),
        q.Queue(M(2), M(1), discipline="PS", patience=M(1)),
        q.Queue(M(0.1), NO_MEAN, q.oo),
        q.Queue(M(0.1), M(1), vacation=NO_MEAN),
    ],
)
def test_an_unstable_queue_is_refused(queue):
    with pytest.raises(q.UnstableError):
        queue.simulate()


@pytest.mark.parametrize(
    "options", [{"capacity": 3}, {"population": 3}, {"patience": D(1)}, {"bulk": 4}]
)
def test_what_makes_an_overloaded_queue_stable(options):
    assert q.Queue(M(2), M(1), **options).simulate(20_000).mean_number().high < 5


def test_regular_traffic_is_stable_at_full_load():
    run = q.Queue(D(0.1), D(0.1)).simulate(10_000)
    assert float(run.mean_wait()) == 0 and run.utilization().high == 1
    assert "not observed" in repr(run.idle_period())
    with pytest.raises(q.NoConvergence, match="no observation"):
        run.busy_period().mean()


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda: q.kendall("M/M/c").simulate(), "numbers for c, lambda, mu"),
        (lambda: q.Queue(M(1), q.General("S")).simulate(), "concrete distribution"),
        (lambda: q.Queue(M(0.1), q.Distribution.from_moments([1, 3])).simulate(), "concrete"),
        (lambda: q.PriorityQueue([(lam, M(1))]).simulate(), "numbers for lambda"),
        (lambda: q.PriorityQueue(q.symbols("p", integer=True)).simulate(), "list of"),
        (lambda: q.PriorityQueue(SHOP, rule=lambda *_: (0, 0)).simulate(), "rule"),
        (lambda: q.Queue(M(0.5), M(1), vacation=D(0)).simulate(100), "always be 0"),
        *((lambda n=n: MM1.simulate(n), "customers") for n in (0, 1e3 + 0.5, "many", None, True)),
        *((lambda s=s: MM1.simulate(seed=s), "seed") for s in (-1, 0.5, "0", None)),
        *((lambda u=u: MM1.simulate(100).mean_slowdown(u), "size") for u in (-1, 0, lam, q.oo)),
        (lambda: MM1.simulate(100).wait().quantile(1), "between 0 and 1"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(q.ModelError, match=message):
        call()


def test_the_length_of_a_run_is_limited():
    with pytest.raises(q.TooLarge, match="20,000,000"):
        MM1.simulate(10**9)


def test_refusals_point_to_it_if_it_has_the_measure():
    queue = q.Queue(q.Uniform(0, 2), q.Uniform(0, 3), 2, discipline="SRPT")
    with pytest.raises(q.NoClosedForm, match=r"simulate\(\)\.mean_wait\(size\)"):
        queue.mean_wait(size=1)
    with pytest.raises(q.NoClosedForm, match=r"simulate\(\)\.busy_period\(\)\.cdf"):
        q.Queue(q.Erlang(2, 1), q.Erlang(2, 3)).busy_period().cdf(2)
    for refused in (queue.decay_rate, lambda: queue.mean_slowdown(0)):
        with pytest.raises(q.NoClosedForm) as refusal:
            refused()
        assert "simulate" not in str(refusal.value)
