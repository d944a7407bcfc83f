"""A halo's calls as one JAX primitive: how it runs, and is compiled, batched and differentiated.

Its operands are a call's arrays, and its results are those of them that are written.

JAX differentiates a call only where its fields depend on the argument, which may be so on some
ranks alone. So each call has a ``role`` in the derivatives being taken, which partners compare.
"""

import warnings
from contextlib import suppress
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import ml_dtypes
import numpy as np
from mpi4py import MPI

from ..._util.dtypes import encoded, is_foreign
from ...errors import ExchangeError, InputError
from ...runtime.core._host import calling_mpi
from ...runtime.core.arrays import NO_FIELD
from ...runtime.core.structs import (
    ALLREDUCE,
    CALLS,
    FORWARD,
    FORWARD_SUM,
    FORWARD_TRANSPOSED,
    NONE,
    OPERATIONS,
)
from ...runtime.execute.calls import Call
from ...runtime.execute.row_axes import filled_in
from ...runtime.halo import Halo
from ...runtime.neighbourhood import engine_of, handle_of
from . import internals
from ._handler import HANDLER, attribute

_SUM = OPERATIONS.index("sum")
ONE_WAY, BOTH_WAYS = CALLS.index("forward"), CALLS.index("gather_scatter")
_TRANSPOSES = {
    FORWARD: FORWARD_TRANSPOSED,
    FORWARD_TRANSPOSED: FORWARD,
    _SUM: FORWARD_SUM,
    FORWARD_SUM: _SUM,
}
# The steps that make up a role; see `_within`.
_VALUE, _TANGENT, _TRANSPOSED = 1, 2, 3


def call(
    halo: Halo, arrays: list[Any], how: int, operation: int, n_read: int, axes: tuple[int, ...]
) -> Any:
    """Make a call on arrays, and return those that it writes. None stands for a skipped one."""
    handle_of(halo).settle_by(jax.effects_barrier)
    _settle_before_finalize()
    numbers = {"how": how, "n_read": n_read, "operation": operation, "axes": axes, "role": 0}
    skipped = frozenset(at for at, array in enumerate(arrays) if array is None)
    operands = _with_placeholders(arrays, skipped)
    results = _call.bind(*operands, halo=halo, skipped=skipped, **numbers)
    numbered = enumerate(results, _first_written(n_read))
    return [None if at in skipped else result for at, result in numbered]


def _first_written(n_read: int) -> int:
    """A call writes its outs, which follow its fields. If it has none, it writes the fields."""
    return 0 if n_read == NONE else n_read


def is_combined(halo: Halo) -> bool:
    return engine_of(halo).setup.reader.pattern.is_combined


def _with_placeholders(arrays: Any, skipped: frozenset[int]) -> list[Any]:
    """An empty operand keeps the place of each array that is skipped."""
    return [jnp.zeros(0, "f4") if at in skipped else each for at, each in enumerate(arrays)]


def _as_passed(arrays: Any, skipped: frozenset[int]) -> tuple[Any, ...]:
    """The arrays as the runtime takes them, with its own mark for each that is skipped."""
    return tuple(NO_FIELD if at in skipped else each for at, each in enumerate(arrays))


@cache
def _settle_before_finalize() -> None:
    """Wait for queued exchanges in ``MPI_Finalize``, which first deletes COMM_SELF's attributes."""

    def settle(*_: object) -> None:
        # A failed exchange raises its error where its results are used, and not here.
        with suppress(Exception):
            jax.effects_barrier()

    if MPI.Is_initialized() and not MPI.Is_finalized():
        with calling_mpi:
            MPI.COMM_SELF.Set_attr(MPI.Comm.Create_keyval(delete_fn=settle), True)


def _refuse_device(platform: str) -> InputError:
    return InputError(
        f"an array on a device ({platform}) cannot be exchanged; put it on the CPU, as by "
        "jax.device_put(u, jax.devices('cpu')[0])"
    )


def _eagerly(
    *arrays: Any,
    halo: Halo,
    skipped: frozenset[int],
    how: int,
    n_read: int,
    operation: int,
    axes: tuple[int, ...],
    role: int,
) -> list[Any]:
    for array in arrays:
        if isinstance(array, jax.Array):
            _check_on_one_cpu(array)
    first = _first_written(n_read)
    views = [np.asarray(array) for array in arrays[:first]]
    # JAX's arrays never change, so those that the call writes are copied.
    copies = [np.array(array, order="C") for array in arrays[first:]]
    passed = _as_passed(views + copies, skipped)
    engine_of(halo).executor.run_numbered(passed, n_read, operation, axes, role, how)
    return list(map(jax.device_put, copies, map(_cpu_of, arrays[first:])))


