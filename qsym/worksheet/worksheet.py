"""The steps of a user's derivation: stating them, solving them, and running a cell again.

The methods of `Derivation` document each of the operations here.
"""

import sys
from collections.abc import Iterable, Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import sympy
from sympy.logic.boolalg import Boolean

from qsym.algebra.conditions import Condition, Conditions, merge, parameters, relations, require
from qsym.algebra.region import decide, sign
from qsym.algebra.text import text
from qsym.errors import ModelError, NoClosedForm
from qsym.formula import Formula, Obligation, Parts, Step, formula_from, name_of, title_of
from qsym.formula.kinds import KINDS
from qsym.formula.namesakes import in_a_sentence, is_name, primed_while, spelling
from qsym.formula.render.page import literal
from qsym.worksheet.forms import shortest
from qsym.worksheet.notation import Names
from qsym.worksheet.obligations import Implied, Restated, SolvesAll, chose_by_sign, given
from qsym.worksheet.system import System, abbreviations_in
from qsym.worksheet.unknowns import listed

_ASSUMED, _FOLLOWS, _CONDITION = "By assumption.", "By the equations above.", "A condition."


@dataclass(frozen=True)
class Entry:
    step: Step
    needs: Conditions = ()
    """The conditions that came with the step, and that go if it goes."""
    run: tuple[int, int] | None = None
    """When the user last stated it. None for a step that qsym wrote."""


