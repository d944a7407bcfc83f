"""The label that gives a message's dtype and shape, and the digests that ranks compare."""

import ast
import math
from functools import lru_cache
from typing import Any

import numpy as np

from ..core.dtypes import as_literal
from ..setup.collectives import digest_of

_KINDS_KEPT = 256


@lru_cache(_KINDS_KEPT)
def layout_of(*rows: tuple[np.dtype[Any], tuple[int, ...]]) -> tuple[int, str]:
    """Return a digest and a description of rows, given each field's dtype and trailing shape."""
    described = (" x ".join([*map(str, shape), str(dtype)]) for dtype, shape in rows)
    return digest_of(text := f"rows of {' and '.join(described)}") | 1, text


@lru_cache(_KINDS_KEPT)
def label_of(dtype: np.dtype[Any], shape: tuple[int, ...], n_axes: int) -> tuple[bytes, int, str]:
    """Return an array's label, which has all but its length, and its dtype's digest and name."""
    label = repr((as_literal(dtype), shape if n_axes else None)).encode()
    return label, digest_of(text := f"arrays of {dtype}") | 1, text


@lru_cache(_KINDS_KEPT)
def meaning_of(label: bytes) -> tuple[np.dtype[Any], tuple[int, ...] | None, int]:
    """Read a label: the dtype, the trailing shape or None for a scalar, and the bytes of a row."""
    literal, shape = ast.literal_eval(label.decode())
    dtype = np.dtype(literal)
    return dtype, shape, dtype.itemsize * math.prod(shape or ())
