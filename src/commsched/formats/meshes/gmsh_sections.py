"""The sections of a Gmsh file, as streams of numbers in text or binary."""

import re

import numpy as np

from ..._util.arrays import Array
from ...errors import InputError

# Text is split this much at a time, so that its words fit the processor's cache.
_PIECE_BYTES = 1 << 16


def _parsed(text: bytes) -> Array:
    pieces, start = [np.empty(0)], 0
    while start < len(text):
        end = text.find(b"\n", start + _PIECE_BYTES) + 1 or len(text)
        pieces.append(np.array(text[start:end].split(), np.float64))
        start = end
    return np.concatenate(pieces)


def check_last_section(data: bytes) -> None:
    """Refuse a file that ends within a section, even in one that is not needed."""
    last = data[data.rfind(b"\n$") + 1 :][:40].split()[:1]
    if not (last and last[0].startswith(b"$End")):
        raise InputError("the mesh file is cut off: its last section has no end")


class Numbers:
    """Reads one section's numbers in turn. ``size_bytes`` is that of a size_t, or 0 in text."""

    def __init__(self, name: str, body: bytes, size_bytes: int) -> None:
        self._name, self._body, self._size_bytes, self._at = name, body, size_bytes, 0
        self.is_binary = size_bytes > 0
        try:
            self._text = _parsed(b"" if self.is_binary else body)
        except ValueError:
            raise InputError(f"the ${name} section holds something that is no number") from None

    def checked(self, values: Array, count: int) -> Array:
        if len(values) != count:
            raise InputError(f"the ${self._name} section is cut off or damaged")
        return values

    def _take(self, count: int, dtype: np.dtype[np.generic]) -> Array:
        start = self._at
        self._at += int(count) * (dtype.itemsize if self.is_binary else 1)
        if not self.is_binary:
            return self.checked(self._text[start : self._at], count)
        data = self._body[start : self._at]
        return self.checked(np.frombuffer(data, dtype, len(data) // dtype.itemsize), count)

    def ints(self, count: int) -> Array:
        return self._take(count, np.dtype("<i4")).astype(np.int64)

    def sizes(self, count: int) -> Array:
        return self._take(count, np.dtype(f"<i{self._size_bytes or 8}")).astype(np.int64)

    def size(self) -> int:
        return int(self.sizes(1)[0])

    def skip_reals(self, count: int) -> None:
        self._take(count, np.dtype("<f8"))

    def count_line(self) -> int:
        """Read the count that begins a section of format 2.2. It is text, even in a binary file."""
        if not self.is_binary:
            return self.size()
        line = re.match(rb"(\d{1,18})\r?\n", self._body)
        if line is None:
            raise InputError(f"the ${self._name} section must begin with a count")
        self._at = line.end()
        return int(line[1])

    def tags_of_points(self, count: int) -> Array:
        """Read ``count`` rows of a tag and three coordinates, and return the tags."""
        if self.is_binary:
            return self._take(count, np.dtype("<i4, 3<f8"))["f0"].astype(np.int64)
        return self.ints(4 * count)[::4]

    def remaining_ints(self) -> Array:
        left = (len(self._body) - self._at) // 4 if self.is_binary else len(self._text) - self._at
        return self.ints(left)


class Sections:
    """Finds the sections of a file by name."""

    def __init__(self, data: bytes) -> None:
        header = re.search(
            rb"\$MeshFormat\s+(\d(?:\.\d)?) +([01]) +([48])[ \r]*\n(.{4})", data, re.S
        )
        if header is None or (header[2] == b"1" and header[4] != b"\1\0\0\0"):
            raise InputError("the $MeshFormat section is damaged, or the file is big-endian")
        check_last_section(data)
        self._data, self.version = data, float(header[1])
        self._size_bytes = int(header[2]) * int(header[3])

    def __contains__(self, name: str) -> bool:
        return f"\n${name}".encode() in self._data

    def _body(self, name: str) -> bytes:
        start = re.search(rf"\n\${name}[ \r]*\n".encode(), self._data)
        end = self._data.find(f"$End{name}".encode(), start.end()) if start else -1
        if start is None or end < 0:
            raise InputError(f"the mesh file is cut off: it has no whole ${name} section")
        return self._data[start.end() : end]

    def numbers(self, name: str) -> Numbers:
        return Numbers(name, self._body(name), self._size_bytes)

    def old_periodic_numbers(self) -> Numbers:
        """The $Periodic section of format 2.2, which is always text, without its transforms."""
        return Numbers("Periodic", re.sub(rb"Affine[^\n]*", b"", self._body("Periodic")), 0)
