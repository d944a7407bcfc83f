from libc.stdint cimport int32_t, int64_t

cdef struct Rows:
    # Row i begins `start + stride * index[i]` bytes into its field; no index means 0, 1, 2...
    const int32_t* index
    const int64_t* wide_index  # in its place, where 32 bits are too few
    bint scattered  # over more memory than a cache holds
    int64_t count, start, stride
    # A row is `n_items` items, at `item_offsets` or else end to end.
    const int64_t* item_offsets
    int64_t n_items, item_size


cdef class Segment:
    cdef Rows rows
    cdef int operation, number_type
    cdef const int32_t[::1] index
    cdef const int64_t[::1] wide_index, item_offsets
    cdef object others
    cdef readonly Py_ssize_t array
    cdef readonly int64_t n_bytes, start, at
    cdef readonly bint contiguous

    cdef void pack(self, char* array, char* message) noexcept
    cdef int unpack(self, char* array, char* message, tuple arrays) except -1
