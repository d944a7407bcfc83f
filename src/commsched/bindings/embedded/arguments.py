"""From the lists of commsched_request.h to the arguments of ``Halo``'s methods."""

import ctypes
import errno
import os
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

from ..._util.arrays import Array
from ..._util.text import counted
from ...errors import InputError
from ...runtime.core._host import fields_at
from ...runtime.core.arrays import at_address
from ...runtime.halo import Halo
from .options import OF_BLOCKS, OF_GLOBAL_IDS, Readers
from .structs import WHOLE_PART, Call, List

# A count above this is refused, since it most likely comes from a variable that was never set.
_MOST_ENTRIES = 2**31 - 1
# The length of an optional list that was not given.
_LEFT_OUT = -1
_LIBC = ctypes.CDLL(None, use_errno=True)


def _checked_length(given: List, what: str, length: int | None = None) -> int:
    """Check that ``length`` entries can be read, or else all of them, and return how many."""
    length = given.length if length is None else length
    if not 0 <= length <= _MOST_ENTRIES:
        raise InputError(f"the number of {what} is {length}, but must be from 0 to {_MOST_ENTRIES}")
    if length > given.length:
        raise InputError(f"{what} has {given.length} entries, but needs {length}")
    if length and not given.items:
        raise InputError(f"{what} is NULL, but needs {length} entries")
    if length and not _is_mapped(given.items, length * given.item_size):
        raise InputError(f"{what} needs {length} entries, but its memory ends before that")
    return length


def _is_mapped(address: int, n_bytes: int) -> bool:
    """With no flags, msync does nothing but fail where pages are missing."""
    within_page = address % os.sysconf("SC_PAGESIZE")
    page = ctypes.c_void_p(address - within_page)
    failed = _LIBC.msync(page, ctypes.c_size_t(within_page + n_bytes), 0)
    return not (failed and ctypes.get_errno() == errno.ENOMEM)


def numbers(given: List, what: str, length: int | None = None) -> Array:
    if not given.item_size:
        raise InputError(f"{what} must be integers of 4 or 8 bytes")
    dtype, shape = np.dtype(f"i{given.item_size}"), (_checked_length(given, what, length),)
    return at_address(given.items, dtype, shape, (dtype.itemsize,)).astype(np.int64)


def _from_zero(given: List, what: str, is_fortran: bool, length: int | None = None) -> Array:
    """Read rows, ids or starts, which Fortran counts from 1."""
    places = numbers(given, what, length)
    if not is_fortran:
        return places
    # The lowest integer must not wrap round to the highest.
    shifted: Array = np.maximum(places, np.iinfo(np.int64).min + 1) - 1
    return shifted


def _total(counts: Array, what: str) -> int:
    if (counts < 0).any():
        raise InputError(f"{what} has {counts.min()}")
    # Python's integers, unlike numpy's, do not wrap.
    return int(sum(counts.tolist()))


def _cut(entries: Array, counts: Array) -> list[Array]:
    """Cut ``entries`` into pieces of these lengths. numpy adds an empty one, which is dropped."""
    return np.split(entries, counts.cumsum())[:-1]


def _ranks(given: List, what: str) -> list[int]:
    ranks: list[int] = numbers(given, what).tolist()
    for rank, count in Counter(ranks).items():
        if rank != MPI.PROC_NULL and count > 1:
            raise InputError(
                f"the neighbour {rank} is listed twice in {what}; join its lists, in one order at "
                "both ends"
            )
    return ranks


def _rows_by_rank(
    ranks: list[int], given_counts: List, given_rows: List, side: str, is_fortran: bool
) -> dict[int, Array]:
    counts = numbers(given_counts, f"{side}_counts", len(ranks))
    rows = _from_zero(given_rows, f"{side}_rows", is_fortran, _total(counts, f"{side}_counts"))
    return dict(zip(ranks, _cut(rows, counts), strict=True))


def _of_lists(lists: Sequence[List], is_fortran: bool) -> list[Any]:
    ranks = _ranks(lists[0], "ranks")
    send = _rows_by_rank(ranks, lists[1], lists[2], "send", is_fortran)
    recv = _rows_by_rank(ranks, lists[3], lists[4], "recv", is_fortran)
    return [send, recv]


def _of_send_recv(lists: Sequence[List], is_fortran: bool) -> list[Any]:
    send = _rows_by_rank(_ranks(lists[0], "send_ranks"), lists[1], lists[2], "send", is_fortran)
    recv = _rows_by_rank(_ranks(lists[3], "recv_ranks"), lists[4], lists[5], "recv", is_fortran)
    return [send, recv]


def _of_ghosts(lists: Sequence[List], is_fortran: bool) -> list[Any]:
    return [numbers(lists[0], "n_owned").item(), _from_zero(lists[1], "ghosts", is_fortran)]


def _of_global_ids(lists: Sequence[List], is_fortran: bool) -> list[Any]:
    return [numbers(lists[0], "owned"), numbers(lists[1], "ghosts")]


def _of_global_ids_with_rows(lists: Sequence[List], is_fortran: bool) -> list[Any]:
    def rows(given: List, what: str) -> Array | None:
        return None if given.length == _LEFT_OUT else _from_zero(given, what, is_fortran)

    ids = _of_global_ids(lists, is_fortran)
    return [*ids, rows(lists[2], "owned_rows"), rows(lists[3], "ghost_rows")]


def _of_owners(lists: Sequence[List], is_fortran: bool) -> list[Any]:
    n_owned = numbers(lists[0], "n_owned").item()
    return [n_owned, numbers(lists[1], "owners"), _from_zero(lists[2], "rows", is_fortran)]


def _of_shared_ids(lists: Sequence[List], is_fortran: bool) -> list[Any]:
    return [numbers(lists[0], "ids")]


