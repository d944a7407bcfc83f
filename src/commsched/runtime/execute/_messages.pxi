# What all transports share: layouts and their headers, faults, and the state of an exchange.

cdef enum:
    # An object's tags: one for each layout and four more, twice over for odd and even exchanges.
    N_LAYOUTS = 28
    FALLBACK_TAG = 28
    ANNOUNCED_TAG = 29
    GUARDED_TAG = 30
    GAVE_UP_TAG = 31
    N_TAGS = 32
    N_SHAPES = 32
    TEXT_BYTES = 224
cdef enum:
    SOUND, WRONG_LAYOUT, WRONG_DIRECTION, NOT_RELAYED

TAGS_PER_OBJECT = 2 * N_TAGS
# MPI 3.1 counts are C ints, so longer messages go in pieces.
LONGEST_PIECE = 2**30

cdef struct Header:
    uint64_t contents  # a digest of the dtypes, and of the items in a row
    uint64_t[N_SHAPES] shapes  # for each field, a bit for each place where its row is split
    int64_t n_bytes
    int32_t number, reverse, has_ready, is_void
    char[TEXT_BYTES] text  # the layout in words


@cython.final
cdef class Layout:
    """What a row holds, and which way it goes. `digest` covers all of that, and is never 0."""

    cdef Header header
    cdef uint64_t digest

    def __init__(self, reverse, digest, contents, shapes, text):
        self.digest, self.header.contents, self.header.reverse = digest | 1, contents, reverse
        for i, shape in enumerate(shapes[:N_SHAPES]):
            self.header.shapes[i] = shape
        cdef bytes encoded = text.encode()[:TEXT_BYTES - 1]
        memcpy(self.header.text, <char*>encoded, len(encoded))


cdef str text_of(Header* header):
    return (<bytes><char*>header.text).decode(errors="ignore")


@cython.final
cdef class Handles:
    """An object's persistent requests. Once they are freed, it goes on with plain ones."""

    cdef dict requests
    cdef bint freed
    cdef readonly bint in_use, has_failed

    def __init__(self):
        self.requests = {}

    def free(self):
        self.freed = True
        self.free_these(list(self.requests.values()))

    cdef free_these(self, list requests):
        for request in requests:
            if self.requests.pop(id(request), None):
                request.Free()


@cython.final
cdef class Context:
    """What the messages of the current exchange need to know."""

    cdef object comm
    cdef Handles handles
    cdef int rank, first_tag, tags
    cdef int64_t count  # of exchanges begun
    cdef Layout layout
    cdef Extent* extents
    cdef char* scratch
    cdef list faulty
    # Shared memory: the node's mapping, and this rank's buffer in it for even and odd exchanges.
    cdef char* node_memory
    cdef char* shared_buffer
    cdef int64_t shared_bytes
    # If there was no room, that buffer is private, and its rows go as these messages.
    cdef object spill_comm, spill_tags
    cdef bint spills
    cdef list spilled

    cdef int check(self, Message message, Header* theirs) except -1:
        """Mark `message` as faulty unless its sender's layout fits this rank's."""
        cdef Header* ours = &self.layout.header
        cdef bint fits = theirs.contents == ours.contents
        cdef uint64_t common
        for i in range(N_SHAPES):
            # One shape may be a flattening of the other.
            common = theirs.shapes[i] & ours.shapes[i]
            fits &= common == theirs.shapes[i] or common == ours.shapes[i]
            # But a leader's flat row must not pass between two shapes that do not fit each other.
            fits &= not message.relayed or theirs.shapes[i] == ours.shapes[i]
        if fits and theirs.reverse == ours.reverse and not theirs.is_void:
            return 0
        self.faulty.append(message)
        if message.relayed:
            message.fault = NOT_RELAYED
        elif theirs.reverse != ours.reverse:
            ways = ("forward", "reverse")
            message.fault, message.complaint = WRONG_DIRECTION, (
                f"rank {message.peer} sends in a {ways[theirs.reverse]} exchange while rank "
                f"{self.rank} is in a {ways[ours.reverse]} one; all ranks must make the same call"
            )
        else:
            message.fault, message.complaint = WRONG_LAYOUT, (
                f"rank {message.peer} sends {text_of(theirs)}, but rank {self.rank} expects "
                f"{text_of(ours)}; partners must pass fields of the same dtype and trailing shape"
            )
        return 0

    cdef void fill_header(self, Header* header, Message message, bint is_void) noexcept:
        header[0] = self.layout.header
        header.n_bytes, header.is_void = 0 if is_void else message.n_bytes, is_void


cdef class Message:
    """Rows that stay on this rank. Subclasses travel."""

    cdef int peer, stage
    cdef bint outgoing, relayed, is_fallback
    cdef int64_t n_bytes, start
    cdef Py_ssize_t array  # if the message lies in place; otherwise -1
    cdef tuple needs
    cdef int fault
    cdef str complaint
    cdef list requests
    cdef Py_ssize_t n_done

    def place(self, planned, n_bytes, start, array, needs):
        self.peer, self.stage, self.needs = planned.peer, planned.stage, needs
        self.outgoing, self.relayed = planned.outgoing, planned.relayed
        self.n_bytes, self.start, self.array, self.requests = n_bytes, start, array, []

    cdef char* data(self, Context context) noexcept:
        if self.array < 0:
            return context.scratch + self.start
        return context.extents[self.array].address + self.start

    cdef int post(self, Context context) except -1:
        return 0

    cdef int poll(self, Context context) except -1:
        """Whether the message is through."""
        return self.requests_are_done()

    cdef int inspect(self, Context context) except -1:
        """Look for a reason why the message does not come."""
        return 0

    cdef free(self, Handles handles):
        pass

    cdef inline int requests_are_done(self) except -1:
        while self.n_done < len(self.requests):
            if not TEST(self.requests[self.n_done]):
                return False
            self.n_done += 1
        return True

    cdef cancel(self, Py_ssize_t first, bint is_unmatched):
        """Withdraw the receives from `first` on. One that is matched already runs to its end."""
        for request in self.requests[first:]:
            if not TEST(request):
                request.Cancel()
                if is_unmatched:
                    request.Wait()
                else:
                    TEST(request)
        self.requests = self.requests[:first]


cdef inline Message at_fault(Message message, Context context):
    """`message`, or one that it needs, if that has a wrong layout."""
    cdef Message needed
    if not context.faulty:
        return None
    for needed in (message,) if message.is_fallback else (message, *message.needs):
        if needed.fault != SOUND:
            return needed
    return None


cdef list in_pieces(post, char* data, int64_t n_bytes, int64_t piece, int peer, int tag):
    """Call `post`, such as `comm.Isend`, on each piece. No bytes make no piece."""
    return [
        post((MPI.buffer.fromaddress(<size_t>data + at, min(piece, n_bytes - at)), BYTE), peer, tag)
        for at in range(0, <object>n_bytes, <object>piece)
    ]


cdef char* address_of(buffer) except? NULL:
    return <char*><size_t>MPI.buffer(buffer).address
