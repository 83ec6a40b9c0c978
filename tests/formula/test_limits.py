from dataclasses import replace

import pytest
import sympy as sp

import qsym as q
from qsym.formula.obligations import check_step
from qsym.formula.scope import Scope

lam, mu, theta, t, a, b, x = q.symbols("lambda mu theta t a b x")
c, K, n = q.symbols("c K n", integer=True)
R, oo = sp.Rational, q.oo


def queue(arrival=lam, service=mu, **features):
    return q.Queue(q.Exponential(arrival), q.Exponential(service), **features)


@pytest.mark.parametrize(
    ("measure", "features", "symbol", "value"),
    [
        ("mean_wait", {"capacity": K}, "K", oo),
        ("prob_wait", {"patience": q.Exponential(theta)}, theta, 0),
    ],
)
def test_capacity_and_impatience_vanish_in_a_stable_queue(measure, features, symbol, value):
    found = getattr(queue(servers=c, **features), measure)().limit(symbol, value)
    wanted = getattr(queue(5, 2, servers=3), measure)().expr
    assert found.conditions == (lam < c * mu,)
    assert found.verify(model=False)
    assert any(", with λ < cμ." in str(step) for step in found.steps)
    assert found.subs(lam=5, mu=2, c=3).expr == wanted
    assert getattr(queue(5, 2, servers=3, **features), measure)().limit(symbol, value) == wanted
    with pytest.raises(q.UnstableError):
        found.subs(lam=7, mu=2, c=3)


def test_each_case_of_a_distribution_has_its_limit():
    found = queue(5, 2, servers=3, capacity=K).number().pmf(n).limit(K, oo)
    for jobs in (1, 3, 6):
        assert found.subs(n=jobs) == queue(5, 2, servers=3).number().pmf(jobs)


def test_an_overloaded_queue_has_its_true_limit():
    assert queue(2, 1, capacity=K).mean_number().limit(K, oo).expr == oo
    assert queue(1, 1, capacity=K).mean_number().limit(K, oo).expr == oo
    assert q.Formula(queue(capacity=K).prob_block(), [lam > mu]).limit(K, oo) == 1 - mu / lam
    impatient = queue(3, 1, servers=2, patience=q.Exponential(theta))
    assert impatient.prob_abandon().limit(theta, 0) == R(1, 3)


def test_many_servers_give_the_poisson_distribution():
    found = queue(servers=c).number().pmf(2).limit(c, oo)
    assert found == sp.exp(-lam / mu) * (lam / mu) ** 2 / 2
    assert found.conditions == ()
    assert found.verify()


def test_limiting_models():
    plain = queue().mean_wait()
    assert queue(setup=q.Exponential(a)).mean_wait().limit(a, oo) == plain
    assert queue(vacation=q.Deterministic(a)).mean_wait().limit(a, 0) == plain
    phases = q.Queue(q.Exponential(lam), q.Erlang(n, n * mu))
    assert phases.mean_wait().limit(n, oo) == lam / (2 * mu * (mu - lam))
    assert queue(population=n).throughput().limit(n, oo) == mu


def test_long_times_and_large_populations():
    chain = q.CTMC([[-a, a, 0], [b, -a - b, a], [0, b, -b]])
    assert chain.transient(t, 0)[1].limit(t, oo) == chain.stationary()[1]
    steps = q.DTMC([[1 - a, a], [b, 1 - b]]).transient(n, 0)[1].limit(n, oo)
    assert steps == a / (a + b)
    with pytest.raises(q.ModelError):
        steps.subs(a=1, b=1)
    assert queue().sojourn().cdf(t).limit(t, oo) == 1
    network = q.Network([q.Station("cpu", a), q.Station("disk", 3)], population=n)
    assert network.throughput().limit(n, oo).subs(a=4) == R(1, 4)
    assert network.throughput().subs(a=2).limit(n, oo) == R(1, 3)


@pytest.mark.parametrize(
    ("expr", "value", "wanted"),
    [
        ((1 + a / x) ** x, oo, sp.exp(a)),
        (x**x, 0, 1),
        (sp.sin(x) / x, 0, 1),
        (sp.sin(x) / x, oo, 0),
        (x * sp.log(x), 0, 0),
        (sp.sqrt(x**2 + x) - x, oo, R(1, 2)),
        ((x**2 - a**2) / (x - a), a, 2 * a),
        (sp.log(x), 0, -oo),
        (sp.floor(x) / x, oo, 1),
    ],
)
def test_own_formulas(expr, value, wanted):
    assert q.Formula(expr).limit("x", value).expr == wanted


def test_conditions_on_the_symbol():
    assert queue().mean_wait().limit(lam, mu).expr == oo
    assert queue().mean_wait().limit(lam, a).conditions == (a < mu,)
    assert q.Formula(sp.floor(x), [x < 1]).limit(x, 1) == 0
    with pytest.raises(q.ModelError, match="must hold"):
        q.Formula(((a - 1) * x + 1) / ((a - 1) * x + 2)).limit(x, oo).subs(a=1)
    for symbol, value in ((lam, oo), (lam, 2 * mu), (lam, -1), (mu, 0)):
        with pytest.raises(q.ModelError, match="outside the conditions"):
            queue().mean_wait().limit(symbol, value)
    with pytest.raises(q.ModelError, match="whole number"):
        queue(capacity=K).mean_wait().limit(K, 3)


@pytest.mark.parametrize(
    ("expr", "value", "words"),
    [
        (sp.sin(x), oo, "there may be none"),
        (sp.floor(x), 1, "1 from above and to 0 from below"),
        ((a - b) * x, oo, "sign of a − b"),
        (a**x / (a**x + b**x), oo, "depends on the sign"),
        (sp.Integral(x * sp.exp(-x * t), (t, 0, 1)), oo, "not found"),
    ],
)
def test_what_is_not_found_is_refused(expr, value, words):
    with pytest.raises(q.NoClosedForm, match=words):
        q.Formula(expr).limit(x, value)


def test_a_bound_stays_a_bound():
    d = q.Derivation("A bound")
    d.premise(d.unknowns("y"), a + 1 / x, "Given.", relation="<=")
    found = d.result().limit(x, oo)
    assert (found.expr, found.kind) == (a, "upper bound")
    assert found.verify()


@pytest.mark.parametrize("wrong", [0, oo, R(501, 1000)])
def test_a_wrong_limit_is_refuted(wrong):
    step = queue(2, 1, capacity=K).prob_block().limit(K, oo).steps[-1]
    assert check_step(step, Scope())
    assert check_step(replace(step, rhs=sp.S(wrong)), Scope()).status == "refuted"
