"""Mean waits by class, by Cobham's mean-value argument.

An arrival waits for the work that it finds ahead of it, and for the work that overtakes it.
"""

from collections.abc import Callable, Sequence
from typing import Any

import sympy

from qsym.algebra.arguments import answer_of
from qsym.algebra.conditions import Conditions, relations, require
from qsym.algebra.exact import exact
from qsym.algebra.identity import compare
from qsym.algebra.linear import solve
from qsym.algebra.names import function, name
from qsym.algebra.rational import cancel, fraction
from qsym.errors import ModelError
from qsym.formula import LEFT, RIGHT, Derivation, Equal, Formula, Solves, display_as_if, value_of
from qsym.queues.methods.mg1.mean_values import separate, solve_mean_value, tidy_terms
from qsym.queues.methods.mg1.transforms import TransformDerivation
from qsym.queues.methods.priorities.classes import Classes, ListedClasses, load

Rule = Callable[[int, int, Sequence[sympy.Symbol]], Any]
"""Takes i, j and the mean waits. Gives how many of class j are found ahead, and overtake."""
Served = Callable[[Any], sympy.Expr]
"""The throughput of a class."""

_SIGMA, _AHEAD, _WAIT = function("sigma_{#}"), function("U_{#}"), function("E[W_{#}]")
_RESIDUAL = "The residual work of the service in progress."
_MAX_NAMED = 5
"""With more classes than this, their loads and service times get no letters of their own."""


def begin(title: str, classes: Classes, conditions: Conditions) -> TransformDerivation:
    return TransformDerivation(
        title, conditions, classes.services if isinstance(classes, ListedClasses) else ()
    )


def measure(letter: str, classes: Classes, i: Any, size: Any = None) -> sympy.Expr:
    """The name of a mean of class i, such as E[W_i], or T_i(u) for a job of known size."""
    if size is not None:
        return function(f"{letter}_{{#}}(#)")(i, size)
    if isinstance(classes, ListedClasses):
        return name(f"E[{letter}_{classes.tag(i)}]")
    return function(f"E[{letter}_{{#}}]")(i)


def residual_work(classes: Classes, conditions: Conditions, served: Served, last: Any) -> Formula:
    """The mean residual work of the classes 0 to `last`."""
    d = begin("Mean residual work", classes, conditions)
    if classes.total(lambda j: served(j) * int(classes.moment(j, 2) is sympy.oo), last) != 0:
        d.premise(d.symbol("R"), sympy.oo, "A service time has an infinite second moment.")
        return d.result()

    def square(j: Any) -> sympy.Expr:
        if not isinstance(classes, ListedClasses) or last >= _MAX_NAMED:
            return classes.moment(j, 2) if served(j) else sympy.S.Zero
        what = f"the service time of {classes.called(j)}"
        return d.generic(f"S_{j}", classes.services[j], what).moment(2)

    overloaded = isinstance(classes, ListedClasses) and any(
        served(j) != classes.rate(j) for j in range(last + 1)
    )
    d.premise(
        d.symbol("R"),
        classes.total(lambda j: served(j) * square(j) / 2, last),
        "A class is in service for the share $X E[S]$ of the time, and then by renewal theory "
        "$E[S^2]/(2 E[S])$ is left on average; its throughput $X$ is "
        + (
            "at most what the higher classes leave time for." if overloaded else "its arrival rate."
        ),
    )
    return d.substitute_distributions()


def _strict_rule(classes: ListedClasses) -> Rule:
    """By Little's law, λ_j W_j of class j are found; λ_j W_i arrive during the wait."""
    return lambda i, j, waits: (
        classes.rate(j) * waits[j] if j <= i else 0,
        classes.rate(j) * waits[i] if j < i else 0,
    )


def wait_by_rule(
    classes: ListedClasses, conditions: Conditions, residual: Formula, rule: Rule | None, i: int
) -> Formula:
    """The mean wait of class i, from the linear system that the rule gives for all waits."""
    d = begin(f"Mean wait of {classes.called(i)}", classes, conditions)
    involved = range(i + 1 if rule is None else len(classes.rates))
    loads = [
        _class_load(d, classes, j)
        if len(involved) <= _MAX_NAMED
        else classes.rate(j) * classes.moment(j)
        for j in involved
    ]
    waits = tuple(measure("W", classes, j) for j in range(len(classes.rates)))
    rest, rule = d.symbol("R", positive=True), rule or _strict_rule(classes)

    def work(k: int, j: int) -> sympy.Expr:
        customers = _asked(rule, k, j, waits) / classes.rate(j)
        return sympy.Add(*(d.tidy(customers.diff(w) * loads[j]) * w for w in waits)) + (
            customers.xreplace(dict.fromkeys(waits, sympy.S.Zero)) * loads[j]
        )

    unknowns = waits[: len(involved)]
    sides = [rest + sum(work(k, j) for j in involved) for k in involved]
    system = d.premise(
        _one_or_all(unknowns),
        _one_or_all([side.collect(unknowns) for side in sides]),
        "An arrival waits for the residual work $R$, for those found ahead of it and for those who "
        "overtake it, who are counted by Little's law.",
    )
    solution = solve(list(zip(unknowns, sides, strict=True)), list(unknowns))
    values = [d.tidy(solution[w]) for w in unknowns]
    if len(involved) == len(waits):
        _check_conservation(d, loads, values, rest)
    d.derive(system.lhs, _one_or_all(values), "Solve for the waits.", Solves(system))
    return _with_residual(d, waits[i], values[i], rest, residual)


