"""Halo exchanges for JAX, on the CPU. They return new arrays, and run in program order.

They work eagerly and under ``jit``, ``scan``, ``fori_loop``, ``vmap``, ``grad`` and ``jvp``. Close
over the ``Halo``, or make it a static argument.
"""

from typing import TYPE_CHECKING, Any

from .errors import import_extra
from .runtime import load_mpi

import_extra("jax", "jax", "commsched.jax")
load_mpi()

from .bindings.jax.primitive import exchange  # noqa: E402
from .runtime.core.operations import operation_number  # noqa: E402
from .runtime.plan.records import FORWARD  # noqa: E402

if TYPE_CHECKING:
    from .runtime.halo import Halo

__all__ = ["gather_scatter", "scatter_forward", "scatter_reverse"]


def scatter_forward(halo: "Halo", *fields: Any, axis: int = 0, out: Any = None) -> Any:
    """Copy owners' rows to their ghosts. Collective.

    Its transpose is a reverse sum that then zeroes the ghosts.

    Parameters
    ----------
    halo : Halo
    *fields, axis
        As for ``Halo.scatter_forward``.
    out : array or sequence of arrays, optional
        One for each field. The result is then these, with their ghosts filled.

    Returns
    -------
    jax.Array or tuple of jax.Array
        A new array, or one for each of several fields. The arguments are left as they are.

    Raises
    ------
    InputError
        While tracing, if a field cannot be used or is not on the CPU.
    ExchangeError
        As for ``Halo.scatter_forward``. From compiled code, JAX raises its own
        ``JaxRuntimeError`` with the same message.
    """
    return exchange(halo, fields, FORWARD, axis, out)


def scatter_reverse(
    halo: "Halo", *fields: Any, op: Any = "sum", axis: int = 0, out: Any = None
) -> Any:
    """Combine ghosts into their owners. Ghosts keep their values. Collective.

    Parameters
    ----------
    halo, *fields, axis, out
        As for ``scatter_forward``.
    op
        As for ``Halo.scatter_reverse``. Only a sum has a derivative.

    Returns
    -------
    jax.Array or tuple of jax.Array
    """
    return exchange(halo, fields, operation_number(op), axis, out)


def gather_scatter(halo: "Halo", *fields: Any, op: Any = "sum", axis: int = 0) -> Any:
    """Reverse and then forward, so that all copies of a row have the same bits. Collective.

    Parameters
    ----------
    halo, *fields, op, axis
        As for ``scatter_reverse``.

    Returns
    -------
    jax.Array or tuple of jax.Array
    """
    combined = scatter_reverse(halo, *fields, op=op, axis=axis)
    return scatter_forward(halo, *(combined if len(fields) > 1 else [combined]), axis=axis)
