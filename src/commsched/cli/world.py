"""Starts MPI for a command, and notices an mpiexec that belongs to another MPI."""

import warnings
from typing import TYPE_CHECKING

from ..errors import InputError
from ..runtime import load_mpi
from . import launcher

if TYPE_CHECKING:
    from mpi4py import MPI


def start_world() -> "MPI.Intracomm":
    import mpi4py

    launcher.yield_if_crowded()
    # MPICH aborts as it starts under Open MPI's mpiexec, so it is loaded first and started later.
    mpi4py.rc.initialize, mpi4py.rc.finalize = False, True
    warnings.filterwarnings("ignore", "suspicious MPI execution environment")
    load_mpi()
    from mpi4py import MPI

    vendor = MPI.get_vendor()[0]
    advice = f"it belongs to another MPI than the {vendor} that mpi4py loaded; use that one's own"
    lacks_pmix = vendor == "MPICH" and "pmix" not in MPI.Get_library_version().lower()
    if lacks_pmix and launcher.is_open_mpi():
        raise InputError(f"this mpiexec is Open MPI's, so {advice}")
    if not MPI.Is_initialized():
        # As most solvers do. A higher level makes every call slower.
        MPI.Init_thread(MPI.THREAD_FUNNELED)
    if MPI.COMM_WORLD.size == 1 and (launcher.size() > 1 or launcher.rank()):
        count = launcher.size() if launcher.size() > 1 else "several"
        raise InputError(f"the launcher started {count} separate one-rank jobs, so {advice}")
    return MPI.COMM_WORLD
