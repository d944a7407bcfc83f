"""Prediction beside measurement, and what ``report`` and ``bench`` say of the two."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._util.text import align, duration, memory
from ...prediction.model import CostModel, seconds_of
from ..core.operations import FORWARD
from ..execute.engine import Engine, Setup, with_routes
from ..plan.modes import Mode, ModeTable
from .auto import mode_table
from .calibrate import model_of
from .predict import gathered_timeline, predicted_range
from .stopwatch import time_interleaved, time_stages, warm_up

OVERSUBSCRIBED = (
    "Ranks outnumber cores, so these times reflect the operating system "
    "and are not a test of the prediction."
)
_ALL_AT_ONCE = ModeTable((Mode("nonblocking"),))
# A prediction is meant to hold to a tenth.
_WIDEST_GOOD_RANGE = 0.1
_WORTH_ADVICE = 0.9


@dataclass(frozen=True)
class Report:
    """What ``report()`` returns, the same on every rank. Print it for a table.

    Times are seconds at the slowest rank, for a forward exchange of rows of ``row_bytes``.
    In a combined halo that is the mean over all its fields' rows.

    Attributes
    ----------
    mode, method, node_aware, row_bytes, model
        What was run, and what predicted it.
    predicted_s, measured_s : float
        For a whole exchange, packing included.
    stage_predicted_s, stage_measured_s : tuple of float
        For the messages of each stage of the ranks' schedule, with a barrier before each.
    live_s : float or None
        The mean of the program's own exchanges, with ``timing=True``.
    n_live : int
        How many those were.
    scratch_bytes : int
        What the rank with most now holds.
    shared_bytes : int
        The shared memory that the node with most now holds.
    oversubscribed : bool
        Whether some machine has more ranks than cores.
    reason : str or None
        Under ``auto``, what it chose and why.
    all_at_once_s : float or None
        If ``auto`` or ``node_aware`` is on, the measured time of plain ``nonblocking``.
    is_level : bool
        Whether that time and ``measured_s`` differ by less than their spreads.
    predicted_range_s : tuple of two floats, or None
        The least and the most that the model's fit allows for ``predicted_s``.
    advice : str or None
        What ``auto`` would take and how to ask for it, if the model has it a tenth faster.
    """

    mode: str
    method: str
    row_bytes: int
    model: CostModel
    predicted_s: float
    measured_s: float
    stage_predicted_s: tuple[float, ...]
    stage_measured_s: tuple[float, ...]
    live_s: float | None
    n_live: int
    scratch_bytes: int
    oversubscribed: bool
    node_aware: bool = False
    shared_bytes: int = 0
    reason: str | None = None
    all_at_once_s: float | None = None
    is_level: bool = False
    predicted_range_s: tuple[float, float] | None = None
    advice: str | None = None

    def __str__(self) -> str:
        mode = Mode(self.mode, self.node_aware)
        stages = zip(self.stage_predicted_s, self.stage_measured_s, strict=True)
        rows = [(f"stage {stage}", *times) for stage, times in enumerate(stages)]
        rows.append(("all, with barriers", sum(self.stage_predicted_s), sum(self.stage_measured_s)))
        rows.append((f"all, {mode}", self.predicted_s, self.measured_s))
        if self.live_s is not None:
            rows.append((f"live, mean of {self.n_live}", self.predicted_s, self.live_s))
        cells = [
            [
                name,
                duration(predicted),
                duration(measured),
                f"{measured / predicted:.2f}" if predicted else "-",
            ]
            for name, predicted, measured in rows
        ]
        bounds, plain = self.predicted_range_s, self.all_at_once_s
        lines = [
            f"{self.method} schedule, {mode}, rows of {self.row_bytes} bytes",
            align([["", "predicted", "measured", "ratio"], *cells]),
            bounds
            and is_poor(self.predicted_s, bounds)
            and f"{why_poor(self.model)}\nThe prediction's range is {span(bounds)}.",
            self.reason,
            self.advice,
            plain and saving(self.measured_s, plain, is_level=self.is_level),
            f"model: {self.model}",
            f"scratch memory: {memory(self.scratch_bytes)} at most on a rank",
            self.shared_bytes and f"shared memory: {memory(self.shared_bytes)} at most on a node",
            self.oversubscribed and OVERSUBSCRIBED,
        ]
        return "\n".join(str(line) for line in lines if line)


def reason_for(engine: Engine, model: CostModel, row_bytes: int) -> str | None:
    """What ``auto`` chose, and why. Collective."""
    setup, table, mode = engine.setup, engine.modes, engine.modes.choose(row_bytes)
    if setup.options.mode != "auto":
        return None
    if row_bytes in table.tuned:
        why = "tune() timed it as the fastest"
    elif engine.lacks_room:
        why = "there is no room for shared memory"
    elif table.weighed:
        times = {each: predicted_range(engine, model, row_bytes, each)[0] for each in table.weighed}
        why = "the model predicts " + ", ".join(
            f"{duration(times[each])} for {each}" for each in times
        )
        if table.by_timing[0] <= row_bytes <= table.by_timing[1]:
            why = f"it was the fastest in a trial at set-up, where {why}"
    elif mode.node_aware:
        why = "all ranks share one node's memory"
    else:
        why = "all ranks are on one node, where no order beats all at once"
    return f"auto chose {mode}: {why}."


def advice_for(engine: Engine, model: CostModel, row_bytes: int, predicted: float) -> str | None:
    """What ``auto`` would take, if that is clearly less than a mode that was named. Collective."""
    setup, private = engine.setup, engine.setup.private
    if setup.options.mode == "auto":
        return None
    options = replace(setup.options, mode="auto", node_aware=None, model=model)
    its_setup = with_routes(replace(setup, options=options))
    mode = mode_table(its_setup).choose(row_bytes)
    timeline = gathered_timeline(its_setup, mode, mode.node_aware)
    seconds = private.broadcast(
        private.on_root(lambda: timeline and seconds_of(model, timeline, row_bytes))
    )
    if not seconds < _WORTH_ADVICE * predicted:
        return None
    return (
        f'auto would take about {duration(seconds)}, as {mode}. To ask for it, pass mode="auto"; '
        "or for a solver with its own main, set COMMSCHED_OPTIONS=mode=auto."
    )


def shared_bytes_of(engine: Engine) -> int:
    """The shared memory that the object holds on the node with most. Collective."""
    private = engine.setup.private
    own = np.array([[engine.shared.n_bytes if engine.shared else 0]])
    table, ranks = private.gather_rows(own)
    return int(private.maximum(int(np.bincount(private.nodes[ranks], table[:, 0]).max(initial=0))))


def stage_predictions(setup: Setup, model: CostModel, row_bytes: int) -> tuple[float, ...]:
    """The predicted seconds of each stage, with a barrier before each. Collective."""
    private = setup.private
    stages: tuple[float, ...] = private.broadcast(
        private.on_root(lambda: model.predict(setup.schedule, row_bytes, private.nodes).stage_s)
    )
    return stages


def report_on(engine: Engine, repeats: int) -> Report:
    """Run the engine's exchange on arrays of its own. Collective."""
    setup, executor, private = engine.setup, engine.executor, engine.setup.private
    mean = executor.timed_seconds / max(executor.n_timed, 1)
    own_row_bytes = max(engine.row_bytes if setup.turns else 1, 1)
    figures = [own_row_bytes, executor.scratch_bytes, executor.n_timed, mean]
    *counts, live = private.maximum(figures).tolist()
    row_bytes, scratch_bytes, n_live = map(int, counts)
    model, mode = setup.options.model or model_of(private), engine.modes.choose(row_bytes)

    tables = [engine.modes] + [_ALL_AT_ONCE] * setup.options.may_use_nodes
    own, *plain = _quartiles(setup, tables, row_bytes, repeats)
    predicted, bounds = predicted_range(engine, model, row_bytes)
    out, back = private.agree(
        lambda: [
            {turn.partner: np.ones(turn[side] * row_bytes, np.uint8) for turn in setup.turns}
            for side in (2, 3)
        ]
    )
    return Report(
        mode.name,
        setup.schedule.method,
        row_bytes,
        model,
        predicted,
        own[1],
        stage_predictions(setup, model, row_bytes),
        tuple(time_stages(setup, row_bytes, out, back, repeats).tolist()),
        live if n_live else None,
        n_live,
        scratch_bytes,
        private.oversubscribed,
        mode.node_aware,
        shared_bytes_of(engine),
        reason_for(engine, model, row_bytes),
        plain[0][1] if plain else None,
        bool(plain) and are_level(own[::2], plain[0][::2]),
        bounds,
        advice_for(engine, model, row_bytes, predicted),
    )


