"""Compiles and loads the peers that are written in C or Fortran."""

import ctypes
import subprocess
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np
from timing import COMM

HERE = Path(__file__).parent


def library(*command: str | Path) -> ctypes.CDLL:
    """Rank 0 runs the compiler, for this very processor. Collective."""
    with tempfile.TemporaryDirectory() as own:
        path = Path(COMM.bcast(own), "peer.so")
        if COMM.rank == 0:
            flags = "-O3", "-march=native", "-shared", "-fPIC", "-o", path
            subprocess.run([*command, *flags], check=True, cwd=own)
        COMM.Barrier()
        loaded = ctypes.CDLL(str(path))
        COMM.Barrier()
    return loaded


def timed(loaded: ctypes.CDLL, name: str, *arguments: object) -> Callable[[int], float]:
    """A function that takes a number of calls, and gives their seconds."""
    function = getattr(loaded, name)
    function.restype = ctypes.c_double
    passed = [each.ctypes if isinstance(each, np.ndarray) else each for each in arguments]
    return lambda n_calls: function(n_calls, *passed)


@cache
def in_c() -> ctypes.CDLL:
    return library("mpicc", HERE / "by_hand.c")
