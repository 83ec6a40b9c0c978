"""The step that solves a system too long to show, and how that step is checked."""

from dataclasses import dataclass

import sympy

from qsym.algebra.region import points
from qsym.errors import QsymError, TooLarge
from qsym.formula import Derivation, Obligation, Scope, Step, Verdict
from qsym.formula.obligations import judge, spot_check
from qsym.formula.verdict import weakest
from qsym.markov.values.balance import StationaryMean, Total
from qsym.markov.values.base import ChainValue, written
from qsym.markov.values.gth import stationary_doubles
from qsym.markov.values.packing import FloatWeights

_TOLERANCE = 1e-12
_DIGITS = 12


def write_solution(
    d: Derivation, lhs: sympy.Expr, value: StationaryMean | Total, equations: str
) -> None:
    found = written(value)
    how = "numerically, by the GTH algorithm" if found.has(ChainValue) else "by exact elimination"
    d.derive(lhs, found, f"Solve {equations} {how}.", SolvesSystem((value,)))


@dataclass(frozen=True)
class SolvesSystem(Obligation):
    """The whole solution satisfies every equation, and the step's value is the sum over it.

    A closed form is also compared with the GTH algorithm, which shares no code with the exact
    elimination. Where there is no exact solution, the equations are checked in doubles at three
    points.
    """

    values: tuple[StationaryMean | Total, ...]
    """One for each equation of the step, all from the same system."""

    def discharge(self, step: Step, before: Scope) -> Verdict:
        try:
            solution = self.values[0].solution()
            verdicts = [Verdict("proved" if solution.satisfies_equations() else "refuted")]
        except TooLarge:
            verdicts = [self._in_doubles(before)]
        for (_, claimed), value in zip(step.pairs(), self.values, strict=True):
            claimed = before.resolve(claimed)
            if claimed.has(value):  # It is not written out, and so names the solution itself.
                verdicts.append(judge(claimed, value, before.region))
            else:
                verdicts.append(judge(claimed, _summed(value), before.region))
                verdicts.append(spot_check(claimed, value, before.region, _DIGITS))
        return weakest(verdicts)

    def _in_doubles(self, before: Scope) -> Verdict:
        import numpy as np

        from qsym.numeric.arrays import Arrays
        from qsym.numeric.bounded import rational

        packed = self.values[0].restarted().args[1]
        trials = points(packed.free_symbols, before.region)
        for _, point in zip(range(3 if packed.free_symbols else 1), trials, strict=False):
            with np.errstate(all="ignore"):
                rates = FloatWeights(packed, Arrays({x: rational(v) for x, v in point.items()}))
                try:
                    (pi,), (scale,), _ = stationary_doubles(rates)
                except QsymError:
                    return Verdict("undecided")
                (sources, targets), weights = rates.keys.T, rates.rows(slice(1))[0]
                inflows = np.ldexp(pi[sources] * weights, scale[sources] - scale[targets])
                inflow = np.bincount(targets, inflows, len(pi))
                outflow = pi * np.bincount(sources, weights, len(pi))
            if not np.isfinite(inflow - outflow).all():
                return Verdict("undecided")
            if (abs(inflow - outflow) > _TOLERANCE * outflow).any():
                return Verdict("refuted", point)
        return Verdict("agrees")


def _summed(value: StationaryMean | Total) -> sympy.Expr:
    """The sum over the exact solution, as it is before it is rearranged for display."""
    try:
        return value.solution().ratio(*value.sums())
    except TooLarge:
        return value
