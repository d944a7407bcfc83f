"""Matrices as text: with labels or none, blanks or dashes for zero, and perhaps a count first."""

from dataclasses import replace

import numpy as np

from ..._util.arrays import Array
from ...errors import InputError
from ...graph import TaskGraph
from ..source import Source
from .cells import Table, is_blank, read_table, split
from .edges import directed
from .labels import has_label_row, lost_label, ranks_of
from .margins import is_margin, summarises, without_margins
from .numerals import is_number

THREE_BY_THREE = (
    "a table of 3 by 3 numbers can be three messages or a matrix of three ranks; "
    "say which with --format edges or --format matrix"
)


def read(source: Source) -> TaskGraph:
    return read_rows(read_table(source))


def read_square(table: Table) -> TaskGraph:
    """Read a matrix that is known to have no labels."""
    return _square(table, None, len(table.rows[0].split(table.delimiter)), None)


def has_count(table: Table) -> bool:
    """Whether the first row only gives the number of ranks, once or twice."""
    if len(table.rows) < 3:
        return False
    first = table.cells(0)
    is_count = len(first) in (1, 2) and first[0].isdecimal() and first[0] == first[-1]
    return is_count and len(first) < max(len(table.cells(1)), len(table.cells(-1)))


def has_blanks(table: Table) -> bool:
    """Whether it is a square, without labels, whose diagonal is blank."""
    if len(table.rows) > 3 + max(len(split(row, table.delimiter)) for row in table.rows[:20]):
        return False
    rows = [row.split(table.delimiter) for row in _with_empty_rows(table, None).rows]
    return all(len(row) >= len(rows) > 1 and is_blank(row[at]) for at, row in enumerate(rows))


def read_rows(table: Table) -> TaskGraph:
    if not table.rows:
        raise InputError("the file holds no rows of numbers")
    count = None
    if has_count(table):
        count, table = int(table.cells(0)[0]), replace(table.after(1), headings=())
    labels = None
    if table.headings and not all(map(is_blank, table.headings[0][1:])):
        labels = table.headings[0]
    if count is None and has_label_row(table):
        labels, table = table.cells(0), table.after(1)
    firsts = [row.split(table.delimiter, 1)[0].strip().strip("'") for row in table.rows]
    width = max(len(table.cells(row)) for row in range(len(table.rows)))
    if count is not None and count > max(width + len(table.rows), table.source.text.count("\n")):
        raise table.fault(0, f"{count:,} ranks are declared, but the rows have {width} columns")
    n_unnamed = sum(is_number(first) or is_blank(first) for first in firsts)
    is_named = 2 * n_unnamed < len(firsts)
    has_corner = labels is not None and _heads_row_labels(labels, width)
    has_row_labels = is_named or has_corner
    if labels and has_row_labels:
        graph = _labelled(table, firsts, labels, width)
        if graph is not None:
            return graph
    if not (has_row_labels or is_number(firsts[0]) or is_blank(firsts[0])):
        # The first row may be labels, which were not recognised because one of them is missing.
        _check_column_labels(table, table.cells(0)[1:], firsts[1:])
    return _square(table, firsts if has_row_labels else None, width, count)


def _check_column_labels(table: Table, columns: list[str], rows: list[str]) -> None:
    if (at := lost_label(columns, rows)) is not None:
        raise table.fault(
            0, f"the label above column {at + 2}, {columns[at][:40]!r}, names no rank"
        )


def _heads_row_labels(labels: list[str], width: int) -> bool:
    """Whether the column labels show that each row begins with a label too."""
    if is_number(labels[0]):
        return len(labels) == width - 1 and all(map(is_number, labels))
    are_numbered = all(is_margin(label) or label[-1:].isdecimal() for label in labels[1:])
    is_corner = is_blank(labels[0]) or (are_numbered and not labels[0][-1].isdecimal())
    return is_corner and len(labels) >= width


def _labelled(table: Table, firsts: list[str], labels: list[str], width: int) -> TaskGraph | None:
    """Read a matrix with labels on both sides; or return None if they do not tell the ranks.

    ``firsts`` has the first cell of each row, and ``labels`` the line above the rows.
    """
    has_no_corner = len(labels) < width or (labels[0] in firsts and not is_blank(labels[0]))
    names = labels if has_no_corner else labels[1:]
    columns = [at for at, name in enumerate(names) if not is_margin(name)]

    def is_matrix_row(row: int) -> bool:
        first = firsts[row]
        if is_blank(first) and all(map(is_blank, table.cells(row))):
            return False
        # pandas gives the name of the rows a line of its own, before the first row.
        is_title = row == 0 and not (is_number(first) or first in names or table.cells(0)[1:])
        return not is_title

    rows = [row for row in range(len(firsts)) if is_matrix_row(row)]
    parsed = [row for row in rows if not is_margin(firsts[row])]
    row_labels, column_labels = [firsts[row] for row in parsed], [names[at] for at in columns]
    if not parsed or not (
        {*row_labels} & {*column_labels} or ranks_of(table, row_labels, column_labels)
    ):
        return None
    # A margin may hold anything, such as a NaN for the deviation of one value, so it is not parsed.
    kept = replace(table, rows=[table.rows[row] for row in parsed])
    kept = replace(kept, lines=table.lines and [table.lines[row] for row in parsed])
    sizes = _sizes(kept, 1, len(names), columns)
    values = np.zeros((len(rows), len(names)), sizes.dtype)
    values[np.ix_(np.searchsorted(rows, parsed), np.array(columns, int))] = sizes
    values, row_labels, column_labels = without_margins(
        table.source, values, [firsts[row] for row in rows], names
    )
    if (at := lost_label(row_labels, column_labels)) is not None:
        row = next(row for row in rows if firsts[row] == row_labels[at])
        raise table.fault(row, f"this row's label, {row_labels[at][:40]!r}, names no rank")
    _check_column_labels(table, column_labels, row_labels)
    ranks = ranks_of(table, row_labels, column_labels)
    if ranks is None:
        return None
    row_ranks, column_ranks, n_ranks = ranks
    n_rows, n_columns = values.shape
    if n_rows < n_columns and (row_ranks == column_ranks[:n_rows]).all():
        table.source.assume(
            f"there are rows for {n_rows} of the {n_columns} columns. The last ranks are "
            "taken to send nothing, as in a pivot table, but the file may be cut off"
        )
    senders, receivers = np.nonzero(values)
    return directed(
        table.source,
        row_ranks[senders],
        column_ranks[receivers],
        values[senders, receivers],
        n_ranks,
    )


