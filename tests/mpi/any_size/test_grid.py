"""``Grid``, against a whole array that numpy pads."""

import math

import numpy as np
import pytest
from generated import check_on_ranks
from hypothesis import strategies as st
from whole_arrays import same_error, whole_array

from commsched import ExchangeError, Grid

pytestmark = pytest.mark.mpi


def with_ghosts(whole, width, periodic):
    for axis, (sides, wraps) in enumerate(zip(width, periodic, strict=True)):
        length = whole.shape[axis]
        cells = np.arange(-sides[0], length + sides[1])
        whole = whole.take(cells % length, axis)
        if not wraps:
            beyond = (slice(None),) * axis + ((cells < 0) | (cells >= length),)
            whole[beyond] = np.zeros((), whole.dtype)
    return whole


def faults_in_grid(comm, seed):
    rng = np.random.default_rng(seed)
    n_axes = rng.integers(1, 4)
    shape, periodic = tuple(rng.integers(1, 8, n_axes).tolist()), rng.random(n_axes) < 0.5
    width, dims = rng.integers(0, 4, (n_axes, 2)).tolist(), None
    if rng.random() < 0.4:
        dims = rng.permutation([comm.size] + [rng.integers(2)] * (n_axes - 1))
    whole = whole_array(rng, shape)
    with Grid(comm, shape, width, periodic, dims, mode=rng.choice(["auto", "staged"])) as grid:
        u = grid.distribute(whole if comm.rank == 0 else None)
        back, without_ghosts = grid.collect(u), grid.collect(u[grid.interior])

    times_owned = np.zeros(shape, int)
    for owned in (blocks := comm.allgather(grid.owned)):
        times_owned[owned] += 1
    if (times_owned != 1).any():
        yield f"the blocks {blocks} do not tile {shape}"
    lengths = np.array([[cells.stop - cells.start for cells in owned] for owned in blocks])
    if np.ptp(lengths, axis=0).max() > 1:
        yield f"the blocks {blocks} are uneven"
    window = [slice(a.start, a.stop + sum(w)) for a, w in zip(grid.owned, width, strict=True)]
    right = with_ghosts(whole, width, periodic)[tuple(window)]
    if (u.dtype, u.shape, grid.shape) != (whole.dtype, right.shape, right.shape[:n_axes]):
        yield f"a field is {u.dtype} of {u.shape}, and not {whole.dtype} of {right.shape}"
    elif not np.array_equal(u[grid.interior], whole[grid.owned]):
        yield "the interior is not what is owned"
    elif not np.array_equal(u, right):
        yield f"the ghosts of {grid.owned} in {shape} are wrong"
    cells = np.indices(shape)[(slice(None), *grid.owned)]
    walls = [
        (not wraps and 0 in along, not wraps and length - 1 in along)
        for along, length, wraps in zip(cells, shape, periodic, strict=True)
    ]
    if list(grid.walls) != walls:
        yield f"the walls are {grid.walls}, and not {walls}"
    for found in (back, without_ghosts):
        if comm.rank and found is not None:
            yield "another rank than 0 has the whole"
        if not comm.rank and (found.dtype != whole.dtype or not np.array_equal(found, whole)):
            yield "the collected array is wrong"


@pytest.mark.usefixtures("small_messages")
def test_generated_grids(comm):
    seeds = st.integers(0, 2**20)
    check_on_ranks(comm, seeds, lambda seed: faults_in_grid(comm, seed), 120 // comm.size)


def test_a_long_grid_is_cut_across_and_dims_are_obeyed(comm):
    with Grid(comm, (3, 1000)) as chosen, Grid(comm, (24, 1000), dims=(0, 1)) as given:
        assert chosen.owned[0] == slice(0, 3)
        assert given.owned == (
            slice(24 // comm.size * comm.rank, given.owned[0].stop),
            slice(0, 1000),
        )


def test_a_sweep_gives_the_serial_bits(comm):
    def swept(u):
        return (u[:-2, 1:-1] + u[2:, 1:-1] + u[1:-1, :-2] + u[1:-1, 2:] + u[:-2, :-2]) / 5

    right = start = np.random.default_rng(0).random((11, 7))
    with Grid(comm, start.shape, walls=True, mode="auto") as grid:
        u = grid.distribute(start)
        for _ in range(9):
            if grid.walls[0][0]:
                u[0, 1:-1] = 1
            grid.halo.scatter_forward(u)
            u[grid.interior] = swept(u)
            padded = np.pad(right, 1)
            padded[0, 1:-1] = 1
            right = swept(padded)
        assert np.array_equal(comm.bcast(grid.collect(u)), right)


def test_a_mistake_on_one_rank_is_the_same_error_on_all(comm):
    is_last = comm.rank == comm.size - 1
    same_error(comm, "cannot multiply", lambda: Grid(comm, (4, 4), dims=(comm.size, 1 + is_last)))
    same_error(comm, "dims has 1 entries", lambda: Grid(comm, (4, 4), dims=comm.size))
    same_error(comm, "whole number", lambda: Grid(comm, (4, 4.5 if is_last else 4)))
    same_error(comm, "unknown mode", lambda: Grid(comm, 4, mode="fast" if is_last else "auto"))
    same_error(comm, "periodic", lambda: Grid(comm, 4, periods=True))
    if comm.size > 1:
        same_error(comm, "global_shape is", lambda: Grid(comm, (4, 4 + is_last)))
    with Grid(comm, (9, 8)) as grid:
        for whole, cause in [
            (None, "rank 0 that must"),
            (np.zeros((8, 9)), r"\(8, 9\), which must begin with \(9, 8\)"),
            (np.zeros(72), "must begin with"),
            (np.zeros((9, 8), object), "Python objects"),
            (np.ma.zeros((9, 8)), "masked"),
            ([[1, 2], [3]], "not a regular array"),
        ]:
            same_error(comm, cause, lambda whole=whole: grid.distribute(whole))
        u = np.zeros(grid.shape)
        same_error(comm, "must begin with", lambda: grid.collect(u[1:] if is_last else u))
        same_error(comm, "is a NoneType", lambda: grid.collect(None if is_last else u))
        if comm.size > 1:
            same_error(comm, "dtype", lambda: grid.collect(u.astype("f4") if is_last else u))
            same_error(comm, "trailing", lambda: grid.collect(u[..., None] if is_last else u))
        request = grid.halo.scatter_forward_begin(u)
        same_error(comm, "in flight", lambda: grid.collect(u), ExchangeError)
        request.wait()
        assert math.prod(grid.distribute(np.ones((9, 8))).shape) == u.size
    grid.close()
    same_error(comm, "closed", lambda: grid.collect(u), ExchangeError)
