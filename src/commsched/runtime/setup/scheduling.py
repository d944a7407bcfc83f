"""Rank 0 gathers the sizes, builds the task graph, schedules it and shares the result."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..._util.arrays import Array
from ...errors import InputError
from ...graph import TaskGraph, wrap_graph
from ...methods import make_schedule
from ...prediction.model import TYPICAL_CLUSTER, CostModel, pair_seconds
from ...schedule import Schedule, check_fit
from ..plan.merge_rule import limits_for_members, with_limits
from ..plan.node_pairs import NodePair, node_graph, node_pair_table
from ..plan.routes import PartRows, Route, Router
from .communicator import PrivateComm
from .options import Options
from .partial import shared


def gathered_graph(
    private: PrivateComm, sent: Mapping[int, float], expected: Mapping[int, int] | None = None
) -> TaskGraph | None:
    """The task graph on rank 0, and None elsewhere. Collective.

    With ``expected``, each rank must expect just as many rows as its neighbour sends.
    """
    other = expected or {}
    rows = [(rank, sent.get(rank, 0), other.get(rank, 0)) for rank in sorted({*sent, *other})]
    table, ranks = private.gather_rows(np.array(rows, np.float64).reshape(-1, 3))
    return private.on_root(lambda: graph_of_rows(table, ranks, private.size, expected is not None))


def graph_of_rows(table: Array, ranks: Array, n_ranks: int, has_expected: bool) -> TaskGraph:
    """Build the task graph from rows of (neighbour, sent to it, expected from it).

    ``ranks`` has the rank that stated each row.
    """
    neighbours, sent, expected = table[:, 0].astype(np.int64), table[:, 1], table[:, 2]
    graph = TaskGraph.from_edges(ranks, neighbours, sent, n_ranks)
    if has_expected:
        as_expected = TaskGraph.from_edges(neighbours, ranks, expected, n_ranks)
        # A graph leaves out what a rank sends to itself, so that is compared apart.
        if graph != as_expected or ((ranks == neighbours) & (sent != expected)).any():
            raise _first_disagreement(ranks, neighbours, sent, expected, n_ranks)
    return graph


def _first_disagreement(
    ranks: Array, neighbours: Array, sent: Array, expected: Array, n_ranks: int
) -> InputError:
    """The error for the first message whose two ends state different sizes."""
    # Each row speaks of a message each way. A message's key is `sender * n_ranks + receiver`.
    keys = np.r_[ranks * n_ranks + neighbours, neighbours * n_ranks + ranks]
    keys, numbers = np.unique(keys, return_inverse=True)
    outgoing, incoming = np.split(numbers, 2)
    by_sender = np.bincount(outgoing, sent, len(keys))
    by_receiver = np.bincount(incoming, expected, len(keys))
    at = (by_sender != by_receiver).argmax()
    sender, receiver = divmod(int(keys[at]), n_ranks)
    return InputError(
        f"rank {sender} sends {by_sender[at]:.0f} rows to rank {receiver}, "
        f"which expects {by_receiver[at]:.0f}"
    )


def agreed_schedule(
    private: PrivateComm, graph: TaskGraph | None, options: Options, unit: int
) -> Schedule:
    """Schedule rank 0's ``graph``, whose sizes are ``unit`` bytes each. Collective.

    Where some pairs share a node and others do not, each is weighed by its predicted time. Not so
    under ``auto``: the schedule sets the order of a sum, which there depends on the pattern alone.
    """
    given_anywhere = private.maximum(int(options.schedule is not None))
    model = options.model or TYPICAL_CLUSTER

    def on_root() -> Schedule:
        assert graph is not None
        if given_anywhere:
            return _adopted(options.schedule, graph)
        has_both_links = 0 < _n_local_pairs(graph, private.nodes) < graph.n_pairs
        by_time = has_both_links and model.local is not None and options.mode != "auto"
        weighed = _timed(graph, model, unit, private.nodes) if by_time else graph
        made = make_schedule(weighed, options.method, options.seed, effort=options.effort)
        return made if weighed is graph else Schedule(graph, made.pair_stages, made.method)

    schedule = shared(private, private.on_root(on_root))
    if given_anywhere:
        private.agree(lambda: _check_own_copy(options.schedule, schedule, private.rank))
    return schedule


def agreed_routes(
    private: PrivateComm,
    schedule: Schedule,
    options: Options,
    parts: Sequence[PartRows],
    part_numbers: Sequence[int],
) -> list[Route] | None:
    """Schedule the graph of nodes and name its leaders; None if no node is shared. Collective.

    ``part_numbers`` has the part of each field of a call.
    """
    nodes = private.nodes
    if private.n_nodes == private.size:
        return None
    if private.n_nodes == 1:
        return []

    def on_root() -> tuple[Array, Array]:
        graph = schedule.graph
        between = make_schedule(
            node_graph(graph, nodes), options.method, options.seed, effort=options.effort
        )
        return node_pair_table(graph, nodes, between)

    nothing = np.empty((0, len(NodePair._fields)), np.int64), np.empty(0, np.int64)
    table, counts = private.on_root(on_root) or nothing
    pairs = list(map(NodePair._make, private.scatter_rows(table, counts).tolist()))
    router = Router(private.rank, parts, nodes, pairs)
    routes = router.routes(private.deliver(router.summaries()))
    return with_limits(routes, private.deliver(limits_for_members(routes, part_numbers)))


def _n_local_pairs(graph: TaskGraph, nodes: Array) -> int:
    return int((nodes[graph.pairs[:, 0]] == nodes[graph.pairs[:, 1]]).sum())


def _timed(graph: TaskGraph, model: CostModel, unit: int, nodes: Array) -> TaskGraph:
    """The same graph, with each pair's predicted nanoseconds as its weight."""
    nanoseconds = np.ceil(pair_seconds(model, graph, unit, nodes) * 1e9).astype(np.int64)
    return wrap_graph(graph.n_ranks, graph.pairs, np.c_[nanoseconds, nanoseconds])


def _adopted(given: Any, graph: TaskGraph) -> Schedule:
    # Few solvers need the readers, which are many files for every rank to open.
    from ...formats import read_schedule

    if given is None:
        raise InputError("other ranks pass a schedule, but it is rank 0 that must")
    made = given if isinstance(given, Schedule) else read_schedule(given, ranks=graph.n_ranks)
    check_fit(made.graph, graph)
    return made if made.graph == graph else Schedule(graph, made.pair_stages, made.method)


def _check_own_copy(given: Any, schedule: Schedule, rank: int) -> None:
    if isinstance(given, Schedule) and (
        given.n_ranks != schedule.n_ranks or given.partners(rank) != schedule.partners(rank)
    ):
        raise InputError("the schedule passed here differs from rank 0's")
