"""Lets Numba compile calls on a ``Halo``. Numba imports this when it first meets one."""

from numba.core.registry import cpu_target

from . import methods
from .values import HALO

# If the first Halo is a global, Numba is compiling by now, and has read its registries already.
cpu_target.typing_context.refresh()
cpu_target.target_context.refresh()

__all__ = ["HALO", "methods"]
