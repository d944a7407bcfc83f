from typing import Any

import numpy as np

from .._arrays import Array

TIMED_PAIR: np.dtype[Any]

def reinsert(
    items: Array, n_ranks: int, n_moves: int, noise: float, margin: float, seed: int
) -> None: ...
def longest_chain(items: Array, n_ranks: int) -> float: ...
