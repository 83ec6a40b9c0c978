"""Claims that are judged wrongly unless all of them is taken as its author means it."""

import pytest
import sympy

import qsym as q

lam, mu, t = q.symbols("lambda mu t")
n = q.symbols("n", integer=True)
mm1, mm1k = map(q.kendall, ("M/M/1", "M/M/1/K"))


def wait_cdf():
    return mm1.wait().cdf(t)


def pmf():
    return mm1.number().pmf(n)


def at_numbers():
    return mm1.mean_number().subs(lam=2, mu=3)


@pytest.mark.parametrize(
    ("claim", "status"),
    [
        (r"L = \frac{\rho}{1-\rho}, \quad L_q = \frac{\rho^2}{1-\rho}", "proved"),
        (r"L = \frac{\rho}{1-\rho}, \quad L_q = \frac{\rho^3}{1-\rho}", "refuted"),
        (r"L = 1, p_0 = 1/2", "proved"),
        (r"p_0 = 1-\rho, p_n = \rho p_{n-1}, n = 1, 2, \dots", "proved"),
        (r"p_n = \rho p_{n-1}, n \ge 0", "undecided"),
        (r"\rho < 1/2 \Rightarrow L < 1", "proved"),
        (r"\rho < 2/3 \Rightarrow L < 1", "refuted"),
        (r"\hat{N}(z) = \frac{1-\rho}{1-\rho z}", "proved"),
        (r"\tilde{N}(s) = E[z^N], z = e^{-s}", "proved"),
        (r"\mathbf{E}[N_Q] = \lambda \mathbf{E}[T_Q]", "proved"),
        (r"\sum_{n=0}^\infty p_{n-1} = 1", "proved"),
        (r"\lim_{\lambda \to \mu} L = \infty", "proved"),
        (r"\lim_{\rho \to 0} L = L", "undecided"),
        (r"\int_0^\mu \rho \, d\lambda = \mu/2", "proved"),
        (r"\int_0^\infty dF_W(t) = 1", "undecided"),
        (r"\frac{dW}{d\lambda} = 0", "undecided"),
        ("W = 5 \n X = 7", "undecided"),
    ],
)
def test_against_a_queue(claim, status):
    assert q.check(claim, mm1).status == status


@pytest.mark.parametrize(
    ("claim", "against", "status"),
    [
        (r"P(W > t) = \rho e^{-(\mu-\lambda)t}", wait_cdf, "proved"),
        (r"P(W > t) = 1 - \rho e^{-(\mu-\lambda)t}", wait_cdf, "refuted"),
        (r"W = 1/(\mu-\lambda), L = \lambda W", mm1.mean_number, "proved"),
        ("Ls = lambda/(mu-lambda)", mm1.mean_number, "proved"),
        ("L = 2, L_q = 1.33", at_numbers, "agrees"),
        ("L = 2, L_q = 1.53", at_numbers, "refuted"),
        (r"q_{n+1} = (1-\rho)\rho^{n+1}", pmf, "proved"),
        (r"q_0 = 1-\rho", pmf, "undecided"),
        (r"p_n = \frac{(1-\rho)\rho^n}{1-\rho^{K+1}}, \rho \ne 1", lambda: mm1k, "proved"),
        (r"p_n > 0, n \ge 0", lambda: mm1k, "refuted"),
        (r"P(X < n) = P(X \le n)", lambda: q.Poisson(lam), "refuted"),
        (r"P(X \le t) = 1 - 2^{-t}", lambda: q.Geometric(0.5), "refuted"),
        (
            r"\lambda(n) p_n = \mu(n+1) p_{n+1}",
            lambda: q.BirthDeath(*map(sympy.Function, ("lambda", "mu"))),
            "proved",
        ),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_against_other_things(claim, against, status):
    assert q.check(claim, against()).status == status


@pytest.mark.parametrize(
    ("claim", "status"),
    [
        (r"1 + 2 + \dots + n = n(n+1)/2", "proved"),
        (r"\sqrt{x^2} = x", "undecided"),
        ("|x| = x, x > 0", "proved"),
        ("|x| = x, -1 < x < 1", "refuted"),
        ("|x| = -x, x < 0", "proved"),
        (r"x > 0, x \ge 0", "refuted"),
        (r"\sqrt{a}\sqrt{b} = \sqrt{ab}", "proved"),
        (r"\sin(\pi n) = 0", "proved"),
        (r"\rho(1-\rho) \le 0.249", "refuted"),
        ("p(1-p) < 1/4", "refuted"),
        (r"P(X > t) = 1 - P(X \le t)", "undecided"),
        (r"x > 2 \Rightarrow x > 1", "proved"),
        (r"x > 2 \iff x > 1", "refuted"),
    ],
)
def test_without_a_model(claim, status):
    assert q.check(claim).status == status


def test_an_equation_that_was_not_judged_is_named():
    for claim in ("L = lambda W_q, where W_q = 1/(mu-lambda)", "L = rho/(1-rho), W_x = 1/mu"):
        assert "taken as its definition" in q.check(claim, mm1).hint


def test_what_a_limit_or_an_integral_needs_is_said():
    assert "converges only for" in q.check(r"\int_0^\infty e^{(a-b)x} dx", "1/(b-a)").hint
    assert "from above" in q.check(r"\lim_{x \to 0} |x|/x = 1").hint


def test_another_measure_of_a_chain_is_named():
    first = q.CTMC([[-lam, lam], [mu, -mu]]).stationary()[0]
    assert "another measure, stationary()[1]" in q.check("lambda/(lambda+mu)", first).hint
    assert q.check("pi_0 = 1 - pi_1", first).status == "proved"
    assert "taken to name the result" in q.check("pi_1 = mu/(lambda+mu)", first).hint


def test_notation_takes_distributions():
    notation = {"x": q.Erlang(2, mu), "y": q.General("Y", mean=lam)}
    assert q.check("E[x^2] E[y] = 6 lambda/mu^2", notation=notation).status == "proved"


def test_a_bound_is_not_passed_off_as_the_value():
    bound = q.kendall("G/G/1").mean_wait_bound()
    claim = r"W %s \frac{\lambda(\sigma_A^2+\sigma_S^2)}{2(1-\rho)}"
    assert "upper bound" in q.check(claim % "=", bound).hint
    assert q.check(claim % "<", bound).status == "undecided"


def test_sanity_keeps_to_the_stated_range():
    assert q.check("f(x) = 1/(b-a), a < x < b", must_be="pdf")
    assert "negative" in q.check("f(x) = x + 1/2, -1 < x < 1", must_be="pdf").hint
    steps = r"F(x) = \begin{cases} 0.9 & x < 1 \\ 0.5 & x < 2 \\ 1 & x \ge 2 \end{cases}"
    assert "decreases" in q.check(steps, must_be="cdf").hint
