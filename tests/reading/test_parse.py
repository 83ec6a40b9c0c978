import pytest
import sympy
from sympy import Integral, Max, Min, Piecewise, Product, Rational, Sum, exp, factorial, oo, sqrt

import qsym as q
from qsym.algebra.names import function
from qsym.algebra.unknowns import UnknownDistribution
from qsym.reading import parse_expression

lam, mu, rho, a, b, n, s, t, x, y, K = q.symbols("lambda mu rho a b n s t x y K")
i, k = sympy.symbols("i k", integer=True)
u = sympy.Symbol("u", real=True)
second = UnknownDistribution("S").moment(2)
p, f = function("p_{#}"), function("f(#)")

READINGS = {
    "lambda/(mu-lambda)": lam / (mu - lam),
    "ρ²/(1−ρ)": rho**2 / (1 - rho),
    "rho**(K+1) + rho^K": rho ** (K + 1) + rho**K,
    r"\mu(1-\rho)": mu * (1 - rho),
    r"$\dfrac{\lambda}{\mu}\,\left[1+\bigl(\rho\bigr)\right]$.": lam / mu * (1 + rho),
    r"\frac12 x + {a \over b} + ½": x / 2 + a / b + Rational(1, 2),
    "ab + (1 - a)(1 - b)": a * b + (1 - a) * (1 - b),
    "fail_rate*repair": sympy.Mul(*q.symbols("fail_rate repair")),
    "2mu1 + mu_2 + μ₃": 2 * q.symbols("mu1") + q.symbols("mu_2") + q.symbols("mu_3"),
    r"\lambda e^{-\lambda t} + \exp(-t) + e^-x": lam * exp(-lam * t) + exp(-t) + exp(-x),
    r"\sqrt[3]{x} + \sqrt x + √2": x ** Rational(1, 3) + sqrt(x) + sqrt(2),
    r"\binom{n}{K} (n-1)! + {n \choose 2}": sympy.binomial(n, K) * factorial(n - 1)
    + sympy.binomial(n, 2),
    r"K^{\underline{n}}": sympy.ff(K, n),
    r"\min\{a, b\} + (x-y)_+ + (a-b)^+": Min(a, b) + Max(x - y, 0) + Max(a - b, 0),
    r"x \wedge y": Min(x, y),
    r"2|x-y| + \lfloor t \rfloor": 2 * abs(x - y) + sympy.floor(t),
    r"\ln x + \log_2(y)": sympy.log(x) + sympy.log(y, 2),
    "2^3^2": 512,
    "-x^2": -(x**2),
    "a/b*x": a * x / b,
    "0,5 + 0{,}25 + 1e-3 + 10%": Rational(851, 1000),
    r"\max(0,5)": 5,
    r"\mathbb{E}S^2 + E[S^2] + \overline{S^2} + \mathrm{E}(S^{2}) + ⟨S²⟩": 5 * second,
    r"E[S]^2 + \mathbb{E}^2[S] + \bar{S}^2": 3 * UnknownDistribution("S").moment(1) ** 2,
    r"\mathbf{Var}(S)": q.symbols("Var[S]"),
    r"S^*(s)": UnknownDistribution("S").function("lst")(s),
    r"\tilde{B}(\lambda(1-x))": function("tilde{B}(#)")(lam * (1 - x)),
    r"\lambda p_{n-1} + p_0": lam * p(n - 1) + p(0),
    r"P_{\text{wait}} + P_wait": 2 * q.symbols("P_wait"),
    r"\sum_{k=0}^{n} \frac{\rho^k}{k!} + 1": Sum(rho**k / factorial(k), (k, 0, n)) + 1,
    r"\sum_{k \ge 1} p_k": Sum(p(k), (k, 1, oo)),
    r"\sum_{0 \le k < n} k": Sum(k, (k, 0, n - 1)),
    r"\sum_{k=1,\dots,n} k": Sum(k, (k, 1, n)),
    r"\sum_j p_j": Sum(
        p(sympy.Symbol("j", integer=True)),
        (sympy.Symbol("j", integer=True), *q.symbols("j_min j_max", integer=True)),
    ),
    "Σ[k=0..n] ρ^k - Sum(rho**k, (k, 0, n))": 0,
    r"\prod_{i=1}^n p_i \prod_{k=1}^n k": Product(p(i), (i, 1, n)) * Product(k, (k, 1, n)),
    r"1 + \rho + \dots + \rho^K": Sum(rho**k, (k, 0, K)),
    r"K(K-1) \cdots (K-n+1)": Product(K - k + 1, (k, 1, n)),
    r"\Gamma(x+1)": sympy.gamma(x + 1),
    r"\int_0^\infty du \, e^{-su}": Integral(exp(-s * u), (u, 0, oo)),
    r"\int_0^\infty e^{-su} \, \mathrm{d}u": Integral(exp(-s * u), (u, 0, oo)),
    r"\int_0^t u \, df(u)": Integral(u * f(u).diff(u), (u, 0, t)),
    r"f''(x) + \frac{df(x)}{dx}": f(x).diff(x, 2) + f(x).diff(x),
    r"\frac{d}{ds} f(s) \Big|_{s=0}": sympy.Subs(f(s).diff(s), s, 0),
    r"\Delta t": sympy.Symbol("Delta t", positive=True),
    r"\begin{cases} a & \text{if } n \le K \\ b, & \text{otherwise} \end{cases}": Piecewise(
        (a, n <= K), (b, True), evaluate=False
    ),
    r"\begin{pmatrix} 1-a & a \\ b & 1-b \end{pmatrix}": sympy.ImmutableMatrix(
        [[1 - a, a], [b, 1 - b]]
    ),
}


