# cython: boundscheck=False, wraparound=False, auto_pickle=False
"""Delivers messages to ranks that do not know their senders, by nonblocking consensus.

A rank sends a synchronous first message to each of its receivers. Once all of those are matched it
joins a reduction, and when that ends nothing more can come (Hoefler's NBX). The reduction also
tells every rank whether any has a mistake, or another layout. Bytes that do not fit in a first
message follow it at once. No rank gets more than one call ahead, so the tags come in two sets.
"""

import numpy as np

from ...errors import ExchangeError, ExchangeTimeoutError
from ..plan import tables
from .tree import position_in_tree

cimport cython
from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_FromStringAndSize
from cpython.exc cimport PyErr_CheckSignals
from cpython.ref cimport Py_INCREF
from libc.stdint cimport INT64_MAX, int64_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy

from ..core._host cimport let_others_run, process
from ..core.declarations cimport *

cdef enum:
    # Lower tags are for set-up's other messages.
    FIRST_TAG = 2, VOTE_TAG, REST_TAG, GAVE_UP_TAG
    TAG_SET = 4
cdef enum:
    # Just under the size up to which MPICH sends at once within a node.
    FIRST_BYTES = 8000
    # The polls before a rank offers its core to others. Many more would slow ranks that share
    # cores; with a core each, offering it costs little.
    POLLS_ALONE = 16
# The seconds between probes for the notice of a rank that has given up.
cdef double NOTICE_GAP = 0.002

# A message has a label and rows, whose bytes are counted here. `n_fitting` says what follows the
# header in the first message: nothing (0), the label (1), or both (2).
cdef struct Header:
    int64_t n_label, n_rows, n_fitting

cdef struct Vote:
    int64_t least, least_rank, most, most_rank  # of the ranks' digests
    int64_t first_mistaken

cdef const cs_system* system = &process.system
cdef object empty = np.empty, BYTE = np.dtype(np.uint8)


