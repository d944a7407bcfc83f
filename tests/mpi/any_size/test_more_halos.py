"""Rows in any places, several blocks a rank, subsets, short outs and bitwise ops."""

from functools import reduce

import numpy as np
import pytest
from mpi4py import MPI
from on_ranks import assert_all_raise, halo_of, random_lists, ring, seeds
from test_patterns import random_grid, source_of

from commsched import AssumptionWarning, Halo, InputError

pytestmark = pytest.mark.mpi
N_IDS, N_ROWS = 40, 70


class Scattered:
    """Ids with random owners and ghosts, in random rows with gaps between them."""

    def __init__(self, comm, seed, **options):
        rng = np.random.default_rng(seed)
        owners = rng.integers(0, comm.size, N_IDS)
        self.all_ghosts = [rng.integers(0, N_IDS, rng.integers(25)) for _ in range(comm.size)]
        self.owned, self.ghosts = np.flatnonzero(owners == comm.rank), self.all_ghosts[comm.rank]
        places = np.random.default_rng([seed, comm.rank]).permutation(N_ROWS)
        self.own_rows, self.ghost_rows = (
            places[: len(self.owned)],
            places[N_IDS:][: len(self.ghosts)],
        )
        self.halo = Halo.from_global_ids(
            comm,
            7 * self.owned,
            7 * self.ghosts,
            self.own_rows,
            self.ghost_rows,
            effort=0,
            **options,
        )

    def field(self, owned, ghosts):
        values = np.full(N_ROWS, -1)
        values[self.own_rows], values[self.ghost_rows] = owned, ghosts
        return values


@pytest.mark.parametrize("seed", seeds(4))
def test_rows_in_any_places_and_subsets_of_them(comm, mode, seed):
    case, rng = Scattered(comm, seed, mode=mode), np.random.default_rng(seed)
    masks = [rng.random(len(ghosts)) < 0.5 for ghosts in case.all_ghosts]
    part = case.halo.subset(rows=case.ghost_rows[masks[comm.rank]])
    for halo, kept in ((case.halo, [mask | True for mask in masks]), (part, masks)):
        with halo:
            halo.scatter_forward(field := case.field(case.owned, -5))
            right = np.where(kept[comm.rank], case.ghosts, -5)
            assert np.array_equal(field, case.field(case.owned, right))
            halo.scatter_reverse(field := case.field(0, 1))
            copies = np.concatenate(list(map(np.compress, kept, case.all_ghosts)))
            counts = np.bincount(copies, minlength=N_IDS)[case.owned]
            assert np.array_equal(field, case.field(counts, 1))
            assert sum(map(len, halo.send_rows.values())) == counts.sum()

            halo.scatter_forward(case.field(case.owned, 0), out=(alone := np.full(len(right), -5)))
            assert np.array_equal(alone, right)
            halo.scatter_reverse(np.ones_like(alone), out=(field := case.field(0, 9)))
            assert np.array_equal(field, case.field(counts, 9))


def test_an_out_with_just_the_ghosts(comm, mode):
    after = (comm.rank + 1) % comm.size
    with ring(comm, mode=mode) as halo:
        owned, ghosts = np.arange(6.0).reshape(2, 3) + 10 * comm.rank, np.zeros((2, 3))
        halo.scatter_forward_begin(owned, owned[:1], axis=1, out=(ghosts, ghosts[:1].copy())).wait()
        assert (ghosts[:, ::-1] == np.arange(6).reshape(2, 3) + 10 * after).all()
        halo.scatter_reverse(ghosts.T, out=(sums := owned.T.copy()))
        assert (sums == 2 * owned.T).all()
        with pytest.raises(InputError, match="too short"):
            halo.scatter_forward(owned[0], out=np.zeros(4))
        with pytest.raises(InputError, match="just the ghosts' 3 rows, so out for field 1 must"):
            halo.scatter_forward(*owned, out=(np.zeros(3), np.zeros(6)))


@pytest.mark.parametrize("seed", seeds(24))
def test_several_blocks_a_rank_and_narrower_subsets(comm, some_mode, seed):
    rng, *grid = random_grid(seed)
    widths, whole = grid[0], rng.integers(2, 8, len(grid[0]))
    shape = rng.integers(1, np.minimum(whole, 3) + 1)
    ranks = np.repeat(np.arange(comm.size), rng.integers(0, 4, comm.size))
    starts = rng.integers(0, whole - shape + 1, (len(ranks), len(whole)))
    blocks, own = [(start, shape) for start in starts], np.flatnonzero(ranks == comm.rank)
    padded = tuple(shape + np.sum(widths, 1))
    ids = np.arange(len(ranks) * np.prod(padded)).reshape(-1, *padded)
    sources = ids.copy()
    for block, *place in np.ndindex(ids.shape):
        other, theirs = source_of(tuple(place), block, blocks, whole, *grid)
        sources[block, *place] = ids[other, *theirs]

    narrow = rng.integers(0, np.add(widths, 1))
    unused, near = np.subtract(widths, narrow), np.zeros(ids.shape, bool)
    near[:, *map(slice, unused[:, 0], padded - unused[:, 1])] = True
    some = (rng.random(ids.shape) < 0.5) & (sources != ids)
    given = {"starts": starts[own]} if seed % 2 else {"start": starts[own].tolist()}
    keywords = dict(zip(("width", "periodic", "corners", "walls"), grid, strict=True))
    halo = Halo.from_blocks(comm, whole, shape=shape, **given, **keywords, mode=some_mode, effort=0)
    by_rows = halo.subset(rows=some[own])
    for each, is_filled in [
        (halo.subset(width=narrow), near),
        (by_rows.subset(width=narrow), near & some),
        (by_rows, some),
        (halo, True),
    ]:
        right = np.where(is_filled, sources, ids)
        field, counts = np.asfortranarray(ids[own]), np.ones(ids[own].size, int)
        with each:
            each.scatter_forward(field)
            each.scatter_reverse(counts)
        assert np.array_equal(field, right[own])
        copies = np.bincount(right[right != ids], minlength=ids.size).reshape(ids.shape)
        assert np.array_equal(counts, 1 + copies[own].ravel())
        assert sum(map(len, each.send_rows.values())) == copies[own].sum()


