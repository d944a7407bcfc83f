"""For each format that meshio reads: what it would misread, and how many cells the file has."""

import io
import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..._util.files import decode, naming, read_bytes
from ...errors import InputError, import_extra
from ..source import Source
from . import kratos, nastran, xdmf
from .gmsh_sections import check_last_section
from .mesh import SAVE_IT, note_joints
from .prepared import Cells, Prepared

_COUNT = rb"(\d{1,18})"
_MEDIT_CELLS = rb"Edges|Triangles|Quadrilaterals|Tetrahedra|Prisms|Pyramids|Hexah?edra"


def _sum_of(pattern: bytes, data: bytes) -> int | None:
    counts = list(map(int, re.findall(pattern, data, re.M | re.I)))
    return sum(counts) if counts else None


def _n_lines(pattern: bytes, data: bytes) -> int:
    return len(re.findall(pattern, data, re.M | re.I))


def _plainly_spaced(data: bytes) -> bytes:
    """meshio often needs single spaces and ASCII, and stops at a blank line or a comment."""
    data = re.sub(rb"[\x80-\xff]", b"?", data.replace("\u00a0".encode(), b" "))
    lines = (b" ".join(line.split()) for line in data.split(b"\n"))
    return b"".join(line + b"\n" for line in lines if line and not line.startswith(b"#"))


def _require_end(mark: str, data: bytes) -> None:
    if not re.search(rb"(?im)^[ \t]*" + re.escape(mark).encode(), data):
        raise InputError(f"the file is cut off: it has no {mark}. If it is whole, add that line")


def _counting(pattern: bytes) -> Callable[[Source], list[Prepared]]:
    return lambda source: [Prepared(source.plain_data, _sum_of(pattern, source.plain_data))]


def _avs(source: Source) -> list[Prepared]:
    data = _plainly_spaced(source.plain_data)
    return [Prepared(data, _sum_of(rb"\A\d+ " + _COUNT, data))]


def _cgns(source: Source) -> list[Prepared]:
    """meshio looks only where it writes its own tetrahedra, and overlooks any other cells."""
    h5py, names = import_extra("h5py", "mesh", "reading CGNS"), list[str]()
    try:
        with h5py.File(io.BytesIO(source.data)) as file:
            file.visit(names.append)
    except (OSError, RuntimeError, ValueError, KeyError) as error:
        raise InputError(f"the HDF5 file is cut off or damaged ({error})") from None
    found = {name for name in names if name.endswith(("/ElementConnectivity", "/GridCoordinates"))}
    if found != {"Base/Zone1/GridElements/ElementConnectivity", "Base/Zone1/GridCoordinates"}:
        raise InputError(f"this is a CGNS file, which is not read; {SAVE_IT}")
    return [Prepared(source.data)]


def _dolfin(source: Source) -> list[Prepared]:
    """meshio makes as many cells as are declared, and leaves those that the file lacks unset."""
    data = re.sub(rb"(?s)<!--.*?-->", b"", source.plain_data).lstrip()
    return [Prepared(data, _n_lines(rb"<(?:triangle|tetrahedron)\s", data))]


def _flac3d(source: Source) -> list[Prepared]:
    def zones_first(cells: Cells) -> Cells:
        """meshio puts the faces before the zones, and the file has them after."""
        is_face = cells.dimensions < 3
        n_faces, n_of_faces = int(is_face.sum()), int(cells.n_corners[is_face].sum())
        return cells._replace(
            corners=np.roll(cells.corners, -n_of_faces),
            n_corners=np.roll(cells.n_corners, -n_faces),
            dimensions=np.roll(cells.dimensions, -n_faces),
        )

    # A binary file has zero bytes. So has UTF-16, but not once it is decoded.
    if b"\0" in source.data[:8] and b"\0" in source.plain_data[:8]:
        return [Prepared(source.data, is_read_by_counts=True, amend=zones_first)]
    data = _plainly_spaced(source.plain_data)
    # A brick that has lost its last points would pass for a wedge, a pyramid or a tetrahedron.
    for size, points in re.findall(rb"(?m)^[ZF] [A-Z](\d) \d+(.*)\n\Z", data):
        if len(points.split()) < int(size):
            raise InputError("the file is cut off: its last zone or face lacks a point")
    return [Prepared(data, _n_lines(rb"^[ZF] [A-Z]\d", data), amend=zones_first)]


