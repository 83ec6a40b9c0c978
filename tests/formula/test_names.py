"""Two different things never share a symbol, and a result does not depend on earlier calls."""

import pickle

import pytest
import sympy
from sympy import Rational

import qsym as q
from qsym.algebra.conditions import positive
from qsym.algebra.names import function, name
from qsym.algebra.roots.binding import bind, call
from qsym.formula import Derivation
from qsym.formula.namesakes import primed, spelling

lam, mu, a, b, rho = q.symbols("lambda mu a b rho")
n, k, j = q.symbols("n k j", integer=True)
HALF = Rational(1, 2)
POISSON = q.Exponential(HALF)
CONCRETE = q.Erlang(2, 8)

DERIVED = {
    "multiple": lambda x: x / 2,
    "residual": lambda x: x.residual(),
    "mixture": lambda x: q.Mixture([HALF, HALF], [x, x / 3]),
    "sojourn": lambda x: q.Queue(q.Exponential(1), x).sojourn(),
}
USES = {
    "service": lambda y, x: q.Queue(POISSON, y).mean_wait(),
    "vacation": lambda y, x: q.Queue(POISSON, x, vacation=y).mean_wait(),
    "setup": lambda y, x: q.Queue(POISSON, y, setup=y).mean_wait(),
    "batch": lambda y, x: q.Queue(POISSON, x, batch=y.poisson_arrivals(2)).mean_number(),
    "priorities": lambda y, x: q.PriorityQueue([(HALF, y), (HALF, x)]).mean_wait(1),
    "chain": lambda y, x: q.EmbeddedChain(
        y.poisson_arrivals(HALF), x.poisson_arrivals(3)
    ).mean_number(),
    "bound": lambda y, x: q.Queue(8 * x, y).mean_wait_bound(),
}


def at_concrete_moments(formula, label):
    moments = {f"E[{label}^{i}]".replace("^1", ""): CONCRETE.moment(i) for i in range(1, 5)}
    return float(formula.subs({x: moments[x.name] for x in formula.free_symbols}))


@pytest.mark.parametrize(
    ("derived", "use", "label"),
    [("multiple", use, label) for use, label in zip(USES, "SVUXSAS", strict=True)]
    + [("residual", "service", "S"), ("mixture", "vacation", "V")]
    + [("sojourn", "service", "S"), ("sojourn", "chain", "R")],
)
def test_a_derived_distribution_is_not_the_one_it_comes_from(derived, use, label):
    make, measure, general = DERIVED[derived], USES[use], q.General(label)
    expected = float(measure(make(CONCRETE), CONCRETE))
    assert at_concrete_moments(measure(make(general), general), label) == pytest.approx(expected)


def test_a_faster_server_gets_a_letter_of_its_own():
    wait = q.Queue(q.Exponential(lam), q.General("S") / 2).mean_wait()
    assert "E[S'²] = E[S²]/4" in str(wait.steps)
    assert float(wait.subs({lam: 1, "E[S]": 0.5, "E[S^2]": 0.5})) == pytest.approx(1 / 12)
    assert wait.verify(model=False).status == "proved"


def test_a_bound_does_not_lend_the_service_time_the_name_of_another():
    bound = q.Queue(q.General("S"), q.General("A")).mean_wait_bound()
    assert "Var[S'] = E[A²] − E[A]²" in str(bound)


def test_two_general_distributions_cannot_share_a_name():
    slow, fast = q.General("S", mean=2), q.General("S", mean=HALF)
    for ask in (
        lambda: q.Queue(slow, fast).mean_wait_bound(),
        lambda: q.Queue(POISSON, fast, vacation=slow).mean_wait(),
        lambda: q.PriorityQueue([(0.1, slow), (0.1, fast)]).mean_wait(0),
        lambda: (slow + fast).variance(),
        lambda: q.PriorityQueue(lambda i: (a, q.General("S", mean=i + 1)), count=n),
    ):
        with pytest.raises(q.ModelError, match="name of its own"):
            ask()
    assert (slow + fast).mean() == Rational(5, 2)
    assert q.Queue(POISSON, fast, vacation=q.General("S", mean=HALF)).mean_wait().free_symbols


