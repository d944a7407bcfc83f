"""A halo from each rank's block of a global grid."""

from typing import Any

import numpy as np

from ..._arrays import whole_number
from ...errors import InputError
from ..setup.collectives import Group
from .boxes import Grid, pattern_of_blocks
from .pattern import Pattern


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
