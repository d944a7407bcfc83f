"""Checks the arrays of one call, and finds each neighbour's rows in them."""

import math
import warnings
from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np

from ..._util.arrays import Array
from ...errors import AssumptionWarning, InputError
from ..core.arrays import as_arrays
from ..core.operations import axis_number
from ..patterns.counts import Counts
from ..patterns.pattern import Pattern
from ..plan.fields import FieldRows, Fields, parts_of
from ..plan.layout import layout_of
from ..plan.records import FORWARD, FORWARD_SUM, FORWARD_TRANSPOSED, OPERATIONS
from ..plan.rows import expanded
from .checks import check_array, share_elements

# From `_warn_once` up to the user's call.
_STACK_LEVEL = 6


class ForwardCall(NamedTuple):
    """The arguments of a forward exchange."""

    fields: tuple[Any, ...]
    axis: int = 0
    out: tuple[Any, ...] | None = None

    @classmethod
    def of(cls, fields: tuple[Any, ...], axis: int, out: Any) -> "ForwardCall":
        if out is not None:
            out = as_arrays(tuple(out) if isinstance(out, tuple | list) else (out,))
        return cls(as_arrays(fields), axis, out)


class FieldReader:
    """Reads the calls on one object, and gives each warning once."""

    def __init__(self, pattern: Pattern | Counts) -> None:
        self.pattern = pattern
        self._warned: set[str] = set()

    def read(
        self, arrays: tuple[Any, ...], n_read: int, operation: int, axis: int, role: int = 0
    ) -> Fields:
        """Check a call's arrays, and find each neighbour's rows in them.

        The first ``n_read`` arrays are only sent, and the rest only filled; with -1, all are both.
        ``operation`` is a number among ``OPERATIONS``, or one of the ``FORWARD`` numbers.
        """
        if isinstance(self.pattern, Counts):
            fields = _buffers(self.pattern, arrays, n_read)
        else:
            fields = _halo_fields(self.pattern, arrays, n_read, operation, axis, role)
            self._warn_of_short_fields(self.pattern, arrays, n_read, operation, axis)
        self._warn_of_likely_mistakes(arrays, n_read, axis)
        return fields

    def read_call(self, call: ForwardCall) -> Fields:
        n_read = -1 if call.out is None else len(call.fields)
        return self.read(call.fields + (call.out or ()), n_read, FORWARD, axis_number(call.axis))

    def filled_in(self, shape: tuple[int, ...], axis: int) -> Array:
        """Mark the rows that a forward exchange fills in an ``out``. The mask broadcasts to it."""
        pattern, out = self.pattern, np.broadcast_to(False, shape)
        assert isinstance(pattern, Pattern)
        is_alone = _has_ghosts_alone(pattern, (out, out), ["", "out"], True, axis)
        axes = _row_axes(out, "out", axis, pattern.grid, 0)
        mask = np.zeros([length if at in axes else 1 for at, length in enumerate(shape)], bool)
        for rows in (pattern.recv_by_ghost if is_alone else pattern.recv).rows.values():
            mask.flat[expanded(rows)] = True
        return mask

    def stand_ins(self, row_bytes: int) -> ForwardCall:
        """Make arrays to plan an exchange on. Their pages are never touched."""
        pattern = self.pattern
        if isinstance(pattern, Pattern):
            n_rows = math.prod(pattern.grid) if pattern.grid else pattern.n_needed
            return ForwardCall((np.empty((n_rows, row_bytes), np.uint8),))
        sent, received = map(pattern.allocate, (pattern.sent, pattern.received))
        return ForwardCall(tuple(sent.values()), 0, tuple(received.values()))

    def filled_stand_ins(self, row_bytes: int) -> ForwardCall:
        """Make arrays to time an exchange on. Untouched pages would all be one page of zeros."""
        call = self.stand_ins(row_bytes)
        if isinstance(self.pattern, Pattern):
            for rows in self.pattern.send.rows.values():
                call.fields[0][expanded(rows)] = 1
        else:
            for array in call.fields:
                array.view(np.uint8).fill(1)
        return call

    def _warn_of_short_fields(
        self, pattern: Pattern, arrays: tuple[Array, ...], n_read: int, operation: int, axis: int
    ) -> None:
        """Beside an ``out``, an array that has the rows in use may still be meant otherwise."""
        for at, array in enumerate(arrays if n_read >= 0 and len(pattern.ghost_rows) else ()):
            holds_ghosts = (at >= n_read) == (operation in (FORWARD, FORWARD_SUM))
            length, least = array.shape[axis], pattern.n_rows if holds_ghosts else pattern.owned_end
            if length < least and not (holds_ghosts and length == len(pattern.ghost_rows)):
                self._warn_once(
                    "short",
                    f"an array of {length} rows is taken as the start of a field, which has "
                    f"{pattern.n_rows}; one of the ghosts alone has {len(pattern.ghost_rows)}",
                )

    def _warn_of_likely_mistakes(self, arrays: tuple[Array, ...], n_read: int, axis: int) -> None:
        n_rows = self.pattern.n_rows if isinstance(self.pattern, Pattern) else 0
        has_rows = isinstance(self.pattern, Pattern) and not self.pattern.grid
        for side in (arrays[: max(n_read, 0)], arrays[max(n_read, 0) :]) if has_rows else ():
            if len(lengths := {array.shape[axis] for array in side}) > 1:
                self._warn_once(
                    "lengths",
                    f"the fields of one call have {min(lengths)} and {max(lengths)} rows, but the "
                    "same rows of each are exchanged; a field on other entities, such as edges "
                    "beside cells, needs a halo of its own",
                )
        for array in arrays:
            if type(array) is not np.ndarray and isinstance(array, np.ma.MaskedArray):
                self._warn_once(
                    "mask",
                    "only a masked array's values are exchanged; to send its mask too, give it a "
                    "full one (u.mask = np.ma.getmaskarray(u)) and pass u.data and u.mask",
                )
            if n_rows and array.ndim == 1 and len(array) > n_rows and len(array) % n_rows == 0:
                self._warn_once(
                    "flat",
                    f"a flat field of {len(array)} values is taken as one value a row, and only "
                    f"its first {n_rows} are used; if a row has {len(array) // n_rows} values, "
                    f"pass field.reshape({n_rows}, -1)",
                )

    def _warn_once(self, topic: str, message: str) -> None:
        if topic not in self._warned:
            self._warned.add(topic)
            warnings.warn(message, AssumptionWarning, stacklevel=_STACK_LEVEL)


