"""The base class of all distributions, and how it evaluates a measure at the user's argument.

A subclass sets `_parameters` and `_conditions`, and states what it knows by overriding some of the
hooks `_lst`, `_pgf`, `_pdf`, `_pmf`, `_cdf`, `_sf`, `_moment` and `_quantile`. General methods
derive the other results, and start only from those that are stated. An override that merely calls
the general method therefore marks its result as a good starting point.

Further hooks are `_atoms`, `_end` (of the support), `_phases`, `_as_count`, `_is_discrete` and
`_subject`. A subclass that decides at run time what it states overrides `_states` and `_form`, and
one with a shortcut for some arguments overrides `_at`. It may call the other private methods.

Code outside a subclass uses the functions in `structure` instead. The operations that build
subclasses, such as `X + Y`, reach them through `qsym.extensions`.
"""

from __future__ import annotations

import copy
import numbers
from collections.abc import Callable, Iterator, Mapping
from functools import wraps
from typing import TYPE_CHECKING, Any, Self

import sympy

from qsym.algebra.arguments import flag
from qsym.algebra.conditions import (
    Conditions,
    merge,
    nonnegative,
    positive,
    probability,
    relations,
    symbols_in,
)
from qsym.algebra.distribution_names import quantity_name
from qsym.algebra.exact import exact
from qsym.algebra.letters import free_name
from qsym.algebra.memo import Memo, cached_property
from qsym.algebra.region import sign
from qsym.algebra.special import close
from qsym.algebra.substitution import substitute
from qsym.algebra.text import text
from qsym.algebra.unknowns import UnknownDistribution
from qsym.distributions import moments, quantiles, tails, transforms
from qsym.errors import ModelError, NoClosedForm
from qsym.extensions import extension
from qsym.formula import (
    Derivation,
    Formula,
    Table,
    at_argument,
    inherited_from,
    owned,
    parts_of,
    revised,
    value_of,
)
from qsym.formula.calls import Recordable, call_of, recorded
from qsym.formula.derivation import reserve
from qsym.formula.kinds import INEXACT
from qsym.formula.render.page import Displayed, Page, Paragraph, literal
from qsym.formula.table import derivable, measures_table

if TYPE_CHECKING:
    from qsym.distributions.phases import Phases

Atoms = dict[sympy.Expr, sympy.Expr]
"""The values that have positive probability, each with that probability."""


TITLES = {
    "lst": "Laplace–Stieltjes transform",
    "pgf": "Generating function",
    "pdf": "Density",
    "pmf": "Probabilities",
    "cdf": "Distribution function",
    "sf": "Tail",
    "quantile": "Quantiles",
}


def _issued(measure: Callable[..., Formula]) -> Callable[..., Formula]:
    """Give a measure's result the right kind and advice, and record its owner for `check`."""

    @wraps(measure)
    def marked(dist: Distribution, *arguments: Any, **named: Any) -> Formula:
        try:
            formula = measure(dist, *arguments, **named)
        except NoClosedForm as refusal:
            advice = dist._advice.get(measure.__name__)
            if advice is None or any(line in str(refusal) for line in dist._advice.values()):
                raise
            raise NoClosedForm(f"{refusal} {advice}") from None
        if INEXACT in dist._conditions:
            formula = revised(formula, kind="approximation")
        return owned(formula, dist)

    return marked


