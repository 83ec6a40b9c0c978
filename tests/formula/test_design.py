"""Design questions, against textbook answers and brute force."""

import math
import pickle

import numpy as np
import pytest
import sympy

import qsym as q
from tests.derivation_checks import assert_sound

lam, mu, t, w, a, b = q.symbols("lambda mu t w a b")
c, K = q.symbols("c K", integer=True)
k = q.kendall
MM1, MMC = k("M/M/1"), k("M/M/c")


def same(formula, textbook):
    return sympy.simplify(formula.expr - textbook) == 0


def erlang_b(servers, load):
    blocked = 1.0
    for n in range(1, servers + 1):
        blocked = load * blocked / (n + load * blocked)
    return blocked


def test_derivatives_and_elasticities():
    assert same(MM1.mean_sojourn().derivative("mu", 2), 2 / (mu - lam) ** 3)
    assert same(MM1.mean_sojourn().elasticity(lam), lam / (mu - lam))
    assert MM1.mean_wait().derivative(lam).conditions == (lam < mu,)


def test_the_slope_of_erlang_b_at_many_servers():
    slope = k("M/M/c/c").prob_block().derivative(lam).compile(lam, mu, c)
    blocked = erlang_b(1000, 950)
    assert slope(950, 1, 1000) == pytest.approx(blocked * (1000 / 950 - 1 + blocked), rel=1e-10)


def test_the_slope_at_a_removable_singularity():
    """At ρ = 1 the number is uniform, and the slope of its mean is its variance."""
    slope = k("M/M/1/K").mean_number().derivative(lam)
    assert slope.compile(lam, mu, K)(1, 1, 10) == pytest.approx(10, rel=1e-10)
    own = sympy.Piecewise((2, sympy.Eq(lam, 1)), ((lam**2 - 1) / (lam - 1), True))
    assert float(q.Formula(own).derivative(lam).subs(lam=1)) == 1


def test_the_slope_of_a_network_is_a_difference_of_queue_lengths():
    def network(jobs):
        return q.Network([q.Station("a", a), q.Station("b", b)], population=jobs)

    point = {a: 1, b: 1.01}
    gain = float(
        network(100).mean_number("a").subs(point) - network(99).mean_number("a").subs(point)
    )
    assert float(network(100).throughput().elasticity(a).subs(point)) == pytest.approx(-gain)


def test_the_largest_load_for_a_percentile_in_closed_form():
    load = MM1.sojourn().quantile(0.99).largest(lam, at_most=2)
    assert same(load, mu - sympy.log(100) / 2)
    with pytest.raises(q.ModelError, match="reachable"):
        load.subs(mu=2)


def test_a_percentile_of_the_wait_needs_lamberts_function():
    percentile = MM1.wait().quantile(0.99)
    load = percentile.largest(lam, at_most=t)
    assert load.expr.has(sympy.LambertW)
    assert percentile.compile(lam, mu)(load.compile(mu, t)(3, 2), 3) == pytest.approx(2)


def test_a_root_where_there_is_no_closed_form():
    load = k("M/M/c/c").prob_block().subs(mu=1).largest(lam, at_most=0.01)
    servers = [1, 10, 100, 1000]
    for n, found in zip(servers, load.compile(c)(servers), strict=True):
        assert erlang_b(n, found) == pytest.approx(0.01, rel=1e-9)
    assert float(load.subs(c=100)) == pytest.approx(84.064, abs=1e-3)
    assert float(load.subs(c=1)) == pytest.approx(1 / 99)


def test_a_percentile_of_a_count():
    load = MM1.number().quantile(0.99).subs(mu=1).largest(lam, at_most=10)
    assert float(load) == pytest.approx(0.01 ** (1 / 11))


def test_the_fewest_servers():
    level = MMC.wait().cdf(0.25)
    servers = level.subs(lam=8, mu=1).smallest(c, at_least=0.8)
    assert servers.expr == 11 and "0.75182" in str(servers.steps)
    general = pickle.loads(pickle.dumps(level.smallest(c, at_least=0.8)))
    assert general.subs(lam=8, mu=1).expr == 11
    loads = np.array([0.01, 1, 8, 99.5, 5000])
    found = general.compile(lam, mu)(loads, 1)
    served = level.compile(lam, mu, c, invalid="nan")
    assert (served(loads, 1, found) >= 0.8).all() and not (served(loads, 1, found - 1) >= 0.8).any()


def test_a_target_that_is_met_exactly():
    blocking = k("M/M/1/K").prob_block().subs(lam=1, mu=1)
    assert blocking.smallest(K, at_most=0.001).expr == blocking.solve(K, 0.001).expr == 999
    assert blocking.largest(K, at_least=0.001).expr == 999
    assert list(blocking.smallest(K, at_most=w).compile()([0.001, 0.0011, 0.9])) == [999, 909, 1]


def test_the_cheapest_speed_is_the_square_root_rule():
    assert same((a * mu + b * MM1.mean_number()).minimize(mu), lam + sympy.sqrt(b * lam / a))


def test_the_greatest_power_is_at_half_load():
    assert same((MM1.throughput() / MM1.mean_sojourn()).maximize(lam), mu / 2)


def test_the_cheapest_number_of_servers():
    cost = (10 * c + 25 * MMC.mean_number()).subs(mu=1)
    loads, servers = np.array([0.1, 8, 50.5]), np.arange(1, 100)
    table = cost.compile(lam, c, invalid="nan")(loads[:, None], servers)
    assert list(cost.minimize(c).compile()(loads)) == list(servers[np.nanargmin(table, axis=1)])
    assert_sound(cost.subs(lam=8).minimize(c))


