"""A large job's exchange ends when its busiest nodes are done, so only those need be played."""

import numpy as np

from .._util.arrays import Array
from ..graph import TaskGraph, wrap_graph

_LARGEST_NODE = 1024


def busiest_ranks(graph: TaskGraph, nodes: Array, n_wanted: int) -> Array:
    """Mark about so many ranks, by whole nodes: in turn those with most bytes and most messages."""
    if graph.n_ranks <= n_wanted:
        return np.ones(graph.n_ranks, bool)
    ends, counts = nodes[graph.pairs], np.bincount(nodes)
    is_remote = ends[:, 0] != ends[:, 1]
    ends, sizes = ends[is_remote], graph.sizes[is_remote]
    sent, received = (
        np.bincount(own.ravel(), sizes.ravel(), len(counts)) for own in (ends, ends[:, ::-1])
    )
    loads = np.maximum(sent, received), np.bincount(ends.ravel(), minlength=len(counts))
    places = np.min([np.argsort(np.argsort(-load, kind="stable")) for load in loads], axis=0)
    order = np.lexsort((-loads[0], places))
    chosen = order[: max(int(np.searchsorted(np.cumsum(counts[order]), n_wanted, "right")), 1)]
    is_chosen = np.isin(nodes, chosen)
    marked: Array = is_chosen & (np.cumsum(is_chosen) <= max(n_wanted, _LARGEST_NODE))
    return marked


def busiest_part(graph: TaskGraph, nodes: Array, n_wanted: int) -> tuple[TaskGraph, Array]:
    """The pairs of the ``busiest_ranks``, with those ranks and their partners numbered afresh."""
    if graph.n_ranks <= n_wanted or not graph.n_pairs:
        return graph, nodes
    kept = busiest_ranks(graph, nodes, n_wanted)[graph.pairs].any(axis=1)
    present, pairs = np.unique(graph.pairs[kept], return_inverse=True)
    part = wrap_graph(len(present), pairs.reshape(-1, 2).astype(np.int32), graph.sizes[kept])
    return part, np.unique(nodes[present], return_inverse=True)[1]
