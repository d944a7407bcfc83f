"""Where must heat start, to end as a given picture? JAX differentiates through the time loop.

    mpiexec -n 4 python adjoint_jax.py

Each rank differentiates its own share of the misfit. The exchange's transpose brings it the effect
of its cells on the other ranks' shares, so that it gets its part of the whole gradient.
"""

import argparse

import jax
import jax.numpy as jnp
import numpy as np
from mpi4py import MPI

import commsched
import commsched.jax

jax.config.update("jax_enable_x64", True)
X, Y = np.ogrid[:48, :48]
RING, N_STEPS = np.exp(-((np.hypot(X - 28, Y - 24) - 10) ** 2) / 30), 25


def misfit(halo, first, wanted):
    """Diffusion, with a drift along the first axis."""

    def step(u, _):
        u = commsched.jax.scatter_forward(halo, u)
        inner = u[1:-1, 1:-1]
        around = u[:-2, 1:-1] + u[2:, 1:-1] + u[1:-1, :-2] + u[1:-1, 2:]
        change = 0.05 * (around - 4 * inner) + 0.5 * (u[:-2, 1:-1] - inner)
        return u.at[1:-1, 1:-1].add(change), None

    last, _ = jax.lax.scan(step, jnp.pad(first, 1), length=N_STEPS)
    return ((last[1:-1, 1:-1] - wanted) ** 2).sum() / 2


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--save", help="an .npy file for the starting temperatures")
    arguments, comm = parser.parse_args(), MPI.COMM_WORLD
    commsched.abort_on_error()

    with commsched.Grid(comm, RING.shape, periodic=True, mode="auto") as grid:
        wanted = RING[grid.owned]
        descend = jax.jit(jax.value_and_grad(lambda first: misfit(grid.halo, first, wanted)))
        first, misfits = jnp.zeros(wanted.shape), []
        for _ in range(40):
            value, gradient = descend(first)
            first = first - gradient
            misfits.append(comm.allreduce(float(value)))
        whole = grid.collect(first)
    if comm.rank == 0:
        print(f"share of the misfit that is left: {misfits[-1] / misfits[0]:.2e}")
        if arguments.save:
            np.save(arguments.save, whole)


if __name__ == "__main__":
    main()
