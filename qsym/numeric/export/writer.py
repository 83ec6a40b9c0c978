"""Write an expression as the statements of a function's body.

SymPy's code printers are not used because they write a single expression: they have no loops, and
they evaluate a shared subexpression once for each use.
"""

from __future__ import annotations

import keyword
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from itertools import count

import sympy

from qsym.algebra.expressions import outer_loop
from qsym.algebra.roots import Root, between
from qsym.algebra.special import Special
from qsym.algebra.text import text
from qsym.errors import NoClosedForm, TooLarge
from qsym.numeric.export.definitions import Iterated, Quotient, definition
from qsym.numeric.structure import parts, quotient

_SUM, _PRODUCT, _ATOM = range(3)
_LONGEST_LINE = 12
"""The largest number of terms or factors in one statement."""
_STRIDE, _STRIDES, _HALVINGS = 4, 250, 60
"""A root is sought as 2ᵘ. Fixed strides in u reach any double, and then the step is halved."""
_RESCALE_ABOVE, _NEGLIGIBLE, _ENDLESS = 1e100, 1e-300, sympy.Integer(10**15)
_CALLS = {"Abs": "fabs", "ceiling": "ceil", "loggamma": "lgamma", "Min": "min", "Max": "max"}
_SHARED = "exp expm1 log sqrt pow fabs erf erfc lgamma floor ceil sin cos tan asin acos atan"
_SHARED += " sinh cosh tanh asinh acosh atanh isfinite"
_C_WORDS = (
    "auto break case char const continue default do double else enum extern float for goto if "
    "inline int long register restrict return short signed sizeof static struct switch typedef "
    "union unsigned void volatile while bool true false asm typeof main linux unix NAN INFINITY "
    "HUGE_VAL M_PI M_E tgamma fmin fmax out"
)


@dataclass(frozen=True)
class Language:
    """How a language spells each statement, and the names that an argument must not have."""

    functions: dict[str, str]
    reserved: frozenset[str]
    comment: str
    declare: str
    assign: str
    branch: str
    otherwise: str
    loop: str
    stop: str
    end: str
    both: str
    either: str
    negation: str
    true: str
    infinity: str
    undefined: str


PYTHON = Language(
    functions={name: f"math.{name}" for name in [*_SHARED.split(), "gamma"]}
    | {"min": "min", "max": "max"},
    reserved=frozenset([*keyword.kwlist, "math", "min", "max", "map", "range", "int", "float"])
    | {"ValueError"},
    comment="# {}",
    declare="{} = {}",
    assign="{} = {}",
    branch="if {}:",
    otherwise="else:",
    loop="for {0} in map(float, range(int({1}), int({2}) + 1)):",
    stop="break",
    end="",
    both=" and ",
    either=" or ",
    negation="not ({})",
    true="True",
    infinity="math.inf",
    undefined="math.nan",
)

C = Language(
    functions={name: name for name in _SHARED.split()}
    | {"gamma": "tgamma", "min": "fmin", "max": "fmax"},
    reserved=frozenset([*_C_WORDS.split(), *_SHARED.split()]),
    comment="/* {} */",
    declare="double {} = {};",
    assign="{} = {};",
    branch="if ({}) {{",
    otherwise="} else {",
    loop="for (double {0} = {1}; {0} <= {2}; {0}++) {{",
    stop="break;",
    end="}",
    both=" && ",
    either=" || ",
    negation="!({})",
    true="1",
    infinity="INFINITY",
    undefined="NAN",
)


