"""Matrix Market files.

scipy's reader is not used: its errors name no line, and it takes 1e6 in an integer file for 1.
"""

import io
import re
import warnings
from typing import Any, NamedTuple

import numpy as np

from ..._util.arrays import Array, check_rank_count
from ..._util.files import LineError, PathLike, replacing
from ...errors import InputError
from ...graph import TaskGraph, messages_of
from ..source import Source
from .cells import Table, content

BANNER = re.compile(r"^[ \t]*%%?MatrixMarket\b(.*)", re.IGNORECASE | re.MULTILINE)
IF_SPARSE = "If this is a solver's matrix, give --parts FILE, or --format sparse --ranks N"
# An entry has one value unless its field is among these.
_N_VALUES = {"pattern": 0, "complex": 2}
_KINDS = re.compile(
    r"matrix (coordinate|array) (real|double|integer|unsigned-integer|pattern|complex) "
    r"(general|symmetric|skew-symmetric|hermitian)"
)
_PLAIN_HEAD = re.compile(
    rb"%%MatrixMarket matrix coordinate (?P<field>real|integer|pattern) "
    rb"(?P<symmetry>general|symmetric)\n(?:%.*\n)*"
    rb" *(?P<side>\d{1,15}) +(?P=side) +(?P<count>\d{1,15}) *\n"
)


class _Matrix(NamedTuple):
    """The entries as they are listed: their rows and columns from 0, and their values."""

    table: Table
    side: int
    field: str
    symmetry: str
    ends: Array
    values: Array
    is_dense: bool


def read(source: Source) -> TaskGraph:
    table, side, field, symmetry, ends, values, _ = _matrix(source, of_sizes=True)
    if field == "pattern" and len(ends):
        source.assume(
            f"a pattern matrix has no sizes; each message is taken to have size 1. {IF_SPARSE}"
        )
    if values.min(initial=0) < 0:
        at = int(values.argmin())
        raise table.fault(at, f"the size {values.min():g} must not be negative. {IF_SPARSE}")
    sizes = np.ones(len(ends), int) if field == "pattern" else table.sizes(values[:, 0])
    if symmetry == "symmetric":
        rows, columns = ends.T
        has_mirror = np.isin(rows * side + columns, columns * side + rows)
        twice = has_mirror & (rows < columns)
        if twice.any():
            cause = "the matrix is declared symmetric, but this pair is listed both ways"
            raise table.fault(int(twice.argmax()), cause)
        ends, sizes = np.r_[ends, ends[:, ::-1]], np.r_[sizes, sizes]
    return TaskGraph.from_edges(ends[:, 0], ends[:, 1], sizes, check_rank_count(side))


def places(source: Source) -> tuple[int, Array]:
    """The side, and the row and column of each entry, for a matrix of any values."""
    if plain := _plain_places(source.data):
        return plain
    matrix = _matrix(source, of_sizes=False)
    ends = matrix.ends[matrix.values.any(axis=1)] if matrix.is_dense else matrix.ends
    return matrix.side, ends if matrix.symmetry == "general" else np.r_[ends, ends[:, ::-1]]


def _plain_places(data: bytes) -> tuple[int, Array] | None:
    """What ``places`` gives, for a faultless file as programs write it; otherwise None.

    It makes no list of the lines, which is what slows large files down.
    """
    head = _PLAIN_HEAD.match(data)
    if head is None or not (body := data[head.end() :]).strip():
        return None
    side, n_entries = int(head["side"]), int(head["count"])
    columns: list[Any] = [("ends", np.int64, 2)]
    if head["field"] != b"pattern":
        columns.append(("value", np.float64))
    # Any byte that is left once those of plain numbers are deleted needs the careful reader.
    if body.translate(None, b"0123456789.eE+- \t\n"):
        return None
    try:
        # Older numpy only warns of an index such as 1.5.
        with warnings.catch_warnings(action="error"):
            ends = np.loadtxt(io.BytesIO(body), np.dtype(columns), ndmin=1)["ends"] - 1
    except (ValueError, DeprecationWarning):
        return None
    if len(ends) != n_entries or ends.min() < 0 or ends.max() >= side:
        return None
    return side, ends if head["symmetry"] == b"general" else np.r_[ends, ends[:, ::-1]]


