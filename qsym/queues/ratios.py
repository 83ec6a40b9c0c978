"""Rational transforms as quotients of polynomials, and how far a transform converges."""

from dataclasses import dataclass

import sympy

from qsym.algebra.rational import factors, generators, is_rational_in
from qsym.algebra.roots.polynomials import degree_bound, is_polynomial, leading
from qsym.algebra.special import close
from qsym.algebra.tidy import tidy
from qsym.distributions import Distribution, is_count, lst_at, subject_of, upper_end
from qsym.errors import NoClosedForm


@dataclass(frozen=True)
class RationalTransform:
    """In lowest terms, and not multiplied out. `bottom` is monic; its degree may be a symbol."""

    top: sympy.Expr
    bottom: sympy.Expr
    variable: sympy.Symbol

    @property
    def degree(self) -> sympy.Expr:
        return degree_bound(self.bottom, self.variable)

    @property
    def at_infinity(self) -> sympy.Expr:
        """For a transform, the probability of the value 0."""
        proper = degree_bound(self.top, self.variable) != self.degree
        return sympy.S.Zero if proper else leading(self.top, self.variable)

    @property
    def is_exponential(self) -> bool:
        return self.degree == 1 and self.at_infinity == 0

    def at(self, argument: sympy.Expr | int) -> tuple[sympy.Expr, sympy.Expr]:
        point = {self.variable: sympy.S(argument)}
        return self.top.xreplace(point), self.bottom.xreplace(point)


def as_ratio(expr: sympy.Expr, x: sympy.Symbol) -> RationalTransform | None:
    if not is_rational_in(expr, x):
        top, bottom = expr.as_numer_denom()
        if not (is_polynomial(top, x) and is_polynomial(bottom, x)):
            return None
        scale = leading(bottom, x)
        return RationalTransform(top / scale, bottom / scale, x)
    content, parts = factors(expr)
    if any(g.is_number for g in generators([expr])):  # √5 · √5 becomes 5 in the first pass
        content, parts = factors(content * sympy.Mul(*(f**k for f, k in parts)))
    poles = [(f, -k) for f, k in parts if k < 0 and f.has(x)]
    bottom = sympy.Mul(*(sympy.expand(f / leading(f, x)) ** k for f, k in poles))
    scale = sympy.Mul(*(leading(f, x) ** k for f, k in poles))
    top, written = expr.as_numer_denom()
    if expr.free_symbols != {x} and degree_bound(written, x) == degree_bound(bottom, x):
        return RationalTransform(top / leading(written, x), bottom, x)
    rest = (sympy.collect(f, x) ** k for f, k in parts if k > 0 or not f.has(x))
    return RationalTransform(sympy.Mul(tidy(content / scale), *rest), bottom, x)


def transform(distribution: Distribution, s: sympy.Expr) -> sympy.Expr | None:
    """The Laplace–Stieltjes transform, or None if it is not known."""
    try:
        return close(lst_at(distribution, s))
    except NoClosedForm:
        return None


def ratio_of(distribution: Distribution, s: sympy.Symbol) -> RationalTransform | None:
    found = None if is_count(distribution) else transform(distribution, s)
    return None if found is None else as_ratio(found, s)


def abscissa(distribution: Distribution, s: sympy.Symbol) -> sympy.Expr:
    """The abscissa of convergence: the θ at which E[exp(θX)] becomes infinite.

    It is infinite for a bounded distribution. Otherwise it is read off the transform's poles.
    """
    top = upper_end(distribution)
    if top is not None and top.replace(sympy.Piecewise, lambda *cases: cases[-1][0]) != sympy.oo:
        return sympy.oo
    places = _poles(lst_at(distribution, s), s)
    if places is None:
        subject = subject_of(distribution)
        raise NoClosedForm(
            f"A decay rate needs to know how far the transform of {subject} converges."
        )
    return sympy.Min(*places)


def _poles(expr: sympy.Expr, s: sympy.Symbol) -> list[sympy.Expr] | None:
    """Each θ > 0 with a negative power of s + θ; None if there may be other singularities."""
    places = []
    for part in (part for part in sympy.preorder_traversal(close(expr)) if part.has(s)):
        base, power = part.as_base_exp()
        delay = isinstance(part, sympy.exp) and not power.diff(s).has(s)
        whole = power.is_Integer and (base == s or part.is_Pow and power > 0)
        if part.is_Add or part.is_Mul or delay or whole:
            continue
        line = base if power.is_negative else 1 / base
        if not part.is_Pow or power.has(s) or line.diff(s).has(s):
            return None
        places.append(line.subs(s, 0) / line.diff(s))
    return places
