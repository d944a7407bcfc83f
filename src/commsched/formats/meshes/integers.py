"""Rows of whole numbers, of any lengths."""

from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np

from ..._util.arrays import Array
from ..._util.files import LineError

_PLAIN = b"0123456789 \t\n"
# Text is parsed this much at a time, so that the temporary arrays fit the processor's cache.
_PIECE_BYTES = 1 << 20


def plain_whole_numbers(data: bytes) -> Array | None:
    """All the numbers of a text that holds only digits and spaces; None for any other text.

    It makes no Python object for a line or a number, which is what slows large files down.
    """
    if data.translate(None, _PLAIN) or not data.strip():
        return None
    numbers = np.fromstring(data, np.int64, sep=" ")
    return numbers if numbers.max() < 2**53 else None


def whole_numbers(rows: Sequence[str], lines: Sequence[int]) -> tuple[Array, Array]:
    """All the numbers in turn, and how many each row has. None is negative."""
    # Rows are split twice, since keeping a list for each would set off the garbage collector.
    lengths = np.fromiter(map(len, map(str.split, rows)), np.int64)
    try:
        numbers = np.fromiter(map(int, chain.from_iterable(map(str.split, rows))), np.int64)
        if numbers.min(initial=0) >= 0:
            return numbers, lengths
    except (ValueError, OverflowError):
        pass
    slowly = [
        _whole(cell, line) for row, line in zip(rows, lines, strict=True) for cell in row.split()
    ]
    return np.array(slowly, np.int64), lengths


def _whole(cell: str, line: int) -> int:
    try:
        number = float(cell)
    except ValueError:
        number = -1.0
    if not (0 <= number < 2**53 and number.is_integer()):
        raise LineError(line, f"{cell[:40]!r} must be a whole number, 0 or more")
    return int(number)


def ragged(data: bytes, first_line: int) -> tuple[Array, Array]:
    """What ``whole_numbers`` gives for the rows that are not blank, but fast on a large text."""
    numbers, lengths = [np.empty(0, np.int64)], [np.empty(0, np.int64)]
    for piece in _pieces(data):
        if (own := plain_whole_numbers(piece)) is None:
            rows = piece.decode(errors="replace").split("\n")
            own, counts = whole_numbers(rows, range(first_line, first_line + len(rows)))
        else:
            counts = _words_by_row(piece)
        numbers.append(own)
        lengths.append(counts[counts > 0])
        first_line += piece.count(b"\n")
    return np.concatenate(numbers), np.concatenate(lengths)


def count_rows(data: bytes) -> int:
    """How many lines are not blank."""
    return sum(int(np.count_nonzero(_words_by_row(piece))) for piece in _pieces(data))


def _pieces(data: bytes) -> Iterator[bytes]:
    start = 0
    while start < len(data):
        end = data.find(b"\n", start + _PIECE_BYTES) + 1 or len(data)
        yield data[start:end]
        start = end


def _words_by_row(piece: bytes) -> Array:
    """How many words each line has. A newline is put first, so that one begins every line."""
    codes = np.frombuffer(b"\n" + piece, np.uint8)
    is_space = codes <= ord(" ")
    before_words = np.flatnonzero(is_space[:-1] & ~is_space[1:])
    newlines = np.flatnonzero(codes == ord("\n"))
    n_earlier_words = np.searchsorted(before_words, newlines)
    return np.diff(n_earlier_words, append=len(before_words))
