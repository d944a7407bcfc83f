# cython: boundscheck=False, wraparound=False
"""Chooses the leaders of the pairs of nodes. O(members)."""

import numpy as np

from libc.stdint cimport int64_t


def choose(
    const int64_t[::1] order,
    const int64_t[::1] starts,
    const int64_t[::1] members,
    const double[::1] shares,
    Py_ssize_t n_ranks,
):
    """Each group's leader. Group g has the `members` from `starts[g]`, in rising order.

    The groups are taken in `order`. Each goes to the member that leads the least traffic so far,
    and among those to the one with the largest share, whose rows then need no copy.
    """
    cdef double[::1] loads = np.zeros(n_ranks)
    cdef int64_t[::1] leaders = np.empty(order.shape[0], np.int64)
    cdef int64_t turn, group, at, best
    cdef double total, load, least
    for turn in range(order.shape[0]):
        group = order[turn]
        best, total = starts[group], 0
        for at in range(starts[group], starts[group + 1]):
            total += shares[at]
            load, least = loads[members[at]], loads[members[best]]
            if load < least or (load == least and shares[at] > shares[best]):
                best = at
        leaders[group] = members[best]
        loads[members[best]] += total
    return np.asarray(leaders)
