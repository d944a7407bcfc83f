"""A recording's tables, as record/library/output.c writes them and docs/recording.md lists them."""

import zlib
from typing import NamedTuple

import numpy as np

from ..._util.arrays import Array
from ...errors import InputError
from ...exchanges.pieces import ANY_PEER

MAGIC = b"commsched-rec\n\0\0"
UNFINISHED = b"commsched: no recording: "
VERSION = 2
NO_PIECE = -1
_MOST_PIECES_OF_A_RANK = 4096
# A column's sum must stay below this, so that it fits 64 bits.
_LARGEST_SUM = 2.0**62


def _row(**columns: str) -> np.dtype[np.void]:
    return np.dtype(
        [(name, f"<{kind}") for kind, names in columns.items() for name in names.split()]
    )


ROWS = {
    "command": np.dtype("u1"),
    "sites": _row(
        i8="offset modified size", i4="is_python", S36="call", S128="function", S512="path"
    ),
    "ranks": _row(
        i8="run_ns point_ns collective_ns node "
        "n_collectives n_one_sided n_shared_windows n_uncounted n_unsorted"
    ),
    "pairs": _row(i4="sender receiver", i8="n_messages bytes"),
    "pieces": _row(i4="rank shape", i8="count ns least most first_ns last_ns"),
    "links": _row(i4="piece site peer is_send", i8="count bytes"),
    "follows": _row(i4="piece next", i8="count"),
    "context": _row(i8="host cores n_cores queued_ns paused_ns clock_error_ns uses_commsched"),
    "quick": _row(i8="quick_ns"),
    "times": _row(i8="posted_ns ended_ns"),
    "reduces": _row(
        i4="rank site n_ranks is_portable", i8="count bytes ns quick_ns first_ns last_ns"
    ),
    "callers": _row(i4="rank of_piece site caller"),
}
# Version 1 has the tables up to `follows`.
_N_TABLES = {1: 7, 2: len(ROWS)}
# Tables that have a row for each row of another.
_BESIDE = {"context": "ranks", "quick": "pieces", "times": "links"}
_HEADING = _row(S8="name", i8="row_bytes n_rows")
# The columns that hold row numbers, each with the table whose rows they are.
_REFERS_TO = dict.fromkeys(("node", "sender", "receiver", "rank", "peer"), "ranks") | {
    "piece": "pieces",
    "next": "pieces",
    "of_piece": "pieces",
    "site": "sites",
    "caller": "sites",
}
# The least value of each column of integers, where that is not 0.
_LEAST = {"peer": ANY_PEER, "of_piece": NO_PIECE, "count": 1, "n_messages": 1}


class RecordingTables(NamedTuple):
    """The tables that a file's version lacks have no rows."""

    command: Array
    sites: Array
    ranks: Array
    pairs: Array
    pieces: Array
    links: Array
    follows: Array
    context: Array
    quick: Array
    times: Array
    reduces: Array
    callers: Array


def is_recording(data: bytes) -> bool:
    """Whether the data begins as a recording does, even one that is cut off or unfinished."""
    return data.startswith((MAGIC[:13], UNFINISHED))


def reason_in(data: bytes) -> str:
    """Why a run left no recording, from the file that it left in its place."""
    if UNFINISHED.startswith(data):
        return "nothing could be written when it began, as on a full disk"
    if not data.startswith(UNFINISHED):
        return "the run ended while it was being written"
    return data[len(UNFINISHED) : 500].decode(errors="replace").strip()


def read_tables(data: bytes) -> RecordingTables:
    """Check the file, and return views of its tables."""
    if data.startswith(UNFINISHED):
        raise InputError(f"there is no recording: {reason_in(data)}")
    if not data or not MAGIC.startswith(data[: len(MAGIC)]):
        cause = "the file is empty" if not data else "this is not a recording"
        raise InputError(f"{cause}; to make one: mpiexec -n 4 commsched record -o run.rec PROGRAM")
    cursor = _Cursor(data, len(MAGIC))
    version = int(cursor.take(np.dtype("<i8"), 1, "version")[0])
    if version not in _N_TABLES:
        advice = "upgrade commsched" if VERSION < version < 2**16 else "it is damaged"
        raise InputError(
            f"this recording is of version {version}, and this release reads up to {VERSION}; "
            + advice
        )
    found = {name: cursor.table(name, ROWS[name]) for name in list(ROWS)[: _N_TABLES[version]]}
    tables = RecordingTables(**{name: np.empty(0, row) for name, row in ROWS.items()} | found)
    end = cursor.at
    if cursor.take(np.dtype("<u4"), 1, "checksum")[0] != zlib.crc32(memoryview(data)[:end]):
        raise InputError("the recording is damaged: its checksum does not fit its content")
    if cursor.at < len(data):
        raise InputError(f"the recording is damaged: {len(data) - cursor.at} bytes follow its end")
    _check(tables)
    for name, other in _BESIDE.items():
        if name in found and len(found[name]) != len(found[other]):
            raise InputError(f"the recording is not valid: its {name} do not fit its {other}")
    return tables


class _Cursor:
    def __init__(self, data: bytes, at: int) -> None:
        self.data, self.at = data, at

    def take(self, row: np.dtype[np.generic], n_rows: int, what: str) -> Array:
        start, self.at = self.at, self.at + n_rows * row.itemsize
        if self.at > len(self.data):
            raise InputError(f"the recording is cut short, in its {what}")
        return np.frombuffer(self.data, row, n_rows, start)

    def table(self, name: str, row: np.dtype[np.generic]) -> Array:
        found, row_bytes, n_rows = self.take(_HEADING, 1, name)[0].tolist()
        if (found, row_bytes) != (name.encode(), row.itemsize) or n_rows < 0:
            raise InputError(f"the recording is damaged, at the heading of its {name}")
        return self.take(row, n_rows, name)


def _check(tables: RecordingTables) -> None:
    def require(is_true: object, fault: str) -> None:
        if not is_true:
            raise InputError(f"the recording is not valid: {fault}")

    require(len(tables.ranks), "it has no ranks")
    for name, table in zip(ROWS, tables, strict=True):
        if not len(table):
            continue
        for column in table.dtype.names or ():
            values, where = table[column], f"the {column} of one of its {name}"
            if values.dtype.kind != "i" or column == "modified":
                continue
            require(values.min() >= _LEAST.get(column, 0), f"{where} is {values.min()}")
            if column in _REFERS_TO:
                n_rows = len(getattr(tables, _REFERS_TO[column]))
                fault = f"{where} is {values.max()}, but there are {n_rows} {_REFERS_TO[column]}"
                require(values.max() < n_rows, fault)
            elif column.startswith("is_"):
                require(values.max() <= 1, f"{where} is {values.max()}")
            elif not column.endswith("ns") and name != "sites":
                require(values.sum(dtype=float) < _LARGEST_SUM, f"{where} is absurdly large")
    owners, links, follows = tables.pieces["rank"], tables.links, tables.follows
    require(
        np.bincount(owners).max(initial=0) <= _MOST_PIECES_OF_A_RANK, "a rank has too many pieces"
    )
    require(
        (owners[follows["piece"]] == owners[follows["next"]]).all(),
        "a piece follows another rank's",
    )
    require((links["peer"] != owners[links["piece"]]).all(), "a link leads from a rank to itself")
    require(not links["is_send"][links["peer"] == ANY_PEER].any(), "a send has no receiver")
