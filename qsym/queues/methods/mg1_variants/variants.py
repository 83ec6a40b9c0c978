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
from qsym.queues.methods.mg1.notation import finite_mean, is_poisson_single
from qsym.queues.methods.mg1.solver import MG1, DepartureChain
from qsym.queues.methods.mg1.transforms import pgf_of, transform_of
from qsym.queues.model import QueueModel

_MAX_BATCH_ATOMS = 50


class VariantChain(DepartureChain):
    """The embedded chain with batches, and with its own first departure of a busy period."""

    def solve(self, number: sympy.Expr) -> sympy.Expr:
        (z,) = number.args
        arriving = self.batch(z) if self.batch else z
        return self._solve(number, "customers", arriving, self.service)

    def number(self, z: sympy.Symbol) -> sympy.Expr:
        number = pgf_of("N")
        left = pgf_of("D") if self.batch else number
        self.solve(left(z))
        if self.batch:
            split = self.d.premise(
                number(z) * self._ahead_in_batch(z)(z),
                left(z),
                "A departure leaves as many customers as an arrival finds: the number $N$ at a "
                "random time plus, independently, the $J$ ahead of it in its own batch.",
            )
            self.d.solve(number(z), using=split, reason="Solve for the generating function of $N$.")
            return number(z)
        return self.d.derive(number(z), self.d.tidy(number(z)), "Substitute these results.").lhs

    def wait(self, s: sympy.Symbol) -> sympy.Expr:
        """Treat a nonempty batch as one customer, whose service time is all of its work."""
        z, wait, empty = self.d.symbol("z"), transform_of("W")(s), self.empty
        left = pgf_of("D" if self.batch else "N")

        def work(x: sympy.Expr) -> sympy.Expr:
            return (self.work(x) - empty) / (1 - empty)

        who = "batches" if self.batch else "customers"
        self._solve(left(z), who, empty + (1 - empty) * z, work)
        value = left(1 - s / (self.lam * (1 - empty))) / work(s)
        reason = "The customers left behind arrived during the sojourn: a wait and then a service."
        if self.batch:
            value *= self._ahead_in_batch(z)(self.service(s))
            reason = (
                "The batches left behind give the wait of a batch, and a customer also waits for "
                "the $J$ ahead of it in its own batch."
            )
        self.d.premise(wait, value, reason)
        return self.d.derive(wait, self.d.tidy(wait), "Substitute the generating function.").lhs

    def sojourn(self, s: sympy.Symbol) -> sympy.Expr:
        value = self.wait(s) * self.service(s)
        reason = "The sojourn time is the wait plus the service time."
        return self.d.premise(transform_of("T")(s), value, reason).lhs

    def _solve(
        self,
        pgf: sympy.Expr,
        who: str,
        arriving: sympy.Expr,
        service: Callable[[sympy.Expr], sympy.Expr],
    ) -> sympy.Expr:
        """Solve the chain. `arriving` is the generating function of the number in one arrival."""
        (z,) = pgf.args
        gain, restart, rate = pgf_of("A")(z), pgf_of("R")(z), self.lam * (1 - arriving)
        reason = f"A departure leaves $N$ {who}, and $A$ arrive during the next service"
        state_recursion(
            self.d, f"{reason}; the first departure of a busy period leaves $R$.", restart="R"
        )
        reason = "The arrivals during a service are Poisson, given its length."
        self.d.premise(gain, self.d.tidy(service(rate)), reason)
        waiting, nobody = arriving, self.empty
        story = "with the first arrival"
        if self.model.vacation:
            if constant_value(self.model.vacation) == 0:
                raise ModelError("A vacation must not always be 0. Leave it out instead.")
            away = self.d.generic("V", self.model.vacation, "a vacation")
            waiting, nobody = away(rate), away(self.d.tidy(self.lam * (1 - self.empty)))
            story = "with the arrivals of the first vacation $V$ that had any"
        first = (waiting - nobody) / (1 - nobody)
        if self.model.setup:
            first *= self.d.generic("U", self.model.setup, "the setup time")(rate)
            story += " and the arrivals during the setup $U$"
        reason = f"Service starts {story}; then $A$ arrive and one leaves."
        self.d.premise(restart, self.d.tidy(first / z) * gain, reason)
        return solve_recursion(self.d, pgf, gain, restart)

    def _ahead_in_batch(self, z: sympy.Symbol) -> Any:
        """Derive the generating function of J, the number ahead of a customer in its own batch."""
        assert self.batch
        ahead = pgf_of("J")
        positions = self.d.premise(
            self.batch.mean * (ahead(z) - z * ahead(z)),
            1 - self.batch(z),
            "A batch of more than $j$ has one customer with $J = j$ others ahead, so "
            f"$E[{self.batch.label}] P(J = j) = P({self.batch.label} > j)$. "
            f"Take differences in $j$, multiply by ${z}^j$ and sum.",
        )
        reason = "Solve for the generating function of $J$."
        self.d.solve(ahead(z), using=positions, reason=reason, keep=[self.batch(z)])
        return ahead


class Variant(MG1):
    extras = ("batch", "vacation", "setup")

    @classmethod
    def accepts(cls, model: QueueModel) -> bool:
        return bool(model.extras) and is_poisson_single(model)

    @property
    def conditions(self) -> Conditions:
        pauses = {"a vacation": self.model.vacation, "a setup": self.model.setup}
        finite = (finite_mean(pause, what) for what, pause in pauses.items() if pause)
        return merge(super().conditions, *finite)

    def chain(self, title: str) -> VariantChain:
        return VariantChain.begin(title, self.model, self.conditions)

    def prob_empty(self) -> Formula:
        chain = self.chain(PROB_EMPTY.title)
        p0 = chain.prob_none_left()
        ahead = chain.batch.mean / (1 - chain.empty) if chain.batch else 1
        reason = "An arrival finds nobody if the system is empty and it is the first of its batch."
        if not chain.batch:
            reason = "By PASTA, an arrival finds the system empty with this probability."
        chain.d.premise("P(N = 0)", p0 * ahead, reason)
        return chain.d.substitute_distributions()

    def prob_wait(self) -> Formula:
        instant = service_atoms(self.model.setup).get(0, 0) if self.model.setup else 1
        if self.model.vacation or instant == 0:
            return self.evident(PROB_WAIT, 1, "No arrival finds the server idle and ready.")
        chain = self.chain(PROB_WAIT.title)
        reason = "An arrival waits unless it has nobody ahead and the server is ready at once."
        chain.d.premise(PROB_WAIT.symbol, 1 - instant * chain.prob_none_left(), reason)
        return chain.d.substitute_distributions()

    def wait_atoms(self) -> Atoms:
        """A batch that finds the system empty waits only for the setup and its own members."""
        model = self.model
        if model.vacation:
            return {}
        first = {sympy.S.Zero: value_of(super().prob_empty())}  # That a departure leaves nobody.
        delays = add_atoms(first, service_atoms(model.setup)) if model.setup else first
        if not (model.batch and delays and (own := service_atoms(model.service))):
            return delays
        sizes = finite_values(model.batch)
        if not sizes or not all(n.is_Integer and n <= _MAX_BATCH_ATOMS for n in sizes):
            raise NoClosedForm(
                "With these batches and this service distribution, the wait has too many atoms to "
                "list. Its transform and its moments are known."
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
                "qsym has no method for busy_period with vacations or setup times, because then "
                "the server does not start at an arrival."
            )
        return super().busy_period()
