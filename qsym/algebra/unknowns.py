"""A distribution that is known only by its name, such as the service time of an M/G/1 queue.

Its transform is an undefined function, and its moments are symbols. To test a claim about it
numerically, `instantiate` substitutes a concrete distribution.
"""

import random
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import sympy
from sympy.core.function import AppliedUndef
from sympy.core.symbol import Str

from qsym.algebra.distribution_names import TEMPLATES
from qsym.algebra.moments import factorial_moment
from qsym.algebra.names import quote, undefined_function

_TEMPLATES = TEMPLATES | {"cdf": "F_{{{}}}(#)"}
_MOMENT = re.compile(r"E\[((?:\w+|\"(?:[^\"\\]|\\.)*\")'*)(?:\^\{?(\d+)\}?)?\]")


def _one_at_zero(s: sympy.Expr) -> sympy.Expr | None:
    return sympy.S.One if s == 0 else None


def _one_at_one(z: sympy.Expr) -> sympy.Expr | None:
    return sympy.S.One if z == 1 else None


_ORIGINS = {"lst": _one_at_zero, "pgf": _one_at_one}
"""A transform evaluates to 1 at its origin, so that a quotient 0/0 is recognised there."""


@dataclass(frozen=True)
class UnknownDistribution:
    """The source of the undefined functions and the moment symbols of one distribution.

    Each function has the attributes `label`, `role` ("lst", "pgf", ...) and `mean`. If a `mean` is
    given, it replaces the symbol for the first moment.
    """

    label: str
    mean: sympy.Expr | None = None

    @classmethod
    def called(cls, name: str, mean: sympy.Expr | None = None) -> "UnknownDistribution":
        plain = re.fullmatch(r"[A-Za-z]+(_?[A-Za-z0-9]+)?", name)
        return cls(name if plain else quote(name), mean)

    def function(self, role: str) -> Any:
        template = _TEMPLATES[role].format(self.label)
        facts: dict[str, Any] = {
            "template": template,
            "label": self.label,
            "role": role,
            "mean": self.mean,
        }
        if role in _ORIGINS:
            facts["eval"] = _ORIGINS[role]
        return undefined_function(f"{self.label}_{role}", **facts)

    def moment(self, k: int) -> sympy.Expr:
        if k == 0:
            return sympy.S.One
        if k == 1 and self.mean is not None:
            return self.mean
        power = "" if k == 1 else f"^{k}"
        return sympy.Symbol(f"E[{self.label}{power}]", positive=True)


class Declaration(sympy.Basic):
    """The record, among a model's conditions, that a label belongs to a general distribution.

    Two of them are equal if they describe the same distribution.
    """

    __slots__ = ()

    label = property(lambda self: self.args[0].name)

    @classmethod
    def of(cls, unknown: UnknownDistribution, discrete: bool) -> "Declaration":
        mean = sympy.Tuple() if unknown.mean is None else sympy.Tuple(unknown.mean)
        return cls(Str(unknown.label), sympy.true if discrete else sympy.false, mean)


def labels_in(expr: sympy.Basic) -> set[str]:
    """The labels of the general distributions whose moments or functions occur in it."""
    moments = (moment_of(x) for x in expr.atoms(sympy.Symbol))
    functions = map(unknown_distribution_of, expr.atoms(AppliedUndef))
    return {found[0].label for found in moments if found} | {f.label for f in functions if f}


def unknown_distribution_of(call: sympy.Basic) -> UnknownDistribution | None:
    """The unknown distribution to which this function call belongs, if any."""
    known = isinstance(call, AppliedUndef) and hasattr(call.func, "role")
    return UnknownDistribution(call.func.label, call.func.mean) if known else None


def with_means(expr: sympy.Basic, values: Mapping[sympy.Symbol, sympy.Expr]) -> sympy.Basic:
    """Substitute values into the means that the functions of unknown distributions carry."""
    for call in {call.func: call for call in expr.atoms(AppliedUndef)}.values():
        unknown = unknown_distribution_of(call)
        if unknown and (mean := unknown.moment(1).xreplace(values)) != unknown.moment(1):
            expr = expr.replace(
                call.func, UnknownDistribution(unknown.label, mean).function(call.func.role)
            )
    return expr


def derivative_at(expr: sympy.Expr, x: sympy.Symbol, order: int, point: sympy.Expr) -> sympy.Expr:
    """A derivative at a point. Derivatives of unknown transforms at their origins give moments."""

    def visit(node: sympy.Basic) -> sympy.Basic:
        if not node.has(AppliedUndef):
            return node.subs(x, point)
        if not isinstance(node, AppliedUndef | sympy.Derivative | sympy.Subs):
            return node.func(*map(visit, node.args))
        body = node.expr if isinstance(node, sympy.Subs) else node
        call = body.expr if isinstance(body, sympy.Derivative) else body
        unknown = unknown_distribution_of(call)
        if unknown:
            place = visit(node.point[0] if isinstance(node, sympy.Subs) else call.args[0]).expand()
            k = int(getattr(body, "derivative_count", 0))
            if call.func.role == "lst" and place == 0:
                return (-1) ** k * unknown.moment(k)
            if call.func.role == "pgf" and place == 1:
                return factorial_moment([unknown.moment(j) for j in range(k + 1)])
        return node.subs(x, point)

    return visit(expr.diff(x, order) if order else expr)


