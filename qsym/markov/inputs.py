"""The ways to give a chain, and the checks that its entries must pass.

A matrix, a mapping or a rule becomes states and rows. The entries are then made exact, the row sums
are checked, and conditions on the symbols are stated.
"""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from numbers import Rational, Real
from typing import Any

import sympy

from qsym.algebra.arguments import answer_of, is_array, is_iterable
from qsym.algebra.conditions import Condition, Conditions, merge, parameters, relations, symbols_in
from qsym.algebra.exact import exact
from qsym.algebra.layout import is_negative_term
from qsym.algebra.memo import cached_property
from qsym.algebra.progress import tracked
from qsym.algebra.proof import is_zero
from qsym.algebra.rational import factors
from qsym.algebra.region import decide, possible_signs, sign
from qsym.algebra.text import number_text, text
from qsym.algebra.tidy import tidy
from qsym.errors import ModelError, TooLarge
from qsym.formula import inherited_from
from qsym.markov.values.packing import Weights

Entries = list[tuple[int, Any]]
Table = tuple[tuple[Hashable, ...], list[Entries]]

MAX_STATES = 100_000
_MAX_MEAN_DEGREE = 20
_MAX_LABEL = 2000
Region = tuple[sympy.Basic, ...]

_DOUBLE_SLACK, _SINGLE_SLACK = sympy.Rational(1, 10**12), sympy.Rational(1, 10**6)
_RESIDUE, _RESIDUE_GRID = 2.0**-50, 2.0**-58
_MAX_PRUNED = 40


def from_matrix(matrix: Any, states: Any) -> Table:
    """Nested lists, a NumPy array, or a SymPy or SciPy matrix. A data frame brings its labels."""
    if hasattr(matrix, "columns") and hasattr(matrix, "to_numpy"):
        labels = list(matrix.index)
        if set(labels) == set(matrix.columns):
            matrix, states = matrix[labels], labels if states is None else states
        matrix = matrix.to_numpy()
    shape = getattr(matrix, "shape", None)
    if shape is None:
        rows = _nested(matrix)
    elif len(shape) != 2 or shape[0] != shape[1]:
        raise ModelError(f"The matrix must be square, but its shape is {tuple(shape)}.")
    else:
        rows = [[] for _ in range(shape[0])]
        for (i, j), x in _nonzero(matrix):
            rows[i].append((int(j), x))
    if not rows:
        raise ModelError("A chain needs at least one state.")
    labels = _labels(range(len(rows)) if states is None else states)
    if len(labels) != len(rows):
        raise ModelError(f"There are {len(labels)} states, but the matrix has {len(rows)} rows.")
    return tuple(labels), rows


def _nonzero(matrix: Any) -> Iterable[tuple[tuple[int, int], Any]]:
    if hasattr(matrix, "tocoo"):
        entries = matrix.tocoo()
        return zip(zip(entries.row, entries.col, strict=True), entries.data, strict=True)
    if hasattr(matrix, "todok"):
        return sorted(matrix.todok().items())
    return ((place, matrix[place]) for place in zip(*(matrix != 0).nonzero(), strict=True))


def _nested(matrix: Any) -> list[Entries]:
    def is_list(thing: Any) -> bool:
        return is_iterable(thing) and not isinstance(thing, str | bytes | Mapping | set)

    rows: list[Any] = list(matrix) if is_list(matrix) else [None]
    if not all(map(is_list, rows)):
        advice = " To read a file, use qsym.load." if isinstance(matrix, str) else ""
        advice = " For a rule, use explore(start, rule)." if callable(matrix) else advice
        raise ModelError(
            "A chain is a square matrix, or a mapping such as {('up', 'down'): 0.1, ...}." + advice
        )
    rows = [list(row) for row in rows]
    for i, row in enumerate(rows):
        if len(row) != len(rows):
            raise ModelError(
                f"The matrix must be square: it has {len(rows)} rows, "
                f"but row {i} has {len(row)} entries."
            )
    return [[(j, x) for j, x in enumerate(row) if not _is_zero(x)] for row in rows]


