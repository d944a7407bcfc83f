"""A ``Halo`` and a ``Request`` as Numba's values.

Each holds a reference to the Python ``Halo``, and the address of its ``cs_entry``, through which
all calls go. The code itself holds no address, so it can be cached.
"""

import ctypes
import sys
from functools import cache
from types import ModuleType
from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.imputils import lower_constant
from numba.extending import NativeValue, box, models, register_model, unbox

from ...runtime.core._host import watch_openmp
from ...runtime.neighbourhood import Neighbourhood, handle_of

# This is in the types' names, and so in the keys of Numba's cache. Raise it when cs_entry, cs_call
# or cs_array changes, or the description of a dtype.
_LAYOUT_VERSION = 4
# A cache that release 0.3.0 wrote names these types by this module, and Numba must unpickle them.
sys.modules["commsched.runtime.numba.values"] = sys.modules[__name__]


class HaloType(types.Type):
    def __init__(self) -> None:
        super().__init__(f"commsched.Halo/{_LAYOUT_VERSION}")


class RequestType(types.Type):
    def __init__(self) -> None:
        super().__init__(f"commsched.Request/{_LAYOUT_VERSION}")


HALO, REQUEST = HaloType(), RequestType()


@register_model(HaloType)
class HaloModel(models.StructModel):
    def __init__(self, manager: Any, halo_type: HaloType) -> None:
        members = [
            ("meminfo", types.MemInfoPointer(types.voidptr)),
            ("entry", types.voidptr),
            ("original", types.pyobject),
        ]
        super().__init__(manager, halo_type, members)


@register_model(RequestType)
class RequestModel(models.StructModel):
    def __init__(self, manager: Any, request_type: RequestType) -> None:
        super().__init__(manager, request_type, [("halo", HALO), ("count", types.int64)])


@cache
def _watch_pool(pool: ModuleType) -> None:
    if function := getattr(ctypes.CDLL(pool.__file__), "omp_in_parallel", None):
        watch_openmp(ctypes.cast(function, ctypes.c_void_p).value or 0)


def _watch_parallel_loops() -> None:
    """Let the core ask OpenMP whether a call comes from a parallel loop, if Numba uses OpenMP."""
    if pool := sys.modules.get("numba.np.ufunc.omppool"):
        _watch_pool(pool)


def lend_handle(halo: Neighbourhood) -> int:
    _watch_parallel_loops()
    return handle_of(halo).lend()


@unbox(HaloType)
def _unbox(halo_type: HaloType, original: Any, c: Any) -> NativeValue:
    halo = cgutils.create_struct_proxy(halo_type)(c.context, c.builder)
    lend = c.pyapi.unserialize(c.pyapi.serialize_object(lend_handle))
    address = c.pyapi.call_function_objargs(lend, [original])
    c.pyapi.decref(lend)
    has_failed = cgutils.is_null(c.builder, address)
    with c.builder.if_then(c.builder.not_(has_failed), likely=True):
        halo.entry, halo.original = c.pyapi.long_as_voidptr(address), original
        halo.meminfo = c.pyapi.nrt_meminfo_new_from_pyobject(halo.entry, original)
        c.pyapi.decref(address)
    return NativeValue(halo._getvalue(), is_error=has_failed)


@box(HaloType)
def _box(halo_type: HaloType, value: Any, c: Any) -> Any:
    original = cgutils.create_struct_proxy(halo_type)(c.context, c.builder, value).original
    c.pyapi.incref(original)
    c.context.nrt.decref(c.builder, halo_type, value)
    return original


# Code that has a Halo as a global or in its closure may run at any time, so the Halo is kept alive.
_constants: list[object] = []


@lower_constant(HaloType)
def _constant(context: Any, builder: Any, halo_type: HaloType, original: Any) -> Any:
    _constants.append(original)
    _watch_parallel_loops()
    halo = cgutils.create_struct_proxy(halo_type)(context, builder)
    halo.entry = context.add_dynamic_addr(builder, handle_of(original).export(), "a Halo's handle")
    address = context.add_dynamic_addr(builder, id(original), "a Halo")
    halo.original = builder.bitcast(address, halo.original.type)
    return halo._getvalue()
