"""Scotch source graphs: a version, the counts, a base and flags, and then each vertex."""

import re
from array import array

import numpy as np

from ..._util.files import LineError
from ...errors import InputError
from ...graph import TaskGraph
from ..source import Source
from ..tables.cells import content
from .integers import plain_whole_numbers, whole_numbers
from .partition import require_cut, vertex_parts
from .sizes import needed_vertices, undirected

SIGNATURE = re.compile(r"\s*0[ \t]*\n\s*\d+[ \t]+\d+[ \t]*\n\s*\d+[ \t]+[01]{1,3}[ \t]*\n")


def resembles(source: Source) -> bool:
    return SIGNATURE.match("\n".join(content(source.head[:4096])[0]) + "\n") is not None


def read(source: Source) -> TaskGraph:
    import scipy.sparse

    require_cut(source, "a graph")
    if (numbers := plain_whole_numbers(source.plain_data)) is None:
        numbers = whole_numbers(*content(source.text))[0]
    if len(numbers) < 5 or numbers[0] != 0 or not re.fullmatch("[01]{1,3}", str(numbers[4])):
        raise InputError("a Scotch graph must begin with: 0, vertices, arcs, base, flags")
    _, n_vertices, n_arcs, base, flags = numbers[:5].tolist()
    has_labels, has_arc_weights, has_weights = map(int, f"{flags:03}")
    n_leading, per_arc = has_labels + has_weights + 1, 1 + has_arc_weights
    promised = 5 + n_vertices * n_leading + n_arcs * per_arc
    if len(numbers) != promised:
        cut = ": the file is cut off" * (len(numbers) < promised)
        raise LineError(
            source.last_line,
            f"{n_vertices:,} vertices and {n_arcs:,} arcs take {promised:,} numbers, "
            f"but there are {len(numbers):,}{cut}",
        )

    firsts, at, listed = array("q"), 5, numbers.data
    while len(firsts) < n_vertices and at + n_leading <= promised:
        firsts.append(at)
        at += n_leading + per_arc * listed[at + n_leading - 1]
    if at != promised or len(firsts) != n_vertices:
        raise InputError(f"the vertices' degrees do not add up to the header's {n_arcs:,} arcs")
    leading = np.add.outer(np.array(firsts, np.int64), np.arange(n_leading))
    is_arc = np.arange(promised) >= 5
    is_arc[leading] = False
    ends = numbers[is_arc][per_arc - 1 :: per_arc]
    labels = numbers[leading[:, 0]] if has_labels else base + np.arange(n_vertices)
    order = np.argsort(labels)
    for twice in labels[order][1:][np.diff(labels[order]) == 0][:1]:
        raise InputError(f"two vertices have the label {twice}")
    neighbours = order.take(np.searchsorted(labels[order], ends), mode="clip")
    for unknown in ends[labels[neighbours] != ends][:1]:
        raise InputError(f"an arc ends at {unknown}, which is no vertex")

    vertices = np.repeat(np.arange(n_vertices), numbers[leading[:, -1]])
    adjacency = undirected(
        scipy.sparse.coo_array((np.ones(n_arcs, bool), (vertices, neighbours)), (n_vertices,) * 2)
    )
    weights = numbers[leading[:, -2]] if has_weights else None
    return needed_vertices(source, adjacency, vertex_parts(source, adjacency, weights, labels))
