# cython: boundscheck=False, wraparound=False, cdivision=True, auto_pickle=False
"""Python's way into the core, and the core's way back. It holds none of the protocol."""

import os
import threading
from contextlib import suppress

import numpy as np
from mpi4py import MPI

from ...errors import ExchangeError, ExchangeTimeoutError, InputError, NotCopyableError
from ..plan.steps import Buffer
from . import dtypes, library, operations
from .arrays import as_arrays, at_address

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from cpython.long cimport PyLong_AsLongAndOverflow
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from cpython.ref cimport Py_DECREF, Py_INCREF, PyObject
from libc.stdint cimport int32_t, int64_t, intptr_t
from libc.string cimport memcpy

from .declarations cimport *

cdef extern from "Python.h" nogil:
    ctypedef struct PyThreadState
    PyThreadState* PyEval_SaveThread()
    void PyEval_RestoreThread(PyThreadState*)
    PyThreadState* PyGILState_GetThisThreadState()
    PyThreadState* thread_with_lock "_PyThreadState_UncheckedGet"()
    unsigned long thread_ident "PyThread_get_thread_ident"()

cdef extern from "Python.h":
    int Py_AddPendingCall(int (*)(void*) except -1, void*)

cdef enum:
    WRITEABLE = 0x400
    ARRAYS_ON_STACK = 16

TAGS_PER_OBJECT = CS_TAGS_PER_OBJECT
FLAG_BYTES = 2 * sizeof(cs_flag)

cdef object ndarray = np.ndarray, FORWARD = operations.FORWARD
cdef cs_process process
# The address of the table of MPI's functions, for other compiled modules.
SYSTEM = <size_t>&process.system
cdef unsigned long main_thread = threading.main_thread().ident
# MPI may yet use their memory, even after the interpreter has ended.
cdef list kept_for_ever = []
# What a signal handler raised, until someone takes it.
cdef list interruptions = []
# Handles that compiled code may use until they are closed.
cdef set exported = set()
cdef object latest = threading.local()


@cython.final
cdef class CompiledPlan:
    """Keeps `tables` in the core's form. `recover(failed)` gives the tables of a recovery."""

    cdef cs_plan plan
    cdef list arrays, rare
    cdef dict recoveries
    cdef object recover

    def __init__(self, tables, recover):
        cdef cs_plan* plan = &self.plan
        cdef bytes text = tables.layout.text.encode()[:CS_LAYOUT_TEXT - 1]
        self.arrays, self.rare, self.recoveries = list(tables.arrays), tables.rare, {}
        self.recover = recover
        plan.layout.digest, plan.layout.contents, plan.layout.reverse = tables.layout[:3]
        for i, shape in enumerate(tables.layout.shapes[:CS_SHAPED_FIELDS]):
            plan.layout.shapes[<Py_ssize_t>i] = shape
        memcpy(plan.text, <char*>text, len(text))
        addresses = [<intptr_t>data_of(array) for array in tables.arrays]
        plan.tables = <const void* const*>self.keep(addresses)
        plan.messages = <cs_message*>self.keep(tables.messages)
        plan.steps, plan.n_steps = <cs_step*>self.keep(tables.steps), len(tables.steps)
        plan.moves = <cs_move*>self.keep(tables.moves)
        self.arrays.append(memory := np.empty(tables.sizes[Buffer.RECOVERY], np.uint8))
        plan.memory, plan.owner = data_of(memory), <void*>self
        plan.row_bytes, plan.n_moved_bytes = tables.row_bytes, tables.n_moved_bytes
        plan.first_part, plan.n_neighbours = tables.parts.start, len(tables.parts) // 2
        plan.collective_unit = tables.collective_unit

    cdef char* keep(self, list rows) except NULL:
        self.arrays.append(table := np.array(rows, np.int64))
        return data_of(table)