def test_results_at_two_means_may_be_combined():
    wait = q.kendall("M/G/1").mean_wait()
    assert (wait - wait.subs(mu=2)).derivative(mu) == wait.derivative(mu)


def test_a_result_does_not_print_like_a_parameter():
    wait = q.Queue(q.Exponential(lam), q.General("W")).mean_wait()
    assert str(wait).startswith("E[W'] = ") and wait.latex().startswith(r"\mathrm{E}[W'] = ")
    assert "W'*(s) = " in str(wait.steps)
    assert "E[W']" in str(q.Queue(q.Exponential(lam), q.General("W")).summary())
    busy = q.Queue(q.Exponential(q.symbols("U")), q.Exponential(2)).utilization()
    assert str(busy).startswith("U' = ")


@pytest.mark.parametrize("letter", ["X", "U", "rho", "a", "p_0", "n", "k"])
@pytest.mark.parametrize("facts", [{}, {"positive": True}])
def test_a_parameter_may_have_one_of_qsyms_own_names(letter, facts):
    x = sympy.Symbol(letter, **facts)
    wait = q.Queue(q.Exponential(x), q.Exponential(1), 2, 3).mean_wait()
    assert wait.subs({x: 2}) == Rational(1, 5)
    assert all(step.lhs != x for step in wait.steps)


def test_a_derivation_gives_a_name_one_meaning():
    page = Derivation("", positive(a, "a rate"))
    first, second = (page.define("rho", load, "A load.") for load in (a / 2, a / 3))
    assert page.resolve(first - second) == a / 6
    first, second = (page.recall(q.Exponential(rate).mean()) for rate in (a, 2 * a))
    assert page.resolve(first - second) == 1 / (2 * a)
    with pytest.raises(q.ModelError, match="a is a parameter"):
        page.premise(a, 2, "A second meaning.")
    with pytest.raises(q.ModelError, match="ρ is a parameter"):
        page.assume(positive(name("rho"), "a rate"))


def test_the_prime_goes_on_the_letter_of_the_variable():
    names = [*map(name, ["E[W^2]", "P_wait", "Var[X]", "rho'"]), function("P(X > #)")(a)]
    assert [spelling(primed(x)) for x in names] == [
        *("E[W'²]", "P'_wait", "Var[X']", "ρ''", "P(X' > #)")
    ]


@pytest.mark.parametrize(
    "combine",
    [
        lambda: q.Poisson(a).pmf(n) * q.Poisson(b).pmf(k),
        lambda: q.Poisson(a).pmf(n) * q.Poisson(b).pmf(2),
        lambda: q.Poisson(a).pmf(n) * q.Exponential(n).mean(),
        lambda: q.Exponential(a).sf(n) - q.Poisson(b).pmf(n),
        lambda: q.kendall("M/M/1").mean_wait() + rho,
        lambda: q.kendall("M/M/1").mean_wait() / q.Exponential(rho).mean(),
        lambda: q.kendall("M/D/1").mean_wait() / q.kendall("M/M/1").mean_wait(),
    ],
)
def test_combined_formulas_keep_their_names_apart(combine):
    formula = combine()
    defined = [spelling(step.lhs) for step in formula.steps]
    assert len(set(defined)) == len(defined)
    assert formula.verify(model=False).status == "proved"


@pytest.mark.parametrize("index", [k, j])
def test_an_argument_is_not_captured_by_the_index_of_a_sum(index):
    below = q.Binomial(4, a).cdf(index), q.Poisson(a).cdf(index)
    values = [float(f.subs({a: HALF, index: 1})) for f in below]
    assert values == pytest.approx([5 / 16, 1.5 * float(sympy.exp(-HALF))])
    own = sympy.Symbol("i", integer=True, positive=True)
    assert float(q.Formula(sympy.Sum(own * n, (own, 1, 3))).subs({n: own}).subs(i=2)) == 12


