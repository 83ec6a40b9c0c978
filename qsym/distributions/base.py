"""What every law can be asked, and how a question at the user's argument is answered.

A law states what it knows by overriding some of `_lst`, `_pgf`, `_pdf`, `_pmf`, `_cdf`, `_sf`,
`_moment` and `_quantile`. General methods derive the others, and start only from what is stated:
an override that merely calls the general method says that its result is a good start.
"""

from __future__ import annotations

import importlib
import numbers
from collections.abc import Callable, Mapping
from functools import wraps
from typing import TYPE_CHECKING, Any

import sympy

from qsym.algebra.arguments import flag
from qsym.algebra.conditions import nonnegative, positive, probability
from qsym.algebra.exact import exact
from qsym.algebra.region import sign
from qsym.algebra.special import close
from qsym.algebra.substitution import put_in
from qsym.algebra.text import text
from qsym.distributions import moments, quantiles, ranges, tails, transforms
from qsym.distributions.naming import Named
from qsym.errors import ModelError, NoClosedForm
from qsym.formula import (
    Derivation,
    Formula,
    Table,
    at_argument,
    inherited_from,
    owned,
    revised,
    value_of,
)
from qsym.formula.calls import Recordable, recorded
from qsym.formula.kinds import INEXACT
from qsym.formula.render.page import literal
from qsym.formula.table import derivable, measures_table

if TYPE_CHECKING:
    from qsym.distributions.phases import Phases

Atoms = dict[sympy.Expr, sympy.Expr]
"""Values, and the probabilities that they have."""


def _issued(measure: Callable[..., Formula]) -> Callable[..., Formula]:
    """Mark what a public method returns with the law's kind, and as the law's own for `check`."""

    @wraps(measure)
    def marked(law: Distribution, *arguments: Any, **named: Any) -> Formula:
        try:
            formula = measure(law, *arguments, **named)
        except NoClosedForm as refusal:
            advice = law._advice.get(measure.__name__)
            if advice is None or any(line in str(refusal) for line in law._advice.values()):
                raise
            raise NoClosedForm(f"{refusal} {advice}") from None
        if INEXACT in law._conditions:
            formula = revised(formula, kind="approximation")
        return owned(formula, law)

    return marked


