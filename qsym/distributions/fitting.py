"""Approximation of a distribution by a phase-type one or by one on a lattice."""

import math
from typing import Any

import sympy

from qsym.algebra.conditions import merge, positive, relations, require, whole
from qsym.algebra.exact import exact
from qsym.algebra.linear import solve
from qsym.algebra.names import name
from qsym.algebra.region import decide
from qsym.algebra.rounding import evalf
from qsym.algebra.text import number_text
from qsym.algebra.tidy import tidy
from qsym.distributions import inputs
from qsym.distributions.base import Distribution
from qsym.distributions.combined import gathered
from qsym.distributions.continuous import Erlang
from qsym.distributions.discrete import Discrete
from qsym.distributions.excess import excess
from qsym.distributions.phases import Coxian, Exponential
from qsym.distributions.structure import finite_moment
from qsym.errors import ModelError, TooLarge
from qsym.formula import value_of

MAX_PHASES = 200
MAX_POINTS = 2_000
_DIGITS = 30


def phase_type_fit(dist: Distribution, phases: Any) -> Distribution:
    """Match two moments with k phases, each of which contributes mean/k to the mean.

    There are k − 1 equal phases, and then with probability p a slower one. Unlike the usual
    mixtures, this fit needs no square root, so numbers stay rational.
    """
    inputs.refuse_signed("A fit", dist)
    conditions = merge(dist._conditions, finite_moment(dist, 2, "for a fit"))
    region = relations(conditions)
    mean, scv = (tidy(value_of(x), region) for x in (dist.mean(), dist.scv()))
    mean, scv = (_rounded(x) if x.is_number else x for x in (mean, scv))
    k = _fewest_phases(scv) if phases is None else exact(phases, "the number of phases")
    whole(k, "the number of phases")
    if not k.is_Integer or k > MAX_PHASES:
        raise TooLarge(
            f"A fit has at most {MAX_PHASES} phases, not {k}. Pass a smaller number as phases."
        )
    if k == 1 or decide(sympy.Le(scv, 1 / k, evaluate=False), region):
        fit: Distribution = Exponential(1 / mean) if k == 1 else Erlang(k, k / mean)
    else:
        purpose = f"for a fit with {k} phases (pass more as phases)"
        conditions = merge(conditions, require(scv, ">=", 1 / k, purpose))
        odds = name("1/p")
        last = 2 * odds - 1  # The variance of the last phase, in units of (mean/k)².
        p = tidy(1 / solve([((k - 1 + last) / k**2, scv)], [odds])[odds], region)
        fit = Coxian([1] * (k - 2) + [p], [k / mean] * (k - 1) + [tidy(p * k / mean, region)])
    fit._conditions = conditions
    return fit._matching("mean", "variance", "scv")


def _fewest_phases(scv: sympy.Expr) -> sympy.Expr:
    if scv == 0:
        raise ModelError(
            "No phase-type distribution has variance 0. Give a number of phases, as in phases=20."
        )
    if scv == 1:
        return sympy.S.One
    return sympy.Integer(max(2, math.ceil(_rounded(1 / scv))) if scv.is_number else 2)


def lattice_fit(dist: Distribution, step: Any, tail: Any) -> Distribution:
    """The probability of a point is the second difference of the mean excess there."""
    inputs.refuse_signed("A fit", dist)
    step, tail = exact(step, "the step"), exact(tail, "the tail")
    positive(step, "the step")
    if not (tail.is_number and tail.is_real and 0 < tail < 1):
        raise ModelError(f"The tail must be between 0 and 1, not {number_text(tail)}.")
    if dist._symbols or step.free_symbols or dist._unknown:
        raise ModelError("A fit on a lattice needs a distribution and a step without symbols.")
    last = math.ceil(float(dist.quantile(1 - tail)) / float(step))
    if last > MAX_POINTS:
        raise TooLarge(f"{last:,} points are past the limit of {MAX_POINTS:,}. Take a longer step.")
    if dist._is_infinite_count:
        dist = dist.truncated(sympy.ceiling(max(dist.quantile(1 - tail / 10**12).expr, 1)))
    t, over = dist._variable("sf"), value_of(excess(dist, 1))
    levels = [_rounded(over.subs(t, j * step)) / step for j in range(last + 1)]
    beyond = _rounded(dist._tail(last * step))
    above = [a - b for a, b in zip(levels, levels[1:], strict=False)]
    masses = [a - b for a, b in zip([1, *above], [*above, beyond], strict=True)]
    shares = [(j * step, max(p, sympy.S.Zero)) for j, p in enumerate(masses)]
    if beyond > 0:
        whole_steps, part = divmod(last + levels[-1] / beyond, 1)
        shares.append((whole_steps * step, beyond * (1 - part)))
        shares.append(((whole_steps + 1) * step, beyond * part))
    total = sum(p for _, p in shares)
    fit = Discrete(gathered((value, p / total) for value, p in shares))
    return fit._matching("mean")._restated(dist._conditions)


def _rounded(number: sympy.Expr) -> sympy.Rational:
    return number if number.is_Rational else exact(evalf(number, digits=_DIGITS))
