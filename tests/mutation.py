"""python -m tests.mutation [WORD ...]: how often `verify()` passes a result that a bug made wrong.

For each result of the catalogue (or those with one of the words in their labels), the functions of
qsym that return an expression during its derivation are listed. One at a time, each in a forked
process, a sample of them is made to return 9/8 of the right expression. If that changes the
result's value by more than 1%, `verify()` should not pass the result.
"""

import argparse
import gc
import importlib
import math
import multiprocessing
import pkgutil
import random
import signal
import sys
from collections import Counter, defaultdict
from types import FunctionType

import sympy

import qsym
from qsym.algebra.conditions import relations
from qsym.algebra.region import points
from qsym.formula import conditions_of
from tests.catalogue import ALL
from tests.record import path_of

SECONDS = 30


def isolated(work, *arguments):
    """The outcome of the work in a forked process, or None if it fails or runs out of time."""
    reader, writer = multiprocessing.Pipe(duplex=False)

    def report():
        signal.setitimer(signal.ITIMER_PROF, SECONDS)
        try:
            writer.send(work(*arguments))
        except Exception:
            writer.send(None)

    child = multiprocessing.get_context("fork").Process(target=report)
    child.start()
    child.join()
    return reader.recv() if reader.poll() else None


def is_scalable(result):
    return isinstance(result, sympy.Expr) and not result.is_Symbol


def place_of(code):
    return code.co_filename, code.co_firstlineno, code.co_qualname


def baseline(label):
    """A point, the right value there, and the functions that return an expression."""
    places = set()

    def observe(frame, event, result):
        own = frame.f_globals.get("__name__", "").startswith("qsym.")
        named = not any(mark in frame.f_code.co_qualname for mark in ("<", "__"))
        if event == "return" and own and named and is_scalable(result):
            places.add(place_of(frame.f_code))

    sys.setprofile(observe)
    formula = ALL[label]()
    sys.setprofile(None)
    point = next(points(formula._symbols, relations(conditions_of(formula))))
    point = {x.name: value for x, value in point.items()}
    return point, float(formula.subs(point)), sorted(places)


def install_fault(place):
    """Swap the function's code, which reaches it under every name and decorator."""
    functions = (x for x in gc.get_objects() if isinstance(x, FunctionType))
    function = next(x for x in functions if place_of(x.__code__) == place)
    original = FunctionType(function.__code__, function.__globals__, None, function.__defaults__)
    original.__kwdefaults__ = function.__kwdefaults__

    def faulty(*arguments, _original=None, _scalable=None, **keywords):
        result = _original(*arguments, **keywords)
        return result * 9 / 8 if _scalable(result) else result

    function.__code__ = faulty.__code__
    function.__kwdefaults__ = {"_original": original, "_scalable": is_scalable}


def outcome(label, place, point, right):
    install_fault(place)
    formula = ALL[label]()
    if math.isclose(float(formula.subs(point)), right, rel_tol=0.01):
        return None
    return "passed" if formula.verify() else "caught"


def tally_of(label, sample):
    tally = Counter()
    point, right, places = isolated(baseline, label) or ({}, 0, [])
    for place in random.Random(label).sample(places, min(sample, len(places))):
        tally[found := isolated(outcome, label, place, point, right)] += 1
        if found == "passed":
            print(f"passed: {label}, with a fault in {place[2]}", flush=True)
    return tally


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.mutation", description=__doc__)
    parser.add_argument("words", nargs="*", default=[""])
    parser.add_argument("--sample", type=int, default=5, help="functions for each result")
    options = parser.parse_args()
    for module in pkgutil.walk_packages(qsym.__path__, "qsym."):
        if not module.name.startswith(("qsym.plots", "qsym.__main__")):
            importlib.import_module(module.name)
    labels = [label for label in ALL if any(word in label for word in options.words)]
    tallies = defaultdict(Counter)
    for label in labels:
        compared = path_of(label).read_text("utf-8").splitlines()[0].split(", ")[1]
        tallies[compared] += tally_of(label, options.sample)
    for compared, tally in tallies.items():
        wrong = tally["passed"] + tally["caught"]
        print(f"{compared}: {tally['passed']} of {wrong} wrong results passed")


if __name__ == "__main__":
    main()
