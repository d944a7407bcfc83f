# cython: boundscheck=False, wraparound=False
"""Plays every rank's list of events against a clock. O(events x log ranks).

A transfer starts when its last poster gets there. It then queues at up to four link directions,
each of which serves transfers one after another, and ends when it has passed all of them.
"""

import numpy as np

from libc.stdint cimport int8_t, int64_t

WORK, POST, WAIT = range(3)


cdef inline bint sooner(double[::1] clocks, int64_t first, int64_t second) noexcept:
    return clocks[first] < clocks[second] or (clocks[first] == clocks[second] and first < second)


cdef void push(int64_t[::1] heap, int64_t at, double[::1] clocks, int64_t rank) noexcept:
    while at and sooner(clocks, rank, heap[(at - 1) >> 1]):
        heap[at] = heap[(at - 1) >> 1]
        at = (at - 1) >> 1
    heap[at] = rank


cdef int64_t pop(int64_t[::1] heap, int64_t last, double[::1] clocks) noexcept:
    cdef int64_t top = heap[0], rank = heap[last], at = 0, child = 1
    while child < last:
        child += child + 1 < last and sooner(clocks, heap[child + 1], heap[child])
        if not sooner(clocks, heap[child], rank):
            break
        heap[at] = heap[child]
        at, child = child, 2 * child + 1
    heap[at] = rank
    return top


def play(
    const int64_t[::1] starts,
    const int8_t[::1] kinds,
    const int64_t[::1] transfers,
    const double[::1] work,
    const int64_t[:, ::1] links,
    const double[:, ::1] seconds,
):
    """When the last rank is done. Rank r's events run from `starts[r]` to `starts[r + 1]`.

    For each transfer, `links` has the links of its two ends, or -1 for none, and `seconds` has
    its time from the first to the second and back, its latency, and its gap.
    """
    cdef int64_t n_ranks = starts.shape[0] - 1, n_ready = n_ranks, rank, event, transfer, other
    cdef int64_t[::1] heap = np.arange(n_ranks), at = np.array(starts[:n_ranks])
    cdef int64_t[::1] missing = np.bincount(
        np.asarray(transfers)[np.equal(kinds, POST)], minlength=links.shape[0]
    )
    cdef int64_t[:, ::1] waiting = np.full((links.shape[0], 2), -1)
    cdef double[::1] clocks = np.zeros(n_ranks), ends = np.zeros(links.shape[0])
    cdef double[::1] free_at = np.zeros(2 * np.max(links, initial=0) + 2)
    cdef int8_t post = POST, wait = WAIT
    cdef int side, way
    cdef int64_t queue
    cdef double passed
    while n_ready:
        n_ready -= 1
        rank = pop(heap, n_ready, clocks)
        event = at[rank]
        if event == starts[rank + 1]:
            continue
        at[rank] += 1
        transfer = transfers[event]
        if kinds[event] == post:
            missing[transfer] -= 1
            if not missing[transfer]:
                ends[transfer] = clocks[rank]
                for side in range(2 if links[transfer, 0] >= 0 else 0):
                    for way in range(2):
                        queue = 2 * links[transfer, side] + (side ^ way)
                        passed = max(free_at[queue], clocks[rank]) + seconds[transfer, way]
                        free_at[queue] = passed + seconds[transfer, 3]
                        ends[transfer] = max(ends[transfer], passed)
                ends[transfer] += seconds[transfer, 2]
                for side in range(2):
                    other = waiting[transfer, side]
                    if other >= 0:
                        clocks[other] = max(clocks[other], ends[transfer])
                        push(heap, n_ready, clocks, other)
                        n_ready += 1
        elif kinds[event] != wait:
            clocks[rank] += work[event]
        elif missing[transfer]:
            waiting[transfer, <int>(waiting[transfer, 0] >= 0)] = rank
            continue
        else:
            clocks[rank] = max(clocks[rank], ends[transfer])
        push(heap, n_ready, clocks, rank)
        n_ready += 1
    return float(np.max(clocks, initial=0))
