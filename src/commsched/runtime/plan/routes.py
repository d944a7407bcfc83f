"""How rows travel between nodes: through one leader on each side of every pair of nodes.

Routes are made once, at set-up, and count the rows of each part of a pattern. Each rank sends its
``summaries`` to the leaders, and makes its ``routes`` from those that it gets.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._util.arrays import Array
from ..rows import Rows, compact, expanded
from .node_pairs import NodePair

# The rows that each member of a node would send to each partner, and receive from it, unmerged.
_Sizes: TypeAlias = dict[tuple[int, int], tuple[int, int]]


class PartRows(NamedTuple):
    """How many rows of one part a rank sends forward to each neighbour, and receives.

    ``listed`` has those sent, where one row that goes to several ranks is to travel once.
    """

    sent: Mapping[int, int]
    received: Mapping[int, int]
    listed: Mapping[int, Rows] | None = None


class Summary(NamedTuple):
    """One rank's forward rows of one part with another node, by partner in rising order.

    ``places`` tell where each row lies among the ``n_distinct`` that the rank sends there.
    """

    n_distinct: int
    places: dict[int, Array | range]
    received: dict[int, int]


# What one rank tells a leader: for each other node, a summary of each part.
Summaries: TypeAlias = dict[int, list[Summary]]


class Merge(NamedTuple):
    """The rows of one part in a leader's two messages, in one direction. Ranks are in rising order.

    ``sent`` has those of each member of its node, and ``received`` those of each rank of the other
    node. ``places[partner][member]`` tells which of that partner's rows are for that member.
    """

    sent: dict[int, int]
    received: dict[int, int]
    places: dict[int, dict[int, Array | range]]
    sizes: _Sizes


class Limits(NamedTuple):
    """The largest rows, in bytes, at which ``merge_rule.py`` merges two nodes' messages.

    Up to ``forward`` or ``reverse`` it merges them all, and up to ``some`` at least one pair's.
    ``by_pair`` is by member and partner: all pairs at the leader, and its own at another member.
    """

    forward: float = math.inf
    reverse: float = math.inf
    some: float = math.inf
    by_pair: Mapping[tuple[int, int], float] = {}


class Route(NamedTuple):
    """How this rank's rows reach one other node.

    ``partners`` are those there, in rising order. If some of a partner's rows of a part go to an
    earlier partner too, ``partners[partner][part]`` picks the others. Only the leader has the
    merges ``forward`` and ``reverse``, with one for each part.
    """

    pair: NodePair
    partners: dict[int, dict[int, Array]]
    forward: list[Merge]
    reverse: list[Merge]
    limits: Limits = Limits()

    @property
    def is_leader(self) -> bool:
        return bool(self.forward)

    @property
    def other_members(self) -> list[int]:
        """At the leader, the other ranks of this node that use the route."""
        return [member for member in self.forward[0].sent if member != self.pair.leader]


class Router:
    """Makes one rank's routes."""

    def __init__(
        self,
        rank: int,
        parts: Sequence[PartRows],
        nodes: Array,
        pairs: list[NodePair],
    ) -> None:
        self._rank, self._nodes, self._pairs = rank, nodes, pairs
        by_node = defaultdict(list)
        for partner in sorted({other for part in parts for other in (*part.sent, *part.received)}):
            by_node[int(nodes[partner])].append(partner)
        self._summaries: Summaries = {}
        self._partners: dict[int, dict[int, dict[int, Array]]] = {}
        for node in (pair.node for pair in pairs):
            self._summaries[node] = []
            self._partners[node] = {partner: {} for partner in by_node[node]}
            for number, part in enumerate(parts):
                summary, distinct = _summarised(by_node[node], part)
                self._summaries[node].append(summary)
                for partner, places in distinct.items():
                    self._partners[node][partner][number] = places

    def summaries(self) -> dict[int, Summaries]:
        """What this rank must tell each leader. Only the leader that receives needs the places."""
        outgoing: dict[int, Summaries] = defaultdict(dict)
        for pair in self._pairs:
            by_part = self._summaries[pair.node]
            outgoing[pair.remote_leader][pair.node] = by_part
            outgoing[pair.leader][pair.node] = [each._replace(places={}) for each in by_part]
        return dict(outgoing)

    def routes(self, told: Mapping[int, Summaries]) -> list[Route]:
        """Make this rank's routes in stage order, from what it was ``told``, by sender."""
        sides: dict[tuple[int, int], dict[int, list[Summary]]] = defaultdict(dict)
        for sender in sorted(told):
            for node, by_part in told[sender].items():
                sides[int(self._nodes[sender]), node][sender] = by_part
        here, routes = int(self._nodes[self._rank]), []
        for pair in self._pairs:
            forward = []
            if pair.leader == self._rank:
                ours, theirs = sides[here, pair.node], sides[pair.node, here]
                for part in range(len(self._summaries[pair.node])):
                    local = {member: by_part[part] for member, by_part in ours.items()}
                    remote = {partner: by_part[part] for partner, by_part in theirs.items()}
                    forward.append(_forward_merge(local, remote))
            reverse = list(map(_reverse_merge, forward))
            routes.append(Route(pair, self._partners[pair.node], forward, reverse))
        return routes


