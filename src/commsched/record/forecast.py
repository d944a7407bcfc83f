"""What a recorded run would take on another placement, or with its exchanges done otherwise."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from .._util.arrays import Array
from ..exchanges.summary import RecordedExchange, RecordedTraffic
from ..formats.recordings import Recording
from ..graph import TaskGraph
from ..methods import make_schedule
from ..placement import numbered_by_lowest_rank
from ..placement.search import best_nodes
from ..prediction.model import TYPICAL_CLUSTER, CostModel, all_at_once_seconds, seconds_of
from ..prediction.sampling import busiest_subgraph
from ..runtime.plan.modes import BY_RULE, Mode
from ..runtime.plan.whole_job import WholeJob

# A job of up to 256 ranks is planned whole. Of a larger one, about 32 on the busiest nodes are.
_MOST_PLANNED, _FEW_PLANNED = 256, 32
# Nor are more pairs planned than this, as in an all-to-all. The cost model alone predicts those.
_MOST_PLANNED_PAIRS = 4000
# The messages of any further exchanges are predicted together with those that are in none.
_MOST_PLAYED_EXCHANGES = 20
# Time by shared memory divided by time by MPI: for a small message, where a model does not say, and
# for a small allreduce. `compiled_loops.py` and `allreduce.py` in benchmarks/ measure them from C.
_FLAG_SHARE, _ALLREDUCE_SHARE = 0.3, 0.45
# An allreduce of more bytes than this goes by MPI in commsched too.
_FEW_BYTES = 2048


class Forecast:
    """A recording on a machine. Where the model lacks figures, a typical cluster's stand in."""

    def __init__(self, recording: Recording, model: CostModel | None) -> None:
        self.recording, self.is_assumed = recording, model is None
        model = model or TYPICAL_CLUSTER
        self.lacks_local = model.local is None
        # With no gap and no local model given, a message is taken to hold its link for its latency.
        gap = model.gap or model.latency * self.lacks_local
        local = model.local or TYPICAL_CLUSTER.local or model
        self._local = replace(local, flag=local.flag or _FLAG_SHARE * local.latency)
        self.model = replace(model, local=self._local, gap=gap)
        self._seconds_by_nodes: dict[bytes, float] = {}

    def placed(self, in_order: Array, seed: int = 0, effort: float = 1) -> Array:
        """The placement with the least time on the busiest link, unless ``in_order`` is as fast."""
        graph = self._weighed(self.recording.traffic, 1, per_pair=0)
        nodes = numbered_by_lowest_rank(best_nodes(graph, in_order, seed, effort))
        return nodes if self.messages_seconds(nodes) < self.messages_seconds(in_order) else in_order

    def run_seconds(self, nodes: Array) -> float:
        """The measured run, less its messages' time as recorded, plus their time on ``nodes``."""
        recording, there = self.recording, self.messages_seconds(nodes)
        here = self.messages_seconds(recording.nodes)
        in_mpi = float(
            (recording.ranks["point_ns"] / 1e9 + recording.ranks["collective_ns"] / 1e9).max()
        )
        in_mpi = min(in_mpi, recording.run_s)
        if here > in_mpi and recording.nodes.any():
            # The program hides part of that time behind its work, and is taken to go on doing so.
            there *= in_mpi / here
        return recording.run_s - min(here, in_mpi) + there

    def messages_seconds(self, nodes: Array) -> float:
        """All point-to-point messages of the run, with those of each repeat going at once."""
        key = nodes.tobytes()
        if key not in self._seconds_by_nodes:
            self._seconds_by_nodes[key] = sum(
                repeats * all_at_once_seconds(self.model, graph, 1, nodes)
                for graph, repeats in self._phases
            )
        return self._seconds_by_nodes[key]

    def with_commsched(self, exchange: RecordedExchange, nodes: Array) -> dict[str, float]:
        """The seconds of one repeat as a halo: in the default mode, and under ``auto``."""
        turns = [_as_halo(self.model, graph, nodes) for graph in self._turns(exchange)]
        return {mode: sum(turn[mode] for turn in turns) for mode in ("scheduled", "auto")}

    def share_left_of(self, exchange: RecordedExchange) -> float:
        """What ``auto`` would take of the time in an exchange's calls, on the recorded nodes.

        A ratio holds on a machine whose speed the model misjudges. It leaves out packing, which
        the program does outside its calls.
        """
        model, nodes = replace(self.model, packing=0), self.recording.nodes
        turns = self._turns(exchange)
        as_it_is = sum(all_at_once_seconds(model, graph, 1, nodes) for graph in turns)
        ported = sum(_as_halo(model, graph, nodes)["auto"] for graph in turns)
        return min(ported / as_it_is, 1) if as_it_is else 1

    def share_left_of_allreduce(self, n_ranks: int, n_bytes: float) -> float:
        """The same for an allreduce. Only its rounds within a node gain, for few values."""
        rounds = math.ceil(math.log2(max(n_ranks, 2)))
        per_node = int(np.bincount(self.recording.nodes).max())
        local_rounds = min(math.floor(math.log2(per_node)), rounds)
        between = (rounds - local_rounds) * self.model.latency
        within = local_rounds * self._local.latency
        if n_bytes > _FEW_BYTES or not within:
            return 1
        return (between + _ALLREDUCE_SHARE * within) / (between + within)

    def _turns(self, exchange: RecordedExchange) -> list[TaskGraph]:
        """One repeat. A gather and a scatter are two exchanges in a port too, one each way."""
        graph = self.recording.graph(exchange)
        if not exchange.takes_turns:
            return [graph]
        lower, higher = graph.pairs.T
        return [
            TaskGraph.from_edges(lower, higher, graph.sizes[:, 0], graph.n_ranks),
            TaskGraph.from_edges(higher, lower, graph.sizes[:, 1], graph.n_ranks),
        ]

    @cached_property
    def _phases(self) -> list[tuple[TaskGraph, int]]:
        """One repeat of each exchange, with their number; and then all other messages as one."""
        whole, n_ranks = self.recording.traffic, self.recording.n_ranks
        exchanges = self.recording.exchanges[:_MOST_PLAYED_EXCHANGES]
        # Find each exchange's pairs among the run's, and subtract its messages and bytes.
        keys = whole.senders.astype(np.int64) * n_ranks + whole.receivers
        order, rest = np.argsort(keys), np.array([whole.n_messages, whole.bytes])
        for part in (exchange.traffic for exchange in exchanges if len(keys)):
            at = np.searchsorted(keys, part.senders * n_ranks + part.receivers, sorter=order)
            rest[:, order[at.clip(max=len(keys) - 1)]] -= np.array([part.n_messages, part.bytes])
        is_left = rest[0] > 0
        others = RecordedTraffic(
            whole.senders[is_left], whole.receivers[is_left], *rest[:, is_left].clip(0)
        )
        parts = [*((each.traffic, each.repeats) for each in exchanges), (others, 1)]
        return [
            (self._weighed(traffic, repeats, per_pair=1), repeats) for traffic, repeats in parts
        ]

    def _weighed(self, traffic: RecordedTraffic, repeats: int, *, per_pair: int) -> TaskGraph:
        """One repeat's bytes, plus those that a link could have carried in each message's gap.

        A timeline counts one gap for each pair itself, which ``per_pair`` leaves out.
        """
        n_gaps = np.maximum(traffic.n_messages / repeats - per_pair, 0)
        sizes = traffic.bytes / repeats + n_gaps * (self.model.gap * self.model.bandwidth)
        n_ranks = self.recording.n_ranks
        return TaskGraph.from_edges(
            traffic.senders, traffic.receivers, np.ceil(sizes).clip(1), n_ranks
        )


def _as_halo(model: CostModel, graph: TaskGraph, nodes: Array) -> dict[str, float]:
    """The seconds of one exchange of these bytes: in the default mode, and under ``auto``."""
    if not graph.n_pairs:
        return {"scheduled": model.latency, "auto": model.latency}
    n_planned = _MOST_PLANNED if graph.n_ranks <= _MOST_PLANNED else _FEW_PLANNED
    sample, its_nodes = busiest_subgraph(graph, nodes, n_planned)
    if sample.n_pairs > _MOST_PLANNED_PAIRS:
        staged = model.predict(make_schedule(sample, "colour"), 1, its_nodes)
        return {"scheduled": staged.makespan_s, "auto": staged.load_s}
    job = WholeJob(sample, its_nodes, effort=0.1)
    timelines = {"scheduled": job.timeline(Mode("staged")), "auto": job.timeline(BY_RULE, 1)}
    return {name: seconds_of(model, each, 1) for name, each in timelines.items()}
