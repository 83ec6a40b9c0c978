"""Evaluate a compiled function at a single point, without the overhead of arrays.

Most formulas become straight-line Python code that computes each value and its error bound. The
code is built from the structure of the expression alone, so no name or text of the user's enters
it. A formula with many arguments that only pass through to a special object, such as the demands of
a large network, is about twice as fast with all its arguments in one array.
"""

import math
from collections.abc import Callable, Sequence
from functools import partialmethod
from typing import Any

import numpy as np
import sympy

from qsym.algebra.memo import cached_property
from qsym.algebra.special import Special
from qsym.numeric import bounded as b
from qsym.numeric.arrays import Arrays
from qsym.numeric.bounded import UNIT, WHOLE, Array, Bounded
from qsym.numeric.guard import NEGLIGIBLE, TOLERANCE, Task, trusted
from qsym.numeric.structure import free, is_decimal, is_whole, quotient, wholeness_of

Pair = tuple[str, str]
"""Code for a value and for its absolute error, each a name or a literal."""


class _Code(str):
    """Python source on which arithmetic gives more source. It turns a formula into a template."""

    def _join(self, sign: str, other: Any) -> "_Code":
        return _Code(f"({self} {sign} {other})")

    __add__: Any = partialmethod(_join, "+")
    __mul__: Any = partialmethod(_join, "*")
    __truediv__ = partialmethod(_join, "/")


_MAX_LINES = 20_000
_MANY = 16
_PLAIN_TYPES = frozenset({float, int, np.float64, np.int64, np.int32})
_V, _A, _DA, _B, _DB = map(_Code, ("abs({v})", "abs({a})", "{da}", "abs({b})", "{db}"))
_ADD = "{a} + {b}", b.sum_error(_V, _DA, _DB)
_MULTIPLY = "{a} * {b}", b.product_error(_V, _A, _DA, _B, _DB) + 1e-322
_DIVIDE = "{a} / {b}", b.quotient_error(_V, _DA, _DB, "least") + 1e-322
_POWER = (
    "pow({a}, {b})",
    "(abs({v}) + 1e-322) * (expm1(-abs({b}) * log1p(-{da} / abs({a}))"
    " + {db} * (abs(log(abs({a}))) + 1)) + 5e-16) + 1e-322",
)
_FUNCTIONS = {
    sympy.exp: ("exp({a})", "({v} + 1e-322) * (expm1({da}) + 5e-16) + 1e-322"),
    sympy.log: ("log({a})", "5e-16 * abs({v}) - log1p(-{da} / {a})"),
}


def scalar_function(task: Task) -> Callable[..., Any]:
    """A function of numbers that returns a tuple of floats, or None if they may be inaccurate."""
    if _has_many_arguments(task):
        return _PackedFunction(task)
    writer = _ScalarWriter(task)
    try:
        source = writer.source()
    except OverflowError:
        return lambda *_: None
    exec(compile(source, "<qsym>", "exec"), writer.names)
    return writer.names["function"]


def _double(x: Any) -> float:
    return float(x) if type(x) in _PLAIN_TYPES and abs(x) <= WHOLE else math.nan


