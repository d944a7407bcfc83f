"""Python's side of the set-up library, by which a compiled solver makes its own halos."""

import importlib
import os
import warnings
from contextlib import suppress

from ...errors import AssumptionWarning, CommschedError
from .solvers_mpi import load_solvers_mpi


def connect(mpi_function: int, is_own_interpreter: bool) -> str:
    """Return the address of the ``cs_server``, or "?" and what went wrong.

    Released solvers call this by name. ``mpi_function`` is their ``PMPI_Initialized``.
    """
    # An interpreter that was already running has its owner's way of showing warnings.
    if is_own_interpreter:
        warnings.showwarning = _show_warning
        # Python shows a warning once for each source line, and every halo's has the same line here.
        warnings.simplefilter("always", AssumptionWarning)
    try:
        load_solvers_mpi(mpi_function)
    except CommschedError as error:
        return f"?{error}"
    from ...runtime.core._host import leave_signals_alone
    from .calls import SERVER

    if is_own_interpreter:
        # The first import of this takes over SIGINT. python.c puts the solver's handler back when
        # `connect` returns, and never later, so the import must be made now.
        importlib.import_module("_signal")
        leave_signals_alone()
    return str(SERVER)


def _show_warning(message: Warning | str, *where: object, **how: object) -> None:
    """A solver has no line of Python to point to. One write keeps the ranks' lines whole."""
    with suppress(OSError):
        os.write(2, f"commsched: {' '.join(str(message).split())}\n".encode(errors="replace"))
