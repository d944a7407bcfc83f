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

    grid, dims = np.array([NY, NX]), MPI.Compute_dims(comm.size, 2)
    place = np.array(np.unravel_index(comm.rank, dims))
    start, end = grid * place // dims, grid * (place + 1) // dims
    j, i = np.meshgrid(*map(np.arange, start - 1, end + 1), indexing="ij")

    # Every cell of the padded block gets the id of the cell that it stands for.
    is_folded = j == NY
    ids = np.where(is_folded, (NY - 1) * NX + (NX - 1 - i) % NX, j * NX + i % NX).ravel()
    is_owned = np.pad(np.ones(end - start, bool), 1)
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

    whole = np.zeros((NY, NX, 2))
    whole[start[0] : end[0], start[1] : end[1]] = velocity[1:-1, 1:-1]
    whole = comm.reduce(whole)
    if comm.rank == 0:
        print(f"strongest flow beyond the fold {whole[..., 0].min():.6f}")
        if arguments.save:
            np.save(arguments.save, whole)


if __name__ == "__main__":
    main()
