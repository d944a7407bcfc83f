"""A call's ``op`` and ``axis``, as the numbers that the core takes."""

import operator
from typing import Any

import numpy as np
from mpi4py import MPI

from ..._util.arrays import one_of
from ...errors import InputError
from ..plan.records import OPERATIONS

# Stands in place of an op.
FORWARD = object()
_MPI_NAMES = ("REPLACE", "SUM", "PROD", "MIN", "MAX", "BOR", "BAND", "BXOR")


def operation_number(op: Any) -> int:
    if not isinstance(op, MPI.Op):
        return OPERATIONS.index(one_of(op, OPERATIONS, "op"))
    for number, name in enumerate(_MPI_NAMES):
        if op == getattr(MPI, name):
            return number
    raise InputError(
        "of MPI's operations, op may be SUM, MIN, MAX, PROD, REPLACE, BOR, BAND or BXOR"
    )


def axis_number(axis: Any) -> int:
    try:
        return int(np.int64(operator.index(axis)))
    except (TypeError, OverflowError):
        raise InputError(f"axis must be a whole number, not {axis!r}") from None
