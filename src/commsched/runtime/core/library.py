"""Finds MPI's functions in the library that mpi4py has loaded."""

import ctypes

from mpi4py import MPI

from ...errors import MissingDependencyError

HANDLES_ARE_POINTERS = MPI._sizeof(MPI.Comm) != ctypes.sizeof(ctypes.c_int)


def address_of(name: str) -> int:
    """Find an MPI function as the dynamic linker would, so a profiler in LD_PRELOAD comes first."""
    for library in (None, MPI.__file__):
        if function := getattr(ctypes.CDLL(library), name, None):
            return ctypes.cast(function, ctypes.c_void_p).value or 0
    raise MissingDependencyError(f"the MPI that mpi4py uses has no {name}; commsched needs MPI 3.1")


def source_in_status() -> int:
    """Which of an ``MPI_Status``'s ints is its source. Each MPI has its own order."""
    status = MPI.Status()
    status.source = marker = 0x5EED
    return status.tomemory().cast("B").cast("i").tolist().index(marker)
