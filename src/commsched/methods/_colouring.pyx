# cython: boundscheck=False, wraparound=False
"""Owns the memory of a partial edge-colouring; the steps on it are in the .pxd file."""

import numpy as np


cdef class Colouring:
    """Colours for `pairs`, out of `n_colours`. It starts from `colours`, or with none."""

    def __init__(self, pairs, Py_ssize_t n_ranks, int32_t n_colours, colours=None):
        cdef ColourTable* t = &self.table
        cdef int32_t pair
        self.arrays = []
        self.colours = np.full(len(pairs), NONE, np.int32)
        t.n_colours, t.n_words = n_colours, (n_colours + 63) // 64
        t.ends = <int32_t*>self.keep(np.ascontiguousarray(pairs, np.int32))
        t.colours = <int32_t*>self.keep(self.colours)
        t.path = <int32_t*>self.keep(np.empty(n_ranks + 2, np.int32))
        n_slots, n_words = n_ranks * n_colours, n_ranks * t.n_words
        if n_slots > 10 * len(pairs) + 100_000:
            n_slots, n_words = lay_out_rows(self, np.bincount(pairs.ravel(), minlength=n_ranks))
        t.slots = <Incidence*>self.keep(np.full(2 * n_slots, NONE, np.int32))
        t.used = <uint64_t*>self.keep(np.zeros(n_words, np.uint64))
        if colours is not None:
            self.colours[:] = colours
            for pair in range(len(pairs)):
                set_colour(t, pair, t.colours[pair])

    cdef void* keep(self, array) except? NULL:
        self.arrays.append(array)
        return <void*><size_t>array.__array_interface__["data"][0]


cdef tuple lay_out_rows(Colouring colouring, const int64_t[::1] degrees):
    cdef ColourTable* t = &colouring.table
    cdef int64_t n_slots = 0, n_words = 0, n_listed = 0, room
    cdef Py_ssize_t rank
    cdef RankRow* row
    t.rows = <RankRow*>colouring.keep(np.zeros(degrees.shape[0] * sizeof(RankRow), np.uint8))
    for rank in range(degrees.shape[0]):
        row = &t.rows[rank]
        row.width = min(2 * degrees[rank], t.n_colours)
        row.first_slot, row.first_word, row.first_listed = n_slots, n_words, n_listed
        room = min(degrees[rank], t.n_colours - row.width)
        n_slots += row.width + room
        n_words += (row.width + 63) // 64
        n_listed += room
    t.listed_colours = <int32_t*>colouring.keep(np.empty(n_listed, np.int32))
    return n_slots, n_words
