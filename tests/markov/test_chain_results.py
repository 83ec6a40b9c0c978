import itertools
import math

import numpy as np
import pytest
import scipy.linalg
import sympy
from sympy import Rational as R

import qsym as q
from tests.markov.chains import generator, line, lru, tandem, tangle, two_computers
from tests.peers import each_case, expected

a, b, lam, mu, s, t, z = q.symbols("a b lambda mu s t z")
k = q.symbols("k", integer=True)
LINK = q.DTMC([[0.8, 0.2], [0.1, 0.9]])
FOUR = q.DTMC([[1, 0, 0, 0], [0.5, 0, 0.5, 0], [0, 0, 0, 1], [0, 0, 0.5, 0.5]])


def exprs(law):
    return [formula.expr for formula in law.values()]


def floats(law):
    return [float(formula) for formula in law.values()]


def same(formula, wanted):
    return sympy.simplify(formula.expr - wanted) == 0


@each_case("dtmc", "ctmc", "dtmc_absorbing", "ctmc_absorbing")
def test_peer_values(case):
    given = case["input"]
    chain = q.DTMC(given["P"]) if "P" in given else q.CTMC(given["Q"])
    every, passing = chain.states, given.get("transient_states")

    def table(measure, rows, columns):
        return [[float(measure(i, j)) for j in columns] for i in rows]

    found = {
        "stationary": lambda: floats(chain.stationary()),
        "mean_hitting_time": lambda: np.multiply(
            table(chain.mean_hitting_time, every, every), 1 - np.eye(len(every))
        ),
        "mean_return_time": lambda: [float(chain.mean_hitting_time(i, i)) for i in every],
        "distribution_after_steps": lambda: floats(chain.transient(given["steps"], given["p0"])),
        "transient": lambda: [floats(chain.transient(x, given["p0"])) for x in given["t"]],
        "mean_time_to_absorption": lambda: (
            [float(chain.mean_absorption_time(i)) for i in passing]
            if passing
            else float(chain.mean_absorption_time(given["p0"]))
        ),
        "fundamental_matrix": lambda: table(chain.mean_occupation_time, passing, passing),
        "absorption_probabilities": lambda: table(
            lambda i, j: chain.absorption_probabilities(i)[j], passing, given["absorbing_states"]
        ),
    }
    for measure, value in case["expect"].items():
        assert np.array(found[measure]()) == expected(case, np.array(value)), measure


def test_the_packet_link():
    assert exprs(LINK.transient(4, 1)) == [R(2533, 10000), R(7467, 10000)]
    assert LINK.transient(1000, 1)[0].expr == (1 - R(7, 10) ** 1000) / 3
    assert same(LINK.transient(k, 1)[0], (1 - R(7, 10) ** k) / 3)
    assert LINK.path_probability([1, 1, 0, 0, 1, 0], {0: 0.5, 1: 0.5}).expr == R(9, 12500)
    stay = LINK.holding_time(0)
    assert (stay.pmf(3).expr, stay.sf(3).expr, stay.mean().expr) == (R(16, 125), R(64, 125), 5)


def test_the_two_computers():
    chain = two_computers(a, b).subs(a=0.5, b=0.7)
    assert exprs(chain.transient(3, 0)) == [R(3247, 8000), R(3973, 8000), R(39, 400)]
    assert chain.path_probability([0, 0], chain.transient(2, 0)).expr == R(17, 80)
    assert chain.transient(3, 0).expectation(lambda n: R(3, 10) ** n).expr == R(45091, 80000)
    assert exprs(chain.stationary()) == [R(1127, 2827), R(1400, 2827), R(300, 2827)]
    general = two_computers(a, b)
    assert same(general.mean_hitting_time(1, 1), 1 / general.stationary()[1].expr)


def test_hitting_times_with_an_absorbing_state():
    pairs = [(2, 3), (3, 3), (3, 2), (2, 2), (1, 0), (0, 1), (0, 0)]
    times = [FOUR.mean_hitting_time(*pair).expr for pair in pairs]
    assert times == [1, R(3, 2), 2, 3, q.oo, q.oo, 1]
    assert [FOUR.hitting_probability(*pair).expr for pair in pairs] == [1, 1, 1, 1, R(1, 2), 0, 1]
    assert FOUR.mean_hitting_time(1, {0, 3}).expr == R(3, 2)
    assert FOUR.mean_occupation_time(1, 2).expr == q.oo
    ends = FOUR.absorption_probabilities({0: 0.5, 1: 0.5})
    assert {end: f.expr for end, f in ends.items()} == {0: R(3, 4), (2, 3): R(1, 4)}


@pytest.mark.parametrize("frames, pages", [(2, 3), (2, 5), (3, 4)])
def test_lru_has_its_product_form(frames, pages):
    chances = q.symbols(f"beta1:{pages + 1}")
    law = lru(frames, chances).stationary()
    for cache in list(law)[::5]:
        used = [chances[page - 1] for page in cache]
        wanted = math.prod(x / (1 - sum(used[:n])) for n, x in enumerate(used))
        gap = (law[cache].expr - wanted).subs(chances[-1], 1 - sum(chances[:-1]))
        assert sympy.cancel(gap) == 0
    if frames == 2:
        assert law[1, 2].expr == chances[0] * chances[1] / (1 - chances[0])


