"""Markov chains on finitely many states, in discrete and in continuous time."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import Any, ClassVar, Self

import sympy

from qsym.algebra.arguments import answer_of, flag, is_iterable
from qsym.algebra.conditions import merge, nonnegative, symbols_in
from qsym.algebra.exact import exact
from qsym.algebra.substitution import substitute
from qsym.algebra.text import number_text
from qsym.algebra.tidy import tidy
from qsym.distributions import Distribution
from qsym.errors import ModelError
from qsym.formula import (
    Derivation,
    Formula,
    Steps,
    Table,
    assuming,
    inherited_from,
    owned,
    symbols_of,
)
from qsym.formula.calls import MAX_ENTRIES, Recordable, recorded, recording, substitution, tabulated
from qsym.formula.render.page import Displayed, Grid, Page, Paragraph
from qsym.formula.substitution import read_values
from qsym.markov import hitting, inputs, transient
from qsym.markov.distribution import Outcomes, StateDistribution, StateDistributions, short_form
from qsym.markov.model import ChainModel, Start
from qsym.markov.passage import Passage, holding_time
from qsym.markov.stationary import LongRun, Stationary, ends, stationary_on, staying_aperiodic

States = tuple[Hashable, ...]
_MATRIX_STATES = 12
_SUMMARY_STATES = 100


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
        table = inputs.from_mapping(given, states) if mapping else inputs.from_matrix(given, states)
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
    def _checked(cls, table: inputs.Table, conditions: Any, diagonal: bool) -> ChainModel:
        rows, signs = inputs.checked_rows(
            *table, cls._discrete, inputs.stated_conditions(conditions), diagonal
        )
        return ChainModel(table[0], rows, cls._discrete, signs)

    @classmethod
    def _of(cls, table: inputs.Table, conditions: Any) -> Self:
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
        limit: int = inputs.MAX_STATES,
    ) -> Self:
        """The chain on all states that can be reached from `start`, at most `limit` of them.

        ``rule(state)`` gives the next states with their probabilities or rates, as a mapping or as
        pairs; those for the same state add up. A state with none is absorbing.
        """
        return cls._explored([start], rule, conditions, limit)

    @classmethod
    def _explored(cls, starts: Any, rule: Any, conditions: Any, limit: int) -> Self:
        states, rows = inputs.explored(starts, rule, limit)
        return cls._of((states, [row or [(i, 1)] for i, row in enumerate(rows)]), conditions)

    def subs(self, values: Any = None, value: Any = None, /, **named: Any) -> Self:
        """The chain with values for symbols. Transitions that become 0 are gone from it."""
        model = self._model
        symbols = symbols_in(model.conditions())
        given, inherited = read_values(symbols, values, value, named)
        conditions = merge(inherited, *(c.at(given) for c in model.signs.given))
        new = {x: substitute(x, given) for x in {x for row in model.rows for x in row.values()}}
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
        """The states that the chain eventually leaves and never returns to."""
        return self._labels(sorted(set(range(self._model.size)) - self._model.recurrent))

    def is_irreducible(self) -> bool:
        """Whether every state can reach every other."""
        return len(self._model.classes) == 1

    def is_ergodic(self) -> bool:
        """Whether it is irreducible and, in discrete time, aperiodic."""
        return self.is_irreducible() and self._model.period(self._model.classes[0]) == 1

    def balance_equations(self) -> Steps:
        """The balance equations, and the normalisation."""
        d, whole = Derivation("", ()), Stationary(self._model, tuple(range(self._model.size)))
        whole.write_balance(d)
        d.premise(sympy.Add(*map(whole.pi, whole.members)), 1, "The probabilities sum to 1.")
        return Steps(d.steps)

    def kolmogorov_equations(self) -> Steps:
        """Kolmogorov's forward equations for the state probabilities q."""
        d, model = Derivation("", ()), self._model
        t = transient.clock(model, model.conditions())
        return Steps([transient.write_kolmogorov(d, model, range(model.size), t)])

    def stationary(self) -> StateDistribution:
        """The stationary distribution, if it is unique. For a periodic chain it is not a limit."""
        advice = "stationary_laws() gives one for each, and limiting(start) their mixture."
        return StateDistribution(self._unique(advice), owner=self)

    def _unique(self, advice: str) -> Stationary:
        model = self._model
        closed = model.closed_classes
        if len(closed) > 1:
            listed = ", ".join(map(model.called, closed[:4])) + ", ..." * (len(closed) > 4)
            raise ModelError(
                f"The stationary distribution is not unique: the chain has {len(closed):,} closed "
                f"classes, {listed}. {advice}"
            )
        return stationary_on(model, closed[0])

    def stationary_laws(self) -> tuple[StateDistribution, ...]:
        """One stationary distribution for each closed class. All others are their mixtures."""
        model = self._model
        return StateDistributions(
            StateDistribution(stationary_on(model, c)) for c in model.closed_classes
        )

    def limiting(self, start: Any = None) -> StateDistribution:
        """The limit of `transient`. With several closed classes it depends on the start."""
        model = self._model
        shares = self._long_run(start)
        closed = model.closed_classes
        for members in closed if start is None else ends(model, model.start(start).probabilities):
            if model.period(members) > 1:
                raise ModelError(
                    f"The chain has no limiting distribution: the class {model.called(members)} "
                    f"has period {model.period(members)}. stationary() gives the long-run shares "
                    "of time."
                )
        given = merge(shares.given, staying_aperiodic(model))
        return StateDistribution(replace(shares, title="Limiting distribution", given=given))

    def _long_run(self, start: Any) -> Stationary | LongRun:
        initial = None if start is None else self._model.start(start)
        if initial is None or len(self._model.closed_classes) == 1:
            return self._unique("Say where it starts, with start=...")
        return LongRun(self._model, *initial)

    def long_run_reward(self, reward: Any, start: Any = None) -> Formula:
        """The long-run mean of a function of the state, which may be given as a mapping."""
        shares, (weights, inherited) = self._long_run(start), self._model.rewards(reward)
        return assuming(shares.mean(weights, "R", "Long-run reward"), inherited)

    def transient(self, time: Any, start: Any) -> StateDistribution:
        """The distribution at a time or after a number of steps, which may be a symbol."""
        when = exact(time, "the time")
        if when is sympy.oo:
            return self.limiting(start)
        nonnegative(when, "the time")
        if self._discrete and when.is_number and not when.is_integer:
            raise ModelError(
                f"The number of steps must be a whole number, not {number_text(when)}."
            )
        initial, conditions = self._model.start(start)
        conditions = merge(conditions, inherited_from(time))
        return StateDistribution(transient.Evolution(self._model, initial, when, conditions))

    def holding_time(self, state: Hashable) -> Distribution:
        """The distribution of one stay in a state."""
        return holding_time(self._model, self._model.place(state))

    def _passage(self, i: Any, j: Any) -> tuple[Start, frozenset[int]]:
        start, target = self._model.start(i), self._model.places(j)
        if not target:
            raise ModelError("The target holds no state.")
        return start, target

    def hitting_probability(self, i: Any, j: Any) -> Formula:
        """The probability of ever reaching j from i; of returning, if i = j."""
        return owned(hitting.hitting_probability(self._model, *self._passage(i, j)), self)

    def mean_hitting_time(self, i: Any, j: Any) -> Formula:
        """The mean time from i to j; the return time if i = j; `oo` if j may never be reached."""
        return owned(hitting.mean_hitting_time(self._model, *self._passage(i, j)), self)

    def hitting_time(self, i: Any, j: Any, conditional: bool = False) -> Distribution:
        """The first-passage time from i to j; if `conditional`, given that it is finite."""
        (start, conditions), target = self._passage(i, j)
        passage = Passage(self._model, start, target, conditions)
        return passage.distribution(flag(conditional, "conditional"))

    def mean_occupation_time(self, i: Any, j: Any) -> Formula:
        """The mean total time spent in j, starting from i: an entry of the fundamental matrix."""
        return hitting.mean_occupation_time(self._model, *self._passage(i, j))

    def mean_absorption_time(self, start: Any) -> Formula:
        """The mean time until the chain is in an absorbing state, or in any other closed class."""
        if self.is_irreducible() and self._model.size > 1:
            raise ModelError(
                "The chain is irreducible, so nothing absorbs it. Use mean_hitting_time(i, j)."
            )
        model, initial = self._model, self._model.start(start)
        time = hitting.mean_hitting_time(model, initial, model.recurrent, absorption=True)
        return owned(time, self)

    def absorption_probabilities(self, start: Any) -> Mapping[Hashable, Formula]:
        """The probability of ending in each absorbing state or closed class (a tuple)."""
        model, initial = self._model, self._model.start(start)
        found = {}
        for members in model.closed_classes:
            end = self._labels(members) if len(members) > 1 else self.states[members[0]]
            found[end] = hitting.hitting_probability(
                model, initial, frozenset(members), absorption=True
            )
        return Outcomes("Absorption probabilities", found)

    def jump_chain(self) -> DTMC:
        """The chain of its changes of state. An absorbing state stays absorbing."""
        model, rows = self._model, []
        for i, moves in enumerate(model.moves):
            leaving = model.leaving(i)
            rows.append([(j, tidy(x / leaving)) for j, x in moves.items()] or [(i, sympy.S.One)])
        return DTMC._of((model.states, rows), model.conditions(robust=False))

    def summary(self) -> Table:
        """Each state's class, and its stationary probability or its time to absorption."""
        model = self._model
        closed = {i: members for members in model.closed_classes for i in members}
        numbers = {i: number for number, members in enumerate(model.classes, 1) for i in members}
        several, passing = len(model.closed_classes) > 1, len(closed) < model.size
        rows = []
        for i in range(min(model.size, _SUMMARY_STATES)):
            row: dict[str, Any] = {"State": f"${model.tags[i]}$"}
            if len(model.classes) > 1:
                row["Class"] = str(numbers[i])
                row["Kind"] = _kind(model, closed.get(i))
            stationary = stationary_on(model, closed.get(i, model.closed_classes[0]))
            row["Stationary probability" + " in its class" * several] = stationary.entry(i)
            if passing:
                start = Start({i: sympy.S.One})
                row["Mean time to absorption"] = hitting.mean_hitting_time(
                    model, start, model.recurrent, absorption=True
                )
            rows.append(row)
        more = f" The first {len(rows)} states:" if len(rows) < model.size else ""
        return _Summary(
            list(rows[0]), [list(row.values()) for row in rows], _description(model) + more
        )

    def _page(self) -> Page:
        model = self._model
        page: Page = [Paragraph(_description(model))]
        if model.size <= _MATRIX_STATES:
            labels = [f"${tag}$" for tag in model.tags]
            rows = zip(labels, model.matrix().tolist(), strict=True)
            page.append(Grid(["", *labels], [[label, *row] for label, row in rows]))
        if model.region:
            page.append(Paragraph("for " + ", ".join(["$#$"] * len(model.region)), model.region))
        return page


