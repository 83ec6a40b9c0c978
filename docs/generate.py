"""Write the pages that come from the code: python docs/generate.py."""

import inspect
import re
from pathlib import Path

import sympy

import qsym as q
from qsym.algebra.special import Special

HERE = Path(__file__).parent
lam, mu, theta, t = q.symbols("lambda mu theta t")
c, n = q.symbols("c n", integer=True)

KENDALL = """
    M/M/1 M/M/c M/M/inf M/M/1/K M/M/c/K M/M/c/c M/M/c/inf/N M/M/c/c/N
    M/G/1 M/D/1 M/E2/1 M/H2/1 M/U/1 M/G/inf M/G/c/c M/D/1/3 M/E2/2/3
    M^X/G/1 M/M^2/1 G/M/1 D/M/1 E2/M/1 E2/E2/1 E3/E3/1 D/E2/1 E2/D/1 U/H2/1 G/G/1 G/G/c
    M/G/1/LCFS M/G/1/RANDOM M/G/1/LCFS-PR M/G/1/PS M/M/1/FB M/M/1/SPT M/M/1/SRPT
"""
MODELS = {name: lambda name=name: q.kendall(name) for name in KENDALL.split()} | {
    "M/M/c with patience": lambda: q.Queue(
        q.Exponential(lam), q.Exponential(mu), c, patience=q.Exponential(theta)
    ),
    "M/G/1 with vacations": lambda: q.Queue(
        q.Exponential(lam), q.General("S"), vacation=q.General("V")
    ),
    "M/G/1 with setups": lambda: q.Queue(q.Exponential(lam), q.General("S"), setup=q.General("V")),
}
MEASURES = {
    "Mean wait": lambda queue: queue.mean_wait(),
    "P(wait)": lambda queue: queue.prob_wait(),
    "Variance of the wait": lambda queue: queue.wait().variance(),
    "P(W > t)": lambda queue: queue.wait().sf(t),
    "P(T > t)": lambda queue: queue.sojourn().sf(t),
    "P(N = n)": lambda queue: queue.number().pmf(n),
    "Mean busy period": lambda queue: queue.busy_period().mean(),
}
RESULTS = """\
# What qsym derives

`docs/generate.py` writes this page by asking each queue, in symbols, for each measure.
The mean number, queue length and sojourn come with the mean wait.

| Entry | Meaning |
|---|---|
| closed | A closed form, perhaps with a sum, a special function or general moments |
| root | In the roots of an equation; it evaluates to any precision and compiles |
| numeric | An integral, an inverse transform or a chain's solution, with a controlled error |
| bound | No exact result; `mean_wait_bound()` has one |
| none | Refused with `NoClosedForm`. Its transform and moments may still be known |

"""
API = """\
# API

These names, the [command line](command-line.md) and the [file formats](file-formats.md) keep
working in every later release. `docs/generate.py` writes this page from the docstrings.
"""


def form_of(queue, measure):
    try:
        expr = MEASURES[measure](queue).expr
    except q.TooLarge:
        return "numeric"
    except q.NoClosedForm as refusal:
        return "bound" if measure == "Mean wait" and "mean_wait_bound" in str(refusal) else "none"
    homes = " ".join(type(node).__module__ for node in expr.atoms(Special))
    if expr.has(sympy.Integral) or re.search(r"inversion|markov\.values|convolution", homes):
        return "numeric"
    return "root" if re.search(r"roots|fixed_point", homes) else "closed"


def row(cells):
    return "| " + " | ".join(cells) + " |\n"


def results_row(model):
    queue = MODELS[model]()
    return row([model, *(form_of(queue, measure) for measure in MEASURES)])


def results_page():
    head = row(["Queue", *MEASURES]) + row(["---"] * (len(MEASURES) + 1))
    return RESULTS + head + "".join(map(results_row, MODELS))


def entry(name, thing):
    """A row with the call and the first paragraph of its docstring."""
    if callable(thing) and not (inspect.isclass(thing) and issubclass(thing, Exception)):
        signature = inspect.signature(thing)
        bare = [
            p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"
        ]
        name += str(inspect.Signature(bare))
    words = " ".join(inspect.getdoc(thing).split("\n\n")[0].split())
    return row([f"`{name}`", words.replace("|", r"\|").replace("``", "`").replace("*", r"\*")])


def members(kind):
    inherited = dir(q.Distribution) if q.Distribution in kind.__mro__[1:] else dir(Exception)
    found = ((name, getattr(kind, name)) for name in dir(kind) if name not in inherited)
    return [
        (name, m) for name, m in found if name[0] != "_" and (callable(m) or hasattr(m, "__get__"))
    ]


def api_page():
    things = {name: getattr(q, name) for name in sorted([*q.__all__, "compile"]) if name != "oo"}
    head = row(["Name", "What it is"]) + row(["---"] * 2)
    page = API + "\n## Names\n\n" + head + "".join(entry(*item) for item in things.items())
    page += row(["`oo`", "Infinity, as for the servers of a delay station."])
    for name, kind in things.items():
        if inspect.isclass(kind) and members(kind):
            page += f"\n## {name}\n\n{head}" + "".join(entry(*item) for item in members(kind))
    return page


if __name__ == "__main__":
    (HERE / "api.md").write_text(api_page(), encoding="utf-8")
    (HERE / "results.md").write_text(results_page(), encoding="utf-8")
