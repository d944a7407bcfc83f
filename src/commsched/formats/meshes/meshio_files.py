"""The other mesh formats, by meshio. It may drop cells, so the file's own count is compared."""

import contextlib
import io
import re
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError, import_extra
from ..source import Source
from .mesh import Mesh, side_by_side


def _sum_of(pattern: bytes) -> Callable[[bytes], int | None]:
    def stated(data: bytes) -> int | None:
        counts = list(map(int, re.findall(pattern, data, re.M | re.I)))
        return sum(counts) if counts else None

    return stated


def _lines(pattern: bytes) -> Callable[[bytes], int | None]:
    return lambda data: len(re.findall(pattern, data, re.M | re.I)) or None


def _kratos_cells(data: bytes) -> int:
    blocks = re.findall(rb"(?s)Begin (Elements|Conditions)[^\n]*(.*?)End \1", data)
    return sum(len(re.findall(rb"(?m)^[ \t]*\d", body)) for _, body in blocks)


def _stl_cells(data: bytes) -> int:
    return data.count(b"facet normal") or int.from_bytes(data[80:84], "little")


_COUNT, _HASH_COMMENTS = rb"(\d{1,18})", rb"(?:\s*#.*\n)*\s*"
_NASTRAN = _lines(
    rb"^C(?:TETRA|PYRAM?|PENTA|HEXA|TRIA\w*|QUAD\w*|SHEAR|BAR|BEAM|ROD|ONROD|TUBE|ELAS\d|BUSH\w*|GAP)\b"
)
_XDMF = _sum_of(rb'<Topology\b[^>]*?\b(?:NumberOfElements|Dimensions)="' + _COUNT)
# By suffix, how many cells a file says that it has.
_STATED: dict[str, Callable[[bytes], int | None]] = {
    ".avs": _sum_of(rb"\A" + _HASH_COMMENTS + rb"\d+\s+" + _COUNT),
    ".f3grid": _lines(rb"^[ZF][ \t]+[A-Z]\d"),
    ".mdpa": _kratos_cells,
    ".mesh": _sum_of(
        rb"^[ \t]*(?:Edges|Triangles|Quadrilaterals|Tetrahedra|Prisms|Pyramids|Hexahedra)\w*\s+"
        + _COUNT
    ),
    ".msh": _sum_of(rb"^\$Elements\s+(?:\d+ +)?" + _COUNT + rb"\s"),
    ".obj": _lines(rb"^[fl][ \t]"),
    ".off": _sum_of(rb"\AOFF" + _HASH_COMMENTS + rb"\d+\s+" + _COUNT),
    ".ply": _sum_of(rb"^element face " + _COUNT),
    ".stl": _stl_cells,
    ".tec": _sum_of(rb"\b(?:E|ELEMENTS)\s*=\s*" + _COUNT),
    ".vol": _sum_of(rb"^(?:(?:surface|volume|point)elements\w*|edgesegments\w*)\s+" + _COUNT),
    ".vtk": _sum_of(rb"^CELL_TYPES\s+" + _COUNT),
    ".vtu": _sum_of(rb"NumberOfCells=[\"']\s*" + _COUNT),
    ".xml": _sum_of(rb'<cells\s+size="' + _COUNT),
    **dict.fromkeys((".bdf", ".fem", ".nas"), _NASTRAN),
    **dict.fromkeys((".xdmf", ".xmf"), _XDMF),
}
# In these meshio starts a new block at each change of type, and so keeps the order.
_KEEP_ORDER = (
    ".avs",
    ".bdf",
    ".fem",
    ".mesh",
    ".msh",
    ".nas",
    ".obj",
    ".vtk",
    ".vtu",
    ".xdmf",
    ".xmf",
)


def read(source: Source, suffix: str | None, *, lists_boundary: bool = True) -> Mesh:
    """``suffix`` is that of the format which the content shows, if it shows one."""
    name = (
        source.plain_name
        if suffix is None or source.plain_name.endswith(suffix)
        else "mesh" + suffix
    )
    texts = _tecplot_zones(source.plain_data) if name.endswith(".tec") else [source.plain_data]
    return side_by_side(
        source, [_checked(source, name, text, lists_boundary) for text in texts], "zone"
    )


def _tecplot_zones(data: bytes) -> list[bytes]:
    """Each zone as a file of its own, since meshio reads only one."""
    head, *zones = re.split(rb"(?im)^(?=[ \t]*ZONE\b(?!TYPE))", data)
    if re.search(rb"(?i)VARSHARELIST|CONNECTIVITYSHAREZONE", data):
        raise InputError(f"its {len(zones)} zones share data, which is not read; save them as one")
    return [head + zone for zone in zones] or [data]


def _checked(source: Source, name: str, data: bytes, lists_boundary: bool) -> Mesh:
    found, suffix = _load(source, name, data), Path(name).suffix
    none = np.empty(0, np.int64)
    corners, n_corners, dimensions = [none], [none], [none]
    for block in found.cells:
        if block.type.startswith("polyhedron"):
            members = [np.unique(np.concatenate(faces)) for faces in block.data]
            corners += members
            n_corners.append(np.array([len(cell) for cell in members]))
        else:
            corners.append(block.data.ravel().astype(np.int64))
            n_corners.append(np.full(len(block.data), block.data.shape[-1]))
        dimensions.append(np.full(len(block.data), block.dim))
    n_read, n_stated = (
        sum(map(len, n_corners)),
        _STATED[suffix](data) if suffix in _STATED else None,
    )
    if n_stated is None:
        source.assume(f"meshio read {n_read:,} cells, which could not be checked against the file")
    elif n_read != n_stated:
        raise InputError(
            f"the file has {n_stated:,} cells, but meshio read {n_read:,}: it is cut off, or has "
            "several pieces, or a type of cell that meshio does not know"
        )
    kinds = {(block.type, block.dim) for block in found.cells if len(block.data)}
    has_polyhedra = any(kind.startswith("polyhedron") for kind, _ in kinds)
    is_in_order = len(kinds) == len({dimension for _, dimension in kinds}) or (
        suffix in _KEEP_ORDER and not has_polyhedra
    )
    columns = (np.concatenate(column) for column in (corners, n_corners, dimensions))
    return Mesh(
        next(columns), next(columns), next(columns), len(found.points), lists_boundary, is_in_order
    )


def _load(source: Source, name: str, data: bytes) -> Any:
    meshio, said = import_extra("meshio", "mesh", "reading a mesh"), io.StringIO()
    with tempfile.TemporaryDirectory() as folder:
        path = source.path
        if name != path.name.lower() or not path.is_file() or path.stat().st_size != len(data):
            # Some formats keep a second file beside this one.
            for other in (
                path.resolve().parent.glob("*") if name.endswith((".xdmf", ".node", ".ele")) else ()
            ):
                if other.name != name:
                    Path(folder, other.name).symlink_to(other)
            (path := Path(folder, name)).write_bytes(data)
        try:
            with contextlib.redirect_stdout(said), contextlib.redirect_stderr(said):
                mesh = meshio.read(path)
        except (Exception, SystemExit) as error:  # meshio exits when no reader fits
            cause = " ".join(
                (said.getvalue() if isinstance(error, SystemExit) else str(error)).split()
            )
            if isinstance(error, ImportError):
                cause += f"; install it with: pip install {error.name}"
            cause = cause.replace(folder + "/", "")[:200] or "it is damaged"
            raise InputError(f"meshio cannot read the mesh: {cause}") from None
    if "not closed" in said.getvalue():
        raise InputError("the mesh file is cut off")
    return mesh
