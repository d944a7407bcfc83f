"""The exchange as a JAX primitive: how it runs eagerly, and is compiled, batched and transposed.

Its operands are a call's arrays, and its results are those of them that are written.
"""

import ctypes
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from mpi4py import MPI

from ..._util.dtypes import encoded
from ...errors import ExchangeError, InputError
from ...runtime.core.operations import axis_number
from ...runtime.halo import Halo
from ...runtime.neighbourhood import engine_of, handle_of
from ...runtime.patterns.pattern import Pattern
from ...runtime.plan.records import FORWARD, FORWARD_SUM, FORWARD_TRANSPOSED, OPERATIONS
from ._handler import HANDLER

_TARGET, _SUM = "commsched_exchange", OPERATIONS.index("sum")
_TRANSPOSES = {FORWARD: FORWARD_TRANSPOSED, _SUM: FORWARD_SUM}
_TRANSPOSES |= {second: first for first, second in _TRANSPOSES.items()}

_exchange = Primitive(_TARGET)
_exchange.multiple_results = True
jax.ffi.register_ffi_target(_TARGET, jax.ffi.pycapsule(ctypes.c_void_p(HANDLER)), platform="cpu")
# XLA may run independent calls in any order, or at once, unless JAX chains them by an ordered
# effect. It offers no way to make one, so this takes that of its own ordered callbacks.
(_IN_ORDER,) = jax.make_jaxpr(lambda: jax.debug.callback(print, ordered=True))().effects
(_TOKEN,) = jax.make_jaxpr(jax.lax.create_token)().out_avals


def exchange(halo: Halo, fields: tuple[Any, ...], operation: int, axis: Any, out: Any) -> Any:
    if not isinstance(halo, Halo):
        raise InputError(f"the first argument must be a Halo, not a {type(halo).__name__}")
    outs = () if out is None else tuple(out) if isinstance(out, tuple | list) else (out,)
    for array in fields + outs:
        if not isinstance(array, jax.Array | np.ndarray):
            raise InputError(f"a field must be an array, not a {type(array).__name__}")
    handle_of(halo).settle_by(jax.effects_barrier)
    results = _exchange.bind(
        *map(jnp.asarray, fields + outs),
        halo=halo,
        n_read=-1 if out is None else len(fields),
        operation=operation,
        axis=axis_number(axis),
    )
    return results[0] if len(results) == 1 else tuple(results)


def _refuse_device(platform: str) -> InputError:
    return InputError(
        f"an array on a device ({platform}) cannot be exchanged; put it on the CPU, as by "
        "jax.device_put(u, jax.devices('cpu')[0])"
    )


def _eagerly(*arrays: Any, halo: Halo, n_read: int, operation: int, axis: int) -> list[Any]:
    for array in (array for array in arrays if isinstance(array, jax.Array)):
        if len(devices := array.devices()) > 1:
            raise InputError("an array that is spread over several devices cannot be exchanged")
        if (platform := devices.pop().platform) != "cpu":
            raise _refuse_device(platform)
    first = max(n_read, 0)
    copies = (*map(np.asarray, arrays[:first]), *map(np.array, arrays[first:]))
    engine_of(halo).executor.run_numbered(copies, n_read, operation, axis)
    return list(map(jax.device_put, copies[first:], map(_cpu_of, arrays[first:])))


def _cpu_of(array: Any) -> Any:
    """Where to put a result: where its argument is, if that is committed to a device."""
    return array.sharding if getattr(array, "committed", False) else None


def _abstractly(*shapes: Any, halo: Halo, n_read: int, operation: int, axis: int) -> Any:
    """Checks the call while it is traced, on arrays whose pages are never touched."""
    stand_ins = tuple(np.empty(each.shape, each.dtype) for each in shapes)
    engine_of(halo).setup.reader.read(stand_ins, n_read, operation, axis)
    return shapes[max(n_read, 0) :], {_IN_ORDER}


@cache
def _lasting(text: str) -> ctypes.Array[ctypes.c_char]:
    return ctypes.create_string_buffer(text.encode())