@recorded
class Distribution(Displayed, Recordable):
    """The distribution of a random time or count. Each of its measures is a `Formula`.

    ``X + Y`` is the distribution of a sum of independent variables, and ``c * X`` that of a
    multiple.
    """

    _label = "X"
    _owner: Any = None
    _conditions: Conditions = ()
    _is_count = False
    """Whether its values are among 0, 1, 2, ..."""
    _is_atomic = False
    """Whether it has finitely many values, which are its `_atoms`."""
    _is_signed = False
    """Whether it takes negative values."""
    _parameters: tuple[Any, ...] = ()
    """The arguments that it was built from, made exact."""
    _unknown: UnknownDistribution | None = None
    """The functions and moments that stand for a `General` distribution."""
    _advice: Mapping[str, str] = {}
    """What else to try if a measure has no closed form, by the name of the measure."""

    def __init__(self) -> None:
        raise ModelError(
            "Distribution is only a base class. Build a distribution such as Exponential(rate), "
            "or use Distribution.from_pdf, from_lst, from_pgf or from_moments."
        )

    @staticmethod
    def from_pdf(
        density: Any, variable: Any = None, low: Any = 0, high: Any = sympy.oo
    ) -> Distribution:
        """The distribution with this density between `low` and `high`.

        The density is a function, such as ``lambda t: 3 / t**4``, or an expression in `variable`.
        """
        return extension("distributions").FromDensity(density, variable, low, high)

    @staticmethod
    def from_lst(transform: Any, variable: Any = None) -> Distribution:
        """The distribution with this transform: a function of s, or an expression in `variable`."""
        return extension("distributions").FromTransform(transform, variable)

    @staticmethod
    def from_pgf(function: Any, variable: Any = None) -> Distribution:
        """The count with this pgf: a function of z, or an expression in `variable`."""
        return extension("distributions").FromGenerating(function, variable)

    @staticmethod
    def from_moments(moments: Any) -> Distribution:
        """A time of which only E[X], E[X²], ... are known, for results that need no more."""
        return extension("distributions").FromMoments(moments)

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
        """P(X = n): the probabilities of a discrete distribution, or the atoms of any other."""
        place = _argument(n)
        if self._is_count and place.is_number and not place.is_integer:
            return self._define("pmf", place, 0, "A count takes only whole values.")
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
        return self._memo("variance", lambda: moments.variance(self))

    @_issued
    def scv(self) -> Formula:
        """The squared coefficient of variation, Var[X]/E[X]²."""
        return self._memo("scv", lambda: moments.scv(self))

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
            return self._define("moment", order, 1, "The probabilities sum to 1.")
        return self._memo(("moment", order), lambda: self._moment(order))

    @_issued
    def quantile(self, p: Any) -> Formula:
        """The least t with P(X ≤ t) ≥ p."""
        level = _argument(p)
        probability(level, "the level of a quantile")
        if level in (0, 1):
            return quantiles.end_of_range(self, upper=level == 1)
        return self._at("quantile", p)

    def summary(self) -> Table:
        """The mean, the variance and the transform, as far as they can be derived."""
        role = "pgf" if self._is_count else "lst"
        transform, x = getattr(self, role), self._variable(role)
        asked: dict[str, Any] = {"mean": self.mean, "variance": self.variance}
        asked[role] = lambda: transform(x)
        return measures_table(derivable(asked), literal(self._subject))

    def residual(self) -> Distribution:
        """The residual life: what remains of the time, as seen from a random instant."""
        return extension("distributions").Residual(self)

    def truncated(self, u: Any, conditional: bool = False) -> Distribution:
        """The distribution of min(X, u); if `conditional`, that of X given X ≤ u."""
        return _with(
            extension("distributions").truncation(self, u, flag(conditional, "conditional")), u
        )

    def poisson_arrivals(self, rate: Any) -> Distribution:
        """The distribution of the number of Poisson arrivals during this time."""
        return extension("distributions").PoissonArrivals(self, rate)

    def fit_phase_type(self, phases: int | None = None) -> Distribution:
        """A Coxian distribution with the same mean and variance, by default with fewest phases.

        If `phases` are too few for the variance, the fit is the Erlang distribution, which comes
        closest.
        """
        return extension("distributions").phase_type_fit(self, phases)

    def fit_lattice(self, step: Any, tail: Any = 1e-6) -> Distribution:
        """A `Discrete` distribution on the multiples of `step` with the same mean.

        The probability of each value is split between the two neighbouring multiples. The far tail,
        whose probability is `tail`, is lumped at its mean.
        """
        return extension("distributions").lattice_fit(self, step, tail)

    def __add__(self, other: Any) -> Distribution:
        return _with(extension("distributions").total(self, other), other)

    def __mul__(self, factor: Any) -> Distribution:
        return _with(extension("distributions").scaled(self, factor), factor)

    def __truediv__(self, divisor: Any) -> Distribution:
        value = exact(divisor, "a divisor")
        positive(value, "a divisor")
        return _with(self * (1 / value), divisor)

    __radd__, __rmul__ = __add__, __mul__
    _op_priority = 30.0

    # The hooks that a subclass may override.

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

        If there are infinitely many, a count lists none, and a time raises `NoClosedForm`.
        """
        return {}

    def _listed_atoms(self) -> Atoms:
        """Like `_atoms`, but a count with infinitely many values raises `NoClosedForm` too."""
        if self._is_infinite_discrete:
            raise NoClosedForm(
                f"{self._subject} has infinitely many atoms, which cannot be listed."
            )
        return self._atoms()

    def _end(self, upper: bool) -> sympy.Expr | None:
        """The greatest or the least value that it can take, if that is known."""
        return quantiles.end(self, upper)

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
    def _is_infinite_discrete(self) -> bool:
        """Whether it is discrete, and its values are not listed."""
        return self._is_discrete and not self._is_atomic

    @property
    def _is_infinite_count(self) -> bool:
        """Whether it is a count whose values cannot be listed."""
        return self._is_count and not self._is_atomic

    # Results in the distribution's own variables, and at the user's arguments.

    def _tail(self, t: sympy.Expr) -> sympy.Expr:
        """P(X > t) for any real t ≥ 0."""
        tail = self._value("sf", sympy.floor(t) if self._is_infinite_count else t)
        return close(tail) if self._is_atomic else tail

    def _states(self, role: str) -> bool:
        """Whether the subclass states this result itself, as it may "lst", "pdf" and so on."""
        return getattr(type(self), f"_{role}") is not getattr(Distribution, f"_{role}")

    def _form(self, role: str) -> Formula:
        """The result for this role, in the variable that `_variable` gives."""
        return self._memo(role, lambda: getattr(self, f"_{role}")(self._variable(role)))

    def _cite(self, derivation: Derivation, role: str) -> sympy.Expr:
        """Recall one of its results in a derivation, and return the name of that result."""
        formula = self._form(role)
        steps = parts_of(formula).steps
        reason = steps[0].reason if not callable(steps) and len(steps) == 1 else ""
        return derivation.recall(formula, reason, self._name(role, self._variable(role)))

    def _cite_inside(self, derivation: Derivation, role: str) -> sympy.Expr:
        """`_cite`, for a result that goes under an integral or a sum."""
        if has_bound_cases(value_of(self._form(role)), self._variable(role)):
            raise NoClosedForm(
                f"The {role} of {self._subject} is itself a sum or an integral by cases, which "
                "qsym cannot sum or integrate again. First apply truncated to one of its counts."
            )
        return self._cite(derivation, role)

    def _value(self, role: str, argument: Any) -> sympy.Expr:
        """The bare expression at an argument that is inside its range."""
        value, variable = value_of(self._form(role)), self._variable(role)
        return substitute(value, {variable: sympy.S(argument)})

    def _at(self, role: str, argument: Any) -> Formula:
        origin = {"lst": 0, "pgf": 1}.get(role)
        if isinstance(argument, numbers.Number) and argument == origin:
            return self._define(role, sympy.S(origin), 1, "The probabilities sum to 1.")
        return at_argument(self._form(role), self._variable(role), argument)

    def _cumulative(self, role: str, argument: Any) -> Formula:
        """The cdf or the tail. That of a count is taken at the integer part of the argument."""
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
            reason = f"${self._label}$ is finite with probability 1."
            return self._define(role, place, beyond if place > 0 else below, reason)
        if not self._is_signed and sign(place, self._region) == -1:
            return self._define(role, place, below, f"${self._label}$ is never negative.")
        return None

    # Identity, copies and cached results.

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "__init__" in vars(cls):
            cls.__init__ = _inheriting(cls.__init__)  # type: ignore[method-assign]

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self._identity == other._identity

    @property
    def _identity(self) -> tuple[Any, ...]:
        """Everything that its results depend on. The conditions say if it is approximate."""
        return self._parameters, frozenset(self._conditions), self._label

    def __hash__(self) -> int:
        return hash((type(self).__name__, self._parameters))

    def __copy__(self) -> Distribution:
        """A copy that shares the cached results."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), _memo=self._memo)
        return twin

    def _restated(self, *more: Conditions, label: str = "") -> Self:
        """A copy under further conditions, or with another letter in its results."""
        twin = copy.copy(self)
        twin._conditions, twin._label = merge(self._conditions, *more), label or self._label
        twin._forget()
        return twin

    def _matching(self, *measures: str) -> Self:
        """Mark it as a fit that shares these measures with its original."""
        self._matched = measures
        return self

    def _forget(self) -> None:
        for remembered in ("_symbols", "_memo"):
            vars(self).pop(remembered, None)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_owner": call_of(self._owner)}

    @cached_property
    def _memo(self) -> Memo:
        return Memo()

    # Variables, names and titles.

    def _variable(self, role: str) -> sympy.Symbol:
        """s, z, t, n or p, or another letter if a parameter has that name."""
        facts: dict[str, bool] = {"real": True} if self._is_signed else {"nonnegative": True}
        if role in ("lst", "pgf"):
            letters, facts = "s r w" if role == "lst" else "z y w", {}
        elif role == "quantile":
            letters, facts = "p q alpha", {"nonnegative": True}
        elif self._is_infinite_count:
            letters, facts = "n j m i", {"nonnegative": True, "integer": True}
        else:
            letters = "t x y"
        return self._letter(letters, **facts)

    def _letter(self, wanted: str, **facts: bool) -> sympy.Symbol:
        """A variable with the first of the wanted letters that no parameter has."""
        return sympy.Symbol(free_name(wanted, self._symbols), **facts)

    @cached_property
    def _symbols(self) -> set[sympy.Symbol]:
        return _symbols_in(self._parameters) | symbols_in(self._conditions)

    @property
    def _region(self) -> tuple[sympy.Basic, ...]:
        return relations(self._conditions)

    def _name(self, role: str, argument: Any, label: str = "") -> sympy.Expr:
        """X*(s), P(X > t), E[X²] and the like."""
        return quantity_name(role, label or self._label, argument)

    def _begin(self, role: str, order: Any = None) -> Derivation:
        what = TITLES.get(role, role.capitalize())
        if role == "moment":
            what = "Mean" if order == 1 else f"Moment of order {text(order)}"
        derivation = Derivation(f"{what} of {literal(self._subject)}", self._conditions)
        reserve(derivation, self._symbols)
        return derivation

    def _define(self, role: str, x: Any, value: Any, reason: str) -> Formula:
        """A result that is part of the definition, and so has a single step."""
        derivation = self._begin(role, x)
        derivation.premise(self._name(role, x), value, reason)
        return derivation.result()

    @property
    def _subject(self) -> str:
        """What it is called in a title or an error."""
        shown = ", ".join(map(_shown, self._parameters))
        return f"{type(self).__name__}({shown if len(shown) <= 120 else '...'})"

    def _page(self) -> Page:
        return [Paragraph(literal(self._subject))]


