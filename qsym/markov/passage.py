"""The distributions of a first-passage time and of a holding time."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from math import comb
from typing import Any

import sympy

from qsym.algebra.conditions import Conditions, merge
from qsym.algebra.distribution_names import moment_name, quantity_name
from qsym.algebra.memo import cached_property
from qsym.algebra.names import function, name
from qsym.distributions import Derived, Distribution
from qsym.errors import ModelError, TooLarge
from qsym.formula import Derivation, Formula, deferred, value_of
from qsym.markov import hitting
from qsym.markov.hitting import FirstStep
from qsym.markov.model import ChainModel, Start
from qsym.markov.transient import Evolution
from qsym.markov.values.base import ChainValue, written
from qsym.markov.values.packing import Weights

ZERO, ONE = sympy.S.Zero, sympy.S.One
_INVERTED_STATES = 12
_TRANSFORMED_STATES = 200


@dataclass(frozen=True)
class Passage:
    """The time until the chain first enters `target`.

    Its transform solves the first-step equations, and for few states that is inverted. For more,
    the distribution is read off the chain in which the target is made absorbing.
    """

    model: ChainModel
    start: Weights
    target: frozenset[int]
    given: Conditions = ()
    label: str = "T"
    subject: str = "the first-passage time"

    def begin(self, d: Derivation) -> None:
        """The steps that say what the chain and its start are."""
        self.model.write_matrix(d)

    def start_name(self, i: int) -> sympy.Expr:
        """How the steps write the probability of a start."""
        return self.start[i]

    def distribution(self, conditional: bool = False) -> Distribution:
        leading, lost = self._way
        if lost and not (conditional and leading):
            advice = " To condition on its being finite, pass conditional=True." * bool(leading)
            raise ModelError(
                f"The time may be infinite: the chain can reach {self.model.called(lost)}, from "
                f"where no path leads to {self.model.called(self.target)}.{advice}"
            )
        if not leading:
            raise ModelError(
                "The chain starts in the target and never moves. Choose another start."
            )
        sources: dict[str, Any] = {"pgf" if self.model.discrete else "lst": self.transform}
        if len(leading) > _INVERTED_STATES or self._is_unwritten:
            roles = ["cdf", "pmf" if self.model.discrete else "pdf"] + ["sf"] * (not lost)
            sources |= {role: partial(self._at_time, role) for role in roles}
            sources["moment"] = None if lost else self._moment
        atoms = {ZERO: self._at_once} if self._at_once != 0 else {}
        return Derived(
            self.label,
            self.subject,
            self.conditions,
            discrete=self.model.discrete,
            atoms=lambda: atoms,
            **sources,
        )

    @property
    def _is_unwritten(self) -> bool:
        return any(x.has(ChainValue) for x in self.start.values())

    @cached_property
    def _moving(self) -> Weights:
        resting = hitting.at_rest(self.model, self.start, self.target)
        return {i: x for i, x in self.start.items() if i not in resting}

    @cached_property
    def _at_once(self) -> sympy.Expr:
        return sympy.Add(*(x for i, x in self.start.items() if i not in self._moving))

    @cached_property
    def _way(self) -> tuple[list[int], list[int]]:
        return hitting.before_target(self.model, self._moving, self.target)

    @cached_property
    def _system(self) -> FirstStep:
        return hitting.arrival(self.model, self._way[0], self.target, "m")

    @cached_property
    def conditions(self) -> Conditions:
        return merge(
            self.model.conditions(False) if self._way[1] else self._system.conditions, self.given
        )

    def _finished(
        self,
        lhs: sympy.Expr,
        part: sympy.Expr,
        value: sympy.Expr,
        write: Callable[[Derivation, sympy.Expr], None],
        atom: sympy.Expr = ZERO,
    ) -> Formula:
        """Complete a result: add the atom at 0, and divide by the probability of ever arriving.

        `write` derives the `part` for the starts that have to move, which equals `value`.
        """
        title = f"Distribution of {self.subject}"
        start = Start(self.start, self.given)
        lost = self._way[1]
        arrives = hitting.hitting_probability(self.model, start, self.target) if lost else None
        plain = arrives is None and atom == 0

        def derive() -> Derivation:
            d = Derivation(title, self.conditions)
            self.begin(d)
            write(d, lhs if plain else part)
            resting = (self.start_name(i) for i in self.start if i not in self._moving)
            at_once = sympy.Add(*resting) if atom else ZERO
            if arrives is not None:
                whole = (at_once + part) / d.recall(arrives)
                d.premise(lhs, whole, "Condition on ever reaching the target.")
            elif not plain:
                d.premise(lhs, at_once + part, "Add the case that the time is 0.")
            if not plain:
                d.derive(lhs, d.tidy(lhs), "Substitute.")
            return d

        total = (atom + value) / (1 if arrives is None else value_of(arrives))
        return deferred(lhs, total, title, self.conditions, derive)

    def transform(self, x: sympy.Symbol) -> Formula:
        model = self.model
        template = "G_{{{}}}(#)" if model.discrete else "T_{{{}}}^*(#)"
        system = replace(
            self._system,
            discount=1 / x - 1 if model.discrete else x,
            called=lambda i: function(template.format(model.tags[i]))(x),
            general=("phi", self._system.general[1]),
        )
        lhs = function(f"G_{{{self.label}}}(#)" if model.discrete else f"{self.label}^*(#)")(x)
        reason = "For the transform of the time from each state, condition on the first move."
        value = system.total(f"{self.label}^*", self._moving)
        if len(system.unknowns) <= _TRANSFORMED_STATES and not self._is_unwritten:
            value = written(value)

        def write(d: Derivation, part: sympy.Expr) -> None:
            system.write(d, part, self._moving, reason, f"{self.label}^*", self.start_name)

        return self._finished(lhs, function("phi(#)")(x), value, write, self._at_once)

    @cached_property
    def _stopped(self) -> tuple[ChainModel, Weights]:
        """The chain on the states before the target, and three more: arriving, arrived and lost."""
        model, system = self.model, self._system
        places = {i: k for k, i in enumerate(system.unknowns)}
        arriving, arrived, lost = range(len(places), len(places) + 3)
        rows = []
        for i in places:
            terms: dict[int, list[sympy.Expr]] = {}
            for j, x in model.rows[i].items():
                end = arriving if model.discrete else arrived
                terms.setdefault(end if j in self.target else places.get(j, lost), []).append(x)
            rows.append({j: sympy.Add(*xs) for j, xs in terms.items()})
        rows += [{j: ONE} if model.discrete else {} for j in (arrived, arrived, lost)]
        start: Weights = {}
        for i, x in self.start.items():
            k = places.get(i, lost) if i in self._moving else arrived
            start[k] = start.get(k, ZERO) + x
        labels = (*(model.states[i] for i in places), "arriving", "arrived", "lost")
        return ChainModel(labels, tuple(rows), model.discrete, model.signs), start

    def _at_time(self, role: str, t: sympy.Symbol) -> Formula:
        stopped, start = self._stopped
        size, gain = stopped.size - 3, self._system.gain
        reward = {
            "sf": dict.fromkeys(range(size), ONE),
            "cdf": {size: ONE, size + 1: ONE},
            "pmf": {size: ONE},
            "pdf": {k: gain[i] for k, i in enumerate(self._way[0]) if i in gain},
        }[role]
        evolution = Evolution(stopped, start, t, self.conditions)
        value = evolution.value(f"{role}_{{{self.label}}}", reward, t)

        def write(d: Derivation, part: sympy.Expr) -> None:
            evolution.write(d, part, reward, value, t)

        return self._finished(quantity_name(role, self.label, t), function("F(#)")(t), value, write)

    def _moment(self, k: int) -> Formula:
        """Each moment solves the same equations, with gains from the moments before."""
        model, system, states = self.model, self._system, self._way[0]
        gain = dict.fromkeys(states, ONE)
        known: list[Weights] = []
        for order in range(2, k + 1):
            lower = replace(system, gain=gain)
            known.append({i: written(lower.total("", {i: ONE})) for i in states})
            if any(x.has(ChainValue) for x in known[-1].values()):
                raise TooLarge(
                    "Higher moments need an exact solution, and this chain is too large."
                )
            gain = {i: order * known[-1][i] for i in states}
            if model.discrete:
                ahead = {
                    j: sum(comb(order, r) * m[j] for r, m in enumerate(known, 1)) for j in states
                }
                gain = {
                    i: 1 + sum(x * ahead[j] for j, x in system.onward(i).items()) for i in states
                }
        system = replace(system, gain=gain, general=("m", name("g_i") if k > 1 else ONE))
        lhs = moment_name(self.label, k)
        reason = "Condition on the first move" + ("; the lower moments give $g$." if k > 1 else ".")

        def write(d: Derivation, part: sympy.Expr) -> None:
            system.write(d, part, self._moving, reason, start_name=self.start_name)

        return self._finished(lhs, lhs, system.total(lhs.name, self._moving).settled(), write)


def holding_time(model: ChainModel, i: int) -> Distribution:
    if not model.moves[i]:
        raise ModelError(
            f"The state {model.states[i]!r} is absorbing: the chain stays there for ever."
        )
    words = "V", "the holding time"
    passage = Passage(model, {i: sympy.S.One}, frozenset(model.moves[i]), (), *words)
    conditions, stay = passage.conditions, model.rows[i].get(i, ZERO)

    def stated(template: str, x: sympy.Symbol, value: sympy.Expr, reason: str) -> Formula:
        d = Derivation(f"Holding time in ${model.tags[i]}$", conditions)
        model.write_matrix(d)
        d.premise(function(template)(x), value, reason)
        return d.result()

    def sf(t: sympy.Symbol) -> Formula:
        if model.discrete:
            return stated("P(V > #)", t, stay**t, "The chain stays in each of the steps.")
        race = "The stay is the minimum of independent exponential times, whose rates add up."
        return stated("P(V > #)", t, sympy.exp(-model.leaving(i) * t), race)

    def pmf(n: sympy.Symbol) -> Formula:
        value = sympy.Piecewise((0, sympy.Eq(n, 0)), (stay ** (n - 1) * (1 - stay), True))
        return stated("P(V = #)", n, value, "The chain stays in all steps but the last.")

    if model.discrete:
        return Derived(*words, conditions, sf=sf, pmf=pmf, pgf=passage.transform)
    return Derived(*words, conditions, sf=sf, lst=passage.transform)
