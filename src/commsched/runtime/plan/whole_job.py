"""Makes all ranks' plans in one process, to predict a job that is not running."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ..._util.arrays import Array
from ...graph import TaskGraph
from ...methods import make_schedule
from ...prediction.timeline import Timeline, of_plans
from ...schedule import READY_BYTES, Schedule
from .events import events_of
from .merge_rule import limits_for_members, with_limits
from .modes import Mode, make_plan
from .node_pairs import NodePair, node_graph, node_pair_table
from .routes import PartRows, Route, Router, Summaries
from .steps import Plan
from .traffic import Traffic, Turn, plain_rows, turns_of


class WholeJob:
    """The plans of a halo with the sizes of ``graph``, in which no row goes to two ranks."""

    def __init__(self, graph: TaskGraph, nodes: Array, effort: float = 1) -> None:
        schedule = make_schedule(graph, effort=effort)
        self._nodes = nodes
        self._turns = [turns_of(schedule, rank) for rank in range(graph.n_ranks)]
        self._routes = None
        has_shared_nodes = len(np.unique(nodes)) < len(nodes)
        if has_shared_nodes:
            between = make_schedule(node_graph(graph, nodes), effort=effort)
            parts = [[rows_of_turns(turns)] for turns in self._turns]
            self._routes = routes_of_all(graph, nodes, between, parts, [0])

    def plans(self, mode: Mode, row_bytes: int = READY_BYTES) -> list[tuple[Plan, Traffic]]:
        plans, nodes = [], self._nodes.tolist()
        for rank, turns in enumerate(self._turns):
            remote = {turn.partner for turn in turns if nodes[turn.partner] != nodes[rank]}
            traffic = Traffic(rank, turns, plain_rows(turns, row_bytes), remote)
            routes = self._routes[rank] if self._routes and mode.node_aware else None
            plans.append((make_plan(traffic, mode, routes), traffic))
        return plans

    def timeline(self, mode: Mode, row_bytes: int = READY_BYTES) -> Timeline:
        """By default it serves every size of row, unless ``mode`` merges by the rule."""
        events = [events_of(*own, unit=row_bytes) for own in self.plans(mode, row_bytes)]
        ranks = np.repeat(np.arange(len(events)), list(map(len, events)))
        return of_plans(np.concatenate(events), ranks, self._nodes)


def rows_of_turns(turns: list[Turn]) -> PartRows:
    return PartRows(
        {turn.partner: turn.sent for turn in turns}, {turn.partner: turn.received for turn in turns}
    )


def routes_of_all(
    graph: TaskGraph,
    nodes: Array,
    between: Schedule,
    parts: Sequence[Sequence[PartRows]],
    part_numbers: Sequence[int],
) -> list[list[Route]]:
    """Each rank's routes, as set-up makes them from its ``parts``. ``between`` is of the nodes."""
    if not between.graph.n_pairs:
        return [[] for _ in nodes]
    table, counts = node_pair_table(graph, nodes, between)
    routers = []
    for rank, rows in enumerate(np.split(table, np.cumsum(counts)[:-1])):
        pairs = list(map(NodePair._make, rows.tolist()))
        routers.append(Router(rank, parts[rank], nodes, pairs))

    told: dict[int, dict[int, Summaries]] = defaultdict(dict)
    for sender, router in enumerate(routers):
        for leader, summaries in router.summaries().items():
            told[leader][sender] = summaries
    routes = [router.routes(told[rank]) for rank, router in enumerate(routers)]

    limits = [limits_for_members(own, part_numbers) for own in routes]
    return [
        with_limits(own, {route.pair.leader: limits[route.pair.leader][rank] for route in own})
        for rank, own in enumerate(routes)
    ]
