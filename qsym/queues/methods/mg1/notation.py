"""The symbols and conditions with which every derivation for M/G/1 starts."""

from dataclasses import replace
from typing import Self

import sympy

from qsym.algebra.conditions import Conditions
from qsym.distributions import (
    Distribution,
    exponential_rate,
    finite_moment,
    is_unknown,
    moment_of,
    pgf_at,
)
from qsym.errors import UnstableError
from qsym.formula import display_as_if
from qsym.queues.methods.mg1.transforms import TransformDerivation
from qsym.queues.model import QueueModel


def is_poisson_single(model: QueueModel) -> bool:
    """Whether Poisson arrivals meet one server, with no limit on capacity or population."""
    return exponential_rate(model.arrivals) is not None and model.is_single_line


def finite_mean(distribution: Distribution, what: str) -> Conditions:
    """The stability condition that a time, such as "a setup", has a finite mean."""
    if moment_of(distribution) is sympy.oo:
        raise UnstableError(f"There is no steady state: {what} has an infinite mean.")
    needed = finite_moment(distribution, 1, f"unless {what} has a finite mean")
    return tuple(replace(condition, stability=True) for condition in needed)


class MG1Symbols:
    """Defines the arrival rate `lam`, the load `rho`, `service` and `batch` in the derivation `d`.

    `empty` is the probability that a batch has no customers. If the queue is `stable` only for
    ρ < 1, the steps write 1 − ρ and not ρ − 1.
    """

    def __init__(self, d: TransformDerivation, model: QueueModel, stable: bool = True) -> None:
        self.d, self.model = d, model
        rate, batch = sympy.S(exponential_rate(model.arrivals)), model.batch
        self.service = d.generic("S", model.service, "the service time")
        self.batch = d.generic("X", batch, "the batch size", counts=True) if batch else None
        self.lam = d.abbreviate(
            "lambda", rate, "The arrival rate of batches." if batch else "The arrival rate."
        )
        load = d.tidy(rate * (moment_of(batch) if batch else 1) * moment_of(model.service))
        self.rho = d.abbreviate("rho", load, "The load: the work that arrives per unit of time.")
        if stable:
            display_as_if(d, self.rho < 1)
        self.service.mean = self.rho / self.lam / (self.batch.mean if self.batch else 1)
        self.empty = sympy.S.Zero
        if batch and not is_unknown(batch) and (empty := d.tidy(pgf_at(batch, sympy.S.Zero))) != 0:
            self.empty = d.abbreviate("x_0", empty, "The probability of an empty batch.")

    @classmethod
    def begin(
        cls, title: str, model: QueueModel, conditions: Conditions, stable: bool = True
    ) -> Self:
        """The symbols, defined in a new derivation `d`."""
        return cls(TransformDerivation(title, conditions, model.distributions), model, stable)

    def work(self, x: sympy.Expr) -> sympy.Expr:
        """The transform of the work that one arrival brings."""
        return self.batch(self.service(x)) if self.batch else self.service(x)