@recorded
class Distribution(Named, Recordable):
    """The law of a random time or count. Each of its measures is a `Formula`.

    ``X + Y`` is the law of the sum of independent variables, and ``c * X`` that of a multiple.
    """

    _advice: Mapping[str, str] = {}
    """By the name of a measure, what else to try if it has no closed form."""

    def __init__(self) -> None:
        raise ModelError(
            "Distribution is only the base of all laws. Build one such as Exponential(rate), "
            "or use Distribution.from_pdf, from_lst, from_pgf or from_moments."
        )

    @staticmethod
    def from_pdf(
        density: Any, variable: Any = None, low: Any = 0, high: Any = sympy.oo
    ) -> Distribution:
        """The law with this density between `low` and `high`.

        The density is a function, such as ``lambda t: 3 / t**4``, or an expression in `variable`.
        """
        return _module("given").FromDensity(density, variable, low, high)

    @staticmethod
    def from_lst(transform: Any, variable: Any = None) -> Distribution:
        """The law with this transform: a function of s, or an expression in `variable`."""
        return _module("given").FromTransform(transform, variable)

    @staticmethod
    def from_pgf(function: Any, variable: Any = None) -> Distribution:
        """The count with this pgf: a function of z, or an expression in `variable`."""
        return _module("given").FromGenerating(function, variable)

    @staticmethod
    def from_moments(moments: Any) -> Distribution:
        """A time of which only E[X], E[X²], ... are known, for results that need no more."""
        return _module("given").FromMoments(moments)

    @_issued
    def lst(self, s: Any) -> Formula:
        """The Laplace–Stieltjes transform E[exp(−sX)], continued analytically."""
        return self._at("lst", s)

    @_issued
    def pgf(self, z: Any) -> Formula:
        """The generating function E[z^X] of a count."""
        if not self._is_count:
            raise ModelError(f"{self._subject} is not a count, so it has no pgf. Use lst.")
        return self._at("pgf", z)

    @_issued
    def pdf(self, t: Any) -> Formula:
        """The density. Atoms, such as that of a waiting time at 0, are not in it but in `pmf`."""
        if self._is_discrete:
            raise ModelError(f"{self._subject} is discrete, so it has no density. Use pmf.")
        return self._outside("pdf", t, 0, 0) or self._at("pdf", t)

    @_issued
    def pmf(self, n: Any) -> Formula:
        """P(X = n): the probabilities of a discrete law, or the atoms of any other."""
        place = _argument(n)
        if self._is_count and place.is_number and not place.is_integer:
            return self._define("pmf", place, 0, "A count is a whole number.")
        try:
            return self._outside("pmf", n, 0, 0) or self._at("pmf", n)
        except NoClosedForm:
            if place != 0 or self._is_signed:
                raise
        return tails.mass_at_zero(self)

    @_issued
    def cdf(self, t: Any) -> Formula:
        """P(X ≤ t)."""
        return self._outside("cdf", t, 0, 1) or self._cumulative("cdf", t)

    @_issued
    def sf(self, t: Any) -> Formula:
        """P(X > t), with its full relative accuracy far out in the tail."""
        return self._outside("sf", t, 1, 0) or self._cumulative("sf", t)

    def mean(self) -> Formula:
        """E[X]."""
        return self.moment(1)

    @_issued
    def variance(self) -> Formula:
        """E[X²] − E[X]²."""
        return self._once("variance", lambda: moments.variance(self))

    @_issued
    def scv(self) -> Formula:
        """The squared coefficient of variation, Var[X]/E[X]²."""
        return self._once("scv", lambda: moments.scv(self))

    @_issued
    def moment(self, k: Any) -> Formula:
        """E[X^k], which is `oo` where it diverges."""
        order = exact(k, "the order of a moment")
        nonnegative(order, "the order of a moment")
        if self._is_signed and not order.is_Integer:
            raise ModelError(
                f"{self._subject} can be negative, so the order must be a whole number."
            )
        if order == 0:
            return moments.total_probability(self)
        return self._once(("moment", order), lambda: self._moment(order))

    @_issued
    def quantile(self, p: Any) -> Formula:
        """The least t with P(X ≤ t) ≥ p."""
        level = _argument(p)
        probability(level, "the level of a quantile")
        if level in (0, 1):
            return ranges.end_of_range(self, upper=level == 1)
        return self._at("quantile", p)

    def summary(self) -> Table:
        """The mean, the variance and the transform, as far as they can be derived."""
        role = "pgf" if self._is_count else "lst"
        transform, x = getattr(self, role), self._variable(role)
        asked: dict[str, Any] = {
            "mean": self.mean,
            "variance": self.variance,
            role: lambda: transform(x),
        }
        return measures_table(derivable(asked), literal(self._subject))

    def residual(self) -> Distribution:
        """The law of what remains of the time, as seen from a random instant."""
        return _module("renewal").Residual(self)

    def truncated(self, u: Any, conditional: bool = False) -> Distribution:
        """The law of min(X, u); if `conditional`, that of X given X ≤ u."""
        return _with(_module("minima").truncation(self, u, flag(conditional, "conditional")), u)

    def poisson_arrivals(self, rate: Any) -> Distribution:
        """The law of the number of arrivals of a Poisson stream during this time."""
        return _module("renewal").PoissonArrivals(self, rate)

    def fit_phase_type(self, phases: int | None = None) -> Distribution:
        """A Coxian law with the same mean and variance, and by default as few phases as it takes.

        If `phases` are too few for the variance, it is the Erlang law, which comes closest.
        """
        return _module("fitting").phase_type_fit(self, phases)

    def fit_lattice(self, step: Any, tail: Any = 1e-6) -> Distribution:
        """A `Discrete` law on the multiples of `step` with the same mean.

        Each value is shared between its two neighbours; a `tail` of this probability is lumped.
        """
        return _module("fitting").lattice_fit(self, step, tail)

    def __add__(self, other: Any) -> Distribution:
        return _with(_module("sums").total(self, other), other)

    def __mul__(self, factor: Any) -> Distribution:
        return _with(_module("sums").scaled(self, factor), factor)

    def __truediv__(self, divisor: Any) -> Distribution:
        value = exact(divisor, "a divisor")
        positive(value, "a divisor")
        return _with(self * (1 / value), divisor)

    __radd__, __rmul__ = __add__, __mul__
    _op_priority = 30.0

    def _lst(self, s: sympy.Symbol) -> Formula:
        return transforms.lst(self, s)

    def _pgf(self, z: sympy.Symbol) -> Formula:
        return transforms.pgf(self, z)

    def _pdf(self, t: sympy.Symbol) -> Formula:
        return tails.pdf(self, t)

    def _pmf(self, n: sympy.Symbol) -> Formula:
        return tails.pmf(self, n)

    def _cdf(self, t: sympy.Symbol) -> Formula:
        return tails.cdf(self, t)

    def _sf(self, t: sympy.Symbol) -> Formula:
        return tails.sf(self, t)

    def _moment(self, k: sympy.Expr) -> Formula:
        return moments.moment(self, k)

    def _quantile(self, p: sympy.Symbol) -> Formula:
        return quantiles.quantile(self, p)

    def _atoms(self) -> Atoms:
        """The values that have positive probability.

        If they are endlessly many, a count lists none, and any other law raises `NoClosedForm`.
        """
        return {}

    def _listed_atoms(self) -> Atoms:
        """All of them, also of a count."""
        if self._is_endless:
            raise NoClosedForm(f"{self._subject} has endlessly many atoms, which cannot be listed.")
        return self._atoms()

    def _end(self, upper: bool) -> sympy.Expr | None:
        """The greatest or the least value that it can take, if that is known."""
        return ranges.end(self, upper)

    def _as_count(self) -> tuple[sympy.Expr, Distribution] | None:
        """The step and the count, if it is a count or a multiple of one."""
        return (sympy.S.One, self) if self._is_count else None

    def _phases(self) -> Phases | None:
        return None

    @property
    def _is_discrete(self) -> bool:
        """Whether it has no density at all."""
        return self._is_count or self._is_atomic

    @property
    def _is_endless(self) -> bool:
        """Whether it is discrete, and its values are not listed."""
        return self._is_discrete and not self._is_atomic

    def _tail(self, t: sympy.Expr) -> sympy.Expr:
        """P(X > t) for any real t ≥ 0."""
        whole = self._is_endless_count
        tail = self._value("sf", sympy.floor(t) if whole else t)
        return close(tail) if self._is_atomic else tail

    def _states(self, role: str) -> bool:
        """Whether the law has its own way to "lst", "pdf", ..."""
        return getattr(type(self), f"_{role}") is not getattr(Distribution, f"_{role}")

    def _form(self, role: str) -> Formula:
        """The result in the law's own variable for it."""
        return self._once(role, lambda: getattr(self, f"_{role}")(self._variable(role)))

    def _cite(self, page: Derivation, role: str) -> sympy.Expr:
        """Put one of the law's results on a page, and return its name."""
        formula = self._form(role)
        steps = formula._parts.steps
        reason = steps[0].reason if not callable(steps) and len(steps) == 1 else ""
        return page.recall(formula, reason, self._name(role, self._variable(role)))

    def _cite_inside(self, page: Derivation, role: str) -> sympy.Expr:
        """`_cite`, for a result that goes under an integral or a sum."""
        if has_bound_cases(value_of(self._form(role)), self._variable(role)):
            raise NoClosedForm(
                f"The {role} of {self._subject} is itself a sum or an integral by cases, which "
                "qsym cannot sum or integrate again. Use truncated on a count in it first."
            )
        return self._cite(page, role)

    def _value(self, role: str, argument: Any) -> sympy.Expr:
        """The bare expression at an argument that is inside its range."""
        value, variable = value_of(self._form(role)), self._variable(role)
        return put_in(value, {variable: sympy.S(argument)})

    def _at(self, role: str, argument: Any) -> Formula:
        origin = {"lst": 0, "pgf": 1}.get(role)
        if isinstance(argument, numbers.Number) and argument == origin:
            return self._define(role, sympy.S(origin), 1, "The probabilities sum to 1.")
        return at_argument(self._form(role), self._variable(role), argument)

    def _cumulative(self, role: str, argument: Any) -> Formula:
        place = _argument(argument)
        if not self._is_count or self._is_atomic or place.is_integer:
            return self._at(role, argument)
        if not place.is_Symbol:
            return self._at(role, sympy.floor(place))
        t = self._letter("t x y", nonnegative=True)
        return at_argument(self._at(role, sympy.floor(t)), t, place)

    def _outside(self, role: str, argument: Any, below: int, beyond: int) -> Formula | None:
        """The value to the left of 0 or at infinity, if the argument lies there."""
        place = _argument(argument)
        if place.is_infinite:
            return self._define(role, place, beyond if place > 0 else below, "It is finite.")
        if not self._is_signed and sign(place, self._region) == -1:
            return self._define(role, place, below, f"${self._label}$ is never negative.")
        return None


