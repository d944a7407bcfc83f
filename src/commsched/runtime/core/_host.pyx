# cython: boundscheck=False, wraparound=False, cdivision=True, auto_pickle=False
"""The core's callbacks into Python (`cs_host`): for plans, signals and errors, and for the rare
reductions that the core has no kernel for."""

import threading

import numpy as np
from mpi4py import MPI

from ..._util import dtypes
from ...errors import ExchangeError, ExchangeTimeoutError, InputError
from . import library
from .arrays import at_address
from .structs import Buffer

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.stdint cimport int32_t, int64_t, intptr_t
from libc.string cimport memcpy

include "threads.pxi"

cdef extern from "Python.h":
    int Py_AddPendingCall(int (*)(void*) except -1, void*)

cdef extern from "<fenv.h>" nogil:
    ctypedef struct fenv_t:
        pass
    const fenv_t* FE_DFL_ENV
    int fegetenv(fenv_t*)
    int fesetenv(const fenv_t*)

cdef extern from "<pthread.h>" nogil:
    int pthread_atfork(void*, void*, void (*)() noexcept nogil)

cdef unsigned long main_thread = threading.main_thread().ident
# What a signal handler raised, until someone takes it.
cdef list interruptions = []
cdef object latest = threading.local()
ERRORS = {
    CS_BAD_INPUT: InputError,
    CS_TIMED_OUT: ExchangeTimeoutError,
    CS_OUT_OF_MEMORY: MemoryError,
    CS_NO_ROOM: RuntimeWarning,
}


@cython.final
cdef class CompiledPlan:
    """Keeps `tables` in the core's form, and the `call` that they were planned for.

    `recover(failed)` gives the tables of a recovery.
    """

    cdef cs_plan plan
    cdef list arrays, rare
    cdef dict recoveries
    cdef object recover
    cdef readonly object call

    def __init__(self, tables, recover, call=None):
        cdef cs_plan* plan = &self.plan
        layout = tables.layout
        cdef bytes text = layout.text.encode()[:CS_LAYOUT_TEXT - 1]
        self.arrays, self.rare, self.recoveries = list(tables.arrays), tables.rare, {}
        self.recover, self.call = recover, call
        plan.layout.digest, plan.layout.contents = layout.digest, layout.contents
        plan.layout.reverse, plan.layout.role = layout.reverse, layout.role
        for i, shape in enumerate(layout.shapes[:CS_SHAPED_FIELDS]):
            plan.layout.shapes[<Py_ssize_t>i] = shape
        plan.is_refused = layout.is_refused
        memcpy(plan.text, <char*>text, len(text))
        addresses = [<intptr_t>data_of(array) for array in tables.arrays]
        plan.tables = <const void* const*>self.keep(addresses)
        plan.messages = <cs_message*>self.keep(tables.messages)
        plan.steps, plan.n_steps = <cs_step*>self.keep(tables.steps), len(tables.steps)
        plan.moves = <cs_move*>self.keep(tables.moves)
        memory = np.empty(tables.sizes[Buffer.PLAN], np.uint8)
        self.arrays.append(memory)
        plan.memory, plan.owner = data_of(memory), <void*>self
        plan.row_bytes, plan.n_moved_bytes = tables.row_bytes, tables.n_moved_bytes
        in_collective = tables.in_collective
        plan.first_in_collective, plan.n_neighbours = in_collective.start, len(in_collective) // 2
        plan.collective_unit = tables.collective_unit

    cdef char* keep(self, list rows) except NULL:
        """Make a table that lasts as long as this plan, and return its address."""
        table = np.array(rows, np.int64)
        self.arrays.append(table)
        return data_of(table)


cdef class Host:
    """One object's `context` in the core. It keeps the plans, and what planning raised."""

    cdef error_for(self, cs_status status):
        cdef bytes text = cs_error(self.halo, status)
        self.has_raised_dropped |= self.halo.must_give_up
        if status == CS_INTERRUPTED and interruptions:
            return interruptions.pop()
        if self.raised is not None:
            raised_text, raised = self.raised
            # The core may have cut the message short.
            if raised_text.startswith(text):
                self.raised = None
                return raised
        return ERRORS.get(status, ExchangeError)(text.decode(errors="ignore"))

    cdef cs_status fail_with(self, error, cs_status status) noexcept:
        """Hands an exception to the core, and keeps it for a Python caller."""
        is_plain = status in (CS_BAD_INPUT, CS_NO_ROOM)
        cdef bytes text = (str(error) if is_plain else repr(error)).encode(errors="replace")
        if status == CS_INTERRUPTED:
            interruptions.append(error)
            Py_AddPendingCall(raise_interruption, NULL)
        else:
            self.raised = text, error
        return cs_fail(self.halo, status, "%s", <char*>text)


