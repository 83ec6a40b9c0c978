"""Expressions in LaTeX's math mode."""

from typing import Any

import sympy
from sympy.core.function import AppliedUndef
from sympy.printing.latex import LatexPrinter

from qsym.algebra.layout import is_negative_term, ordered_terms, split_product
from qsym.algebra.names import name_latex, template_of
from qsym.algebra.special import Special
from qsym.algebra.text import rounded

RELATIONS = {
    "=": "=",
    "<": "<",
    "<=": r"\le",
    ">": ">",
    ">=": r"\ge",
    "!=": r"\ne",
    "~": r"\approx",
}


def math(expr: Any) -> str:
    return str(MathPrinter().doprint(expr))


class MathPrinter(LatexPrinter):
    def __init__(self) -> None:
        super().__init__({"ln_notation": True, "mat_delim": "("})

    def _print(self, expr: Any, **options: Any) -> str:
        if isinstance(expr, Special):
            shown = expr.notation()
            if not isinstance(shown, tuple):
                return self._print(shown)
            return name_latex(shown[0], [self._print(part) for part in shown[1:]])
        if isinstance(expr, AppliedUndef):
            return name_latex(template_of(expr), [self._print(arg) for arg in expr.args])
        return super()._print(expr, **options)

    def _print_Symbol(self, expr: sympy.Symbol, style: str = "plain") -> str:
        return name_latex(expr.name)

    _print_Dummy = _print_Symbol

    def _print_Rational(self, expr: sympy.Rational) -> str:
        if short := rounded(expr):
            return short[0] + r"\ldots" + (rf" \cdot 10^{{{short[1]}}}" if short[1] else "")
        return super()._print_Rational(expr)

    def _print_Add(self, expr: sympy.Add, order: Any = None) -> str:
        line = ""
        for term in ordered_terms(expr):
            printed = self._print(term)
            if is_negative_term(term):
                line += (" - " if line else "-") + printed.removeprefix("-").lstrip()
            else:
                line += (" + " if line else "") + printed
        return line

    def _print_Mul(self, expr: sympy.Expr) -> str:
        negative, above, below = split_product(expr)
        line = self._product(above, alone=bool(below))
        if below:
            line = rf"\frac{{{line}}}{{{self._product(below, alone=True)}}}"
        return "-" * negative + line

    def _product(self, factors: list[sympy.Expr], alone: bool) -> str:
        if len(factors) == 1 and alone:
            return self._print(factors[0])
        line = ""
        for place, factor in enumerate(factors, 1):
            printed = self._grouped(factor, last=place == len(factors))
            line += (r" \cdot " if printed[0].isdigit() else " ") * bool(line) + printed
        return line or "1"

    def _grouped(self, expr: Any, last: bool = False) -> str:
        if isinstance(expr, Special) and not isinstance(expr.notation(), tuple):
            expr = expr.notation()
        open_ended = isinstance(expr, sympy.Sum | sympy.Product | sympy.Piecewise) and not last
        if expr.is_Add or expr.is_Mul or open_ended or expr.is_Number and expr.is_negative:
            return rf"\left({self._print(expr)}\right)"
        return self._print(expr)

    def _print_Pow(self, expr: sympy.Pow) -> str:
        if expr.exp.is_Rational and expr.exp < 0:
            return self._print_Mul(expr)
        if expr.exp == sympy.S.Half:
            return rf"\sqrt{{{self._print(expr.base)}}}"
        base = self._grouped(expr.base)
        closed = base.endswith((")", "]"))
        if not closed and ("^" in base or not (expr.base.is_Symbol or expr.base.is_Integer)):
            base = rf"\left({base}\right)"
        return f"{base}^{{{self._print(expr.exp)}}}"
