"""Define what the math library lacks in terms of arithmetic, cases, loops and root finding."""

from collections.abc import Callable
from typing import Any

import sympy
from sympy import Eq, Max, Min, Piecewise, exp, gamma, log, oo

from qsym.algebra.inversion.monotone import Quantile
from qsym.algebra.roots import root_between
from qsym.algebra.roots.binding import call
from qsym.algebra.special import Special, close
from qsym.algebra.sums import Average
from qsym.algebra.sums.runs import INDEX, Run, runs_of
from qsym.numeric.structure import REWRITES

_FEW_TERMS = 20
_MOST_TERMS = 1_000_000
_NEWTON_STEPS = 40
_DEPTH = 200
"""The number of terms that suffices for any shape parameter whose gamma function fits a double."""
_BRANCH_MARGIN = sympy.Rational(1, 10**8)


class Iterated(sympy.Expr):
    """An iteration: a start value, a `Lambda` of the last value and k, and the first k.

    The index k counts down to 1.
    """

    is_commutative = True


class Quotient(Special):
    """An `Average` as runs. Each has its limits, and a `Lambda` of both weights and the ratio."""


def expanded(expr: sympy.Basic) -> sympy.Basic:
    """Replace special objects: long sums by loops, the others by closed forms or definitions."""
    for _ in range(8):
        before = expr
        expr = close(expr.xreplace({a: _by_runs(a) for a in expr.atoms(Average)}))
        forms = {s: s.expansion() for s in expr.atoms(Special)}
        expr = expr.xreplace({s: form for s, form in forms.items() if form is not None})
        if expr == before:
            break
    return expr


def _by_runs(average: Average) -> sympy.Expr:
    """Sum by the ratios of successive terms, since aⁿ/n! itself overflows from about n = 140."""
    runs, n = runs_of(average.layout, True), sympy.Dummy("n", integer=True)
    long = (run for run in runs if (run.high - run.low < _FEW_TERMS) is not sympy.true)
    tail = average.layout.ratio(-1)
    decays = tail.rest == 1 and not tail.falling and all(p.is_negative for _, p in tail.rising)
    if all(run.shape == 1 for run in long) or runs[-1].high is oo and not decays:
        return average

    def body(run: Run) -> sympy.Lambda:
        weights = [sympy.S.Zero, sympy.S.Zero]
        for i, side in enumerate(run.sides):
            for w in side:
                inside = (w.low == run.low or w.low <= n) & (w.high == run.high or n <= w.high)
                weights[i] += Piecewise((w.expr, inside), (0, True))
        goes_on = run is not runs[-1] or run.high is oo or n < run.high
        ratio = Piecewise((run.scale * run.shape, goes_on), (1, True))
        parts = (_at_index(part, n) for part in (*weights, ratio))
        return sympy.Lambda(n, sympy.Tuple(*parts))

    return Quotient(*((run.low, run.high, body(run)) for run in runs))


def _at_index(expr: sympy.Expr, n: sympy.Symbol) -> sympy.Expr:
    return call(sympy.Lambda(INDEX, expr), n)


def definition(expr: sympy.Expr, held: Callable[[sympy.Expr], sympy.Expr]) -> sympy.Expr | None:
    """Rewrite a function that the math library lacks, or return None.

    `held` returns a symbol for a value that is computed once, before a loop.
    """
    if type(expr) in _REWRITES:
        return _REWRITES[type(expr)](*expr.args)
    if type(expr) in _LOOPS:
        return _LOOPS[type(expr)](*map(held, expr.args))
    if isinstance(expr, sympy.LambertW) and expr.args[1:] in ((), (0,), (-1,)):
        return _lambert(held(expr.args[0]), *expr.args[1:])
    if isinstance(expr, sympy.hyper) and len(expr.ap) <= len(expr.bq):
        return _series([*map(held, expr.ap)], [*map(held, expr.bq)], held(expr.argument))
    if type(expr) is Quantile:
        return _quantile(expr.args[0], expr.args[1], held(expr.args[2]))
    return None


def _product(x: sympy.Expr, k: sympy.Expr, step: int) -> sympy.Expr:
    if not k.is_integer:
        return gamma(x + k) / gamma(x) if step > 0 else _product(x - k + 1, k, 1)
    j = sympy.Dummy("j", integer=True)
    return sympy.Product(x + step * j, (j, 0, k - 1))


def _iterated(start: Any, update: Callable[[Any, Any], Any], count: Any) -> Iterated:
    last, k = sympy.Dummy("last"), sympy.Dummy("k")
    return Iterated(sympy.S(start), sympy.Lambda((last, k), update(last, k)), sympy.S(count))


def _lambert(x: sympy.Expr, branch: Any = 0) -> sympy.Expr:
    """Lambert's W by Newton's method, started on the side from which it converges monotonically."""

    def upper(w: Any, _: Any) -> Any:
        return Max((w**2 + x * exp(-w)) / (1 + w), _BRANCH_MARGIN - 1, evaluate=False)

    def lower(w: Any, _: Any) -> Any:
        return Min(w * (1 + log(x / w)) / (1 + w), -_BRANCH_MARGIN - 1, evaluate=False)

    start, update = (log(1 + x), upper) if branch == 0 else (2 * log(-x) - 1, lower)
    return _iterated(start, update, _NEWTON_STEPS)


