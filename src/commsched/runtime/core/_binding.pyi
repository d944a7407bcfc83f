from collections.abc import Callable, Sequence
from typing import Any

from mpi4py import MPI

from ..._util.arrays import Array
from ..._util.hints import Axis
from ._host import CompiledPlan
from .structs import CsRound

TAGS_PER_OBJECT: int
FLAG_BYTES: int
PARTIAL_BYTES: int

def as_fields(given: tuple[Any, ...]) -> tuple[Any, ...]: ...

class Executor:
    n_begun: int
    n_timed: int
    timed_seconds: float
    row_bytes: int
    scratch_bytes: int
    is_closed: bool
    has_failed: bool
    is_inherited: bool
    scratch: Array
    latest_plan: CompiledPlan | None
    gathered_by: int | None
    def __init__(
        self,
        prepare: Callable[
            [Executor, tuple[Any, ...], int, int, tuple[int, ...], bool, bool, int], CompiledPlan
        ],
        on_drop: Callable[[bool], None],
        *,
        comm: MPI.Comm,
        topology: MPI.Comm | None,
        first_tag: int,
        pairs: Sequence[tuple[int, int]],
        mailboxes: Sequence[tuple[int, int]],
        n_paths: int,
        file: int,
        rounds: Sequence[CsRound],
        listeners: Sequence[int],
        partials: int,
        longest_piece: int,
        n_rows: int,
        n_flat_rows: int,
        timeout: float | None,
        is_timed: bool,
        is_oversubscribed: bool,
        plans_begin_apart: bool,
    ) -> None: ...
    def reserve_scratch(self, n_bytes: int) -> None: ...
    def use_buffer(self, address: int, offset: int, n_bytes: int) -> None: ...
    def run(self, fields: tuple[Any, ...], op: Any, axis: Axis = 0, out: Any = None, /) -> None: ...
    def begin(
        self, fields: tuple[Any, ...], op: Any, axis: Axis = 0, out: Any = None, /
    ) -> Request: ...
    def run_numbered(
        self,
        arrays: tuple[Any, ...],
        n_read: int,
        operation: int,
        axes: tuple[int, ...],
        role: int,
        how: int,
    ) -> None: ...
    def replay(
        self,
        arrays: tuple[Any, ...],
        n_read: int,
        operation: int,
        axes: tuple[int, ...],
        role: int,
        is_begun: bool,
        is_borrowed: bool,
        gathered_by: int | None,
        /,
    ) -> None: ...
    def gather_scatter(self, fields: tuple[Any, ...], op: Any, axis: Axis, /) -> None: ...
    def allreduce(self, value: Any, op: Any, /) -> Any: ...
    def raise_dropped(self) -> None: ...
    def check_idle(self) -> None: ...
    def check_not_busy(self) -> None: ...
    def abandon(self) -> None: ...
    def close(self) -> None: ...

class Request:
    def test(self) -> bool: ...
    def wait(self) -> None: ...

class Handle:
    def point_to(self, executor: Executor) -> None: ...
    def settle_by(self, settle: Callable[[], None]) -> None: ...
    def lend(self) -> int: ...
    def export(self) -> int: ...
    def forget(self) -> None: ...
    def unread_error(self) -> str | None: ...
