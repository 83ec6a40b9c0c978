"""Bounds on the mean wait of G/G/1, from Lindley's recursion.

Squaring the recursion gives the mean wait in terms of the idle time. Bounds on the idle time then
give Kingman's upper bound and a lower bound. Jensen's inequality gives another lower bound.
"""

from collections.abc import Callable

import sympy
from sympy.core.function import AppliedUndef

from qsym.algebra.conditions import relations
from qsym.algebra.integrals import exponential_terms, integrate
from qsym.algebra.inversion import InverseLaplace
from qsym.algebra.linear import solve
from qsym.algebra.names import function, name
from qsym.algebra.region import sign
from qsym.algebra.roots import Root, root_between
from qsym.distributions import (
    Distribution,
    atoms,
    finite_moment,
    finite_values,
    formula_for,
    is_infinite_discrete,
    lst_at,
    moment_of,
    subject_of,
    value_at,
)
from qsym.distributions.excess import recall_excess
from qsym.distributions.obligations import Integrates
from qsym.distributions.quantiles import unwound
from qsym.errors import NoClosedForm
from qsym.formula import Derivation, Follows, Formula, Isolates, Solves, Step, value_of
from qsym.queues.measures import MEAN_WAIT
from qsym.queues.methods.bounds.moments import (
    MEAN_U,
    SQUARE_U,
    WITH_MOMENTS,
    U,
    assumptions,
    cite_means,
    cite_variances,
    times_of,
)
from qsym.queues.model import QueueModel

WAIT = name(MEAN_WAIT.symbol)
SQUARE_IDLE = name("E[Y^2]", nonnegative=True)
_LINDLEY = (
    "Lindley's recursion: $U$ is a service time minus the next interarrival time, $W'$ is the "
    "next wait, and $Y$ is the idle time before it."
)
_IN_TURN = (
    "Assigning customers to the servers in turn cannot shorten the mean wait (Wolff), so take "
    "Lindley's recursion for one such server: $U$ is a service time minus as many interarrival "
    "times as there are servers, $W'$ is the next wait, and $Y$ is the idle time before it."
)


def _identity(d: Derivation, setting: str = _LINDLEY) -> Step:
    """Square Lindley's recursion, take expectations, and solve for the mean wait."""
    w, following, idle = name("W", nonnegative=True), name("W'"), name("Y")
    d.premise([following, idle], [sympy.Max(w + U, 0), sympy.Max(-w - U, 0)], setting)
    reason = "Square $W' - Y = W + U$; one of $W'$ and $Y$ is always 0."
    d.derive(following**2 + idle**2, sympy.expand((w + U) ** 2), reason)
    square = name("E[W^2]")
    reason = "Take expectations: $W'$ is distributed as $W$, and $U$ is independent of $W$."
    means = d.premise(square + SQUARE_IDLE, square + 2 * WAIT * MEAN_U + SQUARE_U, reason)
    (wait,) = solve(means.pairs(), [WAIT]).values()
    return d.derive(WAIT, wait, "Solve for the mean wait.", Solves(means))


def _bounded(d: Derivation, exact: Step, idle: Step, relation: str) -> Step:
    """The identity, with a bound in place of the second moment of the idle time."""
    bound = exact.rhs.xreplace({SQUARE_IDLE: idle.rhs})
    reason = "Since $E[U] < 0$, the mean wait falls as $E[Y^2]$ grows."
    return d.derive(WAIT, bound, reason, Follows(), relation=relation)


def _drift(d: Derivation, model: QueueModel, arrivals: sympy.Expr = sympy.S.One) -> sympy.Expr:
    interarrival, service = cite_means(d, model)
    return d.premise(MEAN_U, service - arrivals * interarrival, "The mean of the increment.").rhs


def moment_identity(model: QueueModel) -> Formula:
    d = Derivation("Mean wait in terms of the idle time", assumptions(model))
    exact = _identity(d)
    _drift(d, model)
    spread = sum(cite_variances(d, model))
    d.premise(SQUARE_U, spread + MEAN_U**2, "The variances of independent times add.")
    d.derive(WAIT, d.tidy(exact.rhs), WITH_MOMENTS)
    return d.result()


def kingman(model: QueueModel) -> Formula:
    d = Derivation("Kingman's upper bound on the mean wait", assumptions(model))
    servers = model.servers
    exact = _identity(d) if servers == 1 else _identity(d, _IN_TURN)
    _drift(d, model, servers)
    mean_idle = name("E[Y]")
    reason = "Take expectations in $W' - Y = W + U$ itself."
    balance = d.premise(WAIT - mean_idle, WAIT + MEAN_U, reason)
    value = d.solve(
        mean_idle, using=balance, reason="Solve for the mean idle time.", keep=[WAIT, MEAN_U]
    )
    reason = "The variance of $Y$ is not negative."
    idle = d.premise(SQUARE_IDLE, mean_idle**2, reason, relation=">=")
    bound = _bounded(d, exact, idle, "<=")
    interarrival, service = cite_variances(d, model)
    reason = "The variances of independent times add."
    spread = d.premise(SQUARE_U, servers * interarrival + service + MEAN_U**2, reason)
    above, below = bound.rhs.xreplace({mean_idle: value, SQUARE_U: spread.rhs}).as_numer_denom()
    reason = "Substitute $E[Y]$ and $E[U^2]$; the terms in $E[U]^2$ cancel."
    d.derive(WAIT, -sympy.expand(above) / -below, reason, Follows(), relation="<=")
    return d.conclude(WITH_MOMENTS)


