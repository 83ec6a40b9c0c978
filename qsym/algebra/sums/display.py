"""Write the result of a summation as a textbook does: one fraction, with ρ^K and sums intact."""

from collections.abc import Mapping

import sympy

from qsym.algebra.precise import value_at
from qsym.algebra.rational import generators
from qsym.algebra.region import Region, sign
from qsym.algebra.tidy import factored
from qsym.errors import QsymError

_LONG_POWER = 6
Sample = Mapping[sympy.Symbol, sympy.Expr]


def size(expr: sympy.Expr) -> int:
    """A measure of the printed length, in which a `Sum` counts as eleven nodes."""
    return sum(1 + 10 * isinstance(node, sympy.Sum) for node in sympy.preorder_traversal(expr))


def gathered(expr: sympy.Expr, region: Region = (), sample: Sample | None = None) -> sympy.Expr:
    """Factor the expression, treating ρ^(K+1) as ρ·ρ^K and leaving 1 − ρ^11 unfactored.

    If the region does not determine a factor's sign, it is made positive at the `sample` point.
    """
    region, units = tuple(region), _Units()
    masked = factored(units.masked(expr), region)
    parts = [units.collected(factor, region) for factor in sympy.Mul.make_args(masked)]
    for i, (base, exponent) in enumerate([part.as_base_exp() for part in parts]):
        if base.is_Add and exponent.is_Integer and _is_negative(base, region, sample):
            parts[i] = sympy.Add(*(_negated(term, region) for term in base.args)) ** exponent
            parts.append(sympy.S.NegativeOne**exponent)
    return _spread(_joined(sympy.Mul(*parts), region))


def aligned(expr: sympy.Expr, model: sympy.Expr) -> sympy.Expr:
    """Shift the limits of each sum to those of a sum in `model` that differs by a few terms."""
    moved = {}
    for target in sorted(model.atoms(sympy.Sum), key=lambda s: str(s.limits[0][1]), reverse=True):
        k, low, high = target.limits[0]
        for total in expr.atoms(sympy.Sum):
            _, start, end = total.limits[0]
            head, tail = start - low, sympy.S.Zero if end == high else high - end
            if total.function == target.function and all(x in (0, 1, 2) for x in (head, tail)):
                extra = [low + i for i in range(head)] + [high - i for i in range(tail)]
                moved[total] = target - sum(target.function.subs(k, i) for i in extra)
    return expr.xreplace(moved)


class _Units:
    """Replaces by symbols the parts that must not be factored or expanded."""

    def __init__(self) -> None:
        self.symbols: dict[sympy.Expr, sympy.Dummy] = {}

    def unit(self, part: sympy.Expr) -> sympy.Dummy:
        return self.symbols.setdefault(part, sympy.Dummy(positive=True))

    def masked(self, expr: sympy.Expr) -> sympy.Expr:
        expr = expr.xreplace({part: self.mask(part) for part in generators([expr])})
        powers = (p for p in expr.atoms(sympy.Pow) if p.base.is_Symbol and p.exp.is_Integer)
        long = [p for p in powers if p.exp >= _LONG_POWER and not p.base.is_Dummy]
        least = {p.base: min(q.exp for q in long if q.base == p.base) for p in long}
        dense = {
            x for x in least if expr.has(x ** (least[x] - 1)) and expr.has(x ** (least[x] - 2))
        }
        return expr.xreplace(
            {
                p: p.base ** (p.exp - least[p.base]) * self.unit(p.base ** least[p.base])
                for p in long
                if p.base not in dense
            }
        )

    def mask(self, part: sympy.Expr) -> sympy.Expr:
        base, exponent = part.as_base_exp()
        if part.is_Symbol or exponent.is_Rational and exponent.q == 2 and base is not sympy.E:
            return part
        shift = exponent.as_coeff_Add()[0]
        shift = shift if shift.is_Integer and shift != exponent and base is not sympy.E else 0
        rest, side = exponent - shift, 1
        if all(term.could_extract_minus_sign() for term in sympy.Add.make_args(rest)):
            rest, side = -rest, -1
        return base**shift * self.unit(base**rest) ** side

    def collected(self, factor: sympy.Expr, region: Region) -> sympy.Expr:
        """Group the terms of a factor by the replaced parts, and restore those parts."""
        back = {dummy: part for part, dummy in self.symbols.items()}
        base, exponent = factor.as_base_exp()
        if base.is_Add and base.has(*back):
            groups: dict[sympy.Expr, sympy.Expr] = {}
            for term in base.args:
                weight, key = term.as_independent(*back, as_Add=False)
                groups[key] = groups.get(key, 0) + weight
            terms = (
                factored(weight, region) * key.xreplace(back) for key, weight in groups.items()
            )
            base = sympy.Add(*(_joined(term, region) for term in terms))
        return base.xreplace(back) ** exponent


def _is_negative(expr: sympy.Expr, region: Region, sample: Sample | None) -> bool:
    side = sign(expr, region)
    if side is None and sample and not all(g.is_Symbol for g in generators([expr])):
        try:
            return bool(value_at(expr, sample, 3).real < 0)
        except QsymError:
            return False
    return side == -1


def _negated(term: sympy.Expr, region: Region) -> sympy.Expr:
    """Negate the term, by negating a factor of unknown sign if it has one."""
    if not term.could_extract_minus_sign():
        for factor in sympy.Mul.make_args(term):
            if factor.is_Add and sign(factor, region) is None:
                return term / factor * -factor
    return -term


def _joined(product: sympy.Expr, region: Region = ()) -> sympy.Expr:
    """Combine the powers of each symbol, and the exponentials, into one power."""
    exponents: dict[sympy.Expr, sympy.Expr] = {}
    others = []
    for factor in sympy.Mul.make_args(product):
        base, exponent = factor.as_base_exp()
        if base.is_Symbol and not base.is_integer or base is sympy.E:
            exponents[base] = exponents.get(base, 0) + exponent
        else:
            others.append(factor)
    exponents = {
        base: factored(x, region) if base is sympy.E else x for base, x in exponents.items()
    }
    return sympy.Mul(*(base**exponent for base, exponent in exponents.items()), *others)


def _spread(product: sympy.Expr) -> sympy.Expr:
    """Multiply a function into a bracket if that is shorter: e^(−a)(e^a − 1) is 1 − e^(−a)."""
    factors = sympy.Mul.make_args(product)
    brackets = [factor for factor in factors if factor.is_Add]
    for factor in factors if len(brackets) == 1 else ():
        if not factor.is_Add and factor.has(sympy.Function) and not factor.as_base_exp()[0].is_Add:
            rest = (f for f in factors if f not in (factor, brackets[0]))
            inside = sympy.Add(*(_joined(term * factor) for term in brackets[0].args))
            if size(spread := sympy.Mul(inside, *rest)) < size(product):
                return spread
    return product
