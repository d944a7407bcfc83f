# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
# cython: auto_pickle=False
"""Plays every rank's list of events against a clock.

A transfer starts when its last poster gets there. Each of its two messages then flows through the
sender's link and the receiver's, and shares both fairly: no flow can gain but at the cost of a
slower one. The transfer ends a latency after the later flow.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport int8_t, int64_t

WORK, POST, WAIT = range(3)

# Among few flows, their rates are worked out anew at every change. Among more, that waits until the
# fraction LAG of them has changed, or the oldest change is LAG / 4 of the clock's time ago. This
# keeps the whole near O(events x log events).
cdef double LAG = 0.02, LAG_AMONG_MANY = 0.15
cdef int64_t MANY = 20000
# Two shares that differ by less than this factor differ only by rounding.
cdef double ROUNDING = 1 + 1e-9

cdef enum:
    # The columns of `seconds`, after the two for a transfer's messages.
    LATENCY = 2
    GAP = 3


@cython.final
cdef class Heap:
    """A heap of integers, ordered by their `times`. Of two with one time, the lower is first."""

    cdef int64_t[::1] items
    cdef double[::1] times
    cdef int64_t size

    def __init__(self, capacity):
        self.items, self.times = np.empty(capacity, np.int64), np.zeros(capacity)

    cdef inline bint sooner(self, int64_t one, int64_t other) noexcept:
        cdef double first = self.times[one], second = self.times[other]
        return first < second or (first == second and one < other)

    cdef inline double next_time(self) noexcept:
        return self.times[self.items[0]] if self.size else INFINITY

    cdef void push(self, int64_t item, double time) noexcept:
        cdef int64_t at = self.size, parent
        self.times[item] = time
        self.size += 1
        while at:
            parent = (at - 1) >> 1
            if not self.sooner(item, self.items[parent]):
                break
            self.items[at] = self.items[parent]
            at = parent
        self.items[at] = item

    cdef int64_t pop(self) noexcept:
        cdef int64_t top = self.items[0]
        self.size -= 1
        self.sink(0, self.items[self.size])
        return top

    cdef void sink(self, int64_t at, int64_t item) noexcept:
        cdef int64_t child = 2 * at + 1
        while child < self.size:
            # This takes the sooner of the two children, by a sum in place of a branch.
            child += child + 1 < self.size and self.sooner(self.items[child + 1], self.items[child])
            if not self.sooner(self.items[child], item):
                break
            self.items[at] = self.items[child]
            at, child = child, 2 * child + 1
        self.items[at] = item


@cython.final
cdef class Network:
    """The flows in progress. Flow `2 t + way` is one message of transfer `t`.

    A link has two queues: number `2 link` for what leaves, and the next for what arrives.
    """

    cdef Heap flows
    cdef const int64_t[:, ::1] links
    cdef double[::1] rates, spare, idle_since
    cdef int64_t[::1] n_flows, n_unsettled, unsettled
    cdef int8_t[::1] has_room
    cdef int64_t n_changes
    cdef double changed_at

    def __init__(self, links):
        n_queues = 2 * np.max(links, initial=0) + 2
        self.links, self.flows, self.rates = links, Heap(2 * len(links)), np.empty(2 * len(links))
        self.unsettled = np.empty(2 * len(links), np.int64)
        self.spare, self.idle_since = np.empty(n_queues), np.full(n_queues, -np.inf)
        self.n_flows, self.n_unsettled = np.zeros(n_queues, np.int64), np.empty(n_queues, np.int64)
        self.has_room = np.empty(n_queues, np.int8)

    cdef inline int64_t queue(self, int64_t flow, int end) noexcept:
        """The queue that a flow leaves by, for the `end` 0, or arrives by, for 1."""
        cdef int64_t transfer = flow >> 1, way = flow & 1
        # The flow back starts at the transfer's second link.
        return 2 * self.links[transfer, way ^ end] + end

    cdef inline void note_change(self, double now) noexcept:
        if not self.n_changes:
            self.changed_at = now
        self.n_changes += 1

    cdef void start(self, int64_t flow, double now, double seconds, double gap) noexcept:
        """A message that follows another on either link must also leave the gap."""
        cdef int64_t queue, most = 0
        cdef double wait = 0
        for end in range(2):
            queue = self.queue(flow, end)
            wait = max(wait, gap if self.n_flows[queue] else self.idle_since[queue] + gap - now)
            self.n_flows[queue] += 1
            most = max(most, self.n_flows[queue])
        if most > 1:
            self.note_change(now)
        self.rates[flow] = 1.0 / most
        self.flows.push(flow, now + (seconds + wait) * most)

    cdef int64_t finish_next(self, double now) noexcept:
        cdef int64_t flow = self.flows.pop(), queue, n_left = 0
        for end in range(2):
            queue = self.queue(flow, end)
            self.n_flows[queue] -= 1
            self.idle_since[queue] = now
            n_left += self.n_flows[queue]
        if n_left:
            self.note_change(now)
        return flow

    cdef inline bint is_stale(self, double until) noexcept:
        """Whether the shares must be worked out anew before the clock moves on to `until`."""
        cdef double lag = LAG if self.flows.size < MANY else LAG_AMONG_MANY
        return self.n_changes and (
            self.n_changes >= lag * self.flows.size or until - self.changed_at > lag / 4 * until
        )

    cdef void share(self, double now) noexcept:
        """Give each flow its fair rate, and with it a new time of finishing.

        Say that flows x, y and z leave by one link, and that z and w arrive by another. The first
        link is a bottleneck, and gives each of its flows a third. Then w gets the two thirds left.
        """
        cdef Heap flows = self.flows
        cdef int64_t k, flow, queue, n = flows.size
        for k in range(n):
            flow = self.unsettled[k] = flows.items[k]
            # For a while this holds the work that is left.
            flows.times[flow] = (flows.times[flow] - now) * self.rates[flow]
            for end in range(2):
                queue = self.queue(flow, end)
                self.spare[queue], self.n_unsettled[queue] = 1, self.n_flows[queue]
        while n:
            n = self.settle_bottlenecks(n)
        for k in range(flows.size):
            flow = flows.items[k]
            flows.times[flow] = now + flows.times[flow] / self.rates[flow]
        # The times have changed, so the heap is put in order again.
        for k in range(flows.size // 2 - 1, -1, -1):
            flows.sink(k, flows.items[k])
        self.n_changes = 0

    cdef int64_t settle_bottlenecks(self, int64_t n) noexcept:
        """A queue is a bottleneck if none of its flows is offered less at its other end."""
        cdef int64_t k, flow, out, back, n_left = 0
        cdef double first, second
        for k in range(n):
            for end in range(2):
                self.has_room[self.queue(self.unsettled[k], end)] = False
        for k in range(n):
            flow = self.unsettled[k]
            out, back = self.queue(flow, 0), self.queue(flow, 1)
            first = self.spare[out] / self.n_unsettled[out]
            second = self.spare[back] / self.n_unsettled[back]
            self.rates[flow] = min(first, second)
            self.has_room[out] |= first > second * ROUNDING
            self.has_room[back] |= second > first * ROUNDING
        for k in range(n):
            flow = self.unsettled[k]
            out, back = self.queue(flow, 0), self.queue(flow, 1)
            if self.has_room[out] and self.has_room[back]:
                self.unsettled[n_left] = flow
                n_left += 1
                continue
            self.spare[out] -= self.rates[flow]
            self.spare[back] -= self.rates[flow]
            self.n_unsettled[out] -= 1
            self.n_unsettled[back] -= 1
        return n_left


def play(
    const int64_t[::1] starts,
    const int8_t[::1] kinds,
    const int64_t[::1] transfers,
    const double[::1] work,
    links,
    const double[:, ::1] seconds,
):
    """When the last rank is done. Rank r's events run from `starts[r]` to `starts[r + 1]`.

    For each transfer, `links` has the links of its two ends, or -1 for none, and `seconds` has
    its time from the first to the second and back, its latency, and its gap. All are finite.
    """
    cdef int64_t n_ranks = starts.shape[0] - 1, n_transfers = len(links), rank, event, transfer
    cdef Heap ranks = Heap(n_ranks)
    cdef Network network = Network(links)
    cdef int64_t[::1] at = np.array(starts[:n_ranks])
    # What each transfer still waits for: first its posts, and then its two flows.
    cdef int64_t[::1] n_posts = np.bincount(
        np.asarray(transfers)[np.equal(kinds, POST)], minlength=n_transfers
    )
    cdef int8_t[::1] n_flows = np.zeros(n_transfers, np.int8)
    # The one or two ranks that are blocked on each transfer, or -1.
    cdef int64_t[:, ::1] waiting = np.full((n_transfers, 2), -1)
    cdef double[::1] ends = np.zeros(n_transfers)
    cdef int8_t post = POST, wait = WAIT
    cdef double now = 0, coming, gap
    for rank in range(n_ranks):
        ranks.push(rank, 0)
    while ranks.size or network.flows.size:
        coming = min(ranks.next_time(), network.flows.next_time())
        if coming > now and network.is_stale(coming):
            network.share(now)
            continue
        now = coming
        if not ranks.size or ranks.next_time() > now:
            # A flow ends before any rank's next event.
            transfer = network.finish_next(now) >> 1
            n_flows[transfer] -= 1
        else:
            rank = ranks.pop()
            event = at[rank]
            if event == starts[rank + 1]:
                continue
            at[rank] += 1
            transfer = transfers[event]
            if kinds[event] == wait:
                if not n_posts[transfer] and not n_flows[transfer]:
                    ranks.push(rank, max(now, ends[transfer]))
                elif waiting[transfer, 0] < 0:
                    waiting[transfer, 0] = rank
                else:
                    waiting[transfer, 1] = rank
                continue
            if kinds[event] != post:
                ranks.push(rank, now + work[event])
                continue
            # A post takes no time. The last one starts the flows, if the transfer uses links.
            ranks.push(rank, now)
            n_posts[transfer] -= 1
            if not n_posts[transfer] and network.links[transfer, 0] >= 0:
                n_flows[transfer] = 2
                gap = seconds[transfer, <int>GAP]
                for way in range(2):
                    network.start(2 * transfer + way, now, seconds[transfer, way], gap)
        if not n_posts[transfer] and not n_flows[transfer]:
            ends[transfer] = now + seconds[transfer, <int>LATENCY]
            for side in range(2):
                if waiting[transfer, side] >= 0:
                    ranks.push(waiting[transfer, side], ends[transfer])
    return now
