"""Derivations that a user writes, held to chains that are solved in floats by NumPy and SciPy."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import sympy
from scipy.linalg import expm, null_space

import qsym as q
from qsym.formula import Scope
from qsym.formula.obligations import check_step

lam, mu, theta, xi, eta, a, t = q.symbols("lambda mu theta xi eta a t")


def generator(states, moves):
    place = {state: i for i, state in enumerate(states)}
    rates = np.zeros((len(states), len(states)))
    for state in states:
        for target, rate in moves(*state):
            if target in place:
                rates[place[state], place[target]] += rate
    return rates - np.diag(rates.sum(axis=1))


def steady_state(moves, phases=1, levels=120):
    """The probabilities by level and phase, of a chain that is cut off."""
    states = [(n, phase) for n in range(levels) for phase in range(phases)]
    vector = null_space(generator(states, moves).T)[:, 0]
    return (vector / vector.sum()).reshape(levels, phases)


def mean_level(probabilities):
    return probabilities.sum(axis=1) @ np.arange(len(probabilities))


def stated(unknowns, *equations, conditions=()):
    d = q.Derivation("A model", conditions)
    d.unknowns(unknowns)
    for equation in equations:
        d.premise(equation)
    return d


def mean_value_argument(d=None, slip=1):
    d = q.Derivation("Mean wait of M/M/1", conditions=[lam < mu]) if d is None else d
    wait, waiting = d.unknowns("E[W] E[N_q]")
    rho = d.define("rho", lam / mu, "The load.")
    d.premise(wait, (waiting + slip * rho) / mu, "By PASTA.")
    d.premise(waiting, lam * wait, "Little's law.")
    d.solve(wait)
    d.derive(wait, slip * rho / (mu - lam), "Rearrange.")
    return d


def test_the_result_is_a_formula_like_any_other():
    wait = mean_value_argument().result()
    assert sympy.cancel(wait.expr - lam / (mu * (mu - lam))) == 0
    assert wait.conditions == (lam < mu,)
    assert wait.compile(lam, mu)(1, 2) == 0.5
    assert wait.verify().status == "proved"
    assert wait.verify().premises == ("By PASTA.", "Little's law.")
    assert pickle.loads(pickle.dumps(wait)).verify().status == "proved"
    assert q.check(r"\frac{\rho}{\mu(1-\rho)}", wait).status == "proved"
    assert q.check("1/(mu - lambda)", wait).status == "refuted"
    assert wait.latex() == r"\mathrm{E}[W] = \frac{\rho}{\mu - \lambda}"
    with pytest.raises(q.ModelError, match="λ < μ"):
        wait.subs({lam: 3, mu: 2})


def test_pollaczek_khinchine_from_earlier_results():
    service = q.General("S")
    d = q.Derivation("M/G/1", conditions=[lam * service.mean() < 1])
    wait, waiting = d.unknowns("E[W] E[N_q]")
    rho = d.define("rho", lam * service.mean())
    d.premise(wait, waiting * service.mean() + rho * d.recall(service.residual().mean()))
    d.premise(sympy.Eq(waiting, lam * wait))
    d.solve(wait)
    assert d.result().verify().status == "proved"
    assert q.check(r"\frac{\lambda E[S^2]}{2(1 - \lambda E[S])}", d.result()).status == "proved"


MODELS = {
    "setup": (
        "p_n q_n",
        [
            "lambda p_0 = mu q_1",
            "(lambda + theta) p_n = lambda p_{n-1}, n >= 1",
            "q_0 = 0",
            "(lambda + mu) q_n = lambda q_{n-1} + theta p_n + mu q_{n+1}",
        ],
        lambda n, on: [
            ((n + 1, on), 1),
            ((n - 1, int(n > 1)), 3) if on else ((n, int(n > 0)), 0.5),
        ],
    ),
    "retrial": (
        "p_n q_n",
        [
            "(lambda + n theta) p_n = mu q_n",
            r"(\lambda+\mu) q_n = \lambda p_n + (n+1)\theta p_{n+1} + \lambda q_{n-1}, n \ge 0",
        ],
        lambda n, busy: (
            [((n + 1, 1), 1), ((n, 0), 3)] if busy else [((n, 1), 1), ((n - 1, 1), n / 2)]
        ),
    ),
    "single vacations": (
        "v_n b_n",
        [
            "(lambda + theta) v_0 = mu b_1",
            "(lambda + theta) v_n = lambda v_{n-1}",
            "lambda b_0 = theta v_0",
            "(lambda + mu) b_n = lambda b_{n-1} + theta v_n + mu b_{n+1}, n > 0",
        ],
        lambda n, on: [((n + 1, on), 1), ((n - 1, int(n > 1)), 3) if on else ((n, 1), 0.5)],
    ),
    "breakdowns": (
        "u_n d_n",
        [
            "(lambda + theta) u_0 = mu u_1 + 2 d_0",
            "(lambda + mu + theta) u_n = lambda u_{n-1} + mu u_{n+1} + 2 d_n",
            "(lambda + 2) d_n = lambda d_{n-1} + theta u_n, n >= 0",
        ],
        lambda n, down: [
            ((n + 1, down), 1),
            ((n, 1 - down), 2 if down else 0.5),
            ((n - 1, 0), 3 - 3 * down),
        ],
    ),
    "geometric batches": (
        "p_n",
        [
            "lambda p_0 = mu p_1",
            r"(\lambda+\mu) p_n = \mu p_{n+1} + "
            r"\lambda \sum_{k=1}^n 0.75 \cdot 0.25^{k-1} p_{n-k}, n \ge 1",
        ],
        lambda n, _: [
            ((n - 1, 0), 3),
            *(((n + k, 0), 0.75 * 0.25 ** (k - 1)) for k in range(1, 40)),
        ],
    ),
    "two servers": (
        "p_n",
        ["lambda p_0 = mu p_1", "lambda p_n = 2 mu p_{n+1}, n >= 1"],
        lambda n, _: [((n + 1, 0), 1), ((n - 1, 0), 3 * min(n, 2))],
    ),
    "impatience": (
        "p_n",
        ["lambda p_n = (mu + n theta) p_{n+1}"],
        lambda n, _: [((n + 1, 0), 1), ((n - 1, 0), 3 + (n - 1) / 2)],
    ),
    "infinitely many servers": (
        "p_n",
        ["lambda p_n = (n + 1) mu p_{n+1}"],
        lambda n, _: [((n + 1, 0), 1), ((n - 1, 0), 3 * n)],
    ),
}


@pytest.mark.parametrize("model", MODELS)
def test_balance_equations_agree_with_the_chain(model):
    unknowns, equations, moves = MODELS[model]
    d = stated(unknowns, *equations)
    d.generating_function()
    d.normalize()
    number = d.distribution()
    exact = steady_state(moves, len(unknowns.split()))
    mean = number.mean()
    values = {x: {"lambda": 1, "mu": 3, "theta": 0.5}[x.name] for x in mean.free_symbols}
    assert float(mean.subs(values)) == pytest.approx(mean_level(exact), rel=1e-8)
    assert float(number.pmf(2).subs(values)) == pytest.approx(exact[2].sum(), rel=1e-8)
    assert d.result().verify()
    if model not in ("impatience", "infinitely many servers"):
        with pytest.raises(q.UnstableError):
            mean.subs(values | {lam: 7})


@pytest.mark.parametrize("rates", [("lambda", "mu"), ("2", "3")])
def test_a_zero_of_the_denominator_fixes_a_constant(rates):
    equations = ("{0} p_0 = {1} (p_1 + p_2)", "({0} + {1}) p_n = {0} p_{{n-1}} + {1} p_{{n+2}}")
    d = stated("p_n", *(x.format(*rates) for x in equations), conditions=[lam < 2 * mu])
    pgf = d.generating_function()
    with pytest.raises(q.ModelError, match="too few equations.*cancel_poles"):
        d.continued().normalize()
    assert d.cancel_poles() != 0
    d.normalize()
    d.invert(pgf)
    exact = steady_state(lambda n, _: [((n + 1, 0), 2), ((max(n - 2, 0), 0), 3)])
    assert float(d.result().subs(n=3, lam=2, mu=3)) == pytest.approx(exact[3, 0], rel=1e-9)
    assert d.result().verify()


@pytest.mark.parametrize(
    ("births", "start"),
    [("lambda", "P(z, 0) = 1"), ("lambda", "P(z, 0) = z^2"), ("n lambda", "P(z, 0) = z")],
)
def test_rates_linear_in_n_over_time(births, start):
    inflow = births.replace("n ", "(n - 1) ")
    d = stated(
        "p(n, t)",
        rf"\frac{{\partial}}{{\partial t}} p(n, t) = {inflow} p(n-1, t) - ({births} + n mu) p(n, t)"
        " + (n + 1) mu p(n+1, t), n >= 0",
    )
    pgf = d.generating_function()
    d.premise(start)
    d.solve(pgf)
    birth = (lambda n: 2) if births == "lambda" else (lambda n: 2 * n)
    rates = generator(
        [(n,) for n in range(60)], lambda n: [((n + 1,), birth(n)), ((n - 1,), 3 * n)]
    )
    row = expm(0.7 * rates)[{"1": 0, "z": 1, "2": 2}[start[-1]]]
    found = d.result().subs({lam: 2, mu: 3, t: 0.7, "z": 0.4})
    assert float(found) == pytest.approx(row @ 0.4 ** np.arange(60), rel=1e-9)
    assert d.result().verify()


def test_a_two_state_chain_over_time_by_both_routes():
    forward = "p'(t) = -xi p(t) + eta q(t)"
    transformed = stated("p(t) q(t)", forward, "q'(t) = xi p(t) - eta q(t)", "p(0) = 1", "q(0) = 0")
    transformed.invert(transformed.laplace_transform()[0])
    direct = stated("p(t) q(t)", forward, "p(t) + q(t) = 1", "p(0) = 1")
    direct.solve("p(t)")
    for result in (transformed.result(), direct.result()):
        assert result.verify().status == "proved"
        assert result.expr.free_symbols == {xi, eta, t}
        function = result.compile(xi, eta, t)
        assert function(1, 2, 0.3) == pytest.approx(expm(0.3 * np.array([[-1, 1], [2, -2]]))[0, 0])
        assert function(1, 2, 0) == pytest.approx(1)


def test_initial_values_of_a_sequence():
    forward = "p_n'(t) = lambda p_{n-1}(t) - lambda p_n(t), n >= 0"
    d = stated("p_n(t)", forward, "p_0(0) = 1", "p_n(0) = 0, n >= 1")
    d.invert(d.generating_function())
    assert float(d.result().subs(n=3, lam=2, t=0.5)) == pytest.approx(np.exp(-1) / 6)
    assert d.result().verify().status == "proved"


def test_sympy_input_with_the_users_own_index():
    n = q.symbols("n", integer=True)
    d = q.Derivation(conditions=lam < mu)
    p = d.unknowns("p_n")
    d.premise(lam * p(n), mu * p(n + 1))
    with pytest.raises(q.ModelError, match="already decided"):
        d.premise(p(n), p(n + 1), when=n >= 1)
    d.premise(sympy.Sum(p(n), (n, 0, sympy.oo)), 1.0)
    assert sympy.cancel(d.solve(d.generating_function()).subs("z", 0) - 1 + lam / mu) == 0
    d.derive(p(n), (1 - lam / mu) * (lam / mu) ** n)
    assert d.result().verify()
    assert sympy.simplify(d.result().expr - (1 - lam / mu) * (lam / mu) ** n) == 0
    d.derive(p(n), (1 - lam / mu) * (lam / mu) ** (n * n), "A slip.")
    assert d.result().verify().witness[sympy.Symbol("n", integer=True, nonnegative=True)] == 2


def test_a_finite_chain_and_several_unknowns_at_once():
    d = stated("p_n", "p_n = 0.1 p_{n-1}, 1 <= n <= 2", r"\sum_{n=0}^2 p_n = 1")
    assert d.solve("p_0", "p_2") == (sympy.Rational(100, 111), sympy.Rational(1, 111))
    assert d.result().verify().status == "proved"


def test_the_one_admissible_root_is_chosen():
    d = stated("sigma", "sigma = lambda/(lambda + mu - mu sigma)")
    with pytest.raises(q.ModelError, match="several admissible roots"):
        d.solve("sigma")
    d.assume("0 < sigma < 1")
    assert d.solve("sigma") == lam / mu
    with pytest.raises(q.ModelError):
        d.result().subs({lam: 2, mu: 1})
    assert stated("x y", "x y = 6", "x = y + 1").solve("x", "y") == (3, 2)
    with pytest.raises(q.ModelError, match="no root"):
        stated("x", "x^2 = -1").solve("x")
    with pytest.raises(q.NoClosedForm):
        stated("x", "x = exp(-x)").solve("x")


def test_a_busy_period_from_its_functional_equation():
    d = stated("B^*(s)", "B^*(s) = mu/(mu + s + lambda - lambda B^*(s))", conditions="lambda < mu")
    d.assume("B^*(s) <= 1")
    assert sympy.cancel(d.moment("B^*(s)", 2, called="B") - 2 * mu / (mu - lam) ** 3) == 0
    assert d.result().verify()


def test_a_false_step_is_refuted_with_a_counterexample_and_a_hint():
    d = mean_value_argument()
    d.derive("E[W] = rho/(mu + lambda)", "A slip.")
    verdict = d.result().verify()
    assert verdict.status == "refuted"
    assert verdict.witness == {lam: 1, mu: 2}
    assert verdict.hint.startswith("Step 6 does not follow: A slip. A sign is flipped")
    d.derive("E[W] = rho/(mu - lambda) + 0", "A slip.")
    assert d.result().verify().status == "proved"


@pytest.mark.parametrize("claim", ["x = 1", "x = y", "w = 1", "x <= 1"])
def test_a_step_is_never_proved_by_defining_itself(claim):
    d = stated("x y", "x + y = 2")
    d.derive(claim)
    d.premise("y = 1")
    d.solve("x")
    verdict = d.result().verify()
    assert verdict.status == "refuted"
    assert "free" in verdict.hint


def test_what_the_equations_may_imply_is_not_refuted():
    d = stated("p(t) q(t)", "p'(t) = -q(t)", "q'(t) = p(t)", "p(0) = 1", "q(0) = 0")
    d.derive("p(t) = cos(t)")
    assert d.result().verify().status == "undecided"


def test_each_computed_step_is_checked():
    bulk = stated("p_n", "2 p_0 = 3 (p_1 + p_2)", "5 p_n = 2 p_{n-1} + 3 p_{n+2}")
    bulk.generating_function()
    bulk.cancel_poles()
    retrial = stated(MODELS["retrial"][0], *MODELS["retrial"][1], conditions=[lam < mu])
    retrial.generating_function()
    bulk.normalize()
    retrial.normalize()
    retrial.moment()
    decay = stated("p(t)", "p'(t) = 1 - xi p(t)", "p(0) = 1")
    decay.invert(decay.laplace_transform())
    for result in (bulk.result(), retrial.result(), decay.result()):
        steps = list(result.steps)
        for i in (i for i, step in enumerate(steps) if step.role == "computed"):
            changed = replace(steps[i], rhs=steps[i].rhs + 1)
            assert not check_step(changed, Scope(result.conditions, steps[:i])), steps[i]


@pytest.mark.parametrize(
    ("equations", "message"),
    [
        (["x + y = 1"], "too few equations to determine x: they leave . free"),
        (["x y = 1"], "too few equations"),
        (["x + y = 1", "2 x + 2 y = 2"], "too few equations"),
        (["x/(y - 1) = 1", "x + y = 1"], "contradictory"),
        (["x^2 + x + lambda + 1 = 0"], "no root"),
        (["x = 1", "x = 2"], "steps 1 and 2 are contradictory"),
        (["x = 1", "y = lambda", "x = y"], "contradictory.*They need"),
    ],
)
def test_too_few_or_contradictory_equations(equations, message):
    with pytest.raises(q.ModelError, match=message):
        stated("x y", *equations).solve("x")


@pytest.mark.parametrize(
    "equations",
    [
        ["3 p_n = 2 p_{n+1}", "q_n = 0", r"\sum_{n=0}^\infty p_n = 1"],
        ["(3 + n) p_n = 2 q_n", "5 q_n = 3 (p_n + q_{n-1}) + (n + 1) p_{n+1}, n >= 0"],
        ["p_n = p_{n+1}", "q_n = 0"],
    ],
)
def test_an_unstable_model_is_refused(equations):
    d = stated("p_n q_n", *equations)
    d.generating_function()
    with pytest.raises(q.ModelError, match="no steady state"):
        d.normalize()


def test_a_cell_can_be_run_twice_and_changed():
    d = mean_value_argument()
    first, shown = d.result(), repr(d)
    assert repr(mean_value_argument(d)) == shown
    assert d.result().expr == first.expr
    changed = mean_value_argument(d, slip=2).result()
    assert len(d.steps) == 5
    assert sympy.cancel(changed.expr / first.expr) == 2
    assert changed.verify().status == first.verify().status == "proved"
    d.define("rho", lam / (2 * mu), "The load.")
    assert [step.role for step in d.steps] == ["definition", "premise", "premise"]
    assert sympy.cancel(d.solve("E[W]").subs(d.steps[0].lhs, lam / (2 * mu)) - first.expr) == 0


def test_the_moves_can_be_run_twice():
    d = q.Derivation()

    def cell(rate):
        d.unknowns("p_n")
        d.premise(f"{rate} p_n = 4 p_{{n+1}}", "The cut equation.")
        d.generating_function()
        d.normalize()
        d.moment()
        return float(d.result()), len(d.steps)

    first = cell(1)
    assert cell(1) == first
    assert (first[0], cell(2)[0], cell(3)[0]) == pytest.approx((1 / 3, 1, 3))
    assert d.result().verify()
    with pytest.raises(q.UnstableError):
        cell(5)


def test_an_earlier_result_keeps_its_name_apart_and_its_inexactness():
    d = q.Derivation()
    own = d.unknowns("E[W]")
    d.premise(own, 2 * d.recall(q.kendall("M/M/1").mean_wait()))
    assert "E[W′]" in repr(d).replace("'", "′")
    assert float(d.result().subs({lam: 1, mu: 2})) == 1
    assert d.result().conditions == (lam < mu,)
    rough = q.Derivation()
    rough.premise("T", q.kendall("M/M/1").mean_wait_bound() + 1)
    assert rough.result().kind == "approximation"


def test_text_is_data():
    nasty = r"Costs $5 & \input{x} <b>$6</b>"
    d = q.Derivation(nasty, [lam < mu])
    d.premise("x = 0.1 lambda", nasty)
    assert d.result().expr == lam / 10
    assert repr(d).count(nasty) == 2
    assert r"\input" not in q.to_latex(d) + d.result().latex(steps=True)
    assert "<b>" not in d._repr_markdown_()
    with pytest.raises(q.QsymError):
        d.premise("x = __import__('os').getcwd()")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: d.unknowns("x+y"), "not a name"),
        (lambda d: d.unknowns(3), "Names are needed"),
        (lambda d: d.solve(mu), "not an unknown"),
        (lambda d: d.result(), "no result yet"),
        (lambda d: d.premise("x"), "An equation or an inequality"),
        (lambda d: d.premise("x = f(2, 3)"), "not declared"),
        (lambda d: d.premise("x = 1", when="lambda > 1"), "not a range"),
        (lambda d: d.premise("2 lambda = mu"), "no unknown"),
        (lambda d: d.define("mu", 2), "in use as a parameter"),
        (lambda d: d.assume(lam > mu), "contradicts"),
        (lambda d: d.generating_function(), "needs an unknown"),
        (lambda d: d.normalize(), "no transform"),
    ],
)
def test_bad_input(call, message):
    d = stated("x", conditions=[lam < mu])
    with pytest.raises(q.ModelError, match=message):
        call(d)


HALVING = ["p_{n+1} = p_n/2", "p_0 = 1"]


@pytest.mark.parametrize(
    ("equations", "claim", "status"),
    [
        (HALVING, "p_n = 2^(-n) + n(n-1)(n-2)(n-3)(n-4)(n-5)", "refuted"),
        (HALVING, "p_n >= 1/100", "refuted"),
        (["p_n = 1, 0 <= n <= 17"], "p_n = 1", "refuted"),
        (["p_n <= 1, n >= 1"], "p_n <= 1, n >= 0", "undecided"),
        (["p_n <= 1, n >= 1"], "p_n <= 1, n >= 1", "proved"),
        (["x + y = 1"], "x >= 0", "refuted"),
        (["x + y = 1"], "x <= 1000", "refuted"),
        (["x <= lambda"], "x >= 0", "refuted"),
        (["x <= lambda"], "x <= 2 lambda", "agrees"),
        (["x = lambda"], "x >= 1/1000", "refuted"),
        (["(mu - lambda) x = 0"], "x = 0", "undecided"),
        (["(mu - lambda) x = 0", "y = 1"], "y = 1", "proved"),
        (["x^2 = 4"], "x = 2", "undecided"),
        (["x^2 = 4", "x > 0"], "x = 2", "proved"),
    ],
)
def test_a_step_must_hold_for_every_solution(equations, claim, status):
    d = stated("x y p_n", *equations)
    d.derive(claim)
    assert d.result().verify().status == status


@pytest.mark.parametrize(
    ("equation", "inside", "value", "outside"),
    [
        ("(mu - lambda) x = mu^2 - lambda^2", (3, 1), 4, (1, 1)),
        ("(x + 1)(x - lambda + mu) = 0", (3, 1), 2, (1, 3)),
        ("x = lambda (x + 1/mu)/mu", (1, 2), 0.5, (3, 2)),
    ],
)
def test_a_solution_says_where_it_holds(equation, inside, value, outside):
    d = stated("x", equation)
    d.solve("x")
    d.solve("x")
    assert len(d.steps) == 2
    assert float(d.result().subs(lam=inside[0], mu=inside[1])) == value
    with pytest.raises(q.ModelError):
        d.result().subs(lam=outside[0], mu=outside[1])


def test_cobhams_formula_finds_its_stability_condition():
    d = stated("W_1 W_2", "W_1 = R + a W_1", "W_2 = R + a W_1 + (a + b) W_2")
    d.solve("W_2")
    assert float(d.result().subs(R=1, a=0.5, b=0.25)) == 8
    for loads in ({"a": 0.5, "b": 0.75}, {"a": 2, "b": 0.25}):
        with pytest.raises(q.UnstableError):
            d.result().subs(R=1, **loads)


def test_a_later_condition_or_definition_leaves_nothing_stale():
    d = stated("x y", "x^2 = 4", "y = lambda")
    assert d.solve("x", "y") == (2, lam)
    d.assume(["x < 0", "y < 1"])
    assert d.solve("y", "x") == (lam, -2)
    assert 2 not in [step.rhs for step in d.steps]
    d.premise("y = lambda")
    assert (d.result().expr, d.result().conditions) == (-2, (lam < 1,))
    d.define("r", lam + mu)
    with pytest.raises(q.ModelError, match="used as a positive number"):
        d.define("r", lam - mu)


def test_a_coefficient_that_the_conditions_make_zero():
    with pytest.raises(q.ModelError, match="contradictory"):
        stated("x", "(mu - lambda) x = 1", conditions="lambda = mu").solve("x")


def test_a_changed_premise_under_a_new_reason_leaves_no_result():
    d = mean_value_argument()
    d.premise("E[W] = (E[N_q] + 2 rho)/mu", "Another reason.")
    d.premise("E[N_q] = lambda E[W]", "Little's law.")
    with pytest.raises(q.ModelError, match="contradictory"):
        d.result()
    d = stated("p_n", "p_n = 2 p_{n+1}")
    pgf = d.generating_function()
    d.normalize()
    d.premise("p_n = 3 p_{n+1}", "Another reason.")
    with pytest.raises(q.ModelError, match="take the transform again"):
        d.invert(pgf)


def test_a_stated_transform_has_a_positive_mean():
    wait = stated("W^*(s)", "W^*(s) = (mu - lambda)/(mu - lambda + s)")
    assert wait.distribution("W^*(s)").mean().conditions == (lam < mu,)
    with pytest.raises(q.ModelError, match="not the transform of a distribution"):
        stated("P(z)", "P(z) = 2 - z").moment("P(z)")


@pytest.mark.parametrize("conditions", [None, [], (lam < mu,), "lambda < mu"])
def test_a_derivation_is_a_users_from_the_start(conditions):
    d, x = q.Derivation("x", conditions), q.symbols("x")
    for _ in range(2):
        d.premise(x, 0.1 * lam, "It costs $5 or $6.")
    assert len(d.steps) == 1
    assert d.result().expr == lam / 10
    assert "It costs $5 or $6." in repr(d)
