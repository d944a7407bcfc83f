"""Predicts the hand-written all-at-once loop, which sends to its partners in rank order.

Where a link interleaves its messages, the order does not matter. Where it sends them one after
another, they crowd at the low ranks, whose links then start late on the rest. TCP does the second
up to a few hundred KiB, and the first beyond. In a schedule's order, the two take about as long.
"""

import numpy as np

from .._util.arrays import Array
from ..graph import TaskGraph
from .model import CostModel, transfer_times


def one_after_another(model: CostModel, graph: TaskGraph, nodes: Array) -> float:
    """The seconds between nodes, if each link sends its ranks' first messages, then their second.

    The graph's sizes are bytes.
    """
    crosses = np.ptp(nodes[graph.pairs], axis=1) > 0
    pairs = graph.pairs[crosses]
    seconds = transfer_times(model, pairs, graph.sizes[crosses].astype(float), nodes)[1]
    senders, receivers, lengths = pairs.ravel(), pairs[:, ::-1].ravel(), seconds[:, :2].ravel()
    by_rank = np.lexsort((receivers, senders))
    turns = np.empty_like(by_rank)
    turns[by_rank] = _sums_before(np.ones_like(by_rank), senders[by_rank])

    leaving = np.lexsort((senders, turns, nodes[senders]))
    starts = np.empty_like(lengths)
    starts[leaving] = _sums_before(lengths[leaving] + model.gap, nodes[senders][leaving])
    # A receiver is done no sooner than any message starts, plus all that arrives from then on.
    latest_first = np.lexsort((-starts, nodes[receivers]))
    later = _sums_before(lengths[latest_first] + model.gap, nodes[receivers][latest_first])
    return float(((starts + lengths)[latest_first] + later + model.latency).max(initial=0))


def _sums_before(values: Array, groups: Array) -> Array:
    """For each value, the sum of those before it in its group. ``groups`` is sorted."""
    sums: Array = np.cumsum(values) - values
    return sums - sums[np.searchsorted(groups, groups)]
