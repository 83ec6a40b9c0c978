import itertools
import math
import pickle

import pytest
import sympy

import qsym as q
from tests.peers import each_case, expected, law
from tests.queues.truncated import stationary

RATES = q.symbols("a b c")
LAWS = [q.General(f"S_{j}") for j in range(3)]
GENERAL = list(zip(RATES, LAWS, strict=True))
LOADS = [rate * law.mean().expr for rate, law in GENERAL]
RESIDUAL = sum(rate * law.moment(2).expr for rate, law in GENERAL) / 2
TWO = [(0.3, q.Exponential(1)), (0.4, q.Exponential(2))]


@each_case("priority")
def test_peer_values(case):
    given = case["input"]
    classes = list(zip(given["lam"], map(law, given["service"]), strict=True))
    queue = q.PriorityQueue(classes, preemptive=given["discipline"] == "preemptive_resume")
    for measure, values in case["expect"].items():
        got = [float(getattr(queue, measure)(i)) for i in range(len(classes))]
        assert got == expected(case, values)
    last = len(classes) - 1
    assert float(queue.wait(last).mean()) == expected(case, case["expect"]["mean_wait"][last])


def test_cobham_and_the_conservation_law_for_three_classes():
    queue, rho = q.PriorityQueue(GENERAL), sum(LOADS)
    assert queue.mean_wait(2) == RESIDUAL / ((1 - rho) * (1 - rho + LOADS[2]))
    assert sum(LOADS[i] * queue.mean_wait(i) for i in range(3)) == rho * RESIDUAL / (1 - rho)
    conserved = queue.conservation_law()
    assert conserved == rho * RESIDUAL / (1 - rho) and conserved.verify().status == "proved"


@pytest.mark.parametrize("preemptive", [False, True])
def test_a_symbolic_number_of_classes(preemptive):
    p, i = q.symbols("p i", integer=True)

    def make(j):
        return sympy.Rational(1, 5), q.Erlang(2, 2 * (j + 1))

    general = q.PriorityQueue(make, preemptive, count=p).mean_sojourn(i)
    six = q.PriorityQueue(make, preemptive, count=6)
    for k in (0, 2, 5):
        assert float(general.subs({p: 6, i: k})) == pytest.approx(float(six.mean_sojourn(k)))
    with pytest.raises(q.ModelError, match="count from 0"):
        general.subs({p: 6, i: 6})
    assert q.PriorityQueue(p, preemptive).mean_wait(i).verify().status == "proved"


def two_classes(low_rate, preemptive, most=(25, 50)):
    rates, speeds = (0.3, low_rate), (1, 2)

    def serving(n, current=None):
        best = 0 if n[0] else 1 if n[1] else None
        return n, best if current is None or preemptive else current

    def moves(state):
        n, current = state
        for j in (0, 1):
            if n[j] < most[j]:
                yield serving((n[0] + 1 - j, n[1] + j), current), rates[j]
        if current is not None:
            yield serving((n[0] - 1 + current, n[1] - current)), speeds[current]

    return stationary(((0, 0), None), moves)


@pytest.mark.parametrize("preemptive", [False, True])
def test_the_sojourn_law_against_the_chain(preemptive):
    """A class leaves in its order of arrival, so its number counts the arrivals in a sojourn."""
    average, queue = two_classes(0.4, preemptive), q.PriorityQueue(TWO, preemptive)
    for j, rate in enumerate((0.3, 0.4)):
        pairs = average(lambda x, j=j: x[0][j] * (x[0][j] - 1))
        assert float(queue.sojourn(j).moment(2)) * rate**2 == pytest.approx(pairs)
        halved = average(lambda x, j=j: 0.5 ** x[0][j])
        assert float(queue.sojourn(j).lst(rate / 2)) == pytest.approx(halved)


