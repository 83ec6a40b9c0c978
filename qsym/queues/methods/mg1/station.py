"""The first lines of every derivation for one server with Poisson arrivals."""

from dataclasses import fields, replace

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
from qsym.queues.methods.mg1.sheet import Sheet
from qsym.queues.model import QueueModel


def is_poisson_single(model: QueueModel) -> bool:
    """Poisson arrivals at one server, with no limits."""
    poisson = exponential_rate(model.arrivals) is not None
    return poisson and model.is_single_line


def laws_of(model: QueueModel) -> list[Distribution]:
    parts = (getattr(model, field.name) for field in fields(model))
    return [part for part in parts if isinstance(part, Distribution)]


def finite_mean(law: Distribution, what: str) -> Conditions:
    """The condition for a steady state that a time, such as "a setup", has a finite mean."""
    if moment_of(law) is sympy.oo:
        raise UnstableError(f"There is no steady state: {what} has an infinite mean.")
    needed = finite_moment(law, 1, f"unless {what} has a finite mean")
    return tuple(replace(condition, stability=True) for condition in needed)


class Station(Sheet):
    """A sheet that has the arrival rate `lam`, the load `rho`, the `service` law and a `batch`."""

    def __init__(self, title: str, model: QueueModel, conditions: Conditions) -> None:
        super().__init__(title, conditions, laws_of(model))
        rate = sympy.S(exponential_rate(model.arrivals))
        self.service = self.letter("S", model.service, "the service time")
        batch = model.batch
        self.batch = self.letter("X", batch, "the batch size", counts=True) if batch else None
        size = moment_of(model.batch) if model.batch else 1
        self.lam = self.abbreviate(
            "lambda", rate, f"The rate of {'batches' if self.batch else 'arrivals'}."
        )
        load = self.neat(rate * size * moment_of(model.service))
        self.rho = self.abbreviate("rho", load, "The load: the work that arrives per unit of time.")
        self.below_one.append(self.rho)
        self.service.mean = self.rho / self.lam / (self.batch.mean if self.batch else 1)
        self.empty = sympy.S.Zero
        """The probability that a batch has nobody in it."""
        if model.batch and not is_unknown(model.batch):
            self.empty = self.neat(pgf_at(model.batch, sympy.S.Zero))
            if self.empty != 0:
                self.empty = self.abbreviate("x_0", self.empty, "The chance of an empty batch.")

    def work(self, x: sympy.Expr) -> sympy.Expr:
        """The transform of the work that one arrival brings."""
        return self.batch(self.service(x)) if self.batch else self.service(x)
