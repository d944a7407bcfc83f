"""Looks for graphs on which refine takes far longer than on their neighbours in size."""

import argparse
import time
from collections.abc import Callable

import meshes
import numpy as np
import scipy.linalg
from common import machine, print_header, print_row

from commsched import TaskGraph, make_schedule

Kind = Callable[[np.random.Generator, int], np.ndarray]


def uniform(rng: np.random.Generator, n: int) -> np.ndarray:
    return rng.integers(1, 1000, (n, n))


def banded(rng: np.random.Generator, n: int, reach: int) -> np.ndarray:
    return uniform(rng, n) * ((np.subtract.outer(range(n), range(n)) + reach) % n <= 2 * reach)


def pencils(rng: np.random.Generator, n: int) -> np.ndarray:
    """All-to-all along the rows and the columns of a grid of ranks, as in a parallel FFT."""
    row, column = np.divmod(np.arange(n), int(n**0.5))
    return uniform(rng, n) * ((row[:, None] == row) | (column[:, None] == column))


KINDS: dict[str, Kind] = {
    "all-to-all, uneven": uniform,
    "all-to-all, equal": lambda rng, n: np.ones((n, n)),
    "all-to-all, three sizes": lambda rng, n: rng.choice([1, 10, 100], (n, n)),
    "all-to-all, heavy tail": lambda rng, n: np.ceil(10 * rng.lognormal(0, 2, (n, n))),
    "all-to-all, by rank's size": lambda rng, n: np.outer(*rng.integers(1, 100, (2, n))),
    "all-to-all, by distance": lambda rng, n: 10**5 // (1 + scipy.linalg.toeplitz(range(n))),
    "all but 1% of pairs": lambda rng, n: np.triu(uniform(rng, n) * (rng.random((n, n)) > 0.01)),
    "half of pairs": lambda rng, n: np.triu(uniform(rng, n) * (rng.random((n, n)) > 0.5)),
    "three groups": lambda rng, n: scipy.linalg.block_diag(*(uniform(rng, n // 3) for _ in "abc")),
    "two sides": lambda rng, n: uniform(rng, n) * (np.add.outer(range(n), range(n)) % 2),
    "band of 40": lambda rng, n: banded(rng, n, 20),
    "band of 200": lambda rng, n: banded(rng, n, 100),
    "pencils": pencils,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ranks", type=int, default=512, help="even; one fewer is tried too")
    parser.add_argument("--kinds", nargs="+", default=[*KINDS, "mesh-like"], metavar="KIND")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    sizes = arguments.ranks - 1, arguments.ranks
    print(machine())
    print_header("graph", "pairs", *(f"{n}: seconds, cost / bound" for n in sizes), "odd / even")
    for kind in arguments.kinds:
        seconds, cells = [], []
        for n_ranks in sizes:
            if kind == "mesh-like":
                graph = meshes.mesh_like(n_ranks, arguments.seed)
            else:
                matrix = KINDS[kind](np.random.default_rng(arguments.seed), n_ranks)
                graph = TaskGraph.from_matrix(matrix)
            start = time.perf_counter()
            schedule = make_schedule(graph)
            seconds.append(time.perf_counter() - start)
            cells.append(f"{seconds[-1]:.2f}, {schedule.cost / schedule.lower_bound:.4f}")
        print_row(kind, f"{graph.n_pairs:,}", *cells, f"{seconds[0] / seconds[1]:.1f}")


if __name__ == "__main__":
    main()
