"""A mesh's cells as users give them, and as a sparse matrix with a row for each cell."""

from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from .._util.arrays import Array, as_indices, as_numbers, first_where
from ..errors import InputError
from ..formats.meshes.sizes import MOST_UNUSED_VERTICES

# A quadratic hexahedron has 27 vertices, and a collapsed one names some twice. A longer row with
# repeats is taken as a sign that the table is transposed.
_MOST_CORNERS_WITH_REPEATS = 27
_FORMS = "an array with a row for each cell, a list of such arrays, or a list of cells"


class Form(NamedTuple):
    """How the cells were given. ``tables`` has each array's shape; a list of cells has None."""

    tables: list[tuple[int, int]] | None
    is_one_table: bool = False

    def cells_of(self, incidence: Any, cell_ids: Array) -> Any:
        """The rows of ``incidence`` in this form. ``cell_ids`` has their rising global numbers."""
        corners, starts = incidence.indices.astype(np.int64), incidence.indptr
        if self.tables is None:
            return np.split(corners, starts[1:-1]) if len(cell_ids) else []
        # Cells are numbered table after table, so each table's cells are consecutive rows.
        ends = np.searchsorted(cell_ids, np.cumsum([n_cells for n_cells, _ in self.tables]))
        tables = [
            corners[starts[first] : starts[end]].reshape(end - first, n_corners)
            for first, end, (_, n_corners) in zip([0, *ends], ends, self.tables, strict=False)
        ]
        return tables[0] if self.is_one_table else tables


def incidence_of(cells: Any) -> tuple[Any, Form]:
    """A matrix whose rows list each cell's vertices in order, and the form of ``cells``."""
    corners, n_corners, form = _flattened(cells)
    starts = np.r_[0, np.cumsum(n_corners, dtype=np.int64)]
    if (at := first_where(corners < 0)) is not None:
        raise InputError(
            f"cell {np.searchsorted(starts, at, 'right') - 1} has the vertex {corners[at]}; for "
            "cells of several types, pass a list with an array for each type"
        )
    n_vertices = int(corners.max(initial=-1)) + 1
    if n_vertices > MOST_UNUSED_VERTICES + 10 * len(corners):
        raise InputError(
            f"a cell has the vertex {n_vertices - 1:,}, but nearly all below it are in no cell; "
            "number the vertices from 0"
        )
    marks = np.ones(len(corners), bool)
    return csr_array((marks, corners, starts), (len(n_corners), n_vertices)), form


def _flattened(cells: Any) -> tuple[Array, Array, Form]:
    """All cells' vertices in turn, and how many each has."""
    if cells is None:
        raise InputError("cells is None, but it is rank 0 that must pass them")
    is_list = isinstance(cells, list | tuple) or getattr(cells, "dtype", None) == np.dtype(object)
    if not is_list:
        table = _table(cells)
        corners, n_corners = table.ravel(), np.full(len(table), table.shape[1])
        return corners, n_corners, Form([table.shape], is_one_table=True)
    if not all(hasattr(entry, "__len__") for entry in cells):
        raise InputError(f"cells must be {_FORMS}, not a flat list")
    if len(cells) and not _is_cell(cells[0]):
        tables = [_table(entry) for entry in cells]
        shapes: list[Any] = [table.shape for table in tables]
        n_cells, widths = np.array(shapes).T
        corners = np.concatenate([table.ravel() for table in tables])
        return corners, np.repeat(widths, n_cells), Form(shapes)
    corners = as_indices(list(chain.from_iterable(cells)), "the cells' vertices")
    n_corners = np.array([len(cell) for cell in cells], np.int64)
    if len(cells) and (n_corners == n_corners[0]).all():
        return _flattened(corners.reshape(len(cells), n_corners[0]))
    return corners, n_corners, Form(None)


def _is_cell(entry: Any) -> bool:
    if isinstance(entry, list | tuple):
        return not any(map(np.ndim, entry))
    return np.ndim(entry) == 1


def _table(given: Any) -> Array:
    if not isinstance(given, list | tuple) and not hasattr(given, "__array__"):
        hint = "; from meshio, pass each block's data" if hasattr(given, "data") else ""
        raise InputError(f"cells must be {_FORMS}, not a {type(given).__name__}{hint}")
    numbers = as_numbers(given, "the cells' vertices")
    if numbers.ndim != 2:
        raise InputError(f"cells must be {_FORMS}, not of shape {numbers.shape}")
    table = as_indices(numbers.ravel(), "the cells' vertices").reshape(numbers.shape)
    n_cells, n_corners = numbers.shape
    is_wide = n_corners > max(n_cells, _MOST_CORNERS_WITH_REPEATS)
    if is_wide and any(len(set(row)) < n_corners for row in table.tolist()):
        raise InputError(
            f"cells has the shape {table.shape}, but must have a row for each cell; pass cells.T"
        )
    return table