def _incomplete_gamma(a: sympy.Expr, x: sympy.Expr, upper: bool) -> sympy.Expr:
    """Use the power series for x < a + 1, and Legendre's continued fraction beyond."""
    front, whole = exp(a * log(x) - x, evaluate=False), gamma(a)
    head = front * _iterated(1, lambda rest, k: 1 + rest * x / (a + k), _DEPTH) / a
    fraction = _iterated(0, lambda rest, k: k * (k - a) / (x + 2 * k + 1 - a - rest), _DEPTH)
    tail = front / (x + 1 - a - fraction)
    values = (whole, whole - head, tail) if upper else (0, head, whole - tail)
    cases = zip(values, (Eq(x, 0), x < a + 1, True), strict=True)
    return Piecewise((Piecewise(*cases), a > 0), (x**a * _expint(1 - a, x), upper))


def _expint(p: sympy.Expr, x: sympy.Expr) -> sympy.Expr:
    """∫ exp(−xt) t^(−p) dt from 1 on, by the trapezoidal rule in v = ln(t − 1)."""
    k, step = sympy.Dummy("k", integer=True), 1 / (5 + 2 * sympy.sqrt(abs(p)))
    first, last = -40 - log(1 + x + abs(p)), log(45 + 3 * abs(p)) - log(x)
    v = first + k * step
    height = exp(v - x * (1 + exp(v)) - p * log(1 + exp(v)), evaluate=False)
    area = step * sympy.Sum(height, (k, 0, sympy.ceiling((last - first) / step)))
    return Piecewise((area, x > 0), (1 / (p - 1), Eq(x, 0) & (p > 1)))


def _series(above: list[sympy.Expr], below: list[sympy.Expr], z: sympy.Expr) -> sympy.Expr:
    """Sum an entire hypergeometric series by Horner's rule, starting beyond its largest term."""
    peak = abs(z) ** sympy.Rational(1, len(below) + 1 - len(above)) + sum(map(abs, above))
    count = sympy.ceiling(60 + 3 * peak + sum(Max(0, -b) for b in below))

    def update(rest: sympy.Expr, k: sympy.Expr) -> sympy.Expr:
        top, bottom = (sympy.Mul(*(x + k - 1 for x in side)) for side in (above, below))
        return 1 + rest * z * top / (k * bottom)

    return Piecewise((_iterated(1, update, count), count < _MOST_TERMS))


def _besseli(order: sympy.Expr, x: sympy.Expr) -> sympy.Expr:
    def series(n: sympy.Expr) -> sympy.Expr:
        return (x / 2) ** n / gamma(n + 1) * _series([], [n + 1], x**2 / 4)

    return Piecewise((series(abs(order)), Eq(order, sympy.floor(order))), (series(order), True))


def _inverse(rising: Callable[[sympy.Expr], sympy.Expr], valid: sympy.Basic) -> sympy.Expr:
    x = sympy.Dummy("x", real=True)
    return Piecewise((root_between(rising(x), x, -oo, oo), valid))


def _quantile(cdf: sympy.Lambda, sf: sympy.Lambda, p: sympy.Expr) -> sympy.Expr:
    """Invert the distribution function below the median, and the survival function above it."""
    t = sympy.Dummy("t", positive=True)
    lower, upper = (root_between(f, t, 0, oo) for f in (call(cdf, t) - p, 1 - p - call(sf, t)))
    atom = sympy.Le(p, expanded(call(cdf, sympy.S.Zero)), evaluate=False)
    return Piecewise((0, atom), (lower, 2 * p < 1), (upper, p < 1), evaluate=False)


_REWRITES: dict[type, Callable[..., sympy.Expr]] = {
    **REWRITES,
    sympy.factorial: lambda n: gamma(n + 1, evaluate=False),
    sympy.binomial: lambda n, k: sympy.FallingFactorial(n, k) / sympy.factorial(k),
    sympy.RisingFactorial: lambda x, k: _product(x, k, 1),
    sympy.FallingFactorial: lambda x, k: _product(x, k, -1),
    sympy.sign: lambda x: Piecewise((-1, x < 0), (1, x > 0), (0, True)),
}
_LOOPS: dict[type, Callable[..., sympy.Expr]] = {
    sympy.uppergamma: lambda a, x: _incomplete_gamma(a, x, upper=True),
    sympy.lowergamma: lambda a, x: _incomplete_gamma(a, x, upper=False),
    sympy.expint: _expint,
    sympy.besseli: _besseli,
    sympy.erfinv: lambda y: _inverse(lambda x: sympy.erf(x) - y, abs(y) < 1),
    sympy.erfcinv: lambda y: _inverse(lambda x: y - sympy.erfc(x), (y > 0) & (y < 2)),
}
