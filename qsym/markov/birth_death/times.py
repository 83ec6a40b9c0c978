"""Which derivation gives the laws of the wait and of the sojourn."""

from __future__ import annotations

import sympy

from qsym.distributions import Deterministic, Distribution, Exponential
from qsym.errors import NoClosedForm
from qsym.formula import Formula, value_of
from qsym.markov.birth_death.impatience import ImpatientSojourn, ImpatientWait
from qsym.markov.birth_death.laws import Variable
from qsym.markov.birth_death.measures import NO_QUEUE
from qsym.markov.birth_death.process import Process
from qsym.markov.birth_death.waits import Sojourn, Wait


def wait(process: Process) -> Distribution:
    if not process.has_queue:
        return _NoWait(process).law()
    _check(process, "wait")
    return (Wait if process.impatience == 0 else ImpatientWait)(process).law()


def sojourn(process: Process) -> Distribution:
    _check(process, "sojourn")
    if not process.has_queue:
        return _Service(process).law()
    return (Sojourn if process.impatience == 0 else ImpatientSojourn)(process).law()


def _check(process: Process, what: str) -> None:
    if not process.has_equal_servers:
        raise NoClosedForm(
            f"The law of the {what} needs equal servers, that is a death rate min(n, c) * mu: with "
            f"other rates it depends on those who arrive later. mean_{what}() holds for any rates."
        )


class _NoWait(Variable):
    label, noun, reason = "W", "waiting time", NO_QUEUE

    def twin(self) -> Distribution:
        return Deterministic(0)

    def same(self, role: str, x: object) -> Formula:
        return self.quantity(role, x).evident(value_of(getattr(self.twin(), role)(x)), self.reason)

    def moment(self, k: int) -> Formula:
        return self.same("moment", k)

    def lst(self, s: sympy.Symbol) -> Formula:
        return self.same("lst", s)

    def sf(self, t: sympy.Symbol) -> Formula:
        return self.same("sf", t)


class _Service(_NoWait):
    label, noun = "T", "sojourn time"
    reason = "Nobody waits, so a sojourn is one exponential service."

    def twin(self) -> Distribution:
        return Exponential(self.process.service_rate)