def test_a_root_is_not_captured_by_an_inner_one():
    x, y = sympy.symbols("x y")
    inner = bind(y, y - x)
    assert call(call(bind(x, inner), *inner.variables), b) == b - inner.variables[0]


def test_the_closed_form_of_nested_roots():
    """The value is from Crommelin's chain for M/D/3."""
    empty = q.Queue(q.Erlang(3, 3), q.Deterministic(HALF)).number_at_arrivals().pmf(0)
    assert float(q.Formula(empty.expr)) == pytest.approx(0.7747268222923537, rel=1e-12)


def test_functions_of_one_name_commute():
    pairs = [
        (function("rho(<= #)")(a), function("rho(< #)")(a)),
        (q.General("S").lst(a).expr, q.General("S", mean=b).lst(a).expr),
    ]
    for f, g in pairs:
        assert f != g and f * g - g * f == 0
        assert list(sympy.ordered([f, g])) == list(sympy.ordered([g, f]))
        assert pickle.loads(pickle.dumps(f * g)) == g * f


def test_a_queue_has_the_conditions_of_its_own_distributions():
    conditional = q.kendall("D/D/1").sojourn()
    for service in (conditional, q.Deterministic(1 / mu), conditional):
        wait = q.Queue(q.Exponential(b), service).mean_wait()
        assert (lam in wait.free_symbols) == (service is conditional)


def test_being_approximate_is_handed_on_by_every_derived_distribution():
    rough = q.Queue(q.Exponential(1), q.Deterministic(HALF)).mean_wait_approximation()
    time = q.Exponential(1)
    assert q.PriorityQueue([(time / rough, time), (0.1, time)]).mean_wait(1).kind == "approximation"
    for derived in (
        time + rough + time,
        (q.Poisson(1) * rough).truncated(1),
        (q.Uniform(0, 1) * rough).fit_lattice(Rational(1, 8)),
    ):
        assert derived.mean().kind == "approximation"


def test_an_integral_to_infinity_is_no_infinite_moment():
    service = q.Minimum(q.General("S"), q.Exponential(1))
    wait = q.PriorityQueue([(a, service), (b, q.Exponential(1))]).mean_wait(0)
    assert wait.expr.has(sympy.Integral) and wait.expr != sympy.oo


def test_equal_formulas_have_equal_hashes():
    joint, apart = sympy.exp(a + b), sympy.exp(a) * sympy.exp(b)
    pairs = [
        (joint, apart),
        (joint / apart, 1),
        (sympy.sqrt(3 + 2 * sympy.sqrt(2)) ** 2, 3 + 8**HALF),
    ]
    for one, other in pairs:
        assert len({q.Formula(one), q.Formula(other)}) == 1
    assert q.Formula(2) in {2} and len({q.Formula(a), q.Formula(b), q.Formula(sympy.oo)}) == 3


def test_pickling_keeps_the_text_of_a_special_case():
    response = q.kendall("M/M/1/FB").mean_sojourn(size=1)
    assert pickle.loads(pickle.dumps(response)).latex(steps=True) == response.latex(steps=True)


@pytest.mark.parametrize("spelled", ["P_wait", "P_block", "Y", "E[W]", "E[U]"])
def test_a_derivations_own_name_gives_way_to_a_plain_symbol(spelled):
    def results(rate):
        finite = q.Queue(q.Exponential(rate), q.Exponential(3), servers=2, capacity=4)
        erlang = q.Queue(q.Erlang(2, rate), q.Erlang(2, 3))
        return finite.prob_wait(), finite.prob_block(), erlang.mean_wait_bound()

    x = sympy.Symbol(spelled)
    for symbolic, numeric in zip(results(x), results(2), strict=True):
        assert float(symbolic.subs(x, 2)) == pytest.approx(float(numeric))
        assert symbolic.steps
