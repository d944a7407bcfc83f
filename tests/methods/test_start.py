"""REDUCE and refine from a colouring that the user has."""

import numpy as np
import pytest
from paper_tables import TABLE_4, TABLE_5, schedule_of

from commsched import InputError, Schedule, ScheduleError, TaskGraph, make_schedule, read_graph

PAPER = read_graph("paper")
METHODS = ["reduce", "refine"]


def cost_of(weights, stages):
    return sum(max(weights[stages == stage]) for stage in set(stages.tolist()))


def resized(graph, rng):
    return TaskGraph.from_edges(*graph.pairs.T, rng.integers(1, 100, graph.n_pairs), graph.n_ranks)


def test_reduce_takes_the_papers_table_4_to_the_cost_of_its_table_5():
    assert make_schedule(PAPER, "reduce", start=schedule_of(TABLE_4)).cost == 26
    assert make_schedule(PAPER, "reduce", start=schedule_of(TABLE_5)).cost <= 26


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("origin", ["rank-order", "colour", "makespan", "refine", "one by one"])
def test_the_cost_never_rises_whatever_the_start_and_its_sizes(method, origin):
    for seed in range(12):
        rng = np.random.default_rng(seed)
        n_ranks = rng.integers(2, 14)
        old = resized(TaskGraph.from_matrix(np.triu(rng.random((n_ranks, n_ranks)) < 0.6, 1)), rng)
        new = resized(old, rng) if seed % 2 else old
        if origin == "one by one":
            start = Schedule(old, rng.permutation(old.n_pairs))
        else:
            start = make_schedule(old, origin, effort=0.02)
        better = make_schedule(new, method, effort=0.02, start=start)
        assert (better.graph, better.method) == (new, method)
        assert cost_of(new.weights, better.pair_stages) <= cost_of(new.weights, start.pair_stages)
        if method == "refine":
            assert better.cost <= make_schedule(new, effort=0.02).cost
            assert better.cost <= make_schedule(new, "reduce", start=start).cost


@pytest.mark.parametrize("method", METHODS)
def test_a_start_that_cannot_be_beaten_is_kept(method):
    """With no effort, neither method finds the best cost from nothing."""
    rng = np.random.default_rng(1)
    graph = resized(TaskGraph.from_matrix(np.triu(np.ones((12, 12)), 1)), rng)
    best = make_schedule(graph)
    assert make_schedule(graph, method, effort=0).cost > best.cost
    assert make_schedule(graph, method, effort=0, start=best).cost <= best.cost


def test_a_pair_that_no_longer_sends_is_left_out():
    graph = TaskGraph.from_edges(*PAPER.pairs[3:].T, PAPER.weights[3:], 16)
    start = make_schedule(PAPER)
    better = make_schedule(graph, "reduce", start=start)
    assert better.cost <= cost_of(graph.weights, start.pair_stages[3:])
    assert make_schedule(TaskGraph.from_sizes([{}, {}]), start=start).n_stages == 0


def test_refusals():
    start = make_schedule(PAPER)
    with pytest.raises(ScheduleError, match=r"\(0, 1\) is missing from the start"):
        make_schedule(TaskGraph.from_edges([0, 0], [8, 1], [1, 1]), start=start)
    with pytest.raises(InputError, match="only reduce and refine"):
        make_schedule(PAPER, "colour", start=start)
    with pytest.raises(InputError, match="read_schedule"):
        make_schedule(PAPER, start="plan.json")


def test_the_command_brings_a_plan_up_to_date(cli):
    cli("schedule", "paper", "--method", "rank-order", "-o", "plan.csv")
    before = cli("check", "plan.csv")[1]
    code, out, _ = cli(
        "schedule", "paper", "--method", "reduce", "--start", "plan.csv", "-o", "plan.csv"
    )
    right = make_schedule(PAPER, "reduce", start=make_schedule(PAPER, "rank-order"))
    assert (code, out) == (0, f"{right}\n")
    assert cli("check", "plan.csv")[1] != before
    assert cli("schedule", "paper", "--start", "paper")[0] == 2
