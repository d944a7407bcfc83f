"""Reads a call on a ``Halo``: checks its fields, and finds each neighbour's segments in them."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ..._util.dtypes import SKIPPED, Dtype
from ..._util.text import counted
from ...errors import InputError
from ..core.arrays import is_skipped
from ..core.structs import FORWARD_TRANSPOSED
from ..patterns.part import Part, Side
from ..patterns.pattern import Pattern
from ..plan.fields import Column, Fields, Segment, View, add_segments, views_of
from ..plan.layout import layout_of, refused_layout
from .calls import Call
from .checks import check_array, sharing_pairs
from .reader import Reader
from .row_axes import Argument, have_ghosts_alone, row_axes_of

_ON_ORDER = "; a combined halo takes its fields in the order of its parts"
# The dtype and the shape of a row.
_Row = tuple[Dtype, tuple[int, ...]]


class _Given(NamedTuple):
    """The arrays that a call has for one part. Without ``outs``, the fields are filled in place."""

    fields: list[Argument]
    outs: list[Argument]


class _Field(NamedTuple):
    """A field that has been checked: its views, and those of the array that is filled for it."""

    part: int
    row: _Row
    sent: Side
    read: list[View]
    received: Side
    written: list[View]


class HaloReader(Reader):
    def __init__(self, pattern: Pattern) -> None:
        super().__init__(pattern)
        part = pattern.parts[0]
        if not pattern.is_combined and not part.grid:
            self.n_rows, self.n_flat_rows = part.n_needed, part.n_rows

    def read(self, call: Call) -> Fields:
        pattern, n_fields = self.pattern, call.n_fields
        if not n_fields and not pattern.is_combined:
            raise InputError("no field is given to exchange")
        if call.has_outs and len(call.arrays) != 2 * n_fields:
            raise InputError(f"out has {len(call.arrays) - n_fields} arrays for {n_fields} fields")
        if pattern.is_combined and n_fields != len(pattern.part_numbers):
            # A list of fields is a likely cause of a wrong count, and has an error of its own.
            for number, array in enumerate(call.arrays):
                if not is_skipped(array):
                    check_array(array, f"array {number}", written=False)
            # The call is made all the same, with no rows, so that the partners do not wait.
            fault = f"{n_fields} fields for a halo of {len(pattern.part_numbers)} parts"
            return Fields([], {}, {}, refused_layout(fault, call.reverse, call.role), 0)

        by_part, fields = self._by_part(call), dict[int, _Field]()
        for number, given in by_part.items():
            fields |= _checked(call, pattern.parts[number], number, given)
        shares_memory = _check_sharing(call, list(by_part.values()))
        for number, given in by_part.items():
            self._doubts.about_part(pattern.parts[number], *given, call.reverse)
        return self._as_segments(call, dict(sorted(fields.items())), shares_memory)

    def _by_part(self, call: Call) -> dict[int, _Given]:
        """Name the arrays, and sort them by part. Only a combined halo may skip a field."""
        by_part: dict[int, _Given] = defaultdict(lambda: _Given([], []))
        is_alone, advice = call.n_fields == 1, _ON_ORDER if len(self.pattern.parts) > 1 else ""
        for number in range(call.n_fields):
            if self.pattern.is_combined and is_skipped(call.arrays[number]):
                continue
            given = by_part[self.pattern.number_for(number)]
            name = "the field" if is_alone else f"field {number}"
            field = Argument(number, name, call.arrays[number], call.axes[number], is_alone, advice)
            given.fields.append(field)
            if call.has_outs:
                at = call.n_fields + number
                out = Argument(
                    at, f"out for {name}", call.arrays[at], call.axes[at], is_alone, advice
                )
                given.outs.append(out)
        return by_part

    def _as_segments(self, call: Call, fields: dict[int, _Field], shares_memory: bool) -> Fields:
        """``fields`` are by their number in the call, which is their order in each message."""
        columns: list[Column] = []
        sent: dict[int, list[Segment]] = {}
        received: dict[int, list[Segment]] = {}
        widths = [0] * len(self.pattern.parts)
        for field in fields.values():
            for read, written in zip(field.read, field.written, strict=True):
                add_segments(sent, len(columns), read, field.sent.rows)
                add_segments(received, len(columns), written, field.received.rows)
                columns.append(Column(field.part, read.width))
                widths[field.part] += read.width

        rows = [fields[at].row if at in fields else (SKIPPED, ()) for at in range(call.n_fields)]
        parts = {field.part for field in fields.values()}
        fills_sent_rows = not call.has_outs and any(self.pattern.parts[at].overlaps for at in parts)
        # Two parts may fill one row of a field that they share.
        fills_from_two_parts = shares_memory and len(parts) > 1
        return Fields(
            columns,
            sent,
            received,
            layout_of(rows, sum(widths), call.reverse, call.role),
            self.pattern.mean_row_bytes(widths),
            call.op,
            overlaps=shares_memory or fills_sent_rows,
            repeats=fills_from_two_parts or any(each.received.repeats for each in fields.values()),
            zeroes_sent=call.operation == FORWARD_TRANSPOSED,
        )

    def stand_ins(self, row_bytes: int) -> Call:
        parts = [self.pattern.parts[number] for number in self.pattern.part_numbers]
        lengths = [math.prod(part.grid) if part.grid else part.n_needed for part in parts]
        return Call.forward(tuple(np.empty((n_rows, row_bytes), np.uint8) for n_rows in lengths))

    def described(self, call: Call) -> list[str]:
        given = [at for at in range(call.n_fields) if not is_skipped(call.arrays[at])]
        details = [f"{call.name} of {counted(len(given), 'field')}"]
        axes = tuple(call.axes[at] for at in given)
        if any(axes):
            details.append(f"axis={axes if len(set(axes)) > 1 else axes[0]}")
        if call.has_outs:
            details.append("with out")
        return details


def _checked(call: Call, part: Part, number: int, given: _Given) -> dict[int, _Field]:
    """Check the arrays for the part of that number. The result is by the number of the field."""
    sent, received = _sides(call, part, given)
    targets = given.outs or given.fields
    if given.outs:
        read = [_views(call, part, field, sent.n_needed, written=False) for field in given.fields]
    written = []
    for at, target in enumerate(targets):
        n_needed = received.n_needed if given.outs else part.n_needed
        written.append(_views(call, part, target, n_needed, written=bool(received.rows)))
        if any(target.array is earlier.array for earlier in targets[:at]):
            raise InputError(f"{target.name} is passed twice")
    if not given.outs:
        read = written

    fields = {}
    for field, (row, views), (out_row, out_views) in zip(given.fields, read, written, strict=True):
        if row != out_row:
            raise InputError(
                f"{field.name} has rows of {row[0]} and shape {row[1]}, "
                f"but its out has rows of {out_row[0]} and shape {out_row[1]}"
            )
        fields[field.number] = _Field(number, row, sent, views, received, out_views)
    return fields


def _sides(call: Call, part: Part, given: _Given) -> tuple[Side, Side]:
    """The rows that the call sends, and those that it fills."""
    holders = given.fields if call.reverse else given.outs
    is_by_ghost = call.has_outs and have_ghosts_alone(part, holders)
    ghosts = part.recv_by_ghost if is_by_ghost else part.recv
    return (ghosts, part.send) if call.reverse else (part.send, ghosts)


def _views(
    call: Call, part: Part, argument: Argument, n_needed: int, *, written: bool
) -> tuple[_Row, list[View]]:
    """Check one array, and return the form of its rows and its views."""
    array = argument.array
    check_array(array, argument.name, call.op, written=written)
    axes = row_axes_of(argument, part.grid, n_needed)
    row = array.dtype, array.shape[: axes.start] + array.shape[axes.stop :]
    # A reduction combines each member of a record by its own dtype.
    return row, views_of(argument.number, array, axes, by_member=call.reverse)


def _check_sharing(call: Call, by_part: list[_Given]) -> bool:
    """Whether an array that is written shares memory with another array of the call.

    A sum or a product into two such arrays is refused.
    """
    arguments = [argument for given in by_part for argument in (*given.fields, *given.outs)]
    arguments.sort(key=lambda argument: argument.number)
    first_written = call.n_fields if call.has_outs else 0
    shares = False
    for pair in sharing_pairs([argument.array for argument in arguments]):
        first, second = (arguments[at] for at in pair)
        if second.number >= first_written:
            if first.number >= first_written and call.op in ("sum", "prod"):
                raise InputError(
                    f"{first.name} and {second.name} overlap in memory, "
                    f"so a reverse {call.op} would count their common elements twice"
                )
            shares = True
    return shares
