"""Times idle links, which is the start of a calibration.

One pair of ranks times each kind of link while the others sleep. Its messages grow only until they
take long enough to time, so a slow link takes no longer than a fast one.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from mpi4py import MPI

from ....prediction.model import CostModel
from ...setup.collectives import Group
from ...setup.communicator import PrivateComm
from ...setup.strays import free
from ...setup.waiting import sleep_until
from ..by_hand import all_at_once, swap, wait_all
from ..stopwatch import Stopwatch

_SMALL_BYTES, _SMALL_MESSAGES = 8, 16
_SIZES = tuple(2**power for power in range(10, 23, 2))
_LONG_ENOUGH_SECONDS = 0.02
_REPEATS = 4


def time_idle_links(private: PrivateComm) -> CostModel:
    """Time one link between nodes and one within a node, while other ranks sleep. Collective."""
    nodes, comm = private.nodes, private.comm
    fullest = np.flatnonzero(nodes == np.bincount(nodes).argmax()).tolist()
    leader = fullest[0]
    # The leader times its link to a rank of another node, and then to one of its own, if any.
    others = [int((nodes != nodes[leader]).argmax()), *fullest[1:2]]
    private.barrier()
    model = None
    if private.rank == leader:
        links = []
        for other in others:
            comm.Send(bytearray(), other, 0)
            links.append(_link_between(private, leader, other))
        remote, *local = links
        model = replace(remote, local=local[0] if local else None, packing=packing_seconds())
    elif private.rank in others:
        sleep_until(comm.Irecv(bytearray(), leader, 0).Test, comm)
        _link_between(private, leader, private.rank)
    sleep_until(comm.Ibarrier().Test, comm)
    timed: CostModel = private.broadcast(model, leader)
    return timed


def _link_between(private: PrivateComm, first: int, second: int) -> CostModel:
    pair = private.among([first, second])
    model = time_link(pair)
    free(pair.comm)
    return model


def time_link(pair: Group) -> CostModel:
    """Time the link between two ranks, from the first to the second. Collective."""
    data, small = np.ones(_SIZES[-1], np.uint8), np.zeros((2, _SMALL_MESSAGES, _SMALL_BYTES), "u1")
    comm, partner = pair.comm, 1 - pair.rank

    def there_and_back(n_bytes: int) -> None:
        if pair.rank == 0:
            swap(pair, partner, data[:n_bytes], small[0, 0])
        else:
            all_at_once(pair, {}, {partner: data[:n_bytes]})
            all_at_once(pair, {partner: small[1, 0]}, {})

    def many_small() -> None:
        receives = [comm.Irecv(back, partner, 0) for back in small[0]]
        wait_all(pair, receives + [comm.Isend(out, partner, 0) for out in small[1]])

    round_trip = _least(pair, partial(there_and_back, _SMALL_BYTES))
    gap = _least(pair, many_small) / _SMALL_MESSAGES
    former_bytes, former_seconds = 0, round_trip
    for n_bytes in _SIZES:
        seconds = _least(pair, partial(there_and_back, n_bytes))
        # The step from the size before is free of latency, and of a link's burst allowance.
        bandwidth = (n_bytes - former_bytes) / max(seconds - former_seconds, seconds / 4)
        if seconds > round_trip + _LONG_ENOUGH_SECONDS:
            break
        former_bytes, former_seconds = n_bytes, seconds
    return CostModel(round_trip / 2, bandwidth, gap=gap)


def packing_seconds() -> float:
    """The seconds to gather a byte, from scattered rows of a field too large for a core's cache."""
    field = np.ones((2**15, 64), np.uint8)
    rows = np.sort(np.random.default_rng(0).choice(len(field), len(field) // 4, replace=False))
    packed = field[rows]
    gather = partial(field.take, rows, 0, packed, "clip")
    return _least(Group(MPI.COMM_SELF), gather) / packed.nbytes


def _least(group: Group, action: Callable[[], object]) -> float:
    return Stopwatch(group, [action]).time(_REPEATS)[0].least
