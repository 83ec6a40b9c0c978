"""Search the equal forms of an expression for the one that a reader takes in fastest.

Two kinds of moves are tried. One changes the letters: it writes out an abbreviation, or lets a
load replace a rate, as ρμ replaces λ. The other changes the shape: it factors, collects like
exponentials, or splits off what is left when a parameter is 0 or infinite. A form is measured by
its printed length. The work is counted in nodes, not in seconds, so the outcome is deterministic.
"""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from itertools import combinations, product
from math import prod

import sympy
from sympy.core.function import AppliedUndef

from qsym.algebra.expressions import COSTLY, is_short, size
from qsym.algebra.layout import is_negative_term
from qsym.algebra.rational import Ring, generators
from qsym.algebra.region import Region, flatten, sign
from qsym.algebra.special import Special
from qsym.algebra.text import text
from qsym.algebra.tidy import factored
from qsym.errors import TooLarge

Meanings = Mapping[sympy.Expr, sympy.Expr]

BUDGET = 1600
"""The nodes that a search may factor, in all. An expression with over an eighth of them is left."""
_OPAQUE = (*COSTLY, sympy.Derivative, sympy.Subs, sympy.hyper, sympy.logic.boolalg.BooleanFunction)
_ROUNDS = 4
_FINALISTS = 3
_MAX_TERMS = 48
_MAX_SPLIT_TERMS = 10
_GLANCE = 30
"""The length that is taken in at a glance. What a line has beyond it counts twice."""
_LETTER = 1
"""What each different letter adds to the length: the reader has to keep it in mind."""
_REDUNDANT = 8
"""What it adds to show a load beside all the rates in it, as in ρ/(μ − λ)."""
_REPEATED = 5
"""What it adds to give up a load and repeat its rate, as λ/(μ − λ) does."""


