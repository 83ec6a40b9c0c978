"""The order in which a textbook writes terms and factors: 1 − ρ, n + 1, λE[S²], 2(1 − ρ)."""

import re
from enum import IntEnum

import sympy
from sympy.core.function import AppliedUndef

from qsym.algebra.expressions import COSTLY
from qsym.algebra.special import Special

_VARIABLES = ("s", "t", "u", "x", "z")
_RUNNING = ("n", "k", "j", "i", *_VARIABLES)
_MAX_SORTED = 200


class _Position(IntEnum):
    """Where a factor stands in a product: 2cλ(1 − ρ)t ρⁿ E[S] ln(x) (1 − e^x) Σ."""

    NUMBER, COUNT, PARAMETER, BRACKET, VARIABLE = 0, 1, 2, 3, 4
    EXPONENTIAL, NAMED, FUNCTION, LONG_BRACKET, OPERATOR = 5, 6, 7, 8, 9


class Figure(sympy.Symbol):
    """A number that is printed in the place of a symbol, so that the formula keeps its layout."""

    number: sympy.Expr

    def __new__(cls, symbol: sympy.Symbol, number: sympy.Expr) -> "Figure":
        figure: Figure = sympy.Symbol.__xnew__(cls, symbol.name, **symbol.assumptions0)
        figure.number = number
        return figure

    def _hashable_content(self) -> tuple[object, ...]:
        return (*super()._hashable_content(), self.number)


def is_negative_term(term: sympy.Expr) -> bool:
    """Whether the term is printed with a minus sign. A factor −a − b is printed as −(a + b)."""
    powers = (factor.as_base_exp() for factor in term.args) if term.is_Mul else ()
    turns = sum(k for base, k in powers if k.is_Integer and _is_all_negative(base))
    return bool(term.as_coeff_Mul()[0].is_extended_negative) != bool(turns % 2)


def _is_all_negative(expr: sympy.Expr) -> bool:
    return bool(expr.is_Add) and all(map(is_negative_term, expr.args))


def is_letter(expr: sympy.Expr) -> bool:
    """Whether it is printed as a bare name, as a symbol or the root σ is."""
    if isinstance(expr, Figure):
        return bool(expr.number.is_Integer or expr.number.is_Float and 1e-4 < expr.number < 1e6)
    shown = expr.notation() if isinstance(expr, Special) else expr
    return bool(re.fullmatch(r"\w+", shown[0]) if isinstance(shown, tuple) else shown.is_Symbol)


def ordered_terms(expr: sympy.Add) -> list[sympy.Expr]:
    """The terms in the order of a textbook, which starts with one that has no minus sign."""
    constant, rest = expr.as_coeff_Add()
    terms = list(sympy.Add.make_args(rest))
    if len(terms) > _MAX_SORTED:
        return list(expr.args)
    if not constant and (rising := _as_series(terms)):
        return rising
    terms = _by_powers(rest) if rest.is_Add else terms
    few_fractions = len(terms) <= 3 and any(split_product(term)[2] for term in terms)
    terms.sort(key=_effort if few_fractions else lambda term: not _is_algebraic(term))
    algebraic = all(map(_is_algebraic, terms))
    series = constant == 1 and len(terms) > 1 and rest.primitive()[0].q > 1
    if constant and algebraic and not series and all(map(_counts, rest.free_symbols)):
        terms.append(constant)  # n + 1
    elif algebraic and constant > 0:  # 1 − ρ + ρ²
        return sorted([constant, *terms], key=lambda term: (_degree(term), is_negative_term(term)))
    elif constant:
        terms.insert(0, constant)
    if len(terms) <= 3:
        return sorted(terms, key=is_negative_term)
    lead = min(terms, key=is_negative_term)
    return sorted(terms, key=lambda term: term is not lead)


def _is_algebraic(term: sympy.Expr) -> bool:
    return _position(term) < _Position.EXPONENTIAL


def _counts(x: sympy.Symbol) -> bool:
    return bool(x.is_integer) or str(x) in _RUNNING


def _effort(term: sympy.Expr) -> tuple[bool, int, list[str]]:
    """A sort key: sums come first, then shorter terms, then the alphabet decides."""
    letters = sorted(x.name for x in term.free_symbols)
    return not isinstance(term, sympy.Sum), term.count_ops() // 2, letters


def _by_powers(expr: sympy.Add) -> list[sympy.Expr]:
    masked = {_masked(term): term for term in expr.args}
    ordered = sympy.Add(*masked).as_ordered_terms()
    whole = len(ordered) == len(expr.args) and all(term in masked for term in ordered)
    return [masked[term] for term in ordered] if whole else list(expr.args)


def _masked(expr: sympy.Expr) -> sympy.Expr:
    """Replace by symbols the sums and special objects that SymPy would evaluate when sorting."""
    costly = expr.atoms(*COSTLY)
    numbers = (part for part in costly if not part.free_symbols)
    masks = {
        part: sympy.Symbol(f"~{type(part).__name__}{sorted(part.atoms(sympy.Rational))}")
        for part in numbers
    }
    return expr.xreplace(masks) if masks else expr


