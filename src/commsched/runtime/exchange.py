"""``Exchange``: sends buffers that the solver has packed itself."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np
from mpi4py import MPI
from numpy.typing import DTypeLike

from .._util.arrays import Array, row_count
from .._util.dtypes import spelled
from .._util.hints import Int, Rank
from ..errors import InputError
from .core._binding import Request
from .core._host import calling_mpi
from .core.operations import NO_OP
from .execute.buffer_reader import BufferReader
from .measure.replay import assumed_call, latest_call
from .neighbourhood import Neighbourhood
from .plan.traffic import turns_of
from .setup.communicator import private_comm
from .setup.options import Keywords, agreed_options, by_neighbour
from .setup.scheduling import agreed_schedule, gathered_graph


class Exchange(Neighbourhood):
    """Sends one whole array to each neighbour. Making one is collective.

    Parameters
    ----------
    comm : mpi4py.MPI.Intracomm
    counts : mapping
        ``{neighbour: n_items}`` that this rank sends. Messages may be one-way, empty or to
        oneself. Receivers learn their counts at set-up.
    dtype : numpy dtype
        Of the items, and the same on every rank.
    **options
        As for ``Halo``.

    Raises
    ------
    InputError
        On every rank, if any rank's arguments are wrong.

    Examples
    --------
    ::

        counts = {other: len(send[other]) for other in send}
        with commsched.Exchange(comm, counts, "f8", mode="auto") as exchange:
            recv = exchange.run(send)
    """

    def __init__(
        self,
        comm: MPI.Comm,
        counts: Mapping[Rank, Int],
        dtype: DTypeLike = "f8",
        **options: Unpack[Keywords],
    ) -> None:
        def set_up() -> None:
            sent, item = _checked_counts(counts, private.size), _checked_dtype(dtype)
            agreed = agreed_options(private, options, dtype=spelled(item))
            graph = gathered_graph(private, sent)
            schedule = agreed_schedule(private, graph, agreed, item.itemsize)
            received = {turn.partner: turn.received for turn in turns_of(schedule, private.rank)}
            received[private.rank] = sent.get(private.rank, 0)
            self._reader = BufferReader(sent, received, item)
            self._sent, self._received = self._reader.pattern.sent, self._reader.pattern.received
            self._start(private, self._reader, agreed, schedule, item.itemsize)

        with calling_mpi:
            private = private_comm(comm)
            private.agree(set_up)

    @property
    def recv_counts(self) -> dict[int, int]:
        """The items that come from each rank that sends any. Not collective."""
        return dict(self._received)

    def run(
        self, send: Mapping[Rank, Any], recv: Mapping[Rank, Any] | None = None
    ) -> dict[int, Array]:
        """Exchange once. Collective.

        Parameters
        ----------
        send : mapping
            ``{neighbour: array}``. The arrays may be read-only. Empty messages need no entry.
        recv : mapping, optional
            ``{sender: array}`` to fill. By default, new arrays are made.

        Returns
        -------
        dict
            What came, by sender. Empty messages get no entry.

        Raises
        ------
        InputError
            On this rank, before anything is sent, if an array is missing or does not fit.
        ExchangeError
            If a partner gave up, or this object is closed or busy.
        ExchangeTimeoutError
            If a partner did not answer within ``timeout``.
        """
        if recv is None:
            recv = self._reader.allocate(self._received)
        sent = _in_order(send, self._sent, "send")
        self._run(sent, NO_OP, 0, _in_order(recv, self._received, "recv"))
        return recv if isinstance(recv, dict) else dict(recv)

    def begin(self, send: Mapping[Rank, Any], recv: Mapping[Rank, Any]) -> Request:
        """Start ``run`` and return at once. Collective.

        Parameters
        ----------
        send, recv : mapping
            As for ``run``. Until the request is done, do not write the first or use the second.

        Returns
        -------
        Request

        Raises
        ------
        InputError, ExchangeError
            As for ``run``. A partner's fault is raised by the request.
        """
        sent = _in_order(send, self._sent, "send")
        return self._begin(sent, NO_OP, 0, _in_order(recv, self._received, "recv"))

    def tune(self, *, repeats: Int = 7) -> dict[str, float]:
        """Time the modes and orders, and keep the fastest. Collective.

        It times arrays like those of the latest call, or contiguous ones if there has been none.

        Parameters
        ----------
        repeats : int
            Timings of each candidate. Those close to the fastest get twice as many more.

        Returns
        -------
        dict
            Each candidate's median seconds, the same on every rank.
        """
        return self._tune(lambda: latest_call(self._engine) or assumed_call(self._engine), repeats)


def _checked_counts(counts: Any, n_ranks: int) -> dict[int, int]:
    checked = {
        rank: row_count(count, f"the count for rank {rank}")
        for rank, count in by_neighbour(counts, n_ranks, "counts").items()
    }
    return {rank: count for rank, count in checked.items() if count}


def _checked_dtype(dtype: Any) -> np.dtype[Any]:
    try:
        item: np.dtype[Any] = np.dtype(dtype)
    except (TypeError, ValueError):
        raise InputError(f"{dtype!r} is not a numpy dtype") from None
    if item.hasobject or item.itemsize == 0:
        raise InputError(f"the dtype {item} has no fixed size, so it cannot be sent")
    return item


def _in_order(arrays: Any, counts: dict[int, int], what: str) -> tuple[Any, ...]:
    """Check that there is an array for each of ``counts``, and list them in its order."""
    # Every call comes this way, and a test for a plain dict is the faster one.
    if type(arrays) is not dict and not isinstance(arrays, Mapping):
        raise InputError(f"{what} must be a {{rank: array}} mapping, not a {type(arrays).__name__}")
    if arrays.keys() != counts.keys():
        if missing := counts.keys() - arrays.keys():
            rank = min(missing)
            raise InputError(
                f"{what} has no array for rank {rank}, whose message has {counts[rank]} items"
            )
        for rank in arrays.keys() - counts.keys():
            if np.size(arrays[rank]):
                raise InputError(
                    f"{what} has an array for rank {rank!r}, but no such message was set up"
                )
    return tuple(map(arrays.__getitem__, counts))
