"""Expressions in LaTeX's math mode."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import sympy
from sympy.core.function import AppliedUndef
from sympy.printing.latex import LatexPrinter

from qsym.algebra.layout import (
    Figure,
    is_letter,
    is_negative_term,
    ordered_terms,
    oriented,
    split_product,
    variable_first,
)
from qsym.algebra.names import name_latex, template_of
from qsym.algebra.special import Special
from qsym.algebra.text import decimal_text, rounded, shown_arguments
from qsym.formula.render.notation import notation_key, read_notation

RELATIONS = {
    "=": "=",
    "<": "<",
    "<=": r"\le",
    ">": ">",
    ">=": r"\ge",
    "!=": r"\ne",
    "~": r"\approx",
    ":": ":",
}
_OPEN_ENDED = (sympy.Sum, sympy.Product, sympy.Piecewise, sympy.Derivative, sympy.Limit)
"""They would seem to take in a factor or an exponent that follows them."""


def math(expr: Any) -> str:
    return str(MathPrinter().doprint(expr))


def _is_figure(factor: sympy.Expr) -> bool:
    """Whether it needs a dot before it: 3 and 2/5 side by side would be a mixed number."""
    return isinstance(factor, Figure)


class MathPrinter(LatexPrinter):
    def __init__(self, notation: Mapping[Any, str] | None = None) -> None:
        super().__init__({"ln_notation": True, "mat_delim": "("})
        self.notation = read_notation(notation)

    def name(self, template: str, parts: Sequence[Any] = ()) -> str:
        """A name with its holes filled, in the user's notation if they have one for it."""
        arguments = [self._print(sympy.S(part)) for part in parts]
        if template != "#" and self.notation:
            head, call = re.fullmatch(r"(.*?)(\([^()]*\))?", template, re.DOTALL).groups("")  # type: ignore[union-attr]
            if not parts and (own := self.notation.get(notation_key(template))):
                return f"{{{own}}}" if "_" in own else own
            if own := self.notation.get(notation_key(head)):
                return own + name_latex(call, arguments)
        if arguments and template.endswith("(#)") and r"\frac" in arguments[-1]:
            return name_latex(template[:-3], arguments[:-1]) + rf"\left({arguments[-1]}\right)"
        return name_latex(template, arguments)

    def _print(self, expr: Any, **options: Any) -> str:
        if isinstance(expr, Special):
            shown = expr.notation()
            if not isinstance(shown, tuple):
                return self._print(shown)
            return self.name(shown[0], shown[1:])
        if isinstance(expr, Figure):
            return self._grouped(expr.number)
        if isinstance(expr, AppliedUndef):
            return self.name(template_of(expr), shown_arguments(expr))
        return super()._print(expr, **options)

    def _print_Symbol(self, expr: sympy.Symbol, style: str = "plain") -> str:
        return self.name(expr.name)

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
        if len(below) == 1 and below[0].is_Integer and r"\frac" in line:
            number = above.pop(0) if above[0].is_Integer else 1
            line = rf"\frac{{{number}}}{{{below[0]}}} " + r"\cdot " * _is_figure(above[0])
            line += self._product(above, alone=False)
        elif below:
            parts = (line, self._product(below, alone=True))
            line = r"\frac{{{}}}{{{}}}".format(
                *(r"\displaystyle " * (r"\sum" in p) + p for p in parts)
            )
        return "-" * negative + line

    def _product(self, factors: list[sympy.Expr], alone: bool) -> str:
        if len(factors) == 1 and alone:
            return self._print(factors[0])
        line = ""
        for place, factor in enumerate(factors, 1):
            printed = self._grouped(factor, last=place == len(factors))
            dotted = printed[0].isdigit() or _is_figure(factor)
            line += (r" \cdot " if dotted else " ") * bool(line) + printed
        return line or "1"

    def _grouped(self, expr: Any, last: bool = False) -> str:
        if isinstance(expr, Special) and not isinstance(expr.notation(), tuple):
            expr = expr.notation()
        open_ended = isinstance(expr, _OPEN_ENDED) and not last
        if expr.is_Add or expr.is_Mul or open_ended or expr.is_Number and expr.is_negative:
            return rf"\left({self._print(expr)}\right)"
        return self._print(expr)

    def _print_Piecewise(self, expr: sympy.Piecewise) -> str:
        rows = (
            rf"\displaystyle {self._print(value)} & "
            + (r"\text{otherwise}" if when is sympy.true else self._print(when))
            for value, when in expr.args
        )
        return r"\begin{cases} " + r" \\[1.5ex] ".join(rows) + r" \end{cases}"

    def _print_LambertW(self, expr: sympy.LambertW) -> str:
        z, branch = (*expr.args, sympy.S.Zero)[:2]
        return rf"\operatorname{{W}}_{{{branch}}}\left({self._print(z)}\right)"

    def _print_Relational(self, expr: Any) -> str:
        return super()._print_Relational(oriented(expr))

    def _print_Min(self, expr: sympy.Min | sympy.Max) -> str:
        listed = ", ".join(map(self._print, variable_first(expr.args)))
        return rf"\{type(expr).__name__.lower()}\left({listed}\right)"

    _print_Max = _print_Min

    def _print_RisingFactorial(self, expr: sympy.Function) -> str:
        x, k = expr.args
        mark = r"\overline" if isinstance(expr, sympy.RisingFactorial) else r"\underline"
        base = self._print(x) if x.is_Symbol or x.is_Integer else rf"\left({self._print(x)}\right)"
        return f"{base}^{{{mark}{{{self._print(k)}}}}}"

    _print_FallingFactorial = _print_RisingFactorial

    def _print_Product(self, expr: sympy.Product) -> str:
        printed, body = super()._print_Product(expr), self._print(expr.function)
        negative = body.startswith("-") and printed.endswith(body)
        return printed.removesuffix(body) + rf"\left({body}\right)" if negative else printed

    def _print_And(self, expr: sympy.And) -> str:
        return r" \text{ and } ".join(self._clause(arg) for arg in expr.args)

    def _print_Or(self, expr: sympy.Or) -> str:
        return r" \text{ or } ".join(self._clause(arg) for arg in expr.args)

    def _clause(self, expr: sympy.Basic) -> str:
        return self._print(expr) if expr.is_Relational else f"({self._print(expr)})"

    def _print_Float(self, expr: sympy.Float) -> str:
        digits, _, power = decimal_text(expr).partition("e")
        return digits + (rf" \cdot 10^{{{int(power)}}}" if power else "")

    def _print_Pow(self, expr: sympy.Pow) -> str:
        if expr.exp.is_Rational and expr.exp < 0:
            return self._print_Mul(expr)
        if expr.exp == sympy.S.Half:
            return rf"\sqrt{{{self._print(expr.base)}}}"
        base = self._grouped(expr.base)
        closed = base.endswith((")", "]"))
        if not closed and ("^" in base or not (is_letter(expr.base) or expr.base.is_Integer)):
            base = rf"\left({base}\right)"
        return f"{base}^{{{self._print(expr.exp)}}}"
