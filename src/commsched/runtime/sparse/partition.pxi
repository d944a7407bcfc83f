# Splits rows by their destinations, and joins those that stay to those that come.
#
# The time grows with the rows and the destinations that occur, not with the number of ranks. Each
# field's rows are contiguous, and may lie at any stride.
#
# On rank 1, with ranks = [2, 1, 0, 2, 1]:
#
#     leaving      0 2 3, and then 5 as an end      The rows 1 and 4, between those, stay.
#     in_order     0 3 2                            They are grouped by receiver, as first met.
#     stretches    (2, 0, 2) and (0, 2, 1)          Each is a receiver, its start and its count.

ctypedef fused rank_type:
    int32_t
    int64_t

cdef object empty = np.empty, BYTE = np.dtype(np.uint8), INDEX = np.dtype(np.int64)


cdef int64_t find_leaving(
    const rank_type* ranks, int64_t n_rows, rank_type own, int64_t* leaving
) noexcept nogil:
    """List the rows that leave. To avoid a branch, every row is written, but only those count."""
    cdef int64_t row, n_leaving = 0
    for row in range(n_rows):
        leaving[n_leaving] = row
        n_leaving += ranks[row] != own
    return n_leaving


cdef inline void copy_row(char* to, const char* source, int64_t width) noexcept nogil:
    """A copy of a constant size is inlined, so one double and three have cases of their own."""
    if width == 8:
        memcpy(to, source, 8)
    elif width == 24:
        memcpy(to, source, 24)
    else:
        memcpy(to, source, width)


cdef inline int64_t rank_at(const char* ranks, bint is_wide, int64_t row) noexcept:
    return (<const int64_t*>ranks)[row] if is_wide else (<const int32_t*>ranks)[row]


cdef inline int64_t width_of(field) except -1:
    cdef NumpyArray* array = <NumpyArray*><void*>field
    cdef int64_t width = field.itemsize
    cdef int axis
    for axis in range(1, array.n_axes):
        width *= array.shape[axis]
    return width


@cython.final
cdef class Partition:
    """`ranks` is contiguous, of int32 or int64. `tally` is a zero for each rank, and stays so."""

    cdef tuple fields
    cdef object leaving
    cdef int64_t n_rows, n_leaving
    # A message is its receiver, its count of rows as a label, and the rows of each field in turn.
    cdef readonly list messages

    def __init__(self, ranks, tuple fields, int own, tally, bint drops):
        cdef int64_t* counts = <int64_t*>data_of(tally)
        cdef const char* given = data_of(ranks)
        cdef bint is_wide = ranks.itemsize == 8
        cdef int64_t i, rank, count, start = 0, n_ranks = len(tally)
        self.fields, self.n_rows, self.messages = fields, len(ranks), []
        self.leaving = empty(self.n_rows + 1, INDEX)
        cdef int64_t* leaving = <int64_t*>data_of(self.leaving)
        with nogil:
            if is_wide:
                self.n_leaving = find_leaving(<int64_t*>given, self.n_rows, <int64_t>own, leaving)
            else:
                self.n_leaving = find_leaving(<int32_t*>given, self.n_rows, <int32_t>own, leaving)
        # The end of the last run of rows that stay.
        leaving[self.n_leaving] = self.n_rows

        sorted_rows, receivers, stretches = empty(self.n_leaving, INDEX), [], []
        cdef int64_t* in_order = <int64_t*>data_of(sorted_rows)
        # In this counting sort, `counts` holds each receiver's rows, and later its next place.
        try:
            for i in range(self.n_leaving):
                rank = rank_at(given, is_wide, leaving[i])
                if rank >= n_ranks or (rank < 0 and not drops):
                    last = n_ranks - 1
                    raise InputError(
                        f"row {leaving[i]} goes to rank {rank}, but ranks run from 0 to {last}"
                    )
                if rank >= 0:
                    if not counts[rank]:
                        receivers.append(rank)
                    counts[rank] += 1
            for rank in receivers:
                count, counts[rank] = counts[rank], start
                stretches.append((rank, start, count))
                start += count
            for i in range(self.n_leaving):
                rank = rank_at(given, is_wide, leaving[i])
                if rank >= 0:
                    in_order[counts[rank]] = leaving[i]
                    counts[rank] += 1
        finally:
            for rank in receivers:
                counts[rank] = 0
        for rank, start, count in stretches:
            rows = self.message_of(in_order + start, count)
            self.messages.append((rank, (<char*>&count)[:8], rows))

    cdef message_of(self, const int64_t* rows, int64_t count):
        cdef int64_t i, width, stride
        cdef const char* source
        packed = empty(count * sum([width_of(field) for field in self.fields]), BYTE)
        cdef char* to = data_of(packed)
        for field in self.fields:
            source, width = data_of(field), width_of(field)
            stride = (<NumpyArray*><void*>field).strides[0]
            with nogil:
                for i in range(count):
                    copy_row(to + i * width, source + rows[i] * stride, width)
            to += count * width
        return packed

    def joined(self, list arrivals):
        """For each field, the rows that stay and then those that came."""
        # `earlier` adds up the widths of the fields that a message has before the one in hand.
        cdef int64_t count, width, earlier = 0, total = self.n_rows - self.n_leaving
        cdef char* to
        counts, results = [], []
        for _, label, _ in arrivals:
            memcpy(&count, <char*><bytes>label, 8)
            counts.append(count)
            total += count
        for field in self.fields:
            result = empty((total, *field.shape[1:]), field.dtype)
            results.append(result)
            to, width = data_of(result), width_of(field)
            to = self.keep(to, data_of(field), (<NumpyArray*><void*>field).strides[0], width)
            for count, arrival in zip(counts, arrivals):
                memcpy(to, data_of(arrival[2]) + count * earlier, count * width)
                to += count * width
            earlier += width
        return results

    cdef char* keep(self, char* to, const char* source, int64_t stride, int64_t width) noexcept:
        """Copy the runs of rows between those that leave, and return where the copy ends."""
        cdef const int64_t* leaving = <int64_t*>data_of(self.leaving)
        cdef int64_t i, row, first = 0
        with nogil:
            for i in range(self.n_leaving + 1):
                if stride == width:
                    memcpy(to, source + first * width, (leaving[i] - first) * width)
                else:
                    for row in range(first, leaving[i]):
                        copy_row(to + (row - first) * width, source + row * stride, width)
                to += (leaving[i] - first) * width
                first = leaving[i] + 1
        return to
