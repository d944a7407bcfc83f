"""Short programs that run as whole jobs."""

import sys

from launching import mpiexec, output_of, run

PRELUDE = "import numpy as np, commsched\nfrom mpi4py import MPI\ncomm = MPI.COMM_WORLD\n"
HALO = (
    PRELUDE
    + "u = np.zeros(2)\nhalo = commsched.Halo.from_ghosts(comm, 1, [1 - comm.rank], mode='{}')\n"
)
RING = PRELUDE + (
    "import os, warnings\n"
    "after = (comm.rank + 1) % comm.size\n"
    "def ring(n=3, comm=comm, **options):\n"
    "    ghosts = n * ((comm.rank + 1) % comm.size) + np.arange(n)[::-1]\n"
    "    return commsched.Halo.from_ghosts(comm, n, ghosts, **{'mode': 'auto'} | options)\n"
    "def check(halo, n=3, width=1, step=0):\n"
    "    halo.scatter_forward(u := np.full((2 * n, width), step + comm.rank + 1.0))\n"
    "    assert (u[n:] == step + after + 1).all(), u\n"
    "def leave_pages(n):\n"
    "    disk = type('Disk', (), dict(f_blocks=100, f_bavail=n, f_frsize=4096))\n"
    "    os.fstatvfs = lambda _: disk\n"
    "commsched.abort_on_error()\n"
)


def job(script, n_ranks=2, **settings):
    return mpiexec(n_ranks, sys.executable, "-c", script, limit=60, **settings)


def finishes(script, n_ranks=2, **settings):
    result = job(RING + script + "\ncomm.Barrier(); print('done')", n_ranks, **settings)
    assert output_of(result).count("done") == n_ranks
    return result


def preloaded(folder, source):
    (folder / "shim.c").write_text(source)
    output_of(run(["mpicc", "-shared", "-fPIC", folder / "shim.c", "-o", folder / "shim.so"]))
    return {"LD_PRELOAD": str(folder / "shim.so")}
