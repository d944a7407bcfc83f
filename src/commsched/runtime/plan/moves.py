"""From rows of an array to the boxes and runs that core/pack.c moves. See core/plan.h."""

from typing import NamedTuple

import numpy as np

from ..._arrays import Array
from .fields import Part
from .rows import Boxes, Rows, c_strides
from .steps import NONE

# Beyond about a core's share of the cache, rows are fetched ahead.
_CACHE_BYTES = 2 << 20


class End(NamedTuple):
    """One end of a move: ``rows`` of the axes ``grid``, from byte ``offset`` of a field.

    A row's values lie at ``items``, or else end to end. In a message, ``field`` is NONE; and
    there no ``rows`` means those of the other end, in the message's order.
    """

    field: int
    offset: int
    rows: Rows | None
    grid: tuple[int, ...]
    strides: tuple[int, ...]
    items: Array | None = None


class Move(NamedTuple):
    """The indices, boxes and runs of a ``cs_move``, which core/plan.h describes."""

    from_index: Array | None
    to_index: Array | None
    boxes: Array
    runs: Array
    exceeds_cache: bool


def in_field(part: Part, rows: Rows) -> End:
    n_axes = part.n_axes
    trailing, steps, items = part.row_shape, part.strides[n_axes:], None
    if not _is_even(trailing, steps, part.dtype.itemsize):
        items = np.zeros(1, np.int64)
        for length, step in zip(trailing, steps, strict=True):
            items = np.add.outer(items, step * np.arange(length)).ravel()
    return End(part.array, part.offset, rows, part.shape[:n_axes], part.strides[:n_axes], items)


def in_message(offset: int, width: int, rows: Array | range | None = None) -> End:
    return End(NONE, offset, rows, (0,), (width,))


def contiguous_start(part: Part, rows: Rows) -> int | None:
    """The byte of its array from which ``rows`` of ``part`` lie end to end, if they do."""
    span = rows.as_range if isinstance(rows, Boxes) else rows
    if not isinstance(span, range):
        return None
    if len(span) == 1 and part.n_axes == 1:
        is_dense = _is_even(part.row_shape, part.strides[1:], part.dtype.itemsize)
        return part.offset + span.start * part.strides[0] if is_dense else None
    is_dense = _is_even(part.shape, part.strides, part.dtype.itemsize)
    return part.offset + span.start * part.width if is_dense else None


def move_between(source: End, target: End, width: int, item_size: int, ordered: bool) -> Move:
    """Plan the copy of rows from ``source`` to ``target``.

    If ``ordered``, some place is written twice, so the rows must keep their order.
    """
    rows = source.rows if source.rows is not None else target.rows
    assert rows is not None
    runs = _item_runs(source.items, target.items, width, item_size)
    if isinstance(rows, Boxes):
        return _of_boxes(source, target, rows, runs, ordered)
    (from_index, from_offset, from_step), (to_index, to_offset, to_step) = map(
        _listed, (source, target)
    )
    count, indices = len(rows), [(from_index, from_step), (to_index, to_step)]
    exceeds_cache = any(
        i is not None and int(np.ptp(i)) * abs(step) > _CACHE_BYTES for i, step in indices
    )
    if from_index is to_index is None and len(runs) == 1 and from_step == to_step == width:
        runs[0, 2], count = count * width, 1
    if from_index is not None and to_index is not None and from_index.dtype != to_index.dtype:
        from_index, to_index = from_index.astype(np.int64), to_index.astype(np.int64)
    box = np.array([[from_offset, to_offset, 0, len(runs), count, from_step, to_step]], np.int64)
    return Move(from_index, to_index, box, runs, exceeds_cache)


def _is_even(shape: tuple[int, ...], strides: tuple[int, ...], step: int) -> bool:
    """Whether the elements, in C order, lie ``step`` bytes apart."""
    even = zip(shape, strides, c_strides(shape, step), strict=True)
    return all(length <= 1 or stride == wanted for length, stride, wanted in even)