@cython.final
cdef class Executor:
    """Runs one object's exchanges, one at a time.

    `prepare(executor, arrays, n_read, operation, axis, is_begun, is_borrowed)` checks a new kind
    of call and returns its `CompiledPlan`. `on_drop()` is called if it is dropped while open.
    """

    cdef cs_halo* halo
    cdef object prepare, on_drop, scratch, op, raised, settle
    cdef dict plans
    cdef int64_t operation
    cdef readonly int64_t scratch_bytes

    def __init__(
        self, prepare, on_drop, *, comm, topology, first_tag, pairs, mailboxes, n_paths, file,
        longest_piece, n_rows, n_flat_rows, timeout, is_timed, is_oversubscribed, plans_begin_apart,
    ):
        cdef cs_settings settings
        pairs, mailboxes = np.array(pairs, np.int64), np.array(mailboxes, np.int64)
        settings.process, settings.context = &process, <void*>self
        settings.comm, settings.topology = handle_of(comm), handle_of(topology or comm)
        settings.rank, settings.first_tag = comm.rank, first_tag
        settings.pairs, settings.n_pairs = <int64_t*>data_of(pairs), len(pairs)
        settings.mailboxes, settings.n_mailboxes = <int64_t*>data_of(mailboxes), len(mailboxes)
        settings.n_paths, settings.longest_piece = n_paths, longest_piece
        settings.n_rows, settings.n_flat_rows = n_rows, n_flat_rows
        settings.timeout, settings.is_timed = timeout or 0, is_timed
        settings.is_oversubscribed, settings.plans_begin_apart = is_oversubscribed, plans_begin_apart
        self.halo = cs_open(&settings)
        if self.halo == NULL:
            raise MemoryError
        self.halo.node.buffer.file = file
        self.prepare, self.on_drop, self.plans, self.op = prepare, on_drop, {}, FORWARD
        self.operation = CS_FORWARD
        self.reserve_scratch(0)

    def __del__(self):
        if self.halo == NULL:
            return
        if self.halo.has_failed or self.halo.state != CS_AT_REST:
            kept_for_ever.append(self)
        elif not self.halo.is_closed:
            self.on_drop()

    def __dealloc__(self):
        if self.halo != NULL and not cs_close(self.halo) and not self.halo.has_failed:
            cs_free(self.halo)

    def reserve_scratch(self, int64_t n_bytes):
        if self.scratch is None or n_bytes > self.scratch_bytes:
            self.scratch = np.empty(n_bytes + 1, np.uint8)
            self.halo.scratch, self.scratch_bytes = data_of(self.scratch), n_bytes

    def use_buffer(self, size_t address, offset, n_bytes):
        """Pack for this node into the two halves of this part of its file."""
        self.halo.node.buffer.address = <char*>address
        self.halo.node.buffer.extent = cs_extent(offset, n_bytes)

    n_begun = property(lambda self: (<Executor>self).halo.node.count)
    n_timed = property(lambda self: (<Executor>self).halo.n_timed)
    timed_seconds = property(lambda self: (<Executor>self).halo.timed_seconds)
    row_bytes = property(lambda self: (<Executor>self).halo.row_bytes)
    is_closed = property(lambda self: (<Executor>self).halo.is_closed)
    has_failed = property(lambda self: (<Executor>self).halo.has_failed)
    is_inherited = property(lambda self: (<Executor>self).halo.n_forks != process.n_forks)

    @cython.binding(False)
    def run(self, tuple fields, op, axis=0, out=None, /):
        self.start(fields, op, axis, out, False)

    @cython.binding(False)
    def begin(self, tuple fields, op, axis=0, out=None, /):
        cdef Request request = Request.__new__(Request)
        self.start(fields, op, axis, out, True)
        request.executor, request.count = self, self.halo.node.count
        return request

    def run_numbered(self, tuple arrays, n_read, operation, axis):
        """As `run`, with the arguments in the form that `prepare` gets."""
        cdef cs_call call
        call.n_read, call.operation, call.axis = n_read, operation, axis
        self.call(arrays, &call, False)

    def check_idle(self):
        self.catch_up()
        self.check(cs_check_idle(self.halo))

    def abandon(self):
        self.catch_up_to_close()
        cs_abandon(self.halo)

    def close(self):
        self.catch_up_to_close()
        self.check(cs_close(self.halo))
        self.prepare = self.raised = None
        if not self.halo.has_failed:
            self.plans = self.scratch = None

    cdef int start(self, tuple arrays, op, axis, out, bint begins) except -1:
        cdef cs_call call
        call.n_read = CS_NONE
        if out is not None:
            call.n_read = len(arrays)
            arrays += tuple(out) if isinstance(out, (tuple, list)) else (out,)
        if op is not FORWARD and op is not self.op:
            self.op, self.operation = op, operations.operation_number(op)
        call.operation = CS_FORWARD if op is FORWARD else self.operation
        if type(axis) is not int or not is_small(axis, &call.axis):
            call.axis = operations.axis_number(axis)
        for array in arrays:
            if type(array) is not ndarray and not isinstance(array, ndarray):
                arrays = self.as_numpy(arrays, &call)
                break
        return self.call(arrays, &call, begins)

    cdef inline int catch_up(self) except -1:
        if self.settle is not None:
            self.settle()
        return 0

    cdef catch_up_to_close(self):
        """An error of a queued exchange is raised by its results, and must not prevent this."""
        with suppress(Exception):
            self.catch_up()

    cdef int call(self, tuple arrays, cs_call* call, bint begins) except -1:
        cdef cs_array[ARRAYS_ON_STACK] on_stack
        cdef cs_array* described = on_stack
        cdef cs_status status
        cdef Py_ssize_t i
        self.catch_up()
        call.n_arrays, call.is_borrowed, call.origin = len(arrays), False, <void*>arrays
        call.retain, call.release = retain, release
        if call.n_arrays > ARRAYS_ON_STACK:
            described = <cs_array*>PyMem_Malloc(call.n_arrays * sizeof(cs_array))
            if described == NULL:
                raise MemoryError
        try:
            for i in range(call.n_arrays):
                describe(arrays[i], described + i)
            described.owner, call.arrays = <void*>arrays, described
            status = cs_begin(self.halo, call) if begins else cs_run_call(self.halo, call)
        finally:
            if described != on_stack:
                PyMem_Free(described)
        return self.check(status)

    cdef tuple as_numpy(self, tuple given, cs_call* call):
        """If one offers no memory, `prepare` raises the error that names it."""
        arrays = as_arrays(given)
        if not all([isinstance(array, ndarray) for array in arrays]):
            self.check_idle()
            self.prepare(self, arrays, call.n_read, call.operation, call.axis, False, False)
        return arrays

    cdef inline int check(self, cs_status status) except -1:
        if status:
            raise self.error_for(status)
        return 0

    cdef error_for(self, cs_status status):
        cdef bytes text = cs_error(self.halo, status)
        if status == CS_INTERRUPTED and interruptions:
            return interruptions.pop()
        if self.raised is not None and self.raised[0][:len(text)] == text:
            raised, self.raised = self.raised[1], None
            return raised
        return ERRORS.get(status, ExchangeError)(text.decode(errors="ignore"))

    cdef cs_status record(self, error, cs_status status) noexcept:
        """Hands an exception to the core, and keeps it for a Python caller."""
        is_plain = status in (CS_BAD_INPUT, CS_NO_ROOM)
        cdef bytes text = (str(error) if is_plain else repr(error)).encode(errors="replace")
        if status == CS_INTERRUPTED:
            interruptions.append(error)
            Py_AddPendingCall(raise_interruption, NULL)
        else:
            self.raised = text, error
        return cs_fail(self.halo, status, "%s", <char*>text)


