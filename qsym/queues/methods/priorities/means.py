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
    services = classes.services if isinstance(classes, ListedClasses) else ()
    return TransformDerivation(title, conditions, services)


def measure(letter: str, classes: Classes, i: Any, size: Any = None) -> sympy.Expr:
    """The name of a mean of class i, such as E[W_i], or T_i(u) for a job of known size."""
    if size is not None:
        return function(f"{letter}_{{#}}(#)")(i + classes.first, size)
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
        return d.generic(f"S_{j + classes.first}", classes.services[j], what).moment(2)

    overloaded = isinstance(classes, ListedClasses) and any(
        served(j) != classes.rate(j) for j in range(last + 1)
    )
    d.premise(
        d.symbol("R"),
        classes.total(lambda j: served(j) * square(j) / 2, last),
        "A class is in service for a fraction $X E[S]$ of the time. By renewal theory, its mean "
        "residual service is then $E[S^2]/(2 E[S])$. Its throughput $X$ is "
        + (
            "at most what the higher classes leave time for." if overloaded else "its arrival rate."
        ),
    )
    return d.substitute_distributions()


class MeanDelays:
    """The mean-value arguments that end by substituting the `residual` work R."""

    def __init__(
        self, title: str, classes: Classes, conditions: Conditions, residual: Formula
    ) -> None:
        self.d, self.classes, self.residual = begin(title, classes, conditions), classes, residual
        self.rest = self.d.symbol("R", positive=True)

    def wait_by_rule(self, rule: Rule | None, i: int) -> Formula:
        """The mean wait of class i, from the linear system that the rule gives for all waits."""
        d, classes = self.d, self.classes
        involved = range(i + 1 if rule is None else classes.count)
        few, rule = len(involved) <= _MAX_NAMED, rule or self._strict_rule
        loads = [self._load(j) if few else classes.rate(j) * classes.moment(j) for j in involved]
        waits = tuple(measure("W", classes, j) for j in range(classes.count))

        def work(k: int, j: int) -> sympy.Expr:
            customers = _served_before(rule, k, j, waits) / classes.rate(j)
            constant = customers.xreplace(dict.fromkeys(waits, sympy.S.Zero)) * loads[j]
            return sympy.Add(*(d.tidy(customers.diff(w) * loads[j]) * w for w in waits), constant)

        unknowns = waits[: len(involved)]
        sides = [self.rest + sum(work(k, j) for j in involved) for k in involved]
        system = d.premise(
            _one_or_all(unknowns),
            _one_or_all([side.collect(unknowns) for side in sides]),
            "An arrival waits for the residual work $R$, for the customers ahead of it, and for "
            "those who overtake it. Little's law gives their mean numbers.",
        )
        solution = solve(list(zip(unknowns, sides, strict=True)), list(unknowns))
        values = [d.tidy(solution[w]) for w in unknowns]
        if len(involved) == len(waits):
            self._check_conservation(loads, values)
        d.derive(system.lhs, _one_or_all(values), "Solve for the waits.", Solves(system))
        return self._result(waits[i], values[i])

    def wait_by_induction(self, k: Any) -> Formula:
        """Cobham's formula for class k, however many classes there are."""
        i = k if k.is_Symbol else self.d.symbol("i", integer=True, nonnegative=True)
        first = self.classes.first
        value = self._with_loads(k, _write_cobham(self.d, i, self.rest, first).subs(i, k + first))
        return self._result(measure("W", self.classes, k), value)

    def preempted_sojourn(self, k: Any, size: Any) -> Formula:
        """The mean sojourn under preemption, where the lower classes have no effect."""
        sojourn, number = measure("T", self.classes, k, size), k + self.classes.first
        higher = self._with_loads(k, _SIGMA(number - 1))
        own = self.classes.moment(k) if size is None else size
        value = _write_preempted(self.d, sojourn, own, (higher, _SIGMA(number)), self.rest)
        return self._result(sojourn, value)

    def conservation_law(self, waits: Sequence[Formula]) -> Formula:
        """Kleinrock's conservation law for Σ ρ_i E[W_i]. Any `waits` are shown to obey it."""
        d, classes, last, work = self.d, self.classes, self.classes.count - 1, self.d.symbol("E[U]")
        if waits:
            loads = [self._load(j) for j in range(last + 1)]
            rho = sympy.Add(*loads)
            weighted = classes.total(lambda j: loads[j] * measure("W", classes, j), last)
        else:
            rho = d.abbreviate("rho", load(classes, last), "The load of all classes.")
            display_as_if(d, rho < 1)
            weighted = name("Sum_i rho_i E[W_i]")
        reason = (
            "The work $U$ in the system does not depend on the order. Under FCFS it is the wait: "
            "the residual work $R$ plus, by Little's law, the work in the queue."
        )
        solve_mean_value(d, work, self.rest + rho * work, reason)
        reason = "By Little's law for each class, this sum is the work that is not in service."
        waiting = d.premise(weighted, work - self.rest, reason).rhs
        value = d.derive(weighted, d.tidy(waiting), "Substitute it.", Equal(RIGHT, waiting)).rhs
        if not waits or value_of(self.residual) is sympy.oo:
            return self._result(weighted, value)
        d.recall(self.residual, _RESIDUAL, called=self.rest)
        final, checks = tidy_terms(d, value), (Equal(LEFT, RIGHT), Equal(RIGHT, value))
        for wait in waits:
            d.recall(wait)
        d.derive(weighted, final, "The waits of this queue give the same sum.", *checks)
        return d.result()

    def _strict_rule(self, i: int, j: int, waits: Sequence[sympy.Symbol]) -> Any:
        """By Little's law, λ_j W_j of class j are found; λ_j W_i arrive during the wait."""
        rate = self.classes.rate(j)
        return rate * waits[j] if j <= i else 0, rate * waits[i] if j < i else 0

    def _load(self, j: int) -> sympy.Expr:
        d, classes = self.d, self.classes
        meaning = d.tidy(classes.rate(j) * classes.moment(j))
        rho = d.abbreviate(f"rho_{classes.tag(j)}", meaning, f"The load of {classes.called(j)}.")
        display_as_if(d, rho < 1)
        return rho

    def _with_loads(self, k: Any, value: sympy.Expr) -> sympy.Expr:
        """Define the cumulative loads that occur in the value."""
        for last in (j for j in (k - 1, k) if j != -1):
            sigma = _SIGMA(last + self.classes.first)
            display_as_if(self.d, sigma < 1)
            reason = f"The load of {self.classes.called(last)} and all higher classes."
            self.d.define(sigma, load(self.classes, last), reason)
        return value.subs(_SIGMA(self.classes.first - 1), 0)

    def _check_conservation(self, loads: Sequence[Any], waits: Sequence[Any]) -> None:
        weighted = sympy.Add(*(rho * w for rho, w in zip(loads, waits, strict=True)))
        sides = self.d.resolve(weighted), self.d.resolve(sum(loads) * self.rest / (1 - sum(loads)))
        if compare(*sides, relations(self.d.conditions)).status == "refuted":
            raise ModelError(
                "The rule's waits break the conservation law, so it describes no discipline that "
                "keeps the server busy. An arrival must overtake every waiting customer that is "
                "not counted as ahead of it."
            )

    def _result(self, label: sympy.Expr, value: sympy.Expr) -> Formula:
        self.d.recall(self.residual, _RESIDUAL, called=self.rest)
        if value_of(self.residual) is sympy.oo:
            self.d.premise(label, sympy.oo, "So the mean is infinite.")
        else:
            self.d.derive(label, tidy_terms(self.d, value), "Substitute it.", Equal(RIGHT, value))
        return self.d.result()


