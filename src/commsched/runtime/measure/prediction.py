"""Predicts an exchange by walking every rank's plan."""

from collections.abc import Sequence

import numpy as np

from ..._arrays import Array
from ..._timeline import POST, WAIT, WORK, play
from ...cost import CostModel, transfer_times
from ..plan.steps import NONE, Action, Message, Plan, Step, Transport
from ..plan.traffic import Traffic
from .sharing import lost_by_sharing

# Where staged ranks share a link, near ties decide who queues behind whom, which can move the
# result by 5%. So the plans are also played with each time slightly longer or shorter, and the
# median is taken. Each change is made both ways, so a result that depends on no tie stays exact.
_N_CHANGES, _JITTER = 4, 0.02


def events_of(plan: Plan, traffic: Traffic) -> Array:
    """List a plan's events as rows of (kind, first rank, second rank, mailbox, rows).

    The two ranks and the mailbox name a transfer. The two MPI messages of a pair are one transfer,
    whose mailbox is below zero.
    """
    rank, events = traffic.rank, list[tuple[int, ...]]()

    def by_mpi(kind: int, message: Message, is_signal: bool = False) -> tuple[int, ...]:
        n_rows = 0 if is_signal else message.n_rows
        return kind, *sorted((rank, message.peer)), _mailbox(message.transport, is_signal), n_rows

    for step in plan.steps:
        if step.action == Action.MOVE:
            events.append((WORK, 0, 0, 0, n_moved(step, traffic)))
        elif step.action in (Action.START_COLLECTIVE, Action.WAIT_COLLECTIVE):
            kind = POST if step.action == Action.START_COLLECTIVE else WAIT
            events += [by_mpi(kind, plan.messages[part]) for part in plan.parts[::2]]
        elif step.action != Action.CHECK:
            message = plan.messages[step.message]
            kind = POST if step.action in (Action.RECEIVE, Action.SEND, Action.PUBLISH) else WAIT
            if message.transport == Transport.SHARED:
                ends = (rank, message.peer) if message.outgoing else (message.peer, rank)
                events.append((kind, *ends, message.mailbox, 0))
            elif step.action != Action.RECEIVE or message.has_ready:
                is_signal = step.action in (Action.RECEIVE, Action.AWAIT_READY)
                events.append(by_mpi(kind, message, is_signal))
    return np.array(events, np.int64).reshape(-1, 5)


def _mailbox(transport: Transport, is_signal: bool = False) -> int:
    """The number below zero that stands for an MPI message, or for its ready signal."""
    return -1 - 2 * transport - is_signal


def n_moved(step: Step, traffic: Traffic) -> int:
    if step.rows is not None:
        return len(step.rows)
    if step.neighbour == traffic.rank:
        return traffic.n_own_rows
    turn = traffic.by_partner[step.neighbour]
    return turn.sent if step.source == NONE else turn.received


def predict_events(
    events: Array,
    ranks: Array,
    nodes: Array,
    model: CostModel,
    row_sizes: Sequence[int],
    *,
    is_staged: bool = False,
) -> list[float]:
    """The seconds for each size of row. ``ranks`` has the rank of each event, in rising order."""
    kinds, n_rows = events[:, 0].astype(np.int8), events[:, 4]
    mailboxes = events[:, 3] + 2 * len(Transport)
    keys = (events[:, 1] * len(nodes) + events[:, 2]) * (mailboxes.max(initial=0) + 1) + mailboxes
    _, firsts, transfers = np.unique(keys, return_index=True, return_inverse=True)
    pairs, is_shared = events[firsts, 1:3], events[firsts, 3] >= 0
    sizes, posts = np.zeros(pairs.shape), kinds == POST
    sizes[transfers[posts], (ranks == events[:, 2])[posts].astype(int)] = n_rows[posts]
    starts = np.searchsorted(ranks, np.arange(len(nodes) + 1))
    factors, predicted = np.ones((1, 1, 1)), []
    is_merged = events[firsts, 3] == _mailbox(Transport.RELAY)
    if is_staged and 0 < nodes.max() < len(nodes) - 1:
        changes = np.random.default_rng(0).uniform(-_JITTER, _JITTER, (_N_CHANGES, len(pairs), 1))
        factors = 1 + np.concatenate([changes, -changes, 0 * changes[:1]])
    for row_bytes in row_sizes:
        links, seconds = transfer_times(model, pairs, sizes * row_bytes, nodes)
        links[is_shared] = -1
        work = n_rows * (row_bytes * model.packing)
        times = [play(starts, kinds, transfers, work, links, seconds * each) for each in factors]
        lost = 0 if is_staged else lost_by_sharing(links[is_merged], seconds[is_merged, :2])
        predicted.append(float(np.median(times)) + lost)
    return predicted
