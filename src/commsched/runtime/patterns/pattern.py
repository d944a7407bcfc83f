"""The pattern of a ``Halo``: the rows that go to and come from each neighbour."""

from collections.abc import Mapping
from types import MappingProxyType

import numpy as np

from ..._arrays import Array, frozen


def compact(rows: Array) -> Array | range:
    """A range where ``rows`` follow one another, so that they can go without a copy."""
    first = int(rows[0])
    if rows[-1] - first == len(rows) - 1 and (np.diff(rows) == 1).all():
        return range(first, first + len(rows))
    return rows.astype(np.int32 if rows.max() < 2**31 else np.int64)


def expanded(rows: Array | range) -> Array:
    if isinstance(rows, range):
        return np.arange(rows.start, rows.stop)
    return rows.astype(np.int64)


class Side:
    """The rows sent, or those received, going forward. ``in_order`` has them all, sorted."""

    def __init__(self, lists: Mapping[int, Array], in_order: Array) -> None:
        self.rows = {rank: compact(rows) for rank, rows in sorted(lists.items()) if len(rows)}
        self.n_needed = int(in_order.max(initial=-1)) + 1
        self.repeats = bool((in_order[1:] == in_order[:-1]).any())

    def as_mapping(self) -> Mapping[int, Array]:
        return MappingProxyType({rank: frozen(expanded(rows)) for rank, rows in self.rows.items()})


class Pattern:
    """Fields have ``n_rows`` rows, if that is known; or they have the axes ``grid``, in C order."""

    def __init__(
        self,
        send: Mapping[int, Array],
        recv: Mapping[int, Array],
        n_rows: int = 0,
        grid: tuple[int, ...] = (),
    ) -> None:
        out, back = (
            np.sort(np.concatenate([np.empty(0, np.int64), *side.values()]))
            for side in (send, recv)
        )
        self.send, self.recv = Side(send, out), Side(recv, back)
        self.sent, self.received = (
            {rank: len(rows) for rank, rows in side.rows.items()} for side in (self.send, self.recv)
        )
        self.n_rows, self.grid = n_rows, grid
        self.n_needed = max(n_rows, self.send.n_needed, self.recv.n_needed)
        self.overlaps = bool(len(out)) and bool(
            (out.take(np.searchsorted(out, back), mode="clip") == back).any()
        )
