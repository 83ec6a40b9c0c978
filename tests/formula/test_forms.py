"""Results are shown in a short form, which the last step gives and which equals the value."""

import pickle

import pytest
import sympy as sp

import qsym as q
from qsym.algebra.shortening import shortened
from tests.derivation_checks import assert_sound

lam, mu, theta, t, a, b = q.symbols("lambda mu theta t a b")
l1, l2, m1, m2 = q.symbols("lambda1 lambda2 mu1 mu2")
n, k = q.symbols("n k", integer=True)
Exp = q.Exponential


def departures():
    return q.Mixture([lam / mu, 1 - lam / mu], [Exp(mu), Exp(lam) + Exp(mu)]).pdf(t)


def feedback():
    stations = [q.Station(1, 1 / m1), q.Station(2, 1 / m2)]
    return q.Network(stations, arrival_rate=lam, routing=[[0, 1], [a, b]])


def first_line(formula):
    return repr(formula).splitlines()[0]


FORMS = {
    "E[W] = ρ²/(μ(1 − ρ²))": lambda: q.kendall("M/M/2").mean_wait(),
    "E[N] = ρ/(1 − ρ)": lambda: q.kendall("M/M/1").mean_number(),
    "Var[B] = (1 + ρ)/(μ²(1 − ρ)³)": lambda: q.kendall("M/M/1").busy_period().variance(),
    "E[T] = 1/θ + 1/(μ − λ)": lambda: q.Queue(Exp(lam), Exp(mu), setup=Exp(theta)).mean_sojourn(),
    "E[T] = 1/μ + P_wait/(cμ − λ)": lambda: q.kendall("M/M/c").mean_sojourn(),
    "f_Y(t) = λ e^(−λt)": departures,
    "f_R(t) = μ(1 + μt) e^(−μt)/2": lambda: q.Erlang(2, mu).residual().pdf(t),
    "P(n, k) = (1 − ρ₁)(1 − ρ₂)ρ₁^n ρ₂^k": lambda: feedback().joint_probability([n, k]),
    "E[W₂] = (μ₁ρ₂ + μ₂ρ₁)/(μ₁μ₂(1 − ρ₁)(1 − ρ₁ − ρ₂))": lambda: q.PriorityQueue(
        [(l1, Exp(m1)), (l2, Exp(m2))]
    ).mean_wait(1),
}


@pytest.mark.parametrize("expected", FORMS)
def test_the_form_is_the_textbooks_and_the_last_step_gives_it(expected):
    formula = FORMS[expected]()
    assert first_line(formula) == expected
    assert str(formula.steps[-1]).endswith(expected.split(" = ")[1])
    assert formula.verify(model=False).status == "proved"


def test_the_simplifying_step_is_checked_and_is_not_repeated():
    wait = q.kendall("M/M/2").mean_wait()
    assert_sound(wait)
    assert [step.reason for step in pickle.loads(pickle.dumps(wait)).steps].count("Simplify.") == 1


def test_a_load_that_is_not_shown_still_takes_values():
    variance = q.kendall("M/M/1").busy_period().variance()
    assert float(variance.subs(rho=0.5, mu=2)) == variance.compile("rho", "mu")(0.5, 2) == 3
    assert q.check(r"\frac{1+\rho}{\mu^2(1-\rho)^3}", variance).status == "proved"


def test_classes_are_numbered_as_their_symbols():
    def title(first, second):
        queue = q.PriorityQueue([(first, Exp(mu)), (second, Exp(mu))], preemptive=True)
        sojourn = queue.mean_sojourn(1)
        assert sojourn.verify(model=False).status == "proved"
        return first_line(sojourn).split(" = ")[0]

    assert [title(l1, l2), title(l2, l1), title(a, b)] == ["E[T₂]", "E[T₁]", "E[T₁]"]


def test_simplify_keeps_the_value_the_conditions_and_the_model():
    one, two = (q.kendall(name).mean_wait() for name in ("M/M/1", "M/M/2"))
    ratio = one / two
    short = ratio.simplify()
    assert first_line(short) == "(4 − ρ²)/(ρ(1 − ρ))"
    assert (short.conditions, float(short.subs(lam=1, mu=2))) == (ratio.conditions, 15)
    assert short.verify().status == "proved" and short.verify().model_check
    assert repr(pickle.loads(pickle.dumps(short))) == repr(short)


def test_simplify_uses_the_conditions_and_no_more():
    expr = abs(lam - mu) / (mu**2 - lam**2) + sp.Max(lam, mu)
    short = q.Formula(expr, [lam < mu]).simplify()
    assert short.expr == short.steps[-1].rhs == mu + 1 / (lam + mu)
    assert_sound(short)
    assert q.Formula(expr).simplify().expr.has(sp.Abs, sp.Max)


def test_simplify_keeps_a_bound_a_bound():
    short = (2 * q.kendall("M/M/1").mean_wait_bound() + 1 / mu).simplify()
    assert (short.kind, short.verify(model=False).status) == ("upper bound", "proved")


def test_a_users_own_last_step_is_left_as_written():
    d = q.Derivation(conditions=[lam < mu])
    wait = d.unknowns("E[W]")
    rho = d.define("rho", lam / mu)
    d.premise(wait, lam * wait / mu + rho / mu)
    d.derive(wait, rho / (mu - lam))
    assert first_line(d.result()) == "E[W] = ρ/(μ − λ)"
    assert first_line(d.result().simplify()) == "E[W] = ρ/(μ(1 − ρ))"


def test_like_exponentials_are_collected():
    slow, fast = sp.exp(-mu * t), sp.exp(-2 * mu * t)
    assert shortened(a * fast + slow - a * slow, {}, ())[0] == a * fast + (1 - a) * slow


def test_a_long_expression_is_not_searched():
    long = sp.Add(*(a**j * b / (a * b + b) for j in range(100)))
    assert shortened(long, {}, ()) == []
