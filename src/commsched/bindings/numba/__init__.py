"""Lets Numba compile calls on a ``Halo``. Numba imports this when it first meets one."""

from . import methods
from .values import HALO

__all__ = ["HALO", "methods"]