def _in_c_order(by_axis: Array, is_fortran: bool) -> Any:
    """Fortran's first axis is the fastest, which is C's last."""
    return (by_axis[::-1] if is_fortran else by_axis).tolist()


def _widths(low: List, high: List, n_axes: int | None = None) -> Array:
    """A row of (low, high) for each axis."""
    lows, highs = numbers(low, "low_width", n_axes), numbers(high, "high_width", n_axes)
    if len(lows) != len(highs):
        raise InputError(f"low_width has {len(lows)} entries, but high_width has {len(highs)}")
    return np.column_stack([lows, highs])


def _of_blocks(lists: Sequence[List], is_fortran: bool) -> list[Any]:
    by_axis = [
        numbers(lists[0], "global_shape"),
        _from_zero(lists[1], "start", is_fortran),
        numbers(lists[2], "shape"),
        numbers(lists[3], "width"),
        numbers(lists[4], "periodic"),
    ]
    return [_in_c_order(entries, is_fortran) for entries in by_axis]


def _grid_with_widths(lists: Sequence[List], is_fortran: bool) -> list[Any]:
    """The arguments of ``from_blocks``, except the start."""
    by_axis = [
        numbers(lists[0], "global_shape"),
        numbers(lists[2], "shape"),
        _widths(lists[3], lists[4]),
        numbers(lists[5], "periodic"),
    ]
    return [_in_c_order(entries, is_fortran) for entries in by_axis]


def _of_blocks_with_widths(lists: Sequence[List], is_fortran: bool) -> list[Any]:
    global_shape, *rest = _grid_with_widths(lists, is_fortran)
    start = _from_zero(lists[1], "start", is_fortran)
    return [global_shape, _in_c_order(start, is_fortran), *rest]


def _of_many_blocks(lists: Sequence[List], is_fortran: bool) -> list[Any]:
    global_shape, *rest = _grid_with_widths(lists, is_fortran)
    n_blocks, n_axes = numbers(lists[6], "the shape of starts").tolist()
    if n_blocks < 0:
        raise InputError(f"the number of blocks is {n_blocks}")
    if n_blocks and not n_axes:
        raise InputError("starts needs an entry for each axis of each block, but has no axes")
    starts = _from_zero(lists[1], "starts", is_fortran, n_blocks * n_axes)
    by_block = [_in_c_order(start, is_fortran) for start in starts.reshape(n_blocks, n_axes)]
    return [global_shape, by_block, *rest]


class Constructor(NamedTuple):
    """``read`` gives the arguments of ``make``. ``geometry`` has the options that only it takes."""

    make: Callable[..., Halo]
    read: Callable[[Sequence[List], bool], list[Any]]
    geometry: Readers


CONSTRUCTORS: dict[int, Constructor] = {
    Call.FROM_LISTS: Constructor(Halo, _of_lists, {}),
    Call.FROM_SEND_RECV: Constructor(Halo, _of_send_recv, {}),
    Call.FROM_GHOSTS: Constructor(Halo.from_ghosts, _of_ghosts, {}),
    Call.FROM_GLOBAL_IDS: Constructor(Halo.from_global_ids, _of_global_ids, OF_GLOBAL_IDS),
    Call.FROM_GLOBAL_IDS_WITH_ROWS: Constructor(
        Halo.from_global_ids, _of_global_ids_with_rows, OF_GLOBAL_IDS
    ),
    Call.FROM_OWNERS: Constructor(Halo.from_owners, _of_owners, {}),
    Call.FROM_SHARED_IDS: Constructor(Halo.from_shared_ids, _of_shared_ids, {}),
    Call.FROM_BLOCKS: Constructor(Halo.from_blocks, _of_blocks, OF_BLOCKS),
    Call.FROM_BLOCKS_WITH_WIDTHS: Constructor(Halo.from_blocks, _of_blocks_with_widths, OF_BLOCKS),
    Call.FROM_MANY_BLOCKS: Constructor(Halo.from_blocks, _of_many_blocks, OF_BLOCKS),
}


def _counts_by_part(given: List, what: str, n_parts: int) -> tuple[Array, Array]:
    """How many entries each part of a subset has, and which parts are kept whole."""
    counts = numbers(given, what)
    if len(counts) != n_parts:
        raise InputError(
            f"this halo has {counted(n_parts, 'part')}, so {what} needs an entry for each, but it "
            f"has {len(counts)}; COMMSCHED_WHOLE_PART keeps a whole part"
        )
    is_whole = counts == WHOLE_PART
    return np.where(is_whole, 0, counts), is_whole


def rows_by_part(lists: Sequence[List], is_fortran: bool, n_parts: int) -> list[Any]:
    """The ``rows`` of ``Halo.subset``, with an entry for each part."""
    counts, is_whole = _counts_by_part(lists[1], "counts", n_parts)
    rows = _cut(_from_zero(lists[2], "rows", is_fortran, _total(counts, "counts")), counts)
    return [None if is_whole[part] else rows[part] for part in range(n_parts)]


def width_by_part(lists: Sequence[List], is_fortran: bool, n_parts: int) -> list[Any]:
    """The ``width`` of ``Halo.subset``, with an entry for each part."""
    counts, is_whole = _counts_by_part(lists[1], "n_axes", n_parts)
    widths = _cut(_widths(lists[2], lists[3], _total(counts, "n_axes")), counts)
    return [
        None if is_whole[part] else _in_c_order(widths[part], is_fortran) for part in range(n_parts)
    ]


def fields_of(given: List, are_arrays: bool) -> list[Array | None]:
    """View a list of ``commsched_array``, or else of ``commsched_field``."""
    return fields_at(given.items, _checked_length(given, "fields"), are_arrays)
