"""`check` and `check_steps`."""

from collections.abc import Iterable, Mapping
from typing import Any

from qsym.checking.clock import Clock
from qsym.checking.sanity import KINDS
from qsym.checking.session import Session
from qsym.errors import ModelError, suggestion
from qsym.formula import Verdict

SECONDS = 8.0
"""The processor time after which a check ends undecided."""

_TOO_SLOW = Verdict("undecided", hint=f"It could not be set up within {SECONDS:g} seconds.")


def check(
    claim: Any,
    against: Any = None,
    *,
    notation: Mapping[Any, Any] | None = None,
    functions: Iterable[Any] = (),
    given: Any = (),
    must_be: str | None = None,
) -> Verdict:
    r"""Judge a formula, an equation, an inequality or a printed decimal.

    Args:
        claim: LaTeX, plain text, a SymPy expression or relation, a number or a `Formula`.
        against: The right result, in any of those forms; or a model, for an equation between its
            measures; or nothing, for an identity.
        notation: What the claim's own names mean, as in ``{"u": "rho", "x": "S"}``.
        functions: Names that a bracket after them calls, as in ``["mu"]`` for μ(n + 1).
        given: Conditions under which the claim is made, as in ``"n >= 1"``.
        must_be: "pdf", "cdf", "pmf", "lst" or "pgf", to test without a reference that it is one.

    >>> check(r"\frac{a^2 - b^2}{a - b}", "a + b").status
    'proved'
    """
    if must_be is not None and must_be not in KINDS:
        advice = suggestion(str(must_be), KINDS)
        raise ModelError(f"must_be is one of {', '.join(KINDS)}, not {must_be!r}.{advice}")
    session = Session(claim, against, Clock(SECONDS))
    lines = session.clock.within(0.6, lambda: session.read(notation, functions, given))
    if lines is None:
        return _TOO_SLOW
    if must_be is not None:
        return session.finish(session.sanity(lines, must_be), lines)
    if not lines[0].signs and session.truth is None:
        raise ModelError("An expression alone claims nothing. Give a result to check it against.")
    verdict = session.steps(lines)
    return session.finish(session.below_zero(verdict, notation, functions, given), lines)


def check_steps(
    steps: str,
    against: Any = None,
    *,
    notation: Mapping[Any, Any] | None = None,
    functions: Iterable[Any] = (),
    given: Any = (),
) -> Verdict:
    """Judge ``a = b = c`` or an ``aligned`` block, and name the first step that does not follow.

    A line ``name = …`` defines a name that has no meaning yet. The other arguments are those of
    `check`.

    >>> check_steps("(a + b)^2 = a^2 + 2ab + b^2 = a^2 + b^2").hint[:22]
    'Step 2 does not follow'
    """
    session = Session(steps, against, Clock(SECONDS))
    lines = session.clock.within(0.6, lambda: session.read(notation, functions, given))
    if lines is None:
        return _TOO_SLOW
    if not all(line.signs for line in lines):
        raise ModelError("check_steps needs a chain of relations, such as a = b = c.")
    verdict = session.steps(lines, numbered=True)
    return session.finish(session.below_zero(verdict, notation, functions, given), lines)
