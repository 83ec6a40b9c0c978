"""The derivation of a mean: a method's steps up to the quantities in a law, and then the law."""

import sympy

from qsym.algebra.conditions import Conditions, relations
from qsym.formula import Derivation, Formula, Step, deferred
from qsym.formula.kinds import Kind
from qsym.networks import convolution, jackson, mva
from qsym.networks.analysis import Analysis, Needs
from qsym.networks.mixed import write_closed_network
from qsym.networks.notation import presented, write_demands, write_visits
from qsym.networks.recursions import APPROXIMATE


def explained(
    analysis: Analysis,
    needs: Needs,
    law: Step,
    value: sympy.Expr,
    title: str,
    conditions: Conditions,
    at_station: bool,
) -> Formula:
    """The `value` of a `law`, which is stated in the names of its `needs`."""
    model, closed = analysis.model, needs.within(analysis.reduction.shared, rates=True)
    solved = bool(closed.rates or closed.stations)
    rough = solved and analysis.asked in APPROXIMATE
    in_loads = not solved and bool(value.free_symbols)

    def derive() -> Derivation:
        page = Derivation(title, conditions)
        alone = needs.within(set(needs.stations) - set(closed.stations), rates=False)
        if solved:
            _explain_closed(page, analysis, closed)
        elif alone.stations:
            write_demands(page, model, model.open, alone.stations)
        elif at_station:
            write_visits(page, model, model.chains)
        if alone.stations:
            jackson.explain(page, analysis, alone)
        if law.lhs != law.rhs:
            page.premise(law.lhs, law.rhs, law.reason)
        last = page.steps[-1]
        found = last.lhs == law.lhs and last.role == "computed" and (solved or in_loads)
        if not found and law.rhs != value:
            if in_loads:
                shown = sympy.Add(*map(page.tidy, sympy.Add.make_args(law.rhs)))
            else:
                (shown,) = presented([value], relations(conditions))
            if (last.lhs, last.rhs) != (law.lhs, shown):
                page.derive(law.lhs, shown, "Put in the values.", relation="~" if rough else "=")
        return page

    if in_loads and len(needs.stations) <= jackson.ABBREVIATED:
        return derive().result()
    kind: Kind = "approximation" if rough else "exact"
    return deferred(law.lhs, value, title, conditions, derive, kind)


def _explain_closed(page: Derivation, analysis: Analysis, needs: Needs) -> None:
    write_closed_network(page, analysis.reduction, means=True, of_open=needs.has_open)
    any_population = analysis.asked is None and not analysis.jobs[0].is_Integer
    if analysis.method in APPROXIMATE:
        mva.explain_approximation(page, analysis, needs)
    elif analysis.method == "convolution" or any_population:
        convolution.explain(page, analysis, needs)
    else:
        mva.explain(page, analysis, needs)