def _is_zero(x: Any) -> bool:
    return type(x) is not bool and not is_array(x) and bool(x == 0)


def _labels(states: Any) -> list[Hashable]:
    if not is_iterable(states) or isinstance(states, set | frozenset):
        raise ModelError(f"states must be a list of labels in order, not {states!r}.")
    found: dict[Hashable, None] = {}
    for state in map(_label, states):
        if state in found:
            raise ModelError(f"The state {state!r} is listed twice.")
        found[state] = None
    return list(found)


def _label(state: Any) -> Hashable:
    try:
        hash(state)
    except TypeError:
        raise ModelError(
            f"A state must be hashable, which {state!r} is not. Use a tuple or a frozenset."
        ) from None
    return state.item() if type(state).__module__ == "numpy" else state


def from_mapping(transitions: Mapping[Any, Any], states: Any) -> Table:
    """``{(source, target): weight}`` or ``{source: {target: weight}}``."""
    nested = all(isinstance(row, Mapping) for row in transitions.values())
    if nested:
        triples = [(i, j, x) for i, row in transitions.items() for j, x in row.items()]
    else:
        for key in transitions:
            if not (isinstance(key, tuple) and len(key) == 2):
                raise ModelError(f"A transition is a pair (source, target), not {key!r}.")
        triples = [(i, j, x) for (i, j), x in transitions.items()]
    sources = transitions if nested else (i for i, _, _ in triples)
    mentioned = dict.fromkeys([*sources, *(j for _, j, _ in triples)])
    labels = _labels(mentioned if states is None else states)
    places = {state: i for i, state in enumerate(labels)}
    for state in mentioned:
        if state not in places:
            raise ModelError(f"The transitions mention {state!r}, which is not among the states.")
    if not labels:
        raise ModelError("A chain needs at least one state.")
    rows: list[Entries] = [[] for _ in labels]
    for i, j, x in triples:
        rows[places[i]].append((places[j], x))
    return tuple(labels), rows


def explored(starts: Iterable[Any], rule: Callable[[Any], Any], limit: int) -> Table:
    """The states that can be reached from `starts`, by breadth-first search, and their rows."""
    if not callable(rule):
        raise ModelError(
            f"The rule must be a function that gives a state's transitions, not {rule!r}."
        )
    if not (isinstance(limit, Real | sympy.Number) and float(limit) >= 1):
        raise ModelError(f"limit is the most states to explore, at least 1, not {limit!r}.")
    states = _labels(starts)
    places = {state: i for i, state in enumerate(states)}
    rows: list[Entries] = []
    allowed = _MAX_MEAN_DEGREE * max(limit, MAX_STATES)
    for state in tracked(iter(states), "exploring states"):
        rows.append([])
        for target, weight in outcomes(answer_of(rule, "The rule", state), state):
            allowed -= 1
            if allowed < 0:
                raise TooLarge(f"The transitions do not end, at the state {state!r}. Bound them.")
            if _is_zero(weight):
                continue
            if _label(target) not in places:
                places[target] = len(states)
                states.append(_label(target))
                _check_growth(states, limit)
            rows[-1].append((places[target], weight))
    return tuple(states), rows


def outcomes(given: Any, state: Any) -> Iterable[tuple[Any, Any]]:
    """What a rule returned, as pairs of a target and a weight."""
    pairs = given.items() if isinstance(given, Mapping) else given
    for pair in pairs if is_iterable(pairs) else [given]:
        if not (isinstance(pair, tuple | list) and len(pair) == 2):
            raise ModelError(
                f"For the state {state!r} the rule gave {pair!r}. It must give a mapping of the "
                "next states to their weights, or (state, weight) pairs."
            )
        yield pair[0], pair[1]


def _check_growth(states: list[Hashable], limit: int) -> None:
    count = len(states)
    if count <= limit and count & (count - 1):
        return
    try:
        last = repr(states[-1])
    except (ValueError, RecursionError):
        last = "..." * _MAX_LABEL
    if count > limit or len(last) > _MAX_LABEL:
        cause = f"the limit of {limit:,} states" if count > limit else "ever longer labels"
        raise TooLarge(
            f"The exploration does not end: it has come to {cause}, last {last[:60]}. Bound the "
            "states in the rule, or raise `limit`. For the states 0, 1, 2, ..., use BirthDeath."
        )


