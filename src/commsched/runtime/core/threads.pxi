# The GIL, and MPI's thread level.

cdef extern from "Python.h" nogil:
    ctypedef struct PyThreadState
    PyThreadState* PyEval_SaveThread()
    void PyEval_RestoreThread(PyThreadState*)
    PyThreadState* PyGILState_GetThisThreadState()
    PyThreadState* thread_with_lock "_PyThreadState_UncheckedGet"()
    unsigned long thread_ident "PyThread_get_thread_ident"()
    unsigned long PyThread_start_new_thread(void (*)(void*) noexcept nogil, void*)
    void* PyThread_allocate_lock()
    void PyThread_free_lock(void*)
    int PyThread_acquire_lock(void*, int)
    int PyThread_acquire_lock_timed(void*, long long microseconds, int)
    void PyThread_release_lock(void*)

cdef extern from "<sched.h>" nogil:
    int sched_yield()

# For a halo with no `timeout`.
cdef double LONGEST_WAIT_FOR_PYTHON = 30
cdef int (*omp_in_parallel)() noexcept nogil
omp_in_parallel = NULL
# Under MPI_THREAD_SERIALIZED: the lock around MPI's calls, who holds it, and how many times over.
cdef void* mpi_lock = PyThread_allocate_lock()
cdef unsigned long holder = 0
cdef int depth = 0
cdef bint is_level_known = False


cdef void* suspend() noexcept nogil:
    cdef PyThreadState* own = PyGILState_GetThisThreadState()
    return PyEval_SaveThread() if own != NULL and own == thread_with_lock() else NULL


cdef void resume(void* token) noexcept nogil:
    if token != NULL:
        PyEval_RestoreThread(<PyThreadState*>token)


cdef bool is_worker() noexcept nogil:
    """Python knows none of a thread pool's own threads, but the main one may work for OpenMP."""
    if PyGILState_GetThisThreadState() == NULL:
        return True
    return omp_in_parallel != NULL and omp_in_parallel()


def watch_openmp(size_t function):
    """`function` is the `omp_in_parallel` of the OpenMP that parallel loops run on."""
    global omp_in_parallel
    omp_in_parallel = <int (*)() noexcept nogil>function


cdef void visit_python(void* visited) noexcept nogil:
    with gil:
        pass
    PyThread_release_lock(visited)


cdef cs_status wait_for_python(cs_halo* halo) noexcept nogil:
    """Wait until the GIL can be had, or time out.

    Python may call a solver and hold the GIL, while one of the solver's own threads calls the core.
    A wait for the GIL has no time limit, so that thread starts a visitor to wait in its place.
    """
    cdef double seconds = halo.settings.timeout or LONGEST_WAIT_FOR_PYTHON
    cdef long long microseconds = <long long>(1e6 * min(seconds, 1e9))
    cdef void* visited
    cdef bint has_started
    # A thread that Python knows is none of a solver's own.
    if PyGILState_GetThisThreadState() != NULL:
        return CS_OK
    visited = PyThread_allocate_lock()
    if visited == NULL:
        return CS_OK
    # The visitor releases this lock once it has had the GIL.
    PyThread_acquire_lock(visited, 0)
    has_started = PyThread_start_new_thread(visit_python, visited) != <unsigned long>-1
    if has_started and not PyThread_acquire_lock_timed(visited, microseconds, 0):
        # The visitor may yet release the lock, so it is not freed.
        return cs_fail(
            halo, CS_TIMED_OUT,
            "a new kind of call needs Python, but another thread has held the GIL for %g s; "
            "let go of it around the solver, or make the first call from that thread", seconds,
        )
    PyThread_free_lock(visited)
    return CS_OK


cdef void lock_mpi() noexcept nogil:
    global holder, depth
    cdef void* token
    if holder != thread_ident() and not PyThread_acquire_lock(mpi_lock, 0):
        # The holder may need the GIL.
        token = suspend()
        PyThread_acquire_lock(mpi_lock, 1)
        resume(token)
    holder, depth = thread_ident(), depth + 1


cdef void unlock_mpi() noexcept nogil:
    global holder, depth
    depth -= 1
    if not depth:
        holder = 0
        PyThread_release_lock(mpi_lock)


cdef void let_others_run() noexcept nogil:
    """Yield the processor, and meanwhile the lock around MPI if this thread holds it."""
    global depth
    cdef int held = depth if holder == thread_ident() else 0
    if held:
        depth = 1
        unlock_mpi()
    sched_yield()
    if held:
        lock_mpi()
        depth = held


cdef int enter_mpi() except -1:
    global is_level_known
    cdef cs_system* system = &process.system
    # If a program uses only MPI-4 sessions, MPI has no level for the whole process.
    if not is_level_known and MPI.Is_initialized() and not MPI.Is_finalized():
        level, is_level_known = MPI.Query_thread(), True
        if level == MPI.THREAD_SERIALIZED:
            system.unlock, system.lock = unlock_mpi, lock_mpi
        elif level != MPI.THREAD_MULTIPLE:
            system.is_thread_main = <int (*)(int*) noexcept nogil>function("Is_thread_main")
            system.thread_level = b"MPI_THREAD_FUNNELED"
            if level == MPI.THREAD_SINGLE:
                system.thread_level = b"MPI_THREAD_SINGLE"
    if system.is_thread_main != NULL and not MPI.Is_finalized() and not MPI.Is_thread_main():
        raise ExchangeError(CS_WRONG_THREAD.decode() % system.thread_level.decode())
    if system.lock != NULL:
        lock_mpi()
    return 0


cdef void leave_mpi() noexcept:
    if holder == thread_ident():
        unlock_mpi()


class _CallingMpi:
    """Goes around Python code that calls MPI, so that it obeys the thread level."""

    def __init__(self):
        self._threads = []

    def __enter__(self):
        enter_mpi()
        self._threads.append(thread_ident())

    def __exit__(self, *details):
        self._threads.remove(thread_ident())
        leave_mpi()

    def require_alone(self):
        """A blocking call holds the lock, so two could wait for each other from two ranks."""
        if process.system.lock != NULL and len(set(self._threads)) > 1:
            raise ExchangeError(
                "MPI was started with MPI_THREAD_SERIALIZED, so only one thread at a time may set "
                "up, report or tune; start it with MPI_THREAD_MULTIPLE"
            )


calling_mpi = _CallingMpi()
