"""The Pollaczek–Khinchine formulas, and all that follows from them."""

from collections.abc import Callable
from typing import Any

import sympy

from qsym.algebra.memo import cached_property
from qsym.distributions import Derived, Distribution, constant_value
from qsym.formula import Formula, value_of
from qsym.queues.methods.mg1 import busy
from qsym.queues.methods.mg1.atoms import Atoms, add_atoms, service_atoms
from qsym.queues.methods.mg1.constant_service import ConstantService
from qsym.queues.methods.mg1.embedded import solve_recursion, state_recursion
from qsym.queues.methods.mg1.moments import (
    LETTERED_ORDERS,
    MAX_PLAIN_ORDER,
    has_series,
    is_plain,
    write_moment,
)
from qsym.queues.methods.mg1.sheet import pgf_of, transform_of
from qsym.queues.methods.mg1.station import Station, is_poisson_single, laws_of
from qsym.queues.model import QueueModel
from qsym.queues.solver import PROB_WAIT, Lossless, moment_title

Writer = Callable[[Station, sympy.Symbol], sympy.Expr]
"""Writes the steps to a transform in the given variable, and returns its name."""


class MG1(Lossless):
    """Poisson arrivals, one server, any service law."""

    @classmethod
    def accepts(cls, model: QueueModel) -> bool:
        return is_poisson_single(model)

    def write_chain(self, page: Station, number: sympy.Expr) -> sympy.Expr:
        """The steps to the pgf of the number that a departure leaves. Returns P(it is 0)."""
        (z,) = number.args
        state_recursion(
            page,
            "A departure leaves $N$ behind, and $A$ arrive during the next service; by PASTA, $N$ "
            "is distributed as the number at a random time.",
        )
        reason = "The arrivals are a Poisson stream."
        gain = page.premise(pgf_of("A")(z), page.service(page.lam * (1 - z)), reason).lhs
        return solve_recursion(page, number, gain, gain)

    def write_empty(self, page: Station) -> sympy.Expr:
        """The steps to the chance that a departure leaves nobody, and an arrival finds nobody."""
        return self.write_chain(page, pgf_of("D" if page.batch else "N")(page.symbol("z")))

    def write_number(self, page: Station, z: sympy.Symbol) -> sympy.Expr:
        number = pgf_of("N")(z)
        self.write_chain(page, number)
        reason = "This gives the Pollaczek–Khinchine generating function."
        return page.derive(number, page.neat(number), reason).lhs

    def write_wait(self, page: Station, s: sympy.Symbol) -> sympy.Expr:
        number, wait = self.write_number(page, page.symbol("z")).func, transform_of("W")(s)
        page.premise(
            wait,
            number(1 - s / page.lam) / page.service(s),
            "Those left behind arrived during the sojourn, which is a wait and then a service.",
        )
        return page.derive(wait, page.neat(wait), "Put in the generating function.").lhs

    def write_sojourn(self, page: Station, s: sympy.Symbol) -> sympy.Expr:
        number, sojourn = self.write_number(page, page.symbol("z")).func, transform_of("T")(s)
        reason = "Those whom a customer leaves behind are the arrivals during its sojourn."
        page.premise(sojourn, number(1 - s / page.lam), reason)
        return page.derive(sojourn, page.neat(sojourn), "Put in the generating function.").lhs

    def mean_wait(self) -> Formula:
        return self._mean_wait

    @cached_property
    def _mean_wait(self) -> Formula:
        return self._moment("Mean wait", "W", self.write_wait, 1)

    def mean_number(self) -> Formula:
        return self._moment("Mean number in the system", "N", self.write_number, 1)

    def prob_wait(self) -> Formula:
        page = self.sheet("Probability of waiting")
        reason = "An arrival waits unless it finds the system empty."
        page.premise(PROB_WAIT, 1 - self.write_empty(page), reason)
        return page.conclude()

    def prob_empty(self) -> Formula:
        page = self.sheet("Probability of an empty system")
        self.write_empty(page)
        return page.conclude()

    def number_at_arrivals(self) -> Distribution:
        return self._number

    def number(self) -> Distribution:
        return self._number

    def wait(self) -> Distribution:
        return self._wait

    def sojourn(self) -> Distribution:
        return self._sojourn

    def busy_period(self) -> Distribution:
        return busy.busy_period(self.model, self.conditions)

    def sheet(self, title: str) -> Station:
        return Station(title, self.model, self.conditions)

    def wait_atoms(self) -> Atoms:
        return {sympy.S.Zero: 1 - value_of(self.prob_wait())}

    @property
    def _is_md1(self) -> bool:
        return not self.model.extras and constant_value(self.model.service) not in (None, 0)

    @cached_property
    def _number(self) -> Distribution:
        closed = ConstantService(self).number() if self._is_md1 else {}
        return self._law("N", "the number in the system", self.write_number, **closed)

    @cached_property
    def _wait(self) -> Distribution:
        closed = ConstantService(self).wait() if self._is_md1 else {}
        return self._law("W", "the waiting time", self.write_wait, atoms=self.wait_atoms, **closed)

    @cached_property
    def _sojourn(self) -> Distribution:
        def points() -> Atoms:
            own = service_atoms(self.model.service)
            return add_atoms(self.wait_atoms(), own) if own else {}

        closed = ConstantService(self).sojourn() if self._is_md1 else {}
        return self._law("T", "the sojourn time", self.write_sojourn, atoms=points, **closed)

    def _law(self, label: str, subject: str, write: Writer, **others: Any) -> Distribution:
        laws = laws_of(self.model)

        def transform(x: sympy.Symbol) -> Formula:
            page = self.sheet(
                f"{'Generating function' if label == 'N' else 'Transform'} of {subject}"
            )
            write(page, x)
            return page.conclude()

        def moment(k: int) -> Formula | None:
            """None leaves a high order to the power series of the concrete transform."""
            plain = not self.model.extras and is_plain(self.conditions)
            if k > (MAX_PLAIN_ORDER if plain else LETTERED_ORDERS) and all(
                has_series(law, k + 1) for law in laws
            ):
                return None
            return self._moment(moment_title(k, subject), label, write, k)

        symbols = set().union(*(law._symbols for law in laws))
        others["pgf" if label == "N" else "lst"] = transform
        return Derived(label, subject, self.conditions, symbols=symbols, moment=moment, **others)

    def _moment(self, title: str, label: str, write: Writer, k: int) -> Formula:
        page, counts = self.sheet(title), label == "N"
        write_moment(page, label, write(page, page.symbol("z" if counts else "s")), k, (), counts)
        return page.conclude()
