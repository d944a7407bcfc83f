"""Finds the ghosts of a grid's blocks as boxes. Time and memory follow the boxes, not the cells.

Each axis of a padded block is cut wherever a neighbouring block begins or ends. A box of such
runs then has one owner, in whose array it is a box too.

Take cells 4 to 7 of a line that is cut into blocks of four, with two ghosts on each side. There are
three runs: cells 2 and 3 from the block before, its own four, and cells 8 and 9 from the block
after. A grid of two such axes has nine boxes, and eight of them are ghosts.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator
from functools import cache
from itertools import pairwise, product
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._util.arrays import Array
from ..rows import Boxes, Rows, message_order
from ..setup.collectives import Group
from .grids import Geometry
from .part import Ghosts, Layers, Part, Side

# A block's start and size on one axis.
_Extent: TypeAlias = tuple[int, int]


class _Run(NamedTuple):
    """A stretch of cells along one axis of a padded block, which the same blocks hold throughout.

    ``holders`` has a bit for each of those blocks. ``their_first`` maps a block's extent on this
    axis to the place of the stretch in that block.
    """

    first: int
    length: int
    is_ghost: bool
    holders: int
    their_first: dict[_Extent, int]


def part_from_blocks(group: Group, grid: Geometry, starts: Array, shapes: Array) -> Part:
    """Make the part where each rank has one block: its row of ``starts`` and ``shapes``.

    Collective.
    """
    padded = tuple((shapes[group.rank] + np.sum(grid.width, axis=1)).tolist())
    table = _boxes(grid, starts, shapes, range(group.rank, group.rank + 1))
    ghosts = Ghosts(table[:, 1], *np.split(table[:, 2:], 3, axis=1))
    return part_from_ghost_boxes(group, ghosts, padded, Layers(grid.width, grid.width))


def part_from_many_blocks(
    group: Group, grid: Geometry, starts: Array, shapes: Array, ranks: Array, shape: list[int]
) -> Part:
    """Make the part where a rank has any number of blocks, along a field's first axis.

    ``ranks`` has each block's rank, in rising order. This rank's blocks have ``shape``. Collective.
    """
    firsts = np.searchsorted(ranks, np.arange(group.size + 1))
    own = range(*firsts[group.rank : group.rank + 2])
    table = _boxes(grid, starts, shapes, own)
    blocks, owning_blocks = table[:, 0], table[:, 1]
    start, their_start, box_shape = np.split(table[:, 2:], 3, axis=1)
    # Each box gains a first axis of one place: the number of its block among its rank's.
    ghosts = Ghosts(
        ranks[owning_blocks],
        np.c_[blocks - own.start, start],
        np.c_[owning_blocks - firsts[ranks[owning_blocks]], their_start],
        np.c_[np.ones(len(table), np.int64), box_shape],
    )
    padded = len(own), *(shape + np.sum(grid.width, axis=1)).tolist()
    return part_from_ghost_boxes(group, ghosts, padded, Layers(grid.width, grid.width))


def part_from_ghost_boxes(
    group: Group, ghosts: Ghosts, padded: tuple[int, ...], layers: Layers
) -> Part:
    """Tell the owner of each box of ``ghosts`` to send it, and make the part. Collective."""
    recv: dict[int, Rows] = {}
    outgoing = {}
    for owner in sorted(set(ghosts.owners.tolist())):
        _, start, their_start, shape = (column[ghosts.owners == owner] for column in ghosts)
        order = message_order(start, shape)
        recv[owner] = _ordered(padded, start, shape, order)
        outgoing[owner] = their_start, shape, order
    wanted = group.deliver(outgoing)
    send: dict[int, Rows] = {rank: _ordered(padded, *message) for rank, message in wanted.items()}
    # A cell has one owner, which sends it perhaps several times, and never receives it.
    n_cells = math.prod(padded)
    sides = Side(send, n_cells, repeats=True), Side(recv, n_cells, repeats=False)
    return Part(*sides, grid=padded, layers=layers._replace(boxes=ghosts))


def _ordered(padded: tuple[int, ...], start: Array, shape: Array, order: Array) -> Boxes:
    continues, at, strides = order[:, 0].astype(bool), order[:, 1], order[:, 2:]
    return Boxes(padded, start, shape, at, strides, continues)


def _boxes(grid: Geometry, starts: Array, shapes: Array, own: range) -> Array:
    """Rows of: the block, the block that owns the box, its start in each, and its shape."""
    n_axes, has_cells = starts.shape[1], shapes.all(axis=1)

    @cache
    def reaches(axis: int, start: int, size: int) -> Array:
        return _reaches(grid, axis, starts[:, axis], shapes[:, axis], start, size)

    rows: list[tuple[int, ...]] = []
    for block in own:
        extent = list(zip(starts[block].tolist(), shapes[block].tolist(), strict=True))
        is_near = has_cells
        for axis, (start, size) in enumerate(extent):
            is_near = is_near & reaches(axis, start, size)
        near = np.flatnonzero(is_near)
        along = [
            list(zip(starts[near, axis].tolist(), shapes[near, axis].tolist(), strict=True))
            for axis in range(n_axes)
        ]
        runs = [list(_runs(grid, axis, along[axis], extent[axis])) for axis in range(n_axes)]
        extents = list(zip(*along, strict=True))
        for box, at, theirs in _sources(grid, runs, extent, extents):
            firsts = [run.first for run in box]
            if near[at] != block or theirs != firsts:
                rows.append((block, near[at], *firsts, *theirs, *[run.length for run in box]))
    return np.array(rows, np.int64).reshape(-1, 2 + 3 * n_axes)


def _sources(
    grid: Geometry, runs: list[list[_Run]], own: list[_Extent], near: list[tuple[_Extent, ...]]
) -> Iterator[tuple[tuple[_Run, ...], int, list[int]]]:
    """Yield each box that a block may receive, which of ``near`` owns it, and its start there.

    The first block that holds a box owns it. If shared cells are kept, the closest one does.
    """
    keeps = grid.shared == "keep"
    for box in product(*runs):
        # A block holds a box if it holds each of its runs, so all bits are set at first.
        holders, n_outside = -1, 0
        for run in box:
            holders &= run.holders
            n_outside += run.is_ghost
        if not holders or (n_outside > 1 and not grid.corners) or (keeps and not n_outside):
            continue
        lowest_bit = holders & -holders
        at = lowest_bit.bit_length() - 1
        if keeps:
            others = [k for k in range(at, len(near)) if holders >> k & 1]
            at = min((_distance(box, own, near[k]), k) for k in others)[1]
        yield box, at, [run.their_first[on] for run, on in zip(box, near[at], strict=True)]


def _distance(
    box: tuple[_Run, ...], own: list[_Extent], holder: tuple[_Extent, ...]
) -> tuple[int, int]:
    """How far a holder of a ghost is from where an exchange axis by axis would take it.

    That exchange goes straight across, to the adjacent block. So what counts first is the axes
    that are not crossed and on which the blocks do not line up (``n_askew``), and then the
    distance between their centres (``way``).
    """
    n_askew = way = 0
    for run, ours, theirs in zip(box, own, holder, strict=True):
        n_askew += not run.is_ghost and ours != theirs
        way += _between_centres(run.first, ours[1], run.their_first[theirs], theirs[1])
    return n_askew, way


def _between_centres(place: int, size: int, their_place: int, their_size: int) -> int:
    """Twice the distance between two blocks' centres, given the place of one cell in each."""
    return abs((2 * place - size) - (2 * their_place - their_size))


