"""Hu and Blake's REDUCE10: the best of ten runs on a randomly renumbered graph."""

import numpy as np

from .._util.arrays import stable_order
from ..graph import TaskGraph
from ..schedule import Schedule
from ._methods import colour_pairs
from .common import Random, Settings, in_graph_order
from .reduce import reduced

_RUNS = 10


def reduce10(graph: TaskGraph, settings: Settings) -> Schedule:
    """Keep the cheapest run, and of equals the one with fewest stages."""
    random = Random(settings)
    runs = (_renumbered_run(graph, random) for _ in range(_RUNS))
    return min(runs, key=lambda run: (run.cost, run.n_stages))


def _renumbered_run(graph: TaskGraph, random: Random) -> Schedule:
    order = random.permutation(graph.n_pairs)
    pairs = np.sort(random.permutation(graph.n_ranks)[graph.pairs[order]], axis=1)
    colours = colour_pairs(pairs, graph.n_ranks, graph.degree)
    start = Schedule(graph, in_graph_order(colours, order))
    heaviest_first = order[stable_order(-graph.weights[order])]
    return reduced(start, heaviest_first, "reduce10")[0]
