"""What chains in discrete and in continuous time can both be asked."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import Any, ClassVar, Self

import sympy

from qsym.algebra.arguments import flag
from qsym.algebra.conditions import merge, nonnegative, symbols_in
from qsym.algebra.exact import exact
from qsym.algebra.substitution import put_in
from qsym.algebra.text import number_text
from qsym.algebra.tidy import tidy
from qsym.distributions import Distribution
from qsym.errors import ModelError
from qsym.formula import Derivation, Formula, Steps, Table, assuming, inherited_from, owned
from qsym.formula.calls import MAX_ENTRIES, Recordable, recorded, recording, substitution, tabulated
from qsym.formula.render.page import Displayed, Page
from qsym.formula.substitution import read_values
from qsym.markov import hitting, long_run, overview, paths, transient
from qsym.markov.inputs import forms
from qsym.markov.inputs.checks import checked_rows, stated_conditions
from qsym.markov.law import Outcomes, StateLaw, StateLaws
from qsym.markov.model import ChainModel, Start
from qsym.markov.passage import Passage
from qsym.markov.stationary import Stationary

States = tuple[Hashable, ...]


@recorded
class Chain(Displayed, Recordable):
    """A Markov chain on finitely many states.

    A `start` is a state or a mapping of states to probabilities. A target `j` is a state, a set of
    states, or a function that is true for them.
    """

    _discrete: ClassVar[bool]
    _model: ChainModel

    def _read(self, given: Any, states: Any, conditions: Any) -> None:
        mapping = isinstance(given, Mapping)
        table = forms.from_mapping(given, states) if mapping else forms.from_matrix(given, states)
        self._model = self._checked(table, conditions, diagonal=not mapping)
        nested = mapping and any(isinstance(row, Mapping) for row in given.values())
        self._record(None if nested else given)

    def _record(self, given: Any = None) -> None:
        """Record a matrix or a mapping as it was given, and any other form by its transitions."""
        name = "DTMC" if self._discrete else "CTMC"
        self._call = None if given is None else recording(None, name, given, states=self.states)
        if self._call is None and sum(map(len, self._model.rows)) <= MAX_ENTRIES:
            self._call = recording(None, name, self.transitions, states=self.states)

    def _tabulated(self, function: Callable[..., Any]) -> Any:
        return tabulated(function, self.states)

    @classmethod
    def _checked(cls, table: forms.Table, conditions: Any, diagonal: bool) -> ChainModel:
        rows, signs = checked_rows(*table, cls._discrete, stated_conditions(conditions), diagonal)
        return ChainModel(table[0], rows, cls._discrete, signs)

    @classmethod
    def _of(cls, table: forms.Table, conditions: Any) -> Self:
        chain = cls.__new__(cls)
        chain._model = cls._checked(table, conditions, diagonal=False)
        chain._record()
        return chain

    @classmethod
    def explore(
        cls,
        start: Hashable,
        rule: Callable[[Any], Any],
        *,
        conditions: Any = (),
        limit: int = forms.MAX_STATES,
    ) -> Self:
        """The chain on all states that can be reached from `start`, at most `limit` of them.

        ``rule(state)`` gives the next states with their probabilities or rates, as a mapping or as
        pairs; those for the same state add up. A state with none is absorbing.
        """
        return cls._explored([start], rule, conditions, limit)

    @classmethod
    def _explored(cls, starts: Any, rule: Any, conditions: Any, limit: int) -> Self:
        states, rows = forms.explored(starts, rule, limit)
        return cls._of((states, [row or [(i, 1)] for i, row in enumerate(rows)]), conditions)

    def subs(self, values: Any = None, value: Any = None, /, **named: Any) -> Self:
        """The chain with values for symbols. Transitions that become 0 are gone from it."""
        model = self._model
        symbols = symbols_in(model.conditions())
        given, inherited = read_values(symbols, values, value, named)
        conditions = merge(inherited, *(c.at(given) for c in model.signs.given))
        new = {x: put_in(x, given) for x in {x for row in model.rows for x in row.values()}}
        rows = [[(j, new[x]) for j, x in row.items()] for row in model.rows]
        chain = self._of((model.states, rows), conditions)
        chain._call = substitution(self._call, given)
        return chain

    @property
    def states(self) -> States:
        """The labels, in the order of the matrix."""
        return self._model.states

    @property
    def transitions(self) -> Mapping[tuple[Hashable, Hashable], sympy.Expr]:
        """The probability or rate of each (source, target) that has one."""
        states, rows = self.states, enumerate(self._model.rows)
        return MappingProxyType(
            {(states[i], states[j]): x for i, row in rows for j, x in row.items()}
        )

    @property
    def matrix(self) -> sympy.ImmutableMatrix:
        """The transition matrix P, or the generator Q."""
        return self._model.matrix()

    def _labels(self, places: Iterable[int]) -> States:
        return tuple(self.states[i] for i in places)

    def communicating_classes(self) -> tuple[States, ...]:
        """The groups of states that can reach each other."""
        return tuple(map(self._labels, self._model.classes))

    def closed_classes(self) -> tuple[States, ...]:
        """The communicating classes that cannot be left. Their states are the recurrent ones."""
        return tuple(map(self._labels, self._model.closed_classes))

    def absorbing_states(self) -> States:
        """The states that cannot be left."""
        return self._labels(c[0] for c in self._model.closed_classes if len(c) == 1)

    def transient_states(self) -> States:
        """The states that are left for good at some time."""
        return self._labels(sorted(set(range(self._model.size)) - self._model.recurrent))

    def is_irreducible(self) -> bool:
        """Whether every state can reach every other."""
        return len(self._model.classes) == 1

    def is_ergodic(self) -> bool:
        """Whether it is irreducible and, in discrete time, aperiodic."""
        return self.is_irreducible() and self._model.period(self._model.classes[0]) == 1

    def balance_equations(self) -> Steps:
        """The equations of a stationary law."""
        page = Derivation()
        law = Stationary(self._model, tuple(range(self._model.size)))
        law.write_balance(page)
        page.premise(sympy.Add(*map(law.pi, law.members)), 1, "The probabilities sum to 1.")
        return Steps(page.steps)

    def kolmogorov_equations(self) -> Steps:
        """The forward equations for the law q at each time."""
        page, model = Derivation(), self._model
        t = transient.clock(model, model.conditions())
        return Steps([transient.write_kolmogorov(page, model, range(model.size), t)])

    def stationary(self) -> StateLaw:
        """The stationary law, if there is only one. For a periodic chain it is not a limit."""
        advice = "stationary_laws() gives one for each, and limiting(start) their mixture."
        return StateLaw(self._unique(advice), owner=self)

    def _unique(self, advice: str) -> Stationary:
        model = self._model
        closed = model.closed_classes
        if len(closed) > 1:
            listed = ", ".join(map(model.called, closed[:4])) + ", ..." * (len(closed) > 4)
            raise ModelError(
                f"The stationary law is not unique: the chain has {len(closed):,} closed classes, "
                f"{listed}. {advice}"
            )
        return long_run.stationary_on(model, closed[0])

    def stationary_laws(self) -> tuple[StateLaw, ...]:
        """A law for each of the `closed_classes`. The stationary laws are their mixtures."""
        model = self._model
        return StateLaws(StateLaw(long_run.stationary_on(model, c)) for c in model.closed_classes)

    def limiting(self, start: Any = None) -> StateLaw:
        """The limit of `transient`. With several closed classes it depends on the start."""
        model = self._model
        law = self._long_run(start)
        reached = (
            model.closed_classes if start is None else long_run.ends(model, model.start(start).law)
        )
        for members in reached:
            if model.period(members) > 1:
                raise ModelError(
                    f"The chain has no limiting law: the class {model.called(members)} has period "
                    f"{model.period(members)}. stationary() gives the long-run shares of time."
                )
        given = merge(law.given, long_run.staying_aperiodic(model))
        return StateLaw(replace(law, title="Limiting law", given=given))

    def _long_run(self, start: Any) -> Stationary | long_run.Mixture:
        law = None if start is None else self._model.start(start)
        if law is None or len(self._model.closed_classes) == 1:
            return self._unique("Say where it starts, with start=...")
        return long_run.Mixture(self._model, *law)

    def long_run_reward(self, reward: Any, start: Any = None) -> Formula:
        """The long-run mean of a function of the state, which may be given as a mapping."""
        law, (weights, inherited) = self._long_run(start), self._model.rewards(reward)
        return assuming(law.mean(weights, "R", "Long-run reward"), inherited)

    def transient(self, time: Any, start: Any) -> StateLaw:
        """The law at a time or after a number of steps, which may be a symbol."""
        when = exact(time, "the time")
        if when is sympy.oo:
            return self.limiting(start)
        nonnegative(when, "the time")
        if self._discrete and when.is_number and not when.is_integer:
            raise ModelError(
                f"The number of steps must be a whole number, not {number_text(when)}."
            )
        law, conditions = self._model.start(start)
        conditions = merge(conditions, inherited_from(time))
        return StateLaw(transient.Evolution(self._model, law, when, conditions))

    def holding_time(self, state: Hashable) -> Distribution:
        """The law of one stay in a state."""
        return paths.holding_time(self._model, self._model.place(state))

    def _trip(self, i: Any, j: Any) -> tuple[Start, frozenset[int]]:
        start, target = self._model.start(i), self._model.places(j)
        if not target:
            raise ModelError("The target holds no state.")
        return start, target

    def hitting_probability(self, i: Any, j: Any) -> Formula:
        """The probability of ever reaching j from i; of returning, if i = j."""
        return owned(hitting.hitting_probability(self._model, *self._trip(i, j)), self)

    def mean_hitting_time(self, i: Any, j: Any) -> Formula:
        """The mean time from i to j; the return time if i = j; `oo` if j may never be reached."""
        return owned(hitting.mean_hitting_time(self._model, *self._trip(i, j)), self)

    def hitting_time(self, i: Any, j: Any, conditional: bool = False) -> Distribution:
        """The law of the first-passage time from i to j; if `conditional`, given that it ends."""
        (start, conditions), target = self._trip(i, j)
        return Passage(self._model, start, target, conditions).law(flag(conditional, "conditional"))

    def mean_occupation_time(self, i: Any, j: Any) -> Formula:
        """The mean of all the time, or steps, spent in j from i on: the fundamental matrix."""
        return hitting.mean_occupation_time(self._model, *self._trip(i, j))

    def mean_absorption_time(self, start: Any) -> Formula:
        """The mean time until the chain is in an absorbing state, or in any other closed class."""
        if self.is_irreducible() and self._model.size > 1:
            raise ModelError(
                "The chain is irreducible, so nothing absorbs it. Use mean_hitting_time(i, j)."
            )
        model, law = self._model, self._model.start(start)
        return owned(hitting.mean_hitting_time(model, law, model.recurrent, absorption=True), self)

    def absorption_probabilities(self, start: Any) -> Mapping[Hashable, Formula]:
        """The probability of ending in each absorbing state or closed class (a tuple)."""
        model, law = self._model, self._model.start(start)
        found = {}
        for members in model.closed_classes:
            end = self._labels(members) if len(members) > 1 else self.states[members[0]]
            found[end] = hitting.hitting_probability(
                model, law, frozenset(members), absorption=True
            )
        return Outcomes("Absorption probabilities", found)

    def _jumps(self) -> forms.Table:
        model, rows = self._model, []
        for i, moves in enumerate(model.moves):
            leaving = model.leaving(i)
            rows.append([(j, tidy(x / leaving)) for j, x in moves.items()] or [(i, sympy.S.One)])
        return model.states, rows

    def summary(self) -> Table:
        """Each state's class, and its stationary probability or its time to absorption."""
        return overview.summary(self._model)

    def _page(self) -> Page:
        return overview.chain_page(self._model)


def chain_region(chain: Chain) -> tuple[sympy.Basic, ...]:
    """The relations that the symbols of a chain satisfy."""
    return chain._model.region
