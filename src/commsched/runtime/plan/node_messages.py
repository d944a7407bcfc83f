"""The messages of the node-aware modes, and the opt-outs that stand in for them."""

from collections.abc import Iterator
from contextlib import contextmanager

from ..core.structs import NONE, Action, Buffer, Dependence
from .node_pairs import NodePair
from .routes import Route
from .steps import Message, Path, Plan, Transport
from .traffic import Swap, Traffic, Turn

# Mailbox 0 is for neighbours on one node, and each pair of nodes has three more.
TO_LEADER, FROM_LEADER, _LINK_IS_FREE = 1, 2, 3


def add_swap_on_node(plan: Plan, turn: Turn, n_sent: int, n_received: int) -> Swap:
    """Add the two messages of partners that share memory."""
    partner, path = turn.partner, Path(Transport.SHARED, turn.partner)
    # The partner's rows may come back in the same place, as core/shared.h explains.
    room = max(n_sent, n_received) if n_sent else 0
    way = Transport.SHARED, path, turn.stage, Dependence.ON_NODE
    send = Message(partner, True, n_sent, *way, buffer=Buffer.OWN_SHARED, room=room)
    receive = Message(partner, False, n_received, *way, buffer=Buffer.THEIR_SHARED)
    return Swap(partner, plan.message(send), plan.message(receive))


def add_with_leader(
    plan: Plan, pair: NodePair, peer: int, n_bytes: int, mailbox: int, *, outgoing: bool
) -> int:
    """Add a message between a leader and a member of its node, at either end."""
    way = Transport.SHARED, Path(Transport.RELAY, pair.node), pair.stage, Dependence.MERGED
    number, buffer = _mailbox(pair.order, mailbox), _shared_buffer(outgoing)
    return plan.message(Message(peer, outgoing, n_bytes, *way, number, buffer=buffer))


def add_swap_of_leaders(
    plan: Plan, pair: NodePair, n_sent: int, n_received: int, *, has_ready: bool
) -> Swap:
    peer = pair.remote_leader
    way = Transport.RELAY, Path(Transport.RELAY, pair.node), pair.stage, Dependence.MERGED
    send = Message(peer, True, n_sent, *way, has_ready=has_ready)
    receive = Message(peer, False, n_received, *way, has_ready=has_ready)
    return Swap(peer, plan.message(send), plan.message(receive))


def add_link_is_free(plan: Plan, pair: NodePair, *, outgoing: bool) -> list[int]:
    """Add the signal to the node's next leader, or from its previous one, if that is another rank.

    The signal is in the mailbox of the pair of nodes that waits for it.
    """
    if outgoing:
        peer, order = pair.next_leader, pair.order + 1
    else:
        peer, order = pair.previous_leader, pair.order
    if peer in (NONE, pair.leader):
        return []
    way = Transport.SHARED, None, pair.stage, Dependence.SIGNAL
    number, buffer = _mailbox(order, _LINK_IS_FREE), _shared_buffer(outgoing)
    return [plan.message(Message(peer, outgoing, 0, *way, number, buffer=buffer))]


def _mailbox(order: int, purpose: int) -> int:
    return 3 * order + purpose


def _shared_buffer(outgoing: bool) -> Buffer:
    return Buffer.OWN_SHARED if outgoing else Buffer.THEIR_SHARED


@contextmanager
def opt_outs_around(
    plan: Plan, traffic: Traffic, routes: list[Route], *, within_node: bool
) -> Iterator[None]:
    """Surround a plan with opt-outs: on these ``routes``, and perhaps to partners on this node.

    A rank whose rows are of another size may have chosen to use those paths, and must not wait
    on them for ever. The opt-outs depend on nothing, so no send is held back.
    """
    first = len(plan.messages)
    if within_node:
        remote = {partner for route in routes for partner in route.partners}
        for turn in traffic.turns:
            if turn.partner not in remote:
                add_swap_on_node(plan, turn, 0, 0)
    for route in routes:
        _add_empty_messages(plan, route)
    opt_outs = {
        number: message._replace(opts_out=True)
        for number, message in enumerate(plan.messages[first:], first)
    }
    plan.messages[first:] = opt_outs.values()

    def those(transport: Transport, outgoing: bool) -> list[int]:
        """Leaves out signals in: a rank that opts out gives them, but waits for none."""
        return [
            number
            for number, message in opt_outs.items()
            if (message.transport, message.outgoing) == (transport, outgoing)
            and (outgoing or message.dependence != Dependence.SIGNAL)
        ]

    plan.add(Action.PUBLISH, *those(Transport.SHARED, True))
    plan.add(Action.RECEIVE, *those(Transport.RELAY, False))
    plan.add(Action.SEND, *those(Transport.RELAY, True))
    yield
    plan.add(Action.AWAIT, *those(Transport.SHARED, False))
    plan.add(Action.WAIT_RECEIVE, *those(Transport.RELAY, False))
    plan.add(Action.WAIT_SEND, *those(Transport.RELAY, True))


def _add_empty_messages(plan: Plan, route: Route) -> None:
    """Add every message that this rank has on a route, with no rows."""
    pair = route.pair
    if not route.is_leader:
        add_with_leader(plan, pair, pair.leader, 0, TO_LEADER, outgoing=True)
        add_with_leader(plan, pair, pair.leader, 0, FROM_LEADER, outgoing=False)
        return
    for member in route.other_members:
        add_with_leader(plan, pair, member, 0, TO_LEADER, outgoing=False)
        add_with_leader(plan, pair, member, 0, FROM_LEADER, outgoing=True)
    add_swap_of_leaders(plan, pair, 0, 0, has_ready=False)
    add_link_is_free(plan, pair, outgoing=True)
    add_link_is_free(plan, pair, outgoing=False)
