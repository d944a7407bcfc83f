# What compiled Python modules use of the core, and of numpy.

from cpython.ref cimport PyObject
from libc.stdint cimport int32_t, int64_t, uint64_t

cdef extern from "halo.h" nogil:
    ctypedef bint bool "bool"
    enum:
        CS_NONE, CS_FORWARD, CS_RARE, CS_SHAPED_FIELDS, CS_LAYOUT_TEXT, CS_TAGS_PER_OBJECT
    const char* CS_WRONG_THREAD
    ctypedef enum cs_status:
        CS_OK, CS_BAD_INPUT, CS_MISMATCH, CS_TIMED_OUT, CS_FAILED, CS_INTERRUPTED, CS_UNUSABLE
        CS_BUSY, CS_OUT_OF_MEMORY, CS_NO_ROOM
    ctypedef enum cs_state:
        CS_AT_REST, CS_RUNNING, CS_OVER

    ctypedef union cs_handle:
        int narrow
        void* wide
    ctypedef void (*cs_function)() noexcept
    ctypedef struct cs_system:
        cs_function isend, issend, irecv, test, iprobe, cancel, request_free, ineighbor_alltoallv
        cs_function type_contiguous, type_commit, type_free
        int (*finalized)(int*) noexcept
        int (*error_string)(int, char*, int*) noexcept
        bool wide
        cs_handle byte
        int any_source, any_tag, source_in_status
        void (*lock)() noexcept nogil
        void (*unlock)() noexcept nogil
        int (*is_thread_main)(int*) noexcept nogil
        const char* thread_level
        double (*seconds)() noexcept nogil
        void* (*map)(int, int64_t, int64_t) noexcept
        void (*unmap)(void*, int64_t) noexcept
    ctypedef struct cs_comm:
        const cs_system* system
        cs_handle handle
        int error
    ctypedef struct cs_requests:
        cs_handle* items
        int n_posted
    void cs_use_operating_system(cs_system*)
    void cs_isend(cs_comm*, const void*, int, int, int, cs_requests*)
    void cs_issend(cs_comm*, const void*, int, int, int, cs_requests*)
    void cs_irecv(cs_comm*, void*, int, int, int, cs_requests*)
    bool cs_iprobe(cs_comm*, int, int)
    int cs_find_sender(cs_comm*, int)
    bool cs_test_all(cs_comm*, cs_requests*)
    void cs_cancel_all(cs_comm*, cs_requests*)
    void cs_forget_all(cs_comm*, cs_requests*)

    ctypedef struct cs_layout:
        uint64_t digest, contents
        int64_t reverse, role
        uint64_t* shapes
    ctypedef struct cs_message:
        pass
    ctypedef struct cs_step:
        pass
    ctypedef struct cs_move:
        int64_t number
    ctypedef struct cs_plan:
        cs_layout layout
        char* text
        const cs_message* messages
        const cs_step* steps
        const cs_move* moves
        const void* const* tables
        int64_t n_steps, is_refused, row_bytes, n_moved_bytes
        int64_t first_in_collective, n_neighbours, collective_unit
        char* memory
        void* owner
    ctypedef struct cs_line:
        char* to
        const char* source "from"
        const int32_t* to_index
        const int32_t* from_index
        int64_t count, to_stride, from_stride
    ctypedef struct cs_flag:
        pass
    ctypedef struct cs_extent:
        int64_t offset, n_bytes
    ctypedef struct cs_own_buffer:
        int file
        cs_extent extent
        char* address
    ctypedef struct cs_node:
        cs_own_buffer buffer
        int64_t count

    ctypedef struct cs_array:
        char* data
        int64_t dtype
        const char* description
        int64_t item_size, is_read_only, n_axes, axis
        const int64_t* shape
        const int64_t* strides
        void* owner
    ctypedef struct cs_call:
        const cs_array* arrays
        int64_t n_arrays, n_read, operation, role, is_borrowed
        void (*retain)(void*) noexcept nogil
        void (*release)(void*) noexcept nogil
        void* origin

    ctypedef struct cs_host:
        cs_status (*plan)(void*, const cs_call*, bool, int, const cs_plan**) noexcept nogil
        cs_status (*recover)(void*, const cs_plan*, const bool*, const cs_plan**) noexcept nogil
        int (*combine)(
            void*, const cs_plan*, const cs_move*, const cs_line*, int64_t
        ) noexcept nogil
        cs_status (*check_signals)(void*) noexcept nogil
        void* (*suspend)() noexcept nogil
        void (*resume)(void*) noexcept nogil
        bool (*is_worker)() noexcept nogil
    ctypedef struct cs_process:
        cs_system system
        cs_host host
        int n_forks
    ctypedef struct cs_round:
        pass
    ctypedef struct cs_partial:
        pass
    ctypedef struct cs_settings:
        cs_process* process
        void* context
        cs_handle comm, topology
        int rank, first_tag
        int64_t longest_piece, n_rows, n_flat_rows
        double timeout
        bool is_timed, is_oversubscribed, plans_begin_apart
        const int64_t* pairs
        const int64_t* mailboxes
        int n_pairs, n_mailboxes, n_paths
        const cs_round* rounds
        const int64_t* listeners
        int n_rounds, n_listeners
        cs_partial* partials
    ctypedef struct cs_kind:
        const cs_plan* plan
    ctypedef struct cs_kinds:
        cs_kind* kinds
        int latest
    ctypedef struct cs_halo:
        cs_settings settings
        cs_kinds kinds
        char* scratch
        cs_node node
        cs_state state
        cs_status status
        int64_t n_timed, row_bytes, gathered_by, gathered_at
        double timed_seconds
        bool is_closed, has_failed, must_give_up
        char* dropped
        int n_forks

    void cs_start_process(cs_process*)
    cs_halo* cs_open(const cs_settings*)
    cs_status cs_run_call(cs_halo*, const cs_call*)
    cs_status cs_begin(cs_halo*, const cs_call*)
    cs_status cs_gather_scatter(cs_halo*, const cs_call*)
    cs_status cs_allreduce(cs_halo*, const cs_call*, bool)
    cs_status cs_collect(cs_halo*, bool, bool*)
    cs_status cs_check_idle(cs_halo*)
    void cs_abandon(cs_halo*)
    cs_status cs_close(cs_halo*)
    void cs_free(cs_halo*)
    void cs_progress_while_waiting(cs_process*)
    cs_status cs_fail(cs_halo*, cs_status, const char*, ...)
    const char* cs_error(const cs_halo*, cs_status)

