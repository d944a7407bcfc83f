"""Each way to describe a halo, against a serial model on a global array."""

import numpy as np
import pytest
from mpi4py import MPI
from on_ranks import assert_all_raise

from commsched import Halo
from commsched.runtime.patterns.directory import enter
from commsched.runtime.setup.communicator import private_comm

pytestmark = pytest.mark.mpi
IDS = [
    lambda rng, n: rng.integers(-(2**63), 2**63, n),
    lambda rng, n: rng.permutation(n).astype("u8") + np.uint64(2**64 - n),
    lambda rng, n: (rng.permutation(n) << 40).tolist(),
]


@pytest.fixture(autouse=True)
def several_batches(monkeypatch):
    monkeypatch.setattr("commsched.runtime.patterns.directory.BATCH_IDS", 20)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("by_owner", [False, True])
def test_global_ids_and_owners(comm, mode, by_owner, seed):
    rng = np.random.default_rng(seed)
    ids, values = IDS[seed](rng, 60), rng.integers(0, 99, 60)
    owners = rng.choice(rng.choice(comm.size, comm.size), 60)
    ghosts = [rng.integers(0, 60, rng.integers(20)) for _ in range(comm.size)]
    own, mine = np.flatnonzero(owners == comm.rank), ghosts[comm.rank]
    if by_owner:
        rows = [(owners[:cell] == owners[cell]).sum() for cell in mine]
        halo = Halo.from_owners(comm, len(own), owners[mine], rows, mode=mode, effort=0)
    else:
        given = ([ids[at] for at in cells] if seed == 2 else ids[cells] for cells in (own, mine))
        halo = Halo.from_global_ids(comm, *given, mode=mode, effort=0)
    field = np.r_[values[own], -np.ones_like(mine)]
    with halo:
        halo.scatter_forward(field)
        assert field.tolist() == values[np.r_[own, mine]].tolist()
        halo.gather_scatter(field)
    n_copies = 1 + np.bincount(np.concatenate(ghosts), minlength=60)
    assert field.tolist() == (n_copies * values)[np.r_[own, mine]].tolist()


@pytest.mark.parametrize("seed", range(3))
def test_shared_ids(comm, mode, seed):
    rng = np.random.default_rng(seed)
    ids = np.asarray(IDS[seed](rng, 25))
    cells = [rng.integers(0, 25, rng.integers(4) * 12) for _ in range(comm.size)]
    values = [rng.random((len(own), 2)) for own in cells]
    with Halo.from_shared_ids(comm, ids[cells[comm.rank]], mode=mode, effort=0) as halo:
        for op, ufunc, start in (
            ("sum", np.add, 0.0),
            ("prod", np.multiply, 1.0),
            ("max", np.maximum, 0.0),
        ):
            field, whole = values[comm.rank].copy(), np.full((25, 2), start)
            halo.gather_scatter(field, op=op)
            ufunc.at(whole, np.concatenate(cells), np.concatenate(values))
            np.testing.assert_allclose(field, whole[cells[comm.rank]], rtol=1e-13)
            copies = np.c_[np.concatenate(cells), np.concatenate(comm.allgather(field))]
            assert len(np.unique(copies, axis=0)) == len(np.unique(copies[:, 0]))


def test_mistakes_in_ids_and_owners_are_named_on_every_rank(comm):
    last = comm.size - 1
    is_last, own = comm.rank == last, [10 + comm.rank]
    twice = f"by ranks 0 and {last}" if last else "twice by rank 0"
    for make, arguments, message in [
        (
            Halo.from_global_ids,
            (own, [2**64 - 1] * is_last),
            f"{2**64 - 1} of rank {last} .* nobody",
        ),
        (Halo.from_global_ids, ([], [-5] * is_last), "-5 .* nobody"),
        (Halo.from_global_ids, (own + [10] * is_last, []), f"id 10 is owned {twice}"),
        (Halo.from_global_ids, (own, [2.0**60] * is_last), "lost digits"),
        (Halo.from_global_ids, (own, [-1, 2**63] * is_last), "one 64-bit"),
        (Halo.from_shared_ids, ([[1, 2]] * is_last,), "flat sequence"),
        (Halo.from_owners, (2, [99] * is_last, [0] * is_last), "the owner 99"),
        (Halo.from_owners, (2, [0] * is_last, [2] * is_last), "row 2 of rank 0, which owns only 2"),
        (Halo.from_owners, (2, [0] * is_last, [-1] * is_last), "negative row"),
        (Halo.from_owners, (2, [0] * is_last, []), "1 entries, but rows has 0"),
        (Halo.from_blocks, ([9], [4], [2 + 4 * is_last]), "from 4 to 10 on axis 0"),
        (Halo.from_blocks, ([9, 9], [0, 0], [1, 1], [1, (1, 2, 3)]), r"\(low, high\)"),
        (Halo.from_blocks, ([9, 9], [0], [1, 1]), "start has 1 entries"),
    ]:
        assert_all_raise(comm, lambda: make(comm, *arguments), message)  # noqa: B023


def test_a_ghost_of_no_process_is_left_alone(comm):
    with Halo.from_owners(comm, 1, [MPI.PROC_NULL, 0], [-1, 0]) as halo:
        halo.scatter_forward(field := np.array([5 + comm.rank, -1, -1]))
    assert field[1:].tolist() == [-1, 5]


@pytest.mark.parametrize("stride", [1, 6, 2**20, 2**44])
def test_the_directory_spreads_runs_and_strides_evenly(comm, stride):
    ids = stride * np.arange(40_000 if comm.rank == 0 else 0)
    assert (
        abs(len(enter(private_comm(comm), ids, ids // stride).ids) * comm.size / 40_000 - 1) < 0.06
    )
