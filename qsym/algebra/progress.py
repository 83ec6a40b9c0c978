"""A progress line for loops that run for more than a few seconds in an interactive session."""

import sys
import time
from collections.abc import Iterable, Iterator, Sized
from typing import TypeVar

Item = TypeVar("Item")
QUIET_SECONDS = 2.5
_EVERY_SECONDS = 0.5


def tracked(items: Iterable[Item], doing: str, total: int | None = None) -> Iterator[Item]:
    """Yield the items. In a terminal or a notebook, a long loop shows its count on stderr."""
    if not (sys.stderr and sys.stderr.isatty() or "ipykernel" in sys.modules):
        yield from items
        return
    total = len(items) if total is None and isinstance(items, Sized) else total
    due, line = time.monotonic() + QUIET_SECONDS, ""
    try:
        for done, item in enumerate(items):
            if time.monotonic() >= due:
                due = time.monotonic() + _EVERY_SECONDS
                line = f"qsym: {doing}, {done:,}" + (f" of {total:,}" if total else "")
                print("\r" + line, end="", file=sys.stderr, flush=True)
            yield item
    finally:
        if line:
            print("\r" + " " * len(line) + "\r", end="", file=sys.stderr, flush=True)