@dataclass(frozen=True)
class Signs:
    """What was `given` about the symbols, and the entries that it does not make positive."""

    given: Conditions = ()
    doubtful: frozenset[sympy.Expr] = frozenset()

    def conditions(self, positive: Iterable[sympy.Expr] | None = None) -> Conditions:
        """That no entry is negative and that these are `positive`, without redundant conditions."""
        return self._weakest if positive is None else self._stated(self.vanishing & set(positive))

    @cached_property
    def vanishing(self) -> frozenset[sympy.Expr]:
        """The entries that may be 0 where none is negative."""
        region = _region(self._weakest)
        return frozenset(x for x in self.doubtful if _signs(x, region) != {1})

    @cached_property
    def _weakest(self) -> Conditions:
        return self._stated(frozenset())

    def _stated(self, positive: frozenset[sympy.Expr]) -> Conditions:
        region = _region(self.given)
        weakest = _region(self._weakest) if positive else region
        wanted = {_inequality(x, False, region) for x in self.doubtful}
        for x in positive:
            parts = [f * (-1 if -1 in possible_signs(f, weakest) else 1) for f, _ in factors(x)[1]]
            apart = all(-1 not in possible_signs(f, weakest) for f in parts)
            wanted |= {_inequality(f, True, region) for f in (parts if apart else [x])}
        kept: list[sympy.Basic] = []
        for relation in sorted(wanted, key=lambda r: (sympy.count_ops(r), r.rel_op, str(r))):
            if len(wanted) > _MAX_PRUNED or not decide(relation, (*kept, *region)):
                kept.append(relation)
        purposes = {
            "<": "for the chain to keep its transitions (otherwise use the chain's own subs)",
            "<=": "for no probability or rate to be negative",
        }
        return merge(self.given, (Condition(r, purposes[r.rel_op]) for r in kept))


def _region(conditions: Conditions) -> Region:
    """The strict inequalities first, as a region is parametrised in this order."""
    return tuple(sorted(relations(conditions), key=lambda r: getattr(r, "rel_op", "=") not in "<>"))


def _inequality(entry: sympy.Expr, strict: bool, region: Region) -> sympy.Basic:
    """entry ≥ 0 as people write it: b(1 − a) ≥ 0 is a ≤ 1."""
    rest, parts = factors(entry)
    for factor, power in parts:
        rest *= (sign(factor, region) or factor) ** power
    rest = rest.as_content_primitive()[1]
    terms = sympy.Add.make_args(rest)
    lower = -sympy.Add(*(term for term in terms if is_negative_term(term)))
    return sympy.Rel(lower, rest + lower, "<" if strict else "<=", evaluate=False)


def stated_conditions(conditions: Any) -> Conditions:
    """The user's equations and inequalities."""
    several = isinstance(conditions, list | tuple | set)
    found = []
    for condition in conditions if several else [conditions]:
        if isinstance(condition, Condition):
            found.append(condition)
        elif condition is not True and condition is not sympy.true:
            for part in condition.args if isinstance(condition, sympy.And) else [condition]:
                if not getattr(part, "is_Relational", False):
                    raise ModelError(
                        f"A condition is an inequality or an equation, not {part!r}. "
                        "Write an equation as sympy.Eq(a + b, 1), not with ==."
                    )
                sides = map(exact, part.args)
                found.append(Condition(part.func(*sides, evaluate=False), "as the chain states"))
    return merge(found)


