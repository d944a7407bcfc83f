"""Seeded meshes and task graphs for the benchmarks."""

import numpy as np
import pymetis
import scipy.sparse
import scipy.sparse.csgraph
import scipy.sparse.linalg
import scipy.spatial

from commsched import TaskGraph


def graded_mesh(n_points: int, n_axes: int, seed: int = 0) -> scipy.sparse.csr_array:
    """The vertex graph of triangles or tetrahedra that crowd around a point."""
    rng = np.random.default_rng(seed)
    directions = rng.normal(size=(n_points, n_axes))
    points = (
        directions / np.linalg.norm(directions, axis=1, keepdims=True) * rng.random((n_points, 1))
    )
    starts, neighbours = scipy.spatial.Delaunay(points).vertex_neighbor_vertices
    return scipy.sparse.csr_array((np.ones(len(neighbours)), neighbours, starts), (n_points,) * 2)


def read_metis(path: str) -> scipy.sparse.csr_array:
    """A METIS graph file with no weights, such as the examples that come with METIS."""
    with open(path) as stream:
        _, *rows = [line.split() for line in stream if not line.startswith("%")]
    neighbours = np.array([vertex for row in rows for vertex in row], int) - 1
    starts = np.cumsum([0, *map(len, rows)])
    return scipy.sparse.csr_array((np.ones(len(neighbours)), neighbours, starts), (len(rows),) * 2)


def metis_parts(mesh: scipy.sparse.csr_array, n_ranks: int, seed: int = 0) -> np.ndarray:
    adjacency, options = pymetis.CSRAdjacency(mesh.indptr, mesh.indices), pymetis.Options(seed=seed)
    cut = pymetis.part_graph(n_ranks, adjacency, options=options, recursive=False)
    return np.asarray(cut.vertex_part)


def cut_by_metis(mesh: scipy.sparse.csr_array, n_ranks: int, seed: int = 0) -> TaskGraph:
    return TaskGraph.from_partition(mesh, metis_parts(mesh, n_ranks, seed))


def bisect_spectrally(mesh: scipy.sparse.csr_array, parts: np.ndarray) -> np.ndarray:
    """Halve every part at the median of its Fiedler vector."""
    halved = 2 * parts
    for part in range(parts.max() + 1):
        members = np.flatnonzero(parts == part)
        laplacian = scipy.sparse.csgraph.laplacian(mesh[members][:, members]).tocsr()
        start = np.random.default_rng(0).random(len(members))
        _, vectors = scipy.sparse.linalg.eigsh(
            laplacian, 2, which="SA", tol=1e-4, v0=start, ncv=min(40, len(members))
        )
        # The constant vector is one of the two, or is missed; take the lowest that varies.
        fiedler = next(
            vector for vector in vectors.T if abs(vector.sum()) < 0.5 * len(vector) ** 0.5
        )
        halved[members[np.argsort(fiedler)[len(members) // 2 :]]] += 1
    return halved


def mesh_like(n_ranks: int, seed: int = 0) -> TaskGraph:
    """Ranks at random points that talk to their 12 nearest, and most to the closest."""
    rng = np.random.default_rng(seed)
    points = rng.random((n_ranks, 3))
    tree = scipy.spatial.KDTree(points[scipy.spatial.KDTree(points).indices])
    distances, nearest = tree.query(tree.data, range(2, 14))
    sizes = np.ceil(1000 * rng.random(nearest.shape) * distances[:, :1] / distances).astype(int)
    return TaskGraph.from_edges(np.repeat(np.arange(n_ranks), 12), nearest.ravel(), sizes.ravel())
