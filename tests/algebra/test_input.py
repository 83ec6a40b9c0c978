import math
import random
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp

import qsym as q
from qsym.algebra import progress
from qsym.algebra.conditions import positive, probability, relations, stable
from qsym.algebra.exact import exact
from qsym.algebra.letters import free_name, free_symbol, names_in

lam, mu = q.symbols("lambda mu")


@pytest.mark.parametrize(
    "tenth",
    [0.1, np.float64(0.1), np.float32(0.1), Decimal("0.1"), Fraction(1, 10), sp.Float(0.1), "1/10"],
)
def test_a_float_is_the_decimal_that_it_prints_as(tenth):
    assert exact(tenth) == sp.Rational(1, 10)


@pytest.mark.parametrize("kind", [float, np.float64, sp.Float])
def test_the_nearest_double_to_a_simple_fraction_is_that_fraction(kind):
    rng = random.Random(0)
    drawn = [(rng.randint(-(10**5), 10**5), rng.randint(1, 10**5)) for _ in range(300)]
    for top, bottom in [(1, 15), (1, 3), (1, 86400), (100, 7), (1, 31_536_000), *drawn]:
        assert exact(kind(top / bottom)) == sp.Rational(top, bottom)


def test_other_floats_keep_their_decimals():
    rng = random.Random(0)
    drawn = [rng.random() * 10.0 ** rng.randint(-12, 12) for _ in range(1000)]
    for x in [math.pi, 0.1 + 0.2, 0.999999999, 0.333333333333333, 1 - 1 / 3, 5e-324, 1e300, *drawn]:
        assert exact(x) == sp.Rational(repr(x))
    for written in ("0.3333333333333333", Decimal("0.3333333333333333")):
        assert exact(written) == sp.Rational(3333333333333333, 10**16)


def test_every_route_reads_a_quotient_alike():
    assert q.Queue(q.Exponential(1 / 15), q.Exponential(1 / 12)).mean_wait().expr == 48
    assert q.kendall("M/M/1").mean_wait().subs(lam=1 / 15, mu=1 / 12).expr == 48
    excess = q.Formula(3 * lam - mu).compile(lam, mu)
    assert excess(1 / 3, 1) == 0
    assert list(excess(np.arange(1, 9) / 3, np.arange(1, 9))) == [0] * 8
    for condition in (3 * lam < 1, lam < sp.Rational(1, 3)):
        guarded = q.Formula(lam, [condition]).compile(lam, invalid="nan")
        assert math.isnan(guarded(1 / 3))
        assert list(np.isnan(guarded([1 / 3, 0.333333333333333]))) == [True, False]


@pytest.mark.parametrize("bad", [float("nan"), "__import__('os')", "1/0", None, True, [1], 1j])
def test_what_is_no_number_is_refused(bad):
    with pytest.raises(q.ModelError, match="The rate must be a number"):
        exact(bad, "the rate")


@pytest.mark.parametrize("kind", [Decimal, sp.Float, lambda text: sp.Float(text, 15)])
@pytest.mark.parametrize("power", [400, -400])
def test_a_number_past_the_range_of_doubles_keeps_its_value(kind, power):
    assert exact(kind(f"1e{power}")) == sp.Integer(10) ** power


@pytest.mark.parametrize("names", ["a:(", "a,,b", "a:100000000"])
def test_what_is_no_list_of_names_is_refused(names):
    with pytest.raises(q.QsymError, match="range"):
        q.symbols(names)


def test_plain_symbols_get_the_same_stability_condition():
    rate, speed = sp.symbols("lambda mu")
    wait = q.Queue(q.Exponential(rate), q.Exponential(speed)).mean_wait()
    assert wait.conditions == (rate > 0, speed > 0, rate < speed)
    turned = q.Queue(q.Exponential(rate), q.Exponential(-speed)).mean_wait()
    assert turned.conditions[-1] == (rate < -speed)


def test_greek_letters_and_their_names_are_one_symbol():
    assert q.symbols("λ μ") == (lam, mu)


def test_stability_is_stated_without_fractions():
    assert relations(stable(3 * lam / (2 * mu))) == (3 * lam < 2 * mu,)
    with pytest.raises(q.UnstableError, match="λ < μ"):
        stable(sp.Rational(5, 4), "lambda < mu")


def test_an_error_names_the_value():
    with pytest.raises(q.ModelError, match=r"between 0 and 1, not 1\.2"):
        probability(exact(1.2), "p")


@pytest.mark.parametrize("watched", [True, False])
def test_a_long_loop_shows_progress_to_a_person_only(watched, capsys, monkeypatch):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    monkeypatch.setattr(progress.sys.stderr, "isatty", lambda: watched)
    monkeypatch.delitem(progress.sys.modules, "ipykernel", raising=False)
    assert list(progress.tracked(range(3), "adding")) == [0, 1, 2]
    assert ("adding, 0 of 3" in capsys.readouterr().err) == watched


def test_a_free_letter_avoids_whatever_prints_like_it():
    k, rho = sp.Symbol("k", integer=True), sp.Symbol("ρ")
    conditions = positive(k, "a count")
    assert names_in(conditions, [rho + 1, None, 3], "E[S]") == {"k", "rho", "E[S]"}
    assert free_name("rho a", rho) == "a"
    assert free_name(["P(W > t)"], "P(W > t)") == "P(W > t)'"
    assert free_symbol("k", conditions, "k'", integer=True) == sp.Symbol("k''", integer=True)
