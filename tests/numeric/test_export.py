"""Exported Python and C are run, and give the compiled function's values."""

import ctypes
import math
import shutil
import subprocess

import pytest
import sympy

import qsym as q

x, y = q.symbols("x y")
n = q.symbols("n", integer=True)
k, j = sympy.symbols("k j", integer=True)
WAIT = q.kendall("M/E2/1").mean_wait()
IMPATIENT = q.Queue(q.Exponential(x), q.Exponential(1), n, patience=q.Exponential(y))
CASES = {
    "wait": (WAIT, (1.3, 2)),
    "tail": (q.kendall("M/E2/1").wait().sf(x), (1.3, 2, 0.7)),
    "erlang": (x**n / sympy.factorial(n) / sympy.Sum(x**k / sympy.factorial(k), (k, 0, n)), (7, 5)),
    "nested": (sympy.Sum(sympy.Product(x / (j + k), (j, 1, k)) - x / 3, (k, 0, n)), (4, 1.5)),
    "cases": (sympy.Piecewise((1, x < 1), (-x / y, (x < 3) & (y > 1)), (x**-y, True)), (2, 3)),
    "signs": (-(x - y) / (3 * (1 - x) ** 2) - sympy.sqrt(x) * sympy.pi + (-2) ** n, (3, 0.3, 2)),
    "kinks": (
        sympy.Max(x, y, 1) * sympy.floor(x) + sympy.binomial(n, 2) * sympy.ff(y, n),
        (3, 2.5, 4.5),
    ),
    "long": (sum(x**i / (i + y) for i in range(40)) + sympy.Rational(10**30, 7**35), (0.9, 2)),
    "lambert": (q.kendall("D/M/1").mean_wait() - sympy.LambertW(-x, -1), (1.3, 2, 0.1)),
    "gamma": (sympy.uppergamma(y, 9 * x) / sympy.lowergamma(y, x), (2, 3.5)),
    "servers": (q.kendall("M/M/c").mean_wait(), (5000, 4950, 1)),
    "room": (q.kendall("M/M/c/K").mean_number(), (300, 320, 330, 1)),
    "impatience": (IMPATIENT.prob_wait(), (300, 290, 0.5)),
    "root": (q.kendall("E3/M/1").mean_wait(), (1e-6, 2e-6)),
    "quantile": (q.kendall("M/E2/1").wait().quantile(x), (1, 2, 0.99)),
    "atom": (q.kendall("M/E2/1").wait().quantile(x), (1, 2, 0.3)),
    "bessel": (sympy.besseli(-n, x) + sympy.besseli(y, x), (2, 30, 0.5)),
    "normal": (sympy.erfinv(-x) + sympy.erfcinv(y), (0.9, 1e-200)),
    "expint": (sympy.expint(n, x) + sympy.uppergamma(-y, x), (4, 0.01, 0.5)),
    "hyper": (sympy.hyper([y], [y + 2], x), (50, 0.7)),
    "reserved": (
        sympy.Symbol("double") * sympy.Symbol("math") + sympy.Symbol("t0") ** x,
        (2, 3, 4, 5),
    ),
}
FUNCTIONS = {name: q.Formula(expr).compile() for name, (expr, _) in CASES.items()}
BOTH = q.compile({"wait": WAIT, 'a "b"\n': 2 * WAIT})


def run_python(function, name):
    namespace = {}
    exec(function.source("python", name), namespace)
    return namespace[name]


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    if not shutil.which("cc"):
        pytest.skip("no C compiler")
    folder = tmp_path_factory.mktemp("export")
    functions = {**FUNCTIONS, "both": BOTH}
    (folder / "f.c").write_text(
        "".join(f.source("c", f"f_{name}") for name, f in functions.items())
    )
    flags = ["-std=c99", "-Wall", "-Werror", "-shared", "-fPIC"]
    subprocess.run(["cc", *flags, "f.c", "-o", "f.so", "-lm"], cwd=folder, check=True)
    return ctypes.CDLL(str(folder / "f.so"))


def run_c(library, name, *arguments):
    function = getattr(library, f"f_{name}")
    function.restype = ctypes.c_double
    return function(*map(ctypes.c_double, arguments))


@pytest.mark.parametrize("name", CASES)
def test_values(name, library):
    arguments = CASES[name][1]
    expected = pytest.approx(FUNCTIONS[name](*arguments), rel=1e-12)
    assert run_python(FUNCTIONS[name], "f")(*arguments) == expected
    assert run_c(library, name, *arguments) == expected


def test_conditions_are_checked(library):
    with pytest.raises(ValueError, match="λ < μ"):
        run_python(FUNCTIONS["wait"], "f")(3, 2)
    assert math.isnan(run_python(WAIT.compile(invalid="nan"), "f")(3, 2))
    assert math.isnan(run_c(library, "wait", 3, 2))
    assert math.isnan(run_c(library, "erlang", 2.5, 2))


def test_several_results(library):
    assert run_python(BOTH, "f")(1, 2) == BOTH(1, 2)
    out = (ctypes.c_double * 2)()
    library.f_both(ctypes.c_double(1), ctypes.c_double(2), out)
    assert list(out) == [0.375, 0.75]


def test_a_loop_that_is_needed_twice_is_written_once():
    assert FUNCTIONS["root"].source().count("for ") == 1


def test_it_says_that_it_has_no_guard():
    assert all("no guard" in BOTH.source(language) for language in ("python", "c"))


def test_refusals():
    with pytest.raises(q.NoClosedForm, match="cannot be exported"):
        q.Formula(sympy.zeta(1 + x)).compile().source()
    with pytest.raises(q.ModelError, match="name of a function"):
        BOTH.source("c", "f(); int g")
    with pytest.raises(q.ModelError, match="language"):
        BOTH.source("fortran")
