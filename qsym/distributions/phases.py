"""Phase-type distributions: the time until a Markov chain leaves its transient phases."""

from typing import Any, NamedTuple

import sympy

from qsym.algebra.conditions import (
    Conditions,
    merge,
    nonnegative,
    parameters,
    positive,
    probability,
    relations,
)
from qsym.algebra.exact import exact
from qsym.algebra.linear import solve
from qsym.algebra.names import name
from qsym.algebra.rational import cancel
from qsym.algebra.region import decide
from qsym.algebra.text import number_text
from qsym.distributions import inputs, moments, transforms
from qsym.distributions.base import Atoms, Distribution
from qsym.errors import ModelError, TooLarge
from qsym.formula import Formula, Solves
from qsym.formula.calls import constructed

MAX_PHASES = 1000


class Phases(NamedTuple):
    """The initial probabilities and the subgenerator. Minus a row's sum is its exit rate."""

    initial: tuple[sympy.Expr, ...]
    generator: sympy.ImmutableMatrix

    @property
    def exits(self) -> tuple[sympy.Expr, ...]:
        return tuple(-sympy.Add(*row).expand() for row in self.generator.tolist())


def in_series(rates: tuple[sympy.Expr, ...], onward: tuple[sympy.Expr, ...]) -> Phases:
    """Phases in series. After each, the next follows with its probability in `onward`."""
    if len(rates) > MAX_PHASES:
        raise TooLarge(f"{len(rates):,} phases are past the limit of {MAX_PHASES:,}.")
    generator = sympy.zeros(len(rates))
    for i, rate in enumerate(rates):
        generator[i, i] = -rate
    for i, p in enumerate(onward):
        generator[i, i + 1] = p * rates[i]
    return Phases((sympy.S.One, *[sympy.S.Zero] * len(onward)), generator.as_immutable())


@constructed
class Exponential(Distribution):
    """The time to an event that comes at a constant `rate`."""

    def __init__(self, rate: Any) -> None:
        self._rate = exact(rate, "the rate")
        self._parameters = (self._rate,)
        self._conditions = positive(self._rate, "the rate")

    def _sf(self, t: sympy.Symbol) -> Formula:
        return self._define("sf", t, sympy.exp(-self._rate * t), "The exponential distribution.")

    def _lst(self, s: sympy.Symbol) -> Formula:
        return transforms.lst(self, s)

    def _phases(self) -> Phases:
        return in_series((self._rate,), ())


@constructed
class HyperExponential(Distribution):
    """An exponential time whose rate is one of `rates`, chosen with `probabilities`."""

    def __init__(self, probabilities: Any, rates: Any) -> None:
        self._weights, conditions = inputs.weights(probabilities)
        self._rates = inputs.numbers(rates, "the rates")
        inputs.same_length(self._weights, self._rates, "probabilities", "rates")
        self._parameters = (self._weights, self._rates)
        self._conditions = _without_implied(
            merge(
                conditions,
                *(positive(_sign_factors(r), "each rate") for r in self._rates),
                parameters(*self._rates),
            )
        )

    def _sf(self, t: sympy.Symbol) -> Formula:
        terms = (p * sympy.exp(-rate * t) for p, rate in zip(*self._parameters, strict=True))
        return self._define("sf", t, sympy.Add(*terms), "A mixture of exponential distributions.")

    def _lst(self, s: sympy.Symbol) -> Formula:
        return transforms.lst(self, s)

    def _moment(self, k: sympy.Expr) -> Formula:
        return moments.from_definition(self, k)

    def _phases(self) -> Phases:
        return Phases(self._weights, -sympy.diag(*self._rates).as_immutable())


@constructed
class PhaseType(Distribution):
    """The time until a chain that starts as in `initial` leaves the phases of `generator`.

    What `initial` lacks of 1 is an atom at 0.
    """

    def __init__(self, initial: Any, generator: Any) -> None:
        given = inputs.listed(initial, "the initial probabilities")
        start = inputs.numbers(given, "the initial probabilities")
        total = sympy.Add(*start)
        if total.is_number and abs(total - 1) < inputs.ROUNDING:
            start = tuple(p / total for p in start)
        table = generator.tolist() if hasattr(generator, "tolist") else generator
        rows = [inputs.numbers(row, "a row of rates") for row in inputs.listed(table, "the rates")]
        if any(len(row) != len(start) for row in rows) or len(rows) != len(start):
            raise ModelError(
                f"The generator must be {len(start)} by {len(start)}, "
                "with a row and a column for each initial probability."
            )
        self._parameters = (start, tuple(_balanced(row, i) for i, row in enumerate(rows)))
        self._chain = Phases(start, sympy.ImmutableMatrix(self._parameters[1]))
        self._conditions = merge(
            *(probability(p, "each initial probability") for p in start),
            probability(sympy.Add(*start), "the sum of the initial probabilities"),
            *(
                nonnegative(rate, f"the rate from phase {i} to phase {j}")
                for i, row in enumerate(rows)
                for j, rate in enumerate(row)
                if i != j and rate != 0
            ),
            *(_exit_condition(rate, i) for i, rate in enumerate(self._chain.exits)),
        )
        _check_exit(self._chain)

    def _phases(self) -> Phases:
        return self._chain

    def _atoms(self) -> Atoms:
        mass = cancel(1 - sympy.Add(*self._chain.initial))
        return {sympy.S.Zero: mass} if mass != 0 else {}

    def _lst(self, s: sympy.Symbol) -> Formula:
        return transform_of_phases(self, self._chain, s)


