"""The routes to one number, and the faults that show when they are compared."""

import math
import random
from dataclasses import dataclass, field

import qsym
from qsym.model_check.comparison import ModelComparison
from qsym.reference.value import NoReference
from tests.sweep.models import draw
from tests.sweep.program import parameters, run

REFUSALS = (qsym.NoClosedForm, qsym.TooLarge, qsym.NoConvergence)
"""A route may refuse in these ways although another one has the answer."""
OTHER_ORDER = "must hold for this form of the result (for fewer sources,"
"""A symbolic population is taken to be at least the capacity and the number of servers. The manual
says so under birth–death processes, and a smaller value is refused with these words."""
EXPORT_TOLERANCE = 1e-6
"""Exported code has no guard, so it is held to this, and only where nothing is extreme."""
VERIFY_EVERY = 4
"""The whole of `verify()` is slow, so it runs on one seed in so many."""


@dataclass
class Outcome:
    seed: int
    program: str
    values: dict = field(default_factory=dict)
    errors: dict = field(default_factory=dict)
    reference: str = ""
    faults: list = field(default_factory=list)

    def attempt(self, route, compute):
        """The result, or None if qsym refuses."""
        try:
            return compute()
        except REFUSALS:
            return None
        except qsym.QsymError as error:
            if route == "numbers first" or OTHER_ORDER not in str(error):
                self.errors[route] = str(error)
            return None

    def evaluate(self, route, compute):
        if (value := self.attempt(route, compute)) is not None:
            self.values[route] = float(value)

    def __str__(self):
        return "\n    ".join([f"seed {self.seed}: {self.program}", *self.faults])


def outcome_of(seed):
    program = draw(seed)
    outcome = Outcome(seed, repr(program))
    numeric = outcome.attempt("numbers first", lambda: run(program))
    if numeric is not None:
        outcome.evaluate("numbers first", lambda: float(numeric))
        outcome.evaluate("expr", lambda: float(qsym.Formula(numeric.expr)))
    special = _with_symbols_first(program, outcome, random.Random(seed))
    _compare_routes(outcome)
    for route, formula in (("numbers first", numeric), ("subs", special)):
        if route in outcome.values:
            _compare_with_reference(formula, route, outcome)
            break
    return outcome


def _with_symbols_first(program, outcome, rng):
    """Up to three of the parameters are symbols, which get their values afterwards."""
    listed = parameters(program)
    chosen = rng.sample(listed, min(len(listed), rng.choice([1, 2, 3])))
    symbols = {
        x: qsym.symbols(f"x{i}", integer=isinstance(x.value, int)) for i, x in enumerate(chosen)
    }
    named = {symbol.name: x.value for x, symbol in symbols.items()}
    outcome.program += f"  # symbols for {', '.join(map(repr, chosen))}"
    formula = outcome.attempt("symbols first", lambda: run(program, symbols))
    if formula is None:
        return None
    if outcome.seed % VERIFY_EVERY == 0:
        _verify(formula, outcome)
    named = {x.name: named[x.name] for x in sorted(formula.free_symbols, key=str)}
    special = outcome.attempt("subs", lambda: formula.subs(named))
    if special is not None:
        outcome.evaluate("subs", lambda: float(special))
        outcome.evaluate("expr with symbols", lambda: _from_expr(formula, named))
    compiled = outcome.attempt("compile", lambda: formula.compile(*named))
    if compiled is not None:
        outcome.evaluate("compile", lambda: compiled(*named.values()))
        if named:
            outcome.evaluate("arrays", lambda: compiled(*([x, x] for x in named.values()))[1])
        outcome.evaluate("export", lambda: _exported(compiled, named))
    return special


def _verify(formula, outcome):
    verdict = outcome.attempt("verify", formula.verify)
    if verdict is not None and verdict.status == "refuted":
        outcome.faults.append(f"verify() refutes the result with symbols: {verdict}")


def _from_expr(formula, named):
    written = qsym.Formula(formula.expr)
    return float(written.subs({x.name: named[x.name] for x in written.free_symbols}))


def _exported(compiled, named):
    scope = {}
    exec(compiled.source("python", name="formula"), scope)
    try:
        return scope["formula"](*named.values())
    except (ArithmeticError, ValueError):
        return None


def _compare_routes(outcome):
    values = dict(outcome.values)
    exported = values.pop("export", None)
    if not values:
        return
    first, value = next(iter(values.items()))
    for route, other in values.items():
        if not math.isclose(other, value, rel_tol=2e-10, abs_tol=1e-300):
            outcome.faults.append(f"{route} gives {other!r}, but {first} gives {value!r}")
    for route, message in outcome.errors.items():
        outcome.faults.append(f"{first} gives {value!r}, but {route} fails: {message}")
    judged = exported is not None and _is_well_conditioned(outcome.seed, value)
    if judged and not math.isclose(exported, value, rel_tol=EXPORT_TOLERANCE):
        outcome.faults.append(f"export gives {exported!r}, but {first} gives {value!r}")


def _is_well_conditioned(seed, value):
    """Whether the parameters are within a factor of 1,000, and have no more than a few digits."""
    sizes = [x.value for x in parameters(draw(seed))]
    return all(1e-2 < x < 1e2 and float(f"{x:.5g}") == x for x in sizes) and abs(value) > 1e-4


def _compare_with_reference(formula, route, outcome):
    if formula.kind == "approximation":
        return
    try:
        trial = ModelComparison(formula).sample({})
    except NoReference:
        return
    if trial.is_useful:
        outcome.reference = "simulated" if trial.reference.simulated else "exact"
    if trial.contradicts:
        outcome.faults.append(f"{route} gives {trial.found!r}, but the reference {trial.reference}")
