"""Generated graphs, as a rank count and {(a, b): weight}."""

from itertools import combinations

from oracle import random_weights

from commsched import TaskGraph


def graph_of(n_ranks, weights):
    first, second = ([pair[end] for pair in weights] for end in (0, 1))
    return TaskGraph.from_edges(first, second, list(weights.values()), n_ranks)


def _weighed(pairs):
    return {tuple(sorted(pair)): 1 + 7 * at % 11 for at, pair in enumerate(pairs)}


_PETERSEN = [p for i in range(5) for p in ((i, (i + 1) % 5), (i, i + 5), (i + 5, (i + 2) % 5 + 5))]
SAMPLES = {
    "no ranks": (0, {}),
    "empty": (4, {}),
    "isolated ranks": (9, {(2, 5): 3, (5, 6): 4}),
    "star": (40, _weighed((7, leaf) for leaf in range(40) if leaf != 7)),
    "triangle": (3, {(0, 1): 1, (0, 2): 2, (1, 2): 3}),
    "odd cycle": (9, _weighed((i, (i + 1) % 9) for i in range(9))),
    "complete, odd": (7, _weighed(combinations(range(7), 2))),
    "complete, even": (8, _weighed(combinations(range(8), 2))),
    "complete, over 64 stages": (70, random_weights(0, 70, 1)),
    "petersen": (10, _weighed(_PETERSEN)),
    "equal weights": (10, dict.fromkeys(_weighed(_PETERSEN), 5)),
    "float weights": (14, random_weights(1, 14, 0.4, lambda rng: rng.random())),
    "past 2**32": (12, random_weights(2, 12, 0.5, lambda rng: rng.randrange(2**40))),
    "hub": (150, random_weights(3, 150, 0.03) | _weighed((0, leaf) for leaf in range(1, 150))),
    **{f"random {seed}": (n, random_weights(seed, n, 5 / n)) for seed, n in enumerate((8, 20, 60))},
}
