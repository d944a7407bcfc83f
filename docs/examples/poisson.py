"""Conjugate gradients on a Poisson matrix from scikit-fem, with the exchange overlapped.

    mpiexec -n 4 python poisson.py

Rank 0 assembles the matrix, and METIS cuts it. That needs the `mesh` extra.
"""

import argparse

import numpy as np
import scipy.sparse.linalg
import skfem
from mpi4py import MPI
from skfem.models.poisson import laplace, unit_load

import commsched


def assemble(refinements):
    basis = skfem.Basis(skfem.MeshTri.init_lshaped().refined(refinements), skfem.ElementTriP1())
    return skfem.condense(
        laplace.assemble(basis), unit_load.assemble(basis), D=basis.get_dofs(), expand=False
    )


def solve(part, load):
    """This rank's part of the solution."""
    halo, n_owned = part.halo, part.n_owned
    own_block, ghost_block = part.matrix[:, :n_owned], part.matrix[:, n_owned:]
    with_ghosts = part.distribute(load)
    direction = with_ghosts[:n_owned]
    x, residual = np.zeros(n_owned), direction.copy()
    norm = first_norm = halo.allreduce(residual @ residual)
    while norm > 1e-26 * first_norm:
        request = halo.scatter_forward_begin(with_ghosts)
        product = own_block @ direction
        request.wait()
        product += ghost_block @ with_ghosts[n_owned:]

        step = norm / halo.allreduce(direction @ product)
        x += step * direction
        residual -= step * product
        former, norm = norm, halo.allreduce(residual @ residual)
        direction[:] = residual + norm / former * direction
    return x


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--exchange", nargs="+", default=["auto"], help="commsched's modes")
    parser.add_argument("--refinements", type=int, default=4)
    parser.add_argument("--save", help="an .npy file for the solutions, a row for each exchange")
    arguments, comm = parser.parse_args(), MPI.COMM_WORLD
    commsched.abort_on_error()

    matrix, load = assemble(arguments.refinements) if comm.rank == 0 else (None, None)
    solutions = []
    for mode in arguments.exchange:
        with commsched.Subdomain.from_matrix(comm, matrix, mode=mode) as part:
            solutions.append(part.collect(solve(part, load)))
    if comm.rank == 0:
        direct = scipy.sparse.linalg.spsolve(matrix, load)
        for mode, solution in zip(arguments.exchange, solutions, strict=True):
            print(
                f"{mode:12} {len(load)} unknowns, "
                f"difference from scipy {abs(solution - direct).max():.1e}"
            )
        if arguments.save:
            np.save(arguments.save, solutions)


if __name__ == "__main__":
    main()
