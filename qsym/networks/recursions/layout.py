"""The stations of a closed network as one SymPy object, and the cost of solving it."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Iterable, Sequence
from typing import Any

import sympy

from qsym.algebra.letters import free_symbol
from qsym.algebra.memo import cached_property
from qsym.algebra.special import Special
from qsym.errors import TooLarge

APPROXIMATE = ("schweitzer", "linearizer")
TEXTBOOK = "textbook"
"""The method of a check: load-dependent MVA, which gives no result where it would be slow."""
Speed = Any
"""A station's rate by the number of jobs present: a number of servers (`sympy.oo` for a delay),
a `Tuple` whose last entry holds for ever, or a `Lambda`."""
Jobs = tuple[int, ...]
MAX_POPULATIONS = 10_000_000
MAX_WORK = 4_000_000_000
"""Multiplications in doubles."""
MAX_PRECISE_WORK = 40_000_000
"""Multiplications at a chosen precision."""


class Frame(sympy.Atom):
    """The names and the rational entries of a layout, with None in place of each other entry.

    It is an atom, so that traversals of a formula skip these entries.
    """

    names: tuple[Any, ...]
    entries: tuple[Any, ...]
    digest: str

    def __new__(cls, names: tuple[Any, ...], entries: tuple[Any, ...]) -> Frame:
        frame = sympy.Atom.__new__(cls)
        frame.names, frame.entries = names, entries
        written = repr(names) + ";".join(map(_written, entries))
        frame.digest = hashlib.sha256(written.encode(errors="replace")).hexdigest()
        return frame

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.names, self.entries

    def _hashable_content(self) -> tuple[str]:
        return (self.digest,)

    def _sympystr(self, printer: Any) -> str:
        return f"<{len(self.names)} stations {self.digest[:6]}>"


def _written(entry: Any) -> str:
    if isinstance(entry, sympy.Tuple):
        return "[" + ",".join(map(_written, entry))
    return f"{entry.p:x}/{entry.q:x}" if isinstance(entry, sympy.Rational) else str(entry)


def _is_plain(entry: Any) -> bool:
    parts = entry if isinstance(entry, sympy.Tuple) else (entry,)
    return entry is sympy.oo or all(part.is_Rational for part in parts)


class NetworkLayout(sympy.Basic):
    """Names, demands and speeds. Its arguments are a `Frame` and the entries missing from that."""

    def __new__(cls, frame: Frame, *open_entries: Any) -> NetworkLayout:
        if any(map(_is_plain, open_entries)):
            return cls._split(frame.names, _filled(frame, open_entries))
        return sympy.Basic.__new__(cls, frame, *open_entries)

    @classmethod
    def of(
        cls, names: Sequence[Any], demands: Sequence[Sequence[sympy.Expr]], speeds: Sequence[Speed]
    ) -> NetworkLayout:
        """`demands` has a row for each station and a column for each class."""
        return cls._split(tuple(names), (*speeds, *(d for row in demands for d in row)))

    @classmethod
    def _split(cls, names: tuple[Any, ...], entries: tuple[Any, ...]) -> NetworkLayout:
        frame = Frame(names, tuple(x if _is_plain(x) else None for x in entries))
        return cls(frame, *(x for x in entries if not _is_plain(x)))

    def taking(self, stations: Iterable[int]) -> NetworkLayout:
        """The layout of these stations, in this order."""
        chosen = list(stations)
        return NetworkLayout.of(
            *([x[i] for i in chosen] for x in (self.names, self.demands, self.speeds))
        )

    def without(self, station: int) -> NetworkLayout:
        return self.taking(i for i in range(len(self.names)) if i != station)

    @property
    def names(self) -> tuple[Any, ...]:
        return self.args[0].names

    @cached_property
    def speeds(self) -> tuple[Speed, ...]:
        return self._entries[: len(self.names)]

    @cached_property
    def demands(self) -> tuple[tuple[sympy.Expr, ...], ...]:
        flat, count = self._entries[len(self.names) :], len(self.names)
        width = len(flat) // max(count, 1)
        return tuple(flat[i * width : (i + 1) * width] for i in range(count))

    @cached_property
    def delays(self) -> list[int]:
        return [i for i, speed in enumerate(self.speeds) if speed is sympy.oo]

    @cached_property
    def queues(self) -> list[int]:
        return [i for i, speed in enumerate(self.speeds) if speed is not sympy.oo]

    @cached_property
    def varying(self) -> list[int]:
        """The stations that are neither single servers nor delays."""
        return [i for i in self.queues if self.speeds[i] is not sympy.S.One]

    @cached_property
    def _entries(self) -> tuple[Any, ...]:
        return _filled(self.args[0], self.args[1:])

    @cached_property
    def _symbols(self) -> frozenset[sympy.Symbol]:
        return frozenset().union(*(entry.free_symbols for entry in self.args[1:]))

    @property
    def free_symbols(self) -> set[sympy.Symbol]:
        return set(self._symbols)


class CycleRate(Special):
    """The base class by which an evaluator recognises a `Throughput` inside a speed, as in that of
    a flow-equivalent server."""


def _filled(frame: Frame, open_entries: Iterable[Any]) -> tuple[Any, ...]:
    rest = iter(open_entries)
    return tuple(next(rest) if entry is None else entry for entry in frame.entries)


def speed_at(speed: Speed, jobs: Any) -> sympy.Expr:
    """The rate with that many jobs present (at least 1), in units of one server's rate."""
    if isinstance(speed, sympy.Lambda):
        return speed(sympy.S(jobs))
    if not isinstance(speed, sympy.Tuple):
        return sympy.Min(jobs, speed)
    if sympy.S(jobs).is_Integer:
        return speed[min(jobs, len(speed)) - 1]
    cases = ((value, jobs <= j) for j, value in enumerate(speed[:-1], 1))
    return sympy.Piecewise(*cases, (speed[-1], True))