def _square(table: Table, row_labels: list[str] | None, width: int, count: int | None) -> TaskGraph:
    """Read a matrix whose columns are the same ranks as its rows, in the same order."""
    skipped = 0 if row_labels is None else 1
    side = count or width - skipped
    headings = [line for line in table.headings if not all(map(is_blank, line))][:1]
    if not skipped and not _has_margin_columns_only(table, headings, side):
        table = _with_empty_rows(table, None if has_blanks(table) else side)
    # Blanks at the rows' ends do not count in `width`, so the square may be larger than it shows.
    fewest_cells = min(len(row.split(table.delimiter)) for row in table.rows) - skipped
    if side < len(table.rows) <= fewest_cells:
        side = count or len(table.rows)
    values = _sizes(table, skipped, side)
    names = row_labels or next((line for line in headings if len(line) == side), [])
    margins = [at for at, name in enumerate(names) if is_margin(name)]
    # Without row labels, there may be margin columns that have no matching rows.
    if len(values) != side and (row_labels or len(values) != side - len(margins)):
        cut = "; the file may be cut off" if len(values) < side else ""
        raise table.fault(
            min(side, len(values) - 1),
            f"a matrix of {side} columns needs {side} rows, but there are {len(values)}{cut}. "
            "An edge list needs three columns, or a header such as source,target,bytes",
        )
    names_of_rows = names if len(values) == side else []
    values, _, names = without_margins(table.source, values, names_of_rows, names)
    ranks = ranks_of(table, names, names) if row_labels else None
    if ranks is None:
        note_if_upside_down(table.source, values)
        rank_of, n_ranks = np.arange(len(values)), len(values)
    else:
        _, rank_of, n_ranks = ranks
    senders, receivers = np.nonzero(values)
    return directed(
        table.source, rank_of[senders], rank_of[receivers], values[senders, receivers], n_ranks
    )


def note_if_upside_down(source: Source, values: Array) -> None:
    """Pictures of matrices often have the first rank at the bottom, and so may their tables."""
    is_square = values.ndim == 2 and 2 < len(values) == values.shape[1]
    if is_square and values.diagonal().any() and not values[::-1].diagonal().any():
        source.assume(
            f"{np.count_nonzero(values.diagonal()):,} sizes on the diagonal are left out, as what "
            "ranks send to themselves. The other diagonal is empty, so the rows may run from the "
            "last rank up; if so, reverse them"
        )


def _has_margin_columns_only(table: Table, headings: list[list[str]], side: int) -> bool:
    """Whether there is a row for each rank of the heading, and the last is no statistic."""
    ranks = [at for line in headings for at, name in enumerate(line) if not is_margin(name)]
    if not 1 < len(ranks) == len(table.rows) < side:
        return False
    values = _sizes(table, 0, side, ranks)
    # A statistic may or may not have counted the row of dashes.
    with_idle = np.vstack([values[:-1], np.zeros_like(values[0])])
    return not any(summarises(values[-1], rows) for rows in (values[:-1], with_idle))


def _sizes(table: Table, skipped: int, side: int, wanted: list[int] | None = None) -> Array:
    """Parse ``side`` columns, or the ``wanted`` of them, after those ``skipped``. A blank is 0."""

    def filled(row: str) -> str:
        cells = row.split(table.delimiter)
        cells[: skipped + side] = ["0" if is_blank(c) else c for c in cells[: skipped + side]]
        return (table.delimiter or " ").join(["0"] * skipped + cells[skipped:])

    columns = {skipped + at: "size" for at in (range(side) if wanted is None else wanted)}
    table = replace(table, rows=list(map(filled, table.rows)))
    return table.sizes(table.numbers(columns, skipped + side))


def _with_empty_rows(table: Table, side: int | None) -> Table:
    """Put back the rows of nothing but blanks, as far as a square of ``side`` needs them.

    Without ``side``, the first row's cells give it.
    """
    wanted = side or len(table.rows[0].split(table.delimiter))
    if table.lines is None or len(table.rows) >= wanted:
        return table
    text, rows = table.source.text.split("\n"), dict(zip(table.lines, table.rows, strict=True))

    def is_empty(line: int) -> bool:
        cells = text[line - 1].split(table.delimiter) if 0 < line <= len(text) else []
        return len(cells) >= wanted and all(map(is_blank, cells))

    first = table.lines[0]
    while is_empty(first - 1):
        first -= 1
    empty = [line for line in range(first, len(text) + 1) if line not in rows and is_empty(line)]
    n_before_the_end = sum(line < table.lines[-1] for line in empty)
    if not n_before_the_end <= wanted - len(rows) <= len(empty):
        return table
    rows |= {line: text[line - 1] for line in empty[: wanted - len(rows)]}
    return replace(table, rows=[rows[line] for line in sorted(rows)], lines=sorted(rows))