def moment_of(symbol: sympy.Symbol) -> tuple[UnknownDistribution, int] | None:
    """The distribution and the order, if the symbol is a moment of an unknown distribution."""
    match = _MOMENT.fullmatch(symbol.name) if symbol.is_positive else None
    return (UnknownDistribution(match[1]), int(match[2] or 1)) if match else None


def substitute_function(expr: sympy.Basic, function: Any, body: sympy.Lambda) -> sympy.Basic:
    """Substitute a function for an undefined one, and evaluate the derivatives in the result."""
    if not expr.has(function):
        return expr
    return carry_out(expr.replace(function, body))


def carry_out(expr: sympy.Basic) -> sympy.Basic:
    """Evaluate each `Derivative` and `Subs`, and nothing else."""

    def evaluate(node: Any) -> sympy.Basic:
        if isinstance(node, sympy.Derivative):
            return node.expr.diff(*node.variable_count)
        return node.expr.subs(list(zip(node.variables, node.point, strict=True)), simultaneous=True)

    if not expr.has(sympy.Derivative, sympy.Subs):
        return expr
    return expr.replace(lambda node: isinstance(node, sympy.Derivative | sympy.Subs), evaluate)


def instantiate(expr: sympy.Basic, seed: int) -> sympy.Basic:
    """The expression with a concrete function, chosen by the seed, for each undefined one.

    An unknown distribution keeps its symbolic mean. It becomes a mixture of two Erlang
    distributions or, for a count, of two Poisson distributions shifted by 1. Any other function
    becomes a positive rational function of size 1, 1/10 or 1/100, so that some seeds meet a
    condition such as "their sum is below 1".
    """
    calls = expr.atoms(AppliedUndef)
    counts = {c.func.label for c in calls if getattr(c.func, "role", "") in ("pgf", "pmf")}
    unknowns = {unknown for unknown in map(unknown_distribution_of, calls) if unknown}
    moments = {x: found for x in expr.free_symbols if x.is_Symbol and (found := moment_of(x))}
    bare = {
        unknown
        for unknown, _ in moments.values()
        if all(unknown.label != other.label for other in unknowns)
    }
    for unknown in unknowns | bare:
        rng = random.Random(f"{seed} {unknown.label}")
        functions = (_count if unknown.label in counts else _duration)(unknown.moment(1), rng)
        for role, body in functions.items():
            expr = substitute_function(expr, unknown.function(role), body)
        e = sympy.Dummy("e")
        generating = (
            functions["pgf"](sympy.exp(e)) if unknown.label in counts else functions["lst"](-e)
        )
        expr = expr.xreplace(
            {
                x: generating.diff(e, k).subs(e, 0)
                for x, (of, k) in moments.items()
                if of.label == unknown.label and k > 1
            }
        )
    for func, arity in {(c.func, len(c.args)) for c in calls if not hasattr(c.func, "role")}:
        rng = random.Random(f"{seed} {func.__name__} {getattr(func, 'template', '')}")
        xs = sympy.symbols(f"x:{arity}", cls=sympy.Dummy)
        top, bottom = (sum(rng.randint(1, 9) * (x + 1) ** 2 for x in xs) for _ in range(2))
        body = (top + rng.randint(10, 19)) / (bottom + rng.randint(1, 9)) / 10 ** (seed % 3)
        expr = substitute_function(expr, func, sympy.Lambda(xs, body))
    return expr


def _branches(rng: random.Random) -> list[tuple[sympy.Rational, sympy.Rational]]:
    """Two pairs of a probability and a scale, such that the mean scale is 1."""
    p, ratio = sympy.Rational(rng.randint(1, 6), 7), rng.randint(2, 5)
    mean = p + (1 - p) * ratio
    return [(p, 1 / mean), (1 - p, ratio / mean)]


def _duration(mean: sympy.Expr, rng: random.Random) -> dict[str, sympy.Lambda]:
    drawn = [(weight, rng.randint(1, 3), scale) for weight, scale in _branches(rng)]
    return erlang_mixture([(weight, k, k / (mean * scale)) for weight, k, scale in drawn])


def erlang_mixture(branches: Iterable[tuple[Any, int, sympy.Expr]]) -> dict[str, sympy.Lambda]:
    """The functions of an Erlang mixture, by role. A branch is (probability, phases, rate)."""
    x = sympy.Dummy("x")
    lst = tail = density = sympy.S.Zero
    for weight, phases, rate in branches:
        terms = [(rate * x) ** j / sympy.factorial(j) for j in range(phases)]
        lst += weight * (rate / (rate + x)) ** phases
        tail += weight * sympy.exp(-rate * x) * sum(terms)
        density += weight * sympy.exp(-rate * x) * rate * terms[-1]
    forms = {"lst": lst, "cdf": 1 - tail, "pdf": density}
    return {role: sympy.Lambda(x, form) for role, form in forms.items()}


def _count(mean: sympy.Expr, rng: random.Random) -> dict[str, sympy.Lambda]:
    x, k = sympy.Dummy("x"), sympy.Dummy("k", integer=True)
    pgf = pmf = sympy.S.Zero
    for weight, scale in _branches(rng):
        extra = (mean - 1) * scale
        pgf += weight * x * sympy.exp(extra * (x - 1))
        pmf += weight * x * sympy.exp(-extra) * extra ** (x - 1) / sympy.factorial(x)
    forms = {"pgf": pgf, "pmf": pmf, "cdf": sympy.Sum(pmf.subs(x, k), (k, 1, sympy.floor(x)))}
    return {role: sympy.Lambda(x, form) for role, form in forms.items()}