def _as_series(terms: list[sympy.Expr]) -> list[sympy.Expr] | None:
    """The terms by rising powers of λ or ρ, if they form a light-traffic series; else None."""
    for x in sorted({x for x in terms[0].free_symbols if x.name in ("lambda", "rho")}, key=str):
        split = [term.as_coeff_exponent(x) for term in terms]
        powers = {k: t for (c, k), t in zip(split, terms, strict=True) if not c.has(x)}
        if len(powers) == len(terms) and all(k.is_Integer and k > 0 for k in powers):
            rising = [powers[k] for k in sorted(powers)]
            return None if is_negative_term(rising[0]) else rising
    return None


def _degree(term: sympy.Expr) -> sympy.Expr:
    powers = (factor.as_base_exp() for factor in sympy.Mul.make_args(term))
    return sum(k for base, k in powers if not base.is_Number and k.is_Rational and k > 0)


def variable_first(parts: tuple[sympy.Expr, ...]) -> tuple[sympy.Expr, ...]:
    """The sides of a comparison or the arguments of min, with a running variable first: n < c."""
    return tuple(sorted(parts, key=lambda p: not _is_running(p)))


def _is_running(expr: sympy.Expr) -> bool:
    return bool(expr.free_symbols) and all(x.name in _RUNNING for x in expr.free_symbols)


def oriented(relation: sympy.Rel) -> sympy.Rel:
    if relation.rel_op == "==" or variable_first(relation.args) == relation.args:
        return relation
    return relation.reversed


def split_product(expr: sympy.Expr) -> tuple[bool, list[sympy.Expr], list[sympy.Expr]]:
    """Whether the product has a minus sign, its numerator's factors, and its denominator's."""
    number: sympy.Expr = sympy.S.One
    above: list[sympy.Expr] = []
    below: list[sympy.Expr] = []
    for factor in sympy.Mul.make_args(expr):
        base, exponent = factor.args if factor.is_Pow else (factor, sympy.S.One)
        if base.is_Add and exponent.is_Integer:
            if expr.is_Mul and _is_all_negative(base):
                number, base = number * (-1) ** exponent, -base
            content, primitive = base.primitive()
            if content.is_Integer and content != 1:
                number, base = number * content**exponent, primitive
        if factor.is_Rational:
            number *= factor
        elif factor.is_Number and factor.is_extended_negative:
            number = -number
            above.append(-factor)
        elif exponent.is_Rational or is_negative_term(exponent) and not base.is_Number:
            side, exponent = (below, -exponent) if is_negative_term(exponent) else (above, exponent)
            side.append(base if exponent == 1 else sympy.Pow(base, exponent, evaluate=False))
        else:
            above.append(factor)
    _join_roots(above, below)
    for side, whole in ((above, abs(number.p)), (below, number.q)):
        side.sort(key=lambda f: (_position(f), sympy.default_sort_key(_masked(f).as_base_exp())))
        if whole != 1:
            side.insert(0, sympy.Integer(whole))
    return bool(number < 0), above, below


def _join_roots(above: list[sympy.Expr], below: list[sympy.Expr]) -> None:
    """Write √b √λ/√a as √(bλ/a), if several positive symbols each have a square root."""
    upper, lower = ([f for f in side if _is_lone_root(f)] for side in (above, below))
    if sum(root.base.is_Symbol for root in upper + lower) > 1:
        top, bottom = (sympy.Mul(*(root.base for root in roots)) for roots in (upper, lower))
        above[:], below[:] = ([f for f in side if not _is_lone_root(f)] for side in (above, below))
        side, inside = (above, top / bottom) if upper else (below, bottom)
        side.append(sympy.Pow(inside, sympy.S.Half, evaluate=False))


def _is_lone_root(factor: sympy.Expr) -> bool:
    base, exponent = factor.as_base_exp()
    return bool(exponent is sympy.S.Half and base.is_Atom and base.is_positive)


def _position(factor: sympy.Expr) -> int:
    if factor.is_Mul:
        return max(map(_position, factor.args))
    if factor.is_Pow:
        own = _Position.NUMBER if factor.exp.is_Rational else _Position.EXPONENTIAL
        return max(_position(factor.base), own)
    if factor.is_Symbol:
        if "[" in factor.name or "(" in factor.name:
            return _Position.NAMED
        if factor.name.startswith("P_") or factor.name in _VARIABLES and not factor.is_integer:
            return _Position.VARIABLE
        return _Position.COUNT if factor.is_integer else _Position.PARAMETER
    if factor.is_Atom:
        return _Position.NUMBER
    if is_letter(factor):
        return _Position.PARAMETER
    if factor.is_Add:
        highest = max(map(_position, factor.args))
        if highest < _Position.EXPONENTIAL:
            return _Position.BRACKET
        return _Position.EXPONENTIAL if highest == _Position.NAMED else _Position.LONG_BRACKET
    if isinstance(factor, sympy.Sum | sympy.Product | sympy.Integral | sympy.Piecewise):
        return _Position.OPERATOR
    return _Position.NAMED if isinstance(factor, AppliedUndef) else _Position.FUNCTION
