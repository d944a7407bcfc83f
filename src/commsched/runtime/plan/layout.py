"""What a row holds, in the form that partners compare."""

import math
from collections.abc import Sequence
from itertools import accumulate
from operator import mul
from typing import NamedTuple

from ..._util.dtypes import SKIPPED, Dtype, spelled
from ..._util.text import digest_of


class Layout(NamedTuple):
    """The members of ``cs_layout`` in core/plan.h, and a ``text`` of them for error messages.

    A call that ``is_refused`` moves nothing. It is made only so that partners hear of the fault.
    """

    digest: int = 0
    contents: int = 0
    reverse: bool = False
    role: int = 0
    shapes: Sequence[int] = ()
    text: str = ""
    is_refused: bool = False


def layout_of(
    rows: Sequence[tuple[Dtype, tuple[int, ...]]], row_bytes: int, reverse: bool, role: int = 0
) -> Layout:
    """Make the layout of a call. ``rows`` has each field's dtype and trailing shape."""
    named = [(spelled(dtype), shape) for dtype, shape in rows]
    contents = ", ".join(f"{math.prod(shape)} x {name}" for name, shape in named)
    shaped = ", ".join(
        "None" if dtype == SKIPPED else f"{' x '.join(map(str, shape or (1,)))} x {spelled(dtype)}"
        for dtype, shape in rows
    )
    splits = [_splits(shape) for _, shape in rows]
    # A digest of 0 marks an opt-out, so every other has its lowest bit set.
    digest = digest_of(repr((reverse, role, contents, splits))) | 1
    text = f"rows of {row_bytes} bytes ({shaped})"
    return Layout(digest, digest_of(contents), reverse, role, splits, text)


def refused_layout(fault: str, reverse: bool, role: int) -> Layout:
    return Layout(digest_of(fault) | 1, digest_of(fault), reverse, role, [], fault, True)


def _splits(shape: tuple[int, ...]) -> int:
    """A bit for each product of leading lengths. Flattening some axes only clears bits.

    So (2, 3) has a bit for 2 and (3, 2) a bit for 3, while a flat 6 has neither. A product's bit is
    its place among the divisors of the row's length.
    """
    n_items = math.prod(shape)
    products = {product for product in accumulate(shape, mul) if 1 < product < n_items}
    if not products:
        return 0
    small = [d for d in range(2, math.isqrt(n_items) + 1) if n_items % d == 0]
    divisors = sorted({*small, *(n_items // d for d in small)})
    return sum({1 << divisors.index(product) % 64 for product in products})
