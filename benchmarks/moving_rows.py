"""sparse_exchange and migrate, against the better of two exchanges written by hand in mpi4py.

mpiexec -n 2 python benchmarks/moving_rows.py
scripts/cluster -n 4 --ranks-per-host 8 python benchmarks/moving_rows.py --rows 300
"""

import argparse
import itertools
from collections.abc import Callable
from functools import partial

import numpy as np
from common import machine, print_header, print_row, with_spread
from control import print_control
from mpi4py import MPI
from timing import COMM, interleaved

import commsched

RANK, SIZE, LEAVING = COMM.rank, COMM.size, 0.03
PARTNERS = sorted({(RANK + step) % SIZE for step in (1, -1, 5, -5)} - {RANK})
TAGS, STATUS = itertools.cycle((1, 2)), MPI.Status()
Rows = dict[int, np.ndarray]


def by_consensus(send: Rows) -> Rows:
    tag, received, barrier = next(TAGS), {}, None
    sends = [COMM.Issend(array, rank, tag) for rank, array in send.items()]
    while True:
        if COMM.Iprobe(MPI.ANY_SOURCE, tag, STATUS):
            received[STATUS.source] = array = np.empty(STATUS.Get_count(MPI.DOUBLE))
            COMM.Recv(array, STATUS.source, tag)
        elif barrier is None:
            barrier = COMM.Ibarrier() if MPI.Request.Testall(sends) else None
        elif barrier.Test():
            return dict(sorted(received.items()))


def by_alltoall(send: Rows) -> Rows:
    counts, coming = np.zeros(SIZE, np.int64), np.empty(SIZE, np.int64)
    for rank, array in send.items():
        counts[rank] = array.size
    COMM.Alltoall(counts, coming)
    received = {rank: np.empty(count) for rank, count in enumerate(coming.tolist()) if count}
    requests = [COMM.Irecv(array, rank, 0) for rank, array in received.items()]
    MPI.Request.Waitall(requests + [COMM.Isend(array, rank, 0) for rank, array in send.items()])
    return received


def migrated(
    exchange: Callable[[Rows], Rows], ranks: np.ndarray, x: np.ndarray, v: np.ndarray
) -> tuple[np.ndarray, ...]:
    stays = ranks == RANK
    leaving = np.flatnonzero(~stays)
    goals, rows = ranks[leaving], np.hstack([x.take(leaving, 0), v.take(leaving, 0)])
    came = exchange({rank: rows.compress(goals == rank, 0) for rank in set(goals.tolist())})
    came = [flat.reshape(-1, 6) for flat in came.values()]
    return (
        np.concatenate([x.compress(stays, 0), *(each[:, :3] for each in came)]),
        np.concatenate([v.compress(stays, 0), *(each[:, 3:] for each in came)]),
    )


def race(name: str, actions: list[Callable[[], object]], repeats: int) -> None:
    results = [action() for action in actions]
    for result in results[1:]:
        np.testing.assert_equal(result, results[0])
    ours, *peers = interleaved(actions, repeats, 0.05).T
    best = int(np.median(peers, axis=1).argmin())
    if RANK == 0:
        microseconds = f"{np.median(peers[best]) * 1e6:,.1f}"
        print_row(name, ("NBX", "Alltoall")[best], microseconds, with_spread(ours / peers[best]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bytes", type=int, nargs="*", default=[128, 16_384, 2**20])
    parser.add_argument("--rows", type=int, nargs="*", default=[300, 10_000, 1_000_000])
    parser.add_argument("--repeats", type=int, default=21)
    arguments, rng = parser.parse_args(), np.random.default_rng(RANK)
    commsched.abort_on_error()
    if RANK == 0:
        print(f"{machine()}; {MPI.get_vendor()}; {SIZE} ranks with {len(PARTNERS)} partners each")
        print_header("call", "better peer", "its µs", "commsched's time ÷ the peer's")
    peers = by_consensus, by_alltoall
    for n_bytes in arguments.bytes:
        send = {rank: rng.random(n_bytes // 8) for rank in PARTNERS}
        actions = [partial(commsched.sparse_exchange, COMM, send)]
        actions += [partial(peer, send) for peer in peers]
        race(f"sparse_exchange, {n_bytes:,} bytes", actions, arguments.repeats)
    for n_rows in arguments.rows:
        ranks = np.where(rng.random(n_rows) < LEAVING, rng.choice(PARTNERS, n_rows), RANK)
        x, v = rng.random((2, n_rows, 3))
        actions = [partial(commsched.migrate, COMM, ranks, x, v)]
        actions += [partial(migrated, peer, ranks, x, v) for peer in peers]
        race(f"migrate, {n_rows:,} rows", actions, arguments.repeats)
    print_control()


if __name__ == "__main__":
    main()
