"""Which arrays of a call share memory."""

from itertools import combinations

import numpy as np

from commsched.runtime.execute.checks import sharing_pairs


def test_views_share_memory_if_they_hold_the_same_number():
    rng, memory = np.random.default_rng(0), np.arange(40)
    for _ in range(200):
        views = [
            memory[start : start + length][:: rng.choice([-3, -1, 1, 2])]
            for start, length in rng.integers(0, [40, 12], (6, 2))
        ]
        pairs = combinations(range(len(views)), 2)
        assert sharing_pairs(views) == [(i, j) for i, j in pairs if {*views[i]} & {*views[j]}]
