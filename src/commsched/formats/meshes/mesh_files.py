"""Tells a mesh's format by its signature, and gives the file to that format's reader."""

import re
from collections.abc import Callable
from pathlib import Path

from ...errors import InputError
from ...graph import TaskGraph
from ..source import Source
from . import abaqus, exodus, gmsh, meshio_files, su2, vtk_files
from .mesh import SAVE_IT, Mesh
from .meshio_formats import FORMATS
from .sizes import element_graph

# A pattern in the first lines, and the usual suffix of that format.
_SIGNATURES = {
    r"\ACDF[\x01\x02\x05]|\A.HDF\r?\n\x1a": ".exo",
    r"^\$MeshFormat": ".msh",
    r"(?i)\A\s*# vtk DataFile": ".vtk",
    r"<VTKFile": ".vtu",
    r"<Xdmf": ".xdmf",
    r"<dolfin": ".xml",
    r"\Aply\s": ".ply",
    r"\AOFF\s": ".off",
    r"^[ \t]*facet normal": ".stl",
    r"^[ \t]*MeshVersionFormatted": ".mesh",
    r"^[ \t]*(NDIME|NZONE)[ \t]*=": ".su2",
    r"(?i)^[ \t]*\*(node|heading|part|include|element)[ \t]*(,|$)": ".inp",
    r"(?m)^v[ \t]+-?[\d.]\S*[ \t]+\S+[ \t]+\S+.*\n(v|vn|vt)[ \t]": ".obj",
    r"(?i)^[ \t]*VARIABLES[ \t]*=": ".tec",
    r"^mesh3d": ".vol",
    r"(?i)^[ \t]*BEGIN[ \t]+BULK|^GRID(\*|  |,).*\n([*+].*\n)?GRID(\*|  |,)": ".nas",
    r"^[ \t]*Begin[ \t]+(ModelPartData|Nodes)": ".mdpa",
    r'\A\s*\([01]\s+["A-Za-z]|\A\s*\(2\s+[23]\s*\)|^\(10\s+\(0\s+1\s': ".cas",
    r"\A(#.*\n)*[ \t]*(\d+[ \t]+){4}\d+[ \t]*\n[ \t]*\d+([ \t]+\S+){3}[ \t]*\n": ".avs",
}
_UNREAD = {
    r"(?i)^\*KEYWORD": "an LS-DYNA deck",
    r"\AMFEM .*mesh": "an MFEM mesh",
    r"\A#!TDV|\A#!SZPLT": "a binary Tecplot file",
    r"\A\s*CONTROL INFO": "a Gambit neutral file",
    r"\A\s*-1[ \t]*\n\s*(151|164|2411|2420)[ \t]*\n": "an I-DEAS universal file",
    r"\A.{0,4}ADF Database": "a CGNS file in ADF form",
    r"\A\$NOD\s": "a Gmsh mesh of version 1",
    r"\A#v00\d": "a Nek5000 mesh",
    r"\A.{0,4}libMesh-\d": "a libMesh mesh",
    r"\A\s*FORMAT\s+type:\s*ensight": "an EnSight case",
    r"\A\s*# (Created by COMSOL|Major & minor version)": "a COMSOL mesh",
}
_UNREAD_SUFFIXES = {".cas.h5": "a Fluent case", ".msh.h5": "a Fluent mesh"}
_UNREAD_SUFFIXES |= dict.fromkeys((".mphbin", ".mphtxt"), "a COMSOL mesh")
_SUFFIXES = (
    ".avs .bdf .cgns .dato .e .ele .ex2 .exo .f3grid .fem .h5m .hmf .inp .mdpa .med .mesh .meshb "
    ".msh .nas .node .obj .off .ply .post .stl .su2 .tec .ugrid .vol .vtk .vtu .wkt .xdmf .xmf"
)
# Other formats in HDF5 are told from Exodus by their suffix, or by the name of a group.
_OTHER_HDF5 = {".cgns": "CGNSLibraryVersion", ".h5m": "tstt\0", ".hmf": None, ".med": "ENS_MAA"}
_READERS: dict[str, Callable[[Source], Mesh]] = {
    ".exo": exodus.read,
    ".inp": abaqus.read,
    ".su2": su2.read,
    ".vtk": vtk_files.read,
    ".vtu": vtk_files.read,
}


def suffix_by_content(source: Source) -> str | None:
    """The suffix of the mesh format that the content shows. One that cannot be read is refused."""
    unread = [name for sign, name in _UNREAD.items() if re.search(sign, source.head, re.M)]
    unread += [name for end, name in _UNREAD_SUFFIXES.items() if source.plain_name.endswith(end)]
    if source.plain_name.endswith(".cas") and source.head.startswith("("):
        unread.append("a Fluent case")
    if unread:
        raise InputError(f"this is {unread[0]}, which is not read; {SAVE_IT}")
    suffix = next(
        (s for sign, s in _SIGNATURES.items() if re.search(sign, source.head, re.M)), None
    )
    if suffix != ".exo" or source.data.startswith(b"CDF"):
        return suffix
    if (own := Path(source.plain_name).suffix) in _OTHER_HDF5:
        return own
    return next((s for s, group in _OTHER_HDF5.items() if group and group in source.head), suffix)


def has_mesh_suffix(source: Source) -> bool:
    return source.plain_name.endswith(tuple(_SUFFIXES.split()))


def read(source: Source) -> TaskGraph:
    suffix = suffix_by_content(source)
    if suffix == ".msh":
        return element_graph(source, gmsh.read(source))
    if suffix is None and source.plain_name.endswith((".e", ".ex2", ".msh", *_READERS)):
        raise InputError("the file is named as a mesh, but does not begin as that format does")
    if suffix in _READERS:
        return element_graph(source, _READERS[suffix](source))
    suffix = suffix or Path(source.plain_name).suffix
    if suffix not in FORMATS:
        raise InputError(f"neither its content nor its name shows a mesh's format; {SAVE_IT}")
    return element_graph(source, meshio_files.read(source, suffix))
