"""The first two moments of the interarrival and service times, as steps of a derivation."""

import sympy

from qsym.algebra.conditions import Conditions, labels_taken, merge, relations, require, stable
from qsym.algebra.letters import free_name
from qsym.algebra.names import name
from qsym.algebra.tidy import tidy
from qsym.distributions import (
    Distribution,
    finite_moment,
    is_unknown,
    label_of,
    moment_of,
    unknown_of,
)
from qsym.errors import ModelError
from qsym.formula import Derivation, Formula, value_of
from qsym.queues.model import QueueModel

U = name("U", real=True)
MEAN_U, SQUARE_U = name("E[U]"), name("E[U^2]")
WITH_MOMENTS = "Substitute the moments."


def times_of(model: QueueModel) -> dict[str, Distribution]:
    """The interarrival and service times by their letters, A and S.

    A letter gets a prime if a different `General` distribution has it.
    """
    taken = labels_taken(model.conditions)
    return {
        x if unknown_of(time) and label_of(time) == x else free_name(x, taken): time
        for x, time in (("A", model.arrivals), ("S", model.service))
    }


def _finite_moments(model: QueueModel, order: int) -> Conditions:
    needed = (finite_moment(time, order, "for this result") for time in times_of(model).values())
    return merge(model.conditions, *needed)


def means_of(model: QueueModel) -> list[sympy.Expr]:
    """E[A] and E[S]."""
    region = relations(_finite_moments(model, 1))
    return [tidy(value_of(time.mean()), region) for time in times_of(model).values()]


def load_of(model: QueueModel) -> sympy.Expr:
    interarrival, service = means_of(model)
    return service / (interarrival * model.servers)


def assumptions(model: QueueModel, order: int = 2, steady: bool = True) -> Conditions:
    """The model's conditions, finite moments up to this order and, if `steady`, stability."""
    wording = "lambda < mu" if model.servers == 1 else "rho < 1"
    stability = stable(load_of(model), wording) if steady else ()
    return merge(_finite_moments(model, order), stability)


def cite_means(d: Derivation, model: QueueModel) -> list[sympy.Expr]:
    """State E[A] and E[S], and return their names."""
    return [_cite(d, time.mean(), f"E[{x}]") for x, time in times_of(model).items()]


def cite_variances(d: Derivation, model: QueueModel) -> list[sympy.Expr]:
    """State Var[A] and Var[S], and return their names."""
    return [
        cite(d, time, time.variance(), f"Var[{x}]", f"The variance of ${x}$.")
        for x, time in times_of(model).items()
    ]


def some_randomness(variance: sympy.Expr) -> Conditions:
    if variance == 0:
        raise ModelError(
            "Neither the interarrival times nor the service times vary, so there is no noise. "
            "Use fluid()."
        )
    return require(variance, ">", 0, "for the interarrival or service times to vary")


def cite(d: Derivation, time: Distribution, moment: Formula, label: str, what: str) -> sympy.Expr:
    """State a moment under a name. For a `General` distribution, the result keeps the name."""
    if is_unknown(time) and not value_of(moment).is_Atom:
        purpose = "since it is the second moment, and not the variance"
        d.assume(require(moment_of(time, 2), ">=", moment_of(time) ** 2, purpose))
        return d.define(label, value_of(moment).expand(), what)
    return _cite(d, moment, label)


def _cite(d: Derivation, moment: Formula, label: str) -> sympy.Expr:
    value = value_of(moment)
    return value if value.is_Symbol and value.name == label else d.recall(moment, called=label)
