# The loops of _pack.pyx, which copy and combine rows at plain addresses.

from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcpy

cdef extern from *:
    void prefetch "__builtin_prefetch" (const void*) nogil

cdef enum:
    REPLACE, SUM, MIN, MAX, PROD
cdef enum:
    AHEAD = 128  # rows fetched in advance, where a field is too large for the cache
    WIDE_AHEAD = 48  # the same, for rows that may span two cache lines
    CACHE_BYTES = 4 << 20

ctypedef fused number:
    double
    float
    int64_t
    int32_t

cdef struct Bytes4:
    char[4] data
cdef struct Bytes8:
    char[8] data
cdef struct Bytes16:
    char[16] data
cdef struct Bytes24:
    char[24] data
cdef struct Bytes32:
    char[32] data
cdef struct Bytes40:
    char[40] data

ctypedef fused fixed_row:
    Bytes4
    Bytes8
    Bytes16
    Bytes24
    Bytes32
    Bytes40


cdef inline char* row_at(char* field, Rows* rows, int64_t i, int64_t size) noexcept nogil:
    cdef char* later
    cdef int64_t ahead = AHEAD if size <= 16 else WIDE_AHEAD
    if rows.index == NULL:
        return field + rows.stride * (i if rows.wide_index == NULL else rows.wide_index[i])
    if rows.scattered and i + ahead < rows.count:
        later = field + rows.stride * rows.index[i + ahead]
        prefetch(later)
        if size > 8:
            prefetch(later + size - 1)
    return field + rows.stride * rows.index[i]


cdef inline bint is_plain(Rows* rows, int64_t size) noexcept nogil:
    """The usual case, which gets loops with no test in them."""
    return rows.index != NULL and rows.stride == size and not rows.scattered


cdef inline void copy_bytes(char* field, char* packed, int64_t size, bint outward) noexcept nogil:
    memcpy(packed if outward else field, field if outward else packed, size)


cdef void copy_rows(
    fixed_row* kind, char* field, char* packed, Rows rows, bint outward
) noexcept nogil:
    """With a size that is known when compiling, memcpy becomes plain moves."""
    cdef int64_t size = sizeof(fixed_row), i
    if is_plain(&rows, size) and outward:
        for i in range(rows.count):
            memcpy(packed + i * size, field + rows.index[i] * size, size)
    elif outward:
        for i in range(rows.count):
            memcpy(packed + i * size, row_at(field, &rows, i, size), size)
    else:
        for i in range(rows.count):
            memcpy(row_at(field, &rows, i, size), packed + i * size, size)


cdef void copy_items(
    fixed_row* kind, char* field, char* packed, Rows rows, bint outward
) noexcept nogil:
    cdef int64_t size = sizeof(fixed_row), i, j
    cdef char* row
    for i in range(rows.count):
        row = row_at(field, &rows, i, 0)
        for j in range(rows.n_items):
            copy_bytes(row + rows.item_offsets[j], packed + j * size, size, outward)
        packed += size * rows.n_items


cdef void copy(char* field, char* packed, Rows rows, bint contiguous, bint outward) noexcept nogil:
    cdef int64_t size = rows.n_items * rows.item_size, i, j
    cdef char* row
    if contiguous:
        copy_bytes(field, packed, rows.count * size, outward)
    elif rows.item_offsets != NULL and rows.item_size == 8:
        copy_items(<Bytes8*>NULL, field, packed, rows, outward)
    elif rows.item_offsets != NULL and rows.item_size == 4:
        copy_items(<Bytes4*>NULL, field, packed, rows, outward)
    elif rows.item_offsets != NULL:
        for i in range(rows.count):
            row = row_at(field, &rows, i, 0)
            for j in range(rows.n_items):
                copy_bytes(row + rows.item_offsets[j], packed, rows.item_size, outward)
                packed += rows.item_size
    elif size == 4:
        copy_rows(<Bytes4*>NULL, field, packed, rows, outward)
    elif size == 8:
        copy_rows(<Bytes8*>NULL, field, packed, rows, outward)
    elif size == 16:
        copy_rows(<Bytes16*>NULL, field, packed, rows, outward)
    elif size == 24:
        copy_rows(<Bytes24*>NULL, field, packed, rows, outward)
    elif size == 32:
        copy_rows(<Bytes32*>NULL, field, packed, rows, outward)
    elif size == 40:
        copy_rows(<Bytes40*>NULL, field, packed, rows, outward)
    else:
        for i in range(rows.count):
            copy_bytes(row_at(field, &rows, i, size), packed + i * size, size, outward)


cdef inline void combine_item(number own, char* item, char* packed, int operation) noexcept nogil:
    """Goes through memcpy, since neither address need be aligned. NaN wins, as in numpy."""
    cdef number other
    memcpy(&own, item, sizeof(number))
    memcpy(&other, packed, sizeof(number))
    if operation == SUM:
        own += other
    elif operation == PROD:
        own *= other
    elif other != other or (other < own if operation == MIN else other > own):
        own = other
    memcpy(item, &own, sizeof(number))


cdef inline void add_rows(
    number zero, char* field, char* packed, Rows rows, int64_t n_items
) noexcept nogil:
    """Inlined with a constant `n_items` of at most 5, so that a row takes a few vector adds."""
    cdef number[5] own, other
    cdef int64_t size = n_items * sizeof(number), i, j
    cdef char* row
    for i in range(rows.count):
        row = row_at(field, &rows, i, size)
        memcpy(own, row, size)
        memcpy(other, packed + i * size, size)
        for j in range(n_items):
            own[j] += other[j]
        memcpy(row, own, size)


cdef void combine(number zero, char* field, char* packed, Rows rows, int operation) noexcept nogil:
    cdef int64_t size = sizeof(number), i, j, offset
    cdef char* row
    if operation == SUM and rows.n_items == 1 and is_plain(&rows, size):
        for i in range(rows.count):
            combine_item(zero, field + rows.index[i] * size, packed + i * size, SUM)
    elif operation == SUM and rows.n_items == 1:
        for i in range(rows.count):
            combine_item(zero, row_at(field, &rows, i, size), packed + i * size, SUM)
    elif operation == SUM and rows.item_offsets == NULL and 2 <= rows.n_items <= 5:
        if rows.n_items == 2:
            add_rows(zero, field, packed, rows, 2)
        elif rows.n_items == 3:
            add_rows(zero, field, packed, rows, 3)
        elif rows.n_items == 4:
            add_rows(zero, field, packed, rows, 4)
        else:
            add_rows(zero, field, packed, rows, 5)
    elif operation == SUM and rows.item_offsets == NULL:
        for i in range(rows.count):
            row = row_at(field, &rows, i, size * rows.n_items)
            for j in range(rows.n_items):
                combine_item(zero, row + j * size, packed + j * size, SUM)
            packed += size * rows.n_items
    else:
        for i in range(rows.count):
            row = row_at(field, &rows, i, 0)
            for j in range(rows.n_items):
                offset = j * size if rows.item_offsets == NULL else rows.item_offsets[j]
                combine_item(zero, row + offset, packed, operation)
                packed += size
