"""The labels on a matrix's rows and columns, and the ranks that they stand for."""

import re

import numpy as np

from ..._util.arrays import Array, check_rank_count
from ...errors import InputError
from .cells import Table, is_blank
from .margins import is_margin
from .numerals import is_number

_NUMBERED = re.compile(r"(?P<before>\D*?)(?P<number>\d{1,18})(?P<after>\D*)")
# What spreadsheets, pandas, R and databases write for a value that they lack.
_MISSING = re.compile(r"(?i)#?n/?a|<na>|nan|null|none|\?+|\((blank|empty)\)|#[a-z/0]+[!?]")


def has_named_rows(table: Table) -> bool:
    """Whether the rows begin with words that the heading has too."""
    firsts = {cells[0] for row in range(min(len(table.rows), 20)) if (cells := table.cells(row))}
    names = {name for name in firsts if not (is_number(name) or is_blank(name))}
    heading = table.headings[0] if table.headings else []
    return names == firsts and not names.isdisjoint(heading)


def has_label_row(table: Table) -> bool:
    """Whether the first row of numbers only numbers the columns, as spreadsheets do."""
    corner, *rest = table.cells(0) or [""]
    numbered = [corner, *rest] if is_number(corner) else rest
    cells = [cell for cell in numbered if not is_margin(cell)]
    if len(table.rows) < 2 or not cells or not all(map(_is_whole, cells)):
        return False
    ranks = [int(float(cell)) for cell in cells]
    is_counting = sorted(ranks) in ([*range(len(ranks))], [*range(1, len(ranks) + 1)])
    if is_number(corner):
        return is_counting and len(cells) != 3 and len(table.rows) == len(cells) + 1
    if is_counting:
        return not corner or any(is_number((table.cells(row) or [""])[0]) for row in (1, -1))
    if not _are_sorted_numbers(cells):
        return False
    return not is_blank(corner) or _blank_corner_heads_labels(table, len(rest), 0 in ranks)


def _blank_corner_heads_labels(table: Table, n_labels: int, has_label_zero: bool) -> bool:
    """A blank corner may as well be a zero, on the diagonal of a matrix with no labels."""
    rows = [row.split(table.delimiter) for row in table.rows]
    firsts = [row[0].strip() for row in rows[1:]]
    if not _are_sorted_numbers([first for first in firsts if not is_margin(first)]):
        return False
    is_square = n_labels < len(rows) <= min(map(len, rows))
    if not (is_square and all(is_blank(row[at]) for at, row in enumerate(rows))):
        return True
    # A table that leaves zeros blank beyond its diagonal would write a 0 only as a label.
    n_blanks = sum(is_blank(cell) for row in rows for cell in row[: len(rows)])
    if has_label_zero and n_blanks > len(rows):
        return True
    table.source.assume(
        "the first row and column are taken as sizes, with a blank for zero in the corner; "
        "if they are ranks, write a word such as 'source' there, and otherwise a 0"
    )
    return False


def _is_whole(label: str) -> bool:
    """Whether a label is a whole number, also if it is written 3.0 or 3e+00."""
    is_plain = re.fullmatch(r"\d{1,20}(\.\d{0,20})?([eE]\+?\d{1,2})?", label, re.ASCII)
    return is_plain is not None and float(label).is_integer()


def _are_sorted_numbers(labels: list[str]) -> bool:
    """Whether they are distinct whole numbers, sorted as numbers or as text."""
    if len({*labels}) < len(labels) or not all(map(_is_whole, labels)):
        return False
    return labels in (sorted(labels), sorted(labels, key=float))


def lost_label(own: list[str], others: list[str]) -> int | None:
    """The place of a label that is missing or damaged, and would become a rank of its own.

    ``own`` are the labels of the rows and ``others`` those of the columns, or the reverse.
    """
    missing = [at for at, label in enumerate(own) if is_blank(label) or _MISSING.fullmatch(label)]
    rest = [label for at, label in enumerate(own) if at not in missing]
    # Where labels are names, and both sides have one such as NA, it is a rank's name.
    for at in missing:
        if own[at] not in others or (rest and _numbers(rest) is not None):
            return at
    if len(own) != len(others) or _numbers(others) is None or _numbers(own) is not None:
        return None
    # One label differs from its counterpart, and at least two others agree with theirs.
    unlike = [at for at, label in enumerate(own) if label != others[at]]
    return unlike[0] if len(unlike) == 1 and len(own) > 2 else None


def ranks_of(table: Table, rows: list[str], columns: list[str]) -> tuple[Array, Array, int] | None:
    """The rank of each row and column, and the count of ranks; None if the labels do not tell."""
    for labels in (rows, columns):
        if len({*labels}) < len(labels):
            twice = next(label for label in labels if labels.count(label) > 1)
            raise InputError(f"the label {twice[:40]!r} appears twice")
    row_numbers, column_numbers = _numbers(rows), _numbers(columns)
    if row_numbers is not None and column_numbers is not None:
        used = np.union1d(row_numbers, column_numbers)
        base = _first_label(table, used, len(rows), len(columns))
        if used[0] < base:
            raise InputError("a label is 0, so the labels cannot count from 1")
        return row_numbers - base, column_numbers - base, check_rank_count(used[-1] + 1 - base)
    if not {*rows} & {*columns}:
        return None
    order = columns if {*rows} < {*columns} else [*dict.fromkeys(rows + columns)]
    if {*rows} != {*columns}:
        table.source.assume(f"the ranks are numbered in the order {', '.join(order)[:120]}")
    rank = {label: at for at, label in enumerate(order)}
    return np.array([rank[r] for r in rows]), np.array([rank[c] for c in columns]), len(order)


def _first_label(table: Table, used: Array, n_rows: int, n_columns: int) -> int:
    """Whether the labels count from 0 or from 1. ``used`` has them all, in rising order."""
    if table.source.hints.index_base is not None:
        return table.source.hints.index_base
    if used[0] != 1:
        return 0
    # A complete table from 1 has lost no rank; a pivot table may have lost rank 0.
    is_complete = n_rows == n_columns == len(used) == used[-1]
    base = 1 if is_complete else 0
    table.source.assume(
        f"no label is 0, and the labels are taken to count from {base}; "
        "use --index-base 0 or 1 to say"
    )
    return base


def _numbers(labels: list[str]) -> Array | None:
    """The numbers in labels such as 7 or 'rank 7'; None unless the words are the same in all."""
    labels = [str(int(float(label))) if _is_whole(label) else label for label in labels]
    matches = [match for match in map(_NUMBERED.fullmatch, labels) if match]
    numbers = [int(match["number"]) for match in matches]
    forms = {(match["before"], match["after"]) for match in matches}
    if len(forms) != 1 or matches[0]["before"].startswith("-"):
        return None
    return np.array(numbers) if len(set(numbers)) == len(labels) else None
