"""Fits the model within a node, by timing ``Sendrecv`` between all its pairs of ranks at once."""

import math

import numpy as np
from mpi4py import MPI

from ....prediction.model import CostModel
from ...setup.communicator import PrivateComm
from ..stopwatch import spread_of, time_once

_SMALL_BYTES, _SIZES = 8, (2**16, 2**18, 2**20, 2**22)
_BURSTS, _BURST_SECONDS, _LONGEST_BURST = 3, 0.005, 200


def fit_within_node(private: PrivateComm) -> CostModel:
    """Fit the model within a node. Collective.

    Its ``spread`` is that between the sizes of message, which differ because of the caches.
    """
    ranks = np.flatnonzero(private.nodes == private.nodes[private.rank]).tolist()
    first, second = ranks[: len(ranks) // 2], ranks[len(ranks) // 2 : len(ranks) // 2 * 2]
    partners = dict(zip(first + second, second + first, strict=True))
    partner = partners.get(private.rank) if private.size > 1 else 0
    out, back = np.ones((2, _SIZES[-1]), np.uint8)

    def burst(forth: int, returned: int, length: int) -> float:
        """Time ``length`` calls of ``Sendrecv`` in a row, and return the mean seconds of one."""
        sent, received = (forth, returned) if private.rank in first else (returned, forth)

        def swap() -> None:
            if partner is not None:
                private.comm.Sendrecv(out[:sent], partner, 0, back[:received], partner, 0)

        own, takes_part = time_once(private, swap, length), partner is not None
        total, n_ranks = private.reduce([own * takes_part, takes_part], MPI.SUM)
        # Ranks must agree to the bit, which a sum of floats need not.
        return float(private.maximum(max(total / n_ranks, 1e-9)))

    def seconds(forth: int, returned: int) -> float:
        guess = min(burst(forth, returned, 1) for _ in range(2))
        length = min(math.ceil(_BURST_SECONDS / guess), _LONGEST_BURST)
        return float(np.median([burst(forth, returned, length) for _ in range(_BURSTS)]))

    latency, per_byte = seconds(_SMALL_BYTES, _SMALL_BYTES), []
    for size in _SIZES:
        both_ways = seconds(size, size)
        one_way = seconds(size, 0) if private.size > 1 else both_ways
        per_byte.append([max(t - latency, t / 10) / size for t in (one_way, both_ways)])
    one_way, both_ways = np.median(per_byte, axis=0)
    one_way, spread = min(one_way, both_ways), spread_of(np.array(per_byte)[:, 1])
    return CostModel(latency, 1 / one_way, min(both_ways / one_way - 1, 1.0), spread=spread)
