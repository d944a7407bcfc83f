"""From a partitioned graph or mesh to what its ranks send each other."""

from pathlib import Path
from typing import Any

import numpy as np

from ..._util.arrays import Array, check_rank_count
from ..._util.text import counted
from ...errors import InputError
from ...graph import TaskGraph
from ..source import Source
from .mesh import Mesh
from .partition import read_parts, require_cut, vertex_parts

# A false header must not fill the memory.
MOST_UNUSED_VERTICES = 10**7


def needed_vertices(
    source: Source, needs: Any, parts: Array, sizes: Array | None = None
) -> TaskGraph:
    """The task graph in which each rank is sent, once, each vertex that its own vertices need.

    Vertex i needs vertex j where the scipy matrix ``needs`` stores (i, j).
    """
    source.vertex_parts = parts
    entries, n_ranks = needs.tocoo(), _n_ranks(source, parts)
    crosses = parts[entries.row] != parts[entries.col]
    # A vertex and a rank that needs it make one key, so that repeats can be dropped.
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
    # Repeated entries add up, and booleans keep that sum at 1.
    merged = scipy.sparse.csr_array((np.ones(both.shape[1], bool), both), pattern.shape)
    return merged.astype(np.int8)


def element_graph(source: Source, mesh: Mesh) -> TaskGraph:
    """The task graph of a mesh, partitioned by vertices or by elements."""
    if not len(mesh.corners):
        raise InputError("the mesh has no cells; the file may be cut off")
    if mesh.n_vertices > MOST_UNUSED_VERTICES + 10 * len(mesh.corners):
        raise InputError(
            f"{mesh.n_vertices:,} vertices are declared, but nearly all are in no cell"
        )
    hints = source.hints
    if hints.parts is not None:
        return _by_given_partition(source, mesh)
    if hints.ranks is not None:
        adjacency = _adjacency(mesh)
        return needed_vertices(source, adjacency, vertex_parts(source, adjacency))
    # With neither hint, the file's own partition must cover every element of the top dimension.
    is_top = mesh.dimensions == mesh.dimensions.max()
    if mesh.parts is None or (mesh.parts[is_top] < 0).any():
        require_cut(source)
    assert mesh.parts is not None
    return _by_elements(source, mesh, mesh.parts)


def _incidence(mesh: Mesh) -> Any:
    """A scipy matrix with a row for each element, which marks its vertices."""
    import scipy.sparse

    starts = np.r_[0, np.cumsum(mesh.n_corners, dtype=np.int64)]
    index = np.int32 if max(starts[-1], mesh.n_vertices) < 2**31 else np.int64
    return scipy.sparse.csr_array(
        (np.ones(len(mesh.corners), bool), mesh.corners.astype(index), starts.astype(index)),
        (len(mesh.n_corners), mesh.n_vertices),
    )


def _periodic(mesh: Mesh) -> Any:
    """A scipy matrix that joins each vertex to its periodic images."""
    import scipy.sparse

    shape = mesh.n_vertices, mesh.n_vertices
    return scipy.sparse.coo_array((np.ones(len(mesh.images), bool), mesh.images.T), shape)


def _adjacency(mesh: Mesh) -> Any:
    """Two vertices are neighbours if they share an element, or are images of each other."""
    incidence = _incidence(mesh)
    return undirected(incidence.T @ incidence + _periodic(mesh))


def _by_given_partition(source: Source, mesh: Mesh) -> TaskGraph:
    """The length of the file of ``--parts`` tells whether it is of vertices or of elements."""
    covered = _coverable(mesh)
    counts = {"vertices": mesh.n_vertices} | {name: int(own.sum()) for name, own in covered.items()}
    given = read_parts(source, counts)
    if len(given) == mesh.n_vertices and not _is_of_elements(source, counts):
        return needed_vertices(source, _adjacency(mesh), given)
    if not mesh.is_in_order:
        raise InputError(
            "meshio regroups this format's cells by type, so a partition of the elements "
            "cannot be matched to them; give one of the vertices, or save the mesh as Gmsh or "
            "VTK"
        )
    is_covered = next(own for name, own in covered.items() if counts[name] == len(given))
    parts = np.full(len(mesh.dimensions), -1)
    parts[is_covered] = given
    return _by_elements(source, mesh, parts)


