import numpy as np
import pytest
from mpi4py import MPI
from on_ranks import assert_all_raise

from commsched import reordered
from commsched.runtime.setup.communicator import private_comm

pytestmark = pytest.mark.mpi


def test_parts_that_talk_end_up_on_one_node(comm):
    nodes = private_comm(comm).nodes
    groups = np.roll(nodes, 1)
    new = reordered(comm, dict.fromkeys(np.flatnonzero(groups == groups[comm.rank]), 8))
    parts = comm.allgather(new.rank)
    new.Free()
    assert sorted(parts) == list(range(comm.size))
    assert len(set(zip(nodes, groups[parts], strict=True))) == len(set(nodes))
    assert nodes.any() or parts == sorted(parts)


def test_a_mistake_on_one_rank_raises_on_all(comm):
    assert_all_raise(comm, lambda: reordered(comm, {0: -1} if comm.rank == 0 else {}), "not -1")


def test_a_neighbour_of_no_process_is_ignored(comm):
    new = reordered(comm, {MPI.PROC_NULL: 8})
    assert new.rank == comm.rank
    new.Free()
