"""Ranks that are ahead, late or interrupted while rows move."""

import signal
import time

import numpy as np
import pytest
from on_ranks import ring

from commsched import ExchangeError, ExchangeTimeoutError, migrate, sparse_exchange

pytestmark = pytest.mark.mpi(min_size=2)


def test_a_rank_that_is_ahead_never_mixes_two_calls(comm):
    rng, delays = np.random.default_rng(0), np.random.default_rng(comm.rank)
    for step in range(300):
        counts = rng.choice([0, 0, 2, 2000], (comm.size, comm.size))
        if delays.random() < 0.1:
            time.sleep(0.002)
        send = {to: np.full(n, step) for to, n in enumerate(counts[comm.rank])}
        found = {s: rows.tolist() for s, rows in sparse_exchange(comm, send).items()}
        assert found == {s: [step] * n for s, n in enumerate(counts[:, comm.rank]) if n}


@pytest.mark.parametrize("error", [ExchangeTimeoutError, KeyboardInterrupt])
def test_a_rank_that_gives_up_leaves_nobody_waiting(comm, error):
    former, own = signal.signal(signal.SIGALRM, signal.default_int_handler), comm.Dup()
    sparse_exchange(own, {})
    rows = np.ones(100_000)
    if comm.rank == 1:
        signal.setitimer(signal.ITIMER_REAL, 0.05 * (error is KeyboardInterrupt))
        with pytest.raises(error):
            sparse_exchange(own, {0: rows}, timeout=None if error is KeyboardInterrupt else 0.05)
        with pytest.raises(ExchangeError, match="duplicate"):
            migrate(own, [], rows[:0])
    comm.Barrier()
    if comm.rank != 1:
        with pytest.raises(ExchangeError, match="gave up"):
            sparse_exchange(own, {1: rows})
    signal.signal(signal.SIGALRM, former)
    fresh = own.Dup()
    assert len(migrate(fresh, [0], rows[:1])) == comm.size * (comm.rank == 0)


def test_the_first_call_times_out_too_and_may_be_made_again(comm):
    own = comm.Dup()
    if comm.rank == 0:
        with pytest.raises(ExchangeTimeoutError):
            migrate(own, [1], np.ones(1), timeout=0.05)
    comm.Barrier()
    assert len(migrate(own, [1], np.ones(1))) == comm.size * (comm.rank == 1)


def test_exchanges_in_flight_keep_moving(comm, mode):
    with ring(comm, 50_000, mode=mode, ready=True) as halo:
        for _ in range(3):
            request = halo.scatter_forward_begin(field := np.full(100_000, comm.rank))
            if comm.rank % 2:
                request.wait()
            sparse_exchange(comm, {})
            request.wait()
            assert field[-1] == (comm.rank + 1) % comm.size