def _by_elements(source: Source, mesh: Mesh, parts: Array) -> TaskGraph:
    """``parts`` has each element's part, or -1. Faces of the boundary count for no rank."""
    incidence = _incidence(mesh)
    is_top = mesh.dimensions == mesh.dimensions.max()
    is_element = ~_is_boundary(incidence, is_top) if mesh.lists_boundary else np.ones_like(is_top)
    has_part = parts >= 0
    if n_left_out := int(np.count_nonzero(is_element & ~has_part)):
        source.assume(
            f"the partition leaves out {counted(n_left_out, 'element')} of lower dimension, such "
            "as shells, beams or springs, whose traffic is not counted"
        )
    n_ranks = _n_ranks(source, parts)
    is_kept = is_element & has_part
    ranks_with_elements = np.flatnonzero(np.bincount(parts[is_kept]))
    idle_ranks = np.setdiff1d(parts[has_part & ~is_element], ranks_with_elements)
    if len(idle_ranks):
        source.assume(
            f"{counted(len(idle_ranks), 'rank')} with only faces of the boundary, of lower "
            "dimension, will be idle"
        )
    return _shared_vertices(incidence, _periodic(mesh), np.where(is_kept, parts, -1), n_ranks)


def _coverable(mesh: Mesh) -> dict[str, Array]:
    """The elements that a partition may be of: those of the top dimension, or down to any other."""
    top, *lower = np.flatnonzero(np.bincount(mesh.dimensions))[::-1].tolist()
    covered = {"elements": mesh.dimensions == top}
    for dimension in lower:
        is_all = dimension == lower[-1]
        name = (
            "the boundary's"
            if is_all and mesh.lists_boundary
            else f"those down to dimension {dimension}"
        )
        covered[f"elements with {name}"] = mesh.dimensions >= dimension
    return covered


def _is_boundary(incidence: Any, is_top: Array) -> Array:
    """Which elements are only a face, an edge or a corner of one of the top dimension."""
    is_boundary = np.zeros_like(is_top)
    lower = np.flatnonzero(~is_top)
    if not len(lower):
        return is_boundary
    faces = incidence[lower]
    faces.sum_duplicates()
    # Only the top elements that touch a lower one need be compared with them.
    is_vertex_of_face = faces.sum(axis=0) > 0
    near = incidence[np.flatnonzero(is_top & (incidence @ is_vertex_of_face))]
    near.sum_duplicates()
    # Each entry counts the vertices that a face shares with an element, which must be all it has.
    common = (faces.astype(np.int32) @ near.T.astype(np.int32)).tocoo()
    n_vertices = np.diff(faces.indptr)
    is_whole_face = common.data == n_vertices[common.row]
    is_boundary[lower[common.row[is_whole_face]]] = True
    return is_boundary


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

    elements = np.flatnonzero(parts >= 0)
    owns = scipy.sparse.csr_array(
        (np.ones(len(elements), bool), (parts[elements], elements)), (n_ranks, len(parts))
    )
    # A row for each rank marks its vertices. Times its transpose, it counts those that two share.
    has = owns @ incidence
    if periodic.nnz:
        n_distinct, same = connected_components(periodic, directed=False)
        has = has @ scipy.sparse.csr_array(
            (np.ones(len(same), bool), (np.arange(len(same)), same)), (len(same), n_distinct)
        )
    has = has.astype(np.int64)
    return TaskGraph.from_matrix(has @ has.T)


def _n_ranks(source: Source, parts: Array) -> int:
    return check_rank_count(source.hints.ranks or int(parts.max(initial=-1)) + 1)
