"""Which ranks share a node, and whether they outnumber its cores."""

import numpy as np
from mpi4py import MPI

from ..._util.arrays import Array
from ..._util.cores import usable_cores
from ..._util.text import digest_of
from .collectives import Group

_MOST_CORES = 1024


def survey(group: Group) -> tuple[Array, bool]:
    """Each rank's node, numbered from 0, and whether any machine is oversubscribed. Collective."""
    # The split blocks, so first wait, without blocking, until all ranks are here.
    group.check_in()
    node = group.comm.Split_type(MPI.COMM_TYPE_SHARED)
    members, everyone = node.Get_group(), group.comm.Get_group()
    first = members.Translate_ranks([0], everyone)[0]
    for handle in (members, everyone, node):
        handle.Free()
    # Cores are counted by the host's name, since several emulated nodes may share one machine.
    host = digest_of(MPI.Get_processor_name())
    cores = np.zeros(_MOST_CORES, bool)
    cores[[core % _MOST_CORES for core in usable_cores()]] = True
    row = np.r_[first, host, np.packbits(cores).view(np.int64)]
    table, _ = group.gather_rows(row[np.newaxis])
    found: tuple[Array, bool] = group.broadcast(_summary(table) if group.rank == 0 else None)
    return found


def _summary(table: Array) -> tuple[Array, bool]:
    """Each rank's row has its node's first rank, its host, and a bit for each core it may use."""
    first_ranks, names, core_bits = table[:, 0], table[:, 1], table[:, 2:]
    _, nodes = np.unique(first_ranks, return_inverse=True)
    _, hosts, n_ranks = np.unique(names, return_inverse=True, return_counts=True)
    bits_by_host = np.zeros((len(n_ranks), core_bits.shape[1]), np.int64)
    np.bitwise_or.at(bits_by_host, hosts, core_bits)
    n_cores = np.unpackbits(bits_by_host.view(np.uint8), axis=1).sum(axis=1)
    return nodes, bool((n_ranks > n_cores).any())
