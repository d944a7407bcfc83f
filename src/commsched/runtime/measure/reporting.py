"""``report``: replays the latest call, and compares its predicted with its measured time."""

from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from ..._util.arrays import Array
from ..execute.agreed import Setup
from ..execute.calls import Call
from ..execute.engine import Engine
from .advice import advice_for, reason_for
from .calibrate import model_of
from .predict import predict_in
from .replay import ALL_AT_ONCE, assumed_call, latest_call, packing_rate, replaying, row_bytes_of
from .report import Report
from .stages import stage_predictions, time_stages
from .stopwatch import Stopwatch, are_level
from .verdicts import queues_overflow


def report_on(engine: Engine, repeats: int) -> Report:
    """Time and predict the engine's latest call, or a stand-in if there is none. Collective."""
    setup, executor, private = engine.setup, engine.executor, engine.setup.private
    mean = executor.timed_seconds / max(executor.n_timed, 1)
    n_live, live = private.maximum([executor.n_timed, mean])
    latest = latest_call(engine)
    call = latest or assumed_call(engine)
    row_bytes = row_bytes_of(setup, call)
    mode, model = engine.modes.choose(row_bytes), setup.options.model or model_of(private)

    tables = [engine.modes, ALL_AT_ONCE] if setup.options.may_use_nodes else [engine.modes]
    with ExitStack() as stack:
        replays = [stack.enter_context(replaying(setup, table, call)) for table in tables]
        own, *plain = Stopwatch(private, [replay.run for replay in replays]).time(repeats)
        # After tune(), the object has yet to take the memory that its latest call needs.
        holders = [engine, replays[0].engine] if latest else [engine]
        scratch_bytes = private.maximum(max(each.executor.scratch_bytes for each in holders))
        shared_bytes = max(map(shared_bytes_of, holders))
    # A model that the user gave may know of slower packing than this call shows.
    stated = model.packing if setup.options.model else 0.0
    for_call = replace(model, packing=max(packing_rate(setup, call), stated))
    predicted = predict_in(engine, for_call, call, mode)
    out, back = private.agree(lambda: _buffers(setup, row_bytes))
    may_overflow = private.n_nodes > 1 and mode.name != "staged"
    return Report(
        mode=mode.name,
        method=setup.schedule.method,
        row_bytes=row_bytes,
        model=model,
        predicted_s=predicted.seconds,
        measured_s=own.median,
        stage_predicted_s=stage_predictions(setup, model, row_bytes),
        stage_measured_s=time_stages(setup, row_bytes, out, back, repeats),
        live_s=float(live) if n_live else None,
        n_live=int(n_live),
        scratch_bytes=int(scratch_bytes),
        oversubscribed=private.oversubscribed,
        node_aware=mode.node_aware,
        shared_bytes=shared_bytes,
        reason=reason_for(engine, model, call),
        all_at_once_s=plain[0].median if plain else None,
        is_level=bool(plain) and are_level(own.quartiles, plain[0].quartiles),
        predicted_range_s=predicted.bounds,
        advice=advice_for(engine, for_call, call, predicted.seconds),
        call=private.broadcast(_described(setup, call)),
        is_assumed=latest is None,
        n_exchanges=len(call.exchanges),
        packing_s=predicted.packing_seconds,
        is_worth_tuning=may_overflow
        and row_bytes not in engine.modes.tuned
        and queues_overflow(predicted.seconds, own.quartiles, model.latency),
    )


def shared_bytes_of(engine: Engine) -> int:
    """The shared memory that the object holds on the node with most. Collective."""
    private = engine.setup.private
    own = np.array([[engine.shared.n_bytes if engine.shared else 0]])
    table, ranks = private.gather_rows(own)
    # Only rank 0 has the table, and the maximum hands its answer to the others.
    by_node = np.bincount(private.nodes[ranks], table[:, 0])
    return int(private.maximum(int(by_node.max(initial=0))))


def _buffers(setup: Setup, row_bytes: int) -> tuple[dict[int, Array], dict[int, Array]]:
    """The messages to and from each partner, with their pages written."""
    out = {turn.partner: np.ones(turn.sent * row_bytes, np.uint8) for turn in setup.turns}
    back = {turn.partner: np.ones(turn.received * row_bytes, np.uint8) for turn in setup.turns}
    return out, back


def _described(setup: Setup, call: Call) -> str:
    """Such as "scatter_reverse (sum) of 2 fields, axis=1, strided"."""
    details = setup.reader.described(call)
    if not all(array.flags.c_contiguous or array.flags.f_contiguous for array in call.arrays):
        details.append("strided")
    return ", ".join(details)
