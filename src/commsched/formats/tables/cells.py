"""Delimited text as rows of numbers, each with its line, whatever surrounds them."""

import contextlib
import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..._util.arrays import MAX_RANKS, Array, first_bad_size
from ..._util.files import LineError
from ...errors import InputError
from ..source import Source
from .numerals import is_number, with_plain_numbers

_DELIMITERS = ("\t", ";", "|", ",", None)
# A spreadsheet's error values, such as #N/A, are missing data and no comment.
_COMMENT = re.compile(
    r'(?:^|(?<=[\s\d]))"?(?:#(?!N/A|[A-Z/0]+[!?]|##+[,;\t])|//).*|(?:^|(?<=\s))"?[%!].*'
)
_FILLER = ' \t\f\v\u00a0\u200b,;|"'
_RULE = re.compile(r"[-=+:| \t]+")
_BLANKS = ("", "-", "--", "---", "\u2013", "\u2014", "\u2212", ".", "\u00b7")
# From here a double skips whole numbers; a long double holds all of 64 bits.
_FIRST_INEXACT = 2**53
_MOST_HEADING_LINES = 49
_ROWS_SAMPLED_FOR_TABS = 20


@dataclass(frozen=True)
class Table:
    """The data rows of a file, and the lines of words above them, nearest first."""

    source: Source
    rows: list[str]
    lines: Sequence[int] | None  # None where the rows are the entries of a JSON list
    delimiter: str | None = None
    headings: tuple[list[str], ...] = ()

    def cells(self, row: int) -> list[str]:
        return split(self.rows[row], self.delimiter)

    def after(self, n_rows: int) -> "Table":
        return replace(self, rows=self.rows[n_rows:], lines=self.lines and self.lines[n_rows:])

    def fault(self, row: int, cause: str) -> InputError:
        if self.lines is None:
            return InputError(f"entry {row % len(self.rows) + 1}: {cause}")
        return LineError(self.lines[row], cause)

    def numbers(self, columns: dict[int, str], width: int) -> Array:
        """Parse ``columns``, given with their names, of rows with at most ``width`` cells."""
        if not self.rows:
            return np.empty((0, len(columns)))
        rows = with_plain_numbers("\n".join(self.rows), self.source, self.delimiter).split("\n")
        values = self._load(rows, columns, width, np.float64)
        if (np.abs(values) >= _FIRST_INEXACT).any():
            return self._load(rows, columns, width, np.longdouble)
        return values

    def _load(self, rows: list[str], columns: dict[int, str], width: int, kind: type) -> Array:
        """Let numpy read the rows if it can. Otherwise parse each, to name the one at fault."""
        load = partial(np.loadtxt, rows, kind, comments=None, delimiter=self.delimiter, ndmin=2)
        try:
            if self.delimiter and all(row.count(self.delimiter) < width for row in rows):
                return load(usecols=list(columns))
            values = load()
            if max(columns) < values.shape[1] <= width:
                return values[:, list(columns)]
        except ValueError:
            pass
        return np.array([self._parse(at, row, columns, width, kind) for at, row in enumerate(rows)])

    def _parse(
        self, at: int, row: str, columns: dict[int, str], width: int, kind: type
    ) -> list[float]:
        cells = row.split(self.delimiter)
        if any(cell.strip() for cell in cells[width:]):
            raise self.fault(at, f"there are {len(cells)} values, where {width} are expected")
        values = []
        for column, name in columns.items():
            cell = cells[column].strip().strip("'\u200b") if column < len(cells) else ""
            try:
                # Python would take 1_000 for a number.
                values.append(kind(cell.replace("_", "?")))
            except ValueError:
                if cell:
                    raise self.fault(at, f"the {name} {cell[:40]!r} is not a number") from None
                cut = "; the file may be cut off" if at == len(self.rows) - 1 else ""
                raise self.fault(at, f"the {name} is missing{cut}") from None
        return values

    def sizes(self, values: Array) -> Array:
        """Check that ``values``, with a row for each of the table's, are valid sizes."""
        if (bad := first_bad_size(values)) is not None:
            cause = f"the size {values.flat[bad]:g} must be finite and not negative"
            raise self.fault(_row_of(bad, values), cause)
        if values.dtype != np.longdouble:
            return values
        is_whole = (values == np.floor(values)).all() and values.max(initial=0) < 2.0**63
        return values.astype(np.int64 if is_whole else np.float64)

    def indices(self, values: Array, what: str, first: int = 0, count: int | None = None) -> Array:
        """Check that ``values`` lie in ``range(first, first + count)``, and subtract ``first``."""
        last = first + (MAX_RANKS if count is None else count) - 1
        bad = ~((values >= first) & (values <= last)) | (values != np.floor(values))
        if bad.any():
            at = int(bad.argmax())
            limit = ", the limit" if count is None else ""
            raise self.fault(
                _row_of(at, values),
                f"the {what} {values.flat[at]:.15g} must be a whole number "
                f"from {first} to {last:,}{limit}",
            )
        return values.astype(np.int64) - first


