"""METIS graph files: a header ``n m [fmt [ncon]]``, then a line for each vertex."""

import re
from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array, first_where
from ..._util.files import LineError
from ...errors import InputError
from ...graph import TaskGraph
from ..source import Source
from .integers import whole_numbers
from .partition import require_cut, vertex_parts
from .sizes import needed_vertices

_HEADER = re.compile(r"\s*(\d{1,18})\s+(\d{1,18})(?:\s+0*([01]{1,3})(?:\s+(\d{1,6}))?)?\s*")


class _Body(NamedTuple):
    n_vertices: int
    n_edges: int
    # 1 if each vertex's line begins with its size, and otherwise 0.
    n_sizes: int
    # So many numbers stand before a vertex's neighbours: its size, and then its weights.
    n_leading: int
    per_neighbour: int
    rows: list[list[str]]
    lines: list[int]


def resembles(source: Source) -> bool:
    """Whether the file holds just as many numbers as a METIS header promises."""
    try:
        body = _body(source)
    except InputError:
        return False
    promised = body.n_vertices * body.n_leading + 2 * body.n_edges * body.per_neighbour
    return body.n_edges > 0 and sum(map(len, body.rows)) == promised


def is_likely(source: Source) -> bool:
    """Whether a file that cannot be read was meant for a METIS graph: nearly all is digits."""
    words = re.sub(r"[%#].*", "", source.head).split()
    return 10 * sum(map(str.isdecimal, words)) >= 9 * len(words)


def read(source: Source) -> TaskGraph:
    import scipy.sparse

    body = _body(source)
    require_cut(source)
    n, lines = body.n_vertices, body.lines
    lengths = np.array([len(row) for row in body.rows], np.int64)
    degrees, spare = np.divmod(lengths - body.n_leading, body.per_neighbour)
    if (short := first_where((degrees < 0) | (spare > 0))) is not None:
        raise LineError(lines[short], "a weight that the header's fmt promises is missing")
    vertices = np.repeat(np.arange(n), degrees)
    listed = _numbers(body, slice(body.n_leading, None)).reshape(-1, body.per_neighbour)
    neighbours = listed[:, 0] - 1
    if (at := first_where((neighbours < 0) | (neighbours >= n))) is not None:
        raise LineError(lines[vertices[at]], f"the neighbour {listed[at, 0]} is not from 1 to {n}")
    if len(neighbours) != 2 * body.n_edges:
        raise LineError(
            source.last_line,
            f"the header's {body.n_edges:,} edges need {2 * body.n_edges:,} neighbours, "
            f"but {len(neighbours):,} are listed; the file may be cut off",
        )
    # An edge from i to j has the key i * n + j, and its reverse must be among the keys too.
    is_answered = np.isin(neighbours * n + vertices, vertices * n + neighbours)
    if (at := first_where(~is_answered)) is not None:
        raise LineError(
            lines[vertices[at]], f"vertex {listed[at, 0]} does not list this vertex in turn"
        )
    weights = np.maximum(listed[:, 1], 1) if body.per_neighbour == 2 else np.ones_like(vertices)
    edges = vertices != neighbours
    adjacency = scipy.sparse.csr_array(
        (weights[edges], (vertices[edges], neighbours[edges])), (n, n)
    )
    leading = _numbers(body, slice(body.n_leading)).reshape(n, body.n_leading)
    sizes = leading[:, 0] if body.n_sizes else None
    vertex_weights = leading[:, body.n_sizes :]
    if vertex_weights.shape[1] > 1 and source.hints.parts is None:
        source.assume("the cut balances each vertex's first weight only; --parts takes your own")
    adjacency = adjacency.maximum(adjacency.T)
    first_weights = vertex_weights[:, 0].copy() if vertex_weights.size else None
    parts = vertex_parts(source, adjacency, first_weights)
    return needed_vertices(source, adjacency, parts, sizes)


def _body(source: Source) -> _Body:
    numbered = (
        (line, re.split("[%#]", text, maxsplit=1)[0])
        for line, text in enumerate(source.text.removesuffix("\n").split("\n"), 1)
        if not text.lstrip().startswith(("%", "#"))
    )
    # Blank lines and a title may precede the header; after it, a blank line is a lone vertex.
    line, text = next(((at, t) for at, t in numbered if t.strip()[:1].isdigit()), (1, ""))
    if not (header := _HEADER.fullmatch(text)):
        raise LineError(line, "a METIS graph must begin with: vertices edges [fmt [ncon]]")
    n_vertices, n_edges = int(header[1]), int(header[2])
    has_size, has_weight, has_edge_weight = map(int, (header[3] or "").zfill(3))
    n_leading = has_size + has_weight * max(int(header[4] or 1), 1)
    rows = [(at, text.split()) for at, text in numbered]
    filled = [(at, cells) for at, cells in rows if cells]
    if n_leading or len(filled) == n_vertices:
        # No vertex can have a blank line here, so any such line is only spacing.
        rows = filled
    elif len(rows) == n_vertices - 1:
        # The blank line of a lone last vertex is easily lost.
        rows.append((source.last_line, []))
    if len(rows) < n_vertices:
        raise LineError(
            source.last_line, f"the file is cut off after {len(rows):,} of {n_vertices:,} vertices"
        )
    if extra := next((at for at, cells in rows[n_vertices:] if cells), None):
        raise LineError(extra, f"there are more lines than the header's {n_vertices:,} vertices")
    del rows[n_vertices:]
    lines, cells = [at for at, _ in rows], [cells for _, cells in rows]
    return _Body(n_vertices, n_edges, has_size, n_leading, 1 + has_edge_weight, cells, lines)


def _numbers(body: _Body, columns: slice) -> Array:
    return whole_numbers([" ".join(row[columns]) for row in body.rows], body.lines)[0]
