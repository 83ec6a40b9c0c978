"""Build SymPy objects for what was read, without simplifying it or computing huge numbers."""

import re
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import sympy

from qsym.algebra.expressions import LOOPS
from qsym.reading.source import MAX_DIGITS, MAX_EXPONENT, Unreadable

_MAX_BITS = MAX_DIGITS * 10 // 3
_MAX_FACTORIAL = 1000
_MAX_ROOT_BITS = 400


class Approximately(sympy.Equality):
    """a ≈ b."""

    rel_op = "~"

    def _latex(self, printer: Any) -> str:
        left, right = (printer.parenthesize(side, 0) for side in self.args)
        return rf"{left} \approx {right}"


def relation(left: Any, sign: str, right: Any) -> Any:
    if sign == "~":
        return Approximately(left, right, evaluate=False)
    if sign in ("=", "!="):
        return (sympy.Eq if sign == "=" else sympy.Ne)(left, right, evaluate=False)
    return sympy.Rel(left, right, sign, evaluate=False)


def _too_large(at: int) -> Unreadable:
    problem = f"a number has over {MAX_DIGITS:,} digits, or an exponent is over {MAX_EXPONENT:,}"
    return Unreadable(problem, at, too_large=True)


def number(text: str, at: int) -> sympy.Rational:
    digits, _, power = text.lower().partition("e")
    if len(digits) > MAX_DIGITS or len(power) > 6 or abs(int(power or 0)) > MAX_DIGITS:
        raise _too_large(at)
    return checked(sympy.Rational(*Fraction(text).as_integer_ratio()), at)


def last_place(text: str) -> sympy.Rational | None:
    """The unit of the last digit of a decimal."""
    match = re.fullmatch(r"\d*\.(\d+)(?:e(.+))?", text.lower())
    return sympy.Integer(10) ** (int(match[2] or 0) - len(match[1])) if match else None


def _bits(expr: sympy.Expr) -> int:
    """The bit length of the numbers that would be multiplied out in a power of this expression."""
    bases = (factor.as_base_exp()[0] for factor in sympy.Mul.make_args(expr))
    return sum((abs(x.p) * x.q).bit_length() - 1 for x in bases if x.is_Rational and x)


def checked(expr: sympy.Expr, at: int) -> sympy.Expr:
    if expr is sympy.nan or sympy.zoo in (expr, *expr.args):
        raise Unreadable("this has no value (it divides by zero, or is like ∞ − ∞)", at)
    if any(_bits(term) > _MAX_BITS for term in sympy.Add.make_args(expr)):
        raise _too_large(at)
    return expr


def _size(expr: sympy.Expr) -> float:
    """The approximate size of the largest numerical coefficient in an exponent or an argument."""
    largest = 0.0
    for term in sympy.Add.make_args(expr):
        constant = term.as_independent(*term.free_symbols, as_Add=False)[0]
        if constant.is_number and not constant.has(*LOOPS):
            value = abs(constant.evalf(5))
            largest = max(largest, float(value) if value.is_Float else 0.0)
    return largest


def power(base: sympy.Expr, exponent: sympy.Expr, at: int) -> sympy.Expr:
    size = _size(exponent)
    bits = _bits(base) + sum(_bits(x.args[0]) for x in exponent.atoms(sympy.log))
    constant = _size(exponent.as_independent(*exponent.free_symbols, as_Add=True)[0])
    if size * max(1, _size(base.as_base_exp()[1])) > MAX_EXPONENT or constant * bits > _MAX_BITS:
        raise _too_large(at)
    if not exponent.is_Integer and (
        bits > _MAX_ROOT_BITS or exponent.is_Rational and exponent.q > 1000
    ):
        return sympy.Pow(base, exponent, evaluate=False)
    return checked(base**exponent, at)


def _held(function: Any) -> Callable[..., sympy.Expr]:
    """Evaluate only at numbers. Symbols are positive, so SymPy would turn max(x, 0) into x."""
    return lambda *xs: function(*xs, evaluate=all(x.is_Rational for x in xs))


def _held_if_large(function: Any) -> Callable[..., sympy.Expr]:
    """Leave a call with large arguments unevaluated, since SymPy would compute it in full."""

    def build(*xs: sympy.Expr) -> sympy.Expr:
        large = any(_size(x) > (_MAX_FACTORIAL if x.is_Integer else 50) for x in xs)
        return function(*xs, evaluate=not large)

    return build


FUNCTIONS: dict[str, tuple[Callable[..., sympy.Expr], tuple[int, ...]]] = {
    "ln": (sympy.log, (1,)),
    "log": (sympy.log, (1, 2)),
    "lg": (lambda x: sympy.log(x, 10), (1,)),
    "min": (_held(sympy.Min), ()),
    "max": (_held(sympy.Max), ()),
    "abs": (_held(sympy.Abs), (1,)),
    "floor": (_held(sympy.floor), (1,)),
    "ceil": (_held(sympy.ceiling), (1,)),
    "factorial": (_held_if_large(sympy.factorial), (1,)),
    "binomial": (_held_if_large(sympy.binomial), (2,)),
    "falling": (_held_if_large(sympy.FallingFactorial), (2,)),
    "rising": (_held_if_large(sympy.RisingFactorial), (2,)),
    "Gamma": (_held_if_large(sympy.gamma), (1,)),
    "uppergamma": (lambda a, x: sympy.uppergamma(a, x, evaluate=False), (2,)),
    "lowergamma": (lambda a, x: sympy.lowergamma(a, x, evaluate=False), (2,)),
    "besseli": (sympy.besseli, (2,)),
    "arctan": (sympy.atan, (1,)),
    "Re": (_held(sympy.re), (1,)),
    "Im": (_held(sympy.im), (1,)),
    "LambertW": (sympy.LambertW, (1, 2)),
    **{
        name: (getattr(sympy, name), (1,))
        for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "erf", "erfc")
    },
}
_SYNONYMS = {"Min": "min", "Max": "max", "Abs": "abs", "ceiling": "ceil", "binom": "binomial",
             "atan": "arctan"}  # fmt: skip


def apply(name: str, arguments: Sequence[sympy.Expr], at: int) -> sympy.Expr:
    """Apply one of the built-in functions, after checking the number and size of its arguments."""
    if name == "exp" and len(arguments) == 1:
        return power(sympy.E, arguments[0], at)
    name = _SYNONYMS.get(name, name)
    build, counts = FUNCTIONS.get(name, (sympy.exp, (1,)))
    if counts and len(arguments) not in counts:
        raise Unreadable(f"{name} takes {counts[0]} argument{'s' * (counts[0] > 1)}", at)
    tame = name in ("ln", "log", "lg", "min", "max", "abs")
    if not tame and any(_size(x) > 100 * MAX_EXPONENT for x in arguments):
        raise _too_large(at)
    large = [x.is_Integer and x > _MAX_FACTORIAL for x in arguments]
    if name in ("factorial", "binomial", "falling", "rising", "Gamma") and all(large):
        raise _too_large(at)
    return checked(build(*arguments), at)
