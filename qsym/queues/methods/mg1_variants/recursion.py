"""The method under M/G/1, for a recursion of the user's own."""

from __future__ import annotations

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
from qsym.distributions import Derived, Distribution, is_count, moment_of
from qsym.errors import ModelError
from qsym.formula import Derivation, Formula, Table, inherited_from
from qsym.formula.calls import Recordable, constructed, recorded, recording
from qsym.formula.render.page import Displayed, Page, Paragraph, literal
from qsym.queues.methods.mg1.embedded import solve_recursion, state_recursion
from qsym.queues.methods.mg1.moments import write_moment
from qsym.queues.methods.mg1.sheet import Sheet, pgf_of
from qsym.queues.methods.mg1.station import finite_mean
from qsym.queues.solver import moment_title


@constructed
@recorded
class EmbeddedChain(Displayed, Recordable):
    """The steady state of N′ = (N − 1)⁺ + A, with A drawn afresh in every step.

    Args:
        arrivals: The law of A: a distribution of a count, or a function that gives its generating
            function at z. For Poisson arrivals during a time, use ``time.poisson_arrivals(rate)``.
        after_empty: The law of N′ when N = 0, given in the same way. By default it is that of A.
    """

    def __init__(self, arrivals: Any, after_empty: Any = None) -> None:
        self._gain = _count_law(arrivals, "A", "arrivals")
        self._restart = None if after_empty is None else _count_law(after_empty, "R", "after_empty")
        self._laws = [self._gain, *([self._restart] if self._restart else [])]
        finite = finite_mean(self._laws[-1], "a step")
        self._conditions = merge(
            *(law._conditions for law in self._laws),
            stable(moment_of(self._gain), "E[A] < 1"),
            finite,
        )

    def _plain_arguments(self, given: dict[str, Any]) -> dict[str, Any]:
        return {"arrivals": self._gain, "after_empty": self._restart}

    def number(self) -> Distribution:
        """The stationary law of N, with its generating function, probabilities and moments."""
        return self._number

    def mean_number(self) -> Formula:
        """The mean of N."""
        return self._number.mean()

    def prob_empty(self) -> Formula:
        """P(N = 0), the unknown constant of the method."""
        page, _ = self._solved("Probability of the empty state")
        return page.conclude()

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
        def generating(title: str, z: sympy.Symbol | None = None) -> tuple[Sheet, sympy.Expr]:
            page, number = self._solved(title, z)
            page.derive(number, page.neat(number), "Put in the constant.")
            return page, number

        def moment(k: int) -> Formula:
            page, number = generating(moment_title(k, "the number"))
            write_moment(page, "N", number, k, counts=True)
            return page.conclude()

        def pgf(z: sympy.Symbol) -> Formula:
            return generating("Generating function of the number", z)[0].conclude()

        return Derived("N", "the number", self._conditions, pgf=pgf, moment=moment)

    def _solved(self, title: str, z: sympy.Symbol | None = None) -> tuple[Sheet, sympy.Expr]:
        page = Sheet(title, self._conditions, self._laws)
        z = page.symbol("z") if z is None else z
        gain = page.letter("A", self._gain, "the arrivals in a step", counts=True)
        page.below_one.append(gain.mean)
        restart = gain
        if self._restart:
            restart = page.letter(
                "R", self._restart, "the number after an empty state", counts=True
            )
        label = restart.unknown.label if self._restart else None
        state_recursion(page, "The recursion.", gain.unknown.label, label)
        number = pgf_of(page.label("N"))
        solve_recursion(page, number(z), gain(z), restart(z))
        return page, number(z)

    def _page(self) -> Page:
        rest = f", and from 0 to {literal(self._restart._subject)}" if self._restart else ""
        return [
            Paragraph(f"$N' = (N - 1)^+ + A$, with $A$ from {literal(self._gain._subject)}{rest}.")
        ]

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_number"}


def _count_law(given: Any, label: str, what: str) -> Distribution:
    if isinstance(given, Distribution):
        if not is_count(given):
            raise ModelError(
                f"{what} must be the law of a count, not {given._subject}. For the arrivals during "
                "a time, use its poisson_arrivals(rate); for a general count, discrete=True."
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
        page = Derivation(f"Generating function of {label}", conditions)
        page.premise(pgf_of(label)(z), value.xreplace({x: z}), "As given.")
        return page.result()

    law = Derived(label, f"the generating function {text(value)}", conditions, pgf=pgf)
    law._call = recording(None, "Distribution.from_pgf", sympy.Lambda(x, value))
    _check_coefficients(value, x, what)
    return law


def _check_coefficients(value: sympy.Expr, z: sympy.Symbol, what: str) -> None:
    """The first few must be probabilities."""
    try:
        start = series(value, z, 0, 5)
    except NotAnalytic:
        raise ModelError(f"The generating function of {what} is no power series in z.") from None
    for n in range(min(start.start, 0), 6):
        if start[n] != 0 and (n < 0 or sign(start[n]) == -1):
            raise ModelError(
                f"The generating function of {what} gives the value {n} the probability "
                f"{text(start[n])}."
            )
