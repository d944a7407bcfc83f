"""Halo in every mode, against PETSc if petsc4py can be imported, and else hand-written mpi4py.

mpiexec -n 2 python benchmarks/halo_speed.py
"""

import argparse
from collections.abc import Callable
from contextlib import ExitStack
from itertools import product

import numpy as np
from common import machine, print_header, print_row, with_spread
from mpi4py import MPI
from timing import COMM, interleaved

import commsched

try:
    from petsc4py import PETSc
except ImportError:
    PETSc = None

OTHER = 1 - COMM.rank
OWNED_PER_GHOST = 4
MODES = ["staged", "nonblocking", "collective", "auto"]
Action = Callable[[], None]


def by_halo(halo: commsched.Halo, field: np.ndarray, reverse: bool, split: bool) -> Action:
    if split:
        begin = halo.scatter_reverse_begin if reverse else halo.scatter_forward_begin
        return lambda: begin(field).wait()
    scatter = halo.scatter_reverse if reverse else halo.scatter_forward
    return lambda: scatter(field)


def by_hand(field: np.ndarray, rows: np.ndarray, reverse: bool) -> Action:
    ghosts, incoming = field[-len(rows) :], field[rows]

    def forward() -> None:
        outgoing = field[rows]
        MPI.Request.Waitall([COMM.Irecv(ghosts, OTHER), COMM.Isend(outgoing, OTHER)])

    def reverse_sum() -> None:
        MPI.Request.Waitall([COMM.Irecv(incoming, OTHER), COMM.Isend(ghosts, OTHER)])
        field[rows] += incoming

    return reverse_sum if reverse else forward


def by_petsc(field: np.ndarray, ids: np.ndarray, reverse: bool, split: bool) -> Action:
    """Works on the same memory as the others."""
    width = field[0].size
    size = (len(field) - len(ids)) * width, None
    vector = PETSc.Vec().createGhostWithArray(
        ids.astype(PETSc.IntType), field.ravel(), size, width, COMM
    )
    op = PETSc.InsertMode.ADD if reverse else PETSc.InsertMode.INSERT
    way = PETSc.ScatterMode.REVERSE if reverse else PETSc.ScatterMode.FORWARD
    update, begin, end = vector.ghostUpdate, vector.ghostUpdateBegin, vector.ghostUpdateEnd
    return (lambda: begin(op, way) or end(op, way)) if split else lambda: update(op, way)


def race(
    n_ghosts: int, width: int, reverse: bool, split: bool, modes: list[str], repeats: int
) -> np.ndarray:
    """Seconds by repeat: for the peer, and then each mode."""
    n_owned, rng = OWNED_PER_GHOST * n_ghosts, np.random.default_rng(0)
    rows = rng.choice(n_owned, n_ghosts, replace=False)
    ids = OTHER * n_owned + rows
    start = rng.random((n_owned + n_ghosts, width)).squeeze() + COMM.rank
    field = start.copy()
    with ExitStack() as stack:
        actions = [by_petsc(field, ids, reverse, split) if PETSc else by_hand(field, rows, reverse)]
        for mode in modes:
            halo = stack.enter_context(commsched.Halo.from_ghosts(COMM, n_owned, ids, mode=mode))
            actions.append(by_halo(halo, field, reverse, split))
        right = None
        for action in actions:
            field[:] = start
            action()
            right = field.copy() if right is None else right
            assert np.array_equal(field, right), "the contenders disagree"
        return interleaved(actions, repeats)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ghosts", type=int, nargs="+", default=[16, 1024, 65_536, 1_000_000])
    parser.add_argument("--values", type=int, nargs="+", default=[1, 5])
    parser.add_argument("--modes", nargs="+", choices=MODES, default=MODES)
    parser.add_argument("--repeats", type=int, default=21)
    arguments = parser.parse_args()
    if COMM.size != 2:
        parser.error("run this on 2 ranks")
    commsched.abort_on_error()
    if COMM.rank == 0:
        peer = f"PETSc {'.'.join(map(str, PETSc.Sys.getVersion()))}" if PETSc else "by hand"
        print(f"{machine()}; {MPI.get_vendor()}; time over that of the peer, {peer}")
        print_header("ghosts × values", "call", "peer, µs", *arguments.modes)
    both = False, True
    for n_ghosts, width, reverse, split in product(arguments.ghosts, arguments.values, both, both):
        peer, *ours = race(n_ghosts, width, reverse, split, arguments.modes, arguments.repeats).T
        if COMM.rank == 0:
            print_row(
                f"{n_ghosts:,} × {width}",
                ("reverse" if reverse else "forward") + ", begin/wait" * split,
                f"{np.median(peer) * 1e6:,.1f}",
                *(with_spread(seconds / peer) for seconds in ours),
            )


if __name__ == "__main__":
    main()
