import numpy as np
import pytest
from on_ranks import (
    assert_all_raise,
    assert_ring_works,
    ring,
)

from commsched import Halo, InputError

pytestmark = pytest.mark.mpi


def test_structured_text_and_time_fields(comm, mode):
    kinds = np.dtype([("n", "i2"), ("x", ">f8", 2)])
    record, word, day = (
        np.zeros(2, kinds),
        np.array([f"r{comm.rank}", "none"]),
        np.array([comm.rank, -1], "M8[D]"),
    )
    record[0] = comm.rank, (1, 2)
    after = (comm.rank + 1) % comm.size
    with ring(comm, 1, mode=mode) as halo:
        halo.scatter_forward(record, word, day)
        assert (record["n"][1], word[1], day[1]) == (after, f"r{after}", np.datetime64(after, "D"))
        halo.scatter_reverse(record)
        assert (record["n"][0], record["x"][0].tolist()) == (2 * comm.rank, [2, 4])
        with pytest.raises(InputError, match="no sum"):
            halo.scatter_reverse(word)


def test_a_node_shared_by_all_ranks_counts_each_once(comm, mode):
    others = {rank: [0] for rank in range(comm.size) if rank != comm.rank}
    field = np.array([2.0**comm.rank])
    with Halo(comm, others, others, mode=mode) as halo:
        halo.scatter_reverse(field)
    assert field[0] == 2**comm.size - 1


def test_ghosts_may_repeat_and_ranks_may_own_nothing(comm, mode):
    counts = [5 * ((rank + 1) % 3) for rank in range(comm.size)]
    ghosts = [np.random.default_rng(rank).integers(0, sum(counts), 9) for rank in range(comm.size)]
    owned = sum(counts[: comm.rank]) + np.arange(counts[comm.rank])
    ids, hits = np.r_[owned, [-1] * 9], np.r_[0 * owned, [1] * 9]
    with Halo.from_ghosts(comm, len(owned), ghosts[comm.rank], mode=mode) as halo:
        halo.scatter_forward(ids)
        halo.scatter_reverse(hits)
    assert ids.tolist() == [*owned, *ghosts[comm.rank]]
    assert hits[:-9].tolist() == [(np.array(ghosts) == own).sum() for own in owned]


def test_bad_fields_are_refused_before_anything_is_written(comm, mode):
    good, frozen = np.full(6, 1.0 + comm.rank), np.zeros(6)
    with ring(comm, mode=mode) as halo:
        halo.scatter_forward(good, frozen)
        good[3:], frozen.flags.writeable = -1, False
        for field, cause in [
            (np.zeros(5), "too short"),
            (np.zeros(()), "too short"),
            (frozen, "read-only"),
            ([0.0] * 6, "not a list"),
            (np.zeros(6, object), "objects"),
            (good, "passed twice"),
        ]:
            with pytest.raises(InputError, match=f"field 1 .*{cause}"):
                halo.scatter_forward(good, field)
        with pytest.raises(InputError, match="unknown op 'mean'"):
            halo.scatter_reverse(good, op="mean")
        assert good[3:].tolist() == [-1] * 3
        assert_ring_works(comm, halo)


def test_set_up_mistakes_raise_on_all(comm):
    last = comm.size - 1
    is_last = comm.rank == last
    send, recv = {last: range(10)} if comm.rank == 0 else {}, {0: range(12)} if is_last else {}
    assert_all_raise(
        comm,
        lambda: Halo(comm, send, recv),
        f"rank 0 sends 10 rows to rank {last}, which expects 12",
    )
    assert_all_raise(comm, lambda: Halo(comm, send, {}), "which expects 0")
    assert_all_raise(
        comm, lambda: Halo(comm, {0: [-3]} if is_last else {}, {}), f"rank {last}: .* -3"
    )
    assert_all_raise(
        comm,
        lambda: Halo.from_ghosts(comm, 2, [777] * is_last),
        f"rank {last}: .*777 is owned by nobody",
    )
    assert_all_raise(
        comm, lambda: ring(comm, **{"moed": 1} if is_last else {}), "unknown argument 'moed'"
    )


def test_long_messages_go_as_derived_types(comm, mode, monkeypatch):
    monkeypatch.setattr("commsched.runtime.plan.tables.LONGEST_PIECE", 1001)
    with ring(comm, 700, mode=mode) as halo:
        for _ in range(2):
            assert_ring_works(comm, halo, 700)