cdef void make_exception(cs_entry* entry, int status) noexcept with gil:
    """An interruption is left where Python finds it, even if compiled code ignores the error."""
    cdef Host host = <Host>entry.halo.settings.context
    latest.error = None if status == CS_INTERRUPTED else host.error_for(<cs_status>status)


def latest_exception():
    """The exception of this thread's latest failed call from compiled code."""
    if latest.error is None:
        latest.error = interruptions.pop() if interruptions else KeyboardInterrupt()
    return latest.error


def advance_all():
    """Move on every exchange in flight that no call is looking after, and let others run."""
    cs_progress_while_waiting(&process)
    with nogil:
        let_others_run()


def require_running_mpi():
    if MPI.Is_finalized():
        raise ExchangeError("MPI has been finalized, so nothing more can be exchanged")


cdef cs_status status_for(error) noexcept:
    if isinstance(error, RuntimeWarning):
        return CS_NO_ROOM
    if isinstance(error, (InputError, Warning)):
        return CS_BAD_INPUT
    if isinstance(error, MemoryError):
        return CS_OUT_OF_MEMORY
    return CS_FAILED if isinstance(error, Exception) else CS_INTERRUPTED


cdef view_of(const cs_array* array, dict views):
    """An array that is passed twice gives one view, as it would in Python."""
    description = array.description.decode() if array.description != NULL else ""
    key = (
        <size_t>array.data,
        dtypes.decoded(array.dtype, description),
        tuple([array.shape[axis] for axis in range(array.n_axes)]),
        tuple([array.strides[axis] for axis in range(array.n_axes)]),
        array.is_read_only != 0,
    )
    view = at_address(*key)
    return views.setdefault(key, view) if view.size else view


def fields_at(size_t address, int n_fields, bint are_arrays):
    """View a list of `commsched_array`, or else of `commsched_field`. A skipped one gives None.

    The core reads them, so they meet the same checks as in an exchange.
    """
    cdef cs_array array
    cdef cs_field_shape room
    cdef const char* fault
    cdef int i
    fields = []
    for i in range(n_fields):
        fault = cs_read_field(<void*>address, are_arrays, i, &array, &room)
        if fault != NULL:
            raise InputError(fault.decode())
        fields.append(None if array.dtype == COMMSCHED_SKIPPED else view_of(&array, {}))
    return fields


cdef fenv_t hold_traps() noexcept nogil:
    """A solver may trap floating-point exceptions, which numpy raises in its ordinary work."""
    cdef fenv_t callers
    fegetenv(&callers)
    fesetenv(FE_DFL_ENV)
    return callers


cdef cs_status plan_call(
    void* context, const cs_call* call, bool is_begun, int kind, const cs_plan** plan
) noexcept nogil:
    cdef fenv_t callers = hold_traps()
    cdef cs_status status = wait_for_python((<Host>context).halo)
    if status == CS_OK:
        status = make_plan(context, call, is_begun, kind, plan)
    fesetenv(&callers)
    return status


cdef cs_status make_plan(
    void* context, const cs_call* call, bool is_begun, int kind, const cs_plan** plan
) noexcept with gil:
    cdef Host host = <Host>context
    cdef CompiledPlan made
    try:
        if call.origin != NULL:
            arrays = <tuple>call.origin
        else:
            views = {}
            arrays = tuple([view_of(call.arrays + i, views) for i in range(call.n_arrays)])
        axes = tuple([call.arrays[i].axis for i in range(call.n_arrays)])
        made = host.prepare(
            host, arrays, call.n_read, call.operation, axes, is_begun,
            call.is_borrowed != 0, call.role,
        )
        host.plans[kind] = made
    except BaseException as error:
        return host.fail_with(error, status_for(error))
    plan[0] = &made.plan
    return CS_OK


cdef cs_status plan_recovery(
    void* context, const cs_plan* plan, const bool* failed, const cs_plan** recovery
) noexcept nogil:
    cdef fenv_t callers = hold_traps()
    cdef cs_status status = wait_for_python((<Host>context).halo)
    if status == CS_OK:
        status = make_recovery(context, plan, failed, recovery)
    fesetenv(&callers)
    return status


