"""What the methods share: settings, random numbers, orders of pairs and the search over caps."""

import hashlib
import logging
from dataclasses import dataclass

import numpy as np

from .._util import _figures
from .._util.arrays import Array
from ..graph import TaskGraph, bound_positions, heaviest_first
from ..schedule import Schedule
from ._methods import CapSearch

# Each phase of a long run is announced here; the command line shows the latest.
progress = logging.getLogger("commsched.progress")
# A float holds whole numbers of so many bits exactly.
_FLOAT_BITS = 53


@dataclass(frozen=True)
class Settings:
    """The arguments of ``make_schedule`` that a method may use."""

    seed: int = 0
    effort: float = 1.0
    time_limit: float = 60.0
    # A schedule of the very graph that the method is given.
    start: Schedule | None = None

    def random_state(self) -> int:
        """64 well-mixed bits from the seed."""
        return int.from_bytes(hashlib.sha256(str(self.seed).encode()).digest()[:8], "little")


class Random:
    """Draws from PCG64's raw stream, which unlike its distributions is fixed across releases."""

    def __init__(self, settings: Settings) -> None:
        self._bits = np.random.PCG64(settings.random_state())

    def fractions(self, count: int) -> Array:
        """Uniform numbers in [0, 1), each from the top 53 of 64 random bits."""
        spare_bits = np.uint64(64 - _FLOAT_BITS)
        return (self._bits.random_raw(count) >> spare_bits) * 2.0**-_FLOAT_BITS

    def seed(self) -> int:
        """A seed for a kernel's own generator. It uses up one fraction."""
        return int(self.fractions(1)[0] * 2**_FLOAT_BITS)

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
    # If every pair takes one unit of time, then one that finishes at time t is in stage t - 1.
    durations = np.ones(graph.n_pairs, np.int64)
    finishes, clocks = np.empty_like(durations), np.zeros(graph.n_ranks, np.int64)
    _figures.fill_finish_times(graph.pairs.take(order, 0), durations, clocks, finishes)
    return in_graph_order(finishes - 1, order)


def cap_search(graph: TaskGraph, settings: Settings, n_stages: int) -> CapSearch:
    """Make a search whose caps start at the lower bound's terms. ``n_stages`` is Δ or Δ + 1.

    A stage's cap is the most that a pair in it may weigh. The search numbers the pairs heaviest
    first, and holds a cap as the number of the first pair of that weight. A last weight of 0 is
    the cap of an empty stage::

        weights       9 7 7 4 0
        first_equal   0 1 1 3 4     A cap of 7 is held as 1, and admits the pairs from 1 on.
    """
    order = heaviest_first(graph)
    weights = np.append(graph.weights.take(order), 0)
    first_equal = np.arange(len(weights), dtype=np.int32)
    is_repeat = weights[1:] == weights[:-1]
    first_equal[1:][is_repeat] = 0
    np.maximum.accumulate(first_equal, out=first_equal)
    # The bound has Δ terms, so a stage beyond those starts empty.
    terms = np.append(bound_positions(graph), graph.n_pairs)[:n_stages]
    return CapSearch(
        graph.pairs.take(order, 0),
        graph.n_ranks,
        weights.astype(np.float64),
        first_equal,
        first_equal[terms],
        settings.random_state(),
    )
