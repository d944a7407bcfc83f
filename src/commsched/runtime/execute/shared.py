"""The flags and buffers that a Halo or an Exchange has in its node's shared memory."""

import ctypes
import warnings
from collections.abc import Collection
from contextlib import ExitStack
from functools import partial

import numpy as np

from ..._util.arrays import Array
from ..core._binding import FLAG_BYTES, PARTIAL_BYTES, Executor
from ..setup._mapping import Mapping
from ..setup.communicator import PrivateComm
from ..setup.node_memory import NodeMemory, no_room_message
from ..setup.tags import TagRange

# The node's table begins with two counters, then has the offset and the bytes of each rank's
# buffer, then the partial results of an allreduce, and then the flags.
# These are offsets in bytes.
_N_CLOSED, _N_OUT_OF_ROOM, _FIRST_EXTENT = 0, 8, 16
_EXTENT_BYTES = 16
_LINE_BYTES = 128


class SharedBuffers:
    """One rank's flags and buffers for one object.

    ``mailboxes`` has the peer of each of its mailboxes, and the address of the flags. ``partials``
    is the address of the node's partial results, or 0 if there was no room for them.
    """

    def __init__(
        self,
        memory: NodeMemory,
        table: Mapping,
        mailboxes: list[tuple[int, int]],
        has_partials: bool,
    ) -> None:
        self.mailboxes, self.file = mailboxes, memory.file
        self.partials = table.address + _first_partial(memory) if has_partials else 0
        self._memory, self._table = memory, table
        # The last buffer is in use. Those before it are outgrown, but others may still read them.
        self._buffers: list[Mapping] = []
        self._grown_at = 0

    @property
    def n_bytes(self) -> int:
        return sum(mapping.n_bytes for mapping in self._allocations())

    def reserve(self, executor: Executor, n_bytes: int) -> bool:
        """Make room for an even and an odd exchange of ``n_bytes``; False if there is none.

        Not collective.
        """
        memory, needed = self._memory, 2 * _whole_lines(max(n_bytes, 1))
        if executor.n_begun > self._grown_at:
            # An exchange has ended since, so no rank is still reading the outgrown buffers.
            while len(self._buffers) > 1:
                outgrown = self._buffers.pop(0)
                outgrown.close()
                memory.free(outgrown.offset, outgrown.n_bytes)
        if self._buffers and needed <= self._buffers[-1].n_bytes:
            return True
        try:
            buffer = memory.allocate(needed)
        except OSError as error:
            # Only the node's first failure gives a warning.
            if not self._table.add(_N_OUT_OF_ROOM, 1):
                _warn(no_room_message(error))
            return False
        self._buffers.append(buffer)
        self._grown_at = executor.n_begun
        self._extents()[memory.group.rank] = buffer.offset, needed
        executor.use_buffer(buffer.address, buffer.offset, needed)
        return True

    def close(self) -> None:
        """The last rank to close gives back the pages of all buffers, which nobody now reads."""
        if 1 + self._table.add(_N_CLOSED, 1) == self._memory.group.size:
            for offset, n_bytes in self._extents().tolist():
                if n_bytes:
                    self._memory.discard(offset, n_bytes)

    def release(self) -> None:
        """Unmap this rank's view, once it has closed the object. Others may still read its rows."""
        for mapping in (self._table, *self._buffers):
            mapping.close()
        self._memory.release()

    def free(self) -> None:
        """Give the memory back, once all ranks have closed the object."""
        for mapping in self._allocations():
            self._memory.free(mapping.offset, mapping.n_bytes)

    def _allocations(self) -> list[Mapping]:
        """The node's first rank made the table, and so is the one to give it back."""
        return [self._table, *self._buffers] if self._memory.group.rank == 0 else self._buffers

    def _extents(self) -> np.ndarray[tuple[int, int], np.dtype[np.int64]]:
        """A view of the table, with the offset and the bytes of each rank's buffer."""
        words = ctypes.c_int64 * 2 * self._memory.group.size
        return np.asarray(words.from_address(self._table.address + _FIRST_EXTENT))


