"""The description of a grid that all ranks share: its checks, and its limits."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._util.arrays import Array, one_of, row_count, true_or_false, whole_number
from ...errors import InputError

MOST_AXES = 16
# A start, a length and two widths can then be added in 64 bits.
MOST_CELLS_ON_AN_AXIS = 2**60
# Set-up takes time for each box of a block's ghosts. Ten axes with ghosts make 59,049.
MOST_BOXES = 100_000


@dataclass(frozen=True)
class Geometry:
    """What all ranks must agree on. ``width`` has the ghosts (low, high) of each axis."""

    global_shape: list[int]
    width: list[tuple[int, int]]
    periodic: list[bool]
    corners: bool
    walls: bool
    shared: str = "lowest"


def checked_geometry(
    global_shape: Any, width: Any, periodic: Any, corners: Any, walls: Any, shared: Any = "lowest"
) -> Geometry:
    whole = lengths(global_shape, "global_shape")
    return Geometry(
        whole,
        widths(width, len(whole)),
        [true_or_false(flag, "periodic") for flag in each_axis(periodic, "periodic", len(whole))],
        true_or_false(corners, "corners"),
        true_or_false(walls, "walls"),
        one_of(shared, ("lowest", "keep"), "value of shared"),
    )


def lengths(values: Any, what: str, n_axes: int | None = None) -> list[int]:
    given = entries(values)
    if not given:
        raise InputError(f"{what} is empty, but a grid has at least one axis")
    if len(given) != (n_axes or len(given)):
        raise InputError(f"{what} has {len(given)} entries for a grid of {n_axes} dimensions")
    whole_number(len(given), "the number of a grid's axes", most=MOST_AXES)
    return [whole_number(n, f"a length in {what}", most=MOST_CELLS_ON_AN_AXIS) for n in given]


def widths(width: Any, n_axes: int) -> list[tuple[int, int]]:
    pairs = []
    for entry in each_axis(width, "width", n_axes):
        sides = [row_count(side, "the width") for side in entries(entry)]
        if len(sides) not in (1, 2):
            raise InputError(f"an axis's width is one number or (low, high), not {entry!r}")
        pairs.append((sides[0], sides[-1]))
    return pairs


def is_scalar(value: Any) -> bool:
    return isinstance(value, str) or not np.iterable(value)


def entries(value: Any) -> list[Any]:
    return [value] if is_scalar(value) else list(value)


def each_axis(value: Any, what: str, n_axes: int) -> list[Any]:
    given = [value] * n_axes if is_scalar(value) else list(value)
    if len(given) != n_axes:
        raise InputError(f"{what} has {len(given)} entries for a grid of {n_axes} dimensions")
    return given


def check_limits(grid: Geometry, shape: list[int], n_blocks: int = 1) -> None:
    """Refuse this rank's blocks if no field could hold them, or set-up would take too long."""
    padded = [length + sum(sides) for length, sides in zip(shape, grid.width, strict=True)]
    n_cells = math.prod(max(length, 1) for length in (n_blocks, *padded))
    row_count(n_cells, f"the number of cells in {tuple(padded)}, the block with its ghosts,")
    n_boxes = 1
    for sides, length, wraps in zip(grid.width, grid.global_shape, grid.periodic, strict=True):
        # Each time that the ghosts wrap round the grid, they begin a new box.
        if wraps and length:
            n_boxes *= 1 + sum(-(-side // length) for side in sides)
        else:
            n_boxes *= 1 + sum(side > 0 for side in sides)
    if n_boxes > MOST_BOXES:
        raise InputError(
            f"the width {grid.width} on a grid of {tuple(grid.global_shape)} cells makes "
            f"{n_boxes:,} boxes of ghosts, over the limit of {MOST_BOXES:,}"
        )


def gap_in(grid: Geometry, starts: Array, shapes: Array) -> str | None:
    """Say which cells the blocks leave uncovered, if an axis has a gap or they are too few.

    Where blocks overlap, a hole within the grid may pass unseen.
    """
    starts, shapes = (table[shapes.all(axis=1)] for table in (starts, shapes))
    n_cells = math.prod(grid.global_shape)
    if not n_cells:
        return None
    for axis, length in enumerate(grid.global_shape):
        if gap := _first_gap(starts[:, axis], shapes[:, axis], length, grid.periodic[axis]):
            cells = f"cells {gap[0]} to {gap[-1]}" if len(gap) > 1 else f"cell {gap[0]}"
            return f"no block covers {cells} of the {length} on axis {axis} (from 0, in C order)"
    n_held = sum(map(math.prod, shapes.tolist()))
    if n_held < n_cells:
        return f"the blocks hold {n_held:,} of the grid's {n_cells:,} cells"
    return None


def wrap_onto_each_other(grid: Geometry, starts: Array, shapes: Array) -> bool:
    """Whether two blocks with different starts have the same cells of a periodic grid."""
    extents = np.hstack([starts, shapes])[shapes.all(axis=1)]
    wrapped = extents.copy()
    wrapped[:, : starts.shape[1]] %= np.maximum(grid.global_shape, 1)
    is_moved = (wrapped != extents).any()
    return bool(is_moved) and len(np.unique(wrapped, axis=0)) < len(np.unique(extents, axis=0))


def _first_gap(starts: Array, sizes: Array, length: int, wraps: bool) -> range:
    """The first cells along an axis that no block covers; an empty range if there are none."""
    firsts = starts % length if wraps else starts
    order = np.argsort(firsts)
    firsts, ends = firsts[order], (firsts + sizes)[order]
    wrapped_round = max(int(ends.max(initial=0)) - length, 0)
    # All cells below `covered[k]` lie in the blocks that begin before the kth.
    covered = np.maximum.accumulate(np.r_[wrapped_round, ends])
    following = np.r_[firsts, length]
    at = (covered < following).argmax()
    return range(covered[at], following[at])
