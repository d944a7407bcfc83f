"""A halo from each rank's block of a global grid. Memory is in proportion to a block's faces.

Each axis of the padded block is cut wherever a neighbouring block begins or ends. A box of such
runs then has one owner, in whose array it is a box too.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Array, whole_number
from ...errors import InputError
from ..setup.collectives import Group
from .owners import ask_owners
from .pattern import Pattern


@dataclass(frozen=True)
class Grid:
    """What all ranks must agree on. ``width`` has the ghosts (low, high) of each axis."""

    global_shape: list[int]
    width: list[tuple[int, int]]
    periodic: list[bool]
    corners: bool
    walls: bool


class _Run(NamedTuple):
    """Places along one axis of the padded block; which blocks hold them, and from what place."""

    first: int
    length: int
    is_ghost: bool
    held: Array
    their_first: Array


def from_blocks(
    group: Group,
    global_shape: Any,
    start: Any,
    shape: Any,
    width: Any,
    periodic: Any,
    corners: Any,
    walls: Any,
) -> Pattern:
    """Collective."""

    def checked() -> tuple[Grid, list[int]]:
        whole = lengths(global_shape, "global_shape")
        n_axes = len(whole)
        wraps = [bool(flag) for flag in _each_axis(periodic, "periodic", n_axes)]
        first, block = lengths(start, "start", n_axes), lengths(shape, "shape", n_axes)
        for axis in range(n_axes):
            if block[axis] and first[axis] + block[axis] > whole[axis] * (1 + wraps[axis]):
                raise InputError(
                    f"the block runs from {first[axis]} to {first[axis] + block[axis]} on axis "
                    f"{axis}, but the grid has {whole[axis]} cells there"
                )
        return Grid(whole, widths(width, n_axes), wraps, bool(corners), bool(walls)), first + block

    grid, own = group.agree(checked)
    group.require_same(vars(grid))
    return pattern_of_blocks(group, grid, *np.split(group.all_gather(own), 2, axis=1))


def lengths(values: Any, what: str, n_axes: int | None = None) -> list[int]:
    entries = _entries(values)
    if not entries or len(entries) != (n_axes or len(entries)):
        raise InputError(f"{what} has {len(entries)} entries for a grid of {n_axes} dimensions")
    return [whole_number(entry, f"a length in {what}") for entry in entries]


def widths(width: Any, n_axes: int) -> list[tuple[int, int]]:
    pairs = []
    for entry in _each_axis(width, "width", n_axes):
        sides = [whole_number(side, "the width") for side in _entries(entry)]
        if len(sides) not in (1, 2):
            raise InputError(f"an axis's width is one number or (low, high), not {entry!r}")
        pairs.append((sides[0], sides[-1]))
    return pairs


def _is_scalar(value: Any) -> bool:
    return isinstance(value, str) or not np.iterable(value)


def _entries(value: Any) -> list[Any]:
    return [value] if _is_scalar(value) else list(value)


def _each_axis(value: Any, what: str, n_axes: int) -> list[Any]:
    entries = [value] * n_axes if _is_scalar(value) else list(value)
    if len(entries) != n_axes:
        raise InputError(f"{what} has {len(entries)} entries for a grid of {n_axes} dimensions")
    return entries


def pattern_of_blocks(group: Group, grid: Grid, starts: Array, shapes: Array) -> Pattern:
    """``starts`` and ``shapes`` have a row for each rank. Collective."""
    padded = shapes + np.sum(grid.width, axis=1)
    ghosts = group.agree(lambda: _ghosts(grid, starts, shapes, padded, group.rank))
    send, recv = ask_owners(group, *ghosts)
    return group.agree(lambda: Pattern(send, recv, grid=tuple(padded[group.rank].tolist())))


def _ghosts(grid: Grid, starts: Array, shapes: Array, padded: Array, rank: int) -> Array:
    """For each cell that is received, in order: its owner, the owner's row and its own."""
    near = np.flatnonzero(shapes.all(axis=1))
    for axis in range(starts.shape[1]):
        near = near[_reaches(grid, axis, starts[:, axis], shapes[:, axis], rank)[near]]
    runs = [
        _runs(grid, axis, starts[near, axis], shapes[near, axis], starts[rank], shapes[rank])
        for axis in range(starts.shape[1])
    ]
    boxes = [np.empty((3, 0), np.int64)]
    for choice in np.ndindex(*map(len, runs)):
        box = [along[at] for along, at in zip(runs, choice, strict=True)]
        holders = np.flatnonzero(np.all([run.held for run in box], axis=0))
        if not len(holders) or (sum(run.is_ghost for run in box) > 1 and not grid.corners):
            continue
        owner, sizes = near[holders[0]], [run.length for run in box]
        theirs, own = [run.their_first[holders[0]] for run in box], [run.first for run in box]
        if owner != rank or theirs != own:
            rows = _rows(own, sizes, padded[rank])
            boxes.append(
                np.stack([np.full_like(rows, owner), _rows(theirs, sizes, padded[owner]), rows])
            )
    ghosts = np.concatenate(boxes, axis=1)
    return ghosts.take(np.argsort(ghosts[2], kind="stable"), axis=1)


def _reaches(grid: Grid, axis: int, starts: Array, sizes: Array, rank: int) -> Array:
    """Which blocks meet this rank's padded block along ``axis``."""
    (low, high), n_cells = grid.width[axis], grid.global_shape[axis]
    first, length = starts[rank] - low, low + sizes[rank] + high
    if grid.periodic[axis] and n_cells:
        meets: Array = ((starts - first) % n_cells < length) | ((first - starts) % n_cells < sizes)
    else:
        # One cell more each way, for the block beside a wall that only ghosts lie beyond.
        meets = (starts <= first + length) & (first <= starts + sizes)
    return meets


def _runs(
    grid: Grid, axis: int, starts: Array, sizes: Array, own_start: Array, own_shape: Array
) -> list[_Run]:
    (low, high), n_cells = grid.width[axis], grid.global_shape[axis]
    origin, inner = int(own_start[axis]) - low, int(own_shape[axis])
    length, wraps = low + inner + high, grid.periodic[axis] and n_cells > 0
    edges = np.r_[0, n_cells, starts, starts + sizes]
    if wraps:
        periods = np.arange(origin // n_cells, (origin + length) // n_cells + 1)
        edges = np.add.outer(periods * n_cells, np.unique(edges % n_cells)).ravel()
    cuts = np.unique(np.r_[0, low, low + inner, length, np.clip(edges - origin, 0, length)])
    runs = []
    for first, end in pairwise(cuts.tolist()):
        cell = beside = origin + first
        if grid.walls and not wraps:
            beside = min(max(cell, 0), n_cells - 1)
        offsets = (beside - starts) % n_cells if wraps else beside - starts
        places = offsets + low + cell - beside
        held = (offsets >= 0) & (offsets < sizes)
        held &= (places >= 0) & (places + end - first <= low + sizes + high)
        runs.append(_Run(first, end - first, not low <= first < low + inner, held, places))
    return runs


def _rows(firsts: list[int], sizes: list[int], padded: Array) -> Array:
    """The rows of a box, in C order."""
    rows = np.zeros(1, np.int64)
    for first, size, length in zip(firsts, sizes, padded, strict=True):
        rows = np.add.outer(rows * length, np.arange(first, first + size)).ravel()
    return rows
