"""Halo.allreduce against comm.Allreduce into an array that exists, both from Python.

mpiexec -n 2 python benchmarks/allreduce.py
"""

from functools import partial

import numpy as np
from common import machine, print_header, print_row, with_spread
from mpi4py import MPI
from timing import COMM, interleaved_loops, loop_of

import commsched


def main() -> None:
    commsched.abort_on_error()
    if COMM.rank == 0:
        print(f"{machine()}; {MPI.get_vendor()}; our time over Allreduce's")
        print_header("values", "its µs", "ours")
    cases = {"a float": 1.5, "a numpy float64": np.float64(1.5), "an int": 3}
    cases |= {f"an array of {n:,}": np.ones(n) for n in (1, 100, 10_000, 1_000_000)}
    with commsched.Halo(COMM, {}, {}) as halo:
        for name, value in cases.items():
            sent = np.array(value, ndmin=1)
            peer = loop_of(partial(COMM.Allreduce, sent), sent.copy())
            theirs, ours = interleaved_loops([peer, loop_of(halo.allreduce, value)], 25).T
            if COMM.rank == 0:
                print_row(name, f"{np.median(theirs) * 1e6:,.2f}", with_spread(ours / theirs))


if __name__ == "__main__":
    main()