def _lowered(
    context: Any, *operands: Any, halo: Halo, n_read: int, operation: int, axis: int
) -> Any:
    for platform in set(context.module_context.platforms) - {"cpu"}:
        raise _refuse_device(platform)
    placement = context.module_context.axis_context
    if getattr(placement, "num_devices", 1) > 1 or getattr(placement, "mesh", None):
        raise InputError("a computation that is spread over several devices cannot exchange")
    if MPI.Query_thread() < MPI.THREAD_SERIALIZED:
        raise ExchangeError("XLA calls MPI from threads of its own; leave mpi4py's thread_level")
    # As _handler.pyx reads it.
    call = [int(halo.handle), n_read, operation, axis]
    for dtype in (np.dtype(each.dtype) for each in context.avals_in):
        number, description = encoded(dtype)
        call += [number, ctypes.addressof(_lasting(description)), dtype.itemsize]
    first = max(n_read, 0)
    lower = jax.ffi.ffi_lowering(
        _TARGET,
        has_side_effect=True,
        operand_output_aliases={at: at - first for at in range(first, len(operands))},
    )
    chained = context.replace(
        avals_in=[*context.avals_in, _TOKEN], avals_out=[*context.avals_out, _TOKEN]
    )
    *results, after = lower(
        chained, *operands, context.tokens_in.get(_IN_ORDER), call=np.array(call, np.int64)
    )
    context.set_tokens_out(context.tokens_in.update_tokens(mlir.TokenSet({_IN_ORDER: after})))
    return results


def _batched(arrays: Any, axes: Any, *, axis: int, **call: Any) -> Any:
    """The rule for ``vmap``. The batch joins each row, so it takes no further messages."""
    size = next(array.shape[at] for array, at in zip(arrays, axes, strict=True) if at is not None)
    leading = [batching.bdim_at_front(*each, size) for each in zip(arrays, axes, strict=True)]
    results = _exchange.bind(*leading, axis=axis + (axis >= 0), **call)
    return results, [0] * len(results)


def _jvp(primals: Any, tangents: Any, **call: Any) -> Any:
    """The derivative, which is the same exchange. Integer fields have none, and are left out."""
    if call["operation"] not in _TRANSPOSES:
        raise InputError(f"a reverse {OPERATIONS[call['operation']]} has no derivative; a sum has")
    results, n_read = _exchange.bind(*primals, **call), call["n_read"]
    real = [at for at, each in enumerate(primals) if jnp.issubdtype(each.dtype, jnp.inexact)]
    call["n_read"] = -1 if n_read < 0 else len(real) // 2
    moved = iter(_exchange.bind(*(ad.instantiate_zeros(tangents[at]) for at in real), **call))
    written = range(max(n_read, 0), len(primals))
    return results, [next(moved) if at in real else tangents[at] for at in written]


def _transposed(cotangents: Any, *arrays: Any, operation: int, **call: Any) -> Any:
    pattern = engine_of(call["halo"]).setup.reader.pattern
    if operation == FORWARD and isinstance(pattern, Pattern) and pattern.recv.repeats:
        raise InputError("this halo fills some row twice, so its forward exchange has no transpose")
    cotangents, n_read = list(map(ad.instantiate_zeros, cotangents)), call["n_read"]
    if n_read < 0:
        results = _exchange.bind(*cotangents, operation=_TRANSPOSES[operation], **call)
    else:
        shapes = [each.aval if ad.is_undefined_primal(each) else each for each in arrays[:n_read]]
        zeros = [jnp.zeros(each.shape, each.dtype) for each in shapes]
        back = FORWARD_SUM if operation == _SUM else _SUM
        results = _exchange.bind(*cotangents, *zeros, operation=back, **call)
        if operation == FORWARD and any(map(ad.is_undefined_primal, arrays[n_read:])):
            # What `out` held in its ghosts was overwritten.
            cotangents = _exchange.bind(*zeros, *cotangents, operation=FORWARD, **call)
        results = [*results, *cotangents]
    return [r if ad.is_undefined_primal(a) else None for r, a in zip(results, arrays, strict=True)]


_exchange.def_impl(_eagerly)
_exchange.def_effectful_abstract_eval(_abstractly)
mlir.register_lowering(_exchange, _lowered)
batching.primitive_batchers[_exchange] = _batched
ad.primitive_jvps[_exchange] = _jvp
ad.primitive_transposes[_exchange] = _transposed