def _quartiles(
    setup: Setup, tables: list[ModeTable], row_bytes: int, repeats: int
) -> list[list[float]]:
    private = setup.private
    fields, axis, out = private.agree(lambda: setup.reader.filled_stand_ins(row_bytes))
    plain = replace(setup, options=replace(setup.options, timing=False, timeout=None))
    with ExitStack() as stack:
        actions = []
        for table in tables:
            replay = Engine(plain, table, row_bytes)
            stack.callback(replay.close, abandon=True)
            actions.append(partial(replay.executor.run, fields, FORWARD, axis, out))
        warm_up(private, actions)
        samples = time_interleaved(private, actions, repeats)
    quartiles: list[list[float]] = np.percentile(samples, [25, 50, 75], axis=0).T.tolist()
    return quartiles


def is_poor(seconds: float, bounds: Sequence[float]) -> bool:
    """Whether the range is wider than a tenth either way would be."""
    return bounds[1] - bounds[0] > 2 * _WIDEST_GOOD_RANGE * seconds


def why_poor(model: CostModel) -> str:
    if model.spread > _WIDEST_GOOD_RANGE / 2:
        return f"The fit is poor: its own timings varied by {model.spread:.0%} either way."
    return (
        f"The fit is poor for messages this small: each also waited about {duration(model.delay)} "
        "for a busy core, which is no fault of the links."
    )


def span(bounds: Sequence[float]) -> str:
    return " to ".join(map(duration, bounds))


def are_level(first: Sequence[float], second: Sequence[float]) -> bool:
    """Whether two ranges between quartiles meet."""
    return first[0] <= second[1] and second[0] <= first[1]


def saving(seconds: float, all_at_once: float, *, is_level: bool) -> str:
    share = 1 - seconds / all_at_once
    verdict = f"{'saves' if share >= 0 else 'loses'} {abs(share):.0%}"
    times = f"{duration(seconds)} against {duration(all_at_once)}, as measured"
    if is_level:
        return f"It is level, within the spread, and has no edge over plain all-at-once: {times}."
    return f"It {verdict} over plain all-at-once: {times}."
