"""A velocity diffuses across the fold at the top of an ocean model's tripolar grid.

    mpiexec -n 4 python tripolar.py

The grid is periodic from east to west. Its top edge is folded on itself, so that beyond column i
lies the top row's column NX - 1 - i, upside down. A vector changes its sign there.
"""

import argparse

import numpy as np
from mpi4py import MPI

import commsched

NY, NX, N_STEPS = 24, 64, 60


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--save", help="an .npy file for the velocity")
    arguments, comm = parser.parse_args(), MPI.COMM_WORLD
    commsched.abort_on_error()

    grid = commsched.Grid(comm, (NY, NX))
    j, i = np.mgrid[tuple(slice(cells.start - 1, cells.stop + 1) for cells in grid.owned)]

    # The grid's own halo has no fold. So every cell gets the id of the cell that it stands for.
    is_folded = j == NY
    ids = np.where(is_folded, (NY - 1) * NX + (NX - 1 - i) % NX, j * NX + i % NX).ravel()
    is_owned = np.zeros(grid.shape, bool)
    is_owned[grid.interior] = True
    owned, ghosts = np.flatnonzero(is_owned), np.flatnonzero(~is_owned & (j >= 0))

    velocity = np.exp(-((j - NY + 3) ** 2 + (i - 14) ** 2) / 12)[..., None] * (1.0, 0.5)
    velocity[j < 0] = 0  # the southern coast
    with commsched.Halo.from_global_ids(
        comm, ids[owned], ids[ghosts], owned_rows=owned, ghost_rows=ghosts, mode="auto"
    ) as halo:
        for _ in range(N_STEPS):
            halo.scatter_forward(velocity.reshape(-1, 2))
            velocity[is_folded] *= -1
            u = velocity
            u[1:-1, 1:-1] += 0.2 * (
                u[:-2, 1:-1] + u[2:, 1:-1] + u[1:-1, :-2] + u[1:-1, 2:] - 4 * u[1:-1, 1:-1]
            )

    with grid:
        whole = grid.collect(velocity)
    if comm.rank == 0:
        print(f"strongest flow beyond the fold {whole[..., 0].min():.6f}")
        if arguments.save:
            np.save(arguments.save, whole)


if __name__ == "__main__":
    main()
