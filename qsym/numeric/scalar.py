"""One point at the speed of plain Python: straight-line code that carries its own error bound.

The code is made from the expression's structure alone. No name or text of the user's enters it.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import sympy

from qsym.algebra.special import Special
from qsym.numeric.arrays import Arrays
from qsym.numeric.bounded import UNIT, WHOLE
from qsym.numeric.comparisons import holds
from qsym.numeric.guard import NEGLIGIBLE, TOLERANCE, Task
from qsym.numeric.structure import free, is_decimal, is_whole, quotient, wholeness_of

Pair = tuple[str, str]
"""Code for a value and for its absolute error: each a name or a literal."""

_MAX_LINES = 20_000
_ROUNDING = f"{2 * UNIT!r} * abs({{v}}) + 1e-322"
_ADD = "{a} + {b}", f"{{da}} + {{db}} + {UNIT!r} * abs({{v}})"
_MULTIPLY = "{a} * {b}", "(abs({a}) + {da}) * {db} + abs({b}) * {da} + " + _ROUNDING
_DIVIDE = "{a} / {b}", "({da} + abs({v}) * {db}) / (abs({b}) - {db}) + " + _ROUNDING
_POWER = (
    "pow({a}, {b})",
    "(abs({v}) + 1e-322) * (expm1(-abs({b}) * log1p(-{da} / abs({a}))"
    " + {db} * (abs(log(abs({a}))) + 1)) + 5e-16) + 1e-322",
)
_FUNCTIONS = {
    sympy.exp: ("exp({a})", "({v} + 1e-322) * (expm1({da}) + 5e-16) + 1e-322"),
    sympy.log: ("log({a})", "5e-16 * abs({v}) - log1p(-{da} / {a})"),
}
PLAIN_TYPES = frozenset({float, int, np.float64, np.int64, np.int32})


def scalar_function(task: Task) -> Callable[..., Any]:
    """A function that returns a tuple of floats, or None where it cannot vouch for them."""
    writer = _Writer(task)
    try:
        source = writer.source()
    except OverflowError:
        return lambda *_: None
    exec(compile(source, "<qsym>", "exec"), writer.names)
    return writer.names["function"]


def _double(x: Any) -> float:
    return float(x) if type(x) in PLAIN_TYPES and abs(x) <= WHOLE else math.nan


class _Writer:
    def __init__(self, task: Task) -> None:
        self.task = task
        self.lines: list[str] = []
        self.indent = "  "
        self.known: dict[sympy.Basic, Pair] = {}
        self.names: dict[str, Any] = {
            **{name: getattr(math, name) for name in ("exp", "expm1", "log", "log1p", "pow")},
            **{"inf": math.inf, "nan": math.nan, "double": _double, "f8": np.float64},
            **{"Arrays": Arrays, "holds": holds, "errstate": np.errstate},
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
            self.require(f"abs({y[0]}) > {y[1]}")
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
        """Code for whether it holds, after code that gives up if that is not certain."""
        if (x := wholeness_of(condition)) is not None:
            return f"{self.known[x][0]}.is_integer()"
        if isinstance(condition, sympy.And | sympy.Or):
            joint = " and " if isinstance(condition, sympy.And) else " or "
            return f"({joint.join(map(self.truth, condition.args))})"
        if not condition.is_Relational:
            self.require(str(condition is sympy.true))
            return "True"
        (a, da), (b, db) = map(self.pair, condition.args)
        if not all(side.is_Symbol or is_decimal(side) for side in condition.args):
            self.require(f"abs({a} - {b}) > 2 * ({da} + {db}) or {da} == {db} == 0")
        return f"{a} {condition.rel_op} {b}"

    def general(self, expr: sympy.Expr) -> Pair:
        """A part that is left to the array evaluator, which is handed what is known already."""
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
