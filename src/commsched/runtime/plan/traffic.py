"""What a planner is given, and the pieces that all modes build from."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from ...schedule import Schedule, rows_of
from .steps import NOBODY, Action, Plan, Transport

# Below this, a message crosses a link too quickly to hold up another.
READY_BYTES = 16 * 1024


class Turn(NamedTuple):
    """A rank's part in one stage, in rows."""

    stage: int
    partner: int
    sent: int
    received: int


def turns_of(schedule: Schedule, rank: int, reverse: bool = False) -> list[Turn]:
    stages, partners, *sizes = (column.tolist() for column in rows_of(schedule, rank))
    return list(map(Turn, stages, partners, *(sizes[::-1] if reverse else sizes)))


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
    row_bytes: int
    n_own_rows: int = 0
    reverse: bool = False
    # The partners on other nodes, and the user's wish for the ready signal.
    remote: Collection[int] = ()
    ready: bool | None = None
    # The partners whose rows may leave from, or land in, the fields themselves.
    sent_in_place: Collection[int] = ()
    received_in_place: Collection[int] = ()
    # Some row is both sent and received, so all must be packed before any is unpacked.
    packs_first: bool = False
    # The order of unpacking changes the result, so it must be the order of the stages.
    ordered: bool = True
    # By partner: the messages that have already checked its layout.
    guards: Mapping[int, tuple[int, ...]] = field(default_factory=dict)
    # By partner on another node: the messages that go if those find a fault.
    fallbacks: Mapping[int, Swap] = field(default_factory=dict)

    @cached_property
    def by_partner(self) -> dict[int, Turn]:
        return {turn.partner: turn for turn in self.turns}

    def signals_ready(self, turn: Turn, between_nodes: bool = False) -> bool:
        """Both ends of a pair decide alike, as long as their rows are of one size."""
        if self.ready is not None:
            return self.ready
        largest = max(turn.sent, turn.received) * self.row_bytes
        return largest >= READY_BYTES and (between_nodes or turn.partner in self.remote)


def add_swap(plan: Plan, traffic: Traffic, turn: Turn, *, staged: bool) -> Swap:
    partner, needs = turn.partner, traffic.guards.get(turn.partner, ())
    transport = Transport.GUARDED if partner in traffic.guards else Transport.MPI

    def add(n_rows: int, outgoing: bool, in_place: Collection[int]) -> int:
        ready = NOBODY
        if staged and traffic.signals_ready(turn):
            ready = plan.message(
                partner, 0, transport, outgoing=outgoing, stage=turn.stage, needs=needs
            )
        return plan.message(
            partner,
            n_rows,
            transport,
            outgoing=outgoing,
            stage=turn.stage,
            in_place=partner in in_place,
            reuses_buffer=staged and not (outgoing and traffic.packs_first),
            needs=needs,
            ready=ready,
        )

    return Swap(
        partner,
        add(turn.sent, True, traffic.sent_in_place),
        add(turn.received, False, traffic.received_in_place),
    )


def unpack(plan: Plan, traffic: Traffic, partner: int, message: int, at: int = 0) -> None:
    """A partner's rows come in ``message`` or in its fallback, and take one place in a sum."""
    if traffic.by_partner[partner].received:
        plan.move(Action.UNPACK, message, partner, at)
    if fallback := traffic.fallbacks.get(partner):
        plan.add(Action.WAIT, fallback.receive)
        plan.move(Action.UNPACK, fallback.receive, partner)


def copy_own_rows(plan: Plan, traffic: Traffic, *, reuses_buffer: bool = False) -> None:
    """Deliver a rank's message to itself. It is unpacked before any other."""
    own = plan.message(
        traffic.rank, traffic.n_own_rows, Transport.NONE, outgoing=True, reuses_buffer=reuses_buffer
    )
    plan.move(Action.PACK, own, traffic.rank)
    plan.move(Action.UNPACK, own, traffic.rank)