def test_the_page_fault_rate():
    beta = [R(1, 2), R(1, 3), R(1, 6)]
    faults = lru(2, beta).long_run_reward(lambda cache: 1 - sum(beta[p - 1] for p in cache))
    pairs = itertools.permutations(beta, 2)
    assert faults.expr == sum((1 - x - y) * x * y / (1 - x) for x, y in pairs)


def test_structure():
    assert FOUR.communicating_classes() == ((0,), (1,), (2, 3))
    assert FOUR.closed_classes() == ((0,), (2, 3))
    assert (FOUR.absorbing_states(), FOUR.transient_states()) == ((0,), (1,))
    assert [FOUR.period(i) for i in range(4)] == [1, 0, 1, 1]
    assert not FOUR.is_irreducible() and FOUR.is_aperiodic() and LINK.is_ergodic()


def test_stationary_is_not_limiting():
    chain = q.DTMC([[0, 1, 0], [0.25, 0, 0.75], [0, 1, 0]])
    assert exprs(chain.stationary()) == [R(1, 8), R(1, 2), R(3, 8)]
    assert chain.period() == 2 and not chain.is_ergodic()
    assert "not limits" in str(chain.stationary())
    with pytest.raises(q.ModelError, match="period 2"):
        chain.limiting()
    assert [chain.transient(k, 0)[0].subs(k=n).expr for n in range(3)] == [1, 0, R(1, 4)]


def test_two_closed_classes():
    with pytest.raises(q.ModelError, match="not unique"):
        FOUR.stationary()
    assert list(map(exprs, FOUR.stationary_laws())) == [[1, 0, 0, 0], [0, 0, R(1, 3), R(2, 3)]]
    assert exprs(FOUR.limiting(1)) == [R(1, 2), 0, R(1, 6), R(1, 3)]
    assert FOUR.long_run_reward({3: 6, 0: a}, start=1).expr == (a + 4) / 2


def test_continuous_time():
    chain = q.CTMC([[-3, 1, 2], [5, -8, 3], [6, 4, -10]])
    assert exprs(chain.stationary()) == [R(68, 105), R(6, 35), R(19, 105)]
    assert chain.mean_hitting_time(1, 1).expr == R(35, 6) / 8
    assert chain.jump_chain().transitions[1, 0] == R(5, 8)
    assert chain.holding_time(1).sf(t).expr == sympy.exp(-8 * t)
    assert len(chain.balance_equations()[0].pairs()) == 3
    assert len(chain.kolmogorov_equations()[0].pairs()) == 3


def test_entries_that_are_no_polynomials():
    decay = sympy.exp(-lam)
    chain = q.DTMC([[decay, 1 - decay], [1 / (1 + a), a / (1 + a)]])
    assert same(chain.stationary()[0], 1 / (1 + (1 - decay) * (1 + a)))
    root = q.CTMC({(0, 1): sympy.sqrt(2), (1, 2): 2, (2, 0): sympy.sqrt(2), (1, 0): sympy.sqrt(2)})
    wanted = scipy.linalg.expm(generator(root) * 50)[0]
    assert [float(x) for x in exprs(root.stationary())] == pytest.approx(wanted)


@pytest.mark.parametrize(
    "rates",
    [
        {(0, 1): 2, (1, 2): 2, (2, 3): 2},
        {(0, 1): 1, (1, 2): 2, (2, 0): 3},
        {(0, 1): 1, (1, 2): 1, (2, 3): 1, (1, 0): 2, (2, 1): 4, (3, 2): 6},
        {(0, 1): 1, (1, 2): 2, (2, 3): 3, (3, 4): 5, (4, 5): 7, (5, 0): 11, (3, 1): 1},
    ],
    ids=["repeated", "complex", "cubic", "quintic"],
)
def test_the_closed_form_in_time_is_the_matrix_exponential(rates):
    chain = q.CTMC(rates)
    wanted = scipy.linalg.expm(generator(chain) * 0.75)[0]
    for i in (0, 2):
        formula = chain.transient(t, 0)[i]
        assert not formula.expr.has(sympy.I)
        assert float(formula.expr.subs(t, R(3, 4))) == pytest.approx(wanted[i], rel=1e-12)
        assert formula.compile(t)([0, 0.75]) == pytest.approx([int(i == 0), wanted[i]], rel=1e-12)
    assert formula.verify()


def test_the_loss_system_from_empty():
    chain = q.CTMC.explore(0, lambda n: {n + 1: lam * int(n < 3), n - 1: n * mu})
    empty = chain.transient(t, 0)[0]
    assert float(empty.subs({lam: 1, mu: 2, t: 1})) == pytest.approx(0.649131459939533, rel=1e-14)
    values = empty.compile(lam, mu, t)([1, 2], [2, 4], [1, 0.5])
    assert values == pytest.approx(0.649131459939533, rel=1e-13)


