"""Ending the whole job when one rank fails."""

import os
import sys
import threading
import time
from types import TracebackType
from typing import Any, NoReturn

from mpi4py import MPI
from mpi4py.run import set_abort_status

# mpiexec drops output that it has not yet forwarded when the abort reaches it.
_FORWARDING_SECONDS = 0.2


class _Exit(SystemExit):
    """A ``SystemExit`` that ends the job if nobody catches it.

    Python has no hook for that. But when it exits it reads ``code``, with no frame on the stack.
    """

    def __getattribute__(self, name: str) -> Any:
        value = super().__getattribute__(name)
        if name == "code" and value not in (None, 0) and sys._getframe().f_back is None:
            # As `python -m mpi4py` does: exit handlers still run, and then MPI aborts.
            set_abort_status(value if isinstance(value, int) else 1)
        return value


def abort_on_error() -> None:
    """From now on, end the whole job when one rank fails. Not collective.

    In the main thread, an uncaught exception prints as usual and then ends every rank, as does
    ``sys.exit`` with a code other than 0. Without this, the other ranks wait for ever for the one
    that died.

    A bare ``raise SystemExit(1)`` cannot be seen; ``python -m mpi4py program.py`` covers it.
    """
    show = sys.excepthook

    def show_and_abort(
        kind: type[BaseException], error: BaseException, trace: TracebackType | None
    ) -> None:
        try:
            show(kind, error, trace)
        finally:
            end_job(1)

    sys.excepthook = show_and_abort
    if _has_other_ranks() or not MPI.Is_initialized():
        sys.exit = _exit


def _exit(code: Any = None, /) -> NoReturn:
    # A thread ends quietly only on SystemExit itself.
    is_main = threading.current_thread() is threading.main_thread()
    raise (_Exit if is_main and code and _has_other_ranks() else SystemExit)(code)


def _has_other_ranks() -> bool:
    return MPI.Is_initialized() and not MPI.Is_finalized() and MPI.COMM_WORLD.size > 1


def end_job(code: int) -> None:
    """Abort all ranks, if there are others."""
    if _has_other_ranks():
        try:
            sys.stdout.flush()
            sys.stderr.flush()
            time.sleep(_FORWARDING_SECONDS)
        finally:
            MPI.COMM_WORLD.Abort(code)
            # MPICH only asks the launcher to end the job, and returns if that is slow to do so.
            os._exit(code)