def chain_region(chain: Chain) -> tuple[sympy.Basic, ...]:
    """The relations that the symbols of a chain satisfy."""
    return chain._model.region


@recorded
class DTMC(Chain):
    """A Markov chain in discrete time.

    `P` is a matrix whose rows sum to 1, ``{(source, target): probability}`` or
    ``{source: {target: probability}}``. `conditions` are what its symbols are known to satisfy,
    such as ``sympy.Eq(a + b, 1)``.
    """

    _discrete = True

    def __init__(self, P: Any, states: Any = None, *, conditions: Any = ()) -> None:
        self._read(P, states, conditions)

    @classmethod
    def with_memory(
        cls, rule: Any, start: Any = None, *, conditions: Any = (), limit: int = inputs.MAX_STATES
    ) -> DTMC:
        """The vector chain of a process whose next value depends on its last k values.

        A state is the tuple of those values, the latest first. `rule` gives the distribution of
        the next value. It is a mapping from such tuples, or a function, explored from `start`.
        """
        listed = isinstance(rule, Mapping)
        starts = list(rule) if listed and start is None else [start]
        if not all(isinstance(h, tuple) and h and len(h) == len(starts[0]) for h in starts or [0]):
            raise ModelError(
                "A history is a tuple of the last k values, the latest first, and a function "
                "needs one to start from, as in with_memory(rule, start=(0, 0))."
            )
        if not listed and not callable(rule):
            raise ModelError(
                f"The rule must be a mapping from histories or a function, not {rule!r}."
            )

        def shifted(history: tuple[Hashable, ...]) -> Iterator[tuple[Hashable, Any]]:
            if listed and history not in rule:
                raise ModelError(f"The history {history!r} can occur, but the rule lacks it.")
            following = rule[history] if listed else answer_of(rule, "The rule", history)
            for value, probability in inputs.outcomes(following, history):
                yield (value, *history[:-1]), probability

        return cls._explored(starts, shifted, conditions, limit)

    def period(self, state: Hashable = None) -> int:
        """The period of a state (0 if it cannot recur), or the one that all states have."""
        model = self._model
        if state is None and not model.has(None):
            periods = {model.period(members) for members in model.classes} - {0}
            if len(periods) > 1:
                raise ModelError(f"The classes have the periods {sorted(periods)}. Name a state.")
            return periods.pop()
        i = model.place(state)
        return model.period(next(members for members in model.classes if i in members))

    def is_aperiodic(self) -> bool:
        """Whether no state has a period above 1."""
        return all(self._model.period(members) <= 1 for members in self._model.classes)

    def path_probability(self, path: Iterable[Hashable], start: Any = None) -> Formula:
        """The probability of visiting these states in turn, given the first or given `start`."""
        places = list(map(self._model.place, path)) if is_iterable(path) else []
        if not places:
            raise ModelError(f"A path is a list of at least one state, not {path!r}.")
        initial = None if start is None else self._model.start(start)
        return transient.path_probability(self._model, places, initial)


