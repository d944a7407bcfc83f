"""METIS mesh files: a header ``n_elements [n_weights]``, then each element's vertices, from 1."""

import numpy as np

from ..._util.arrays import first_where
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
    is_named = source.plain_name.endswith(".mesh")
    if is_named or (source.hints.parts is not None and len(header) == 1):
        return True
    rows = content(source.text)[0]
    if header[0] != str(len(rows) - 1):
        return False
    n_weights = int(header[1]) if len(header) == 2 else 0
    cells = [row.split()[n_weights:] for row in rows[1:]]
    vertices = {cell for row in cells for cell in row}
    has_no_gaps = vertices == {str(vertex) for vertex in range(1, len(vertices) + 1)}

    def is_element(row: list[str]) -> bool:
        # A row with as many numbers as there are rows is more likely a matrix's.
        return len(row) > 1 and len(set(row)) == len(row) and len(row) != len(cells)

    return has_no_gaps and all(map(is_element, cells))


def read(source: Source) -> TaskGraph:
    require_cut(source)
    rows, lines = content(source.text)
    header = whole_numbers(rows[:1], lines[:1])[0].tolist()
    if len(header) not in (1, 2):
        raise InputError("a METIS mesh must begin with: elements [weights]")
    if len(rows) - 1 != header[0]:
        cut = ": the file is cut off" if len(rows) - 1 < header[0] else ""
        raise LineError(
            lines[-1], f"{header[0]:,} elements are declared, but there are {len(rows) - 1:,}{cut}"
        )
    numbers, lengths = whole_numbers(rows[1:], lines[1:])
    n_weights = header[1] if len(header) == 2 else 0
    if (at := first_where(lengths <= n_weights)) is not None:
        raise LineError(lines[at + 1], f"an element needs {n_weights} weights and then vertices")
    row_starts = np.cumsum(lengths) - lengths
    place_in_row = np.arange(len(numbers)) - np.repeat(row_starts, lengths)
    corners, n_corners = numbers[place_in_row >= n_weights] - 1, lengths - n_weights
    # A number far beyond the count of corners is a fault, and must not fill the memory.
    most_vertices = 10 * len(corners) + 1000
    if (at := first_where((corners < 0) | (corners >= most_vertices))) is not None:
        line = lines[1 + np.searchsorted(np.cumsum(n_corners), at, "right")]
        raise LineError(line, f"the vertex {corners[at] + 1} does not fit vertices numbered from 1")
    n_vertices = int(corners.max(initial=-1)) + 1
    return element_graph(source, Mesh(corners, n_corners, np.zeros_like(n_corners), n_vertices))
