import numpy as np
from mpi4py import MPI

import commsched

dims = MPI.Compute_dims(MPI.COMM_WORLD.size, 2)
cart = MPI.COMM_WORLD.Create_cart(dims, periods=[True, True])
u = np.full((66, 66), float(cart.rank))  # 64 x 64, and ghosts
with commsched.Halo.from_cartesian(cart, (64, 64), mode="auto") as halo:
    for _ in range(100):
        halo.scatter_forward(u)
        around = u[:-2, 1:-1] + u[2:, 1:-1] + u[1:-1, :-2] + u[1:-1, 2:]
        u[1:-1, 1:-1] = around / 4
print(cart.rank, u[1:-1, 1:-1].mean())
