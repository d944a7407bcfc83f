"""A halo from each rank's blocks of a grid, which the user or a Cartesian communicator places."""

from itertools import product
from typing import Any

import numpy as np
from mpi4py import MPI

from ..._util.arrays import Array, true_or_false
from ...errors import InputError, warn_of_assumption
from ..setup.collectives import Group
from .boxes import part_from_blocks, part_from_many_blocks
from .grids import (
    Geometry,
    check_limits,
    checked_geometry,
    entries,
    gap_in,
    is_scalar,
    lengths,
    widths,
    wrap_onto_each_other,
)
from .part import Part


def from_blocks(
    group: Group,
    global_shape: Any,
    start: Any,
    starts: Any,
    shape: Any,
    width: Any,
    periodic: Any,
    corners: Any,
    walls: Any,
    shared: Any,
    masked: Any,
) -> Part:
    """Make the part of ``Halo.from_blocks``. Collective."""
    grid = checked_geometry(global_shape, width, periodic, corners, walls, shared)
    n_axes = len(grid.global_shape)
    if shape is None or (start is None) == (starts is None):
        raise InputError("from_blocks needs the blocks' shape, and either start or starts")
    own_starts, has_many = _own_starts(starts if start is None else start, n_axes)
    block = lengths(shape, "shape", n_axes)
    own, is_masked = _extents(grid, own_starts, block), true_or_false(masked, "masked")
    check_limits(grid, block, len(own))
    group.require_same(
        vars(grid) | {"masked": is_masked, "whether start lists several blocks": has_many}
    )
    if has_many:
        extents, ranks = group.broadcast(group.gather_rows(own))
    else:
        extents, ranks = group.all_gather(own[0]), None
    all_starts, all_shapes = np.split(extents, 2, axis=1)
    if not is_masked:
        group.on_root(lambda: _warn_of_misplaced_blocks(grid, all_starts, all_shapes))
    if ranks is None:
        return part_from_blocks(group, grid, all_starts, all_shapes)
    return part_from_many_blocks(group, grid, all_starts, all_shapes, ranks, block)


def _own_starts(start: Any, n_axes: int) -> tuple[list[list[int]], bool]:
    """The start of each of this rank's blocks, and whether they came as a list."""
    given = entries(start)
    has_many = not (given and is_scalar(given[0]))
    return [lengths(each, "start", n_axes) for each in (given if has_many else [given])], has_many


def _extents(grid: Geometry, own: list[list[int]], block: list[int]) -> Array:
    """A row of start and shape for each block. On a periodic axis, it may wrap round once."""
    whole = grid.global_shape
    for first, axis in product(own, range(len(whole))):
        if block[axis] and first[axis] + block[axis] > whole[axis] * (1 + grid.periodic[axis]):
            raise InputError(
                f"the block runs from {first[axis]} to {first[axis] + block[axis]} on axis "
                f"{axis}, but the grid has {whole[axis]} cells there"
            )
    extents = np.array([[*first, *block] for first in own], np.int64)
    return extents.reshape(-1, 2 * len(whole))


def _warn_of_misplaced_blocks(grid: Geometry, starts: Array, shapes: Array) -> None:
    """Coordinates given for starts, and a remainder that was lost, both leave a gap."""
    if gap := gap_in(grid, starts, shapes):
        warn_of_assumption(
            f"{gap}, so ghosts there are not filled; a start counts cells, not blocks, and the "
            "shapes must share out any remainder. If blocks are left out on purpose, pass "
            "masked=True"
        )
    elif wrap_onto_each_other(grid, starts, shapes):
        warn_of_assumption(
            f"a block begins beyond the {tuple(grid.global_shape)} cells of the grid, and wraps "
            "round onto another; global_shape must count the cells of all ranks. If the blocks "
            "are meant to be the same, give them the same start"
        )


def from_cartesian(
    group: Group, cart: Any, shape: Any, width: Any, corners: Any, walls: Any
) -> Part:
    """Check the arguments of ``Halo.from_cartesian``, and make its part. Collective."""
    if cart.Get_topology() != MPI.CART or not isinstance(cart, MPI.Cartcomm) or not cart.Get_dim():
        raise InputError("from_cartesian needs a communicator made by Create_cart")
    dims, periods, _ = cart.Get_topo()
    block, pairs = lengths(shape, "shape", len(dims)), widths(width, len(dims))
    corners, walls = true_or_false(corners, "corners"), true_or_false(walls, "walls")
    group.require_same({"width": pairs, "corners": corners, "walls": walls})
    shapes = group.all_gather(block)
    blocks = shapes.reshape(*dims, len(dims))
    along = group.agree(
        lambda: [_lengths_along(blocks, axis) for axis in range(len(dims))], names_rank=False
    )
    whole = lengths([sum(sizes.tolist()) for sizes in along], "the whole grid")
    grid = Geometry(whole, pairs, list(map(bool, periods)), corners, walls)
    check_limits(grid, block)
    coords = np.unravel_index(np.arange(group.size), dims)
    starts = np.stack([(np.cumsum(n) - n)[at] for n, at in zip(along, coords, strict=True)], axis=1)
    return part_from_blocks(group, grid, starts, shapes)


def _lengths_along(blocks: Array, axis: int) -> Array:
    """The length of the blocks at each coordinate of ``axis``. All ranks raise alike."""

    def by_coordinate(table: Array) -> Array:
        return np.moveaxis(table, axis, 0).reshape(blocks.shape[axis], -1)

    sizes = by_coordinate(blocks[..., axis])
    ranks = by_coordinate(np.arange(sizes.size).reshape(blocks.shape[:-1]))
    is_unlike = sizes != sizes[:, :1]
    if is_unlike.any():
        coord, other = np.argwhere(is_unlike)[0]
        raise InputError(
            f"ranks {ranks[coord, 0]} and {ranks[coord, other]} share coordinate {coord} of axis "
            f"{axis}, but their lengths on it are {sizes[coord, 0]} and {sizes[coord, other]}"
        )
    return sizes[:, 0]
