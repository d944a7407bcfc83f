"""That a job between nodes is one."""

import os
from pathlib import Path

import numpy as np
import pytest

from commsched import sparse_exchange
from commsched.runtime.setup.communicator import private_comm

pytestmark = pytest.mark.mpi(min_size=2)


def bytes_through_loopback():
    return int(Path("/proc/net/dev").read_text().partition(" lo:")[2].split()[0])


def test_messages_between_nodes_go_through_the_network_module(comm):
    transport, nodes = os.environ.get("TEST_TRANSPORT"), private_comm(comm).nodes
    assert len(set(nodes)) == (int(os.environ["MPIR_CVAR_NUM_CLIQUES"]) if transport else 1)
    before = min(comm.allgather(bytes_through_loopback()))
    sparse_exchange(comm, {0: np.ones(10**6)})
    comm.Barrier()
    if transport in ("ofi", "tcp"):
        assert bytes_through_loopback() - before >= 8e6 * (nodes != nodes[0]).sum()
