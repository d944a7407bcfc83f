"""Hu and Blake's COLOUR: at most Δ + 1 stages, whatever the sizes."""

from ..graph import TaskGraph
from ..schedule import Schedule
from ._methods import colour_pairs
from .common import Settings, progress


def colour(graph: TaskGraph, settings: Settings) -> Schedule:
    """Colour the pairs in (a, b) order."""
    progress.debug("COLOUR")
    return Schedule(graph, colour_pairs(graph.pairs, graph.n_ranks, graph.degree), "colour")
