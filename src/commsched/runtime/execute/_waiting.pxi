# Exchanges in flight. Waiting for one moves all of them on, so any order of waits is safe.

cdef extern from "<sched.h>":
    int sched_yield() nogil

# Never cleared, so their arrays outlive the interpreter: mpi4py finalizes MPI after it.
cdef list in_flight = []
cdef list given_up = []


cdef class Request:
    """Request()
--

An exchange that has begun. Finish it with ``wait``, or with ``test`` until that is true.

``Halo.scatter_forward_begin``, ``Halo.scatter_reverse_begin`` and ``Exchange.begin`` return one.
Neither method is collective, and both may be repeated.
"""

    cdef Executor executor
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
        if executor is not None:
            executor.enter()
            try:
                if executor.running:
                    require_running_mpi()
                    if blocks:
                        executor.finish()
                    elif not executor.advance():
                        executor.idle()
                if executor.running:
                    return False
                self.error = executor.take_error()
                self.executor, executor.uncollected = None, False
            finally:
                executor.entered = False
        if self.error is not None:
            raise self.error
        return True

    def __reduce__(self):
        raise NotCopyableError("a Request belongs to this process, and cannot be pickled or copied")


cpdef advance_all():
    """Move on every exchange in flight that no call is looking after."""
    cdef Executor executor
    for executor in in_flight.copy():
        if executor.running and not executor.entered:
            executor.entered = True
            try:
                if not executor.advance():
                    executor.watch(False)
            finally:
                executor.entered = False


cpdef require_running_mpi():
    if IS_FINALIZED():
        raise ExchangeError("MPI has been finalized, so nothing more can be exchanged")


cdef inline double clock() noexcept:
    cdef timespec now
    clock_gettime(CLOCK_MONOTONIC, &now)
    return now.tv_sec + 1e-9 * now.tv_nsec