def _summarised(partners: list[int], part: PartRows) -> tuple[Summary, dict[int, Array]]:
    """The summary for the node of ``partners``, and which rows are left to send to each partner.

    The second has only the partners that share some row with an earlier one.

    If rows (7, 9) go to rank 0 and (9, 2) to rank 1, then three rows travel: (7, 9, 2). The places
    are (0, 1) and (1, 2), and of rank 1's rows only the second is left to send.
    """
    stretches, n_rows = {}, 0
    for partner in partners:
        stretches[partner] = range(n_rows, n_rows + part.sent.get(partner, 0))
        n_rows = stretches[partner].stop
    received = {partner: part.received.get(partner, 0) for partner in partners}
    places: dict[int, Array | range] = dict(stretches)
    if part.listed is None or not n_rows:
        return Summary(n_rows, places, received), {}

    receivers = [partner for partner in partners if stretches[partner]]
    rows = np.concatenate([expanded(part.listed[partner]) for partner in receivers])
    _, firsts, which = np.unique(rows, return_index=True, return_inverse=True)
    if len(firsts) == n_rows:
        return Summary(n_rows, places, received), {}
    first_listing = firsts[which]
    travels = first_listing == np.arange(n_rows)
    all_places = (np.cumsum(travels) - 1)[first_listing]
    distinct = {}
    for partner in receivers:
        own = slice(stretches[partner].start, stretches[partner].stop)
        places[partner] = compact(all_places[own])
        if not travels[own].all():
            distinct[partner] = np.flatnonzero(travels[own])
    return Summary(len(firsts), places, received), distinct


def _forward_merge(local: dict[int, Summary], remote: dict[int, Summary]) -> Merge:
    sizes = {
        (member, partner): (remote[partner].received[member], n_received)
        for member, summary in local.items()
        for partner, n_received in summary.received.items()
    }
    return Merge(
        {member: summary.n_distinct for member, summary in local.items()},
        {partner: summary.n_distinct for partner, summary in remote.items()},
        {partner: summary.places for partner, summary in remote.items()},
        sizes,
    )


def _reverse_merge(forward: Merge) -> Merge:
    """In reverse every row travels, since adding some early would change how a sum rounds."""
    sizes = {pair: (n_received, n_sent) for pair, (n_sent, n_received) in forward.sizes.items()}
    return _with_every_row(forward.sent, sizes)


def _with_every_row(members: Iterable[int], sizes: _Sizes) -> Merge:
    merge = Merge(dict.fromkeys(members, 0), {}, {}, sizes)
    for member, partner in sorted(sizes, key=lambda pair: pair[::-1]):
        n_sent, n_received = sizes[member, partner]
        first = merge.received.get(partner, 0)
        merge.places.setdefault(partner, {})[member] = range(first, first + n_received)
        merge.received[partner] = first + n_received
        merge.sent[member] += n_sent
    return merge


def narrowed(route: Route, rank: int, pairs: Collection[tuple[int, int]]) -> Route:
    """The route for only some ``pairs`` of member and partner. Every row of theirs travels."""

    def only_those(merge: Merge) -> Merge:
        return _with_every_row(merge.sent, {pair: merge.sizes[pair] for pair in pairs})

    return Route(
        route.pair,
        {partner: {} for partner in route.partners if (rank, partner) in pairs},
        list(map(only_those, route.forward)),
        list(map(only_those, route.reverse)),
    )
