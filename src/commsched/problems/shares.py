"""Moves each rank's share of a whole array from rank 0, and back to it.

Rank 0 serves one rank after another, a slab of rows at a time, so no rank needs much memory beyond
its result. The result and the slab are allocated before the ranks check in, so a lack of memory is
an error on every rank, and nobody is left waiting.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np

from .._util.arrays import Array
from .._util.dtypes import spelled
from ..errors import InputError
from ..runtime.setup.collectives import Group

# Where a share lies in the whole array: in a box, or in listed rows.
Place: TypeAlias = tuple[slice, ...] | Array
# This is large enough to fill a link, and small enough to stay in a cache.
_SLAB_BYTES = 2**20


class Shares:
    """A whole array's leading axes, cut into a share for each rank. Every call is collective.

    Only rank 0's ``whole_shape`` and ``places`` are used. A share keeps the array's trailing axes.
    ``advice`` is added to the error for a whole array of the wrong shape.
    """

    advice = ""

    def __init__(self, group: Group, whole_shape: Sequence[int], places: Sequence[Place]) -> None:
        self._group, self._whole_shape, self._places = group, tuple(whole_shape), places
        shapes = np.zeros((0, len(whole_shape)), np.int64)
        if group.rank == 0:
            shapes = np.array([_shape_of(place) for place in places], np.int64)
        own = group.scatter_rows(shapes, np.ones(len(shapes), np.int64))
        self.shape: tuple[int, ...] = tuple(own[0].tolist())

    @classmethod
    def in_turn(cls, group: Group, counts: Array) -> "Shares":
        """Each rank's rows follow those of the rank before. Only rank 0's ``counts`` are used."""
        ends = np.cumsum(counts).tolist()
        places = [(slice(end - n, end),) for n, end in zip(counts.tolist(), ends, strict=True)]
        return cls(group, [int(counts.sum())], places)

    def distribute(self, whole: Any, padding: Sequence[tuple[int, int]] = ((0, 0),)) -> Array:
        """Return this rank's share of rank 0's ``whole``, with zeros before and after each axis."""
        group = self._group
        whole = group.on_root(lambda: self._checked(whole))
        kind = None if whole is None else (whole.dtype, whole.shape[len(self.shape) :])
        dtype, trailing = group.broadcast(kind)
        shape, interior = padded(self.shape, padding)
        field = np.zeros(shape + trailing, dtype)
        own = field[interior]
        buffer = self._buffer_for(own)
        group.check_in()
        if whole is None:
            for rows, slab in _slabs(own.shape, dtype, buffer):
                group.receive(slab, 0)
                own[rows] = slab
            return field
        for rank, place in enumerate(self._places):
            for rows, slab in _slabs(_shape_of(place) + trailing, dtype, buffer):
                if rank == 0:
                    own[rows] = whole[_some_of(place, rows)]
                else:
                    slab[...] = whole[_some_of(place, rows)]
                    group.send(slab, rank)
        return field

    def collect(self, own: Array) -> Array | None:
        """Return the whole array on rank 0, and None elsewhere."""
        group, dtype, trailing = self._group, own.dtype, own.shape[len(self.shape) :]
        group.require_same({"the dtype": spelled(dtype), "the trailing shape": trailing})
        whole = np.empty(self._whole_shape + trailing, dtype) if group.rank == 0 else None
        buffer = self._buffer_for(own)
        group.check_in()
        if whole is None:
            for rows, slab in _slabs(own.shape, dtype, buffer):
                slab[...] = own[rows]
                group.send(slab, 0)
            return None
        for rank, place in enumerate(self._places):
            for rows, slab in _slabs(_shape_of(place) + trailing, dtype, buffer):
                if rank > 0:
                    group.receive(slab, rank)
                whole[_some_of(place, rows)] = slab if rank > 0 else own[rows]
        return whole

    def _checked(self, given: Any) -> Array:
        if given is None:
            raise InputError("the whole array is None, but it is rank 0 that must pass it")
        whole, wanted = plain_array(given, "the whole array"), self._whole_shape
        if whole.shape[: len(wanted)] != wanted:
            raise InputError(
                f"the whole array has the shape {whole.shape}, which must begin with {wanted}"
                + self.advice
            )
        return whole

    def _buffer_for(self, own: Array) -> Array:
        """Bytes enough for any slab. No rank's rows are longer than rank 0's."""
        return np.empty(max(_SLAB_BYTES, own.itemsize * math.prod(own.shape[1:])), np.uint8)


def padded(
    shape: tuple[int, ...], padding: Sequence[tuple[int, int]]
) -> tuple[tuple[int, ...], tuple[slice, ...]]:
    """A share's shape with ``padding`` before and after each axis, and where it lies in that."""
    axes = list(zip(shape, padding, strict=True))
    interior = tuple(slice(low, low + length) for length, (low, _) in axes)
    return tuple(low + length + high for length, (low, high) in axes), interior


def plain_array(given: Any, what: str) -> Array:
    """Return ``given`` as an array that is nothing but its bytes."""
    if type(given) is not np.ndarray and isinstance(given, np.ma.MaskedArray):
        raise InputError(f"{what} is masked; pass its data and its mask as two arrays")
    try:
        array = np.asarray(given)
    except ValueError as error:
        raise InputError(f"{what} is not a regular array: {error}") from None
    if array.dtype.hasobject:
        found = "holds Python objects" if array.ndim else f"is a {type(given).__name__}"
        raise InputError(f"{what} {found}; it must be an array of a fixed-size dtype")
    return array


def _shape_of(place: Place) -> tuple[int, ...]:
    if isinstance(place, tuple):
        return tuple(along.stop - along.start for along in place)
    return place.shape


def _slabs(shape: tuple[int, ...], dtype: Any, buffer: Array) -> Iterator[tuple[slice, Array]]:
    """Cut an array's first axis. Each stretch comes with room for its values in ``buffer``."""
    if row_bytes := dtype.itemsize * math.prod(shape[1:]):
        step = max(_SLAB_BYTES // row_bytes, 1)
        for first in range(0, shape[0], step):
            n_rows = min(step, shape[0] - first)
            yield slice(first, first + n_rows), np.ndarray((n_rows, *shape[1:]), dtype, buffer)


def _some_of(place: Place, rows: slice) -> Place:
    """Where those ``rows`` of the share at ``place`` lie in the whole array."""
    if not isinstance(place, tuple):
        return place[rows]
    first = place[0].start
    return (slice(first + rows.start, first + rows.stop), *place[1:])
