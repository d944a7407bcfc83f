"""Resident memory over a million exchanges in each mode.

mpiexec -n 2 python benchmarks/memory.py
"""

import re
from pathlib import Path

import numpy as np
from common import print_header, print_row
from mpi4py import MPI

import commsched

COMM = MPI.COMM_WORLD


def resident_kibibytes() -> int:
    own = int(re.findall(r"VmRSS:\s*(\d+)", Path("/proc/self/status").read_text())[0])
    return COMM.allreduce(own, MPI.MAX)


def main() -> None:
    marks = [10_000, 100_000, 1_000_000]
    if COMM.rank == 0:
        print_header("mode", *(f"KiB after {mark:,}" for mark in marks))
    ghosts, field = (COMM.rank + 1) % COMM.size * 64 + np.arange(0, 64, 4), np.zeros(80)
    for mode in ("staged", "nonblocking", "collective", "auto"):
        sizes = []
        with commsched.Halo.from_ghosts(COMM, 64, ghosts, mode=mode) as halo:
            for n_exchanges in np.diff(marks, prepend=0):
                for _ in range(n_exchanges // 4):
                    halo.scatter_forward(field)
                    halo.scatter_reverse(field)
                    halo.scatter_forward(field)
                    halo.scatter_reverse_begin(field).wait()
                sizes.append(resident_kibibytes())
        if COMM.rank == 0:
            print_row(mode, *sizes)


if __name__ == "__main__":
    main()