class _ScalarWriter:
    def __init__(self, task: Task) -> None:
        self.task = task
        self.lines: list[str] = []
        self.indent = "  "
        self.known: dict[sympy.Basic, Pair] = {}
        self.names: dict[str, Any] = {
            **{name: getattr(math, name) for name in ("exp", "expm1", "log", "log1p", "pow")},
            **{"inf": math.inf, "nan": math.nan, "double": _double, "f8": np.float64},
            **{"Arrays": Arrays, "errstate": np.errstate},
            **{"constant": task.constant, "decimals": frozenset(task.symbols)},
        }

    def source(self) -> str:
        arguments = [f"x{i}" for i in range(len(self.task.symbols))]
        for symbol, x in zip(self.task.symbols, arguments, strict=True):
            self.emit(f"if type({x}) is not float: {x} = double({x})")
            self.require(f"1e-290 < abs({x}) < inf or {x} == 0")
            whole = f"{x}.is_integer() and abs({x}) <= {WHOLE}"
            self.emit(f"d{x} = 0.0 if {whole} else {UNIT!r} * abs({x})")
            self.known[symbol] = x, f"d{x}"
        self.emit("at = None")
        for condition in self.task.conditions:
            self.require(self.truth(condition.relation))
        results = [self.pair(expr) for expr in self.task.exprs]
        for value, error in results:
            self.require(f"{error} < {TOLERANCE} * abs({value}) + {NEGLIGIBLE}")
        self.emit(f"return {', '.join(value for value, _ in results)},")
        head = f"def function({', '.join(arguments)}):\n try:\n"
        return head + "\n".join(self.lines) + "\n except (ArithmeticError, ValueError): return None"

    def emit(self, line: str) -> None:
        self.lines.append(self.indent + line)
        if len(self.lines) > _MAX_LINES or len(self.indent) > 80:
            raise OverflowError

    def require(self, test: str) -> None:
        self.emit(f"if not ({test}): return None")

    def named(self, thing: Any) -> str:
        name = f"k{len(self.names)}"
        self.names[name] = thing
        return name

    def apply(self, rule: Pair, x: Pair, y: Pair, whole: bool = False) -> Pair:
        v = f"v{len(self.lines)}"
        if rule is _DIVIDE:
            self.require(f"(least := abs({y[0]}) - {y[1]}) > 0")
        value, error = (code.format(a=x[0], da=x[1], b=y[0], db=y[1], v=v) for code in rule)
        if whole:
            error = f"0.0 if {x[1]} == {y[1]} == 0 and abs({v}) < {WHOLE} else {error}"
        self.emit(f"{v} = {value}; d{v} = {error}")
        return v, f"d{v}"

    def pair(self, expr: sympy.Expr) -> Pair:
        if expr not in self.known:
            self.known[expr] = self.write(expr)
        return self.known[expr]

    def write(self, expr: sympy.Expr) -> Pair:
        if expr.is_Rational:
            with np.errstate(all="ignore"):
                value, error = Arrays({}).bounded(expr)
            return f"({float(value)!r})", repr(float(error))
        if not free(expr):
            return self.general(expr)
        if expr.is_Add:
            return self.folded(_ADD, expr.args, is_whole(expr))
        if expr.is_Mul or expr.is_Pow and quotient(expr)[1]:
            above, below = quotient(expr)
            result = self.folded(_MULTIPLY, above or (sympy.S.One,), is_whole(expr))
            for factor in below:
                result = self.apply(_DIVIDE, result, self.pair(factor))
            return result
        if expr.is_Pow and expr.exp == 2:
            return self.folded(_MULTIPLY, (expr.base, expr.base), is_whole(expr))
        if expr.is_Pow or type(expr) in _FUNCTIONS:
            x, y = self.pair(expr.args[0]), self.pair(expr.args[-1])
            return self.apply(_FUNCTIONS.get(type(expr), _POWER), x, y)
        return self.cases(expr) if isinstance(expr, sympy.Piecewise) else self.general(expr)

    def folded(self, rule: Pair, parts: tuple[sympy.Expr, ...], whole: bool) -> Pair:
        result = self.pair(parts[0])
        for part in parts[1:]:
            result = self.apply(rule, result, self.pair(part), whole)
        return result

    def cases(self, expr: sympy.Piecewise) -> Pair:
        v, indent, known = f"c{len(self.names)}", self.indent, self.known
        self.names[v], self.known = None, dict(known)
        for body, condition in expr.args:
            self.emit(f"if {self.truth(condition)}:")
            outside, self.known, self.indent = self.known, dict(self.known), self.indent + " "
            self.emit(f"{v}, d{v} = {', '.join(self.pair(body))}")
            self.known, self.indent = outside, self.indent[:-1]
            self.emit("else:")
            self.indent += " "
        self.emit("return None")
        self.indent, self.known = indent, known
        return v, f"d{v}"

    def truth(self, condition: sympy.Basic) -> str:
        """Code for a condition. It first emits a test that gives up if doubles cannot decide it."""
        if (x := wholeness_of(condition)) is not None:
            return f"{self.known[x][0]}.is_integer()"
        if isinstance(condition, sympy.And | sympy.Or):
            joint = " and " if isinstance(condition, sympy.And) else " or "
            return f"({joint.join(map(self.truth, condition.args))})"
        if not condition.is_Relational:
            self.require(str(condition is sympy.true))
            return "True"
        (a, da), (c, dc) = map(self.pair, condition.args)
        if not all(side.is_Symbol or is_decimal(side) for side in condition.args):
            self.require(f"abs({a} - {c}) > 2 * ({da} + {dc}) or {da} == {dc} == 0")
        return f"{a} {condition.rel_op} {c}"

    def general(self, expr: sympy.Expr) -> Pair:
        """Leave a subexpression to `Arrays`, and pass it the values that the code has computed."""
        entries = list(_entries(expr)) if isinstance(expr, Special) else []
        handed = [x for x in entries if x.is_Mul and free(x) and not x.has(sympy.I, Special)]
        pairs = {x: self.pair(x) for x in (*sorted(free(expr), key=str), *handed)}
        listed = ", ".join(f"{self.named(x)}: (f8({a}), {da})" for x, (a, da) in pairs.items())
        v = f"v{len(self.lines)}"
        self.emit("at = at or Arrays({}, constant, decimals)")
        self.emit(f"at.learn({{{listed}}})")
        self.emit(f"with errstate(all='ignore'): {v}, d{v} = at.bounded({self.named(expr)})")
        self.require(f"type({v}) is f8")
        self.emit(f"{v} = float({v}); d{v} = float(d{v})")
        return v, f"d{v}"


