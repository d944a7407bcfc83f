"""A large job's exchange ends when its busiest nodes are done, so only those need be played."""

import numpy as np

from .._util.arrays import Array
from ..graph import TaskGraph, wrap_graph

_LARGEST_NODE = 1024


def busiest_ranks(graph: TaskGraph, nodes: Array, n_wanted: int) -> Array:
    """Mark about ``n_wanted`` ranks: whole nodes, with most bytes or messages to other nodes."""
    if graph.n_ranks <= n_wanted:
        return np.ones(graph.n_ranks, bool)
    ranks_per_node = np.bincount(nodes)
    order = _busiest_first(graph, nodes, len(ranks_per_node))
    n_that_fit = int(np.searchsorted(np.cumsum(ranks_per_node[order]), n_wanted, "right"))
    is_chosen = np.isin(nodes, order[: max(n_that_fit, 1)])
    # One node is taken even if it has more ranks than are wanted, but a huge one is cut short.
    marked: Array = is_chosen & (np.cumsum(is_chosen) <= max(n_wanted, _LARGEST_NODE))
    return marked


def _busiest_first(graph: TaskGraph, nodes: Array, n_nodes: int) -> Array:
    """Order the nodes by the better of their two places: by bytes, and by messages."""
    ends = nodes[graph.pairs]
    is_remote = ends[:, 0] != ends[:, 1]
    all_bytes = np.bincount(ends.ravel(), graph.sizes.ravel(), n_nodes)
    ends, sizes = ends[is_remote], graph.sizes[is_remote].ravel()
    senders, receivers = ends.ravel(), ends[:, ::-1].ravel()
    n_bytes = np.maximum(
        np.bincount(senders, sizes, n_nodes), np.bincount(receivers, sizes, n_nodes)
    )
    n_messages = np.bincount(senders, minlength=n_nodes)
    better_places = np.minimum(_places(n_bytes, all_bytes), _places(n_messages, all_bytes))
    order: Array = np.lexsort((-n_bytes, better_places))
    return order


def _places(loads: Array, all_bytes: Array) -> Array:
    """Each load's place, with the largest first: [5, 9, 7] gives [2, 0, 1].

    Of nodes with one load, that which sends more bytes, within itself too, comes first.
    """
    return np.argsort(np.lexsort((-all_bytes, -loads)))


def busiest_subgraph(graph: TaskGraph, nodes: Array, n_wanted: int) -> tuple[TaskGraph, Array]:
    """The pairs of the ``busiest_ranks``, with those ranks and their partners numbered afresh."""
    if graph.n_ranks <= n_wanted or not graph.n_pairs:
        return graph, nodes
    kept = busiest_ranks(graph, nodes, n_wanted)[graph.pairs].any(axis=1)
    present, pairs = np.unique(graph.pairs[kept], return_inverse=True)
    sample = wrap_graph(len(present), pairs.reshape(-1, 2).astype(np.int32), graph.sizes[kept])
    _, its_nodes = np.unique(nodes[present], return_inverse=True)
    return sample, its_nodes
