"""Cuts a grid into a block for each rank."""

import math
from functools import cache
from typing import Any, NamedTuple

from .._util.arrays import whole_number
from ..errors import InputError
from ..runtime.patterns.grids import Geometry, each_axis, is_scalar


class _Cut(NamedTuple):
    """``n_busy`` counts the ranks that have cells, and ``dims`` the blocks along each axis."""

    n_busy: int
    n_ghosts: int
    dims: tuple[int, ...]


def ranks_on_axes(geometry: Geometry, dims: Any, n_ranks: int) -> tuple[int, ...]:
    """The number of blocks along each axis. Where ``dims`` has 0, it is chosen."""
    n_axes = len(geometry.global_shape)
    if dims is None:
        dims = [0] * n_axes
    given = each_axis([dims] if is_scalar(dims) else dims, "dims", n_axes)
    fixed = [whole_number(n, "an entry of dims") for n in given]

    @cache
    def best(axis: int, n_left: int) -> _Cut | None:
        """The best cut of the axes from ``axis`` on, among ``n_left`` ranks; None if none fits."""
        if axis == n_axes:
            return _Cut(1, 0, ()) if n_left == 1 else None
        cuts = [
            _with_axis(geometry, axis, n_blocks, rest)
            for n_blocks in _falling_divisors(n_left)
            if fixed[axis] in (0, n_blocks) and (rest := best(axis + 1, n_left // n_blocks))
        ]
        # The best has the most ranks with cells, and then the fewest ghosts. A tie goes to the
        # first, which cuts the slower axis, since those ghosts lie together in memory.
        return min(cuts, key=lambda cut: (-cut.n_busy, cut.n_ghosts), default=None)

    if not (found := best(0, n_ranks)):
        raise InputError(
            f"dims is {tuple(fixed)}, which cannot multiply to the {n_ranks} ranks; "
            "an entry of 0 is chosen for you"
        )
    return found.dims


def _falling_divisors(number: int) -> list[int]:
    small = [n for n in range(1, math.isqrt(number) + 1) if number % n == 0]
    return sorted({*small, *(number // n for n in small)}, reverse=True)


def _with_axis(geometry: Geometry, axis: int, n_blocks: int, rest: _Cut) -> _Cut:
    """The cut of the later axes, with ``axis`` in ``n_blocks`` before it."""
    length = max(geometry.global_shape[axis], 1)
    n_busy = min(n_blocks, length)
    n_faces = n_busy if geometry.periodic[axis] and n_busy > 1 else n_busy - 1
    cells_on_face = math.prod(geometry.global_shape) // length
    n_ghosts = n_faces * cells_on_face * sum(geometry.width[axis])
    return _Cut(rest.n_busy * n_busy, rest.n_ghosts + n_ghosts, (n_blocks, *rest.dims))


def block_of(rank: int, global_shape: list[int], dims: tuple[int, ...]) -> tuple[slice, ...]:
    """The cells of ``rank``. Ranks are in C order, as in a Cartesian communicator."""
    coordinates = [rank // math.prod(dims[axis + 1 :]) % n for axis, n in enumerate(dims)]
    return tuple(map(_stretch, global_shape, dims, coordinates))


def _stretch(length: int, n_blocks: int, at: int) -> slice:
    """The first blocks each take one cell of the remainder."""
    even, remainder = divmod(length, n_blocks)
    return slice(at * even + min(at, remainder), (at + 1) * even + min(at + 1, remainder))
