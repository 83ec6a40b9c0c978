"""A general distribution, which is known only by its name."""

from typing import Any

import sympy

from qsym.algebra.arguments import flag
from qsym.algebra.conditions import Condition, merge, positive
from qsym.algebra.exact import exact
from qsym.algebra.unknowns import Declaration, UnknownDistribution
from qsym.distributions.base import Distribution
from qsym.errors import ModelError, NoClosedForm
from qsym.formula import Formula, Parts, formula_from
from qsym.formula.calls import Call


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
