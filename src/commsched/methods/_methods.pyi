from typing import Any

import numpy as np

from .._util.arrays import Array

class Colouring:
    @property
    def colours(self) -> Array: ...
    def __init__(
        self, pairs: Array, n_ranks: int, n_colours: int, colours: Array | None = None
    ) -> None: ...

def colour_pairs(pairs: Array, n_ranks: int, degree: int) -> Array: ...
def sweep(colouring: Colouring, n_ranks: int, most_steps: int) -> Array | None: ...

class CapSearch:
    def __init__(
        self,
        pairs: Array,
        n_ranks: int,
        weights: Array,
        first_equal: Array,
        bound: Array,
        seed: int,
    ) -> None: ...
    def build(self, patience: int, budget: int) -> Array | None: ...
    def probe(self, patience: int, budget: int) -> None: ...
    def improve(self, colours: Array, n_rounds: int, budget: int) -> Array: ...

class Peeler:
    def __init__(self, pairs: Array, starts: Array, incident: Array) -> None: ...
    def peel(self, most_stages: int, slack: bool) -> Array: ...

class Timetable:
    @property
    def steps(self) -> int: ...
    def __init__(self, pairs: Array, weights: Array, n_ranks: int) -> None: ...
    def place(self, order: Array) -> Array: ...

TIMED_PAIR: np.dtype[Any]

def reinsert(
    items: Array, n_ranks: int, n_moves: int, noise: float, margin: float, seed: int
) -> None: ...
def longest_chain(items: Array, n_ranks: int) -> float: ...
def best_order(
    pairs: Array,
    weights: Array,
    starts: Array,
    n_ranks: int,
    floor: float,
    n_trials: int,
    random: int,
) -> Array: ...