def _halo_fields(
    pattern: Pattern, arrays: tuple[Any, ...], n_read: int, operation: int, axis: int, role: int
) -> Fields:
    reverse = operation not in (FORWARD, FORWARD_SUM)
    op = OPERATIONS[operation] if operation >= 0 else "replace" if operation == FORWARD else "sum"
    n_fields = len(arrays) if n_read < 0 else n_read
    if not n_fields:
        raise InputError("no field is given to exchange")
    if n_read >= 0 and len(arrays) != 2 * n_fields:
        raise InputError(f"out has {len(arrays) - n_fields} arrays for {n_fields} fields")
    sent, received = (pattern.recv, pattern.send) if reverse else (pattern.send, pattern.recv)
    names = [f"field {n}" if n_fields > 1 else "the field" for n in range(n_fields)]
    names += [f"out for {name}" for name in names if n_read >= 0]
    first_written = len(arrays) - n_fields

    if n_read >= 0 and _has_ghosts_alone(pattern, arrays, names, not reverse, axis):
        by_ghost = pattern.recv_by_ghost
        sent, received = (by_ghost, received) if reverse else (sent, by_ghost)

    parts, rows = [], []
    for number, (array, name) in enumerate(zip(arrays, names, strict=True)):
        is_written = number >= first_written
        check_array(array, name, op, written=is_written and bool(received.rows))
        if any(array is earlier for earlier in arrays[first_written:number]):
            raise InputError(f"{name} is passed twice")
        n_needed = (received if is_written else sent).n_needed if n_read >= 0 else pattern.n_needed
        row_axes = _row_axes(array, name, axis, pattern.grid, n_needed)
        parts.append(parts_of(number, array, row_axes, by_member=reverse))
        rows.append((array.dtype, array.shape[: row_axes.start] + array.shape[row_axes.stop :]))
    for name, source, target in zip(names, rows[:first_written], rows[n_fields:], strict=False):
        if source != target:
            raise InputError(
                f"{name} has rows of {source[0]} and shape {source[1]}, "
                f"but its out has rows of {target[0]} and shape {target[1]}"
            )

    overlaps = _check_sharing(arrays, names, n_read, op) or (n_read < 0 and pattern.overlaps)
    sources = [part for own in parts[:n_fields] for part in own]
    targets = [part for own in parts[first_written:] for part in own]
    widths = [part.width for part in sources]
    return Fields(
        {rank: FieldRows(sources, own) for rank, own in sent.rows.items()},
        {rank: FieldRows(targets, own) for rank, own in received.rows.items()},
        widths,
        layout_of(rows[:n_fields], sum(widths), reverse, role),
        op,
        overlaps,
        received.repeats,
        operation == FORWARD_TRANSPOSED,
    )


