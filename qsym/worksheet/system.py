"""All that a user's equations determine.

Whatever is unknown, be it E[W], p(1), P(z) or P′(z), is one variable of a Gauss–Jordan
elimination. That may leave a function in closed form, or a first-order differential equation for
it, or a polynomial in one unknown with one admissible root. Each of these gives new equations,
and the elimination starts again.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any, NamedTuple

import sympy

from qsym.algebra.conditions import Condition, Conditions, merge, relations, require
from qsym.algebra.expressions import size
from qsym.algebra.identity import compare
from qsym.algebra.integrals import integrate
from qsym.algebra.rational import cancel, factors, fraction, generators, is_rational_in
from qsym.algebra.region import Region, decide, sign
from qsym.algebra.roots import explicit_roots
from qsym.algebra.roots.polynomials import coefficients
from qsym.algebra.series import NotAnalytic, limit, series
from qsym.algebra.sums import add_up, convergence, ratio_of
from qsym.algebra.text import text
from qsym.algebra.tidy import tidy
from qsym.algebra.unknowns import carry_out
from qsym.errors import ModelError, NoClosedForm, TooLarge, UnstableError
from qsym.formula import Scope, Step
from qsym.formula.obligations import judge
from qsym.worksheet.forms import shortest
from qsym.worksheet.transforms import along_characteristics, first_order_solution, generating_sum
from qsym.worksheet.unknowns import Unknowns, index_range, listed, with_argument

MAX_UNKNOWNS = 120
_OPPOSITE = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "!=": "="}

Equation = tuple[sympy.Expr, frozenset[int]]
"""An expression that is 0, and the numbers of the steps that say so."""


class ValueAt(NamedTuple):
    """The derivative of this order of `body` with respect to x, where x is `at`."""

    body: sympy.Expr
    x: sympy.Symbol
    at: sympy.Expr
    order: int


class Contradiction(ModelError):
    """The equations have no solution."""


@dataclass
class Solution:
    """Closed forms for some unknowns, which may hold others that are still free."""

    unknowns: Unknowns
    abbreviations: dict[sympy.Expr, sympy.Expr]
    region: tuple[sympy.Basic, ...]
    functions: dict[sympy.Expr, sympy.Expr] = field(default_factory=dict)
    values: dict[sympy.Expr, sympy.Expr] = field(default_factory=dict)
    unsolved: tuple[sympy.Expr, ...] = ()
    conditions: Conditions = ()
    """Those under which its series converge, and its roots are not negative."""
    by_sign: bool = False
    """Whether a root was preferred only because the other is negative."""

    def __call__(self, expr: sympy.Expr) -> sympy.Expr:
        return self.with_functions(self.prepared(expr)).xreplace(self.values)

    def shortest(self, expr: sympy.Expr) -> sympy.Expr:
        return shortest(expr, self.abbreviations, self.unknowns, self.region)

    @property
    def known(self) -> dict[Any, sympy.Lambda]:
        return {x.func: sympy.Lambda(x.args, body) for x, body in self.functions.items()}

    def prepared(self, expr: sympy.Expr) -> sympy.Expr:
        """In the parameters, and with a sum such as Σ n·p(n) as P′(1)."""
        expr = carry_out(self.unknowns.at_index(expr.xreplace(self.abbreviations)))
        for total in self.unknowns.within(expr):
            if isinstance(total, sympy.Sum) and total.limits[0][2] is sympy.oo:
                (n, low, _), z = total.limits[0], sympy.Dummy("z")
                with suppress(NoClosedForm):
                    whole = generating_sum(total.function, n, low, z, self.unknowns)
                    expr = expr.xreplace({total: whole.subs(z, 1)})
        return expr

    def with_functions(self, expr: sympy.Expr) -> sympy.Expr:
        """With the closed forms of functions. A value at a point, such as P(1), stays unknown."""
        known = self.known

        def opened(part: sympy.Expr) -> sympy.Expr:
            new = part.replace(lambda x: x.func in known, lambda x: known[x.func](*x.args))
            if isinstance(part, sympy.Sum | sympy.Integral) and new != part:
                return self._carried_out(new)
            return carry_out(new)

        parts = (x for x in self.unknowns.within(expr) if self.point_of(x) is None)
        return expr.xreplace({x: opened(x) for x in parts})

    def _carried_out(self, loop: sympy.Expr) -> sympy.Expr:
        if len(getattr(loop, "limits", ())) != 1:
            return loop
        ((x, low, high),) = loop.limits
        if any(part.has(x) for part in self.unknowns.within(loop.function)):
            return loop
        if isinstance(loop, sympy.Integral):
            return integrate(loop.function, x, low, high, self.region)
        terms = sympy.Add.make_args(loop.function)
        for term in terms if high is sympy.oo else ():
            needed = convergence(ratio_of(term, x), x, self.region)
            self.conditions = merge(self.conditions, needed)
        return sympy.Add(*(add_up(term, x, low, high).value for term in terms))

    def point_of(self, part: sympy.Expr) -> ValueAt | None:
        """P″(1) as the second derivative of P(x) at 1, and so on."""
        if isinstance(part, sympy.Subs) and isinstance(part.expr, sympy.Derivative):
            slope = part.expr
            found = ValueAt(slope.expr, part.variables[0], part.point[0], slope.derivative_count)
            return None if self.unknowns.varying(found.at) else found
        for place, at in enumerate(part.args if part.func in self.unknowns.functions else ()):
            if not self.unknowns.varying(at):
                return ValueAt(with_argument(part, place, x := sympy.Dummy()), x, at, 0)
        return None

    def in_closed_form(self, part: sympy.Expr) -> ValueAt | None:
        """P(1) or p(2) as a value or a derivative of a closed form, if there is one for it."""
        known, found = self.known, self.point_of(part)
        if found and found.body.func in known:
            body = known[found.body.func](*found.body.args)
            if self.unknowns.subscripts(part):  # A term of a sequence needs no limit.
                return found._replace(
                    body=body.diff(found.x, found.order).subs(found.x, found.at), order=0
                )
            return found._replace(body=body)
        for t in self.unknowns.transforms:
            if part.func == t.original.func and t.is_discrete and t.image.func in known:
                x, k = sympy.Dummy(), part.args[t.place]
                if k.is_Integer:
                    body = known[t.image.func](*t.of(part, x).args) / sympy.factorial(k)
                    return ValueAt(body, x, sympy.S.Zero, int(k))
        return None


def abbreviations_in(steps: Iterable[Step]) -> dict[sympy.Expr, sympy.Expr]:
    defining = [step for step in steps if step.abbreviation]
    return {step.lhs: Scope((), defining).resolve(step.lhs) for step in defining}


def equations_of(
    steps: Sequence[tuple[int, Step]], solution: Solution, asked: Sequence[sympy.Expr] = ()
) -> list[Equation]:
    """The equations of numbered steps. One that runs over an index is written out as far as the
    highest index that the others, or the `asked` expressions, mention.
    """
    unknowns, found, running = solution.unknowns, [], []
    for number, step in steps:
        if step.relation != "=" or step.abbreviation or unknowns.defines_transform(step):
            continue
        expr, source = step.lhs - step.rhs, frozenset({number})
        if (n := unknowns.index(expr)) is None:
            found.append((solution.prepared(expr), source))
            continue
        low, high = index_range(step.when, n)
        unshifted = all(i == n or i.is_number for i in unknowns.subscripts(expr))
        if unshifted and step.when is sympy.true:
            found.append((solution.prepared(expr), source))
        if (high - low).is_Integer and high - low < MAX_UNKNOWNS:
            instances = (unknowns.at_index(expr, n, low + k) for k in range(high - low + 1))
            found += [(solution.prepared(one), source) for one in instances]
        else:
            running.append((expr, n, step.when, source))
    mentioned = sympy.Tuple(*(expr for expr, _ in found), *map(solution.prepared, asked))
    top = max((i for i in unknowns.subscripts(mentioned) if i.is_Integer), default=-1)
    if top > MAX_UNKNOWNS:
        raise TooLarge(f"An index of {top} is past the limit of {MAX_UNKNOWNS}. Use invert.")
    for expr, n, when, source in running:
        for k in (k for k in range(top + 2) if decide(when.subs(n, k), solution.region)):
            one = solution.prepared(unknowns.at_index(expr, n, k))
            if all(i.is_Integer and i <= top for i in unknowns.subscripts(one)):
                found.append((one, source))
    return found


class System:
    """Solves the equations of some steps. The `asked` expressions are found in terms of as
    few unknowns as can be, and the unknowns to `keep` count as parameters.
    """

    def __init__(
        self,
        steps: Sequence[tuple[int, Step]],
        unknowns: Unknowns,
        region: Region,
        asked: Sequence[sympy.Expr] = (),
        keep: Sequence[sympy.Expr] = (),
    ) -> None:
        abbreviations = abbreviations_in(step for _, step in steps)
        self.solution = found = Solution(unknowns, abbreviations, (*region, *unknowns.region))
        self.unknowns, self.region, self.keep = unknowns, found.region, set(keep)
        self.asked = unknowns.within(sympy.Tuple(*map(found.prepared, asked)))
        self.inequalities = [
            step for _, step in steps if step.relation in _OPPOSITE and step.role == "premise"
        ]
        self.differential: dict[sympy.Expr, tuple[sympy.Expr, sympy.Expr]] = {}
        """For each function that was found by integration, its differential equation."""
        self.roots: list[tuple[sympy.Expr, list[sympy.Expr], str]] = []
        """For each unknown with several roots: those that are admissible, and why."""
        self._steps, self._divisors = steps, set[sympy.Expr]()
        self.equations = equations_of(steps, found, asked)
        self._eliminate()
        while self._find_function() or self._choose_root():
            self._eliminate()
        for expr, source in self.equations:
            if expr.xreplace(found.values).has(sympy.nan, sympy.zoo):  # A denominator vanishes.
                raise _contradiction(sympy.S.One, source)

    def provisos(self, x: sympy.Expr) -> Conditions:
        """The conditions without which the solution for x does not follow from the equations."""
        value = self.solution(x)
        divisors = {f for divisor in self._divisors for f in self._open_factors(divisor)}
        divisors -= set(self._open_factors(fraction(value)[1])) if divisors else set()
        lost = (f for f in sympy.ordered(divisors) if self._is_lost(x, f))
        unequal = (require(*_sides(f, "!="), "for the solution to be unique") for f in lost)
        return merge(self.solution.conditions, *unequal)

    def _open_factors(self, expr: sympy.Expr) -> list[sympy.Expr]:
        """The factors in the parameters alone whose sign the conditions leave open."""
        found = (f for f, _ in factors(expr)[1]) if _is_rational(expr) else ()
        fixed = (f for f in found if not self.unknowns.varying(f) and not self.unknowns.within(f))
        return [f for f in fixed if not decide(sympy.Ne(f, 0), self.region)]

    def _is_lost(self, x: sympy.Expr, factor: sympy.Expr) -> bool:
        """Whether the equations leave more of x free where a divisor's factor is 0."""
        for p in sympy.ordered(factor.free_symbols):
            if factor.is_polynomial(p) and len(terms := coefficients(factor, p)) == 2:
                there, steps = {p: -terms[0] / terms[1]}, []
                for i, s in self._steps:
                    steps.append(
                        (i, replace(s, lhs=s.lhs.xreplace(there), rhs=s.rhs.xreplace(there)))
                    )
                region = [c for c in self.region if not c.has(p)]
                try:
                    special = System(steps, self.unknowns, region, [x], [*self.keep]).solution
                except Contradiction:
                    return False
                free = self.unknowns.within(special(x).xreplace(there))
                return bool(free - self.unknowns.within(self.solution(x)))
        return True

    def demands(self, x: sympy.Expr) -> Conditions:
        """What the model demands of the parameters: its inequalities, and a steady state."""
        found, unknowns = self.solution, self.unknowns
        needs = merge(*(stability(radius, self.region) for radius in self._radii()))
        for step in self.inequalities:
            left, right = both = sympy.Tuple(found(step.lhs), found(step.rhs))
            is_fixed = not unknowns.within(both) and not unknowns.varying(both)
            if is_fixed and not judge(left, right, self.region, step.relation):
                purpose = f"for {text(step.lhs)} {step.relation} {text(step.rhs)}"
                needs = merge(needs, require(left, step.relation, right, purpose))
        if unknowns.varying(x) or not self._open_factors(fraction(found(x))[1]):
            return needs
        # A mean that changes its sign by passing through infinity does so where stability ends.
        for value in sorted(found.values.values(), key=size):
            region = (*self.region, *relations(needs))
            poles = [f for f in self._open_factors(fraction(value)[1]) if not sign(f, region)]
            if len(poles) == 1 and not unknowns.within(value) and not unknowns.varying(value):
                side = sign(cancel(value * poles[0]), region)
                needs = merge(needs, stability(side * poles[0], region) if side else ())
        return needs

    def _radii(self) -> Iterator[sympy.Expr]:
        """What must be positive for each P(1) in the equations to be a convergent series: a linear
        factor at which P(z) is singular keeps its sign from z = 0 to z = 1.
        """
        found = self.solution
        for t in self.unknowns.transforms:
            z = t.new
            if t.is_discrete and t.image in found.functions and t.image.subs(z, 1) in found.values:
                for factor in sympy.Mul.make_args(value := found.shortest(found(t.image))):
                    base, power = (x.xreplace(found.abbreviations) for x in factor.as_base_exp())
                    is_linear = base.has(z) and not base.diff(z).has(z) and base.subs(z, 0) != 0
                    is_singular = not (power.is_integer and power.is_positive)
                    if is_linear and is_singular and not self.unknowns.within(value):
                        yield tidy(base.subs(z, 1) / base.subs(z, 0), self.region)

    @property
    def is_complete(self) -> bool:
        """Whether the unknowns that are still free can take any values."""
        solution, everything = self.solution, self._parts(self.equations) | self.asked
        solved = {x.func for x in solution.functions}
        plain = (
            x.is_Symbol
            or x in self.unknowns.names
            or self.unknowns.subscripts(x) == [*x.args]
            or all(call.func in solved for call in self.unknowns.calls(x))
            for x in everything
        )
        return not solution.unsolved and all(plain)

    def _parts(self, equations: Iterable[Equation]) -> set[sympy.Expr]:
        return self.unknowns.within(sympy.Tuple(*(expr for expr, _ in equations)))

    def _links(self, parts: set[sympy.Expr]) -> Iterator[Equation]:
        """P(1), P′(1) and p(2) are Taylor coefficients of P(z), which has no pole there."""
        for part in sympy.ordered(parts):
            if point := self.solution.in_closed_form(part):
                body, x, at, order = point
                try:
                    terms = series(body, x, at, order, self.region)
                except NotAnalytic:
                    if not self.unknowns.subscripts(part):
                        yield part - limit(body.diff(x, order), x, at, self.region), frozenset()
                    continue
                yield from ((terms[k], frozenset()) for k in range(terms.start, 0))
                yield part - sympy.factorial(order) * terms[order], frozenset()

    def _pending(self) -> list[Equation]:
        """The equations with the closed forms substituted, and those that the forms give."""
        solution = self.solution
        pending = [(solution.with_functions(expr), source) for expr, source in self.equations]
        bodies = sympy.Tuple(
            *solution.functions.values(), *map(solution.with_functions, self.asked)
        )
        return [*pending, *self._links(self._parts(pending) | self.unknowns.within(bodies))]

    def _ordered(self, parts: set[sympy.Expr]) -> list[sympy.Expr]:
        """In the order of elimination. What comes last stays free, if anything does: a function
        that has a differential equation, the boundary probability p(0), or what is asked for.
        """
        unknowns = self.unknowns
        derivatives = {x for x in parts if isinstance(x, sympy.Derivative)}
        differentiated, declared = {x.expr for x in derivatives}, list(unknowns.functions)

        def rank(x: sympy.Expr) -> tuple[Any, ...]:
            kind = -1 - bool(x.variables[0].is_real) if x in derivatives else x in differentiated
            indices = [-i for i in unknowns.subscripts(x) if i.is_Integer]
            late = -declared.index(x.func) if indices and x.func in declared else 0
            return -len(unknowns.varying(x)), int(kind), indices, late, x in self.asked

        return sorted(sympy.ordered(parts), key=rank)

    def _eliminate(self) -> None:
        pending = self._pending()
        parts = self._ordered(self._parts(pending))
        if len(parts) > MAX_UNKNOWNS:
            raise TooLarge(f"{len(parts)} unknowns are past the limit of {MAX_UNKNOWNS}.")
        marks = {x: sympy.Dummy(real=True) for x in parts}
        self._meanings = meanings = {mark: x for x, mark in marks.items()}
        self._marks = [mark for x, mark in marks.items() if x not in self.keep]
        rows = [row for expr, source in pending for row in self._rows(expr.xreplace(marks), source)]
        values: dict[sympy.Expr, sympy.Expr] = {}
        while pivot := self._pivot(rows):
            x, value, used = pivot
            values = {
                y: cancel(v.xreplace({x: value})) if v.has(x) else v for y, v in values.items()
            }
            values[x] = value
            changed = [row for row in rows if row[0].has(x) and row is not used]
            rows = [row for row in rows if not row[0].has(x)]
            for expr, source in changed:
                rows += self._rows(expr.xreplace({x: value}), source | used[1])
        self.solution.values = {meanings[x]: v.xreplace(meanings) for x, v in values.items()}
        self.solution.unsolved = tuple(expr.xreplace(meanings) for expr, _ in rows)

    def _rows(self, expr: sympy.Expr, source: frozenset[int]) -> list[Equation]:
        """The equation without denominators. An identity in z is one equation for each power."""
        top = sympy.S.One
        with suppress(ZeroDivisionError):
            top = top if expr.has(sympy.zoo, sympy.nan, sympy.oo, -sympy.oo) else fraction(expr)[0]
        marks = list(top.free_symbols & self._meanings.keys())
        if marks and not self._is_plain(top) and top.is_polynomial(*marks):
            terms = sympy.collect(top, marks, evaluate=False).items()
            top = sympy.Add(*(power * c for power, c in terms if not self._holds(c, "=")))
        inside = sympy.Tuple(*(self._meanings[x] for x in top.free_symbols & self._meanings.keys()))
        if not inside:
            if self._is_nonzero(top):
                raise _contradiction(top, source)
            return []
        for x in sympy.ordered(self.unknowns.varying(top) - self.unknowns.varying(inside)):
            if is_rational_in(top, x):
                return [row for c in coefficients(top, x) for row in self._rows(c, source)]
        return [(top, source)]

    def _pivot(self, rows: list[Equation]) -> Any:
        """An unknown, its value, and an equation that is linear in it. No solution may be lost,
        so the coefficient, or else the rest of the equation, must be known and not 0.
        """
        varying = self.unknowns.varying
        for x, row in product(self._marks, rows):
            if not row[0].has(x) or not is_rational_in(row[0], x):
                continue
            rest, weight, *higher = (*coefficients(row[0], x), sympy.S.Zero)
            if any(higher) or varying(row[0].xreplace(self._meanings)) - varying(self._meanings[x]):
                continue
            safe = rest if weight.has(*self._marks) else weight
            if weight != 0 and not safe.has(*self._marks) and self._is_nonzero(safe):
                self._divisors.add(safe.xreplace(self._meanings))
                return x, cancel(-rest / weight), row
        return None

    def _is_plain(self, expr: sympy.Expr) -> bool:
        """A square root, an exponential or an equation among the conditions may disguise a 0."""
        return _is_rational(expr) and not any(isinstance(c, sympy.Eq) for c in self.region)

    def _is_nonzero(self, expr: sympy.Expr) -> bool:
        """Whether it is other than 0 for general values of the parameters."""
        if self._is_plain(expr):
            return bool(cancel(expr) != 0)
        return compare(expr, sympy.S.Zero, self.region).status == "refuted"

    def _find_function(self) -> bool:
        """Find the closed form of one more function."""
        solution = self.solution
        for y in (y for y in self.unknowns.functions.values() if y not in solution.functions):
            body = solution.values.get(y)
            if body is None or not self._is_closed(body, y):
                body = self._integrated(y)
            if body is not None:
                solution.functions[y] = body
                solution.functions = {
                    x: solution.with_functions(v) for x, v in solution.functions.items()
                }
                return True
        return False

    def _is_closed(self, body: sympy.Expr, y: sympy.Expr) -> bool:
        return not any(x.free_symbols >= set(y.args) for x in self.unknowns.within(body))

    def _integrated(self, y: sympy.Expr) -> sympy.Expr | None:
        """The solution of a linear differential equation of first order in y."""
        values, u, v = self.solution.values, sympy.Dummy(), sympy.Dummy()
        for x in (x for x in y.args if y.diff(x) in values):
            z = next((z for z in y.args if z != x and not z.is_integer), x)
            right = values[y.diff(x)].xreplace({y.diff(z): v, y: u})
            slope, drift, source = (
                cancel(c) for c in (right.diff(u), right.diff(v), right.xreplace({u: 0, v: 0}))
            )
            parts = sympy.Tuple(slope, drift, source)
            if parts.has(u, v, sympy.zoo, sympy.nan) or any(
                x in p.free_symbols for p in self.unknowns.within(parts)
            ):
                continue
            if drift == 0:
                body = first_order_solution(self._start(y, x), x, slope, source, self.region)
            elif source == 0 and (start := values.get(y.subs(x, 0))) is not None:
                body = along_characteristics(start, z, x, drift, slope, self.region)
            else:
                continue
            if body is not None:
                self.differential[y] = y.diff(x), values[y.diff(x)]
                return body
        return None

    def _start(self, y: sympy.Expr, x: sympy.Symbol) -> sympy.Expr:
        """The value of y at x = 0. That of a generating function is the first term."""
        for t in self.unknowns.transforms:
            if t.image == y and t.new == x and t.is_discrete:
                return with_argument(t.original, t.place, 0).xreplace(self.solution.values)
        return y.subs(x, 0).xreplace(self.solution.values)

    def _choose_root(self) -> bool:
        """Settle one unknown by a polynomial equation of which only one root is admissible."""
        self.roots = [entry for entry in self.roots if len(entry[1]) == 1]
        solution = self.solution
        for expr in solution.unsolved:
            (part, *others), x = self.unknowns.within(expr) - self.keep or {None}, sympy.Dummy()
            if part is None or others or self.unknowns.varying(expr) - part.free_symbols:
                continue
            if (found := explicit_roots(expr.xreplace({part: x}), x, given=self.region)) is None:
                continue
            roots, why = [r for r in dict.fromkeys(found) if self._admits(part, r)], "admissible"
            if len(roots) > 1 and len(rest := [r for r in roots if not self._holds(r, "<")]) == 1:
                roots, why, solution.by_sign = rest, "not negative", True
                if not self.unknowns.varying(rest[0]) and not self._holds(rest[0], ">="):
                    solution.conditions += require(rest[0], ">=", 0, f"for {text(part)} ≥ 0")
            if not roots:
                raise Contradiction(
                    f"The equations contradict the conditions: no root for {text(part)} is real "
                    "and admissible."
                )
            if (part, roots, why) in self.roots:
                continue  # The root did not settle it, and would not do so a second time.
            self.roots.append((part, roots, why))
            if len(roots) == 1:
                self.equations.insert(0, (part - roots[0], frozenset()))
                return True
        return False

    def _admits(self, part: sympy.Expr, root: sympy.Expr) -> bool:
        """Whether it is real, and no stated inequality fails for it everywhere."""
        for step in self.inequalities:
            margin = self.solution(step.lhs - step.rhs).xreplace({part: root})
            if not self.unknowns.within(margin) and self._holds(margin, _OPPOSITE[step.relation]):
                return False
        radicands = (x.base for x in root.atoms(sympy.Pow) if not x.exp.is_integer)
        return not root.has(sympy.I) and all(sign(x, self.region) != -1 for x in radicands)

    def _holds(self, expr: sympy.Expr, relation: str) -> bool:
        return compare(expr, sympy.S.Zero, self.region, relation).status in ("proved", "agrees")


