"""Expressions as one line of Unicode text, for the terminal and for messages."""

import re
from typing import Any

import sympy
from sympy.core.function import AppliedUndef
from sympy.printing.str import StrPrinter

from qsym.algebra.layout import (
    Figure,
    is_negative_term,
    ordered_terms,
    oriented,
    split_product,
    variable_first,
)
from qsym.algebra.names import name_text, script_text, template_of
from qsym.algebra.rounding import fraction_as_float
from qsym.algebra.special import Special

RELATIONS = {"=": "=", "==": "=", "<": "<", "<=": "≤", ">": ">", ">=": "≥", "!=": "≠", "~": "≈"}
LONG_NUMBER_BITS = 130
"""A fraction with a longer numerator or denominator is shown as a decimal with an ellipsis."""


def text(expr: sympy.Basic) -> str:
    """The expression as a textbook would write it."""
    return str(_Printer().doprint(expr))


def number_text(value: Any) -> str:
    """A value in a message: a decimal where the user would have typed one."""
    if isinstance(value, sympy.Rational) and value.q > 1 and 10**20 % value.q == 0:
        return repr(float(value)) if sympy.Rational(repr(float(value))) == value else str(value)
    if isinstance(value, sympy.Basic):
        return text(value).replace("−", "-")
    return repr(float(value)).removesuffix(".0")


def decimal_text(number: sympy.Float) -> str:
    """The digits of the number, without trailing zeros."""
    return StrPrinter({"full_prec": False}).doprint(number).replace(".0e", "e").removesuffix(".0")


def shown_arguments(call: sympy.Expr) -> list[sympy.Expr]:
    """The arguments of a named function, with short decimals as such: Q(0.99), not Q(99/100)."""
    return [
        sympy.Float(x) if x.is_Rational and x.q > 1 and 10**6 % x.q == 0 and abs(x) < 10**6 else x
        for x in call.args
    ]


def rounded(number: sympy.Rational) -> tuple[str, str] | None:
    """Leading digits and power of ten of a fraction that is too long to be read."""
    if max(int(number.p).bit_length(), int(number.q).bit_length()) <= LONG_NUMBER_BITS:
        return None
    digits, _, power = str(fraction_as_float(int(number.p), int(number.q), 15)).partition("e")
    return digits, power.lstrip("+")


