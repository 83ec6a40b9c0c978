"""Hard points for a formula, and the comparison of its compiled function with its exact value."""

import math
import random

import numpy as np
import sympy

from qsym.algebra.conditions import relations
from qsym.algebra.exact import exact
from qsym.algebra.precise import holds_at, value_at
from qsym.algebra.region import admits, flatten, parametrise
from qsym.errors import ModelError
from qsym.formula import conditions_of, value_of

STYLES = ("spread", "edge", "equal", "nearly equal")


def _draw(x, style, rng, own):
    """`own` is false for the distance from a boundary, by which a region is parametrised."""
    if x.is_integer:
        return rng.randint(int(bool(x.is_positive)), rng.choice([3, 12, 60]))
    if own and style == "equal":
        return rng.choice([1, 1, 2] + [0] * (not x.is_positive))
    if own and style == "nearly equal":
        return 1 + rng.choice([-1, 1]) * 10 ** rng.uniform(-13, -5)
    if not own and style == "edge":
        return 10 ** (rng.choice([-1, 1]) * rng.uniform(9, 12))
    return 10 ** rng.uniform(*((-3, 3) if style == "spread" else (-1, 1)))


def hard_points(formula, count, seed=0):
    """Log-uniform points, points within 1e-12 of a boundary, and equal or nearly equal rates."""
    rng, region = random.Random(seed), flatten(relations(conditions_of(formula)))
    symbols, mapping = sorted(formula._symbols, key=str), parametrise(region)
    found = []
    for attempt in range(60 * count):
        style = STYLES[(len(found) + attempt // 20) % len(STYLES)]
        forms = {x: x if attempt % 5 == 4 else mapping.get(x, x) for x in symbols}
        free = sympy.ordered({y for form in forms.values() for y in form.free_symbols})
        drawn = {y: exact(_draw(y, style, rng, y in symbols)) for y in free}
        point = {x: exact(float(form.xreplace(drawn))) for x, form in forms.items()}
        if all(admits(x, v) for x, v in point.items()) and all(holds_at(c, point) for c in region):
            found.append(point)
        if len(found) == count or not symbols:
            break
    return symbols, found


def true_value(expr, point, digits=50):
    """NaN where the expression has no real value."""
    try:
        value = value_at(expr, point, digits)
    except ModelError:
        return math.nan
    return math.nan if abs(value.imag) > 1e-15 * abs(value.real) else float(value.real)


def assert_right(formula, symbols, points, digits=50):
    """At all the points at once, at each alone, and with only the first argument an array."""
    function = formula.compile(*symbols, invalid="nan")
    rows = [[float(point[x]) for x in symbols] for point in points]
    expected = [true_value(value_of(formula), point, digits) for point in points]
    routes = {"one at a time": [function(*row) for row in rows]}
    if symbols:
        routes["arrays"] = function(*np.array(rows).T)
        routes["one array"] = [function(np.full(2, row[0]), *row[1:])[0] for row in rows]
    for route, values in routes.items():
        for row, got, want in zip(rows, values, expected, strict=True):
            close = math.isclose(got, want, rel_tol=1e-10, abs_tol=1e-310)
            assert close or math.isnan(got) and math.isnan(want), (
                f"{route}: {got!r}, not {want!r}, at {dict(zip(symbols, row, strict=True))}"
            )