def shortened(
    expr: sympy.Expr, meanings: Meanings, region: Region, budget: int = BUDGET
) -> list[sympy.Expr]:
    """Equal forms that are clearly shorter than the expression, the best first.

    `meanings` has the abbreviations that they may use, and `region` any bounds on those.
    """
    if not is_short(expr, budget // 8) or expr.has(sympy.oo, -sympy.oo, sympy.nan, sympy.Float):
        return []
    search = _FormSearch(expr, meanings, region, budget)
    plain = _written_out(expr)
    is_shorter = plain != expr and len(text(plain)) < len(text(expr))
    enough = search.cost(plain) - (0 if is_shorter else max(2, length(plain) / 8))
    return [form for form in search.forms(plain) if search.cost(form) <= enough]


@lru_cache(maxsize=4096)
def length(expr: sympy.Basic) -> int:
    """About how many characters it prints as. A sum or a special object counts as a short name."""
    if expr.is_Rational:
        return sum(n.bit_length() * 3 // 10 + 1 for n in {abs(expr.p), expr.q} - {1}) or 1
    if isinstance(expr, AppliedUndef) and not expr.free_symbols:
        return 2
    if expr.is_Atom or _is_opaque(expr):
        return 3 if not expr.is_Atom or _is_moment(expr) else 1
    if expr.is_Add:
        common = set.intersection(*map(_plain_factors, expr.args))
        powers = [frozenset(filter(_is_power, sympy.Mul.make_args(term))) for term in expr.args]
        alike = sum(powers.count(x) - 1 for x in set(powers) if x)
        # A common factor that is left in, as in μ − μρ, and like exponentials cost extra.
        return sum(map(length, expr.args)) + len(expr.args) - 1 + 3 * len(common) + 10 * alike
    if not (expr.is_Mul or expr.is_Pow):
        return sum(map(length, expr.args)) + 3
    number, rest = expr.as_coeff_Mul()
    above = [length(sympy.Integer(number.p))] if abs(number.p) != 1 else []
    below = [length(sympy.Integer(number.q))] if number.q != 1 else []
    for factor in sympy.Mul.make_args(rest):
        base, k = factor.args if factor.is_Pow else (factor, sympy.S.One)
        power = 0 if k in (1, -1) else length(k) + (not k.is_Rational)
        own = length(base) + 2 * (base.is_Add or base.is_Mul) + power
        (below if k.is_Rational and k < 0 else above).append(own)
    return (sum(above) or 1) + sum(below) + bool(below) + (len(below) > 1)


def _plain_factors(term: sympy.Expr) -> set[sympy.Symbol]:
    """The symbols in the numerator of a term that is no fraction of sums."""
    powers = [factor.as_base_exp() for factor in sympy.Mul.make_args(term)]
    if any(base.is_Add for base, _ in powers):
        return set()
    return {x for x, k in powers if x.is_Symbol and k.is_positive}


def _lines(expr: sympy.Expr) -> list[int]:
    """The length of each of its cases."""
    return [length(case.expr) for case in expr.args] if expr.is_Piecewise else [length(expr)]


def _effort(expr: sympy.Expr) -> int:
    return sum(max(line, 2 * line - _GLANCE) for line in _lines(expr))


def _written_out(expr: sympy.Expr) -> sympy.Expr:
    """With the special objects that print as their closed forms replaced by those."""
    forms = {x: x.notation() for x in expr.atoms(Special) if not x.opaque and not x.lengthy}
    compound = sympy.Mul | sympy.Add | sympy.exp
    plain = (x for x, form in forms.items() if isinstance(form, compound) and not form.has(*COSTLY))
    return expr.xreplace({x: forms[x] for x in plain if forms[x] == x.closed_form()})


def _is_opaque(expr: sympy.Basic) -> bool:
    return isinstance(expr, _OPAQUE) or not isinstance(expr, sympy.Expr | sympy.Tuple)


def _is_moment(x: sympy.Basic) -> bool:
    return bool(x.is_Symbol and "[" in x.name)


def _rates(load: sympy.Expr) -> list[sympy.Symbol]:
    """The parameters to which a product is proportional, and for which it can be solved."""
    symbols = (x for x in load.args if x.is_Symbol and not x.is_integer and not _is_moment(x))
    return [x for x in symbols if not (load / x).has(x)]


def _letters(expr: sympy.Basic) -> set[sympy.Symbol]:
    """The symbols outside sums and special objects, which are the ones that a move can replace."""
    if expr.is_Symbol or isinstance(expr, AppliedUndef) and not expr.free_symbols:
        return {expr}
    return set() if _is_opaque(expr) else set().union(*map(_letters, expr.args))


def _replaced(expr: sympy.Expr, values: Meanings) -> sympy.Expr:
    kept = {x: x for x in sympy.preorder_traversal(expr) if _is_opaque(x)}
    return expr.xreplace({**kept, **values})


class _FormSearch:
    def __init__(self, start: sympy.Expr, meanings: Meanings, region: Region, budget: int) -> None:
        self.meanings, self.region, self.budget = meanings, flatten(region), budget
        self.rational: dict[sympy.Expr, sympy.Expr] = {}
        """The abbreviations that may be written out. The others name a sum, a root or the like."""
        for name, meaning in meanings.items():
            parts = generators([meaning])
            if parts and all(
                x in self.rational or x.is_Symbol and x not in meanings for x in parts
            ):
                self.rational[name] = meaning.xreplace(self.rational)
        self.loads = {
            name: meaning
            for name, meaning in self.rational.items()
            if (name.is_Symbol or not name.free_symbols) and meaning == meanings[name]
            if meaning.is_Mul and _rates(meaning)
        }
        """The abbreviations that are products, such as ρ = λ/μ. A reader knows these."""
        limits = (r for r in self.region if isinstance(r, sympy.StrictLessThan) and r.rhs != 0)
        for limit, (name, meaning) in product(limits, self.loads.items()):
            if (most := meaning * limit.rhs / limit.lhs).is_Rational and limit.rhs.is_positive:
                self.region += (name < most,)
        self.shown_loads = self.loads.keys() & _letters(start)
        self.shapes: dict[tuple[sympy.Basic, bool], sympy.Expr] = {}

    def cost(self, expr: sympy.Expr) -> int:
        """The length of the form and of the definitions that it needs, with the penalties."""
        letters = _letters(expr)
        total = _effort(expr) + _LETTER * len(letters)
        for name, meaning in self.loads.items():
            rates = {x for x in meaning.free_symbols if not x.is_integer}
            total += _REDUNDANT * ({name, *rates} <= letters and not any(map(_is_moment, rates)))
        for name in self.shown_loads - letters:
            total += _REPEATED * any(expr.count(x) > 1 for x in _rates(self.loads[name]))
        for name in self.needed(expr):
            total += 1 if name in self.loads else 2 + _effort(self.meanings[name])
        return total

    def needed(self, expr: sympy.Expr) -> list[sympy.Expr]:
        parts = [expr]
        for part in parts:
            parts += [m for name, m in self.meanings.items() if m not in parts and part.has(name)]
        return [name for name in self.meanings if any(part.has(name) for part in parts)]

    def forms(self, expr: sympy.Expr) -> list[sympy.Expr]:
        """A best-first search among the choices of letters. The best few are then split too."""
        found, tried, done = [expr, self.shaped(expr)], {expr}, set()
        for _ in range(_ROUNDS):
            start = min((x for x in found if x not in done), key=self.cost, default=None)
            if start is None or self.budget <= 0:
                break
            done.add(start)
            for form in self.relettered(start):
                if form not in tried and self.budget > 0:
                    tried.add(form)
                    found.append(self.shaped(form))
        found = sorted(dict.fromkeys(found), key=self.cost)
        self.budget = max(self.budget, BUDGET // 2)
        found += [self.shaped(form, split=True) for form in found[:_FINALISTS]]
        widest = max(_GLANCE, 1.15 * max(_lines(expr)))  # No abbreviation goes at a higher price.
        narrow = (form for form in dict.fromkeys(found) if max(_lines(form)) <= widest)
        return sorted(narrow, key=self.cost)[:_FINALISTS]

    def relettered(self, expr: sympy.Expr) -> Iterator[sympy.Expr]:
        """The closed form, and the expression with one abbreviation less or more loads."""
        yield (closed := _replaced(expr, self.rational))
        every = {_rates(m)[-1]: name for name, m in self.loads.items()}
        if len(every) == len(self.loads) > 1:
            yield _replaced(closed, {x: name * x / self.loads[name] for x, name in every.items()})
        for start, (name, meaning) in product(dict.fromkeys((expr, closed)), self.loads.items()):
            for x in _rates(meaning):
                others = {a: m for a, m in self.loads.items() if a != name and m.has(x)}
                if x in _letters(plain := _replaced(start, others)):
                    yield _replaced(plain, {x: name * x / meaning})
        yield from (_replaced(expr, {name: self.meanings[name]}) for name in self.rational)

    def shaped(self, expr: sympy.Expr, split: bool = False) -> sympy.Expr:
        """The shortest shape in the same letters, from the inside out."""
        if expr.is_Atom or _is_opaque(expr) or self.budget <= 0:
            return expr
        if expr.is_Piecewise:
            return expr.func(*((self.shaped(value, split), when) for value, when in expr.args))
        if (expr, split) not in self.shapes:
            inside = split and generators([expr]) != [expr]
            best = self.settled(expr.func(*(self.shaped(arg, inside) for arg in expr.args)))
            if best.is_Add or best.is_Mul and best.has(sympy.Add):
                best = _better(best, self.factored(best), 1)
                for other in self.collected(best):
                    best = _better(best, other, 0.85)
                best = self.split(best) if split else best
            self.shapes[expr, split] = best
        return self.shapes[expr, split]

    def settled(self, expr: sympy.Expr) -> sympy.Expr:
        """Without an absolute value, a maximum or a minimum that the region decides."""
        if isinstance(expr, sympy.Abs):
            return expr.args[0] * side if (side := sign(expr.args[0], self.region)) else expr
        if isinstance(expr, sympy.Max | sympy.Min):
            side = -1 if isinstance(expr, sympy.Max) else 1
            rivals = expr.args
            return expr.func(
                *(a for a in rivals if all(sign(a - b, self.region) != side for b in rivals))
            )
        return expr

    def factored(self, expr: sympy.Expr) -> sympy.Expr:
        """One fraction in factors, except that (1 − ρ)(1 + ρ) is 1 − ρ²."""
        self.budget -= size(expr)
        parts = list(sympy.Mul.make_args(factored(expr, self.region)))
        while pair := next(filter(None, map(_telescoped, combinations(parts, 2))), None):
            parts = [x for x in parts if x not in pair[:2]] + [pair[2]]
        whole = sympy.Mul(*parts)
        return min(whole, sympy.powsimp(whole, combine="exp"), key=length)

    def collected(self, expr: sympy.Expr) -> Iterator[sympy.Expr]:
        """One term for each exponential or power, and the same with common factors taken out."""
        groups: dict[sympy.Expr, sympy.Expr] = {}
        for term in _terms(expr) if _is_exponential(expr) else ():
            powers, rest = sympy.sift(sympy.Mul.make_args(term), _is_power, binary=True)
            joined = sympy.Mul.make_args(sympy.powsimp(sympy.Mul(*powers), combine="exp"))
            key = sympy.Mul(*map(self.with_short_exponent, joined))
            groups[key] = groups.get(key, 0) + sympy.Mul(*rest)
        if groups:
            terms = (sympy.Mul(key, *self.factors(weight)) for key, weight in groups.items())
            yield (total := sympy.Add(*terms))
            yield self.factored(total)

    def factors(self, expr: sympy.Expr) -> tuple[sympy.Expr, ...]:
        return tuple(sympy.Mul.make_args(min(self.factored(expr), expr, key=length)))

    def with_short_exponent(self, power: sympy.Expr) -> sympy.Expr:
        base, exponent = power.as_base_exp()
        return base ** self.factored(exponent) if exponent.has(sympy.Add) else power

    def split(self, expr: sympy.Expr, depth: int = 2) -> sympy.Expr:
        """As its leading term where a parameter is 0 or infinite, plus the rest, if that is
        shorter: the plain queue, plus what a vacation or a setup adds. Unless it is a polynomial,
        both parts must be positive, or it must be a complement such as 1 − ρ.
        """
        sums, polynomial = [], expr.is_Add and len(expr.args) > 2 and expr.is_polynomial()
        for part in dict.fromkeys(_leading_terms(expr)):
            if self.budget > 0:
                pair = self.factored(part), self.factored(expr - part)
                complement = pair[0] == 1 and is_negative_term(pair[1])
                if polynomial or complement or all(sign(x, self.region) == 1 for x in pair):
                    sums.append(pair)
        if not sums:
            return expr
        part, rest = min(sums, key=lambda pair: length(sympy.Add(*pair)))
        if depth > 1:
            part, rest = self.split(part, depth - 1), self.split(rest, depth - 1)
        return _better(expr, part + rest, 0.9)


def _better(old: sympy.Expr, new: sympy.Expr, share: float) -> sympy.Expr:
    """The new form if it has less than that share of the length. A sum of compound terms is a
    decomposition, which gives way only to a much shorter form.
    """
    is_decomposition = old.is_Add and any(term.has(sympy.Add) for term in old.args)
    return new if length(new) < length(old) * (0.8 if is_decomposition else share) else old


def _telescoped(pair: tuple[sympy.Expr, ...]) -> tuple[sympy.Expr, ...] | None:
    """Two factors and their product, if that multiplies out to two terms."""
    (a, j), (b, k) = (factor.as_base_exp() for factor in pair)
    if a.is_Add and b.is_Add and j == k and a.free_symbols == b.free_symbols:
        whole = sympy.Add(*(x * y for x, y in product(a.args, b.args)))
        if whole.is_Add and len(whole.args) == 2 and k.is_Integer:
            return *pair, whole**k
    return None


def _leading_terms(expr: sympy.Expr) -> Iterator[sympy.Expr]:
    """For each letter, the term of the lowest order in it, and that of the highest."""
    try:
        ring = Ring([expr], max_terms=_MAX_TERMS)
        sides = ring.quotient(expr)
    except (TooLarge, ZeroDivisionError):
        return
    if not 1 < len(sides[0]) <= _MAX_SPLIT_TERMS:
        return
    for i, end in product(range(len(ring.generators)), (min, max)):
        ends = []
        for side in sides:
            order = end(powers[i] for powers in side.monoms())
            ends.append(ring.context.from_dict({p: c for p, c in side.terms() if p[i] == order}))
        if ends[0] != sides[0]:
            yield ring.expr(ends[0]) / ring.expr(ends[1])


def _is_power(expr: sympy.Basic) -> bool:
    return isinstance(expr, sympy.exp) or bool(expr.is_Pow and not expr.exp.is_Rational)


def _is_exponential(expr: sympy.Expr) -> bool:
    return any(map(_is_power, generators([expr])))


def _terms(expr: sympy.Expr) -> list[sympy.Expr]:
    """The terms, once the brackets around exponentials are multiplied out, if they are few."""
    if not (expr.is_Add or expr.is_Mul) or not _is_exponential(expr):
        return [expr]
    parts = [_terms(arg) for arg in expr.args]
    if expr.is_Add:
        return [term for part in parts for term in part]
    few = prod(map(len, parts)) <= _MAX_TERMS
    return [sympy.Mul(*factors) for factors in product(*parts)] if few else [expr]
