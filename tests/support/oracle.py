"""Plain-Python checks that share no code with commsched. Graphs are {(a, b): weight}."""

import math
import random
from collections import defaultdict
from itertools import combinations


def random_weights(seed, n_ranks, density, draw=lambda rng: rng.randint(1, 30)):
    rng = random.Random(seed)
    return {pair: draw(rng) for pair in combinations(range(n_ranks), 2) if rng.random() < density}


def stages_of(table):
    """The pairs in each column of a stage table, which must be mutual."""
    rows = table.tolist()
    stages = []
    for column in zip(*rows, strict=True):
        assert all(b == -1 or (b != a and column[b] == a) for a, b in enumerate(column))
        stages.append([(a, b) for a, b in enumerate(column) if a < b])
    return stages


def by_rank(weights):
    lists = defaultdict(list)
    for pair, weight in weights.items():
        for rank in pair:
            lists[rank].append(weight)
    return [sorted(values, reverse=True) for values in lists.values()]


def degree(weights):
    return max(map(len, by_rank(weights)), default=0)


def lower_bound(weights):
    lists = by_rank(weights)
    return math.fsum(max(w[k] for w in lists if len(w) > k) for k in range(degree(weights)))


def cost(stages, weights):
    return math.fsum(max(weights[pair] for pair in stage) for stage in stages)


def makespan(stages, weights):
    clock = defaultdict(int)
    for a, b in (pair for stage in stages for pair in stage):
        clock[a] = clock[b] = max(clock[a], clock[b]) + weights[a, b]
    return max(clock.values(), default=0)


def assert_valid(schedule, weights):
    stages = stages_of(schedule.table)
    assert sorted(pair for stage in stages for pair in stage) == sorted(weights)
    assert len(stages) == schedule.n_stages
    assert math.isclose(schedule.cost, cost(stages, weights))
    assert math.isclose(schedule.makespan, makespan(stages, weights))
    assert math.isclose(schedule.lower_bound, lower_bound(weights))
    assert math.isclose(schedule.load_bound, max(map(sum, by_rank(weights)), default=0))
    for rank, row in enumerate(schedule.table.tolist()):
        assert schedule.partners(rank) == [partner for partner in row if partner >= 0]


def least_cost(weights, most_stages=math.inf):
    """By trying every way to share the pairs among stages."""
    pairs = sorted(weights, key=weights.get, reverse=True)

    def search(placed, stages, so_far, best):
        if so_far >= best or placed == len(pairs):
            return min(so_far, best)
        ranks = set(pairs[placed])
        for at, busy in enumerate(stages):
            if not busy & ranks:
                best = search(
                    placed + 1, [*stages[:at], busy | ranks, *stages[at + 1 :]], so_far, best
                )
        if len(stages) < most_stages:
            best = search(placed + 1, [*stages, ranks], so_far + weights[pairs[placed]], best)
        return best

    return search(0, [], 0, math.inf)
