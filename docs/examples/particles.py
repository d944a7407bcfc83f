"""Charged particles drift over a periodic grid, and deposit their charge on its vertices.

    mpiexec -n 4 python particles.py

A particle that leaves its rank's block migrates. One near the block's edge deposits on ghosts,
which a reverse sum adds to their owners.
"""

import argparse

import numpy as np
from mpi4py import MPI

import commsched

GRID, N_PARTICLES, N_STEPS = np.array([48, 32]), 20_000, 30


def deposit(x, charge, shape):
    """Each particle shares its charge among the four vertices of its cell."""
    density, cell = np.zeros(shape), x.astype(int)
    for corner in np.ndindex(2, 2):
        weights = np.where(corner, x - cell, 1 - (x - cell)).prod(axis=1)
        np.add.at(density, tuple((cell + corner).T), charge * weights)
    return density


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--save", help="an .npy file for the charge, averaged over time")
    arguments, comm = parser.parse_args(), MPI.COMM_WORLD
    commsched.abort_on_error()

    dims = MPI.Compute_dims(comm.size, 2)
    edges = [cells * np.arange(n + 1) // n for cells, n in zip(GRID, dims, strict=True)]
    place = np.unravel_index(comm.rank, dims)
    start, end = np.transpose([cuts[at : at + 2] for cuts, at in zip(edges, place, strict=True)])

    # Rank 0 makes them all, and the first migration hands them out.
    rng, count = np.random.default_rng(0), N_PARTICLES if comm.rank == 0 else 0
    x, charge = rng.normal((8, 16), 2, (count, 2)), rng.choice([-1.0, 1.0], count)
    v = rng.normal((1, 0), 0.1, (count, 2)) + np.outer(charge, (0, 0.7))
    mean = np.zeros(end - start)
    with commsched.Halo.from_blocks(
        comm, GRID, start, end - start, width=[(0, 1)] * 2, periodic=True, mode="auto"
    ) as halo:
        for _ in range(N_STEPS):
            # Twice, since -1e-17 % 48 rounds to 48.
            x = (x + v) % GRID % GRID
            blocks = [np.searchsorted(edges[axis], x[:, axis], "right") - 1 for axis in (0, 1)]
            ranks = np.ravel_multi_index(blocks, dims)
            x, v, charge = commsched.migrate(comm, ranks, x, v, charge, drop=False)
            density = deposit(x - start, charge, end - start + 1)
            halo.scatter_reverse(density)
            mean += density[:-1, :-1] / N_STEPS

    whole = np.zeros(GRID)
    whole[start[0] : end[0], start[1] : end[1]] = mean
    whole, count = comm.reduce(whole), comm.reduce(len(x))
    if comm.rank == 0:
        print(f"particles left {count}")
        if arguments.save:
            np.save(arguments.save, whole)


if __name__ == "__main__":
    main()
