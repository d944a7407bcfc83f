# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
# cython: auto_pickle=False
"""The one loop that runs every plan. It stops at a message that is not through, and goes on later.

It calls mpi4py's objects, and so links to no MPI. Between an exchange's first step and its last it
enters no Python frame, so a signal handler can run only where `idle` allows it.
"""

import numpy as np
from mpi4py import MPI

from ...errors import ExchangeError, ExchangeTimeoutError, NotCopyableError
from ..plan.steps import Action
from .arrays import as_arrays

cimport cython
from cpython.buffer cimport PyBUF_STRIDES, PyBuffer_Release, PyObject_GetBuffer
from cpython.exc cimport PyErr_CheckSignals
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from libc.stdint cimport int8_t, int32_t, int64_t, uint64_t
from libc.string cimport memcpy, memset
from posix.time cimport CLOCK_MONOTONIC, clock_gettime, timespec

from ._pack cimport Segment

cdef object START = MPI.Prequest.Start, TEST = MPI.Request.Test, IS_FINALIZED = MPI.Is_finalized
cdef object BYTE = MPI.BYTE, NOTHING = (bytearray(), 0, MPI.BYTE), ndarray = np.ndarray

include "_binding.pxi"
include "_messages.pxi"
include "_mpi.pxi"
include "_shared.pxi"
include "_transfer.pxi"
include "_waiting.pxi"

cdef enum:
    MOST_TRANSFERS = 64
    SPINS = 400  # polls before a rank with a core of its own offers it to others
cdef double INSPECTION_SECONDS = 0.002


