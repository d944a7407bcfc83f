"""From rows of an array to the segments that the packing kernel moves."""

import math
from typing import NamedTuple

import numpy as np

from ..._arrays import Array
from ._pack import NUMBER_TYPES, Segment
from .arrays import has_gaps, members

_UFUNCS: dict[str, np.ufunc] = {
    "sum": np.add,
    "min": np.minimum,
    "max": np.maximum,
    "prod": np.multiply,
}


class Part(NamedTuple):
    """The array numbered ``array``, or its member ``names``, transposed by ``axes``.

    Rows number the first ``n_axes`` axes of ``view``, which begins ``offset`` bytes into the array.
    """

    array: int
    names: tuple[str, ...]
    axes: tuple[int, ...]
    n_axes: int
    view: Array
    offset: int


def parts_of(number: int, array: Array, row_axes: range, by_member: bool) -> list[Part]:
    """Records go whole, unless that would overwrite the bytes between their members."""
    array, parts = np.asarray(array), []
    for names, view in members(array) if by_member or has_gaps(array.dtype) else [((), array)]:
        axes = (*row_axes, *(axis for axis in range(view.ndim) if axis not in row_axes))
        offset = view.ctypes.data - array.ctypes.data
        parts.append(Part(number, names, axes, len(row_axes), view.transpose(axes), offset))
    return parts


def field_segment(part: Part, rows: Array | range, at: int, op: str = "replace") -> Segment:
    """``rows`` of ``part``, at byte ``at`` of a message."""
    view, n_axes, dtype = part.view, part.n_axes, part.view.dtype
    grid, trailing = view.shape[:n_axes], view.shape[n_axes:]
    index, start, stride = _row_places(rows, grid, view.strides[:n_axes])
    offsets = _item_offsets(trailing, view.strides[n_axes:], view.itemsize)
    n_items = math.prod(trailing)
    if op == "sum" and offsets is None and dtype in (np.complex64, np.complex128):
        n_items, dtype = 2 * n_items, view.real.dtype
    start += part.offset
    segment = Segment(
        part.array, at, index, len(rows), start, stride, offsets, n_items, dtype.itemsize
    )
    if op != "replace" and dtype in NUMBER_TYPES:
        segment.combine_as(op, dtype)
    elif op != "replace":
        segment.combine_by_numpy(_UFUNCS[op], part.names, part.axes, np.unravel_index(rows, grid))
    return segment


def message_segment(rows: Array | range, start: int, width: int, at: int) -> Segment:
    """``rows`` of ``width`` bytes that lie from byte ``start`` of one message, for another."""
    if isinstance(rows, range):
        return Segment(0, at, None, len(rows), start + rows.start * width, width, None, 1, width)
    return Segment(0, at, rows, len(rows), start, width, None, 1, width)


def _row_places(
    rows: Array | range, grid: tuple[int, ...], strides: tuple[int, ...]
) -> tuple[Array | None, int, int]:
    """The index, start and stride at which the kernel finds each row."""
    step = strides[-1]
    if _is_even(grid, strides, step):
        return (None, rows.start * step, step) if isinstance(rows, range) else (rows, 0, step)
    return np.array(strides) @ np.unravel_index(rows, grid), 0, 1


def _is_even(shape: tuple[int, ...], strides: tuple[int, ...], step: int) -> bool:
    """Whether the elements, in C order, lie ``step`` bytes apart."""
    return all(
        length <= 1 or stride == step * math.prod(shape[axis + 1 :])
        for axis, (length, stride) in enumerate(zip(shape, strides, strict=True))
    )


def _item_offsets(shape: tuple[int, ...], strides: tuple[int, ...], size: int) -> Array | None:
    """Where each item of a row lies, in C order; None if they lie end to end."""
    if _is_even(shape, strides, size):
        return None
    offsets = np.zeros(1, np.int64)
    for length, stride in zip(shape, strides, strict=True):
        offsets = np.add.outer(offsets, stride * np.arange(length)).ravel()
    return offsets
