"""Gathers the plans that an object really runs into a timeline, and predicts from that."""

from dataclasses import replace

import numpy as np

from ...prediction.model import CostModel, seconds_of
from ...prediction.timeline import READY_BYTES, Event, Timeline, of_plans
from ..execute.engine import Engine, Setup
from ..plan.events import events_of
from ..plan.modes import Mode


def gathered_timeline(
    setup: Setup, mode: Mode, uses_nodes: bool, *, takes_part: bool = True
) -> Timeline | None:
    """A forward exchange in ``mode``, on rank 0. Collective.

    ``uses_nodes`` says whether the object is node-aware at any size of row.
    """
    private = setup.private
    checked = mode.name == "collective" and setup.checks_collective()
    events = private.agree(
        lambda: (
            events_of(*setup.plan_in_rows(READY_BYTES, mode, uses_nodes, checked=checked))
            if takes_part
            else np.empty((0, len(Event._fields)), np.int64)
        )
    )
    table, ranks = private.gather_rows(events)
    return private.on_root(lambda: of_plans(table, ranks, private.nodes))


def predicted_range(
    engine: Engine, model: CostModel, row_bytes: int, mode: Mode | None = None
) -> tuple[float, tuple[float, float]]:
    """The seconds of a forward exchange, and the range that the fit allows. Collective.

    By default it is in the engine's own mode.
    """
    private, mode = engine.setup.private, mode or engine.modes.choose(row_bytes)
    timeline = gathered_timeline(engine.setup, mode, mode.node_aware or engine.modes.uses_nodes)
    seconds, slowest = private.broadcast(
        private.on_root(
            lambda: (
                timeline
                and [seconds_of(each, timeline, row_bytes) for each in (model, _delayed(model))]
            )
        )
    )
    return seconds, (seconds / (1 + model.spread), max(seconds, slowest) * (1 + model.spread))


def _delayed(model: CostModel) -> CostModel:
    """The model in which every message also waits for a core."""
    delay = model.delay
    gap = model.gap * (1 + delay / (model.latency or delay or 1))
    local = model.local and replace(model.local, latency=model.local.latency + delay)
    return replace(model, latency=model.latency + delay, gap=gap, local=local)