def _write_cobham(d: Derivation, i: sympy.Symbol, rest: sympy.Expr, first: int = 0) -> sympy.Expr:
    """Derive the wait of class i in terms of the cumulative loads and the residual work."""
    display_as_if(d, _SIGMA(i - 1) < 1, _SIGMA(i) < 1)
    grows = d.premise(
        _AHEAD(i),
        _AHEAD(i - 1) + (_SIGMA(i) - _SIGMA(i - 1)) * _WAIT(i),
        f"With $sigma_i$ the load of the classes {first} to $i$, Little's law gives the work $U_i$ "
        f"that class $i$ finds ahead; $U_{{{first - 1}}}$ is the residual work $R$.",
    )
    reason = "An arrival waits for that work, and for the higher classes that arrive meanwhile."
    solve_mean_value(d, _WAIT(i), _AHEAD(i) + _SIGMA(i - 1) * _WAIT(i), reason)
    ahead = solve([(grows.lhs, d.resolve(grows.rhs))], [_AHEAD(i)])[_AHEAD(i)]
    weight = fraction(cancel(ahead / _AHEAD(i - 1)))[1]
    weight /= weight.subs(_SIGMA(i), 0)
    constant = d.derive(
        weight * _AHEAD(i),
        (weight * _AHEAD(i)).subs(i, i - 1),
        "Substitute this into the first equation.",
        Equal(LEFT - RIGHT, weight.subs(i, i - 1) * (grows.lhs - grows.rhs)),
    )
    start = Equal(constant.lhs.subs(i, first - 1), rest)
    reason = f"So this product is the same for all classes, and above class {first} it is $R$."
    d.derive(_AHEAD(i), rest / weight, reason, Solves(constant), start)
    return d.derive(_WAIT(i), d.tidy(_WAIT(i)), "This gives Cobham's formula.").rhs


def _write_preempted(
    d: Derivation, sojourn: sympy.Expr, size: sympy.Expr, loads: tuple[Any, Any], rest: sympy.Expr
) -> sympy.Expr:
    """Derive the sojourn from the `loads` of the higher classes, without and with the job's own."""
    found, (higher, through) = d.symbol("U"), loads
    reason = (
        "An arrival finds the work $U$ of its own and the higher classes, which is what it would "
        "wait in their FCFS queue: a residual $R$, and by Little's law those who wait."
    )
    solve_mean_value(d, found, rest + through * found, reason)
    reason = "It stays for its own service, for that work, and for the higher classes that arrive."
    solve_mean_value(d, sojourn, size + found + higher * sojourn, reason)
    return separate(d, rest)


def general_delay(
    preemptive: bool, above: sympy.Symbol, own: sympy.Symbol, rest: sympy.Symbol, size: sympy.Symbol
) -> Formula:
    """The wait, or under preemption the sojourn, of a class with the load `own` behind `above`."""
    d = Derivation("Mean delay of a class", require(above + own, "<", 1))
    if preemptive:
        _write_preempted(d, name("E[T]"), size, (above, above + own), rest)
        return d.result()
    i = d.symbol("i", integer=True, nonnegative=True)
    value = _write_cobham(d, i, rest).xreplace({_SIGMA(i - 1): above, _SIGMA(i): above + own})
    d.premise((_SIGMA(i - 1), _SIGMA(i)), (above, above + own), "The loads of this class.")
    d.derive("E[W]", value, "Substitute them.", Equal(RIGHT, _WAIT(i)))
    return d.result()


def _served_before(rule: Rule, i: int, j: int, waits: Sequence[sympy.Symbol]) -> sympy.Expr:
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


def _one_or_all(parts: Sequence[sympy.Expr]) -> Any:
    return parts[0] if len(parts) == 1 else tuple(parts)
