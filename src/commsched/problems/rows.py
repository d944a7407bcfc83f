"""Hands out the rows of a sparse matrix, and numbers each rank's columns as a field's rows.

Rank 0 first renumbers the unknowns, so that each rank's are consecutive. From there, a matrix that
it holds is the same case as one whose rows the ranks bring themselves.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from .._util.arrays import Array, as_indices, first_where, stable_order
from ..errors import InputError
from ..runtime.setup.collectives import Group
from .shares import Shares

_NOTHING = np.empty(0, np.int64)


class Listed(NamedTuple):
    """Some numbers for each rank, one rank after another; and how many each has."""

    numbers: Array = _NOTHING
    counts: Array = _NOTHING

    def shares(self, group: Group) -> Shares:
        """The shares of a whole array, whose rows these numbers name once each. Collective."""
        places = np.split(self.numbers, np.cumsum(self.counts)[:-1])
        return Shares(group, [len(self.numbers)], places)

    def hand_out(self, group: Group) -> Array:
        """Give each rank its numbers. Collective."""
        return Shares.in_turn(group, self.counts).distribute(self.numbers)


def checked_parts(parts: Any, n_ranks: int, noun: str) -> Array:
    if isinstance(parts, str) or hasattr(parts, "__fspath__"):
        raise InputError(f"parts must be an array; read a saved cut by np.loadtxt({str(parts)!r})")
    if np.isscalar(parts):
        raise InputError(f"parts must have a rank for each {noun}; leave it out, and METIS cuts")
    ranks = as_indices(parts, "parts")
    if (at := first_where((ranks < 0) | (ranks >= n_ranks))) is not None:
        raise InputError(
            f"parts gives {noun} {at} the rank {ranks[at]}, but ranks run from 0 to {n_ranks - 1}"
        )
    return ranks


def owned_by_each(parts: Array, n_ranks: int) -> Listed:
    return Listed(stable_order(parts), np.bincount(parts, minlength=n_ranks))


def hand_out_rows(group: Group, matrix: Any, rows: Listed, owned: Listed) -> Any:
    """Give each rank its ``rows`` of rank 0's matrix. Collective.

    A column's new number is its place among the ``owned``. Entries keep their order.
    """
    lengths = columns = values = n_entries = _NOTHING
    if group.rank == 0:
        chosen = matrix[rows.numbers]
        new_numbers = np.empty(len(owned.numbers), _index_dtype(len(owned.numbers)))
        new_numbers[owned.numbers] = np.arange(len(new_numbers))
        lengths, columns, values = np.diff(chosen.indptr), new_numbers[chosen.indices], chosen.data
        first_rows = np.r_[0, np.cumsum(rows.counts)]
        n_entries = np.diff(chosen.indptr[first_rows])
    lengths = Listed(lengths, rows.counts).hand_out(group)
    columns = Listed(columns, n_entries).hand_out(group)
    values = Listed(values, n_entries).hand_out(group)
    # Only rank 0 knows the number of columns. The other ranks' lists are empty.
    n_columns = int(group.maximum(len(owned.numbers)))
    return _matrix(values, columns, lengths, n_columns)


def in_local_columns(rows: Any, owned: range) -> tuple[Any, Array]:
    """Number the ``owned`` columns from 0, and the others after them. Return those others too.

    The result shares the values of ``rows``.
    """
    is_ghost = (rows.indices < owned.start) | (rows.indices >= owned.stop)
    ghosts, places = np.unique(rows.indices[is_ghost], return_inverse=True)
    columns = np.subtract(rows.indices, owned.start, dtype=_index_dtype(rows.shape[1]))
    columns[is_ghost] = len(owned) + places
    return _matrix(rows.data, columns, np.diff(rows.indptr), len(owned) + len(ghosts)), ghosts


def _matrix(values: Array, columns: Array, lengths: Array, n_columns: int) -> Any:
    index = _index_dtype(max(len(values), len(lengths), n_columns))
    starts = np.r_[0, np.cumsum(lengths, dtype=np.int64)].astype(index)
    return csr_array((values, columns.astype(index, copy=False), starts), (len(lengths), n_columns))


def _index_dtype(count: int) -> type[np.signedinteger[Any]]:
    """A product is faster with 32 bits."""
    return np.int32 if count < 2**31 else np.int64
