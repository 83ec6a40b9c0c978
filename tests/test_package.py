import subprocess
import sys

import qsym as q


def test_every_export_is_there_and_documented():
    assert [name for name in [*q.__all__, "compile"] if not getattr(q, name).__doc__] == []


def test_importing_loads_nothing_heavy_and_changes_nothing_global():
    program = """
import sys, warnings, flint, mpmath, sympy
def state():
    return mpmath.mp.prec, flint.ctx.prec, sys.getrecursionlimit(), str(sympy.Symbol("rho") / 2)
before = state()
from qsym import *
assert state() == before
assert not {"numba", "scipy", "matplotlib"} & set(sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0
