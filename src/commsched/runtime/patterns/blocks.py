"""A halo from each rank's block of a global grid."""

from itertools import product
from typing import Any

import numpy as np

from ..._util.arrays import Array, one_of, whole_number
from ...errors import InputError
from ..setup.collectives import Group
from .boxes import Grid, pattern_of_blocks, pattern_of_many_blocks
from .pattern import Pattern


def from_blocks(
    group: Group,
    global_shape: Any,
    starts: tuple[Any, Any],
    shape: Any,
    width: Any,
    periodic: Any,
    corners: Any,
    walls: Any,
    shared: Any,
) -> Pattern:
    """Make the pattern of ``Halo.from_blocks``. ``starts`` is its (start, starts). Collective."""

    def checked() -> tuple[Grid, Array, list[int], bool]:
        whole = lengths(global_shape, "global_shape")
        n_axes = len(whole)
        wraps = [bool(flag) for flag in _each_axis(periodic, "periodic", n_axes)]
        if shape is None or (starts[0] is None) == (starts[1] is None):
            raise InputError("from_blocks needs the blocks' shape, and either start or starts")
        entries = _entries(starts[starts[0] is None])
        has_many = not (entries and _is_scalar(entries[0]))
        own = [lengths(start, "start", n_axes) for start in (entries if has_many else [entries])]
        block = lengths(shape, "shape", n_axes)
        for first, axis in product(own, range(n_axes)):
            if block[axis] and first[axis] + block[axis] > whole[axis] * (1 + wraps[axis]):
                raise InputError(
                    f"the block runs from {first[axis]} to {first[axis] + block[axis]} on axis "
                    f"{axis}, but the grid has {whole[axis]} cells there"
                )
        rule = one_of(shared, ("lowest", "keep"), "value of shared")
        grid = Grid(whole, widths(width, n_axes), wraps, bool(corners), bool(walls), rule)
        return grid, np.array(own, np.int64).reshape(-1, n_axes), block, has_many

    grid, own, block, has_many = group.agree(checked)
    group.require_same(vars(grid) | {"whether start lists several blocks": has_many})
    if has_many:
        return pattern_of_many_blocks(group, grid, own, block)
    return pattern_of_blocks(group, grid, *np.split(group.all_gather([*own[0], *block]), 2, axis=1))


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