class Worksheet:
    def __init__(self, conditions: Conditions) -> None:
        self.entries: list[Entry] = []
        self.stated, self.notation = conditions, Names()
        self.cursor = -1
        """The step that was stated last, which is an earlier one when a cell is run again."""
        self.sources: dict[str, sympy.Expr] = {}
        """For the name of a moment or an inverse, the transform that it was found from."""
        self.runs = 0
        """It grows whenever something is computed, displayed or stated again."""
        self.notation.own(sympy.Tuple(*(c.relation for c in conditions)))

    def copied(self, length: int) -> "Worksheet":
        twin, names = copy(self), self.notation
        twin.entries, twin.cursor = self.entries[:length], length - 1
        twin.notation = Names(names.unknowns, dict(names.symbols), dict(names.aliases))
        twin.sources = dict(self.sources)
        return twin

    steps = property(lambda self: tuple(entry.step for entry in self.entries))
    conditions = property(lambda self: merge(self.stated, *(x.needs for x in self.entries)))
    region = property(lambda self: relations(self.conditions))
    unknowns = property(lambda self: self.notation.unknowns)
    meanings = property(lambda self: abbreviations_in(self.steps))

    def shortest(self, expr: sympy.Expr) -> sympy.Expr:
        return shortest(expr, self.meanings, self.unknowns, self.region)

    def declare(self, names: Any) -> Any:
        found = self.notation.names(names)
        for name in found:
            if name in self.meanings:
                raise ModelError(f"{text(name)} is an abbreviation, so it cannot be an unknown.")
            self.notation.declare(name)
        moved = [c for c in self.stated if self.unknowns.within(c.relation)]
        self.stated = tuple(c for c in self.stated if c not in moved)
        self.assume(relations(moved))
        return one_or_all([x.func if x.args else x for x in found])

    def assume(self, conditions: Iterable[Any]) -> None:
        for condition in conditions:
            if condition is False or condition is sympy.false:
                raise ModelError("One of the conditions is never true.")
            if isinstance(condition, Condition):
                self.stated = merge(self.stated, [condition])
            elif condition is not True and condition is not sympy.true:
                for link in self.notation.relations(condition):
                    self._assume(*link)

    def _assume(self, left: sympy.Expr, relation: str, right: sympy.Expr) -> None:
        if self.unknowns.within(left - right):
            step = Step(left, right, _CONDITION, "premise", relation)
            guesses = [i for i, x in enumerate(self.steps) if chose_by_sign(x)]
            if guesses and step not in self.steps:
                self._drop_computed(guesses[0])
            self.state(step)
            return
        left, right = (x.xreplace(self.meanings) for x in (left, right))
        for new in require(left, "==" if relation == "=" else relation, right):
            if decide(new.relation, self.region) is False:
                raise ModelError(f"{text(new.relation)} contradicts the other conditions.")
            self.stated = merge(self.stated, [new])

    def define(self, label: Any, meaning: Any, reason: str | None) -> Any:
        notation, unknowns = self.notation, self.unknowns
        if meaning is None and isinstance(label, str) and "=" in label:
            label, _, meaning = label.rpartition("=")
        name, *others = notation.names(label)
        value = notation.expression(meaning)
        is_new = name not in unknowns.names and name not in self.meanings
        if others or spelling(name) in map(spelling, value.free_symbols) or value.has(name):
            raise ModelError("define takes one name, and a meaning in which it does not occur.")
        if is_new and spelling(name) in notation.symbols:
            raise ModelError(
                f"{text(name)} is in use as a parameter. Define it before anything mentions it, "
                "and state conditions on it with assume."
            )
        is_short = name.is_Symbol and name not in unknowns.names
        is_short = is_short and not unknowns.within(value) and not unknowns.varying(value)
        is_positive = is_short and sign(value.xreplace(self.meanings), self.region) == 1
        if name in self.meanings and name.is_positive and not is_positive:
            raise ModelError(
                f"{text(name)} has been used as a positive number, which {text(value)} need not "
                "be. Give this another name, or start a new Derivation."
            )
        if not is_short:
            notation.declare(name)
        elif is_new:
            name = notation.own(sympy.Symbol(name.name, real=True, positive=is_positive or None))
        reason = sentence(reason, "A definition.")
        self.state(Step(name, notation.own(value), reason, "definition", abbreviation=is_short))
        return name.func if name.args else name

    def equation(
        self, role: str, lhs: Any, rhs: Any, reason: Any, when: Any = None, relation: str = "="
    ) -> Step:
        """A premise, or a computed step of the user's own."""
        is_whole = isinstance(lhs, bool | Boolean) and not isinstance(lhs, sympy.Symbol)
        if is_whole or isinstance(lhs, str) and self.notation.statement(lhs).signs:
            if rhs is not None and (reason is not None or not isinstance(rhs, str)):
                raise ModelError("Give either the two sides of an equation, or the whole of it.")
            rhs, reason = None, reason or rhs
        for step in self.notation.equation(lhs, rhs, relation, when):
            left, right = step.lhs, step.rhs
            is_given = left.is_Symbol and left not in self.unknowns.names and step.relation == "="
            if is_given and (left not in self.meanings or self.unknowns.within(right)):
                step = replace(step, lhs=right, rhs=left)  # On the left it would be redefined.
            if role == "computed":
                check = (Implied(self.unknowns),)
                step = replace(step, role="computed", obligations=check)
            elif not self.unknowns.within(sympy.Tuple(step.lhs, step.rhs)):
                raise ModelError(
                    f"{text(step.lhs)} {step.relation} {text(step.rhs)} has no unknown. Declare "
                    "one with unknowns, or state a condition on the parameters with assume."
                )
            usual = _FOLLOWS if role == "computed" else _ASSUMED
            self.state(replace(step, reason=sentence(reason, usual)))
        return self.steps[self.cursor]

    def recall(self, earlier: Formula, reason: str | None, called: Any) -> sympy.Expr:
        if not isinstance(earlier, Formula):
            raise ModelError(f"recall takes a Formula, such as queue.mean_wait(), not {earlier!r}.")
        if called is None and not is_name(name_of(earlier)):
            raise ModelError('This result has no name. Give it one with called="...".')
        reason = sentence(reason, f"Derived before: {title_of(earlier) or 'an earlier result'}.")
        name = self.notation.names(name_of(earlier) if called is None else called)[0]
        if called is None:
            again = {
                spelling(x.lhs)
                for x in self.steps
                if x.role == "earlier result" and x.reason == reason
            }
            taken = self.notation.symbols.keys() - again
            name = primed_while(name, lambda x: spelling(x) in taken)
        name = self.notation.named(name)
        self.state(Step(name, self.notation.expression(earlier), reason, "earlier result"))
        return name.func if name.args else name

    def state(self, step: Step, needs: Conditions = (), by_user: bool = True) -> None:
        """Add a step, unless it is there already. A changed one replaces its earlier version, and
        the steps that were computed after that are dropped.
        """
        source, inherited = self.notation.take_cited()
        step = step if source is None else replace(step, source=source)
        place = next((i for i, x in enumerate(self.steps) if _content(x) == _content(step)), None)
        self.runs += not by_user or place is not None and place <= self.cursor
        entry = Entry(step, merge(needs, inherited), self._run if by_user else None)
        if place is not None:
            old = self.entries[place]
            self.entries[place] = entry if by_user else replace(old, needs=merge(old.needs, needs))
        elif by_user and (place := self._earlier_version(step)) is not None:
            self._drop_computed(place + 1)
            self.entries[place] = entry
        else:
            if by_user and step.role == "premise" and step.relation == "=":
                self._drop_transforms(step)
            place = len(self.entries)
            self.entries.append(entry)
        self.cursor = place

    def _drop_computed(self, start: int) -> None:
        later = (x for x in self.entries[start:] if x.run or x.step.role == "definition")
        self.entries[start:] = [x for x in later if x.step.role != "computed"]

    def _drop_transforms(self, premise: Step) -> None:
        """Drop what was computed from a transform that a new equation has a part in."""
        whole = sympy.Tuple(premise.lhs, premise.rhs)
        for t in self.unknowns.transforms:
            calls = (x for x in self.unknowns.calls(whole) if x.func == t.original.func)
            if t.old in whole.free_symbols and any(x.args[t.place].has(t.old) for x in calls):
                places = (i for i, x in enumerate(self.steps) if x.lhs == t.image)
                self._drop_computed(next(places, len(self.entries)))

    def compute(self, lhs: Any, rhs: Any, reason: str, check: Obligation, **details: Any) -> None:
        needs = details.pop("needs", ())
        self.state(
            Step(lhs, rhs, reason, "computed", obligations=(check,), **details), needs, False
        )

    @property
    def _run(self) -> tuple[int, int]:
        """`runs`, and in a notebook the number of the cell's execution."""
        shell = getattr(sys.modules.get("IPython"), "get_ipython", lambda: None)()
        return self.runs, getattr(shell, "execution_count", 0)

    def _earlier_version(self, step: Step) -> int | None:
        """The place of a step from an earlier run of which this is a changed version.

        A definition is known by its name. Any other step is known by its reason, together with its
        left side, or else with its unknowns and its place in the sequence of calls.
        """
        is_explained = step.reason not in (_ASSUMED, _FOLLOWS, _CONDITION)
        for place, entry in enumerate(self.entries):
            old = entry.step
            if entry.run is None or (old.role, old.relation) != (step.role, step.relation):
                continue
            if step.role in ("definition", "earlier result"):
                if old.lhs == step.lhs:
                    return place
                continue
            is_over = entry.run != self._run if is_explained else entry.run[0] != self.runs
            is_next = place == self.cursor + 1 or is_explained and self._is_used(place)
            before, now = (self.unknowns.within(sympy.Tuple(x.lhs, x.rhs)) for x in (old, step))
            same = (old.lhs, old.when) == (step.lhs, step.when) or is_next and before == now
            if is_over and same and old.reason == step.reason:
                return place
        return None

    def _is_used(self, place: int) -> bool:
        return any(step.role == "computed" for step in self.steps[place:])

    def system(self, asked: Sequence[sympy.Expr] = (), keep: Sequence[sympy.Expr] = ()) -> System:
        """The user's own steps are left out, since they have not been checked."""
        return System(given(self.steps, claims=False), self.unknowns, self.region, asked, keep)

    def solve(self, targets: Iterable[Any], reason: str | None = None, keep: Any = ()) -> Any:
        asked, kept = self.notation.expressions(targets), self.notation.expressions([keep])
        if not asked:
            raise ModelError("Say what to solve for, as in solve(W).")
        for x in asked:
            if not self.unknowns.within(x):
                raise ModelError(f"{text(x)} is not an unknown. Declare it with unknowns.")
        system = self.system(asked, kept)
        found, values = system.solution, [self.value(x, system) for x in asked]
        needs = merge(*map(system.demands, asked), *map(system.provisos, asked))
        if needs:
            region = (*self.region, *relations(needs))
            values = [shortest(found(x), self.meanings, self.unknowns, region) for x in asked]
        shown = {step.lhs for step in self.steps if step.role != "definition"}
        for y, (derivative, right) in system.differential.items():
            if not shown & {y, derivative} and sympy.Tuple(*asked).has(y.func):
                why = "Eliminate the other unknowns."
                self.compute(derivative, self.shortest(right), why, Restated(self.unknowns))
        notes = (
            f" Only one root for {in_a_sentence(x)} is {why}."
            for x, r, why in system.roots
            if len(r) == 1
        )
        usual = "Solve the equations." + "".join(notes)
        for x, value in zip(asked, values, strict=True):
            if x in system.differential:
                by = "along its characteristics" if len(x.args) > 1 else "by an integrating factor"
                by = "by a power series" if value.has(sympy.hyper) else by
                usual = f"Solve the differential equation {by}."
            check = SolvesAll(self.unknowns, found)
            self.compute(x, value, sentence(reason, usual), check, needs=needs)
            usual = "From the same equations."
        return one_or_all(values)

    def value(self, x: sympy.Expr, system: System) -> sympy.Expr:
        """The solution for x. That for a function may still hold constants such as p(0)."""
        unknowns, found = self.unknowns, system.solution
        value = self.shortest(found(x))
        free = {y for y in unknowns.within(value) if unknowns.varying(y) >= unknowns.varying(x)}
        if not (free := free - system.keep):
            return value
        for part, roots, _ in (entry for entry in system.roots if len(entry[1]) > 1):
            raise ModelError(
                f"{text(part)} has several admissible roots: {listed(map(self.shortest, roots))}. "
                f'Choose one with a condition, as in assume("{text(part)} < 1").'
            )
        if (
            len(found.unsolved) >= len(stuck := unknowns.within(sympy.Tuple(*found.unsolved)))
            and stuck & free
        ):
            raise NoClosedForm(
                f"qsym cannot solve {text(self.shortest(found.unsolved[0]))} = 0. It solves linear "
                "equations, and polynomials in one unknown whose factors have degree 1 or 2."
            )
        advice = "Add a premise."
        if any(map(unknowns.index, free)):
            advice = "For a sequence, use generating_function and then invert."
        elif unknowns.varying(x) and any(y.has(sympy.Derivative) for y in found.values):
            raise NoClosedForm(
                f"qsym cannot solve the differential equations for {text(x)}. Give the initial "
                "condition of a partial one; for a system, use laplace_transform and invert."
            )
        elif unknowns.transforms:
            advice = _FIX_CONSTANTS
        raise _too_few(x, free, advice)

    def settled(self, x: sympy.Expr, reason: str | None = None) -> sympy.Expr:
        """Solve for something that must be free of all constants. It is in the parameters."""
        if free := self.unknowns.within(self.value(x, self.system([x]))):
            raise _too_few(x, free, _FIX_CONSTANTS)
        return self.solve([x], reason).xreplace(self.meanings)

    def result(self, title: str) -> Formula:
        computed = [i for i, step in enumerate(self.steps) if step.role == "computed"]
        if computed and self.cursor not in computed and self.cursor < computed[-1]:
            self.cursor = computed[-1]  # A premise was only stated again.
        unknowns, last = self.unknowns, self.steps[self.cursor] if self.entries else None
        if last is None or last.role == "premise" and last.lhs not in unknowns.names:
            raise ModelError("There is no result yet. State the premises, then use solve.")
        demands: Conditions = ()
        if unknowns.within(last.rhs):
            self.settled(last.lhs)
        elif any(entry.run for entry in self.entries[self.cursor :]):
            demands = self.system().demands(last.rhs)  # It raises if the premises contradict.
        self.runs += 1
        entries = self.entries[: self.cursor + 1]
        steps = tuple(entry.step for entry in entries)
        last, meanings = steps[-1], abbreviations_in(steps)
        if last.relation not in KINDS:
            raise ModelError("A result is an equation, or a bound with ≤ or ≥.")
        value = last.rhs.xreplace(meanings)
        symbols = sympy.Tuple(
            *(side for step in steps for side in (step.lhs, step.rhs))
        ).free_symbols
        conditions = merge(
            self.stated,
            *(entry.needs for entry in entries),
            demands,
            (Condition(c) for c in sympy.And.make_args(last.when) if c is not sympy.true),
            parameters(*(symbols - {*unknowns.names, *unknowns.variables, *meanings})),
        )
        aliases = {x: self.notation.alias(x) for x in unknowns.varying(value)}
        kind = KINDS[last.relation]
        parts = Parts(value, last.lhs, title, conditions, kind, steps, aliases=aliases, budget=0)
        return formula_from(parts)


_FIX_CONSTANTS = (
    "Use normalize or cancel_poles, or add a boundary or an initial condition. If a premise is new "
    "or has changed, take the transform again."
)


def _too_few(x: sympy.Expr, free: Iterable[sympy.Expr], advice: str) -> ModelError:
    return ModelError(
        f"There are too few equations to determine {text(x)}: "
        f"they leave {listed(free)} free. {advice}"
    )


def sentence(reason: Any, usual: str) -> str:
    """A user's reason as data, or the usual one."""
    if reason is not None and not isinstance(reason, str):
        raise ModelError(f"A reason is a sentence, not {reason!r}.")
    return literal(reason) if reason else usual


def _content(step: Step) -> tuple[Any, ...]:
    return step.lhs, step.relation, step.rhs, step.when, step.role, *map(type, step.obligations)


def one_or_all(things: list[Any]) -> Any:
    return things[0] if len(things) == 1 else tuple(things)
