"""Plain MPI messages that are timed against the core's, and so must wait as the core does.

Where ranks share cores, the core polls and offers its core to others. MPICH's own waits either
keep the core or sleep, and either would be counted against the messages.
"""

import os
from collections.abc import Mapping

import numpy as np
from mpi4py import MPI

from ..._util.arrays import Array
from ..setup.collectives import Group

NOTHING = np.empty(0, np.uint8)


def swap(group: Group, partner: int, sent: Array, received: Array) -> None:
    """``Sendrecv`` with one partner."""
    if group.oversubscribed:
        all_at_once(group, {partner: sent}, {partner: received})
    else:
        group.comm.Sendrecv(sent, partner, 0, received, partner, 0)


def all_at_once(group: Group, sent: Mapping[int, Array], received: Mapping[int, Array]) -> None:
    """``Irecv`` and ``Isend`` with each partner, and then ``Waitall``."""
    comm = group.comm
    receives = [comm.Irecv(array, other, 0) for other, array in received.items()]
    wait_all(group, receives + [comm.Isend(array, other, 0) for other, array in sent.items()])


def wait_all(group: Group, requests: list[MPI.Request]) -> None:
    if group.oversubscribed:
        while not MPI.Request.Testall(requests):
            os.sched_yield()
    else:
        MPI.Request.Waitall(requests)
