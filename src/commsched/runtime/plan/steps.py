"""A plan: one rank's messages, and the steps that move them. Sizes and places are in bytes."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

from ..._util.arrays import Array
from ..core.structs import NONE, Action, Buffer, Dependence
from .fields import Segment


class Transport(IntEnum):
    NONE = 0  # It stays on this rank, or goes in a collective.
    DIRECT = 1  # It goes by MPI, between partners.
    RELAY = 2  # It goes by MPI, between the leaders of two nodes.
    SHARED = 3


class Path(NamedTuple):
    """Names the messages that fail together: those with one partner, or with one other node."""

    transport: Transport
    far_end: int


class Message(NamedTuple):
    """One message to or from ``peer``.

    It begins at byte ``start`` of its ``buffer``, which keeps at least ``room`` bytes for it. If
    that is a field, ``array`` has its number in the call.

    ``mailbox`` tells apart the shared-memory messages between two ranks, as a tag would. A message
    that ``has_ready`` waits for an empty one from its receiver. One that ``opts_out`` has no rows,
    and says that this rank sends its rows directly.
    """

    peer: int
    outgoing: bool
    n_bytes: int
    transport: Transport
    path: Path | None = None
    stage: int = 0
    dependence: Dependence = Dependence.HAS_ROWS
    mailbox: int = 0
    has_ready: bool = False
    opts_out: bool = False
    buffer: Buffer = Buffer.SCRATCH
    array: int = NONE
    start: int = 0
    room: int = 0


class Span(NamedTuple):
    """Some bytes of a message. They lie end to end from ``start``, unless ``rows`` picks them.

    ``Span(100, 16, [3, 0])`` has two rows of 8 bytes: those at bytes 124 and 100.
    """

    start: int
    n_bytes: int
    rows: Array | None = None


class Copy(NamedTuple):
    source: Segment | Span
    target: Segment | Span


class Step(NamedTuple):
    """One action, on the message of that number.

    A MOVE makes its ``copies`` from the message ``source`` to ``message``. NONE is the fields.
    """

    action: Action
    message: int = NONE
    source: int = NONE
    copies: Sequence[Copy] = ()

    @property
    def unpacks(self) -> bool:
        return self.action == Action.MOVE and self.message == NONE

    @property
    def n_bytes(self) -> int:
        return sum([copy.source.n_bytes for copy in self.copies])


def end_to_end(contents: Iterable[Segment | Span], start: int = 0) -> list[Span]:
    """The places of ``contents`` in a message that holds them in turn, from byte ``start``."""
    spans = []
    for each in contents:
        spans.append(Span(start, each.n_bytes))
        start += each.n_bytes
    return spans


@dataclass
class Plan:
    """One rank's messages and steps.

    ``sizes`` has the bytes that each buffer must hold, for its messages in and its messages out.
    ``in_collective`` are the numbers of a collective's messages, to and from each partner in turn.
    """

    messages: list[Message] = field(default_factory=list)
    steps: list[Step] = field(default_factory=list)
    sizes: Counter[tuple[Buffer, bool]] = field(default_factory=Counter)
    in_collective: range = range(0)

    def message(self, message: Message, *, reuses_buffer: bool = False) -> int:
        """Add a message, find it room, and return its number."""
        if message.buffer not in (Buffer.FIELD, Buffer.THEIR_SHARED):
            side = message.buffer, message.outgoing
            start = 0 if reuses_buffer else self.sizes[side]
            if start:
                message = message._replace(start=start)
            self.sizes[side] = max(self.sizes[side], start + max(message.n_bytes, message.room))
        self.messages.append(message)
        return len(self.messages) - 1

    def add(self, action: Action, *messages: int) -> None:
        self.steps += [Step(action, message) for message in messages]

    def pack(self, message: int, segments: Sequence[Segment], start: int = 0) -> None:
        if self.messages[message].buffer != Buffer.FIELD:
            self.move(NONE, segments, message, end_to_end(segments, start))

    def unpack(self, message: int, segments: Sequence[Segment]) -> None:
        if self.messages[message].buffer != Buffer.FIELD:
            self.move(message, end_to_end(segments), NONE, segments)

    def move(
        self,
        source: int,
        read: Sequence[Segment | Span],
        target: int,
        written: Sequence[Segment | Span],
    ) -> None:
        """Copy ``read[k]`` of the message ``source`` to ``written[k]`` of ``target``, for all k."""
        if read:
            copies = [Copy(*ends) for ends in zip(read, written, strict=True)]
            self.steps.append(Step(Action.MOVE, target, source, copies))
