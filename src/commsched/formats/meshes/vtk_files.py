"""VTK's files, legacy and XML, read by VTK itself."""

import importlib.util
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from ...errors import InputError, MissingDependencyError
from ..source import Source
from . import meshio_files
from .mesh import Mesh, note_apart, note_one_piece

_KINDS = ("UnstructuredGrid", "PolyData", "StructuredGrid", "RectilinearGrid", "ImageData")
_WORKER = Path(__file__).with_name("vtk_worker.py")
# A damaged file may keep VTK busy for ever. A whole one is read at many megabytes a second.
_SECONDS, _SECONDS_PER_BYTE = 60, 1e-6


def read(source: Source) -> Mesh:
    found = re.search(r"<VTKFile[^>]*?\btype\s*=\s*[\"'](\w+)", source.head)
    kind = found[1] if found else "legacy"
    if kind not in (*_KINDS, "legacy"):
        names = re.findall(r"(?:Source|file)\s*=\s*[\"']([^\"']+)", source.head)
        raise InputError(
            f"this VTK file, of the type {kind}, only lists {len(names)} pieces "
            f"({', '.join(names)[:80]}); merge them into one .vtu file"
        )
    if importlib.util.find_spec("vtkmodules") is None:
        return _without_vtk(source, ".vtu" if found else ".vtk")
    mesh = _with_vtk(source, kind)
    if found and (n_pieces := len(re.findall(rb"<Piece\b", source.plain_data))) > 1:
        note_apart(source, n_pieces, "piece")
    if re.search(rb"vtkGhost(Type|Levels)", source.plain_data):
        note_one_piece(source, "one piece, if its ghost array is in use,")
    return mesh


def _with_vtk(source: Source, kind: str) -> Mesh:
    """In a process of its own, since VTK may crash on a damaged file, and prints its errors."""
    with tempfile.TemporaryDirectory() as folder:
        given, result = Path(folder, "mesh"), Path(folder, "cells.npz")
        given.write_bytes(source.plain_data)
        try:
            done = subprocess.run(
                [sys.executable, "-P", _WORKER, kind, given, result],
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=_SECONDS + _SECONDS_PER_BYTE * len(source.data),
            )
        except subprocess.TimeoutExpired:
            raise InputError("VTK did not finish reading the file, which may be damaged") from None
        # Such an error comes of the installation, and not of the file.
        if found := re.search(rb"(?m)^(Attribute|Import|ModuleNotFound)Error: .*", done.stderr):
            raise MissingDependencyError(
                f"the installed vtk does not work with commsched ({found[0].decode()[:200]}); "
                "install another version of either"
            )
        if done.returncode or not result.exists():
            said = done.stdout.decode(errors="replace").replace(str(given), "the file").strip()
            raise InputError(
                "VTK cannot read the mesh, which may be cut off or damaged: "
                f"{said[:200] or 'it crashed'}"
            )
        with np.load(result) as cells:
            columns = cells["corners"], np.diff(cells["offsets"]), cells["dimensions"]
            if columns[1].min(initial=0) < 0 or columns[1].sum() != len(columns[0]):
                raise InputError("the cells' offsets do not fit their list of vertices")
            return Mesh(*columns, int(cells["n_vertices"]), lists_boundary=False)


def _without_vtk(source: Source, suffix: str) -> Mesh:
    """meshio reads the plainer files, and the counts tell if it has read all of one."""
    try:
        return meshio_files.read(source, suffix, lists_boundary=False)
    except (InputError, MissingDependencyError) as error:
        raise MissingDependencyError(
            f'{source.path} needs vtk; install it with: pip install "commsched[mesh]" ({error})'
        ) from None
