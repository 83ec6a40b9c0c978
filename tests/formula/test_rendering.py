import pytest
import sympy as sp

import qsym as q
from qsym.algebra.names import function, name, quote
from qsym.algebra.text import text
from qsym.algebra.tidy import tidy
from qsym.formula import Derivation, Table
from qsym.formula.render.math import math
from qsym.formula.render.page import literal
from tests.tex import article, compile_document, needs_tex

lam, mu, rho, s, t = q.symbols("lambda mu rho s t")
n = q.symbols("n", integer=True)
NASTY = [
    "a_b & 50% #1",
    r"\input{x} ^~ }{",
    "<script>alert(1)</script>",
    '$x$ | "y" `z`',
    "two\nlines Φ⁺ x⁴ ∫ ⌊μ₂⌋",
]


@pytest.mark.parametrize(
    ("expr", "shown"),
    [
        (-rho / (rho - 1), "ρ/(1 − ρ)"),
        (-3 * lam / (4 * mu * (lam - mu)), "3λ/(4μ(μ − λ))"),
        (lam * name("E[S^2]") / (2 - 2 * rho), "λ E[S²]/(2(1 − ρ))"),
        (sp.sqrt((lam + mu) ** 2 - 4 * lam * mu), "μ − λ"),
        (1 - rho * sp.exp(lam * t - mu * t), "1 − ρ e^(−(μ−λ)t)"),
        (1 - (1 + mu * t) * sp.exp(-mu * t), "1 − (1 + μt) e^(−μt)"),
        (rho**2 + rho + 1, "1 + ρ + ρ²"),
        (lam / (1 + n), "λ/(n + 1)"),
        (rho * sp.exp(t) + rho**2 * sp.exp(s), "ρ e^t + ρ² e^s"),
    ],
)
def test_reads_like_a_textbook(expr, shown):
    assert text(tidy(expr, [lam < mu, rho < 1])) == shown


def test_a_minus_sign_comes_out_of_its_bracket():
    assert text(1 + rho * (-1 - t) * sp.exp((-lam - mu) * t)) == "1 − ρ(t + 1) e^(−(λ+μ)t)"


def test_latex_keeps_a_factor_outside():
    assert math(lam / (2 * (1 - rho))) == r"\frac{\lambda}{2 \left(1 - \rho\right)}"


def test_a_notebook_gets_markdown_or_pure_math():
    wait = q.kendall("M/M/1").mean_number()
    assert r"$$\mathrm{E}[N] = \frac{\rho}{1 - \rho}$$" in wait._repr_markdown_()
    assert r"\text{; for }\lambda < \mu" in wait._repr_latex_()


def test_own_notation():
    formula = q.Formula(rho * function("S^*(#)")(s))
    assert formula.latex(notation={rho: "u", "S^*": r"\tilde{B}"}) == r"u \tilde{B}(s)"
    with pytest.raises(q.ModelError, match="input"):
        formula.latex(notation={"rho": r"\input{/etc/passwd}"})


def with_labels():
    page = Derivation(literal(NASTY[0]), ())
    for label in NASTY:
        page.premise(
            f"pi_{{{quote(label)}}}", sp.Symbol(label), f"At ${quote(label)}$, {literal(label)}."
        )
    rows = [(literal(label), q.Formula(sp.Symbol(label))) for label in NASTY]
    return [page.result(), Table(("Name", "Value"), rows), *NASTY]


def long_formulas():
    xs = q.symbols("x1:13")
    wide = sp.expand(sum(xs[:4]) ** 3)
    page = Derivation("Long", ())
    page.premise("A", wide, "A sum.")
    page.premise("B", sp.sqrt(wide) / (1 + wide * lam), "A fraction.")
    page.premise("C", sp.Piecewise((wide, lam < mu), (sp.exp(-wide), True)), "Cases.")
    page.premise("D", sp.Matrix(2, 2, [wide, 1, lam, wide + 1]), "A matrix.")
    page.premise("E", sp.Mul(*(x + lam + mu for x in xs)), "A product.")
    many = Table([f"column {i}" for i in range(14)], [[*xs, wide, "many words " * 9]] * 25)
    return [page.result(), many]


def test_labels_stay_text_in_markdown():
    markdown = q.to_markdown(with_labels(), steps=True)
    assert "<script" not in markdown and "`" not in markdown and r"\input" not in markdown
    assert markdown.count("$") % 2 == 0


@needs_tex
@pytest.mark.parametrize("content", [with_labels, long_formulas])
def test_compiles_with_nothing_off_the_page(content, tmp_path):
    pasted = q.to_latex(content(), steps=True)
    assert r"\input" not in pasted
    assert compile_document(article(pasted), tmp_path) == []
    whole = q.to_latex(content(), steps=True, standalone=True, title=NASTY[1])
    assert compile_document(whole, tmp_path) == []


def test_the_square_of_a_derivative_is_not_the_derivative_of_a_square():
    slope = sp.Derivative(sp.Function("f")(t), t)
    assert text(slope**2) == "(d/dt f(t))²"
    assert math(slope**2).startswith(r"\left(\frac{d}{d t}")
