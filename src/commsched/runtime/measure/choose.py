"""Which mode runs for each size of row: by the model under ``auto``, or by timing in ``tune``."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

import numpy as np

from ..._util.arrays import Array
from ...prediction.events import predict_events
from ...prediction.loads import estimate
from ...prediction.model import CostModel
from ..core.operations import FORWARD
from ..execute.engine import Engine, Setup
from ..execute.fields import ForwardCall
from ..plan.modes import Mode, ModeTable
from ..plan.work import events_of, loads_of
from ..setup.collectives import Group
from ..setup.scheduling import agreed_schedule
from .calibrate.idle_links import rough_model_of
from .stopwatch import time_interleaved, warm_up

_SIZES = np.unique(np.round(2 ** np.arange(0, 20.1, 0.25)).astype(int))
# Staging never shortens the model's time, since its queues never overflow; `tune` can see that.
CANDIDATES = (Mode("nonblocking", True), Mode("nonblocking", False))
# A sample of quick exchanges is made this long, so that the clock's jitter does not decide.
_SAMPLE_SECONDS = 0.002
_MOST_CALLS = 200
_CLOSE = 1.25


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
        plans = [setup.plan_in_rows(1, mode, mode.node_aware) for mode in CANDIDATES]
        return np.array([load for plan in plans for load in loads_of(*plan)], ndmin=2)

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
    uses_nodes = modes is None or modes.uses_nodes
    checked = mode.name == "collective" and setup.checks_collective()
    events = private.agree(
        lambda: events_of(*setup.plan_in_rows(row_sizes[0], mode, uses_nodes, checked=checked))
    )
    table, ranks = private.gather_rows(events)
    seconds: list[float] = private.broadcast(
        private.on_root(
            lambda: predict_events(
                table, ranks, private.nodes, model, row_sizes, is_staged=mode.name == "staged"
            )
        )
    )
    return seconds


def tuned(current: Engine, call: ForwardCall, repeats: int) -> tuple[Engine, dict[str, float]]:
    """A new engine for the winner, and every candidate's median seconds. Collective."""
    setup, private = current.setup, current.setup.private
    own_bytes = private.agree(lambda: setup.reader.row_bytes_of(setup.reader.read_call(call)))
    row_bytes = int(private.maximum(own_bytes if setup.turns else 1))
    candidates = (_for_auto if setup.options.mode == "auto" else _for_one_mode)(current, row_bytes)
    with ExitStack() as stack:
        actions = []
        for its_setup, modes in candidates.values():
            untimed = replace(its_setup, options=replace(its_setup.options, timing=False))
            engine = Engine(untimed, modes, row_bytes)
            stack.callback(engine.close, abandon=True)
            actions.append(partial(engine.executor.run, call.fields, FORWARD, call.axis, call.out))
        for action in actions:
            private.agree(action)
        n_calls = int(np.clip(_SAMPLE_SECONDS / warm_up(private, actions).min(), 1, _MOST_CALLS))
        medians = _medians(private, actions, repeats, n_calls)
    winner = Engine(*list(candidates.values())[medians.argmin()], row_bytes)
    return winner, dict(zip(candidates, medians.tolist(), strict=True))


def _for_auto(current: Engine, row_bytes: int) -> dict[str, tuple[Setup, ModeTable]]:
    """All keep the schedule, since it sets how sums round, and the choices for other sizes."""
    setup, table = current.setup, current.modes
    wish = setup.options.node_aware
    kinds = [wish] if wish is not None else [False] + [True] * (setup.routes is not None)
    return {
        str(mode): (setup, replace(table, tuned={**table.tuned, row_bytes: mode}))
        for mode in (Mode(name, kind) for kind in kinds for name in ("staged", "nonblocking"))
    }


def _for_one_mode(current: Engine, row_bytes: int) -> dict[str, tuple[Setup, ModeTable]]:
    setup, private = current.setup, current.setup.private
    graph = setup.schedule.graph if private.rank == 0 else None
    candidates = {setup.schedule.method: (setup, Mode("staged"))}
    for method in sorted({"refine", "makespan"} - candidates.keys()):
        options = replace(setup.options, schedule=None, method=method)
        schedule = agreed_schedule(private, graph, options, row_bytes, rough_model_of)
        candidates[method] = replace(setup, schedule=schedule), Mode("staged")
    others = [Mode("nonblocking"), Mode("collective")]
    if setup.options.node_aware:
        others += [Mode("staged", True), Mode("nonblocking", True)]
    candidates |= {str(mode): (setup, mode) for mode in others}
    return {name: (own, ModeTable((mode,))) for name, (own, mode) in candidates.items()}


def _medians(
    group: Group, actions: Sequence[Callable[[], None]], repeats: int, n_calls: int
) -> Array:
    """Candidates close to the fastest get a run-off, since noise could have ordered them."""
    samples = time_interleaved(group, actions, repeats, n_calls)
    medians: Array = np.median(samples, axis=0)
    if len(close := np.flatnonzero(medians < _CLOSE * medians.min())) > 1:
        more = time_interleaved(group, [actions[int(at)] for at in close], 2 * repeats, n_calls)
        medians[close] = np.median(np.r_[samples[:, close], more], axis=0)
    return medians
