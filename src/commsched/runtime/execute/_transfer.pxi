# A plan in the form that the loop runs: sizes in bytes, and segments in place of neighbours.

cdef int PACK = Action.PACK, UNPACK = Action.UNPACK, COPY = Action.COPY, WAIT = Action.WAIT


@cython.final
cdef class Step:
    """COPY takes its rows from `source`."""

    cdef int action
    cdef Message message, source
    cdef tuple segments

    def __init__(self, action, message, segments, source):
        self.action, self.message, self.segments = action, message, tuple(segments)
        self.source = source


@cython.final
cdef class Transfer:
    """Built once for arrays like those of `binding`, and run any number of times."""

    cdef Binding binding
    cdef Layout layout
    cdef tuple steps, messages
    cdef readonly int64_t row_bytes
    # The rest of the call that it was built for.
    cdef object op, axis
    cdef Py_ssize_t n_read

    def __init__(self, binding, layout, messages, steps, row_bytes):
        self.binding, self.layout, self.row_bytes = binding, layout, row_bytes
        self.messages, self.steps = tuple(messages), tuple(steps)

    cdef inline int fits(self, tuple arrays, Py_ssize_t n_read, op, axis) except -1:
        return (
            self.n_read == n_read
            and same(self.op, op)
            and same(self.axis, axis)
            and self.binding.bind(arrays)
        )

    cdef free(self, Handles handles):
        for message in self.messages:
            (<Message>message).free(handles)


cdef inline int same(first, second) except -1:
    return first is second or (type(first) is type(second) and first == second)
