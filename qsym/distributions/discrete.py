"""Named discrete distributions: those with finitely many values, and counts."""

from collections.abc import Mapping
from typing import Any

import sympy

from qsym.algebra.arguments import is_array
from qsym.algebra.conditions import merge, nonnegative, positive, probability, whole
from qsym.algebra.exact import exact
from qsym.algebra.incomplete import BinomialTail, GammaHead, GammaTail
from qsym.algebra.text import text
from qsym.distributions import inputs, tails, transforms
from qsym.distributions.base import Atoms, Distribution
from qsym.errors import ModelError
from qsym.formula import Formula
from qsym.formula.calls import constructed


@constructed
class Discrete(Distribution):
    """Finitely many values, as in ``Discrete({1: 0.25, 3: 0.75})``."""

    _is_atomic = True

    def __init__(self, probabilities: Mapping[Any, Any]) -> None:
        if not isinstance(probabilities, Mapping):
            raise ModelError(
                "Discrete takes a dict of values and their probabilities, as in "
                f"{{1: 0.25, 3: 0.75}}, not {probabilities!r}."
            )
        values = inputs.numbers(probabilities.keys(), "the values")
        weights, conditions = inputs.weights(probabilities.values())
        self._masses: Atoms = {}
        for value, p in zip(values, weights, strict=True):
            if p != 0:
                self._masses[value] = self._masses.get(value, 0) + p
        if all(value.is_number for value in values):
            self._masses = dict(sorted(self._masses.items()))
        self._parameters = tuple(self._masses.items())
        self._conditions = merge(conditions, *(nonnegative(v, "the value") for v in values))
        self._is_count = all(value.is_integer for value in self._masses)

    def _atoms(self) -> Atoms:
        return self._masses

    @property
    def _subject(self) -> str:
        if type(self) is not Discrete:
            return super()._subject
        pairs = ", ".join(f"{text(value)}: {text(p)}" for value, p in self._masses.items())
        return f"Discrete({{{pairs if len(pairs) <= 120 else '...'}}})"


@constructed
class Deterministic(Discrete):
    """Always the same `value`."""

    def __init__(self, value: Any) -> None:
        value = exact(value, "the value")
        super().__init__({value: 1})
        self._parameters = (value,)


@constructed
class Bernoulli(Discrete):
    """1 with probability `p`, and otherwise 0."""

    def __init__(self, p: Any) -> None:
        p = exact(p, "the probability")
        conditions = probability(p, "the probability")
        super().__init__({0: 1 - p, 1: p})
        self._parameters, self._conditions = (p,), conditions


@constructed
class Binomial(Distribution):
    """The number of successes in `n` independent trials, each with probability `p`."""

    _is_count = True

    def __init__(self, n: Any, p: Any) -> None:
        n, p = exact(n, "the number of trials"), exact(p, "the probability")
        self._parameters = (n, p)
        self._conditions = merge(
            whole(n, "the number of trials", 0), probability(p, "the probability")
        )

    def _pgf(self, z: sympy.Symbol) -> Formula:
        n, p = self._parameters
        return transforms.pgf(self, z, written=(1 - p + p * z) ** n)

    def _pmf(self, k: sympy.Symbol) -> Formula:
        n, p = self._parameters
        value = sympy.binomial(n, k) * p**k * (1 - p) ** (n - k)
        reason = "The binomial distribution."
        return self._define("pmf", k, sympy.Piecewise((value, k <= n), (0, True)), reason)

    def _sf(self, k: sympy.Symbol) -> Formula:
        n, p = self._parameters
        value = sympy.Piecewise((BinomialTail(k, n, p), k < n), (0, True))
        return tails.by_addition(self, "sf", k, value)

    def _cdf(self, k: sympy.Symbol) -> Formula:
        n, p = self._parameters
        value = sympy.Piecewise((BinomialTail(n - k - 1, n, 1 - p), k < n), (1, True))
        return tails.by_addition(self, "cdf", k, value)


@constructed
class Geometric(Distribution):
    """The number of trials up to and including the first success: 1, 2, ..., with mean 1/`p`.

    With ``start=0`` it counts only the failures: 0, 1, ...
    """

    _is_count = True

    def __init__(self, p: Any, start: int = 1) -> None:
        p = exact(p, "the probability")
        if is_array(start) or start not in (0, 1):
            raise ModelError(f"A geometric distribution starts at 0 or at 1, not at {start!r}.")
        self._p, self._start = p, int(start)
        self._parameters = (p,) if start else (p, 0)
        self._conditions = merge(positive(p, "the probability"), probability(p, "the probability"))

    def _pmf(self, n: sympy.Symbol) -> Formula:
        p = self._p
        value = sympy.Piecewise((0, n < self._start), (p * (1 - p) ** (n - self._start), True))
        return self._define("pmf", n, value, "A run of failures is followed by one success.")

    def _pgf(self, z: sympy.Symbol) -> Formula:
        p = self._p
        return transforms.pgf(self, z, written=p * z**self._start / (1 - (1 - p) * z))

    def _sf(self, n: sympy.Symbol) -> Formula:
        return tails.by_addition(self, "sf", n, (1 - self._p) ** (n + 1 - self._start))


@constructed
class Poisson(Distribution):
    """The number of events of a Poisson process in an interval, with this `mean`."""

    _is_count = True

    def __init__(self, mean: Any) -> None:
        self._parameters = (exact(mean, "the mean"),)
        self._conditions = positive(self._parameters[0], "the mean")

    def _pmf(self, n: sympy.Symbol) -> Formula:
        (a,) = self._parameters
        reason = "The Poisson distribution."
        return self._define("pmf", n, a**n * sympy.exp(-a) / sympy.factorial(n), reason)

    def _pgf(self, z: sympy.Symbol) -> Formula:
        (a,) = self._parameters
        return transforms.pgf(self, z, written=sympy.exp(a * (z - 1)))

    def _cdf(self, n: sympy.Symbol) -> Formula:
        return tails.by_addition(self, "cdf", n, GammaTail(n + 1, self._parameters[0]))

    def _sf(self, n: sympy.Symbol) -> Formula:
        return tails.by_addition(self, "sf", n, GammaHead(n + 1, self._parameters[0]))
