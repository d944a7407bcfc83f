"""The traffic on the nodes' links under a placement."""

from typing import NamedTuple

import numpy as np

from .._arrays import Array
from ..graph import TaskGraph, exact_sum


class LinkTraffic(NamedTuple):
    """Tuples compare as placements do: by the busiest link, and then by all that leaves nodes."""

    busiest: float
    total: float


def link_traffic(graph: TaskGraph, nodes: Array) -> LinkTraffic:
    """Exact for whole sizes."""
    ends = nodes[graph.pairs]
    crosses = ends[:, 0] != ends[:, 1]
    ends, sizes = ends[crosses], graph.sizes[crosses]
    loads = np.zeros((2, int(nodes.max(initial=0)) + 1), sizes.dtype)
    np.add.at(loads[0], ends, sizes)
    np.add.at(loads[1], ends[:, ::-1], sizes)
    return LinkTraffic(loads.max().item(), exact_sum(sizes.ravel()))
