"""What can be proved about the shape of a formula, for all values of its other symbols.

Only such a proof lets a closed form stand for the answer to a search while symbols remain.
"""

from typing import Any

import sympy

from qsym.algebra.conditions import relations
from qsym.algebra.expressions import is_short
from qsym.algebra.region import sign
from qsym.algebra.series import limit
from qsym.algebra.tidy import tidy
from qsym.design.question import Question, is_workable
from qsym.design.ranges import deciding_factor
from qsym.errors import QsymError
from qsym.numeric.structure import parts

_SHOWN_PARTS = 80
_SMOOTH = (sympy.Symbol, sympy.Add, sympy.Mul, sympy.Pow, sympy.exp, sympy.log, sympy.LambertW)


def _is_elementary(f: sympy.Expr, x: sympy.Symbol) -> bool:
    smooth = (isinstance(part, _SMOOTH) for part in parts([f]) if x in part.free_symbols)
    return not x.is_integer and is_workable(f) and all(smooth)


def has_no_pole(f: sympy.Expr, question: Question, symbols: Any = None) -> bool:
    """Whether no denominator is 0 and no radicand or argument of a logarithm is negative.

    Only the parts with x in them are looked at, or those with one of the `symbols`.
    """
    moving = [part for part in parts([f]) if part.free_symbols & (symbols or {question.x})]
    powers = [p for p in moving if p.is_Pow]
    nonzero = [p.base for p in powers if p.exp.is_Integer and p.exp < 0]
    positive = [p.base for p in powers if not p.exp.is_Integer]
    positive += [g.args[0] for g in moving if isinstance(g, sympy.log)]
    return all(map(question.sign, nonzero)) and all(question.sign(e) == 1 for e in positive)


def limit_at(f: sympy.Expr, question: Question, inward: int) -> sympy.Expr | None:
    """The limit at the lower end of the range, or for -1 at the upper end; None if not found."""
    span, h = question.span, sympy.Dummy("h", positive=True)
    end, region = (span.low if inward > 0 else span.high).value, relations(span.conditions)
    if end.has(sympy.Min, sympy.Max):
        return None
    near = -inward / h if end.is_infinite else end + inward * h
    try:
        return tidy(limit(f.xreplace({question.x: near}), h, 0, region), region)
    except QsymError:
        return None


def changes_sign(rising: sympy.Expr, question: Question) -> bool:
    """Whether it is proved to be negative near the lower end and positive near the upper one."""
    region = relations(question.span.conditions)
    for inward in (1, -1):
        value = limit_at(rising, question, inward)
        if value is None or value is sympy.zoo:
            return False
        if (sympy.sign(value) if value.is_infinite else sign(value, region)) != -inward:
            return False
    return True


def proved_slope(question: Question) -> sympy.Expr | None:
    """The derivative, if it has one sign all over the range."""
    if not _is_elementary(question.closed, question.x):
        return None
    slope = tidy(question.closed.diff(question.x), question.region)
    return slope if is_short(slope, _SHOWN_PARTS) and question.sign(slope) else None


def direction_beyond_zero(question: Question) -> int | None:
    """Whether a formula rises or falls, if it is first 0 and then a multiple of a logarithm.

    The quantile of a wait with an atom at 0 and an exponential tail is of this kind.
    """
    f, x = question.closed, question.x
    if not (isinstance(f, sympy.Piecewise) and len(f.args) == 2 and f.args[0].expr == 0):
        return None
    (_, edge), (piece, _) = f.args
    logs = [g for g in sympy.Mul.make_args(piece) if isinstance(g, sympy.log)]
    if len(logs) != 1 or not edge.is_Relational or not _is_elementary(piece, x):
        return None
    region, inner = question.region, logs[0].args[0]
    side = sign(piece / logs[0], region)
    if not side or not has_no_pole(piece, question):
        return None
    if sign(side * (1 - inner) / (edge.gts - edge.lts), region) != 1:
        return None
    size = sympy.Dummy("L", positive=True)
    return sign(piece.diff(x).xreplace({logs[0]: side * size}), region) or None


def turning_factor(question: Question, side: int) -> sympy.Expr | None:
    """An expression with the sign of `side` times the slope, if it is proved only to rise.

    The formula then turns at most once. It is the slope itself if the formula is convex, or else
    what is left of the slope without its factors of known sign.
    """
    f, x = question.closed, question.x
    if not (_is_elementary(f, x) and has_no_pole(f, question)):
        return None
    slope = side * f.diff(x)
    factor = deciding_factor(slope, x, question.region)
    for form in (factor, slope):
        if has_no_pole(form, question) and question.sign(form.diff(x)) == 1:
            return form
    return None
