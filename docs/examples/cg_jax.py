"""Conjugate gradients for a screened Poisson equation on a grid, all inside `jax.jit`.

mpiexec -n 4 python cg_jax.py
"""

import argparse

import jax
import jax.numpy as jnp
import numpy as np
from mpi4py import MPI

import commsched
import commsched.jax

jax.config.update("jax_enable_x64", True)
X, Y = np.ogrid[:40, :40]
SOURCE, TOLERANCE = np.exp(-((X - 12) ** 2 + (Y - 25) ** 2) / 20), 1e-12


def solve(halo, source):
    def times_matrix(p):
        p = commsched.jax.scatter_forward(halo, jnp.pad(p, 1))
        return 4.1 * p[1:-1, 1:-1] - p[:-2, 1:-1] - p[2:, 1:-1] - p[1:-1, :-2] - p[1:-1, 2:]

    def dot(a, b):
        return commsched.jax.allreduce(halo, jnp.vdot(a, b))

    def step(state):
        u, r, p, former, n_steps = state
        q = times_matrix(p)
        length = former / dot(p, q)
        u, r = u + length * p, r - length * q
        norm = dot(r, r)
        return u, r, r + norm / former * p, norm, n_steps + 1

    # Every rank has the same bits of the norm, so all stop at the same step.
    start = jnp.zeros_like(source), source, source, dot(source, source), 0
    u, *_, n_steps = jax.lax.while_loop(lambda state: state[3] > TOLERANCE**2, step, start)
    return u, n_steps


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--save", help="an .npy file for the solution")
    arguments, comm = parser.parse_args(), MPI.COMM_WORLD
    commsched.abort_on_error()

    with commsched.Grid(comm, SOURCE.shape, corners=False, mode="auto") as grid:
        u, n_steps = jax.jit(solve, static_argnums=0)(grid.halo, SOURCE[grid.owned])
        solution = grid.collect(u)
    if comm.rank == 0:
        print(f"iterations {n_steps}")
        if arguments.save:
            np.save(arguments.save, solution)


if __name__ == "__main__":
    main()