cdef cs_status make_recovery(
    void* context, const cs_plan* plan, const bool* failed, const cs_plan** recovery
) noexcept with gil:
    cdef Host host = <Host>context
    cdef CompiledPlan steady = <CompiledPlan>plan.owner
    try:
        paths = tuple([path for path in range(host.halo.settings.n_paths) if failed[path]])
        if paths not in steady.recoveries:
            steady.recoveries[paths] = CompiledPlan(steady.recover(paths), None)
        recovery[0] = &(<CompiledPlan>steady.recoveries[paths]).plan
    except BaseException as error:
        return host.fail_with(error, status_for(error))
    return CS_OK


cdef items_of(dtype, const char* start, const int32_t* index, count, stride, n_bytes):
    """An array with an item at every byte, and the places in it of a line's items.

    Rows need not be aligned, so an item may begin anywhere. Two rows of two float32 that are 10
    bytes apart give the places [[0, 4], [10, 14]].
    """
    rows = np.arange(count) if index == NULL else np.frombuffer((<char*>index)[:4 * count], "i4")
    places = np.add.outer(rows.astype(np.int64) * stride, np.arange(0, n_bytes, dtype.itemsize))
    cdef Py_ssize_t low = places.min(), n_places = places.max() - low + 1
    memory = MPI.buffer.fromaddress(<size_t>(start + low), n_places - 1 + dtype.itemsize)
    return np.ndarray(n_places, dtype, memory, 0, 1), places - low


cdef int combine_rare(
    void* context, const cs_plan* plan, const cs_move* move, const cs_line* line, int64_t n_bytes
) noexcept nogil:
    cdef fenv_t callers = hold_traps()
    status = combine_in_numpy(context, plan, move, line, n_bytes)
    fesetenv(&callers)
    return status


cdef int combine_in_numpy(
    void* context, const cs_plan* plan, const cs_move* move, const cs_line* line, int64_t n_bytes
) noexcept with gil:
    try:
        ufunc, dtype = (<CompiledPlan>plan.owner).rare[move.number - CS_RARE]
        source, read = items_of(
            dtype, line.source, line.from_index, line.count, line.from_stride, n_bytes
        )
        target, written = items_of(
            dtype, line.to, line.to_index, line.count, line.to_stride, n_bytes
        )
        # The kernels warn of no overflow, so nor does this.
        with np.errstate(all="ignore"):
            ufunc.at(target, written, source[read])
    except BaseException as error:
        return (<Host>context).fail_with(error, CS_FAILED)
    return CS_OK


def leave_signals_alone():
    """Where Python handles no signals, a wait has no reason to enter it."""
    process.host.check_signals = no_signals


cdef cs_status no_signals(void* context) noexcept nogil:
    return CS_OK


cdef cs_status check_signals(void* context) noexcept nogil:
    if thread_ident() != main_thread:
        return CS_OK
    with gil:
        try:
            PyErr_CheckSignals()
        except BaseException as error:
            return (<Host>context).fail_with(error, CS_INTERRUPTED)
    return CS_OK


cdef int raise_interruption(void* unused) except -1:
    """A compiled caller sees only a status. Python gets the exception once that has returned."""
    if interruptions:
        raise interruptions.pop()
    return 0


cdef cs_function function(str name) except NULL:
    return <cs_function><size_t>library.address_of("MPI_" + name)


cdef void note_fork() noexcept nogil:
    process.n_forks += 1


cdef start_process():
    cdef cs_system* system = &process.system
    cs_start_process(&process)
    cs_use_operating_system(system)
    system.isend, system.irecv = function("Isend"), function("Irecv")
    system.issend = function("Issend")
    system.test, system.iprobe = function("Test"), function("Iprobe")
    system.cancel, system.request_free = function("Cancel"), function("Request_free")
    system.ineighbor_alltoallv = function("Ineighbor_alltoallv")
    system.type_contiguous = function("Type_contiguous")
    system.type_commit, system.type_free = function("Type_commit"), function("Type_free")
    system.finalized = <int (*)(int*) noexcept nogil>function("Finalized")
    system.error_string = <int (*)(int, char*, int*) noexcept nogil>function("Error_string")
    system.wide = library.HANDLES_ARE_POINTERS
    system.byte = handle_from(system, MPI.BYTE.handle)
    system.any_source, system.any_tag = MPI.ANY_SOURCE, MPI.ANY_TAG
    system.source_in_status = library.source_in_status()
    process.host = cs_host(
        plan_call, plan_recovery, combine_rare, check_signals, suspend, resume, is_worker
    )
    pthread_atfork(NULL, NULL, note_fork)


start_process()
