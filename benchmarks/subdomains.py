"""The time and memory of sharing out a matrix and a vector, beside petsc4py if it is installed.

The matrix is a seven-point Laplacian, and its parts are slabs that are dealt out in turn. Memory is
the most that numpy holds during the call, beyond what it was given. --huge also moves 5 GiB.

mpiexec -n 2 python benchmarks/subdomains.py --huge
"""

import argparse
import importlib.util
import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse
from common import machine, print_header, print_row, with_spread
from timing import COMM, seconds_per_call

import commsched
from commsched import Grid, Subdomain

SIDE, PLANES_IN_A_SLAB = 100, 25


def laplacian(n_rows: int) -> Any:
    offsets = [0, *(sign * SIDE**power for power in range(3) for sign in (-1, 1))]
    return scipy.sparse.diags([6.0] + [-1.0] * 6, offsets, (n_rows, n_rows), "csr")


def petsc_from_rows(rows: Any) -> Any:
    from petsc4py import PETSc

    sizes = [(rows.shape[0], rows.shape[1])] * 2
    return PETSc.Mat().createAIJ(sizes, csr=(rows.indptr, rows.indices, rows.data), comm=COMM)


def petsc_from_matrix(matrix: Any, parts: Any) -> Any:
    """PETSc's own way: rank 0 holds all rows, and each rank takes its submatrix."""
    from petsc4py import PETSc

    n_rows = COMM.bcast(None if COMM.rank else len(parts))
    whole = petsc_from_rows(scipy.sparse.csr_array((0, n_rows)) if COMM.rank else matrix)
    ranks = PETSc.IS().createGeneral([] if COMM.rank else parts.astype(PETSc.IntType), COMM)
    own = ranks.buildTwoSided()
    own.sort()
    part = whole.createSubMatrix(own, own)
    whole.destroy()
    return part


def peak_megabytes(call: Callable[[], object]) -> list[str]:
    """On rank 0, and on the rank that needs most of the others."""
    tracemalloc.start()
    call()
    peaks = COMM.allgather(tracemalloc.get_traced_memory()[1] / 1e6)
    tracemalloc.stop()
    return [f"{peaks[0]:.0f}", f"{max(peaks[1:], default=0):.0f}"]


def race(name: str, ours: Callable[[], object], peer: Callable[[], object] | None, n: int) -> None:
    has_peer = peer is not None and importlib.util.find_spec("petsc4py") is not None
    calls = [ours, peer] if has_peer else [ours]
    seconds = np.array([[seconds_per_call(call, 1) for call in calls] for _ in range(1 + n)])[1:].T
    ratio = with_spread(seconds[0] / seconds[1]) if has_peer else ""
    peaks = peak_megabytes(ours)
    if COMM.rank == 0:
        print_row(name, with_spread(seconds[0], ".3f"), ratio, *peaks)


def time_matrix(n_rows: int, repeats: int) -> None:
    matrix = parts = whole = None
    if COMM.rank == 0:
        matrix, whole = laplacian(n_rows), np.ones(n_rows)
        parts = np.arange(n_rows) // (PLANES_IN_A_SLAB * SIDE**2) % COMM.size
    from_matrix = partial(Subdomain.from_matrix, COMM, matrix, parts, mode="auto")
    name = f"{n_rows:,} rows"
    race(
        f"from_matrix, {name}",
        lambda: from_matrix().close(),
        lambda: petsc_from_matrix(matrix, parts).destroy(),
        repeats,
    )
    with from_matrix() as part:
        race(
            f"distribute and collect, {name}",
            lambda: part.collect(part.distribute(whole)),
            None,
            repeats,
        )
    rows = laplacian(n_rows)[
        n_rows * COMM.rank // COMM.size : n_rows * (COMM.rank + 1) // COMM.size
    ]
    race(
        f"from_rows, {name}",
        lambda: Subdomain.from_rows(COMM, rows, mode="auto").close(),
        lambda: petsc_from_rows(rows).destroy(),
        repeats,
    )


def move_huge_array() -> None:
    """On 2 ranks, each share is over 2 GiB. The array repeats one plane, to take no room."""
    shape = 5 * 2**10, 2**10, 2**10
    plane = np.random.default_rng(0).integers(256, size=2**20 + shape[0], dtype=np.uint8)
    whole = np.lib.stride_tricks.as_strided(plane, shape, (1, 2**10, 1))

    def there_and_back() -> None:
        with Grid(COMM, shape, width=[1, 0, 0], dims=(0, 1, 1)) as grid:
            found = grid.collect(grid.distribute(whole))
        assert COMM.rank or all(map(np.array_equal, found, whole))

    race("a Grid of 5 GiB, there and back", there_and_back, None, 1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[10**6, 10**7])
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--huge", action="store_true", help="needs 11 GB of memory")
    arguments = parser.parse_args()
    commsched.abort_on_error()
    if COMM.rank == 0:
        print(machine())
        print_header("call", "seconds", "divided by PETSc's", "rank 0, MB", "another rank, MB")
    for n_rows in arguments.rows:
        time_matrix(n_rows, arguments.repeats)
    if arguments.huge:
        move_huge_array()


if __name__ == "__main__":
    main()