def _row_of(flat_position: int, values: Array) -> int:
    return flat_position // (values.size // len(values))


def is_blank(cell: str) -> bool:
    """Whether a cell is empty, or has only a dash or a dot."""
    return cell.strip().strip('"') in _BLANKS


def split(row: str, delimiter: str | None) -> list[str]:
    """The cells of a row, without quotes, padding or empty cells at the end."""
    cells = row.split(delimiter)
    if '"' in row:
        # An overlong cell is no number, and is reported as such later.
        with contextlib.suppress(csv.Error):
            cells = next(csv.reader([row], delimiter=delimiter or " ", skipinitialspace=True))
    cells = [cell.strip().strip("'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def content(text: str) -> tuple[list[str], list[int]]:
    """The lines that are neither blank nor comments, and their numbers."""
    rows = text.split("\n")
    if any(mark in text for mark in ("#", "%", "//", "!")):
        rows = [_COMMENT.sub("", row) for row in rows]
    lines = [line for line, row in enumerate(rows, 1) if row.strip(_FILLER)]
    return [rows[line - 1] for line in lines], lines


def read_table(source: Source) -> Table:
    """The file as a table. Recognising a format and reading it share the work."""
    if not isinstance(source.parsed, Table):
        source.parsed = _find_table(source)
    return source.parsed


def _find_table(source: Source) -> Table:
    """Find where the numbers begin, and what separates them."""
    rows, lines = content(source.text)
    if not rows:
        raise InputError("the file holds no data")
    start, delimiter = _start_of_data(rows)
    n_lines_above = lines[start] - 1 if start < len(rows) else lines[-1]
    above = _lines_above(source.text, n_lines_above)
    rows, lines = rows[start:], lines[start:]
    if delimiter == "\t" and _tabs_only_align(rows, above):
        delimiter = None
    headings = tuple(
        split(row, delimiter if delimiter and delimiter in row else None) for row in above
    )
    if '"' in source.text and rows:
        rows, delimiter = _unquoted(rows, delimiter)
    return Table(source, rows, lines, delimiter, headings)


def _start_of_data(rows: list[str]) -> tuple[int, str | None]:
    """The first row of data, or the count of rows if there is none; and the delimiter."""
    for start in range(len(rows)):
        delimiter = _delimiter_of(rows[start])
        cells = [cell for cell in split(rows[start], delimiter) if not is_blank(cell)]
        n_numbers = sum(map(is_number, cells))
        if n_numbers == 0:
            continue
        may_be_count = n_numbers <= 2 and n_numbers == len(split(rows[start], delimiter))
        if may_be_count and start + 1 < len(rows):
            # A count on a line of its own does not show what separates the rest.
            below = _delimiter_of(rows[start + 1])
            if len(split(rows[start], below)) == n_numbers < len(split(rows[start + 1], below)):
                delimiter = below

        header = _header_row(rows, start, delimiter)
        is_mostly_numbers = 2 * n_numbers > len(cells) or (delimiter and n_numbers > 2)
        least_names = 0 if is_mostly_numbers else len(cells)
        if header >= 0 and _names_columns(rows[header], delimiter, least_names):
            return header + 1, delimiter
        if is_mostly_numbers:
            return start, delimiter
    return len(rows), max(_DELIMITERS, key=lambda mark: len(split(rows[-1], mark)))


def _lines_above(text: str, n_lines: int) -> list[str]:
    """The lines with words that end the first ``n_lines`` of the text, the last one first.

    Comments count too, without their marks, since a header is often written as one.
    """
    nearest_first = reversed(text.split("\n", n_lines)[:n_lines][-_MOST_HEADING_LINES:])
    lines = [line.lstrip("#%/! ") for line in nearest_first]
    return [line for line in lines if line.strip(_FILLER) and not _RULE.fullmatch(line)]


def _tabs_only_align(rows: list[str], above: list[str]) -> bool:
    """Whether several tabs in a row only line the columns up, and stand for no empty cells."""
    if not rows or not re.search(r"\d\t\t+\d", rows[0]):
        return False
    n_names = len(split(above[0], "\t")) if above and "\t\t" not in above[0] else 0
    if n_names == len(split(rows[0], "\t")):
        return False
    # A matrix's rows have their empty cells in different places, and yet one count of cells.
    sample = rows[:_ROWS_SAMPLED_FOR_TABS]
    patterns = {tuple(not cell for cell in row.split("\t")) for row in sample}
    widths = {len(pattern) for pattern in patterns}
    is_matrix = len(patterns) > 1 and len(widths) == 1
    return not is_matrix


def _header_row(rows: list[str], start: int, delimiter: str | None) -> int:
    """The row that may be the header: the one above ``start``.

    In a matrix with named rows, it is above any rows that have a name and only blanks.
    """
    above = start - 1
    cells = split(rows[start], delimiter)
    width = len(rows[start].split(delimiter))
    if not cells or is_number(cells[0]) or width <= 2:
        return above
    while above >= 0:
        cells = rows[above].split(delimiter)
        if len(cells) != width or not all(map(is_blank, cells[1:])):
            break
        above -= 1
    return above


def _delimiter_of(row: str) -> str | None:
    """The delimiter that splits ``row`` into most numbers. Tabs win over spaces within cells."""
    tabbed = [cell for cell in split(row, "\t") if cell]
    # A row with many tabs may be a matrix's, most of whose cells are empty.
    least_cells = 2 if row.count("\t") >= 3 else 3
    if len(tabbed) >= least_cells and ";" not in row and "|" not in row:
        return "," if any(cell.endswith(",") for cell in tabbed) else "\t"
    return max(_DELIMITERS, key=lambda mark: sum(map(is_number, split(row, mark))))


def _unquoted(rows: list[str], delimiter: str | None) -> tuple[list[str], str | None]:
    """The rows without quotes, and a delimiter that none of their cells holds."""
    body = "\n".join(rows)
    # Every second piece between quotes lies inside them.
    quoted = "".join(body.split('"')[1::2])
    if "\n" not in quoted and (delimiter or " ") not in quoted:
        return body.replace('"', "").split("\n"), delimiter
    mark = ";" if delimiter == ";" else "\t"
    return [mark.join(c.replace(mark, " ") for c in split(row, delimiter)) for row in rows], mark


def _names_columns(row: str, delimiter: str | None, width: int) -> bool:
    """Whether ``row`` is a header, below which even a row that is mostly words is data."""
    names = split(row, delimiter)
    return delimiter is not None and len(names) >= max(width, 3) and not any(map(is_number, names))
