"""commsched inside compiled time loops, each against what its language would use instead.

Needs gfortran, numba, numba-mpi, jax and mpi4jax:
mpiexec -n 2 python benchmarks/compiled_loops.py
"""

import argparse
from collections.abc import Callable
from functools import partial

import jax
import mpi4jax
import numba
import numba_mpi
import numpy as np
from by_hand import compiled_loop, in_c, timed
from common import machine, print_header, print_row, with_spread
from halo_speed import MODES, halo_of_rows, scattered_rows
from mpi4py import MPI
from timing import COMM, Loop, interleaved_loops, loop_of

import commsched
import commsched.jax

jax.config.update("jax_enable_x64", True)
OTHER, SIDE = 1 - COMM.rank, 64
REQUEST = numba_mpi.RequestType


@numba.njit
def ours_in_numba(n_calls, u, halo):
    for _ in range(n_calls):
        halo.scatter_forward(u)


@numba.njit
def rows_in_numba(n_calls, u, rows):
    packed, requests = np.empty(len(rows)), np.empty(2, REQUEST)
    for _ in range(n_calls):
        requests[0] = numba_mpi.irecv(u[-len(rows) :], OTHER, 0)[1][0]
        for at, row in enumerate(rows):
            packed[at] = u[row]
        requests[1] = numba_mpi.isend(packed, OTHER, 0)[1][0]
        numba_mpi.waitall(requests)


@numba.njit
def square_in_numba(n_calls, u):
    requests = np.empty(4, REQUEST)
    for _ in range(n_calls):
        requests[0] = numba_mpi.irecv(u[0], OTHER, 0)[1][0]
        requests[1] = numba_mpi.irecv(u[-1], OTHER, 1)[1][0]
        for x in range(1, SIDE + 1):
            u[x, 0], u[x, -1] = u[x, -2], u[x, 1]
        requests[2] = numba_mpi.isend(u[-2], OTHER, 0)[1][0]
        requests[3] = numba_mpi.isend(u[1], OTHER, 1)[1][0]
        numba_mpi.waitall(requests)


def swapped(values: jax.Array) -> jax.Array:
    return mpi4jax.sendrecv(values, values, OTHER, OTHER)


def rows_in_jax(u: jax.Array, rows: np.ndarray) -> jax.Array:
    return u.at[-len(rows) :].set(swapped(u[rows]))


def square_in_jax(u: jax.Array) -> jax.Array:
    """Both rows go in one message, which takes less time here than two."""
    u = u.at[:, 0].set(u[:, -2])
    u = u.at[:, -1].set(u[:, 1])
    came = swapped(jax.numpy.stack([u[-2], u[1]]))
    return u.at[0].set(came[0]).at[-1].set(came[1])


def numba_loop(function: Callable[..., None], *arguments: object) -> Loop:
    return lambda n_calls: loop_of(function, n_calls, *arguments)(1)


def jax_loop(step: Callable[[jax.Array], jax.Array], field: np.ndarray) -> Loop:
    compiled = jax.jit(lambda n_calls, u: jax.lax.fori_loop(0, n_calls, lambda _, u: step(u), u))

    def run(n_calls: int) -> None:
        field[:] = compiled(n_calls, field)

    return lambda n_calls: loop_of(run, n_calls)(1)


def race(
    name: str,
    make: Callable[[], commsched.Halo],
    field: np.ndarray,
    peers: dict[str, Loop],
    repeats: int,
) -> None:
    # A call from Python on a halo that JAX uses first waits for JAX, which would flatter the rest.
    halo, in_jax = make(), make()
    ours = {
        "Numba": numba_loop(ours_in_numba, field, halo),
        "JAX": jax_loop(partial(commsched.jax.scatter_forward, in_jax), field),
        "C": compiled_loop("C", halo, field.reshape(-1, 1)),
        "Fortran": compiled_loop("Fortran", halo, field.reshape(-1, 1)),
    }
    loops = [loop_of(halo.scatter_forward, field), *ours.values(), *peers.values()]
    start, results = field.copy(), set()
    for loop in loops:
        field[:] = start
        loop(1)
        results.add(field.tobytes())
    assert len(results) == 1, "the contenders disagree"
    python, *seconds = interleaved_loops(loops, repeats).T
    theirs = dict(zip(peers, seconds[len(ours) :], strict=True))
    for language, own in zip(ours, seconds, strict=False) if COMM.rank == 0 else ():
        peer = theirs.get(language, theirs["C"])
        ratios = with_spread(own / peer), with_spread(own / python)
        print_row(name, language, f"{np.median(peer) * 1e6:.2f}", *ratios)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mode", choices=MODES, default="auto")
    parser.add_argument("--repeats", type=int, default=21)
    arguments = parser.parse_args()
    if COMM.size != 2:
        parser.error("run this on 2 ranks")
    commsched.abort_on_error()
    if COMM.rank == 0:
        print(f"{machine()}; {MPI.get_vendor()}; Numba {numba.__version__}, JAX {jax.__version__}")
        print_header("halo", "from", "peer, µs", "commsched's time ÷ the peer's", "÷ Python's")
    for n_ghosts in (16, 1024):
        field, rows, n_owned = scattered_rows(n_ghosts, 1)
        peers = {
            "Numba": numba_loop(rows_in_numba, field, rows),
            "JAX": jax_loop(partial(rows_in_jax, rows=rows), field),
            "C": timed(in_c(), "scattered", field, field[rows], rows, n_ghosts, n_owned, 1),
        }
        make = partial(halo_of_rows, rows, n_owned, mode=arguments.mode)
        race(f"{n_ghosts:,} ghosts", make, field, peers, arguments.repeats)
    field = np.random.default_rng(COMM.rank).random((SIDE + 2, SIDE + 2))
    peers = {
        "Numba": numba_loop(square_in_numba, field),
        "JAX": jax_loop(square_in_jax, field),
        "C": timed(in_c(), "square", field, SIDE),
    }
    cart = COMM.Create_cart([2, 1], [True, True])
    make = partial(commsched.Halo.from_cartesian, cart, (SIDE, SIDE), mode=arguments.mode)
    race(f"{SIDE}² grid", make, field, peers, arguments.repeats)


if __name__ == "__main__":
    main()
