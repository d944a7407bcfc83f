"""Predicts and times each stage by itself, after a barrier, as a schedule's cost counts it."""

import sys
from collections.abc import Mapping
from functools import partial

from ..._util.arrays import Array
from ...prediction.model import CostModel
from ..execute.agreed import Setup
from ..plan.traffic import plain_rows
from .by_hand import NOTHING, swap
from .stopwatch import Stopwatch

# MPI 3.1 counts are C ints.
_LARGEST_PIECE = 2**30


def stage_predictions(setup: Setup, model: CostModel, row_bytes: int) -> tuple[float, ...]:
    """The predicted seconds of each stage. Collective."""
    private = setup.private
    # A call may have no bytes, as when every field is skipped, but a model takes no size of 0.
    unit = row_bytes or sys.float_info.min
    stages: tuple[float, ...] = private.broadcast(
        private.on_root(lambda: model.predict(setup.schedule, unit, private.nodes).stage_s)
    )
    return stages


def time_stages(
    setup: Setup, row_bytes: int, out: Mapping[int, Array], back: Mapping[int, Array], repeats: int
) -> tuple[float, ...]:
    """The median seconds of each stage's slowest pair. The buffers are by partner. Collective."""
    private, traffic = setup.private, setup.traffic(plain_rows(setup.turns, row_bytes))

    def run_stage(partner: int, signals_ready: bool) -> None:
        if signals_ready:
            swap(private, partner, NOTHING, NOTHING)
        sent, received = out.get(partner, NOTHING), back.get(partner, NOTHING)
        for at in range(0, max(len(sent), len(received)), _LARGEST_PIECE):
            piece = slice(at, at + _LARGEST_PIECE)
            swap(private, partner, sent[piece], received[piece])

    own = {}
    for stage, partner, n_sent, n_received in traffic.turns:
        sizes = n_sent * row_bytes, n_received * row_bytes
        signals_ready = traffic.signals_ready(*sizes, is_remote=partner in traffic.remote)
        own[stage] = partial(run_stage, partner, signals_ready)
    stages = [own.get(stage, lambda: None) for stage in range(setup.schedule.n_stages)]
    return tuple(timing.median for timing in Stopwatch(private, stages).time(repeats))
