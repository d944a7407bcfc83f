"""A halo from the rows that the user lists for each neighbour."""

from collections.abc import Mapping
from typing import Any

from mpi4py import MPI

from ..._util.arrays import Array, as_indices
from ...errors import InputError
from ..setup.collectives import Group
from ..setup.options import by_neighbour
from .pattern import Pattern, pattern_of_lists


def from_lists(group: Group, send: Any, recv: Any) -> Pattern:
    """Check the arguments of ``Halo(comm, send, recv)``, and make its pattern. Collective."""
    return group.agree(
        lambda: pattern_of_lists(
            _checked(send, group.size, "send"), _checked(recv, group.size, "recv")
        )
    )


def _checked(lists: Any, n_ranks: int, what: str) -> dict[int, Array]:
    if isinstance(lists, Mapping):
        lists = {rank: rows for rank, rows in lists.items() if rank != MPI.PROC_NULL}
    checked = {}
    for rank, given in by_neighbour(lists, n_ranks, what).items():
        checked[rank] = rows = as_indices(given, f"{what}[{rank}]")
        if rows.min(initial=0) < 0:
            raise InputError(f"{what}[{rank}] has the negative index {rows.min()}")
    return checked