def checked_rows(
    states: Sequence[Hashable],
    table: Sequence[Entries],
    discrete: bool,
    given: Conditions,
    diagonal: bool = True,
) -> tuple[tuple[Weights, ...], Signs]:
    """The rows of a chain. Without `diagonal`, a generator's diagonal may be left out."""
    given = merge(given, inherited_from(*(x for row in table for _, x in row)))
    region = _region(given)
    rows, doubtful = [], set()
    for i, entries in enumerate(table):
        row, slack = _exact_row(entries, f"a transition from {states[i]!r}")
        if not discrete and not diagonal and (i not in row or sign(row[i], region) != -1):
            row.pop(i, None)
        elif (mended := _adding_up(row, slack, int(discrete), region)) is None:
            raise _bad_sum(states, table, i, row, discrete)
        else:
            row = mended
        if not discrete:
            row.pop(i, None)
        for j, x in list(row.items()):
            signs = _signs(x, region)
            if signs == {0}:
                del row[j]
            elif 1 not in signs:
                what = "probability" if discrete else "rate"
                raise ModelError(
                    f"The {what} from {states[i]!r} to {states[j]!r} is {number_text(x)}, "
                    "but it must be real, finite and not negative."
                )
            elif signs != {1}:
                doubtful.add(x)
        rows.append(dict(sorted(row.items())))
    symbolic = {x for row in rows for x in row.values() if not x.is_Rational}
    given = merge(given, parameters(*symbolic))
    _check_names(given)
    return tuple(rows), Signs(given, frozenset(doubtful))


def checked_start(entries: Mapping[int, Any], region: Region) -> tuple[Weights, Conditions]:
    """The initial distribution, and the conditions on its symbols."""
    given, slack = _exact_row(entries.items(), "an initial probability")
    initial = _adding_up(given, slack, 1, region)
    if initial is None:
        total = number_text(tidy(sympy.Add(*given.values())))
        raise ModelError(f"The initial probabilities sum to {total}, not to 1.")
    initial = {i: x for i, x in initial.items() if _signs(x, region) != {0}}
    for x in initial.values():
        if 1 not in _signs(x, region):
            raise ModelError(f"The initial probability {number_text(x)} is below 0.")
    doubtful = frozenset(x for x in initial.values() if _signs(x, region) != {1})
    return initial, Signs(parameters(*initial.values()), doubtful).conditions()


def _check_names(conditions: Conditions) -> None:
    known: dict[str, sympy.Symbol] = {}
    for x in symbols_in(conditions):
        if not x.is_Dummy and known.setdefault(x.name, x) != x:
            raise ModelError(f"Two different symbols are called {x.name}. Make each one once.")


def _exact_row(entries: Iterable[tuple[int, Any]], what: str) -> tuple[Weights, sympy.Rational]:
    """The entries, and the relative rounding error that their types may have."""
    row: Weights = {}
    slack = sympy.S.Zero
    for j, given in entries:
        plain = type(given) in (int, float, Decimal) and given == given
        x, own = _read_number(given) if plain else _read(given, what)
        row[j] = row[j] + x if j in row else x
        slack = own if own and own > slack else slack
    return row, slack


def _read(given: Any, what: str) -> tuple[sympy.Expr, sympy.Rational]:
    x = exact(given, what)
    if type(given).__name__ == "float32":
        return x, _SINGLE_SLACK
    if isinstance(given, sympy.Expr):
        rounded = x is not given
    else:
        rounded = isinstance(given, Real | Decimal) and not isinstance(given, Rational)
    return x, _DOUBLE_SLACK if rounded else sympy.S.Zero


@lru_cache(maxsize=1024, typed=True)
def _read_number(given: Any) -> tuple[sympy.Expr, sympy.Rational]:
    return _read(given, "an entry")


def _signs(x: sympy.Expr, region: Region) -> frozenset[int]:
    if x.is_Rational:
        return frozenset({(x.p > 0) - (x.p < 0)})
    return _signs_of_base(x, region)


@lru_cache(maxsize=4096)
def _signs_of_base(x: sympy.Expr, region: Region) -> frozenset[int]:
    number, base = x.as_coeff_Mul(rational=True)
    if number > 0 and number != 1:
        return _signs_of_base(base, region)
    if x.has(sympy.oo, -sympy.oo, sympy.zoo, sympy.nan, sympy.I):
        return frozenset()
    signs = possible_signs(x, region)
    return frozenset({0}) if 0 in signs and is_zero(x, region) else signs


