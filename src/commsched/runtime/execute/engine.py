"""Joins a pattern, a schedule and a mode to an executor. ``Exchange`` and ``Halo`` each own one."""

import weakref
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from mpi4py import MPI

from ...schedule import Schedule
from ..patterns.counts import Counts
from ..plan.modes import Mode, ModeTable, make_plan
from ..plan.routes import Route
from ..plan.traffic import Traffic, Turn, turns_of
from ..setup.communicator import PrivateComm, Slot, dropped
from ..setup.options import Options
from . import _executor
from ._executor import Binding, Executor, Transfer
from .fields import FieldReader, Fields
from .shared import SharedBuffers, open_shared
from .transfers import build_messages, build_steps, contiguous


@dataclass(frozen=True)
class Setup:
    """What the ranks have agreed on. ``routes`` is None unless nodes can be used."""

    private: PrivateComm
    reader: FieldReader
    options: Options
    schedule: Schedule
    routes: list[Route] | None = None

    @cached_property
    def turns(self) -> list[Turn]:
        return turns_of(self.schedule, self.private.rank)

    def traffic(self, row_bytes: int, reverse: bool = False) -> Traffic:
        """With every message packed."""
        rank, nodes = self.private.rank, self.private.nodes
        return Traffic(
            rank,
            turns_of(self.schedule, rank, reverse),
            row_bytes,
            self.reader.pattern.sent.get(rank, 0),
            reverse,
            {turn.partner for turn in self.turns if nodes[turn.partner] != nodes[rank]},
            self.options.ready,
        )

    def checks_collective(self) -> bool:
        """Whether partners must hear from each other before each collective. Collective."""
        is_timed = bool(self.private.maximum(int(self.options.timeout is not None)))
        return is_timed or not isinstance(self.reader.pattern, Counts)

    def traffic_of(self, fields: Fields) -> Traffic:
        ordered = fields.op != "replace" or fields.repeats
        # After a time-out MPI may still use a message, which must then not be the user's array.
        in_place = self.options.timeout is None
        return replace(
            self.traffic(sum(fields.widths), fields.reverse),
            sent_in_place=contiguous(fields.sent) if in_place and not fields.overlaps else (),
            received_in_place=contiguous(fields.received) if in_place and not ordered else (),
            packs_first=fields.overlaps,
            ordered=ordered,
        )


@dataclass(frozen=True)
class _Preparer:
    """Holds no executor, so that dropping an object frees it without the garbage collector."""

    setup: Setup
    modes: ModeTable
    shared: SharedBuffers | None
    topology: MPI.Distgraphcomm | None
    checked: bool

    def __call__(
        self, executor: Executor, arrays: tuple[Any, ...], n_read: int, op: Any, axis: Any
    ) -> Transfer:
        fields = self.setup.reader.read(arrays, n_read, op, axis)
        traffic = self.setup.traffic_of(fields)
        mode = self.modes.choose(traffic.row_bytes)
        if mode.name == "collective" and self.topology is None:
            mode = Mode("nonblocking")
        routes = self.setup.routes if self.shared else None
        plan = make_plan(traffic, mode, routes, checked=self.checked)
        messages = build_messages(plan, fields, executor, self.shared, self.topology)
        steps = build_steps(plan, fields, messages)
        return Transfer(Binding(arrays), fields.layout, messages, steps, traffic.row_bytes)


class Engine:
    """Making one is collective. ``row_bytes`` stands until the first exchange."""

    def __init__(self, setup: Setup, modes: ModeTable, row_bytes: int) -> None:
        private, options = setup.private, setup.options
        self.setup, self._row_bytes = setup, row_bytes
        self._slot = slot = private.take_slot()
        peers = {turn.partner for turn in setup.turns}

        self.shared, self.lacks_room = None, False
        if setup.routes is not None and modes.uses_nodes:
            plan = make_plan(setup.traffic(0), Mode("nonblocking", True), setup.routes)
            peers |= {message.peer for message in plan.messages} - {private.rank}
            self.shared = open_shared(private, slot, plan)
            if self.shared is None:
                modes, self.lacks_room = modes.without_nodes(), True
        self.modes = modes

        topology, checked = None, True
        if modes.choose(row_bytes).name == "collective":
            topology, checked = self._topology(), setup.checks_collective()
        self.executor = Executor(
            slot.comm,
            slot.first_tag,
            slot.handles,
            _Preparer(setup, modes, self.shared, topology, checked),
            sorted(peers),
            options.timeout,
            options.timing,
            private.oversubscribed,
        )
        self._on_drop = weakref.finalize(self.executor, _drop, slot)
        self._on_drop.atexit = False

    def _topology(self) -> MPI.Distgraphcomm | None:
        private, turns = self.setup.private, self.setup.turns
        n_rows = sum(max(turn.sent, turn.received) for turn in turns)
        if private.maximum(n_rows) > _executor.LONGEST_PIECE:
            return None
        return private.topology(self._slot, [turn.partner for turn in turns])

    @property
    def row_bytes(self) -> int:
        latest = self.executor.latest
        return self._row_bytes if latest is None else latest.row_bytes

    @property
    def mode(self) -> Mode:
        return self.modes.choose(self.row_bytes)

    def close(self, *, abandon: bool = False) -> None:
        if not MPI.Is_finalized():
            if abandon:
                self.executor.abandon()
            if self.executor.unusable is None:
                self.executor.check_idle()
                if self.shared:
                    self.shared.close()
                self.setup.private.free_topology(self._slot.number)
                self._slot.release()
        self._on_drop.detach()
        self.executor.retire("this object is closed")


def _drop(slot: Slot) -> None:
    """After a failure, messages may still be on their way, so the slot is never released."""
    if not slot.handles.has_failed:
        dropped.append(slot)
