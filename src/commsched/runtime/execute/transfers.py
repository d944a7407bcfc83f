"""Turns a plan in rows into the compiled steps that move one call's fields."""

from collections.abc import Iterator
from itertools import accumulate

from mpi4py import MPI

from ..patterns.pattern import compact, expanded
from ..plan import steps
from ..plan.steps import NOBODY, Action, Buffer, Plan, Transport
from . import _executor
from ._executor import CollectiveMessage, Executor, FallbackMessage, Link, Message, MpiMessage, Step
from ._pack import Segment
from .fields import FieldRows, Fields
from .segments import field_segment, message_segment
from .shared import SharedBuffers


def contiguous(side: dict[int, FieldRows]) -> dict[int, Segment]:
    """The messages that lie end to end in one array, and so need no copy."""
    return {
        rank: segment
        for rank, (parts, rows) in side.items()
        if len(parts) == 1
        and isinstance(rows, range)
        and (segment := field_segment(parts[0], rows, 0)).contiguous
    }


def build_messages(
    plan: Plan,
    fields: Fields,
    executor: Executor,
    shared: SharedBuffers | None,
    topology: MPI.Distgraphcomm | None,
) -> list[Message]:
    """Also finds them room. Scratch memory has the send buffer and then the receive buffer."""
    row_bytes, built = sum(fields.widths), list[Message]()
    n_scratch = (plan.sizes[Buffer.SEND] + plan.sizes[Buffer.RECEIVE]) * row_bytes
    executor.reserve_scratch(n_scratch)
    if shared:
        shared.reserve(executor, plan.sizes[Buffer.SHARED] * row_bytes)
    in_place = contiguous(fields.received), contiguous(fields.sent)
    for planned in plan.messages:
        ready = None if planned.ready == NOBODY else built[planned.ready]
        message: Message
        if planned.transport == Transport.MPI:
            message = MpiMessage(executor.links.setdefault(planned.peer, Link()), ready)
        elif planned.transport == Transport.GUARDED:
            message = MpiMessage(None, ready)
        elif planned.transport == Transport.FALLBACK:
            message = FallbackMessage()
        elif planned.transport == Transport.COLLECTIVE:
            unit = row_bytes if n_scratch > _executor.LONGEST_PIECE else 1
            message = CollectiveMessage(topology, unit)
        elif shared and planned.buffer == Buffer.SHARED:
            message = shared.message(planned, planned.transport == Transport.SHARED)
        else:
            message = Message()
        array, start = -1, planned.start * row_bytes
        if planned.buffer == Buffer.RECEIVE:
            start += plan.sizes[Buffer.SEND] * row_bytes
        elif planned.buffer == Buffer.FIELD:
            segment = in_place[planned.outgoing][planned.peer]
            array, start = segment.array, segment.start
        needs = tuple(built[number] for number in planned.needs)
        n_bytes = planned.n_rows * row_bytes
        message.place(planned, n_bytes, start, array, needs)
        built.append(message)
    return built


def build_steps(plan: Plan, fields: Fields, messages: list[Message]) -> Iterator[Step]:
    for step in plan.steps:
        moves = step.action in (Action.PACK, Action.UNPACK, Action.COPY)
        in_place = plan.messages[step.message].buffer == Buffer.FIELD
        # In place, UNPACK has nothing to do but report a fault.
        segments = _segments(plan, step, fields) if moves and not in_place else ()
        source = messages[step.source] if step.action == Action.COPY else None
        if step.action != Action.PACK or not in_place:
            yield Step(step.action, messages[step.message], segments, source)


def _segments(plan: Plan, step: steps.Step, fields: Fields) -> Iterator[Segment]:
    """A message holds all its rows of the first part, then all of the second, and so on."""
    n_rows = plan.messages[step.message].n_rows
    earlier = accumulate(fields.widths, initial=0)
    for number, (width, before) in enumerate(zip(fields.widths, earlier, strict=False)):
        at = n_rows * before + step.at * width
        if not width:
            continue
        if step.action == Action.COPY:
            n_source = plan.messages[step.source].n_rows
            rows = range(n_source) if step.rows is None else compact(step.rows)
            yield message_segment(rows, n_source * before, width, at)
        elif step.action == Action.PACK:
            parts, rows = fields.sent[step.source]
            rows = rows if step.rows is None else compact(expanded(rows)[step.rows])
            yield field_segment(parts[number], rows, at)
        else:
            parts, rows = fields.received[step.source]
            yield field_segment(parts[number], rows, at, fields.op)
