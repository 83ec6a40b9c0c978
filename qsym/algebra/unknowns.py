"""A law known only by its name: its transform is an undefined function, its moments symbols.

To test a claim about such a law at numbers, `instantiate` puts a concrete one in its place.
"""

import random
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import sympy
from sympy.core.function import AppliedUndef
from sympy.core.symbol import Str
from sympy.functions.combinatorial.numbers import stirling

from qsym.algebra.distribution_names import TEMPLATES
from qsym.algebra.names import quote, undefined_function

_TEMPLATES = TEMPLATES | {"cdf": "F_{{{}}}(#)"}
_MOMENT = re.compile(r"E\[((?:\w+|\"(?:[^\"\\]|\\.)*\")'*)(?:\^\{?(\d+)\}?)?\]")


def _one_at_zero(s: sympy.Expr) -> sympy.Expr | None:
    return sympy.S.One if s == 0 else None


def _one_at_one(z: sympy.Expr) -> sympy.Expr | None:
    return sympy.S.One if z == 1 else None


_ORIGINS = {"lst": _one_at_zero, "pgf": _one_at_one}
"""Transforms evaluate there, so that a 0/0 which holds them is seen to be one."""


@dataclass(frozen=True)
class UnknownLaw:
    """The functions have the attributes `law` (this label), `role` ("lst", ...) and `mean`.

    A `mean` that is given stands in place of the symbol for the first moment.
    """

    label: str
    mean: sympy.Expr | None = None

    @classmethod
    def called(cls, name: str, mean: sympy.Expr | None = None) -> "UnknownLaw":
        plain = re.fullmatch(r"[A-Za-z]+(_?[A-Za-z0-9]+)?", name)
        return cls(name if plain else quote(name), mean)

    def function(self, role: str) -> Any:
        template = _TEMPLATES[role].format(self.label)
        facts: dict[str, Any] = {
            "template": template,
            "law": self.label,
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
    def of(cls, unknown: UnknownLaw, discrete: bool) -> "Declaration":
        mean = sympy.Tuple() if unknown.mean is None else sympy.Tuple(unknown.mean)
        return cls(Str(unknown.label), sympy.true if discrete else sympy.false, mean)


def labels_in(expr: sympy.Basic) -> set[str]:
    """The labels of the general distributions whose moments or functions occur in it."""
    moments = (moment_of(x) for x in expr.atoms(sympy.Symbol))
    functions = map(law_of, expr.atoms(AppliedUndef))
    return {found[0].label for found in moments if found} | {f.label for f in functions if f}


def law_of(call: sympy.Basic) -> UnknownLaw | None:
    """The law, if this is a call of one of the functions of an unknown law."""
    known = isinstance(call, AppliedUndef) and hasattr(call.func, "law")
    return UnknownLaw(call.func.law, call.func.mean) if known else None


def with_means(expr: sympy.Basic, values: Mapping[sympy.Symbol, sympy.Expr]) -> sympy.Basic:
    """Put values into the means that the functions of unknown laws carry."""
    for call in {call.func: call for call in expr.atoms(AppliedUndef)}.values():
        law = law_of(call)
        if law and (mean := law.moment(1).xreplace(values)) != law.moment(1):
            expr = expr.replace(call.func, UnknownLaw(law.label, mean).function(call.func.role))
    return expr


def derivative_at(expr: sympy.Expr, x: sympy.Symbol, order: int, point: sympy.Expr) -> sympy.Expr:
    """A derivative at a point. Those of unknown transforms at their origins are moments."""

    def visit(node: sympy.Basic) -> sympy.Basic:
        if not node.has(AppliedUndef):
            return node.subs(x, point)
        if not isinstance(node, AppliedUndef | sympy.Derivative | sympy.Subs):
            return node.func(*map(visit, node.args))
        body = node.expr if isinstance(node, sympy.Subs) else node
        call = body.expr if isinstance(body, sympy.Derivative) else body
        law = law_of(call)
        if law:
            place = visit(node.point[0] if isinstance(node, sympy.Subs) else call.args[0]).expand()
            k = int(getattr(body, "derivative_count", 0))
            if call.func.role == "lst" and place == 0:
                return (-1) ** k * law.moment(k)
            if call.func.role == "pgf" and place == 1:
                return sum(
                    stirling(k, j, kind=1, signed=True) * law.moment(j) for j in range(k + 1)
                )
        return node.subs(x, point)

    return visit(expr.diff(x, order) if order else expr)


def moment_of(symbol: sympy.Symbol) -> tuple[UnknownLaw, int] | None:
    """The law and the order, if the symbol is a moment of an unknown law."""
    match = _MOMENT.fullmatch(symbol.name) if symbol.is_positive else None
    return (UnknownLaw(match[1]), int(match[2] or 1)) if match else None


def substitute_function(expr: sympy.Basic, function: Any, body: sympy.Lambda) -> sympy.Basic:
    """Put a function in for an undefined one, and carry out the derivatives that this frees."""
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
    """The expression with a concrete function for each undefined one, chosen by the seed.

    An unknown law becomes a mixture of two Erlang laws (two Poisson laws, shifted by 1, if it is
    a count) and keeps its symbolic mean. Any other function becomes a positive rational one, of
    size 1, 1/10 or 1/100, so that some seeds meet a condition such as "their sum is below 1".
    """
    calls = expr.atoms(AppliedUndef)
    counts = {c.func.law for c in calls if getattr(c.func, "role", "") in ("pgf", "pmf")}
    laws = {law for law in map(law_of, calls) if law}
    moments = {x: found for x in expr.free_symbols if x.is_Symbol and (found := moment_of(x))}
    bare = {law for law, _ in moments.values() if all(law.label != other.label for other in laws)}
    for law in laws | bare:
        rng = random.Random(f"{seed} {law.label}")
        functions = (_count if law.label in counts else _duration)(law.moment(1), rng)
        for role, body in functions.items():
            expr = substitute_function(expr, law.function(role), body)
        e = sympy.Dummy("e")
        generating = functions["pgf"](sympy.exp(e)) if law.label in counts else functions["lst"](-e)
        expr = expr.xreplace(
            {
                x: generating.diff(e, k).subs(e, 0)
                for x, (of, k) in moments.items()
                if of.label == law.label and k > 1
            }
        )
    for func, arity in {(c.func, len(c.args)) for c in calls if not hasattr(c.func, "law")}:
        rng = random.Random(f"{seed} {func.__name__} {getattr(func, 'template', '')}")
        xs = sympy.symbols(f"x:{arity}", cls=sympy.Dummy)
        top, bottom = (sum(rng.randint(1, 9) * (x + 1) ** 2 for x in xs) for _ in range(2))
        body = (top + rng.randint(10, 19)) / (bottom + rng.randint(1, 9)) / 10 ** (seed % 3)
        expr = substitute_function(expr, func, sympy.Lambda(xs, body))
    return expr


def _branches(rng: random.Random) -> list[tuple[sympy.Rational, sympy.Rational]]:
    """Two probabilities, each with a scale; the mean scale is 1."""
    p, ratio = sympy.Rational(rng.randint(1, 6), 7), rng.randint(2, 5)
    mean = p + (1 - p) * ratio
    return [(p, 1 / mean), (1 - p, ratio / mean)]


def _duration(mean: sympy.Expr, rng: random.Random) -> dict[str, sympy.Lambda]:
    drawn = [(weight, rng.randint(1, 3), scale) for weight, scale in _branches(rng)]
    return erlang_mixture([(weight, k, k / (mean * scale)) for weight, k, scale in drawn])


def erlang_mixture(branches: Iterable[tuple[Any, int, sympy.Expr]]) -> dict[str, sympy.Lambda]:
    """A law's functions by their roles. A branch is a weight, a number of phases and their rate."""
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
