from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from mpi4py import MPI

from ..._arrays import Array
from ..plan import steps
from ._pack import Segment

TAGS_PER_OBJECT: int
LONGEST_PIECE: int
FLAG_BYTES: int

def add_atomically(address: int, amount: int) -> int: ...
def advance_all() -> None: ...
def require_running_mpi() -> None: ...

class Binding:
    def __init__(self, arrays: tuple[Array, ...]) -> None: ...

class Layout:
    def __init__(
        self, reverse: bool, digest: int, contents: int, shapes: Sequence[int], text: str
    ) -> None: ...

class Handles:
    in_use: bool
    has_failed: bool
    def free(self) -> None: ...

class Message:
    def place(
        self,
        planned: steps.Message,
        n_bytes: int,
        start: int,
        array: int,
        needs: tuple[Message, ...],
    ) -> None: ...

class Link: ...

class MpiMessage(Message):
    def __init__(self, link: Link | None, ready: Message | None) -> None: ...

class FallbackMessage(Message): ...

class CollectiveMessage(Message):
    def __init__(self, topology: MPI.Distgraphcomm | None, unit: int) -> None: ...

class SharedMessage(Message):
    def __init__(self, flags: int, node_rank: int, has_layout: bool) -> None: ...

class Step:
    def __init__(
        self,
        action: int,
        message: Message,
        segments: Iterable[Segment],
        source: Message | None,
    ) -> None: ...

class Transfer:
    row_bytes: int
    def __init__(
        self,
        binding: Binding,
        layout: Layout,
        messages: Iterable[Message],
        steps: Iterable[Step],
        row_bytes: int,
    ) -> None: ...

class Request:
    def test(self) -> bool: ...
    def wait(self) -> None: ...

class Executor:
    links: dict[int, Link]
    latest: Transfer | None
    unusable: str | None
    scratch_bytes: int
    n_timed: int
    n_begun: int
    timed_seconds: float
    def __init__(
        self,
        comm: MPI.Intracomm,
        first_tag: int,
        handles: Handles,
        prepare: Callable[[Executor, tuple[Any, ...], int, Any, Any], Transfer],
        peers: Sequence[int],
        timeout: float | None,
        timing: bool,
        crowded: bool,
    ) -> None: ...
    def reserve_scratch(self, n_bytes: int) -> None: ...
    def use_shared(
        self,
        owner: object,
        node_memory: int,
        buffer: int,
        n_bytes: int,
        spills: bool,
        comm: MPI.Intracomm,
        tags: Iterator[int],
    ) -> None: ...
    def run(self, fields: tuple[Any, ...], op: Any, axis: int = 0, out: Any = None) -> None: ...
    def begin(
        self, fields: tuple[Any, ...], op: Any, axis: int = 0, out: Any = None
    ) -> Request: ...
    def check_idle(self) -> None: ...
    def abandon(self) -> None: ...
    def retire(self, reason: str) -> None: ...