@pytest.mark.parametrize("written", READINGS)
def test_reads(written):
    assert q.parse(written) == READINGS[written]


def test_names_that_sympy_has_are_plain_symbols():
    assert q.parse("N + S + Q + E + I + beta + gamma") == sum(q.symbols("N S Q E I beta gamma"))


def test_a_left_side_and_conditions_are_kept():
    assert q.parse("x = a + b.") == sympy.Eq(x, a + b)
    equation, condition = q.parse(r"p_n = \rho^n \quad (n = 1, 2, \dots)")
    assert equation == sympy.Eq(p(n), rho**n) and condition == (n >= 1)
    assert len(q.parse(r"\begin{aligned} a &= b \\ &= x \\ &\quad + y \end{aligned}")) == 2


def test_positive_symbols_do_not_settle_cases():
    assert q.parse("(x)_+").func is Max
    assert len(q.parse(r"\begin{cases} a & n = 0 \\ b & n > 0 \end{cases}").args) == 2


def test_a_declaration_decides_between_call_and_product():
    rate = function("mu(#)")
    assert q.parse(r"\mu(n+1)") == mu * (n + 1)
    assert q.parse(r"\mu(n+1)", functions=["mu"]) == rate(n + 1)
    assert q.parse(r"\mu(n) + \mu(n+1)") == rate(n) + rate(n + 1)
    assert q.parse("K(n-1)", symbols=["K"]) == K * (n - 1)


def test_own_symbols_are_matched_by_name():
    c, first = q.symbols("c", integer=True), sympy.Symbol("mu1")
    assert q.parse(r"c \mu_{1}", symbols=[c, first]) == c * first


@pytest.mark.parametrize(
    ("written", "place", "problem"),
    [
        ("1/2mu", 4, "a/bc may mean"),
        ("G(K-1)", 2, "a call or a product"),
        ("e^-2x", 5, "in the exponent"),
        ("1,250", 2, "may be 1.250 or 1250"),
        (r"2\frac{1}{2}", 2, "mixed number"),
        (r"\ln 2x", 6, "inside ln"),
        (r"\prod_{k=1}^n k \mu", 17, "inside the product"),
        ("(a + b", 1, "never closed"),
        ("(a + b]", 7, "does not close"),
        ("a + b @ c", 7, "no meaning"),
        ("a +", 3, "must follow"),
        ("1 000", 3, "two numbers"),
        (r"\lamda", 1, r"try '\\lambda'"),
        ("\frac{1}{2}", 1, "taken for an escape"),
        ("1/(x-x)", 3, "divides by zero"),
        ("a, b", 4, "a condition"),
        ("__import__('os')", 1, "cannot stand here"),
        ("", 1, "no formula"),
    ],
)
def test_points_at_what_it_cannot_read(written, place, problem):
    with pytest.raises(q.ParseError, match=f"character {place}: .*{problem}"):
        q.parse(written)


@pytest.mark.parametrize(
    "written",
    ["9^{9^{9}}", "e^e^e^e^9", "(9!)!", "(2x)^999999", "1e9999", "x+" * 10_001, "(" * 41 + "x"]
    + ["x^" * 200 + "x", "ln " * 200 + "x", r"\sqrt " * 300 + "x"],
    ids=lambda written: written[:12],
)
def test_refuses_what_is_too_large(written):
    with pytest.raises(q.ParseError) as caught:
        q.parse(written)
    assert isinstance(caught.value, q.TooLarge)


def test_a_cell_is_one_expression():
    assert parse_expression("1 - a") == 1 - a
    for written in ("a = b", "a(b)"):
        with pytest.raises(q.ParseError):
            parse_expression(written)
