# Messages by MPI. A receive can only match a message that fits it; see docs/architecture.md.

cdef enum:
    N_CACHED = 16  # persistent requests a message: eight arrays, in odd and even exchanges
    # An announced message goes in pieces of this size, so that any sender's fit any receiver's.
    ANNOUNCED_PIECE = 1 << 18
cdef enum:
    AS_PLANNED, AWAITING_HEADER, IN_SPARE


@cython.final
cdef class Link:
    """What this rank knows of one partner's layouts."""

    # For each layout of ours, the partner's number for it, or -1 until both have announced it.
    cdef int8_t[N_LAYOUTS] numbers
    cdef dict headers
    cdef MpiMessage receiving
    cdef bint sent_void

    def __init__(self):
        self.headers = {}
        self.forget()

    cdef void forget(self) noexcept:
        memset(self.numbers, -1, N_LAYOUTS)

    cdef learn(self, Header* header):
        for i in range(N_LAYOUTS):
            if self.numbers[i] == header.number:
                self.numbers[i] = -1
        self.headers[header.number] = (<char*>header)[:sizeof(Header)]


cdef class MpiMessage(Message):
    """With no `link` it is guarded. `ready` is the signal before it, if it has one."""

    cdef Link link
    cdef MpiMessage ready
    cdef bint is_signal
    cdef int state, announced_tag
    cdef bytearray header
    cdef list spare
    cdef list cached
    cdef char* cached_data[N_CACHED]
    cdef int[N_CACHED] cached_tags
    cdef Py_ssize_t n_made

    def __init__(self, Link link, MpiMessage ready):
        self.link, self.ready, self.cached = link, ready, []
        self.announced_tag = ANNOUNCED_TAG
        if ready is not None:
            ready.is_signal = True

    cdef int post(self, Context context) except -1:
        cdef bint is_void = at_fault(self, context) is not None
        cdef int ours = context.layout.header.number, theirs
        self.n_done, self.state = 0, AS_PLANNED
        if self.link is None:
            if not is_void:
                return self.start_requests(context, GUARDED_TAG)
            self.requests = []
            return 0
        theirs = self.link.numbers[ours]
        if self.outgoing:
            self.link.sent_void = is_void
        else:
            self.link.receiving = self
        if theirs >= 0 and not (is_void and self.outgoing):
            return self.start_requests(context, ours if self.outgoing else theirs)
        if self.is_signal:
            self.requests = []
        elif self.outgoing:
            self.announce(context, is_void)
        else:
            self.expect_announcement(context)
        return 0

    cdef int start_requests(self, Context context, int tag) except -1:
        cdef char* data = self.data(context)
        cdef Py_ssize_t i
        tag += context.tags
        if context.handles.freed:
            post = context.comm.Isend if self.outgoing else context.comm.Irecv
            self.requests = self.as_planned(post, data, tag)
            return 0
        for i in range(len(self.cached)):
            if self.cached_tags[i] == tag and self.cached_data[i] == data:
                self.requests = <list>self.cached[i]
                break
        else:
            self.make_requests(context, data, tag)
        for request in self.requests:
            START(request)
        return 0

    cdef make_requests(self, Context context, char* data, int tag):
        cdef Py_ssize_t i = self.n_made % N_CACHED
        make = context.comm.Send_init if self.outgoing else context.comm.Recv_init
        self.requests = self.as_planned(make, data, tag)
        for request in self.requests:
            context.handles.requests[id(request)] = request
        if i < len(self.cached):
            context.handles.free_these(self.cached[i])
        self.cached[i : i + 1] = [self.requests]
        self.cached_data[i], self.cached_tags[i] = data, tag
        self.n_made += 1

    cdef list as_planned(self, post, char* data, int tag):
        return planned_pieces(post, data, self.n_bytes, self.peer, tag)

    cdef free(self, Handles handles):
        while self.cached:
            handles.free_these(self.cached.pop())

    cdef announce(self, Context context, bint is_void):
        cdef int tag = context.tags + self.announced_tag
        cdef Header* header = self.new_header()
        context.fill_header(header, self, is_void)
        header.has_ready = self.ready is not None
        send = context.comm.Isend
        self.requests = [send((self.header, BYTE), self.peer, tag)]
        self.requests += in_pieces(
            send, self.data(context), header.n_bytes, ANNOUNCED_PIECE, self.peer, tag
        )

    cdef Header* new_header(self) except NULL:
        self.header = bytearray(sizeof(Header))
        return <Header*><char*>self.header

    cdef expect_announcement(self, Context context):
        """Post for the rows as well, so that a partner can finish with no more calls from us."""
        self.new_header()
        self.n_done, self.state, self.spare = 0, AWAITING_HEADER, []
        tag = context.tags + self.announced_tag
        self.requests = [context.comm.Irecv((self.header, BYTE), self.peer, tag)]
        self.post_announced_pieces(context, self.n_bytes)

    cdef post_announced_pieces(self, Context context, int64_t n_bytes):
        """Have exactly the pieces of `n_bytes` posted after the header."""
        cdef int64_t n_pieces = (n_bytes + ANNOUNCED_PIECE - 1) // ANNOUNCED_PIECE
        cdef int64_t missing = (1 + n_pieces - len(self.requests)) * ANNOUNCED_PIECE
        if missing > 0:
            self.requests += in_pieces(
                context.comm.Irecv,
                self.new_spare(missing),
                missing,
                ANNOUNCED_PIECE,
                self.peer,
                context.tags + self.announced_tag,
            )
        else:
            self.cancel(1 + n_pieces, True)

    cdef char* new_spare(self, int64_t n_bytes) except? NULL:
        self.spare.append(np.empty(n_bytes, np.uint8))
        return address_of(self.spare[len(self.spare) - 1])

    cdef int poll(self, Context context) except -1:
        cdef Header* header
        if self.state == AS_PLANNED:
            return self.requests_are_done()
        header = <Header*><char*>self.header
        if self.state == AWAITING_HEADER:
            if not TEST(self.requests[0]):
                return False
            self.state = IN_SPARE
            self.post_announced_pieces(context, header.n_bytes)
            if self.link is not None and not header.is_void:
                self.link.learn(header)
        if not self.requests_are_done():
            return False
        context.check(self, header)
        if self.fault == SOUND:
            if self.n_bytes:
                memcpy(self.data(context), address_of(self.spare[0]), self.n_bytes)
            if self.link is not None and not self.link.sent_void:
                self.link.numbers[context.layout.header.number] = header.number
        self.state, self.spare, self.requests = AS_PLANNED, None, []
        return True

    cdef int inspect(self, Context context) except -1:
        if self.link is not None and not self.outgoing:
            self.link.receiving.look_for_other_layouts(context)
        return 0

    cdef look_for_other_layouts(self, Context context):
        """If the partner sends on another tag, take its message whole so that it can go on."""
        cdef Header* header
        if self.state == IN_SPARE:
            return
        expected = self.link.numbers[context.layout.header.number]
        if self.state == AWAITING_HEADER:
            expected = ANNOUNCED_TAG
        for number in (ANNOUNCED_TAG, *self.link.headers):
            if number != expected and context.comm.Iprobe(self.peer, context.tags + number):
                break
        else:
            return
        if self.ready is not None:
            self.ready.cancel(0, True)
        self.cancel(0, True)
        if number == ANNOUNCED_TAG:
            self.expect_announcement(context)
            return
        self.header = bytearray(self.link.headers[number])
        self.n_done, self.state, self.spare = 0, IN_SPARE, []
        header, receive, tag = <Header*><char*>self.header, context.comm.Irecv, context.tags + number
        if header.has_ready:
            self.requests += planned_pieces(receive, NULL, 0, self.peer, tag)
        self.requests += planned_pieces(
            receive, self.new_spare(header.n_bytes), header.n_bytes, self.peer, tag
        )


