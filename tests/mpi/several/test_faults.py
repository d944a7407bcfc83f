"""Disagreements between ranks, interruptions and time-outs, in every mode."""

import re
import signal
import threading
import time
from contextlib import nullcontext

import numpy as np
import pytest
from launching import ROOT
from on_ranks import assert_ring_works, halo_of, random_lists, ring, serial_result

from commsched import ExchangeError, ExchangeTimeoutError, Halo
from commsched.runtime.neighbourhood import engine_of
from commsched.runtime.plan.modes import Mode, ModeTable

pytestmark = pytest.mark.mpi(min_size=2)


@pytest.fixture
def pair(comm):
    """Ranks two by two; an odd one out is alone."""
    split = comm.Split(comm.rank // 2)
    yield split
    comm.Barrier()


@pytest.mark.parametrize("n_rows", [3, 20_000])
@pytest.mark.parametrize("n_warm_ups", [0, 2])
def test_the_wrong_direction_is_named_even_on_equal_and_one_way_messages(
    comm, mode, n_warm_ups, n_rows
):
    field = np.zeros(2 * n_rows)
    with ring(comm, n_rows, mode=mode) as halo:
        for call in (halo.scatter_forward, halo.scatter_reverse) * n_warm_ups:
            call(field)
        field[:] = comm.rank
        if comm.rank == 1:
            with pytest.raises(ExchangeError, match=r"rank [02] .* forward .* rank 1 .* reverse"):
                halo.scatter_reverse(field)
        elif comm.rank in (0, 2):
            with pytest.raises(ExchangeError, match=r"rank 1 .* reverse .* forward"):
                halo.scatter_forward(field)
        else:
            halo.scatter_forward(field)
        if comm.rank < 2:
            assert (field == comm.rank).all()
        assert_ring_works(comm, halo, n_rows)


@pytest.mark.parametrize("seen_before", [False, True])
def test_a_transposed_row_is_an_error_and_a_flattened_one_is_not(comm, mode, seen_before):
    def exchange(shape):
        field = np.stack([np.arange(12.0) + comm.rank, np.zeros(12)]).reshape(2, *shape)
        halo.scatter_forward(field)
        assert (field[1].ravel() == np.arange(12) + (comm.rank + 1) % comm.size).all()

    with ring(comm, 1, mode=mode) as halo:
        for shape in [(2, 6), (6, 2), (12,), (2, 3, 2)] * seen_before:
            exchange(shape)
        for odd in [(12,), (2, 3, 2), (1, 2, 6), (12,)]:
            exchange(odd if comm.rank == 1 else (2, 6))
        error = pytest.raises(ExchangeError, match="6 x 2 x float64")
        with error if comm.rank < 2 else nullcontext():
            exchange((6, 2) if comm.rank == 1 else (2, 6))
        # Flat rows elsewhere, as at a leader, hide nothing.
        for rank in range(comm.size):
            shapes = {rank: (2, 6), (rank + 1) % comm.size: (6, 2)}
            is_wrong = comm.rank == rank or comm.size == 2
            with pytest.raises(ExchangeError) if is_wrong else nullcontext():
                exchange(shapes.get(comm.rank, (12,)))


@pytest.mark.parametrize("seed", range(3))
def test_ranks_that_hear_from_no_odd_one_get_their_rows(comm, mode, seed):
    lists, rng = random_lists(seed, comm.size, 30), np.random.default_rng(seed)
    with halo_of(comm, lists, mode=mode, ready=seed == 1) as halo:
        order = [comm.rank, *halo.schedule.partners(comm.rank)]
        for step in range(14):
            widths, op = np.full(comm.size, rng.integers(1, 5)), [None, "sum"][step % 2]
            widths[rng.integers(comm.size)] = rng.integers(1, 5)
            values = [rng.random((30, width)) for width in widths]
            field = values[comm.rank].copy()
            senders = [
                other
                for other in order
                if len(lists.get((comm.rank, other) if op else (other, comm.rank), [()])[0])
            ]
            call = halo.scatter_reverse if op else halo.scatter_forward
            if odd := "|".join(str(s) for s in senders if widths[s] != widths[comm.rank]):
                with pytest.raises(ExchangeError, match=f"rank ({odd}) sends rows of"):
                    call(field)
            else:
                call(field)
                assert np.array_equal(field, serial_result(values, lists, comm.rank, senders, op))


def test_more_layouts_than_there_are_tags(comm, mode):
    header = (ROOT / "src" / "commsched" / "runtime" / "core" / "layouts.h").read_text()
    n_layouts = int(re.search(r"define CS_SLOTS (\d+)", header)[1]) + 20
    with ring(comm, 1, mode=mode) as halo:
        for width in [*range(1, n_layouts), *range(1, n_layouts, 7)]:
            for step in range(2):
                values = np.arange(width, dtype="u1") + step
                halo.scatter_forward(field := np.stack([values + comm.rank, 0 * values]))
                assert (field[1] == values + (comm.rank + 1) % comm.size).all()


@pytest.mark.parametrize("n_rows", [3, 100_000])
@pytest.mark.parametrize("n_warm_ups", [0, 2])
def test_after_a_time_out_the_arrays_are_left_alone(pair, mode, n_warm_ups, n_rows):
    ghosts = (pair.rank + 1) % pair.size * n_rows + np.arange(n_rows)
    halo = Halo.from_ghosts(pair, n_rows, ghosts, mode=mode, timeout=None if pair.rank else 0.5)
    field = np.full(2 * n_rows, 1.0 + pair.rank)
    for _ in range(n_warm_ups):
        halo.scatter_forward(field)
    if pair.size == 2 and pair.rank == 0:
        with pytest.raises(ExchangeTimeoutError):
            halo.scatter_forward(field)
        field[:] = -1
    pair.Barrier()
    if pair.rank == 1:
        # The first may get through, but only with the values that were sent; the second cannot.
        def twice():
            for _ in range(2):
                halo.scatter_forward(field)
                assert (field[n_rows:] == 1).all()

        with pytest.raises(ExchangeError, match="rank 0 gave up"):
            twice()
    pair.Barrier()
    assert pair.rank or pair.size == 1 or (field == -1).all()
    halo.close()


@pytest.mark.parametrize("n_warm_ups", [0, 2])
def test_wait_may_be_called_again_after_a_signal(comm, mode, n_warm_ups):
    former = signal.signal(signal.SIGALRM, signal.default_int_handler)
    field = np.full(6, comm.rank)
    with ring(comm, mode=mode) as halo:
        for _ in range(n_warm_ups):
            halo.scatter_forward(field.copy())
        if comm.rank == 0:
            request = halo.scatter_forward_begin(field)
            for _ in range(3):
                signal.setitimer(signal.ITIMER_REAL, 0.05)
                with pytest.raises(KeyboardInterrupt):
                    request.wait()
        comm.Barrier()
        (halo.scatter_forward_begin(field) if comm.rank else request).wait()
        assert field[-1] == (comm.rank + 1) % comm.size
        assert_ring_works(comm, halo)
    signal.signal(signal.SIGALRM, former)


@pytest.mark.parametrize("n_rows", [3, 300_000])
@pytest.mark.parametrize("name", ["nonblocking", "auto", "auto that chooses stages"])
def test_a_partner_finishes_while_this_rank_blocks_between_begin_and_wait(
    pair, name, n_rows, monkeypatch
):
    if "stages" in name:
        stages = ModeTable((Mode("staged"),))
        monkeypatch.setattr("commsched.runtime.neighbourhood.mode_table", lambda _: stages)
    with ring(pair, n_rows, mode=name.split()[0]) as halo:
        for width in (1, 1, 2, 1, 2):
            field = np.full((2 * n_rows, width), pair.rank)
            request = halo.scatter_forward_begin(field)
            if pair.rank == 0 and pair.size == 2:
                pair.recv(source=1)
            request.wait()
            if pair.rank == 1:
                pair.send("done", 0)
            assert (field[n_rows:] == (pair.rank + 1) % pair.size).all()


def test_a_second_thread_is_refused(comm, mode):
    with ring(comm, mode=mode) as halo:
        if comm.rank == 0:
            first = threading.Thread(target=halo.scatter_forward, args=[field := np.zeros(6)])
            first.start()
            while not engine_of(halo).executor.n_begun:
                time.sleep(0.001)
            forward, subset = (
                lambda: halo.scatter_forward(np.zeros(6)),
                lambda: halo.subset(rows=[]),
            )
            for action in (forward, subset, halo.close, halo.report):
                with pytest.raises(ExchangeError, match="another thread"):
                    action()
        comm.Barrier()
        if comm.rank == 0:
            first.join()
            assert field.tolist() == [0, 0, 0, 1, 1, 1]
        else:
            halo.scatter_forward(np.ones(6))


def test_random_delays_never_let_a_buffer_be_overwritten(comm, mode):
    lists, delays = random_lists(1, comm.size, 30), np.random.default_rng(comm.rank)
    rng = np.random.default_rng(0)
    with halo_of(comm, lists, mode=mode) as halo:
        order = [comm.rank, *halo.schedule.partners(comm.rank)]
        for step in range(120):
            op, values = (
                rng.choice([None, "sum"]),
                rng.random((comm.size, 30, 1 + step % 3 * step // 40)),
            )
            field = values[comm.rank].copy()
            request = (halo.scatter_reverse_begin if op else halo.scatter_forward_begin)(field)
            for pause in delays.choice([0, 0, 0, 0, 0, 0.0003, 0.003], 2):
                time.sleep(pause)
                request.test()
            request.wait()
            assert np.array_equal(field, serial_result(values, lists, comm.rank, order, op))
