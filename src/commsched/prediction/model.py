"""The cost model, which turns sizes into seconds."""

from __future__ import annotations

import json
import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._util.arrays import Array, as_indices, real_number
from .._util.files import PathLike, check_header, decode, naming, parse_json, read_bytes, replacing
from .._util.hints import Real
from .._util.text import duration
from ..errors import InputError
from ..graph import TaskGraph
from ..schedule import Schedule
from ._timeline import play
from .sampling import busiest_subgraph
from .timeline import Timeline, all_at_once, in_stages

_FORMAT = "commsched-model"
_VERSION = 1
_OPTIONAL = ("duplex", "gap", "packing", "spread", "delay", "flag", "handshake")
_MOST_PLAYED_RANKS = 512
# Playing more, as in an all-to-all, takes many seconds. That many messages keep the links full, so
# the busiest link's time serves instead.
_MOST_PLAYED_PAIRS = 20_000
# The column of `_transfer_times` that follows those of a pair's two directions.
_LATENCY = 2
_NO_LINK = -1
# Within a node, MPICH sends up to about this at once. Open MPI's limit is half of it.
EAGER_BYTES = 2**13


@dataclass(frozen=True)
class Prediction:
    """What ``CostModel.predict`` expects of a schedule, in seconds, without packing.

    Attributes
    ----------
    stage_s : tuple of float
        The time of each stage's busiest link. Pairs that share a link add up.
    cost_s : float
        Their sum: the time with a barrier after each stage.
    makespan_s : float
        The time of the ``staged`` exchange, which has no barriers.
    load_s : float
        The time that the busiest link needs even with all its messages going at once.
    """

    stage_s: tuple[float, ...]
    cost_s: float
    makespan_s: float
    load_s: float


@dataclass(frozen=True)
class CostModel:
    """Turns bytes into seconds. ``calibrate`` measures one. No method is collective.

    A ``Sendrecv`` on an idle link takes ``latency + (larger + duplex * smaller) / bandwidth``,
    where ``larger`` and ``smaller`` are the bytes of its two directions. The ranks of a node share
    its link, and a message gets a fair share of the sender's and of the receiver's.

    Parameters
    ----------
    latency : float
        Seconds.
    bandwidth : float
        Bytes a second.
    duplex : float
        0 where the two directions do not slow each other, and 1 where they take turns.
    local : CostModel, optional
        The model for two ranks of one node, if it differs.
    gap : float
        The seconds for which any message, however small, keeps the next off the link.
    packing : float
        The seconds to pack or unpack a byte.
    spread : float
        The share by which the timings that were fitted lay above or below the fit.
    delay : float
        The seconds that a message also waited for a busy core, while all ranks were sending. This
        and ``spread`` give a prediction its range, and do not change the prediction itself.
    flag : float
        The seconds in which a rank hears, through shared memory, that its rows are ready. With 0,
        it is the ``latency``.
    handshake : float
        The seconds that a message of over 8 KiB also takes, while MPI asks its receiver for room.

    Raises
    ------
    InputError
        If a figure is negative or not finite, or the bandwidth is 0.
    """

    latency: float
    bandwidth: float
    duplex: float = 0.0
    local: CostModel | None = None
    gap: float = 0.0
    packing: float = 0.0
    spread: float = 0.0
    delay: float = 0.0
    flag: float = 0.0
    handshake: float = 0.0

    def __post_init__(self) -> None:
        for name in ("latency", "bandwidth", *_OPTIONAL):
            value = real_number(getattr(self, name), f"the {name}", may_be_zero=name != "bandwidth")
            object.__setattr__(self, name, value)
        if not isinstance(self.local, CostModel | None):
            raise InputError(f"local must be a CostModel or None, not {self.local!r}")

    def predict(
        self, schedule: Schedule, bytes_per_unit: Real = 1, nodes: ArrayLike | None = None
    ) -> Prediction:
        """Predict a loop of ``Sendrecv`` that follows a schedule.

        Parameters
        ----------
        schedule : Schedule
        bytes_per_unit : float
            How many bytes one unit of the schedule's sizes stands for.
        nodes : array_like of int, optional
            Each rank's node. By default every rank has a node of its own.

        Returns
        -------
        Prediction

        Raises
        ------
        InputError
            If ``nodes`` has not one entry for each rank.

        Examples
        --------
        >>> from commsched import TaskGraph, make_schedule
        >>> schedule = make_schedule(TaskGraph.from_sizes([{1: 800}, {0: 640}]))
        >>> CostModel(latency=1, bandwidth=100).predict(schedule).makespan_s
        9.0
        """
        graph, unit = schedule.graph, real_number(bytes_per_unit, "bytes_per_unit")
        places, sizes = _numbered(nodes, graph.n_ranks), graph.sizes * unit
        links = _links(graph.pairs, places)
        stages = _loads(self, links, sizes, places, schedule.pair_stages, schedule.n_stages)
        return Prediction(
            stage_s=tuple(stages.tolist()),
            cost_s=float(stages.sum()),
            makespan_s=seconds_of(self, in_stages(schedule, places, unit), unit),
            load_s=_load_seconds(self, graph, unit, places),
        )

    def save(self, path: PathLike) -> None:
        """Write the model as JSON.

        Parameters
        ----------
        path : str or path-like

        Raises
        ------
        OSError
            If it cannot be written. An existing file is then left as it was.
        """
        with replacing(path) as stream:
            stream.write(json.dumps(model_document(self), indent=1).encode() + b"\n")

    @classmethod
    def load(cls, path: PathLike) -> CostModel:
        """Read a model.

        Parameters
        ----------
        path : str or path-like
            A file written by ``save``, or by ``commsched bench --json``.

        Returns
        -------
        CostModel

        Raises
        ------
        InputError
            If the file cannot be read, or holds no model.
        """
        with naming(path):
            document = parse_json(decode(read_bytes(path)))
            if isinstance(document, dict) and "results" in document:
                document = document.get("model")
            check_header(document, _FORMAT, _VERSION)
            return model_from_fields(document)

    def __str__(self) -> str:
        text = (
            f"latency {duration(self.latency)}, bandwidth {self.bandwidth / 1e6:,.2f} MB/s, "
            f"duplex {self.duplex:.2f}"
        )
        if self.gap:
            text += f", gap {duration(self.gap)}"
        if self.flag:
            text += f", flag {duration(self.flag)}"
        if self.handshake:
            text += f", handshake {duration(self.handshake)}"
        if self.packing:
            text += f", packing {1e-6 / self.packing:,.0f} MB/s"
        if self.spread:
            text += f", spread {self.spread:.0%}"
        if self.delay:
            text += f", delay {duration(self.delay)}"
        return f"between nodes, {text}; within a node, {self.local}" if self.local else text