def _length(array: Any, axis: int) -> int | None:
    has_axis = isinstance(array, np.ndarray) and -array.ndim <= axis < array.ndim
    return array.shape[axis] if has_axis else None


def _has_ghosts_alone(
    pattern: Pattern, arrays: tuple[Any, ...], names: list[str], are_out: bool, axis: int
) -> bool:
    """Whether the arrays that hold the ghosts have a row for each, and no others."""
    n_ghosts, half = len(pattern.ghost_rows), len(arrays) // 2
    holders = range(half * are_out, half * (1 + are_out))
    short = [at for at in holders if n_ghosts and _length(arrays[at], axis) == n_ghosts]
    if short and n_ghosts == pattern.n_rows and not pattern.ghosts_alone:
        if pattern.ghosts_alone is False or pattern.has_ghosts_in_order:
            return False
        raise InputError(
            f"{names[short[0]]} has {n_ghosts} rows, so on this rank, which owns none, it could be "
            "a whole field or the ghosts alone, and their orders differ; say which by passing "
            "ghosts_alone=False or True to from_global_ids"
        )
    for other in set(holders) - set(short) if short else ():
        raise InputError(
            f"{names[short[0]]} has just the ghosts' {n_ghosts} rows, so {names[other]} must too"
        )
    return bool(short)


def _row_axes(array: Array, name: str, first: int, grid: tuple[int, ...], n_needed: int) -> range:
    if first and not -array.ndim <= first < array.ndim:
        raise InputError(f"{name} has the shape {array.shape}, and so no axis {first}")
    first += array.ndim if first < 0 else 0
    shape, where = array.shape[first:], f" at axis {first}" * bool(first)
    if grid and shape[: len(grid)] == grid:
        return range(first, first + len(grid))
    if grid and shape[:1] != (math.prod(grid),):
        raise InputError(
            f"{name} has the shape {array.shape}, but it must begin{where} with {grid}: "
            "the block with its ghosts on both sides"
        )
    if not shape or shape[0] < n_needed:
        raise InputError(
            f"{name} is too short: its shape is {array.shape}, "
            f"and the halo needs {n_needed} rows{where}"
        )
    return range(first, first + 1)


def _check_sharing(arrays: tuple[Array, ...], names: list[str], n_read: int, op: str) -> bool:
    """Whether one array that is written shares memory with another array."""
    shares = False
    for first, second in combinations(range(len(arrays)), 2):
        if second >= n_read and share_elements(arrays[first], arrays[second]):
            if first >= n_read and op in ("sum", "prod"):
                raise InputError(
                    f"{names[first]} and {names[second]} overlap in memory, "
                    f"so a reverse {op} would count their common elements twice"
                )
            shares = True
    return shares


def _buffers(counts: Counts, arrays: tuple[Any, ...], n_read: int) -> Fields:
    """Check an ``Exchange``'s arrays: those to send and then those to fill, each by rank."""
    dtype, sides = counts.dtype, list[dict[int, FieldRows]]()
    numbered = enumerate(arrays)
    for side, sizes in (("send", counts.sent), ("recv", counts.received)):
        sides.append({})
        for (rank, count), (number, array) in zip(sizes.items(), numbered, strict=False):
            name = f"{side}[{rank}]"
            check_array(array, name, written=side == "recv")
            if array.dtype != dtype.base:
                raise InputError(f"{name} has the dtype {array.dtype}, not {dtype.base}")
            if array.nbytes != count * dtype.itemsize:
                found = array.nbytes / dtype.itemsize
                raise InputError(f"{name} has {found:.15g} items, but its message has {count}")
            whole = np.atleast_1d(np.asarray(array))
            sides[-1][rank] = FieldRows(parts_of(number, whole, range(1), False), range(len(whole)))
    widths = [part.width for part in parts_of(0, np.empty(1, dtype), range(1), False)]
    overlaps = any(np.may_share_memory(*pair) for pair in product(arrays[:n_read], arrays[n_read:]))
    layout = layout_of([(dtype.base, dtype.shape)], sum(widths), False)
    return Fields(sides[0], sides[1], widths, layout, overlaps=overlaps)
