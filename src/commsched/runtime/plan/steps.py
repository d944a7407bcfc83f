"""A plan: one rank's messages, and the steps that move them. Sizes and places are in rows."""

from collections import Counter
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

from ..._arrays import Array

NOBODY = -1


class Action(IntEnum):
    PACK = 0  # from the fields into a message
    UNPACK = 1
    COPY = 2  # from one message into another
    POST_SEND = 3
    POST_RECEIVE = 4
    PUBLISH = 5
    WAIT = 6
    AWAIT = 7


class Transport(IntEnum):
    NONE = 0  # stays on this rank, or is part of a collective
    MPI = 1  # its tag names its layout, which the receiver checks
    GUARDED = 2  # by MPI, and only once its ``needs`` have shown that the layouts agree
    COLLECTIVE = 3
    SHARED = 4
    FLAG = 5  # in shared memory, with no rows and no layout
    FALLBACK = 6  # by MPI, and only if its ``needs`` have shown that some layouts differ


class Buffer(IntEnum):
    FIELD = 0  # in place
    SEND = 1
    RECEIVE = 2
    SHARED = 3  # in the sender's shared memory
    SPARE = 4  # found only if it is used


class Message(NamedTuple):
    """``needs`` are earlier messages; if one of them has a wrong layout, this one has no rows.

    ``lane`` tells apart the shared-memory messages between two ranks. ``ready`` is the empty
    message that goes before this one on the same link, if there is one. A wrong layout in a
    message to or from a leader, which is ``relayed``, sets off fallbacks instead of an error.
    """

    peer: int
    outgoing: bool
    n_rows: int
    transport: Transport
    buffer: Buffer
    start: int
    stage: int
    needs: tuple[int, ...] = ()
    lane: int = 0
    ready: int = NOBODY
    relayed: bool = False


class Step(NamedTuple):
    """PACK and UNPACK move a neighbour's rows, and COPY those of the message ``source``.

    ``rows`` picks among them, and None means all. They begin at row ``at`` of ``message``.
    """

    action: Action
    message: int
    source: int = NOBODY
    rows: Array | None = None
    at: int = 0


@dataclass
class Plan:
    """``sizes`` has the rows that each buffer must hold."""

    messages: list[Message] = field(default_factory=list)
    steps: list[Step] = field(default_factory=list)
    sizes: Counter[Buffer] = field(default_factory=Counter)

    def message(
        self,
        peer: int,
        n_rows: int,
        transport: Transport,
        *,
        outgoing: bool,
        stage: int = 0,
        in_place: bool = False,
        reuses_buffer: bool = False,
        needs: tuple[int, ...] = (),
        lane: int = 0,
        ready: int = NOBODY,
        relayed: bool = False,
    ) -> int:
        """Add a message, find it room, and return its number."""
        buffer, start = Buffer.SEND if outgoing else Buffer.RECEIVE, 0
        if transport in (Transport.SHARED, Transport.FLAG):
            buffer = Buffer.SHARED
        if in_place:
            buffer = Buffer.FIELD
        elif transport == Transport.FALLBACK:
            buffer = Buffer.SPARE
        elif outgoing or buffer != Buffer.SHARED:
            start = 0 if reuses_buffer else self.sizes[buffer]
            self.sizes[buffer] = max(self.sizes[buffer], start + n_rows)
        self.messages.append(
            Message(
                peer, outgoing, n_rows, transport, buffer, start, stage, needs, lane, ready, relayed
            )
        )
        return len(self.messages) - 1

    def add(self, action: Action, *messages: int) -> None:
        self.steps += [Step(action, message) for message in messages if message != NOBODY]

    def move(
        self, action: Action, message: int, source: int, at: int = 0, rows: Array | None = None
    ) -> None:
        if self.messages[message].n_rows and (rows is None or len(rows)):
            self.steps.append(Step(action, message, source, rows, at))
