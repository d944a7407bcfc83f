"""One object's flags and buffers in its node's shared memory."""

import ctypes
import warnings

import numpy as np

from ..._layout import memory as in_units
from ..plan.steps import Buffer, Message, Plan
from ..setup.communicator import PrivateComm, Slot
from ..setup.node_memory import FOLDER, NodeMemory
from ._executor import FLAG_BYTES, Executor, SharedMessage, add_atomically

# Before a rank's flags lie four counters. The last two count on the node's first rank alone.
_BUFFER_OFFSET, _BUFFER_BYTES, _N_CLOSED, _N_OUT_OF_ROOM = range(0, 32, 8)
_LINE_BYTES = 128


class SharedBuffers:
    """``flags`` has the offset of each (sender, receiver, lane), and ``counters`` each rank's."""

    def __init__(
        self,
        memory: NodeMemory,
        own: tuple[int, int],
        counters: list[int],
        flags: dict[tuple[int, int, int], int],
    ) -> None:
        self._memory, self._counters, self._flags = memory, counters, flags
        self._rank = memory.ranks[memory.group.rank]
        self._node_ranks = {rank: at for at, rank in enumerate(memory.ranks)}
        # The offset and bytes of each allocation: the flags, and then buffers, the newest last.
        self._allocations = [own]
        self._capacity = self._grown_at = 0

    @property
    def n_bytes(self) -> int:
        return sum(n_bytes for _, n_bytes in self._allocations)

    def message(self, message: Message, has_layout: bool) -> SharedMessage:
        ends = (self._rank, message.peer) if message.outgoing else (message.peer, self._rank)
        address = self._memory.address + self._flags[*ends, message.lane]
        return SharedMessage(address, self._node_ranks[message.peer], has_layout)

    def reserve(self, executor: Executor, n_bytes: int) -> None:
        """Have room for an even and an odd exchange of ``n_bytes``. Not collective."""
        memory, capacity = self._memory, -(-max(n_bytes, 1) // _LINE_BYTES) * _LINE_BYTES
        if executor.n_begun > self._grown_at:
            # An exchange has ended since, so no rank is still reading the outgrown buffers.
            while len(self._allocations) > 2:
                memory.free(*self._allocations.pop(1))
        if capacity <= self._capacity:
            return
        out_of_room = memory.address + self._counters[0] + _N_OUT_OF_ROOM
        offset = None if add_atomically(out_of_room, 0) else memory.allocate(2 * capacity)
        self._capacity, self._grown_at = capacity, executor.n_begun
        if offset is None:
            private = np.empty(2 * capacity, np.uint8)
            owner, address = (self, private), private.ctypes.data
        else:
            self._allocations.append((offset, 2 * capacity))
            self._counter(memory.group.rank, _BUFFER_OFFSET).value = offset
            self._counter(memory.group.rank, _BUFFER_BYTES).value = 2 * capacity
            owner, address = (self, np.empty(0, np.uint8)), memory.address + offset
        executor.use_shared(
            owner, memory.address, address, capacity, offset is None, memory.group.comm, memory.tags
        )
        if offset is None and not add_atomically(out_of_room, 1):
            _warn_of_no_room(self._rank, 2 * capacity)

    def close(self) -> None:
        """The last rank to close gives back the pages of all buffers, which nobody now reads."""
        n_closed = 1 + add_atomically(self._memory.address + self._counters[0] + _N_CLOSED, 1)
        for rank in range(n_closed) if n_closed == len(self._counters) else ():
            if n_bytes := self._counter(rank, _BUFFER_BYTES).value:
                self._memory.discard(self._counter(rank, _BUFFER_OFFSET).value, n_bytes)

    def free(self) -> None:
        while self._allocations:
            self._memory.free(*self._allocations.pop())

    def _counter(self, node_rank: int, which: int) -> ctypes.c_int64:
        return ctypes.c_int64.from_address(self._memory.address + self._counters[node_rank] + which)


def open_shared(private: PrivateComm, slot: Slot, plan: Plan) -> SharedBuffers | None:
    """Flags for what ``plan`` publishes; None on all ranks if any has no room. Collective."""
    memory = private.node_memory
    lanes = [(m.peer, m.lane) for m in plan.messages if m.outgoing and m.buffer == Buffer.SHARED]
    n_bytes = _LINE_BYTES + FLAG_BYTES * len(lanes)
    offset = memory.allocate(n_bytes)
    if lacking := int(private.maximum(private.size - private.rank if offset is None else 0)):
        if offset is not None:
            memory.free(offset, n_bytes)
        if private.rank == private.size - lacking:
            _warn_of_no_room(private.rank, n_bytes)
        return None
    assert offset is not None
    own = [
        (private.rank, peer, lane, offset + _LINE_BYTES + FLAG_BYTES * at)
        for at, (peer, lane) in enumerate(lanes)
    ]
    node = memory.group
    table = node.broadcast(node.gather_rows(np.array([(private.rank, -1, 0, offset), *own]))[0])
    ours = table[(table[:, :2] == private.rank).any(axis=1)].tolist()
    flags = {(sender, receiver, lane): at for sender, receiver, lane, at in ours}
    shared = SharedBuffers(memory, (offset, n_bytes), table[table[:, 1] < 0, 3].tolist(), flags)
    private.defer(slot, shared.free)
    return shared


def _warn_of_no_room(rank: int, n_bytes: int) -> None:
    warnings.warn(
        f"rank {rank} found no room for {in_units(n_bytes)} of shared memory in {FOLDER}, so its "
        "node falls back to MPI messages; in a container, enlarge it (Docker: --shm-size)",
        RuntimeWarning,
        stacklevel=2,
    )
