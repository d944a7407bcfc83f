"""Schedules and runs MPI halo exchanges by weighted edge-colouring.

The names in ``__all__`` are the public interface; the submodules are private.
"""

import importlib
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from . import runtime
from .errors import (
    AssumptionWarning,
    CommschedError,
    ExchangeError,
    ExchangeTimeoutError,
    InputError,
    MissingDependencyError,
    ScheduleError,
)
from .graph import TaskGraph
from .methods import make_schedule
from .prediction.model import CostModel, Prediction
from .schedule import Schedule

if TYPE_CHECKING:
    from .formats import partition, read_graph, read_schedule, write_schedule
    from .placement import place
    from .problems.grid import Grid
    from .problems.subdomain import Subdomain
    from .runtime.abort import abort_on_error
    from .runtime.collective import collective_schedule
    from .runtime.core._binding import Request
    from .runtime.exchange import Exchange
    from .runtime.halo import Halo
    from .runtime.measure.calibrate import calibrate
    from .runtime.measure.report import Report
    from .runtime.moving import migrate, sparse_exchange
    from .runtime.reordering import reordered

__version__ = "0.5.0"

__all__ = [
    "AssumptionWarning",
    "CommschedError",
    "CostModel",
    "Exchange",
    "ExchangeError",
    "ExchangeTimeoutError",
    "Grid",
    "Halo",
    "InputError",
    "MissingDependencyError",
    "Prediction",
    "Report",
    "Request",
    "Schedule",
    "ScheduleError",
    "Subdomain",
    "TaskGraph",
    "abort_on_error",
    "calibrate",
    "collective_schedule",
    "get_include",
    "make_schedule",
    "migrate",
    "partition",
    "place",
    "read_graph",
    "read_schedule",
    "reordered",
    "sparse_exchange",
    "write_schedule",
]


def get_include() -> str:
    """The folder that holds ``commsched.h`` and ``commsched.f90``. Not collective.

    Returns
    -------
    str
    """
    return str(Path(__file__).parent / "bindings" / "c")


def _numba_type() -> Any:
    from .bindings.numba import HALO

    return HALO


runtime.BINDINGS["numba"] = cache(_numba_type)

# A solver has no use for these, and each of its ranks would open their files.
_OFFLINE = dict.fromkeys(("partition", "read_graph", "read_schedule", "write_schedule"), ".formats")
_OFFLINE["place"] = ".placement"
_PROBLEMS = {"Grid": ".problems.grid", "Subdomain": ".problems.subdomain"}


def __dir__() -> list[str]:
    """The runtime's names are left out until used, since looking one up would start MPI."""
    return sorted({*globals(), *_OFFLINE})


if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        """Import a name at its first use, and MPI only for the names that need it."""
        if name in _OFFLINE:
            thing = getattr(importlib.import_module(_OFFLINE[name], __name__), name)
        elif name in _PROBLEMS:
            runtime.load_mpi()
            thing = getattr(importlib.import_module(_PROBLEMS[name], __name__), name)
        elif name in runtime.PUBLIC_NAMES:
            thing = runtime.load(name)
        else:
            raise AttributeError(f"module 'commsched' has no attribute {name!r}")
        # Kept, since a time loop may look it up at every step.
        globals()[name] = thing
        return thing
