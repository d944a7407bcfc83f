"""Rows of whole numbers, of any lengths."""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from ..._util.arrays import Array
from ..._util.files import LineError


def plain_whole_numbers(text: str) -> Array | None:
    """All the numbers of a text that holds only digits and spaces; None for any other text.

    It makes no Python object for a line or a number, which is what slows large files down.
    """
    data = text.encode(errors="replace")
    if data.translate(None, b"0123456789 \t\n") or not data.strip():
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
