"""Print, read, compare; and any text gives an expression or a ParseError."""

import sympy
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st

import qsym as q
from qsym.algebra.identity import order
from qsym.algebra.precise import value_at
from qsym.algebra.text import text
from qsym.formula.render.math import math
from qsym.reading.spelling import SIGNS

quick = settings(
    derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
SYMBOLS = q.symbols("lambda mu rho t p_0 E[S^2]")
n = q.symbols("n", integer=True)
k = sympy.Symbol("k", integer=True)
POINT = {x: sympy.Rational(3 + 2 * i, 7) for i, x in enumerate(SYMBOLS)} | {n: sympy.S(3)}

leaves = st.sampled_from([*SYMBOLS, n]) | st.fractions(1, 12, max_denominator=4).map(sympy.S)


def grown(parts):
    pairs = st.tuples(parts, parts)
    return st.one_of(
        pairs.map(lambda p: p[0] + p[1]),
        pairs.map(lambda p: p[0] - p[1]),
        pairs.map(lambda p: p[0] * p[1]),
        pairs.map(lambda p: p[0] / p[1]),
        st.tuples(parts, st.sampled_from([2, -1, n, n + 1, -n])).map(lambda p: p[0] ** p[1]),
        parts.map(lambda x: sympy.sqrt(1 + x**2)),
        parts.map(lambda x: x * sympy.exp(-SYMBOLS[1] * SYMBOLS[3])),
        parts.map(lambda x: x / sympy.factorial(n + 1)),
        parts.filter(lambda x: not x.has(k)).map(lambda x: sympy.Sum(x**k / (k + 1), (k, 0, n))),
    )


@settings(quick, max_examples=120)
@given(st.recursive(leaves, grown, max_leaves=7))
def test_what_is_printed_is_read_back(expr):
    try:
        expected = value_at(expr, POINT)
    except q.QsymError:
        assume(False)
    for printed in (math(expr), text(expr), str(expr)):
        found = q.parse(printed, symbols=POINT)
        assert order(value_at(found, POINT), expected, 15) == 0, printed


PIECES = [*SIGNS, *'xyefEPdn012."#$\n', "99", "0,5", "exp", "max", "lim", "log", "Sum", "if"]
PIECES += [r"\left", r"\right", r"\text", r"\mathbb", r"\begin{cases}", r"\end{cases}"]
PIECES += [*"(){}^_x2" * 25]


@settings(quick, max_examples=400)
@given(st.lists(st.sampled_from(PIECES), max_size=9).map(" ".join) | st.text(max_size=12))
def test_any_text_gives_an_expression_or_a_parse_error(written):
    try:
        assert isinstance(q.parse(written), sympy.Basic)
    except q.ParseError as error:
        assert str(error)
