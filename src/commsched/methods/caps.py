"""Starts the search over the stages' caps, from those of the lower bound."""

import numpy as np

from ..graph import TaskGraph, bound_positions, heaviest_first
from ._methods import CapSearch
from .common import Settings


def cap_search(graph: TaskGraph, settings: Settings, n_stages: int) -> CapSearch:
    """Make a search whose caps are the lower bound's terms. ``n_stages`` is Δ or Δ + 1."""
    order = heaviest_first(graph)
    weights = np.append(graph.weights.take(order), 0)
    first_equal = np.arange(len(weights), dtype=np.int32)
    first_equal[1:] *= weights[1:] != weights[:-1]
    np.maximum.accumulate(first_equal, out=first_equal)
    bound = first_equal[np.append(bound_positions(graph), graph.n_pairs)[:n_stages]]
    return CapSearch(
        graph.pairs.take(order, 0),
        graph.n_ranks,
        weights.astype(np.float64),
        first_equal,
        bound,
        settings.random_state(),
    )
