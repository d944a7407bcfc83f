"""The methods of a ``Halo`` and a ``Request`` that compiled code may call.

Numba's ``overload_method`` cannot have keywords after ``*fields``, so they are typed here by hand.
"""

from collections.abc import Callable
from functools import partial
from inspect import Parameter, Signature
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.errors import TypingError
from numba.core.typing.templates import (
    AbstractTemplate,
    AttributeTemplate,
    infer_getattr,
    signature,
)
from numba.extending import lower_builtin, overload_method

from ...errors import InputError
from ...runtime.core.operations import for_each_array
from ...runtime.core.structs import ALLREDUCE, CALLS, FORWARD, NONE, OPERATIONS
from . import calls
from .values import HALO, REQUEST, HaloType, RequestType

_OPS = ", ".join(OPERATIONS)
_UNKNOWN_OP = f"unknown op; choose from {_OPS}"


class _Method(NamedTuple):
    """A method's ``commsched_call``, its keywords with their defaults, and its result."""

    how: str
    defaults: dict[str, Any]
    result: types.Type = types.none


_FORWARD, _REVERSE = {"axis": 0, "out": None}, {"op": "sum", "axis": 0, "out": None}
_METHODS = {
    "scatter_forward": _Method("forward", _FORWARD),
    "scatter_reverse": _Method("reverse", _REVERSE),
    "scatter_forward_begin": _Method("forward_begin", _FORWARD, REQUEST),
    "scatter_reverse_begin": _Method("reverse_begin", _REVERSE, REQUEST),
    "gather_scatter": _Method("gather_scatter", {"op": "sum", "axis": 0}),
    # Only `_allreduce` calls this one, on a copy of its argument.
    "allreduce_in_place": _Method("allreduce", {"op": "sum", "axis": 0}),
}


def _signature_of(name: str, receiver: types.Type, fields: Any, keywords: Any) -> Any:
    if receiver == REQUEST:
        result = types.boolean if name == "test" else types.none
        return None if fields or keywords else signature(result, recvr=receiver)
    method = _METHODS[name]
    unexpected = [keyword for keyword in keywords if keyword not in method.defaults]
    if unexpected:
        raise TypingError(f"{name}() got an unexpected keyword argument {unexpected[0]!r}")
    kind = Parameter.POSITIONAL_OR_KEYWORD
    parameters = [Parameter(f"field{at}", kind) for at in range(len(fields))]
    parameters += [Parameter(key, kind, default=value) for key, value in method.defaults.items()]
    given = [keywords.get(key, types.Omitted(value)) for key, value in method.defaults.items()]
    typed = signature(method.result, *fields, *given, recvr=receiver)
    return typed.replace(pysig=Signature(parameters))


def _bound(name: str, receiver: types.Type) -> types.BoundFunction:
    class Template(AbstractTemplate):
        key = f"commsched.{name}"
        # An op that is a string literal is then looked up at compile time.
        prefer_literal = True

        def generic(self, fields: Any, keywords: Any) -> Any:
            return _signature_of(name, receiver, fields, keywords)

    return types.BoundFunction(Template, receiver)


@infer_getattr
class _HaloMethods(AttributeTemplate):
    key = HaloType

    def generic_resolve(self, halo: HaloType, name: str) -> Any:
        return _bound(name, halo) if name in _METHODS else None


@infer_getattr
class _RequestMethods(AttributeTemplate):
    key = RequestType

    def generic_resolve(self, request: RequestType, name: str) -> Any:
        return _bound(name, request) if name in ("test", "wait") else None


def _operation_number(op: str) -> int:
    for number, name in enumerate(OPERATIONS):
        if op == name:
            return number
    raise InputError(_UNKNOWN_OP)


def _operation(context: Any, builder: Any, op: types.Type, value: Any) -> Any:
    if isinstance(op, types.Omitted | types.StringLiteral):
        name = op.value if isinstance(op, types.Omitted) else op.literal_value
        if name not in OPERATIONS:
            raise InputError(f"unknown op {name!r}; choose from {_OPS}")
        return OPERATIONS.index(name)
    if op != types.unicode_type:
        raise InputError(f"op must be a string, not {op}; choose from {_OPS}")
    return context.compile_internal(builder, _operation_number, types.int64(op), [value])


def _axis(context: Any, builder: Any, axis: types.Type, value: Any) -> Any:
    if isinstance(axis, types.Omitted):
        return axis.value
    if isinstance(axis, types.List):
        raise InputError("in compiled code, axis must be a whole number or a tuple, not a list")
    if not isinstance(axis, types.Integer):
        raise InputError(f"axis must be a whole number, not {axis}")
    return context.cast(builder, value, axis, types.int64)