@cython.final
cdef class FallbackMessage(MpiMessage):
    """Always announced. It runs only if one of its `needs` has a fault."""

    cdef object room
    cdef char* room_address

    def __init__(self):
        super().__init__(None, None)
        self.is_fallback, self.announced_tag = True, FALLBACK_TAG

    cdef int is_needed(self) except -1:
        for needed in self.needs:
            if (<Message>needed).fault != SOUND:
                if self.room is None:
                    self.room = np.empty(self.n_bytes, np.uint8)
                    self.room_address = address_of(self.room)
                return True
        return False

    cdef char* data(self, Context context) noexcept:
        return self.room_address

    cdef int post(self, Context context) except -1:
        self.n_done = 0
        if self.outgoing:
            self.announce(context, False)
        else:
            self.expect_announcement(context)
        return 0


cdef list planned_pieces(post, char* data, int64_t n_bytes, int peer, int tag):
    """No bytes make one empty message."""
    if n_bytes:
        return in_pieces(post, data, n_bytes, LONGEST_PIECE, peer, tag)
    return [post(NOTHING, peer, tag)]


@cython.final
cdef class CollectiveMessage(Message):
    """Its `needs` are its parts: to and from each neighbour of `topology`, in turn."""

    cdef object topology
    cdef int64_t unit
    cdef list arguments
    cdef char* arguments_for

    def __init__(self, topology, unit):
        """`unit` is 1, or the bytes of a row where counts of bytes would overflow a C int."""
        self.topology, self.unit = topology, unit

    cdef int post(self, Context context) except -1:
        if context.faulty or self.unit > 1 or self.arguments_for != context.scratch:
            kind = BYTE if self.unit == 1 else BYTE.Create_contiguous(self.unit).Commit()
            self.arguments = [self.side(context, self.needs[first::2], kind) for first in (0, 1)]
            self.arguments_for = NULL if context.faulty else context.scratch
        self.requests, self.n_done = [self.topology.Ineighbor_alltoallv(*self.arguments)], 0
        if self.unit > 1:
            kind.Free()
        return 0

    cdef side(self, Context context, tuple parts, kind):
        """Both ends of a pair know of its fault, and leave it out."""
        cdef Message part
        cdef int64_t first = (<Message>parts[0]).start if parts else 0, end = first
        counts, starts = [], []
        for part in parts:
            counts.append(part.n_bytes // self.unit if at_fault(part, context) is None else 0)
            starts.append((part.start - first) // self.unit)
            end = part.start + part.n_bytes
        if end == first:
            # MPI refuses one address for both sides, even with no bytes.
            return bytearray(1), counts, starts, kind
        memory = MPI.buffer.fromaddress(<size_t>context.scratch + first, end - first)
        return memory, counts, starts, kind