def from_increment(model: QueueModel) -> Formula:
    d = Derivation("Lower bound on the mean wait from the increment", assumptions(model, order=1))
    d.assume(finite_moment(model.service, 2, "for a finite mean wait"))
    exact, rise = _identity(d), name("E[(U^+)^2]")
    _drift(d, model)
    reason = "The idle time is at most the negative part of $U$, since $W >= 0$."
    idle = d.premise(SQUARE_IDLE, SQUARE_U - rise, reason, relation="<=")
    bound = _bounded(d, exact, idle, ">=")
    (arrivals, service), fall = times_of(model).values(), name("E[(U^-)^2]")
    _need_integrable(arrivals, service)
    if (
        _has_closed_tail(service)
        or not _has_closed_tail(arrivals)
        or moment_of(arrivals, 2).has(sympy.oo)
    ):
        _average(d, rise, recall_excess(d, service, "S", 2), arrivals, "A")
    else:
        _average(d, fall, recall_excess(d, arrivals, "A", 2), service, "S")
        square = sum(cite_variances(d, model)) + MEAN_U**2
        reason = "The second moments of the positive and negative parts of $U$ add up to $E[U^2]$."
        d.premise(rise, square - fall, reason)
    d.derive(WAIT, d.tidy(bound.rhs), WITH_MOMENTS, Follows(), relation=">=")
    return d.result()


def jensen(model: QueueModel) -> Formula:
    d = Derivation(
        "Lower bound on the mean wait by Jensen's inequality", assumptions(model, order=1)
    )
    arrivals, service = model.times
    _need_integrable(arrivals, service)
    y = d.symbol("y h", nonnegative=True)
    following, idle = function("g(#)"), function("E[(A - S - #)^+]")
    interarrival, work = cite_means(d, model)
    reason = f"By Lindley's recursion, this is the mean of the wait that follows a wait ${y}$."
    d.premise(following(y), y + work - interarrival + idle(y), reason)
    reason = "The mean wait is $E[g(W)]$ and $g$ is convex, so Jensen's inequality applies."
    d.premise(WAIT, following(WAIT), reason, relation=">=")
    over = recall_excess(d, arrivals, "A", 1)
    mean_idle = _average(d, idle(y), lambda x: over(x + y), service, "S")
    region, slack = relations(d.conditions), d.resolve(interarrival - work)
    mean_idle = d.resolve(mean_idle)
    start = sign(d.tidy(mean_idle.subs(y, 0) - slack), region)
    root = sympy.S.Zero if start == 0 else unwound(mean_idle, slack, y, region)
    if root is None:
        root = root_between(slack - mean_idle, y, 0, sympy.oo, f"{y}_0")
        root = root.explicit(region) or root
        if start is None and not _can_overlap(model):
            root = sympy.Piecewise((root, mean_idle.subs(y, 0) > slack), (0, True))
    reason = f"Since ${y} - g({y})$ is increasing, the mean wait is at least its zero."
    has_cases = root.has(sympy.Piecewise, sympy.Min, sympy.Max)
    if root.has(sympy.Integral) or root.has(Root) and has_cases:
        d.premise(WAIT, root, reason, relation=">=")
    else:
        shown = root if root.has(Root) else d.tidy(root)
        d.derive(WAIT, shown, reason, Isolates(never_negative=True), relation=">=")
    return d.result()


def _can_overlap(model: QueueModel) -> bool:
    """Whether a service can outlast an interarrival time, which makes the bound positive."""
    try:
        longest, shortest = model.service.quantile(1), model.arrivals.quantile(0)
    except NoClosedForm:
        return True
    return value_of(longest) is sympy.oo or value_of(shortest) == 0


def _has_closed_tail(time: Distribution) -> bool:
    """Whether its tail has a closed form, which can be integrated again."""
    return not value_of(formula_for(time, "sf")).has(sympy.Integral, InverseLaplace, AppliedUndef)


def _need_integrable(*distributions: Distribution) -> None:
    for time in distributions:
        if is_infinite_discrete(time):
            raise NoClosedForm(
                f"{subject_of(time)} has infinitely many values. Use its truncated()."
            )


def _average(
    d: Derivation,
    result: sympy.Expr,
    function: Callable[[sympy.Expr], sympy.Expr],
    time: Distribution,
    label: str,
) -> sympy.Expr:
    """Write the steps for E[function(X)], and return its value."""
    lumps = sympy.Add(*(p * function(value) for value, p in atoms(time).items()))
    reason = f"Condition on ${label}$."
    if finite_values(time):
        d.premise(result, lumps, reason)
        return d.derive(result, d.tidy(d.resolve(lumps)), "Substitute.").rhs
    x, region = d.symbol("x v w", nonnegative=True), relations(d.conditions)
    weighted = function(x) * value_at(time, "pdf", x)
    d.premise(result, lumps + sympy.Integral(weighted, (x, 0, sympy.oo)), reason)
    terms, s = exponential_terms(d.resolve(function(x)), x), sympy.Dummy("s")
    if terms is not None and not lst_at(time, s).has(sympy.Integral):
        slopes = ((c * (-1) ** k * lst_at(time, s).diff(s, k), rate) for c, k, rate in terms)
        value = sympy.Add(*(slope.subs(s, -rate) for slope, rate in slopes))
        reason = f"The mean of an exponential is a value of the transform of ${label}$."
    else:
        value = d.resolve(lumps) + integrate(d.resolve(weighted), x, 0, sympy.oo, region)
        reason = "Integrate."
    slow = (
        part.function.has(sympy.Integral, InverseLaplace) for part in value.atoms(sympy.Integral)
    )
    if any(slow) and not value.has(AppliedUndef):
        raise NoClosedForm(
            "This bound needs nested numerical integrals, which are too slow. Use 'kingman', or "
            "replace a distribution with its fit_phase_type()."
        )
    return d.derive(result, d.tidy(value), reason, Integrates()).rhs