ERRORS = {
    CS_BAD_INPUT: InputError,
    CS_TIMED_OUT: ExchangeTimeoutError,
    CS_OUT_OF_MEMORY: MemoryError,
    CS_NO_ROOM: RuntimeWarning,
}


cdef class Request:
    """Request()
--

An exchange that has begun. Finish it with ``wait``, or with ``test`` until that is true.

``Halo.scatter_forward_begin``, ``Halo.scatter_reverse_begin`` and ``Exchange.begin`` return one.
Neither method is collective, and both may be repeated.
"""

    cdef Executor executor
    cdef int64_t count
    cdef object error

    def __init__(self):
        raise TypeError("a Request comes from scatter_forward_begin or scatter_reverse_begin")

    def test(self):
        """Move the exchange on without blocking. Not collective.

        Returns
        -------
        bool
            Whether this rank's part is done.

        Raises
        ------
        ExchangeError
            As for ``wait``.
        """
        return self.collect(False)

    def wait(self):
        """Block until this rank's part is done. Not collective.

        If a signal such as Ctrl-C interrupts it, calling it again finishes the exchange.

        Raises
        ------
        ExchangeError
            If a partner passed unlike fields, went the other way, or gave up.
        ExchangeTimeoutError
            If a partner did not answer within ``timeout``.
        """
        self.collect(True)

    cdef bint collect(self, bint blocks) except -1:
        cdef Executor executor = self.executor
        cdef cs_status status
        cdef bool is_over
        if executor is not None and executor.halo.node.count == self.count:
            status = cs_collect(executor.halo, blocks, &is_over)
            if not is_over:
                return executor.check(status)
            self.executor = None
            if status or executor.halo.has_failed:
                self.error = executor.error_for(status or CS_FAILED)
        if self.error is not None:
            raise self.error
        return True

    def __reduce__(self):
        raise NotCopyableError("a Request belongs to this process, and cannot be pickled or copied")


