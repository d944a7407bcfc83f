"""What the core calls for each new kind of call: it is read, planned and given its memory."""

from dataclasses import dataclass
from functools import partial
from typing import Any

from ..core._binding import Executor
from ..core._host import CompiledPlan
from ..core.structs import Buffer
from ..plan.modes import Mode, ModeTable
from ..plan.tables import Channels, Tables, tables_of
from ..plan.traffic import Traffic
from .agreed import Setup
from .calls import Call, PastCall
from .shared import SharedBuffers


@dataclass(frozen=True)
class Preparer:
    """Turns a call into a plan that the core can run.

    The executor holds this, and is passed in at each call. A reference back to it would make a
    cycle, and a dropped object would then have to wait for the garbage collector.
    """

    setup: Setup
    modes: ModeTable
    channels: Channels
    shared: SharedBuffers | None
    has_topology: bool
    checks_collective: bool

    def __call__(
        self,
        executor: Executor,
        arrays: tuple[Any, ...],
        n_read: int,
        operation: int,
        axes: tuple[int, ...],
        is_begun: bool,
        is_borrowed: bool,
        role: int,
    ) -> CompiledPlan:
        call = Call(arrays, n_read, operation, axes, role, is_begun, is_borrowed)
        fields = self.setup.reader.read(call)
        traffic, mode = self.setup.traffic(fields, is_borrowed), self.modes.choose(fields.row_bytes)
        if mode.name == "collective" and not self.has_topology:
            mode = Mode("nonblocking")
        tables, recover = self._tables(traffic, mode, is_begun), None
        if self.shared and mode.node_aware:
            if self.shared.reserve(executor, tables.sizes[Buffer.OWN_SHARED]):
                recover = partial(self._tables, traffic, mode, is_begun)
            else:
                # With no room in shared memory, this rank opts out and sends directly.
                tables = self._tables(traffic, Mode(mode.name), is_begun)
        executor.reserve_scratch(tables.sizes[Buffer.SCRATCH])
        return CompiledPlan(tables, recover, PastCall.of(call))

    def _tables(
        self, traffic: Traffic, mode: Mode, is_begun: bool, failed: tuple[int, ...] = ()
    ) -> Tables:
        paths = {path for path, number in self.channels.paths.items() if path and number in failed}
        plan = self.setup.plan(
            traffic,
            mode,
            uses_nodes=bool(self.shared),
            checked=self.checks_collective,
            at_once=is_begun,
            failed=paths,
        )
        return tables_of(plan, traffic.fields, self.channels)