def _fluent(source: Source) -> list[Prepared]:
    """Fluent lists faces, which meshio takes for cells. Only meshio's own files list cells."""
    data = source.plain_data
    if re.search(rb"\((20|30)?13\s*\(\s*[0-9a-fA-F]+\s", data):
        raise InputError(f"this is a Fluent mesh, which is not read; {SAVE_IT}")
    total = re.search(rb"\(12 \(0 1 ([0-9a-f]{1,15}) ", data)
    return [Prepared(data, int(total[1], 16) if total else None)]


def _gmsh(source: Source) -> list[Prepared]:
    def without_parameters(nodes: re.Match[bytes]) -> bytes:
        return re.sub(rb"(?m)^(\S+ \S+ \S+ \S+) .*", rb"\1", nodes[0])

    data = source.plain_data
    check_last_section(data)
    # Gmsh writes version 4.0 as 4, which meshio takes for 4.1. Only 4.1 has four counts in $Nodes.
    if not re.search(rb"\$Nodes\s+\d+( +\d+){3}", data):
        data = re.sub(rb"(\$MeshFormat\s+4)(?=[ \t])", rb"\1.0", data, count=1)
    data = _plainly_spaced(data) if re.search(rb"\$MeshFormat\s+\S+\s+0\s", data) else data
    if re.search(rb"\$MeshFormat\s+4\.0 0", data):
        data = re.sub(rb"(?s)\$Nodes.*?\$EndNodes", without_parameters, data, count=1)
    if b"\n$PartitionedEntities" in data:
        raise InputError("its partition is not read from this version; save it as Gmsh 4.1")
    note_joints(source, {"$Periodic section": b"\n$Periodic" in data})
    # Binary files of version 2 have their count as text too.
    is_text = re.search(rb"\$MeshFormat\s+(2\S*|\S+\s+0)\s", data) is not None
    count = _sum_of(rb"^\$Elements\s+(?:\d+ +)?" + _COUNT + rb"\s", data) if is_text else None
    return [Prepared(data, count)]


def _medit(source: Source) -> list[Prepared]:
    data = _plainly_spaced(source.plain_data)
    data = re.sub(rb"(?m)^(Vertices|" + _MEDIT_CELLS + rb") ", rb"\1\n", data)
    data = re.sub(rb"\AMeshVersionFormatted\n", b"MeshVersionFormatted ", data)
    # Some writers leave End out, so its lack does not prove a cut.
    if not re.search(rb"(?m)^End\b", data):
        source.assume("the file has no End, so it may be cut off before a block of cells")
    return [Prepared(data, _sum_of(rb"^(?:" + _MEDIT_CELLS + rb")\w*\s+" + _COUNT, data))]


def _netgen(source: Source) -> list[Prepared]:
    def with_all_points(cells: Cells) -> Cells:
        if cells.n_vertices != _sum_of(rb"^points\s+" + _COUNT, data):
            raise InputError("the file is cut off: it lacks some of its points")
        return cells

    data = _plainly_spaced(source.plain_data)
    n_periodic = _sum_of(rb"^identifications\s+" + _COUNT, data) or 0
    note_joints(source, {"identifications": n_periodic})
    sections = rb"^(?:(?:surface|volume|point)elements\w*|edgesegments\w*)\s+"
    return [Prepared(data, _sum_of(sections + _COUNT, data), amend=with_all_points)]