def test_equal_rates_in_a_symbolic_law():
    middle = q.CTMC({(0, 1): lam, (1, 2): mu}).transient(t, 0)[1]
    assert same(middle, lam * (sympy.exp(-lam * t) - sympy.exp(-mu * t)) / (mu - lam))
    assert same(middle.subs({mu: lam}), lam * t * sympy.exp(-lam * t))
    assert middle.compile(lam, mu, t)(2, 2, 1) == pytest.approx(2 / math.e**2, rel=1e-13)


def test_many_points_where_the_closed_form_cancels_at_some():
    times = np.geomspace(1e-12, 30, 3000)
    last = q.CTMC({(0, 1): lam, (1, 2): mu}).transient(t, 0)[2].compile(lam, mu, t)
    assert last(1, 2, times) == pytest.approx(np.expm1(-times) ** 2, rel=1e-12, abs=0)


def test_equal_eigenvalues_that_hold_an_exponential():
    k, r = q.symbols("k", integer=True), sympy.exp(-q.symbols("lambda"))
    found = q.DTMC([[r, 1 - r, 0], [0, r, 1 - r], [0, 0, 1]]).transient(k, 0)[2].expr
    assert sympy.expand(found - (1 - r**k - k * r ** (k - 1) * (1 - r))) == 0


def test_a_parameter_called_t():
    law = q.CTMC({(0, 1): t}).transient(s, 0)
    assert law[0].expr == sympy.exp(-s * t) and law[0].verify()


def test_a_state_that_is_never_reached_takes_the_time_zero():
    never = q.CTMC({(0, 1): lam}).transient(t, 1)[0]
    assert never.compile(t, lam)(np.array([0.0, 1.0]), 2).tolist() == [0, 0]


def test_very_late_times():
    assert float(LINK.transient(10**30, 0)[0]) == pytest.approx(1 / 3, rel=1e-15)
    stiff = q.CTMC({(0, 1): 1e6, (1, 0): 1e6, (1, 2): 1e-6}).transient(t, 0)[2]
    assert stiff.compile(t)(2e6) == pytest.approx(1 - math.exp(-1), rel=1e-9)


def test_first_passage_laws():
    back = FOUR.hitting_time(2, 2)
    assert [back.pmf(n).expr for n in range(4)] == [0, 0, R(1, 2), R(1, 4)]
    with pytest.raises(q.ModelError, match="conditional=True"):
        FOUR.hitting_time(1, 3)
    assert FOUR.hitting_time(1, 3, conditional=True).pmf(2).expr == 1
    assert same(line(2, lam, mu).hitting_time(0, 0).lst(s), lam * mu / ((lam + s) * (mu + s)))


@pytest.mark.parametrize("size", [5, 16])
def test_first_passage_against_the_matrices(size):
    chain = tangle(size, 2)
    inner = generator(chain)[1:, 1:]
    time = chain.hitting_time(chain.states[1], chain.states[0])
    means = np.linalg.solve(-inner, np.ones(size - 1))
    assert float(time.mean()) == pytest.approx(means[0])
    assert float(time.moment(2)) == pytest.approx(2 * np.linalg.solve(-inner, means)[0])
    left = scipy.linalg.expm(inner * 2)[0]
    assert float(time.sf(2)) == pytest.approx(left.sum())
    assert float(time.pdf(2)) == pytest.approx(-(left @ inner).sum())
    jumps = chain.jump_chain()
    steps = jumps.hitting_time(chain.states[1], chain.states[0])
    inner = generator(jumps)[1:, 1:] + np.eye(size - 1)
    tails = np.array([np.linalg.matrix_power(inner, n)[0].sum() for n in range(1500)])
    assert float(steps.pmf(4)) == pytest.approx(tails[3] - tails[4])
    assert float(steps.moment(2)) == pytest.approx(tails @ (2 * np.arange(1500) + 1))


def test_a_time_dependent_chain():
    def step(n):
        return sympy.Matrix([[1 - a / (n + 1), a / (n + 1)], [R(1, 2), R(1, 2)]])

    chain = q.TimeDependentDTMC(step)
    product = step(1) * step(2) * step(3)
    assert same(chain.transient(4, 0, since=1)[1], product[0, 1])
    assert (chain.between(1, 4).matrix - product).expand().is_zero_matrix
    assert chain.between(2, 2).matrix == sympy.eye(2)
    with pytest.raises(q.ModelError, match="from time 1: Row 0"):
        q.TimeDependentDTMC([[[1]], [[2]]]).transient(2, 0)


def test_a_symbolic_law_of_25_states_balances():
    chain = tandem(4, lam, a, b)
    point = {lam: 2, a: 3, b: 5}
    law = sympy.Matrix([[x.xreplace(point) for x in exprs(chain.stationary())]])
    assert sum(law) == 1 and (law * chain.matrix.xreplace(point)).is_zero_matrix
