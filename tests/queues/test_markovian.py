import ciw
import numpy as np
import pytest
import sympy
from sympy import Rational, exp

import qsym as q
from qsym import Exponential, Queue, kendall
from qsym.numeric import guard
from tests.markov.exact_chain import ExactChain, phase_type_values
from tests.peers import each_case, expected

lam, mu, theta, t = q.symbols("lambda mu theta t")
c, K, N = q.symbols("c K N", integer=True)


def close(value, rel=1e-10):
    return pytest.approx(value, rel=rel, abs=0)


def same(formula, expr):
    return sympy.simplify(formula.expr - expr) == 0


@each_case("mmc", "mminf")
def test_peers(case):
    given = case["input"]
    sizes = given.get("c", q.oo), given.get("capacity"), given.get("population")
    queue = Queue(Exponential(given["lam"]), Exponential(given["mu"]), *sizes)
    for measure, value in case["expect"].items():
        if measure.startswith("pmf"):
            got = [float(queue.number().pmf(i)) for i in range(len(value))]
        else:
            got = float(getattr(queue, measure)())
        assert got == expected(case, value), measure


def test_the_derivation_of_mmc_starts_from_the_balance_equations_and_is_proved():
    queue = kendall("M/M/c")
    for formula in (queue.mean_wait(), queue.prob_wait(), queue.number().pmf(N)):
        assert 5 <= len(formula.steps) <= 15
        assert formula.steps[1].reason.startswith("Balance")
        assert formula.verify().status == "proved"
        assert formula.conditions == (lam < c * mu,)


def test_a_model_in_numbers_has_its_whole_derivation():
    wait = Queue(Exponential(2), Exponential(1), 3).mean_wait()
    assert wait.steps[1].reason.startswith("Balance")
    assert (wait.steps[-1].rhs, wait.verify().status) == (Rational(4, 9), "proved")


def test_textbook_forms():
    rho, one, two = lam / mu, kendall("M/M/1"), kendall("M/M/2")
    assert same(one.number().variance(), rho / (1 - rho) ** 2)
    assert same(one.wait().cdf(t), 1 - rho * exp(-(mu - lam) * t))
    assert same(one.sojourn().pdf(t), (mu - lam) * exp(-(mu - lam) * t))
    assert two.mean_wait().expr.is_rational_function()
    assert same(two.mean_wait(), lam**2 / (mu * (4 * mu**2 - lam**2)))
    assert same(kendall("M/M/1/K").prob_empty(), (1 - rho) / (1 - rho ** (K + 1)))
    assert same(kendall("M/M/inf").number().pmf(3), exp(-rho) * rho**3 / 6)
    assert one.wait().cdf(0).subs(lam=2, mu=3).expr == Rational(1, 3)


HARD = [
    ("M/M/c", "prob_wait", {"lambda": 190, "mu": 1, "c": 200}, 0.365263856562546),
    ("M/M/c/c", "prob_block", {"lambda": 95_000, "mu": 1, "c": 100_000}, 8.58713132951688e-60),
    ("M/M/c/c", "mean_number", {"lambda": 50_000, "mu": 1, "c": 100_000}, 50_000),
    ("M/M/1/K", "mean_number", {"lambda": 1, "mu": 1, "K": 10}, 5),
    ("M/M/1/K", "mean_number", {"lambda": 1 + 1e-9, "mu": 1, "K": 10}, 5.00000001),
    ("M/M/1/K", "mean_number", {"lambda": 2, "mu": 1, "K": 2000}, 1999),
    ("M/M/c/K", "prob_block", {"lambda": 2, "mu": 1, "c": 2, "K": 6}, 2 / 13),
]


@pytest.mark.parametrize(("model", "measure", "values", "right"), HARD)
def test_hard_inputs_by_every_route(model, measure, values, right, monkeypatch):
    formula = getattr(kendall(model), measure)()
    assert float(formula.subs(values)) == close(right, 1e-13)
    numbered = "/".join(str(values.get(slot, slot)) for slot in model.split("/"))
    rates = {"lambda": values["lambda"], "mu": 1}
    assert float(getattr(kendall(numbered), measure)().subs(rates)) == close(right, 1e-13)
    sizes = (int(slot) for slot in numbered.split("/")[2:])
    queue = Queue(Exponential(values["lambda"]), Exponential(1), *sizes)
    assert float(getattr(queue, measure)()) == close(right, 1e-13)
    monkeypatch.delattr(guard.Guard, "_recompute")  # the kernel must manage alone
    function = formula.compile(*values)
    assert function(*values.values()) == close(right)
    assert function(*(np.full(3, x) for x in values.values())) == close([right] * 3)


def test_a_load_of_one_with_symbols_left():
    assert kendall("M/M/1/K").mean_number().subs(lam=mu).expr == K / 2


def test_erlang_c_on_many_loads_and_many_sizes():
    function = kendall("M/M/c").prob_wait().compile(c, lam, mu)
    assert function(50, np.linspace(30, 49, 100_000), 1).sum() == close(18621.507677787)
    loss, wanted = 1.0, []
    for servers in range(1, 400):
        loss = 0.9 * loss / (servers + 0.9 * loss)
        wanted.append(servers * loss / (servers - 0.9 * (1 - loss)))
    assert function(np.arange(1, 400), 0.9, 1) == pytest.approx(wanted, rel=1e-10, abs=1e-300)


