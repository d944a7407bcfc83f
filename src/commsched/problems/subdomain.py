"""``Subdomain``: from a sparse matrix or a mesh to each rank's rows, cells and ghosts."""

from __future__ import annotations

from typing import Any, NamedTuple, Never, Self, Unpack

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from .._util.arrays import Array, frozen
from ..errors import InputError
from ..formats.cuts import parts_of_pattern, sparse_rows, square_matrix
from ..runtime.halo import Halo
from ..runtime.setup.collectives import Group
from ..runtime.setup.options import Keywords
from .cells import Form, incidence_of
from .problem import Problem, agreed
from .rows import Listed, checked_parts, hand_out_rows, in_local_columns, owned_by_each
from .shares import Shares


class _Local(NamedTuple):
    """What a rank has before its halo is made.

    ``rows`` has local columns. The ``ghosts`` are numbered so that each rank's ids are consecutive.
    """

    shares: Shares
    owned_ids: Array
    rows: Any
    ghosts: Array


class Subdomain(Problem):
    """This rank's part of a sparse matrix or of a mesh. Make one by a ``from_*`` method.

    A field has a row for each owned unknown, in rising order of their ids, and then one for each
    ghost. A rank may own nothing.

    Parameters
    ----------
    *args, **options
        The class itself takes none, and refuses to be called.

    Examples
    --------
    ::

        with commsched.Subdomain.from_matrix(comm, A, mode="auto") as part:
            x = part.distribute(whole)
            product = part.collect(part.matrix @ x)
    """

    _ids: Array
    _matrix: Any = None
    _cells: tuple[Any, Array] | None = None

    def __init__(self, *args: Never, **options: Never) -> None:
        raise InputError("make a Subdomain by from_matrix, from_rows or from_cells")

    @classmethod
    def _of(cls, comm: MPI.Comm, local: _Local, options: Keywords) -> Self:
        self, n_owned = cls.__new__(cls), len(local.owned_ids)
        ids = np.r_[local.owned_ids, local.ghosts].astype(np.int64)
        halo = Halo.from_ghosts(comm, n_owned, local.ghosts, **options)
        halo.scatter_forward(ids)
        self._ids = frozen(ids)
        self._start(halo, local.shares, [(0, len(local.ghosts))])
        return self

    @classmethod
    def from_matrix(
        cls, comm: MPI.Comm, A: Any, parts: ArrayLike | None = None, **options: Unpack[Keywords]
    ) -> Self:
        """Share out the rows of a square matrix that rank 0 holds. Collective.

        Parameters
        ----------
        comm : mpi4py.MPI.Intracomm
        A : scipy sparse matrix or None
            On rank 0, in any format. It need not be symmetric, and is left as it is.
        parts : array_like of int, optional
            On rank 0, each row's rank. Without it METIS cuts, as in ``partition``.
        **options
            As for ``Halo``; ``mode="auto"`` is recommended.

        Returns
        -------
        Subdomain
            It has a ``matrix``. The ghosts are the other ranks' columns in which an owned row
            stores an entry, even a zero.

        Raises
        ------
        InputError
            On every rank, if ``A`` is not square or ``parts`` does not fit it.
        MissingDependencyError
            If METIS is needed, and the ``mesh`` extra is not installed.
        """

        def cut(n_ranks: int) -> tuple[Any, Listed]:
            if A is None:
                raise InputError("the matrix is None, but it is rank 0 that must pass it")
            matrix = square_matrix(A)
            if parts is None:
                return matrix, owned_by_each(parts_of_pattern(matrix, n_ranks), n_ranks)
            ranks = checked_parts(parts, n_ranks, "row")
            if len(ranks) != matrix.shape[0]:
                raise InputError(
                    f"parts has {len(ranks):,} entries, but the matrix has {matrix.shape[0]:,} rows"
                )
            return matrix, owned_by_each(ranks, n_ranks)

        def share_out(group: Group) -> _Local:
            matrix, owned = group.on_root(lambda: cut(group.size)) or (None, Listed())
            return _handed_out(group, matrix, owned, owned)

        local = agreed(comm, share_out)
        self = cls._of(comm, local, options)
        self._matrix = local.rows
        return self

    @classmethod
    def from_rows(cls, comm: MPI.Comm, rows: Any, **options: Unpack[Keywords]) -> Self:
        """Set up where each rank has its own rows of a square matrix. Collective.

        The matrix is never brought to one rank.

        Parameters
        ----------
        comm : mpi4py.MPI.Intracomm
        rows : scipy sparse matrix
            This rank's rows, with all the columns. The ranks' rows follow each other in rank order.
            A rank that has none passes the shape ``(0, n)``. The matrix is left as it is.
        **options
            As for ``Halo``.

        Returns
        -------
        Subdomain
            It has a ``matrix``.

        Raises
        ------
        InputError
            On every rank, if any rank's number of columns is not the total number of rows.
        """

        def find_ghosts(group: Group) -> _Local:
            own = sparse_rows(rows, "rows")
            counts = group.all_gather(own.shape[0])[:, 0]
            if own.shape[1] != counts.sum():
                raise InputError(
                    f"rows has {own.shape[1]:,} columns, but the ranks have {counts.sum():,} rows "
                    "in all; the whole matrix must be square, and a rank passes only its own rows"
                )
            ids = _consecutive_ids(group.rank, counts)
            shares = Shares.in_turn(group, counts if group.rank == 0 else counts[:0])
            matrix, ghosts = in_local_columns(own, ids)
            # scipy sorts a matrix in place, which would shuffle values shared with the user's.
            matrix.data = matrix.data.copy()
            return _Local(shares, np.arange(ids.start, ids.stop), matrix, ghosts)

        local = agreed(comm, find_ghosts)
        self = cls._of(comm, local, options)
        self._matrix = local.rows
        return self

    @classmethod
    def from_cells(
        cls, comm: MPI.Comm, cells: Any, parts: ArrayLike | None = None, **options: Unpack[Keywords]
    ) -> Self:
        """Share out the vertices of a mesh that rank 0 holds. Collective.

        A rank gets every cell that has one of its vertices, so it can assemble their rows alone.

        Parameters
        ----------
        comm : mpi4py.MPI.Intracomm
        cells : array_like of int, list or None
            On rank 0, each cell's vertices, from 0: an array with a row for each cell. For mixed
            cells, a list of such arrays, whose cells are numbered in turn; or a list of cells.
        parts : array_like of int, optional
            On rank 0, each vertex's rank. Without it METIS cuts, as in ``partition``, and the last
            vertex is the highest that a cell names.
        **options
            As for ``Halo``.

        Returns
        -------
        Subdomain
            It has ``cells`` and ``cell_ids``. The ghosts are those cells' other vertices.

        Raises
        ------
        InputError
            On every rank, if ``cells`` or ``parts`` cannot be used.
        MissingDependencyError
            If METIS is needed, and the ``mesh`` extra is not installed.
        """

        def share_out(group: Group) -> tuple[_Local, Any, Array]:
            found = group.on_root(lambda: _cut_mesh(cells, parts, group.size))
            incidence, form, cells_by_rank, owned = found or (None, None, Listed(), Listed())
            local = _handed_out(group, incidence, cells_by_rank, owned)
            cell_ids = cells_by_rank.hand_out(group)
            return local, group.broadcast(form).cells_of(local.rows, cell_ids), cell_ids

        local, own_cells, cell_ids = agreed(comm, share_out)
        self = cls._of(comm, local, options)
        self._shares.advice = (
            "; that counts the vertices from 0 up to the highest that a cell names, or else the "
            "entries of parts"
        )
        self._cells = own_cells, frozen(cell_ids)
        return self

    @property
    def n_owned(self) -> int:
        """How many of a field's rows this rank owns. They come first. Not collective."""
        return self._shares.shape[0]

    @property
    def ids(self) -> Array:
        """The global id of each row of a field, owned and ghost. Read-only. Not collective."""
        return self._ids

    @property
    def matrix(self) -> Any:
        """The owned rows by all of a field's, as a ``scipy.sparse.csr_array``. Not collective.

        ``part.matrix @ x`` has the owned rows of the whole product, once the ghosts are filled.
        """
        if self._matrix is None:
            raise AttributeError("a Subdomain that was made from cells has no matrix")
        return self._matrix

    @property
    def cells(self) -> Any:
        """Every cell that has an owned vertex, with a field's rows for vertices. Not collective.

        It has the form that was given, except that a list of cells of one size becomes an array.
        """
        return self._mesh()[0]

    @property
    def cell_ids(self) -> Array:
        """The global number of each of ``cells``, in rising order. Read-only. Not collective."""
        return self._mesh()[1]

    def _mesh(self) -> tuple[Any, Array]:
        if self._cells is None:
            raise AttributeError("a Subdomain that was made from a matrix has no cells")
        return self._cells


