"""The compiled function as its caller meets it."""

import copy
import inspect
import math
import pickle
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest
import sympy

import qsym as q
from qsym.algebra.special import Special

lam, mu = q.symbols("lambda mu")
c = q.symbols("c", integer=True)
WAIT = q.kendall("M/M/1").mean_wait()


def test_scalars_give_floats_and_arrays_broadcast():
    f = WAIT.compile(lam, "mu")
    assert type(f(1, 2)) is type(f(np.float32(1), np.array(2))) is float
    assert f([1, 2], [[3], [4]]) == pytest.approx(np.array([[1 / 6, 2 / 3], [1 / 12, 1 / 4]]))
    assert f([1], 2).shape == (1,)
    assert f(np.empty((0, 3)), 2).shape == (0, 3)


def test_a_constant_broadcasts_and_keeps_its_conditions():
    f = q.kendall("M/M/1").prob_block().compile(lam, mu, invalid="nan")
    np.testing.assert_equal(f([1, 3], 2), [0, math.nan])


def test_the_arguments_are_left_alone():
    given = np.array([1.0, 2.0])
    result = q.Formula(lam).compile()(given)
    result[0] = 5
    assert list(given) == [1, 2]


def test_signature_and_docstring():
    f = q.kendall("M/G/1").mean_wait().compile("lam", mu, "E[S^2]")
    assert str(inspect.signature(f)) == "(lam, mu, E_S2)"
    assert f(mu=2, E_S2=0.5, lam=1) == f(**{"lambda": 1, "μ": 2, "E[S^2]": 0.5}) == 0.5
    assert "Mean wait" in f.__doc__ and "λ < μ" in f.__doc__
    with pytest.raises(TypeError, match=r"mean_wait\(lam, mu, E_S2\): missing .* 'E_S2'"):
        f(1, 2)


def test_names_that_python_would_refuse_or_confuse():
    odd = [sympy.Symbol(name) for name in ("lam", "lambda", "if", "2x", "a b", "a_b", "self")]
    f = q.Formula(sum(10**i * x for i, x in enumerate(odd))).compile(*odd)
    assert f(lam=1, lam_=2, if_=3, x2x=4, a_b_=5, a_b=6, self=7) == 7654321


