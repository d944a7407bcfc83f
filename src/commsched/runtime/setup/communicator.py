"""The private duplicate of a user's communicator, and what is known of its nodes."""

from collections.abc import Sequence
from functools import cache
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from mpi4py import MPI

from ...errors import InputError
from ...prediction.model import CostModel
from ..core._host import require_running_mpi
from .collectives import Group
from .machine import survey
from .node_memory import NodeMemory
from .tags import TagPool, release_dropped
from .waiting import duplicate

# For `likeliest_comm`. The communicator of the latest set-up is the last.
_in_order_of_use: "WeakValueDictionary[int, PrivateComm]" = WeakValueDictionary()


class PrivateComm(Group):
    """The duplicate of a user's communicator, which is cached on it. Making one is collective."""

    def __init__(self, parent: MPI.Intracomm) -> None:
        super().__init__(duplicate(parent))
        self.tags = TagPool(self.comm)
        # Making a halo is collective, so its number names it on all ranks.
        self.n_halos = 0
        self.model: CostModel | None = None
        self.node_memory: NodeMemory | None = None
        self.require_one_thread()
        self.nodes, self.oversubscribed = self.agree(lambda: survey(self))
        self.n_nodes = int(self.nodes.max()) + 1

    def acquire_node_memory(self) -> NodeMemory:
        """Open the node's shared memory, which the caller must release. Collective."""
        is_open = self.node_memory is not None and self.node_memory.n_users > 0
        ranks = np.flatnonzero(self.nodes == self.nodes[self.rank]).tolist()
        if self.maximum(int(not is_open)) or self.node_memory is None:
            node = self.among(ranks)
            self.check_in()
            self.node_memory = node.agree(lambda: NodeMemory(node, ranks))
        self.node_memory.n_users += 1
        return self.node_memory


def check_comm(comm: Any) -> None:
    require_running_mpi()
    if not isinstance(comm, MPI.Intracomm) or not comm:
        given = (
            "a null communicator"
            if isinstance(comm, MPI.Comm) and not comm
            else type(comm).__name__
        )
        raise InputError(
            f"comm must be an mpi4py intracommunicator such as MPI.COMM_WORLD, not {given}"
        )


def private_comm(comm: Any) -> PrivateComm:
    """Return the private duplicate of ``comm``, and make it on first use. Collective."""
    check_comm(comm)
    release_dropped()
    private = comm.Get_attr(_keyval())
    if isinstance(private, PrivateComm):
        private.require_one_thread()
    else:
        comm.Set_attr(_keyval(), private := PrivateComm(comm))
    _in_order_of_use.pop(id(private), None)
    _in_order_of_use[id(private)] = private
    return private


def likeliest_comm(of_parts: Sequence[PrivateComm]) -> PrivateComm | None:
    """Guess the communicator on which the other ranks have called ``Halo.combine``.

    Even a rank with a wrong list must join them, so that they hear of its error. It takes the
    communicator of most of its parts, or if it has none, that of its latest set-up.
    """
    if in_use := [private for private in of_parts if private.comm]:
        return max(in_use, key=in_use.count)
    recent = reversed(list(_in_order_of_use.values()))
    shared = (private for private in recent if private.size > 1 and not private.tags.is_orphaned)
    return None if MPI.Is_finalized() else next(shared, None)


@cache
def _keyval() -> int:
    return MPI.Comm.Create_keyval(delete_fn=lambda comm, keyval, private: private.tags.orphan())
