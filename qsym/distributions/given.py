"""Distributions that users give by a name, a density, a transform or some moments."""

import contextlib
from typing import Any

import sympy

from qsym.algebra.arguments import at_symbol, flag
from qsym.algebra.conditions import (
    Condition,
    merge,
    nonnegative,
    parameters,
    positive,
    probability,
    require,
)
from qsym.algebra.exact import exact, find_symbol
from qsym.algebra.identity import compare
from qsym.algebra.integrals import integrate
from qsym.algebra.inversion import invert_laplace
from qsym.algebra.names import undefined_function
from qsym.algebra.piecewise import Piece, joined
from qsym.algebra.precise import value_at
from qsym.algebra.proof import is_zero
from qsym.algebra.rational import fraction, is_rational_in
from qsym.algebra.roots import roots_of
from qsym.algebra.roots.binding import bind, call
from qsym.algebra.rounding import evalf
from qsym.algebra.series import NotAnalytic, limit, taylor
from qsym.algebra.text import number_text, text
from qsym.algebra.tidy import tidy
from qsym.algebra.unknowns import Declaration, UnknownDistribution
from qsym.distributions import inputs, transforms
from qsym.distributions.base import Atoms, Distribution
from qsym.errors import ModelError, NoClosedForm, QsymError, opening
from qsym.formula import Formula, Parts, formula_from, inherited_from, value_of
from qsym.formula.calls import Call, is_plain, recording

_PROBES = [sympy.Rational(3, 2) ** k for k in range(-16, 14)]


class _Given(Distribution):
    """A distribution given by one function, which is kept as a `Lambda`."""

    def _read(self, given: Any, variable: Any, what: str, letters: str, **facts: bool) -> Any:
        """The function's variable and its body."""
        x = sympy.Dummy(letters[0], **facts)
        if callable(given) and not isinstance(given, sympy.Expr) or isinstance(given, sympy.Lambda):
            given, variable = at_symbol(given, x, what), x
        self._conditions = inherited_from(given)
        body = value_of(given) if isinstance(given, Formula) else exact(given, what)
        usual = [y for c in letters for y in body.free_symbols if y.name == c]
        usual = usual or list(body.free_symbols)
        if variable is None and len(usual) > 1 and usual[0].name not in letters:
            raise ModelError(
                f"Say which symbol is the variable of {what}, or call it {letters[0]}."
            )
        if variable is None:
            variable = usual[0] if usual else x
        elif variable != x and body.free_symbols:
            own = {variable} if isinstance(variable, sympy.Symbol) else set()
            variable = find_symbol(variable, [*own, *body.free_symbols])
        body = body.xreplace({variable: x})
        kept = (c for c in self._conditions if variable not in c.relation.free_symbols)
        self._conditions = merge(kept, parameters(sympy.Lambda(x, body)))
        return x, body

    def _keep(self, x: sympy.Symbol, body: sympy.Expr, *more: Any) -> None:
        self._function = bind(x, body, **x.assumptions0)
        self._parameters = (self._function, *more)

    def _normalised(self, x: sympy.Symbol, body: sympy.Expr, total: sympy.Expr, what: str) -> Any:
        """Keep and return the function, rescaled if rounded decimals make its total miss 1."""
        total = self._checked_total(total, what)
        if total.is_number and not total.has(sympy.Integral) and _misses_one(total):
            body = sympy.piecewise_fold(body / total)
            self._keep(x, body)
        return body

    def _checked_total(self, total: sympy.Expr, what: str) -> sympy.Expr:
        if isinstance(total, sympy.Piecewise) and total.args[-1].expr is sympy.oo:
            total, when = total.args[0]
            needed = (Condition(c, f"for {what} to be finite") for c in sympy.And.make_args(when))
            self._conditions = merge(self._conditions, needed)
        total = tidy(total, self._region)
        if not total.has(sympy.zoo):
            styles = ("generic",) * 2
            comparison = compare(total, sympy.S.One, self._region, styles=styles, digits=12)
            if comparison.status != "refuted":
                return total
        is_integral = total.has(sympy.Integral) and total.is_number
        shown = number_text(value_at(total, digits=8) if is_integral else total)
        raise ModelError(f"{opening(what)} must be 1, not {shown}. Divide by that.")

    @property
    def _subject(self) -> str:
        role = next(role for role in ("pdf", "pgf", "lst") if self._states(role))
        shown = text(call(self._function, self._variable(role)))
        if len(shown) > 120:
            return f"a distribution given by its {role}"
        return f"the distribution with {role} {shown}"


