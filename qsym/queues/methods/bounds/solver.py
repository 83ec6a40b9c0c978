"""What can be said of any G/G/c queue."""

import re
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NoReturn

import sympy

from qsym.distributions import Distribution
from qsym.errors import ModelError, NoClosedForm, suggestion
from qsym.formula import Formula
from qsym.queues.measures import Trait, having
from qsym.queues.methods.bounds.approximations import (
    allen_cunneen,
    by_lattice,
    by_phase_type,
    heavy_mean_wait,
    heavy_wait,
)
from qsym.queues.methods.bounds.flows import Diffusion, Fluid
from qsym.queues.methods.bounds.inequalities import from_increment, jensen, kingman, moment_identity
from qsym.queues.methods.lindley import GG1Solver
from qsym.queues.model import IN_ORDER, QueueModel, kendall_name
from qsym.queues.solver import Lossless, Rank

Method = Callable[[QueueModel], Formula]
BOUNDS: dict[str, Method] = {"kingman": kingman, "increment": from_increment, "jensen": jensen}
_ONE_SERVER = ("increment", "jensen", "phase-type", "lattice")


class AnyQueue(Lossless):
    """Bounds and approximations. An order of service that ignores sizes changes no mean."""

    rank = Rank.ANY_QUEUE
    offers = (*Lossless.offers, *having(Trait.FOR_ANY), "prob_empty", "prob_wait", "wait")
    disciplines = IN_ORDER

    @classmethod
    def accepts(cls, model: QueueModel) -> bool:
        return model.is_open_ended and model.servers is not sympy.oo

    @property
    def approximations(self) -> dict[str, Method]:
        return {
            "allen-cunneen": partial(allen_cunneen, ask=self.ask),
            "heavy-traffic": heavy_mean_wait,
            "phase-type": partial(by_phase_type, ask=self.ask),
            "lattice": partial(by_lattice, ask=self.ask),
        }

    def mean_wait_bound(self, method: Any = "kingman") -> Formula:
        return self._by(method, BOUNDS, "bound")

    def mean_wait_approximation(self, method: Any = "allen-cunneen") -> Formula:
        return self._by(method, self.approximations, "approximation")

    def mean_wait_identity(self) -> Formula:
        self._need_one_server("The moment identity")
        return moment_identity(self.model)

    def wait_approximation(self) -> Distribution:
        if self.model.discipline != "FCFS":
            raise NoClosedForm(
                "The distribution of the wait in heavy traffic is derived only for FCFS."
            )
        return heavy_wait(self.model)

    def fluid(self) -> Fluid:
        return Fluid(self.model)

    def diffusion(self) -> Diffusion:
        self._need_one_server("The diffusion model")
        return Diffusion(self.model)

    def prob_empty(self) -> Formula:
        if self.model.servers != 1:
            self._no_exact("prob_empty")
        return GG1Solver(self.model).prob_empty()

    def mean_wait(self) -> NoReturn:
        self._no_exact("the mean wait")

    def prob_wait(self) -> NoReturn:
        self._no_exact("the probability of waiting")

    def wait(self) -> NoReturn:
        self._no_exact("the distribution of the wait")

    def advice(self) -> str:
        """What to ask for when there is no exact result."""
        bounds, guesses = map(self._usable, (BOUNDS, self.approximations))
        return (
            f"There are bounds, mean_wait_bound(method) with {bounds}; and approximations, "
            f"mean_wait_approximation(method) with {guesses}, and wait_approximation()."
        )

    def _no_exact(self, what: str) -> NoReturn:
        self.conditions  # noqa: B018 - an unstable queue says that first
        raise NoClosedForm(
            f"qsym has no exact result for {what} of {kendall_name(self.model)}. {self.advice()}"
        )

    def _usable(self, methods: Mapping[str, Method]) -> str:
        usable = (key for key in methods if self.model.servers == 1 or key not in _ONE_SERVER)
        return ", ".join(map(repr, usable))

    def _by(self, method: Any, methods: Mapping[str, Method], what: str) -> Formula:
        key = re.sub(r"[\s_–-]+", "-", str(method).strip().lower())
        if key not in methods:
            raise ModelError(
                f"There is no {what} {method!r}.{suggestion(key, methods)} {self.advice()}"
            )
        if key in _ONE_SERVER:
            self._need_one_server(f"The {what} {key!r}")
        return methods[key](self.model)

    def _need_one_server(self, what: str) -> None:
        if self.model.servers != 1:
            raise NoClosedForm(f"{what} is derived only for one server. {self.advice()}")
