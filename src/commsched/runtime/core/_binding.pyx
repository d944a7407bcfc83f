# cython: boundscheck=False, wraparound=False, cdivision=True, auto_pickle=False
"""Python's way into the core. It holds none of the protocol.

This file has the `Executor`. The files that it includes have one job each, and are compiled into
the same module, so that a call from one to another costs nothing.
"""

from contextlib import suppress

import numpy as np

from ..._util.dtypes import NUMBERED, encoded
from ...errors import ExchangeError, InputError, NotCopyableError
from . import operations
from .arrays import NO_FIELD, as_array, has_python_ints, like, reducible
from .operations import axes_of

cimport cython
from cpython.long cimport PyLong_AsLongAndOverflow
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from cpython.ref cimport Py_DECREF, Py_INCREF, PyObject
from libc.stdint cimport int64_t

from ._host cimport Host, make_exception, process
from .declarations cimport *

include "arguments.pxi"

cdef enum:
    ARRAYS_ON_STACK = 16

TAGS_PER_OBJECT = CS_TAGS_PER_OBJECT
FLAG_BYTES = 2 * sizeof(cs_flag)
PARTIAL_BYTES = 2 * sizeof(cs_partial)

cdef object NO_OP = operations.NO_OP
# These executors are never freed. MPI may yet use their memory, even after Python has ended.
cdef list kept_for_ever = []
Py_INCREF(kept_for_ever)


