"""The ranges of tags that objects hold on a private communicator, and what goes with each."""

import gc
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from mpi4py import MPI

from ..._util.arrays import Array
from ...errors import ExchangeError
from ..core._binding import TAGS_PER_OBJECT
from . import strays
from .collectives import Group
from .waiting import duplicate

# Each object has a range of tags. Range 0 is for set-up and timing.
_N_RANGES = 2**14
# The standard promises tags up to 32,767, so further ranges take further duplicates.
_RANGES_PER_COMM = 2**15 // TAGS_PER_OBJECT
# MPICH has about 2,000 communicators for a whole program.
_MOST_TOPOLOGIES = 256


@dataclass(eq=False)
class TagRange:
    """One object's tags on ``comm``, and what is to be given back with them."""

    pool: "TagPool"
    number: int
    comm: MPI.Intracomm
    first_tag: int
    on_release: Callable[[], None] = lambda: None
    # What garbage collection has left for the next set-up to do. It is not a global, since at exit
    # a module's globals may be gone before its objects are dropped.
    dropped: ClassVar[list[Callable[[], None]]] = []

    @property
    def tags(self) -> range:
        return range(self.first_tag, self.first_tag + TAGS_PER_OBJECT)

    def release(self) -> None:
        self.on_release()
        self.pool.taken[self.number] = False
        self.retire()
        self.pool.free_if_unused()

    def retire(self) -> None:
        """Watch for strays. This rank cannot know whether a partner gave up, and left some."""
        self.pool.retired[self.number] = self.comm, self.tags
        strays.watch(self.comm, self.tags)

    def drop(self, has_failed: bool) -> None:
        """For garbage collection, which may make no MPI call."""
        self.dropped.append(self.retire if has_failed else self.release)


class TagPool:
    """Hands out the ranges of tags on ``comm``, and frees it once nobody can use it."""

    def __init__(self, comm: MPI.Intracomm) -> None:
        self.taken = np.zeros(_N_RANGES, bool)
        # By number, the ranges that this rank is done with, and that another may still hold.
        self.retired: dict[int, tuple[MPI.Intracomm, range]] = {}
        self.is_orphaned = False
        self._comms = [comm]
        self._topologies: dict[int, MPI.Distgraphcomm] = {}
        self._deferred: dict[int, Callable[[], None]] = {}
        self._last_range = 0

    def take(self, group: Group) -> TagRange:
        """Take a range of tags that is free on every rank. Collective."""
        # The second try follows a garbage collection, which may find objects that were dropped.
        for _ in range(2):
            release_dropped()
            is_taken = np.unpackbits(group.reduce(np.packbits(self.taken), MPI.BOR))
            self._clear_released(is_taken)
            unused = np.flatnonzero(is_taken[1:] == 0) + 1
            if len(unused):
                return self._range_among(group, unused)
            gc.collect()
        raise ExchangeError(f"{_N_RANGES - 1:,} objects are open on this communicator; close some")

    def _clear_released(self, is_taken: Array) -> None:
        """Do what was waiting until no rank held a range any longer."""
        for number in [number for number in self._topologies if not is_taken[number]]:
            self.free_topology(number)
        for number in [number for number in self._deferred if not is_taken[number]]:
            self._deferred.pop(number)()
        for number in [number for number in self.retired if not is_taken[number]]:
            strays.stop_watching(*self.retired.pop(number))
        strays.drain()

    def _range_among(self, group: Group, unused: Array) -> TagRange:
        # After a set-up that failed, the ranks may differ on which range was taken last.
        latest = group.maximum(self._last_range)
        if unused[0] >= len(self._comms) * _RANGES_PER_COMM:
            self._comms.append(duplicate(group.comm))
        unused = unused[unused < len(self._comms) * _RANGES_PER_COMM]
        # Ranges are taken in rotation, so that a stray message does not soon meet a new owner.
        number = self._last_range = int(unused[np.searchsorted(unused, latest + 1) % len(unused)])
        self.taken[number] = True
        comm, place = divmod(number, _RANGES_PER_COMM)
        return TagRange(self, number, self._comms[comm], place * TAGS_PER_OBJECT)

    def defer(self, tags: TagRange, action: Callable[[], None]) -> None:
        """Run ``action`` at a later set-up, once every rank has released ``tags``."""
        self._deferred[tags.number] = action

    def topology(
        self, group: Group, tags: TagRange, partners: list[int]
    ) -> MPI.Distgraphcomm | None:
        """A communicator for neighbourhood collectives, unless they run short. Collective."""
        if group.maximum(len(self._topologies)) >= _MOST_TOPOLOGIES:
            return None
        # Open MPI 5 takes a graph made from a Cartesian communicator for a Cartesian one.
        # A split has no topology to hand on.
        plain = group.comm.Split()
        assert isinstance(plain, MPI.Intracomm)
        self._topologies[tags.number] = plain.Create_dist_graph_adjacent(partners, partners)
        plain.Free()
        return self._topologies[tags.number]

    def free_topology(self, number: int) -> None:
        if number in self._topologies:
            self._topologies.pop(number).Free()

    def orphan(self) -> None:
        """Note that the user has freed the communicator. Objects made on it may live on."""
        self.is_orphaned = True
        self.free_if_unused()

    def free_if_unused(self) -> None:
        if self.is_orphaned and not self.taken.any():
            self._deferred.clear()
            for comm in (*self._topologies.values(), *self._comms):
                strays.free(comm)
            self._topologies, self._comms = {}, []


def release_dropped() -> None:
    while TagRange.dropped:
        TagRange.dropped.pop()()
