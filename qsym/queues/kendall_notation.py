"""Kendall notation, A/B/c/K/N/discipline, as people type it."""

import re
import unicodedata
from typing import Any

import sympy

from qsym import distributions
from qsym.algebra.exact import spell, symbols
from qsym.errors import ModelError, ParseError
from qsym.queues.model import discipline_called
from qsym.queues.queue import Queue

MAX_LENGTH = 200
MAX_PHASES = 1000
MAX_BRANCHES = 20
_INFINITE = ("inf", "infty", "\\infty", "infinity", "∞", "oo")
_DISTRIBUTION = re.compile(r"(GI|PH|COX|[A-Z])_?(\d+|[A-Z])?(?:\^(\w+))?", re.IGNORECASE)
_FORM = "The form is A/B/c/K/N/discipline, as in M/M/1, M/E2/1, M/M/c/K or M/G/1/PS."


def kendall(text: str) -> Queue:
    """The queue for a Kendall string such as "M/M/c", "M/E2/1", "M/M/2/5/10" or "M/G/1/PS".

    `lambda` and `mu` are the reciprocals of the mean interarrival and service times, and a letter
    in a slot becomes a whole-number symbol of that name.
    """
    slots = _slots(text)
    try:
        discipline = slots.pop() if len(slots) > 3 and _is_discipline(slots) else "FCFS"
        if not 3 <= len(slots) <= 5:
            raise ParseError(f"it has {len(slots)} slots, not 3 to 5 and a discipline")
        arrivals, batch = _distribution(slots[0], "lambda", "A")
        service, bulk = _distribution(slots[1], "mu", "S")
        counts = [_count(slot) for slot in slots[2:]]
        extras: dict[str, Any] = {"batch": _batch(batch), "bulk": _count(bulk) if bulk else None}
    except ParseError as error:
        raise ParseError(f"{text!r} is not Kendall notation: {error}. {_FORM}") from None
    counts += [sympy.oo] * (3 - len(counts))
    return Queue(arrivals, service, counts[0], counts[1], counts[2], discipline, **extras)


def _slots(text: str) -> list[str]:
    if not isinstance(text, str) or len(text) > MAX_LENGTH:
        raise ParseError(f"Kendall notation is a text of at most {MAX_LENGTH} characters. {_FORM}")
    raised = re.sub("[ˣᵏ⁰¹²³⁴⁵⁶⁷⁸⁹]+", r"^\g<0>", text)
    plain = re.sub(r"[\s${}]", "", unicodedata.normalize("NFKC", raised))
    plain = re.sub(r"\^?\[(\w+)\]|\^\((\w+)\)", lambda m: "^" + (m[1] or m[2]), plain)
    plain = re.sub(r"^\((.*)\):\((\w[\w-]*)/(.*)\)$", r"\1/\3/\2", plain)
    plain = re.sub(r"(?<=[\d∞a-z])-(?=[A-Z]{2})", "/", plain)
    return re.split("[/|]", plain)


def _is_discipline(slots: list[str]) -> bool:
    """Whether the last slot is a discipline, as a sixth slot or a word in capitals must be."""
    last = slots[-1]
    try:
        discipline_called(last)
    except ModelError:
        if len(slots) == 6 or re.fullmatch("[A-Z-]{2,}", last) and last.lower() not in _INFINITE:
            raise
        return False
    return True


def _count(slot: str) -> sympy.Expr:
    if slot.lower() in _INFINITE:
        return sympy.oo
    if re.fullmatch("[0-9]+", slot):
        return sympy.Integer(slot)
    if re.fullmatch(r"[A-Za-z](_?[0-9]+|_[A-Za-z]+)?", spell(slot)):
        return symbols(slot, integer=True)
    raise ParseError(f"{slot!r} is not a whole number, a letter or inf")


def _distribution(
    slot: str, rate_name: str, general_name: str
) -> tuple[distributions.Distribution, str | None]:
    """The distribution that a slot names, and its superscript, which gives a group size."""
    found = _DISTRIBUTION.fullmatch(slot)
    letter, order, group = (found[1].upper(), found[2], found[3]) if found else ("", None, None)
    rate = symbols(rate_name)
    match letter, order:
        case "M", None:
            return distributions.Exponential(rate), group
        case "D", None:
            return distributions.Deterministic(1 / rate), group
        case "U", None:
            return distributions.Uniform(0, 2 / rate), group
        case "G" | "GI", None:
            return distributions.General(general_name, mean=1 / rate), group
        case "E", _:
            return _erlang(_count(order or "k"), rate), group
        case "H", _:
            return _hyperexponential(order or "", rate, "q" if general_name == "A" else "p"), group
    raise ParseError(
        f"{slot!r} is none of the distributions M, D, U, Ek, Hk, G and GI "
        "(for others, build a Queue)"
    )


def _erlang(phases: sympy.Expr, rate: sympy.Symbol) -> distributions.Distribution:
    if phases.is_number and not 1 <= phases <= MAX_PHASES:
        raise ParseError(f"an Erlang distribution has 1 to {MAX_PHASES} phases, not {phases}")
    return distributions.Erlang(phases, phases * rate)


def _hyperexponential(order: str, rate: sympy.Symbol, letter: str) -> distributions.Distribution:
    """With balanced means: every branch adds the same share to the mean, which is 1/rate."""
    branches = int(order) if order.isdigit() else 0
    if not 1 <= branches <= MAX_BRANCHES:
        raise ParseError(f"H needs its number of branches, from 1 to {MAX_BRANCHES}, as in H2")
    free = [symbols(letter if branches == 2 else f"{letter}{i}") for i in range(1, branches)]
    weights = [*free, 1 - sum(free)]
    return distributions.HyperExponential(weights, [branches * weight * rate for weight in weights])


def _batch(group: str | None) -> distributions.Distribution | None:
    if group is None:
        return None
    if group.upper() == "GEO":
        return distributions.Geometric(1 / symbols("b"))
    if group.upper() in ("X", "G", "GI"):
        return distributions.General("X", discrete=True)
    if group.upper() == "M":
        return distributions.Poisson(symbols("b"))
    return distributions.Deterministic(_count("b" if group.upper() == "D" else group))
