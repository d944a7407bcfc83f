"""A seed gives one schedule and one placement on every machine.

A change to a method may change these. A change of compiler, processor or numpy must not.
"""

import hashlib

import pytest

from commsched import TaskGraph, make_schedule, place


def graph_of(n_ranks, n_messages):
    """By a generator of its own, since numpy's may change between versions."""
    state, numbers = 1, []
    for _ in range(3 * n_messages):
        state = state * 48271 % (2**31 - 1)
        numbers.append(state)
    senders = [n % n_ranks for n in numbers[::3]]
    receivers = [(a + n % 23) % n_ranks for a, n in zip(senders, numbers[1::3], strict=True)]
    return TaskGraph.from_edges(senders, receivers, [n % 997 / 8 for n in numbers[2::3]], n_ranks)


def digest(numbers):
    return hashlib.sha256(str(numbers.tolist()).encode()).hexdigest()[:12]


@pytest.mark.parametrize(
    ("method", "n_ranks", "seed", "right"),
    [
        ("colour", 40, 0, "d72bf52fd207"),
        ("reduce", 40, 0, "e2c6b1f2f0ef"),
        ("refine", 25, 0, "055d2372071a"),
        ("refine", 25, 7, "7b19c61217bf"),
        ("refine", 600, 0, "25151dfa1a7a"),
        ("makespan", 25, 3, "83fb48fa449b"),
    ],
)
def test_schedules(method, n_ranks, seed, right):
    schedule = make_schedule(graph_of(n_ranks, 6 * n_ranks), method, seed=seed)
    assert digest(schedule.pair_stages) == right


@pytest.mark.parametrize(
    ("n_ranks", "seed", "right"), [(30, 0, "d31089d6f5b5"), (200, 5, "eed6734c9d69")]
)
def test_placements(n_ranks, seed, right):
    assert digest(place(graph_of(n_ranks, 6 * n_ranks), 8, seed).nodes) == right