def _consecutive_ids(rank: int, counts: Array) -> range:
    first = int(counts[:rank].sum())
    return range(first, first + int(counts[rank]))


def _handed_out(group: Group, matrix: Any, rows: Listed, owned: Listed) -> _Local:
    """Give each rank its ``rows`` of rank 0's matrix, and its ``owned`` columns. Collective."""
    ids = _consecutive_ids(group.rank, group.broadcast(owned.counts))
    local, ghosts = in_local_columns(hand_out_rows(group, matrix, rows, owned), ids)
    return _Local(owned.shares(group), owned.hand_out(group), local, ghosts)


def _cut_mesh(cells: Any, parts: Any, n_ranks: int) -> tuple[Any, Form, Listed, Listed]:
    """The mesh as a matrix, its form, and each rank's cells and vertices."""
    incidence, form = incidence_of(cells)
    n_cells, n_named = incidence.shape
    if parts is None:
        ranks = parts_of_pattern(incidence.T @ incidence, n_ranks)
    else:
        ranks = checked_parts(parts, n_ranks, "vertex")
    # A file's last vertices may be in no cell, so a longer list is allowed. But one with an entry
    # for each cell is most likely a cut of the cells.
    if len(ranks) < n_named or n_named < len(ranks) == n_cells:
        raise InputError(
            f"parts has {len(ranks):,} entries, but it must give a rank to each of the "
            f"{n_named:,} vertices, and not to the {n_cells:,} cells"
        )
    # Row r of the product lists the cells that have a vertex of rank r.
    marks, vertices = np.ones(n_named, bool), np.arange(n_named)
    touched = csr_array((marks, (ranks[:n_named], vertices)), (n_ranks, n_named)) @ incidence.T
    touched.sort_indices()
    cells_by_rank = Listed(touched.indices.astype(np.int64), np.diff(touched.indptr))
    return incidence, form, cells_by_rank, owned_by_each(ranks, n_ranks)
