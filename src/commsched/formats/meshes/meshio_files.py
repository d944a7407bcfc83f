"""Meshes that meshio reads."""

import contextlib
import io
import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError, import_extra
from ...graph import TaskGraph
from ..source import Source
from . import gmsh
from .partition import require_cut
from .sizes import element_graph

# A pattern in the first lines, and the suffix by which meshio knows that format.
_SIGNATURES = {
    rb"^\$MeshFormat": ".msh",
    rb"\A# vtk DataFile": ".vtk",
    rb"<VTKFile": ".vtu",
    rb"<Xdmf": ".xdmf",
    rb"<dolfin": ".xml",
    rb"\Aply\s": ".ply",
    rb"\AOFF\s": ".off",
    rb"^\s*facet normal": ".stl",
    rb"^\s*MeshVersionFormatted": ".mesh",
    rb"^\s*NDIME\s*=": ".su2",
    rb"(?i)^\*node\b": ".inp",
    rb"^v\s+-?[\d.]+": ".obj",
    rb"^\s*VARIABLES\s*=": ".tec",
    rb"^mesh3d": ".vol",
    rb"^BEGIN BULK": ".nas",
    rb"^Begin (ModelPartData|Nodes)": ".mdpa",
}
_SUFFIXES = (
    ".avs .bdf .cgns .dato .e .ele .ex2 .exo .f3grid .fem .h5m .hmf .inp .mdpa .med .mesh .meshb "
    ".msh .nas .node .obj .off .ply .post .stl .su2 .tec .ugrid .vol .vtk .vtu .wkt .xdmf .xmf"
)


def suffix_by_content(source: Source) -> str | None:
    """The suffix of the mesh format that the content shows, if it shows one."""
    head = source.data[:4096]
    if _is_resaved_gmsh(source):
        return ".msh"
    return next((s for sign, s in _SIGNATURES.items() if re.search(sign, head, re.M)), None)


def _is_resaved_gmsh(source: Source) -> bool:
    """Whether this is Gmsh's text in UTF-16, with a byte-order mark, or with bare CRs."""
    head = source.data[:4096]
    is_text = re.search(rb"\$MeshFormat\s+[\d.]+ +0", head.replace(b"\0", b"")) is not None
    return is_text and not re.search(rb"^\$MeshFormat *\r?\n", head, re.M)


def has_mesh_suffix(source: Source) -> bool:
    return source.plain_name.endswith(tuple(_SUFFIXES.split()))


def read(source: Source) -> TaskGraph:
    if is_resaved := _is_resaved_gmsh(source):
        source.data = source.text.encode()
    if gmsh.needs_this_reader(source):
        return gmsh.read(source)
    require_cut(source)
    mesh = _load(source, is_resaved)
    corners, n_corners, dimensions = [np.empty(0, np.int64)], [], []
    for block in mesh.cells:
        if block.type.startswith("polyhedron"):
            members = [np.unique(np.concatenate(faces)) for faces in block.data]
            sizes, flat = [len(cell) for cell in members], np.concatenate(members)
        else:
            sizes, flat = [block.data.shape[-1]] * len(block.data), block.data.ravel()
        corners.append(flat.astype(np.int64))
        n_corners += sizes
        dimensions += [block.dim] * len(sizes)
    is_solid = np.equal(dimensions, max(dimensions, default=0))
    return element_graph(
        source, np.concatenate(corners), np.array(n_corners), len(mesh.points), is_solid=is_solid
    )


def _load(source: Source, is_resaved: bool) -> Any:
    meshio = import_extra("meshio", "mesh", "reading a mesh")
    name, suffix = source.plain_name, suffix_by_content(source)
    if suffix and not name.endswith(suffix):
        name += suffix
    said = io.StringIO()
    with tempfile.TemporaryDirectory() as folder:
        path = source.path  # Some formats keep a second file beside this one.
        if is_resaved or name != path.name.lower() or path.stat().st_size != len(source.data):
            path = Path(folder, name)
            path.write_bytes(source.data)
        try:
            with contextlib.redirect_stdout(said), contextlib.redirect_stderr(said):
                mesh = meshio.read(path)
        except (Exception, SystemExit) as error:  # meshio exits when no reader fits
            cause = " ".join(
                (said.getvalue() if isinstance(error, SystemExit) else str(error)).split()
            )
            if isinstance(error, ImportError):
                cause += f"; install it with: pip install {error.name}"
            raise InputError(
                f"meshio cannot read the mesh: {cause.replace(folder + '/', '') or 'it is damaged'}"
            ) from None
    if "not closed" in said.getvalue():
        raise InputError("the mesh file is cut off")
    return mesh
