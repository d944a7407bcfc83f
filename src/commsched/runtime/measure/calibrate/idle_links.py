"""Times idle links: all that set-up needs to rank its choices, and the start of a calibration.

One pair of ranks times each kind of link while the others sleep. Its messages grow only until they
take long enough to time, so a slow link takes no longer than a fast one.
"""

import timeit
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from mpi4py import MPI

from ....prediction.model import CostModel
from ...setup.communicator import PrivateComm
from ...setup.waiting import sleep_until

_SMALL_BYTES, _SMALL_MESSAGES = 8, 16
_SIZES = tuple(2**power for power in range(10, 23, 2))
_LONG_ENOUGH_SECONDS = 0.02


def rough_model_of(private: PrivateComm) -> CostModel:
    """The communicator's calibrated model, or else a quick one. Needs several nodes. Collective."""
    if private.model is None and private.rough_model is None:
        private.rough_model = time_idle_links(private)
    model = private.model or private.rough_model
    assert model is not None
    return model


def time_idle_links(private: PrivateComm, repeats: int = 2) -> CostModel:
    """Time one link between nodes and one within a node, while other ranks sleep. Collective."""
    nodes, comm = private.nodes, private.comm
    fullest = np.flatnonzero(nodes == np.bincount(nodes).argmax()).tolist()
    leader, others = fullest[0], [int((nodes != nodes[fullest[0]]).argmax()), *fullest[1:2]]
    private.barrier()
    model = None
    if private.rank == leader:
        remote, *local = (_link(comm, other, repeats, leads=True) for other in others)
        model = replace(remote, local=local[0] if local else None, packing=packing_seconds())
    elif private.rank in others:
        sleep_until(comm.Irecv(bytearray(), leader, 0).Test, comm)
        _link(comm, leader, repeats, leads=False)
    sleep_until(comm.Ibarrier().Test, comm)
    timed: CostModel = private.broadcast(model, leader)
    return timed


def _link(comm: MPI.Intracomm, partner: int, repeats: int, *, leads: bool) -> CostModel:
    """Time the link to ``partner``. Both ends use the leader's times, so they stop together."""
    data, small = np.ones(_SIZES[-1], np.uint8), np.zeros((2, _SMALL_MESSAGES, _SMALL_BYTES), "u1")

    def least(action: Callable[[], object], n_times: int) -> float:
        seconds = np.array(min(timeit.repeat(action, number=1, repeat=n_times)))
        (comm.Send if leads else comm.Recv)(seconds, partner, 0)
        return float(seconds)

    def there_and_back(n_bytes: int) -> None:
        if leads:
            comm.Sendrecv(data[:n_bytes], partner, 0, small[0, 0], partner, 0)
        else:
            comm.Recv(data[:n_bytes], partner, 0)
            comm.Send(small[1, 0], partner, 0)

    def many_small() -> None:
        receives = [comm.Irecv(back, partner, 0) for back in small[0]]
        MPI.Request.Waitall(receives + [comm.Isend(out, partner, 0) for out in small[1]])

    if leads:
        comm.Send(bytearray(), partner, 0)
    round_trip = least(lambda: there_and_back(_SMALL_BYTES), 15)
    gap, former = least(many_small, 3) / _SMALL_MESSAGES, (0, round_trip)
    for n_bytes in _SIZES:
        seconds = least(lambda: there_and_back(n_bytes), repeats)  # noqa: B023
        # The step from the size before is free of latency, and of a link's burst allowance.
        bandwidth = (n_bytes - former[0]) / max(seconds - former[1], seconds / 4)
        if seconds > round_trip + _LONG_ENOUGH_SECONDS:
            break
        former = n_bytes, seconds
    return CostModel(round_trip / 2, bandwidth, gap=gap)


def packing_seconds() -> float:
    """The seconds to gather a byte, from scattered rows of a field too large for a core's cache."""
    field = np.ones((2**15, 64), np.uint8)
    rows = np.sort(np.random.default_rng(0).choice(len(field), len(field) // 4, replace=False))
    packed = field[rows]
    times = timeit.repeat(lambda: field.take(rows, 0, packed, "clip"), number=1, repeat=15)
    return min(times) / packed.nbytes
