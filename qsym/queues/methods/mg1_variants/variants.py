"""M/G/1 with batch arrivals, multiple vacations or setup times, alone or together.

Each is the embedded chain of M/G/1 with another A, or with another way to leave the empty state.
When the system empties, the server takes vacations until a customer waits, and then it sets up.
"""

from collections.abc import Callable
from typing import Any

import sympy

from qsym.algebra.conditions import Conditions, merge
from qsym.distributions import Atoms, Distribution, constant_value, finite_values
from qsym.errors import ModelError, NoClosedForm
from qsym.formula import Formula, value_of
from qsym.queues.measures import PROB_EMPTY, PROB_WAIT
from qsym.queues.methods.mg1.atoms import add_atoms, service_atoms
from qsym.queues.methods.mg1.embedded import solve_recursion, state_recursion
from qsym.queues.methods.mg1.notation import (
    MG1Symbols,
    begin,
    finite_mean,
    is_poisson_single,
)
from qsym.queues.methods.mg1.solver import MG1
from qsym.queues.methods.mg1.transforms import TransformDerivation, pgf_of, transform_of
from qsym.queues.model import QueueModel

_MAX_BATCH_ATOMS = 50


def _ahead_in_batch(d: TransformDerivation, mg1: MG1Symbols, z: sympy.Symbol) -> Any:
    """Derive the generating function of J, the number ahead of a customer in its own batch."""
    assert mg1.batch
    ahead = pgf_of("J")
    positions = d.premise(
        mg1.batch.mean * (ahead(z) - z * ahead(z)),
        1 - mg1.batch(z),
        "A batch of more than $j$ has one customer with $J = j$ others ahead, so "
        f"$E[{mg1.batch.label}] P(J = j) = P({mg1.batch.label} > j)$. "
        f"Take differences in $j$, multiply by ${z}^j$ and sum.",
    )
    reason = "Solve for the generating function of $J$."
    d.solve(ahead(z), using=positions, reason=reason, keep=[mg1.batch(z)])
    return ahead