def _item_runs(source: Array | None, target: Array | None, width: int, item_size: int) -> Array:
    if source is None and target is None:
        return np.array([[0, 0, width]], np.int64)
    dense = np.arange(0, width, item_size)
    ends = [dense if items is None else items for items in (source, target)]
    runs = np.column_stack([*ends, np.full_like(dense, item_size)])
    return _joined(runs, np.ones(len(runs), bool))[0]


def _joined(runs: Array, may_join: Array) -> tuple[Array, Array]:
    """Join each run to the one before, where both ends follow on. Also return those kept."""
    follows = (runs[1:, :2] == runs[:-1, :2] + runs[:-1, 2:]).all(axis=1)
    kept = np.flatnonzero(~np.append(False, follows & may_join[1:]))
    return np.column_stack([runs[kept, :2], np.add.reduceat(runs[:, 2], kept)]), kept


def _listed(end: End) -> tuple[Array | None, int, int]:
    """The index, offset and stride at which the kernel finds each row."""
    rows, step = end.rows, end.strides[-1]
    assert not isinstance(rows, Boxes)
    if rows is None:
        return None, end.offset, step
    if not _is_even(end.grid, end.strides, step):
        offsets = np.array(end.strides) @ np.unravel_index(rows, end.grid)
        return offsets.astype(np.int32 if abs(offsets).max() < 2**31 else np.int64), end.offset, 1
    if isinstance(rows, range):
        return None, end.offset + rows.start * step, step
    return rows, end.offset, step


def _placed(end: End, boxes: Boxes) -> tuple[Array, Array]:
    """The offset and the strides of each box."""
    if not isinstance(end.rows, Boxes):
        return end.offset + boxes.at * end.strides[0], boxes.strides * end.strides[0]
    is_flat = len(end.strides) < len(boxes.grid)
    strides = np.array(c_strides(boxes.grid, end.strides[0]) if is_flat else end.strides)
    return end.offset + end.rows.start @ strides, np.broadcast_to(strides, boxes.start.shape)


def _of_boxes(source: End, target: End, boxes: Boxes, runs: Array, ordered: bool) -> Move:
    (from_offsets, from_strides), (to_offsets, to_strides) = (
        _placed(end, boxes) for end in (source, target)
    )
    offsets = np.column_stack([from_offsets, to_offsets])
    axes = np.stack([boxes.shape, from_strides, to_strides], axis=2)
    if len(runs) == 1 and (axes[:, -1, 1:] == runs[0, 2]).all():
        # The last axis is one run, and the boxes along it are moved in one pass.
        along = np.column_stack([offsets + runs[0, :2], axes[:, -1, 0] * runs[0, 2]])
        runs, kept = _joined(along, boxes.continues)
        firsts = np.flatnonzero(~boxes.continues[kept])
        if not ordered:
            # The longest run streams through the row, and leaves the others' bytes in the cache.
            runs = runs[np.lexsort((-runs[:, 2], np.cumsum(~boxes.continues[kept])))]
        heads = np.column_stack(
            [np.zeros((len(firsts), 2), np.int64), firsts, np.diff(firsts, append=len(runs))]
        )
        axes = axes[kept[firsts]]
        axes[:, -1, 0] = 1
    else:
        heads = np.column_stack([offsets, np.broadcast_to([0, len(runs)], offsets.shape)])
    # The axis that is fastest in the field goes innermost, unless it has but one place.
    steps = np.abs(axes[:, :, 1 if source.field != NONE else 2])
    order = np.lexsort((-steps, axes[:, :, 0] > 1))
    axes = np.take_along_axis(axes, order[:, :, None], axis=1)
    n_loops = max(int((axes[:, :, 0] > 1).sum(axis=1).max()), 1)
    table = np.column_stack([heads, axes[:, -n_loops:].reshape(len(axes), -1)])
    exceeds_cache = int((steps * (boxes.shape.max(axis=0) - 1)).sum(axis=1).max()) > _CACHE_BYTES
    return Move(None, None, table, runs, exceeds_cache)
