"""Results that an object computes once and then keeps."""

import functools
from collections.abc import Callable, Hashable
from contextlib import nullcontext
from typing import TYPE_CHECKING, Any, TypeVar

_Result = TypeVar("_Result")

if TYPE_CHECKING:
    cached_property = functools.cached_property
else:

    class cached_property(functools.cached_property):  # noqa: N801
        """Without Python 3.11's lock, with which one slow object holds up all of its class."""

        def __init__(self, function: Callable[[Any], Any]) -> None:
            super().__init__(function)
            self.lock = nullcontext()


class Memo:
    """Results by key, as in ``memo(("moment", k), compute)``. A pickled one is empty."""

    def __init__(self) -> None:
        self._results: dict[Hashable, Any] = {}

    def __call__(self, key: Hashable, compute: Callable[[], _Result]) -> _Result:
        if key not in self._results:
            self._results[key] = compute()
        return self._results[key]

    def __reduce__(self) -> tuple[Any, ...]:
        return Memo, ()
