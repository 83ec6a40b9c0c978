"""What a user's program can reach: the exports, what they return, and the command line's flags.

At a release, `python -m tests.surface` adds what is new to tests/data/released/calls.json.
"""

import inspect
import json
import re
from pathlib import Path

import qsym as q
from qsym.cli import _parser

RECORD = Path(__file__).parent / "data" / "released" / "calls.json"


def objects():
    """One of each kind of thing, since some attributes exist on instances alone."""
    queue = q.Queue(q.Erlang(2, 2), q.Erlang(2, 4))
    wait = q.kendall("M/M/1").mean_wait()
    chain = q.DTMC([[0.5, 0.5], [0.25, 0.75]])
    network = q.Network([q.Station("cpu", 1), q.Station("disk", 2)], population=2)
    classes = q.PriorityQueue([(1, q.Exponential(4)), (1, q.Exponential(5))])
    simulation = queue.simulate(customers=100_000)
    return {
        "formula": wait,
        "formula.compile()": wait.compile(),
        "formula.steps": wait.steps,
        "formula.steps[0]": wait.steps[0],
        "formula.verify()": wait.verify(),
        "queue.wait()": queue.wait(),
        "queue.summary()": q.kendall("M/M/1").summary(),
        "queue.simulate()": simulation,
        "queue.simulate().mean_wait()": simulation.mean_wait(),
        "queue.fluid()": queue.fluid(),
        "queue.diffusion()": queue.diffusion(),
        "queue.factorization()": queue.factorization(),
        "chain": chain,
        "chain.stationary()": chain.stationary(),
        "network": network,
        "network.stations[0]": network.stations[0],
        "network.throughput_bounds()": network.throughput_bounds(),
        "priorities": classes,
        "priorities.optimal_order()": classes.optimal_order([1, 2]),
    }


def arguments(thing):
    """Each as it is declared, without its annotation; None for what is not called."""
    if not callable(thing) or inspect.isclass(thing) and issubclass(thing, Exception):
        return None
    parameters = inspect.signature(thing).parameters.values()
    marks = {"POSITIONAL_ONLY": "/", "KEYWORD_ONLY": "*, "}
    return [marks.get(p.kind.name, "") + str(p.replace(annotation=p.empty)) for p in parameters]


def members(thing):
    """Without those that the standard library's base classes bring."""
    kind = thing if inspect.isclass(thing) else type(thing)
    foreign = [base for base in kind.__mro__ if not base.__module__.startswith("qsym")]
    if q.Distribution in kind.__mro__[1:] and kind is thing:
        foreign.append(q.Distribution)
    inherited = {name for base in foreign for name in dir(base)}
    return [name for name in dir(thing) if name[0] != "_" and name not in inherited]


def surface():
    exports = {name: getattr(q, name) for name in [*q.__all__, "compile"] if name != "oo"}
    found = {name: arguments(thing) for name, thing in exports.items()} | {"oo": None}
    owners = {name: thing for name, thing in exports.items() if inspect.isclass(thing)} | objects()
    for owner, thing in owners.items():
        for name in members(thing):
            member = inspect.getattr_static(thing, name)
            is_method = inspect.isroutine(member) and inspect.isroutine(getattr(thing, name))
            found[f"{owner}.{name}"] = arguments(getattr(thing, name)) if is_method else None
    for command, parser in _parser()._subparsers._group_actions[0].choices.items():
        flags = re.findall(r"\[(--[\w-]+)", parser.format_usage())
        found |= dict.fromkeys(f"qsym {command} {flag}" for flag in flags)
    return found


if __name__ == "__main__":
    calls = (json.loads(RECORD.read_text()) if RECORD.exists() else {}) | surface()
    lines = (f"{json.dumps(name)}: {json.dumps(calls[name])}" for name in sorted(calls))
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
