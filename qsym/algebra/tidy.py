"""Bring an expression into a textbook's form: factored, with factors that are positive."""

import sympy
from sympy.core.function import AppliedUndef

from qsym.algebra.expressions import size
from qsym.algebra.layout import is_negative_term
from qsym.algebra.rational import Ring, generators
from qsym.algebra.region import Region, decide, flatten, sign
from qsym.algebra.special import Special
from qsym.errors import TooLarge

MAX_TERMS = 400


def tidy(expr: sympy.Expr, region: Region = ()) -> sympy.Expr:
    """A short equal form: ρ/(1 − ρ), never −ρ/(ρ − 1). It never searches, so it never hangs.

    Rational parts are factored. Terms are collected by their exponentials, powers and functions.
    """
    return _Tidier(flatten(region)).visit(expr)


def factored(expr: sympy.Expr, region: Region = ()) -> sympy.Expr:
    """One fraction, factored, with functions and powers taken as they are."""
    return _Tidier(flatten(region)).factored(expr)


def _is_plain(expr: sympy.Expr) -> bool:
    """Whether it is rational in symbols, square roots and undefined functions."""
    return all(
        part.is_Symbol or _is_square_root(part) or isinstance(part, AppliedUndef)
        for part in generators([expr])
    )


def _is_square_root(expr: sympy.Expr) -> bool:
    return bool(expr.is_Pow and expr.exp.is_Rational and expr.exp.q == 2)


def _plain_and_rest(product: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr]:
    plain, rest = sympy.sift(sympy.Mul.make_args(product), _is_plain, binary=True)
    return sympy.Mul(*plain), sympy.Mul(*rest)


