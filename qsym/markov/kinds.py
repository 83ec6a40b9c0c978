"""Chains in discrete and in continuous time."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Any

from qsym.algebra.arguments import answer_of, is_iterable
from qsym.errors import ModelError
from qsym.formula import Formula
from qsym.formula.calls import recorded
from qsym.markov import paths
from qsym.markov.chain import Chain
from qsym.markov.inputs import forms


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
        cls, rule: Any, start: Any = None, *, conditions: Any = (), limit: int = forms.MAX_STATES
    ) -> DTMC:
        """The vector chain of a process whose next value depends on its last k values.

        A state is the tuple of those values, the latest first. `rule` gives the law of the next
        value: it is a mapping from such tuples, or a function of one, explored from `start`.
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
            law = rule[history] if listed else answer_of(rule, "The rule", history)
            for value, chance in forms.outcomes(law, history):
                yield (value, *history[:-1]), chance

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
        """The probability of these states in a row: given the first, or from a start law."""
        places = list(map(self._model.place, path)) if is_iterable(path) else []
        if not places:
            raise ModelError(f"A path is a list of at least one state, not {path!r}.")
        law = None if start is None else self._model.start(start)
        return paths.path_probability(self._model, places, law)

    def jump_chain(self) -> DTMC:
        """The chain of its changes of state. An absorbing state stays so."""
        return DTMC._of(self._jumps(), self._model.conditions(robust=False))


@recorded
class CTMC(Chain):
    """A Markov chain in continuous time.

    `Q` is a generator, whose rows sum to 0, or ``{(source, target): rate}`` or
    ``{source: {target: rate}}``, which need no diagonal. `conditions` are as for `DTMC`.
    """

    _discrete = False

    def __init__(self, Q: Any, states: Any = None, *, conditions: Any = ()) -> None:
        self._read(Q, states, conditions)

    def jump_chain(self) -> DTMC:
        """The chain of the states that it visits, in order. An absorbing state stays so."""
        return DTMC._of(self._jumps(), self._model.conditions(robust=False))
