# Messages through a node's shared memory. The sender writes its own buffer, and then a flag.
#
# Flags and buffers come in twos, for even and odd exchanges. Every rank that reads one of ours
# also sends to us, so by the time we reuse a buffer, its reader has begun a later exchange.

cdef extern from *:
    """
    #include <stdatomic.h>
    #define ATOMIC(p) ((_Atomic int64_t*)(p))
    #define load_acquire(p) atomic_load_explicit(ATOMIC(p), memory_order_acquire)
    #define store_release(p, v) atomic_store_explicit(ATOMIC(p), v, memory_order_release)
    #define fetch_add(p, v) atomic_fetch_add_explicit(ATOMIC(p), v, memory_order_acq_rel)
    """
    int64_t load_acquire(int64_t*) nogil
    void store_release(int64_t*, int64_t) nogil
    int64_t fetch_add(int64_t*, int64_t) nogil

cdef enum:
    # Some processors fetch cache lines of 64 bytes in pairs, and some have lines of 128.
    LINE_BYTES = 128
    SLOT_BYTES = LINE_BYTES + 4 * LINE_BYTES

cdef struct Flag:
    int64_t count  # the latest exchange published here
    uint64_t digest  # of the layout in the header that follows; 0 if the message is void
    int64_t place  # of the rows in the node's memory; or if negative, ~tag of their MPI message
    int64_t n_bytes

FLAG_BYTES = 2 * SLOT_BYTES
assert sizeof(Header) <= SLOT_BYTES - LINE_BYTES


def add_atomically(size_t address, int64_t amount):
    """Add to a counter in shared memory, and return its former value."""
    return fetch_add(<int64_t*>address, amount)


@cython.final
cdef class SharedMessage(Message):
    """`flags` is the address of its flags, and `node_rank` the peer's rank within the node."""

    cdef char* flags
    cdef int node_rank
    cdef bint has_layout
    cdef char* came
    cdef object spare

    def __init__(self, size_t flags, node_rank, has_layout):
        self.flags, self.node_rank, self.has_layout = <char*>flags, node_rank, has_layout

    cdef char* data(self, Context context) noexcept:
        if self.outgoing:
            return context.shared_buffer + (context.count & 1) * context.shared_bytes + self.start
        return self.came

    cdef int post(self, Context context) except -1:
        cdef Flag* flag = <Flag*>(self.flags + (context.count & 1) * SLOT_BYTES)
        cdef bint is_void = at_fault(self, context) is not None
        cdef char* data = self.data(context)
        if is_void or flag.digest != context.layout.digest:
            context.fill_header(<Header*>(<char*>flag + LINE_BYTES), self, is_void)
            flag.digest = 0 if is_void else context.layout.digest
        flag.n_bytes = 0 if is_void else self.n_bytes
        if not context.spills:
            flag.place = data - context.node_memory if flag.n_bytes else 0
        else:
            tag = next(context.spill_tags)
            flag.place = ~tag
            context.spilled += in_pieces(
                context.spill_comm.Isend, data, flag.n_bytes, LONGEST_PIECE, self.node_rank, tag
            )
        store_release(&flag.count, context.count)
        return 0

    cdef int poll(self, Context context) except -1:
        cdef Flag* flag = <Flag*>(self.flags + (context.count & 1) * SLOT_BYTES)
        if load_acquire(&flag.count) < context.count:
            return False
        if not self.has_layout:
            return True
        if flag.place >= 0:
            self.came = context.node_memory + flag.place
        elif not self.receive_spilled(context, flag):
            return False
        if flag.digest != context.layout.digest:
            context.check(self, <Header*>(<char*>flag + LINE_BYTES))
        return True

    cdef int receive_spilled(self, Context context, Flag* flag) except -1:
        if not self.requests:
            if self.spare is None or len(self.spare) < flag.n_bytes:
                self.spare = np.empty(flag.n_bytes, np.uint8)
            self.came, self.n_done = address_of(self.spare), 0
            self.requests = in_pieces(
                context.spill_comm.Irecv,
                self.came,
                flag.n_bytes,
                LONGEST_PIECE,
                self.node_rank,
                ~flag.place,
            )
        if not self.requests_are_done():
            return False
        self.requests = []
        return True
