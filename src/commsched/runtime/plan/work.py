"""The work in a plan, in the forms that the predictors take."""

import numpy as np

from ..._util.arrays import Array
from ...prediction._timeline import POST, WAIT, WORK
from ...prediction.events import COLLECTIVE, DIRECT, MERGED
from ...prediction.loads import N_LOADS
from .records import Action
from .steps import Message, Plan, Transport
from .traffic import Traffic

_MAILBOXES = {Transport.NONE: COLLECTIVE, Transport.DIRECT: DIRECT, Transport.RELAY: MERGED}


def events_of(plan: Plan, traffic: Traffic) -> Array:
    """List a plan's events, as ``predict_events`` takes them."""
    rank, events = traffic.rank, list[tuple[int, ...]]()

    def by_mpi(kind: int, message: Message, is_signal: bool = False) -> tuple[int, ...]:
        n_rows = 0 if is_signal else message.n_rows
        mailbox = _MAILBOXES[message.transport] - is_signal
        return kind, *sorted((rank, message.peer)), mailbox, n_rows

    for step in plan.steps:
        if step.action == Action.MOVE:
            events.append((WORK, 0, 0, 0, step.n_rows))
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


def loads_of(plan: Plan, traffic: Traffic) -> list[int]:
    """Count a plan's loads, as ``estimate`` takes them."""
    loads = [0] * N_LOADS
    for message in plan.messages:
        if message.transport in (Transport.DIRECT, Transport.RELAY):
            is_remote = message.transport == Transport.RELAY or message.peer in traffic.remote
            first = 0 if is_remote else 3
            loads[first + (not message.outgoing)] += message.n_rows
            loads[first + 2] += message.outgoing
    loads[-1] = sum(step.n_rows for step in plan.steps)
    return loads
