"""Where to draw a small graph's vertices, and the labels of its edges."""

import numpy as np

from .._util.arrays import Array

_N_STARTS, _N_STEPS = 24, 200
# A vertex keeps this far from the edges of others, and twice as far from its neighbours.
_CLEARANCE = 0.22
# The shares of an edge's length at which its label may stand, the best first.
_LABEL_PLACES = np.array([0.5, 0.42, 0.58, 0.34, 0.66, 0.26, 0.74])


def vertex_positions(edges: Array, n_vertices: int) -> Array:
    """Points in the plane, at distances close to the vertices' hops. An edge is about 1 long.

    Of several layouts, it takes the one whose vertices stay clearest of the other edges.
    """
    hops, rng = _hops(edges, n_vertices), np.random.default_rng(0)
    layouts = [_relaxed(rng.normal(size=(n_vertices, 2)), hops) for _ in range(_N_STARTS)]
    points = _cleared(min(layouts, key=lambda points: _crowding(points, edges).sum()), edges)
    # The longest extent goes across the page.
    points = points - points.mean(axis=0)
    turned: Array = points @ np.linalg.svd(points, full_matrices=False).Vh.T
    return turned


def _hops(edges: Array, n_vertices: int) -> Array:
    """Vertices with no path between them count as one hop further apart than any others."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import shortest_path

    graph = coo_array((np.ones(len(edges)), edges.T.astype(np.int32)), (n_vertices, n_vertices))
    hops = shortest_path(graph.tocsr(), directed=False)
    finite: Array = np.minimum(hops, hops[np.isfinite(hops)].max() + 1)
    return finite


def _relaxed(points: Array, hops: Array) -> Array:
    """Stress majorization (Gansner, Koren and North, 2004), in which near vertices count most."""
    weights = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
    solver = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights, 1e-10)
    for _ in range(_N_STEPS):
        pulls = weights * hops / np.maximum(_distances(points, points), 1e-9)
        points = solver @ (np.diag(pulls.sum(axis=1)) - pulls) @ points
    return points


def _distances(first: Array, second: Array) -> Array:
    distances: Array = np.linalg.norm(first[:, np.newaxis] - second, axis=-1)
    return distances


def _distances_to_edges(points: Array, starts: Array, ends: Array) -> Array:
    """A row for each point, with a column for each edge."""
    along, offsets = ends - starts, points[:, np.newaxis] - starts
    shares = (offsets * along).sum(axis=-1) / np.maximum((along**2).sum(axis=-1), 1e-9)
    gaps: Array = np.linalg.norm(offsets - shares.clip(0, 1)[..., np.newaxis] * along, axis=-1)
    return gaps


def _cleared(points: Array, edges: Array) -> Array:
    """Move vertices off the edges that pass behind them, where a pair could be misread."""
    points, rng = points.copy(), np.random.default_rng(0)
    for _ in range(_N_STEPS * 10):
        crowding = _crowding(points, edges)
        if not crowding.any():
            break
        # Either the vertex or an end of the edge may give way.
        vertex, edge = np.unravel_index(
            rng.choice(crowding.size, p=crowding.ravel() / crowding.sum()), crowding.shape
        )
        moved = points.copy()
        moved[rng.choice([vertex, vertex, *edges[edge]])] += rng.normal(0, _CLEARANCE / 2, 2)
        if _crowding(moved, edges).sum() < crowding.sum():
            points = moved
    return points


def _crowding(points: Array, edges: Array) -> Array:
    """For each vertex and edge, the square of the room that they lack."""
    starts, ends, numbers = points[edges[:, 0]], points[edges[:, 1]], np.arange(len(edges))
    gaps = _distances_to_edges(points, starts, ends)
    # An edge's own ends are always on it, so for them half its length counts instead.
    gaps[edges, numbers[:, np.newaxis]] = np.linalg.norm(ends - starts, axis=1)[:, np.newaxis] / 2
    lacking: Array = np.maximum(_CLEARANCE - gaps, 0) ** 2
    return lacking


def label_positions(points: Array, edges: Array, clearance: float) -> Array:
    """A point on each edge: the first that is ``clearance`` from all else, or the clearest."""
    starts, ends, taken = points[edges[:, 0]], points[edges[:, 1]], points
    for at, (start, end) in enumerate(zip(starts, ends, strict=True)):
        places = start + _LABEL_PLACES[:, np.newaxis] * (end - start)
        to_edges = _distances_to_edges(places, starts, ends)
        to_edges[:, at] = np.inf
        # A line is thin, so it may come twice as near as a label or a vertex.
        gaps = np.minimum(_distances(places, taken).min(axis=1), 2 * to_edges.min(axis=1))
        taken = np.vstack([taken, places[np.minimum(gaps, clearance).argmax()]])
    return taken[len(points) :]
