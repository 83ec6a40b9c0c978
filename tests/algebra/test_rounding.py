"""Printed digits against Python's `decimal`, and their independence of mpmath's precision."""

import decimal
import os
import pickle
import random
import signal
import threading
from decimal import Decimal
from fractions import Fraction

import flint
import mpmath
import pytest
import sympy
from sympy import Rational

import qsym as q
from qsym.algebra.arithmetic import working_bits
from qsym.algebra.precise import value_at
from qsym.checking.clock import Clock


def test_fractions_print_as_decimal_rounds_them():
    rng = random.Random(1)
    pairs = [(rng.randrange(1, 999), rng.choice([7, 13, 64, 640, 997])) for _ in range(150)]
    for top, bottom in [(65, 7), (1234565, 10**6), (1234575, 10**6), (9999995, 10**6), *pairs]:
        formula = q.Formula(Rational(top, bottom))
        assert Decimal(repr(formula).split()[-1]) == decimal.Context(6).divide(top, bottom)
        for digits in (1, 2, 4, 15, 20):
            expected = decimal.Context(digits).divide(top, bottom)
            assert Decimal(str(formula.evalf(digits))) == expected
            assert Decimal(f"{formula:.{digits}g}") == expected
        assert round(formula, 3) == float(round(Fraction(top, bottom), 3))


@pytest.mark.parametrize(("side", "shown"), [(1, "1.23457"), (-1, "1.23456"), (0, "1.23456")])
def test_a_value_beside_a_tie_is_rounded_once(side, shown):
    one = sympy.sin(1) ** 2 + sympy.cos(1) ** 2
    formula = q.Formula(Rational(1234565, 10**6) * one + side * sympy.exp(-60))
    assert repr(formula).endswith(shown)
    assert str(formula.evalf(6)) == f"{formula:.5f}" == str(round(formula, 5)) == shown


def test_format_and_round_use_the_exact_value():
    third = q.Formula(Rational(1, 3))
    assert f"{third:.20f}|{third:>8.1%}" == "0." + "3" * 20 + "|   33.3%"
    assert f"{third:.18e}" == "3." + "3" * 18 + "e-01"
    assert f"{q.Formula(Rational(2675, 1000)):.2f}" == "2.68"
    assert f"{q.Formula(sympy.exp(-1000)):.3e}" == "5.076e-435"
    assert f"{q.Formula(sympy.S(0)):.2e} {q.Formula(sympy.oo):.2f}" == "0.00e+00 inf"
    assert round(q.Formula(10**20 + Rational(2, 3))) == 10**20 + 1
    assert str(q.Formula(65 * sympy.Symbol("x") / 7).evalf(6)) == "9.28571*x"


def test_the_precision_of_mpmath_is_neither_read_nor_changed():
    x = sympy.Symbol("x")
    integral = sympy.Integral(sympy.exp(-(x**2)), (x, 0, sympy.oo))
    expected = str((sympy.sqrt(sympy.pi) / 2).evalf(30))
    with working_bits(300):
        assert mpmath.mp.prec == 53
    with mpmath.workprec(8):
        assert str(q.Formula(integral).evalf(30)) == expected
    value = value_at(sympy.pi, digits=40)
    assert pickle.loads(pickle.dumps(value)) == value


def test_a_time_limit_leaves_the_precision_as_it_was():
    def endless():
        while True:
            with working_bits(300), mpmath.workprec(200):
                pass

    assert Clock(0.01).within(1, endless) is None
    assert mpmath.mp.prec == flint.ctx.prec == 53


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_child_forked_during_an_evaluation_can_evaluate():
    inside, done = threading.Event(), threading.Event()

    def hold():
        with working_bits(300):
            inside.set()
            done.wait()

    thread = threading.Thread(target=hold)
    thread.start()
    inside.wait()
    if not (child := os.fork()):
        signal.alarm(20)
        os._exit(int(not (3 < value_at(sympy.pi) < 4 and flint.ctx.prec == 53)))
    done.set()
    thread.join()
    assert os.waitpid(child, 0)[1] == 0
