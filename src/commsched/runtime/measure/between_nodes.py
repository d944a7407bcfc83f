"""Fits the model between nodes to a trial exchange, so that it predicts exchanges in general.

Swaps that fill every link at once are no guide: the slowest of them is TCP's worst moment, which in
an exchange mostly falls on a link with time to spare. So the trial has messages of unlike sizes,
goes stage by stage, and is predicted and timed just as a user's exchange is.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._arrays import Array
from ...cost import CostModel
from ...graph import TaskGraph
from ...methods import make_schedule
from ...schedule import Schedule
from ..plan.traffic import READY_BYTES, turns_of
from ..setup.communicator import PrivateComm
from ..setup.partial import shared
from .stopwatch import spread_of, time_once

# A trial lasts as long as several of TCP's round trips through a full queue, unless its messages
# would then be larger than a halo's.
_TRIAL_SECONDS, _LARGEST_MESSAGE, _REPEATS = 0.1, 2**21, 21
_SAMPLE_SECONDS, _MOST_CALLS = 0.01, 100
# Each rank has partners this far away, in an order in which the nodes take turns.
_OFFSETS, _SHARE_KEPT = (1, 2, 5), 0.7
_UNITS = 100


def fit_between_nodes(private: PrivateComm, idle: CostModel) -> CostModel:
    """``idle`` is the model of one link while all other ranks sleep. Collective."""
    nodes = private.nodes
    whole = private.on_root(lambda: make_schedule(_trial_graph(nodes), effort=0))
    schedule = shared(private, whole)

    def predicted(model: CostModel, unit: float) -> float:
        assert whole is not None
        return model.predict(whole, unit, nodes).makespan_s

    per_unit = private.broadcast(whole and predicted(replace(idle, latency=0, gap=0), 1))
    unit = int(np.clip(_TRIAL_SECONDS / per_unit, 1, _LARGEST_MESSAGE // _UNITS))
    empty, full = (_samples(private, schedule, size, _REPEATS if size else 7) for size in (0, unit))

    def fitted() -> CostModel:
        # Hiccups only add time, and in bursts, so the lower quartile is steadier than the median.
        seconds = float(np.percentile(full, 25))
        model = _matching(idle, seconds, lambda model: predicted(model, unit))
        # Empty messages take no time on a link, so what they lose is spent waiting for a core.
        delay = max(float(np.median(empty)) / predicted(idle, 1e-9) - 1, 0) * idle.latency
        return replace(model, spread=spread_of(full), delay=delay)

    model: CostModel = private.broadcast(private.on_root(fitted))
    return model


def _trial_graph(nodes: Array) -> TaskGraph:
    rng, by_node = np.random.default_rng(0), np.argsort(nodes, kind="stable")
    turns = np.arange(len(nodes)) - np.searchsorted(nodes[by_node], nodes[by_node])
    ranks = by_node[np.argsort(turns, kind="stable")]
    ends = np.concatenate([np.c_[ranks, np.roll(ranks, offset)] for offset in _OFFSETS])
    is_kept = (rng.random(len(ends)) < _SHARE_KEPT) | (np.arange(len(ends)) < len(ranks))
    ends = np.unique(np.sort(ends[is_kept & (nodes[ends[:, 0]] != nodes[ends[:, 1]])]), axis=0)
    sizes = _UNITS * rng.uniform(0.1, 1, (len(ends), 1)) * rng.uniform(0.9, 1, ends.shape)
    return TaskGraph.from_edges(
        ends.ravel(), ends[:, ::-1].ravel(), sizes.round().ravel(), len(nodes)
    )


def _samples(private: PrivateComm, schedule: Schedule, unit: int, repeats: int) -> Array:
    """The seconds of the exchange at the slowest rank."""
    comm, turns = private.comm, turns_of(schedule, private.rank)
    out, back = np.ones((2, _UNITS * unit + 1), np.uint8)

    def exchange() -> None:
        for _, partner, sent, received in turns:
            if max(sent, received) * unit >= READY_BYTES:
                comm.Sendrecv(out[:0], partner, 0, back[:0], partner, 0)
            comm.Sendrecv(out[: sent * unit], partner, 0, back[: received * unit], partner, 0)

    guess = float(private.maximum([time_once(private, exchange) for _ in range(2)])[-1])
    n_calls = min(math.ceil(_SAMPLE_SECONDS / guess), _MOST_CALLS)
    return private.maximum([time_once(private, exchange, n_calls) for _ in range(repeats)])


def _matching(
    idle: CostModel, seconds: float, predicted: Callable[[CostModel], float]
) -> CostModel:
    """The two directions slow each other as much as explains the time; the bandwidth does the rest.

    A prediction is close to linear in ``duplex``, and in the time of a byte.
    """
    least, most = (predicted(replace(idle, duplex=duplex)) for duplex in (0, 1))
    model = replace(idle, duplex=float(np.interp(seconds, (least, most), (0, 1))))
    fixed = predicted(replace(model, bandwidth=1e30))
    slowdown = max(seconds - fixed, seconds / 10) / (predicted(model) - fixed)
    return replace(model, bandwidth=idle.bandwidth / slowdown)
