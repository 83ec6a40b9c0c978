"""A chain in discrete time whose transition matrix changes from step to step."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import sympy

from qsym.algebra.arguments import answer_of
from qsym.algebra.conditions import Conditions, merge, parameters
from qsym.algebra.exact import exact
from qsym.algebra.memo import cached_property
from qsym.algebra.names import function, name
from qsym.algebra.progress import tracked
from qsym.algebra.rational import cancel
from qsym.algebra.tidy import tidy
from qsym.errors import ModelError, TooLarge
from qsym.formula import RIGHT, Derivation, Equal, Formula, deferred
from qsym.formula.calls import Call, Recordable, Tabulated, recorded, recording
from qsym.formula.render.page import Displayed, Page, Paragraph
from qsym.markov.chain import DTMC
from qsym.markov.distribution import StateDistribution, StateProbabilities
from qsym.markov.inputs import Signs
from qsym.markov.model import SHOWN_STATES, ChainModel
from qsym.markov.values.base import terms_in
from qsym.markov.values.packing import Weights

MAX_STEPS = 10_000
_MAX_TERMS = 2_000
_SHOWN_STEPS = 5


@recorded
class TimeDependentDTMC(Displayed, Recordable):
    """``P(n)``, or ``P[n]``, is the transition matrix from time n to n + 1, as `DTMC` takes it."""

    def __init__(
        self, P: Callable[[int], Any] | Sequence[Any], states: Any = None, *, conditions: Any = ()
    ) -> None:
        if not callable(P) and not isinstance(P, list | tuple):
            raise ModelError("P must be a list of matrices, or a function from the time to one.")
        self._rule, self._states, self._conditions = P, states, conditions
        self._steps: dict[int, ChainModel] = {}
        self._states = self._step(0).states

    @property
    def states(self) -> tuple[Hashable, ...]:
        """The labels, in the order of the matrices."""
        return self._states

    @property
    def _call(self) -> Call | None:  # type: ignore[override]
        """The matrices that have been used so far stand for `P`."""
        states = self._states
        matrices = {
            n: {
                (states[i], states[j]): x for i, row in enumerate(step.rows) for j, x in row.items()
            }
            for n, step in self._steps.items()
        }
        return recording(None, "TimeDependentDTMC", Tabulated(matrices), states=states)

    def _step(self, n: int) -> ChainModel:
        if n not in self._steps:
            if not callable(self._rule) and n >= len(self._rule):
                raise ModelError(f"There is no matrix for the step from time {n}: the list ends.")
            given = answer_of(self._rule, "P", n) if callable(self._rule) else self._rule[n]
            try:
                self._steps[n] = DTMC(given, self._states, conditions=self._conditions)._model
            except ModelError as error:
                raise ModelError(f"In the step from time {n}: {error}") from None
        return self._steps[n]

    def _span(self, since: Any, until: Any) -> tuple[int, tuple[ChainModel, ...]]:
        first, last = exact(since, "the first time"), exact(until, "the time")
        if not (first.is_Integer and last.is_Integer and 0 <= first <= last):
            raise ModelError(f"The times must be whole numbers with 0 ≤ {first} ≤ {last}.")
        if last - first > MAX_STEPS:
            raise TooLarge(f"{int(last - first):,} steps are past the limit of {MAX_STEPS:,}.")
        return int(first), tuple(map(self._step, range(first, last)))

    def transient(self, time: int, start: Any, since: int = 0) -> StateDistribution:
        """The distribution at a time, from a state or a distribution at the time `since`."""
        model = self._step(0)
        return StateDistribution(_Product(model, *self._span(since, time), *model.start(start)))

    def between(self, k: int, n: int) -> DTMC:
        """The chain whose one step is P(k, n) = P(k)·P(k + 1)···P(n − 1)."""
        model, span = self._step(0), self._span(k, n)
        products = [_Product(model, *span, {i: sympy.S.One}, ()) for i in range(model.size)]
        rows = [[(j, tidy(x)) for j, x in each.history[-1].items()] for each in products]
        return DTMC._of((model.states, rows), products[0].conditions)

    def _page(self) -> Page:
        return [Paragraph(f"A time-dependent Markov chain on {len(self.states):,} states.")]


@dataclass(frozen=True)
class _Product(StateProbabilities):
    """The initial distribution times the matrices of the steps, one after another."""

    model: ChainModel
    since: int
    matrices: tuple[ChainModel, ...]
    start: Weights
    given: Conditions

    @property
    def title(self) -> str:  # type: ignore[override]
        return f"Distribution at step {self.since + len(self.matrices)}"

    @cached_property
    def conditions(self) -> Conditions:
        signs = [step.signs for step in self.matrices]
        doubtful = frozenset().union(*(each.doubtful for each in signs))
        return Signs(merge(self.given, *(each.given for each in signs)), doubtful).conditions()

    @cached_property
    def history(self) -> list[Weights]:
        history = [self.start]
        for step in tracked(self.matrices, "taking steps"):
            terms: dict[int, list[sympy.Expr]] = {}
            for i, x in history[-1].items():
                for j, p in step.rows[i].items():
                    terms.setdefault(j, []).append(x * p)
            history.append({j: _reduced(sympy.Add(*parts)) for j, parts in terms.items()})
        return history

    def entry(self, i: int) -> Formula:
        tag, time = self.model.tags[i], self.since + len(self.matrices)
        return self.mean(
            {i: sympy.S.One}, f"q_{{{tag}}}({time})", f"Probability of ${tag}$ at step {time}"
        )

    def mean(self, reward: Weights, label: str, title: str) -> Formula:
        conditions = merge(self.conditions, parameters(*reward.values()))
        value = tidy(sympy.Add(*(x * reward.get(i, 0) for i, x in self.history[-1].items())))

        def derive() -> Derivation:
            d, size = Derivation(title, conditions), self.model.size
            k, q = name("{k}"), function("q(#)")
            reason = "Chapman–Kolmogorov: condition on the state one step before."
            d.premise(q(k + 1), function("q(#) P(#)")(k, k), reason)
            rows = [
                sympy.Matrix([[vector.get(i, 0) for i in range(size)]])
                for vector in self.history[: _SHOWN_STEPS + 1]
            ]
            if size <= SHOWN_STATES and len(self.matrices) <= _SHOWN_STEPS:
                d.premise(f"q({self.since})", rows[0], "The initial distribution.")
                for n, step in enumerate(self.matrices):
                    time = self.since + n
                    d.premise(f"P({time})", step.matrix(), f"The step from time {time}.")
                    check = Equal(RIGHT, sympy.ImmutableMatrix(rows[n] * step.matrix()))
                    d.derive(f"q({time + 1})", rows[n + 1].applyfunc(tidy), "Multiply.", check)
            reason = "Read it off the last vector."
            d.derive(label, value, reason, Equal(RIGHT, self._backwards(reward)))
            return d

        return deferred(name(label), value, title, conditions, derive)

    def _backwards(self, reward: Weights) -> sympy.Expr:
        """The same product, multiplied from its other end."""
        for step in reversed(self.matrices):
            sums = (sum(p * reward.get(j, 0) for j, p in row.items()) for row in step.rows)
            reward = dict(enumerate(map(_reduced, sums)))
        return sympy.Add(*(x * reward.get(i, 0) for i, x in self.start.items()))


def _reduced(total: sympy.Expr) -> sympy.Expr:
    if total.is_Rational:
        return total
    total = cancel(total)
    if terms_in(total) > _MAX_TERMS:
        raise TooLarge(
            "The product of these matrices is too long. Substitute numbers, or take fewer steps."
        )
    return total
