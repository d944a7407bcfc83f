"""Fits a cost model by timing ``Sendrecv`` between pairs of ranks, on messages of its own."""

import math
import statistics
import time
from dataclasses import replace

import numpy as np
from mpi4py import MPI

from ...cost import CostModel
from ..plan.traffic import READY_BYTES
from ..setup.communicator import PrivateComm, private_comm
from .quick_timing import packing_seconds
from .stopwatch import time_once

_SIZES = (2**16, 2**18, 2**20, 2**22)
# Trains of messages run back to back after one that is not timed, so that a link's burst
# allowance is spent before the clock starts.
_TRAINS = 5
_TRAIN_SECONDS = 0.01
_SMALL_MESSAGES, _SMALL_BYTES = 16, 8
_LONGEST_TRAIN = 200
_LONG_ENOUGH_SECONDS = 0.06


def calibrate(comm: MPI.Comm) -> CostModel:
    """Time the links within nodes and between them, as far as there are such. Collective.

    Takes a fraction of a second on a fast network, and a few seconds on a slow one.

    Parameters
    ----------
    comm : mpi4py.MPI.Intracomm

    Returns
    -------
    CostModel
        The same on every rank. Later set-ups and reports on ``comm`` use it.
    """
    private = private_comm(comm)
    private.model = None
    return model_of(private)


def model_of(private: PrivateComm) -> CostModel:
    """The communicator's model, measured on first use. Collective."""
    if private.model is None:
        private.model = _measured(private)
    return private.model


def _measured(private: PrivateComm) -> CostModel:
    links = []
    if private.n_nodes > 1:
        probe = _across_nodes(private, private.size)
        links.append(replace(probe.fit(_across_nodes(private, 1).latency()), gap=probe.gap()))
    if private.n_nodes < private.size or not links:
        probe = _within_node(private)
        links.append(probe.fit(probe.latency()))
    local = links[1] if len(links) > 1 else None
    return replace(links[0], local=local, packing=float(private.maximum(packing_seconds())))


def _across_nodes(private: PrivateComm, most_ranks: int) -> "_Probe":
    """Pairs off the nodes. Up to ``most_ranks`` of each send at once, and share its link."""
    node, half = int(private.nodes[private.rank]), private.n_nodes // 2
    other = (node + half) % (2 * half) if node < 2 * half else -1
    ours, theirs = (np.flatnonzero(private.nodes == each).tolist() for each in (node, other))
    partners = dict(zip(ours[:most_ranks], theirs, strict=False))
    return _Probe(private, partners.get(private.rank), node < half, len(partners), True)


def _within_node(private: PrivateComm) -> "_Probe":
    ranks = np.flatnonzero(private.nodes == private.nodes[private.rank]).tolist()
    first, second = ranks[: len(ranks) // 2], ranks[len(ranks) // 2 : len(ranks) // 2 * 2]
    partners = dict(zip(first + second, second + first, strict=True))
    partner = partners.get(private.rank) if private.size > 1 else 0
    return _Probe(private, partner, private.rank in first, 1, False)


class _Probe:
    """Times all pairs at once. ``n_sharing`` ranks split each message. Collective."""

    def __init__(
        self, private: PrivateComm, partner: int | None, leads: bool, n_sharing: int, remote: bool
    ) -> None:
        self._private, self._partner, self._leads = private, partner, leads
        self._n_sharing, self._waits_for_ready = max(n_sharing, 1), remote
        self._out, self._back = np.ones((2, _SIZES[-1] // self._n_sharing + 8), np.uint8)

    def gap(self) -> float:
        """The seconds for which each of many small messages holds the link."""
        comm, partner, samples = self._private.comm, self._partner, []
        buffers = np.zeros((2, _SMALL_MESSAGES, _SMALL_BYTES), np.uint8)
        for _ in range(_TRAINS + 1):
            self._private.barrier()
            start = time.perf_counter()
            if partner is not None:
                receives = [comm.Irecv(back, partner, 0) for back in buffers[0]]
                MPI.Request.Waitall(receives + [comm.Isend(out, partner, 0) for out in buffers[1]])
            samples.append((time.perf_counter() - start) / (_SMALL_MESSAGES * self._n_sharing))
        return float(self._private.maximum(samples[1:]).min())

    def latency(self) -> float:
        return self._seconds(_SMALL_BYTES, _SMALL_BYTES)

    def fit(self, latency: float) -> CostModel:
        per_byte = []
        for size in _SIZES:
            both_ways = self._seconds(size, size)
            one_way = self._seconds(size, 0) if self._private.size > 1 else both_ways
            per_byte.append([max(t - latency, t / 10) / size for t in (one_way, both_ways)])
            if one_way > _LONG_ENOUGH_SECONDS:
                # On a slow link the largest size is the least swayed by bursts and latency.
                del per_byte[:-1]
                break
        one_way, both_ways = np.median(per_byte, axis=0)
        one_way = min(one_way, both_ways)
        return CostModel(latency, 1 / one_way, min(both_ways / one_way - 1, 1.0))

    def _seconds(self, forth: int, back: int) -> float:
        sizes = (forth, back) if self._leads else (back, forth)
        length = 1
        while (
            seconds := length * self._train(*sizes, length)
        ) < _TRAIN_SECONDS and length < _LONGEST_TRAIN:
            length = min(math.ceil(1.5 * length * _TRAIN_SECONDS / seconds), _LONGEST_TRAIN)
        self._train(*sizes, length)
        return statistics.median(self._train(*sizes, length) for _ in range(_TRAINS))

    def _train(self, sent: int, received: int, length: int) -> float:
        """The seconds of a ``Sendrecv``, timed as an exchange is."""
        private, partner = self._private, self._partner
        out = self._out[: -(-sent // self._n_sharing)]
        back = self._back[: -(-received // self._n_sharing)]
        signals_ready = self._waits_for_ready and max(len(out), len(back)) >= READY_BYTES

        def swap() -> None:
            if partner is not None:
                if signals_ready:
                    private.comm.Sendrecv(bytearray(), partner, 0, bytearray(), partner, 0)
                private.comm.Sendrecv(out, partner, 0, back, partner, 0)

        seconds = time_once(private, swap, length)
        # An exchange ends with its slowest link. The slowest small message only shows a busy core.
        if self._waits_for_ready and max(sent, received) > _SMALL_BYTES:
            return float(private.maximum(seconds))
        total, n_ranks = private.reduce(
            [seconds * (partner is not None), partner is not None], MPI.SUM
        )
        # Ranks must agree to the bit, which a sum of floats need not.
        return float(private.maximum(max(total / n_ranks, 1e-9)))