@cython.final
cdef class Consensus:
    """Runs one delivery at a time, on a private `comm`. It takes the tags from 2 to 9."""

    cdef cs_comm comm
    cdef int rank, size, parent, tags
    cdef list children, held, arrivals
    cdef cs_requests firsts, incoming, votes, sends, receives
    # This rank's vote as it goes up, the result, the parent's, and the children's.
    cdef Vote* vote_buffers
    cdef char[FIRST_BYTES] inbox
    cdef int sender  # of the first message that is on its way there, if any
    cdef bint is_busy
    cdef object failure
    cdef double timeout, since, next_notice
    cdef int64_t n_polls

    def __init__(self, comm):
        self.comm = cs_comm(system, handle_from(system, comm.handle), 0)
        self.rank, self.size, self.sender = comm.rank, comm.size, CS_NONE
        self.children, parent = position_in_tree(self.rank, self.size)
        self.parent = CS_NONE if parent is None else parent
        self.vote_buffers = <Vote*>calloc(3 + len(self.children), sizeof(Vote))
        if self.vote_buffers == NULL:
            raise MemoryError

    def __dealloc__(self):
        free(self.vote_buffers)
        free(self.firsts.items)
        free(self.incoming.items)
        free(self.votes.items)
        free(self.sends.items)
        free(self.receives.items)

    def deliver(self, list messages, int64_t digest, bint is_mistaken, double timeout):
        """`messages` are (rank, label, contiguous array). A `digest` of 0 agrees with any.

        Returns what came, as (sender, label, bytes) in rising order; and None, or else the ranks
        at fault: one with a mistake, or two whose digests differ.
        """
        cdef Vote* result = self.vote_buffers + 1
        if self.failure is not None:
            raise ExchangeError(
                f"rows cannot be moved on this communicator after its failed call "
                f"({self.failure}); go on with a duplicate of it"
            )
        if self.is_busy:
            raise ExchangeError("another thread or a signal handler is moving rows on this comm")
        self.is_busy, self.held, self.arrivals = True, [messages], []
        # `tags` is 0 and TAG_SET by turns.
        self.tags, self.timeout, self.n_polls = TAG_SET - self.tags, timeout, 0
        mistaken = self.rank if is_mistaken else self.size
        self.vote_buffers[0] = Vote(digest or INT64_MAX, self.rank, digest, self.rank, mistaken)
        try:
            for message in [message for message in messages if not self.send_first(message)]:
                self.send_rest(message)
            self.reach_consensus()
            faulty_ranks = None
            if result.first_mistaken < self.size:
                faulty_ranks = (result.first_mistaken,)
            elif result.least < result.most:
                faulty_ranks = tuple(sorted([result.least_rank, result.most_rank]))
            self.arrivals.sort()
            self.wait(&self.receives)
            self.wait(&self.sends)
        except BaseException as error:
            self.give_up(error, messages)
            raise
        finally:
            self.is_busy = False
        arrivals, self.held, self.arrivals = self.arrivals, None, None
        return [(sender, bytes(label), rows) for sender, label, rows in arrivals], faulty_ranks

    cdef bint send_first(self, tuple message) except -1:
        """Sends the header and what fits behind it, and returns whether all of it fitted."""
        cdef bytes label = message[1]
        cdef Header header = Header(len(label), message[2].nbytes, 0)
        cdef int64_t n_bytes = sizeof(Header)
        if n_bytes + header.n_label <= FIRST_BYTES:
            header.n_fitting, n_bytes = 1, n_bytes + header.n_label
            if n_bytes + header.n_rows <= FIRST_BYTES:
                header.n_fitting, n_bytes = 2, n_bytes + header.n_rows
        self.held.append(first := PyBytes_FromStringAndSize(NULL, n_bytes))
        cdef char* data = PyBytes_AS_STRING(first)
        memcpy(data, &header, sizeof(Header))
        if header.n_fitting > 0:
            memcpy(data + sizeof(Header), <char*>label, header.n_label)
        if header.n_fitting > 1:
            memcpy(data + n_bytes - header.n_rows, data_of(message[2]), header.n_rows)
        cs_issend(&self.comm, data, n_bytes, message[0], self.tags + FIRST_TAG, &self.firsts)
        return header.n_fitting == 2

    cdef int take_first(self) except -1:
        """Takes one first message, if one has come, and posts for the parts that follow it."""
        cdef int tag = self.tags + FIRST_TAG
        cdef Header header
        if self.sender < 0:
            self.sender = cs_find_sender(&self.comm, tag)
            if self.sender >= 0:
                cs_irecv(&self.comm, self.inbox, FIRST_BYTES, self.sender, tag, &self.incoming)
        if self.sender < 0 or not cs_test_all(&self.comm, &self.incoming):
            return 0
        sender, self.sender, self.n_polls = self.sender, CS_NONE, 0
        memcpy(&header, self.inbox, sizeof(Header))
        if header.n_fitting > 0:
            label = self.inbox[sizeof(Header) : sizeof(Header) + header.n_label]
        else:
            label = empty(header.n_label, BYTE)
        rows = empty(header.n_rows, BYTE)
        self.arrivals.append((sender, label, rows))
        if header.n_fitting < 1:
            self.post(False, sender, data_of(label), header.n_label)
        if header.n_fitting < 2:
            self.post(False, sender, data_of(rows), header.n_rows)
        else:
            memcpy(data_of(rows), self.inbox + sizeof(Header) + header.n_label, header.n_rows)
        return 1

    cdef int listen_until(self, cs_requests* requests) except -1:
        while self.take_first() or self.sender >= 0 or not cs_test_all(&self.comm, requests):
            self.idle()
        self.n_polls = 0
        return 0

    cdef int reach_consensus(self) except -1:
        cdef Vote* buffers = self.vote_buffers
        cdef int tag = self.tags + VOTE_TAG, n_bytes = sizeof(Vote)
        cdef Py_ssize_t i
        for i in range(len(self.children)):
            cs_irecv(&self.comm, buffers + 3 + i, n_bytes, self.children[i], tag, &self.votes)
        self.listen_until(&self.firsts)
        self.listen_until(&self.votes)
        for i in range(len(self.children)):
            add_vote(buffers, buffers + 3 + i)
        buffers[1] = buffers[0]
        if self.parent != CS_NONE:
            cs_irecv(&self.comm, buffers + 2, n_bytes, self.parent, tag, &self.votes)
            cs_isend(&self.comm, buffers, n_bytes, self.parent, tag, &self.sends)
            self.listen_until(&self.votes)
            add_vote(buffers + 1, buffers + 2)
        for child in reversed(self.children):
            cs_isend(&self.comm, buffers + 1, n_bytes, child, tag, &self.sends)
        return 0

    cdef send_rest(self, tuple message):
        rank, label, rows = message
        if sizeof(Header) + len(label) > FIRST_BYTES:
            self.post(True, rank, <bytes>label, len(label))
        # After a time-out MPI may still read the rows, which must then not be the caller's.
        self.held.append(rows := rows.copy() if self.timeout else rows)
        self.post(True, rank, data_of(rows), rows.nbytes)

    cdef int post(self, bint sends, int peer, char* data, int64_t n_bytes) except -1:
        cdef int64_t piece = tables.LONGEST_PIECE, at = 0
        cdef int tag = self.tags + REST_TAG
        while at < n_bytes:
            if sends:
                cs_isend(&self.comm, data + at, min(piece, n_bytes - at), peer, tag, &self.sends)
            else:
                cs_irecv(&self.comm, data + at, min(piece, n_bytes - at), peer, tag, &self.receives)
            at += piece
        return 0

    cdef int wait(self, cs_requests* requests) except -1:
        while requests.n_posted and not cs_test_all(&self.comm, requests) or self.comm.error:
            self.idle()
        return 0

    cdef int idle(self) except -1:
        if self.comm.error:
            raise ExchangeError(f"MPI failed with the error code {self.comm.error}")
        self.n_polls += 1
        if self.n_polls < POLLS_ALONE:
            return 0
        cdef double now = system.seconds()
        if self.n_polls == POLLS_ALONE:
            self.since, self.next_notice = now, now + NOTICE_GAP
        if self.timeout and now > self.since + self.timeout:
            raise ExchangeTimeoutError(
                f"rank {self.rank} waited for over {self.timeout:g} s to move rows; "
                "every rank of the communicator must make the call"
            )
        if now > self.next_notice:
            self.next_notice = now + NOTICE_GAP
            if cs_find_sender(&self.comm, GAVE_UP_TAG) >= 0:
                raise ExchangeError(
                    "another rank gave up moving rows on this communicator, after a time-out or "
                    f"an error, so rank {self.rank} cannot finish"
                )
        cs_progress_while_waiting(&process)
        with nogil:
            let_others_run()
        return PyErr_CheckSignals()

    cdef give_up(self, error, list messages):
        """Tells all who may wait for this rank: its tree neighbours, receivers and senders."""
        self.failure, self.comm.error = repr(error), 0
        # MPI may yet use the buffers.
        Py_INCREF(self)
        cs_cancel_all(&self.comm, &self.votes)
        cs_test_all(&self.comm, &self.votes)
        cs_cancel_all(&self.comm, &self.receives)
        cs_test_all(&self.comm, &self.receives)
        for peer in {self.parent, *self.children, *[each[0] for each in messages + self.arrivals]}:
            if peer != CS_NONE:
                cs_isend(&self.comm, self.inbox, 0, peer, GAVE_UP_TAG, &self.sends)
        cs_forget_all(&self.comm, &self.firsts)
        cs_forget_all(&self.comm, &self.sends)

    @property
    def has_failed(self):
        return self.failure is not None


cdef void add_vote(Vote* total, const Vote* other) noexcept:
    """Ties go to the lower rank, so that every order of adding gives one result."""
    if other.least < total.least or (
        other.least == total.least and other.least_rank < total.least_rank
    ):
        total.least, total.least_rank = other.least, other.least_rank
    if other.most > total.most or (other.most == total.most and other.most_rank < total.most_rank):
        total.most, total.most_rank = other.most, other.most_rank
    total.first_mistaken = min(total.first_mistaken, other.first_mistaken)
