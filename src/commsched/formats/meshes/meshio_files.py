"""The other mesh formats, by meshio. It may drop cells, so the file's own count is compared."""

import contextlib
import io
import re
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError, import_extra
from ..source import Source
from .mesh import SAVE_IT, Mesh, side_by_side
from .meshio_formats import FORMATS, Format
from .prepared import Cells, Prepared

# These readers of meshio's may loop for ever at the end of a file, so they get a `_FileThatEnds`.
_AS_TEXT, _AS_BYTES = ("netgen", "off", "tecplot"), ("ansys", "ply")
_NEED_HDF5 = ("cgns", "h5m", "hmf", "med", "xdmf")
_MOST_READS_AT_THE_END = 100
# The name of a type of higher order ends in its number of nodes.
_N_CORNERS = {"vertex": 1, "line": 2, "triangle": 3, "quad": 4, "tetra": 4, "pyramid": 5}
_N_CORNERS |= {"wedge": 6, "hexahedron": 8, "polygon": 3}
_SKIPPED_CELLS = re.compile(r"doesn't know Gmf(\w+[PQ]\d|Polygons|Polyhedra) type")


class _FileThatEnds(io.FileIO):
    """Raises where a reader would go on asking for more, for ever."""

    _n_reads_at_the_end = 0

    def readinto(self, buffer: Any) -> int | None:
        count = super().readinto(buffer)
        self._n_reads_at_the_end = 0 if count else self._n_reads_at_the_end + 1
        if self._n_reads_at_the_end > _MOST_READS_AT_THE_END:
            raise EOFError("it ends too soon")
        return count


def read(source: Source, suffix: str, *, lists_boundary: bool = True) -> Mesh:
    """``suffix`` is a key of ``FORMATS``."""
    form = FORMATS[suffix]
    # meshio goes by the name: a UGRID file's tells its encoding, and TetGen's is of its elements.
    name = source.plain_name if suffix == ".ugrid" else "mesh" + suffix.replace(".node", ".ele")
    meshes = []
    for zone in form.prepare(source):
        found = _load(form, name, zone)
        blocks = [block for block in found.cells if len(block.data)]
        cells = _cells_in(blocks, len(np.atleast_1d(found.points)))
        _check_count(source, zone, len(cells.n_corners))
        meshes.append(Mesh(*zone.amend(cells), lists_boundary, _is_in_order(form, blocks)))
    return side_by_side(source, meshes, "zone")


def _cells_in(blocks: list[Any], n_vertices: int) -> Cells:
    none = np.empty(0, np.int64)
    corners, n_corners, dimensions = [none], [none], [none]
    for block in blocks:
        if block.type.startswith("polyhedron"):
            members = [np.unique(np.concatenate(faces)) for faces in block.data]
            corners += members
            n_corners.append(np.array([len(cell) for cell in members]))
        else:
            table = _table_of(block)
            corners.append(table.ravel().astype(np.int64))
            n_corners.append(np.full(*table.shape))
        dimensions.append(np.full(len(n_corners[-1]), block.dim))
    return Cells(
        np.concatenate(corners), np.concatenate(n_corners), np.concatenate(dimensions), n_vertices
    )


def _table_of(block: Any) -> Any:
    """A row for each cell. meshio leaves the numbers in one row, if that is how they were saved."""
    ending = re.search(r"\d+$", block.type)
    least = int(ending[0]) if ending else _N_CORNERS.get(block.type, 1)
    is_flat = block.data.ndim == 1
    if block.data.size % least if is_flat else block.data.shape[-1] < least:
        raise InputError(f"a {block.type} lacks a vertex; the file may be cut off")
    return block.data.reshape(-1, least if is_flat else block.data.shape[-1])


def _check_count(source: Source, zone: Prepared, n_read: int) -> None:
    if zone.n_cells not in (None, n_read):
        raise InputError(
            f"the file has {zone.n_cells:,} cells, but meshio read {n_read:,}: it is cut off, or "
            f"has several pieces, or a type of cell that meshio does not know; {SAVE_IT}"
        )
    if not n_read:
        raise InputError("the mesh has no cells; the file may be cut off")
    if zone.n_cells is None and not zone.is_read_by_counts:
        source.assume(f"meshio read {n_read:,} cells, which could not be checked against the file")


def _is_in_order(form: Format, blocks: list[Any]) -> bool:
    kinds = {(block.type, block.dim) for block in blocks}
    has_polyhedra = any(kind.startswith("polyhedron") for kind, _ in kinds)
    has_one_type_a_dimension = len(kinds) == len({dimension for _, dimension in kinds})
    return has_one_type_a_dimension or (form.keeps_order and not has_polyhedra)


def _load(form: Format, name: str, zone: Prepared) -> Any:
    meshio, printed = import_extra("meshio", "mesh", "reading a mesh"), io.StringIO()
    if form.meshio_name in _NEED_HDF5:
        import_extra("h5py", "mesh", f"reading {form.title}")
    with tempfile.TemporaryDirectory() as folder, contextlib.ExitStack() as stack:
        for own, content in (zone.beside | {name: zone.data}).items():
            if isinstance(content, Path):
                Path(folder, own).symlink_to(content)
            else:
                Path(folder, own).write_bytes(content)
        given: Any = Path(folder, name)
        if form.meshio_name in _AS_TEXT + _AS_BYTES:
            given = stack.enter_context(io.BufferedReader(_FileThatEnds(given)))
        if form.meshio_name in _AS_TEXT:
            given = stack.enter_context(io.TextIOWrapper(given, "ascii"))
        stack.enter_context(contextlib.redirect_stdout(printed))
        stack.enter_context(contextlib.redirect_stderr(printed))
        stack.enter_context(warnings.catch_warnings(action="ignore"))
        try:
            mesh = meshio.read(given, form.meshio_name)
        except (Exception, SystemExit) as error:  # meshio exits when its reader does not fit
            cause = _cause_of(error, printed.getvalue()).replace(folder + "/", "")[:200]
            in_brackets = f" ({cause})" if cause else ""
            raise InputError(
                f"meshio cannot read it as {form.title}{in_brackets}. "
                f"It may be cut off or damaged; if not, {SAVE_IT}"
            ) from None
    said = " ".join(printed.getvalue().split())
    if "not closed" in said or "before GmfEnd" in said:
        raise InputError("the mesh file is cut off")
    for kind in _SKIPPED_CELLS.findall(said):
        if not kind.startswith("HOSol"):
            raise InputError(f"it has {kind}, which meshio leaves out; {SAVE_IT}")
    return mesh


def _cause_of(error: BaseException, printed: str) -> str:
    if isinstance(error, KeyError) and error.args:
        return f"it does not know {error.args[0]}"
    said = printed.partition("Error: Couldn't read")[0] if isinstance(error, SystemExit) else error
    return " ".join(str(said).split())
