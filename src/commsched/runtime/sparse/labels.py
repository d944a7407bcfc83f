"""What a message says of its rows, and what ranks compare. Each is worked out once."""

import ast
import math
from functools import lru_cache
from typing import Any

import numpy as np

from ..setup.collectives import digest_of

_KINDS_KEPT = 256


@lru_cache(_KINDS_KEPT)
def layout_of(*rows: tuple[np.dtype[Any], tuple[int, ...]]) -> tuple[int, str]:
    described = (" x ".join([*map(str, shape), str(dtype)]) for dtype, shape in rows)
    return digest_of(text := f"rows of {' and '.join(described)}") | 1, text


@lru_cache(_KINDS_KEPT)
def label_of(dtype: np.dtype[Any], shape: tuple[int, ...], n_axes: int) -> tuple[bytes, int, str]:
    """All that a receiver needs but the length; and a digest of the dtype, and its name."""
    label = repr((_spelled(dtype), shape if n_axes else None)).encode()
    return label, digest_of(text := f"arrays of {dtype}") | 1, text


def _spelled(dtype: np.dtype[Any]) -> Any:
    """A literal that ``np.dtype`` reads. Unlike ``descr``, it allows members in any order."""
    if dtype.subdtype:
        return _spelled(dtype.subdtype[0]), dtype.subdtype[1]
    if dtype.names is None or dtype.fields is None:
        return dtype.str
    members = [dtype.fields[name] for name in dtype.names]
    formats, offsets = [_spelled(member[0]) for member in members], [m[1] for m in members]
    return {
        "names": dtype.names,
        "formats": formats,
        "offsets": offsets,
        "itemsize": dtype.itemsize,
    }


@lru_cache(_KINDS_KEPT)
def meaning_of(label: bytes) -> tuple[np.dtype[Any], tuple[int, ...] | None, int]:
    spelled, shape = ast.literal_eval(label.decode())
    dtype = np.dtype(spelled)
    return dtype, shape, dtype.itemsize * math.prod(shape or ())
