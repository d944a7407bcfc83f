"""Times contenders in turns, on all ranks."""

import time
from collections.abc import Callable, Sequence

import numpy as np
from mpi4py import MPI

COMM = MPI.COMM_WORLD


def seconds_per_call(action: Callable[[], object], n_calls: int) -> float:
    """At the slowest rank."""
    COMM.Barrier()
    start = time.perf_counter()
    for _ in range(n_calls):
        action()
    return COMM.allreduce(time.perf_counter() - start, MPI.MAX) / n_calls


def interleaved(
    actions: Sequence[Callable[[], object]], repeats: int, sample_seconds: float = 0.02
) -> np.ndarray:
    """Seconds a call, by repeat and action. Each sample follows an untimed call of its action."""
    guesses = [[seconds_per_call(action, 1) for _ in range(3)][-1] for action in actions]
    n_calls, rng = 1 + int(sample_seconds / min(guesses)), np.random.default_rng(0)
    seconds = np.empty((repeats, len(actions)))
    for repeat in range(repeats):
        for at in rng.permutation(len(actions)):
            actions[at]()
            seconds[repeat, at] = seconds_per_call(actions[at], n_calls)
    return seconds
