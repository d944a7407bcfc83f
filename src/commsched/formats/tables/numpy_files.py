"""A square matrix in numpy's .npy, or in an .npz of scipy's or numpy's."""

import io
import math
import zipfile
from typing import Any

import numpy as np

from ..._util.arrays import Array, check_rank_count
from ...errors import InputError
from ...graph import TaskGraph
from ..source import Source
from .matrix import note_if_upside_down
from .matrix_market import IF_SPARSE

NPY, NPZ = b"\x93NUMPY", b"PK\x03\x04"


def read_npy(source: Source) -> TaskGraph:
    graph = _graph_of(values := _array(source.data))
    note_if_upside_down(source, values)
    return graph


def read_npz(source: Source) -> TaskGraph:
    return _graph_of(_matrix_in_archive(source))


def _graph_of(matrix: Any) -> TaskGraph:
    try:
        return TaskGraph.from_matrix(matrix)
    except InputError as error:
        is_square = len(matrix.shape) == 2 and matrix.shape[0] == matrix.shape[1]
        if is_square and matrix.dtype.kind in "ifc":
            raise InputError(f"{error}. {IF_SPARSE}") from None
        raise


def matrix_in(source: Source) -> Any:
    return _array(source.data) if source.data.startswith(NPY) else _matrix_in_archive(source)


def _matrix_in_archive(source: Source) -> Any:
    try:
        return _archived_matrix(source.data)
    except InputError:
        raise
    except Exception as error:  # zipfile, zlib and scipy each have errors of their own
        raise InputError(f"not a whole .npz file of a sparse matrix ({error})") from None


def _archived_matrix(data: bytes) -> Any:
    import scipy.sparse

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        arrays = {name: _array(archive.read(name)) for name in archive.namelist()}
    if len(arrays) == 1:
        return arrays.popitem()[1]
    # A false shape must not fill the memory, but a solver's matrix may have more rows than that.
    if "shape.npy" in arrays:
        side = int(arrays["shape.npy"].max())
        if side > max(array.size for array in arrays.values()):
            check_rank_count(side)
    matrix: Any = scipy.sparse.load_npz(io.BytesIO(data))
    if hasattr(matrix, "check_format"):
        matrix.check_format(full_check=True)
    return matrix


def _array(data: bytes) -> Array:
    """Load an .npy file, once its header is checked: numpy would allocate whatever that claims."""
    stream, npy = io.BytesIO(data), np.lib.format
    try:
        is_version_1 = npy.read_magic(stream) == (1, 0)
        header = npy.read_array_header_1_0 if is_version_1 else npy.read_array_header_2_0
        shape, _, dtype = header(stream)
    except Exception as error:  # the header is parsed as Python, with all its errors
        raise InputError(f"not a whole .npy file ({error})") from None
    if dtype.hasobject:
        raise InputError("the array holds Python objects, not numbers")
    if min(shape, default=0) < 0 or math.prod(shape) * dtype.itemsize > len(data) - stream.tell():
        raise InputError(f"the file is cut off: it is too short for an array of shape {shape}")
    array: Array = np.load(io.BytesIO(data))
    return array
