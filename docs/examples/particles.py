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

    # Rank 0 makes them all, and the first migration hands them out.
    rng, count = np.random.default_rng(0), N_PARTICLES if comm.rank == 0 else 0
    x, charge = rng.normal((8, 16), 2, (count, 2)), rng.choice([-1.0, 1.0], count)
    v = rng.normal((1, 0), 0.1, (count, 2)) + np.outer(charge, (0, 0.7))

    with commsched.Grid(comm, GRID, width=[(0, 1)] * 2, periodic=True, mode="auto") as grid:
        rank_of_cell = comm.bcast(grid.collect(np.full(grid.shape, comm.rank)))
        start, mean = [cells.start for cells in grid.owned], np.zeros(grid.shape)
        for _ in range(N_STEPS):
            # Twice, since -1e-17 % 48 rounds to 48.
            x = (x + v) % GRID % GRID
            ranks = rank_of_cell[tuple(x.astype(int).T)]
            x, v, charge = commsched.migrate(comm, ranks, x, v, charge, drop=False)
            density = deposit(x - start, charge, grid.shape)
            grid.halo.scatter_reverse(density)
            mean += density / N_STEPS
        whole, count = grid.collect(mean), grid.halo.allreduce(len(x))
    if comm.rank == 0:
        print(f"particles left {count}")
        if arguments.save:
            np.save(arguments.save, whole)


if __name__ == "__main__":
    main()