def _check_on_one_cpu(array: Any) -> None:
    devices = array.devices()
    if len(devices) > 1:
        raise InputError("an array that is spread over several devices cannot be exchanged")
    (device,) = devices
    if device.platform != "cpu":
        raise _refuse_device(device.platform)


def _cpu_of(array: Any) -> Any:
    """Where to put a result: where its argument is, if that is committed to a device."""
    return array.sharding if getattr(array, "committed", False) else None


def _shapes(
    *shapes: Any, halo: Halo, skipped: frozenset[int], how: int, n_read: int, **call: Any
) -> Any:
    """The results' shapes. This also checks the call, on arrays whose pages are never touched."""
    if how != ALLREDUCE:
        stand_ins = _as_passed([np.empty(each.shape, each.dtype) for each in shapes], skipped)
        reader = engine_of(halo).setup.reader
        reader.accepted(Call(stand_ins, n_read, call["operation"], call["axes"]))
    return shapes[_first_written(n_read) :]


def _attribute(
    shapes: Any,
    platforms: Any,
    is_spread: bool,
    *,
    halo: Halo,
    skipped: frozenset[int],
    **numbers: Any,
) -> bytes:
    other_platforms = set(platforms) - {"cpu"}
    if other_platforms:
        raise _refuse_device(min(other_platforms))
    if is_spread:
        raise InputError("a computation that is spread over several devices cannot exchange")
    _check_thread_level()
    dtypes = [np.dtype(each.dtype) for each in _as_passed(shapes, skipped)]
    for dtype in filter(is_foreign, dtypes):
        limits = ml_dtypes.finfo if jnp.issubdtype(dtype, jnp.inexact) else ml_dtypes.iinfo
        if limits(dtype).bits < 8:
            raise InputError(
                f"XLA packs {dtype} into parts of bytes, so it cannot be exchanged in compiled "
                "code; convert it to a dtype of 8 bits"
            )
    described = [(*encoded(dtype), dtype.itemsize) for dtype in dtypes]
    return attribute(handle_of(halo).export(), described, **numbers)


def _check_thread_level() -> None:
    level = MPI.Query_thread() if MPI.Is_initialized() else MPI.THREAD_MULTIPLE
    cause = "XLA calls MPI from threads of its own"
    if level < MPI.THREAD_SERIALIZED:
        raise ExchangeError(
            f"{cause}, which needs MPI_THREAD_MULTIPLE; leave mpi4py's thread_level as it is"
        )
    if level == MPI.THREAD_SERIALIZED:
        warnings.warn(
            f"{cause}, so under MPI_THREAD_SERIALIZED call jax.effects_barrier() before each MPI "
            "call of your own; or start MPI with MPI_THREAD_MULTIPLE",
            RuntimeWarning,
            stacklevel=1,
        )


def _batched(arrays: Any, batch_axes: Any, *, axes: tuple[int, ...], **call: Any) -> Any:
    """The rule for ``vmap``. The batch joins each row, so it takes no further messages."""
    with_batch_axes = list(zip(arrays, batch_axes, strict=True))
    size = next(array.shape[at] for array, at in with_batch_axes if at is not None)
    leading = [internals.batch_at_front(array, at, size) for array, at in with_batch_axes]
    # An axis that counts from the last is not moved by a new first one.
    moved_axes = tuple(axis + 1 if axis >= 0 else axis for axis in axes)
    results = _call.bind(*leading, axes=moved_axes, **call)
    return results, [0] * len(results)


def _within(role: int, step: int) -> int:
    """A role has a digit in base 4 for each derivative or transposition that led to the call.

    So the tangent (2) of a value (1) has the role 4 * 1 + 2. It must fit the core's 64 bits.
    """
    return (4 * role + step) % 2**62


