"""Rank 0's work for the node-aware modes: the graph of nodes, and the leaders of its pairs.

A side is a pair of nodes as one of the two sees it. Its members are the ranks of that node that
have a partner on the other.
"""

from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array, stable_order
from ...graph import TaskGraph
from ...schedule import Schedule
from ..core.structs import NONE
from ._leaders import choose


class NodePair(NamedTuple):
    """A pair of nodes, as seen from this one, with the leaders of its two sides.

    The other is ``node``. It is number ``order`` among this node's pairs, in stage order.
    """

    node: int
    stage: int
    order: int
    leader: int
    remote_leader: int
    previous_leader: int
    next_leader: int


class _Sides(NamedTuple):
    """All sides, in rising order of their ``keys``, which are ``node * n_nodes + other``.

    Side k has the ``members`` from ``starts[k]`` to ``starts[k + 1]``. Each member's entry in
    ``shares`` is the size of all that it sends and receives there.
    """

    keys: Array
    starts: Array
    members: Array
    shares: Array


def node_graph(graph: TaskGraph, nodes: Array) -> TaskGraph:
    """The traffic between nodes, which are numbered from 0."""
    crossing, ends = _crossing(graph, nodes)
    sizes = graph.sizes.take(crossing, 0).ravel()
    return TaskGraph.from_edges(ends.ravel(), ends[:, ::-1].ravel(), sizes, int(nodes.max()) + 1)


def node_pair_table(graph: TaskGraph, nodes: Array, schedule: Schedule) -> tuple[Array, Array]:
    """Choose the leaders. Return all ranks' ``NodePair`` rows in turn, and each rank's count.

    ``schedule`` is that of the ``node_graph``.
    """
    n_nodes, n_ranks = schedule.n_ranks, len(nodes)
    sides = _sides(graph, nodes, n_nodes)
    heaviest_first = stable_order(-np.add.reduceat(sides.shares, sides.starts[:-1]))
    leaders = choose(heaviest_first, sides.starts, sides.members, sides.shares, n_ranks)

    node, other = np.divmod(sides.keys, n_nodes)
    far_keys = other * n_nodes + node
    remote_leaders = leaders[np.searchsorted(sides.keys, far_keys)]
    # The schedule lists each pair of nodes once, with the lower node first.
    scheduled_keys = schedule.graph.pairs.astype(np.int64) @ [n_nodes, 1]
    pair = np.searchsorted(scheduled_keys, np.minimum(sides.keys, far_keys))
    stages = schedule.pair_stages[pair].astype(np.int64)
    order, previous, following = _turns_on_links(node, stages, leaders)
    by_side = np.column_stack([other, stages, order, leaders, remote_leaders, previous, following])

    # Each member gets the row of its side, and a rank's rows are in stage order.
    side_of = np.repeat(np.arange(len(sides.keys)), np.diff(sides.starts))
    by_rank = stable_order(sides.members * (schedule.n_stages + 1) + stages.take(side_of))
    return by_side.take(side_of.take(by_rank), 0), np.bincount(sides.members, minlength=n_ranks)


def _crossing(graph: TaskGraph, nodes: Array) -> tuple[Array, Array]:
    """The numbers of the pairs that join two nodes, and those nodes."""
    ends = nodes.take(graph.pairs)
    crossing = np.flatnonzero(ends[:, 0] != ends[:, 1])
    return crossing, ends.take(crossing, 0)


def _sides(graph: TaskGraph, nodes: Array, n_nodes: int) -> _Sides:
    """Group both ends of every crossing pair by their side, and within it by their rank."""
    crossing, ends = _crossing(graph, nodes)
    n_ranks, ranks = len(nodes), graph.pairs.take(crossing, 0).ravel()
    side_keys = (ends * n_nodes + ends[:, ::-1]).ravel()
    member_keys = side_keys * n_ranks + ranks
    order = stable_order(member_keys)
    member_keys = member_keys.take(order)
    # A member has one end for each of its partners there, and those now lie together.
    firsts = np.flatnonzero(np.diff(member_keys, prepend=-1))

    pair_sizes = np.add(*graph.sizes.take(crossing, 0).T, dtype=np.float64)
    # Ends 2k and 2k + 1 are those of crossing pair k.
    shares = np.add.reduceat(pair_sizes.take(order >> 1), firsts)
    keys, members = np.divmod(member_keys.take(firsts), n_ranks)
    starts = np.flatnonzero(np.diff(keys, prepend=-1, append=-1))
    return _Sides(keys[starts[:-1]], starts, members, shares)


def _turns_on_links(node: Array, stages: Array, leaders: Array) -> tuple[Array, Array, Array]:
    """Each side's number among its node's in stage order, and the leaders before and after it.

    If a node's sides have the stages (5, 1, 3) and the leaders (a, b, c), their numbers are
    (2, 0, 1). The leaders before them are (c, NONE, b), and those after (NONE, c, a).
    """
    # The sides are in order of their node already, so this moves none out of its node's stretch.
    in_turn = np.lexsort((stages, node))
    numbers = np.arange(len(node)) - np.searchsorted(node, node)
    is_first, is_last = numbers == 0, np.roll(numbers, -1) == 0
    before = np.where(is_first, NONE, np.roll(leaders[in_turn], 1))
    after = np.where(is_last, NONE, np.roll(leaders[in_turn], -1))
    back = np.argsort(in_turn)
    return numbers[back], before[back], after[back]