def _axes(context: Any, builder: Any, axis: calls.Field, n_fields: int, n_arrays: int) -> list[Any]:
    """The axis of each array of a call, from one number for all or a tuple with one for each."""
    if not isinstance(axis.type, types.BaseTuple):
        return [_axis(context, builder, *axis)] * n_arrays
    entries = [_axis(context, builder, *entry) for entry in _members(builder, axis)]
    return for_each_array(entries, n_fields, n_arrays)


def _members(builder: Any, given: calls.Field) -> list[calls.Field]:
    """The members of a tuple, each with its type."""
    return list(map(calls.Field, given.type, cgutils.unpack_tuple(builder, given.value)))


def _with_outs(context: Any, builder: Any, out: calls.Field, emit: Callable[..., None]) -> None:
    """Emit a call with the arrays of ``out``. One that may be None needs a call for each case."""
    kind, value = out
    if isinstance(kind, types.Optional):
        optional = context.make_helper(builder, kind, value)
        with builder.if_else(cgutils.as_bool_bit(builder, optional.valid)) as (present, absent):
            with present:
                _with_outs(context, builder, calls.Field(kind.type, optional.data), emit)
            with absent:
                emit(None)
    elif isinstance(kind, types.Omitted | types.NoneType):
        emit(None)
    elif isinstance(kind, types.BaseTuple):
        emit(_members(builder, out))
    else:
        emit([out])


def _checked(field: calls.Field) -> calls.Field:
    kind = field.type.type if isinstance(field.type, types.Optional) else field.type
    if not isinstance(kind, types.Array | types.NoneType):
        raise InputError(f"a field must be an array, not {field.type}")
    return field


def _exchange(method: _Method, context: Any, builder: Any, typed: Any, values: Any) -> Any:
    """Emit a method's call. Its arguments are the halo, the fields, and then every keyword."""
    halo = values[0]
    given = list(map(calls.Field, typed.args[1:], values[1:]))
    n_fields = len(given) - len(method.defaults)
    fields = given[:n_fields]
    keywords = dict(zip(method.defaults, given[n_fields:], strict=True))
    count = cgutils.alloca_once_value(builder, context.get_constant(types.int64, 0))
    how = ALLREDUCE if method.how == "allreduce" else CALLS.index(method.how)

    def emit(outs: list[calls.Field] | None) -> None:
        try:
            arrays = list(map(_checked, fields + (outs or [])))
            op = _operation(context, builder, *keywords["op"]) if "op" in keywords else FORWARD
            axes = _axes(context, builder, keywords["axis"], n_fields, len(arrays))
            n_read = NONE if outs is None else n_fields
            builder.store(calls.run(context, builder, halo, how, arrays, n_read, op, axes), count)
        except InputError as error:
            # The error is raised when the call runs, as in Python, and not when it is compiled.
            with builder.if_then(cgutils.true_bit):
                context.call_conv.return_user_exc(builder, InputError, error.args)

    _with_outs(context, builder, keywords.get("out", calls.Field(types.none, None)), emit)
    if method.result != REQUEST:
        return context.get_dummy_value()
    request = cgutils.create_struct_proxy(REQUEST)(context, builder)
    request.halo, request.count = halo, builder.load(count)
    context.nrt.incref(builder, HALO, halo)
    return request._getvalue()


def _collect(blocks: bool, context: Any, builder: Any, typed: Any, values: Any) -> Any:
    request = cgutils.create_struct_proxy(REQUEST)(context, builder, values[0])
    is_done = calls.collect(context, builder, request.halo, request.count, blocks)
    return context.get_dummy_value() if blocks else is_done


@overload_method(HaloType, "allreduce")
def _allreduce(halo, x, op="sum"):  # type: ignore[no-untyped-def]
    is_array = isinstance(x, types.Array)
    if not is_array and not isinstance(x, types.Number | types.Boolean):
        raise TypingError(f"allreduce takes a number or an array, not {x}")

    def of_array(halo, x, op="sum"):  # type: ignore[no-untyped-def]
        total = x.copy()
        halo.allreduce_in_place(total, op=op)
        return total

    def of_number(halo, x, op="sum"):  # type: ignore[no-untyped-def]
        total = np.full(1, x)
        halo.allreduce_in_place(total, op=op)
        return total[0]

    return of_array if is_array else of_number


for _name, _method in _METHODS.items():
    lower_builtin(f"commsched.{_name}", HaloType, types.VarArg(types.Any))(
        partial(_exchange, _method)
    )
lower_builtin("commsched.test", RequestType)(partial(_collect, False))
lower_builtin("commsched.wait", RequestType)(partial(_collect, True))
