"""Limits as h → 0 from above, by comparing orders of growth.

Each part of an expression is written as a power series in h times an order of growth exp(L), where
L is a sum of terms in 1/hᵖ and ln(1/h). The dominant terms of the numerator and the denominator
then give the limit. No remainder is dropped: each is an unknown bounded factor times its order, and
a limit that would depend on such a factor is refused. SymPy's `limit` is never called.
"""

import contextlib
from collections.abc import Callable, Iterable
from typing import NamedTuple

import sympy

from qsym.algebra.expressions import COSTLY
from qsym.algebra.incomplete import GammaTail
from qsym.algebra.rational import Ring, cancel, factors, generators
from qsym.algebra.region import possible_signs, sign
from qsym.algebra.roots import Root
from qsym.algebra.series import NotAnalytic, series
from qsym.algebra.series.expansion import JUMPS, beside
from qsym.algebra.sums.addition import add_up
from qsym.algebra.text import text
from qsym.design.expansions import with_roots_expanded
from qsym.errors import NoClosedForm

ZERO, ONE, OO = sympy.S.Zero, sympy.S.One, sympy.oo
H = sympy.Dummy("h", positive=True)
_LOG, _LOG_LOG, _SLOW = (sympy.Dummy(x, positive=True) for x in ("log", "loglog", "slow"))
"""ln(1/h), its logarithm, and a quantity that grows without bound, but more slowly than either."""
_ORDERS = (0, 2, 6, 14)
_TERMS = 4
_MAX_TERMS = 5000
_CONTINUOUS = (sympy.exp, sympy.erf, sympy.erfc, sympy.atan, sympy.tanh, sympy.sin, sympy.cos)
_KINKED = (sympy.Min, sympy.Max, sympy.Abs)
_IF_POSITIVE = (sympy.Pow, sympy.log, sympy.gamma, sympy.LambertW, sympy.lowergamma)
_AS_GAMMAS: dict[type, Callable[..., sympy.Expr]] = {
    sympy.factorial: lambda n: sympy.gamma(n + 1),
    sympy.rf: lambda a, k: sympy.gamma(a + k) / sympy.gamma(a),
    sympy.ff: lambda n, k: sympy.gamma(n + 1) / sympy.gamma(n - k + 1),
    sympy.binomial: lambda n, k: sympy.gamma(n + 1) / sympy.gamma(k + 1) / sympy.gamma(n - k + 1),
}


class UnknownSign(NoClosedForm):
    """The limit depends on a sign that the conditions leave open."""


class LeadingTerm(NamedTuple):
    """``coefficient * exp(order)``."""

    coefficient: sympy.Expr
    order: sympy.Expr

    def over(self, other: "LeadingTerm") -> "LeadingTerm":
        return LeadingTerm(cancel(self.coefficient / other.coefficient), self.order - other.order)


