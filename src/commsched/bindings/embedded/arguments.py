"""From the lists of commsched_request.h to the arguments of ``Halo``'s methods."""

import ctypes
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

from ..._util.arrays import Array
from ..._util.dtypes import SKIPPED_NUMBER, decoded
from ...errors import InputError
from ...runtime.core.arrays import at_address
from ...runtime.halo import Halo
from .options import OF_BLOCKS, Readers

_MOST_AXES = 8
# commsched_field and commsched_array.
_FIELD = np.dtype([("data", "u8"), ("type", "i4"), ("shape", "i8", 2)], align=True)
_ARRAY = np.dtype(
    [("data", "u8"), ("type", "i4"), ("n_axes", "i4")]
    + [(name, "i8", _MOST_AXES) for name in ("shape", "strides")]
)


class List(ctypes.Structure):
    _fields_ = (
        ("items", ctypes.c_size_t),
        ("item_size", ctypes.c_int64),
        ("length", ctypes.c_int64),
    )


def _items(given: List, what: str, dtype: np.dtype[Any], length: int | None = None) -> Array:
    length = given.length if length is None else length
    if length < 0:
        raise InputError(f"the number of {what} is {length}")
    if length > given.length:
        raise InputError(f"{what} has {given.length} entries, but needs {length}")
    if length and not given.items:
        raise InputError(f"{what} is NULL, but needs {length} entries")
    return at_address(given.items, dtype, (length,), (dtype.itemsize,))


def numbers(given: List, what: str, length: int | None = None) -> Array:
    if not given.item_size:
        raise InputError(f"{what} must be integers of 4 or 8 bytes")
    return _items(given, what, np.dtype(f"i{given.item_size}"), length).astype(np.int64)


def _of_lists(lists: Sequence[List], is_fortran: bool) -> list[Any]:
    ranks, sides = numbers(lists[0], "ranks").tolist(), []
    for at, rank in enumerate(ranks):
        if rank != MPI.PROC_NULL and rank in ranks[:at]:
            raise InputError(
                f"the neighbour {rank} is listed twice; join its lists, in one order at both ends"
            )
    for at, side in ((1, "send"), (3, "recv")):
        counts = numbers(lists[at], f"{side}_counts", len(ranks))
        if (counts < 0).any():
            raise InputError(f"{side}_counts has {counts.min()}")
        rows = numbers(lists[at + 1], f"{side}_rows", int(counts.sum())) - is_fortran
        sides.append(dict(zip(ranks, np.split(rows, counts.cumsum()), strict=False)))
    return sides


def _of_ghosts(lists: Sequence[List], is_fortran: bool) -> list[Any]:
    return [numbers(lists[0], "n_owned").item(), numbers(lists[1], "ghosts") - is_fortran]


def _of_global_ids(lists: Sequence[List], is_fortran: bool) -> list[Any]:
    return [numbers(lists[0], "owned"), numbers(lists[1], "ghosts")]


def _of_blocks(lists: Sequence[List], is_fortran: bool) -> list[Any]:
    names = "global_shape", "start", "shape", "width", "periodic"
    given = [numbers(lists[at], name) for at, name in enumerate(names)]
    given[1] -= is_fortran
    return [each[:: -1 if is_fortran else 1].tolist() for each in given]


class Constructor(NamedTuple):
    make: Callable[..., Halo]
    read: Callable[[Sequence[List], bool], list[Any]]
    geometry: Readers


# By their numbers in commsched_request.h.
CONSTRUCTORS = (
    Constructor(Halo, _of_lists, {}),
    Constructor(Halo.from_ghosts, _of_ghosts, {}),
    Constructor(Halo.from_global_ids, _of_global_ids, {}),
    Constructor(Halo.from_blocks, _of_blocks, OF_BLOCKS),
)


def fields_of(given: List, is_fortran: bool) -> list[Array | None]:
    """View C's ``commsched_field``s, or Fortran's ``commsched_array``s."""
    records = _items(given, "fields", _ARRAY if is_fortran else _FIELD)
    return [None if each["type"] == SKIPPED_NUMBER else _view(each, is_fortran) for each in records]


def _view(field: Any, is_fortran: bool) -> Array:
    dtype, n_axes = decoded(int(field["type"]), ""), field["n_axes"] if is_fortran else 2
    shape = field["shape"][:n_axes].tolist()
    if min(shape, default=0) < 0 or (all(shape) and not field["data"]):
        raise InputError("a field has a length below zero, or its data is NULL")
    strides = (
        field["strides"][:n_axes].tolist()
        if is_fortran
        else [shape[1] * dtype.itemsize, dtype.itemsize]
    )
    return at_address(int(field["data"]), dtype, tuple(shape), tuple(strides))
