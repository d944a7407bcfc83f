"""Fits the model within a node, with its ranks paired off and all pairs swapping at once."""

import warnings

import numpy as np

from ...._util.arrays import Array
from ....graph import TaskGraph
from ....methods import make_schedule
from ....prediction.model import EAGER_BYTES, CostModel
from ....schedule import Schedule
from ...plan.modes import Mode
from ...setup.communicator import PrivateComm
from ...setup.partial import shared
from ..stopwatch import Timing
from .trial import time_trial

_SMALL_BYTES, _LEAST_LARGE, _SIZES = 8, 2 * EAGER_BYTES, (2**16, 2**18, 2**20, 2**22)
_REPEATS = 5


def fit_within_node(private: PrivateComm) -> CostModel:
    """Fit the model within a node. Collective.

    Its ``spread`` is that between the sizes of message, which differ because of the caches.
    """
    forth = shared(private, private.on_root(lambda: _in_pairs(private.nodes, n_back=0)))
    both = shared(private, private.on_root(lambda: _in_pairs(private.nodes, n_back=1)))
    patterns = (forth if private.size > 1 else both), both
    latency = _seconds(private, both, _SMALL_BYTES)
    # Subtracting the time of a small message that also needs a handshake leaves that of the bytes.
    least = np.array([_seconds(private, each, _LEAST_LARGE) for each in patterns])
    per_byte = []
    for size in _SIZES:
        seconds = np.array([_seconds(private, each, size) for each in patterns])
        per_byte.append(np.maximum(seconds - least, seconds / 10) / (size - _LEAST_LARGE))
    one_way, both_ways = np.median(per_byte, axis=0)
    one_way = min(one_way, both_ways)
    return CostModel(
        latency,
        1 / one_way,
        duplex=min(both_ways / one_way - 1, 1.0),
        spread=Timing(np.array(per_byte)[:, 1]).spread,
        flag=_flag_seconds(private, both),
        handshake=max(least[1] - latency - _LEAST_LARGE * both_ways, 0.0),
    )


def _flag_seconds(private: PrivateComm, schedule: Schedule) -> float:
    # A lack of shared memory is no news to a user who asked for none, and MPI is then timed.
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        mode = Mode("nonblocking", node_aware=True)
        return time_trial(private, schedule, _SMALL_BYTES, mode, _REPEATS).median


def _in_pairs(nodes: Array, n_back: int) -> Schedule:
    """Each rank of a node's first half sends a row to one of its second, and gets ``n_back``."""
    by_node, counts = np.argsort(nodes, kind="stable"), np.bincount(nodes)
    in_order = nodes[by_node]
    places_on_node = np.arange(len(nodes)) - np.searchsorted(in_order, in_order)
    halves = counts[in_order] // 2
    in_first_half = np.flatnonzero(places_on_node < halves)
    first, second = by_node[in_first_half], by_node[in_first_half + halves[in_first_half]]
    sizes = np.repeat([1, n_back], len(first))
    graph = TaskGraph.from_edges(np.r_[first, second], np.r_[second, first], sizes, len(nodes))
    return make_schedule(graph, "colour")


def _seconds(private: PrivateComm, schedule: Schedule, row_bytes: int) -> float:
    return time_trial(private, schedule, row_bytes, Mode("staged"), _REPEATS).median
