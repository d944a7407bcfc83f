"""The private duplicate on which a communicator's rows move, and how its ranks share a mistake."""

import time
from functools import cache, cached_property
from typing import Any, NoReturn

import numpy as np
from mpi4py import MPI

from ..._arrays import Array
from ...errors import ExchangeTimeoutError, InputError
from ..setup.collectives import Group
from ..setup.communicator import check_comm
from ..setup.waiting import wait_until
from ._courier import Courier


class Channel:
    """Cached on its communicator. Making one does not wait for the other ranks."""

    def __init__(self, parent: MPI.Intracomm) -> None:
        self.rank, self.size = parent.rank, parent.size
        self.courier: Courier | None = None
        self._comm, self._duplicating = parent.Idup()

    @cached_property
    def tally(self) -> Array:
        return np.zeros(self.size, np.int64)

    def connect(self, parent: MPI.Comm, timeout: float) -> Courier:
        """After a time-out or a signal, the next call goes on waiting."""
        deadline = time.monotonic() + timeout

        def is_ready() -> bool:
            if timeout and time.monotonic() > deadline:
                raise ExchangeTimeoutError(
                    f"rank {self.rank} waited for over {timeout:g} s to move rows; "
                    "every rank of the communicator must make the call"
                )
            return self._duplicating.Test()

        wait_until(is_ready, parent)
        self._comm.Set_errhandler(MPI.ERRORS_RETURN)
        self.courier = Courier(self._comm)
        return self.courier

    def refuse(self, speakers: tuple[int, ...], mistake: Exception | None, layout: str) -> NoReturn:
        """Raise on every rank what the consensus found. Collective."""
        group = Group(self._comm)
        if len(speakers) == 1:
            group.share_failure(mistake, *speakers)
        first, second = (f"rank {r} passes {group.broadcast(layout, r)}" for r in speakers)
        raise InputError(f"{first}, but {second}; all ranks must pass the same")

    def free(self) -> None:
        # After a failure, messages are left on it that a new communicator must not meet.
        if self.courier and not self.courier.has_failed:
            self._comm.Free()


def channel_of(comm: Any) -> Channel:
    if type(comm) is not MPI.Intracomm or not comm or MPI.Is_finalized():
        check_comm(comm)
    channel = comm.Get_attr(_keyval())
    if not isinstance(channel, Channel):
        comm.Set_attr(_keyval(), channel := Channel(comm))
    return channel


@cache
def _keyval() -> int:
    return MPI.Comm.Create_keyval(delete_fn=lambda comm, keyval, channel: channel.free())
