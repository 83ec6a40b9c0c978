"""How a solution is shown: short, in the user's abbreviations, and in lowest terms."""

from collections.abc import Mapping

import sympy

from qsym.algebra.expressions import size
from qsym.algebra.proof import is_zero
from qsym.algebra.rational import cancel, factors, fraction, generators, is_rational_in
from qsym.algebra.region import Region, sign
from qsym.algebra.roots.explicit import explicit_roots, rationalised
from qsym.algebra.roots.polynomials import coefficients
from qsym.algebra.tidy import tidy
from qsym.worksheet.unknowns import Unknowns

Meanings = Mapping[sympy.Expr, sympy.Expr]


def shortest(
    expr: sympy.Expr, meanings: Meanings, unknowns: Unknowns, region: Region
) -> sympy.Expr:
    """The textbook form, with λ/μ as ρ where that is no longer."""
    region = (*region, *unknowns.region)
    expr = min(expr, _lowest_terms(expr, unknowns, region), key=size)
    region += tuple(
        name < 1 for name, meaning in meanings.items() if sign(1 - meaning, region) == 1
    )
    best = _tidied(expr, region)
    for name, meaning in reversed(list(meanings.items())):
        forms = [] if meaning.is_Atom else [_tidied(best.subs(meaning, name), region)]
        for x in sympy.ordered(meaning.free_symbols & best.free_symbols):
            if not (rest := meaning / x).has(x):
                form = _tidied(best.xreplace({x: name / rest}), region)
                forms += [form, form.subs(name / rest, x)]
        best = min(*forms, best, best, key=lambda form: (size(form), len(form.free_symbols)))
    return best


def collected(expr: sympy.Expr, unknowns: Unknowns) -> sympy.Expr:
    """A linear expression with one term for each unknown."""
    marks = {x: sympy.Dummy() for x in unknowns.within(expr)}
    marked = expr.xreplace(marks)
    terms = (tidy(marked.diff(mark), unknowns.region) * x for x, mark in marks.items())
    if any(marked.diff(mark).has(*marks.values()) for mark in marks.values()):
        return expr
    return sympy.Add(*terms, tidy(marked.xreplace(dict.fromkeys(marks.values(), sympy.S.Zero))))


def _tidied(expr: sympy.Expr, region: Region) -> sympy.Expr:
    """As a whole or term by term, and with a power such as (a − a·e^(−t))^n factored inside."""

    def factored(part: sympy.Expr) -> sympy.Expr:
        marks = {x: sympy.Dummy(positive=True) for x in part.atoms(sympy.exp)}
        small = [m < 1 for x, m in marks.items() if sign(x.exp, region) != 1]
        neat = tidy(part.xreplace(marks), (*region, *small))
        return neat.xreplace({mark: x for x, mark in marks.items()})

    whole = tidy(expr, region)
    termwise = sympy.Add(*(tidy(x, region) for x in sympy.Add.make_args(expr)))
    best = min(whole, sympy.powsimp(whole), termwise, key=size)
    nested = (x for x in best.atoms(sympy.exp, sympy.Pow) if any(a.has(sympy.exp) for a in x.args))
    best = best.xreplace({x: x.func(*map(factored, x.args)) for x in nested})
    return min(best, factored(best), key=size) if best.has(sympy.exp) else best


def _lowest_terms(expr: sympy.Expr, unknowns: Unknowns, region: Region) -> sympy.Expr:
    """With one square root, above the line, and without a factor z − z₀ that the root hides."""
    simple = _one_radical(expr, region)
    for z in sympy.ordered(unknowns.varying(expr)) if simple is not None else ():
        top, bottom = fraction(simple)
        quadratics = (f for f, _ in factors(bottom)[1] if is_rational_in(simple, z) and f.has(z))
        for factor in quadratics:
            roots = explicit_roots(factor, z, given=region) or []
            for zero, other in zip(roots, roots[::-1], strict=True) if len(roots) == 2 else ():
                if is_zero(top.subs(z, zero), region):
                    above = coefficients(top, z)
                    terms = (
                        c * zero ** (j - 1 - k) * z**k
                        for j, c in enumerate(above)
                        for k in range(j)
                    )
                    weight = (
                        sympy.Add(*terms) * cancel(factor / bottom) / coefficients(factor, z)[-1]
                    )
                    weight, other = (_one_radical(x, region) or x for x in (weight, other))
                    return weight / (z - other)
    return expr if simple is None else simple


def _one_radical(expr: sympy.Expr, region: Region) -> sympy.Expr | None:
    """SymPy splits √(μ(4λ + μ)) into two square roots, which are joined here."""
    halves = [p for p in expr.atoms(sympy.Pow) if p.exp.is_Rational and p.exp.q == 2]
    bases = list(sympy.ordered({p.base for p in halves}))
    nested = any(part.has(*halves) for part in generators([expr]) if part not in halves)
    if not bases or nested:
        return None
    if len(bases) == 2 and all(sign(base, region) == 1 for base in bases):
        joined = sympy.sqrt(sympy.expand(bases[0] * bases[1])) / sympy.sqrt(bases[0])
        expr = expr.xreplace({p: joined ** (2 * p.exp) for p in halves if p.base == bases[1]})
        expr = cancel(cancel(expr))
    return rationalised(expr, region)
