"""A matrix, a mapping or a rule becomes states and rows. Entries stay as the user gave them."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from numbers import Real
from typing import Any

import sympy

from qsym.algebra.arguments import answer_of, is_array, is_iterable
from qsym.algebra.progress import tracked
from qsym.errors import ModelError, TooLarge

Entries = list[tuple[int, Any]]
Table = tuple[tuple[Hashable, ...], list[Entries]]

MAX_STATES = 100_000
_MAX_MEAN_DEGREE = 20
_MAX_LABEL = 2000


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
