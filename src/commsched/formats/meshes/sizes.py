"""From a partitioned graph or mesh to what its ranks send each other."""

from pathlib import Path
from typing import Any

import numpy as np

from ..._util.arrays import Array, check_rank_count
from ...errors import InputError
from ...graph import TaskGraph
from ..source import Source
from .partition import cut, read_parts


def needed_vertices(
    source: Source, needs: Any, parts: Array, sizes: Array | None = None
) -> TaskGraph:
    """The task graph in which each rank is sent, once, each vertex that its own vertices need.

    Vertex i needs vertex j where the scipy matrix ``needs`` stores (i, j).
    """
    entries, n_ranks = needs.tocoo(), _n_ranks(source, parts)
    crosses = parts[entries.row] != parts[entries.col]
    keys = entries.col[crosses].astype(np.int64) * n_ranks + parts[entries.row[crosses]]
    vertices, receivers = np.divmod(np.unique(keys), max(n_ranks, 1))
    amounts = np.ones_like(vertices) if sizes is None else sizes[vertices]
    return TaskGraph.from_edges(parts[vertices], receivers, amounts, n_ranks)


def undirected(pattern: Any) -> Any:
    """The entries of a scipy matrix, both ways and off the diagonal, as METIS takes them."""
    import scipy.sparse

    entries = pattern.tocoo()
    ends = np.array([entries.row, entries.col])[:, entries.row != entries.col]
    both = np.concatenate([ends, ends[::-1]], axis=1)
    return scipy.sparse.csr_array((np.ones(both.shape[1], bool), both), pattern.shape).astype(
        np.int8
    )


def element_graph(
    source: Source,
    corners: Array,
    n_corners: Array,
    n_vertices: int,
    *,
    images: Array | None = None,
    is_solid: Array | None = None,
    own_parts: Array | None = None,
) -> TaskGraph:
    """The task graph of a mesh of elements, partitioned by vertices or by elements.

    ``corners`` lists each element's vertices in turn, and ``images`` pairs periodic vertices.
    Elements that are not ``is_solid`` are the boundary's. ``own_parts`` is a partition of the solid
    ones that the mesh's file carries.
    """
    import scipy.sparse

    if not len(corners):
        raise InputError("the mesh has no cells; the file may be cut off")
    if not 0 <= corners.min() <= corners.max() < n_vertices:
        raise InputError(f"a cell names a vertex outside the mesh's {n_vertices:,}")
    n_elements, hints = len(n_corners), source.hints
    incidence = scipy.sparse.csr_array(
        (np.ones(len(corners), bool), corners, np.r_[0, np.cumsum(n_corners)]),
        (n_elements, n_vertices),
    )
    images = np.empty((0, 2), np.int64) if images is None else images
    periodic = scipy.sparse.coo_array((np.ones(len(images), bool), images.T), (n_vertices,) * 2)
    solid = np.arange(n_elements) if is_solid is None else np.flatnonzero(is_solid)

    parts = own_parts
    if hints.parts is not None:
        counts = {"vertices": n_vertices, "elements": len(solid)}
        counts |= {"elements with the boundary's": n_elements} if len(solid) < n_elements else {}
        parts = read_parts(source, counts)
        if len(parts) == n_vertices and not _is_of_elements(source, counts):
            return needed_vertices(source, undirected(incidence.T @ incidence + periodic), parts)
        parts = parts[solid] if len(parts) == n_elements else parts
    elif hints.ranks is not None:
        adjacency = undirected(incidence.T @ incidence + periodic)
        return needed_vertices(source, adjacency, cut(adjacency, hints.ranks))
    assert parts is not None
    return _shared_vertices(incidence[solid], periodic, parts, _n_ranks(source, parts))


def _is_of_elements(source: Source, counts: dict[str, int]) -> bool:
    """Whether a partition that is as long as the vertices is meant for the elements.

    Where the two counts are equal, the name tells: mpmetis names its files .epart and .npart.
    """
    if list(counts.values()).count(counts["vertices"]) == 1:
        return False
    name = Path(source.hints.parts or "").name.lower()
    if "epart" not in name and "npart" not in name:
        source.assume(
            "there are as many elements as vertices, and the partition is taken to be of the "
            "vertices; put npart or epart in its file's name to say"
        )
    return "epart" in name


def _shared_vertices(incidence: Any, periodic: Any, parts: Array, n_ranks: int) -> TaskGraph:
    """The task graph in which two ranks swap every vertex that both have, images counted once."""
    import scipy.sparse
    from scipy.sparse.csgraph import connected_components

    n_distinct, same = connected_components(periodic, directed=False)
    entries = incidence.tocoo()
    has = scipy.sparse.csr_array(
        (np.ones(entries.nnz, bool), (parts[entries.row], same[entries.col])), (n_ranks, n_distinct)
    ).astype(np.int64)
    return TaskGraph.from_matrix(has @ has.T)


def _n_ranks(source: Source, parts: Array) -> int:
    return check_rank_count(source.hints.ranks or int(parts.max(initial=-1)) + 1)