cdef extern from "handle.h" nogil:
    enum:
        COMMSCHED_FORWARD, COMMSCHED_FORWARD_BEGIN, COMMSCHED_GATHER_SCATTER, COMMSCHED_FLOAT64
        COMMSCHED_INT64, COMMSCHED_SKIPPED, CS_ALLREDUCE
    ctypedef struct cs_entry:
        int (*run)(cs_entry*, const cs_call*, int, int64_t*) noexcept nogil
        void (*make_exception)(cs_entry*, int) noexcept nogil
        void (*settle)(cs_entry*) noexcept nogil
        size_t worker
        bool is_unread
        cs_halo* halo
        const char* error
    ctypedef struct cs_field_shape:
        pass
    const char* cs_read_field(const void*, bool, int, cs_array*, cs_field_shape*)
    cs_entry* cs_new_entry()
    void cs_end_entries()
    void cs_free_entry(cs_entry*)

# The start of numpy's PyArrayObject, which its ABI fixes. The buffer protocol would double the
# time of a small exchange.
cdef struct NumpyArray:
    PyObject head
    char* data
    int n_axes
    int64_t* shape
    int64_t* strides
    PyObject* base
    PyObject* dtype
    int flags


cdef inline char* data_of(array) noexcept:
    return (<NumpyArray*><PyObject*>array).data


cdef inline cs_handle handle_from(const cs_system* system, size_t value) noexcept:
    cdef cs_handle handle
    if system.wide:
        handle.wide = <void*>value
    else:
        handle.narrow = <int>value
    return handle