@cython.final
cdef class Handle:
    """What compiled code calls: the address of a `cs_entry`, which outlives each executor."""

    cdef cs_entry* entry
    cdef Executor executor
    cdef object settle
    cdef bint is_exported

    def __cinit__(self):
        self.entry = cs_new_entry()
        if self.entry == NULL:
            raise MemoryError
        self.entry.make_exception = make_exception

    def __dealloc__(self):
        if self.is_exported:
            self.entry.halo, self.entry.error = NULL, b"this object is closed"
        elif self.entry != NULL:
            cs_free_entry(self.entry)

    def point_to(self, Executor executor):
        self.executor, self.entry.halo = executor, executor.halo
        self.entry.error, executor.settle = b"there has been no error", self.settle

    def settle_by(self, settle):
        """Before any other call, `settle()` waits for the exchanges that a library has queued."""
        self.settle = self.executor.settle = settle

    def lend(self):
        """The address, for a caller that keeps this alive."""
        self.executor.catch_up()
        return <size_t>self.entry

    def export(self):
        """The address, for a caller that may use it at any time. It is never freed."""
        address, self.is_exported = self.lend(), True
        if not self.executor.halo.is_closed:
            exported.add(self)
        return address

    def forget(self):
        exported.discard(self)


cdef void make_exception(cs_entry* entry, int status) noexcept with gil:
    """An interruption is left where Python finds it, even if compiled code ignores the error."""
    cdef Executor executor = <Executor>entry.halo.settings.context
    latest.error = None if status == CS_INTERRUPTED else executor.error_for(<cs_status>status)


def latest_exception():
    """That of this thread's latest failed call from compiled code."""
    if latest.error is None:
        latest.error = interruptions.pop() if interruptions else KeyboardInterrupt()
    return latest.error


def advance_all():
    """Move on every exchange in flight that no call is looking after."""
    cs_progress(&process)


def require_running_mpi():
    if MPI.Is_finalized():
        raise ExchangeError("MPI has been finalized, so nothing more can be exchanged")


# From Python's arguments to the core's.

@cython.final
cdef class DtypeNumber:
    cdef int64_t number, item_size


cdef dict dtype_numbers = {}
# Hashing a dtype costs as much as packing a small halo, so the latest are found by address.
cdef list recent_dtypes = [(None, None)] * 16


cdef inline int describe(array, cs_array* described) except -1:
    cdef NumpyArray* numpy = <NumpyArray*><PyObject*>array
    cdef Py_ssize_t place = (<size_t>numpy.dtype * 0x9E3779B1 >> 20) % 16
    cdef tuple recent = <tuple>recent_dtypes[place]
    if type(array) is not ndarray:
        recent = None, number_for((<object>numpy.dtype, type(array)), <object>numpy.dtype)
    elif recent[0] is not <object>numpy.dtype:
        recent = <object>numpy.dtype, number_for(<object>numpy.dtype, <object>numpy.dtype)
        recent_dtypes[place] = recent
    described.dtype = (<DtypeNumber>recent[1]).number
    described.item_size = (<DtypeNumber>recent[1]).item_size
    described.data, described.description, described.owner = numpy.data, NULL, NULL
    described.n_axes, described.shape, described.strides = numpy.n_axes, numpy.shape, numpy.strides
    described.is_read_only = not numpy.flags & WRITEABLE
    return 0