@cython.final
cdef class Executor:
    """Runs one object's exchanges, one at a time.

    `prepare(executor, arrays, n_read, op, axis)` checks a new kind of call and builds its transfer.
    """

    cdef object __weakref__
    cdef Context context
    cdef object prepare, peers, scratch, shared_owner
    cdef list transfers
    cdef dict numbers
    cdef readonly dict links
    cdef readonly Transfer latest
    cdef readonly str unusable
    cdef readonly int64_t scratch_bytes, n_timed
    cdef readonly double timed_seconds
    cdef double timeout
    cdef bint timing, crowded
    # The current exchange.
    cdef bint entered, running, uncollected, listed
    cdef tuple arrays
    cdef Py_ssize_t at, watched_at
    cdef double begun_at, looked_at, inspected_at, waited
    cdef object error

    def __init__(self, comm, first_tag, handles, prepare, peers, timeout, timing, crowded):
        cdef Context context = Context()
        context.comm, context.rank, context.first_tag = comm, comm.rank, first_tag
        context.handles, context.faulty, context.spilled = handles, [], []
        self.context, self.prepare, self.peers = context, prepare, peers
        self.timeout, self.timing, self.crowded = timeout or 0, timing, crowded
        self.transfers, self.numbers, self.links = [], {}, {}
        self.reserve_scratch(0)

    def reserve_scratch(self, int64_t n_bytes):
        if self.scratch is None or n_bytes > self.scratch_bytes:
            self.scratch = np.empty(n_bytes + 1, np.uint8)
            self.context.scratch, self.scratch_bytes = address_of(self.scratch), n_bytes

    def use_shared(self, owner, size_t node_memory, size_t buffer, n_bytes, spills, comm, tags):
        """Pack for this node into two buffers of `n_bytes` at `buffer`, which `owner` keeps."""
        cdef Context context = self.context
        context.node_memory, context.shared_buffer = <char*>node_memory, <char*>buffer
        context.shared_bytes, context.spills = n_bytes, spills
        context.spill_comm, context.spill_tags, self.shared_owner = comm, tags, owner

    @property
    def n_begun(self):
        return self.context.count

    @cython.binding(False)
    def run(self, tuple fields, op, axis=0, out=None, /):
        self.enter()
        try:
            self.start(fields, op, axis, out)
            try:
                self.finish()
            except BaseException as interruption:
                # The caller has no request by which to go on.
                self.give_up(interruption)
                self.error = None
                raise
        finally:
            self.entered = False
        if self.error is not None:
            raise self.take_error()

    @cython.binding(False)
    def begin(self, tuple fields, op, axis=0, out=None, /):
        cdef Request request = Request.__new__(Request)
        self.enter()
        try:
            self.start(fields, op, axis, out)
            request.executor, self.uncollected = self, True
            if not self.advance():
                in_flight.append(self)
                self.listed = True
        finally:
            self.entered = False
        return request

    def check_idle(self):
        self.enter()
        self.entered = False
        self.check_can_start()

    def abandon(self):
        """Give up an exchange in flight, as its object is being closed."""
        if self.running and not self.entered:
            self.give_up(ExchangeError("the exchange was abandoned when its object was closed"))
        self.uncollected = False

    cpdef retire(self, str reason):
        if self.running:
            given_up.append((self.latest, self.arrays, self.scratch, self.shared_owner, self.context))
            self.context.handles.has_failed = True
            self.stop()
        self.unusable, self.scratch, self.shared_owner = reason, None, None
        self.transfers, self.links, self.prepare = [], {}, None

    cdef inline int enter(self) except -1:
        if self.entered:
            raise ExchangeError(
                "another thread or a signal handler is in an exchange on this object; "
                "call commsched from one thread at a time"
            )
        self.entered = True
        return 0

    cdef inline int check_can_start(self) except -1:
        if self.unusable is not None:
            raise ExchangeError(self.unusable)
        require_running_mpi()
        if self.uncollected:
            raise ExchangeError(
                "an exchange is in flight on this object; wait for it first. "
                "To move several fields at once, pass them to one call"
            )
        return 0

    cdef int start(self, tuple arrays, op, axis, out) except -1:
        cdef Context context = self.context
        cdef Py_ssize_t n_read = -1
        self.check_can_start()
        if out is not None:
            n_read = len(arrays)
            arrays += tuple(out) if isinstance(out, (tuple, list)) else (out,)
        for array in arrays:
            if type(array) is not ndarray and not isinstance(array, ndarray):
                arrays = as_arrays(arrays)
                break
        self.latest = self.transfer_for(arrays, n_read, op, axis)
        context.count += 1
        context.tags = context.first_tag + (context.count & 1) * N_TAGS
        context.layout, context.extents = self.latest.layout, self.latest.binding.extents
        self.arrays, self.at, self.watched_at, self.error = arrays, 0, -1, None
        self.running = context.handles.in_use = True
        if self.timing:
            self.begun_at = clock()
        return 0

    cdef Transfer transfer_for(self, tuple arrays, Py_ssize_t n_read, op, axis):
        cdef Transfer transfer
        cdef Py_ssize_t i
        for i in range(len(self.transfers)):
            transfer = <Transfer>self.transfers[i]
            if transfer.fits(arrays, n_read, op, axis):
                if i > 3:
                    self.transfers.insert(0, self.transfers.pop(i))
                return transfer
        transfer = self.prepare(self, arrays, n_read, op, axis)
        transfer.n_read, transfer.op, transfer.axis = n_read, op, axis
        if transfer.layout.digest not in self.numbers and len(self.numbers) == N_LAYOUTS:
            self.numbers.clear()
            self.forget_transfers(0)
            for link in self.links.values():
                (<Link>link).forget()
        number = self.numbers.setdefault(transfer.layout.digest, len(self.numbers))
        transfer.layout.header.number = number
        self.forget_transfers(MOST_TRANSFERS - 1)
        self.transfers.insert(0, transfer)
        return transfer

    cdef forget_transfers(self, Py_ssize_t n_kept):
        while len(self.transfers) > n_kept:
            (<Transfer>self.transfers.pop()).free(self.context.handles)

    cdef int finish(self) except -1:
        cdef int spins = 0
        cdef Py_ssize_t at = self.at
        while not self.advance():
            if at != self.at:
                at, spins = self.at, 0
            if self.crowded or spins >= SPINS or len(in_flight) > self.listed:
                self.idle()
                with nogil:
                    sched_yield()
            else:
                spins += 1
        return 0

    cdef bint advance(self) noexcept:
        """Run steps until one must wait, and say whether the exchange is over."""
        if self.running:
            try:
                if self.run_steps():
                    self.conclude()
            except BaseException as error:
                self.give_up(error)
        return not self.running

    cdef int run_steps(self) except -1:
        cdef Context context = self.context
        cdef tuple steps = self.latest.steps
        cdef Step step
        while self.at < len(steps):
            step = <Step>steps[self.at]
            if step.message.is_fallback and not (
                context.faulty and (<FallbackMessage>step.message).is_needed()
            ):
                pass
            elif step.action <= COPY:
                self.move_rows(step)
            elif step.action < WAIT:
                step.message.post(context)
            elif not step.message.poll(context):
                return False
            self.at += 1
        if context.spilled:
            if not MPI.Request.Testall(context.spilled):
                return False
            context.spilled = []
        return True

    cdef inline int move_rows(self, Step step) except -1:
        cdef Context context = self.context
        cdef Message faulty = at_fault(step.message, context)
        cdef Segment segment
        cdef char* data
        if faulty is not None:
            if step.action == UNPACK and faulty.fault != NOT_RELAYED and self.error is None:
                self.error = ExchangeError(faulty.complaint)
            return 0
        data = step.message.data(context)
        for item in step.segments:
            segment = <Segment>item
            if step.action == COPY:
                segment.pack(step.source.data(context), data)
            elif step.action == PACK:
                segment.pack(context.extents[segment.array].address, data)
            else:
                segment.unpack(context.extents[segment.array].address, data, self.arrays)
        return 0

    cdef int conclude(self) except -1:
        """A wrong layout is an error where rows are missed; a wrong direction, wherever seen."""
        cdef Message message
        while self.context.faulty:
            message = self.context.faulty.pop()
            if message.fault == WRONG_DIRECTION and self.error is None:
                self.error = ExchangeError(message.complaint)
            message.fault = SOUND
        if self.timing and self.error is None:
            self.n_timed += 1
            self.timed_seconds += clock() - self.begun_at
        self.stop()
        return 0

    cdef inline int stop(self) except -1:
        self.running = self.context.handles.in_use = False
        self.arrays = None
        if self.listed:
            self.listed = False
            in_flight.remove(self)
        return 0

    cdef take_error(self):
        error, self.error = self.error, None
        return error

    cdef int idle(self) except -1:
        """What a rank does while it waits. Only a signal handler raises here."""
        if len(in_flight) > self.listed:
            advance_all()
        self.watch(True)
        return PyErr_CheckSignals()

    cdef void watch(self, bint may_time_out) noexcept:
        """Keep MPI moving, and now and then look for a reason to stop waiting."""
        cdef Context context = self.context
        cdef Message message = None
        cdef double now = clock()
        if self.watched_at != self.at:
            self.watched_at, self.waited, self.looked_at, self.inspected_at = self.at, 0, now, now
        if self.at < len(self.latest.steps):
            message = (<Step>self.latest.steps[self.at]).message
        # A long spell of computing between two tests is not the partner's fault.
        self.waited += min(now - self.looked_at, self.timeout / 4)
        self.looked_at = now
        try:
            if may_time_out and self.waited > self.timeout:
                whom = "its neighbours"
                if message is not None and message.peer >= 0:
                    whom = f"rank {message.peer} in stage {message.stage}"
                raise ExchangeTimeoutError(
                    f"rank {context.rank} waited for {whom} for over {self.timeout:g} s"
                )
            if now > self.inspected_at + INSPECTION_SECONDS:
                self.inspected_at = now
                if message is not None:
                    message.inspect(context)
                self.check_nobody_gave_up()
            elif type(message) is SharedMessage:
                context.comm.Iprobe(context.rank, context.first_tag + GAVE_UP_TAG)
        except BaseException as error:
            self.give_up(error)

    cdef check_nobody_gave_up(self):
        status = MPI.Status()
        if self.context.comm.Iprobe(MPI.ANY_SOURCE, self.context.first_tag + GAVE_UP_TAG, status):
            raise ExchangeError(
                f"rank {status.source} gave up its exchange on this object, after a time-out or "
                f"an error, so rank {self.context.rank} cannot finish"
            )

    cdef void give_up(self, error) noexcept:
        """Stop for good. Late messages land nowhere, and partners are told not to wait."""
        cdef Message message
        if not self.running:
            return
        self.error, messages = error, self.latest.messages
        self.retire(f"this object cannot be used after its failed exchange ({error!r})")
        try:
            for message in messages:
                if not message.outgoing:
                    given_up.append(message.requests)
                    message.cancel(0, False)
            for peer in self.peers:
                self.context.comm.Isend(NOTHING, peer, self.context.first_tag + GAVE_UP_TAG).Free()
        except MPI.Exception:
            # MPI itself has failed, and `error` already says so.
            pass
