"""Waiting during set-up, which leaves the core to ranks that still have work."""

import fcntl
import os
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress

from mpi4py import MPI

from ..core._binding import advance_all

PATIENCE_SECONDS = 60
_SPIN_SECONDS = 0.02
_NAP_SECONDS = 0.0005


def wait_until(is_done: Callable[[], object], comm: MPI.Comm) -> None:
    """Exchanges in flight go on meanwhile, since a partner may finish those first."""
    start, is_late = time.monotonic(), False
    with ExitStack() as held:
        while not is_done():
            advance_all()
            waited = time.monotonic() - start
            if waited < _SPIN_SECONDS:
                os.sched_yield()
            else:
                time.sleep(_NAP_SECONDS)
            if waited > PATIENCE_SECONDS and not is_late:
                is_late = True
                _warn(comm, held)


def _warn(comm: MPI.Comm, held: ExitStack) -> None:
    """The ranks cannot agree on who speaks, since some are missing.

    So only a few may, and of those on one machine, the one that locks their launcher's process.
    """
    if comm.rank & (comm.rank - 1) and comm.rank != comm.size - 1:
        return
    with suppress(FileNotFoundError, PermissionError):
        launcher = os.open(f"/proc/{os.getppid()}", os.O_RDONLY)
        held.callback(os.close, launcher)
        try:
            fcntl.flock(launcher, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return
    print(
        f"commsched: rank {comm.rank} has waited {PATIENCE_SECONDS:g} s in a collective call; "
        "every rank must call set-up, report, tune and save_graph",
        file=sys.stderr,
        flush=True,
    )
