"""A distributed directory: every rank that has an id reports it to the rank given by its hash."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._util.arrays import Array, as_indices
from ...errors import InputError
from ..setup.collectives import Group

# A rank and a row share one int64, to lessen what is routed.
_ROW_BITS = 38
BATCH_IDS = 2**18
# Without a salt, the ids of one batch would all hash to the same few ranks.
_BATCH_SALT = 0x2545F4914F6CDD1D


class Entries(NamedTuple):
    """Ids at their directory rank. Each place packs the rank and the row that its id came from."""

    ids: Array
    places: Array


def as_ids(values: Any, what: str) -> tuple[Array, bool]:
    """The ids' 64 bits as int64, and whether they were unsigned."""
    if isinstance(values, np.ndarray) and values.dtype == object:
        values = values.tolist()
    if isinstance(values, list | tuple) and values and all(type(v) is int for v in values):
        # numpy would round a mixture of small and very large ints to floats.
        limits = np.iinfo(np.uint64 if (largest := max(values)) >= 2**63 else np.int64)
        if min(values) < limits.min or largest > limits.max:
            raise InputError(f"{what} must all fit one 64-bit integer type")
        values = np.array(values, limits.dtype)
    if getattr(values, "dtype", None) == np.uint64 and np.ndim(values) == 1:
        return np.asarray(values).view(np.int64), True
    return as_indices(values, what), False


def shown(identifier: Any, unsigned: bool) -> int:
    """An id as the user wrote it, for an error."""
    return int(identifier) % 2**64 if unsigned else int(identifier)


def rank_and_row(places: Array) -> tuple[Array, Array]:
    return places >> _ROW_BITS, places & ((1 << _ROW_BITS) - 1)


def in_batches(group: Group, *ids: Array) -> Iterator[tuple[Array, ...]]:
    """Split the rows of each of ``ids`` into batches that fit a cache. Collective.

    Equal ids fall in the same batch on every rank.
    """
    most = int(group.maximum(sum(map(len, ids))))
    # A batch's number must fit one byte.
    n_batches = min(max(-(-most // BATCH_IDS), 1), 256)
    batches = []
    for own in ids:
        keys = np.empty(len(own), np.uint8)
        for at in range(0, len(own), BATCH_IDS):
            keys[at : at + BATCH_IDS] = _hashed(own[at : at + BATCH_IDS] ^ _BATCH_SALT, n_batches)
        order = np.argsort(keys, kind="stable")
        ends = np.searchsorted(keys[order], np.arange(1, n_batches, dtype=np.uint8))
        batches.append(np.split(order, ends))
    return zip(*batches, strict=True)


def enter(group: Group, ids: Array, rows: Array) -> Entries:
    """Send the ids of ``rows`` to their directory ranks, and return those that came. Collective."""
    own = ids[rows]
    table = np.stack([_hashed(own, group.size), own, rows | (group.rank << _ROW_BITS)])
    return Entries(*group.route(table)[1:])


def reply(group: Group, places: Array, answers: Array) -> tuple[Array, Array]:
    """Send each answer to its place. Return the rows answered here, and the answers. Collective."""
    _, rows, received = group.route(np.stack([*rank_and_row(places), answers]))
    return rows, received


def _hashed(ids: Array, n_values: int) -> Array:
    """Hash ids to numbers below ``n_values``. Two rounds spread runs and strides of ids evenly."""
    mixed = ids.view(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    mixed ^= mixed >> np.uint64(32)
    mixed *= np.uint64(0xD6E8FEB86659FD93)
    mixed >>= np.uint64(32)
    mixed *= np.uint64(n_values)
    mixed >>= np.uint64(32)
    values: Array = mixed.view(np.int64)
    return values
