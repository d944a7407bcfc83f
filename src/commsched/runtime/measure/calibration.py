"""Fits a cost model by timing ``Sendrecv`` between pairs of ranks, on messages of its own."""

import math
import statistics
import time
import timeit
from dataclasses import replace
from functools import partial

import numpy as np
from mpi4py import MPI

from ..._arrays import Array
from ...cost import CostModel
from ..plan.traffic import READY_BYTES
from ..setup.communicator import PrivateComm, private_comm

_SIZES = (2**16, 2**18, 2**20, 2**22)
# Trains of messages run back to back after one that is not timed, so that a link's burst
# allowance is spent before the clock starts.
_TRAINS = 5
_TRAIN_SECONDS = 0.01
_SMALL_MESSAGES = 16
_LONGEST_TRAIN = 200
_LONG_ENOUGH_SECONDS = 0.03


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
    _, leaders, members = np.unique(private.nodes, return_index=True, return_counts=True)
    links = []
    if len(leaders) > 1:
        between = _Probe(private, leaders, waits_for_ready=True).fit()
        links.append(replace(between, gap=_gap(private)))
    if members.max() > 1 or not links:
        own_node = np.flatnonzero(private.nodes == private.nodes[private.rank])
        links.append(_Probe(private, own_node, waits_for_ready=False).fit())
    local = links[1] if len(links) > 1 else None
    return replace(links[0], local=local, packing=_packing(private))


def _gap(private: PrivateComm) -> float:
    """The seconds that each small message holds a node's link, when all its ranks send at once."""
    node, half = int(private.nodes[private.rank]), private.n_nodes // 2
    other = (node + half) % (2 * half) if node < 2 * half else -1
    ours, theirs = (np.flatnonzero(private.nodes == each).tolist() for each in (node, other))
    partner = dict(zip(ours, theirs, strict=False)).get(private.rank)
    comm, buffers = private.comm, np.zeros((2, _SMALL_MESSAGES, 8), np.uint8)
    samples = []
    for _ in range(_TRAINS + 1):
        private.barrier()
        start = time.perf_counter()
        if partner is not None:
            receives = [comm.Irecv(back, partner, 0) for back in buffers[0]]
            MPI.Request.Waitall(receives + [comm.Isend(out, partner, 0) for out in buffers[1]])
        n_messages = _SMALL_MESSAGES * min(len(ours), len(theirs))
        samples.append(0.0 if partner is None else (time.perf_counter() - start) / n_messages)
    return float(np.median(private.maximum(samples[1:])))


def _packing(private: PrivateComm) -> float:
    """The seconds to gather a byte, from scattered rows of a field too large for a core's cache."""
    field = np.ones((2**15, 64), np.uint8)
    rows = np.sort(np.random.default_rng(0).choice(len(field), len(field) // 4, replace=False))
    packed = field[rows]
    least = min(
        timeit.repeat(lambda: field.take(rows, 0, packed, "clip"), number=1, repeat=_TRAINS)
    )
    return float(private.maximum(least / packed.nbytes))


class _Probe:
    """Pairs off ``ranks`` and times all pairs at once, as in a stage. Collective."""

    def __init__(self, private: PrivateComm, ranks: Array, waits_for_ready: bool) -> None:
        self._private, self._waits_for_ready = private, waits_for_ready
        half = len(ranks) // 2
        first, second = ranks[:half].tolist(), ranks[half : 2 * half].tolist()
        partners = dict(zip(first + second, second + first, strict=True))
        self._partner = partners.get(private.rank) if private.size > 1 else 0
        self._leads = private.rank in first
        self._out, self._back = np.ones((2, _SIZES[-1]), np.uint8)

    def fit(self) -> CostModel:
        latency, per_byte = self._seconds(8, 8), []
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
        """The mean seconds of a ``Sendrecv``, over the pairs."""
        comm, partner = self._private.comm, self._partner
        out, back, seconds = self._out[:sent], self._back[:received], 0.0
        signals_ready = self._waits_for_ready and max(sent, received) >= READY_BYTES
        self._private.barrier()
        if partner is not None:
            meet = partial(comm.Sendrecv, bytearray(), partner, 0, bytearray(), partner, 0)
            meet()
            start = time.perf_counter()
            for _ in range(length):
                comm.Sendrecv(out, partner, 0, back, partner, 0)
                if signals_ready:
                    meet()
            seconds = time.perf_counter() - start
        total, n_ranks = self._private.reduce([seconds, partner is not None], MPI.SUM)
        # Ranks must agree to the bit, which a sum of floats need not.
        return float(self._private.maximum(max(total / n_ranks, 1e-9) / length))