class Writer:
    """Writes statements for what needs them: shared parts, loops and case distinctions."""

    def __init__(
        self, language: Language, names: dict[sympy.Expr, str], exprs: Sequence[sympy.Expr]
    ) -> None:
        self.language, self.arguments, self.known = language, list(names.values()), dict(names)
        self.uses = Counter(arg for part in parts(exprs) for arg in part.args) + Counter(exprs)
        self.lines: list[str] = []
        self.depth = 1
        self.fresh = (f"t{i}" for i in count() if f"t{i}" not in self.arguments)

    def emit(self, line: str) -> None:
        self.lines += ["    " * self.depth + line] * bool(line)

    @contextmanager
    def block(self, head: str, closed: bool = True) -> Iterator[None]:
        self.emit(head)
        outside, self.known, self.depth = self.known, dict(self.known), self.depth + 1
        yield
        self.known, self.depth = outside, self.depth - 1
        self.emit(self.language.end * closed)

    def truth(self, condition: sympy.Basic) -> str:
        if condition.is_Relational:
            return f"{self.code(condition.lhs)} {condition.rel_op} {self.code(condition.rhs)}"
        if isinstance(condition, sympy.And | sympy.Or):
            joint = self.language.both if isinstance(condition, sympy.And) else self.language.either
            return "(" + joint.join(map(self.truth, condition.args)) + ")"
        if isinstance(condition, sympy.ITE):
            return self.truth(condition.to_nnf(simplify=False))
        if condition is sympy.true:
            return self.language.true
        return self.language.negation.format(self.truth(~condition))

    def when(self, test: str, closed: bool = True) -> AbstractContextManager[None]:
        return self.block(self.language.branch.format(test), closed)

    def variable(self, code: str) -> str:
        name = next(self.fresh)
        self.emit(self.language.declare.format(name, code))
        return name

    def named(self, code: str) -> str:
        return code if code.isidentifier() else self.variable(code)

    def assign(self, name: str, code: str) -> None:
        self.emit(self.language.assign.format(name, code))

    @contextmanager
    def counting(self, index: sympy.Symbol, low: sympy.Expr, high: sympy.Expr) -> Iterator[None]:
        k = next(self.fresh)
        with self.block(self.language.loop.format(k, self.code(low), self.code(high))):
            self.bind(index, k)
            yield

    def bind(self, x: sympy.Symbol, name: str) -> None:
        self.known = {e: code for e, code in self.known.items() if not e.has(x)} | {x: name}

    def held(self, expr: sympy.Expr) -> sympy.Expr:
        """A symbol for the expression, which is computed here, once."""
        if expr.is_Rational:
            return expr
        symbol = sympy.Dummy(real=True, positive=expr.is_positive or None)
        self.known[symbol] = self.named(self.code(expr))
        return symbol

    def call(self, function: str, *arguments: str) -> str:
        return f"{self.language.functions[function]}({', '.join(arguments)})"

    def code(self, expr: sympy.Expr, within: int = _SUM) -> str:
        if expr in self.known:
            return self.known[expr]
        code, level = self.written(expr)
        if self.uses[expr] > 1 and expr.args:
            self.known[expr] = self.named(code)
            return self.known[expr]
        return code if level >= within else f"({code})"

    def written(self, expr: sympy.Expr) -> tuple[str, int]:
        if expr.is_Atom and expr.is_extended_real and not expr.is_Symbol:
            return self.number(expr), _SUM if expr < 0 else _ATOM
        if expr.is_Add:
            terms = sorted(expr.args, key=lambda term: term.could_extract_minus_sign())
            signed = [
                (" - ", self.code(-t, _PRODUCT))
                if t.could_extract_minus_sign()
                else (" + ", self.code(t))
                for t in terms[1:]
            ]
            return self.chained(self.code(terms[0]), signed), _SUM
        if expr.is_Mul or expr.is_Pow and quotient(expr)[1]:
            return self.fraction(expr)
        if expr.is_Pow:
            root = expr.exp == sympy.S.Half
            arguments = map(self.code, expr.args[: 1 if root else 2])
            return self.call("sqrt" if root else "pow", *arguments), _ATOM
        return self.statements(expr), _ATOM

    def statements(self, expr: sympy.Expr) -> str:
        """Write anything but arithmetic, and return the name of its result or a call."""
        if isinstance(expr, sympy.Piecewise):
            name = self.variable(self.language.undefined)
            self.cases(name, expr.args)
            return name
        if isinstance(expr, sympy.Sum | sympy.Product) and not expr.limits[-1][2].is_infinite:
            return self.loop(expr)
        if isinstance(expr, Iterated):
            return self.iteration(*expr.args)
        if isinstance(expr, Root):
            return self.root(expr)
        if isinstance(expr, Quotient):
            return self.two_sums(expr)
        defined = definition(expr, self.held)
        return self.function(expr) if defined is None else self.code(defined, _ATOM)

    def number(self, number: sympy.Expr) -> str:
        if number.is_infinite:
            return "-" * bool(number < 0) + self.language.infinity
        if not 1e-307 < abs(value := float(number)) < math.inf and number != 0:
            raise TooLarge("The closed form holds a number that does not fit a double.")
        return repr(value)

    def chained(self, first: str, rest: Sequence[tuple[str, str]]) -> str:
        for start in range(0, len(rest), _LONGEST_LINE):
            first = self.variable(first) if start else first
            first += "".join(sign + code for sign, code in rest[start : start + _LONGEST_LINE])
        return first

    def fraction(self, expr: sympy.Expr) -> tuple[str, int]:
        weight, rest = expr.as_coeff_Mul(rational=True)
        above, below = map(list, quotient(rest))
        if max(abs(weight.p), weight.q) > 2**53:
            above.insert(0, abs(weight))
        else:
            above[:0] = [sympy.Integer(abs(weight.p))] * (abs(weight.p) != 1 or not above)
            below[:0] = [sympy.Integer(weight.q)] * (weight.q != 1)
        steps = [(" * ", self.code(f, _ATOM)) for f in above[1:]]
        steps += [(" / ", self.code(f, _ATOM)) for f in below]
        code = self.chained(self.code(above[0], _ATOM), steps)
        return ("-" + code, _SUM) if weight < 0 else (code, _PRODUCT)

    def function(self, expr: sympy.Expr) -> str:
        name = _CALLS.get(type(expr).__name__, type(expr).__name__)
        if name not in self.language.functions or isinstance(expr, Special):
            raise NoClosedForm(
                f"{text(expr)[:80]} has no closed form in the standard math library, so the "
                "formula cannot be exported. The compiled function itself can be pickled."
            )
        code, *others = map(self.code, expr.args)
        for other in others:
            code = self.call(name, code, other)
        return code if others else self.call(name, code)

    def cases(self, name: str, cases: Sequence[sympy.Tuple]) -> None:
        (body, condition), rest = cases[0].args, cases[1:]
        if condition is sympy.true:
            self.assign(name, self.code(body))
            return
        with self.when(self.truth(condition), closed=not rest):
            self.assign(name, self.code(body))
        if rest:
            with self.block(self.language.otherwise):
                self.cases(name, rest)

    def loop(self, expr: sympy.Sum | sympy.Product) -> str:
        adding = isinstance(expr, sympy.Sum)
        total = self.variable("0.0" if adding else "1.0")
        with self.counting(*expr.limits[-1]):
            term = self.code(outer_loop(expr)[0], _PRODUCT)
            self.assign(total, f"{total} + {term}" if adding else f"{total} * ({term})")
        return total

    def iteration(self, start: sympy.Expr, update: sympy.Lambda, steps: sympy.Expr) -> str:
        (last, k), value, done = update.variables, self.variable(self.code(start)), sympy.Dummy()
        with self.counting(done, sympy.S.Zero, steps - 1):
            self.known |= {last: value, k: self.code(steps - done, _ATOM)}
            self.assign(value, self.code(update.expr))
        return value

    def root(self, root: Root) -> str:
        """Bisect on a logarithmic scale, which needs no bracket and never touches an end."""
        u, k, (x,) = sympy.Dummy(real=True), sympy.Dummy(real=True), root.equation.variables
        low, high = (None if end.is_infinite else self.held(end) for end in (root.low, root.high))
        self.known[u], found = self.variable("0.0"), self.variable("0.0")
        with self.counting(k, sympy.S(-_STRIDES), sympy.S(_HALVINGS)):
            self.assign(found, self.code(between(low, high, self.held(2**u))))
            self.bind(x, found)
            below = sympy.Lt(root.equation.expr, 0, evaluate=False)
            step = sympy.Piecewise((_STRIDE, below), (-_STRIDE, True), evaluate=False)
            self.assign(self.known[u], self.code(u + step * sympy.Min(1, 2**-k)))
        return found

    def two_sums(self, sums: Quotient) -> str:
        """Accumulate both sums from one running term, and rescale all three before overflow."""
        top, bottom, term = (self.variable(start) for start in ("0.0", "0.0", "1.0"))
        for low, high, body in sums.args:
            with self.counting(body.variables[0], low, _ENDLESS if high.is_infinite else high):
                f, g, ratio = body.expr
                for total, weight in ((top, f), (bottom, g)):
                    if weight != 0:
                        times = "" if weight == 1 else f" * {self.code(weight, _ATOM)}"
                        self.assign(total, f"{total} + {term}{times}")
                if ratio != 1:
                    self.assign(term, f"{term} * {self.code(ratio, _ATOM)}")
                    with self.when(f"{term} > {_RESCALE_ABOVE}"):
                        for name in (top, bottom):
                            self.assign(name, f"{name} / {term}")
                        self.assign(term, "1.0")
                if high.is_infinite:
                    matters = f"{term} > {_NEGLIGIBLE} * {bottom}"
                    with self.when(self.language.negation.format(matters)):
                        self.emit(self.language.stop)
        return self.variable(f"{top} / {bottom}")
