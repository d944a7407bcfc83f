"""Finite elements with no global matrix: -Δu = f on a square, assembled by ``gather_scatter``.

    mpiexec -n 4 python assembly.py

Each rank keeps a value at every corner of each of its elements, as spectral-element codes do.
Corners with one id are the same mesh vertex, on this rank or another. The solver has its own cut,
so it uses a ``Halo`` alone.
"""

import argparse

import numpy as np
from mpi4py import MPI

import commsched

# Of a bilinear square, with corners in the order (0, 0), (0, 1), (1, 0), (1, 1).
STIFFNESS = np.array([[4, -1, -1, -2], [-1, 4, -2, -1], [-1, -2, 4, -1], [-2, -1, -1, 4]]) / 6


def exact(x, y):
    return np.sin(np.pi * x) * np.sin(2 * np.pi * y) * (1 + x)


def load(x, y):
    cross = 2 * np.pi * np.cos(np.pi * x) * np.sin(2 * np.pi * y)
    return 5 * np.pi**2 * exact(x, y) - cross


def solve(comm, n):
    """The vertex and the solution at each corner of this rank's elements, by CG."""
    elements = np.array_split(np.arange(n * n), comm.size)[comm.rank]
    ids = ((elements + elements // n)[:, None] + [0, 1, n + 1, n + 2]).ravel()
    i, j = np.divmod(ids, n + 1)
    is_free = (i % n > 0) & (j % n > 0)

    with commsched.Halo.from_shared_ids(comm, ids, mode="auto") as halo:

        def assembled(values):
            halo.gather_scatter(values)
            return values

        weights = is_free / assembled(np.ones(len(ids)))  # counts each vertex once
        residual = is_free * assembled(load(i / n, j / n) / (4 * n * n))
        u, direction = np.zeros(len(ids)), residual.copy()
        norm = first_norm = comm.allreduce(weights @ residual**2)
        while norm > 1e-26 * first_norm:
            product = is_free * assembled((direction.reshape(-1, 4) @ STIFFNESS).ravel())
            step = norm / comm.allreduce(weights @ (direction * product))
            u += step * direction
            residual -= step * product
            former, norm = norm, comm.allreduce(weights @ residual**2)
            direction = residual + norm / former * direction
    return ids, u


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--elements", type=int, default=32, help="along a side")
    parser.add_argument("--save", help="an .npy file for the solution")
    arguments, comm = parser.parse_args(), MPI.COMM_WORLD
    commsched.abort_on_error()

    n = arguments.elements
    pieces = comm.gather(solve(comm, n))
    if comm.rank == 0:
        solution = np.empty((n + 1, n + 1))
        for ids, values in pieces:
            solution.flat[ids] = values
        print(f"largest error {abs(solution - exact(*np.indices(solution.shape) / n)).max():.2e}")
        if arguments.save:
            np.save(arguments.save, solution)


if __name__ == "__main__":
    main()
