"""Linear rotating shallow water in a closed basin, on a staggered (Arakawa C) grid.

    mpiexec -n 4 python shallow_water.py

The height lies in the cells and the velocities on their faces, so neighbouring blocks share a line
of faces. The walls are no-slip. The viscous term reaches the ghosts beyond them diagonally, in a
block's corners, which is what ``walls=True`` fills.
"""

import argparse

import numpy as np
from mpi4py import MPI

import commsched

GRID, STEP, ROTATION, SMOOTHING = np.array([48, 32]), 0.3, 0.05, 0.02


def average(a):
    """Of the four points around each corner."""
    return (a[1:, 1:] + a[1:, :-1] + a[:-1, 1:] + a[:-1, :-1]) / 4


def solve(comm, n_steps):
    """This rank's first cell, and its heights."""
    dims = MPI.Compute_dims(comm.size, 2)
    place = np.array(np.unravel_index(comm.rank, dims))
    start, end = GRID * place // dims, GRID * (place + 1) // dims
    x, y = np.meshgrid(*map(np.arange, start - 1, end + 1), indexing="ij")
    h = np.exp(-((x - 16) ** 2 + (y - 12) ** 2) / 20)
    u, v = np.zeros(end - start + (3, 2)), np.zeros(end - start + (2, 3))
    cells, x_faces, y_faces = (
        commsched.Halo.from_blocks(
            comm, GRID + faces, start, end - start + faces, walls=True, shared="keep"
        )
        for faces in ((0, 0), (1, 0), (0, 1))
    )
    with cells, x_faces, y_faces:
        halo = commsched.Halo.combine([cells, x_faces, y_faces], mode="auto")

    def set_walls(velocity, axis):
        """Those that this block touches. `axis` is the velocity's own."""
        along = velocity if axis == 0 else velocity.T
        for wall, inner, touches in ((0, 1, start == 0), (-1, -2, end == GRID)):
            if touches[axis]:
                along[[wall, inner]] = 0
        for wall, inner, touches in ((0, 1, start == 0), (-1, -2, end == GRID)):
            if touches[1 - axis]:
                along[:, wall] = -along[:, inner]

    with halo:
        for _ in range(n_steps):
            u[1:-1, 1:-1] += SMOOTHING * (average(average(u)) - u[1:-1, 1:-1])
            u[1:-1, 1:-1] += STEP * (ROTATION * average(v)[:, 1:-1] - np.diff(h[:, 1:-1], axis=0))
            set_walls(u, 0)
            halo.scatter_forward(None, u, None)
            v[1:-1, 1:-1] += SMOOTHING * (average(average(v)) - v[1:-1, 1:-1])
            v[1:-1, 1:-1] -= STEP * (ROTATION * average(u)[1:-1] + np.diff(h[1:-1], axis=1))
            set_walls(v, 1)
            h[1:-1, 1:-1] -= STEP * (np.diff(u, axis=0) + np.diff(v, axis=1))[1:-1, 1:-1]
            halo.scatter_forward(h, None, v)
    return start, h[1:-1, 1:-1]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=120)
    parser.add_argument("--save", help="an .npy file for the heights")
    arguments, comm = parser.parse_args(), MPI.COMM_WORLD
    commsched.abort_on_error()

    first, last = (comm.gather(solve(comm, n_steps)) for n_steps in (0, arguments.steps))
    if comm.rank == 0:
        heights = np.empty(GRID)
        for (i, j), block in last:
            heights[i : i + block.shape[0], j : j + block.shape[1]] = block
        lost = abs(heights.sum() - sum(block.sum() for _, block in first))
        print(f"highest wave {heights.max():.4f}, water lost {lost:.1e}")
        if arguments.save:
            np.save(arguments.save, heights)


if __name__ == "__main__":
    main()
