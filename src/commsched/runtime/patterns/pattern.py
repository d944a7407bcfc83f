"""The pattern of a ``Halo``: the rows that go to and come from each neighbour."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType

import numpy as np

from ..._arrays import Array, frozen
from ..plan.rows import Boxes, Rows, compact, expanded


@dataclass(frozen=True)
class Side:
    """The rows sent, or those received, going forward.

    A field needs ``n_needed`` rows for them. If a row may be listed twice, the side ``repeats``.
    """

    rows: dict[int, Rows]
    n_needed: int
    repeats: bool

    def as_mapping(self) -> Mapping[int, Array]:
        return MappingProxyType({rank: frozen(expanded(rows)) for rank, rows in self.rows.items()})


@dataclass(frozen=True)
class Pattern:
    """Fields have ``n_rows`` rows, if that is known; or they have the axes ``grid``, in C order.

    If some row is both sent and received, the pattern ``overlaps``.
    """

    send: Side
    recv: Side
    n_rows: int = 0
    grid: tuple[int, ...] = ()
    overlaps: bool = False

    @cached_property
    def sent(self) -> dict[int, int]:
        return {rank: len(rows) for rank, rows in self.send.rows.items()}

    @cached_property
    def received(self) -> dict[int, int]:
        return {rank: len(rows) for rank, rows in self.recv.rows.items()}

    @property
    def n_needed(self) -> int:
        return max(self.n_rows, self.send.n_needed, self.recv.n_needed)

    @property
    def has_boxes(self) -> bool:
        return any(isinstance(rows, Boxes) for rows in self.send.rows.values())


def pattern_of_lists(
    send: Mapping[int, Array], recv: Mapping[int, Array], n_rows: int = 0
) -> Pattern:
    out, back = (
        np.sort(np.concatenate([np.empty(0, np.int64), *side.values()])) for side in (send, recv)
    )
    overlaps = len(out) and (out.take(np.searchsorted(out, back), mode="clip") == back).any()
    return Pattern(_side(send, out), _side(recv, back), n_rows, overlaps=bool(overlaps))


def pattern_of_boxes(
    send: dict[int, Rows], recv: dict[int, Rows], grid: tuple[int, ...]
) -> Pattern:
    """A cell has one owner, which sends it perhaps several times, and never receives it."""
    n_cells = math.prod(grid)
    return Pattern(Side(send, n_cells, True), Side(recv, n_cells, False), grid=grid)


def _side(lists: Mapping[int, Array], in_order: Array) -> Side:
    return Side(
        {rank: compact(rows) for rank, rows in sorted(lists.items()) if len(rows)},
        int(in_order.max(initial=-1)) + 1,
        bool((in_order[1:] == in_order[:-1]).any()),
    )
