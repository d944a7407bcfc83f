"""Fits the model between nodes to a trial exchange, so that it predicts exchanges in general.

Swaps that fill every link at once are no guide: the slowest of them is TCP's worst moment, which in
an exchange mostly falls on a link with time to spare. So the trial has messages of unlike sizes,
and is predicted and timed just as a user's exchange is. It runs both in stages and all at once: a
lone pair stalls on its acknowledgements, while many on one link fill each other's gaps.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ...._util.arrays import Array
from ....graph import TaskGraph
from ....methods import make_schedule
from ....prediction.model import CostModel, seconds_of
from ...plan.modes import Mode
from ...setup.communicator import PrivateComm
from ...setup.partial import shared
from ..predict import gathered_timeline
from .trial import time_trial, trial_setup

# A trial lasts for several of TCP's round trips through a full queue. Where cores are busy, it is
# made 25 times as long as an exchange of tiny messages, and is repeated less often.
_TRIAL_SECONDS, _LONGEST_TRIAL_SECONDS, _TRIAL_OVER_TINY = 0.1, 0.4, 25
_REPEATS, _FEWEST_REPEATS = 13, 7
# On a fast network the trial is shorter, since a halo's messages are seldom larger than this.
_LARGEST_MESSAGE = 2**21
# Each rank has partners this far away, in an order in which the nodes take turns.
_OFFSETS, _SHARE_KEPT = (1, 2, 5), 0.7
# The most rows in a message of the trial.
_UNITS = 100

_MODES = Mode("staged"), Mode("nonblocking")


def fit_between_nodes(private: PrivateComm, idle: CostModel) -> CostModel:
    """Adjust ``idle``, the model of one link while other ranks sleep, to the trial. Collective."""
    schedule = shared(
        private, private.on_root(lambda: make_schedule(_trial_graph(private.nodes), effort=0))
    )
    timelines = [
        gathered_timeline(trial_setup(private, schedule, 1, mode), mode, False) for mode in _MODES
    ]

    def predicted(at: int, unit: int, model: CostModel) -> float:
        timeline = timelines[at]
        return seconds_of(model, timeline, unit) if timeline else 0.0

    # Tiny messages take no time on a link, so what they lose is spent waiting for a core.
    tiny = time_trial(private, schedule, 1, _MODES[0], _FEWEST_REPEATS).median
    length = float(np.clip(_TRIAL_OVER_TINY * tiny, _TRIAL_SECONDS, _LONGEST_TRIAL_SECONDS))
    # The unit is the size of a row at which the staged trial takes about that long.
    per_unit = private.broadcast(predicted(0, 1, replace(idle, latency=0, gap=0)))
    unit = int(np.clip(length / per_unit, 1, _LARGEST_MESSAGE // _UNITS))
    repeats = max(round(_REPEATS * _TRIAL_SECONDS / length), _FEWEST_REPEATS)
    samples = [time_trial(private, schedule, unit, mode, repeats).samples for mode in _MODES]

    def fitted() -> CostModel:
        # Hiccups only add time, and in bursts, so the lower quartile is steadier than the median.
        seconds = np.percentile(samples, 25, axis=1).tolist()
        in_stages = _matching(idle, seconds[0], partial(predicted, 0, unit))
        at_once = _matching(idle, seconds[1], partial(predicted, 1, unit))
        model = _between(in_stages, at_once)
        ratios = [samples[at] / predicted(at, unit, model) for at in (0, 1)]
        spread = float(np.abs(np.percentile(ratios, [25, 75], axis=1) - 1).max())
        slowdown = tiny / predicted(0, 1, idle)
        return replace(model, spread=spread, delay=max(slowdown - 1, 0) * idle.latency)

    model: CostModel = private.broadcast(private.on_root(fitted))
    return model


def _trial_graph(nodes: Array) -> TaskGraph:
    """A ring in which the nodes take turns, and some chords. Only pairs between nodes are kept.

    With the nodes (0, 0, 1, 1), the ring goes through ranks 0, 2, 1 and 3.
    """
    rng, by_node = np.random.default_rng(0), np.argsort(nodes, kind="stable")
    places_on_node = np.arange(len(nodes)) - np.searchsorted(nodes[by_node], nodes[by_node])
    ring = by_node[np.argsort(places_on_node, kind="stable")]
    ends = np.concatenate([np.c_[ring, np.roll(ring, offset)] for offset in _OFFSETS])
    is_on_ring = np.arange(len(ends)) < len(ring)
    is_kept = (rng.random(len(ends)) < _SHARE_KEPT) | is_on_ring
    joins_nodes = nodes[ends[:, 0]] != nodes[ends[:, 1]]
    ends = np.unique(np.sort(ends[is_kept & joins_nodes]), axis=0)
    # Pairs differ tenfold in size, and the two messages of a pair by a tenth.
    sizes = _UNITS * rng.uniform(0.1, 1, (len(ends), 1)) * rng.uniform(0.9, 1, ends.shape)
    return TaskGraph.from_edges(
        ends.ravel(), ends[:, ::-1].ravel(), sizes.round().ravel(), len(nodes)
    )


def _matching(
    idle: CostModel, seconds: float, predicted: Callable[[CostModel], float]
) -> CostModel:
    """Adjust ``idle`` until it predicts ``seconds``: by ``duplex``, and then by the bandwidth.

    A prediction is close to linear in ``duplex``, and in the time of a byte.
    """
    least, most = (predicted(replace(idle, duplex=duplex)) for duplex in (0, 1))
    model = replace(idle, duplex=float(np.interp(seconds, (least, most), (0, 1))))
    fixed = predicted(replace(model, bandwidth=1e30))
    slowdown = max(seconds - fixed, seconds / 10) / (predicted(model) - fixed)
    return replace(model, bandwidth=idle.bandwidth / slowdown)


def _between(first: CostModel, second: CostModel) -> CostModel:
    """A model between two fits, and nearer the faster, since a busy core only slows a trial."""
    duplex = 2 * first.duplex * second.duplex / (first.duplex + second.duplex or 1)
    return replace(first, duplex=duplex, bandwidth=(first.bandwidth + second.bandwidth) / 2)