@pytest.mark.parametrize(
    ("symbols", "message"),
    [([lam], "also depends on mu"), ([lam, "nu"], "no symbol 'nu'"), ([lam, mu, "lam"], "twice")],
)
def test_a_wrong_list_of_symbols(symbols, message):
    with pytest.raises(q.ModelError, match=message):
        WAIT.compile(*symbols)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 5, -1], 4), "λ < μ, but .* = 5 and .* = 4.* index 1"),
        (([[1, -1], [5, 1]], 4), r"λ > 0 must hold.* index \(0, 1\)"),
        ((math.nan, 1), "finite"),
        ((1, [2, math.inf]), "finite"),
        ((1j, 2), "real number"),
        (("1", 2), "real number"),
        ((None, 2), "must be a number"),
        ((True, 2), "real number"),
        ((mu, 2), "use subs"),
        (([1, 1], [2, 2, 2]), "do not broadcast"),
        (([[1], [1, 1]], 2), "rectangular"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(q.ModelError, match=message):
        WAIT.compile(lam, mu)(*arguments)


def test_counts_are_never_rounded_and_never_wrap():
    f = q.Formula(lam**c / sympy.factorial(c)).compile(lam, c)
    assert f(np.array([18]), np.array([20], dtype=np.uint8)) == pytest.approx(
        18**20 / math.factorial(20)
    )
    for servers in (2.5, [2, 2.5]):
        with pytest.raises(q.ModelError, match="whole number"):
            f(1, servers)


def test_exact_arguments_keep_their_digits():
    f = q.Formula(1 / (mu - lam), [lam < mu]).compile(lam, mu)
    assert f(1 - Fraction(1, 10**30), 1) == 1e30
    assert list(f(np.array([2**60, 2**60 - 1]), 2**60 + 1)) == [1, 0.5]
    assert f(np.float32(0.9), 1) == pytest.approx(10, rel=1e-14)


class Counted(Special):
    calls = 0

    def eval_float(self, at):
        Counted.calls += 1
        return 2 * at(self.args[0]), at.error(self.args[0])


def test_several_formulas_share_their_work():
    both = q.compile({"a": Counted(lam) + 1, "b": q.Formula(Counted(lam) * mu)}, lam, mu)
    for load in (1.0, np.array([1.0, 1.0])):
        Counted.calls = 0
        result = both(load, 3)
        assert np.all(result["a"] == 3) and np.all(result["b"] == 6) and Counted.calls == 1
    assert q.compile([WAIT, WAIT, lam * WAIT, lam])([1, 1], 2)[2] == pytest.approx([0.5, 0.5])


def test_it_pickles_and_copies():
    f = q.compile([WAIT, 2 * WAIT], lam, mu, invalid="nan")
    f(1, 2), f([1, 1], 2)
    for twin in (pickle.loads(pickle.dumps(f)), copy.deepcopy(f)):
        assert twin(1, 2) == (0.5, 1) and math.isnan(twin(3, 2)[0])


def test_a_sweep_on_a_dask_cluster():
    distributed, da = pytest.importorskip("distributed"), pytest.importorskip("dask.array")
    f = WAIT.compile(lam, mu)
    loads = np.linspace(0.1, 1 - 1e-12, 1000)
    cluster = distributed.LocalCluster(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None
    )
    with cluster, distributed.Client(cluster):
        got = da.map_blocks(f, da.from_array(loads, chunks=250), 1.0, dtype=float).compute()
    assert got == pytest.approx(f(loads, 1), rel=1e-12)


def test_an_elementary_formula_loads_neither_numba_nor_scipy():
    script = (
        "import sys, qsym as q; q.kendall('M/D/1').mean_wait().compile()([1, 2 - 1e-12], 2);"
        "sys.exit('numba' in sys.modules or 'scipy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


def test_many_arguments_go_to_a_kernel_at_once():
    times = q.symbols(" ".join(f"S{k}" for k in range(20)))
    stations = [q.Station(k, time, visits=1 + k % 3) for k, time in enumerate(times)]
    throughput = q.Network([*stations, q.Station("sum", times[0] + 1)], population=c).throughput()
    f, values = throughput.compile(c, *times), [0.1 * (k + 1) for k in range(20)]
    exact = throughput.subs(dict(zip([c, *times], [7, *values], strict=True))).evalf(20)
    assert f(7, *values) == pytest.approx(float(exact), rel=1e-13)
    assert f([7, 7], *values) == pytest.approx(float(exact), rel=1e-13)
    for bad in ((7.5, *values), (7, -1, *values[1:]), (7, math.nan, *values[1:])):
        with pytest.raises(q.ModelError):
            f(*bad)


def test_the_load_may_stand_for_the_arrival_rate():
    queue = q.kendall("M/M/1")
    assert queue.mean_wait().compile("rho", "mu")(0.9, 2) == pytest.approx(4.5)
    assert queue.mean_number().compile("rho")(0.75) == pytest.approx(3)
    assert float(queue.mean_wait().solve("rho", 1).subs(mu=3)) == 0.75
    with pytest.raises(q.UnstableError):
        queue.mean_number().compile("rho")(1.5)
    with pytest.raises(q.ModelError, match="no symbol 'rho'"):
        queue.mean_wait().compile("rho", "lambda", "mu")


def test_masked_points_are_neither_checked_nor_computed():
    f = WAIT.compile(lam, mu)
    loads = np.ma.array([1, 1.5, 9], mask=[False, True, True])
    rates = np.ma.array([[2], [3], [-1]], mask=[[False], [False], [True]])
    assert f(loads, rates).tolist() == [[0.5, None, None], [1 / 6, None, None], [None] * 3]
    assert f(loads, np.ma.masked).mask.all() and f(np.ma.masked, 2) is np.ma.masked
    with pytest.raises(q.UnstableError, match="index 2"):
        f(np.ma.array([9, 1, 9], mask=[True, False, False]), 2)


def test_mixed_lists_and_long_doubles_keep_their_digits():
    f = q.Formula(1 / (mu - lam)).compile(lam, mu)
    assert f([[2**60, 0.5]], 2**60 + 1)[0, 0] == 1
    assert f([np.float32(0.9), 0.9], 1) == pytest.approx([10, 10], rel=1e-14)
    load = 1 - 4 * np.finfo(np.longdouble).eps
    assert f(load, 1) == pytest.approx(float(1 / (1 - Fraction(str(load)))), rel=1e-14)
