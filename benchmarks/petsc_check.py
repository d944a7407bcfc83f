"""Checks from_owners against PetscSF, and from_blocks against DMDA. Needs petsc4py.

mpiexec -n 6 python benchmarks/petsc_check.py
"""

from itertools import product

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

import commsched

COMM = MPI.COMM_WORLD


def check_star_forest(seed: int, mode: str) -> None:
    rng = np.random.default_rng([seed, COMM.rank])
    owners, rows = rng.integers(COMM.size, size=40), rng.integers(25, size=40)
    forest = PETSc.SF().create(COMM)
    forest.setGraph(25, None, np.c_[owners, rows].astype(PETSc.IntType))
    # Whole values, so that the order of a sum does not matter.
    ours = rng.integers(1000, size=25 + 40).astype(float)
    roots, leaves = ours[:25].copy(), ours[25:].copy()
    with commsched.Halo.from_owners(COMM, 25, owners, rows, mode=mode) as halo:
        for op in (MPI.SUM, MPI.MAX):
            halo.scatter_reverse(ours, op=op)
            forest.reduceBegin(MPI.DOUBLE, leaves, roots, op)
            forest.reduceEnd(MPI.DOUBLE, leaves, roots, op)
            halo.scatter_forward(ours)
            forest.bcastBegin(MPI.DOUBLE, roots, leaves, MPI.REPLACE)
            forest.bcastEnd(MPI.DOUBLE, roots, leaves, MPI.REPLACE)
            assert np.array_equal(ours, np.r_[roots, leaves]), "from_owners differs from PetscSF"
    forest.destroy()


def check_grid(n_axes: int, width: int, periodic: bool, corners: bool, mode: str) -> None:
    sizes = [23, 17, 13][:n_axes]
    grid = PETSc.DMDA().create(
        sizes=sizes,
        boundary_type=["periodic" if periodic else "ghosted"] * n_axes,
        stencil_type="box" if corners else "star",
        stencil_width=width,
        comm=COMM,
    )
    whole, local = grid.createGlobalVec(), grid.createLocalVec()
    whole.array[:] = np.random.default_rng(COMM.rank).random(whole.local_size)
    local.array[:] = -1
    grid.globalToLocal(whole, local)
    # PETSc lays out cells, and counts ranks, with x fastest.
    start, shape = (list(each[::-1]) for each in grid.getCorners())
    ours = np.pad(whole.array.reshape(shape), width, constant_values=-1)
    arguments = sizes[::-1], start, shape, width, periodic, corners
    with commsched.Halo.from_blocks(COMM, *arguments, mode=mode) as halo:
        halo.scatter_forward(ours)
    assert np.array_equal(ours.ravel(), local.array), "from_blocks differs from DMDA"
    grid.destroy()


def main() -> None:
    commsched.abort_on_error()
    modes, both = ("staged", "auto"), (False, True)
    forests = list(product(range(5), modes))
    grids = list(product((1, 2, 3), (1, 2), both, both, modes))
    for case in forests:
        check_star_forest(*case)
    for case in grids:
        check_grid(*case)
    if COMM.rank == 0:
        print(f"On {COMM.size} ranks, {len(forests)} star forests and {len(grids)} grids agree.")


if __name__ == "__main__":
    main()
