"""The node-aware modes: shared memory within a node, and one message for each pair of nodes.

A member of a pair of nodes publishes its rows to the pair's leader. The leader swaps one message
with the other node's leader, and publishes each member's part of what came. Whatever the
direction, mode or size of row, the same ranks hear from each other, so all faults are found.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .routes import Merge, NodePair, Route
from .staged import post_receives, send_and_wait
from .steps import NOBODY, Action, Plan, Transport
from .traffic import Swap, Traffic, Turn, unpack

# Lane 0 is for neighbours on one node, and each pair of nodes has three more.
_TO_LEADER, _FROM_LEADER, _LINK_IS_FREE = 1, 2, 3
_NO_ROWS = np.empty(0, np.int64)


class _Place(NamedTuple):
    """Where a neighbour's rows arrive, and the messages that vouch for its layout."""

    message: int
    at: int
    guards: tuple[int, ...]


class _Led(NamedTuple):
    route: Route
    merge: Merge
    swap: Swap
    from_members: dict[int, int]


def plan_node_aware(plan: Plan, traffic: Traffic, routes: list[Route], *, staged: bool) -> None:
    planner = _Planner(plan, traffic, routes, staged)
    own = plan.message(traffic.rank, traffic.n_own_rows, Transport.NONE, outgoing=True)
    planner.send()
    plan.move(Action.PACK, own, traffic.rank)
    planner.relay()

    def take(partners: list[int]) -> None:
        for partner in partners:
            message, at, _ = planner.places[partner]
            plan.add(Action.AWAIT, *[message] * (partner not in planner.remote))
            unpack(plan, traffic, partner, message, at)

    partners = [turn.partner for turn in traffic.turns]
    local_first = not (traffic.ordered or traffic.packs_first)
    if local_first:
        plan.move(Action.UNPACK, own, traffic.rank)
        take([partner for partner in partners if partner not in planner.remote])
    plan.add(Action.AWAIT, *planner.from_leaders)
    traffic = _with_fallbacks(plan, traffic, planner)
    if not local_first:
        plan.move(Action.UNPACK, own, traffic.rank)
    take([partner for partner in partners if partner in planner.remote or not local_first])
    plan.add(Action.WAIT, *planner.unfinished)
    finish_fallbacks(plan, traffic)


def plan_guards(plan: Plan, traffic: Traffic, routes: list[Route]) -> Traffic:
    """The same messages with no rows. Returns the traffic with its guards and fallbacks.

    Both ends of a pair get the same verdict, even if one of them runs the plan with rows.
    """
    turns = [turn._replace(sent=0, received=0) for turn in traffic.turns]
    empty = [
        Route(pair, dict.fromkeys(distinct), merges and (_emptied(merges[0]),) * 2)
        for pair, distinct, merges in routes
    ]
    planner = _Planner(plan, Traffic(traffic.rank, turns, traffic.row_bytes), empty, staged=False)
    planner.send()
    planner.relay()
    places = planner.places
    local = [place.message for partner, place in places.items() if partner not in planner.remote]
    plan.add(Action.AWAIT, *local, *planner.from_leaders)
    plan.add(Action.WAIT, *planner.unfinished)
    guards = {partner: place.guards for partner, place in places.items()}
    return replace(_with_fallbacks(plan, traffic, planner), guards=guards)


def finish_fallbacks(plan: Plan, traffic: Traffic) -> None:
    plan.add(Action.WAIT, *(swap.send for swap in traffic.fallbacks.values()))


def _with_fallbacks(plan: Plan, traffic: Traffic, planner: "_Planner") -> Traffic:
    """Unlike rows cannot be merged. The members of that pair of nodes then swap directly, so
    that only the partners of the odd rank get an error."""
    swaps = {}
    for _, partner, sent, received in (t for t in traffic.turns if t.partner in planner.remote):
        needs = planner.places[partner].guards
        send, receive = (
            plan.message(partner, n_rows, Transport.FALLBACK, outgoing=outgoing, needs=needs)
            for n_rows, outgoing in ((sent, True), (received, False))
        )
        plan.add(Action.POST_RECEIVE, receive)
        plan.move(Action.PACK, send, partner)
        plan.add(Action.POST_SEND, send)
        swaps[partner] = Swap(partner, send, receive)
    return replace(traffic, fallbacks=swaps)


def _emptied(merge: Merge) -> Merge:
    return Merge(dict.fromkeys(merge.sent, 0), 0, dict.fromkeys(merge.sent, _NO_ROWS))