def test_an_optimum_at_a_closed_end():
    assert float(q.Formula((a - 3) ** 2, [a <= 2]).minimize(a)) == 2
    assert list(q.Formula((a - b) ** 2, [a <= 2]).minimize(a).compile()([1, 3])) == [
        pytest.approx(1),
        2,
    ]
    assert q.Formula((c - 9) ** 2, [c <= 5]).minimize(c).expr == 5


def test_a_formula_that_rises_and_falls():
    hump = q.Formula(lam / (1 + lam**2))
    assert float(hump.smallest(lam, at_least=0.4)) == 0.5
    assert float(hump.largest(lam, at_least=0.4)) == 2
    assert float(q.Formula((a - 1) ** 2 * (a - 5) ** 2 - a).minimize(a)) == pytest.approx(
        5.03, abs=0.01
    )


def test_a_bound_gives_a_safe_answer():
    bound = k("D/M/1").mean_wait_bound("kingman")
    assert bound.largest(lam, at_most=w).kind == "lower bound"
    assert bound.smallest(mu, at_most=w).kind == "upper bound"
    assert bound.derivative(lam).kind == "approximation"


def test_light_and_heavy_traffic():
    rho = lam / mu
    light = k("M/M/2").mean_wait().light_traffic(lam)
    assert light.kind == "approximation" and same(light, (rho**2 / 4 + rho**4 / 16) / mu)
    assert same(k("M/D/1").mean_wait().heavy_traffic(lam), 1 / (2 * mu * (1 - rho)))
    assert same(MMC.mean_wait().heavy_traffic(lam), 1 / (c * mu - lam))
    assert same(MM1.mean_number().heavy_traffic(mu, 3), rho / (1 - rho))
    assert same(k("M/M/1/2").throughput().heavy_traffic(lam, 2), mu - mu / rho**2)


@pytest.mark.parametrize(("model", "variability"), [("D/M/1", 1), ("E2/M/1", 1.5)])
def test_heavy_traffic_of_a_root_is_kingmans_limit(model, variability):
    limit = k(model).mean_wait().heavy_traffic(lam)
    assert same(limit, sympy.Rational(variability) / (2 * (mu - lam))) and limit.verify()


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda: MM1.mean_sojourn().subs(mu=1).largest(lam, at_most=0.5), "cannot be reached.* 1"),
        (lambda: k("M/M/1/K").prob_block().subs(lam=2, mu=1).smallest(K, at_most=0.1), "0.5"),
        (
            lambda: MMC.mean_sojourn().subs(lam=8, mu=1).smallest(c, at_most=0.5),
            "cannot be reached",
        ),
        (lambda: MM1.utilization().subs(mu=1).largest(lam, at_most=2), "no largest"),
        (lambda: MM1.mean_wait().smallest(lam, at_most=1), "Did you mean the largest"),
        (lambda: MM1.mean_wait().minimize(mu), "no best"),
        (lambda: MM1.mean_wait().largest(lam), "one target"),
        (lambda: MM1.mean_wait().solve("nu", 1), "no symbol"),
        (lambda: MM1.mean_wait().solve(lam, math.nan), "must be a number"),
        (lambda: MM1.throughput().solve(mu, 1), "does not depend"),
        (lambda: MMC.mean_wait().derivative(c), "whole number"),
        (lambda: MM1.mean_wait().light_traffic(mu), "cannot go to 0"),
        (lambda: q.Formula(lam / (1 + lam**2)).solve(lam, 0.4), "several values"),
        (lambda: q.Formula(lam / (1 + lam**2)).smallest(lam, at_least=0.6), "closest at λ = 1"),
    ],
)
def test_questions_without_an_answer(ask, message):
    with pytest.raises(q.ModelError, match=message):
        ask()


def test_an_unreachable_point_of_a_sweep():
    servers = MMC.mean_sojourn().subs(lam=8).smallest(c, at_most=1)
    np.testing.assert_equal(servers.compile(invalid="nan")([10, 0.5]), [1, math.nan])


def test_a_formula_that_stays_level_or_jumps():
    percentile = MM1.wait().quantile(0.99)
    never_waits = percentile.largest(lam, at_most=0)
    assert float(never_waits.subs(mu=1)) == 0.01
    assert never_waits.compile()([1, 3]) == pytest.approx([0.01, 0.03], rel=1e-10)
    assert float(q.Formula(sympy.Min(a, 3)).smallest(a, at_least=3)) == 3
    with pytest.raises(q.ModelError, match="stays at"):
        q.Formula(sympy.Min(a, 3)).solve(a, 3)
    with pytest.raises(q.ModelError, match="jumps past"):
        q.Formula(a + sympy.Piecewise((0, a < 3), (1, True))).solve(a, 3.5)


def test_a_profit_is_followed_until_it_falls_again():
    servers = q.symbols("c", integer=True)
    profit = 3 * q.kendall("M/M/c/c").throughput().subs(lam=1000, mu=1) - servers
    assert int(profit.largest(servers, at_least=1500)) == 1499
    assert float(profit.subs(c=1500)) <= 1500 < float(profit.subs(c=1499))
    assert int(q.Formula((servers - 3000) ** 2).smallest(servers, at_most=100)) == 2990


def test_an_answer_from_a_given_formula_verifies():
    x = q.symbols("x")
    answer = q.Formula(1 / (x - 1)).solve(x, 2)
    assert answer == 1.5 and answer.verify().status == "proved"
    assert "between its poles" in str(answer.steps)


def test_a_target_beyond_a_limit_names_the_limit():
    with pytest.raises(q.ModelError, match="stays above 1/μ"):
        q.kendall("M/M/1").mean_sojourn().solve("lambda", 0)