def _jvp(primals: Any, tangents: Any, *, role: int, **call: Any) -> Any:
    """The derivative, which is the same call. Integer fields have none, and are left out."""
    if call["operation"] not in _TRANSPOSES:
        name = "an allreduce by" if call["how"] == ALLREDUCE else "a reverse"
        raise InputError(f"{name} {OPERATIONS[call['operation']]} has no derivative; a sum has")
    results = _call.bind(*primals, role=_within(role, _VALUE), **call)

    places = range(len(primals))
    inexact = [at for at in places if jnp.issubdtype(primals[at].dtype, jnp.inexact)]
    # A combined halo needs a field for each part, so there an integer field is kept, but skipped.
    kept = list(places) if is_combined(call["halo"]) else inexact
    skipped = call["skipped"] | {at for at in kept if at not in inexact}
    n_read = NONE if call["n_read"] == NONE else len(kept) // 2
    axes = tuple(call["axes"][at] for at in kept)
    on_tangents = call | {"n_read": n_read, "skipped": skipped, "axes": axes}
    given = [None if at in skipped else internals.instantiate_zeros(tangents[at]) for at in kept]
    operands = _with_placeholders(given, skipped)
    moved = _call.bind(*operands, role=_within(role, _TANGENT), **on_tangents)

    new_tangents = list(tangents)
    for at, tangent in zip(kept[_first_written(n_read) :], moved, strict=True):
        if at not in skipped:
            new_tangents[at] = tangent
    return results, new_tangents[_first_written(call["n_read"]) :]


def _transposed(cotangents: Any, *arrays: Any, operation: int, role: int, **call: Any) -> Any:
    goes_forward = operation == FORWARD or call["how"] == BOTH_WAYS
    given = [at for at in range(len(arrays)) if at not in call["skipped"]]
    if goes_forward and any(_fills_a_row_twice(call["halo"], at) for at in given):
        raise InputError("this halo fills some row twice, so its forward exchange has no transpose")
    if operation not in _TRANSPOSES:
        raise InputError(f"only a sum has a transpose, not a {OPERATIONS[operation]}")
    cotangents = list(map(internals.instantiate_zeros, cotangents))
    # Outside a derivative the role stays 0, so that a partner in another language may make the
    # transposed call by hand.
    call["role"] = _within(role, _TRANSPOSED) if role else 0
    if call["how"] == ALLREDUCE:
        results = _call.bind(*cotangents, operation=operation, **call)
    elif call["n_read"] == NONE:
        results = _transposed_in_place(cotangents, operation, call)
    else:
        results = _transposed_with_out(cotangents, arrays, operation, call)
    return [
        result if internals.is_linear_input(array) else None
        for result, array in zip(results, arrays, strict=True)
    ]


def _transposed_in_place(cotangents: list[Any], operation: int, call: dict[str, Any]) -> Any:
    one_way = call | {"how": ONE_WAY}
    if call["how"] == BOTH_WAYS:
        # The forward exchange came last, so its transpose comes first.
        cotangents = _call.bind(*cotangents, operation=_TRANSPOSES[FORWARD], **one_way)
    return _call.bind(*cotangents, operation=_TRANSPOSES[operation], **one_way)


def _transposed_with_out(
    cotangents: list[Any], arrays: Any, operation: int, call: dict[str, Any]
) -> list[Any]:
    """The outs' cotangents go the other way, and are summed into zeros of the fields' shapes."""
    fields, outs = arrays[: call["n_read"]], arrays[call["n_read"] :]
    # JAX gives only the shape and dtype of an input in which the call is linear.
    shapes = [field.aval if internals.is_linear_input(field) else field for field in fields]
    zeros = [jnp.zeros(each.shape, each.dtype) for each in shapes]
    back = FORWARD_SUM if operation == _SUM else _SUM
    of_fields = _call.bind(*cotangents, *zeros, operation=back, **call)
    of_outs = list(cotangents)
    if operation == FORWARD and any(map(internals.is_linear_input, outs)):
        # The rows of an out that were overwritten get a zero cotangent. Only some ranks may need
        # this step, so it must send nothing.
        for at, cotangent in enumerate(cotangents):
            if at not in call["skipped"]:
                is_filled = _filled_rows(call["halo"], at, cotangent.shape, call["axes"][at])
                of_outs[at] = jnp.where(is_filled, 0, cotangent)
    return [*of_fields, *of_outs]


def _fills_a_row_twice(halo: Halo, field: int) -> bool:
    return bool(engine_of(halo).setup.reader.pattern.part_for(field).recv.repeats)


def _filled_rows(halo: Halo, field: int, shape: tuple[int, ...], axis: int) -> Any:
    return filled_in(engine_of(halo).setup.reader.pattern.part_for(field), shape, axis)


_call = internals.ordered_primitive(
    "commsched_exchange",
    HANDLER,
    eagerly=_eagerly,
    shapes=_shapes,
    attribute=_attribute,
    batched=_batched,
    jvp=_jvp,
    transposed=_transposed,
)
