"""The lower bound on the mean wait that is a fixed point."""

import sympy

from qsym.algebra.conditions import relations
from qsym.algebra.names import function, name
from qsym.algebra.region import sign
from qsym.algebra.roots import Root, root_between
from qsym.distributions.excess import recall_excess
from qsym.distributions.quantiles import unwound
from qsym.errors import NoClosedForm
from qsym.formula import Formula, Isolates, value_of
from qsym.queues.methods.bounds.averages import average, need_integrable
from qsym.queues.methods.bounds.increment import Streams, letter
from qsym.queues.solver import MEAN_WAIT


def jensen(streams: Streams) -> Formula:
    page = streams.page("Lower bound on the mean wait by Jensen's inequality", order=1)
    arrivals, service = streams.model.arrivals, streams.model.service
    need_integrable(arrivals, service)
    y = letter(page, "y h", nonnegative=True)
    wait = name(MEAN_WAIT)
    following, idle = function("g(#)"), function("E[(A - S - #)^+]")
    gap, work = streams.cite_means(page)
    page.premise(
        following(y),
        y + work - gap + idle(y),
        f"By Lindley's recursion, this is the mean of the wait that follows a wait ${y}$.",
    )
    page.premise(
        wait,
        following(wait),
        "The mean wait is $E[g(W)]$, and $g$ is convex: Jensen's inequality.",
        relation=">=",
    )
    over = recall_excess(page, arrivals, "A", 1)
    mean_idle = average(page, idle(y), lambda x: over(x + y), service, "S")
    region, slack = relations(page.conditions), page.resolve(gap - work)
    mean_idle = page.resolve(mean_idle)
    start = sign(page.tidy(mean_idle.subs(y, 0) - slack), region)
    root = sympy.S.Zero if start == 0 else unwound(mean_idle, slack, y, region)
    if root is None:
        root = root_between(slack - mean_idle, y, 0, sympy.oo, f"{y}_0")
        root = root.explicit(region) or root
        if start is None and not _can_overlap(streams):
            root = sympy.Piecewise((root, mean_idle.subs(y, 0) > slack), (0, True))
    reason = f"As ${y} - g({y})$ rises, the mean wait is at least the point at which it is 0."
    has_cases = root.has(sympy.Piecewise, sympy.Min, sympy.Max)
    if root.has(sympy.Integral) or root.has(Root) and has_cases:
        page.premise(wait, root, reason, relation=">=")
    else:
        shown = root if root.has(Root) else page.tidy(root)
        page.derive(wait, shown, reason, Isolates(never_negative=True), relation=">=")
    return page.result()


def _can_overlap(streams: Streams) -> bool:
    """Whether a service can certainly outlast a gap, so that the bound is above 0."""
    try:
        longest, shortest = streams.model.service.quantile(1), streams.model.arrivals.quantile(0)
    except NoClosedForm:
        return True
    return value_of(longest) is sympy.oo or value_of(shortest) == 0