class _Printer(StrPrinter):
    printmethod = "_qsym_text"

    def _print(self, expr: Any, **options: Any) -> str:
        if isinstance(expr, Special):
            shown = expr.notation()
            if isinstance(shown, tuple):
                return name_text(shown[0], [self._print(part) for part in shown[1:]])
            return self._print(shown)
        if isinstance(expr, Figure):
            return self._grouped(expr.number) if expr.number < 0 else self._print(expr.number)
        if isinstance(expr, AppliedUndef):
            return name_text(template_of(expr), [self._print(arg) for arg in shown_arguments(expr)])
        if isinstance(expr, sympy.Atom) and expr in _CONSTANTS:
            return _CONSTANTS[expr]
        return super()._print(expr, **options)

    def _grouped(self, expr: Any, simple: bool = False) -> str:
        """Print in parentheses unless it is a single unit. A power is one unless `simple`."""
        if isinstance(expr, Special) and not isinstance(expr.notation(), tuple):
            expr = expr.notation()
        if isinstance(expr, Figure):
            decimal = re.fullmatch(r"[\d.]+", printed := self._print(expr.number))
            return printed if decimal else f"({printed})"
        loose = expr.is_Add or expr.is_Mul or isinstance(expr, sympy.Sum | sympy.Product)
        loose |= bool(expr.is_Number and (expr.is_negative or not expr.is_Integer))
        compound = (sympy.Pow, sympy.exp, sympy.Integral, sympy.Derivative, sympy.Limit)
        loose |= simple and isinstance(expr, compound)
        return f"({self._print(expr)})" if loose else self._print(expr)

    def _print_Symbol(self, expr: sympy.Symbol) -> str:
        return name_text(expr.name)

    _print_Dummy = _print_Symbol

    def _print_Rational(self, expr: sympy.Rational) -> str:
        if short := rounded(expr):
            power = "·10" + script_text("^", short[1].replace("-", "−")) if short[1] else ""
            return short[0].replace("-", "−") + "…" + power
        return str(expr).replace("-", "−")

    _print_Integer = _print_Rational

    def _print_Float(self, expr: sympy.Float) -> str:
        return re.sub("^-", "−", decimal_text(expr))

    def _print_Add(self, expr: sympy.Add, order: Any = None) -> str:
        line = ""
        for term in ordered_terms(expr):
            printed = self._print(term)
            if is_negative_term(term):
                line += (" − " if line else "−") + printed.removeprefix("−")
            else:
                line += (" + " if line else "") + printed
        return line

    def _print_Mul(self, expr: sympy.Expr) -> str:
        if expr.args[0].is_Rational and rounded(expr.args[0]):
            number, rest = expr.as_coeff_Mul()
            if is_negative_term(rest):
                number, rest = -number, sympy.Mul(-1, *rest.args)
            return f"{self._print(number)}·{self._grouped(rest)}"
        negative, above, below = split_product(expr)
        alone = not below and len(above) == 1 and isinstance(above[0], Figure)
        line = self._print(above[0]) if alone else self._juxtaposed(above) or "1"
        if below:
            under = self._juxtaposed(below)
            line += "/" + (f"({under})" if len(below) > 1 else under)
        return "−" * negative + line

    def _juxtaposed(self, factors: list[sympy.Expr]) -> str:
        line, short = "", True
        for factor in factors:
            printed = self._grouped(factor)
            base = factor.base if factor.is_Pow else factor
            letter = bool(
                base.is_Symbol
                and printed[0].isalpha()
                and not printed[1:2].isalpha()
                and "[" not in printed
            )
            bracket = printed.startswith("(")
            if line and bracket and isinstance(factor, Figure):
                line += "·"
            elif line and not (short and (letter or bracket)):
                line += "·" if printed[0].isdigit() else " "
            line += printed
            short = (letter or bracket or printed.isdigit()) and not {"^", "_"} & set(printed)
        return line

    def _print_Pow(self, expr: sympy.Pow, rational: bool = False) -> str:
        if expr.exp.is_Rational and expr.exp < 0:
            return self._print_Mul(expr)
        if expr.exp == sympy.S.Half:
            return "√" + self._grouped(expr.base, simple=True)
        return self._grouped(expr.base, simple=True) + script_text("^", self._print(expr.exp))

    def _print_exp(self, expr: sympy.exp) -> str:
        return "e" + script_text("^", self._print(expr.args[0]))

    def _print_factorial(self, expr: sympy.factorial) -> str:
        return self._grouped(expr.args[0], simple=True) + "!"

    def _print_RisingFactorial(self, expr: sympy.Function) -> str:
        return name_text("(#)_{#}", [self._print(arg) for arg in expr.args])

    def _print_Relational(self, expr: Any) -> str:
        expr = oriented(expr)
        return f"{self._print(expr.lhs)} {RELATIONS[expr.rel_op]} {self._print(expr.rhs)}"

    def _print_And(self, expr: sympy.And) -> str:
        parts = ((self._print(arg), isinstance(arg, sympy.Or)) for arg in expr.args)
        return " and ".join(f"({part})" if loose else part for part, loose in parts)

    def _print_Or(self, expr: sympy.Or) -> str:
        return " or ".join(self._print(arg) for arg in expr.args)

    def _print_Piecewise(self, expr: sympy.Piecewise) -> str:
        cases = (
            self._print(value)
            + (" otherwise" if when is sympy.true else f" if {self._print(when)}")
            for value, when in expr.args
        )
        return "{" + "; ".join(cases) + "}"

    def _ranged(self, sign: str, expr: Any) -> str:
        ranges = ("{}={}..{}".format(*map(self._print, limit)) for limit in expr.limits[::-1])
        body = self._grouped(expr.function) if expr.function.is_Add else self._print(expr.function)
        return "".join(f"{sign}[{span.replace(' ', '')}] " for span in ranges) + body

    def _print_Sum(self, expr: sympy.Sum) -> str:
        return self._ranged("Σ", expr)

    def _print_Product(self, expr: sympy.Product) -> str:
        return self._ranged("Π", expr)

    def _print_Integral(self, expr: sympy.Integral) -> str:
        line = self._grouped(expr.function) if expr.function.is_Add else self._print(expr.function)
        for x, *ends in expr.limits:
            line = f"∫[{'..'.join(map(self._print, ends))}] {line} d{self._print(x)}"
        return line

    def _print_Derivative(self, expr: sympy.Derivative) -> str:
        signs = ""
        for x, order in expr.variable_count:
            power = script_text("^", self._print(order)) if order != 1 else ""
            signs += f"d{power}/d{self._print(x)}{power} "
        return signs + self._grouped(expr.expr)

    def _print_Subs(self, expr: sympy.Subs) -> str:
        pairs = zip(expr.variables, expr.point, strict=True)
        at = ", ".join(f"{self._print(x)} = {self._print(v)}" for x, v in pairs)
        return f"[{self._print(expr.expr)} at {at}]"

    def _print_Limit(self, expr: sympy.Limit) -> str:
        body, x, point, _ = expr.args
        return f"lim[{self._print(x)}→{self._print(point)}] {self._grouped(body)}"

    def _print_Function(self, expr: sympy.Function) -> str:
        label = _FUNCTIONS.get(expr.func.__name__, expr.func.__name__)
        return f"{label}({', '.join(self._print(arg) for arg in expr.args)})"

    def _print_Min(self, expr: sympy.Min | sympy.Max) -> str:
        listed = ", ".join(map(self._print, variable_first(expr.args)))
        return f"{type(expr).__name__.lower()}({listed})"

    _print_Max = _print_Min

    def _print_FallingFactorial(self, expr: sympy.Function) -> str:
        x, k = expr.args
        return self._print(sympy.factorial(x) / sympy.factorial(x - k))

    def _print_besseli(self, expr: sympy.besseli) -> str:
        return name_text("I_{#}(#)", [self._print(arg) for arg in expr.args])

    def _print_hyper(self, expr: sympy.hyper) -> str:
        above, below = (", ".join(map(self._print, part)) for part in (expr.ap, expr.bq))
        p, q = (script_text("_", str(len(part))) for part in (expr.ap, expr.bq))
        return f"{p}F{q}({above}; {below}; {self._print(expr.argument)})"

    def _print_LambertW(self, expr: sympy.LambertW) -> str:
        z, branch = (*expr.args, sympy.S.Zero)[:2]
        return name_text("W_{#}(#)", [self._print(branch), self._print(z)])

    def _print_Abs(self, expr: sympy.Abs) -> str:
        return f"|{self._print(expr.args[0])}|"

    def _print_floor(self, expr: sympy.floor) -> str:
        return f"⌊{self._print(expr.args[0])}⌋"

    def _print_ceiling(self, expr: sympy.ceiling) -> str:
        return f"⌈{self._print(expr.args[0])}⌉"

    def _print_UnevaluatedExpr(self, expr: sympy.UnevaluatedExpr) -> str:
        return self._grouped(expr.args[0])

    def _print_MatrixBase(self, expr: Any) -> str:
        return "[" + "; ".join(", ".join(map(self._print, row)) for row in expr.tolist()) + "]"


_FUNCTIONS = {"log": "ln", "gamma": "Γ", "uppergamma": "Γ",
              "lowergamma": "γ", "binomial": "C", "re": "Re", "im": "Im"}  # fmt: skip
_CONSTANTS = {sympy.oo: "∞", -sympy.oo: "−∞", sympy.E: "e", sympy.pi: "π", sympy.I: "i"}