@recorded
class CTMC(Chain):
    """A Markov chain in continuous time.

    `Q` is a generator, whose rows sum to 0, or ``{(source, target): rate}`` or
    ``{source: {target: rate}}``, which need no diagonal. `conditions` are as for `DTMC`.
    """

    _discrete = False

    def __init__(self, Q: Any, states: Any = None, *, conditions: Any = ()) -> None:
        self._read(Q, states, conditions)


def _description(model: ChainModel) -> str:
    kind = "discrete" if model.discrete else "continuous"
    count = f"{model.size:,} state" + "s" * (model.size > 1)
    if len(model.classes) > 1:
        closed = len(model.closed_classes)
        shape = f"{len(model.classes):,} communicating classes, {closed:,} of them closed"
    elif (period := model.period(model.classes[0])) > 1:
        shape = f"irreducible with period {period}, so it has no limiting distribution"
    else:
        shape = "ergodic"
    return f"A Markov chain in {kind} time on {count}: {shape}."


class _Summary(Table):
    """A table that leaves out the formulas that would fill pages."""

    def _page(self) -> Page:
        def cell(content: Any) -> Any:
            if isinstance(content, Formula) and symbols_of(content) and short_form(content) is None:
                return "too long to show"
            return content

        return Table(self.header, [list(map(cell, row)) for row in self.rows], self.title)._page()


def _kind(model: ChainModel, members: tuple[int, ...] | None) -> str:
    if members is None or len(members) == 1:
        return "transient" if members is None else "absorbing"
    period = model.period(members)
    return "recurrent" + f", period {period}" * (period > 1)
