"""Which mode runs for each size of row. Under ``auto`` the model chooses, with no trial runs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._arrays import Array
from ...cost import CostModel
from ..execute.engine import Setup
from ..plan.modes import Mode, ModeTable, make_plan
from .loads import estimate, loads_of
from .prediction import events_of, predict_events
from .quick_timing import rough_model_of

_SIZES = np.unique(np.round(2 ** np.arange(0, 20.1, 0.25)).astype(int))
# Staging never shortens the model's time, since its queues never overflow; `tune` can see that.
CANDIDATES = (Mode("nonblocking", True), Mode("nonblocking", False))


def mode_table(setup: Setup) -> ModeTable:
    """Decide which mode runs for each size of row. Collective."""
    options = setup.options
    if options.mode != "auto":
        return ModeTable((Mode(options.mode, bool(options.node_aware)),))
    if not weighs_candidates(setup):
        uses_nodes = setup.routes is not None or bool(options.node_aware)
        return ModeTable((Mode("nonblocking", uses_nodes),))
    private, model = setup.private, options.model or rough_model_of(setup.private)

    def own_loads() -> Array:
        traffic = setup.traffic_of(setup.reader.read_call(setup.reader.stand_ins(1)))
        routes = [setup.routes if mode.node_aware else None for mode in CANDIDATES]
        plans = map(make_plan, [traffic] * 2, CANDIDATES, routes)
        return np.array([load for plan in plans for load in loads_of(plan, traffic)], ndmin=2)

    loads = private.gather_rows(private.agree(own_loads))[0]
    return fastest(private.broadcast(private.rank == 0 and estimates(loads, private.nodes, model)))


def estimates(loads: Array, nodes: Array, model: CostModel) -> Array:
    """On rank 0, estimate the seconds of each candidate at each size of row."""
    return np.array([estimate(half, nodes, model, _SIZES) for half in np.split(loads, 2, axis=1)])


def fastest(seconds: Array) -> ModeTable:
    winners = seconds.argmin(axis=0)
    changes = np.flatnonzero(np.diff(winners)) + 1

    def at_size(row_bytes: int) -> dict[Mode, float]:
        scale = max(row_bytes / _SIZES[-1], 1)
        rows = zip(CANDIDATES, seconds, strict=True)
        return {mode: float(scale * np.interp(row_bytes, _SIZES, row)) for mode, row in rows}

    modes = tuple(CANDIDATES[winner] for winner in winners[np.r_[0, changes]])
    return ModeTable(modes, tuple(_SIZES[changes].tolist()), estimate=at_size)


def weighs_candidates(setup: Setup) -> bool:
    """Whether ``auto`` has a choice to make, and so needs a cost model."""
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
        private.on_root(
            lambda: predict_events(
                table, ranks, private.nodes, model, row_sizes, is_staged=mode.name == "staged"
            )
        )
    )
    return seconds
