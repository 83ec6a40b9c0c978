"""M/G/1: the Pollaczek–Khinchine formulas, from the Markov chain embedded at departures."""

from collections.abc import Callable
from typing import Any

import sympy

from qsym.algebra.memo import cached_property
from qsym.distributions import Atoms, Derived, Distribution, constant_value, symbols_used
from qsym.formula import Formula, value_of
from qsym.queues.measures import (
    MEAN_NUMBER,
    MEAN_WAIT,
    NUMBER,
    PROB_EMPTY,
    PROB_WAIT,
    SOJOURN,
    WAIT,
    Measure,
)
from qsym.queues.methods.mg1 import busy
from qsym.queues.methods.mg1.atoms import add_atoms, service_atoms
from qsym.queues.methods.mg1.constant_service import ConstantService
from qsym.queues.methods.mg1.embedded import solve_recursion, state_recursion
from qsym.queues.methods.mg1.moments import (
    GENERIC_ORDERS,
    MAX_PLAIN_ORDER,
    has_series,
    is_plain,
    write_moment,
)
from qsym.queues.methods.mg1.notation import (
    MG1Symbols,
    begin,
    distributions_of,
    is_poisson_single,
)
from qsym.queues.methods.mg1.transforms import TransformDerivation, pgf_of, transform_of
from qsym.queues.model import QueueModel
from qsym.queues.solver import Lossless, Rank, moment_title

Writer = Callable[[TransformDerivation, MG1Symbols, sympy.Symbol], sympy.Expr]
"""Writes the steps that lead to a transform in the given variable, and returns its name."""


