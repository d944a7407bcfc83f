"""Halo, called from Python, against hand-written C, and against PETSc if petsc4py is there.

mpiexec -n 2 python benchmarks/halo_speed.py
"""

import argparse
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
from by_hand import in_c, timed
from common import machine, print_header, print_row, with_spread
from mpi4py import MPI
from timing import COMM, Loop, interleaved_loops, loop_of

import commsched

try:
    from petsc4py import PETSc
except ImportError:
    PETSc = None

OWNED_PER_GHOST = 4
MODES = ["auto", "staged", "nonblocking", "collective"]


class Case(NamedTuple):
    """``make`` takes a mode. ``loop`` takes a halo, and is the forward exchange by default."""

    name: str
    peer_name: str
    field: np.ndarray
    peer: Loop
    make: Callable[..., commsched.Halo]
    loop: Callable[[commsched.Halo], Loop] | None = None


def scattered_rows(n_ghosts: int, width: int) -> tuple[np.ndarray, np.ndarray, int]:
    """A field, the rows that the other rank wants of it, and how many it owns."""
    n_owned, rng = OWNED_PER_GHOST * n_ghosts, np.random.default_rng(0)
    rows = rng.choice(n_owned, n_ghosts, replace=False).astype(np.int32)
    return rng.random((n_owned + n_ghosts, width)).squeeze() + COMM.rank, rows, n_owned


def halo_of_rows(rows: np.ndarray, n_owned: int, **options: str) -> commsched.Halo:
    return commsched.Halo.from_ghosts(COMM, n_owned, (1 - COMM.rank) * n_owned + rows, **options)


def lists(ghosts: list[int], values: list[int]) -> Iterator[Case]:
    for n_ghosts, width in product(ghosts, values):
        field, rows, n_owned = scattered_rows(n_ghosts, width)
        sizes = n_ghosts, n_owned, width
        peer = timed(in_c(), "scattered", field, np.empty_like(field[rows]), rows, *sizes)
        make = partial(halo_of_rows, rows, n_owned)
        yield Case(f"{n_ghosts:,} × {width}", "C, Isend", field, peer, make)


def grids(sides: list[int]) -> Iterator[Case]:
    for cut, side, width in product((0, 2), sides, (1, 2, 3)):
        cart = COMM.Create_cart([1 + (axis == cut) for axis in range(3)], [True] * 3)
        field = np.random.default_rng(COMM.rank).random([side + 2 * width] * 3)
        make = partial(commsched.Halo.from_cartesian, cart, [side] * 3, width)
        name = f"{side}³, width {width}, cut on axis {cut}"
        if cut:
            buffer = np.empty(4 * width * field[0].size)
            peer = timed(in_c(), "box_by_box", field, buffer, side, width)
        else:
            peer = timed(in_c(), "axis_by_axis", field, side, width)
        yield Case(name, "C, boxes" if cut else "C, axis by axis", field, peer, make)
        cart.Free()


def against_petsc(ghosts: list[int]) -> Iterator[Case]:
    for n_ghosts, reverse, split in product(ghosts, (False, True), (False, True)):
        field, rows, n_owned = scattered_rows(n_ghosts, 1)
        ids = ((1 - COMM.rank) * n_owned + rows).astype(PETSc.IntType)
        vector = PETSc.Vec().createGhostWithArray(ids, field, (n_owned, None), 1, COMM)
        how = PETSc.InsertMode.INSERT, PETSc.ScatterMode.FORWARD
        if reverse:
            how = PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE
        begin, end = vector.ghostUpdateBegin, vector.ghostUpdateEnd
        update = (lambda *how, b=begin, e=end: b(*how) or e(*how)) if split else vector.ghostUpdate
        name = f"{n_ghosts:,} × 1" + ", reverse" * reverse + ", begin and wait" * split
        make, loop = partial(halo_of_rows, rows, n_owned), partial(by_halo, field, reverse, split)
        yield Case(name, "PETSc", field, loop_of(update, *how), make, loop)


def by_halo(field: np.ndarray, reverse: bool, split: bool, halo: commsched.Halo) -> Loop:
    if not split:
        return loop_of(halo.scatter_reverse if reverse else halo.scatter_forward, field)
    begin = halo.scatter_reverse_begin if reverse else halo.scatter_forward_begin
    return loop_of(lambda field: begin(field).wait(), field)


def race(case: Case, modes: list[str], repeats: int) -> np.ndarray:
    """Seconds by repeat: for the peer, and then each mode."""
    field, start = case.field, case.field.copy()
    loop_for = case.loop or partial(by_halo, field, False, False)
    with ExitStack() as stack:
        loops = [case.peer, *(loop_for(stack.enter_context(case.make(mode=m))) for m in modes)]
        right = None
        for loop in loops:
            field[:] = start
            loop(1)
            right = field.copy() if right is None else right
            assert np.array_equal(field, right), "the contenders disagree"
        # A solver rewrites its field, which takes it from the other rank's cache. The smallest
        # exchanges are too brief to time one by one.
        rewrite = partial(np.negative, field, field) if field.size > 1000 else None
        return interleaved_loops(loops, repeats, between=rewrite)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ghosts", type=int, nargs="*", default=[1024, 65_536, 1_000_000])
    parser.add_argument("--values", type=int, nargs="+", default=[1, 5, 6, 8, 19])
    parser.add_argument("--sides", type=int, nargs="*", default=[32, 64, 128])
    parser.add_argument("--petsc-ghosts", type=int, nargs="*", default=[16, 1024, 65_536])
    parser.add_argument("--modes", nargs="+", choices=MODES, default=MODES)
    parser.add_argument("--repeats", type=int, default=15)
    arguments = parser.parse_args()
    if COMM.size != 2:
        parser.error("run this on 2 ranks")
    commsched.abort_on_error()
    if COMM.rank == 0:
        print(f"{machine()}; {MPI.get_vendor()}; commsched's time ÷ the peer's")
        print_header("halo", "peer", "its µs", *arguments.modes)
    petsc = against_petsc(arguments.petsc_ghosts if PETSc else [])
    for cases in (petsc, lists(arguments.ghosts, arguments.values), grids(arguments.sides)):
        for case in cases:
            peer, *ours = race(case, arguments.modes, arguments.repeats).T
            if COMM.rank == 0:
                ratios = (with_spread(seconds / peer) for seconds in ours)
                print_row(case.name, case.peer_name, f"{np.median(peer) * 1e6:,.1f}", *ratios)


if __name__ == "__main__":
    main()
