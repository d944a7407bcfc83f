"""One part of a pattern: the rows of one kind of field that go to and come from each neighbour."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array, frozen
from ..rows import Rows, compact, expanded


@dataclass(frozen=True)
class Side:
    """The rows that a forward exchange sends, or those that it receives.

    A field needs ``n_needed`` rows for them. If a row may be listed twice, the side ``repeats``.
    """

    rows: dict[int, Rows]
    n_needed: int
    repeats: bool

    def as_mapping(self) -> Mapping[int, Array]:
        return MappingProxyType({rank: frozen(expanded(rows)) for rank, rows in self.rows.items()})


class Ghosts(NamedTuple):
    """The boxes that a rank receives, sorted by ``start``, with their owners and places there."""

    owners: Array
    start: Array
    their_start: Array
    shape: Array


class Layers(NamedTuple):
    """A grid's ghost widths, (low, high) on each axis: those that fields have, and those filled.

    ``boxes`` is None in a subset that lists its rows.
    """

    padding: list[tuple[int, int]]
    filled: list[tuple[int, int]]
    boxes: Ghosts | None = None


@dataclass(frozen=True)
class Part:
    """The rows that one rank sends and receives, and the fields in which they lie.

    Fields have ``n_rows`` rows, if that is known; or they have the axes ``grid``, in C order. If
    some row is both sent and received, the part ``overlaps``. Where the user has listed the
    ghosts, ghost k is in row ``ghost_rows[k]``, and the owned rows lie below ``owned_end``.
    """

    send: Side
    recv: Side
    n_rows: int = 0
    grid: tuple[int, ...] = ()
    overlaps: bool = False
    ghost_rows: Array | range = range(0)
    owned_end: int = 0
    # The user's answer, if any, where an array could be a whole field or the ghosts alone.
    ghosts_alone: bool | None = None
    layers: Layers | None = None
    # Where the user chose the rows, or declared padding, a longer field is no sign of a mistake.
    has_placed_rows: bool = False
    is_padded: bool = False
    # Whether the rows sent are listed one by one, in a field that all neighbours' rows lie in.
    # Only then can a row that goes to several ranks of a node be found, and sent there once.
    is_listed: bool = False

    @cached_property
    def recv_by_ghost(self) -> Side:
        """The rows received, for an array that has the ghosts alone."""
        rows = expanded(self.ghost_rows)
        order = np.argsort(rows)
        ghosts: dict[int, Rows] = {
            rank: compact(order[np.searchsorted(rows, filled, sorter=order)])
            for rank, filled in self.recv.as_mapping().items()
        }
        return Side(ghosts, len(rows), self.recv.repeats)

    @property
    def has_ghosts_in_order(self) -> bool:
        """Whether each ghost that is filled has the same row in a field as among the ghosts."""
        by_row, by_ghost = self.recv.as_mapping(), self.recv_by_ghost.as_mapping()
        return all(np.array_equal(rows, by_ghost[rank]) for rank, rows in by_row.items())

    @cached_property
    def sent(self) -> dict[int, int]:
        return {rank: len(rows) for rank, rows in self.send.rows.items()}

    @cached_property
    def received(self) -> dict[int, int]:
        return {rank: len(rows) for rank, rows in self.recv.rows.items()}

    @property
    def n_needed(self) -> int:
        return max(self.n_rows, self.send.n_needed, self.recv.n_needed)


def listed_part(
    send: Mapping[int, Array],
    recv: Mapping[int, Array],
    n_rows: int = 0,
    ghost_rows: Array | range = range(0),
    owned_end: int = 0,
) -> Part:
    """Make the part whose rows are listed one by one for each neighbour."""
    all_sent, all_received = _sorted_rows(send), _sorted_rows(recv)
    return Part(
        _listed_side(send, all_sent),
        _listed_side(recv, all_received),
        n_rows,
        overlaps=_have_a_row_in_common(all_sent, all_received),
        ghost_rows=ghost_rows,
        owned_end=owned_end,
        is_listed=True,
    )


def counted_part(sent: Mapping[int, int], received: Mapping[int, int]) -> Part:
    """The part of an ``Exchange``, in which each message is all the rows of an array of its own."""

    def side(counts: Mapping[int, int]) -> Side:
        return Side({rank: range(n) for rank, n in sorted(counts.items()) if n}, 0, False)

    return Part(side(sent), side(received))


def _sorted_rows(lists: Mapping[int, Array]) -> Array:
    return np.sort(np.concatenate([np.empty(0, np.int64), *lists.values()]))


def _have_a_row_in_common(in_order: Array, others: Array) -> bool:
    if not len(in_order):
        return False
    nearest = in_order.take(np.searchsorted(in_order, others), mode="clip")
    return bool((nearest == others).any())


def _listed_side(lists: Mapping[int, Array], in_order: Array) -> Side:
    return Side(
        {rank: compact(rows) for rank, rows in sorted(lists.items()) if len(rows)},
        int(in_order.max(initial=-1)) + 1,
        bool((in_order[1:] == in_order[:-1]).any()),
    )
