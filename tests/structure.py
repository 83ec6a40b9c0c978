"""python -m tests.structure: where the source breaks the rules of docs/architecture.md."""

import ast
from collections import defaultdict
from functools import cache
from pathlib import Path

import grimp
from importlinter import Contract, ContractCheck, output

PACKAGE = Path(__file__).parent.parent / "qsym"
_STANDARD = {"_replace", "_asdict", "_fields"}
"""The documented attributes of a named tuple."""


@cache
def modules():
    """The syntax tree of each file, by its path within the package."""
    files = sorted(PACKAGE.rglob("*.py"))
    return {path.relative_to(PACKAGE): ast.parse(path.read_text("utf-8")) for path in files}


def _is_private(name):
    return name.startswith("_") and not name.endswith("_") and name not in _STANDARD


def _declared(tree):
    """The names that its classes define, in their bodies or on `self`."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store) and _is_own(node):
            yield node.attr
        for member in node.body if isinstance(node, ast.ClassDef) else ():
            targets = getattr(member, "targets", [getattr(member, "target", member)])
            yield from (getattr(x, "id", getattr(x, "name", "")) for x in targets)


def _is_own(attribute):
    return ast.unparse(attribute.value) in ("self", "cls", "super()")


def private_names_across_layers():
    """A layer may use the private attributes that it declares, and those of `self`."""
    declared = defaultdict(set)
    for path, tree in modules().items():
        declared[path.parts[0]].update(_declared(tree))
    ours = set().union(*declared.values())
    for path, tree in modules().items():
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom):
                names = [x.name for x in node.names]
            elif isinstance(node, ast.Attribute) and not _is_own(node):
                names = {node.attr} & ours - declared[path.parts[0]]
            elif isinstance(node, ast.Call) and ast.unparse(node.func) in ("getattr", "hasattr"):
                names = {getattr(node.args[1], "value", "")} & ours - declared[path.parts[0]]
            else:
                continue
            yield from (f"{path}:{node.lineno}: {name}" for name in names if _is_private(name))


def repeated_class_names():
    """The reference solutions repeat the public names on purpose, and are left out."""
    places = defaultdict(list)
    for path, tree in modules().items():
        for node in ast.walk(tree) if path.parts[0] != "reference" else ():
            if isinstance(node, ast.ClassDef):
                places[node.name.lstrip("_")].append(str(path))
    return [f"{name}: {', '.join(paths)}" for name, paths in places.items() if len(paths) > 1]


def import_cycles(graph=None):
    """Groups of modules that import each other, also inside functions, but not only for typing."""
    graph = graph or grimp.build_graph("qsym", exclude_type_checking_imports=True, cache_dir=None)
    groups = {
        frozenset(graph.find_upstream_modules(x) & graph.find_downstream_modules(x) | {x})
        for x in graph.modules
    }
    return sorted(" ".join(sorted(group)) for group in groups if len(group) > 1)


class NoCycles(Contract):
    """The import contract's rule against cycles of modules."""

    def check(self, graph, verbose):
        cycles = import_cycles(graph)
        return ContractCheck(kept=not cycles, metadata={"cycles": cycles})

    def render_broken_contract(self, check):
        for cycle in check.metadata["cycles"]:
            output.print_error(cycle)


if __name__ == "__main__":
    for check in (import_cycles, repeated_class_names, private_names_across_layers):
        print(f"## {check.__name__}", *check(), sep="\n")