cdef DtypeNumber number_for(key, dtype):
    """Below zero, to be apart from those of compiled callers."""
    cdef DtypeNumber known = dtype_numbers.get(key)
    if known is None:
        known = dtype_numbers[key] = DtypeNumber()
        known.number, known.item_size = -len(dtype_numbers), dtype.itemsize
    return known


cdef inline bint is_small(number, int64_t* value) noexcept:
    cdef int overflows
    value[0] = PyLong_AsLongAndOverflow(number, &overflows)
    return not overflows


cdef cs_handle handle_of(thing) except *:
    return handle_from(&process.system, thing.handle)


cdef void retain(void* owner) noexcept with gil:
    Py_INCREF(<object>owner)


cdef void release(void* owner) noexcept with gil:
    Py_DECREF(<object>owner)


# The host, as cs_host has it.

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


cdef cs_status plan_call(
    void* context, const cs_call* call, bool is_begun, int kind, const cs_plan** plan
) noexcept with gil:
    cdef Executor executor = <Executor>context
    cdef CompiledPlan made
    try:
        if call.origin != NULL:
            arrays = <tuple>call.origin
        else:
            views = {}
            arrays = tuple([view_of(call.arrays + i, views) for i in range(call.n_arrays)])
        made = executor.prepare(
            executor, arrays, call.n_read, call.operation, call.axis, is_begun,
            call.is_borrowed != 0,
        )
        executor.plans[kind] = made
    except BaseException as error:
        return executor.record(error, status_for(error))
    plan[0] = &made.plan
    return CS_OK


cdef cs_status plan_recovery(
    void* context, const cs_plan* plan, const bool* failed, const cs_plan** recovery
) noexcept with gil:
    cdef Executor executor = <Executor>context
    cdef CompiledPlan steady = <CompiledPlan>plan.owner
    try:
        paths = tuple([path for path in range(executor.halo.settings.n_paths) if failed[path]])
        if paths not in steady.recoveries:
            steady.recoveries[paths] = CompiledPlan(steady.recover(paths), None)
        recovery[0] = &(<CompiledPlan>steady.recoveries[paths]).plan
    except BaseException as error:
        return executor.record(error, status_for(error))
    return CS_OK


cdef items_of(dtype, const char* start, const int32_t* index, count, stride, n_bytes):
    """An array with an item at every byte, and the places in it of a line's items."""
    rows = np.arange(count) if index == NULL else np.frombuffer((<char*>index)[:4 * count], "i4")
    places = np.add.outer(rows.astype(np.int64) * stride, np.arange(0, n_bytes, dtype.itemsize))
    cdef Py_ssize_t low = places.min(), n_places = places.max() - low + 1
    memory = MPI.buffer.fromaddress(<size_t>(start + low), n_places - 1 + dtype.itemsize)
    return np.ndarray(n_places, dtype, memory, 0, 1), places - low


cdef int combine_rare(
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
        ufunc.at(target, written, source[read])
    except BaseException as error:
        return (<Executor>context).record(error, CS_FAILED)
    return CS_OK


cdef cs_status check_signals(void* context) noexcept nogil:
    if thread_ident() != main_thread:
        return CS_OK
    with gil:
        try:
            PyErr_CheckSignals()
        except BaseException as error:
            return (<Executor>context).record(error, CS_INTERRUPTED)
    return CS_OK


cdef int raise_interruption(void* unused) except -1:
    """A compiled caller sees only a status. Python gets the exception once that has returned."""
    if interruptions:
        raise interruptions.pop()
    return 0


cdef void* suspend() noexcept nogil:
    cdef PyThreadState* own = PyGILState_GetThisThreadState()
    return PyEval_SaveThread() if own != NULL and own == thread_with_lock() else NULL


cdef void resume(void* token) noexcept nogil:
    if token != NULL:
        PyEval_RestoreThread(<PyThreadState*>token)


cdef cs_function function(str name) except NULL:
    return <cs_function><size_t>library.address_of("MPI_" + name)


def _note_fork():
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
    system.byte = handle_of(MPI.BYTE)
    system.any_source, system.any_tag = MPI.ANY_SOURCE, MPI.ANY_TAG
    process.host = cs_host(plan_call, plan_recovery, combine_rare, check_signals, suspend, resume)
    os.register_at_fork(after_in_child=_note_fork)
    Py_INCREF(kept_for_ever)


start_process()
