"""Builds wave.f90 or wave.c as a shared library, and drives it.

mpiexec -n 4 python wave_driver.py --language fortran
"""

import argparse
import ctypes
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from mpi4py import MPI

import commsched

# Fortran's u(nx, ny) has the shape (ny, nx) here.
Y, X = np.ogrid[:64, :96]
BUMP, N_STEPS = np.exp(-((X - 30) ** 2 + (Y - 20) ** 2) / 16), 70
HERE, INCLUDE = Path(__file__).resolve().parent, Path(commsched.get_include())
COMPILERS = {
    "fortran": ["gfortran", INCLUDE / "commsched.f90", HERE / "wave.f90"],
    "c": ["cc", f"-I{INCLUDE}", HERE / "wave.c"],
}


def solve(comm, solver):
    """The driver itself."""
    with commsched.Grid(comm, BUMP.shape, periodic=True, mode="auto") as grid:
        u = grid.distribute(BUMP)
        ny, nx = u[grid.interior].shape
        if solver.run(ctypes.c_void_p(grid.halo.handle), u.ctypes, nx, ny, N_STEPS):
            raise RuntimeError("the solver failed")
        return grid.collect(u)


def built(language):
    """A real solver is built beforehand, by this same command."""
    with tempfile.TemporaryDirectory() as folder:
        command = [*COMPILERS[language], "-O2", "-shared", "-fPIC", "-o", "wave.so"]
        subprocess.run(command, cwd=folder, check=True)
        return ctypes.CDLL(f"{folder}/wave.so")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--language", choices=COMPILERS, default="fortran")
    parser.add_argument("--save", help="an .npy file for the heights")
    arguments, comm = parser.parse_args(), MPI.COMM_WORLD
    commsched.abort_on_error()

    heights = solve(comm, built(arguments.language))
    if comm.rank == 0:
        print(f"highest wave {heights.max():.6f}")
        if arguments.save:
            np.save(arguments.save, heights)


if __name__ == "__main__":
    main()
