"""Other libraries' arrays as numpy views, and the checks on any array that is exchanged."""

from types import SimpleNamespace
from typing import Any

import numpy as np

from ..._arrays import Array
from ...errors import InputError

# DLPack's device types that are host memory: plain, and pinned by CUDA or ROCm.
_ON_HOST = (1, 3, 11)


def as_arrays(given: tuple[Any, ...]) -> tuple[Any, ...]:
    """Views of the same memory. What exposes none is left as it is, for ``check_array``."""
    return tuple(map(_as_array, given))


def _as_array(thing: Any) -> Any:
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


def check_array(array: Any, what: str, op: str = "replace", *, written: bool) -> None:
    """Refuse what cannot be exchanged in place."""
    if not isinstance(array, np.ndarray):
        raise InputError(
            f"{what} must be a numpy array, or offer its memory by the buffer protocol or DLPack, "
            f"not a {type(array).__name__}"
        )
    if array.dtype.hasobject:
        raise InputError(f"{what} holds Python objects; only fixed-size dtypes can be sent")
    if written and not array.flags.writeable:
        raise InputError(f"{what} is read-only")
    kinds = {"sum": "biufcm", "prod": "biufc"}.get(op, "biufcmM")
    if op != "replace" and any(leaf.dtype.kind not in kinds for _, leaf in members(array)):
        raise InputError(f"{what} has the dtype {array.dtype}, for which there is no {op}")


def members(array: Array, names: tuple[str, ...] = ()) -> list[tuple[tuple[str, ...], Array]]:
    """The plain arrays within a record array, each with the names that lead to it."""
    array = np.asarray(array)
    if array.dtype.names is None:
        return [(names, array)]
    return [leaf for name in array.dtype.names for leaf in members(array[name], (*names, name))]


def has_gaps(dtype: np.dtype[Any]) -> bool:
    """Whether some bytes of a record belong to no member, as in the view ``p[["x", "y"]]``."""
    return sum(leaf.nbytes for _, leaf in members(np.empty(1, dtype))) < dtype.itemsize


def share_elements(first: Array, second: Array) -> bool:
    """Exact, so that interleaved views pass."""
    return np.may_share_memory(first, second) and any(
        np.shares_memory(a, b) for _, a in members(first) for _, b in members(second)
    )
