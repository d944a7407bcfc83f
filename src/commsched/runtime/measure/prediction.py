"""Predicts an exchange by walking every rank's plan."""

from collections.abc import Sequence

import numpy as np

from ..._arrays import Array
from ..._timeline import POST, WAIT, WORK, play
from ...cost import CostModel, transfer_times
from ..plan.steps import NOBODY, Action, Buffer, Plan, Step, Transport
from ..plan.traffic import Traffic


def events_of(plan: Plan, traffic: Traffic) -> Array:
    """Rows of (kind, first rank, second rank, lane, rows). The three between name a transfer.

    The two MPI messages of a pair are one transfer, in a lane below zero.
    """
    signals, rank = {message.ready for message in plan.messages}, traffic.rank
    events: list[tuple[int, ...]] = []
    for step in plan.steps:
        message = plan.messages[step.message]
        if message.transport == Transport.FALLBACK:
            continue
        if step.action in (Action.PACK, Action.UNPACK, Action.COPY):
            if message.buffer != Buffer.FIELD:
                events.append((WORK, 0, 0, 0, _n_moved(plan, step, traffic)))
            continue
        kind = WAIT if step.action in (Action.WAIT, Action.AWAIT) else POST
        if message.buffer == Buffer.SHARED:
            ends = (rank, message.peer) if message.outgoing else (message.peer, rank)
            events.append((kind, *ends, message.lane, 0))
        elif message.outgoing or kind == WAIT:
            parts = [plan.messages[part] for part in message.needs[::2]]
            for part in parts if message.peer == NOBODY else [message]:
                lane = -1 - 2 * part.transport - (step.message in signals)
                events.append((kind, *sorted((rank, part.peer)), lane, part.n_rows))
    return np.array(events, np.int64).reshape(-1, 5)


def _n_moved(plan: Plan, step: Step, traffic: Traffic) -> int:
    if step.rows is not None:
        return len(step.rows)
    if step.action == Action.COPY:
        return plan.messages[step.source].n_rows
    if step.source == traffic.rank:
        return traffic.n_own_rows
    turn = traffic.by_partner[step.source]
    return turn.sent if step.action == Action.PACK else turn.received


def predict_events(
    events: Array, ranks: Array, nodes: Array, model: CostModel, row_sizes: Sequence[int]
) -> list[float]:
    """The seconds for each size of row. ``ranks`` has the rank of each event, in rising order."""
    kinds, n_rows = events[:, 0].astype(np.int8), events[:, 4]
    lanes = events[:, 3] + 2 * len(Transport)
    keys = (events[:, 1] * len(nodes) + events[:, 2]) * (lanes.max(initial=0) + 1) + lanes
    _, firsts, transfers = np.unique(keys, return_index=True, return_inverse=True)
    pairs, is_shared = events[firsts, 1:3], events[firsts, 3] >= 0
    sizes, posts = np.zeros(pairs.shape), kinds == POST
    sizes[transfers[posts], (ranks == events[:, 2])[posts].astype(int)] = n_rows[posts]
    starts = np.searchsorted(ranks, np.arange(len(nodes) + 1))
    predicted = []
    for row_bytes in row_sizes:
        links, seconds = transfer_times(model, pairs, sizes * row_bytes, nodes)
        links[is_shared] = -1
        work = n_rows * (row_bytes * model.packing)
        predicted.append(play(starts, kinds, transfers, work, links, seconds))
    return predicted
