"""The cores that a process may run on."""

import os


def usable_cores(process: int = 0) -> set[int]:
    """The cores that this process may run on: all of them, where the system has no affinities."""
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(process)
    return set(range(os.cpu_count() or 1))
