"""The one timeline, against plain simulations and against the planners."""

from collections import Counter

import numpy as np
import pytest

from commsched import CostModel, TaskGraph, make_schedule
from commsched.prediction.model import all_at_once_seconds, seconds_of
from commsched.prediction.sampling import busiest_subgraph
from commsched.prediction.timeline import all_at_once
from commsched.runtime.plan.modes import Mode
from commsched.runtime.plan.whole_job import WholeJob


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
        seconds = all_at_once_seconds(
            CostModel(0, 1), TaskGraph.from_matrix(sizes), 1, np.arange(n_nodes)
        )
        load = max(sizes.sum(axis=0).max(), sizes.sum(axis=1).max())
        right = by_filling({pair: size for pair, size in np.ndenumerate(sizes) if size})
        assert seconds == pytest.approx(right, rel=0.002)
        losses.append(seconds / load - 1)
    assert min(losses) < 0.001 < 0.03 < max(losses)
    assert all_at_once_seconds(CostModel(0, 1), TaskGraph.from_sizes([]), 1, np.arange(0)) == 0


def test_senders_that_meet_at_one_receiver_share_its_link():
    """Two thirds of a link are left for rank 0's other message, until the three are done."""
    graph = TaskGraph.from_edges([0, 1, 2, 0], [3, 3, 3, 4], [10, 10, 10, 26])
    assert all_at_once_seconds(CostModel(0, 1), graph, 1, np.arange(5)) == pytest.approx(36)


def random_job(seed, n_ranks=12):
    rng = np.random.default_rng(seed)
    sizes = rng.integers(1, 99, (n_ranks, n_ranks)) * (rng.random((n_ranks, n_ranks)) < 3 / n_ranks)
    return TaskGraph.from_matrix(sizes), np.arange(n_ranks) // (1 + seed % 4)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("row_bytes", [1, 300, 10**5])
def test_a_plan_has_one_predicted_time(seed, row_bytes):
    """At 300 bytes a row, only some pairs have the ready signal."""
    (graph, nodes), model = random_job(seed), CostModel(1e-3, 1e6, 0.1, CostModel(1e-5, 1e8), 1e-4)
    job = WholeJob(graph, nodes)
    staged, at_once = (
        seconds_of(model, job.timeline(Mode(name)), row_bytes) for name in ("staged", "nonblocking")
    )
    assert model.predict(make_schedule(graph), row_bytes, nodes).makespan_s == pytest.approx(staged)
    assert all_at_once_seconds(model, graph, row_bytes, nodes) == pytest.approx(at_once, rel=0.02)


@pytest.mark.parametrize("seed", range(4))
def test_the_busiest_subgraph_of_a_large_job_takes_as_long_as_the_whole(seed):
    (graph, nodes), model = random_job(seed, 1500), CostModel(1, 1, local=CostModel(0, 100))
    part, its_nodes = busiest_subgraph(graph, nodes, 32)
    assert part.n_pairs < graph.n_pairs / 5
    whole = seconds_of(model, all_at_once(graph, nodes), 1)
    assert seconds_of(model, all_at_once(part, its_nodes), 1) == pytest.approx(whole, rel=0.05)


@pytest.mark.parametrize(("n_bytes", "seconds"), [(8192, 2), (12_288, 1 + 5 + 1.5)])
def test_only_a_large_message_takes_a_handshake(n_bytes, seconds):
    schedule = make_schedule(TaskGraph.from_edges([0, 1], [1, 0], [1, n_bytes], 2))
    predicted = CostModel(1, 8192, handshake=5).predict(schedule)
    assert (*predicted.stage_s, predicted.makespan_s) == pytest.approx((seconds, seconds))


@pytest.mark.parametrize("ranks_per_node", [1, 16])
def test_an_all_to_all_that_is_not_played_takes_as_long_as_if_it_were(ranks_per_node):
    senders, receivers = np.nonzero(~np.eye(208, dtype=bool))
    sizes = np.random.default_rng(0).integers(1, 1000, len(senders))
    graph, nodes = TaskGraph.from_edges(senders, receivers, sizes), np.arange(208) // ranks_per_node
    model = CostModel(2e-6, 1e9, gap=1e-6, local=CostModel(5e-7, 8e9))
    played = seconds_of(model, all_at_once(graph, nodes), 8)
    assert all_at_once_seconds(model, graph, 8, nodes) == pytest.approx(played, rel=0.05)


def test_the_busiest_subgraph_has_a_job_that_stays_within_its_second_node():
    senders = np.arange(128, 255)
    graph = TaskGraph.from_edges(senders, senders + 1, np.full(127, 8), 512)
    part, _ = busiest_subgraph(graph, np.arange(512) // 128, 32)
    assert part.n_pairs == 127
