"""Other libraries' arrays, and compiled callers' addresses, as numpy views."""

from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import numpy as np

from ..._util.arrays import Array
from ..._util.dtypes import SKIPPED
from ...errors import InputError

# DLPack's device types that are host memory: plain, and pinned by CUDA or ROCm.
_ON_HOST = (1, 3, 11)
NO_FIELD = np.empty(0, SKIPPED)


def as_arrays(given: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(map(as_array, given))


def is_skipped(array: Any) -> bool:
    return isinstance(array, np.ndarray) and array.dtype == SKIPPED


def as_array(thing: Any) -> Any:
    """View ``thing`` as a numpy array. If it offers no memory it is kept, to be refused later."""
    if isinstance(thing, np.ndarray):
        return thing
    if hasattr(thing, "__dlpack_device__"):
        on_host = thing.__dlpack_device__()[0] in _ON_HOST
    else:
        on_host = not hasattr(thing, "__cuda_array_interface__")
    if not on_host:
        raise InputError(
            f"a {type(thing).__name__} on a device cannot be exchanged; copy it to host memory"
        )
    refusal = None
    for view_of in (_by_buffer, _by_dlpack):
        try:
            if (view := view_of(thing)) is not None:
                return view
        except (BufferError, RuntimeError, TypeError, ValueError) as error:
            refusal = error
    if refusal:
        raise InputError(f"a {type(thing).__name__} does not give its memory to numpy: {refusal}")
    return thing


def _by_buffer(thing: Any) -> Array | None:
    try:
        memory = memoryview(thing)
    except TypeError:
        return None
    return np.asarray(memory)


def _by_dlpack(thing: Any) -> Array | None:
    if not hasattr(thing, "__dlpack__"):
        return None
    view: Array = np.from_dlpack(thing)
    if view.flags.writeable or _tells_if_read_only(thing):
        return view
    # Before version 1, DLPack exports only what may be written, but numpy assumes the worst.
    interface = view.__array_interface__ | {"data": (view.ctypes.data, False)}
    return np.asarray(SimpleNamespace(__array_interface__=interface, base=view))


def _tells_if_read_only(thing: Any) -> bool:
    """Whether numpy and ``thing`` both speak DLPack 1."""
    try:
        capsule = thing.__dlpack__(max_version=(1, 0))
    except TypeError:
        return False
    return "versioned" in repr(capsule) and np.lib.NumpyVersion(np.__version__) >= "2.1.0"


def reducible(value: Any) -> Array:
    """Copy ``value`` to a contiguous array, of a dtype that the core combines if there is one."""
    if isinstance(value, np.ma.MaskedArray):
        raise InputError("allreduce cannot take a masked array; fill it first")
    try:
        array = np.asarray(value if np.isscalar(value) else as_array(value))
    except ValueError as error:
        raise InputError(f"allreduce takes a number or an array of numbers: {error}") from None
    # numpy makes floats or objects of ints that fit none of its integer types.
    if array.dtype.kind in "fO" and array.size and all(type(x) is int for x in _leaves(value)):
        raise InputError("allreduce takes Python's ints only if they fit one 64-bit integer type")
    if array.dtype.kind not in "biu" and np.can_cast(array.dtype, np.float32):
        return np.array(array, np.float32, order="C")
    if array.dtype.kind in "TU":
        raise InputError("allreduce takes a number or an array of numbers, not text")
    return np.array(array, array.dtype.newbyteorder("="), order="C")


def has_python_ints(value: Any) -> bool:
    """Unlike numpy's integers, those never wrap round, so nor may their sum."""
    return any(isinstance(leaf, int) for leaf in _leaves(value))


def _leaves(value: Any) -> Iterator[Any]:
    if not isinstance(value, list | tuple | range):
        yield value
        return
    for item in value:
        yield from _leaves(item)


def like(value: Any, total: Array) -> Any:
    """Give a ``reducible`` copy the type that ``value`` has."""
    if isinstance(value, np.ndarray | np.generic):
        total = total.astype(value.dtype, copy=False)
        return total if isinstance(value, np.ndarray) else total[()]
    return total.item() if np.isscalar(value) else total


def at_address(
    address: int,
    dtype: np.dtype[Any],
    shape: tuple[int, ...],
    strides: tuple[int, ...],
    is_read_only: bool = False,
) -> Array:
    """View the memory at ``address`` as an array, which keeps nothing alive."""
    interface = {
        "version": 3,
        # numpy takes the address 0 for none, which an empty array may well have.
        "data": (address or 1, is_read_only),
        "typestr": f"|V{dtype.itemsize}",
        "shape": shape,
        "strides": strides,
    }
    return np.asarray(SimpleNamespace(__array_interface__=interface)).view(dtype)
