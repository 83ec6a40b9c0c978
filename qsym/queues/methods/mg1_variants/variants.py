"""M/G/1 with batch arrivals, multiple vacations or setup times, alone or together.

Each is the recursion of M/G/1 with another A, or another way to leave the empty state. When the
queue has run empty, the server takes vacations until someone waits, and then it sets up.
"""

from collections.abc import Callable
from typing import Any

import sympy

from qsym.algebra.conditions import Conditions, merge
from qsym.distributions import Distribution, constant_value, finite_values
from qsym.errors import ModelError, NoClosedForm
from qsym.formula import Formula, value_of
from qsym.queues.methods.mg1.atoms import Atoms, add_atoms, service_atoms
from qsym.queues.methods.mg1.embedded import solve_recursion, state_recursion
from qsym.queues.methods.mg1.sheet import pgf_of, transform_of
from qsym.queues.methods.mg1.solver import MG1
from qsym.queues.methods.mg1.station import Station, finite_mean, is_poisson_single
from qsym.queues.model import QueueModel
from qsym.queues.solver import PROB_WAIT

_MAX_BATCH_ATOMS = 50


def _ahead_in_batch(page: Station, z: sympy.Symbol) -> Any:
    """Derive the generating function of J, the number ahead of a customer in its own batch."""
    assert page.batch
    ahead = pgf_of("J")
    positions = page.premise(
        page.batch.mean * (ahead(z) - z * ahead(z)),
        1 - page.batch(z),
        "A batch of more than $j$ has one customer with $J = j$ others ahead, so "
        f"$E[{page.batch.unknown.label}] P(J = j) = P({page.batch.unknown.label} > j)$. "
        f"Take differences in $j$, multiply by ${z}^j$ and sum.",
    )
    page.solve(positions, ahead(z), "Solve for the generating function of $J$.", [page.batch(z)])
    return ahead