class _Tidier:
    def __init__(self, region: tuple[sympy.Basic, ...]) -> None:
        self.region = region
        self.done: dict[sympy.Basic, sympy.Basic] = {}

    def visit(self, expr: sympy.Basic) -> sympy.Basic:
        if expr not in self.done:
            self.done[expr] = self.rewrite(expr)
        return self.done[expr]

    def rewrite(self, expr: sympy.Basic) -> sympy.Basic:
        if expr.is_Atom or isinstance(expr, Special | sympy.Derivative | sympy.Subs | sympy.hyper):
            return expr
        if isinstance(expr, sympy.Piecewise):
            settled = ((value, decide(when, self.region), when) for value, when in expr.args)
            return sympy.Piecewise(
                *(
                    (self.visit(v), True if sure else when)
                    for v, sure, when in settled
                    if sure is not False
                )
            )
        if isinstance(expr, sympy.Sum | sympy.Product | sympy.Integral):
            return expr.func(self.visit(expr.function), *expr.limits)
        if not isinstance(expr, sympy.Expr) or expr.has(sympy.oo, -sympy.oo) and expr.is_Add:
            return expr
        parts = generators([expr])
        if parts == [expr]:
            return self.root(expr) if expr.is_Pow else expr.func(*map(self.visit, expr.args))
        if all(part.is_Symbol for part in parts) and _is_long(expr):
            return expr
        changed = {part: new for part in parts if (new := self.visit(part)) != part}
        expr = expr.xreplace(changed) if changed else expr
        if _is_plain(expr):
            return self.factored(expr)
        if expr.is_Add:
            return self.collected(expr)
        if expr.is_Mul:
            return self.factored(*_plain_and_rest(sympy.Mul(*map(self.visit, expr.args))))
        return self.visit(expr.base) ** expr.exp if expr.is_Pow else expr

    def root(self, power: sympy.Pow) -> sympy.Expr:
        """Tidy a power. Square factors that are known to be positive come out of a square root."""
        base = self.visit(power.base)
        if not _is_square_root(power):
            return base ** self.visit(power.exp)
        outside, inside = sympy.S.One, []
        for factor in sympy.Mul.make_args(base):
            f, k = factor.as_base_exp()
            if k.is_Integer and abs(k) > 1 and sign(f, self.region) == 1:
                outside, factor = outside * f ** (k // 2), f ** (k % 2)
            inside.append(factor)
        return outside**power.exp.p * sympy.Mul(*inside) ** power.exp

    def collected(self, total: sympy.Add) -> sympy.Expr:
        groups: dict[sympy.Expr, sympy.Expr] = {}
        for term in total.args:
            plain, key = _plain_and_rest(self.visit(term))
            groups[key] = groups.get(key, 0) + plain
        return sympy.Add(*(self.factored(weight, key) for key, weight in groups.items()))

    def factored(self, expr: sympy.Expr, times: sympy.Expr = sympy.S.One) -> sympy.Expr:
        """Factor, and multiply by `times` in one step so that SymPy does not expand 2(a + b)."""
        others = list(sympy.Mul.make_args(times))
        places = {f.base: i for i, f in enumerate(others) if f.is_Pow and f.base.is_Add}
        for factor in self.factors(expr):
            base, k = factor.as_base_exp()
            if base in places:  # (μ − λ)(μ − λ)^(−n − 1) is one power.
                others[places[base]] = base ** (others[places[base]].as_base_exp()[1] + k)
            else:
                others.append(factor)
        return sympy.Mul(*others)

    def factors(self, expr: sympy.Expr) -> tuple[sympy.Expr, ...]:
        if expr.is_Atom or expr.has(sympy.oo, -sympy.oo, sympy.nan, sympy.zoo):
            return (expr,)
        try:
            ring = Ring([expr], max_terms=50 * MAX_TERMS)
            top, bottom = ring.quotient(expr)
            if len(top) + len(bottom) > MAX_TERMS:
                return (expr,)
            if any(g.is_Pow and g.exp.is_Rational for g in ring.generators):
                reduced = ring.expr(top).expand() / ring.expr(bottom).expand()
                content, parts = Ring([reduced]).factors(reduced)
            else:
                content, parts = ring.factors(expr)
        except (TooLarge, ZeroDivisionError):
            return (expr,)
        if content == 0:
            return (content,)
        result = self.upright(content, parts)
        return result if sum(map(size, result)) <= 3 * size(expr) + 10 else (expr,)

    def natural_sign(self, factor: sympy.Add) -> int:
        """The sign with which a sum of unknown sign reads best: 1 − z, n − 1, s + μ − λ."""
        constant = factor.as_coeff_Add()[0]
        if constant:
            whole = all(x.is_integer for x in factor.free_symbols)
            return -1 if is_negative_term(constant) and not whole else 1
        origin = {x: sympy.S.Zero for x in factor.free_symbols if not x.is_nonnegative}
        return sign(factor.xreplace(origin), self.region) or 1 if origin else 1

    def upright(
        self, content: sympy.Expr, parts: list[tuple[sympy.Expr, int]]
    ) -> tuple[sympy.Expr, ...]:
        """Negate factors so that each is positive, or at least starts with a positive constant."""
        turned: list[tuple[sympy.Expr, int]] = []
        free = None
        for factor, exponent in parts:
            side = sign(factor, self.region) if factor.is_Add else 1
            if side is None:
                side = self.natural_sign(factor)
                mixed = len(set(map(is_negative_term, factor.args))) > 1
                if mixed and exponent % 2 and (free is None or exponent > 0):
                    free = len(turned)
            content *= (side or 1) ** abs(exponent)
            turned.append(((side or 1) * factor, exponent))
        if content < 0 and free is not None:
            content, turned[free] = -content, (-turned[free][0], turned[free][1])
        return content, *(factor**exponent for factor, exponent in turned)


def _is_long(expr: sympy.Expr) -> bool:
    bases = (factor.as_base_exp()[0] for factor in sympy.Mul.make_args(expr))
    return any(len(base.args) > MAX_TERMS for base in bases)
