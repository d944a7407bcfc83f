"""The prediction for the hand-written all-at-once loop."""

from collections import Counter

import numpy as np
import pytest

from commsched import CostModel, TaskGraph, read_graph
from commsched.bench.send_order import one_after_another


def by_queues(sizes, nodes):
    """Plays the messages one by one, at a byte a second."""
    partners = [
        [
            other
            for other, node in enumerate(nodes)
            if node != own and sizes[rank, other] + sizes[other, rank]
        ]
        for rank, own in enumerate(nodes)
    ]
    in_turn = sorted((turn, a, b) for a, own in enumerate(partners) for turn, b in enumerate(own))
    sent_until, received_until, starts = Counter(), Counter(), []
    for _, sender, receiver in in_turn:
        starts.append((sent_until[nodes[sender]], nodes[receiver], sizes[sender, receiver]))
        sent_until[nodes[sender]] += sizes[sender, receiver]
    for start, node, size in sorted(starts):
        received_until[node] = max(received_until[node], start) + size
    return max(received_until.values(), default=0)


@pytest.mark.parametrize("seed", range(20))
def test_messages_that_leave_one_after_another_queue_at_their_receivers(seed):
    rng, n_ranks = np.random.default_rng(seed), 1 + seed
    sizes = rng.integers(1, 99, (n_ranks, n_ranks)) * (rng.random((n_ranks, n_ranks)) < 0.3)
    nodes = np.unique(rng.integers(0, 1 + seed % 7 * 3, n_ranks), return_inverse=True)[1]
    found = one_after_another(CostModel(0, 1), TaskGraph.from_matrix(sizes), nodes)
    assert found == by_queues(sizes, nodes)


def test_rank_order_takes_the_papers_graph_from_23_to_28():
    graph = read_graph("paper")
    assert (graph.load_bound, one_after_another(CostModel(0, 1), graph, np.arange(16))) == (23, 28)
