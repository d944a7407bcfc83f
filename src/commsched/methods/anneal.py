"""Simulated annealing on the order of the pairs, for the makespan of smaller graphs."""

import numpy as np

from .._util.arrays import Array
from ..graph import TaskGraph
from ._methods import TIMED_PAIR, longest_chain, reinsert
from .common import Random, Settings, progress

# At effort 1, in visits to a pair.
_STEPS = 45_000_000
_STEPS_PER_BATCH = 3000
_MOVES_PER_BATCH = 40
_FIRST_NOISE = 0.12  # of the heaviest weight
_MARGIN = 0.5  # of the load bound


def annealed(graph: TaskGraph, order: Array, settings: Settings) -> Array:
    """The order with the smallest makespan met on the way from ``order``."""
    items = np.zeros(graph.n_pairs, TIMED_PAIR)
    ranks, ends = np.unique(graph.pairs[order].ravel(), return_inverse=True)
    items["a"], items["b"] = ends.reshape(-1, 2).T
    items["weight"], items["pair"] = graph.weights[order], order
    random, bound, least = Random(settings), graph.load_bound, longest_chain(items, len(ranks))
    affordable = _STEPS / (_STEPS_PER_BATCH + _MOVES_PER_BATCH * graph.n_pairs)
    n_batches = int(settings.effort * min(affordable, graph.n_pairs**2))
    for batch in range(n_batches):
        if least <= bound:
            break
        progress.debug("searching below makespan %.6g", least)
        seed, mix = random.fractions(2)
        noise = _FIRST_NOISE * graph.weights.max() * (1 - batch / n_batches)
        reinsert(items, len(ranks), _MOVES_PER_BATCH, noise, _MARGIN * bound, int(seed * 2**53))
        if (makespan := longest_chain(items, len(ranks))) < least:
            least, order = makespan, items["pair"].copy()
        # Any time from a pair's earliest start to its latest keeps each rank's sequence,
        # and opens other places to the next moves.
        times = mix * items["start"] - (1 - mix) * items["rest"]
        items = items.take(np.argsort(times, kind="stable"))
    return order
