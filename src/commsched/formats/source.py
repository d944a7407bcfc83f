"""What every reader is given: a file's content, and the user's hints on how to read it."""

import sys
import traceback
import warnings
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile
from pathlib import Path

from .._util.arrays import Array
from .._util.files import PathLike, decode, encoding_of, read_bytes
from ..errors import AssumptionWarning

_HEAD_BYTES = 1 << 16
# UTF-8 that has none of these comes through `decode` unchanged.
_NOT_PLAIN = (b"\r", b"\x1a", b"\x1b", b"```", "\ufeff".encode())


@dataclass(frozen=True)
class Hints:
    """The keyword arguments of ``read_graph``, in their order, and then who is asking."""

    parts: PathLike | None = None
    ranks: int | None = None
    index_base: int | None = None
    symmetric: bool | None = None
    decimal: str | None = None
    run: int | None = None
    region: str | None = None
    columns: tuple[str | int, ...] | None = None
    time: str | None = None
    exchange: int | None = None
    # A command takes one exchange by default, and warns if it gets a whole run's totals instead.
    is_for_command: bool = False
    # `partition` reads any matrix as a solver's, and accepts more ranks than vertices.
    is_for_partition: bool = False


class Source:
    """One file, read and decoded once."""

    def __init__(self, path: PathLike, hints: Hints | None = None) -> None:
        self.path, self.hints = Path(path), hints or Hints()
        self.data = read_bytes(path)
        # The table that was parsed to recognise the format, kept so that the reader can use it.
        self.parsed: object = None
        # Each vertex's rank, once a reader has found the task graph of a partition of vertices.
        self.vertex_parts: Array | None = None
        self._assumptions: dict[str, None] = {}

    @cached_property
    def text(self) -> str:
        return decode(self.data)

    @cached_property
    def head(self) -> str:
        """The first lines, in which to look for a signature. Binary data is taken as Latin-1."""
        start, encoding = self.data[:_HEAD_BYTES], encoding_of(self.data)
        if encoding == "utf-8" and b"\0" in start:
            return start.decode("latin-1")
        return decode(start.decode(encoding, "replace").encode())

    @cached_property
    def plain_data(self) -> bytes:
        """Text as UTF-8 with plain newlines, for readers that take bytes; other data as it is."""
        data = self.data
        if encoding_of(data) == "utf-8" and (
            b"\0" in data or not any(mark in data for mark in _NOT_PLAIN)
        ):
            return data
        return decode(data).encode()

    @property
    def plain_name(self) -> str:
        """The file's name in lower case, without ``.gz``."""
        return self.path.name.lower().removesuffix(".gz")

    def line_at(self, offset: int) -> int:
        """The number of the line that holds the character at ``offset``."""
        return self.text.count("\n", 0, offset) + 1

    @property
    def last_line(self) -> int:
        return self.line_at(len(self.text.rstrip()))

    def assume(self, what: str) -> None:
        """Note a choice between two readings, to be announced if the file proves good."""
        self._assumptions[what] = None

    def announce_assumptions(self) -> None:
        for what in self._assumptions:
            announce(self.path, what)


def announce(path: PathLike, what: str) -> None:
    """Warn from the first frame outside this package, which is the user's."""
    frames = (
        frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(sys._getframe())
    )
    depth = sum(1 for _ in takewhile(lambda name: name.startswith("commsched."), frames))
    warnings.warn(f"{path}: {what}", AssumptionWarning, stacklevel=depth + 1)
