"""The naive exchange: every rank takes its neighbours in rising order."""

import numpy as np

from ..graph import TaskGraph
from ..schedule import Schedule
from .common import Settings, stages_of_order


def rank_order(graph: TaskGraph, settings: Settings) -> Schedule:
    """Take the pairs in their sorted order, which is rising order as seen from every rank."""
    return Schedule(graph, stages_of_order(graph, np.arange(graph.n_pairs)), "rank-order")
