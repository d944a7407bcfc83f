import numpy as np
from mpi4py import MPI

import commsched

comm = MPI.COMM_WORLD
x, y = np.ogrid[:128, :128]
hot_disc = 1.0 * (np.hypot(x - 50, y - 60) < 20)

with commsched.Grid(comm, (128, 128), periodic=True, mode="auto") as grid:
    u = grid.distribute(hot_disc)  # this rank's block, with its ghosts
    for _ in range(100):
        around = u[:-2, 1:-1] + u[2:, 1:-1] + u[1:-1, :-2] + u[1:-1, 2:]
        u[grid.interior] = around / 4
        grid.halo.scatter_forward(u)
    heat = grid.collect(u)
if comm.rank == 0:
    print(f"the hottest cell has {heat.max():.6f}")
