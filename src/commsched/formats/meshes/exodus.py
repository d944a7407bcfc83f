"""Exodus II, which is netCDF with an array of nodes for each block of elements."""

import re
import warnings
from typing import Any

import numpy as np

from ..._util.arrays import Array
from ...errors import InputError, import_extra
from ..source import Source
from .mesh import Mesh, note_one_piece

_DIMENSIONS = {
    3: "HEX|TET|WED|PYR|NFACED",
    2: "QUA|TRI|SHELL(?![23]$)|NSIDED",
    1: "BAR|BEAM|TRUSS|ROD|EDGE|LINE|SHELL",
}
# Zeros after a classic file in memory let the library read past its end.
_PADDING = bytes(8192)
# The most values that a byte of a file can hold. A classic file takes 4 bytes for each, while HDF5
# may compress them.
_VALUES_PER_CLASSIC_BYTE, _VALUES_PER_HDF5_BYTE = 0.25, 1000


def read(source: Source) -> Mesh:
    with warnings.catch_warnings():
        # Its wheels may warn of numpy's version, though they work.
        warnings.simplefilter("ignore", RuntimeWarning)
        netcdf = import_extra("netCDF4", "mesh", "reading Exodus")
    # From memory the library may read a little past a whole file, so a plain one is opened by name.
    is_plain = source.path.is_file() and source.path.stat().st_size == len(source.data)
    is_classic = source.data.startswith(b"CDF")
    try:
        if is_plain and str(source.path.resolve()).isascii():
            opened = netcdf.Dataset(source.path.resolve())
        else:
            data = source.data + _PADDING if is_classic else source.data
            opened = netcdf.Dataset("mesh", memory=data)
        with opened as dataset:
            dataset.set_auto_maskandscale(False)
            return _mesh(source, dataset)
    except InputError:
        raise
    except (
        OSError,
        RuntimeError,
        ValueError,
        TypeError,
        IndexError,
        KeyError,
        AttributeError,
    ) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(
            f"the {'netCDF' if is_classic else 'HDF5'} file is cut off or damaged ({cause})"
        ) from None


def _mesh(source: Source, dataset: Any) -> Mesh:
    sizes = {name: len(dimension) for name, dimension in dataset.dimensions.items()}
    if "num_dim" not in sizes:
        names = ", ".join([*dataset.groups, *dataset.variables])[:80]
        raise InputError(
            f"this is a netCDF or HDF5 file, but no Exodus mesh; it holds {names or 'nothing'}"
        )
    # The library reads missing values as zeros, so a false count could fill the memory.
    arrays = [each for name, each in dataset.variables.items() if "conn" in name]
    is_classic = source.data.startswith(b"CDF")
    values_per_byte = _VALUES_PER_CLASSIC_BYTE if is_classic else _VALUES_PER_HDF5_BYTE
    if sum(each.size for each in arrays) > len(source.data) * values_per_byte:
        raise InputError("the file is cut off: it is too short for the elements that it declares")
    if sizes.get("num_elems_global", 0) > sizes.get("num_elem", 0):
        note_one_piece(source)
    matches = (re.fullmatch(r"(?:connect|facconn)(\d+)", name) for name in dataset.variables)
    numbers = sorted({int(found[1]) for found in matches if found})
    none = np.empty(0, np.int32)
    blocks = [(none, none, none), *(_block(dataset.variables, number) for number in numbers)]
    corners, n_corners, dimensions = (
        np.concatenate(column) for column in zip(*blocks, strict=True)
    )
    if len(n_corners) != sizes.get("num_elem", 0):
        raise InputError(
            f"{sizes.get('num_elem', 0):,} elements are declared, but the blocks hold "
            f"{len(n_corners):,}"
        )
    if corners.min(initial=1) == 0:
        raise InputError(
            "an element has the node 0, but nodes count from 1; the file may be cut off"
        )
    corners -= 1
    return Mesh(corners, n_corners, dimensions, sizes.get("num_nodes", 0), lists_boundary=False)


def _block(variables: Any, number: int) -> tuple[Array, Array, Array]:
    if f"connect{number}" in variables:
        kind = str(getattr(variables[f"connect{number}"], "elem_type", "")).strip().upper()
        corners, n_corners = _rows(variables, f"connect{number}", f"ebepecnt{number}")
    else:
        kind, (corners, n_corners) = "NFACED", _polyhedra(variables, number)
    dimension = next((key for key, form in _DIMENSIONS.items() if re.match(form, kind)), 0)
    return corners, n_corners, np.full(len(n_corners), dimension, np.int8)


def _rows(variables: Any, name: str, counts_name: str) -> tuple[Array, Array]:
    """A table; or a flat list, with the length of each row in another variable."""
    values = variables[name][:]
    counts = (
        np.full(len(values), values.shape[1], np.int32)
        if values.ndim == 2
        else variables[counts_name][:]
    )
    if values.dtype.kind != "i" or counts.min(initial=0) < 0 or counts.sum() != values.size:
        raise InputError(f"the variable {name} is damaged")
    return values.ravel(), counts


def _polyhedra(variables: Any, number: int) -> tuple[Array, Array]:
    """These list their faces, which are numbered from 1 through all the blocks of faces."""
    names = [name for name in variables if re.fullmatch(r"fbconn\d+", name)]
    numbers = sorted(int(name.removeprefix("fbconn")) for name in names)
    blocks = [_rows(variables, f"fbconn{k}", f"fbepecnt{k}") for k in numbers]
    nodes, face_sizes = map(np.concatenate, zip(*blocks, strict=True))
    faces, n_faces = _rows(variables, f"facconn{number}", f"ebepecnt{number}")

    # The nodes of each listed face are copied in turn. A face's shift is from where it ends in the
    # copy to where it ends in `nodes`.
    listed_sizes = face_sizes[faces - 1]
    shifts = np.cumsum(face_sizes)[faces - 1] - np.cumsum(listed_sizes)
    places = np.arange(listed_sizes.sum()) + np.repeat(shifts, listed_sizes)
    first_faces = np.cumsum(n_faces) - n_faces
    return nodes[places], np.add.reduceat(listed_sizes, first_faces)