def _misses_one(total: sympy.Expr) -> bool:
    return total != 1 and abs(evalf(total, digits=40) - 1) > 1e-30


def _first_negative(expr: sympy.Expr, x: sympy.Symbol, places: Any) -> sympy.Expr | None:
    """A place at which the function is negative. One with parameters is not tested."""
    for place in places if expr.free_symbols <= {x} else ():
        try:
            value = value_at(expr, {x: place}, 5)
        except QsymError:
            continue
        if value.imag or value < 0:
            return place
    return None


class FromDensity(_Given):
    def __init__(self, density: Any, variable: Any, low: Any, high: Any) -> None:
        t, body = self._read(density, variable, "the density", "tx", nonnegative=True)
        low, high = exact(low, "the lower end"), exact(high, "the upper end")
        self._conditions = merge(
            self._conditions,
            nonnegative(low, "the lower end"),
            () if high is sympy.oo else positive(high, "the upper end"),
            () if high is sympy.oo else require(low, "<", high, "for the ends of the range"),
        )
        self._call = recording(
            None, "Distribution.from_pdf", sympy.Lambda(t, body), None, low, high
        )
        body = joined([Piece(low, high, body)], t, sympy.S.Zero, self._region)
        self._keep(t, body)
        places = (low + (x if high is sympy.oo else (high - low) * x / (1 + x)) for x in _PROBES)
        if (place := _first_negative(body, t, places)) is not None:
            raise ModelError(f"The density is negative at {float(place):.3g}.")
        self._normalised(
            t, body, integrate(body, t, 0, sympy.oo, self._region), "the integral of the density"
        )

    def _pdf(self, t: sympy.Symbol) -> Formula:
        return self._define("pdf", t, call(self._function, t), "The given density.")


class FromTransform(_Given):
    def __init__(self, transform: Any, variable: Any) -> None:
        s, body = self._read(transform, variable, "the transform", "s")
        self._keep(s, body)
        self._call = recording(None, "Distribution.from_lst", sympy.Lambda(s, body))
        body = self._normalised(s, body, limit(body, s, 0, self._region), "the transform at 0")
        for order in range(3):
            place = _first_negative((-1) ** order * body.diff(s, order), s, _PROBES[::3])
            if place is not None:
                raise ModelError(
                    "The transform of a distribution is positive, decreasing and convex for s > 0, "
                    f"but this one is not at s = {float(place):.3g}."
                )
        if is_rational_in(body, s) and body.free_symbols == {s}:
            self._check_rational(body, s)
        with contextlib.suppress(NoClosedForm):
            self._is_atomic = is_zero(sympy.Add(*self._atoms().values()) - 1, self._region)

    def _check_rational(self, body: sympy.Expr, s: sympy.Symbol) -> None:
        poles = roots_of(fraction(body)[1], s)
        if poles.size and value_at(poles.least(-s, s), digits=5) <= 0:
            raise ModelError(
                "The transform has a pole with Re s ≥ 0, which that of a distribution cannot have."
            )
        t, mean = self._variable("pdf"), value_of(self.mean())
        places = (mean * x for x in _PROBES[:24])
        if (place := _first_negative(invert_laplace(body, s, t), t, places)) is not None:
            at = float(place)
            raise ModelError(
                f"No distribution has this transform: its inverse is negative at {at:.3g}."
            )

    def _lst(self, s: sympy.Symbol) -> Formula:
        return self._define("lst", s, call(self._function, s), "The given transform.")

    def _atoms(self) -> Atoms:
        return self._memo("atoms", lambda: transforms.atoms_of(self))


class FromGenerating(_Given):
    _is_count = True

    def __init__(self, function: Any, variable: Any) -> None:
        z, body = self._read(function, variable, "the generating function", "z")
        self._keep(z, body)
        self._call = recording(None, "Distribution.from_pgf", sympy.Lambda(z, body))
        body = self._normalised(
            z, body, limit(body.subs(z, 1 - z), z, 0, self._region), "the generating function at 1"
        )
        try:
            first = taylor(body, z, 0, 12 if body.free_symbols == {z} else 1, self._region)
        except NotAnalytic:
            raise ModelError("A generating function must be a power series about 0.") from None
        needed = (probability(tidy(p), f"the probability of {n}") for n, p in enumerate(first))
        self._conditions = merge(self._conditions, *needed)

    def _pgf(self, z: sympy.Symbol) -> Formula:
        return self._define("pgf", z, call(self._function, z), "The given generating function.")