def _obj(source: Source) -> list[Prepared]:
    # meshio refuses normals and textures, unless each vertex has just one.
    data = re.sub(rb"(?m)^v[nt] .*\n", b"", _plainly_spaced(source.plain_data))
    if re.search(rb"(?m)^f.* -\d", data):
        raise InputError(f"its faces count vertices backwards, which is not read; {SAVE_IT}")
    return [Prepared(data, _n_lines(rb"^[fl] ", data))]


def _off(source: Source) -> list[Prepared]:
    data = _plainly_spaced(source.plain_data)
    return [Prepared(data, _sum_of(rb"\AOFF\s+\d+ " + _COUNT, data))]


def _permas(source: Source) -> list[Prepared]:
    data = _plainly_spaced(source.plain_data)
    if re.search(rb"(?im)^\$STRUCTURE", data) and not re.search(rb"(?im)^\$(END|EXIT|FIN)", data):
        _require_end("$END STRUCTURE", data)
    # meshio takes a comment for the end of the nodes, or for an element with none.
    return [Prepared(re.sub(rb"(?m)^!.*\n", b"", data))]


def _ply(source: Source) -> list[Prepared]:
    is_text = re.search(r"format\s+ascii", source.head) is not None
    data = _plainly_spaced(source.plain_data) if is_text else source.data
    head, mark, body = data.partition(b"end_header")
    head = re.sub(rb"\bvertex_index\b", b"vertex_indices", head)
    faces = head.partition(b"element face")[2].partition(b"\nelement")[0]
    if not is_text and faces.count(b"\nproperty") > 1:
        raise InputError(f"its faces have values, which meshio misreads in binary; {SAVE_IT}")
    last = body.rstrip().rpartition(b"\n")[2].split() if is_text and faces else []
    if last and last[0].isdigit() and len(last) <= int(last[0][:18]):
        raise InputError("the file is cut off: its last face lacks a vertex")
    return [Prepared(head + mark + body, _sum_of(rb"^element face " + _COUNT, head))]


def _stl(source: Source) -> list[Prepared]:
    # A binary file has a title of 80 bytes, a count of 4, and then 50 bytes for each triangle.
    count = int.from_bytes(source.data[80:84], "little")
    if len(source.data) == 84 + 50 * count:
        return [Prepared(source.data, count)]
    if b"\0" in source.plain_data:
        raise InputError(f"the file is cut off or damaged: it should have {count:,} triangles")
    data = _plainly_spaced(source.plain_data)
    _require_end("endsolid", data[data.rfind(b"facet") :])
    return [Prepared(data, data.count(b"facet normal"))]


def _tecplot(source: Source) -> list[Prepared]:
    """Each zone is a file of its own, since meshio reads only one."""
    data = _plainly_spaced(source.plain_data)
    head, *zones = re.split(rb"(?im)^(?=ZONE\b(?!TYPE))", data)
    if re.search(rb"(?i)VARSHARELIST|CONNECTIVITYSHAREZONE", data):
        raise InputError(f"its {len(zones)} zones share data, which is not read; save them as one")
    if re.search(rb"(?i)\nZ(ON?)?\n\Z", data[-6:]):
        raise InputError("the file is cut off where a zone begins")
    return [
        Prepared(head + zone, _sum_of(rb"\b(?:E|ELEMENTS) ?= ?" + _COUNT, zone))
        for zone in zones or [b""]
    ]


def _tetgen(source: Source) -> list[Prepared]:
    """Either of the two files may be named."""
    nodes, elements = _tetgen_file(source.path, ".node"), _tetgen_file(source.path, ".ele")
    return [Prepared(elements, _sum_of(rb"\A" + _COUNT, elements), beside={"mesh.node": nodes})]


def _tetgen_file(named: Path, suffix: str) -> bytes:
    path = named.with_name(re.sub(r"(?i)\.(node|ele)(?=(\.gz)?$)", suffix, named.name))
    if not path.exists():
        path = path.with_name(path.name.removesuffix(".gz"))
    with naming(path):
        data = _plainly_spaced(re.sub("#.*", "", decode(read_bytes(path))).encode())
        # meshio would look for the header for ever.
        if not data:
            raise InputError("the file is cut off before its header")
    return data