class Dominance:
    """Finds limits in a region. What it has to assume on the way is listed in `assumed`."""

    def __init__(self, region: Iterable[sympy.Basic], symbols: Iterable[sympy.Symbol]) -> None:
        self.region, self.symbols = list(region), set(symbols)
        self.assumed: list[sympy.Basic] = []
        self._orders: dict[sympy.Expr, sympy.Expr] = {_LOG: _LOG_LOG}
        """The symbols that stand for orders of growth, with their logarithms."""
        self._rates: list[sympy.Expr] = []
        """The rates of the exponentials, which may be assumed to be negative."""
        self._remainders: set[sympy.Symbol] = set()
        self._expanded: dict[sympy.Expr, sympy.Expr] = {}

    def limit(self, expr: sympy.Expr) -> sympy.Expr:
        for cases in sympy.ordered(expr.atoms(sympy.Piecewise)):
            if not cases.has(H) or any(loop.has(cases) for loop in expr.atoms(*COSTLY)):
                continue
            if any(when.has(H) for _, when in cases.args):
                return self.limit(expr.xreplace({cases: self._branch(cases)}))
            each = ((expr.xreplace({cases: body}), when) for body, when in cases.args)
            return sympy.Piecewise(*((self.limit(body), when) for body, when in each))
        if not expr.has(H, *self._orders):
            return self._determined(expr)
        if not (terms := [term for term in self._terms(expr) if self._direction(term.order) != -1]):
            return ZERO
        coefficient, order = self._dominant(terms)
        if direction := self._direction(order, decide=True):
            return ZERO if direction < 0 else self.known_sign(coefficient) * OO
        return self._determined(coefficient)

    def leading(self, expr: sympy.Expr) -> LeadingTerm:
        """The term to which the expression is asymptotically equal."""
        term = self._dominant(terms) if (terms := self._terms(expr)) else LeadingTerm(ZERO, ZERO)
        self._determined(term.coefficient)
        return term

    def sign(self, expr: sympy.Expr) -> int | None:
        """A constant's sign in the region. Logarithms are bounded by 1 − 1/g < ln g < g − 1."""
        region = list(self.region)
        masks = {x: sympy.Dummy(positive=True) for x in expr.atoms(sympy.Sum) if self._positive(x)}
        for root in expr.atoms(Root):
            masks[root] = r = sympy.Dummy(real=True, positive=root.low.is_nonnegative or None)
            region += [side for side in (root.low < r, r < root.high) if not side.has(OO, -OO)]
        if (found := sign(expr, region)) is not None:
            return found
        plain, weight, g = _with_one_logarithm(expr := expr.xreplace(masks))
        if not (side := sign(weight * (g - 1), region)) or plain == 0:
            return side or sign(expr, region)
        bounds = (possible_signs(plain + weight * b, region) for b in (g - 1, 1 - 1 / g))
        signs = frozenset().union(*bounds) - {0}
        return min(signs) if len(signs) == 1 else None

    def known_sign(self, expr: sympy.Expr) -> int:
        if (found := self.sign(self._determined(expr))) is None:
            raise UnknownSign(f"It depends on the sign of {text(cancel(expr))}.")
        return found

    def assume(self, margin: sympy.Expr, relation: str = ">") -> None:
        """Assume that an expression is positive, or with "!=" that it is not 0."""
        if not self._determined(margin).free_symbols <= self.symbols or margin.is_number:
            raise UnknownSign(f"It depends on the sign of {text(margin)}.")
        content, parts = factors(margin)
        known = [(self.sign(f) or f) ** (k % 2 if self.sign(f) else abs(k)) for f, k in parts]
        terms = sympy.Add.make_args(sympy.expand(sympy.sign(content) * sympy.Mul(*known)))
        less = -sympy.Add(*(term for term in terms if term.could_extract_minus_sign()))
        sides = (less, sympy.Add(*terms, less))
        stated = sympy.Lt(*sides) if relation == ">" else sympy.Ne(*sides[:: 1 if less else -1])
        if stated is sympy.false:
            raise NotAnalytic
        if stated is not sympy.true and stated not in self.region:
            self.region.append(stated)
            self.assumed.append(stated)

    def near(self, value: sympy.Expr) -> sympy.Expr:
        """An unknown function that tends to this value."""
        return value + self._bounded(-_SLOW)

    def _positive(self, total: sympy.Sum) -> bool:
        k, low, high = total.limits[-1]
        term = total.function.xreplace({k: low + sympy.Dummy(integer=True, nonnegative=True)})
        return sign(term, self.region) == 1 == sign(high - low + 1, self.region)

    def _determined(self, expr: sympy.Expr) -> sympy.Expr:
        if expr.free_symbols & self._remainders or expr.has(sympy.nan, sympy.zoo):
            raise NotAnalytic
        return expr

    def _terms(self, expr: sympy.Expr) -> list[LeadingTerm]:
        """The leading term of each order in the numerator, over that of the whole denominator."""
        expanded = self._expand(expr)
        ring = Ring([expanded], _MAX_TERMS)
        top, bottom = map(ring.expr, ring.quotient(expanded))
        moving = [g for g in ring.generators if g.has(H, *self._orders, *self._remainders)]
        below = self._dominant(self._grouped(bottom))
        for factor, _ in factors(self._determined(below.coefficient))[1]:
            common = not cancel(bottom / factor).as_numer_denom()[1].free_symbols
            if moving and not common and not self.sign(factor):
                self.assume(factor, "!=")
        return [term.over(below) for term in self._grouped(top)]

    def _grouped(self, polynomial: sympy.Expr) -> list[LeadingTerm]:
        groups: dict[sympy.Expr, list[sympy.Expr]] = {}
        for monomial in sympy.Add.make_args(polynomial) if polynomial != 0 else ():
            rest, growing = monomial.as_independent(*self._orders, as_Add=False)
            powers = growing.as_powers_dict().items()
            order = sympy.expand(sum((k * self._orders[x] for x, k in powers if x != 1), ZERO))
            groups.setdefault(order, []).append(rest)
        totals = ((order, sympy.Add(*parts)) for order, parts in groups.items())
        return [self._first_term(total, order) for order, total in totals if total != 0]

    def _first_term(self, total: sympy.Expr, order: sympy.Expr) -> LeadingTerm:
        for length in _ORDERS:
            if (found := series(total, H, 0, length, self.region)).terms:
                break
        return LeadingTerm(
            found.leading if found.terms else self._bounded(), order - found.start * _LOG
        )

    def _dominant(self, terms: list[LeadingTerm]) -> LeadingTerm:
        """The term that outgrows all others. Terms of equal order are added."""
        for decide in (False, True):
            for term in terms:
                sides = [self._direction(other.order - term.order, decide) for other in terms]
                if set(sides) <= {0, -1}:
                    total = sum(t.coefficient for t, s in zip(terms, sides, strict=True) if not s)
                    return LeadingTerm(cancel(total) or self._bounded(), term.order)
        raise NotAnalytic

    def _direction(self, order: sympy.Expr, decide: bool = False) -> int | None:
        """1 if exp(order) grows, -1 if it vanishes, and 0 if it is 1.

        To `decide` an open case, one exponential of the formula is assumed to vanish.
        """
        for rate in _rates_of(order):
            if (side := self.sign(rate)) is None and decide:
                own = (r for r in self._rates if cancel(rate / r).is_Rational)
                plain, weight, g = _with_one_logarithm(next(own, rate))
                if g == 1 or plain == 0:
                    margin = -plain if g == 1 else weight * (1 - g)
                    if any(cancel(rate / r).is_Rational for r in self._rates):
                        self.assume(margin)
                    elif plain == 0:
                        self.known_sign(margin)
                side = self.known_sign(rate)
            if side != 0:
                return side
        return 0

    def _bounded(self, order: sympy.Expr = ZERO) -> sympy.Expr:
        """An unknown function that is O(exp(order))."""
        self._remainders.add(factor := sympy.Dummy("R"))
        return factor * self._growing(order)

    def _growing(self, order: sympy.Expr) -> sympy.Expr:
        """exp(order), as a whole power of h times a symbol."""
        order = sympy.expand(order)
        power = sympy.floor(order.coeff(_LOG).as_coeff_Add()[0])
        if (order := order - power * _LOG) == 0:
            return H**-power
        self._orders[symbol := sympy.Dummy("E", positive=True)] = order
        return H**-power * symbol

    def _expand(self, expr: sympy.Expr) -> sympy.Expr:
        """A rational function of orders of growth, and of parts that have power series."""
        moving = [g for g in sympy.ordered(generators([expr])) if g != H and g.has(H)]
        for part in moving:
            if part not in self._expanded:
                try:
                    self._expanded[part] = self._by_rule(part)
                except (NotAnalytic, UnknownSign) as error:
                    self._expanded[part] = self._by_continuity(part, error)
        return expr.xreplace({part: self._expanded[part] for part in moving})

    def _by_rule(self, part: sympy.Expr) -> sympy.Expr:
        if part.is_Pow or isinstance(part, sympy.exp):
            return self._power(*part.as_base_exp())
        if isinstance(part, sympy.log):
            return self._logarithm(part.args[0])[1]
        if isinstance(part, sympy.Sum) and len(part.limits) == 1:
            return self._sum(part.function, *part.limits[0])
        if isinstance(part, sympy.floor | sympy.ceiling) and self._unbounded(part):
            return self._expand(part.args[0]) + self._bounded()
        if isinstance(part, JUMPS):
            return self._expand(self._branch(part))
        if part.func in _AS_GAMMAS and self._unbounded(part):
            return self._expand(_AS_GAMMAS[part.func](*part.args))
        if isinstance(part, sympy.gamma) and self.limit(z := part.args[0]) is OO:
            stirling = sympy.sqrt(2 * sympy.pi) * (1 + 1 / (12 * z) + self._bounded() / z**2)
            return self._expand(stirling) * self._power(z, z - ONE / 2) * self._power(sympy.E, -z)
        if isinstance(part, sympy.lowergamma | sympy.uppergamma) and self._unbounded(part):
            a, z = part.args
            return self._incomplete_gamma(a, z, isinstance(part, sympy.uppergamma))
        if isinstance(part, sympy.lowergamma) and self.limit(part.args[1]) == 0:
            a, z = part.args
            kummer = (1 + z / (a + 1) + self._bounded() * z**2) / a
            return self._power(z, a) * self._power(sympy.E, -z) * self._expand(kummer)
        if isinstance(part, GammaTail) and not part.args[0].has(H) and self._unbounded(part):
            tail = self._bounded() * self._power(sympy.E, -part.args[1] / 2)
            return tail if type(part) is GammaTail else 1 - tail
        if isinstance(part, sympy.sin | sympy.cos) and self._unbounded(part):
            return self._bounded()
        is_root = isinstance(part, Root | sympy.LambertW)
        if is_root and (near := with_roots_expanded(part, H, _TERMS, self.region)) != part:
            return near + self._bounded(-(_TERMS + 1) * _LOG)
        if any(x.has(H) and not isinstance(x, Root) for x in part.atoms(*COSTLY, *JUMPS)):
            raise NotAnalytic
        series(part, H, 0, 0, self.region)
        return part

    def _unbounded(self, call: sympy.Expr) -> bool:
        return any(self.limit(arg) in (OO, -OO) for arg in call.args)

    def _branch(self, call: sympy.Expr) -> sympy.Expr:
        def side(difference: sympy.Expr) -> sympy.Expr:
            return sympy.Integer(self.known_sign(self.leading(difference).coefficient))

        if (near := beside(call, H, self.limit, side, self.region)).has(call):
            raise NotAnalytic
        return near

    def _by_continuity(self, part: sympy.Expr, error: NoClosedForm) -> sympy.Expr:
        """The function's value at the limits of its arguments, plus a remainder that vanishes."""
        if not isinstance(part, _CONTINUOUS + _KINKED + _IF_POSITIVE):
            raise error
        limits = [self.limit(arg) for arg in part.args]
        finite = not any(x.is_infinite for x in limits)
        if isinstance(part, _IF_POSITIVE) and not (finite and self.sign(limits[0]) == 1):
            raise error
        if (value := part.func(*limits)).has(OO, -OO, sympy.zoo, sympy.nan, sympy.AccumBounds):
            raise error
        return self.near(value)

    def _logarithm(self, base: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr]:
        """The leading coefficient of a positive base, and the expansion of its logarithm."""
        first, order = self.leading(base)
        if self.known_sign(first) != 1 or order.has(_LOG_LOG, _SLOW):
            raise NotAnalytic
        if (expanded := self._expand(base)).has(*self._orders):
            rest = self.near(ZERO)
        else:
            rest = sympy.log(cancel(expanded / first / self._growing(order)))
        content, parts = (ONE, []) if first.has(sympy.E) else factors(first)
        if parts and not all(self.sign(f) for f, _ in parts) or first.has(sympy.E):
            return first, sympy.log(first) + order + rest
        powers = [*sympy.factorrat(abs(content), limit=2**15).items()]
        powers += [(self.known_sign(f) * f, k) for f, k in parts]
        return first, sum(k * sympy.log(f) for f, k in powers) + order + rest

    def _power(self, base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
        if not base.has(H) and self.sign(base) != 1:
            return self._alternating(base, exponent)
        first, logarithm = self._logarithm(base)
        exponent = self._expand(exponent)
        constant = sympy.expand(exponent).as_independent(H, *self._orders, as_Add=True)[0]
        fixed = logarithm.as_independent(H, *self._orders, as_Add=True)[0]
        whole = exponent * logarithm - constant * fixed
        main = whole.xreplace({x: ZERO for x in self._orders if x != _LOG})
        plain, slope = main.xreplace({_LOG: ZERO}), main.diff(_LOG)
        if slope.has(_LOG) or main.has(sympy.nan, sympy.zoo) or self.limit(whole - main) != 0:
            raise NotAnalytic
        pole, steep = self._principal_part(plain, 0), self._principal_part(slope, 1)
        order = self._determined(pole + steep * _LOG)
        self._rates += _rates_of(order)[:1]
        value = first**constant * sympy.exp(cancel(plain - pole)) * self._growing(order)
        if whole != main:
            return value * self.near(ONE)
        return value if cancel(slope - steep) == 0 else value * (1 + self._bounded() * H * _LOG)

    def _principal_part(self, expr: sympy.Expr, end: int) -> sympy.Expr:
        found = series(expr, H, 0, 0, self.region)
        return sympy.Add(*(found[k] * H**k for k in range(found.start, end)))

    def _alternating(self, base: sympy.Expr, exponent: sympy.Expr) -> sympy.Expr:
        """A power of a base that may be negative or complex. It vanishes if |base| < 1."""
        if base.is_number and base != 0:
            return self._bounded() * self._power(abs(base), exponent)
        if self.limit(exponent) is not OO or not base.is_real:
            raise NotAnalytic
        for margin in (1 + base, 1 - base):
            self.assume(margin)
        return self._bounded() * self._power(sympy.E, -sympy.Dummy("d", positive=True) * exponent)

    def _incomplete_gamma(self, a: sympy.Expr, z: sympy.Expr, upper: bool) -> sympy.Expr:
        """Expand the smaller of γ(a, z) and Γ(a, z) by repeated integration by parts.

        This needs z/a to stay away from 1. In an open case, the one asked for is the smaller.
        """
        ratio, y = self.limit(z / a), sympy.Dummy("y")
        if ratio is not OO and self.sign(ratio - 1) is None:
            self.assume(ratio - 1 if upper else 1 - ratio)
        side = 1 if ratio is OO else self.known_sign(ratio - 1)
        if not side or self.limit(side * (z - a)) is not OO:
            raise NotAnalytic
        terms = [1 / (y - a)]
        while len(terms) < _TERMS:
            terms.append(y * terms[-1].diff(y) / (y - a))
        total = (sum(terms) + self._bounded() / (y - a) ** (_TERMS + 1)).xreplace({y: z})
        smaller = side * self._power(z, a) * self._power(sympy.E, -z) * self._expand(total)
        return smaller if upper == (side > 0) else self._expand(sympy.gamma(a)) - smaller

    def _sum(
        self, term: sympy.Expr, k: sympy.Symbol, low: sympy.Expr, high: sympy.Expr
    ) -> sympy.Expr:
        """A sum of fixed length, or one that becomes a series, read from either end."""
        if low.has(H) or high is OO:
            raise NotAnalytic
        if not high.has(H):
            if self.sign(high - low + 1) != 1:
                raise NotAnalytic
            later = sympy.Dummy("j", integer=True, positive=True)
            first, rest = (self.limit(term.xreplace({k: low + j})) for j in (0, later))
            if sympy.Tuple(first, rest).has(OO, -OO):
                raise NotAnalytic
            rest = add_up(rest.xreplace({later: k - low}), k, low + 1, high).value
            return self.near(first + rest)
        for func, gammas in _AS_GAMMAS.items():
            term = term.xreplace({f: gammas(*f.args) for f in term.atoms(func) if f.has(H)})
        for form in (term, term.xreplace({k: low + high - k})) if self.limit(high) is OO else ():
            opened = sympy.expand(form, power_base=False, log=False) if form.has(H) else form
            parts = [x.as_independent(k, as_Add=False) for x in sympy.Add.make_args(opened)]
            if not any(inner.has(H) for _, inner in parts):
                with contextlib.suppress(NotAnalytic):
                    return sum(self._expand(c) * self._series(f, k, low, high) for c, f in parts)
        raise NotAnalytic

    def _series(
        self, term: sympy.Expr, k: sympy.Symbol, low: sympy.Expr, high: sympy.Expr
    ) -> sympy.Expr:
        """If the terms fall geometrically or faster, the tail has the order of its first term."""
        order = self.leading(term.xreplace({k: 1 / H})).order
        if self._direction(order - order.as_independent(H, as_Add=True)[0], decide=True) != -1:
            raise NotAnalytic
        tail = self._bounded() * self._expand(term.xreplace({k: high + 1}))
        return add_up(term, k, low, OO).value + tail


def _rates_of(order: sympy.Expr) -> list[sympy.Expr]:
    """The coefficients of an order of growth, from that of its fastest term down."""
    rates: dict[tuple[sympy.Expr, ...], sympy.Expr] = {}
    for term in sympy.Add.make_args(sympy.expand(order, log=False)):
        rate, growth = term.as_independent(H, _LOG, _LOG_LOG, _SLOW, as_Add=False)
        powers = growth.as_powers_dict()
        speed = (-powers[H], powers[_LOG], powers[_LOG_LOG], powers[_SLOW])
        rates[speed] = rates.get(speed, ZERO) + rate
    return [rates[speed] for speed in sorted(rates, reverse=True) if rates[speed] != 0]


def _with_one_logarithm(expr: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr, sympy.Expr]:
    """(a, b, g) such that the expression is a + b·ln g. If there is no such form, b is 0."""
    logs = {x: sympy.Dummy() for x in sympy.ordered(generators([expr])) if isinstance(x, sympy.log)}
    masked = expr.xreplace(logs)
    weights = [cancel(masked.diff(y)) for y in logs.values()]
    if not weights or 0 in weights or sympy.Tuple(*weights).has(*logs.values()):
        return expr, ZERO, ONE
    shares = [cancel(weight / weights[0]) for weight in weights]
    if not all(share.is_Rational and abs(share.p * share.q) < 100 for share in shares):
        return expr, ZERO, ONE
    common = sympy.ilcm(1, *(share.q for share in shares))
    g = sympy.Mul(*(x.args[0] ** (common * share) for x, share in zip(logs, shares, strict=True)))
    return cancel(masked.xreplace(dict.fromkeys(logs.values(), ZERO))), weights[0] / common, g