def has_bound_cases(expr: sympy.Expr, x: sympy.Symbol) -> bool:
    """Whether it has an inner sum or integral whose cases depend on `x` and on its index.

    Such an expression cannot be summed or integrated over `x`: SymPy would pull the cases out of
    the inner sum, and its index would become a free symbol.
    """
    return any(
        cases.has(x) and any(when.has(*inner.variables) for _, when in cases.args)
        for inner in expr.atoms(sympy.Sum, sympy.Integral)
        for cases in inner.function.atoms(sympy.Piecewise)
    )


def _with(dist: Distribution, operand: Any) -> Distribution:
    """The result of an operation, with the conditions of an operand that is a Formula."""
    return dist._restated(inherited) if (inherited := inherited_from(operand)) else dist


def _argument(argument: Any) -> sympy.Expr:
    if isinstance(argument, list | tuple | range) or getattr(argument, "shape", ()) != ():
        raise ModelError(
            "For many arguments, ask at a symbol and compile, as in cdf(t).compile(t)."
        )
    place = value_of(argument) if isinstance(argument, Formula) else exact(argument, "the argument")
    if place.is_extended_real is False:
        raise ModelError(f"The argument must be a real number, not {text(place)}.")
    return place


def _inheriting(construct: Callable[..., None]) -> Callable[..., None]:
    """Wrap a constructor so that it takes over the conditions of arguments that are Formulas."""

    @wraps(construct)
    def constructed(dist: Distribution, *arguments: Any, **named: Any) -> None:
        construct(dist, *arguments, **named)
        if inherited := inherited_from(*_entries([arguments, list(named.values())])):
            dist._conditions = merge(dist._conditions, inherited)
            dist._forget()

    return constructed


def _entries(thing: Any) -> Iterator[Any]:
    if isinstance(thing, list | tuple | dict):
        for part in thing.items() if isinstance(thing, dict) else thing:
            yield from _entries(part)
    else:
        yield thing


def _symbols_in(thing: Any) -> set[sympy.Symbol]:
    if isinstance(thing, Distribution):
        return thing._symbols
    if isinstance(thing, tuple):
        return set().union(*map(_symbols_in, thing))
    return set(getattr(thing, "free_symbols", ()))


def _shown(thing: Any) -> str:
    if isinstance(thing, Distribution):
        return thing._subject
    if isinstance(thing, tuple):
        return "[" + ", ".join(map(_shown, thing)) + "]"
    return text(thing) if isinstance(thing, sympy.Basic) else repr(thing)
