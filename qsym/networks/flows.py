"""Visits and demands: what one pass through the network asks of a station."""

import sympy

from qsym.errors import ModelError
from qsym.formula import Derivation, Formula
from qsym.formula.render.page import literal
from qsym.networks.measures import Measures
from qsym.networks.notation import Names, write_visits


def per_pass(measures: Measures, what: str) -> Formula:
    """`what` is "visits" or "demand"."""
    model, i, job_class = measures.model, measures.i, measures.job_class
    if i is None:
        raise ModelError(f"Name the station whose {what} you want.")
    chains = [c for c in model.chains if job_class is None or job_class in c.classes]
    if len(chains) != 1:
        listed = ", ".join(str(c) for chain in model.chains for c in chain.classes)
        cause = f"Each class has its own {what}" if chains else "No job starts a pass in this class"
        raise ModelError(f"{cause}. Name the job_class: one of {listed}.")
    (chain,), names = chains, Names(model)
    page = Derivation(f"The {what} at {literal(model.names[i])}", model.conditions)
    write_visits(page, model, chains)
    whole = job_class is None or chain.is_open
    nodes = [node for node in chain.visits if node[0] == i and (whole or node[1] == job_class)]
    visits = {
        node: names.visits(chain, node) if chain.traffic else chain.visits[node] for node in nodes
    }
    total = sympy.Add(
        *(v * (model.time(node) if what == "demand" else 1) for node, v in visits.items())
    )
    called = names.of(what[0].upper(), i, job_class)
    if total != called:
        reason = (
            "The visits in one pass."
            if what == "visits"
            else "A demand is the visits times the service time."
        )
        page.premise(called, total, reason)
    if chain.traffic:
        page.derive(called, page.tidy(total), "Take the visits from the solution.")
    return page.result()
