# cython: boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""Moves rows between arrays and messages. O(bytes), with no allocation per call.

Invariant: a segment's rows lie inside any array of the shape and strides that it was made for.
"""

import numpy as np

from cpython.buffer cimport PyBUF_READ
from cpython.memoryview cimport PyMemoryView_FromMemory

include "_rows.pxi"

OPERATIONS = {"replace": REPLACE, "sum": SUM, "min": MIN, "max": MAX, "prod": PROD}
NUMBER_TYPES = tuple(map(np.dtype, ("f8", "f4", "i8", "i4")))


cdef class Segment:
    """Rows of the array numbered `array`, which lie end to end from byte `at` of a message."""

    def __init__(self, array, at, index, count, start, stride, item_offsets, n_items, item_size):
        self.array, self.at, self.start = array, at, start
        self.rows = Rows(NULL, NULL, False, count, start, stride, NULL, n_items, item_size)
        self.n_bytes = count * n_items * item_size
        if index is not None and self.n_bytes:
            self.rows.scattered = int(np.ptp(index)) * abs(stride) > CACHE_BYTES
            if index.dtype == np.int32:
                self.index = index
                self.rows.index = &self.index[0]
            else:
                self.wide_index = index
                self.rows.wide_index = &self.wide_index[0]
        if item_offsets is not None and self.n_bytes:
            self.item_offsets = item_offsets
            self.rows.item_offsets = &self.item_offsets[0]
        self.contiguous = (
            index is None and item_offsets is None and (count == 1 or stride == n_items * item_size)
        )

    def combine_as(self, op, dtype):
        """Unpack by `op`, on items of one of the NUMBER_TYPES."""
        self.operation, self.number_type = OPERATIONS[op], NUMBER_TYPES.index(dtype)

    def combine_by_numpy(self, ufunc, names, axes, places):
        """Unpack by `ufunc.at`, into the array's member `names` with its `axes` transposed."""
        self.others = ufunc, names, axes, places

    cdef void pack(self, char* array, char* message) noexcept:
        copy(array + self.start, message + self.at, self.rows, self.contiguous, True)

    cdef int unpack(self, char* array, char* message, tuple arrays) except -1:
        cdef char* field = array + self.start
        cdef char* packed = message + self.at
        if self.others is not None:
            # No Python frame is entered, so no signal handler can stop this halfway.
            ufunc, names, axes, places = self.others
            target = np.asarray(arrays[self.array])
            for name in names:
                target = target[name]
            target = target.transpose(axes)
            memory = PyMemoryView_FromMemory(packed, self.n_bytes, PyBUF_READ)
            shape = (self.rows.count, *target.shape[len(places):])
            ufunc.at(target, places, np.frombuffer(memory, target.dtype).reshape(shape))
        elif self.operation == REPLACE:
            copy(field, packed, self.rows, self.contiguous, False)
        elif self.number_type == 0:
            combine(<double>0, field, packed, self.rows, self.operation)
        elif self.number_type == 1:
            combine(<float>0, field, packed, self.rows, self.operation)
        elif self.number_type == 2:
            combine(<int64_t>0, field, packed, self.rows, self.operation)
        else:
            combine(<int32_t>0, field, packed, self.rows, self.operation)
        return 0
