"""A plan as the events of a timeline."""

import numpy as np

from ..._util.arrays import Array
from ...prediction._timeline import POST, WAIT, WORK
from ...prediction.timeline import COLLECTIVE, DIRECT, MERGED, Event
from ...schedule import READY_BYTES
from ..core.structs import Action
from .steps import Message, Plan, Step, Transport
from .traffic import Traffic

_MAILBOXES = {Transport.NONE: COLLECTIVE, Transport.DIRECT: DIRECT, Transport.RELAY: MERGED}
_POSTS = (Action.RECEIVE, Action.SEND, Action.PUBLISH, Action.START_COLLECTIVE)


def events_of(plan: Plan, traffic: Traffic, unit: int = 1) -> Array:
    """A table of ``Event`` rows, whose sizes count rows of ``unit`` bytes.

    If the plan has every ready signal that some size of row would need, it serves every size.
    """
    translator = _Translator(plan, traffic, unit)
    events = [event for step in plan.steps for event in translator.events_of(step)]
    return np.array(events, np.int64).reshape(-1, len(Event._fields))


class _Translator:
    def __init__(self, plan: Plan, traffic: Traffic, unit: int) -> None:
        self._plan, self._unit = plan, unit
        self._rank, self._always_signals = traffic.rank, bool(traffic.ready)
        self._n_rows = {
            (message.peer, message.transport, message.outgoing): message.n_bytes // unit
            for message in plan.messages
        }

    def events_of(self, step: Step) -> list[Event]:
        plan, rank = self._plan, self._rank
        kind = POST if step.action in _POSTS else WAIT
        if step.action == Action.CHECK:
            return []
        if step.action == Action.MOVE:
            return [Event(WORK, rank, rank, n_rows=step.n_bytes // self._unit)]
        if step.action in (Action.START_COLLECTIVE, Action.WAIT_COLLECTIVE):
            sends = plan.in_collective[::2]
            return [self._swap(kind, plan.messages[send]) for send in sends]
        message = plan.messages[step.message]
        if message.transport == Transport.SHARED:
            ends = (rank, message.peer) if message.outgoing else (message.peer, rank)
            return [Event(kind, *ends, message.mailbox)]
        if step.action in (Action.RECEIVE, Action.AWAIT_READY):
            # Posting a receive takes no time, but it is what gives the ready signal.
            return [self._ready_signal(kind, message)] if message.has_ready else []
        return [self._swap(kind, message)]

    def _swap(self, kind: int, message: Message) -> Event:
        peer, transport = message.peer, message.transport
        sent, received = self._n_rows[peer, transport, True], self._n_rows[peer, transport, False]
        first, second = sorted((self._rank, peer))
        return Event(kind, first, second, _MAILBOXES[transport], sent, received)

    def _ready_signal(self, kind: int, message: Message) -> Event:
        swap = self._swap(kind, message)
        n_rows = max(swap.n_rows, swap.n_received, 1)
        # The smallest row with which the larger message reaches READY_BYTES.
        least_bytes = 0 if self._always_signals else -(-READY_BYTES // n_rows)
        return Event(kind, swap.first, swap.second, swap.mailbox - 1, least_bytes=least_bytes)
