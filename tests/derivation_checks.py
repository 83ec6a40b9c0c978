"""What every derivation must pass. Each topic lists its results in `tests/catalogue/`."""

import pickle
from dataclasses import replace

import sympy

from qsym.algebra.conditions import relations
from qsym.formula import Scope, conditions_of
from qsym.formula.obligations import check_step

REVERSED = {"<=": ">=", ">=": "<="}


def corrupted(side):
    """Another right side: one that is wrong whatever the true one is, and slightly so."""
    if isinstance(side, sympy.Tuple):
        return sympy.Tuple(*side[:-1], corrupted(side[-1]))
    if isinstance(side, sympy.MatrixBase):
        return sympy.ImmutableMatrix(*side.shape, [*side[:-1], corrupted(side[-1])])
    if side.is_infinite:
        return sympy.S.One
    return side * sympy.Rational(8, 7) if side != 0 else sympy.Rational(1, 7)


def assert_sound(formula):
    """It verifies, shows itself and pickles; and each computed step is refuted once its right
    side is changed, or its inequality is reversed or made an equation.
    """
    verdict = formula.verify(model=False)
    assert verdict, f"{verdict}\n{formula.steps}"
    assert any(step.role == "computed" for step in formula.steps) or verdict.premises
    assert str(formula) and str(formula.steps) and formula.steps._repr_markdown_()
    assert len(pickle.loads(pickle.dumps(formula)).steps) == len(formula.steps)
    scope = Scope(relations(conditions_of(formula)))
    for number, step in enumerate(formula.steps, 1):
        if step.obligations:
            changed = check_step(replace(step, rhs=corrupted(step.rhs)), scope)
            assert changed.status == "refuted", f"step {number} survives a change:\n{step}"
        if step.obligations and step.relation in REVERSED:
            for relation in (REVERSED[step.relation], "="):
                changed = check_step(replace(step, relation=relation), scope)
                assert changed.status == "refuted", f"step {number} survives {relation}:\n{step}"
        scope = scope.after(step)
