"""A solver's sparse matrix, partitioned by rows. Only the places of its entries count."""

from typing import Any

import numpy as np

from ...errors import InputError
from ...graph import TaskGraph
from ..source import Source
from ..tables import matrix_market, numpy_files
from .partition import read_parts, require_cut, vertex_parts
from .sizes import needed_vertices, undirected

# A false header must not fill the memory.
_MOST_EMPTY_ROWS = 10**7


def read(source: Source) -> TaskGraph:
    import scipy.sparse

    require_cut(source, "a sparse matrix")
    matrix: Any
    if source.data.startswith((numpy_files.NPY, numpy_files.NPZ)):
        matrix = numpy_files.matrix_in(source)
        if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1]:
            raise InputError(f"the matrix must be square, not of shape {matrix.shape}")
        matrix = scipy.sparse.coo_array(matrix != 0 if isinstance(matrix, np.ndarray) else matrix)
    else:
        side, ends = matrix_market.places(source)
        if source.hints.parts is None and side > _MOST_EMPTY_ROWS + ends.size:
            raise InputError(f"{side:,} rows are declared, but nearly all are empty")
        matrix = scipy.sparse.coo_array((np.ones(len(ends), bool), ends.T), (side, side))
    if source.hints.parts is None:
        return needed_vertices(source, matrix, vertex_parts(source, undirected(matrix)))
    return needed_vertices(source, matrix, read_parts(source, {"rows": matrix.shape[0]}))
