"""Hu and Blake's REDUCE, which moves heavy pairs into the same stages."""

from itertools import count

from .._util.arrays import Array
from ..graph import TaskGraph, exact_sum, heaviest_first
from ..schedule import Schedule
from ._methods import Colouring, sweep
from .colour import colour
from .common import Settings, in_graph_order, progress

_UNLIMITED = 2**62


def reduce(graph: TaskGraph, settings: Settings) -> Schedule:
    """COLOUR, then REDUCE with equal weights taken in (a, b) order."""
    return reduced(colour(graph, settings), heaviest_first(graph), "reduce")[0]


def reduced(
    start: Schedule, heaviest_first: Array, method: str, most_steps: int = _UNLIMITED
) -> tuple[Schedule, bool]:
    """Sweep for as long as the cost falls, and say whether the steps sufficed for that.

    ``heaviest_first`` decides among equal weights.
    """
    graph, cost = start.graph, start.cost
    colouring = Colouring(
        graph.pairs.take(heaviest_first, 0),
        graph.n_ranks,
        start.n_stages,
        start.pair_stages.take(heaviest_first),
    )
    for number in count(1):
        progress.debug("REDUCE, sweep %d, cost %s", number, cost)
        before, heaviest = cost, sweep(colouring, graph.n_ranks, most_steps)
        if (
            heaviest is None
            or (cost := exact_sum(graph.weights[heaviest_first[heaviest]])) >= before
        ):
            break
    stages = in_graph_order(colouring.colours, heaviest_first)
    return Schedule(graph, stages, method), heaviest is not None
