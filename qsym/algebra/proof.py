"""Prove that an expression is zero throughout a region.

The cases of the expression are split. Powers, logarithms and factorials are rewritten in
independent generators, and the rational function that remains is multiplied out. Failing to find a
proof does not show that the expression is nonzero.
"""

import sympy

from qsym.algebra.expressions import LOOPS, gamma_arguments, outer_loop
from qsym.algebra.letters import free_symbol
from qsym.algebra.rational import Polynomial, Ring, cancel, factors, fraction
from qsym.algebra.region import Region, decide, flatten, parametrise, possible_signs, sign
from qsym.algebra.special import Special
from qsym.errors import TooLarge

_MAX_CASE_DEPTH = 6
_MAX_SHIFT = 64
_MAX_UNROLLED = 300


def is_zero(expr: sympy.Expr, region: Region = ()) -> bool:
    """True if it is proved that the expression vanishes wherever it is defined in the region."""
    try:
        return _by_cases(expr, flatten(region), _MAX_CASE_DEPTH)
    except (TooLarge, ZeroDivisionError):
        return False


def _by_cases(expr: sympy.Expr, region: tuple[sympy.Basic, ...], depth: int) -> bool:
    if expr == 0:
        return True
    if expr.has(sympy.nan, sympy.zoo):
        return False
    if expr.has(sympy.Min, sympy.Max, sympy.Abs):
        expr = expr.rewrite((sympy.Min, sympy.Max, sympy.Abs), sympy.Piecewise)
    free = expr.free_symbols
    tests = {
        test
        for cases in expr.atoms(sympy.Piecewise)
        for test in cases.atoms(sympy.core.relational.Relational)
        if test.free_symbols <= free - _bound_symbols(expr)
    }
    if not tests:
        equations = _equations(region, free)
        expr = expr.xreplace(parametrise(equations))
        return not expr.has(sympy.nan, sympy.zoo) and _Generators(region).vanishes(expr)
    test = min(tests, key=sympy.default_sort_key)
    known = decide(test, region)
    if known is not None:
        return _by_cases(expr.xreplace({test: sympy.S(known)}), region, depth)
    return depth > 0 and all(
        _by_cases(expr.xreplace({test: truth}), (*region, case), depth - 1)
        for truth, case in ((sympy.true, test), (sympy.false, test.negated))
    )


def _bound_symbols(expr: sympy.Expr) -> set[sympy.Symbol]:
    return {x for binder in expr.atoms(*LOOPS, sympy.Lambda) for x in binder.variables}


def _equations(region: tuple[sympy.Basic, ...], free: set[sympy.Symbol]) -> tuple[sympy.Basic, ...]:
    """The region's equations, with those that two bounds on whole numbers imply."""
    slack = {x - int(bool(x.is_positive)) for x in free if x.is_integer and x.is_nonnegative}
    for c in region:
        if c.is_Relational and c.rel_op not in ("==", "!="):
            difference = c.gts - c.lts
            slack.add(difference - 1 if difference.is_integer and c.rel_op in "<>" else difference)
    tight = (sympy.Eq(g, 0, evaluate=False) for g in sympy.ordered(slack) if -g in slack)
    return (*(c for c in region if isinstance(c, sympy.Eq)), *tight)


