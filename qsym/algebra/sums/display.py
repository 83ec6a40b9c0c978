"""The form in which a textbook leaves a sum: one fraction, with ρ^K and the sums as units."""

import sympy

from qsym.algebra.rational import generators
from qsym.algebra.region import Region, sign
from qsym.algebra.tidy import factored

_LONG_POWER = 6


def gathered(expr: sympy.Expr, region: Region = ()) -> sympy.Expr:
    """Factored, with ρ^(K+1) seen as ρ · ρ^K, and with 1 − ρ^11 left as it is."""
    region = tuple(region)
    units: dict[sympy.Expr, sympy.Dummy] = {}

    def unit(part: sympy.Expr) -> sympy.Dummy:
        return units.setdefault(part, sympy.Dummy(positive=True))

    def masked(part: sympy.Expr) -> sympy.Expr:
        base, exponent = part.as_base_exp()
        if part.is_Symbol or exponent.is_Rational and exponent.q == 2:
            return part
        if exponent.is_Number:
            return unit(part)
        shift, rest = exponent.as_coeff_Add()
        shift = shift if shift.is_Integer and base is not sympy.E else 0
        rest, side = exponent - shift, 1
        if all(term.could_extract_minus_sign() for term in sympy.Add.make_args(rest)):
            rest, side = -rest, -1
        return base**shift * unit(base**rest) ** side

    expr = expr.xreplace({part: masked(part) for part in generators([expr])})
    long = [p for p in expr.atoms(sympy.Pow) if p.base.is_Symbol and p.exp.is_Integer]
    long = [p for p in long if p.exp >= _LONG_POWER and not p.base.is_Dummy]
    least = {p.base: min(q.exp for q in long if q.base == p.base) for p in long}
    expr = expr.xreplace(
        {p: p.base ** (p.exp - least[p.base]) * unit(p.base ** least[p.base]) for p in long}
    )
    back = {dummy: part for part, dummy in units.items()}

    def collected(factor: sympy.Expr) -> sympy.Expr:
        base, exponent = factor.as_base_exp()
        if base.is_Add and base.has(*back):
            groups: dict[sympy.Expr, sympy.Expr] = {}
            for term in base.args:
                weight, key = term.as_independent(*back, as_Add=False)
                groups[key] = groups.get(key, 0) + weight
            base = sympy.Add(
                *(_joined(factored(w, region) * k.xreplace(back)) for k, w in groups.items())
            )
        return base.xreplace(back) ** exponent

    parts = [collected(factor) for factor in sympy.Mul.make_args(factored(expr, region))]
    for i, part in enumerate(parts):
        base, exponent = part.as_base_exp()
        if base.is_Add and exponent.is_Integer and sign(base, region) == -1:
            parts[i] = (-base) ** exponent
            parts.append(sympy.S.NegativeOne**exponent)
    return _joined(sympy.Mul(*parts))


def _joined(product: sympy.Expr) -> sympy.Expr:
    """Powers of one symbol as one power."""
    exponents: dict[sympy.Expr, sympy.Expr] = {}
    others = []
    for factor in sympy.Mul.make_args(product):
        base, exponent = factor.as_base_exp()
        if base.is_Symbol and not base.is_integer or base is sympy.E:
            exponents[base] = exponents.get(base, 0) + exponent
        else:
            others.append(factor)
    return sympy.Mul(*(base**exponent for base, exponent in exponents.items()), *others)
