from contextlib import nullcontext

import numpy as np
import pytest
from on_ranks import assert_all_raise, assert_ring_works, ring

from commsched import (
    AssumptionWarning,
    Exchange,
    ExchangeError,
    ExchangeTimeoutError,
    Halo,
    collective_schedule,
)

pytestmark = pytest.mark.mpi(min_size=2)


@pytest.mark.parametrize(
    "options", [{"mode": "nonblocking"}, {"method": "colour"}, {"ready": True}, {"dtype": "i8"}]
)
def test_ranks_must_ask_for_the_same(comm, options):
    assert_all_raise(
        comm,
        lambda: Exchange(comm, {}, **options if comm.rank == 1 else {}),
        f"rank 1: {next(iter(options))} is",
    )


def test_scheduling_fails_on_rank_0(comm, monkeypatch):
    def run_out(*arguments, **keywords):
        raise MemoryError("no room")

    monkeypatch.setattr("commsched.runtime.setup.scheduling.make_schedule", run_out)
    assert_all_raise(
        comm,
        lambda: collective_schedule(comm, {0: 1}),
        "rank 0: MemoryError: no room",
        ExchangeError,
    )


def test_blocks_of_a_grid_must_line_up(comm):
    cart = comm.Create_cart([comm.size, 1])
    assert_all_raise(
        comm,
        lambda: Halo.from_cartesian(cart, (2, 3 + (comm.rank == 1))),
        "ranks 0 and 1 .* 3 and 4",
    )
    cart.Free()


@pytest.mark.parametrize("n_rows", [3, 20_000])
@pytest.mark.parametrize("seen_before", [False, True])
@pytest.mark.parametrize(("columns", "dtype"), [(3, "f8"), (1, "f8"), (4, "f4"), (0, "f8")])
def test_unlike_fields_raise_and_name_the_partner(comm, mode, columns, dtype, seen_before, n_rows):
    usual, odd = np.zeros((2 * n_rows, 2)), np.zeros((2 * n_rows, columns), dtype)
    with ring(comm, n_rows, mode=mode) as halo:
        for field in (odd, usual) * seen_before:
            halo.scatter_forward(field)
        for _ in range(2):
            if comm.rank in (0, 1):
                with pytest.raises(
                    ExchangeError, match=f"rank {(comm.rank + 1) % comm.size} sends"
                ):
                    halo.scatter_forward(odd if comm.rank == 1 else usual)
            else:
                halo.scatter_forward(usual)
        assert_ring_works(comm, halo, n_rows)


@pytest.mark.parametrize("n_warm_ups", [1, 4])
def test_a_longer_message_never_lands_beyond_the_field(comm, mode, n_warm_ups):
    n_rows, memory = 20_000, np.zeros(100_000)
    narrow, wide = memory[: 2 * n_rows], np.ones((2 * n_rows, 3))
    # Ghosts in order are received straight into the field.
    ghosts = (comm.rank + 1) % comm.size * n_rows + np.arange(n_rows)
    with Halo.from_ghosts(comm, n_rows, ghosts, mode=mode) as halo:
        for step, field in enumerate([narrow, wide, *[narrow] * n_warm_ups]):
            field[:n_rows] = step
            halo.scatter_forward(field)
            assert (field == step).all()
        with pytest.raises(ExchangeError) if comm.rank in (0, 1) else nullcontext():
            halo.scatter_forward(wide if comm.rank == 1 else narrow)
    assert not memory[2 * n_rows :].any()


@pytest.mark.parametrize("seen_before", [False, True])
def test_forward_against_reverse_is_an_error(comm, mode, seen_before):
    n_rows, memory, other = 20_000, np.ones(60_000), comm.rank ^ 1
    if other == comm.size:
        other = comm.rank
    n_ghosts = n_rows if comm.rank % 2 else 10
    field = memory[: n_rows + n_ghosts]
    ghosts = other * n_rows + np.arange(n_ghosts)
    with Halo.from_ghosts(comm, n_rows, ghosts, mode=mode) as halo:
        for call in (halo.scatter_forward, halo.scatter_reverse) * 3 * seen_before:
            call(field)
        memory[len(field) :] = -1
        with pytest.raises(ExchangeError) if other != comm.rank else nullcontext():
            (halo.scatter_reverse if comm.rank % 2 else halo.scatter_forward)(field)
    assert (memory[len(field) :] == -1).all()


def test_a_partner_that_never_calls_is_named_with_the_stage(comm, mode):
    pair = comm.Split(comm.rank // 2)
    halo, field = ring(pair, mode=mode, timeout=0.05), np.zeros(6)
    if pair.rank == 0 and pair.size == 2:
        with pytest.raises(ExchangeTimeoutError, match="waited for rank 1 in stage 0"):
            halo.scatter_forward(field)
        with pytest.raises(ExchangeError, match="failed exchange"):
            halo.scatter_forward(field)
    pair.Barrier()
    halo.close()
    with ring(pair, mode=mode) as fresh:
        assert_ring_works(pair, fresh)


@pytest.mark.parametrize("other_mode", ["staged", "collective"])
def test_two_halos_in_flight_are_waited_for_in_any_order(comm, mode, other_mode):
    n_rows = 30_000
    everyone = np.arange(comm.size * n_rows)
    halos = [Halo.from_ghosts(comm, n_rows, everyone, mode=m, effort=0) for m in (mode, other_mode)]
    fields = [
        np.r_[sign * (comm.rank * n_rows + np.arange(n_rows)), 0 * everyone] for sign in (1, -1)
    ]
    requests = [
        halo.scatter_forward_begin(field) for halo, field in zip(halos, fields, strict=True)
    ]
    for request in requests[:: 1 if comm.rank % 2 else -1]:
        request.wait()
    assert (fields[0][n_rows:] == everyone).all()
    assert (fields[1][n_rows:] == -everyone).all()
    for halo in halos:
        halo.close()


def test_begin_returns_before_the_partner_begins(comm, mode):
    with ring(comm, mode=mode) as halo:
        field = np.full(6, comm.rank)
        if comm.rank == 0:
            request = halo.scatter_forward_begin(field)
            assert not request.test()
        comm.Barrier()
        if comm.rank != 0:
            request = halo.scatter_forward_begin(field)
        request.wait()
        assert request.test()
        assert field[-1] == (comm.rank + 1) % comm.size


@pytest.mark.parametrize("call", ["report", "tune", "save_graph"])
def test_an_exchange_in_flight_on_one_rank_refuses_a_collective_call_on_all(comm, call, tmp_path):
    field = np.zeros(6)
    arguments = {"report": (), "tune": (field,), "save_graph": (tmp_path / "graph.mtx",)}[call]
    with ring(comm, mode="nonblocking") as halo:
        halo.scatter_forward(field)
        request = halo.scatter_forward_begin(field)
        if comm.rank:
            request.wait()
        assert_all_raise(comm, lambda: getattr(halo, call)(*arguments), "rank 0", ExchangeError)
        request.wait()
        assert_ring_works(comm, halo)


def test_one_array_for_two_senders_warns(comm):
    counts = {comm.rank: 2, (comm.rank + 1) % comm.size: 2}
    with Exchange(comm, counts) as swap:
        send = {rank: np.ones(2) for rank in counts}
        swap.run(send, dict(zip(swap.recv_counts, np.empty((2, 2)).T, strict=True)))
        with pytest.warns(AssumptionWarning, match="two arrays of recv share memory"):
            swap.run(send, dict.fromkeys(swap.recv_counts, np.empty(2)))