# Stands in wherever no model is given and none may be timed. It has links of 100 Gbit/s.
TYPICAL_CLUSTER = CostModel(2e-6, 12.5e9, gap=3e-7, packing=1e-10, local=CostModel(5e-7, 8e9))


def model_from_fields(fields: Any) -> CostModel:
    """The model that a parsed JSON object describes."""
    if not isinstance(fields, dict) or not {"latency", "bandwidth"} <= fields.keys():
        raise InputError('a model needs "latency" and "bandwidth"')
    local = None if fields.get("local") is None else model_from_fields(fields["local"])
    optional = {name: fields.get(name, 0.0) for name in _OPTIONAL}
    return CostModel(fields["latency"], fields["bandwidth"], local=local, **optional)


def model_document(model: CostModel) -> dict[str, Any]:
    """The model as a JSON object, with its format and version."""
    return {"format": _FORMAT, "version": _VERSION, **asdict(model)}


def seconds_of(model: CostModel, timeline: Timeline, row_bytes: float) -> float:
    """Play a timeline with rows of that size, and return when the last rank is done."""
    times = _transfer_times(
        model, timeline.pairs, timeline.sizes * float(row_bytes), timeline.nodes
    )
    if flag := (model.local or model).flag:
        times[timeline.is_shared, _LATENCY] = flag
    work = timeline.n_rows * (row_bytes * model.packing)
    # Shares are worked out from differences of times, which infinity would spoil.
    if not np.isfinite((times.sum() + work.sum()) * (len(times) + 1)):
        return math.inf
    links = _links(timeline.pairs, timeline.nodes)
    links[timeline.is_shared] = _NO_LINK
    # Some events happen only for rows from a certain size. A slice spares copying all the others.
    happens = timeline.least_bytes <= row_bytes
    kept = slice(None) if happens.all() else happens
    starts = np.searchsorted(timeline.ranks[kept], np.arange(len(timeline.nodes) + 1))
    return play(starts, timeline.kinds[kept], timeline.transfers[kept], work[kept], links, times)


