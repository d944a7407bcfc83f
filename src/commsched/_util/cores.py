"""The cores that a process may run on."""

import os


def usable_cores(process: int = 0) -> set[int]:
    """The cores of a process, by default this one; or all, where the system has no affinities."""
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(process)
    return set(range(os.cpu_count() or 1))