def _ugrid(source: Source) -> list[Prepared]:
    """The name tells whether the file is binary, as in wing.lb8.ugrid."""
    is_binary = re.search(r"\.l?[br][48]l?\.ugrid$", source.plain_name)
    return [Prepared(source.data if is_binary else source.plain_data, is_read_by_counts=True)]


def _wkt(source: Source) -> list[Prepared]:
    """Check the text first: meshio's pattern would backtrack for years on text that fails it."""
    number = rb"[+-]?(?:\d++\.?+\d*+|\.\d++)"
    point = rb"\s*+" + number + rb"(?:\s++" + number + rb"){2,3}+\s*+"
    triangle = rb"\s*+\(\s*+\(" + rb",".join([point] * 4) + rb"\)\s*+\)\s*+,?+"
    if not re.match(rb"\s*+TIN\s*+\((?:" + triangle + rb")*+\s*+\)", source.plain_data):
        raise InputError(f"the file is cut off, or is no TIN with plain decimals; {SAVE_IT}")
    return [Prepared(source.plain_data)]


class Format(NamedTuple):
    title: str
    meshio_name: str
    prepare: Callable[[Source], list[Prepared]]
    # Whether meshio starts a new block at each change of type, and so keeps the cells' order.
    keeps_order: bool = True


def _binary(*, is_read_by_counts: bool) -> Callable[[Source], list[Prepared]]:
    return lambda source: [Prepared(source.data, is_read_by_counts=is_read_by_counts)]


_BY_SUFFIXES = {
    ".avs": Format("AVS", "avsucd", _avs),
    ".bdf .fem .nas": Format("Nastran", "nastran", nastran.prepare),
    ".cas": Format("Fluent", "ansys", _fluent),
    ".cgns": Format("CGNS", "cgns", _cgns),
    ".dato .post": Format("PERMAS", "permas", _permas),
    ".ele .node": Format("TetGen", "tetgen", _tetgen),
    ".f3grid": Format("FLAC3D", "flac3d", _flac3d),
    ".h5m": Format("MOAB", "h5m", _binary(is_read_by_counts=False), keeps_order=False),
    ".hmf": Format("HMF", "hmf", _binary(is_read_by_counts=False), keeps_order=False),
    ".mdpa": Format("Kratos", "mdpa", kratos.prepare),
    ".med": Format("MED", "med", _binary(is_read_by_counts=True), keeps_order=False),
    ".mesh": Format("Medit", "medit", _medit),
    ".meshb": Format("Medit", "medit", _binary(is_read_by_counts=True)),
    ".msh": Format("Gmsh", "gmsh", _gmsh),
    ".obj": Format("OBJ", "obj", _obj),
    ".off": Format("OFF", "off", _off),
    ".ply": Format("PLY", "ply", _ply),
    ".stl": Format("STL", "stl", _stl),
    ".dat .tec": Format("Tecplot", "tecplot", _tecplot),
    ".ugrid": Format("UGRID", "ugrid", _ugrid),
    ".vol": Format("Netgen", "netgen", _netgen),
    ".vtk": Format("VTK", "vtk", _counting(rb"^CELL_TYPES\s+" + _COUNT)),
    ".vtu": Format("VTK", "vtu", _counting(rb"NumberOfCells=[\"']\s*" + _COUNT)),
    ".wkt": Format("WKT", "wkt", _wkt),
    ".xdmf .xmf": Format("XDMF", "xdmf", xdmf.prepare),
    ".xml": Format("DOLFIN", "dolfin-xml", _dolfin),
}
FORMATS = {suffix: form for suffixes, form in _BY_SUFFIXES.items() for suffix in suffixes.split()}
