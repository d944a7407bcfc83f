"""Recordings, which ``commsched record`` writes: their tables, and the exchanges in them."""

import os
from functools import cached_property

import numpy as np

from ..._util.arrays import Array
from ..._util.files import PathLike, naming, read_bytes
from ..._util.text import counted
from ...errors import InputError
from ...exchanges import find_exchanges
from ...exchanges.pieces import Follows, Links, Pieces, Recorded
from ...exchanges.summary import RecordedExchange, RecordedTraffic
from ...graph import TaskGraph
from ..source import Source
from .tables import UNFINISHED, RecordingTables, is_recording, read_tables, reason_in


class Recording:
    """One run. ``traffic`` leaves out what ranks sent to themselves."""

    def __init__(self, data: bytes) -> None:
        self.tables = read_tables(data)
        self.ranks, pairs = self.tables.ranks, self.tables.pairs
        self.n_ranks = len(self.ranks)
        self.run_s = float(self.ranks["run_ns"].max()) / 1e9
        self.nodes = np.unique(self.ranks["node"], return_inverse=True)[1]
        self.command = [
            os.fsdecode(w) for w in self.tables.command.tobytes().rstrip(b"\0").split(b"\0")
        ]
        between = pairs["sender"] != pairs["receiver"]
        self.traffic = RecordedTraffic(*(pairs[name][between] for name in pairs.dtype.names or ()))

    @property
    def has_waits_apart(self) -> bool:
        """Whether it tells an exchange's own time from waits. A file of version 1 does not."""
        return len(self.tables.context) > 0

    @cached_property
    def exchanges(self) -> list[RecordedExchange]:
        return find_exchanges(_as_columns(self.tables))

    def exchange(self, number: int) -> RecordedExchange:
        if not self.exchanges:
            raise InputError("the recording has no exchange: none of its messages repeat")
        if number > len(self.exchanges):
            raise InputError(
                f"there is no exchange {number}; the recording has "
                f"{counted(len(self.exchanges), 'exchange')}, which commsched report lists"
            )
        return self.exchanges[number - 1]

    def graph(self, exchange: RecordedExchange | None = None) -> TaskGraph:
        """The bytes of the whole run, or the mean bytes of one repeat of an exchange."""
        traffic, repeats = (exchange.traffic, exchange.repeats) if exchange else (self.traffic, 1)
        # The mean is rounded, but never to 0 for a pair that sent anything.
        sizes = np.maximum((traffic.bytes + repeats // 2) // repeats, traffic.bytes > 0)
        return TaskGraph.from_edges(traffic.senders, traffic.receivers, sizes, self.n_ranks)


def _as_columns(tables: RecordingTables) -> Recorded:
    """The tables as ``find_exchanges`` takes them. A time that version 1 lacks is 0."""

    def column(table: Array, name: str, n_rows: int) -> Array:
        return table[name] if len(table) else np.broadcast_to(np.int64(0), n_rows)

    pieces, links, follows = tables.pieces, tables.links, tables.follows
    as_they_are = "rank", "shape", "least", "most", "first_ns", "last_ns"
    return Recorded(
        Pieces(
            n_times=pieces["count"],
            ns=pieces["ns"].astype(float),
            own_ns=column(tables.quick, "quick_ns", len(pieces)) * pieces["count"].astype(float),
            row=np.arange(len(pieces)),
            **{name: pieces[name] for name in as_they_are},
        ),
        Links(
            links["piece"],
            links["peer"],
            links["is_send"] > 0,
            *(links[name] for name in ("site", "count", "bytes")),
            *(column(tables.times, name, len(links)) for name in ("posted_ns", "ended_ns")),
        ),
        Follows(follows["piece"], follows["next"], follows["count"]),
        float(tables.ranks["run_ns"].max()),
        column(tables.context, "clock_error_ns", len(tables.ranks)),
    )


def read(source: Source) -> TaskGraph:
    recording, number = Recording(source.data), source.hints.exchange
    if number is None and source.hints.is_for_command and recording.exchanges:
        number, n_others = 1, len(recording.exchanges) - 1
        others = f" of {n_others + 1}; --exchange N takes another" * bool(n_others)
        source.assume(f"taking one repeat of exchange 1{others}")
    elif number is None and source.hints.is_for_command:
        source.assume("no exchange repeats in this recording, so these are the whole run's totals")
    return recording.graph(recording.exchange(number) if number else None)


def read_recording(path: PathLike) -> Recording:
    with naming(path):
        refuse_if_unfinished(path)
        return Recording(read_bytes(path))


def holds_recording(path: PathLike) -> bool:
    """Whether the path is a recording's, without using up a pipe."""
    if os.path.isfile(partial_of(path)):
        return True
    if not os.path.isfile(path) or not os.access(path, os.R_OK):
        return False
    import gzip
    import zlib

    with open(path, "rb") as stream:
        head = stream.read(4096)
        try:
            stream.seek(0)
            return is_recording(gzip.open(stream).read(32) if head[:2] == b"\x1f\x8b" else head)
        except (OSError, EOFError, zlib.error):
            return False


def partial_of(path: PathLike) -> str:
    """The file that stands beside a recording's path until the run has finished writing it."""
    return f"{os.path.realpath(path)}.partial"


def _may_be_recording(path: PathLike) -> bool:
    if not os.path.isfile(path):
        return not os.path.exists(path)
    with open(path, "rb") as stream:
        return is_recording(stream.read(32))


def refuse_if_unfinished(path: PathLike) -> None:
    """The file of an earlier run must not pass for that of a later one which died."""
    if not os.path.isfile(partial := partial_of(path)) or not os.access(partial, os.R_OK):
        return
    with open(partial, "rb") as stream:
        head = stream.read(1000)
    # A full disk leaves it empty, or cut short.
    if is_recording(head) or (UNFINISHED.startswith(head) and _may_be_recording(path)):
        shown = partial if os.path.islink(path) else f"{path}.partial"
        earlier = f". The file is from an earlier run; to read that, remove {shown}"
        raise InputError(
            f"the last run left no recording: {reason_in(head)}{earlier * os.path.exists(path)}"
        )
