"""A halo that fills only some of another's ghosts. Each rank chooses, and tells their owners."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._util.arrays import Array, as_indices, as_numbers
from ..._util.text import counted
from ...errors import InputError
from ..rows import expanded
from ..setup.collectives import Group
from .boxes import part_from_ghost_boxes
from .grids import is_scalar, widths
from .part import Ghosts, Layers, Part, listed_part
from .pattern import Pattern, of_parts


class _Choice(NamedTuple):
    """The ghosts of a part that are kept: those within ``layers`` and among ``rows``, if given."""

    part: Part
    layers: Layers | None
    rows: Array | None

    def is_like(self, other: "_Choice") -> bool:
        if self.part is not other.part:
            return False
        if self.layers and other.layers and self.layers.filled != other.layers.filled:
            return False
        if self.rows is None or other.rows is None:
            return self.rows is other.rows
        return np.array_equal(self.rows, other.rows)


def subset(group: Group, pattern: Pattern, rows: Any, width: Any) -> Pattern:
    """Check the arguments of ``Halo.subset``, and make its pattern. Collective."""
    if rows is None and width is None:
        raise InputError("a subset needs rows, or on a grid a width")
    if not pattern.is_combined:
        return Pattern([_chosen_part(group, _choice(pattern.parts[0], rows, width))])

    n_fields, choices = len(pattern.part_numbers), []
    entries = zip(_entries(rows, "rows", n_fields), _entries(width, "width", n_fields), strict=True)
    for field, (its_rows, its_width) in enumerate(entries):
        try:
            choices.append(_choice(pattern.part_for(field), its_rows, its_width))
        except InputError as error:
            raise InputError(f"part {field}: {error}") from None
    firsts, part_numbers = np.unique(_first_alike(group, choices), return_inverse=True)
    parts = [_chosen_part(group, choices[field]) for field in firsts]
    return of_parts(group, parts, part_numbers.tolist())


def _entries(given: Any, what: str, n_fields: int) -> list[Any]:
    """An entry for each field of a combined halo. None, or one width, serves them all."""
    if given is None or (what == "width" and is_scalar(given)):
        return [given] * n_fields
    if is_scalar(given) or isinstance(given, Mapping | set | frozenset):
        found = f"not a {type(given).__name__}"
    elif len(entries := list(given)) != n_fields:
        found = f"but it has {len(entries)}"
    else:
        return entries
    raise InputError(
        f"this halo has {counted(n_fields, 'part')}, so {what} must be a list with an entry for "
        f"each, {found}; None keeps a whole part"
    )


def _first_alike(group: Group, choices: list[_Choice]) -> Array:
    """For each field, the first field with the same choice, so that the two can share a part.

    Where the ranks' answers differ, a field keeps a part of its own. Collective.
    """
    own = np.array([next(at for at, b in enumerate(choices) if a.is_like(b)) for a in choices])
    # One maximum finds both the highest answer and the lowest.
    highest, negated_lowest = np.split(group.maximum(np.r_[own, -own]), 2)
    return np.where(highest == -negated_lowest, own, np.arange(len(own)))


def _choice(part: Part, rows: Any, width: Any) -> _Choice:
    layers = part.layers if width is None else _narrowed(part, width)
    return _Choice(part, layers, None if rows is None else _ghost_rows(part, rows))


def _chosen_part(group: Group, choice: _Choice) -> Part:
    """A grid keeps its boxes, unless some rank has picked rows. Collective."""
    part, layers, wanted = choice
    if layers and layers.boxes and not group.maximum(int(wanted is not None)):
        return part_from_ghost_boxes(group, _clipped(layers, part.grid), part.grid, layers)

    recv, kept = {}, {}
    for rank, filled in part.recv.as_mapping().items():
        is_kept = np.ones(len(filled), bool) if wanted is None else np.isin(filled, wanted)
        if layers:
            is_kept &= _lie_within(filled, part.grid, layers, layers.filled)
        if is_kept.any():
            recv[rank], kept[rank] = filled[is_kept], np.flatnonzero(is_kept)
    send = {rank: expanded(part.send.rows[rank])[at] for rank, at in group.deliver(kept).items()}
    listed = listed_part(send, recv)
    # A subset takes the same fields as its halo, and the same `out` of the ghosts alone.
    return replace(
        part,
        send=replace(listed.send, n_needed=part.send.n_needed),
        recv=replace(listed.recv, n_needed=part.recv.n_needed),
        overlaps=listed.overlaps,
        layers=layers and layers._replace(boxes=None),
        is_listed=True,
    )


def _narrowed(part: Part, width: Any) -> Layers:
    if part.layers is None:
        raise InputError("only a grid's halo has a width; choose by rows, or keep that part whole")
    filled = widths(width, len(part.layers.filled))
    for axis, (wanted, had) in enumerate(zip(filled, part.layers.filled, strict=True)):
        if np.greater(wanted, had).any():
            raise InputError(f"the width {wanted} on axis {axis} is more than the halo's, {had}")
    return part.layers._replace(filled=filled)


def _ghost_rows(part: Part, rows: Any) -> Array:
    """Check that ``rows`` are ghosts. One with no owner may be named, and is never filled."""
    given = as_numbers(rows, "rows")
    wanted = _marked(part, given) if given.dtype == np.bool_ else as_indices(rows, "rows")
    known = np.concatenate([expanded(part.ghost_rows), *part.recv.as_mapping().values()])
    others = np.sort(wanted[~np.isin(wanted, known)])
    # On a grid, the cells outside the block are ghosts too, though nobody fills them.
    is_wrong = (others < 0) | (others >= part.n_needed) | (part.layers is None)
    if part.layers and not is_wrong.any():
        is_wrong = _lie_within(others, part.grid, part.layers, np.zeros((1, 2), np.int64))
    if is_wrong.any():
        raise InputError(f"row {others[is_wrong][0]} is not one of this halo's ghosts")
    return wanted


def _marked(part: Part, mask: Array) -> Array:
    shape = part.grid or (part.n_needed,)
    # A field may have spare rows at its end, and so may its mask, except on a grid.
    fits = mask.size == part.n_needed if part.grid else mask.size >= part.n_needed
    is_flat = fits and mask.shape[:1] == (mask.size,)
    if mask.shape != shape and not is_flat:
        raise InputError(
            f"the mask has the shape {mask.shape}, but a field's rows have the shape {shape}; "
            "it needs an entry for each of them, owned or ghost"
        )
    return np.flatnonzero(mask)


def _bounds(grid: tuple[int, ...], layers: Layers, width: Any) -> tuple[Array, Array]:
    """Where the block begins and ends on each axis, if it has ``width`` ghosts.

    The axis that numbers the blocks has no ghosts, and is kept whole.
    """
    unused = np.subtract(layers.padding, width)
    low, high = np.pad(unused, [(len(grid) - len(unused), 0), (0, 0)]).T
    return low, grid - high


def _lie_within(rows: Array, grid: tuple[int, ...], layers: Layers, width: Any) -> Array:
    low, end = _bounds(grid, layers, width)
    cells = np.transpose(np.unravel_index(rows, grid)) if len(rows) else np.empty((0, len(grid)))
    return np.asarray(((low <= cells) & (cells < end)).all(axis=1))


def _clipped(layers: Layers, grid: tuple[int, ...]) -> Ghosts:
    """Cut each box down to the layers that are filled, and drop those with nothing left."""
    assert layers.boxes is not None
    owners, start, their_start, shape = layers.boxes
    low, end = _bounds(grid, layers, layers.filled)
    first = np.maximum(start, low)
    shape = np.minimum(start + shape, end) - first
    kept = (shape > 0).all(axis=1)
    return Ghosts(owners[kept], first[kept], (their_start + first - start)[kept], shape[kept])
