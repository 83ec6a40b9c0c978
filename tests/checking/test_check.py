import threading
import time

import pytest
import sympy

import qsym as q
from qsym.checking import claims
from qsym.checking.clock import Clock

lam, mu, s, t = q.symbols("lambda mu s t")
n = q.symbols("n", integer=True)
mm1, mg1, mmc, mm1k = map(q.kendall, ("M/M/1", "M/G/1", "M/M/c", "M/M/1/K"))


def wait():
    return mm1.mean_wait()


def pmf():
    return mm1.number().pmf(n)


def at_numbers():
    return wait().subs(lam=1, mu=3)


@pytest.mark.parametrize(
    ("claim", "against", "status"),
    [
        (r"\frac{3\rho}{4\mu(1-\rho)}", q.kendall("M/E2/1").mean_wait, "proved"),
        (r"$W_q = \frac{\rho}{\mu-\lambda}.$", wait, "proved"),
        (sympy.Symbol("rho") / (sympy.Symbol("mu") - lam), wait, "proved"),
        (r"W = \frac{a}{\mu(1-a)}, \text{ where } a = \lambda/\mu", wait, "proved"),
        (r"|\lambda-\mu|^{-1}", mm1.mean_sojourn, "proved"),
        (r"\frac{1+C_s^2}{2}\frac{\rho}{\mu-\lambda}", mg1.mean_wait, "proved"),
        (r"\pi_k = \pi_0 \rho^k", pmf, "proved"),
        (r"(\lambda+\mu)p_n = \lambda p_{n-1}+\mu p_{n+1}", pmf, "proved"),
        (r"L = \sum_{n=0}^\infty n p_n", mm1.mean_number, "proved"),
        (r"E[N] = \lambda E[T]", lambda: mg1, "proved"),
        (r"\frac{(1-\rho)\rho^K}{1-\rho^{K+1}}", mm1k.prob_block, "proved"),
        ("B(c) = a B(c-1)/(c + a B(c-1))", q.kendall("M/M/c/c").prob_block, "proved"),
        (r"\frac{\sigma}{\mu(1-\sigma)}", q.kendall("D/M/1").mean_wait, "proved"),
        ("rho/(mu-lambda)", at_numbers, "proved"),
        ("W <= 1/(mu-lambda)", wait, "proved"),
        ("W >= 1/(mu-lambda)", wait, "refuted"),
        (r"W \approx 1/(mu-lambda)", wait, "undecided"),
        ("E[W] >= rho/(2 mu (1-rho))", lambda: mg1, "agrees"),
        ("E[W] <= rho/(mu (1-rho))", lambda: mg1, "refuted"),
        (r"\frac{\rho}{\mu(1-\rho)}", mg1.mean_wait, "refuted"),
        (r"\frac{\rho}{\mu(1-\rho)}", mmc.mean_wait, "refuted"),
        ("rho/(mu-lambda) + 10^-60", wait, "refuted"),
        ("1/(rho - lambda/mu)", wait, "undecided"),
        ("0.167", at_numbers, "agrees"),
        ("0,166", at_numbers, "agrees"),
        (1 / 6, at_numbers, "proved"),
        (0.166666666667, at_numbers, "agrees"),
        ("0.169", at_numbers, "refuted"),
        ("0.1", at_numbers, "refuted"),
        ("(a+b)^2", lambda: "a^2 + 2ab + b^2", "proved"),
        ("Var[S]", lambda: "E[S^2] - E[S]^2", "proved"),
        (r"\sum_{k=0}^n k = n(n+1)/2", lambda: None, "proved"),
        (r"\sum_{k \ge 1} 1/k^2 = \pi^2/6", lambda: None, "proved"),
        (r"\int_0^\infty t \mu e^{-\mu t} dt = 1/\mu", lambda: None, "proved"),
        ("a + b >= 2 sqrt(ab)", lambda: None, "agrees"),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_verdict(claim, against, status):
    assert q.check(claim, against()).status == status


@pytest.mark.parametrize(
    ("claim", "against", "hint"),
    [
        (r"f(u) = (1-\rho)e^{-\mu(1-\rho)u}", lambda: mm1.sojourn().pdf(t), "factor μ is missing"),
        (r"(1-\rho)e^{-\mu(1-\rho)t}", lambda: mm1.sojourn().pdf(t), "integrates to 1/μ"),
        ("rho/(mu(1+rho))", wait, "1 + ρ should be 1 − ρ"),
        ("mu/(lambda(lambda-mu))", wait, "λ and μ are swapped"),
        (r"(1-\rho)\rho^{n+1}", pmf, "off by one"),
        (r"\frac{(1-\rho)\rho^K}{1-\rho^K}", mm1k.prob_block, "ρ^K should be ρ^(K+1)"),
        ("1/(mu-lambda)", wait, "mean_sojourn()"),
        (r"1-e^{-(\mu-\lambda)t}", lambda: mm1.wait().cdf(t), "sojourn().cdf(t)"),
        (r"\frac{\lambda E[S]^2}{2(1-\rho)}", mg1.mean_wait, "E[S]² should be E[S²]"),
        (r"\frac{p_0 \rho^{c+1}}{(c-1)!(c-\rho)^2}", mmc.mean_queue_length, "if ρ means λ/μ"),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_names_the_slip(claim, against, hint):
    verdict = q.check(claim, against())
    assert verdict.status == "refuted" and hint in verdict.hint


def test_a_counterexample_is_small_and_inside_the_conditions():
    verdict = q.check("1/(mu-lambda)", wait())
    assert verdict.witness == {lam: 1, mu: 2} and verdict.values == (1, 0.5)
    assert float(wait().subs(verdict.witness)) == 0.5
    assert verdict.reading == 1 / (mu - lam)


def test_a_case_that_is_wrong_at_one_point_only_is_found():
    claim = r"\begin{cases}\frac{1-\rho}{1-\rho^{K+1}} & \rho\neq 1\\ %s & \rho=1\end{cases}"
    assert q.check(claim % "1/(K+1)", mm1k.prob_empty()).status == "proved"
    verdict = q.check(claim % "1/K", mm1k.prob_empty())
    assert verdict.status == "refuted" and verdict.witness[lam] == verdict.witness[mu]


def test_an_unknown_name_is_a_question():
    claim = r"\frac{\lambda \mathbb{E}x^2}{2(1-\rho)}"
    verdict = q.check(claim, mg1.mean_wait())
    assert verdict.status == "undecided" and 'notation={"x": "S"}' in verdict.hint
    assert q.check(claim, mg1.mean_wait(), notation={"x": "S"}).status == "proved"
    assert '{"P_Q": "P_wait"}' in q.check(r"P_Q/(c\mu-\lambda)", mmc.mean_wait()).hint


def test_notation_may_take_a_name_of_the_model():
    swapped = {"lambda": "mu", "mu": "lambda"}
    assert q.check("mu/(lambda(lambda-mu))", wait(), notation=swapped).status == "proved"
    with pytest.raises(q.ModelError, match="by itself"):
        q.check("u", wait(), notation={"u": "v", "v": "u"})


def test_a_table_is_tried_at_every_index_in_its_range():
    squares = {"a_k": {0: 0, 1: 1, 2: 4, 3: 10}}
    assert q.check("a_k = k^2", mm1, notation=squares, given="k <= 2").status == "proved"
    assert q.check("a_k = k^2", mm1, notation=squares, given="k <= 3").status == "refuted"
    assert q.check("a_k = k^2", mm1, notation={"a_k": lambda k: k * k}).status == "agrees"


def test_given_values_and_impossible_conditions():
    assert "last digit" in q.check("0.166", wait(), given="lambda = 1, mu = 3").hint
    assert q.check("1", wait(), given="lambda > mu").status == "undecided"


def test_a_bound_is_compared_with_the_bound():
    bound = q.kendall("G/G/1").mean_wait_bound()
    claim = r"W \le \frac{\lambda(\sigma_A^2+\sigma_S^2)}{%s(1-\rho)}"
    assert q.check(claim % 2, bound).status == "proved"
    assert "weaker" in q.check(claim % 1, bound).hint
    assert q.check(claim % 3, bound).status == "undecided"


@pytest.mark.parametrize(
    ("claim", "kind", "fault"),
    [
        (r"f(u) = (1-\rho)e^{-\mu(1-\rho)u}", "pdf", "integrates to 1/μ"),
        (r"\frac{\lambda}{s+\mu}", "lst", "value λ/μ"),
        (r"\rho^n", "pmf", "sums to 1/(1 − ρ)"),
        ("1 - 2e^{-t}", "cdf", "negative"),
        (r"\mu e^{-\mu t}", "pdf", None),
        (r"\frac{1-\rho}{1-\rho z}", "pgf", None),
    ],
)
def test_sanity_needs_no_reference(claim, kind, fault):
    verdict = q.check(claim, must_be=kind)
    assert verdict if fault is None else verdict.status == "refuted" and fault in verdict.hint


def test_the_first_step_that_does_not_follow_is_named():
    block = r"""\begin{aligned} L &= \sum_{n=0}^\infty n(1-\rho)\rho^n \\
        &= (1-\rho)\frac{\rho}{(1-\rho)^2} \\ &= \frac{\rho}{1 %s \rho} \end{aligned}"""
    assert q.check_steps(block % "-").status == "proved"
    verdict = q.check_steps(block % "+")
    assert verdict.hint.startswith("Step 3 does not follow")
    assert verdict.witness[q.symbols("rho")] < 1


def test_steps_may_define_names_and_draw_conclusions():
    assert q.check_steps("a = lambda/mu \n a/(1-a) = lambda/(mu-lambda)")
    assert q.check_steps(r"\lambda x = \mu y \Rightarrow y = \lambda x/\mu")
    assert q.check_steps(r"\lambda x = \mu y \Rightarrow y = \mu x/\lambda").status == "refuted"
    assert q.check_steps("L = lambda W = lambda/(mu-lambda)").status == "undecided"


@pytest.mark.parametrize("arguments", [("x",), (None, "x"), ("x", object()), ("x", "a < b")])
def test_bad_input_is_an_error(arguments):
    with pytest.raises(q.ModelError):
        q.check(*arguments)


def test_endless_work_ends_undecided_in_any_thread(monkeypatch):
    monkeypatch.setattr(claims, "SECONDS", 0.4)
    found, result, before = [], wait(), threading.active_count()
    claim = r"\sum_{i=1}^{10^6}\sum_{j=1}^{10^6} \sqrt{i+j\rho}"
    thread = threading.Thread(target=lambda: found.append(q.check(claim, result)))
    thread.start()
    thread.join()
    assert found[0].status == "undecided" and threading.active_count() == before


def test_the_clock_interrupts_only_its_task():
    def endless():
        while True:
            time.process_time()

    clock = Clock(0.2)
    assert clock.within(0.5, endless) is None
    assert clock.within(0.5, lambda: 7) in (7, None)
    time.sleep(0.12)


@pytest.mark.parametrize(
    "result",
    [
        lambda: q.kendall("M/M/c/K").number().pmf(n),
        lambda: q.kendall("M/M/1/M/M").number().pmf(n),
        lambda: q.kendall("M/D/1").wait().cdf(t),
        lambda: q.kendall("M/U/1").wait().cdf(t),
        lambda: q.kendall("M/G/1/SRPT").mean_sojourn(t),
        lambda: mg1.number().pmf(n),
        lambda: q.kendall("E3/M/1").mean_sojourn(),
        lambda: q.kendall("D/E2/1").prob_wait(),
        lambda: mg1.sojourn().lst(s),
        lambda: q.CTMC([[-lam, lam], [mu, -mu]], states=["up", "is down"]).stationary()["is down"],
    ],
)
def test_reads_back_its_own_latex(result):
    formula = result()
    assert q.check(formula.latex(), formula).status == "proved"


def test_a_rate_that_the_model_has_as_a_function_is_called():
    result = q.BirthDeath(lam, sympy.Function("mu")).number().pmf(n)
    assert q.check(r"(\lambda + \mu(n))p_n = \lambda p_{n-1} + \mu(n+1)p_{n+1}", result)
    assert q.check(r"p_n = p_0 \prod_{k=1}^n \frac{\lambda}{\mu(k)}", result).status == "proved"


def test_probabilities_are_judged_where_they_are_not_zero():
    result = mm1k.number().pmf(n)
    verdict = q.check(r"\frac{(1-\rho)\rho^n}{1-\rho^{K+1}}", result)
    assert verdict.status == "proved" and "n ≤ K" in verdict.hint
