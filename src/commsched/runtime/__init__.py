"""Agrees on a schedule across ranks, and runs it. Only ``plan`` can be used with no MPI."""

import importlib
from collections.abc import Callable
from typing import Any

from ..errors import MissingDependencyError

PUBLIC_NAMES = {
    "Exchange": "exchange",
    "Halo": "halo",
    "Report": "measure.report",
    "Request": "core._binding",
    "abort_on_error": "abort",
    "calibrate": "measure.calibrate",
    "collective_schedule": "collective",
    "migrate": "moving",
    "reordered": "reordering",
    "sparse_exchange": "moving",
}
# Numba asks a ``Halo`` for its type, which the bindings define. The runtime may not import them, so
# the package puts a function here that returns it.
BINDINGS: dict[str, Callable[[], Any]] = {}


def load_mpi() -> None:
    """Import mpi4py's MPI, or say what to install."""
    try:
        importlib.import_module("mpi4py.MPI")
    except (ImportError, RuntimeError) as error:
        raise MissingDependencyError(
            f"this needs an MPI library, and none could be loaded ({str(error).splitlines()[0]}). "
            'On a cluster, load its MPI module; elsewhere run: pip install "commsched[mpich]"'
        ) from error


def load(name: str) -> Any:
    """Import one of ``PUBLIC_NAMES``, and MPI with it."""
    load_mpi()
    return getattr(importlib.import_module(f".{PUBLIC_NAMES[name]}", __name__), name)