def end_speeds(speed: Speed) -> sympy.Tuple:
    """The rate with one job present and the final rate, of a number of servers or a list."""
    listed = isinstance(speed, sympy.Tuple)
    return sympy.Tuple(speed[0], speed[-1]) if listed else sympy.Tuple(1, speed)


def speed_product(speed: Speed, jobs: Any) -> sympy.Expr:
    """A(n), the product of the rates with 1 to n jobs present."""
    if speed is sympy.oo:
        return sympy.factorial(jobs)
    if isinstance(speed, sympy.Expr) and not isinstance(speed, sympy.Lambda):
        busy = sympy.Min(jobs, speed)
        return sympy.S.One if speed == 1 else sympy.factorial(busy) * speed ** (jobs - busy)
    if sympy.S(jobs).is_Integer:
        return sympy.Mul(*(speed_at(speed, j) for j in range(1, jobs + 1)))
    j = free_symbol("j i", speed, jobs, integer=True, positive=True)
    return sympy.Product(speed_at(speed, j), (j, 1, jobs))


def populations_below(jobs: Sequence[int]) -> int:
    return math.prod(n + 1 for n in jobs)


def work(layout: NetworkLayout, jobs: Sequence[int]) -> int:
    """The multiplications of an exact solution; an unknown number of servers counts as one."""
    total = sum(jobs)
    stages = len(layout.names)
    for speed in (layout.speeds[i] for i in layout.varying):
        if isinstance(speed, sympy.Lambda):
            stages += total
        else:
            count = len(speed) if isinstance(speed, sympy.Tuple) else speed
            stages += min(int(count), total) if sympy.S(count).is_Integer else 0
    return populations_below(jobs) * len(jobs) * stages


def cost(bits: float) -> float:
    """The cost of multiplying numbers of this length, relative to short ones."""
    return 1 + (bits / 1500) ** 1.5


def speeds_needed(speed: Speed, jobs: Jobs) -> int:
    """How many of a station's speeds matter. A job from outside or of an empty class adds one."""
    count = sum(jobs) + (0 in jobs or not isinstance(speed, sympy.Lambda))
    known = len(speed) if isinstance(speed, sympy.Tuple) else speed
    return min(count, int(known)) if sympy.S(known).is_Integer else count


def terms(layout: NetworkLayout, jobs: Sequence[int]) -> int:
    """An estimate of the number of terms in the normalising constant."""
    kinds = [{row[r].as_coeff_Mul()[1] for row in layout.demands} for r in range(len(jobs))]
    apart = math.prod(math.comb(n + len(kind) - 1, n) for n, kind in zip(jobs, kinds, strict=True))
    together = len(set().union(*kinds))
    return min(apart, math.comb(sum(jobs) + together - 1, together - 1))


def check_size(layout: NetworkLayout, jobs: Sequence[int]) -> None:
    """Refuse at once an exact solution that would take more than several seconds."""
    count, steps = populations_below(jobs), work(layout, jobs)
    if count > MAX_POPULATIONS:
        cause = f"passes through {_large(count)} populations, past the limit of {MAX_POPULATIONS:,}"
    elif steps > MAX_WORK:
        cause = f"takes {_large(steps)} multiplications, past the limit of {MAX_WORK:,}"
    else:
        return
    raise TooLarge(
        f"The exact solution {cause}. "
        'Ask for an approximation with method="schweitzer" or method="linearizer".'
    )


def check_precise_size(layout: NetworkLayout, jobs: Sequence[int]) -> None:
    check_size(layout, jobs)
    if work(layout, jobs) > MAX_PRECISE_WORK:
        raise TooLarge(
            f"Beyond double precision, the solution takes {work(layout, jobs):,} multiplications, "
            f"past the limit of {MAX_PRECISE_WORK:,}. float() and compile() give the means to ten "
            "digits, where they fit a double."
        )


def _large(count: int) -> str:
    return f"{count:,}" if count < 10**15 else f"about 10^{round(math.log10(count))}"
