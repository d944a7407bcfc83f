"""Python's side of the set-up library, by which a compiled solver makes its own halos."""

import importlib

from ...errors import CommschedError
from .solvers_mpi import load_solvers_mpi


def connect(mpi_function: int, is_own_interpreter: bool) -> str:
    """Return the address of the ``cs_server``, or "?" and what went wrong.

    Released solvers call this by name. ``mpi_function`` is their ``PMPI_Initialized``.
    """
    try:
        load_solvers_mpi(mpi_function)
    except CommschedError as error:
        return f"?{error}"
    from ...runtime.core._host import leave_signals_alone
    from .calls import SERVER

    if is_own_interpreter:
        # Its first import takes SIGINT, which the library gives back only this once.
        importlib.import_module("_signal")
        leave_signals_alone()
    return str(SERVER)
