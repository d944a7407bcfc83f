"""Predictions for messages that all start at once."""

from collections import Counter

import numpy as np
import pytest
from commsched.prediction.send_order import one_after_another
from commsched.prediction.sharing import lost_by_sharing

from commsched import CostModel, TaskGraph, read_graph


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


def by_filling(messages):
    """The finish of {(sender, receiver): seconds}, with all rates raised until their links fill."""
    left, now = dict(messages), 0
    while left:
        rates, rising, used = Counter(), set(left), Counter()
        while rising:
            counts = Counter(end for pair in rising for end in enumerate(pair))
            rise = min((1 - used[end]) / count for end, count in counts.items())
            rates.update(dict.fromkeys(rising, rise))
            used.update({end: rise * count for end, count in counts.items()})
            rising = {p for p in rising if all(used[end] < 1 - 1e-9 for end in enumerate(p))}
        step = min(left[pair] / rates[pair] for pair in left)
        left = {pair: rest for pair in left if (rest := left[pair] - step * rates[pair]) > 1e-9}
        now += step
    return now


def test_fair_shares_can_outlast_the_busiest_link():
    losses = []
    for seed in range(30):
        rng, n_nodes = np.random.default_rng(seed), 2 + seed % 7
        sizes = rng.integers(1, 99, (n_nodes, n_nodes)) * (1 - np.eye(n_nodes))
        links = np.argwhere(np.triu(sizes))
        lost = lost_by_sharing(links, sizes[links, links[:, ::-1]])
        load = max(sizes.sum(axis=0).max(), sizes.sum(axis=1).max())
        right = by_filling({pair: size for pair, size in np.ndenumerate(sizes) if size})
        assert load + lost == pytest.approx(right, rel=0.02)
        losses.append(lost / load)
    assert min(losses) < 0.001 < 0.03 < max(losses)
    assert lost_by_sharing(np.empty((0, 2), int), np.empty((0, 2))) == 0