def open_shared(
    private: PrivateComm,
    tags: TagRange,
    mailboxes: Collection[tuple[int, bool, int]],
    n_partials: int,
) -> SharedBuffers | None:
    """Set up the flags of ``mailboxes``, each (peer, outgoing, number). Collective.

    Returns None on all ranks if any has no room. An allreduce's ``n_partials`` are left out, on
    all nodes, if some node has room for the flags alone.
    """
    memory, rank = private.acquire_node_memory(), private.rank
    own = [(rank, peer, mailbox) for peer, outgoing, mailbox in mailboxes if outgoing]
    with ExitStack() as undo:
        undo.callback(memory.release)
        # If some node has no room for the partial results, all try again without them.
        for has_partials in (True, False):
            first_flag = _first_partial(memory) + (
                PARTIAL_BYTES * n_partials if has_partials else 0
            )
            with ExitStack() as attempt:
                private.check_in()
                make_table = partial(_node_table, memory, own, first_flag, attempt)
                table, everyones, failure = memory.group.agree(make_table)
                # The lowest rank that has no room, or the size if all have.
                first_lacking = -int(private.maximum(-rank if failure else -private.size))
                if first_lacking == private.size:
                    undo.push(attempt.pop_all())
                    break
        if first_lacking < private.size:
            # One rank warns. Where warnings are errors, every rank must then raise.
            private.agree(
                lambda: _warn(failure) if rank == first_lacking else None, names_rank=False
            )
            return None
        assert table
        flags = _with_flags(rank, mailboxes, everyones, table.address + first_flag)
        shared = SharedBuffers(memory, table, flags, has_partials)
        undo.pop_all()
    tags.on_release = shared.release
    private.tags.defer(tags, shared.free)
    return shared


def _with_flags(
    rank: int, mailboxes: Collection[tuple[int, bool, int]], everyones: Array, first_flag: int
) -> list[tuple[int, int]]:
    """Each mailbox's peer and flags. Those of row k of ``everyones`` are the kth in the table."""
    ours = np.flatnonzero((everyones[:, :2] == rank).any(axis=1))
    numbers = dict(zip(map(tuple, everyones[ours].tolist()), ours.tolist(), strict=True))
    found = []
    for peer, outgoing, mailbox in mailboxes:
        sender, receiver = (rank, peer) if outgoing else (peer, rank)
        found.append((peer, first_flag + FLAG_BYTES * numbers[sender, receiver, mailbox]))
    return found


def _node_table(
    memory: NodeMemory, own: list[tuple[int, int, int]], first_flag: int, undo: ExitStack
) -> tuple[Mapping | None, Array, str]:
    """The node's table; every (sender, peer, number) in it; and why there is no room, if so.

    Collective over the node.
    """
    node, table, failure = memory.group, None, ""
    everyones = node.gather_rows(np.array(own, np.int64).reshape(-1, 3))[0]
    if node.rank == 0:
        try:
            n_bytes = first_flag + FLAG_BYTES * len(everyones)
            table = memory.allocate(n_bytes, for_flags=True)
            undo.callback(memory.free, table.offset, table.n_bytes)
            ctypes.memset(table.address, 0, table.n_bytes)
        except OSError as error:
            failure = no_room_message(error)
    extent, everyones = node.broadcast((table and (table.offset, table.n_bytes), everyones))
    if extent and not table:
        try:
            table = memory.map(*extent)
        except OSError as error:
            failure = no_room_message(error)
    if table:
        undo.callback(table.close)
    return table, everyones, failure


def _first_partial(memory: NodeMemory) -> int:
    return _whole_lines(_FIRST_EXTENT + _EXTENT_BYTES * memory.group.size)


def _whole_lines(n_bytes: int) -> int:
    return -(-n_bytes // _LINE_BYTES) * _LINE_BYTES


def _warn(message: str) -> None:
    warnings.warn(message, RuntimeWarning, stacklevel=2)