class _Generators:
    """Rewrites an expression as a rational function of symbols that stand for its other parts."""

    def __init__(self, region: tuple[sympy.Basic, ...]) -> None:
        self.region = region
        self.symbols: dict[object, sympy.Dummy] = {}
        self.roots: list[tuple[sympy.Dummy, int, sympy.Expr]] = []
        self.done: dict[sympy.Expr, sympy.Expr] = {}

    def vanishes(self, expr: sympy.Expr) -> bool:
        rational = self.visit(expr)
        ring = Ring([rational, *(part for g, _, base in self.roots for part in (g, base))], 200_000)
        top = ring.quotient(rational)[0]
        for root, degree, base in reversed(self.roots):
            top = _reduce(top, ring, root, degree, base)
        return bool(top.is_zero())

    def symbol(self, key: object) -> sympy.Dummy:
        return self.symbols.setdefault(key, sympy.Dummy(f"g{len(self.symbols)}"))

    def visit(self, expr: sympy.Expr) -> sympy.Expr:
        if expr not in self.done:
            self.done[expr] = self.rewrite(expr)
        return self.done[expr]

    def rewrite(self, expr: sympy.Expr) -> sympy.Expr:
        if expr is sympy.E or isinstance(expr, sympy.exp):
            return self.power(sympy.E, expr.as_base_exp()[1])
        if expr is sympy.I:
            return self.radical(sympy.S.NegativeOne, 2)
        if expr.is_Atom:
            return expr
        if expr.is_Add or expr.is_Mul:
            return expr.func(*map(self.visit, expr.args))
        if expr.is_Pow:
            return (
                self.visit(expr.base) ** expr.exp if expr.exp.is_Integer else self.power(*expr.args)
            )
        if isinstance(expr, Special) and (other := expr.canonical()) != expr:
            return self.visit(other)
        if isinstance(expr, sympy.gamma):
            return self.gamma(expr.args[0])
        if isinstance(expr, sympy.erfc):
            return 1 - self.visit(sympy.erf(expr.args[0]))
        if isinstance(expr, sympy.log):
            parts = self.split(expr.args[0], whole=False)
            return sympy.Add(*(k * self.symbol(("log", cancel(self.visit(f)))) for f, k in parts))
        above, below = gamma_arguments(expr)
        if above and not any(x.is_Integer and x <= 0 for x in above + below):
            return sympy.Mul(*map(self.gamma, above)) / sympy.Mul(*map(self.gamma, below))
        if isinstance(expr, sympy.Sum | sympy.Product):
            peeled = _peeled(expr, self.region)
            if peeled is not None:
                return self.visit(peeled)
        if isinstance(expr, sympy.Sum | sympy.Integral) and len(expr.limits) == 1:
            return self.ranged(expr)
        return self.symbol(self.key(expr))

    def key(self, expr: sympy.Basic) -> object:
        """A key that is the same for two calls of one function with equal arguments."""
        if isinstance(expr, (*LOOPS, sympy.Lambda, sympy.Subs)) or not expr.args:
            return expr.as_dummy()
        plain = (isinstance(a, sympy.Expr) and not isinstance(a, sympy.Lambda) for a in expr.args)
        pairs = zip(expr.args, plain, strict=True)
        return expr.func, *(cancel(self.visit(a)) if ok else self.key(a) for a, ok in pairs)

    def ranged(self, expr: sympy.Sum | sympy.Integral) -> sympy.Expr:
        """Rewrite a sum or an integral in a standard variable, with constant factors outside."""
        old, *ends = expr.limits[0]
        label = f" {len(expr.atoms(*LOOPS))}"
        facts = {}
        if isinstance(expr, sympy.Sum):
            facts = {"integer": True, "nonnegative": ends[0].is_nonnegative or None}
        x = free_symbol([label], expr, **facts)
        body = self.visit(expr.function.xreplace({old: x}))
        varying = {x}
        for key, g in self.symbols.items():
            if _mentions(key, varying):
                varying.add(g)
        content, parts = factors(body)
        inside = sympy.Mul(*(f**k for f, k in parts if f.free_symbols & varying))
        outside = content * sympy.Mul(*(f**k for f, k in parts if not f.free_symbols & varying))
        return outside * self.symbol((expr.func, inside, *map(sympy.expand, ends)))

    def gamma(self, argument: sympy.Expr) -> sympy.Expr:
        constant, rest = sympy.expand(argument).as_coeff_Add()
        shift = int(sympy.floor(constant))
        if rest == 0 or abs(shift) > _MAX_SHIFT:
            value = sympy.gamma(argument)
            return self.symbol(value) if isinstance(value, sympy.gamma) else self.visit(value)
        x = self.visit(rest + constant - shift)
        steps = sympy.Mul(*(x + k for k in range(min(shift, 0), max(shift, 0))))
        return self.symbol(("gamma", cancel(x))) * steps ** (1 if shift > 0 else -1)

    def power(self, base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
        top, bottom = fraction(exponent)
        scale, bottom = bottom.as_content_primitive()
        terms = [(term / scale).as_coeff_Mul() for term in sympy.Add.make_args(top)]
        whole = bottom == 1 and all(c.is_Integer and m.is_integer for c, m in terms)
        result = sympy.S.One
        for factor, multiplicity in self.split(base, whole):
            for coefficient, monomial in terms:
                total = coefficient * multiplicity
                ratio = cancel(self.visit(monomial / bottom))
                if ratio.is_Rational:
                    total, ratio = total * ratio, sympy.S.One
                if (
                    factor is sympy.E
                    and isinstance(monomial / bottom, sympy.LambertW)
                    and total.q == 1
                ):
                    result *= self.visit(monomial.args[0] / monomial) ** total  # W·e^W = x
                elif ratio == 1 and factor is not sympy.E:
                    result *= self.radical(self.visit(factor), total.q) ** total.p
                else:
                    result *= self.radical(self.symbol((factor, ratio)), total.q) ** total.p
        return result

    def split(self, base: sympy.Expr, whole: bool) -> list[tuple[sympy.Expr, int]]:
        """Factor the base if the power distributes: the factors are positive, or it is whole."""
        if base is sympy.E:
            return [(base, 1)]
        content, parts = factors(base)
        signs = [sign(factor, self.region) for factor, _ in parts]
        if content == 0 or not whole and not all(signs):
            return [(cancel(base), 1)]
        turned = []
        for side, (factor, k) in zip(signs, parts, strict=True):
            turned.append(((side or 1) * factor, k))
            content *= (side or 1) ** abs(k)
        if content < 0 and not whole:
            return [(cancel(base), 1)]
        primes = sympy.factorrat(content, limit=1000)
        return turned + [(sympy.Integer(p), int(k)) for p, k in primes.items()]

    def radical(self, base: sympy.Expr, degree: int) -> sympy.Expr:
        if degree == 1:
            return base
        key = ("root", cancel(base), degree)
        if key not in self.symbols:
            self.roots.append((self.symbol(key), degree, base))
        return self.symbol(key)


def _peeled(total: sympy.Sum | sympy.Product, region: Region) -> sympy.Expr | None:
    """Write out a short sum or product, or shift its limits, as from c − 1 to c.

    A range that runs backwards is empty. So the limits are shifted only if neither the old range
    nor the new one can have a negative length.
    """
    body, (k, low, high) = outer_loop(total)
    adding = isinstance(total, sympy.Sum)
    join = sympy.Add if adding else sympy.Mul

    def terms(first: sympy.Expr, count: int) -> sympy.Expr:
        """Join `count` terms from `first` on. A negative count removes those before it."""
        joined = join(*(body.subs(k, first + j) for j in range(min(count, 0), max(count, 0))))
        return joined if count >= 0 else -joined if adding else 1 / joined

    if (high - low).is_Integer:
        return terms(low, max(int(high - low) + 1, 0)) if high - low < _MAX_UNROLLED else None
    start, stop = (0 if end.is_infinite else end.as_coeff_Add()[0] for end in (low, high))
    if not (start or stop) or not all(s == int(s) and abs(s) <= _MAX_SHIFT for s in (start, stop)):
        return None
    shortest = high - low + 1 + min(start - stop, 0)
    if not shortest.is_infinite and -1 in possible_signs(shortest, region):
        return None
    ends = join(terms(high - stop + 1, int(stop)), terms(low, -int(start)))
    if ends.has(sympy.nan, sympy.zoo) or not adding and ends == 0:
        return None
    return join(total.func(body, (k, low - start, high - stop)), ends)


def _mentions(key: object, symbols: set[sympy.Symbol]) -> bool:
    if isinstance(key, tuple):
        return any(_mentions(part, symbols) for part in key)
    return isinstance(key, sympy.Basic) and bool(key.free_symbols & symbols)


def _reduce(
    polynomial: Polynomial, ring: Ring, root: sympy.Dummy, degree: int, base: sympy.Expr
) -> Polynomial:
    """Replace root**degree by the base, and clear the denominator of the base."""
    top, bottom = ring.quotient(base)
    place = ring.generators.index(root)
    groups: dict[int, dict[tuple[int, ...], object]] = {}
    for exponents, coefficient in polynomial.terms():
        times, left = divmod(int(exponents[place]), degree)
        groups.setdefault(times, {})[(*exponents[:place], left, *exponents[place + 1 :])] = (
            coefficient
        )
    most = max(groups, default=0)
    parts = (ring.context.from_dict(g) * top**k * bottom ** (most - k) for k, g in groups.items())
    return sum(parts, 0 * ring.one)
