"""The checks on any array that is exchanged."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._util.arrays import Array
from ..._util.dtypes import Dtype, is_foreign
from ...errors import InputError
from ..core.arrays import is_skipped
from ..plan.fields import members
from .calls import ArrayForm


def check_array(array: Any, what: str, op: str = "replace", *, written: bool) -> None:
    """Refuse what cannot be exchanged in place."""
    if not isinstance(array, np.ndarray) or is_skipped(array):
        found = type(array).__name__
        if is_skipped(array):
            found = "NoneType; only a combined halo can skip a field, and its out with it"
        raise InputError(
            f"{what} must be a numpy array, or offer its memory by the buffer protocol or DLPack, "
            f"not a {found}"
        )
    if array.dtype.hasobject:
        raise InputError(f"{what} holds Python objects; only fixed-size dtypes can be sent")
    if written and not array.flags.writeable:
        raise InputError(f"{what} is read-only")
    if written and _overlaps_itself(array):
        raise InputError(
            f"{what} has the shape {array.shape} and the strides {array.strides}, so its items of "
            f"{array.itemsize} bytes overlap and cannot be written; strides count bytes"
        )
    if op in ("or", "and", "xor") and any(leaf.dtype.kind not in "biu" for leaf in members(array)):
        raise InputError(
            f"{what} has the dtype {array.dtype}, but a bitwise {op} needs whole numbers or "
            "booleans; other numbers take SUM, MIN, MAX, PROD or REPLACE"
        )
    if op != "replace" and not all(_has_op(leaf.dtype, op) for leaf in members(array)):
        raise InputError(f"{what} has the dtype {array.dtype}, for which there is no {op}")


def _has_op(dtype: Dtype, op: str) -> bool:
    # Numbers that other packages add to numpy, such as bfloat16, have no kind of their own.
    if is_foreign(dtype):
        return np.can_cast(dtype, np.complex128)
    return dtype.kind in {"sum": "biufcm", "prod": "biufc"}.get(op, "biufcmM")


def _overlaps_itself(array: Array) -> bool:
    """Whether two items have a byte in common.

    Their indices first differ on some axis. Only the differences matter, so it is enough to try
    index 0 of that axis against the others, at index 0 of the axes before it.
    """
    if array.flags.forc:
        return False
    rest = np.asarray(array)
    while rest.ndim:
        if _share_elements(rest[:1], rest[1:]):
            return True
        rest = rest[0, ...]
    return False


def has_strides_within_items(array: Array) -> bool:
    """Whether a step along some axis lands within an item, as strides that count items do."""
    steps = (abs(step) for step, n in zip(array.strides, array.shape, strict=True) if n > 1)
    return array.size > 0 and any(0 < step < array.itemsize for step in steps)


def sharing_pairs(arrays: Sequence[Array]) -> list[tuple[int, int]]:
    """The indices of each two arrays that have a byte in common, in ascending order.

    Only arrays whose addresses meet are compared, since an all-to-all has one for every rank.
    """
    spans = [ArrayForm.of(array).span for array in arrays]
    pairs: list[tuple[int, int]] = []
    reaching: list[int] = []
    for at in sorted(range(len(arrays)), key=lambda at: spans[at].start):
        reaching = [lower for lower in reaching if spans[lower].stop > spans[at].start]
        sharing = (lower for lower in reaching if _share_elements(arrays[lower], arrays[at]))
        pairs += ((min(lower, at), max(lower, at)) for lower in sharing)
        reaching.append(at)
    return sorted(pairs)


def _share_elements(first: Array, second: Array) -> bool:
    """Whether two arrays have a byte in common. It is exact, so interleaved views have none."""
    return np.may_share_memory(first, second) and any(
        np.shares_memory(a, b) for a in members(first) for b in members(second)
    )
