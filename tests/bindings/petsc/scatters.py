"""A petsc4py program that knows nothing of commsched. It leaves its objects to the exit."""

import hashlib
import sys

import numpy as np
import petsc4py

petsc4py.init(sys.argv)
from petsc4py import PETSc  # noqa: E402

N_ROWS = 50
comm = PETSc.COMM_WORLD
rng = np.random.default_rng(comm.rank)
digest = hashlib.sha256()
kept = []
for n_values in (1, 3):
    ghosts = rng.integers(comm.size * N_ROWS, size=30).astype(PETSc.IntType)
    vector = PETSc.Vec().createGhost(ghosts, (n_values * N_ROWS, None), bsize=n_values)
    kept.append(vector)
    for how, way in [("insert", "forward"), ("add", "reverse"), ("max", "reverse")]:
        with vector.localForm() as local:
            local.array[:] = rng.standard_normal(local.size)
        vector.ghostUpdate(getattr(PETSc.InsertMode, how.upper()), way)
        with vector.localForm() as local:
            digest.update(local.array.tobytes())

from mpi4py import MPI  # noqa: E402

forest = PETSc.SF().create(comm)
roots = np.c_[rng.integers(comm.size, size=N_ROWS), rng.integers(N_ROWS, size=N_ROWS)]
forest.setGraph(N_ROWS, None, roots.astype(PETSc.IntType))
for op in (MPI.REPLACE, MPI.SUM):
    owned, leaves = rng.standard_normal((2, N_ROWS))
    forest.bcastBegin(MPI.DOUBLE, owned, leaves, op)
    forest.bcastEnd(MPI.DOUBLE, owned, leaves, op)
    forest.reduceBegin(MPI.DOUBLE, leaves, owned, op)
    forest.reduceEnd(MPI.DOUBLE, leaves, owned, op)
    digest.update(owned.tobytes() + leaves.tobytes())
PETSc.Sys.syncPrint("=", digest.hexdigest())
PETSc.Sys.syncFlush()
