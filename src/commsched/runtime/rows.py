"""The rows of one message, in its order: a range, a list, or boxes of a grid."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from .._util.arrays import Array


@dataclass(frozen=True, eq=False)
class Boxes:
    """Cells of a field with the axes ``grid``. Each array has a row for each box.

    A box's cell ``start + step`` is row ``at + step @ strides`` of the message. A box that
    ``continues`` differs from the one before it along the last axis alone.
    """

    grid: tuple[int, ...]
    start: Array
    shape: Array
    at: Array
    strides: Array
    continues: Array

    def __len__(self) -> int:
        return int(self.shape.prod(axis=1).sum())

    @cached_property
    def as_range(self) -> range | None:
        """The boxes' rows as a range, or None if they do not follow one another in the field."""
        strides = np.array(c_strides(self.grid))
        # They do if each cell's row in the field is the same shift from its row in the message.
        shifts = self.start @ strides - self.at
        steps_alike = (self.strides == strides) | (self.shape == 1)
        if (shifts == shifts[0]).all() and steps_alike.all():
            return range(int(shifts[0]), int(shifts[0]) + len(self))
        return None


Rows: TypeAlias = Array | range | Boxes


def c_strides(shape: tuple[int, ...], step: int = 1) -> tuple[int, ...]:
    return tuple(step * math.prod(shape[axis + 1 :]) for axis in range(len(shape)))


def compact(rows: Array) -> Array | range:
    """A range where ``rows`` follow one another, so that they can go without a copy."""
    first = int(rows[0])
    if rows[-1] - first == len(rows) - 1 and (np.diff(rows) == 1).all():
        return range(first, first + len(rows))
    return rows.astype(np.int32 if rows.max() < 2**31 else np.int64)


def expanded(rows: Rows) -> Array:
    """List the rows one by one. A grid's cells are numbered in C order."""
    if isinstance(rows, range):
        return np.arange(rows.start, rows.stop)
    if not isinstance(rows, Boxes):
        return rows.astype(np.int64)
    sizes, strides = rows.shape.prod(axis=1), c_strides(rows.grid)
    # For each cell: its box, and its number there, which is then taken apart axis by axis.
    box = np.repeat(np.arange(len(sizes)), sizes)
    rest = np.arange(len(box)) - (np.cumsum(sizes) - sizes)[box]
    places, cells = rows.at[box], (rows.start @ strides)[box]
    for axis in reversed(range(len(strides))):
        rest, step = np.divmod(rest, rows.shape[box, axis])
        places += step * rows.strides[box, axis]
        cells += step * strides[axis]
    listed = np.empty_like(cells)
    listed[places] = cells
    return listed


def message_order(start: Array, shape: Array) -> Array:
    """Lay boxes out in a message, in the receiver's C order.

    Returns the columns ``continues``, ``at`` and ``strides`` of ``Boxes``. The boxes must be
    sorted, and those that start alike on their first axes must be equally long there.

    Take two boxes side by side, of 3 x 1 and 3 x 2 cells. The message has one cell of the first and
    two of the second, three times over. So they are at 0 and 1, and both have the strides (3, 1).
    """
    n_boxes, n_axes = start.shape
    at, strides = np.zeros(n_boxes, np.int64), np.empty_like(start)
    # A group is the boxes that have the same start on the axes so far. At first all are one.
    begins_group = np.arange(n_boxes) == 0
    outer_first = continues = np.zeros(n_boxes, np.int64)
    for axis in range(n_axes):
        continues = ~begins_group
        begins_group = begins_group | (np.diff(start[:, axis], prepend=-1) != 0)
        firsts, group = np.flatnonzero(begins_group), np.cumsum(begins_group) - 1
        # One step along this axis passes a slice of every box in the group.
        slice_sizes = shape[:, axis + 1 :].prod(axis=1)
        strides[:, axis] = np.add.reduceat(slice_sizes, firsts)[group]
        # A group begins after the earlier groups within the one that it was split from.
        cells = slice_sizes * shape[:, axis]
        cells_before, own_first = np.cumsum(cells) - cells, firsts[group]
        at += cells_before[own_first] - cells_before[outer_first]
        outer_first = own_first
    return np.column_stack([continues, at, strides])
