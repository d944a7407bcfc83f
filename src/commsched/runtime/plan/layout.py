"""What a row holds, in the form that partners compare."""

import hashlib
import math
from collections.abc import Sequence
from itertools import accumulate
from operator import mul
from typing import Any, NamedTuple

import numpy as np


class Layout(NamedTuple):
    """The members of ``cs_layout`` in core/plan.h, and a ``text`` of them for error messages."""

    digest: int
    contents: int
    reverse: bool
    shapes: list[int]
    text: str


def layout_of(
    rows: Sequence[tuple[np.dtype[Any], tuple[int, ...]]], row_bytes: int, reverse: bool
) -> Layout:
    """Make the layout of a call. ``rows`` has each field's dtype and trailing shape."""
    contents = ", ".join(f"{math.prod(shape)} x {dtype}" for dtype, shape in rows)
    shaped = ", ".join(f"{' x '.join(map(str, shape or (1,)))} x {dtype}" for dtype, shape in rows)
    text = f"rows of {row_bytes} bytes ({shaped})"
    splits = [_splits(shape) for _, shape in rows]
    return Layout(_digest(reverse, contents, splits) | 1, _digest(contents), reverse, splits, text)


def _digest(*things: object) -> int:
    return int.from_bytes(hashlib.sha256(repr(things).encode()).digest()[:8], "little")


def _splits(shape: tuple[int, ...]) -> int:
    """A bit for each product of leading lengths. Flattening some axes only clears bits.

    So (2, 3) has a bit for 2 and (3, 2) a bit for 3, while a flat 6 has neither.
    """
    n_items = math.prod(shape)
    products = {product for product in accumulate(shape, mul) if 1 < product < n_items}
    if not products:
        return 0
    small = [d for d in range(2, math.isqrt(n_items) + 1) if n_items % d == 0]
    divisors = sorted({*small, *(n_items // d for d in small)})
    return sum({1 << divisors.index(product) % 64 for product in products})
