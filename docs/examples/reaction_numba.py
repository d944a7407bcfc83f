"""Gray-Scott reaction and diffusion on a periodic grid. Numba compiles the whole time loop.

mpiexec -n 4 python reaction_numba.py
"""

import argparse

import numba
import numpy as np
from mpi4py import MPI

import commsched

FEED, KILL = 0.035, 0.06
X, Y = np.ogrid[:96, :96]
SEED = 0.25 * ((abs(X - 44) < 8) & (abs(Y - 50) < 5))


@numba.njit(cache=True)
def laplacian(a, i, j):
    return a[i - 1, j] + a[i + 1, j] + a[i, j - 1] + a[i, j + 1] - 4 * a[i, j]


@numba.njit(cache=True)
def run(halo, u, v, n_steps):
    next_u, next_v = u.copy(), v.copy()
    for _ in range(n_steps):
        halo.scatter_forward(u, v)
        for i in range(1, u.shape[0] - 1):
            for j in range(1, u.shape[1] - 1):
                rate = u[i, j] * v[i, j] ** 2
                next_u[i, j] = u[i, j] + 0.16 * laplacian(u, i, j) - rate + FEED * (1 - u[i, j])
                next_v[i, j] = v[i, j] + 0.08 * laplacian(v, i, j) + rate - (FEED + KILL) * v[i, j]
        u, v, next_u, next_v = next_u, next_v, u, v
    return v


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=4000)
    parser.add_argument("--save", help="an .npy file for the concentration")
    arguments, comm = parser.parse_args(), MPI.COMM_WORLD
    commsched.abort_on_error()

    with commsched.Grid(comm, SEED.shape, periodic=True, corners=False, mode="auto") as grid:
        v = grid.distribute(SEED)
        whole = grid.collect(run(grid.halo, 1 - 2 * v, v, arguments.steps))
    if comm.rank == 0:
        print(f"mean concentration {whole.mean():.6f}")
        if arguments.save:
            np.save(arguments.save, whole)


if __name__ == "__main__":
    main()
