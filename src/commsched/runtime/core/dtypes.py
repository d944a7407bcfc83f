"""Dtypes as text, and as the numbers by which compiled callers name them to the core."""

import ast
import hashlib
from typing import Any

import numpy as np

from ...errors import InputError

# Numbered from 1, as commsched_type in commsched.h.
NUMBERED = tuple(
    map(np.dtype, ("f8", "f4", "i8", "i4", "i2", "i1", "u8", "u4", "u2", "u1", "c16", "c8", "?"))
)


def as_literal(dtype: np.dtype[Any]) -> Any:
    """Write a dtype as a literal that ``np.dtype`` reads. Members may lie in any order."""
    if dtype.subdtype:
        return as_literal(dtype.subdtype[0]), dtype.subdtype[1]
    if dtype.names is None or dtype.fields is None:
        return dtype.str
    members = [dtype.fields[name] for name in dtype.names]
    return {
        "names": dtype.names,
        "formats": [as_literal(member[0]) for member in members],
        "offsets": [member[1] for member in members],
        "itemsize": dtype.itemsize,
        "aligned": dtype.isalignedstruct,
    }


def encoded(dtype: np.dtype[Any]) -> tuple[int, str]:
    """Return a dtype's number, and its description if it is not one of those in commsched.h.

    They are the same in every process, so cached code can hold them.
    """
    if dtype in NUMBERED:
        return 1 + NUMBERED.index(dtype), ""
    description = repr(as_literal(dtype))
    digest = hashlib.sha256(description.encode()).digest()
    return int.from_bytes(digest[:7], "little") | 1 << 56, description


def decoded(number: int, description: str) -> np.dtype[Any]:
    if description:
        dtype: np.dtype[Any] = np.dtype(ast.literal_eval(description))
        return dtype
    if not 1 <= number <= len(NUMBERED):
        raise InputError(f"{number} is not one of the types in commsched.h")
    return NUMBERED[number - 1]
