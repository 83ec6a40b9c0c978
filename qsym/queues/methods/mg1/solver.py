"""M/G/1: the Pollaczek–Khinchine formulas, from the Markov chain embedded at departures."""

from typing import Any

import sympy

from qsym.algebra.memo import cached_property
from qsym.distributions import Atoms, Derived, Distribution, constant_value, symbols_used
from qsym.formula import Formula, value_of
from qsym.queues.measures import MEAN_NUMBER, MEAN_WAIT, PROB_EMPTY, PROB_WAIT, STANDARD
from qsym.queues.methods.mg1 import busy
from qsym.queues.methods.mg1.atoms import add_atoms, service_atoms
from qsym.queues.methods.mg1.constant_service import ConstantService
from qsym.queues.methods.mg1.embedded import solve_recursion, state_recursion
from qsym.queues.methods.mg1.moments import is_plain, needs_actual_series, write_moment
from qsym.queues.methods.mg1.notation import MG1Symbols, is_poisson_single
from qsym.queues.methods.mg1.transforms import pgf_of, transform_of
from qsym.queues.model import QueueModel
from qsym.queues.solver import Lossless, Rank, moment_title


class DepartureChain(MG1Symbols):
    """The steps from the embedded chain to each transform. A method returns the result's name."""

    def solve(self, number: sympy.Expr) -> sympy.Expr:
        """Derive the generating function of the number left by a departure. Return P(N = 0)."""
        (z,) = number.args
        state_recursion(
            self.d,
            "A departure leaves $N$ customers behind, and $A$ arrive during the next service. By "
            "PASTA, $N$ has the distribution of the number at a random time.",
        )
        reason = "The arrivals during a service are Poisson, given its length."
        gain = self.d.premise(pgf_of("A")(z), self.service(self.lam * (1 - z)), reason).lhs
        return solve_recursion(self.d, number, gain, gain)

    def prob_none_left(self) -> sympy.Expr:
        """The probability that a departure leaves nobody, and that an arrival finds nobody."""
        return self.solve(pgf_of("D" if self.batch else "N")(self.d.symbol("z")))

    def number(self, z: sympy.Symbol) -> sympy.Expr:
        d, number = self.d, pgf_of("N")(z)
        self.solve(number)
        reason = "This gives the Pollaczek–Khinchine generating function."
        return d.derive(number, d.tidy(number), reason).lhs

    def wait(self, s: sympy.Symbol) -> sympy.Expr:
        d, number, wait = self.d, self.number(self.d.symbol("z")).func, transform_of("W")(s)
        reason = "The customers left behind arrived during the sojourn: a wait and then a service."
        d.premise(wait, number(1 - s / self.lam) / self.service(s), reason)
        return d.derive(wait, d.tidy(wait), "Substitute the generating function.").lhs

    def sojourn(self, s: sympy.Symbol) -> sympy.Expr:
        d, number, sojourn = self.d, self.number(self.d.symbol("z")).func, transform_of("T")(s)
        reason = "The customers that a departure leaves behind arrived during its sojourn."
        d.premise(sojourn, number(1 - s / self.lam), reason)
        return d.derive(sojourn, d.tidy(sojourn), "Substitute the generating function.").lhs

    def transform(self, label: str, x: sympy.Symbol) -> sympy.Expr:
        return {"N": self.number, "W": self.wait, "T": self.sojourn}[label](x)


class MG1(Lossless):
    """Poisson arrivals, one server, and any service distribution."""

    rank = Rank.POISSON_ARRIVALS
    offers = (*STANDARD, "busy_period")

    @classmethod
    def accepts(cls, model: QueueModel) -> bool:
        return is_poisson_single(model)

    def chain(self, title: str) -> DepartureChain:
        return DepartureChain.begin(title, self.model, self.conditions)

    def mean_wait(self) -> Formula:
        return self._moment(MEAN_WAIT.title, "W", 1)

    def mean_number(self) -> Formula:
        return self._moment(MEAN_NUMBER.title, "N", 1)

    def prob_wait(self) -> Formula:
        chain = self.chain(PROB_WAIT.title)
        reason = "An arrival waits unless it finds the system empty."
        chain.d.premise(PROB_WAIT.symbol, 1 - chain.prob_none_left(), reason)
        return chain.d.substitute_distributions()

    def prob_empty(self) -> Formula:
        chain = self.chain(PROB_EMPTY.title)
        chain.prob_none_left()
        return chain.d.substitute_distributions()

    def number(self) -> Distribution:
        closed = ConstantService(self).number() if self._is_md1 else {}
        return self._distribution("N", "the number in the system", **closed)

    number_at_arrivals = number

    def wait(self) -> Distribution:
        return self._wait

    def sojourn(self) -> Distribution:
        def atoms() -> Atoms:
            own = service_atoms(self.model.service)
            return add_atoms(self.wait_atoms(), own) if own else {}

        closed = ConstantService(self).sojourn() if self._is_md1 else {}
        return self._distribution("T", "the sojourn time", atoms=atoms, **closed)

    def busy_period(self) -> Distribution:
        return busy.busy_period(self.model, self.conditions)

    def wait_atoms(self) -> Atoms:
        return {sympy.S.Zero: 1 - value_of(self.prob_wait())}

    @property
    def _is_md1(self) -> bool:
        return not self.model.extras and constant_value(self.model.service) not in (None, 0)

    @cached_property
    def _wait(self) -> Distribution:
        closed = ConstantService(self).wait() if self._is_md1 else {}
        return self._distribution("W", "the waiting time", atoms=self.wait_atoms, **closed)

    def _distribution(self, label: str, subject: str, **sources: Any) -> Distribution:
        given = self.model.distributions
        role, kind = ("pgf", "Generating function") if label == "N" else ("lst", "Transform")

        def transform(x: sympy.Symbol) -> Formula:
            chain = self.chain(f"{kind} of {subject}")
            chain.transform(label, x)
            return chain.d.substitute_distributions()

        def moment(k: int) -> Formula | None:
            if needs_actual_series(k, given, not self.model.extras and is_plain(self.conditions)):
                return None
            return self._moment(moment_title(k, subject), label, k)

        sources |= {role: transform, "moment": moment}
        return Derived(label, subject, self.conditions, symbols=symbols_used(*given), **sources)

    def _moment(self, title: str, label: str, k: int) -> Formula:
        chain, counts = self.chain(title), label == "N"
        transform = chain.transform(label, chain.d.symbol("z" if counts else "s"))
        write_moment(chain.d, label, transform, k, counts=counts)
        return chain.d.substitute_distributions()