def _one_or_all(parts: Sequence[sympy.Expr]) -> Any:
    return parts[0] if len(parts) == 1 else tuple(parts)


def _class_load(d: Derivation, classes: ListedClasses, j: int) -> sympy.Expr:
    meaning = d.tidy(classes.rate(j) * classes.moment(j))
    rho = d.abbreviate(f"rho_{classes.tag(j)}", meaning, f"The load of {classes.called(j)}.")
    display_as_if(d, rho < 1)
    return rho


def _asked(rule: Rule, i: int, j: int, waits: Sequence[sympy.Symbol]) -> sympy.Expr:
    """The number of class j that the rule serves before an arrival of class i."""
    answer = answer_of(rule, "The rule", i, j, waits)
    if not (isinstance(answer, tuple | list) and len(answer) == 2):
        raise ModelError(
            f"The rule must return a pair (found ahead, overtaking), but for i = {i}, j = {j} it "
            f"returns {answer!r}."
        )
    total = sympy.Add(*(exact(part, "a number of customers in the rule") for part in answer))
    if any(total.diff(w).has(*waits) for w in waits):
        raise ModelError(f"The rule must be linear in the waits, but it gives {total}.")
    return total


def _check_conservation(
    d: Derivation, loads: Sequence[Any], waits: Sequence[Any], rest: Any
) -> None:
    weighted = sympy.Add(*(rho * w for rho, w in zip(loads, waits, strict=True)))
    sides = d.resolve(weighted), d.resolve(sum(loads) * rest / (1 - sum(loads)))
    if compare(*sides, relations(d.conditions)).status == "refuted":
        raise ModelError(
            "The rule's waits break the conservation law, so it describes no discipline that keeps "
            "the server busy. Whoever is not found ahead must be one that the arrival overtakes."
        )


def _with_residual(
    d: Derivation, label: sympy.Expr, value: sympy.Expr, rest: sympy.Expr, residual: Formula
) -> Formula:
    d.recall(residual, _RESIDUAL, called=rest)
    if value_of(residual) is sympy.oo:
        d.premise(label, sympy.oo, "So the mean is infinite.")
    else:
        d.derive(label, tidy_terms(d, value), "Put it in.", Equal(RIGHT, value))
    return d.result()


def wait_by_induction(
    classes: Classes, conditions: Conditions, residual: Formula, k: Any
) -> Formula:
    """Cobham's formula for class k, however many classes there are."""
    d = begin(f"Mean wait of {classes.called(k)}", classes, conditions)
    i = k if k.is_Symbol else d.symbol("i", integer=True, nonnegative=True)
    rest = d.symbol("R", positive=True)
    value = _with_loads(d, classes, k, _write_cobham(d, i, rest).subs(i, k))
    return _with_residual(d, measure("W", classes, k), value, rest, residual)


def _write_cobham(d: Derivation, i: sympy.Symbol, rest: sympy.Expr) -> sympy.Expr:
    """Derive the wait of class i in terms of the cumulative loads and the residual work."""
    display_as_if(d, _SIGMA(i - 1) < 1, _SIGMA(i) < 1)
    grows = d.premise(
        _AHEAD(i),
        _AHEAD(i - 1) + (_SIGMA(i) - _SIGMA(i - 1)) * _WAIT(i),
        "With $sigma_i$ the load of the classes 0 to $i$, Little's law gives the work $U_i$ that "
        "class $i$ finds ahead; $U_{-1}$ is the residual work $R$.",
    )
    reason = "It waits for that work, and for the higher classes that arrive meanwhile."
    solve_mean_value(d, _WAIT(i), _AHEAD(i) + _SIGMA(i - 1) * _WAIT(i), reason)
    ahead = solve([(grows.lhs, d.resolve(grows.rhs))], [_AHEAD(i)])[_AHEAD(i)]
    weight = fraction(cancel(ahead / _AHEAD(i - 1)))[1]
    weight /= weight.subs(_SIGMA(i), 0)
    constant = d.derive(
        weight * _AHEAD(i),
        (weight * _AHEAD(i)).subs(i, i - 1),
        "Put this into the first equation.",
        Equal(LEFT - RIGHT, weight.subs(i, i - 1) * (grows.lhs - grows.rhs)),
    )
    start = Equal(constant.lhs.subs(i, -1), rest)
    reason = "So this product is the same for all classes, and above class 0 it is $R$."
    d.derive(_AHEAD(i), rest / weight, reason, Solves(constant), start)
    return d.derive(_WAIT(i), d.tidy(_WAIT(i)), "This gives Cobham's formula.").rhs


