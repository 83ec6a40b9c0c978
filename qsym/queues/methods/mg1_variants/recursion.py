"""The embedded chain of M/G/1, for a recursion that the user states."""

from typing import Any

import sympy

from qsym.algebra.arguments import at_symbol
from qsym.algebra.conditions import merge, parameters, relations, stable
from qsym.algebra.exact import exact
from qsym.algebra.identity import compare
from qsym.algebra.memo import cached_property
from qsym.algebra.region import sign
from qsym.algebra.series import NotAnalytic, limit, series
from qsym.algebra.text import text
from qsym.distributions import Derived, Distribution, conditions_on, is_count, moment_of, subject_of
from qsym.errors import ModelError
from qsym.formula import Derivation, Formula, Table, display_as_if, inherited_from
from qsym.formula.calls import Recordable, constructed, marked, recorded, recording
from qsym.formula.render.page import Displayed, Page, Paragraph, literal
from qsym.queues.methods.mg1.embedded import solve_recursion, state_recursion
from qsym.queues.methods.mg1.moments import write_moment
from qsym.queues.methods.mg1.notation import finite_mean
from qsym.queues.methods.mg1.transforms import TransformDerivation, pgf_of
from qsym.queues.solver import moment_title


@constructed
@recorded
class EmbeddedChain(Displayed, Recordable):
    """The steady state of N′ = (N − 1)⁺ + A, with A drawn afresh in every step.

    Args:
        arrivals: The distribution of the count A, or a function of z that gives its generating
            function. For Poisson arrivals during a time, use ``time.poisson_arrivals(rate)``.
        after_empty: The distribution of N′ when N = 0, given in the same way; by default that of A.
    """

    def __init__(self, arrivals: Any, after_empty: Any = None) -> None:
        self._gain = _count_distribution(arrivals, "A", "arrivals")
        self._restart = (
            None if after_empty is None else _count_distribution(after_empty, "R", "after_empty")
        )
        self._given = [self._gain, *([self._restart] if self._restart else [])]
        finite = finite_mean(self._given[-1], "a step")
        self._conditions = merge(
            *(conditions_on(distribution) for distribution in self._given),
            stable(moment_of(self._gain), "E[A] < 1"),
            finite,
        )

    def _plain_arguments(self, given: dict[str, Any]) -> dict[str, Any]:
        return {"arrivals": self._gain, "after_empty": self._restart}

    def number(self) -> Distribution:
        """The stationary distribution of N: its generating function, probabilities and moments."""
        return self._number

    def mean_number(self) -> Formula:
        """The mean of N."""
        return self._number.mean()

    def prob_empty(self) -> Formula:
        """P(N = 0), the unknown constant of the method."""
        d, _ = self._solved("Probability of the empty state")
        return d.substitute_distributions()

    def summary(self) -> Table:
        """The probability of 0, and the mean and the variance of N."""
        rows = [
            ["prob_empty", self.prob_empty()],
            ["mean_number", self.mean_number()],
            ["variance", self._number.variance()],
        ]
        return Table(["measure", "value"], rows)

    @cached_property
    def _number(self) -> Distribution:
        def generating(
            title: str, z: sympy.Symbol | None = None
        ) -> tuple[TransformDerivation, sympy.Expr]:
            d, number = self._solved(title, z)
            d.derive(number, d.tidy(number), "Substitute the constant.")
            return d, number

        def moment(k: int) -> Formula:
            d, number = generating(moment_title(k, "the number"))
            write_moment(d, "N", number, k, counts=True)
            return d.substitute_distributions()

        def pgf(z: sympy.Symbol) -> Formula:
            return generating("Generating function of the number", z)[0].substitute_distributions()

        return Derived("N", "the number", self._conditions, pgf=pgf, moment=moment)

    def _solved(
        self, title: str, z: sympy.Symbol | None = None
    ) -> tuple[TransformDerivation, sympy.Expr]:
        d = TransformDerivation(title, self._conditions, self._given)
        z = d.symbol("z") if z is None else z
        gain = d.generic("A", self._gain, "the arrivals in a step", counts=True)
        display_as_if(d, gain.mean < 1)
        restart = gain
        if self._restart:
            restart = d.generic("R", self._restart, "the number after an empty state", counts=True)
        label = restart.label if self._restart else None
        state_recursion(d, "The recursion of the embedded chain.", gain.label, label)
        number = pgf_of(d.label("N"))
        solve_recursion(d, number(z), gain(z), restart(z))
        return d, number(z)

    def _page(self) -> Page:
        rest = f", and from 0 to {literal(subject_of(self._restart))}" if self._restart else ""
        return [
            Paragraph(
                f"$N' = (N - 1)^+ + A$, with $A$ from {literal(subject_of(self._gain))}{rest}."
            )
        ]

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_number"}


def _count_distribution(given: Any, label: str, what: str) -> Distribution:
    if isinstance(given, Distribution):
        if not is_count(given):
            raise ModelError(
                f"{what} must be the distribution of a count, not {subject_of(given)}. For the "
                "arrivals during a time, use its poisson_arrivals(rate); for a general count, "
                "discrete=True."
            )
        return given
    if not callable(given) or isinstance(given, sympy.Expr) and not isinstance(given, sympy.Lambda):
        raise ModelError(
            f"{what} must be a distribution, or a generating function such as "
            f"lambda z: (1 + z) / 2, not {given!r}."
        )
    x = sympy.Dummy("z")
    answer = at_symbol(given, x, f"the generating function of {what}")
    value = exact(answer, f"the generating function of {what}")
    conditions = merge(inherited_from(answer), parameters(sympy.Lambda(x, value)))
    conditions = tuple(c for c in conditions if not c.relation.has(x))
    total = limit(value, x, 1, relations(conditions))
    if compare(total, sympy.S.One, relations(conditions)).status == "refuted":
        raise ModelError(
            f"A generating function is 1 at z = 1, but that of {what} is {text(total)}."
        )

    def pgf(z: sympy.Symbol) -> Formula:
        d = Derivation(f"Generating function of {label}", conditions)
        d.premise(pgf_of(label)(z), value.xreplace({x: z}), "As given.")
        return d.result()

    distribution = Derived(label, f"the generating function {text(value)}", conditions, pgf=pgf)
    _check_coefficients(value, x, what)
    return marked(distribution, recording(None, "Distribution.from_pgf", sympy.Lambda(x, value)))


def _check_coefficients(value: sympy.Expr, z: sympy.Symbol, what: str) -> None:
    """Refuse a generating function if one of its first coefficients cannot be a probability."""
    try:
        start = series(value, z, 0, 5)
    except NotAnalytic:
        raise ModelError(f"The generating function of {what} is not a power series in z.") from None
    for n in range(min(start.start, 0), 6):
        if start[n] != 0 and (n < 0 or sign(start[n]) == -1):
            raise ModelError(
                f"The generating function of {what} gives the value {n} the probability "
                f"{text(start[n])}."
            )
