"""Makes mpi4py use the MPI that the solver has started, or says why it cannot."""

import ctypes
import importlib.util
import os
import sys
from pathlib import Path

import mpi4py

from ...errors import MissingDependencyError
from ...runtime import load_mpi

_ADVICE = "build the solver with that MPI's compiler, or install an mpi4py for the solver's MPI"


def load_solvers_mpi(function: int) -> None:
    """Import ``mpi4py.MPI``, which then neither starts nor ends MPI, nor sets error handlers.

    ``function`` is the address of the solver's ``PMPI_Initialized``.
    """
    solvers = _library_at(function)
    if "mpi4py.MPI" in sys.modules:
        _require_same(sys.modules["mpi4py.MPI"].__file__, function)
        return
    mpi4py.rc(initialize=False, finalize=False, errors="default")
    # mpi4py's wheel has an extension for each MPI, and this variable makes it choose the solver's.
    # So an MPI that was installed as an extra is never loaded.
    former = os.environ.get("MPI4PY_LIBMPI")
    os.environ["MPI4PY_LIBMPI"] = str(solvers)
    try:
        if spec := importlib.util.find_spec("mpi4py.MPI"):
            _require_same(spec.origin, function)
        load_mpi()
    finally:
        if former is None:
            del os.environ["MPI4PY_LIBMPI"]
        else:
            os.environ["MPI4PY_LIBMPI"] = former


def _require_same(extension: str | None, function: int) -> None:
    """Refuse an extension of mpi4py that is linked to another MPI than the solver's."""
    try:
        found = ctypes.cast(ctypes.CDLL(extension).PMPI_Initialized, ctypes.c_void_p).value
    except OSError as error:
        raise _two_mpis(_library_at(function), f"one that cannot be loaded ({error})") from error
    if found != function:
        raise _two_mpis(_library_at(function), _library_at(found))


def _two_mpis(solvers: Path, other: Path | str) -> MissingDependencyError:
    return MissingDependencyError(
        f"the solver's MPI is {solvers}, but that of {sys.executable} is {other}; {_ADVICE}"
    )


def _library_at(address: int | None) -> Path:
    # dladdr fills in a Dl_info, whose first word is the file's name.
    info = (ctypes.c_char_p * 4)()
    ctypes.CDLL(None).dladdr(ctypes.c_void_p(address), info)
    return Path(os.fsdecode(info[0] or b""))
