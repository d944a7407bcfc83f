"""One file in /dev/shm for each node, which grows as its ranks allocate from it.

An MPI window would have to be made by all ranks together, which ``begin`` cannot wait for, and
would take a communicator for each object. Here a rank finds room alone, when it learns a row's
size, and a lack of room is an error code rather than SIGBUS.
"""

import errno
import mmap
import os
import resource
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

from mpi4py import MPI

from ._mapping import Mapping, discard
from .collectives import Group

FOLDER = Path("/dev/shm")
# A quarter of the folder is left free for MPI, but no more than this.
_MOST_SPARED_BYTES = 2**30
# A signal makes an older tmpfs start an allocation again, so each must be brief.
_PIECE_BYTES = 2**18


class NodeMemory:
    """The file in /dev/shm that a node's ranks share. Making one is collective over them.

    ``group`` is the node, and ``ranks`` are its members' ranks in the job. The descriptor and the
    communicator are given back when the last user releases it.
    """

    def __init__(self, group: Group, ranks: list[int]) -> None:
        self.group, self.ranks = group, ranks
        self.file, self.n_users = -1, 0
        # The file's first page, which holds the number of bytes allocated after it.
        self._head: Mapping | None = None
        self._error: OSError | None = None
        # The offsets of the allocations that this rank has freed, by their rounded size.
        self._free: dict[int, list[int]] = defaultdict(list)
        path = FOLDER / group.broadcast(f"commsched-{os.urandom(12).hex()}")
        try:
            if group.rank == 0:
                self._open(path, creates=True)
            error = group.broadcast(self._error)
            if group.rank and not error:
                self._open(path, creates=False)
            self._error = self._error or error
            group.check_in()
        finally:
            # With no name, the file goes with the last process, however that ends.
            if group.rank == 0:
                with suppress(OSError):
                    path.unlink()

    def _open(self, path: Path, *, creates: bool) -> None:
        try:
            flags = os.O_RDWR | os.O_NOFOLLOW
            if creates:
                flags |= os.O_CREAT | os.O_EXCL
            self.file = os.open(path, flags, 0o600)
            if creates:
                self._fill(0, mmap.PAGESIZE)
            self._head = Mapping(self.file, 0, mmap.PAGESIZE)
        except OSError as error:
            self._error = error.with_traceback(None)

    def map(self, offset: int, n_bytes: int) -> Mapping:
        """Map any rank's allocation. Raises OSError if that fails."""
        if self._error:
            raise OSError(*self._error.args)
        return Mapping(self.file, offset, n_bytes)

    def allocate(self, n_bytes: int, *, for_flags: bool = False) -> Mapping:
        """Page-aligned memory, which need not be zeroed. Raises OSError if there is no room."""
        if self._error or not self._head:
            raise OSError(*(self._error or OSError(errno.EBADF, "closed")).args)
        disk = os.fstatvfs(self.file)
        # MPI keeps sparse files here too, and dies if it finds no page for them.
        spared = min(disk.f_blocks * disk.f_frsize // 4, _MOST_SPARED_BYTES)
        if for_flags:
            # Flags are small, and without them no message at all can go this way.
            spared -= spared // 2
        if disk.f_blocks and n_bytes + spared > disk.f_bavail * disk.f_frsize:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        size = _rounded(n_bytes)
        free = self._free[size]
        offset = free.pop() if free else mmap.PAGESIZE + self._head.add(0, size)
        try:
            self._fill(offset, n_bytes)
            return self.map(offset, n_bytes)
        except OSError:
            self.free(offset, n_bytes)
            raise

    def _fill(self, offset: int, n_bytes: int) -> None:
        limit = resource.getrlimit(resource.RLIMIT_FSIZE)[0]
        # To ask for more than the limit would bring SIGXFSZ, which ends the process.
        if limit != resource.RLIM_INFINITY and offset + n_bytes > limit:
            raise OSError(errno.EFBIG, os.strerror(errno.EFBIG))
        if not hasattr(os, "posix_fallocate"):
            raise OSError(errno.ENOSYS, "this system cannot reserve a file's pages")
        for at in range(0, n_bytes, _PIECE_BYTES):
            os.posix_fallocate(self.file, offset + at, min(_PIECE_BYTES, n_bytes - at))

    def discard(self, offset: int, n_bytes: int) -> None:
        """Give back the pages of any rank's allocation."""
        if self.file >= 0:
            discard(self.file, offset, _rounded(n_bytes))

    def free(self, offset: int, n_bytes: int) -> None:
        self.discard(offset, n_bytes)
        self._free[_rounded(n_bytes)].append(offset)

    def release(self) -> None:
        self.n_users -= 1
        if self.n_users:
            return
        if self._head:
            self._head.close()
        if self.file >= 0:
            os.close(self.file)
        self.file, self._head = -1, None
        if not MPI.Is_finalized():
            self.group.comm.Free()


def no_room_message(error: OSError) -> str:
    """Explain why there is no shared memory, in words that are the same on every rank."""
    cause = {
        errno.ENOSPC: f"{FOLDER} is too small; in a container, enlarge it (Docker: --shm-size)",
        errno.ENOMEM: "a rank has too little address space left (see ulimit -v)",
        errno.EFBIG: "files may not be that large (see ulimit -f)",
        errno.EMFILE: "a rank has too many open files (see ulimit -n)",
    }.get(error.errno or 0, f"{FOLDER} cannot be used ({error.strerror})")
    return f"a node has no room for shared memory, and falls back to MPI messages: {cause}"


def _rounded(n_bytes: int) -> int:
    """Round a size up to a power of two, so that freed places fit later needs."""
    return max(1 << (n_bytes - 1).bit_length(), mmap.PAGESIZE)
