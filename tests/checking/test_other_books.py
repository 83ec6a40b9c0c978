"""Formulas in the notation of Kleinrock, of Gross and Harris, and of Adan and Resing."""

import pytest
import sympy

import qsym as q

l1, l2, m1, m2, s, t = q.symbols("lambda_1 lambda_2 mu_1 mu_2 s t")
mm1, mg1, gm1 = map(q.kendall, ("M/M/1", "M/G/1", "G/M/1"))
classes = q.PriorityQueue([(l1, q.Exponential(m1)), (l2, q.Exponential(m2))])


@pytest.mark.parametrize(
    ("claim", "against", "status"),
    [
        (r"W_q(t) = 1-\rho e^{-\mu(1-\rho)t}", lambda: mm1.wait().cdf(t), "proved"),
        (r"W_q(0) = 1-\rho", lambda: mm1.wait().cdf(t), "proved"),
        (r"L(\rho) = \rho/(1-\rho)", mm1.mean_number, "proved"),
        (r"L_q = \lambda W_q", mm1.mean_wait, "proved"),
        (r"p_n = p_0(\rho)^n", lambda: mm1, "proved"),
        (r"1/p_0 = 1+\rho+\rho^2+\cdots", lambda: mm1, "proved"),
        (r"\rho(1-\rho)\frac{d}{d\rho}\frac{1}{1-\rho}", mm1.mean_number, "proved"),
        (r"\frac{d}{d\rho} L = 0", lambda: mm1, "undecided"),
        (r"C_s = \mu\sigma_S", lambda: mg1, "proved"),
        (r"\pi_n = (1-\sigma)\sigma^n", lambda: gm1, "undecided"),
        (r"L \le 10^9", lambda: mm1, "refuted"),
        (r"L_q \ge 10^{-12}", lambda: mm1, "refuted"),
        (r"C_s^2 \le 20", lambda: mg1, "refuted"),
        (r"C_s^2 \ge 0.05", lambda: mg1, "refuted"),
        (r"\binom{n}{25} = 0", lambda: None, "refuted"),
        (r"\frac{0.333}{2}", lambda: mm1.mean_wait().subs(lam=1, mu=3), "undecided"),
        (r"\frac{0.335}{2}", lambda: mm1.mean_wait().subs(lam=1, mu=3), "refuted"),
        (
            r"\frac{\sum_{k=1}^2 \rho_k/\mu_k}{(1-\rho_1)(1-\rho_1-\rho_2)}",
            lambda: classes.mean_wait(1),
            "proved",
        ),
    ],
)
def test_verdict(claim, against, status):
    assert q.check(claim, against()).status == status


def test_the_general_distribution_of_a_formula_stays_general():
    verdict = q.check(mg1.mean_wait(), mm1.mean_wait())
    assert verdict.status == "refuted"
    assert "right for exponential times" in verdict.hint


def test_s_may_be_the_sojourn_time():
    printed = r"S^*(s) = B^*(s)\frac{s(1-\rho)}{s-\lambda+\lambda B^*(s)}"
    assert q.check(printed, mg1.sojourn().lst(s), notation={"B": "S"}).status == "proved"
    assert 'notation={"S": "T"}' in q.check(r"E(L) = \lambda E(S)", mm1).hint
    assert q.check(r"E(L) = \lambda E(S)", mm1, notation={"S": "T"}).status == "proved"


def test_what_was_assumed_is_said():
    assert "positive" in q.check(r"\sqrt{x^2} = x").hint
    assert "taken to name the result" in q.check("L_q = rho/(1-rho)", mm1.mean_number()).hint


def test_a_factorial_is_told_from_unequal():
    assert isinstance(q.parse(r"n!=n \cdot (n-1)!"), sympy.Eq)
    assert all(isinstance(q.parse(x), sympy.Ne) for x in (r"\rho != 1", "rho!=1", "n!=0"))
    with pytest.raises(q.ParseError, match="factorial"):
        q.parse("n!=n(n-1)!")


def test_another_measure_of_a_station_is_named():
    network = q.Network([q.Station("cpu", 1 / m1), q.Station("disk", 1 / m2)], arrival_rate=l1)
    verdict = q.check("lambda_1/(mu_1 - lambda_1)", network.mean_sojourn("cpu"))
    assert "another measure, mean_number('cpu')" in verdict.hint