def _is_rational(expr: sympy.Expr) -> bool:
    return all(part.is_Symbol for part in generators([expr]))


def _contradiction(expr: sympy.Expr, source: frozenset[int]) -> Contradiction:
    steps = f" of step{'s' * (len(source) > 1)} {listed(source)}" if source else ""
    message = f"The equations{steps} are contradictory: they have no solution."
    if not expr.is_number:
        message += f" They need {text(tidy(expr))} = 0. If a name in that is unknown, declare it."
    advice = "To change a premise, state it again with the same reason, or start a new Derivation."
    return Contradiction(f"{message} {advice}")


def stability(value: sympy.Expr, region: Region) -> Conditions:
    """The condition for something to be positive, as a steady state needs it to be."""
    doubtful = list({base for base in _bases(value) if sign(base, region) != 1})
    if sign(value, region) == 1 or not doubtful:
        return ()
    if sign(value, region) == -1 or value.is_number and not value.is_positive:
        raise UnstableError("There is no steady state: the probabilities cannot sum to 1.")
    has_root = any(x.exp == sympy.S.Half for x in value.atoms(sympy.Pow))
    if has_root and region and compare(value, sympy.S.Zero, region, ">").status == "agrees":
        return ()  # The stated conditions imply it, though the square root hides the proof.
    losses, _, gains = _sides(doubtful[0] if len(doubtful) == 1 else value, "<")
    return (Condition(sympy.Lt(losses, gains, evaluate=False), stability=True),)


def _sides(expr: sympy.Expr, relation: str) -> tuple[sympy.Expr, str, sympy.Expr]:
    """0 < μ − λ as λ < μ."""
    terms = sympy.Add.make_args(expr)
    losses, gains = sympy.sift(terms, lambda x: x.could_extract_minus_sign(), binary=True)
    return -sympy.Add(*losses), relation, sympy.Add(*gains)


def _bases(expr: sympy.Expr) -> Iterator[sympy.Expr]:
    """The factors that bear on the sign of a product of powers."""
    for base, exponent in (factor.as_base_exp() for factor in sympy.Mul.make_args(expr)):
        if isinstance(base, sympy.hyper) and len(base.ap) == 1:
            continue  # ₁F₁(1; b; x) is positive for b > 0 and x ≥ 0.
        if not exponent.is_even:
            yield from _bases(base) if base.is_Mul else [base]