def all_at_once_seconds(model: CostModel, graph: TaskGraph, unit: float, nodes: Array) -> float:
    """The time with every message posted at once. Of a large job, the busiest nodes are played."""
    sample, its_nodes = busiest_subgraph(graph, nodes, _MOST_PLAYED_RANKS)
    if sample.n_pairs > _MOST_PLAYED_PAIRS:
        return _load_seconds(model, sample, unit, its_nodes)
    return seconds_of(model, all_at_once(sample, its_nodes), unit)


def _load_seconds(model: CostModel, graph: TaskGraph, unit: float, nodes: Array) -> float:
    """The time of the busiest link, with every pair at once."""
    links, in_one_group = _links(graph.pairs, nodes), np.zeros(graph.n_pairs, np.int64)
    return float(_loads(model, links, graph.sizes * float(unit), nodes, in_one_group, 1)[0])


def _links(pairs: Array, nodes: Array) -> Array:
    """The link that each end of each pair uses.

    Between nodes it is the node's link, which has the node's number. Within a node each rank has a
    link of its own, and those are numbered from the count of ranks, which no node's number reaches.
    """
    node_links = nodes[pairs]
    rank_links = pairs.astype(np.int64) + len(nodes)
    is_within = node_links[:, :1] == node_links[:, 1:]
    return np.ascontiguousarray(np.where(is_within, rank_links, node_links))


def _transfer_times(model: CostModel, pairs: Array, sizes: Array, nodes: Array) -> Array:
    """For each pair, its time each way on idle links, its latency and its gap."""
    within, larger = nodes[pairs[:, 0]] == nodes[pairs[:, 1]], sizes.max(axis=1, initial=0)
    latency, bandwidth, duplex, gap = _figures(model, within, larger)
    # Each direction is slowed by the other, but neither takes longer than the model's formula says.
    each_way = sizes + duplex[:, None] * sizes[:, ::-1]
    longest = larger + duplex * sizes.min(axis=1, initial=np.inf)
    each_way = np.minimum(each_way, longest[:, None]) / bandwidth[:, None]
    return np.ascontiguousarray(np.c_[each_way, latency, gap])


def pair_seconds(model: CostModel, graph: TaskGraph, unit: float, nodes: Array) -> Array:
    """The time of each pair on idle links."""
    seconds = _transfer_times(model, graph.pairs, graph.sizes * float(unit), nodes)
    total: Array = seconds[:, :_LATENCY].max(axis=1) + seconds[:, _LATENCY]
    return total


def _figures(model: CostModel, within: Array, n_bytes: Array) -> tuple[Array, Array, Array, Array]:
    """Each pair's latency, bandwidth, duplex and gap: the local ones where ``within``."""
    between_and_within = np.array(
        [
            (each.latency, each.handshake, each.bandwidth, each.duplex, each.gap)
            for each in (model, model.local or model)
        ]
    )
    row_of_pair = np.where(within, 1, 0)
    latency, handshake, bandwidth, duplex, gap = between_and_within[row_of_pair].T
    return latency + handshake * (n_bytes > EAGER_BYTES), bandwidth, duplex, gap


def _numbered(nodes: ArrayLike | None, n_ranks: int) -> Array:
    if nodes is None:
        return np.arange(n_ranks)
    places = as_indices(nodes, "nodes")
    if len(places) != n_ranks:
        raise InputError(f"nodes has {len(places)} entries for {n_ranks} ranks")
    return np.unique(places, return_inverse=True)[1]


def _loads(
    model: CostModel, links: Array, sizes: Array, nodes: Array, groups: Array, n_groups: int
) -> Array:
    """For each group of pairs that run at once, the time of its busiest link."""
    # A use is one link in one group. Both ends of every pair add to a use each.
    n_links = 2 * len(nodes)
    keys = links + n_links * groups.astype(np.int64)[:, None]
    uses, use_of_end = np.unique(keys.ravel(), return_inverse=True)
    group, link = np.divmod(uses, max(n_links, 1))

    sent = np.bincount(use_of_end, sizes.ravel())
    received = np.bincount(use_of_end, sizes[:, ::-1].ravel())
    n_messages = np.bincount(use_of_end)
    largest = np.zeros(len(uses))
    np.maximum.at(largest, use_of_end, sizes.max(axis=1, initial=0).repeat(2))

    is_within_node = link >= len(nodes)
    latency, bandwidth, duplex, gap = _figures(model, is_within_node, largest)
    wire = (np.maximum(sent, received) + duplex * np.minimum(sent, received)) / bandwidth
    seconds = np.zeros(n_groups)
    np.maximum.at(seconds, group, latency + wire + gap * (n_messages - 1))
    return seconds
