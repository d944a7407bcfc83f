"""The private duplicate of a user's communicator, and the tags that objects hold on it."""

import atexit
import gc
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any

import numpy as np
from mpi4py import MPI

from ...cost import CostModel
from ...errors import ExchangeError, InputError
from ..execute._executor import TAGS_PER_OBJECT, Handles, require_running_mpi
from .collectives import Group
from .machine import survey
from .node_memory import NodeMemory
from .waiting import wait_until

# Each object has a slot: a range of tags. Slot 0 is for set-up and timing.
_SLOTS = 2**14
# The standard promises tags up to 32,767, so further slots take further duplicates.
_SLOTS_PER_COMM = 2**15 // TAGS_PER_OBJECT
# MPICH has about 2,000 communicators for a whole program.
_MOST_TOPOLOGIES = 256

# Garbage collection only adds to this; the MPI calls wait for the next set-up.
dropped: list["Slot"] = []
_open_slots: set["Slot"] = set()


@dataclass(eq=False)
class Slot:
    """One object's tags on ``comm``, and the requests to free with them."""

    private: "PrivateComm"
    number: int
    comm: MPI.Intracomm
    first_tag: int
    handles: Handles = field(default_factory=Handles)

    def release(self) -> None:
        _open_slots.discard(self)
        self.handles.free()
        self.private.taken[self.number] = False
        self.private.free_if_unused()


class PrivateComm(Group):
    """Made once for each communicator, and cached on it. Making one is collective."""

    def __init__(self, parent: MPI.Intracomm) -> None:
        super().__init__(_duplicate(parent))
        self.taken = np.zeros(_SLOTS, bool)
        self.model: CostModel | None = None
        self.nodes, self.oversubscribed = survey(self)
        self.n_nodes = int(self.nodes.max()) + 1
        self._comms = [self.comm]
        self._topologies: dict[int, MPI.Distgraphcomm] = {}
        self._deferred: dict[int, Callable[[], None]] = {}
        self._last_slot, self._orphaned = 0, False

    @cached_property
    def node_memory(self) -> NodeMemory:
        """The first use is collective."""
        self.barrier()
        comm = self.comm.Split(int(self.nodes[self.rank]), self.rank)
        assert isinstance(comm, MPI.Intracomm)
        return NodeMemory(Group(comm), np.flatnonzero(self.nodes == self.nodes[self.rank]).tolist())

    def take_slot(self) -> Slot:
        """Take a slot that is free on every rank. Collective."""
        for _ in range(2):
            _release_dropped()
            taken = np.unpackbits(self.reduce(np.packbits(self.taken), MPI.BOR))
            for number in [number for number in self._topologies if not taken[number]]:
                self.free_topology(number)
            for number in [number for number in self._deferred if not taken[number]]:
                self._deferred.pop(number)()
            if len(free := np.flatnonzero(taken[1:] == 0) + 1):
                return self._slot_among(free)
            gc.collect()
        raise ExchangeError(f"{_SLOTS - 1:,} objects are open on this communicator; close some")

    def _slot_among(self, free: Any) -> Slot:
        if free[0] >= len(self._comms) * _SLOTS_PER_COMM:
            self._comms.append(_duplicate(self.comm))
        free = free[free < len(self._comms) * _SLOTS_PER_COMM]
        # Slots go round, so that a message left by a failed program meets no new owner.
        number = self._last_slot = int(free[np.searchsorted(free, self._last_slot + 1) % len(free)])
        self.taken[number] = True
        comm, place = divmod(number, _SLOTS_PER_COMM)
        _open_slots.add(slot := Slot(self, number, self._comms[comm], place * TAGS_PER_OBJECT))
        return slot

    def defer(self, slot: Slot, action: Callable[[], None]) -> None:
        """Run ``action`` at a later set-up, once every rank has released ``slot``."""
        self._deferred[slot.number] = action

    def topology(self, slot: Slot, partners: list[int]) -> MPI.Distgraphcomm | None:
        """A communicator for neighbourhood collectives, unless they run short. Collective."""
        if self.maximum(len(self._topologies)) >= _MOST_TOPOLOGIES:
            return None
        # Open MPI 5 takes a graph made from a Cartesian communicator for a Cartesian one.
        # A split has no topology to hand on.
        plain = self.comm.Split()
        assert isinstance(plain, MPI.Intracomm)
        self._topologies[slot.number] = plain.Create_dist_graph_adjacent(partners, partners)
        plain.Free()
        return self._topologies[slot.number]

    def free_topology(self, number: int) -> None:
        if number in self._topologies:
            self._topologies.pop(number).Free()

    def orphan(self) -> None:
        """The user has freed the communicator; objects made on it may live on."""
        self._orphaned = True
        self.free_if_unused()

    def free_if_unused(self) -> None:
        if self._orphaned and self.comm and not self.taken.any() and not MPI.Is_finalized():
            self._deferred.clear()
            if memory := vars(self).pop("node_memory", None):
                self._comms.append(memory.group.comm)
            for comm in (*self._topologies.values(), *self._comms):
                comm.Free()


def private_comm(comm: Any) -> PrivateComm:
    """The one cached on ``comm``. Collective."""
    require_running_mpi()
    if not isinstance(comm, MPI.Intracomm) or not comm:
        given = (
            "a null communicator"
            if isinstance(comm, MPI.Comm) and not comm
            else type(comm).__name__
        )
        raise InputError(
            f"comm must be an mpi4py intracommunicator such as MPI.COMM_WORLD, not {given}"
        )
    _release_dropped()
    private = comm.Get_attr(_keyval())
    if not isinstance(private, PrivateComm):
        comm.Set_attr(_keyval(), private := PrivateComm(comm))
    return private


def _duplicate(parent: MPI.Intracomm) -> MPI.Intracomm:
    comm, duplicating = parent.Idup()
    wait_until(duplicating.Test, parent)
    comm.Set_errhandler(MPI.ERRORS_RETURN)
    return comm


@cache
def _keyval() -> int:
    # MPI deletes COMM_SELF's attributes as it finalizes, but by default that is after Python ends.
    atexit.register(_free_handles)
    if MPI.Is_initialized():
        MPI.COMM_SELF.Set_attr(MPI.Comm.Create_keyval(delete_fn=lambda *_: _free_handles()), True)
    return MPI.Comm.Create_keyval(delete_fn=lambda comm, keyval, private: private.orphan())


def _free_handles() -> None:
    """MPICH complains of requests that outlive it, as those of unclosed objects would."""
    for slot in () if MPI.Is_finalized() else _open_slots:
        # The user's own exit handler may yet wait for an exchange in flight.
        if not slot.handles.in_use:
            slot.handles.free()


def _release_dropped() -> None:
    while dropped:
        dropped.pop().release()