@constructed
class Coxian(PhaseType):
    """Exponential phases in a row, with the given `rates`.

    After phase i the next follows with ``probabilities[i]``, so there is one fewer of those.
    """

    def __init__(self, probabilities: Any, rates: Any) -> None:
        phase_rates = inputs.numbers(rates, "the rates")
        single = (
            len(phase_rates) == 1 and isinstance(probabilities, list | tuple) and not probabilities
        )
        onward = () if single else inputs.numbers(probabilities, "the probabilities")
        if len(onward) != len(phase_rates) - 1:
            raise ModelError(
                f"{len(phase_rates)} phases need {len(phase_rates) - 1} probabilities of going on, "
                f"not {len(onward)}. The order is Coxian(probabilities, rates)."
            )
        self._conditions = merge(
            *(probability(p, "each probability of going on") for p in onward),
            *(positive(rate, "each rate") for rate in phase_rates),
        )
        self._parameters = (onward, phase_rates)
        self._chain = in_series(phase_rates, onward)


def transform_of_phases(dist: Distribution, chain: Phases, s: sympy.Symbol) -> Formula:
    """First-step analysis: one linear equation for the transform from each phase."""
    derivation = dist._begin("lst")
    letter = derivation.symbol("phi psi chi")
    rest = [name(f"{letter}_{{{i}}}") for i in range(len(chain.initial))]
    held, moved = [], []
    for i, (row, leaving) in enumerate(zip(chain.generator.tolist(), chain.exits, strict=True)):
        held.append((s - row[i]) * rest[i])
        moved.append(
            leaving + sympy.Add(*(r * rest[j] for j, r in enumerate(row) if j != i and r != 0))
        )
    reason = (
        f"Condition on the first jump; ${letter}_i$ is the transform of the time left in phase $i$."
    )
    first = derivation.premise(held, moved, reason)
    solved = solve(first.pairs(), rest)
    derivation.derive(rest, [solved[x] for x in rest], "Solve the linear equations.", Solves(first))
    mixed = 1 - sympy.Add(*(p * (1 - x) for p, x in zip(chain.initial, rest, strict=True))).expand()
    derivation.premise(dist._name("lst", s), mixed, "Weight them with the initial probabilities.")
    return derivation.conclude("Substitute the solution.")


def _sign_factors(rate: sympy.Expr) -> sympy.Expr:
    """The rate without its positive factors."""
    factors = sympy.Mul.make_args(sympy.factor_terms(rate))
    return sympy.Mul(*(f for f in factors if not f.is_positive)) if rate.free_symbols else rate


def _without_implied(conditions: Conditions) -> Conditions:
    """The conditions without those that follow from one of the others."""
    kept = list(conditions)
    for condition in (c for c in conditions if not c.vacuous):
        symbols = condition.relation.free_symbols
        others = relations(c for c in kept if c != condition and c.relation.free_symbols == symbols)
        if any(decide(condition.relation, [other]) for other in others):
            kept.remove(condition)
    return tuple(kept)


def _balanced(row: tuple[sympy.Expr, ...], i: int) -> tuple[sympy.Expr, ...]:
    """The row, with its diagonal entry corrected if rounded floats made its sum positive."""
    total = sympy.Add(*row)
    if total.is_number and row[i].is_number and 0 < total < inputs.ROUNDING * abs(row[i]):
        return (*row[:i], row[i] - total, *row[i + 1 :])
    return row


def _exit_condition(rate: sympy.Expr, i: int) -> Any:
    try:
        return nonnegative(rate, f"the exit rate of phase {i}")
    except ModelError:
        raise ModelError(
            f"Row {i} of the generator sums to {number_text(-rate)}, but must not sum to more than "
            "0. Its diagonal entry is minus the total rate out of the phase."
        ) from None


def _check_exit(chain: Phases) -> None:
    rates = chain.generator.todok()
    leaving = {i for i, rate in enumerate(chain.exits) if rate != 0}
    while more := {i for i, j in rates if j in leaving} - leaving:
        leaving |= more
    if trapped := set(range(len(chain.initial))) - leaving:
        raise ModelError(
            f"The chain never ends from phase {min(trapped)}. Give only the rates among the "
            "transient phases, without the absorbing state."
        )
