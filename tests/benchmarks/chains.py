"""Exact and numerical stationary laws."""

import subprocess
import sys
from time import perf_counter

import sympy
from sympy.core.cache import clear_cache
from sympy.polys.matrices import DomainMatrix

import qsym as q
from tests.markov.chains import tandem, tangle

RATES = q.symbols("lambda mu1 mu2")
_LARGE = """
import resource, sys, time
from tests.markov.chains import tandem, tangle
float(tandem(20, 1, 2, 3).stationary()[0, 0])
begun = time.perf_counter()
chain = {}
total = sum(map(float, chain.stationary().values()))
assert abs(total - 1) < 1e-12
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(time.perf_counter() - begun, peak / (1e6 if sys.platform == "darwin" else 1e3))
"""


def timed(task):
    clear_cache()
    begun = perf_counter()
    result = task()
    return perf_counter() - begun, result


def law(chain):
    return [formula.expr for formula in chain.stationary().values()]


def rows():
    law(tandem(3, *RATES))
    ours, found = timed(lambda: law(tandem(4, *RATES)))
    generator = sympy.Matrix(tandem(4, *RATES).matrix)
    theirs, basis = timed(lambda: DomainMatrix.from_Matrix(generator.T).nullspace().to_Matrix())
    point = dict(zip(RATES, map(sympy.Integer, (2, 3, 5)), strict=True))
    basis = basis.xreplace(point)
    assert [x.xreplace(point) for x in found] == list(basis / sum(basis))
    figure = f"{ours:.2f} s, {theirs / ours:.0f} times faster than DomainMatrix.nullspace"
    yield "Tandem, 25 states, 3 symbols", figure, "30 times", theirs / ours >= 30

    seconds, found = timed(lambda: law(tandem(6, *RATES)))
    assert sum(x.xreplace(point) for x in found) == 1
    yield "Tandem, 49 states, 3 symbols", f"{seconds:.1f} s", "under 10 s", seconds < 10

    for label, build in (
        ("Tandem, 1,024", lambda: tandem(31, 2, 3, 5)),
        ("Random, 1,000", lambda: tangle(1000, 3)),
    ):
        seconds, found = timed(lambda build=build: law(build()))
        assert sum(found) == 1
        yield f"{label} states, exact rationals", f"{seconds:.1f} s", "under 10 s", seconds < 10

    for label, code in (("Tandem", "tandem(99, 2, 3, 5)"), ("Random", "tangle(10_000, 3)")):
        output = subprocess.check_output([sys.executable, "-c", _LARGE.format(code)], text=True)
        seconds, megabytes = map(float, output.split())
        figure = f"{seconds:.1f} s, {megabytes:.0f} MB"
        yield f"{label}, 10,000 states, every float", figure, "under 1 GB", megabytes < 1000
