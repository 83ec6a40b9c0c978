"""The step and the check for a system that is too long to be solved in view."""

from dataclasses import dataclass

import sympy

from qsym.algebra.region import points
from qsym.errors import QsymError, TooLarge
from qsym.formula import Derivation, Obligation, Scope, Step, Verdict
from qsym.formula.obligations import judge, spot_check
from qsym.formula.verdict import weakest
from qsym.markov.values.balance import Average, Total
from qsym.markov.values.base import ChainValue, written

_TOLERANCE = 1e-12
_DIGITS = 12


def conclude(page: Derivation, lhs: sympy.Expr, value: Average | Total, equations: str) -> None:
    found = written(value)
    how = "numerically, without subtraction" if found.has(ChainValue) else "by exact elimination"
    page.derive(lhs, found, f"Solve {equations} {how}.", PutBack((value,)))


@dataclass(frozen=True)
class PutBack(Obligation):
    """The whole solution satisfies every equation, and the step's value is the sum over it.

    A closed form is also compared with state reduction (GTH), which shares no code with the exact
    elimination. Where there is no exact solution, the equations are checked in doubles at three
    points.
    """

    values: tuple[Average | Total, ...]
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

        from qsym.markov.values.packing import Doubles
        from qsym.markov.values.reduction import stationary_doubles
        from qsym.numeric.arrays import Arrays
        from qsym.numeric.bounded import rational

        packed = self.values[0].restarted().args[1]
        trials = points(packed.free_symbols, before.region)
        for _, point in zip(range(3 if packed.free_symbols else 1), trials, strict=False):
            with np.errstate(all="ignore"):
                rates = Doubles(packed, Arrays({x: rational(v) for x, v in point.items()}))
                try:
                    (law,), (scale,), _ = stationary_doubles(rates)
                except QsymError:
                    return Verdict("undecided")
                (sources, targets), weights = rates.keys.T, rates.rows(slice(1))[0]
                inflows = np.ldexp(law[sources] * weights, scale[sources] - scale[targets])
                inflow = np.bincount(targets, inflows, len(law))
                outflow = law * np.bincount(sources, weights, len(law))
            if not np.isfinite(inflow - outflow).all():
                return Verdict("undecided")
            if (abs(inflow - outflow) > _TOLERANCE * outflow).any():
                return Verdict("refuted", point)
        return Verdict("agrees")


def _summed(value: Average | Total) -> sympy.Expr:
    """The sum over the exact solution, as it is before it is rearranged for display."""
    try:
        return value.solution().ratio(*value.sums())
    except TooLarge:
        return value
