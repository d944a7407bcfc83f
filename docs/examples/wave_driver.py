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

NX, NY, N_STEPS = 96, 64, 70
HERE, INCLUDE = Path(__file__).resolve().parent, Path(commsched.get_include())
COMPILERS = {
    "fortran": ["gfortran", INCLUDE / "commsched.f90", HERE / "wave.f90"],
    "c": ["cc", f"-I{INCLUDE}", HERE / "wave.c"],
}


def solve(comm, solver):
    """The driver itself. Fortran's u(nx, ny) has the shape (ny, nx) here."""
    start, end = NY * comm.rank // comm.size, NY * (comm.rank + 1) // comm.size
    y, x = np.ogrid[start - 1 : end + 1, -1 : NX + 1]
    u = np.exp(-((x - 30) ** 2 + (y - 20) ** 2) / 16)
    with commsched.Halo.from_blocks(
        comm, (NY, NX), (start, 0), (end - start, NX), periodic=True, mode="auto"
    ) as halo:
        if solver.run(ctypes.c_void_p(halo.handle), u.ctypes, NX, end - start, N_STEPS):
            raise RuntimeError("the solver failed")
    return u[1:-1, 1:-1]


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

    blocks = comm.gather(solve(comm, built(arguments.language)))
    if comm.rank == 0:
        print(f"highest wave {np.concatenate(blocks).max():.6f}")
        if arguments.save:
            np.save(arguments.save, np.concatenate(blocks))


if __name__ == "__main__":
    main()