def has_bound_cases(expr: sympy.Expr, x: sympy.Symbol) -> bool:
    """Whether it cannot go under an integral or a sum over `x`.

    SymPy would pull the cases out of an inner one, and so set its bound variable free.
    """
    return any(
        cases.has(x) and any(when.has(*inner.variables) for _, when in cases.args)
        for inner in expr.atoms(sympy.Sum, sympy.Integral)
        for cases in inner.function.atoms(sympy.Piecewise)
    )


def _with(law: Distribution, operand: Any) -> Distribution:
    """The result of an operation, with the conditions of an operand that is a Formula."""
    return law._restated(inherited) if (inherited := inherited_from(operand)) else law


def _module(topic: str) -> Any:
    """A module of subclasses, which cannot be imported before this class exists."""
    return importlib.import_module(f"qsym.distributions.{topic}")


def _argument(argument: Any) -> sympy.Expr:
    if isinstance(argument, list | tuple | range) or getattr(argument, "shape", ()) != ():
        raise ModelError(
            "For many arguments, ask at a symbol and compile, as in cdf(t).compile(t)."
        )
    place = value_of(argument) if isinstance(argument, Formula) else exact(argument, "the argument")
    if place.is_extended_real is False:
        raise ModelError(f"The argument must be a real number, not {text(place)}.")
    return place
