"""Fewer variables, where the equations allow it.

Rates have a unit, so the solution of a chain depends only on their ratios. One variable is set to
1 and put back afterwards. If only one is left then, FLINT's dense polynomials take over.
"""

from typing import Any

from flint import fmpq_mpoly_ctx, fmpq_poly

from qsym.algebra.linear.elimination import Row, null_vector


def polynomial_null_vector(rows: list[Row], size: int, context: Any, budget: float) -> list[Any]:
    """As `null_vector`, for polynomials of the context."""
    count = context.nvars()
    scaled = count > 1 and _same_units(rows)
    if count > 1 and not scaled:
        # A time has the unit of 1 over a rate: the last column, the constants, is one degree short.
        rate, last = context.gens()[-1], size - 1
        lifted = [row | {last: row[last] * rate} if last in row else row for row in rows]
        if _same_units(lifted):
            *others, constant = polynomial_null_vector(lifted, size, context, budget)
            return [*others, constant * rate]
    left = count - scaled
    budget /= max(1, left / 4) ** 2  # With many variables, few products share a term.
    if left > 1 and not scaled:
        return null_vector(rows, size, context.constant(1), budget)
    smaller = fmpq_mpoly_ctx.get(("x", left), "lex")

    def lowered(x: Any) -> Any:
        terms = {powers[:left]: c for powers, c in x.terms()}
        if left > 1:
            return smaller.from_dict(terms)
        return fmpq_poly([terms.get((k,), 0) for k in range(x.degrees()[0] + 1)])

    table = [{j: lowered(x) for j, x in row.items()} for row in rows]
    found = null_vector(table, size, lowered(context.constant(1)), budget)
    terms: list[dict[Any, Any]]
    if left == 1:
        terms = [{(k,): c for k, c in enumerate(x.coeffs()) if c} for x in found]
    else:
        terms = [x.to_dict() for x in found]
    if scaled:
        degree = max(sum(powers) for x in terms for powers in x)
        terms = [{(*powers, degree - sum(powers)): c for powers, c in x.items()} for x in terms]
    return list(map(context.from_dict, terms))


def _same_units(rows: list[Row]) -> bool:
    degrees = ({sum(powers) for x in row.values() for powers in x.monoms()} for row in rows)
    return all(len(found) <= 1 for found in degrees)