@cython.final
cdef class Executor(Host):
    """Runs one object's exchanges, one at a time.

    `prepare(executor, arrays, n_read, operation, axes, is_begun, is_borrowed, role)` checks a new
    kind of call and returns its `CompiledPlan`. `on_drop(has_failed)` is called if it is dropped
    while open, unless an exchange is still under way.
    """

    cdef object on_drop, op, settle
    cdef readonly object scratch
    cdef int64_t operation
    cdef readonly int64_t scratch_bytes

    def __init__(
        self, prepare, on_drop, *, comm, topology, first_tag, pairs, mailboxes, n_paths, file,
        rounds, listeners, size_t partials,
        longest_piece, n_rows, n_flat_rows, timeout, is_timed, is_oversubscribed, plans_begin_apart,
    ):
        cdef cs_settings settings
        pairs, mailboxes = np.array(pairs, np.int64), np.array(mailboxes, np.int64)
        settings.process, settings.context = &process, <void*>self
        settings.comm, settings.topology = handle_of(comm), handle_of(topology or comm)
        settings.rank, settings.first_tag = comm.rank, first_tag
        settings.pairs, settings.n_pairs = <int64_t*>data_of(pairs), len(pairs)
        settings.mailboxes, settings.n_mailboxes = <int64_t*>data_of(mailboxes), len(mailboxes)
        rounds, listeners = np.array(rounds, np.int64), np.array(listeners, np.int64)
        settings.rounds, settings.n_rounds = <cs_round*>data_of(rounds), len(rounds)
        settings.listeners, settings.n_listeners = <int64_t*>data_of(listeners), len(listeners)
        settings.partials = <cs_partial*>partials
        settings.n_paths, settings.longest_piece = n_paths, longest_piece
        settings.n_rows, settings.n_flat_rows = n_rows, n_flat_rows
        settings.timeout, settings.is_timed = timeout or 0, is_timed
        settings.is_oversubscribed = is_oversubscribed
        settings.plans_begin_apart = plans_begin_apart
        self.halo = cs_open(&settings)
        if self.halo == NULL:
            raise MemoryError
        self.halo.node.buffer.file = file
        self.prepare, self.on_drop, self.plans = prepare, on_drop, {}
        self.op, self.operation = NO_OP, CS_FORWARD
        self.reserve_scratch(0)

    def __del__(self):
        if self.halo == NULL:
            return
        if self.halo.has_failed or self.halo.must_give_up or self.halo.state != CS_AT_REST:
            kept_for_ever.append(self)
            if self.halo.has_failed and not self.halo.is_closed:
                self.on_drop(True)
            # Nobody can catch an error here, but Python prints it.
            self.raise_dropped()
        elif not self.halo.is_closed:
            self.on_drop(False)

    def __dealloc__(self):
        if self.halo == NULL:
            return
        # After a failure, MPI may still use the halo's memory.
        if cs_close(self.halo) == CS_OK and not self.halo.has_failed:
            cs_free(self.halo)

    def reserve_scratch(self, int64_t n_bytes):
        if self.scratch is None or n_bytes > self.scratch_bytes:
            self.scratch = np.empty(n_bytes + 1, np.uint8)
            self.halo.scratch, self.scratch_bytes = data_of(self.scratch), n_bytes

    def use_buffer(self, size_t address, offset, n_bytes):
        """Pack for this node into the two halves of this extent of its file."""
        self.halo.node.buffer.address = <char*>address
        self.halo.node.buffer.extent = cs_extent(offset, n_bytes)

    n_begun = property(lambda self: (<Executor>self).halo.node.count)
    n_timed = property(lambda self: (<Executor>self).halo.n_timed)
    timed_seconds = property(lambda self: (<Executor>self).halo.timed_seconds)
    row_bytes = property(lambda self: (<Executor>self).halo.row_bytes)
    is_closed = property(lambda self: (<Executor>self).halo.is_closed)
    has_failed = property(lambda self: (<Executor>self).halo.has_failed)
    is_inherited = property(lambda self: (<Executor>self).halo.n_forks != process.n_forks)

    @property
    def latest_plan(self):
        """The `CompiledPlan` of the latest exchange, if that went well."""
        cdef const cs_plan* plan
        if self.halo.is_closed or self.halo.status or not self.halo.node.count:
            return None
        plan = self.halo.kinds.kinds[self.halo.kinds.latest].plan
        return None if plan.is_refused else <object>plan.owner

    @property
    def gathered_by(self):
        """If the latest call was `gather_scatter`, its operation."""
        cdef int64_t latest = self.halo.node.count
        return self.halo.gathered_by if latest > 0 and self.halo.gathered_at == latest else None

    @cython.binding(False)
    def run(self, tuple fields, op, axis=0, out=None, /):
        self.start(fields, op, axis, out, COMMSCHED_FORWARD)

    @cython.binding(False)
    def begin(self, tuple fields, op, axis=0, out=None, /):
        cdef Request request = Request.__new__(Request)
        self.start(fields, op, axis, out, COMMSCHED_FORWARD_BEGIN)
        request.executor, request.count = self, self.halo.node.count
        return request

    @cython.binding(False)
    def gather_scatter(self, tuple fields, op, axis, /):
        self.start(fields, op, axis, None, COMMSCHED_GATHER_SCATTER)

    def run_numbered(self, tuple arrays, n_read, operation, tuple axes, role, how):
        """Make a call from arguments in `prepare`'s form. `how` is as `cs_entry` takes it."""
        cdef cs_call call
        call.n_read, call.operation, call.role = n_read, operation, role
        call.is_borrowed = False
        if how == CS_ALLREDUCE:
            reduce_array(self, arrays[0], operation, role, is_exact=False)
        else:
            self.call(arrays, axes, &call, how)

    @cython.binding(False)
    def replay(
        self, tuple arrays, n_read, operation, axes, role, is_begun, is_borrowed, gathered_by, /
    ):
        """Make a past `Call` again and wait for its end, whatever language it came from."""
        cdef cs_call call
        cdef bool is_over
        call.n_read, call.operation, call.role = n_read, operation, role
        call.is_borrowed = is_borrowed
        if gathered_by is not None:
            call.operation = gathered_by
            self.call(arrays, axes, &call, COMMSCHED_GATHER_SCATTER)
        elif is_begun:
            self.call(arrays, axes, &call, COMMSCHED_FORWARD_BEGIN)
            self.check(cs_collect(self.halo, True, &is_over))
        else:
            self.call(arrays, axes, &call, COMMSCHED_FORWARD)

    @cython.binding(False)
    def allreduce(self, value, op, /):
        return reduce_value(self, value, op)

    def raise_dropped(self):
        """Raise the error of a parallel loop, unless a later call has."""
        if self.halo.must_give_up and not self.has_raised_dropped:
            self.has_raised_dropped = True
            raise ExchangeError((<bytes>self.halo.dropped).decode(errors="ignore"))

    def check_idle(self):
        self.catch_up()
        self.check(cs_check_idle(self.halo))

    def check_not_busy(self):
        self.catch_up()
        if cs_check_idle(self.halo) == CS_BUSY:
            self.check(CS_BUSY)

    def abandon(self):
        self.catch_up_quietly()
        cs_abandon(self.halo)

    def close(self):
        self.catch_up_quietly()
        self.check(cs_close(self.halo))
        self.prepare = self.raised = None
        if not self.halo.has_failed:
            self.plans = self.scratch = None

    cdef int start(self, tuple arrays, op, axis, out, int how) except -1:
        cdef cs_call call
        cdef Py_ssize_t n_fields = len(arrays)
        call.n_read, call.role, call.is_borrowed = CS_NONE, 0, False
        if out is not None:
            call.n_read = n_fields
            arrays += tuple(out) if isinstance(out, (tuple, list)) else (out,)
        call.operation = CS_FORWARD if op is NO_OP else self.number_of(op)
        axes = axis if is_plain_axis(axis, n_fields) else axes_of(axis, n_fields, len(arrays))
        if not are_numpy(arrays):
            arrays = as_fields(arrays)
            if not are_numpy(arrays):
                self.refuse_non_arrays(arrays, axis, &call)
        return self.call(arrays, axes, &call, how)

    cdef inline int64_t number_of(self, op) except? -1:
        """A loop passes the same `op` each time, so the latest one is kept with its number."""
        if op is not self.op:
            self.op, self.operation = op, operations.operation_number(op)
        return self.operation

    cdef inline int catch_up(self) except -1:
        """Wait for the exchanges that JAX has queued, so that this call comes after them."""
        if self.settle is not None:
            self.settle()
        return 0

    cdef catch_up_quietly(self):
        """An error of a queued exchange is raised by its results, and must not prevent this."""
        with suppress(Exception):
            self.catch_up()

    cdef int call(self, tuple arrays, axes, cs_call* call, int how) except -1:
        """`axes` is one int, or a tuple that is repeated: an out has the axis of its field."""
        cdef cs_array[ARRAYS_ON_STACK] on_stack
        cdef cs_array* described = on_stack
        cdef cs_status status
        cdef Py_ssize_t i
        self.catch_up()
        call.n_arrays, call.origin = len(arrays), <void*>arrays
        call.retain, call.release = retain, release
        if call.n_arrays > ARRAYS_ON_STACK:
            described = <cs_array*>PyMem_Malloc(call.n_arrays * sizeof(cs_array))
            if described == NULL:
                raise MemoryError
        try:
            for i in range(call.n_arrays):
                describe(arrays[i], described + i)
                described[i].axis = axes if type(axes) is int else (<tuple>axes)[i % len(axes)]
            # The tuple keeps all the arrays alive, so the first alone needs an owner.
            described[0].owner = <void*>arrays
            call.arrays = described
            if how == COMMSCHED_FORWARD:
                status = cs_run_call(self.halo, call)
            elif how == COMMSCHED_FORWARD_BEGIN:
                status = cs_begin(self.halo, call)
            else:
                status = cs_gather_scatter(self.halo, call)
        finally:
            if described != on_stack:
                PyMem_Free(described)
        return self.check(status)

    cdef int refuse_non_arrays(self, tuple things, axis, cs_call* call) except -1:
        """The core cannot describe a thing with no memory, so `prepare` is asked for the error."""
        self.check_idle()
        n_fields = len(things) if call.n_read == CS_NONE else call.n_read
        axes = axes_of(axis, n_fields, len(things))
        self.prepare(self, things, call.n_read, call.operation, axes, False, False, 0)
        return 0

    cdef inline int check(self, cs_status status) except -1:
        if status:
            raise self.error_for(status)
        return 0


include "request.pxi"
include "handle.pxi"
include "allreduce.pxi"
