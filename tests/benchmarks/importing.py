"""What it costs to import qsym, beside SymPy."""

import compileall
import importlib.util
import subprocess
import sys
import time


def seconds(program):
    start = time.perf_counter()
    subprocess.run([sys.executable, "-c", program], check=True)
    return time.perf_counter() - start


def rows():
    (folder,) = importlib.util.find_spec("qsym").submodule_search_locations
    compileall.compile_dir(folder, quiet=1)  # as pip has done for SymPy
    programs = ("import sympy", "import qsym", "from qsym import *")
    runs = [[seconds(program) for program in programs] for _ in range(7)]
    base, lazy, whole = map(min, zip(*runs, strict=True))
    yield "`import qsym`", f"{lazy / base:.2f} × `import sympy`", "1.5 ×", lazy <= 1.5 * base
    yield "`from qsym import *`, which loads every layer", f"{whole / base:.2f} ×", "", True