def _reaches(
    grid: Geometry, axis: int, starts: Array, sizes: Array, start: int, size: int
) -> Array:
    """Which blocks meet a padded block along ``axis``."""
    (low, high), n_cells = grid.width[axis], grid.global_shape[axis]
    first, length = start - low, low + size + high
    if grid.periodic[axis] and n_cells:
        meets: Array = ((starts - first) % n_cells < length) | ((first - starts) % n_cells < sizes)
    else:
        # One cell more each way, for the block beside a wall that only ghosts lie beyond.
        meets = (starts <= first + length) & (first <= starts + sizes)
    return meets


def _cuts(grid: Geometry, axis: int, near: Collection[_Extent], own: _Extent) -> list[int]:
    """The places along a padded block at which it, the grid or a ``near`` block begins or ends."""
    (low, high), n_cells, (own_start, own_size) = grid.width[axis], grid.global_shape[axis], own
    origin, length = own_start - low, low + own_size + high
    cuts = {0, low, low + own_size, length}
    for edge in {0, n_cells, *(start for start, _ in near), *map(sum, near)}:
        if grid.periodic[axis] and n_cells:
            cuts.update(range((edge - origin) % n_cells, length, n_cells))
        elif 0 < edge - origin < length:
            cuts.add(edge - origin)
    return sorted(cuts)


def _runs(grid: Geometry, axis: int, near: list[_Extent], own: _Extent) -> Iterator[_Run]:
    """Yield the runs of a padded block along ``axis``. Bit k of ``holders`` is for ``near[k]``."""
    (low, high), n_cells, (own_start, own_size) = grid.width[axis], grid.global_shape[axis], own
    wraps = grid.periodic[axis] and n_cells > 0
    # Many blocks have the same extent on one axis, so each extent is looked at once.
    extents: dict[_Extent, int] = defaultdict(int)
    for at, extent in enumerate(near):
        extents[extent] |= 1 << at
    for first, end in pairwise(_cuts(grid, axis, extents, own)):
        cell = beside = own_start - low + first
        if grid.walls and not wraps:
            # A cell beyond a wall belongs to whoever holds the cell beside that wall.
            beside = min(max(cell, 0), n_cells - 1)
        holders, their_first = 0, {}
        for (start, size), bits in extents.items():
            # `offset` counts from that block's first own cell, and `place` from its first ghost.
            offset = (beside - start) % n_cells if wraps else beside - start
            place = offset + low + cell - beside
            if wraps and grid.shared == "keep" and offset + n_cells < size:
                # A block that wraps round has the cell twice, and the nearer copy is taken.
                copies = place, place + n_cells
                place = min((_between_centres(first, own_size, p, size), p) for p in copies)[1]
            their_first[start, size] = place
            if 0 <= offset < size and 0 <= place <= low + size + high - (end - first):
                holders |= bits
        yield _Run(first, end - first, not low <= first < low + own_size, holders, their_first)