def _adding_up(row: Weights, slack: sympy.Rational, total: int, region: Region) -> Weights | None:
    """The row, with the rounding errors of floats corrected; None if its sum is wrong."""
    excess = _excess(tuple(row.values()), total, region)
    if excess == 0:
        return row
    if not slack:
        return None
    simple = {j: _simplest(x, slack) for j, x in row.items() if not (total and _is_noise(x, slack))}
    if _excess(tuple(simple.values()), total, region) == 0:
        return simple
    if not all(x.is_Rational for x in row.values()):
        return None
    size = sum(map(abs, row.values()))
    # The diagonal of P − I has the rounding error of a number near 1, however small its row is.
    if abs(excess) > max(slack * size, min(_RESIDUE, _SINGLE_SLACK * size)):
        return None
    if not total:
        return row
    largest = max(simple, key=lambda j: simple[j])
    kept = {j: row[j] for j in simple if j != largest}
    return kept | {largest: 1 - sympy.Add(*kept.values())}


def _is_noise(x: sympy.Expr, slack: sympy.Rational) -> bool:
    """Whether a probability is what floats leave of 0, as 1 - 0.7 - 0.3 leaves 2⁻⁵⁴."""
    if not x.is_Rational:
        return False
    return bool(-slack < x < 0) or 0 < float(x) < _RESIDUE and float(x) % _RESIDUE_GRID == 0


@lru_cache(maxsize=4096)
def _excess(entries: tuple[sympy.Expr, ...], total: int, region: Region) -> sympy.Expr:
    excess = sympy.Add(*entries, -total)
    return excess if excess.is_Number or not is_zero(excess, region) else sympy.S.Zero


@lru_cache(maxsize=1024)
def _simplest(x: sympy.Expr, slack: sympy.Rational) -> sympy.Expr:
    """1/3 for 0.3333333333333333."""
    if not x.is_Rational:
        return x.xreplace({c: _simplest(c, slack) for c in x.atoms(sympy.Rational)})
    near = exact(Fraction(int(x.p), int(x.q)).limit_denominator(int(slack.q**0.36)))
    return near if abs(near - x) <= slack * abs(x) else x


def _bad_sum(
    states: Sequence[Hashable], table: Sequence[Entries], i: int, row: Weights, discrete: bool
) -> ModelError:
    total = tidy(sympy.Add(*row.values()))
    columns: list[Entries] = [[] for _ in table]
    for k, entries in enumerate(table):
        for j, x in entries:
            columns[j].append((k, x))

    def add_up(lines: Sequence[Entries], wanted: int) -> bool:
        exact_lines = (_exact_row(line, "an entry") for line in lines)
        return all(_adding_up(*line, wanted, ()) is not None for line in exact_lines)

    if add_up(columns, int(discrete)):
        hint = "The columns do: transpose the matrix, so that rows are the source states."
    elif add_up(table, int(not discrete)):
        other = "the generator of a CTMC" if discrete else "the transition matrix of a DTMC"
        hint = f"Every row sums to {int(not discrete)}, so this is {other}."
    elif not row:
        hint = "If the state is absorbing, give it a transition to itself with probability 1."
    elif not discrete:
        hint = "The diagonal entry must be minus the sum of the row's other rates."
    elif total.free_symbols:
        hint = f"If {text(total)} = 1 is meant to hold, pass conditions=sympy.Eq({total}, 1)."
    elif total.is_Rational and abs(total - 1) <= sympy.Rational(1, 50):
        hint = "If the entries are rounded, write them as fractions such as 1/3, or rescale them."
    else:
        hint = ""
    label = f"Row {i}" if states[i] == i else f"Row {i} (state {states[i]!r})"
    shown = repr(float(total)) if total.is_Rational and total.q > 10**12 else number_text(total)
    message = f"{label} sums to {shown}, but each row must sum to {int(discrete)}."
    return ModelError(f"{message} {hint}".strip())
