"""What steps show: references, the arithmetic behind numbers, and the long and short versions."""

import pickle
import re

import pytest
import sympy as sp

import qsym as q
from qsym.algebra.layout import Figure
from qsym.algebra.text import text
from qsym.formula.render.math import math
from qsym.formula.scope import Scope
from tests.tex import article, compile_document, needs_tex

lam, mu, x, y = q.symbols("lambda mu x y")


def erlang_wait():
    return q.Queue(q.Exponential(1), q.Erlang(2, 5)).mean_wait()


def finite_sojourn():
    return q.Queue(q.Exponential(3), q.Exponential(2), servers=2, capacity=4).mean_sojourn()


def test_a_step_cites_what_it_substitutes_and_where():
    steps = q.kendall("M/M/c").mean_wait().steps
    for shown in (str(steps), q.to_markdown(steps)):
        assert "Substitute (6) and (13) into (14)." in shown
    assert [str(steps[n - 1].lhs) for n in (6, 13, 14)] == ["rho", "E[N_q]", "E[W]"]
    assert "Solve (4) for G_N(z)." in str(q.kendall("M/G/1").mean_wait().steps)
    assert "(13)" not in str(steps[-1:])


def test_latex_numbers_just_the_cited_equations_and_labels_do_not_clash():
    waits = [q.kendall(name).mean_wait() for name in ("M/M/1", "M/M/c")]
    latex = q.to_latex([*waits, waits[0]], steps=True) + "".join(w.latex(steps=True) for w in waits)
    labels = re.findall(r"\\label\{(.*?)\}", latex)
    assert labels and sorted(labels) == sorted(set(re.findall(r"\\eqref\{(.*?)\}", latex)))
    assert r"\lambda_{n} &= \lambda \\ \mu_{n} &= \mu" in latex


def test_values_are_substituted_before_the_result_and_a_moment_is_worked_out():
    shown = str(erlang_wait().steps)
    assert "S*(s) ≈ 1 − 2s/5 + 3s²/25" in shown and shown.count("E[S²] = 6/25") == 1
    assert shown.endswith("E[W] = 1·(6/25)/(2(1 − 2/5)) = 1/5")


def test_subs_works_out_the_abbreviations():
    wait = q.kendall("M/M/c").mean_wait()
    shown = str(wait.subs(lam=3, mu=2, c=2).steps)
    assert "ρ = 3/(2·2) = 3/4" in shown and shown.endswith("E[W] = (9/14)/(2·2 − 3) = 9/14")
    assert "E[W] ≈ 0.40918/(10·1 − 8) ≈" in str(wait.subs(lam=8, mu=1, c=10).steps)


def test_figures_that_do_not_give_the_result_are_not_shown():
    d = q.Derivation()
    a = d.define("a", 2, "Given.")
    d.premise("b", a + 1, "Given.")
    d.derive("b", sp.Integer(4), "Substitute it.")
    assert str(d.steps).endswith("\n        b = 4")
    limit = q.kendall("M/M/1/K").mean_number().subs(lam=1, mu=1, K=4)
    assert str(limit.steps).endswith("\n        E[N] = 2")


@pytest.mark.parametrize(
    ("expr", "value", "plain", "latex"),
    [
        (3 * x, sp.Rational(2, 5), "3·(2/5)", r"3 \cdot \frac{2}{5}"),
        (x**2, sp.Rational(2, 5), "(2/5)²", r"\left(\frac{2}{5}\right)^{2}"),
        (1 - x, sp.Integer(-2), "1 − (−2)", r"1 - \left(-2\right)"),
        (y / x, sp.Rational(2, 5), "y/(2/5)", r"\frac{y}{\frac{2}{5}}"),
        (x / 2, sp.Rational(2, 5), "(2/5)/2", r"\frac{1}{2} \cdot \frac{2}{5}"),
    ],
)
def test_a_figure_cannot_be_misread(expr, value, plain, latex):
    filled = expr.xreplace({x: Figure(x, value)})
    assert (text(filled), math(filled)) == (plain, latex)


def test_a_sojourn_shows_the_probabilities_behind_it():
    weights = [
        1,
        sp.Rational(3, 2),
        *(sp.Rational(9, 8) * sp.Rational(3, 4) ** k for k in range(3)),
    ]
    assert re.search(rf"p₀ = .* = {1 / sum(weights)}\n", str(finite_sojourn().steps))


@pytest.mark.parametrize(
    "derive", [erlang_wait, finite_sojourn, lambda: q.kendall("M/E2/1").mean_wait_bound()]
)
def test_the_long_version_cites_nothing_and_reaches_the_same_result(derive):
    formula = derive()
    steps = formula.steps.unfolded()
    assert len(steps) > len(formula.steps) and "erived before" not in str(steps)
    assert sp.simplify(Scope((), steps[:-1]).resolve(steps[-1].rhs) - formula.expr) == 0
    assert formula.verify(model=False).status == "proved"


def test_the_short_version_cites_the_general_formula():
    steps = q.kendall("M/M/c").mean_wait().steps.brief()
    assert [str(step.lhs) for step in steps] == ["a", "rho", "p_0", "P_wait", "E[W]"]
    assert "The general formula for E[W]." in str(steps)
    nothing = q.Formula(lam).steps
    assert len(nothing.brief()) == len(nothing.unfolded()) == 0


def test_a_hint_is_text_whose_formulas_are_typeset():
    verdict = q.check("rho/(mu (1 + rho))", q.kendall("M/M/1").mean_wait())
    assert "1 + ρ should be 1 − ρ" in verdict.hint
    for copy in (verdict, pickle.loads(pickle.dumps(verdict))):
        assert r"$1 + \rho$ should be $1 - \rho$" in q.to_latex(copy)


@needs_tex
def test_all_versions_compile_with_amsmath_alone(tmp_path):
    steps = finite_sojourn().steps
    body = "\n\n".join(map(q.to_latex, [steps, steps.brief(), steps.unfolded()]))
    for _ in range(2):
        assert compile_document(article(body), tmp_path) == []
    assert not re.search("undefined|multiply", (tmp_path / "page.log").read_text("latin-1"))
