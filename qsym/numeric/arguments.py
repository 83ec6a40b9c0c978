"""Read the arguments of one call of a compiled function, and broadcast them against each other."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy

from qsym.algebra.exact import exact
from qsym.errors import ModelError
from qsym.numeric.bounded import TINY, UNIT, WHOLE, Array, Bounded, decimal


class Arguments:
    """The arguments as `arrays` of doubles. A point is identified by its flat index.

    An argument that doubles cannot hold, such as a Fraction, is also kept exactly in `originals`.
    If some arguments are masked arrays, the points are those that no mask hides.
    """

    def __init__(self, names: Sequence[str], arguments: Sequence[Any]) -> None:
        self.mask = None
        if any(isinstance(x, np.ndarray) and hasattr(x, "mask") for x in arguments):
            self.mask, arguments = _unmasked(names, arguments)
        read = [_read(name, argument) for name, argument in zip(names, arguments, strict=True)]
        self.shape = _common_shape(names, [x for x, _ in read])
        self.size = math.prod(self.shape)
        self.varies = self.size != 1
        self.arrays = [x.flat[0] if x.size == 1 else x for x, _ in read]
        self.originals = {i: x for i, (_, x) in enumerate(read) if x is not None}
        self._rows: dict[int, Array] = {}

    def _at(self, x: Array, index: Any) -> Array:
        """Index an argument. It is copied to the full shape only if many points are wanted."""
        if x.size == 1:
            return x.flat[0]
        if id(x) not in self._rows:
            spread = x if x.shape == self.shape else np.broadcast_to(x, self.shape)
            if not isinstance(index, slice) and np.size(index) < self.size // 16:
                return spread[np.unravel_index(index, self.shape)]
            self._rows[id(x)] = spread.reshape(-1)
        return self._rows[id(x)][index]

    def doubles(self, place: int, index: Any) -> Array:
        """One argument at some of the points."""
        x = self.arrays[place]
        return self._at(x, index) if type(x) is np.ndarray else x

    def bounded(self, place: int, index: Any) -> Bounded:
        """One argument at some of the points, with the error of its doubles."""
        x = self.doubles(place, index)
        if place not in self.originals:
            return decimal(x)
        given = self._at(self.originals[place], index)
        same = np.vectorize(lambda a, b: math.isfinite(a) and sympy.Rational(a) == b, [bool])
        return x, (UNIT * abs(x) + TINY) * ~same(x, given)[()]

    def exact(self, place: int, index: int) -> sympy.Expr:
        """One argument at one point, as the number that it stands for."""
        if place in self.originals:
            return self._at(self.originals[place], index)
        return exact(float(self.doubles(place, index)))

    def shaped(self, values: Array) -> Array:
        """The values at all the points, in the form of the caller's arguments."""
        if self.mask is None:
            return values.reshape(self.shape) if self.shape else float(values[0])
        whole = np.full(self.mask.shape, math.nan)
        whole[~self.mask] = values
        return np.ma.array(whole, mask=self.mask, copy=True)[()]

    def where(self, index: int) -> str:
        """A sentence for an error message, which locates a point in the caller's arrays."""
        shape = self.shape
        if self.mask is not None:
            shape, index = self.mask.shape, np.flatnonzero(~self.mask)[index]
        if not shape:
            return ""
        place = tuple(map(int, np.unravel_index(index, shape)))
        return f" The first such point is at index {place[0] if len(place) == 1 else place}."


def _common_shape(names: Sequence[str], arrays: Sequence[Array]) -> tuple[int, ...]:
    shapes = {name: x.shape for name, x in zip(names, arrays, strict=True) if x.shape}
    try:
        return np.broadcast_shapes(*set(shapes.values())) if shapes else ()
    except ValueError:
        listed = ", ".join(f"{name} has shape {shape}" for name, shape in shapes.items())
        raise ModelError(f"The arguments do not broadcast together: {listed}.") from None


def _unmasked(names: Sequence[str], arguments: Sequence[Any]) -> tuple[Array, list[Array]]:
    """The union of the masks, and the arguments at the points that it leaves visible."""
    arrays = [_array(name, x) for name, x in zip(names, arguments, strict=True)]
    mask = np.full(_common_shape(names, arrays), False)
    for argument in arguments:
        mask |= np.ma.getmask(argument)
    shown = (np.broadcast_to(x, mask.shape)[~mask] if x.ndim or mask.all() else x for x in arrays)
    return mask, list(shown)


def _array(name: str, argument: Any) -> Array:
    try:
        array = np.asarray(argument)
    except ValueError:
        raise ModelError(f"{name} must be a number or a rectangular array of numbers.") from None
    mixed = isinstance(argument, list | tuple) and array.dtype.kind == "f"
    return np.asarray(argument, object) if mixed and _has_more_than_doubles(argument) else array


def _read(name: str, argument: Any) -> tuple[Array, Array | None]:
    """An argument as doubles, and also as exact numbers if the doubles lose digits."""
    if type(argument) is float:
        return np.float64(argument), None
    array = _array(name, argument)
    kind = array.dtype.kind
    if kind == "f" and array.itemsize <= 8:
        return (array if array.itemsize == 8 else array.astype(str)).astype(float, copy=False), None
    if kind in "iu" and (not array.size or array.min() >= -WHOLE and array.max() <= WHOLE):
        return array.astype(float), None
    if kind not in "iufO":
        raise ModelError(f"{name} must be a real number or an array of them, not {argument!r}.")
    numbers = np.empty(array.shape, dtype=object)
    numbers.flat[:] = [_number(name, x) for x in array.flat]
    return numbers.astype(float), numbers


def _has_more_than_doubles(numbers: Sequence[Any]) -> bool:
    """Whether converting a list of mixed types to doubles would change what an entry prints as."""
    kinds = set(map(type, numbers))
    if not kinds.isdisjoint((list, tuple)):
        return any(_has_more_than_doubles(x) for x in numbers if isinstance(x, list | tuple))
    large = int in kinds and any(type(x) is int and abs(x) > WHOLE for x in numbers)
    return large or len(kinds) > 1 and not kinds.isdisjoint((np.float32, np.float16))


def _number(name: str, x: Any) -> sympy.Expr:
    number = (
        sympy.nan
        if isinstance(x, float | np.floating) and x != x
        else exact(x, f"the value of {name}")
    )
    if number is not sympy.nan and not (number.is_number and number.is_extended_real):
        raise ModelError(f"{name} must be a real number, not {number}. For symbols, use subs.")
    return number