class MG1(Lossless):
    """Poisson arrivals, one server, and any service distribution."""

    rank = Rank.POISSON_ARRIVALS
    offers = (
        *Lossless.offers,
        *("prob_wait", "prob_empty", "number", "number_at_arrivals"),
        *("wait", "sojourn", "busy_period"),
    )

    @classmethod
    def accepts(cls, model: QueueModel) -> bool:
        return is_poisson_single(model)

    def write_chain(
        self, d: TransformDerivation, mg1: MG1Symbols, number: sympy.Expr
    ) -> sympy.Expr:
        """Derive the generating function of the number left by a departure. Return P(N = 0)."""
        (z,) = number.args
        state_recursion(
            d,
            "A departure leaves $N$ behind, and $A$ arrive during the next service; by PASTA, $N$ "
            "is distributed as the number at a random time.",
        )
        reason = "The arrivals are a Poisson stream."
        gain = d.premise(pgf_of("A")(z), mg1.service(mg1.lam * (1 - z)), reason).lhs
        return solve_recursion(d, number, gain, gain)

    def write_empty(self, d: TransformDerivation, mg1: MG1Symbols) -> sympy.Expr:
        """Derive the probability that a departure leaves nobody, or an arrival finds nobody."""
        return self.write_chain(d, mg1, pgf_of("D" if mg1.batch else "N")(d.symbol("z")))

    def write_number(self, d: TransformDerivation, mg1: MG1Symbols, z: sympy.Symbol) -> sympy.Expr:
        number = pgf_of("N")(z)
        self.write_chain(d, mg1, number)
        reason = "This gives the Pollaczek–Khinchine generating function."
        return d.derive(number, d.tidy(number), reason).lhs

    def write_wait(self, d: TransformDerivation, mg1: MG1Symbols, s: sympy.Symbol) -> sympy.Expr:
        number, wait = self.write_number(d, mg1, d.symbol("z")).func, transform_of("W")(s)
        d.premise(
            wait,
            number(1 - s / mg1.lam) / mg1.service(s),
            "Those left behind arrived during the sojourn, which is a wait and then a service.",
        )
        return d.derive(wait, d.tidy(wait), "Put in the generating function.").lhs

    def write_sojourn(self, d: TransformDerivation, mg1: MG1Symbols, s: sympy.Symbol) -> sympy.Expr:
        number, sojourn = self.write_number(d, mg1, d.symbol("z")).func, transform_of("T")(s)
        reason = "Those whom a customer leaves behind are the arrivals during its sojourn."
        d.premise(sojourn, number(1 - s / mg1.lam), reason)
        return d.derive(sojourn, d.tidy(sojourn), "Put in the generating function.").lhs

    def mean_wait(self) -> Formula:
        return self._mean_wait

    def mean_number(self) -> Formula:
        return self._moment(MEAN_NUMBER.title, "N", self.write_number, 1)

    def prob_wait(self) -> Formula:
        d, mg1 = begin(PROB_WAIT.title, self.model, self.conditions)
        reason = "An arrival waits unless it finds the system empty."
        d.premise(PROB_WAIT.symbol, 1 - self.write_empty(d, mg1), reason)
        return d.substitute_distributions()

    def prob_empty(self) -> Formula:
        d, mg1 = begin(PROB_EMPTY.title, self.model, self.conditions)
        self.write_empty(d, mg1)
        return d.substitute_distributions()

    def number(self) -> Distribution:
        return self._number

    number_at_arrivals = number

    def wait(self) -> Distribution:
        return self._wait

    def sojourn(self) -> Distribution:
        return self._sojourn

    def busy_period(self) -> Distribution:
        return busy.busy_period(self.model, self.conditions)

    def wait_atoms(self) -> Atoms:
        return {sympy.S.Zero: 1 - value_of(self.prob_wait())}

    @property
    def _is_md1(self) -> bool:
        return not self.model.extras and constant_value(self.model.service) not in (None, 0)

    @cached_property
    def _mean_wait(self) -> Formula:
        return self._moment(MEAN_WAIT.title, "W", self.write_wait, 1)

    @cached_property
    def _number(self) -> Distribution:
        closed = ConstantService(self).number() if self._is_md1 else {}
        return self._distribution(NUMBER, self.write_number, **closed)

    @cached_property
    def _wait(self) -> Distribution:
        closed = ConstantService(self).wait() if self._is_md1 else {}
        return self._distribution(WAIT, self.write_wait, atoms=self.wait_atoms, **closed)

    @cached_property
    def _sojourn(self) -> Distribution:
        def atoms() -> Atoms:
            own = service_atoms(self.model.service)
            return add_atoms(self.wait_atoms(), own) if own else {}

        closed = ConstantService(self).sojourn() if self._is_md1 else {}
        return self._distribution(SOJOURN, self.write_sojourn, atoms=atoms, **closed)

    def _distribution(self, measure: Measure, write: Writer, **sources: Any) -> Distribution:
        """The distribution whose transform `write` derives."""
        label, subject, given = measure.symbol, measure.title, distributions_of(self.model)
        role, kind = ("pgf", "Generating function") if measure is NUMBER else ("lst", "Transform")

        def transform(x: sympy.Symbol) -> Formula:
            d, mg1 = begin(f"{kind} of {subject}", self.model, self.conditions)
            write(d, mg1, x)
            return d.substitute_distributions()

        def moment(k: int) -> Formula | None:
            """None leaves a high order to the power series of the actual transform."""
            plain = not self.model.extras and is_plain(self.conditions)
            high = k > (MAX_PLAIN_ORDER if plain else GENERIC_ORDERS)
            if high and all(has_series(distribution, k + 1) for distribution in given):
                return None
            return self._moment(moment_title(k, subject), label, write, k)

        sources |= {role: transform, "moment": moment}
        return Derived(label, subject, self.conditions, symbols=symbols_used(*given), **sources)

    def _moment(self, title: str, label: str, write: Writer, k: int) -> Formula:
        d, mg1 = begin(title, self.model, self.conditions)
        counts = label == "N"
        write_moment(d, label, write(d, mg1, d.symbol("z" if counts else "s")), k, counts=counts)
        return d.substitute_distributions()
