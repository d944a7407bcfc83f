"""sparse_exchange and migrate, against a serial model of all ranks."""

import numpy as np
import pytest
from on_ranks import assert_all_raise, seeds

import commsched
from commsched import migrate, sparse_exchange

pytestmark = pytest.mark.mpi
RECORD = np.dtype(
    [("x", ">f4", 2), ("tag", "S3"), ("inner", [("n", "i2"), ("on", "?")])], align=True
)
FORMS = [
    lambda values: values[:, 0, 0].copy(),
    lambda values: values,
    np.asfortranarray,
    lambda values: np.repeat(values, 2, axis=0)[::-2, 1],
    lambda values: values[:, ::-1, ::2].astype("i2"),
    lambda values: values[:, 0].astype("c8"),
    lambda values: values[:, 0, 0].astype("U5"),
    lambda values: values[:, 0, 1].astype("i8").astype("M8[s]"),
    lambda values: values[:, :, 0].astype("i1").astype(RECORD),
    lambda values: values[:, 0, 0].astype("i1").astype(RECORD)[["inner", "x"]],
    lambda values: values[:, :0],
]


def random_rows(rng):
    """Some go in the first message, and some follow it."""
    return 99 * rng.random((rng.choice([0, 0, 1, 5, 160, 3000]), 2, 3))


def assert_same(found, right):
    assert (found.dtype, found.shape, found.flags.writeable) == (right.dtype, right.shape, True)
    assert np.array_equal(found, right)


@pytest.mark.parametrize("seed", seeds(6))
def test_sparse_exchange_with_new_partners_at_every_call(comm, seed):
    rng, ranks = np.random.default_rng(seed), range(comm.size)
    for form in FORMS:
        sends = [{to: random_rows(rng) for to in ranks if rng.random() < 0.5} for _ in ranks]
        send = {np.int16(to) if seed else to: form(rows) for to, rows in sends[comm.rank].items()}
        received = sparse_exchange(comm, send, timeout=100 if seed % 2 else None)
        right = {s: form(sends[s][comm.rank]) for s in ranks if comm.rank in sends[s]}
        assert list(received) == [sender for sender, rows in right.items() if rows.size]
        for sender, rows in received.items():
            assert_same(rows, right[sender])
            assert not any(np.may_share_memory(rows, sent) for sent in send.values())


@pytest.mark.parametrize("seed", seeds(16))
def test_migrate(comm, seed):
    rng = np.random.default_rng(seed)
    for _ in range(4):
        forms = [FORMS[at] for at in rng.integers(0, len(FORMS), rng.integers(1, 4))]
        rows = [random_rows(rng) for _ in range(comm.size)]
        goals = [
            np.where(
                rng.random(len(own)) < rng.choice([0, 0.03, 1]),
                rng.integers(-2, comm.size, len(own)),
                rank,
            )
            for rank, own in enumerate(rows)
        ]
        fields, own = [form(rows[comm.rank]) for form in forms], goals[comm.rank]
        given = [own, own.astype("i4"), own.tolist(), own.repeat(2)[::2]][seed % 4]
        moved = migrate(comm, given, *fields)
        senders = [comm.rank, *(rank for rank in range(comm.size) if rank != comm.rank)]
        for form, field, result in zip(forms, fields, moved if forms[1:] else [moved], strict=True):
            assert np.array_equal(field, form(rows[comm.rank]))
            expected = [form(rows[s])[goals[s] == comm.rank] for s in senders]
            assert result.dtype == field.dtype
            assert np.array_equal(result, np.concatenate(expected))


def test_scalars_other_libraries_long_labels_and_pieces(comm, monkeypatch):
    monkeypatch.setattr("commsched.runtime.plan.tables.LONGEST_PIECE", 1001)
    after, before = (comm.rank + 1) % comm.size, (comm.rank - 1) % comm.size
    wide = np.dtype([(f"member number {at}", "i2") for at in range(500)])
    for array in (np.array(2.5), np.arange(9000, dtype="u2").astype("i2").view(wide)):
        assert_same(sparse_exchange(comm, {after: array})[before], array)
    assert sparse_exchange(comm, {after: b"ab"})[before].tolist() == [97, 98]
    assert sparse_exchange(comm, {after: np.zeros(0, "i1" if comm.rank else "f8")}) == {}


def test_mistakes_raise_on_every_rank_and_leave_the_next_call_sound(comm):
    last, large = comm.size - 1, np.ones(50_000)
    to_all, own = dict.fromkeys(range(comm.size), large), np.arange(50_000) % comm.size

    def sparse(odd, **options):
        return lambda: sparse_exchange(comm, odd if comm.rank == last else to_all, **options)

    def moving(*odd):
        return lambda: migrate(comm, *(odd if comm.rank == last else (own, large, large)))

    mistakes = [
        (sparse({99: large}), "neighbour 99"),
        (sparse({-1: large}), "not -1"),
        (sparse([large]), "not a list"),
        (sparse({0: [1.0]}), "not a list"),
        (sparse({0: large.astype(object)}), "objects"),
        (sparse({0: np.ma.array(large)}), "masked"),
        (sparse({}, timeout=-1 if comm.rank == last else None), "timeout"),
        (moving(own + 1, large, large), f"goes to rank {comm.size}, but"),
        (moving(own / 7 + 0.5, large, large), "whole numbers"),
        (moving(own, large, large[1:]), r"field 1 has the shape \(49999,\)"),
        (moving(own), "no field"),
    ]
    unlike = [
        (sparse({0: large.astype("f4")}), f"float64, but rank {last} passes arrays of float32"),
        (sparse({0: large, 1: large.astype("i8")}), "both"),
        (moving([], large[:0], np.zeros((0, 3))), "float64 and 3 x float64"),
        (moving(own, large), f"rank {last} passes rows of float64;"),
    ]
    for action, cause in mistakes + unlike * (comm.size > 1):
        assert_all_raise(comm, action, cause)
        assert migrate(comm, [0], np.array([comm.rank])).tolist() == [*range(comm.size)] * (
            not comm.rank
        )
    assert (large == 1).all()


def test_freed_communicators_take_their_duplicates_along(comm):
    for _ in range(2200 if comm.size == 1 else 3):
        own = comm.Dup()
        assert len(migrate(own, [own.rank], np.ones(1))) == 1
        own.Free()


def test_a_negative_rank_is_an_error_unless_rows_may_be_dropped(comm):
    ranks = [0, -1 if comm.rank == comm.size - 1 else 0]
    assert_all_raise(
        comm, lambda: migrate(comm, ranks, np.ones(2), drop=False), "row 1 goes to rank -1"
    )


def test_the_docstrings_line_loses_no_particle(comm):
    def moved(x):
        names = {"commsched": commsched, "comm": comm, "block_length": 2.0, "x": x, "v": -x}
        exec(migrate.__doc__.split("::")[1].strip(), names)
        return names["x"]

    assert comm.allreduce(len(moved(np.array([-1e-17, 0, 2.0 * comm.size])))) == 3 * comm.size
    assert_all_raise(comm, lambda: moved(np.array([np.nan if comm.rank == 0 else 0])), "not nan")
