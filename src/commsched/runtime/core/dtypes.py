"""How compiled callers name a dtype to the core: by a number, and if need be a description."""

import ast
import hashlib
from typing import Any

import numpy as np

from ...errors import InputError

# Numbered from 1, as commsched_type in commsched.h.
NUMBERED = tuple(
    map(np.dtype, ("f8", "f4", "i8", "i4", "i2", "i1", "u8", "u4", "u2", "u1", "c16", "c8", "?"))
)


def encoded(dtype: np.dtype[Any]) -> tuple[int, str]:
    """The same in every process, so that cached code can hold it."""
    if dtype in NUMBERED:
        return 1 + NUMBERED.index(dtype), ""
    description = repr(np.lib.format.dtype_to_descr(dtype))
    digest = hashlib.sha256(description.encode()).digest()
    return int.from_bytes(digest[:7], "little") | 1 << 56, description


def decoded(number: int, description: str) -> np.dtype[Any]:
    if description:
        dtype: np.dtype[Any] = np.lib.format.descr_to_dtype(ast.literal_eval(description))
        return dtype
    if not 1 <= number <= len(NUMBERED):
        raise InputError(f"{number} is not one of the types in commsched.h")
    return NUMBERED[number - 1]
