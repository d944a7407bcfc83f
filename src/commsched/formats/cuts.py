"""``partition``: each vertex's rank, for a mesh's file or a sparse matrix."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from .._util.arrays import Array, check_rank_count, whole_number
from .._util.hints import Int
from ..errors import InputError
from .graphs import read_with_parts
from .meshes.partition import cut
from .meshes.sizes import undirected
from .source import Hints


def partition(path_or_matrix: Any, n_ranks: Int) -> Array:
    """Cut a mesh, a graph or a sparse matrix with METIS. Not collective, and needs no MPI.

    It is the cut of ``commsched schedule --ranks N``, and of a ``Subdomain`` with no ``parts``.

    Parameters
    ----------
    path_or_matrix : str, path-like or scipy sparse matrix
        A square matrix; or the file of one, of a mesh or of a graph. Only the places of a matrix's
        entries count.
    n_ranks : int

    Returns
    -------
    numpy.ndarray
        The rank of each vertex or row, in their order. No rank is empty, if there are enough.

    Raises
    ------
    InputError
        If the file holds nothing that can be cut, or the matrix is not square.
    MissingDependencyError
        If the ``mesh`` extra is not installed.
    """
    count = check_rank_count(whole_number(n_ranks, "the number of ranks", 1))
    if isinstance(path_or_matrix, np.ndarray) and len(set(path_or_matrix.shape)) > 1:
        raise InputError(
            f"the matrix must be square, not of shape {path_or_matrix.shape}; for a mesh, pass its "
            "file, or let Subdomain.from_cells cut it"
        )
    if not isinstance(path_or_matrix, str | os.PathLike):
        return parts_of_pattern(square_matrix(path_or_matrix), count)
    parts = read_with_parts(path_or_matrix, None, Hints(ranks=count, is_for_partition=True)).parts
    if parts is None:
        raise InputError(f"{path_or_matrix} is not a mesh, a graph or a sparse matrix to be cut")
    return parts


def parts_of_pattern(pattern: Any, n_ranks: int) -> Array:
    """Cut the rows of a square scipy matrix, whose pattern need not be symmetric."""
    return cut(undirected(pattern), n_ranks)


def sparse_rows(given: Any, what: str) -> Any:
    """Return a user's matrix in CSR form, which may share its memory."""
    import scipy.sparse

    is_matrix = scipy.sparse.issparse(given) or isinstance(given, np.ndarray)
    if not is_matrix or given.ndim != 2:
        found = f"one of shape {given.shape}" if is_matrix else f"a {type(given).__name__}"
        raise InputError(f"{what} must be a scipy sparse matrix, not {found}")
    try:
        matrix = scipy.sparse.csr_array(given)
        matrix.check_format(full_check=True)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} is not a valid sparse matrix: {error}") from None
    return matrix


def square_matrix(given: Any) -> Any:
    matrix = sparse_rows(given, "the matrix")
    if matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"the matrix must be square, not of shape {matrix.shape}")
    return matrix
