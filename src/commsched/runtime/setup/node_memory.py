"""One sparse file in /dev/shm for each node, in which every rank has a region of its own.

An MPI window would have to be made by all ranks together, which ``begin`` cannot wait for, and
would take a communicator for each object. Here a rank finds room alone, when it learns a row's
size, and a lack of room is an error code rather than SIGBUS.
"""

import itertools
import mmap
import os
import secrets
import weakref
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

from mpi4py import MPI

from .collectives import Group

FOLDER = Path("/dev/shm")
# Address space only: pages exist once they are allocated.
_MOST_MAPPED_BYTES, _LARGEST_REGION = 2**38, 2**35
_MOST_SPARED_BYTES = 2**30


class NodeMemory:
    """Making one is collective over ``group``, the node, whose ``ranks`` are the job's.

    If the file cannot be made or mapped on some rank, nothing can be allocated on any.
    """

    def __init__(self, group: Group, ranks: list[int]) -> None:
        self.group, self.ranks = group, ranks
        # Rows with no room go as messages on the node's communicator, each with a tag of its own.
        self.tags = itertools.cycle(range(8, 2**15))
        self._free: dict[int, list[int]] = defaultdict(list)
        self.address = 0
        path = FOLDER / group.broadcast(f"commsched-{secrets.token_hex(12)}")
        try:
            region = group.broadcast(self._create(path) if group.rank == 0 else 0)
            if region:
                with suppress(OSError):
                    self._map(path, region * group.size)
            if group.maximum(int(not self.address)):
                region = 0
        finally:
            # With no name, the file goes with the last process, however that ends.
            if group.rank == 0:
                with suppress(OSError):
                    path.unlink()
        self._next, self._end = region * group.rank, region * (group.rank + 1)

    def _create(self, path: Path) -> int:
        """The bytes of a region, or 0."""
        try:
            disk = os.statvfs(FOLDER)
            region = _rounded(4 * disk.f_blocks * disk.f_frsize or _MOST_MAPPED_BYTES)
            region = min(region, _LARGEST_REGION, _rounded(_MOST_MAPPED_BYTES // self.group.size))
            path.touch(0o600, exist_ok=False)
            os.truncate(path, region * self.group.size)
        except OSError:
            return 0
        return region

    def _map(self, path: Path, n_bytes: int) -> None:
        self._file = os.open(path, os.O_RDWR | os.O_NOFOLLOW)
        weakref.finalize(self, os.close, self._file).atexit = False
        self._memory = mmap.mmap(self._file, n_bytes)
        self._memory.madvise(mmap.MADV_DONTDUMP)
        self.address = MPI.buffer(self._memory).address

    def allocate(self, n_bytes: int) -> int | None:
        """The offset of zeroed, page-aligned memory; None if there is no room."""
        size = _rounded(n_bytes)
        if not self._free[size]:
            if self._next + size > self._end:
                return None
            self._free[size].append(self._next)
            self._next += size
        disk = os.fstatvfs(self._file)
        # MPI keeps sparse files here too, and dies if it finds no page for them.
        spared = min(disk.f_blocks * disk.f_frsize // 4, _MOST_SPARED_BYTES)
        if disk.f_blocks and n_bytes + spared > disk.f_bavail * disk.f_frsize:
            return None
        try:
            os.posix_fallocate(self._file, self._free[size][-1], n_bytes)
        except OSError:
            return None
        return self._free[size].pop()

    def discard(self, offset: int, n_bytes: int) -> None:
        """Give back the pages of any rank's allocation."""
        self._memory.madvise(mmap.MADV_REMOVE, offset, _rounded(n_bytes))

    def free(self, offset: int, n_bytes: int) -> None:
        self.discard(offset, n_bytes)
        self._free[_rounded(n_bytes)].append(offset)


def _rounded(n_bytes: int) -> int:
    """Up to a power of two, so that freed places fit later needs."""
    return max(1 << (n_bytes - 1).bit_length(), mmap.PAGESIZE)