@pytest.mark.parametrize("preemptive", [False, True])
def test_the_wait_law_against_ciw(preemptive):
    import ciw

    ciw.seed(2)
    network = ciw.create_network(
        arrival_distributions={
            "a": [ciw.dists.Exponential(0.3)],
            "b": [ciw.dists.Exponential(0.2)],
        },
        service_distributions={"a": [ciw.dists.Exponential(1)], "b": [ciw.dists.Deterministic(1)]},
        priority_classes=({"a": 0, "b": 1}, ["resume" if preemptive else False]),
        number_of_servers=[1],
    )
    run = ciw.Simulation(network)
    run.simulate_until_max_customers(8000)
    records = run.get_all_records(only=["service"])
    waits = [r.exit_date - r.arrival_date - 1 for r in records if r.customer_class == "b"]
    wait = q.PriorityQueue([TWO[0], (0.2, q.Deterministic(1))], preemptive).wait(1)
    assert float(wait.lst(1)) == pytest.approx(
        sum(math.exp(-w) for w in waits) / len(waits), abs=0.02
    )
    assert float(wait.pmf(0)) == pytest.approx(sum(w < 1e-9 for w in waits) / len(waits), abs=0.02)


def test_high_classes_survive_an_overload():
    exact = two_classes(6, False)(lambda x: x[0][0])
    queue = q.PriorityQueue([TWO[0], (6, TWO[1][1])])
    assert float(queue.mean_number(0)) == pytest.approx(exact)
    assert float(queue.wait(0).mean()) == pytest.approx(exact / 0.3 - 1)
    assert float(queue.throughput(1)) == pytest.approx(1.4)
    with pytest.raises(q.UnstableError, match="class 1"):
        queue.mean_wait(1)
    classes = [TWO[0], (RATES[0], TWO[1][1])]
    assert float(q.PriorityQueue(classes, overload=True).mean_number(0).subs(a=6)) == pytest.approx(
        exact
    )
    assert float(q.PriorityQueue(classes, True).mean_sojourn(0).subs(a=6)) == pytest.approx(1 / 0.7)
    with pytest.raises(q.UnstableError, match="overload=True"):
        q.PriorityQueue(classes).wait(0).mean().subs(a=6)

    a, b = RATES[:2]
    symbolic = q.PriorityQueue([(b, TWO[0][1]), classes[1]])
    number = pickle.loads(pickle.dumps(symbolic.mean_number(0).subs(b=0.3)))
    assert not number.expr.has(sympy.Min) and "overload=True" in str(number)
    assert float(number.subs(a=6)) == pytest.approx(exact)
    assert number.compile(a)([0.1, 6]) == pytest.approx([float(number.subs(a=0.1)), exact])
    assert float(symbolic.throughput(1).subs(a=6, b=0.3)) == pytest.approx(1.4)
    with pytest.raises(q.UnstableError, match="class 0"):
        symbolic.mean_wait(0).subs(a=6, b=1)
    assert "mean_sojourn(0)" in q.check(symbolic.mean_sojourn(0).expr, symbolic.mean_wait(0)).hint


def test_own_rules():
    first_come = q.PriorityQueue(GENERAL, rule=lambda i, j, w: (RATES[j] * w[j], 0))
    assert first_come.mean_wait(1) == RESIDUAL / (1 - sum(LOADS))

    def ageing(i, j, w):
        """Kleinrock's priorities that grow with the wait, class 0 four times as fast."""
        share = [1, sympy.Rational(1, 4)][max(i, j)] if i != j else 1
        rate = sympy.Rational(str(TWO[j][0]))
        return rate * w[j] * (share if j > i else 1), rate * w[i] * (1 - share) * int(j < i)

    assert float(q.PriorityQueue(TWO, rule=ageing).mean_wait(1)) == pytest.approx(0.8 / (1 - 0.225))
    with pytest.raises(q.ModelError, match="conservation law"):
        q.PriorityQueue(TWO, rule=lambda i, j, w: (0, 0)).mean_wait(0)
    with pytest.raises(q.ModelError, match="linear"):
        q.PriorityQueue(TWO, rule=lambda i, j, w: (w[i] * w[j], 0)).mean_wait(0)


