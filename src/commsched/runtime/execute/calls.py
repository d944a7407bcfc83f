"""The arguments of one call, and what is kept of them so that the call can be made again."""

import mmap
from typing import Any, NamedTuple

import numpy as np

from ..._util.arrays import Array
from ..core._binding import as_fields
from ..core.arrays import NO_FIELD, is_skipped
from ..core.operations import axes_of
from ..core.structs import FORWARD, FORWARD_SUM, NONE, OPERATIONS


class Call(NamedTuple):
    """One exchange, in the terms of ``cs_call`` in core/kinds.h.

    The first ``n_read`` arrays are only sent, and the rest only filled; with NONE, all are both.
    ``operation`` is a number among ``OPERATIONS``, or one of the ``FORWARD`` numbers.

    A ``gather_scatter`` is given as its forward exchange, and ``gathered_by`` is then the operation
    of the reverse one before it.
    """

    arrays: tuple[Any, ...]
    n_read: int
    operation: int
    axes: tuple[int, ...]
    role: int = 0
    is_begun: bool = False
    is_borrowed: bool = False
    gathered_by: int | None = None

    @classmethod
    def forward(cls, fields: tuple[Any, ...], axis: Any = 0, out: Any = None) -> "Call":
        """From the arguments of ``scatter_forward``."""
        if out is None:
            arrays, n_read = fields, NONE
        else:
            outs = tuple(out) if isinstance(out, tuple | list) else (out,)
            arrays, n_read = fields + outs, len(fields)
        return cls(as_fields(arrays), n_read, FORWARD, axes_of(axis, len(fields), len(arrays)))

    @property
    def has_outs(self) -> bool:
        return self.n_read != NONE

    @property
    def n_fields(self) -> int:
        return self.n_read if self.has_outs else len(self.arrays)

    @property
    def reverse(self) -> bool:
        return self.operation not in (FORWARD, FORWARD_SUM)

    @property
    def op(self) -> str:
        """How a row that comes is put in its place."""
        if self.operation >= 0:
            return OPERATIONS[self.operation]
        return "replace" if self.operation == FORWARD else "sum"

    @property
    def name(self) -> str:
        if self.gathered_by is not None:
            return f"gather_scatter ({OPERATIONS[self.gathered_by]})"
        if self.operation >= 0:
            return f"scatter_reverse ({self.op})"
        if self.operation == FORWARD:
            return "scatter_forward"
        return f"the transpose of scatter_{'forward' if self.reverse else 'reverse'}"

    @property
    def exchanges(self) -> list["Call"]:
        if self.gathered_by is None:
            return [self]
        forward = self._replace(gathered_by=None)
        return [forward._replace(operation=self.gathered_by), forward]


class ArrayForm(NamedTuple):
    """All that the time of a call depends on in an array. It does not keep the array alive."""

    address: int
    dtype: np.dtype[Any]
    shape: tuple[int, ...]
    strides: tuple[int, ...]

    @classmethod
    def of(cls, array: Array) -> "ArrayForm":
        return cls(array.ctypes.data, array.dtype, array.shape, array.strides)

    @property
    def span(self) -> range:
        """The addresses from its lowest byte to its highest."""
        reaches = [max(n - 1, 0) * step for n, step in zip(self.shape, self.strides, strict=True)]
        below = sum(reach for reach in reaches if reach < 0)
        above = sum(reach for reach in reaches if reach > 0)
        return range(self.address + below, self.address + above + self.dtype.itemsize)


class PastCall(NamedTuple):
    """A call without its arrays, and the form of each: None for a field that was skipped."""

    call: Call
    forms: tuple[ArrayForm | None, ...]

    @classmethod
    def of(cls, call: Call) -> "PastCall":
        forms = [None if is_skipped(array) else ArrayForm.of(array) for array in call.arrays]
        return cls(call._replace(arrays=()), tuple(forms))

    def on_scratch(self) -> Call:
        """The call on new arrays of zeros, with the old ones' overlaps and offsets in a page."""
        blocks = _blocks([form.span for form in self.forms if form])
        memory = {block: _zeros_in_place_of(block) for block in blocks}

        def array_of(form: ArrayForm) -> Array:
            block = next(block for block in blocks if form.address in block)
            offset = form.address - block.start
            return np.ndarray(form.shape, form.dtype, memory[block], offset, form.strides)

        arrays = tuple(array_of(form) if form else NO_FIELD for form in self.forms)
        return self.call._replace(arrays=arrays)


def _blocks(spans: list[range]) -> list[range]:
    """Join the spans that meet, such as those of two columns of one array."""
    blocks: list[range] = []
    for span in sorted(spans, key=lambda span: span.start):
        if blocks and span.start < blocks[-1].stop:
            blocks[-1] = range(blocks[-1].start, max(blocks[-1].stop, span.stop))
        else:
            blocks.append(span)
    return blocks


def _zeros_in_place_of(block: range) -> Array:
    """Zeros that are as long as ``block``, and begin at the same offset in a page.

    Only the pages that are written take memory. numpy allocates them, so they are huge pages
    wherever those of the solver's own arrays would be.
    """
    memory = np.zeros(len(block) + mmap.PAGESIZE, np.uint8)
    shift = (block.start - memory.ctypes.data) % mmap.PAGESIZE
    return memory[shift : shift + len(block)]
