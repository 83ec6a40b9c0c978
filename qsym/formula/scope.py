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
        key = key_of(name)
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


def key_of(name: Any) -> Any:
    """What a definition is filed under: a symbol, a whole function, or one value of a function."""
    if isinstance(name, AppliedUndef):
        variables = {arg for arg in name.args if arg.is_Symbol}
        return name.func if len(variables) == len(name.args) else name
    return name if getattr(name, "is_Symbol", False) else None


def _keys(expr: Any) -> set[Any]:
    calls = expr.atoms(AppliedUndef)
    return expr.free_symbols | calls | {call.func for call in calls}


def names_used(expr: Any) -> set[Any]:
    """The symbols and the calls of named functions in an expression."""
    return set(expr.free_symbols | expr.atoms(AppliedUndef))


def values_given(step: Step) -> dict[Any, Any]:
    """The values that a step of `subs` gives to the symbols of the general formula."""
    return next((given for x in step.obligations if (given := x.values_given())), {})


class Sources:
    """Which of some steps, by their places, say what each name stands for."""

    def __init__(self, steps: Iterable[Step]) -> None:
        self.steps: list[Step] = []
        self._places: dict[Any, list[int]] = {}
        for step in steps:
            self.add(step)

    def add(self, step: Step) -> None:
        """A step for one case adds to the earlier cases; any other replaces the definition."""
        for name, meaning in step.pairs():
            key = key_of(name)
            if key is not None and key not in _keys(meaning):
                cases = [i for i in self._places.get(key, []) if i < len(self.steps)]
                cases = [i for i in cases if self.steps[i].when not in (sympy.true, step.when)]
                self._places[key] = [*cases * (step.when is not sympy.true), len(self.steps)]
        self.steps.append(step)

    def of(self, name: Any) -> list[int]:
        return self._places.get(name) or self._places.get(name.func, [])

    def defining(self, expr: Any) -> set[int]:
        return {place for name in names_used(expr) for place in self.of(name)}

    def meaning(self, name: Any) -> Any:
        """What the name equals in every case, or None."""
        steps = (self.steps[place] for place in self.of(name))
        pairs = (x.pairs() for x in steps if x.relation == "=" and x.when is sympy.true)
        return dict(next(pairs, [])).get(name)

    def target(self, step: Step) -> int | None:
        """The step that a further one works on: the one it solves, or its name's last form."""
        if values_given(step):
            return len(self.steps) - 1 if self.steps else None
        solved = [(getattr(x, "left", None), getattr(x, "right", None)) for x in step.obligations]
        earlier = list(enumerate(self.steps))[::-1]
        found = [place for place, x in earlier if (x.lhs, x.rhs) in solved]
        found += [place for place, x in earlier if (x.lhs, x.when) == (step.lhs, step.when)]
        return next(iter(found), None)

    def substituted(self, step: Step, target: Step) -> list[int]:
        """The steps that define the names which were resolved on the way from target to step."""
        seen, places = names_used(step.lhs) | names_used(step.rhs), set()
        todo = names_used(target.rhs) | (names_used(target.lhs) - {target.lhs})
        while todo := todo - seen:
            seen.add(name := todo.pop())
            for place in (i for i in self.of(name) if self.steps[i] is not target):
                places.add(place)
                for left, right in self.steps[place].pairs():
                    todo |= names_used(right) if key_of(left) in (name, name.func) else set()
        return sorted(places)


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
            if name not in (*needed, *inside) and _keys(expr) & {name, key_of(name)}:
                needed[name] = replace(step, rhs=explained(step.rhs, (*inside, name)))
        return expr

    return explained(steps[-1].rhs, ()), tuple(needed.values())
