"""A halo from a Cartesian communicator, whose coordinates place the blocks."""

from typing import Any

import numpy as np
from mpi4py import MPI

from ..._util.arrays import Array
from ...errors import InputError
from ..setup.collectives import Group
from .blocks import lengths, widths
from .boxes import Grid, pattern_of_blocks
from .pattern import Pattern


def from_cartesian(
    group: Group, cart: Any, shape: Any, width: Any, corners: Any, walls: Any
) -> Pattern:
    """Check the arguments of ``Halo.from_cartesian``, and make its pattern. Collective."""
    block, pairs = group.agree(lambda: _checked(cart, shape, width))
    group.require_same({"width": pairs, "corners": bool(corners), "walls": bool(walls)})
    dims, periods, _ = cart.Get_topo()
    shapes = group.all_gather(block)
    along = [_lengths_along(shapes.reshape(*dims, len(dims)), axis) for axis in range(len(dims))]
    coords = np.unravel_index(np.arange(group.size), dims)
    starts = np.stack([(np.cumsum(n) - n)[at] for n, at in zip(along, coords, strict=True)], axis=1)
    whole = [int(sizes.sum()) for sizes in along]
    grid = Grid(whole, pairs, list(map(bool, periods)), bool(corners), bool(walls))
    return pattern_of_blocks(group, grid, starts, shapes)


def _checked(cart: Any, shape: Any, width: Any) -> tuple[list[int], list[tuple[int, int]]]:
    if cart.Get_topology() != MPI.CART or not isinstance(cart, MPI.Cartcomm) or not cart.Get_dim():
        raise InputError("from_cartesian needs a communicator made by Create_cart")
    return lengths(shape, "shape", cart.Get_dim()), widths(width, cart.Get_dim())


def _lengths_along(blocks: Array, axis: int) -> Array:
    """The length of the blocks at each coordinate of ``axis``. All ranks raise alike."""
    ranks: Array = np.arange(blocks[..., 0].size).reshape(blocks.shape[:-1])
    sizes, ranks = (
        np.moveaxis(table, axis, 0).reshape(blocks.shape[axis], -1)
        for table in (blocks[..., axis], ranks)
    )
    for coord, other in np.argwhere(sizes != sizes[:, :1])[:1]:
        raise InputError(
            f"ranks {ranks[coord, 0]} and {ranks[coord, other]} share coordinate {coord} of axis "
            f"{axis}, but their lengths on it are {sizes[coord, 0]} and {sizes[coord, other]}"
        )
    return sizes[:, 0]