def _matrix(source: Source, *, of_sizes: bool) -> _Matrix:
    banner = BANNER.search(source.text)
    if banner is None:
        raise LineError(1, "a Matrix Market file must begin with %%MatrixMarket")
    first_line, declared = source.line_at(banner.start()), " ".join(banner[1].lower().split())
    kind = _KINDS.match(declared)
    if not kind or (of_sizes and re.search("complex|skew|hermitian", kind[0])):
        raise LineError(
            first_line,
            f"{declared[:60]!r} is not a general or symmetric matrix of real sizes. {IF_SPARSE}",
        )
    layout, field, symmetry = kind.groups()
    # Empty lines stand in for those before the banner, so that the rest keep their numbers.
    rows, lines = content("\n" * (first_line - 1) + source.text[banner.end() :])
    if not rows:
        raise LineError(source.last_line, "the file is cut off before the matrix's size")
    side, n_entries = _shape(Table(source, rows[:1], lines[:1]), layout, symmetry, of_sizes)
    table = Table(source, rows[1:], lines[1:])
    if len(table.rows) != n_entries:
        cut = ": the file is cut off" if len(table.rows) < n_entries else ""
        raise LineError(
            lines[min(n_entries + 1, len(lines) - 1)],
            f"{n_entries:,} entries are declared, but there are {len(table.rows):,}{cut}",
        )
    is_dense = layout == "array"
    names = [] if is_dense else ["row", "column"]
    names += ["size"] * _N_VALUES.get(field, 1)
    values = table.numbers(dict(enumerate(names or ["size"])), len(names))
    if not is_dense:
        ends, values = table.indices(values[:, :2], "index", 1, side), values[:, 2:]
    elif symmetry == "general":
        # The entries are listed column by column.
        columns, its_rows = np.divmod(np.arange(side * side), max(side, 1))
        ends = np.column_stack([its_rows, columns])
    else:
        # Each column is listed from the diagonal down, or from below it if that must be zero.
        columns, its_rows = np.triu_indices(side, 1 if symmetry == "skew-symmetric" else 0)
        ends = np.column_stack([its_rows, columns])
    return _Matrix(table, side, field, symmetry, ends, values, is_dense)


def write(graph: TaskGraph, path: PathLike) -> None:
    import scipy.io
    import scipy.sparse

    senders, receivers, sizes = messages_of(graph)
    matrix = scipy.sparse.coo_array((sizes, (senders, receivers)), (graph.n_ranks,) * 2)
    matrix.eliminate_zeros()
    text = io.BytesIO()
    scipy.io.mmwrite(text, matrix, symmetry="general")
    with replacing(path) as stream:
        stream.write(text.getvalue())


def _shape(table: Table, layout: str, symmetry: str, of_sizes: bool) -> tuple[int, int]:
    """The side of the matrix, and how many entries must follow."""
    names = ["row count", "column count"]
    if layout != "array":
        names.append("entry count")
    counts = table.numbers(dict(enumerate(names)), len(names))
    n_rows, n_columns, *stored = table.indices(counts, "count", 0, 2**53)[0].tolist()
    if n_rows != n_columns:
        raise table.fault(0, f"the matrix must be square, not {n_rows} by {n_columns}")
    try:
        side = check_rank_count(n_rows) if of_sizes else n_rows
    except InputError as error:
        raise table.fault(0, str(error)) from None
    if stored:
        return side, stored[0]
    if symmetry == "general":
        return side, side * side
    n_below_diagonal = side * (side - 1) // 2
    return side, n_below_diagonal if symmetry == "skew-symmetric" else n_below_diagonal + side
