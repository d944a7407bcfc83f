"""Conjugate gradients for a screened Poisson equation on a grid, all inside Numba.

mpiexec -n 4 python cg_numba.py
"""

import argparse

import numba
import numpy as np
from mpi4py import MPI

import commsched

X, Y = np.ogrid[:40, :40]
SOURCE, TOLERANCE = np.exp(-((X - 12) ** 2 + (Y - 25) ** 2) / 20), 1e-12


@numba.njit
def times_matrix(halo, p):
    """`p` has ghosts. Those beyond the walls stay zero."""
    halo.scatter_forward(p)
    return 4.1 * p[1:-1, 1:-1] - p[:-2, 1:-1] - p[2:, 1:-1] - p[1:-1, :-2] - p[1:-1, 2:]


@numba.njit
def solve(halo, source):
    padded = np.zeros((source.shape[0] + 2, source.shape[1] + 2))
    u, r, p = np.zeros_like(source), source.copy(), padded[1:-1, 1:-1]
    p[:], n_steps = r, 0
    norm = halo.allreduce((r * r).sum())
    # Every rank has the same bits of `norm`, so all stop at the same step.
    while norm > TOLERANCE**2:
        q = times_matrix(halo, padded)
        length = norm / halo.allreduce((p * q).sum())
        u, r = u + length * p, r - length * q
        former, norm = norm, halo.allreduce((r * r).sum())
        p[:], n_steps = r + norm / former * p, n_steps + 1
    return u, n_steps


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--save", help="an .npy file for the solution")
    arguments, comm = parser.parse_args(), MPI.COMM_WORLD
    commsched.abort_on_error()

    with commsched.Grid(comm, SOURCE.shape, corners=False, mode="auto") as grid:
        u, n_steps = solve(grid.halo, SOURCE[grid.owned])
        solution = grid.collect(u)
    if comm.rank == 0:
        print(f"iterations {n_steps}")
        if arguments.save:
            np.save(arguments.save, solution)


if __name__ == "__main__":
    main()
