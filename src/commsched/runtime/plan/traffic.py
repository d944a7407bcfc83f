"""What a planner is given, and the swaps and own rows that all modes build from."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...schedule import READY_BYTES, Schedule, turn_columns
from ..core.structs import NONE, Buffer, Dependence
from .fields import Column, Fields, Segment, View, add_segments, bytes_in
from .layout import Layout
from .moves import contiguous_start
from .steps import Message, Path, Plan, Transport


class Turn(NamedTuple):
    """What a rank does in one stage. The sizes are the schedule's, in rows."""

    stage: int
    partner: int
    sent: int
    received: int


def turns_of(schedule: Schedule, rank: int, reverse: bool = False) -> list[Turn]:
    stages, partners, sent, received = (column.tolist() for column in turn_columns(schedule, rank))
    if reverse:
        sent, received = received, sent
    return list(map(Turn, stages, partners, sent, received))


class Swap(NamedTuple):
    """The two messages of a pair. Both always go, so that each end sees the other's direction."""

    partner: int
    send: int
    receive: int


@dataclass(frozen=True)
class Traffic:
    """One rank's exchange, in the direction in which it runs. ``turns`` are in stage order."""

    rank: int
    turns: list[Turn]
    fields: Fields
    # The partners that are on other nodes.
    remote: Collection[int] = ()
    # The option ``ready``. If it is None, swaps between nodes have the signal from ``ready_bytes``.
    ready: bool | None = None
    ready_bytes: int = READY_BYTES
    # Whether MPI may be given the call's own arrays, which it then holds until it is done.
    may_lend_fields: bool = False

    def signals_ready(self, n_sent: int, n_received: int, is_remote: bool) -> bool:
        """Whether a swap has the ready signal. Both ends agree, if their rows are of one size."""
        if self.ready is not None:
            return self.ready
        return is_remote and max(n_sent, n_received) >= self.ready_bytes

    def without_rows(self) -> "Traffic":
        return replace(self, fields=replace(self.fields, sent={}, received={}))


def plain_rows(turns: Sequence[Turn], row_bytes: int) -> Fields:
    """Stand in for a forward call with one field, where there is no array to plan on."""
    view = View(0, 0, np.dtype(np.uint8), (0, row_bytes), (row_bytes, 1), 1)
    sent: dict[int, list[Segment]] = {}
    received: dict[int, list[Segment]] = {}
    add_segments(sent, 0, view, {turn.partner: range(turn.sent) for turn in turns})
    add_segments(received, 0, view, {turn.partner: range(turn.received) for turn in turns})
    return Fields([Column(0, row_bytes)], sent, received, Layout(), row_bytes)


def add_swap(
    plan: Plan,
    traffic: Traffic,
    turn: Turn,
    *,
    signals: bool = False,
    reuses_buffers: bool = False,
    receives_first: bool = False,
    buffer: Buffer = Buffer.SCRATCH,
) -> Swap:
    """Add the two messages of ``turn``. They lie in ``buffer``, or in a field where they can.

    With ``signals``, the pair has the ready signal wherever ``staged`` would give it one.
    ``receives_first`` says that the receive will be posted before all rows have been packed.
    """
    partner, fields = turn.partner, traffic.fields
    sent, received = fields.sent_to(partner), fields.received_from(partner)
    n_sent, n_received = bytes_in(sent), bytes_in(received)
    has_ready = signals and traffic.signals_ready(n_sent, n_received, partner in traffic.remote)
    path = Path(Transport.DIRECT, partner)
    # This goes by rows and not by bytes, since rows of no bytes must fit the partner's too.
    dependence = Dependence.HAS_ROWS if turn.received else Dependence.NO_ROWS

    def add(outgoing: bool, segments: Sequence[Segment], n_bytes: int) -> int:
        message = Message(
            partner,
            outgoing,
            n_bytes,
            Transport.DIRECT,
            path,
            turn.stage,
            dependence,
            has_ready=has_ready,
            buffer=buffer,
        )
        message = _in_field_if_possible(message, segments, traffic, receives_first)
        # Where all rows are packed before the first send, each message needs its own room.
        is_packed_early = outgoing and fields.overlaps
        return plan.message(message, reuses_buffer=reuses_buffers and not is_packed_early)

    return Swap(partner, add(True, sent, n_sent), add(False, received, n_received))


def _in_field_if_possible(
    message: Message, segments: Sequence[Segment], traffic: Traffic, receives_first: bool
) -> Message:
    """Decide whether a message is sent from, or received into, a field itself, with no copy."""
    fields = traffic.fields
    # A recovery keeps to memory of its own, and the rows of a transpose are zeroed once packed.
    if not traffic.may_lend_fields or message.buffer != Buffer.SCRATCH or fields.zeroes_sent:
        return message
    # MPI reads a send at any time, and by then an unpacking could have overwritten its rows.
    if message.outgoing and fields.overlaps:
        return message
    # Messages land in any order, and can only replace. Nor may one land on rows still to be packed.
    if not message.outgoing and (fields.is_ordered or (fields.overlaps and receives_first)):
        return message
    # MPI is given plain bytes, so they must be one stretch of one field.
    if len(segments) != 1:
        return message
    view = segments[0].view
    start = contiguous_start(view, segments[0].rows)
    if start is None:
        return message
    return message._replace(buffer=Buffer.FIELD, array=view.array, start=start)


def pack_own_rows(plan: Plan, traffic: Traffic, *, reuses_buffer: bool = False) -> int:
    """Pack a rank's rows for itself, and return their message; NONE if they need no packing."""
    segments = traffic.fields.sent_to(traffic.rank)
    if not segments or _goes_field_to_field(traffic):
        return NONE
    message = Message(traffic.rank, True, bytes_in(segments), Transport.NONE)
    own = plan.message(message, reuses_buffer=reuses_buffer)
    plan.pack(own, segments)
    return own


def unpack_own_rows(plan: Plan, traffic: Traffic, own: int) -> None:
    """Unpack a rank's rows for itself, which come first in a sum. ``own`` is their message."""
    received = traffic.fields.received_from(traffic.rank)
    if own == NONE:
        plan.move(NONE, traffic.fields.sent_to(traffic.rank), NONE, received)
    else:
        plan.unpack(own, received)


def _goes_field_to_field(traffic: Traffic) -> bool:
    """Rows are copied one by one, and the two arrays of an ``Exchange`` may have unlike rows."""
    fields, rank = traffic.fields, traffic.rank
    ends = zip(fields.sent_to(rank), fields.received_from(rank), strict=True)
    return not fields.overlaps and all(a.view.row_shape == b.view.row_shape for a, b in ends)
