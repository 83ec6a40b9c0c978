"""What can be proved about the shape of a formula, for all values of its other symbols.

Only such a proof lets a closed form stand for the answer to a search while symbols remain.
"""

import sympy

from qsym.algebra.region import Region, sign
from qsym.algebra.size import is_short
from qsym.algebra.tidy import tidy
from qsym.formula.design.question import Question, is_workable
from qsym.formula.design.ranges import deciding_factor
from qsym.numeric.structure import parts

_SHOWN_PARTS = 80
_SMOOTH = (sympy.Symbol, sympy.Add, sympy.Mul, sympy.Pow, sympy.exp, sympy.log, sympy.LambertW)


def _is_elementary(f: sympy.Expr, x: sympy.Symbol) -> bool:
    smooth = (isinstance(part, _SMOOTH) for part in parts([f]) if x in part.free_symbols)
    return not x.is_integer and is_workable(f) and all(smooth)


def has_no_pole(f: sympy.Expr, x: sympy.Symbol, region: Region) -> bool:
    """Whether no denominator is 0 and no radicand or argument of a logarithm is negative."""
    powers = [p for p in f.atoms(sympy.Pow) if x in p.free_symbols]
    nonzero = [p.base for p in powers if p.exp.is_Integer and p.exp < 0]
    positive = [p.base for p in powers if not p.exp.is_Integer]
    positive += [g.args[0] for g in f.atoms(sympy.log) if x in g.free_symbols]
    return all(sign(e, region) for e in nonzero) and all(sign(e, region) == 1 for e in positive)


def proved_slope(question: Question) -> sympy.Expr | None:
    """The derivative, if it has one sign all over the range."""
    if not _is_elementary(question.closed, question.x):
        return None
    slope = tidy(question.closed.diff(question.x), question.region)
    return slope if is_short(slope, _SHOWN_PARTS) and sign(slope, question.region) else None


def direction_beyond_zero(question: Question) -> int | None:
    """For a formula that is 0 and then a positive multiple of a logarithm, the way that it moves.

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
    if not side or not has_no_pole(piece, x, region):
        return None
    if sign(side * (1 - inner) / (edge.gts - edge.lts), region) != 1:
        return None
    size = sympy.Dummy("L", positive=True)
    return sign(piece.diff(x).xreplace({logs[0]: side * size}), region) or None


def turns_once(question: Question, side: int) -> bool:
    """Whether `side` times the slope can only go from negative to positive, and so only once.

    That holds if the formula is convex, or if the factor that decides the slope's sign rises.
    """
    f, x, region = question.closed, question.x, question.region
    if not (_is_elementary(f, x) and has_no_pole(f, x, region)):
        return False
    slope = side * f.diff(x)
    if sign(slope.diff(x), region) == 1:
        return True
    factor = deciding_factor(slope, x, region)
    return has_no_pole(factor, x, region) and sign(factor.diff(x), region) == 1
