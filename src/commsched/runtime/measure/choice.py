"""Which mode runs for each size of row. Under ``auto`` the model chooses, with no trial runs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._arrays import Array
from ...cost import CostModel
from ..execute.engine import Setup
from ..plan.modes import Mode, ModeTable, make_plan
from .calibration import model_of
from .prediction import events_of, predict_events

# Times are close to linear in the size of a row, so a few sizes are predicted and joined by lines.
_PREDICTED_SIZES = (1, 32, 1024, 2**15, 2**20)
_SIZES = np.unique(np.round(2 ** np.arange(0, 20.1, 0.25)).astype(int))
# Staging never shortens the model's time, since its queues never overflow; `tune` can see that.
CANDIDATES = (Mode("nonblocking", True), Mode("nonblocking", False))


def mode_table(setup: Setup) -> ModeTable:
    """Collective."""
    options = setup.options
    if options.mode != "auto":
        return ModeTable((Mode(options.mode, bool(options.node_aware)),))
    if not weighs_candidates(setup):
        uses_nodes = setup.routes is not None or bool(options.node_aware)
        return ModeTable((Mode("nonblocking", uses_nodes),))
    model = options.model or model_of(setup.private)
    seconds = [predict(setup, mode, model, _PREDICTED_SIZES) for mode in CANDIDATES]
    table: ModeTable = setup.private.broadcast(_fastest(np.array(seconds)))
    return table


def weighs_candidates(setup: Setup) -> bool:
    """Whether ``auto`` has a choice that takes a model."""
    has_both = setup.routes is not None and setup.private.n_nodes > 1
    return has_both and setup.options.node_aware is None


def predict(
    setup: Setup,
    mode: Mode,
    model: CostModel,
    row_sizes: Sequence[int],
    modes: ModeTable | None = None,
) -> list[float]:
    """Seconds of a forward exchange at each size, on an object with ``modes``. Collective."""
    private = setup.private
    routes = setup.routes if modes is None or modes.uses_nodes else None
    fields = private.agree(lambda: setup.reader.read_call(setup.reader.stand_ins(1)))
    traffic = replace(setup.traffic_of(fields), row_bytes=row_sizes[0])
    checked = mode.name == "collective" and setup.checks_collective()
    events = events_of(make_plan(traffic, mode, routes, checked=checked), traffic)
    table, ranks = private.gather_rows(events)
    seconds: list[float] = private.broadcast(
        private.on_root(lambda: predict_events(table, ranks, private.nodes, model, row_sizes))
    )
    return seconds


def _fastest(seconds: Array) -> ModeTable:
    winners = np.argmin([np.interp(_SIZES, _PREDICTED_SIZES, row) for row in seconds], axis=0)
    changes = np.flatnonzero(np.diff(winners)) + 1
    modes = tuple(CANDIDATES[winner] for winner in winners[np.r_[0, changes]])
    return ModeTable(modes, tuple(_SIZES[changes].tolist()))
