"""The Wiener–Hopf factorisation as users see it: its kernel, factors, zeros and poles."""

from dataclasses import replace
from typing import Any

import sympy

from qsym.algebra.roots import Roots, roots_of
from qsym.algebra.roots.polynomials import is_polynomial
from qsym.distributions import Distribution
from qsym.errors import ModelError, NoClosedForm
from qsym.formula import Formula, Steps, Table, Verdict, at_argument, name_of
from qsym.formula.calls import Call, Recordable, constructed, marked, recorded, recording
from qsym.formula.render.page import Displayed, Page
from qsym.formula.substitution import read_values
from qsym.queues.methods.wiener_hopf.by_arrivals import RationalArrivals
from qsym.queues.methods.wiener_hopf.by_service import RationalService
from qsym.queues.methods.wiener_hopf.factors import MINUS, PLUS
from qsym.queues.methods.wiener_hopf.lattice import Lattice
from qsym.queues.methods.wiener_hopf.no_wait import NoWaitQueue
from qsym.queues.model import QueueModel, check_distribution

METHODS = (NoWaitQueue, Lattice, RationalService, RationalArrivals)


@constructed
@recorded
class WienerHopf(Displayed, Recordable):
    """The factorisation A*(−s)S*(s) − 1 = Ψ⁺(s)/Ψ⁻(s) of a stable G/G/1 queue.

    Ψ⁺ has no zero or pole with Re s > 0 and grows like s; Ψ⁻ has none with Re s ≤ 0. The wait has
    the transform Ks/Ψ⁺(s). On a lattice the variable is x = exp(hs), for the lattice's step h.
    """

    def __init__(self, arrivals: Distribution, service: Distribution) -> None:
        check_distribution(arrivals, "arrivals")
        check_distribution(service, "service")
        model = QueueModel(arrivals, service)
        kind = next((kind for kind in METHODS if kind.accepts(model)), None)
        if kind is None:
            raise NoClosedForm(
                "A factorisation needs one distribution with a rational transform, or both on "
                "one lattice. Replace one of them with its fit_phase_type()."
            )
        self._present(kind(model).factorization())

    @classmethod
    def _of(cls, solver: Any) -> "WienerHopf":
        return cls.__new__(cls)._present(solver)

    def _present(self, solver: Any) -> "WienerHopf":
        self._solver, self._derivation = solver, solver.wait_transform
        return self

    @property
    def on_lattice(self) -> bool:
        """Whether the roots are sorted by the unit circle, and not by the imaginary axis."""
        return isinstance(self._solver, Lattice)

    @property
    def steps(self) -> Steps:
        """The derivation, from Lindley's recursion to the transform of the wait."""
        return self._derivation.result().steps

    def verify(self, model: bool = True) -> Verdict:
        """Check each computed step, and the transform of the wait, as by `Formula.verify`."""
        steps = self._derivation.result().verify()
        if not model or not steps:
            return steps
        queue = recording(None, "Queue", *self._solver.model.times)
        wait = marked(self._solver.wait(), queue and Call(queue, "wait"))
        compared = wait.lst(self._solver.s).verify()
        return replace(steps, model_check=compared.model_check) if compared else compared

    def kernel(self, s: Any) -> Formula:
        """A*(−s)S*(s) − 1."""
        return at_argument(self._part("The kernel", self._solver.factors.kernel), self._x, s)

    def plus(self, s: Any) -> Formula:
        """Ψ⁺(s)."""
        return at_argument(self._part("The factor of the wait", PLUS(self._x)), self._x, s)

    def minus(self, s: Any) -> Formula:
        """Ψ⁻(s)."""
        return at_argument(self._part("The factor of the idle time", MINUS(self._x)), self._x, s)

    def constant(self) -> Formula:
        """K = Ψ⁺′(0), which is P(W = 0)."""
        return self._part("The constant of the factorisation", self._solver.factors.constant)

    def zeros(self, values: Any = None) -> list[complex]:
        """The kernel's zeros, each as often as it is repeated, with `values` for any symbols.

        A kernel that is not rational has infinitely many on one side, and these are left out.
        """
        equation, finite = self._solver.zero_sets()
        if is_polynomial(equation, self._x):
            return self._numbers(roots_of(equation, self._x), values)
        return _ordered([*self._numbers(finite, values), complex(self.on_lattice)])

    def poles(self, values: Any = None) -> list[complex]:
        """The poles of the rational transforms in the kernel, as `zeros` gives the zeros."""
        return self._numbers(roots_of(self._solver.denominator, self._x), values)

    def summary(self) -> Table:
        """The kernel, its factors, the constant and the transform of the wait."""
        rows = [(what, name_of(part), part) for what, part in self._parts().items()]
        return Table(("Part", "Symbol", "Value"), rows, self._solver.factors.derivation.title)

    @property
    def _x(self) -> sympy.Symbol:
        return self._solver.x if self.on_lattice else self._solver.s

    def _part(self, title: str, label: sympy.Expr) -> Formula:
        """The derivation as far as the last step that gives this."""
        whole = self._solver.factors.derivation
        last = [step for step in whole.steps if label in dict(step.pairs())][-1]
        d = whole.continued(title, upto=last)
        if last.lhs != label:
            d.derive(label, dict(last.pairs())[label], "This is the factor asked for.")
        return d.result()

    def _parts(self) -> dict[str, Formula]:
        x = self._x
        return {
            "kernel": self.kernel(x),
            "plus": self.plus(x),
            "minus": self.minus(x),
            "constant": self.constant(),
            "wait": self._derivation.result(),
        }

    def _numbers(self, roots: Roots, values: Any) -> list[complex]:
        given = read_values(set(self._solver.parameters), values, None, {})[0]
        missing = sorted(map(str, roots.free_symbols - given.keys()))
        if missing:
            raise ModelError(f"This needs values for {', '.join(missing)}. Pass them as a dict.")
        for condition in self._solver.conditions:
            condition.at(given)
        return _ordered(roots.numbers(given))

    def _page(self) -> Page:
        return self.summary()._page()

    def __reduce__(self) -> tuple[Any, ...]:
        return WienerHopf, self._solver.model.times


def _ordered(numbers: list[complex]) -> list[complex]:
    return sorted(numbers, key=lambda x: (x.real, x.imag))
