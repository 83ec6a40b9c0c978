"""The search for a whole number, in doubles, at many points at once."""

import math
from typing import Any

import numpy as np

from qsym.algebra.special import Array
from qsym.formula.design.switch import GREATEST, LAST, LEAST, REACH, SOLVE, Switch


def count(switch: Switch, at: Any) -> tuple[Array, Array] | None:
    """Gallop upwards, then bisect. A point where a sign is in doubt is left to ball arithmetic."""
    if switch.mode == SOLVE:
        return None
    shape = at.shape()

    def flat(x: Array) -> Array:
        return np.array(np.broadcast_to(x, shape)).reshape(-1)

    low, high = flat(at(switch.low)), flat(at(switch.high))
    sure = flat(at.error(switch.low) + at.error(switch.high) == 0)
    top = np.minimum(high, low + REACH)
    below, above, stride = low - 1, np.full(low.size, math.inf), 1
    while (todo := np.flatnonzero(sure & (above - below > 1) & (below < top))).size:
        start, stop = below[todo], above[todo]
        x = np.where(stop == math.inf, np.minimum(start + stride, top[todo]), (start + stop) // 2)
        if switch.mode in (LEAST, GREATEST):
            last = x == high[todo]
            above[todo[last]], todo, x = x[last], todo[~last], x[~last]
        if todo.size:
            inside = at.taken(shape, todo).bind({switch.gap.variables[0]: x})
            gap, error = inside.bounded(switch.gap.expr)
            sure[todo] = (abs(gap) > error) | (error == 0)
            past = np.broadcast_to(switch.is_past(np.real(gap)), x.shape)
            above[todo[past]], below[todo[~past]] = x[past], x[~past]
        stride *= 2
    if switch.mode == LAST:
        found, sure = below, sure & (below >= low) & ((above < math.inf) | (below == high))
    else:
        found, sure = above, sure & (above < math.inf)
    return np.where(sure, found, math.nan).reshape(shape), np.zeros(shape)