class Variant(MG1):
    extras = ("batch", "vacation", "setup")

    @classmethod
    def accepts(cls, model: QueueModel) -> bool:
        return bool(model.extras) and is_poisson_single(model)

    @property
    def conditions(self) -> Conditions:
        pauses = {"a vacation": self.model.vacation, "a setup": self.model.setup}
        finite = (finite_mean(law, what) for what, law in pauses.items() if law)
        return merge(super().conditions, *finite)

    def write_chain(self, page: Station, number: sympy.Expr) -> sympy.Expr:
        (z,) = number.args
        arriving = page.batch(z) if page.batch else z
        return self._chain(page, number, "customers", arriving, page.service)

    def write_number(self, page: Station, z: sympy.Symbol) -> sympy.Expr:
        number = pgf_of("N")
        left = pgf_of("D") if page.batch else number
        self.write_chain(page, left(z))
        if page.batch:
            split = page.premise(
                number(z) * _ahead_in_batch(page, z)(z),
                left(z),
                "A departure leaves as many as an arrival finds, and these are the number $N$ at a "
                "random time and, independently, the $J$ ahead in its own batch.",
            )
            page.solve(split, number(z), "Solve for the generating function of $N$.")
            return number(z)
        return page.derive(number(z), page.neat(number(z)), "Put all this together.").lhs

    def write_wait(self, page: Station, s: sympy.Symbol) -> sympy.Expr:
        """A batch that is not empty counts as one customer, whose service is all of its work."""
        z, wait, empty = page.symbol("z"), transform_of("W")(s), page.empty
        left = pgf_of("D" if page.batch else "N")

        def work(x: sympy.Expr) -> sympy.Expr:
            return (page.work(x) - empty) / (1 - empty)

        who = "batches" if page.batch else "customers"
        self._chain(page, left(z), who, empty + (1 - empty) * z, work)
        value = left(1 - s / (page.lam * (1 - empty))) / work(s)
        reason = "Those left behind arrived during the sojourn, which is a wait and then a service."
        if page.batch:
            value *= _ahead_in_batch(page, z)(page.service(s))
            reason = (
                "The batches left behind give the wait of a batch, and a customer also waits for "
                "the $J$ ahead in its own."
            )
        page.premise(wait, value, reason)
        return page.derive(wait, page.neat(wait), "Put in the generating function.").lhs

    def write_sojourn(self, page: Station, s: sympy.Symbol) -> sympy.Expr:
        value = self.write_wait(page, s) * page.service(s)
        return page.premise(transform_of("T")(s), value, "A sojourn is a wait and a service.").lhs

    def _chain(
        self,
        page: Station,
        pgf: sympy.Expr,
        who: str,
        arriving: sympy.Expr,
        service: Callable[[sympy.Expr], sympy.Expr],
    ) -> sympy.Expr:
        """`arriving` is the generating function of what one event of the Poisson stream brings."""
        (z,) = pgf.args
        gain, restart, rate = pgf_of("A")(z), pgf_of("R")(z), page.lam * (1 - arriving)
        reason = f"A departure leaves $N$ {who}, and $A$ arrive during the next service"
        state_recursion(
            page, f"{reason}; the first departure of a busy period leaves $R$.", restart="R"
        )
        page.premise(gain, page.neat(service(rate)), "The arrivals are a Poisson stream.")
        waiting, nobody = arriving, page.empty
        story = "with the first arrival"
        if self.model.vacation:
            if constant_value(self.model.vacation) == 0:
                raise ModelError("A vacation must not always be 0. Leave it out instead.")
            away = page.letter("V", self.model.vacation, "a vacation")
            waiting, nobody = away(rate), away(page.neat(page.lam * (1 - page.empty)))
            story = "with all who came in the first vacation $V$ that had an arrival"
        first = (waiting - nobody) / (1 - nobody)
        if self.model.setup:
            first *= page.letter("U", self.model.setup, "the setup time")(rate)
            story += " and those who came during the setup $U$"
        page.premise(
            restart,
            page.neat(first / z) * gain,
            f"Service starts {story}; then $A$ come and one leaves.",
        )
        return solve_recursion(page, pgf, gain, restart)

    def prob_empty(self) -> Formula:
        page = self.sheet("Probability of an empty system")
        p0 = self.write_empty(page)
        ahead = page.batch.mean / (1 - page.empty) if page.batch else 1
        reason = "An arrival finds nobody if the system is empty and it is the first of its batch."
        page.premise("P(N = 0)", p0 * ahead, reason if page.batch else "By PASTA.")
        return page.conclude()

    def prob_wait(self) -> Formula:
        page = self.sheet("Probability of waiting")
        instant = service_atoms(self.model.setup).get(0, 0) if self.model.setup else 1
        if self.model.vacation or instant == 0:
            page.steps.clear()
            page.premise(PROB_WAIT, 1, "No arrival finds the server idle and ready.")
            return page.result()
        reason = "An arrival waits unless it has nobody ahead and the server is ready at once."
        page.premise(PROB_WAIT, 1 - instant * self.write_empty(page), reason)
        return page.conclude()

    def wait_atoms(self) -> Atoms:
        """The batch that finds the system empty waits for the setup, and for its own members."""
        model = self.model
        if model.vacation:
            return {}
        page = self.sheet("")
        self.write_empty(page)
        first = {sympy.S.Zero: value_of(page.conclude())}
        delays = add_atoms(first, service_atoms(model.setup)) if model.setup else first
        if not (model.batch and delays and (own := service_atoms(model.service))):
            return delays
        sizes = finite_values(model.batch)
        if not sizes or not all(n.is_Integer and n <= _MAX_BATCH_ATOMS for n in sizes):
            raise NoClosedForm(
                "With these batches and this service law, the wait has too many atoms to list. "
                "Its transform and its moments are known."
            )
        found: Atoms = {}
        for ahead in range(max(sizes)):
            share = sum(p for n, p in sizes.items() if n > ahead) / (1 - sizes.get(0, 0))
            for value, p in delays.items():
                found[value] = found.get(value, 0) + share * p
            delays = add_atoms(delays, own)
        return found

    def busy_period(self) -> Distribution:
        if self.model.vacation or self.model.setup:
            raise NoClosedForm(
                "qsym has no method for busy_period with vacations or setup times, where it is not "
                "an arrival that starts the server."
            )
        return super().busy_period()