def _entries(node: sympy.Basic) -> Any:
    for part in node.args:
        if isinstance(part, sympy.Tuple):
            yield from _entries(part)
        elif isinstance(part, sympy.Expr) and not isinstance(part, sympy.Lambda):
            yield part


def _has_many_arguments(task: Task) -> bool:
    """Whether the arguments are many, and outnumber the nodes outside special objects."""
    seen: set[sympy.Basic] = set()
    todo = list(task.exprs)
    while todo and len(seen) < len(task.symbols):
        part = todo.pop()
        if part not in seen:
            seen.add(part)
            todo += () if isinstance(part, Special) else part.args
    return len(task.symbols) >= _MANY and not todo


class _PackedFunction:
    """A scalar function that checks and passes on all its arguments as one array."""

    def __init__(self, task: Task) -> None:
        self.task, self.decimals = task, frozenset(task.symbols)
        self.least = np.full(len(task.symbols), -WHOLE)
        self.relations: list[sympy.Basic] = []
        self.tables: dict[int, _ScaledArguments] = {}
        counts = []
        for relation in (condition.relation for condition in task.conditions):
            is_lower_bound = isinstance(relation, sympy.Gt | sympy.Ge) and relation.lhs.is_Symbol
            if (x := wholeness_of(relation)) is not None:
                counts.append(task.places[x])
            elif is_lower_bound and relation.rhs == 0:
                place, least = task.places[relation.lhs], b.SMALL * isinstance(relation, sympy.Gt)
                self.least[place] = max(self.least[place], least)
            else:
                self.relations.append(relation)
        self.counts = np.array(counts, dtype=int)

    def __call__(self, *arguments: Any) -> tuple[float, ...] | None:
        if not _PLAIN_TYPES.issuperset(map(type, arguments)):
            return None
        try:
            doubles = np.array(arguments, dtype=float)
        except OverflowError:
            return None
        if not ((doubles >= self.least) & (doubles < WHOLE)).all():
            return None
        if self.counts.size and (doubles[self.counts] % 1).any():
            return None
        at = _PackedPoint(self, doubles)
        with np.errstate(all="ignore"):
            if not all(all(at.holds(relation)) for relation in self.relations):
                return None
            results = [at.bounded(expr) for expr in self.task.exprs]
            if all(type(value) is np.float64 and trusted(value, error) for value, error in results):
                return tuple(float(value) for value, _ in results)
        return None


class _ScaledArguments:
    """A list of expressions, prepared so that those of the form c·x take one vector operation."""

    def __init__(self, exprs: Sequence[sympy.Expr], task: Task) -> None:
        self.exprs = exprs
        self.weights, self.places = np.ones(len(exprs)), np.zeros(len(exprs), dtype=int)
        self.others = []
        for i, expr in enumerate(exprs):
            weight, rest = expr.as_coeff_Mul(rational=True)
            if rest in task.places and 1e-15 < abs(weight) < 1e15:
                self.weights[i], self.places[i] = float(weight), task.places[rest]
            else:
                self.others.append(i)
        self.error = np.float64(UNIT if (self.weights == 1).all() else 3 * UNIT)


class _PackedPoint(Arrays):
    """One point, whose arguments are taken out of their array only when they are asked for."""

    def __init__(self, function: _PackedFunction, doubles: Array) -> None:
        super().__init__({}, self._lookup, function.decimals)
        self.function, self.doubles = function, doubles

    @cached_property
    def values(self) -> dict[sympy.Expr, Bounded]:
        return dict(zip(self.function.task.symbols, map(b.decimal, self.doubles), strict=True))

    def _lookup(self, expr: sympy.Expr) -> Bounded | None:
        task = self.function.task
        place = task.places.get(expr)
        return task.constant(expr) if place is None else b.decimal(self.doubles[place])

    def stack(self, exprs: Sequence[sympy.Expr]) -> tuple[Array, Array]:
        tables = self.function.tables
        if id(exprs) not in tables:
            if len(exprs) < _MANY or len(tables) > _MANY:
                return super().stack(exprs)
            tables[id(exprs)] = _ScaledArguments(exprs, self.function.task)
        table = tables[id(exprs)]
        values, error = self.doubles[table.places] * table.weights, table.error
        if table.others:
            rest, rest_error = super().stack([exprs[i] for i in table.others])
            values = values.astype(rest.dtype)
            values[table.others], error = rest, np.maximum(error, rest_error)
        return values, error