class _Planner:
    def __init__(self, plan: Plan, traffic: Traffic, routes: list[Route], staged: bool) -> None:
        self.plan, self.traffic, self.routes, self.staged = plan, traffic, routes, staged
        self.rank = traffic.rank
        self.turns = traffic.by_partner
        self.places: dict[int, _Place] = {}
        self.remote = {partner for route in routes for partner in route.distinct}
        self.led = [self.lead(r, r.merges[traffic.reverse]) for r in routes if r.merges]
        # What is left to await, and the sends that are left to wait for, after `relay`.
        self.from_leaders: list[int] = []
        self.unfinished = [] if staged else [each.swap.send for each in self.led]

    def send(self) -> None:
        """Pack and publish all of this rank's own rows, those with furthest to go first."""
        for each in () if self.staged else self.led:
            post_receives(self.plan, each.swap)
        for route in self.routes:
            if not route.merges:
                self.join(route)
        for each in self.led:
            at = sum(n_rows for member, n_rows in each.merge.sent.items() if member < self.rank)
            self.pack(each.route, each.swap.send, at)
        for turn in self.traffic.turns:
            if turn.partner not in self.remote:
                self.swap_on_node(turn)

    def relay(self) -> None:
        (self.relay_in_stages if self.staged else self.relay_at_once)(self.led)

    def shared(
        self,
        peer: int,
        n_rows: int,
        pair: NodePair,
        lane: int,
        outgoing: bool,
        needs: tuple[int, ...] = (),
    ) -> int:
        return self.plan.message(
            peer,
            n_rows,
            Transport.FLAG if lane == _LINK_IS_FREE else Transport.SHARED,
            outgoing=outgoing,
            stage=pair.stage,
            needs=needs,
            lane=3 * (pair.order + (lane == _LINK_IS_FREE and outgoing)) + lane,
            relayed=True,
        )

    def swap_on_node(self, turn: Turn) -> None:
        send, receive = (
            self.plan.message(turn.partner, n, Transport.SHARED, outgoing=out, stage=turn.stage)
            for n, out in ((turn.sent, True), (turn.received, False))
        )
        self.plan.move(Action.PACK, send, turn.partner)
        self.plan.add(Action.PUBLISH, send)
        self.places[turn.partner] = _Place(receive, 0, (receive,))

    def n_sent(self, route: Route, partner: int) -> int:
        rows = route.distinct[partner]
        return self.turns[partner].sent if rows is None or self.traffic.reverse else len(rows)

    def pack(self, route: Route, message: int, at: int) -> None:
        for partner, rows in route.distinct.items():
            if n_rows := self.n_sent(route, partner):
                picked = None if self.traffic.reverse else rows
                self.plan.move(Action.PACK, message, partner, at, picked)
                at += n_rows

    def expect(self, route: Route, message: int, at: int, guards: tuple[int, ...]) -> None:
        for partner in route.distinct:
            self.places[partner] = _Place(message, at, guards)
            at += self.turns[partner].received

    def join(self, route: Route) -> None:
        pair = route.pair
        n_sent = sum(self.n_sent(route, partner) for partner in route.distinct)
        n_received = sum(self.turns[partner].received for partner in route.distinct)
        send = self.shared(pair.leader, n_sent, pair, _TO_LEADER, True)
        receive = self.shared(pair.leader, n_received, pair, _FROM_LEADER, False)
        self.pack(route, send, 0)
        self.plan.add(Action.PUBLISH, send)
        self.expect(route, receive, 0, (receive,))
        self.from_leaders.append(receive)

    def lead(self, route: Route, merge: Merge) -> _Led:
        pair, peer = route.pair, route.pair.remote_leader
        from_members = {
            member: self.shared(member, n_rows, pair, _TO_LEADER, False)
            for member, n_rows in merge.sent.items()
            if member != self.rank
        }
        turn = Turn(pair.stage, peer, sum(merge.sent.values()), merge.n_received)
        signals = self.staged and self.traffic.signals_ready(turn, between_nodes=True)

        def add(n_rows: int, outgoing: bool) -> int:
            message = partial(
                self.plan.message,
                peer,
                transport=Transport.MPI,
                outgoing=outgoing,
                stage=pair.stage,
                needs=tuple(from_members.values()),
                relayed=True,
            )
            return message(n_rows=n_rows, ready=message(n_rows=0) if signals else NOBODY)

        swap = Swap(peer, add(turn.sent, True), add(turn.received, False))
        return _Led(route, merge, swap, from_members)

    def relay_at_once(self, led: list[_Led]) -> None:
        for each in led:
            # Nobody waits for this unless it chose `staged` for a field of another size.
            self.free_link(each.route.pair)
            self.gather(each)
            self.plan.add(Action.POST_SEND, each.swap.send)
        for each in led:
            self.plan.add(Action.WAIT, each.swap.receive)
            self.scatter(each)

    def relay_in_stages(self, led: list[_Led]) -> None:
        """The node is the processor, so its leaders take turns on its link."""
        for each in led:
            pair = each.route.pair
            self.gather(each)
            if pair.previous_leader not in (NOBODY, self.rank):
                self.plan.add(
                    Action.AWAIT, self.shared(pair.previous_leader, 0, pair, _LINK_IS_FREE, False)
                )
            post_receives(self.plan, each.swap)
            send_and_wait(self.plan, each.swap)
            self.free_link(pair)
            self.scatter(each)

    def free_link(self, pair: NodePair) -> None:
        if pair.next_leader not in (NOBODY, self.rank):
            self.plan.add(
                Action.PUBLISH, self.shared(pair.next_leader, 0, pair, _LINK_IS_FREE, True)
            )

    def gather(self, led: _Led) -> None:
        at = 0
        for member, n_rows in led.merge.sent.items():
            if member != self.rank:
                self.plan.add(Action.AWAIT, led.from_members[member])
                if n_rows:
                    self.plan.move(Action.COPY, led.swap.send, led.from_members[member], at)
            at += n_rows

    def scatter(self, led: _Led) -> None:
        plan, came = self.plan, led.swap.receive
        needs = (came, *led.from_members.values())
        for member, rows in led.merge.positions.items():
            if member != self.rank:
                part = self.shared(member, len(rows), led.route.pair, _FROM_LEADER, True, needs)
                plan.move(Action.COPY, part, came, rows=rows)
                plan.add(Action.PUBLISH, part)
        rows = led.merge.positions[self.rank]
        if (np.diff(rows) == 1).all():
            self.expect(led.route, came, int(rows[0]) if len(rows) else 0, needs)
        else:
            part = plan.message(self.rank, len(rows), Transport.NONE, outgoing=False, needs=needs)
            plan.move(Action.COPY, part, came, rows=rows)
            self.expect(led.route, part, 0, needs)
