"""METIS mesh files: a header ``n_elements [n_weights]``, then each element's vertices, from 1."""

import numpy as np

from ..._util.files import LineError
from ...errors import InputError
from ...graph import TaskGraph
from ..source import Source
from ..tables.cells import content
from .integers import whole_numbers
from .mesh import Mesh
from .partition import require_cut
from .sizes import element_graph


def resembles(source: Source) -> bool:
    """Whether this is a METIS mesh, and not a matrix or an edge list after a count.

    Those have zeros, or sizes far above any vertex's number.
    """
    top = content(source.head[:4096])[0]
    header = top[0].split() if top else []
    if not (len(top) > 1 and len(header) in (1, 2) and all(map(str.isdecimal, header))):
        return False
    rows = content(source.text)[0]
    is_named = source.plain_name.endswith(".mesh")
    if source.hints.parts is not None and len(header) == 1:
        return True
    if header[0] != str(len(rows) - 1) or is_named:
        return is_named
    cells = [row.split()[int([*header, "0"][1]) :] for row in rows[1:]]
    vertices = {cell for row in cells for cell in row}
    is_dense = vertices == {str(vertex) for vertex in range(1, len(vertices) + 1)}
    return is_dense and all(1 < len(row) == len({*row}) != len(cells) for row in cells)


def read(source: Source) -> TaskGraph:
    require_cut(source)
    rows, lines = content(source.text)
    header = whole_numbers(rows[:1], lines[:1])[0].tolist()
    if len(header) not in (1, 2):
        raise InputError("a METIS mesh must begin with: elements [weights]")
    if len(rows) - 1 != header[0]:
        cut = ": the file is cut off" * (len(rows) - 1 < header[0])
        raise LineError(
            lines[-1], f"{header[0]:,} elements are declared, but there are {len(rows) - 1:,}{cut}"
        )
    numbers, lengths = whole_numbers(rows[1:], lines[1:])
    n_weights = [*header, 0][1]
    for at in np.flatnonzero(lengths <= n_weights)[:1]:
        raise LineError(lines[at + 1], f"an element needs {n_weights} weights and then vertices")
    places = np.arange(len(numbers)) - np.repeat(np.cumsum(lengths) - lengths, lengths)
    corners, n_corners = numbers[places >= n_weights] - 1, lengths - n_weights
    for at in np.flatnonzero((corners < 0) | (corners >= 10 * len(corners) + 1000))[:1]:
        line = lines[1 + np.searchsorted(np.cumsum(n_corners), at, "right")]
        raise LineError(line, f"the vertex {corners[at] + 1} does not fit vertices numbered from 1")
    n_vertices = int(corners.max(initial=-1)) + 1
    return element_graph(source, Mesh(corners, n_corners, np.zeros_like(n_corners), n_vertices))
