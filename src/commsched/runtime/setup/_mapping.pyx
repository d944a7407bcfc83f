"""What the standard library lacks for a file that processes share.

Its `mmap` keeps a descriptor for each mapping, and it has neither atomics nor holes.
"""

import os

from libc.errno cimport errno
from libc.stdint cimport int64_t

cdef extern from *:
    """
    #include <fcntl.h>
    #include <stdatomic.h>
    #include "system.h"
    #define fetch_add(p, v) atomic_fetch_add((_Atomic int64_t *)(p), v)
    #ifdef FALLOC_FL_PUNCH_HOLE
    #define punch_hole(f, at, n) fallocate(f, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, at, n)
    #else
    #define punch_hole(f, at, n) -1
    #endif
    """
    int64_t fetch_add(char*, int64_t)
    int punch_hole(int, int64_t, int64_t)
    ctypedef struct cs_system:
        void* (*map)(int, int64_t, int64_t) noexcept
        void (*unmap)(void*, int64_t) noexcept
    void cs_use_operating_system(cs_system*)

cdef cs_system system
cs_use_operating_system(&system)


cdef class Mapping:
    """Part of a file. It stays mapped until `close`, since the core holds its address."""

    cdef readonly size_t address
    cdef readonly int64_t offset, n_bytes

    def __init__(self, int file, int64_t offset, int64_t n_bytes):
        self.address = <size_t>system.map(file, offset, n_bytes)
        if not self.address:
            raise OSError(errno, os.strerror(errno))
        self.offset, self.n_bytes = offset, n_bytes

    def add(self, int64_t at, int64_t amount):
        """Add to the counter at byte `at` atomically, and return its former value."""
        assert self.address and 0 <= at <= self.n_bytes - 8
        return fetch_add(<char*>self.address + at, amount)

    def close(self):
        if self.address:
            system.unmap(<void*>self.address, self.n_bytes)
        self.address = 0


def discard(int file, int64_t offset, int64_t n_bytes):
    """Give back the pages, where the system can. What they hold afterwards is unknown."""
    return punch_hole(file, offset, n_bytes) == 0
