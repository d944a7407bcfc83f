"""Reads a call on an ``Exchange``, which has a whole array for each message."""

from collections.abc import Iterator, Mapping
from itertools import product
from typing import Any

import numpy as np

from ..._util.arrays import Array
from ...errors import InputError
from ..core.structs import FORWARD
from ..patterns.part import counted_part
from ..patterns.pattern import Pattern
from ..plan.fields import Column, Fields, Segment, add_segments, views_of
from ..plan.layout import layout_of
from .calls import Call
from .checks import check_array
from .reader import Reader


class BufferReader(Reader):
    """A call's arrays are those to send and then those to fill, each in rising order of rank."""

    has_one_layout = True

    def __init__(
        self, sent: Mapping[int, int], received: Mapping[int, int], dtype: np.dtype[Any]
    ) -> None:
        super().__init__(Pattern([counted_part(sent, received)]))
        self._dtype = dtype

    def allocate(self, counts: Mapping[int, int]) -> dict[int, Array]:
        return {rank: np.empty(count, self._dtype) for rank, count in counts.items()}

    def read(self, call: Call) -> Fields:
        dtype, arrays = self._dtype, enumerate(call.arrays)
        sent = self._messages(self.pattern.sent, arrays, "send")
        received = self._messages(self.pattern.received, arrays, "recv")
        for array in call.arrays:
            self._doubts.about_array(array)
        self._doubts.about_receives(call.arrays[call.n_read :])
        item = views_of(0, np.empty(1, dtype), range(1), by_member=False)
        columns = [Column(0, view.width) for view in item]
        row_bytes = sum(column.width for column in columns)
        layout = layout_of([(dtype.base, dtype.shape)], row_bytes, reverse=False)
        pairs = product(call.arrays[: call.n_read], call.arrays[call.n_read :])
        overlaps = any(np.may_share_memory(*pair) for pair in pairs)
        return Fields(columns, sent, received, layout, row_bytes, overlaps=overlaps)

    def _messages(
        self, counts: Mapping[int, int], arrays: Iterator[tuple[int, Any]], side: str
    ) -> dict[int, list[Segment]]:
        """Take an array for each of ``counts``. It may have any shape that holds its items."""
        dtype = self._dtype
        messages: dict[int, list[Segment]] = {}
        for (rank, count), (number, array) in zip(counts.items(), arrays, strict=False):
            name = f"{side}[{rank}]"
            check_array(array, name, written=side == "recv")
            if array.dtype != dtype.base:
                raise InputError(f"{name} has the dtype {array.dtype}, not {dtype.base}")
            if array.nbytes != count * dtype.itemsize:
                found = array.nbytes / dtype.itemsize
                raise InputError(f"{name} has {found:.15g} items, but its message has {count}")
            whole = np.atleast_1d(np.asarray(array))
            for column, view in enumerate(views_of(number, whole, range(1), by_member=False)):
                add_segments(messages, column, view, {rank: range(len(whole))})
        return messages

    def stand_ins(self, row_bytes: int) -> Call:
        sent, received = self.allocate(self.pattern.sent), self.allocate(self.pattern.received)
        arrays = (*sent.values(), *received.values())
        return Call(arrays, len(sent), FORWARD, axes=(0,) * len(arrays))

    def described(self, call: Call) -> list[str]:
        return ["Exchange.run"]
