"""A distributed directory: all who know an id meet at the rank that its hash names."""

from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Array, as_indices
from ...errors import InputError
from ..setup.collectives import Group

_LARGEST_EXACT_FLOAT = 2**53
# A rank and a row share one int64, to lessen what is routed.
_ROW_BITS = 38


class Entries(NamedTuple):
    """``places`` tell the rank and the row that each id came from."""

    ids: Array
    places: Array


def as_ids(values: Any, what: str) -> tuple[Array, bool]:
    """The ids' 64 bits as int64, and whether they were unsigned."""
    if isinstance(values, list | tuple) and values and all(type(v) is int for v in values):
        # numpy would round a mixture of small and very large ints to floats.
        try:
            values = np.array(values, np.uint64 if max(values) >= 2**63 else np.int64)
        except OverflowError:
            raise InputError(f"{what} must all fit one 64-bit integer type") from None
    if getattr(values, "dtype", None) == np.uint64 and np.ndim(values) == 1:
        return np.asarray(values).view(np.int64), True
    ids = as_indices(values, what)
    if np.asarray(values).dtype.kind == "f" and np.abs(ids).max(initial=0) > _LARGEST_EXACT_FLOAT:
        raise InputError(f"{what} are floats above 2**53, which have lost digits; pass integers")
    return ids, False


def shown(identifier: Any, unsigned: bool) -> int:
    return int(identifier) % 2**64 if unsigned else int(identifier)


def rank_and_row(places: Array) -> tuple[Array, Array]:
    return places >> _ROW_BITS, places & (1 << _ROW_BITS) - 1


def enter(group: Group, ids: Array, rows: Array | None = None) -> Entries:
    """Send each id to its rank in the directory, and return those that came. Collective."""
    table = np.empty((3, len(ids)), np.int64)
    table[0], table[1] = _directory_ranks(ids, group.size), ids
    table[2] = np.arange(len(ids)) if rows is None else rows
    table[2] |= group.rank << _ROW_BITS
    return Entries(*group.route(table)[1:])


def reply(group: Group, places: Array, answers: Array) -> tuple[Array, Array]:
    """Send each answer to its place; return the rows answered here, and theirs. Collective."""
    _, rows, came = group.route(np.stack([*rank_and_row(places), answers]))
    return rows, came


def _directory_ranks(ids: Array, n_ranks: int) -> Array:
    """Two rounds of multiplying and folding, so that runs and strides of ids spread evenly."""
    mixed = ids.view(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    mixed ^= mixed >> np.uint64(32)
    mixed *= np.uint64(0xD6E8FEB86659FD93)
    mixed >>= np.uint64(32)
    mixed *= np.uint64(n_ranks)
    mixed >>= np.uint64(32)
    ranks: Array = mixed.view(np.int64)
    return ranks
