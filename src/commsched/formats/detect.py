"""Recognises a file's format by its content."""

from string import ascii_lowercase

from ..errors import InputError
from .meshes import mesh_files, metis, metis_mesh, scotch
from .recordings.tables import is_recording
from .runs import openfoam_log, openmpi
from .schedules import pairs
from .schedules import table as schedule_table
from .source import Source
from .tables import edges, labels, matrix, matrix_market
from .tables.cells import read_table
from .tables.json_sizes import is_json
from .tables.margins import is_margin
from .tables.numerals import is_number
from .tables.numpy_files import NPY, NPZ

_HEAD_CHARACTERS = 1 << 20
_SAMPLED_ROWS = 200
NOT_RECOGNISED = (
    "The format was not recognised: it is no format that commsched knows. Those are edge lists "
    "and matrices (text, JSON, Matrix Market, .npy, .npz); METIS and Scotch graphs; meshes; "
    "sparse matrices; OpenFOAM cases and decomposePar logs; Open MPI monitoring files; and its "
    "own recordings and schedules. --format names one"
)


def format_of(source: Source) -> str:
    """Return the file's format, as a key of ``READERS``."""
    if not source.data:
        raise InputError("the file holds no data")
    if is_recording(source.data):
        return "recording"
    is_to_be_cut = source.hints.parts is not None or source.hints.is_for_partition
    if source.data.startswith(NPY):
        return "sparse" if is_to_be_cut else "npy"
    if source.data.startswith(NPZ):
        if b"[Content_Types].xml" in source.data or b"opendocument" in source.data[:200]:
            raise InputError("this is a spreadsheet; save it as CSV")
        return "sparse" if is_to_be_cut else "npz"
    if source.head.startswith("version https://git-lfs"):
        raise InputError(
            "this is a pointer of Git LFS, and not the file; fetch it with git lfs pull"
        )
    if mesh_files.suffix_by_content(source):
        return "mesh"
    if mesh_files.has_mesh_suffix(source) and ("\0" in source.head or not metis.resembles(source)):
        return "metis-mesh" if metis_mesh.resembles(source) else "mesh"
    head = source.text[:_HEAD_CHARACTERS]
    if "\0" in head:
        raise InputError(f"this is binary data. {NOT_RECOGNISED}")
    if matrix_market.BANNER.search(head):
        return "sparse" if is_to_be_cut else "mtx"
    if openfoam_log.SIGNATURE.search(head) and not head.lstrip().startswith("{"):
        return "openfoam"
    if is_json(source):
        return "json"
    if openmpi.SIGNATURE.search(head):
        return "openmpi"
    if scotch.resembles(source):
        return "scotch"
    if metis.resembles(source):
        return "metis"
    if metis_mesh.resembles(source):
        return "metis-mesh"
    return "metis" if source.hints.parts is not None else _kind_of_table(source)


def is_foreign(source: Source) -> bool:
    """Whether a file that failed to read as a table never looked like one."""
    table = read_table(source)
    if source.hints.columns or edges.named_header(table) or len(table.rows) < 4:
        return False
    stride = 1 + len(table.rows) // _SAMPLED_ROWS
    sample = [table.cells(row) for row in range(0, len(table.rows), stride)]
    # Only rows that are mostly numbers have a say in the table's width.
    widths = [len(cells) for cells in sample if 2 * sum(map(is_number, cells)) > len(cells)]
    width = max(widths, key=widths.count, default=0)
    is_ragged = 2 * widths.count(width) <= len(sample) and not labels.has_named_rows(table)
    # It is too wide for an edge list, and much too narrow for a matrix.
    has_no_known_shape = 3 < width < len(table.rows) / 2
    return is_ragged or has_no_known_shape


def _heads_a_square(header: list[str], n_rows: int) -> bool:
    """Whether letters such as a and b are a matrix's ranks, and not an edge list's two ends."""
    names = [name.lower() for name in header if not is_margin(name)]
    if len(names) == len(header):
        return all(len(name) <= 1 for name in names) and len(names) == n_rows > 3
    return 3 <= len(names) <= n_rows <= len(header) and names == list(ascii_lowercase[: len(names)])


def _kind_of_table(source: Source) -> str:
    table = read_table(source)
    if source.hints.columns:
        return "edges"
    if pairs.header(table):
        return "pairs"
    if labels.has_named_rows(table):
        return "matrix"
    if header := edges.named_header(table):
        return "matrix" if _heads_a_square(header, len(table.rows)) else "edges"
    if source.plain_name.endswith(".mtx") and table.delimiter is None:
        # That reader reports the lost banner. As an edge list, the file would be misread.
        return "mtx"
    if not table.rows:
        raise InputError(f"the file holds no rows of numbers. {NOT_RECOGNISED}")
    widths = [len(table.cells(row)) for row in range(min(len(table.rows), 20))]
    is_ragged = len(set(widths)) > 1
    if source.plain_name.endswith((".graph", ".mgraph", ".metis")) and is_ragged:
        return "metis"
    if schedule_table.resembles(table):
        return "table"
    if matrix.has_count(table) and int(table.cells(0)[0]) >= widths[1] > 0:
        return "matrix"
    # A METIS graph begins with two counts, and then has a row of neighbours for each vertex.
    if source.hints.ranks and table.delimiter is None and is_ragged and widths[0] == 2:
        return "metis"
    width = max(widths, key=widths.count)
    if labels.has_label_row(table) or matrix.has_blanks(table):
        return "matrix"
    is_tiny_square = width < 3 and width == len(table.rows)
    if width > 3 or is_tiny_square:
        return "matrix"
    if widths == [3, 3, 3]:
        raise InputError(matrix.THREE_BY_THREE)
    return "edges"
