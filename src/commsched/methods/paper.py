"""The methods of Hu and Blake's paper: COLOUR, REDUCE and REDUCE10."""

from itertools import count

import numpy as np

from .._util.arrays import Array, stable_order
from ..graph import TaskGraph, exact_sum, heaviest_first
from ..schedule import Schedule
from ._methods import Colouring, colour_pairs, sweep
from .common import Random, Settings, in_graph_order, progress

_UNLIMITED = 2**62
_RUNS_OF_REDUCE10 = 10


def colour(graph: TaskGraph, settings: Settings) -> Schedule:
    """COLOUR takes the pairs in (a, b) order, and needs at most Δ + 1 stages."""
    progress.debug("COLOUR")
    return Schedule(graph, colour_pairs(graph.pairs, graph.n_ranks, graph.degree), "colour")


def reduce(graph: TaskGraph, settings: Settings) -> Schedule:
    """REDUCE from the user's start or else from COLOUR, with equal weights in (a, b) order."""
    start = settings.start or colour(graph, settings)
    schedule, _ = reduced(start, heaviest_first(graph), "reduce")
    return schedule


def reduced(
    start: Schedule, order: Array, method: str, most_steps: int = _UNLIMITED
) -> tuple[Schedule, bool]:
    """REDUCE moves heavy pairs into the same stages, sweep after sweep, while the cost falls.

    ``order`` lists the pairs by falling weight, and so decides among equal weights. Returns the
    schedule, and whether the cost stopped falling within ``most_steps``.
    """
    graph, cost = start.graph, start.cost
    colouring = Colouring(
        graph.pairs.take(order, 0), graph.n_ranks, start.n_stages, start.pair_stages.take(order)
    )
    for number in count(1):
        progress.debug("REDUCE, sweep %d, cost %s", number, cost)
        heaviest_of_stages = sweep(colouring, graph.n_ranks, most_steps)
        if heaviest_of_stages is None:
            break
        cost_before = cost
        cost = exact_sum(graph.weights[order[heaviest_of_stages]])
        if cost >= cost_before:
            break
    is_final = heaviest_of_stages is not None
    return Schedule(graph, in_graph_order(colouring.colours, order), method), is_final


def reduce10(graph: TaskGraph, settings: Settings) -> Schedule:
    """REDUCE10 is the cheapest of ten runs on a renumbered graph. Fewer stages break a tie."""
    random = Random(settings)
    runs = (_renumbered_run(graph, random) for _ in range(_RUNS_OF_REDUCE10))
    return min(runs, key=lambda run: (run.cost, run.n_stages))


def _renumbered_run(graph: TaskGraph, random: Random) -> Schedule:
    """COLOUR and REDUCE, with both the pairs and the ranks shuffled."""
    shuffled = random.permutation(graph.n_pairs)
    new_ranks = random.permutation(graph.n_ranks)
    pairs = np.sort(new_ranks[graph.pairs[shuffled]], axis=1)
    colours = colour_pairs(pairs, graph.n_ranks, graph.degree)
    start = Schedule(graph, in_graph_order(colours, shuffled))
    by_weight = shuffled[stable_order(-graph.weights[shuffled])]
    schedule, _ = reduced(start, by_weight, "reduce10")
    return schedule
