"""An irregular mesh, made and cut on the spot, so that the benchmark runs on any ranks."""

import numpy as np

from .._util.arrays import Array
from ..graph import TaskGraph

_POINTS_PER_RANK = 400
_MOST_POINTS = 50_000


def generated_graph(n_ranks: int, seed: int = 0) -> TaskGraph:
    """The task graph of tetrahedra that crowd towards a corner, cut by coordinate bisection."""
    import scipy.sparse
    import scipy.spatial

    n_points = max(min(_POINTS_PER_RANK * n_ranks, _MOST_POINTS), 8 * n_ranks)
    points = np.random.default_rng(seed).random((n_points, 3)) ** 2
    starts, neighbours = scipy.spatial.Delaunay(points).vertex_neighbor_vertices
    adjacency = scipy.sparse.csr_array(
        (np.ones(len(neighbours)), neighbours, starts), (n_points,) * 2
    )
    parts = np.empty(n_points, np.int64)
    _bisect(points, np.arange(n_points), range(n_ranks), parts)
    return TaskGraph.from_partition(adjacency, parts)


def _bisect(points: Array, members: Array, ranks: range, parts: Array) -> None:
    if len(ranks) == 1:
        parts[members] = ranks[0]
        return
    axis = np.ptp(points[members], axis=0).argmax()
    members = members[np.argsort(points[members, axis])]
    half = len(ranks) // 2
    cut = len(members) * half // len(ranks)
    _bisect(points, members[:cut], ranks[:half], parts)
    _bisect(points, members[cut:], ranks[half:], parts)
