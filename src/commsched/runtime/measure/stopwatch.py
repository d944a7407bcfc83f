"""Timing exchanges across ranks. A function is collective unless it says otherwise."""

import time
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ..._util.arrays import Array
from ..execute.engine import Setup
from ..setup.communicator import PrivateComm

_WARM_UPS = 2
_LARGEST_PIECE = 2**30


def time_once(private: PrivateComm, action: Callable[[], object], n_calls: int = 1) -> float:
    """This rank's seconds for one call, from a common start."""
    # Ranks may sleep in the first barrier, so it takes a second to start them together.
    private.barrier()
    if private.oversubscribed:
        # MPICH's blocking one may keep a core for its whole time slice.
        private.barrier()
    else:
        private.comm.Barrier()
    start = time.perf_counter()
    for _ in range(n_calls):
        action()
    return (time.perf_counter() - start) / n_calls


def warm_up(private: PrivateComm, actions: Sequence[Callable[[], object]]) -> Array:
    """Open connections and touch buffers; return a first guess at each action's seconds."""
    guesses = [[time_once(private, action) for _ in range(_WARM_UPS)][-1] for action in actions]
    return private.maximum(guesses)


def time_interleaved(
    private: PrivateComm, actions: Sequence[Callable[[], object]], repeats: int, n_calls: int = 1
) -> Array:
    """The slowest rank's seconds, by repeat and action. Actions take turns, to share any noise."""
    seconds = np.empty((repeats, len(actions)))
    for repeat, shift in np.ndindex(seconds.shape):
        at = (repeat + shift) % len(actions)
        # Untimed, since TCP's windows and the caches are still shaped by the action before.
        time_once(private, actions[at])
        seconds[repeat, at] = time_once(private, actions[at], n_calls)
    return private.maximum(seconds)


def time_stages(
    setup: Setup, row_bytes: int, out: dict[int, Array], back: dict[int, Array], repeats: int
) -> Array:
    """The median seconds of each stage's slowest pair, with a barrier before every stage."""
    private, traffic = setup.private, setup.traffic(row_bytes)
    partner_in = {turn.stage: turn.partner for turn in traffic.turns}
    nothing = np.empty(0, np.uint8)

    def run_stage(partner: int | None) -> None:
        if partner is None:
            return
        if traffic.signals_ready(traffic.by_partner[partner]):
            private.comm.Sendrecv(nothing, partner, 0, bytearray(), partner, 0)
        sent, received = out.get(partner, nothing), back.get(partner, nothing)
        for at in range(0, max(len(sent), len(received)), _LARGEST_PIECE):
            piece = slice(at, at + _LARGEST_PIECE)
            private.comm.Sendrecv(sent[piece], partner, 0, received[piece], partner, 0)

    stages = [partial(run_stage, partner_in.get(stage)) for stage in range(setup.schedule.n_stages)]
    medians: Array = np.median(time_interleaved(private, stages, repeats), axis=0)
    return medians


def spread_of(samples: Array) -> float:
    """Half the range between the quartiles, over the median. Not collective."""
    low, median, high = np.percentile(samples, [25, 50, 75])
    return float((high - low) / 2 / median)