def test_fractional_servers_are_continued_and_never_rounded():
    x, a = q.symbols("x a")
    assert float(q.erlang_b(2.5, 2)) == close(0.295419506411758, 1e-14)
    both = q.erlang_b(x, a).compile(x, a)([2.5, 1e5, 0.5], [2, 95_000, 800])
    assert both == close([0.295419506411758, 8.58713132951688e-60, float(q.erlang_b(0.5, 800))])
    assert float(q.erlang_c(200, 190)) == close(0.365263856562546, 1e-14)
    assert q.erlang_b(3, 2).expr == Rational(4, 19)
    with pytest.raises(q.ModelError, match="whole number"):
        Queue(Exponential(2), Exponential(1), 2.5, 2.5)
    with pytest.raises(q.ModelError, match="whole number"):
        kendall("M/M/c/c").prob_block().compile(c, lam, mu)(2.5, 2, 1)
    with pytest.raises(q.UnstableError):
        q.erlang_c(2.5, 3)


@pytest.mark.parametrize(
    ("rate", "servers", "capacity", "population", "patience"),
    [
        (2, 3, None, None, 0),
        (7, 8, None, None, 0),
        (1, 1, 9, None, 0),
        (2, 2, 4, None, 1),
        (0.3, 2, 4, 9, 0),
        (0.3, 2, 9, 5, 0),
        (3, 2, None, None, 0.7),
    ],
)
def test_times_agree_with_the_chain(rate, servers, capacity, population, patience):
    gives_up = Exponential(patience) if patience else None
    queue = Queue(
        Exponential(rate), Exponential(1), servers, capacity, population, patience=gives_up
    )
    chain = ExactChain(
        lambda n: rate * (population - n if population else 1),
        lambda n: min(n, servers) + max(n - servers, 0) * patience,
        min(capacity or 250, population or 250),
        servers,
    )
    assert {m: float(getattr(queue, m)()) for m in chain.measures()} == close(
        chain.measures(), 1e-9
    )
    for law, served in ((queue.wait(), False), (queue.sojourn(), True)):
        wanted = phase_type_values(*chain.tagged(1, patience, served), 0.7, 0.4)
        assert {key: float(getattr(law, key[0])(key[1])) for key in wanted} == close(wanted, 1e-9)
    composite = chain.p[1:] @ np.exp(-0.7 * chain.death[1:]) / (1 - chain.p[0])
    assert float(queue.composite_service().sf(0.7)) == close(composite, 1e-9)


def test_the_sojourn_where_its_two_rates_meet():
    tail = kendall("M/M/c").sojourn().sf(t)
    assert same(tail.subs(c=3, lam=2, mu=1), (1 + 4 * t / 9) * exp(-t))
    assert tail.subs(lam=2, mu=1, t=1).compile()(3) == close(13 / 9 / np.e)
    assert tail.compile(c, lam, mu, t)(3, 2 + 1e-13, 1, 1) == close(13 / 9 / np.e)


def test_symbolic_sizes_with_a_population():
    queue = kendall("M/M/c/K/N")
    chain = ExactChain(lambda n: 0.3 * (9 - n), lambda n: min(n, 2), 4, 2)
    point = {"lambda": 0.3, "mu": 1, "c": 2, "K": 4, "N": 9}
    assert float(queue.mean_wait().subs(point)) == close(chain.measures()["mean_wait"])
    assert queue.prob_block().compile(*point)(*point.values()) == close(chain.found[-1])
    with pytest.raises(q.ModelError, match="fewer sources"):
        queue.mean_wait().subs(point | {"N": 3})


def test_abandonment_agrees_with_a_simulation():
    queue = Queue(Exponential(3), Exponential(1), 2, patience=Exponential(0.5))
    ciw.seed(1)
    laws = {"arrival": 3, "service": 1, "reneging_time": 0.5}
    given = {f"{what}_distributions": [ciw.dists.Exponential(rate)] for what, rate in laws.items()}
    simulation = ciw.Simulation(ciw.create_network(number_of_servers=[2], **given))
    simulation.simulate_until_max_time(3000)
    records = simulation.get_all_records()
    gone = np.mean([record.record_type == "renege" for record in records])
    assert float(queue.prob_abandon()) == close(gone, 0.06)
    assert float(queue.wait().sf(1)) == close(np.mean([r.waiting_time > 1 for r in records]), 0.1)
    assert float(queue.throughput()) == close(3 * (1 - float(queue.prob_abandon())))


@pytest.mark.parametrize(("servers", "message"), [(1, "λ < μ"), (50, "λ < c ?μ")])
def test_overload_names_the_inequality(servers, message):
    with pytest.raises(q.UnstableError, match=message):
        Queue(Exponential(5 * servers), Exponential(4), servers).mean_wait()
    with pytest.raises(q.UnstableError, match="λ < cμ"):
        kendall("M/M/c").mean_wait().subs(lam=5 * servers, mu=4, c=servers)


@pytest.mark.parametrize(
    ("notation", "sizes"), [("M/M/inf", {}), ("M/M/c", {"c": 3}), ("M/M/c/K", {"c": 2, "K": 5})]
)
def test_the_busy_period_of_any_number_of_servers(notation, sizes):
    chain = ExactChain(lambda n: 2, lambda n: min(n, sizes.get("c", n)), sizes.get("K", 90))
    wanted, busy = phase_type_values(*chain.busy(), 1, 1), q.kendall(notation).busy_period()
    for role, x in [("moment", 2), *([] if sizes else [("lst", 1)])]:
        value = getattr(busy, role)(x).subs(lam=2, mu=1, **sizes)
        assert float(value) == pytest.approx(wanted[role, x], rel=1e-9)


def test_impatience_changes_nothing_with_a_server_for_each_source():
    queue = Queue(Exponential(4), Exponential(1), 8, population=4, patience=Exponential(0.5))
    assert queue.sojourn().sf(t).expr == exp(-t)


def test_a_load_that_cannot_be_one_has_no_step_for_it():
    assert Queue(Exponential(0.5), Exponential(1), 8, 17).prob_empty().verify().status == "proved"
