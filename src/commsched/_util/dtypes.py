"""Dtypes as text, and as the numbers by which compiled callers name them to the core."""

import ast
import importlib
from typing import Any, TypeAlias

import numpy as np

from ..errors import InputError
from .text import digest_of

Dtype: TypeAlias = np.dtype[Any]

# Numbered from 1, as commsched_type in commsched.h.
NUMBERED = tuple(
    map(np.dtype, ("f8", "f4", "i8", "i4", "i2", "i1", "u8", "u4", "u2", "u1", "c16", "c8", "?"))
)
# An array of this dtype stands for a field that is left out. Its number is COMMSCHED_SKIPPED.
SKIPPED, SKIPPED_NUMBER = np.dtype([("commsched_skipped", "u1")]), 14
# A digest has 56 bits. With the next bit set, it can be none of the numbers in commsched.h.
_DIGEST_MARK = 1 << 56
# Where long double is not IEEE's quadruple precision, numpy has no such type. A record of plain
# bytes then stands in, which can only be copied.
_QUADS = (
    ("g", "G")
    if np.finfo(np.longdouble).nmant == 112
    else ([("quad", "V16")], [("quad_complex", "V32")])
)
# All of commsched_type. The core has no loops for those after COMMSCHED_SKIPPED.
_BY_NUMBER = (*NUMBERED, SKIPPED, *map(np.dtype, ("g", "G", *_QUADS)))


def is_foreign(dtype: Dtype) -> bool:
    """Whether another package has added it to numpy."""
    return dtype.isbuiltin == 2


def spelled(dtype: Dtype) -> str:
    """The text by which ranks compare a dtype: the same for equal dtypes, and for no others."""
    return str(_literal(dtype))


def parsed(text: str) -> Dtype:
    """The dtype that is ``spelled`` so."""
    return _dtype_of(ast.literal_eval(text) if text[0] in "({" else text)


def _literal(dtype: Dtype) -> Any:
    """A dtype as plain values. ``str`` would not do: it shows a recarray, and ``align=True``."""
    if dtype.subdtype:
        return _literal(dtype.subdtype[0]), dtype.subdtype[1]
    if dtype.names is None or dtype.fields is None:
        kind = dtype.type
        return f"{kind.__module__}.{kind.__name__}" if is_foreign(dtype) else str(dtype)
    members = [dtype.fields[name] for name in dtype.names]
    titles = [member[-1] if len(member) > 2 else None for member in members]
    literal = {
        "names": dtype.names,
        "formats": [_literal(member[0]) for member in members],
        "offsets": [member[1] for member in members],
        "itemsize": dtype.itemsize,
    }
    if any(titles):
        literal["titles"] = titles
    return literal


def _dtype_of(literal: Any) -> Dtype:
    if isinstance(literal, tuple):
        literal = _dtype_of(literal[0]), literal[1]
    elif isinstance(literal, dict):
        literal["formats"] = list(map(_dtype_of, literal["formats"]))
    elif "." in literal:
        module, _, name = literal.rpartition(".")
        literal = getattr(importlib.import_module(module), name)
    dtype: Dtype = np.dtype(literal)
    return dtype


def encoded(dtype: Dtype) -> tuple[int, str]:
    """Return a dtype's number, and its spelling if it is not one of those in commsched.h.

    They are the same in every process, so cached code can hold them.
    """
    if dtype in NUMBERED:
        return 1 + NUMBERED.index(dtype), ""
    text = spelled(dtype)
    return digest_of(text) | _DIGEST_MARK, text


def decoded(number: int, text: str) -> Dtype:
    if not text and not 1 <= number <= len(_BY_NUMBER):
        raise InputError(f"{number} is not one of the types in commsched.h")
    return parsed(text) if text else _BY_NUMBER[number - 1]