class Variant(MG1):
    extras = ("batch", "vacation", "setup")

    @classmethod
    def accepts(cls, model: QueueModel) -> bool:
        return bool(model.extras) and is_poisson_single(model)

    @property
    def conditions(self) -> Conditions:
        pauses = {"a vacation": self.model.vacation, "a setup": self.model.setup}
        finite = (
            finite_mean(distribution, what) for what, distribution in pauses.items() if distribution
        )
        return merge(super().conditions, *finite)

    def write_chain(
        self, d: TransformDerivation, mg1: MG1Symbols, number: sympy.Expr
    ) -> sympy.Expr:
        (z,) = number.args
        arriving = mg1.batch(z) if mg1.batch else z
        return self._chain(d, mg1, number, "customers", arriving, mg1.service)

    def write_number(self, d: TransformDerivation, mg1: MG1Symbols, z: sympy.Symbol) -> sympy.Expr:
        number = pgf_of("N")
        left = pgf_of("D") if mg1.batch else number
        self.write_chain(d, mg1, left(z))
        if mg1.batch:
            split = d.premise(
                number(z) * _ahead_in_batch(d, mg1, z)(z),
                left(z),
                "A departure leaves as many as an arrival finds, and these are the number $N$ at a "
                "random time and, independently, the $J$ ahead in its own batch.",
            )
            d.solve(number(z), using=split, reason="Solve for the generating function of $N$.")
            return number(z)
        return d.derive(number(z), d.tidy(number(z)), "Put all this together.").lhs

    def write_wait(self, d: TransformDerivation, mg1: MG1Symbols, s: sympy.Symbol) -> sympy.Expr:
        """Treat a nonempty batch as one customer, whose service time is all of its work."""
        z, wait, empty = d.symbol("z"), transform_of("W")(s), mg1.empty
        left = pgf_of("D" if mg1.batch else "N")

        def work(x: sympy.Expr) -> sympy.Expr:
            return (mg1.work(x) - empty) / (1 - empty)

        who = "batches" if mg1.batch else "customers"
        self._chain(d, mg1, left(z), who, empty + (1 - empty) * z, work)
        value = left(1 - s / (mg1.lam * (1 - empty))) / work(s)
        reason = "Those left behind arrived during the sojourn, which is a wait and then a service."
        if mg1.batch:
            value *= _ahead_in_batch(d, mg1, z)(mg1.service(s))
            reason = (
                "The batches left behind give the wait of a batch, and a customer also waits for "
                "the $J$ ahead in its own."
            )
        d.premise(wait, value, reason)
        return d.derive(wait, d.tidy(wait), "Put in the generating function.").lhs

    def write_sojourn(self, d: TransformDerivation, mg1: MG1Symbols, s: sympy.Symbol) -> sympy.Expr:
        value = self.write_wait(d, mg1, s) * mg1.service(s)
        return d.premise(transform_of("T")(s), value, "A sojourn is a wait and a service.").lhs

    def _chain(
        self,
        d: TransformDerivation,
        mg1: MG1Symbols,
        pgf: sympy.Expr,
        who: str,
        arriving: sympy.Expr,
        service: Callable[[sympy.Expr], sympy.Expr],
    ) -> sympy.Expr:
        """Solve the chain. `arriving` is the generating function of the number in one arrival."""
        (z,) = pgf.args
        gain, restart, rate = pgf_of("A")(z), pgf_of("R")(z), mg1.lam * (1 - arriving)
        reason = f"A departure leaves $N$ {who}, and $A$ arrive during the next service"
        state_recursion(
            d, f"{reason}; the first departure of a busy period leaves $R$.", restart="R"
        )
        d.premise(gain, d.tidy(service(rate)), "The arrivals are a Poisson stream.")
        waiting, nobody = arriving, mg1.empty
        story = "with the first arrival"
        if self.model.vacation:
            if constant_value(self.model.vacation) == 0:
                raise ModelError("A vacation must not always be 0. Leave it out instead.")
            away = d.generic("V", self.model.vacation, "a vacation")
            waiting, nobody = away(rate), away(d.tidy(mg1.lam * (1 - mg1.empty)))
            story = "with all who came in the first vacation $V$ that had an arrival"
        first = (waiting - nobody) / (1 - nobody)
        if self.model.setup:
            first *= d.generic("U", self.model.setup, "the setup time")(rate)
            story += " and those who came during the setup $U$"
        d.premise(
            restart,
            d.tidy(first / z) * gain,
            f"Service starts {story}; then $A$ come and one leaves.",
        )
        return solve_recursion(d, pgf, gain, restart)

    def prob_empty(self) -> Formula:
        d, mg1 = begin(PROB_EMPTY.title, self.model, self.conditions)
        p0 = self.write_empty(d, mg1)
        ahead = mg1.batch.mean / (1 - mg1.empty) if mg1.batch else 1
        reason = "An arrival finds nobody if the system is empty and it is the first of its batch."
        d.premise("P(N = 0)", p0 * ahead, reason if mg1.batch else "By PASTA.")
        return d.substitute_distributions()

    def prob_wait(self) -> Formula:
        instant = service_atoms(self.model.setup).get(0, 0) if self.model.setup else 1
        if self.model.vacation or instant == 0:
            return self.evident(PROB_WAIT, 1, "No arrival finds the server idle and ready.")
        d, mg1 = begin(PROB_WAIT.title, self.model, self.conditions)
        reason = "An arrival waits unless it has nobody ahead and the server is ready at once."
        d.premise(PROB_WAIT.symbol, 1 - instant * self.write_empty(d, mg1), reason)
        return d.substitute_distributions()

    def wait_atoms(self) -> Atoms:
        """A batch that finds the system empty waits only for the setup and its own members."""
        model = self.model
        if model.vacation:
            return {}
        d, mg1 = begin("", self.model, self.conditions)
        self.write_empty(d, mg1)
        first = {sympy.S.Zero: value_of(d.substitute_distributions())}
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
