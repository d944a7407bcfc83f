"""What the methods share: settings, random numbers and the step from an order to stages."""

import hashlib
import logging
from dataclasses import dataclass

import numpy as np

from .._util import _figures
from .._util.arrays import Array
from ..graph import TaskGraph

# Each phase of a long run is announced here; the command line shows the latest.
progress = logging.getLogger("commsched.progress")


@dataclass(frozen=True)
class Settings:
    """The arguments of ``make_schedule`` that a method may use."""

    seed: int = 0
    effort: float = 1.0
    time_limit: float = 60.0

    def random_state(self) -> int:
        """64 well-mixed bits from the seed."""
        return int.from_bytes(hashlib.sha256(str(self.seed).encode()).digest()[:8], "little")


class Random:
    """Draws from PCG64's raw stream, which unlike its distributions is fixed across releases."""

    def __init__(self, settings: Settings) -> None:
        self._bits = np.random.PCG64(settings.random_state())

    def fractions(self, count: int) -> Array:
        """Uniform numbers in [0, 1)."""
        return (self._bits.random_raw(count) >> np.uint64(11)) * 2.0**-53

    def permutation(self, count: int) -> Array:
        """The numbers below ``count``, shuffled."""
        return np.argsort(self.fractions(count), kind="stable")


def in_graph_order(values: Array, order: Array) -> Array:
    """Undo a reordering: ``values[i]`` belongs to the pair ``order[i]``."""
    result = np.empty_like(values)
    result[order] = values
    return result


def stages_of_order(graph: TaskGraph, order: Array) -> Array:
    """Give each pair, in ``order``, the stage after the last one of either of its ranks."""
    ones = np.ones(graph.n_pairs, np.int64)
    depths, clocks = np.empty_like(ones), np.zeros(graph.n_ranks, np.int64)
    _figures.fill_finish_times(graph.pairs.take(order, 0), ones, clocks, depths)
    return in_graph_order(depths - 1, order)