class FromMoments(Distribution):
    """Its transform is the start of a power series, with a remainder that is not known."""

    def __init__(self, moments: Any) -> None:
        given = inputs.numbers(moments, "the moments")
        self._call = recording(
            None, "Distribution.from_moments", moments if is_plain(moments) else given
        )
        self._parameters, self._moments = given, (sympy.S.One, *given)
        found = [positive(value, f"moment {k}") for k, value in enumerate(given, 1)]
        for k in range(2, len(self._moments)):
            low, middle, high = self._moments[k - 2 : k + 1]
            margin = low * high - middle**2
            if not margin.is_number or margin < -inputs.ROUNDING * middle**2:
                purpose = (
                    f"for moment {k} to fit those below it (they are raw moments, not variances)"
                )
                found.append(require(high, ">=", middle**2 / low, purpose))
        self._conditions = merge(*found)

    @property
    def _subject(self) -> str:
        return f"a distribution with moments {', '.join(map(text, self._parameters))}"

    def _lst(self, s: sympy.Symbol) -> Formula:
        start = (m * (-s) ** k / sympy.factorial(k) for k, m in enumerate(self._moments))
        rest = undefined_function("r", moments=self._parameters)(s) * s ** len(self._moments)
        reason = "The given moments start the series; the remainder $r$ is not known."
        return self._define("lst", s, sympy.Add(*start, rest), reason)

    def _moment(self, k: sympy.Expr) -> Formula:
        if not k.is_Integer or k >= len(self._moments):
            raise NoClosedForm(
                f"Moment {text(k)} is needed, but only the first {len(self._parameters)} are given."
            )
        return self._define("moment", k, self._moments[k], "This moment is given.")


class General(Distribution):
    """Any distribution: its transform is an undefined function, and its moments are symbols.

    For ``General("S")`` these are named "E[S]", "E[S^2]", ... A `mean` stands in for the first.
    The name identifies the distribution, so two different ones in a model need different names.
    """

    _unknown: UnknownDistribution

    def __init__(self, name: str, mean: Any = None, discrete: bool = False) -> None:
        if not isinstance(name, str) or not name.strip():
            raise ModelError(f'General needs a name, as in General("S"), not {name!r}.')
        mean = None if mean is None else exact(mean, "the mean")
        self._unknown = UnknownDistribution.called(name.strip(), mean)
        self._label, self._is_count = self._unknown.label, flag(discrete, "discrete")
        self._parameters = (name.strip(), mean, self._is_count)
        self._call = Call(None, "General", self._parameters)
        record = Condition(Declaration.of(self._unknown, self._is_count), vacuous=True)
        self._conditions = merge(() if mean is None else positive(mean, "the mean"), [record])

    def _named(self, role: str, x: sympy.Expr, value: sympy.Expr | None = None) -> Formula:
        value = self._unknown.function(role)(x) if value is None else value
        derivation = self._begin(role, x)
        return formula_from(Parts(value, None, derivation.title, derivation.conditions))

    def _lst(self, s: sympy.Symbol) -> Formula:
        return super()._lst(s) if self._is_count else self._named("lst", s)

    def _pgf(self, z: sympy.Symbol) -> Formula:
        return self._named("pgf", z)

    def _pdf(self, t: sympy.Symbol) -> Formula:
        return self._named("pdf", t)

    def _pmf(self, n: sympy.Symbol) -> Formula:
        return self._named("pmf", n) if self._is_count else super()._pmf(n)

    def _cdf(self, t: sympy.Symbol) -> Formula:
        return self._named("cdf", t)

    def _moment(self, k: sympy.Expr) -> Formula:
        if not k.is_Integer:
            return super()._moment(k)
        return self._named("moment", k, self._unknown.moment(int(k)))

    def _quantile(self, p: sympy.Symbol) -> Formula:
        raise NoClosedForm(f"{self._subject} has no known quantiles. Use a concrete distribution.")

    @property
    def _subject(self) -> str:
        return f'General("{self._parameters[0]}")'
