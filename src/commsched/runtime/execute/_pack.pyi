from typing import Any

import numpy as np

from ..._arrays import Array

OPERATIONS: dict[str, int]
NUMBER_TYPES: tuple[np.dtype[Any], ...]

class Segment:
    array: int
    n_bytes: int
    start: int
    contiguous: bool
    def __init__(
        self,
        array: int,
        at: int,
        index: Array | None,
        count: int,
        start: int,
        stride: int,
        item_offsets: Array | None,
        n_items: int,
        item_size: int,
    ) -> None: ...
    def combine_as(self, op: str, dtype: np.dtype[Any]) -> None: ...
    def combine_by_numpy(
        self,
        ufunc: np.ufunc,
        names: tuple[str, ...],
        axes: tuple[int, ...],
        places: tuple[Array, ...],
    ) -> None: ...
