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

STEP, ROTATION, SMOOTHING = 0.3, 0.05, 0.02
X, Y = np.ogrid[:48, :32]
BUMP = np.exp(-((X - 16) ** 2 + (Y - 12) ** 2) / 20)


def average(a):
    """Of the four points around each corner."""
    return (a[1:, 1:] + a[1:, :-1] + a[:-1, 1:] + a[:-1, :-1]) / 4


def faces_of(comm, grid, one_more):
    """The halo of the faces across an axis, of which there is `one_more` than there are cells."""
    start, end = np.transpose([(cells.start, cells.stop) for cells in grid.owned])
    whole, shape = np.add(BUMP.shape, one_more), end - start + one_more
    return commsched.Halo.from_blocks(comm, whole, start, shape, walls=True, shared="keep")


def solve(comm, grid, n_steps):
    """This rank's heights."""
    h = grid.distribute(BUMP)
    u, v = np.zeros(np.add(grid.shape, (1, 0))), np.zeros(np.add(grid.shape, (0, 1)))
    with faces_of(comm, grid, (1, 0)) as x_faces, faces_of(comm, grid, (0, 1)) as y_faces:
        halo = commsched.Halo.combine([grid.halo, x_faces, y_faces], mode="auto")

    def set_walls(velocity, axis):
        """Those that this block touches. `axis` is the velocity's own."""
        along = velocity if axis == 0 else velocity.T
        for wall, inner, touches in zip((0, -1), (1, -2), grid.walls[axis], strict=True):
            if touches:
                along[[wall, inner]] = 0
        for wall, inner, touches in zip((0, -1), (1, -2), grid.walls[1 - axis], strict=True):
            if touches:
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
    return h


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=120)
    parser.add_argument("--save", help="an .npy file for the heights")
    arguments, comm = parser.parse_args(), MPI.COMM_WORLD
    commsched.abort_on_error()

    with commsched.Grid(comm, BUMP.shape) as grid:
        heights = grid.collect(solve(comm, grid, arguments.steps))
    if comm.rank == 0:
        lost = abs(heights.sum() - BUMP.sum())
        print(f"highest wave {heights.max():.4f}, water lost {lost:.1e}")
        if arguments.save:
            np.save(arguments.save, heights)


if __name__ == "__main__":
    main()
