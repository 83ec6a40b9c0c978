"""The priority order of least waiting cost: the cμ rule, by an interchange argument."""

from collections.abc import Mapping, Sequence
from functools import cache, cmp_to_key
from typing import Any

import sympy

from qsym.algebra.arguments import is_iterable
from qsym.algebra.conditions import Conditions, merge, nonnegative, relations, require
from qsym.algebra.exact import exact
from qsym.algebra.names import function, name
from qsym.algebra.region import decide
from qsym.algebra.text import text
from qsym.errors import ModelError, NoClosedForm
from qsym.formula import Derivation, Formula
from qsym.formula.render.page import Displayed, Page, Paragraph, literal
from qsym.queues.methods.mg1.mean_values import conclude_by_terms
from qsym.queues.methods.priorities.classes import ListedClasses
from qsym.queues.methods.priorities.means import begin, general_delay


class Order(Displayed, tuple[Any, ...]):
    """The classes, by name or number, from the highest priority down.

    Attributes:
        queue: The `PriorityQueue` with the classes in this order, under their old names.
        cost: Its cost per unit of time, Σ cᵢλᵢE[Wᵢ].
        exchange: What it costs to swap two neighbours, from which the rule follows.
    """

    queue: Any
    cost: Formula
    exchange: Formula

    def _page(self) -> Page:
        listed = literal(", ".join(map(str, self)))
        return [Paragraph(f"By falling cost over mean service time: {listed}."), *self.cost._page()]


def read_costs(classes: ListedClasses, costs: Any) -> tuple[list[sympy.Expr], Conditions]:
    if isinstance(costs, Mapping):
        by_place = {int(classes.place(label)): cost for label, cost in costs.items()}
        costs = [by_place[j] for j in sorted(by_place)]
    given = list(costs) if is_iterable(costs) and not isinstance(costs, str) else []
    if len(given) != len(classes.rates):
        raise ModelError(f"There must be one cost for each of the {len(classes.rates)} classes.")
    values = [exact(cost, "a cost") for cost in given]
    return values, merge(*(nonnegative(value, "a cost") for value in values))


def least_cost(
    classes: ListedClasses,
    conditions: Conditions,
    weights: Sequence[sympy.Expr],
    waits: Sequence[Formula],
) -> Formula:
    d = begin("The least waiting cost", classes, conditions)
    terms = [weight * d.recall(wait) for weight, wait in zip(weights, waits, strict=True)]
    reason = "By Little's law, a class costs its cost rate times its mean queue length."
    d.premise(d.symbol("C"), sympy.Add(*terms), reason)
    return conclude_by_terms(d, "Substitute the waits.")


def best_places(
    classes: ListedClasses, costs: Sequence[sympy.Expr], conditions: Conditions
) -> list[int]:
    """The indices of the classes by falling cost over mean service time. Ties keep their order."""

    def before(a: int, b: int) -> int:
        first, second = costs[a] * classes.moment(b), costs[b] * classes.moment(a)
        for side, relation in ((0, sympy.Eq), (-1, sympy.Ge), (1, sympy.Le)):
            if decide(relation(first, second, evaluate=False), relations(conditions)):
                return side
        ratios = (text(costs[j] / classes.moment(j)) for j in (a, b))
        raise NoClosedForm(
            "The best order goes by falling cost over mean service time, and it is not known "
            f"which is larger: {' or '.join(ratios)}. Substitute numbers."
        )

    return sorted(range(len(costs)), key=cmp_to_key(before))


@cache
def exchange(preemptive: bool) -> Formula:
    """The cost of swapping two adjacent classes a and b.

    Its sign is that of c_a/E[S_a] − c_b/E[S_b], so that ratio never rises in the best order. Under
    preemption service is exponential, so a class adds ρE[S] to the residual work R.
    """
    labels = "sigma R c_a c_b rho_a rho_b E[S_a] E[S_b]"
    above, rest, ca, cb, ra, rb, ma, mb = (name(x, positive=True) for x in labels.split())
    d = Derivation("The cost of swapping two neighbours", require(above + ra + rb, "<", 1))
    x, y, r, m = (name(label, positive=True) for label in "xyrm")
    reason = "By Cobham's formula, this is the wait of a class with load $y$ behind a load of $x$."
    delay = function("w(#, #)")(x, y)
    if preemptive:
        reason = (
            "The sojourn of a class with load $y$ and mean service $m$ behind a load of $x$, "
            "where $r$ is the residual work of it and the higher classes."
        )
        delay = function("T(#, #, #, #)")(x, y, m, r)
    d.recall(general_delay(preemptive, x, y, r if preemptive else rest, m), reason, delay)
    d.conditions = require(above + ra + rb, "<", 1)

    def cost(*order: tuple[sympy.Expr, ...]) -> sympy.Expr:
        total, ahead, residual = sympy.S.Zero, above, rest
        for price, rho, mean in order:
            residual += rho * mean
            total += price * rho / mean * delay.xreplace({x: ahead, y: rho, m: mean, r: residual})
            ahead += rho
        return total

    a, b = (ca, ra, ma), (cb, rb, mb)
    d.premise("C_ab", cost(a, b), "The cost of classes $a$ and $b$, in this order behind $sigma$.")
    d.premise("C_ba", cost(b, a), "The cost after a swap, which affects no other class.")
    rise = name("C_ba") - name("C_ab")
    reason = "The other factors are positive, so the swap costs more if $c_a/E[S_a] > c_b/E[S_b]$."
    d.derive(rise, d.tidy(rise), reason)
    return d.result()
