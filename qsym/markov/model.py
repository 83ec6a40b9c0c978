"""What a chain consists of, once its input has been checked. States are numbered from 0."""

from collections.abc import Callable, Collection, Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import sympy

from qsym.algebra.arguments import answer_of, is_iterable
from qsym.algebra.conditions import Conditions, merge, relations
from qsym.algebra.exact import exact
from qsym.algebra.memo import Memo, cached_property
from qsym.algebra.names import name, quote
from qsym.errors import ModelError, suggestion
from qsym.formula import Derivation, inherited_from
from qsym.markov import graph
from qsym.markov.inputs import Signs, checked_start
from qsym.markov.values.packing import Weights

SHOWN_STATES = 10
"""Steps spell out the equations of at most this many states."""


class UnknownState(ModelError, KeyError):
    """A label that is no state, or no end, of the chain."""

    __str__ = ModelError.__str__


class Start(NamedTuple):
    """The initial distribution, and the conditions on its symbols."""

    probabilities: Weights
    conditions: Conditions = ()


@dataclass(frozen=True, eq=False)
class ChainModel:
    """`rows` hold the entries that are not 0; in continuous time, without the diagonal."""

    states: tuple[Hashable, ...]
    rows: tuple[Weights, ...]
    discrete: bool
    signs: Signs
    memo: Memo = field(default_factory=Memo)

    def __reduce__(self) -> tuple[Any, ...]:
        return ChainModel, (self.states, self.rows, self.discrete, self.signs)

    @property
    def size(self) -> int:
        return len(self.states)

    @cached_property
    def moves(self) -> tuple[Weights, ...]:
        """The transitions to other states. They serve in discrete and continuous time alike."""
        return tuple({j: x for j, x in row.items() if j != i} for i, row in enumerate(self.rows))

    def leaving(self, i: int) -> sympy.Expr:
        """The rate, or the probability in one step, of leaving a state."""
        return sympy.Add(*self.moves[i].values())

    def outflow(self, i: int) -> sympy.Expr:
        """The sum of a row: a step may lead back to the same state."""
        return sympy.S.One if self.discrete else self.leaving(i)

    def inflows(
        self, states: Collection[int], probability: Callable[[int], sympy.Expr]
    ) -> list[sympy.Expr]:
        """The flow into each state of a closed set, for these probabilities of the states."""
        terms: dict[int, list[sympy.Expr]] = {j: [] for j in states}
        for i in states:
            for j, x in self.rows[i].items():
                terms[j].append(x * probability(i))
        return [sympy.Add(*terms[j]) for j in states]

    @cached_property
    def classes(self) -> list[graph.Class]:
        return graph.classes(self.rows)

    @cached_property
    def closed_classes(self) -> list[graph.Class]:
        return [c for c in self.classes if graph.is_closed(self.rows, c)]

    @cached_property
    def recurrent(self) -> frozenset[int]:
        return frozenset(i for members in self.closed_classes for i in members)

    @cached_property
    def sources(self) -> list[list[int]]:
        return graph.reversed_graph(self.rows)

    def period(self, members: graph.Class) -> int:
        if not self.discrete:
            return 1
        return self.memo(("period", members[0]), lambda: graph.period(self.rows, members))

    @cached_property
    def sure_rows(self) -> list[list[int]]:
        """The transitions that cannot vanish, unlike 1 − p, which does at p = 1."""
        return [[j for j, x in row.items() if x not in self.signs.vanishing] for row in self.rows]

    def conditions(self, robust: bool = True) -> Conditions:
        """Where a result holds. Unless it is `robust`, it needs every move to be possible."""
        if robust or not self.signs.doubtful:
            return self.signs.conditions()
        moves = (x for row in self.moves for x in row.values())
        return self.memo("strict", lambda: self.signs.conditions(positive=moves))

    @cached_property
    def region(self) -> tuple[sympy.Basic, ...]:
        return relations(self.conditions())

    @cached_property
    def constraints(self) -> sympy.Tuple:
        """What the user has stated to be 0, such as β₁ + β₂ + β₃ − 1."""
        return sympy.Tuple(*(c.lhs - c.rhs for c in self.region if isinstance(c, sympy.Eq)))

    @cached_property
    def _places(self) -> dict[Hashable, int]:
        return {state: i for i, state in enumerate(self.states)}

    def has(self, state: Any) -> bool:
        try:
            return state in self._places
        except TypeError:
            return False

    def place(self, state: Any) -> int:
        if self.has(state):
            return self._places[state]
        near = suggestion(state, map(str, self.states[:1000])) if isinstance(state, str) else ""
        listed = ", ".join(map(repr, self.states[:12])) + ", ..." * (self.size > 12)
        if repr(state) in near:
            near = ""
        raise UnknownState(f"There is no state {state!r}.{near} The states are: {listed}.")

    def places(self, states: Any) -> frozenset[int]:
        """One state, a collection of states, or those for which a function is true."""
        if not self.has(states):
            if is_iterable(states) and not isinstance(states, str | bytes | tuple | dict):
                return frozenset(map(self.place, states))
            if isinstance(states, tuple) and states and all(map(self.has, states)):
                return frozenset(map(self.place, states))
            if callable(states):
                chosen = (answer_of(states, "The test of a state", s) for s in self.states)
                return frozenset(i for i, is_chosen in enumerate(chosen) if is_chosen)
        return frozenset([self.place(states)])

    def start(self, start: Any) -> Start:
        """Read a state, a mapping of states to probabilities, or a list in the states' order."""
        if self.has(start) or not (isinstance(start, Mapping) or _is_vector(start)):
            return Start({self.place(start): sympy.S.One})
        if isinstance(start, tuple) and (len(start) != self.size or type(self.states[0]) is tuple):
            self.place(start)  # It was meant as a state, so say that there is none.
        entries = self._entries(start, "initial distribution")
        initial, conditions = checked_start(entries, self.region)
        return Start(initial, merge(conditions, inherited_from(*entries.values())))

    def rewards(self, reward: Any) -> tuple[Weights, Conditions]:
        """Read a function of the state, a mapping (0 if omitted), or a list in state order."""
        if callable(reward):
            reward = [answer_of(reward, "The reward", state) for state in self.states]
        entries = self._entries(reward, "reward")
        found = {
            i: exact(int(x) if type(x).__name__.startswith("bool") else x, "a reward")
            for i, x in entries.items()
        }
        if any(x.is_infinite for x in set(found.values())):
            raise ModelError("A reward must be finite.")
        return {i: x for i, x in found.items() if x != 0}, inherited_from(*entries.values())

    def _entries(self, given: Any, what: str) -> dict[int, Any]:
        if isinstance(given, Mapping):
            return {self.place(state): x for state, x in given.items()}
        if not _is_vector(given) or len(given) != self.size:
            raise ModelError(
                f"The {what} must be a mapping from states, or a list of {self.size} entries."
            )
        return dict(enumerate(given))

    @cached_property
    def tags(self) -> list[str]:
        """The states as parts of names. Labels that print alike get primes."""
        seen: dict[str, int] = {}
        tags = []
        for tag in map(quote, self.states):
            seen[tag] = seen.get(tag, -1) + 1
            tags.append(tag + "'" * seen[tag])
        return tags

    def tag(self, places: Iterable[int]) -> str:
        """One state or several, as a part of a name."""
        tags = [self.tags[i] for i in sorted(places)]
        shown = ",".join(tags[:4] + ["..."] * (len(tags) > 4))
        return shown if len(tags) == 1 else f"[{shown}]"

    def listed(self, places: Iterable[int]) -> str:
        """States in a sentence."""
        tags = [f"${self.tags[i]}$" for i in sorted(places)]
        return ", ".join(tags[:8]) + (f" and {len(tags) - 8:,} more" if len(tags) > 8 else "")

    def called(self, places: Iterable[int]) -> str:
        """States in an error message."""
        labels = [repr(self.states[i]) for i in sorted(places)]
        return "{" + ", ".join(labels[:6]) + ", ..." * (len(labels) > 6) + "}"

    def matrix(self) -> sympy.ImmutableMatrix:
        entries = {(i, j): x for i, row in enumerate(self.rows) for j, x in row.items()}
        if not self.discrete:
            entries |= {(i, i): -self.leaving(i) for i in range(self.size)}
        return sympy.ImmutableSparseMatrix(self.size, self.size, entries)

    def write_matrix(self, d: Derivation) -> None:
        """Begin a derivation with the model, if it is small enough to be shown."""
        if self.size <= SHOWN_STATES:
            what = "transition probabilities" if self.discrete else "transition rates"
            labels = tuple(f"${tag}$" for tag in self.tags)
            d.premise(
                name("{P}" if self.discrete else "{Q}"),
                self.matrix(),
                f"The {what}, from the row's state to the column's.",
                labels=(labels, labels),
            )


def _is_vector(thing: Any) -> bool:
    return isinstance(thing, list | tuple) or len(getattr(thing, "shape", ())) > 0
