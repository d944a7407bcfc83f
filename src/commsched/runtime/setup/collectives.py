"""Collective steps of set-up, after which all ranks hold the same result or the same error.

Every step begins with a vote, in which each rank says whether it has failed. So a rank that fails
between two steps need not know which comes next: ``Group.agree`` has it vote, and all ranks stop.

No step sends to every rank, as Open MPI's ``Iallgather`` and ``Ialltoall`` do.
"""

import pickle
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NoReturn, TypeVar

import numpy as np
from mpi4py import MPI

from ..._util.arrays import Array
from ..._util.text import digest_of
from ...errors import AssumptionWarning, CommschedError, ExchangeError, InputError
from ..core._host import calling_mpi
from ._consensus import Consensus
from .waiting import wait_until

T = TypeVar("T")
# Tag 0 is for timing, and the consensus has those from 2.
_ROUTING_TAG = 1
# A vote also finds the maxima of this many whole numbers, so that many steps need only one round.
_NUMBERS_IN_A_VOTE = 2
# Allocating a larger buffer than this may fail on one rank, so another vote follows it.
_SMALL_BYTES = 2**16
# MPI counts in ints.
_LONGEST_MESSAGE = 2**30
_RANK_NAMED = "on rank "


class Group:
    """The ranks of a private communicator. Every method is collective, or says that it is not."""

    def __init__(self, comm: MPI.Intracomm, *, oversubscribed: bool = False) -> None:
        self.comm, self.rank, self.size = comm, comm.rank, comm.size
        # Whether some machine of the job has more ranks than cores.
        self.oversubscribed = oversubscribed
        self.consensus = Consensus(comm)
        # The number by which the user knows this rank.
        self._name = self.rank
        # A rank may not vote on an error that all ranks have, or on one that left a step half done.
        self._may_vote = True
        self._is_agreeing = False

    def complete(self, request: MPI.Request) -> None:
        """Wait for ``request``. Not collective."""
        self._may_vote = False
        if not request.Test():
            wait_until(request.Test, self.comm)
        self._may_vote = True

    def check_in(self) -> None:
        """Wait for all ranks, and raise the error of the lowest one that has failed."""
        self._vote()

    def _vote(
        self, numbers: Any = 0, failure: Exception | None = None, *, names_rank: bool = True
    ) -> Array:
        """Return the maxima of ``numbers``, unless some rank has a ``failure``."""
        mine, result = np.zeros((2, 1 + _NUMBERS_IN_A_VOTE), np.int64)
        # A failure counts down from the size, so that the maximum names the lowest rank with one.
        mine[0] = 0 if failure is None else self.size - self.rank
        mine[1:] = numbers
        self.complete(self.comm.Iallreduce(mine, result, MPI.MAX))
        if result[0]:
            self.share_failure(failure, self.size - int(result[0]), names_rank=names_rank)
        return result[1:]

    def barrier(self) -> None:
        self.check_in()
        self.complete(self.comm.Ibarrier())

    def among(self, ranks: Sequence[int]) -> "Group":
        """A group of ``ranks``, which alone call this. They must ``free`` its communicator."""
        everyone = self.comm.Get_group()
        members = everyone.Incl(ranks)
        group = Group(self.comm.Create_group(members), oversubscribed=self.oversubscribed)
        group._name = self._name
        members.Free()
        everyone.Free()
        return group

    def agree(self, action: Callable[[], T], *, names_rank: bool = True) -> T:
        """Run ``action``. If it fails anywhere, raise the lowest such rank's error everywhere.

        ``action`` may call this group's methods. Any other call in it that waits for a rank must
        come straight after a ``check_in``. With ``names_rank``, the error says where it arose.
        """
        was_agreeing = self._is_agreeing
        if was_agreeing and names_rank:
            # The outer call shares a failure just as this one would, which saves a vote.
            return action()
        self._may_vote = self._is_agreeing = True
        try:
            result = action()
        except Exception as error:
            if self._may_vote:
                self._vote(failure=error, names_rank=names_rank)
            raise
        finally:
            self._is_agreeing = was_agreeing
        self.check_in()
        return result

    def require_one_thread(self) -> None:
        """Raise unless the thread level lets this thread make blocking calls, on every rank."""
        self.agree(calling_mpi.require_alone)

    def share_failure(
        self, failure: Exception | None, rank: int, *, names_rank: bool = True
    ) -> NoReturn:
        """Raise the ``failure`` of ``rank`` on every rank."""
        own = None if failure is None else _described(failure, self._name, names_rank)
        kind, message = self.broadcast(own, rank)
        self._may_vote = False
        raise kind(message) from (None if isinstance(failure, CommschedError) else failure)

    def on_root(self, action: Callable[[], T]) -> T | None:
        """Run ``action`` on rank 0 alone, and share its error if it fails."""
        return self.agree(action if self.rank == 0 else lambda: None)

    def require_same(self, values: Mapping[str, Any]) -> None:
        """Raise unless all ranks hold the same ``values``."""
        # One maximum finds both the highest digest and the lowest.
        digest = digest_of(repr(values))
        highest, negated_lowest = self.maximum([digest, -digest])
        if highest == -negated_lowest:
            return
        on_rank_0 = self.broadcast(dict(values))

        def compare() -> None:
            for name, value in values.items():
                if repr(value) != repr(on_rank_0.get(name)):
                    raise InputError(
                        f"{name} is {value!r} here but {on_rank_0.get(name)!r} on rank 0; "
                        "all ranks must pass the same"
                    )

        self.agree(compare)

    def maximum(self, values: Any) -> Array:
        """The maxima over all ranks. One or two int64 go in the vote itself, and save a round."""
        mine = np.array(values)
        if mine.dtype != np.int64 or mine.shape not in ((), (_NUMBERS_IN_A_VOTE,)):
            return self.reduce(mine, MPI.MAX)
        return self._vote(mine)[: mine.size].reshape(mine.shape)

    def reduce(self, values: Any, op: MPI.Op) -> Array:
        mine = np.array(values)
        result = np.empty_like(mine)
        self.check_in()
        self.complete(self.comm.Iallreduce(mine, result, op))
        return result

    def broadcast(self, value: Any, root: int = 0) -> Any:
        data = bytearray(pickle.dumps(value) if self.rank == root else b"")
        n_bytes = int(self.maximum(len(data)))
        data = data or bytearray(n_bytes)
        if n_bytes > _SMALL_BYTES:
            self.check_in()
        self.complete(self.comm.Ibcast(data, root))
        return value if self.rank == root else pickle.loads(data)

    def all_gather(self, values: Any) -> Array:
        """Give every rank a table with each rank's row of whole numbers."""
        mine = np.array(values, np.int64, ndmin=1)
        table = np.empty((self.size, len(mine)), np.int64)
        self.check_in()
        self.complete(self.comm.Igather(mine, table if self.rank == 0 else None))
        self.complete(self.comm.Ibcast(table))
        return table

    def gather_rows(self, rows: Array) -> tuple[Array, Array]:
        """Give rank 0 all ranks' rows, and the rank that each came from."""
        mine, width = np.array(rows.size), rows.shape[1]
        counts = np.zeros(self.size if self.rank == 0 else 0, np.int64)
        self.check_in()
        self.complete(self.comm.Igather(mine, counts if self.rank == 0 else None))
        table = np.empty((counts.sum() // width, width), rows.dtype)
        whole = (table, counts.tolist()) if self.rank == 0 else None
        self.check_in()
        self.complete(self.comm.Igatherv(rows, whole))
        return table, np.repeat(np.arange(len(counts)), counts // width)

    def scatter_rows(self, table: Array, counts: Array) -> Array:
        """Hand each rank its count of rows from rank 0's ``table``. The others' table is empty."""
        mine, width, is_root = np.array(0), table.shape[1], self.rank == 0
        self.check_in()
        self.complete(self.comm.Iscatter(counts if is_root else None, mine))
        rows = np.empty((int(mine), width), table.dtype)
        whole = (table, (counts * width).tolist()) if is_root else None
        self.check_in()
        self.complete(self.comm.Iscatterv(whole, rows))
        return rows

    def deliver(self, outgoing: Mapping[int, T]) -> dict[int, T]:
        """Send each value to its rank, and return those that came, by sender in rising order."""
        messages = [
            (rank, b"", np.frombuffer(pickle.dumps(value, pickle.HIGHEST_PROTOCOL), np.uint8))
            for rank, value in outgoing.items()
            if rank != self.rank
        ]
        received = {rank: value for rank, value in outgoing.items() if rank == self.rank}
        self.check_in()
        for sender, _, data in self.consensus.deliver(messages, 0, False, 0)[0]:
            received[sender] = pickle.loads(data.data)
        return dict(sorted(received.items()))

    def route(self, table: Array) -> Array:
        """Carry each column of an int64 ``table`` to the rank in its first row.

        A column hops by powers of two, so a rank talks to log2(size) others however they spread.
        From rank 1 to rank 6 the distance is 5 = 1 + 4, so it goes by way of rank 2.
        """
        hop = 1
        while hop < self.size:
            leaves = (self._distances_to(table[0]) & hop).astype(bool)
            outgoing = table.compress(leaves, axis=1)
            n_coming, most_bytes = np.array(0), self.maximum(outgoing.nbytes)
            self._shift(np.array(outgoing.shape[1]), n_coming, hop)
            incoming = np.empty((len(table), int(n_coming)), np.int64)
            if most_bytes > _SMALL_BYTES:
                self.check_in()
            for sent, received in zip(outgoing, incoming, strict=True):
                self._shift(sent, received, hop)
            table = np.concatenate([table.compress(~leaves, axis=1), incoming], axis=1)
            hop *= 2
        return table

    def send(self, array: Array, rank: int) -> None:
        """Send a contiguous array of any size. Only two ranks take part, after a ``check_in``."""
        for piece in _pieces(array):
            self.complete(self.comm.Isend(piece, rank, _ROUTING_TAG))

    def receive(self, array: Array, rank: int) -> None:
        """The other end of ``send``."""
        for piece in _pieces(array):
            self.complete(self.comm.Irecv(piece, rank, _ROUTING_TAG))

    def _distances_to(self, ranks: Array) -> Array:
        distances: Array = (ranks - self.rank) % self.size
        return distances

    def _shift(self, sent: Array, received: Array, hop: int) -> None:
        receive = self.comm.Irecv(received, (self.rank - hop) % self.size, _ROUTING_TAG)
        self.complete(self.comm.Isend(sent, (self.rank + hop) % self.size, _ROUTING_TAG))
        self.complete(receive)


def _pieces(array: Array) -> Iterator[Array]:
    for start in range(0, array.nbytes, _LONGEST_MESSAGE):
        yield array.reshape(-1).view(np.uint8)[start : start + _LONGEST_MESSAGE]


def _described(error: Exception, rank: int, names_rank: bool) -> tuple[type[Exception], str]:
    """The class and the message that every rank is to raise for ``rank``'s error."""
    prefix = f"{_RANK_NAMED}{rank}: "
    if isinstance(error, CommschedError) or type(error) in (AssumptionWarning, RuntimeWarning):
        # An error that a smaller group has shared names its rank already.
        if names_rank and not str(error).startswith(_RANK_NAMED):
            return type(error), f"{prefix}{error}"
        return type(error), str(error)
    return ExchangeError, f"{prefix}{type(error).__name__}: {error}"
