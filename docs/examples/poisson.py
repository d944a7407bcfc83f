"""Conjugate gradients on a Poisson matrix from scikit-fem, with the exchange overlapped.

mpiexec -n 4 python poisson.py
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


def solve(comm, matrix, load, mode):
    """This rank's part of the solution. Each rank owns a block of rows."""
    first, last = (len(load) * rank // comm.size for rank in (comm.rank, comm.rank + 1))
    rows, n_owned = matrix[first:last].tocsr(), last - first
    ghosts = np.setdiff1d(rows.indices, np.arange(first, last))
    own_block, ghost_block = rows[:, first:last], rows[:, ghosts]

    x, residual = np.zeros(n_owned), load[first:last].copy()
    with_ghosts = np.r_[residual, np.zeros(len(ghosts))]
    direction = with_ghosts[:n_owned]
    norm = first_norm = comm.allreduce(residual @ residual)
    with commsched.Halo.from_ghosts(comm, n_owned, ghosts, mode=mode) as halo:
        while norm > 1e-26 * first_norm:
            request = halo.scatter_forward_begin(with_ghosts)
            product = own_block @ direction
            request.wait()
            product += ghost_block @ with_ghosts[n_owned:]

            step = norm / comm.allreduce(direction @ product)
            x += step * direction
            residual -= step * product
            former, norm = norm, comm.allreduce(residual @ residual)
            direction[:] = residual + norm / former * direction
    return x


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--exchange", nargs="+", default=["auto"], help="commsched's modes")
    parser.add_argument("--refinements", type=int, default=4)
    parser.add_argument("--save", help="an .npy file for the solutions, a row for each exchange")
    arguments, comm = parser.parse_args(), MPI.COMM_WORLD
    commsched.abort_on_error()

    matrix, load = assemble(arguments.refinements)
    gathered = [comm.gather(solve(comm, matrix, load, mode)) for mode in arguments.exchange]
    if comm.rank == 0:
        solutions = [np.concatenate(parts) for parts in gathered]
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
