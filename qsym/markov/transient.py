"""The distribution at a given time: Kolmogorov's equations, their transform, and its inverse."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import sympy
from sympy.core.symbol import Str

from qsym.algebra.conditions import Conditions, merge, parameters
from qsym.algebra.letters import free_symbol, names_in
from qsym.algebra.memo import cached_property
from qsym.algebra.names import function, name
from qsym.algebra.text import text
from qsym.formula import (
    RIGHT,
    Derivation,
    Equal,
    Formula,
    Solves,
    Step,
    Steps,
    at_argument,
    deferred,
)
from qsym.formula.render.page import literal
from qsym.markov import graph, notation
from qsym.markov.distribution import StateProbabilities
from qsym.markov.model import SHOWN_STATES, ChainModel, Start
from qsym.markov.values.base import ChainValue, written
from qsym.markov.values.evolution import Transient
from qsym.markov.values.packing import Packed, Weights, pack

ZERO, ONE = sympy.S.Zero, sympy.S.One
_SOLVED_STATES = 5
_TABULATED_STEPS = 12
_SHOWN_OPERATIONS = 150


def clock(model: ChainModel, conditions: Conditions) -> sympy.Symbol:
    if model.discrete:
        return free_symbol("k n m", conditions, integer=True, nonnegative=True)
    return free_symbol("t u x", conditions, nonnegative=True)


def probability(model: ChainModel, i: int) -> Any:
    return function(f"q_{{{model.tags[i]}}}(#)")


def write_kolmogorov(
    d: Derivation, model: ChainModel, states: Collection[int], t: sympy.Expr
) -> Step:
    def q(i: int, when: sympy.Expr = t) -> sympy.Expr:
        return probability(model, i)(when)

    if model.discrete:
        reason = "Chapman–Kolmogorov: condition on the state one step before."
        return d.premise([q(j, t + 1) for j in states], model.inflows(states, q), reason)
    inflows = zip(states, model.inflows(states, q), strict=True)
    net = [inflow - model.leaving(j) * q(j) for j, inflow in inflows]
    reason = "Kolmogorov's forward equations: a probability changes by its inflow less its outflow."
    return d.premise([sympy.Derivative(q(j), t) for j in states], net, reason)


@dataclass(frozen=True)
class Evolution(StateProbabilities):
    """The distribution at `time`: multiplied out for a number of steps, else derived in t."""

    model: ChainModel
    start: Weights
    time: sympy.Expr
    given: Conditions = ()

    @property
    def title(self) -> str:  # type: ignore[override]
        unit = "step" if self.model.discrete else "time"
        return f"Distribution at {unit} {literal(text(self.time))}"

    @cached_property
    def conditions(self) -> Conditions:
        return merge(self.model.conditions(), self.given)

    @cached_property
    def _counted(self) -> bool:
        return bool(self.model.discrete and self.time.is_Integer)

    @cached_property
    def _places(self) -> dict[int, int]:
        """The states that can be reached from the start, numbered anew."""
        return {i: k for k, i in enumerate(sorted(graph.reachable(self.model.rows, self.start)))}

    @cached_property
    def _packed(self) -> tuple[Packed, Packed]:
        places, last = self._places, len(self._places) - 1
        rates = {
            (k, places[j]): x for i, k in places.items() for j, x in self.model.rows[i].items()
        }
        rates.setdefault((last, last), ZERO)
        return pack(rates), pack({places[i]: x for i, x in self.start.items()})

    def value(self, label: str, reward: Weights, t: sympy.Expr) -> sympy.Expr:
        weights = {self._places[i]: x for i, x in reward.items() if i in self._places}
        if not weights:
            return ZERO
        discrete = int(self.model.discrete)
        return Transient(
            Str(label), *self._packed, pack(weights), t, discrete, self.model.constraints
        )

    def entry(self, i: int) -> Formula:
        title = f"Probability of ${self.model.tags[i]}$ at a given time"
        label = f"q_{{{self.model.tags[i]}}}"
        return self.result({i: ONE}, probability(self.model, i), label, title)

    def mean(self, reward: Weights, label: str, title: str) -> Formula:
        return self.result(reward, function(f"{{{label}}}(#)"), label, title)

    def steps(self) -> Steps:
        return self.entry(next(iter(self.start))).steps

    def result(self, reward: Weights, called: Any, label: str, title: str) -> Formula:
        conditions = merge(self.conditions, parameters(*set(reward.values())))
        t = self.time if self._counted else clock(self.model, conditions)
        value = self.value(label, reward, t)
        as_given = self._counted or value == 0
        if value == 0:  # It still takes a value for the time, which may be 0.
            own = self.time.is_Symbol and self.time.name not in names_in(conditions)
            t = sympy.Symbol(self.time.name, **t.assumptions0) if own else self.time
            conditions = merge(conditions, parameters(t))

        def derive() -> Derivation:
            d = Derivation(title, conditions)
            self.model.write_matrix(d)
            self.write(d, called(t), reward, value, t)
            return d

        formula = deferred(called(t), value, title, conditions, derive)
        return formula if as_given else at_argument(formula, t, self.time)

    def write(
        self, d: Derivation, lhs: sympy.Expr, reward: Weights, value: sympy.Expr, t: sympy.Expr
    ) -> None:
        model, states = self.model, list(self._places)
        if value == 0:
            d.premise(lhs, 0, "No path leads there from the start.")
            return
        if model.size <= SHOWN_STATES:
            row = sympy.Matrix([[self.start.get(i, 0) for i in range(model.size)]])
            d.premise("q(0)", row, "The initial distribution.")
        known = self._tabulate(d) if self._counted else self._transform(d, t)
        if known:
            terms = [x * probability(model, i)(t) for i, x in reward.items() if i in self._places]
            if terms != [lhs]:
                d.premise(lhs, sympy.Add(*terms), "Weight each state by its probability.")
                d.derive(lhs, written(value), "Substitute the probabilities.")
            else:
                d.derive(lhs, written(value), "Read off the state's probability.")
            return
        found = written(value)
        if found.has(ChainValue):
            how = "one step after another" if model.discrete else "by uniformisation"
            d.premise(lhs, found, f"For {len(states):,} states, this is evaluated {how}.")
            return
        how = "Multiply out" if self._counted else "Solve the transformed equations, and invert"
        d.derive(lhs, found, f"{how}.", Equal(RIGHT, value.unsolved()))

    def _tabulate(self, d: Derivation) -> bool:
        """Write the distribution after each step if there are few, and return whether it did."""
        model, states, steps = self.model, list(self._places), int(self.time)
        k = clock(model, d.conditions)
        if len(states) > SHOWN_STATES:
            self._write_general(d, k)
            return False
        write_kolmogorov(d, model, states, k)
        if steps > _TABULATED_STEPS:
            return False
        table = [
            [written(self.value("", {i: ONE}, sympy.Integer(n))) for i in states]
            for n in range(steps + 1)
        ]
        if any(x.has(ChainValue) or sympy.count_ops(x) > _SHOWN_OPERATIONS for x in table[-1]):
            return False
        names = [[probability(model, i)(n) for i in states] for n in range(steps + 1)]
        checks = [Equal(names[0], [self.start.get(i, 0) for i in states])]
        for n in range(steps):
            before = dict(zip(states, names[n], strict=True))
            checks.append(Equal(names[n + 1], model.inflows(states, before.__getitem__)))
        heads = f"${k.name}$", *(f"${model.tags[i]}$" for i in states)
        labels, reason = (heads, tuple(map(str, range(steps + 1)))), "Take the steps one by one."
        d.derive(sympy.Matrix(names), sympy.Matrix(table), reason, *checks, labels=labels)
        return True

    def _transform(self, d: Derivation, t: sympy.Symbol) -> bool:
        """Derive all probabilities by a transform if they are short; return whether it did."""
        model, states = self.model, list(self._places)
        if len(states) > SHOWN_STATES:
            self._write_general(d, t)
            return False
        forward = write_kolmogorov(d, model, states, t)
        if len(states) > _SOLVED_STATES:
            return False
        values = [self.value("", {i: ONE}, t) for i in states]
        solved = [written(value) for value in values]
        if any(x.has(ChainValue) or sympy.count_ops(x) > _SHOWN_OPERATIONS for x in solved):
            return False
        x = d.symbol("z y w" if model.discrete else "s r w", positive=True)
        template = "G_{{{}}}(#)" if model.discrete else "q_{{{}}}^*(#)"
        hat = {i: function(template.format(model.tags[i]))(x) for i in states}
        flows = dict(zip(states, model.inflows(states, hat.__getitem__), strict=True))
        first = [self.start.get(j, ZERO) for j in states]
        if model.discrete:
            left, right = [hat[j] for j in states], [x * flows[j] for j in states]
            reason = f"Multiply by ${x.name}^{{{t.name}+1}}$ and sum, for the generating functions."
        else:
            left, right = [(x + model.leaving(j)) * hat[j] for j in states], list(flows.values())
            reason = "The Laplace transform turns the derivatives into products."
        system = d.premise(left, [a + b for a, b in zip(first, right, strict=True)], reason)
        solution = [value.transform(x) for value in values]
        d.derive(list(hat.values()), solution, "Solve, for a row of the resolvent.", Solves(system))
        q = {i: probability(model, i) for i in states}
        check = Solves(forward)
        if model.discrete:
            n = sympy.Dummy("n", integer=True, nonnegative=True)
            check = Equal([q[j](n + 1) for j in states], model.inflows(states, lambda i: q[i](n)))
        begins = Equal([q[j](0) for j in states], first)
        d.derive([q[j](t) for j in states], solved, "Invert by partial fractions.", check, begins)
        return True

    def _write_general(self, d: Derivation, t: sympy.Symbol) -> None:
        model, i, j, q = self.model, notation.ANY, notation.OTHER, function("q_{#}(#)")
        inflow = notation.summed(i, q(i, t) * notation.transition(model, i, j))
        if model.discrete:
            d.premise(q(j, t + 1), inflow, "Condition on the state one step before.")
        else:
            net = inflow - notation.outflow(model, j) * q(j, t)
            d.premise(sympy.Derivative(q(j, t), t), net, "Kolmogorov's forward equations.")


def path_probability(model: ChainModel, path: Sequence[int], start: Start | None) -> Formula:
    d = Derivation(
        "Probability of a path", merge(model.conditions(), start.conditions if start else ())
    )
    model.write_matrix(d)
    known = {}
    if start:
        known[name(f"q_{{{model.tags[path[0]]}}}(0)")] = start.probabilities.get(path[0], ZERO)
    product = sympy.Mul(*known)
    for i, j in pairwise(path):
        step = name(f"p_{{{model.tags[i]},{model.tags[j]}}}")
        known[step] = model.rows[i].get(j, ZERO)
        product *= step
    if known:
        d.premise(list(known), list(known.values()), "The probabilities along the path.")
    label = 'P("path")'
    d.premise(label, product, "By the Markov property, each step depends only on the one before.")
    return d.conclude("Multiply.")
