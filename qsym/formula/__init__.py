"""Formulas, the steps that derive them, and verdicts on those steps."""

from qsym.formula.compiled import compile
from qsym.formula.derivation import Derivation
from qsym.formula.export import to_latex, to_markdown
from qsym.formula.formula import (
    Formula,
    assuming,
    conditions_of,
    deferred,
    formula_of,
    inherited_from,
    name_of,
    owned,
    revised,
    value_of,
)
from qsym.formula.obligations import (
    LEFT,
    RIGHT,
    Equal,
    Follows,
    Holds,
    Isolates,
    Obligation,
    Same,
    Solves,
    Tends,
)
from qsym.formula.scope import Scope
from qsym.formula.special_case import at_argument
from qsym.formula.steps import Step, Steps
from qsym.formula.table import Table
from qsym.formula.verdict import Verdict

__all__ = [
    "LEFT",
    "RIGHT",
    "Derivation",
    "Equal",
    "Follows",
    "Formula",
    "Holds",
    "Isolates",
    "Obligation",
    "Same",
    "Scope",
    "Solves",
    "Step",
    "Steps",
    "Table",
    "Tends",
    "Verdict",
    "assuming",
    "at_argument",
    "compile",
    "conditions_of",
    "deferred",
    "formula_of",
    "inherited_from",
    "name_of",
    "owned",
    "revised",
    "to_latex",
    "to_markdown",
    "value_of",
]
