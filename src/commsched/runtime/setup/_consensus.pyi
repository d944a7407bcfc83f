from mpi4py import MPI

from ..._util.arrays import Array

class Consensus:
    has_failed: bool
    def __init__(self, comm: MPI.Comm) -> None: ...
    def deliver(
        self,
        messages: list[tuple[int, bytes, Array]],
        digest: int,
        is_mistaken: bool,
        timeout: float,
    ) -> tuple[list[tuple[int, bytes, Array]], tuple[int, ...] | None]: ...
