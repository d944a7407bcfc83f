"""Waiting during set-up, which leaves the core to ranks that still have work."""

import math
import sys
import time
from collections.abc import Callable

from mpi4py import MPI

from ..core._host import advance_all

PATIENCE_SECONDS = 60
_SPIN_SECONDS = 0.02
_NAP_SECONDS = 0.0005
_SLEEP_SECONDS = 0.005


def wait_until(is_done: Callable[[], object], comm: MPI.Comm) -> None:
    """Poll ``is_done``, and move exchanges in flight on, which a partner may be waiting for."""
    start, patience = time.monotonic(), _patience(comm)
    while not is_done():
        advance_all()
        waited = time.monotonic() - start
        if waited > _SPIN_SECONDS:
            time.sleep(_NAP_SECONDS)
        if waited > patience:
            print(
                f"commsched: rank {comm.rank} has waited {patience:g} s in a collective call; "
                "every rank must call set-up, report, tune and save_graph",
                file=sys.stderr,
                flush=True,
            )
            patience = math.inf


def sleep_until(is_done: Callable[[], object], comm: MPI.Comm) -> None:
    """Wait with hardly any use of a core, while other ranks are being timed."""

    def poll() -> object:
        time.sleep(_SLEEP_SECONDS)
        return is_done()

    wait_until(poll, comm)


def _patience(comm: MPI.Comm) -> float:
    """The seconds after which this rank warns of a long wait.

    The ranks cannot agree on who warns, since some are missing. So the first and the last do, and
    much later a few others, in case those two are the missing ones.
    """
    rank = comm.rank
    if rank in (0, comm.size - 1):
        return PATIENCE_SECONDS
    return 10 * PATIENCE_SECONDS if rank.bit_count() == 1 else math.inf


def duplicate(parent: MPI.Intracomm) -> MPI.Intracomm:
    """Duplicate a communicator, and wait for that as all of set-up does. Collective."""
    comm, duplicating = parent.Idup()
    wait_until(duplicating.Test, parent)
    comm.Set_errhandler(MPI.ERRORS_RETURN)
    return comm