@pytest.mark.parametrize(
    ("op", "ufunc"),
    [
        *zip(("or", "and", "xor"), (np.bitwise_or, np.bitwise_and, np.bitwise_xor), strict=True),
        *zip(
            (MPI.BOR, MPI.BAND, MPI.BXOR),
            (np.bitwise_or, np.bitwise_and, np.bitwise_xor),
            strict=True,
        ),
    ],
)
def test_bitwise_ops(comm, mode, op, ufunc):
    lists, rng = random_lists(4, comm.size, 30), np.random.default_rng(0)
    with halo_of(comm, lists, mode=mode) as halo:
        for dtype in ("i8", ">u2", "?"):
            values = (rng.integers(0, 2**15, (comm.size, 30, 3)) >> 14 * (dtype == "?")).astype(
                dtype
            )
            halo.scatter_reverse(field := values[comm.rank].copy(), op=op)
            for row in range(30):
                copies = [
                    values[receiver, ghost]
                    for (sender, receiver), rows in lists.items()
                    for source, ghost in zip(*rows, strict=True)
                    if (sender, source) == (comm.rank, row)
                ]
                assert (field[row] == reduce(ufunc, copies, values[comm.rank, row])).all()


def test_fields_of_unlike_lengths_warn_once(comm):
    with ring(comm) as halo:
        halo.scatter_forward(np.zeros(7), np.zeros(7))
        with pytest.warns(AssumptionWarning, match="7 and 10 rows") as caught:
            halo.scatter_forward(np.zeros(7), np.zeros(10))
        assert [warning.filename for warning in caught] == [__file__]
        halo.scatter_forward(np.zeros(6), np.zeros(11))


def test_a_minimum_of_records_is_by_member_and_a_minloc_takes_two(comm):
    """The second part is the recipe in docs/solvers.md."""
    value, where = np.array([5.0 - comm.rank]), np.array([comm.rank])
    with Halo.from_shared_ids(comm, [0]) as halo:
        halo.gather_scatter(records := np.rec.fromarrays([value, where]), op="min")
        assert records.tolist() == [(6 - comm.size, 0)]
        halo.gather_scatter(least := value.copy(), op="min")
        halo.gather_scatter(where := np.where(value == least, comm.rank, comm.size), op="min")
    assert where == comm.size - 1


def test_coordinates_wrap_with_a_periodic_grid(comm):
    """The last line is the shift in docs/solvers.md."""
    index = np.arange(2 * comm.rank - 1, 2 * comm.rank + 4)
    n_cells, x = 2 * comm.size, 0.5 * index
    with Halo.from_blocks(comm, [n_cells], [2 * comm.rank], [3], periodic=True) as halo:
        halo.scatter_forward(x)
    assert (x == 0.5 * (index % n_cells)).all()
    assert (x + 0.5 * n_cells * (index // n_cells) == 0.5 * index).all()


def test_mistakes_are_named_on_every_rank(comm):
    is_last, ids = comm.rank == comm.size - 1, ([comm.rank], [0])
    blocks = Halo.from_blocks(comm, [4 * comm.size], [4 * comm.rank], [4])
    with ring(comm) as halo, blocks:
        for action, cause in [
            (
                lambda: Halo.from_global_ids(comm, *ids, [0] * (1 + is_last)),
                "2 entries for 1 owned",
            ),
            (lambda: Halo.from_global_ids(comm, *ids, [0], [1 - 2 * is_last]), "negative row -1"),
            (lambda: Halo.from_global_ids(comm, *ids, None, [1 - is_last]), "row 0 is given twice"),
            (lambda: Halo.from_blocks(comm, [9], [[0], [8 * is_last]], [2]), "from 8 to 10"),
            (lambda: Halo.from_blocks(comm, [9], [[0, 0]], [2]), "start has 2 entries"),
            (lambda: Halo.from_blocks(comm, [9], shape=[2]), "either start or starts"),
            (halo.subset, "needs rows"),
            (lambda: halo.subset(rows=[3 - is_last]), "row 2 is not one of this halo's ghosts"),
            (lambda: halo.subset(width=1), "only a grid"),
            (lambda: blocks.subset(rows=[0, 5 - is_last]), "row 4 is not"),
            (lambda: blocks.subset(rows=[6]), "row 6 is not"),
            (lambda: blocks.subset(width=[(1, 2)]), r"\(1, 2\) on axis 0 is more"),
        ]:
            assert_all_raise(comm, action, cause)