def _with_loads(d: Derivation, classes: Classes, k: Any, value: sympy.Expr) -> sympy.Expr:
    """Define the cumulative loads that occur in the value."""
    for last in (j for j in (k - 1, k) if j != -1):
        display_as_if(d, _SIGMA(last) < 1)
        d.define(_SIGMA(last), load(classes, last), f"The load down to {classes.called(last)}.")
    return value.subs(_SIGMA(-1), 0)


def preempted_sojourn(classes: Classes, conditions: Conditions, k: Any, size: Any) -> Formula:
    """The mean sojourn under preemption, where the lower classes have no effect."""
    d = begin(f"Mean sojourn time of {classes.called(k)}", classes, conditions)
    rest, sojourn = d.symbol("R", positive=True), measure("T", classes, k, size)
    higher, size = (
        _with_loads(d, classes, k, _SIGMA(k - 1)),
        classes.moment(k) if size is None else size,
    )
    value = _write_preempted(d, sojourn, size, higher, _SIGMA(k), rest)
    residual = residual_work(classes, conditions, classes.rate, k)
    return _with_residual(d, sojourn, value, rest, residual)


def _write_preempted(
    d: Derivation,
    sojourn: sympy.Expr,
    size: sympy.Expr,
    higher: sympy.Expr,
    through: sympy.Expr,
    rest: sympy.Expr,
) -> sympy.Expr:
    """Derive the sojourn from the load of the `higher` classes.

    The load `through` and the residual work `rest` also include the job's own class.
    """
    found = d.symbol("U")
    solve_mean_value(
        d,
        found,
        rest + through * found,
        "An arrival finds the work $U$ of its own and the higher classes, which is what it would "
        "wait in their FCFS queue: a residual $R$, and by Little's law those who wait.",
    )
    reason = "It stays for its own service, for that work, and for the higher classes that arrive."
    solve_mean_value(d, sojourn, size + found + higher * sojourn, reason)
    return separate(d, rest)


def general_delay(
    preemptive: bool, above: sympy.Symbol, own: sympy.Symbol, rest: sympy.Symbol, size: sympy.Symbol
) -> Formula:
    """The wait, or under preemption the sojourn, of a class with the load `own` behind `above`."""
    d = Derivation("Mean delay of a class", require(above + own, "<", 1))
    if preemptive:
        _write_preempted(d, name("E[T]"), size, above, above + own, rest)
        return d.result()
    i = d.symbol("i", integer=True, nonnegative=True)
    value = _write_cobham(d, i, rest).xreplace({_SIGMA(i - 1): above, _SIGMA(i): above + own})
    d.premise((_SIGMA(i - 1), _SIGMA(i)), (above, above + own), "The loads of this class.")
    d.derive("E[W]", value, "Put them in.", Equal(RIGHT, _WAIT(i)))
    return d.result()


def conservation_law(
    classes: Classes, conditions: Conditions, residual: Formula, waits: Sequence[Formula]
) -> Formula:
    """Kleinrock's conservation law for Σ ρ_i E[W_i]. Any `waits` are shown to obey it."""
    d = begin("The conservation law", classes, conditions)
    last, rest, work = classes.count - 1, d.symbol("R", positive=True), d.symbol("E[U]")
    if isinstance(classes, ListedClasses) and waits:
        loads = [_class_load(d, classes, j) for j in range(last + 1)]
        rho = sympy.Add(*loads)
        weighted = classes.total(lambda j: loads[j] * measure("W", classes, j), last)
    else:
        rho = d.abbreviate("rho", load(classes, last), "The load of all classes.")
        display_as_if(d, rho < 1)
        weighted = name("Sum_i rho_i E[W_i]")
    solve_mean_value(
        d,
        work,
        rest + rho * work,
        "The work $U$ in the system does not depend on the order, and under FCFS it is the wait: "
        "the residual work $R$, and by Little's law that of the queue.",
    )
    reason = "In any order, the work that is not in service is waiting (Little's law, by class)."
    stated = d.premise(weighted, work - rest, reason)
    value = d.derive(weighted, d.tidy(stated.rhs), "Put it in.", Equal(RIGHT, stated.rhs)).rhs
    if not waits or value_of(residual) is sympy.oo:
        return _with_residual(d, weighted, value, rest, residual)
    d.recall(residual, _RESIDUAL, called=rest)
    final = tidy_terms(d, value)
    for wait in waits:
        d.recall(wait)
    d.derive(
        weighted,
        final,
        "The waits of this queue add up to the same.",
        Equal(LEFT, RIGHT),
        Equal(RIGHT, value),
    )
    return d.result()
