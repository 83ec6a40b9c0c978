"""How much work a recursion is, and the limits on it."""

import math
from collections.abc import Sequence

import sympy

from qsym.errors import TooLarge
from qsym.networks.recursions.layout import Layout, Speed

Jobs = tuple[int, ...]
MAX_POPULATIONS = 10_000_000
MAX_WORK = 4_000_000_000
"""Multiplications in doubles."""
MAX_PRECISE_WORK = 40_000_000
"""Multiplications at a chosen precision."""


def populations_below(jobs: Sequence[int]) -> int:
    return math.prod(n + 1 for n in jobs)


def work(layout: Layout, jobs: Sequence[int]) -> int:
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
    """That of multiplying numbers of this length, in multiplications of short ones."""
    return 1 + (bits / 1500) ** 1.5


def speeds_needed(speed: Speed, jobs: Jobs) -> int:
    """How many of a station's speeds matter. A job of an empty class, or of none, adds one."""
    count = sum(jobs) + (0 in jobs or not isinstance(speed, sympy.Lambda))
    known = len(speed) if isinstance(speed, sympy.Tuple) else speed
    return min(count, int(known)) if sympy.S(known).is_Integer else count


def terms(layout: Layout, jobs: Sequence[int]) -> int:
    """About the number of terms of the normalising constant."""
    kinds = [{row[r].as_coeff_Mul()[1] for row in layout.demands} for r in range(len(jobs))]
    apart = math.prod(math.comb(n + len(kind) - 1, n) for n, kind in zip(jobs, kinds, strict=True))
    together = len(set().union(*kinds))
    return min(apart, math.comb(sum(jobs) + together - 1, together - 1))


def check_size(layout: Layout, jobs: Sequence[int]) -> None:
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


def check_precise_size(layout: Layout, jobs: Sequence[int]) -> None:
    check_size(layout, jobs)
    if work(layout, jobs) > MAX_PRECISE_WORK:
        raise TooLarge(
            f"Beyond double precision, the solution takes {work(layout, jobs):,} multiplications, "
            f"past the limit of {MAX_PRECISE_WORK:,}. float() and compile() give the means to ten "
            "digits, where they fit a double."
        )


def _large(count: int) -> str:
    return f"{count:,}" if count < 10**15 else f"about 10^{round(math.log10(count))}"
