"""The names that steps define, and what an expression means once they are resolved."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import sympy
from sympy.core.function import AppliedUndef

from qsym.algebra.expressions import LOOPS
from qsym.algebra.letters import without_capture
from qsym.algebra.unknowns import carry_out

if TYPE_CHECKING:
    from qsym.formula.steps import Step


class Scope:
    """What the names stand for after some steps, and the region in which those steps hold.

    A step defines its left side if that is a name (ρ, or p(n) for a symbol n) that its right side
    does not use. A later definition replaces an earlier one, and any that would make it circular.
    """

    def __init__(self, region: Iterable[sympy.Basic] = (), steps: Iterable[Step] = ()) -> None:
        self.region = tuple(region)
        self._meanings: dict[Any, tuple[Any, Any]] = {}
        self.steps: tuple[Step, ...] = ()
        for step in steps:
            later = self.after(step)
            self._meanings, self.steps = later._meanings, later.steps

    def after(self, step: Step, within: bool = False) -> Scope:
        """The scope after a step. A step for one case defines its name only `within` that case."""
        scope = Scope((*self.region, self.resolve(step.when)) if within else self.region)
        scope._meanings, scope.steps = dict(self._meanings), (*self.steps, step)
        if within or step.when is sympy.true:
            for name, meaning in step.pairs():
                if step.relation == "=" or step.role != "premise":
                    scope._define(name, meaning)
        return scope

    def _define(self, name: Any, meaning: Any) -> None:
        key = _key(name)
        if key is None or key in _keys(meaning):
            return
        used = _keys(meaning)
        for other in used & self._meanings.keys():
            if self._depends(other, key):
                del self._meanings[other]
        self._meanings[key] = (name, meaning)

    def _depends(self, start: Any, key: Any) -> bool:
        seen, todo = set(), [start]
        while todo:
            current = todo.pop()
            if current not in seen and current in self._meanings:
                seen.add(current)
                used = _keys(self._meanings[current][1])
                if key in used:
                    return True
                todo += used
        return False

    def resolve(self, expr: Any, keep: Iterable[Any] = ()) -> Any:
        """The expression in the model's own parameters, except for the names to `keep`."""
        done: dict[Any, Any] = {name: name for name in keep}

        def visit(node: Any) -> Any:
            if node not in done:
                args = tuple(map(visit, node.args)) if node.args else ()
                if isinstance(node, sympy.Derivative | sympy.Subs) and args != node.args:
                    new = carry_out(node.func(*args))
                else:
                    new = node if args == node.args else node.func(*args)
                done[node] = meaning_of(new)
            return done[node]

        def meaning_of(node: Any) -> Any:
            if node in self._meanings:
                return visit(self._meanings[node][1])
            if isinstance(node, AppliedUndef) and node.func in self._meanings:
                name, meaning = self._meanings[node.func]
                return _called(name.args, visit(meaning), node.args)
            return node

        return visit(expr)


def _called(parameters: Sequence[Any], body: Any, arguments: Sequence[Any]) -> Any:
    pairs = dict(zip(parameters, arguments, strict=True))
    body = without_capture(body, pairs)
    if body.has(sympy.Derivative, sympy.Subs, *LOOPS):
        return body.subs(pairs, simultaneous=True)
    return body.xreplace(pairs)


def _key(name: Any) -> Any:
    """What a definition is filed under: a symbol, a whole function, or one value of a function."""
    if isinstance(name, AppliedUndef):
        variables = {arg for arg in name.args if arg.is_Symbol}
        return name.func if len(variables) == len(name.args) else name
    return name if getattr(name, "is_Symbol", False) else None


def _keys(expr: Any) -> set[Any]:
    calls = expr.atoms(AppliedUndef)
    return expr.free_symbols | calls | {call.func for call in calls}


def abbreviated(steps: Sequence[Step]) -> tuple[Any, tuple[Step, ...]]:
    """The last step's right side in terms of abbreviations, and the steps that explain those.

    Each comes after the ones that it uses.
    """
    defined = {step.lhs: step for step in steps[:-1] if step.abbreviation}
    scope = Scope((), steps[:-1])
    needed: dict[Any, Step] = {}

    def explained(expr: Any, inside: tuple[Any, ...]) -> Any:
        expr = scope.resolve(expr, keep=defined.keys() - set(inside))
        for name, step in defined.items():
            if name not in (*needed, *inside) and _keys(expr) & {name, _key(name)}:
                needed[name] = replace(step, rhs=explained(step.rhs, (*inside, name)))
        return expr

    return explained(steps[-1].rhs, ()), tuple(needed.values())