def test_the_best_order_beats_all_others():
    classes = {"x": TWO[0], "y": (0.1, q.Erlang(2, 1)), "z": TWO[1]}
    costs = {"x": 2, "y": 5, "z": 0.9}

    def cost(order):
        queue = q.PriorityQueue({name: classes[name] for name in order})
        return sum(costs[name] * float(queue.mean_queue_length(name)) for name in order)

    best = q.PriorityQueue(classes).optimal_order(costs)
    assert best == min(itertools.permutations(classes), key=cost) == ("y", "x", "z")
    assert float(best.cost) == pytest.approx(cost(best))
    assert pickle.loads(pickle.dumps(best)).cost == best.cost
    with pytest.raises(q.NoClosedForm, match="which is larger"):
        q.PriorityQueue(GENERAL).optimal_order([1, 1, 1])


@pytest.mark.parametrize("preemptive", [False, True])
def test_the_exchange_is_the_rise_in_cost(preemptive):
    top, costs = (0.1, q.Exponential(1)), (2, 7)

    def cost(*order):
        queue = q.PriorityQueue([top, *(TWO[j] for j in order)], preemptive)
        return sum(costs[j] * float(queue.mean_queue_length(k)) for k, j in enumerate(order, 1))

    exchange = q.PriorityQueue(TWO, preemptive).optimal_order(costs).exchange
    values = {"E[S_a]": 1, "E[S_b]": 0.5, "R": 0.1 if preemptive else 0.5}
    rise = exchange.subs(values, sigma=0.1, rho_a=0.3, rho_b=0.2, c_a=2, c_b=7)
    assert float(rise) == pytest.approx(cost(1, 0) - cost(0, 1))
    assert exchange.verify().status == "proved"


def test_a_pattern_must_hold_for_every_class():
    p, j = q.symbols("p", integer=True), q.symbols("j")
    dipping = q.PriorityQueue(lambda k: (((k - 2) ** 2 - 0.5) / 100, q.Exponential(1)), count=p)
    assert float(dipping.mean_wait(0).subs(p=2)) == pytest.approx(0.04 / 0.965)
    with pytest.raises(q.ModelError, match="in every class"):
        dipping.mean_wait(0).subs(p=5)
    falling = q.PriorityQueue(lambda k: (j / (k + 1), q.Exponential(1)), count=p)
    assert {x.name for x in falling.mean_wait(0).expr.atoms(sympy.Symbol)} == {"j", "k", "p"}


def test_a_starved_class_is_not_served():
    queue = q.PriorityQueue([(2, q.Exponential(1)), (1, q.Deterministic(0))])
    assert queue.throughput(1).expr == 0


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda: q.PriorityQueue([]), "list of classes"),
        (lambda: q.PriorityQueue([(1, 2)]), "pair"),
        (lambda: q.PriorityQueue([(-1, q.Exponential(1))]), "class 0 must be positive"),
        (lambda: q.PriorityQueue(TWO, names=["a", "a"]), "distinct names"),
        (lambda: q.PriorityQueue(TWO).mean_wait(2), "classes are: 0, 1"),
        (lambda: q.PriorityQueue(TWO).mean_wait(-1), "no class -1"),
        (lambda: q.PriorityQueue(TWO, names=["gold", "tin"]).mean_wait("golf"), "mean 'gold'"),
        (lambda: q.PriorityQueue(TWO).optimal_order([1]), "one cost"),
    ],
)
def test_bad_input(ask, words):
    with pytest.raises(q.ModelError, match=words):
        ask()


def test_a_symbolic_size_may_be_zero():
    u, queue = q.symbols("u"), q.PriorityQueue(TWO)
    stay = queue.mean_sojourn(1, size=u)
    assert stay.expr == queue.mean_wait(1).expr + u
    assert stay.subs(u=0).expr == queue.mean_wait(1).expr
